"""Which input matters."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING

from .._types import Numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True)
class SobolIndices:
    """Shares of an output's variance, by random input, each with the shape of ``t``.

    ``first`` is the share that an input explains alone, and ``total`` the share in which it has
    any part. ``error`` bounds the absolute error of every index. Inputs that depend on each other
    have one index between them; ``blocks`` lists them under its name.

    >>> model = eq.Linear(Z0=stats.norm(0, 1), b=stats.norm(0, 2))
    >>> round(float(model.sobol("Z", t=1).first["b"]), 6)
    0.8
    """

    t: Numbers
    first: Mapping[str, Numbers]
    total: Mapping[str, Numbers]
    error: Numbers
    blocks: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)

    def __repr__(self) -> str:
        shown = f"t={self.t!r}, first={self.first!r}, total={self.total!r}, error={self.error!r}"
        notes = "".join(
            f"\n{' and '.join(inputs)} are dependent, so they share the index {name!r}."
            for name, inputs in self.blocks.items()
        )
        return f"SobolIndices({shown}){notes}"

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the indices against time, or as bars for one time, and return the axes."""
        from ..plotting._sobol import plot_sobol

        return plot_sobol(self, ax)
