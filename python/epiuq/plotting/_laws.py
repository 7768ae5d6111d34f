"""Densities, distribution functions and fan charts."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..law import Law

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DASHES = ("-", "--", "-.", ":")
_BANDS = ((0.95, 0.2), (0.5, 0.4))
_TAIL = 5e-4


def new_axes() -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need Matplotlib: pip install matplotlib") from error
    return pyplot.subplots(layout="constrained")[1]


def as_text(label: str) -> str:
    """Keeps Matplotlib from reading a user's words as mathematics."""
    return label.replace("$", r"\$")


def plot_law(law: "Law", kind: str | None, ax: "Axes | None", style: dict[str, Any]) -> "Axes":
    count = 1 if law.t is None else np.size(law.t)
    if kind is None:
        kind = "pdf" if count <= len(_COLOURS) else "fan"
    if kind not in ("pdf", "cdf", "fan"):
        raise ValueError(f"kind must be 'pdf', 'cdf' or 'fan', not {kind!r}")
    if count < (2 if kind == "fan" else 1):
        raise ValueError(f"kind={kind!r} needs more times; give the law an array t")
    ax = new_axes() if ax is None else ax
    if kind == "fan":
        _fan(law, ax, style)
    else:
        _curves(law, kind, ax, style)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def _next_colour(ax: "Axes") -> int:
    """Laws drawn on the same axes take the next colours."""
    return sum(line.get_gid() == "epiuq" for line in ax.lines)


def _fan(law: "Law", ax: "Axes", style: dict[str, Any]) -> None:
    order = np.argsort(np.ravel(law.t))
    t = np.ravel(law.t)[order]
    name = as_text(law.name)
    style = {
        "color": _COLOURS[_next_colour(ax) % len(_COLOURS)],
        "label": f"{name}, median",
    } | style
    ax.plot(t, np.ravel(law.median())[order], gid="epiuq", **style)
    for share, opacity in _BANDS:
        lower, upper = (np.ravel(edge)[order] for edge in law.interval(share))
        label = f"{name}, {share:.0%} band"
        ax.fill_between(
            t, lower, upper, color=style["color"], alpha=opacity, linewidth=0, label=label
        )
    ax.set(xlabel="t", ylabel=name)


def _abscissae(law: "Law") -> Array:
    """Points spaced evenly and by probability, with a leading axis before the shape of t."""
    finite = float(np.min(law.cdf(np.inf)))
    q = finite * np.array([_TAIL, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 1 - _TAIL])
    marks = law.ppf(q.reshape(-1, *[1] * np.ndim(law.t)))
    marks = np.where(np.isfinite(marks), marks, np.nan)
    # A heavy tail would squeeze the bulk into a sliver.
    reach = 3 * (marks[-3] - marks[2])
    reach = np.where(reach > 0, reach, np.inf)
    first, last = np.maximum(marks[0], marks[2] - reach), np.minimum(marks[-1], marks[-3] + reach)
    margin = 0.03 * (last - first)
    marks = np.clip(marks, first, last)
    between = np.linspace(marks[:-1], marks[1:], 12, endpoint=False).reshape(-1, *marks.shape[1:])
    return np.sort(
        np.concatenate([np.linspace(first - margin, last + margin, 160), between]), axis=0
    )


def _curves(law: "Law", kind: str, ax: "Axes", style: dict[str, Any]) -> None:
    x = _abscissae(law)
    y = law.pdf(x) if kind == "pdf" else law.cdf(x)
    x, y = x.reshape(len(x), -1), y.reshape(len(x), -1)
    atoms = [(np.ravel(location), np.ravel(mass)) for location, mass in law.atoms]
    first_colour = _next_colour(ax)
    for k in range(x.shape[1]):
        turn = first_colour + k
        label = None if law.t is None else f"t = {np.ravel(law.t)[k]:g}"
        look: dict[str, Any] = {
            "color": _COLOURS[turn % len(_COLOURS)],
            "linestyle": _DASHES[turn % len(_DASHES)],
        }
        look |= {"label": label, "gid": "epiuq", **style}
        (line,) = ax.plot(x[:, k], y[:, k], **look)
        for location, mass in atoms:
            if mass[k] >= _TAIL:
                top = np.ravel(law.cdf(location[k]))[k] if kind == "cdf" else None
                _draw_atom(ax, location[k], mass[k], top, line.get_color())
    never = float(np.max(law.sf(np.inf)))
    if never >= _TAIL:
        ax.plot([], [], " ", label=f"never: probability {never:.3g}")
    ax.set(
        xlabel=as_text(law.name), ylabel="density" if kind == "pdf" else "cumulative probability"
    )
    ax.autoscale(axis="y")
    ax.set_ylim(0, 1.02 if kind == "cdf" else None)


def _draw_atom(ax: "Axes", location: float, mass: float, top: float | None, colour: Any) -> None:
    """A jump of the cdf, or a labelled pin: a mass has no height on the scale of a density."""
    if top is not None:
        ax.plot([location, location], [top - mass, top], color=colour, marker="o", markevery=[1])
        return
    height = 0.15 + 0.75 * mass
    ax.axvline(location, 0, height, color=colour, marker="o", markevery=[1], linewidth=2)
    ax.annotate(
        f"P = {mass:.3g}",
        (location, height),
        xycoords=ax.get_xaxis_transform(),
        xytext=(6, 3),
        textcoords="offset points",
    )
