"""Which picture of a law to draw, and the fan chart."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._text import one_of
from ..law._table import loosened
from ._curves import curves
from ._densities import heatmap, ridgeline, surface
from ._style import COLOURS, axes, finish, literal, look, next_turn, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..law import Law

_BANDS = ((0.95, 0.2), (0.5, 0.4))


def _fan(law: "Law", ax: "Axes", style: dict[str, Any]) -> None:
    order = np.argsort(np.ravel(law.t))
    t, name = np.ravel(law.t)[order], literal(law.name)
    style = {"color": look(next_turn(ax))["color"], "label": f"{name}, median"} | style
    ax.plot(t, np.ravel(law.median())[order], gid="epiuq", **style)
    for share, opacity in _BANDS:
        lower, upper = (np.ravel(edge)[order] for edge in law.interval(share))
        label = f"{name}, {share:.0%} band"
        ax.fill_between(
            t, lower, upper, color=style["color"], alpha=opacity, linewidth=0, label=label
        )
    ax.set_ylabel(name)
    time_axis(ax)


_THROUGH_TIME = {"fan": _fan, "ridgeline": ridgeline, "heatmap": heatmap, "surface": surface}
_KINDS = ("pdf", "cdf", *_THROUGH_TIME)


def plot_law(law: "Law", kind: str | None, ax: "Axes | None", style: dict[str, Any]) -> "Axes":
    count = 1 if law.t is None else np.unique(law.t).size
    if kind is None:
        kind = "pdf" if count <= len(COLOURS) else "fan"
    one_of("kind", kind, _KINDS)
    if count < (2 if kind in _THROUGH_TIME else 1):
        raise ValueError(f"kind={kind!r} needs more times; give the law an array t")
    ax = axes(ax, "3d" if kind == "surface" else None)
    if kind in _THROUGH_TIME:
        _THROUGH_TIME[kind](loosened(law), ax, style)
    else:
        curves(loosened(law), kind, ax, style)
    return finish(ax)
