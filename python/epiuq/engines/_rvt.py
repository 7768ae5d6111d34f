"""Random variable transformation (RVT) as the engine of a Law."""

import abc
import copy
import math
from typing import Self

import numpy as np

from .. import _core
from .._accuracy import FINEST_TOLERANCE, Estimate
from .._caches import cached_property
from .._text import one_of
from .._types import Array, Mask
from ..inputs._space import build_space, draw
from ..law._engine import SKETCH_TOLERANCE, Atom, Engine, Shares
from ._closed_form_spec import ClosedFormSpec, Link
from ._compiled import CompiledEngine
from ._tails import Tail, typical_points

# Empirical (the benchmarks): below this, adaptive cubature spends minutes on rounding error.
_FINEST_CUBATURE = 1e-9
# Empirical: telling whether a moment is infinite needs only a few digits. Test: test_heavy_tails.
_DIVERGENCE_TOLERANCE = 1e-4
# Empirical: a tail counts as a power law if it makes the moment of this order infinite.
_POWER_TAIL_ORDER = 20
# Empirical: Sobol indices aim at this absolute error if no tolerance is given.
_SOBOL_AIM = 1e-6

GAUSS_KRONROD = "gauss-kronrod"


def wants_gauss_kronrod(method: str) -> bool:
    return one_of("method", method, ("auto", GAUSS_KRONROD)) == GAUSS_KRONROD


def refuse_gauss_kronrod(method: str, reason: str) -> None:
    """For laws that have no RVT integral."""
    if wants_gauss_kronrod(method):
        raise ValueError(
            f'method="{GAUSS_KRONROD}" integrates over at most three inputs with densities, '
            f"but {reason}; leave method out"
        )


class RvtEngine(CompiledEngine):
    """Adds the support, draws and the detection of infinite moments to the core's answers."""

    remedy = (
        "An input may be too narrow for double precision to resolve, so pass it as a number, "
        "or its density may be very rough."
    )
    method = "rvt"
    t0 = 0.0
    # A pole of both signs can cancel on a symmetric rule, and pass for a finite moment.
    may_hide_poles = False

    @abc.abstractmethod
    def _build_space(self) -> _core.Space: ...

    @abc.abstractmethod
    def _build_core(self) -> _core.RvtLaw: ...

    @abc.abstractmethod
    def random_inputs(self) -> dict[str, bool]:
        """Each random input by name, and whether it takes an axis of the space."""

    @cached_property
    def space(self) -> _core.Space:
        return self._build_space()

    @cached_property
    def core(self) -> _core.RvtLaw:
        return self._with_own_method(self._build_core())

    def _with_own_method(self, law: _core.RvtLaw) -> _core.RvtLaw:
        return law.by_gauss_kronrod() if self.method == GAUSS_KRONROD else law

    def using(self, method: str) -> Self:
        """The engine for a user's ``method``. Engines are shared, so this one stays as it is."""
        if not wants_gauss_kronrod(method):
            return self
        engine = copy.copy(self)
        engine.method = method
        return engine

    def _times(self, t: Array) -> Array:
        return t - self.t0 if self.t0 else t

    def support(self, t: Array) -> tuple[Array, Array]:
        ends = self.core.support(t - self.t0)
        return ends[0::2], ends[1::2]

    def constant(self, t: Array) -> Array:
        return self.core.constant(self._times(t))

    def sample(self, t: Array, rng: np.random.Generator) -> Array:
        points = draw(self.space, t.size, rng)
        values = np.empty(t.size)
        order = np.argsort(t, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(t[order])) + 1):
            values[group] = self.core.values(points[group], t[group[:1]] - self.t0)
        return values

    def _tail(self, t: float, upper: bool) -> Tail:
        def density(x: Array) -> Estimate:
            return self.density(x, np.full(x.shape, t), _DIVERGENCE_TOLERANCE)

        values = self.core.values(typical_points(self.space.dimensions), np.array([t - self.t0]))
        return Tail(density, values, upper)

    def has_power_tail(self, t: float, upper: bool) -> bool:
        unbounded = math.isinf(self.support(np.array([t]))[upper][0])
        return unbounded and self._tail(t, upper).diverges(_POWER_TAIL_ORDER, tol=1e-8)

    def divergence(self, order: int, t: Array, tol: float) -> Mask:
        """Whether the lower and the upper tail make this moment infinite, in two rows."""
        divergent = np.zeros((2, t.size), dtype=bool)
        for upper, ends in enumerate(self.support(t)):
            for i in np.flatnonzero(np.isinf(ends)):
                divergent[upper, i] = self._tail(t[i], bool(upper)).diverges(order, tol)
        return divergent

    def has_infinite_variance(self, t: Array) -> bool:
        t = t[np.isnan(self.constant(t))]
        unbounded = np.isinf(self.support(t)).any(axis=0)
        return bool(
            np.isinf(self.moment(2, True, t[unbounded], _DIVERGENCE_TOLERANCE)[0].value).any()
        )

    def moment(self, order: int, central: bool, t: Array, tol: float) -> tuple[Estimate, Array]:
        # Most moments settle at once on smooth rules, which a divergent one never does.
        quick, unit = self.core.smooth_moment(order, central, t - self.t0, tol)
        estimate = Estimate(*quick)
        hard = ~estimate.accurate | self.may_hide_poles
        falls, rises = self.divergence(order, t[hard], tol)
        odd = np.where(falls & rises, np.nan, np.where(falls, -np.inf, np.inf))
        estimate.put(hard, Estimate.exact(odd if order % 2 else np.full(odd.size, np.inf)))
        unit[hard] = 1.0
        hard[hard] = ~(falls | rises)
        effort = _FINEST_CUBATURE if tol <= FINEST_TOLERANCE else tol
        (value, error, allowed), unit[hard] = super().moment(order, central, t[hard], effort)
        if effort > tol:
            allowed = np.minimum(allowed, tol * np.abs(value))
        estimate.put(hard, Estimate(value, error, allowed))
        return estimate, unit

    def loosened(self, tol: float | None) -> tuple[Engine, float | None]:
        if tol is None or self.space.dimensions < 2:
            return self, tol
        return self, max(tol, SKETCH_TOLERANCE * (10 if self.space.dimensions > 2 else 1))

    def _indices(self, t: Array, tol: float) -> Array:
        """For each time, three first-order indices, three total ones and the error."""
        return self.core.sobol(self._times(t), tol)

    def sobol(self, t: Array, tol: float | None) -> Shares:
        if not self.space.is_separable:
            raise ValueError(
                "sobol needs independent inputs, but some come from eq.joint or eq.copula; "
                "pass their marginal distributions to see the indices without the dependence"
            )
        if self.has_infinite_variance(t):
            raise ValueError(
                "the law has infinite variance, so it has no Sobol indices; "
                "cut the inputs' tails with eq.truncate"
            )
        rows = self._indices(t, max(tol or _SOBOL_AIM, FINEST_TOLERANCE)).reshape(-1, 7).T
        inputs = self.random_inputs()
        used = np.array(list(inputs.values()), dtype=bool)
        first, total = np.zeros((2, used.size, t.size)) * rows[6]
        first[used], total[used] = rows[: used.sum()], rows[3 : 3 + used.sum()]
        return Shares([(name,) for name in inputs], first, total, rows[6])


