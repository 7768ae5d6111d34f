"""All of a model's outputs in one picture."""

import reprlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..law._table import loosened
from ..models import StochasticSIS
from ..models._model import Model
from ._style import axes, literal, look, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def compartments_of(model: Model) -> list[str]:
    """The stochastic model's "x" is an output, but no compartment."""
    return ["S", "I"] if isinstance(model, StochasticSIS) else list(model.outputs)


def plot_compartments(
    model: Any,
    t: ArrayLike,
    *,
    of: str | Iterable[str] | None = None,
    confidence: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the median and a band of each compartment, or of those in ``of``; return the axes.

    >>> model = eq.SIR(N=763, I0=3, beta=stats.uniform(0.0019, 0.0006), gamma=0.45)
    >>> ax = eq.plot_compartments(model, range(15))
    >>> [line.get_label() for line in ax.lines]
    ['S', 'I', 'R']
    """
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model, such as fit.model, not {reprlib.repr(model)}")
    if of is None:
        of = compartments_of(model)
    names = [of] if isinstance(of, str) else list(of)
    times, confidence = np.unique(_checks.array("t", t)), _checks.number("confidence", confidence)
    if times.size < 2 or not names:
        raise ValueError("t must hold two or more times, and of one or more compartments")
    answering: Any = model
    laws = [loosened(answering.law(name, times)) for name in names]
    bands = [law.interval(confidence) for law in laws]
    ax = axes(ax)
    for turn, (law, band) in enumerate(zip(laws, bands, strict=True)):
        ax.plot(times, law.median(), label=literal(law.name), gid="epiuq", **look(turn))
        ax.fill_between(times, *band, color=look(turn)["color"], alpha=0.2, linewidth=0)
    ax.set_ylabel(f"median and {100 * confidence:g}% band")
    time_axis(ax)
    ax.legend(frameon=False, ncols=1 + len(names) // 9)
    return ax
