"""A density through time: ridges, a heat map or a surface."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array
from ..law._table import at_times
from ._curves import abscissae, atoms_by_time
from ._style import COLOURS, literal, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..law import Law

_MOST_RIDGES, _MOST_COLUMNS, _CELLS = 20, 200, 160


def _thinned(law: "Law", most: int) -> "Law":
    t = np.unique(law.t)
    return at_times(law, t[:: -(-t.size // most)])


def ridgeline(law: "Law", ax: "Axes", style: dict[str, Any]) -> None:
    """Each ridge stands on its time, and has the same height whatever its peak."""
    law = _thinned(law, _MOST_RIDGES)
    x, t = abscissae(law), law.t
    density = law.pdf(x)
    density = np.where(np.isfinite(density), density, np.nan)
    height = 1.6 * np.ptp(t) / (t.size - 1)
    style = {"color": COLOURS[0], "linewidth": 1.2, **style}
    for k, (places, masses) in enumerate(atoms_by_time(law)):
        layer = 2 + (t.size - k) / t.size
        if (peak := np.nanmax(density[:, k], initial=0.0)) > 0:
            ridge = t[k] + height * density[:, k] / peak
            ax.fill_between(
                x[:, k], t[k], ridge, color=style["color"], alpha=0.3, linewidth=0, zorder=layer
            )
            ax.plot(x[:, k], ridge, **style)[0].set_zorder(layer)
        for place, mass in zip(places, masses, strict=True):
            pin = [place, place], [t[k], t[k] + height * mass]
            ax.plot(*pin, color=style["color"], marker="o", markersize=4, markevery=[1])
    ax.set(xlabel=literal(law.name), ylabel="t (each density scaled to its peak)")
    ax.ticklabel_format(axis="y", useOffset=False)


def _cells(law: "Law") -> tuple[Array, Array]:
    """Edges, and the mean density between them: so a narrow law or an atom cannot slip through."""
    lower, upper = law.interval(0.99)
    first, last = float(np.min(lower)), float(np.max(upper))
    if not np.isfinite(last - first):
        raise ValueError(f"{law.name} overflows at some t; draw it at earlier times")
    margin = 0.02 * (last - first or abs(first) or 1.0)
    edges = np.linspace(first - margin, last + margin, _CELLS + 1)
    masses = np.maximum(np.diff(law.cdf(edges[:, None]), axis=0), 0)
    return edges, masses / np.diff(edges)[:, None]


def heatmap(law: "Law", ax: "Axes", style: dict[str, Any]) -> None:
    law = _thinned(law, _MOST_COLUMNS)
    edges, density = _cells(law)
    style = {"cmap": "viridis", "shading": "nearest", "rasterized": True, **style}
    mesh = ax.pcolormesh(
        law.t, (edges[:-1] + edges[1:]) / 2, density / density.max(axis=0), **style
    )
    ax.figure.colorbar(mesh, ax=ax, label="density, as a share of its peak at that time")
    ax.set_ylabel(literal(law.name))
    time_axis(ax)


def surface(law: "Law", ax: Any, style: dict[str, Any]) -> None:
    from matplotlib.colors import PowerNorm

    law = _thinned(law, _MOST_COLUMNS)
    edges, density = _cells(law)
    # A narrow start would flatten all the rest.
    ceiling = 3 * float(np.median(density.max(axis=0)))
    label = "density" if density.max() <= ceiling else f"density, cut at {ceiling:.3g}"
    t, x = np.meshgrid(law.t, (edges[:-1] + edges[1:]) / 2)
    # The root gives the low saddle between two spikes some colour.
    colours = {"cmap": "viridis", "norm": PowerNorm(0.5)}
    style = colours | {"rstride": 1, "cstride": 1, "linewidth": 0} | style
    ax.plot_surface(t, x, np.minimum(density, ceiling), **{"antialiased": False} | style)
    ax.set(ylabel=literal(law.name), zlabel=label)
    ax.set_box_aspect(None, zoom=0.9)
    ax.view_init(elev=35, azim=-35)
    time_axis(ax)