class OutputEngine(RvtEngine):
    """A model's output through time, or in the steady state."""

    def __init__(
        self,
        flow: ClosedFormSpec,
        link: Link,
        t0: float,
        question: str = "state",
        start: float = math.nan,
    ) -> None:
        self.flow, self.link, self.t0, self.question = flow, link, t0, question
        self.start = start  # The output at t0, if that is fixed.

    def _build_space(self) -> _core.Space:
        return build_space(self.flow.core_arguments)

    def _build_core(self) -> _core.RvtLaw:
        return _core.RvtLaw(self.flow.response(self.space, self.question), self.link.core())

    def random_inputs(self) -> dict[str, bool]:
        return self.flow.random_inputs()

    def constant(self, t: Array) -> Array:
        values = super().constant(t)
        if not math.isnan(self.start):
            # The way through the core and back could move a fixed start by an ulp.
            values[t == self.t0] = self.start
        return values

    def paths(self, points: Array, t: Array) -> Array:
        """One row for each point of the space."""
        values = self.core.values(points, t - self.t0).reshape(len(points), t.size)
        if not math.isnan(self.start):
            values[:, t == self.t0] = self.start
        return values

    def atoms(self, t: Array, tol: float) -> list[Atom]:
        if self.link.kind != "endemic" or t.size == 0:
            return []
        # The infection dies out where R0 <= 1.
        ratio = OutputEngine(self.flow, Link("exponential"), self.t0, "rest")
        ratio.method = self.method
        dies_out = ratio.probability(np.ones(t.size), t, False, tol)
        dies_out.checked("the chance of dying out", tol, self.remedy)
        return [Atom(np.full(t.size, 0.0 if self.link.sign > 0 else 1.0), dies_out.value)]
