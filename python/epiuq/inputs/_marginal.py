"""The package's own record of one continuous distribution."""

import dataclasses
import functools
import math

from .. import _core

# The families that the core knows, with their supports before ``loc`` and ``scale``.
NATIVE_SUPPORTS = {
    **dict.fromkeys(("uniform", "beta", "triang"), (0.0, 1.0)),
    **dict.fromkeys(("lognorm", "gamma", "expon", "weibull_min"), (0.0, math.inf)),
    **dict.fromkeys(("norm", "logistic"), (-math.inf, math.inf)),
}


@dataclasses.dataclass(frozen=True, repr=False)
class Marginal:
    """``loc + scale * Z``, given that it lies between ``lower`` and ``upper``.

    Z belongs to a family that the core knows, or has the density in ``table``. ``family`` is
    its name in SciPy, or empty if it has none.
    """

    text: str = dataclasses.field(compare=False)
    family: str
    shapes: tuple[float, ...]
    loc: float
    scale: float
    lower: float
    upper: float
    table: _core.DensityTable | None = None

    def __repr__(self) -> str:
        return self.text

    @property
    def core(self) -> _core.Marginal:
        return self.core_within(self.lower, self.upper)

    def core_within(self, lower: float, upper: float) -> _core.Marginal:
        """As ``within(lower, upper).core``."""
        placement = self.loc, self.scale, max(self.lower, lower), min(self.upper, upper)
        try:
            return _build(self.family, self.shapes, self.table, placement)
        except ValueError as error:
            raise ValueError(f"{self.text} cannot be used: {error}") from None

    @property
    def is_whole(self) -> bool:
        """Whether it is a native family that has not been cut."""
        if self.table is not None:
            return False
        lower, upper = native_support(self.family, self.loc, self.scale)
        return self.lower <= lower and self.upper >= upper

    def _score(self, x: float) -> float:
        if self.family == "norm" and self.is_whole:
            return (x - self.loc) / self.scale
        return self.core.score_of(x)

    def within(self, lower: float, upper: float) -> "Marginal":
        if lower <= self.lower and upper >= self.upper:
            return self
        return dataclasses.replace(self, lower=max(self.lower, lower), upper=min(self.upper, upper))

    def mass_outside(self, lower: float, upper: float) -> float:
        below = math.erfc(-self._score(lower) / math.sqrt(2)) if lower > self.lower else 0.0
        above = math.erfc(self._score(upper) / math.sqrt(2)) if upper < self.upper else 0.0
        return (below + above) / 2


def native_support(family: str, loc: float, scale: float) -> tuple[float, float]:
    lower, upper = NATIVE_SUPPORTS[family]
    return loc + scale * lower, loc + scale * upper


def native(
    family: str,
    *shapes: float,
    loc: float = 0.0,
    scale: float = 1.0,
    lower: float = -math.inf,
    upper: float = math.inf,
) -> Marginal:
    numbers = [*(f"{shape:g}" for shape in shapes), f"loc={loc:g}", f"scale={scale:g}"]
    return Marginal(f"{family}({', '.join(numbers)})", family, shapes, loc, scale, lower, upper)


@functools.lru_cache(maxsize=256)
def _build(
    family: str,
    shapes: tuple[float, ...],
    table: _core.DensityTable | None,
    placement: tuple[float, float, float, float],
) -> _core.Marginal:
    if table is None:
        return _core.Marginal(family, shapes, *placement)
    return _core.Marginal.from_table(table, *placement)
