"""What all the pictures share."""

import reprlib
from typing import TYPE_CHECKING, Any

from .._optional import require
from .._text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DASHES = ("-", "--", "-.", ":")
# Less probability than this is not drawn.
TAIL = 5e-4


def axes(ax: "Axes | None", projection: str | None = None) -> "Axes":
    require("matplotlib", "plotting")
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot(projection=projection)
    if not hasattr(ax, "fill_between"):
        raise TypeError(f"ax must be one set of Matplotlib axes, not {reprlib.repr(ax)}")
    if projection is not None and ax.name != projection:
        raise TypeError(f"ax must come from figure.add_subplot(projection={projection!r})")
    return ax


def literal(label: str) -> str:
    """Keeps Matplotlib from reading a user's words as mathematics, or hiding them."""
    text = printable(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def look(turn: int) -> dict[str, Any]:
    """Lines differ in their dashes too, for print in grey."""
    dashes = _DASHES[(turn + turn // len(COLOURS)) % len(_DASHES)]
    return {"color": COLOURS[turn % len(COLOURS)], "linestyle": dashes}


def next_turn(ax: "Axes") -> int:
    """Laws drawn on the same axes take the next colours."""
    return sum(line.get_gid() == "epiuq" for line in ax.lines)


def finish(ax: "Axes") -> "Axes":
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def time_axis(ax: "Axes", label: str = "t") -> None:
    """Years are written in full, and whole where there are enough of them."""
    from matplotlib.ticker import MaxNLocator, ScalarFormatter

    ax.set_xlabel(literal(label))
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_formatter(ScalarFormatter(useOffset=False))
        ax.xaxis.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=3)
        )
