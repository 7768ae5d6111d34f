"""The law of one quantity of a compartment model."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ... import _core
from ..._accuracy import DEFAULT_AIM, FINEST_TOLERANCE, Estimate
from ..._arrays import distinct
from ..._caches import cached_property
from ..._types import Array
from ...law._engine import SKETCH_TOLERANCE, Atom, Engine, Shares
from ._quantity import Goal, PathQuantity
from ._threshold import ReproductionQuantity, reproduction_quantity

REMEDY = (
    "Ask for a looser tol, or narrow the widest inputs with eq.truncate. "
    "Probabilities are good to tol absolutely, so far tails have few digits."
)
# Empirical: with no tolerance given, a model with so few random inputs is followed to the default
# aim, since that takes under a second. See the benchmarks.
FEW_INPUTS = 2
FEW_INPUTS_OF_SIMPLE = 4
# Empirical: the core takes so many times in one question, which bounds its memory. The shared
# sample keeps less for each time than lines and grids do.
_TIMES_AT_ONCE = 1000
_SAMPLED_TIMES_AT_ONCE = 8000
_SOBOL_TIMES_AT_ONCE = 250
_PAIRS_AT_ONCE = 20_000
# Empirical: the absolute error of Sobol indices that is aimed at, where none is given.
_SOBOL_AIM = 1e-3
# Empirical: for so few probabilities at each time, with so many random inputs, counting against
# them is cheaper than the whole distribution. See the benchmarks.
_FEW_LEVELS = 4
_LEAST_INPUTS_TO_COUNT = 3
# Empirical: for more quantiles than this at one time, the whole distribution is cheaper than a
# search for each. See the benchmarks.
_MANY_LEVELS = 64
# Empirical: a time this close to a whole step is that step, moved by the rounding of t0.
_WHOLE_STEP_SLACK = 1e-9
# Empirical: paths that diverge are drawn again, at most so many times.
_MOST_REDRAWS = 100


class PathEngine(Engine):
    """It serves one law, at that law's tolerance, and keeps what it has worked out.

    What it keeps is filed under the whole question, so no answer depends on an earlier one.
    """

    method = "paths"
    remedy = REMEDY
    settles_atoms = True
    pairs_quantiles = True

    def __init__(self, quantity: PathQuantity, tol: float | None, few: int = FEW_INPUTS) -> None:
        """With no ``tol``, a model with more than ``few`` random inputs gets a small budget."""
        self._given, self._asked, self._few = quantity, tol, few
        tol = DEFAULT_AIM if tol is None else tol
        self._tol = max(tol, FINEST_TOLERANCE)
        # Sampling gets nowhere near rounding, and would spend its whole budget on trying.
        self._sampled_tol = tol if tol >= FINEST_TOLERANCE else DEFAULT_AIM
        self._is_time = quantity.kind in ("passage", "peak_time")
        self._origin = quantity.dynamics.t0 if self._is_time else 0.0
        self._tables: dict[bytes, list[_core.compartments.Distribution]] = {}
        self._found: dict[tuple[str, bytes], Estimate] = {}
        self._moments: dict[tuple[int, bool, bytes], tuple[Estimate, Array]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._given, self._asked, self._few)

    def loosened(self, tol: float | None) -> tuple[Engine, float | None]:
        if self._goal is Goal.brief or (tol or 0.0) >= SKETCH_TOLERANCE:
            return self, tol
        loose = SKETCH_TOLERANCE if self._goal_at(None) is Goal.thorough else None
        return PathEngine(self._given, loose, self._few), loose

    def _goal_at(self, tol: float | None) -> Goal:
        if tol is not None:
            return Goal.strict
        return Goal.thorough if self._given.dynamics.core.dimensions <= self._few else Goal.brief

    @cached_property
    def _goal(self) -> Goal:
        return self._goal_at(self._asked)

    def _ask(self, times: Array, tol: float, question: str, *arguments: Any) -> Any:
        return self._quantity.ask(
            times, tol, operator.methodcaller(question, *arguments), self._goal
        )

    def _parts(self, count: int) -> list[slice]:
        size = _SAMPLED_TIMES_AT_ONCE if self._goal is Goal.brief else _TIMES_AT_ONCE
        return [slice(first, first + size) for first in range(0, count, size)]

    @cached_property
    def _quantity(self) -> PathQuantity:
        """Release 0.1.0 pickled R0 as a plain quantity, whose state has never been checked.

        The checks wait for the first question, so that they cannot stop a file from opening.
        """
        given = self._given
        if given.kind == "reproduction" and not isinstance(given, ReproductionQuantity):
            return reproduction_quantity(given.dynamics, given.infected, None)
        return given

    def _elapsed(self, t: Array) -> Array:
        if self._quantity.kind == "trajectory":
            return self._quantity.dynamics.elapsed(t)
        return np.full(t.shape, self._quantity.horizon)

    def _range(self) -> tuple[float, float]:
        lower, upper = self._quantity.bounds()
        return self._origin + lower, self._origin + upper

    def _each_table(self, t: Array) -> Iterator[tuple[Any, _core.compartments.Distribution]]:
        """Each time's places in ``t``, with its distribution."""
        times, groups = grouped(self._elapsed(t))
        if (key := times.tobytes()) not in self._tables:
            self._tables[key] = [
                table
                for part in self._parts(times.size)
                for table in self._ask(times[part], self._sampled_tol, "distributions")
            ]
        return zip(groups, self._tables[key], strict=True)

    def _from_tables(
        self,
        x: Array,
        t: Array,
        read: Callable[[_core.compartments.Distribution, Array], tuple[Array, Array, Array]],
    ) -> Estimate:
        estimate = Estimate.exact(np.zeros(x.shape))
        for places, table in self._each_table(t):
            estimate.put(places, Estimate(*read(table, x[places])))
        return estimate

    def _elapsed_levels(self, x: Array) -> Array:
        """Whole steps stay whole, whatever rounding the start time brings."""
        levels = x - self._origin
        if self._is_time and self._quantity.dynamics.discrete:
            return np.where(
                np.abs(levels - np.rint(levels)) < _WHOLE_STEP_SLACK, np.rint(levels), levels
            )
        return levels

    def density(self, x: Array, t: Array, tol: float) -> Estimate:
        lower, upper = self._range()
        estimate = Estimate.exact(np.zeros(x.shape))
        inside = (x >= lower) & (x <= upper)
        estimate.put(
            inside,
            self._from_tables(
                x[inside] - self._origin, t[inside], _core.compartments.Distribution.density
            ),
        )
        return estimate

    def log_density(self, x: Array, t: Array, tol: float) -> Estimate:
        value, error, allowed = self.density(x, t, tol)
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = np.where(error > 0, error / value, 0.0)
            return Estimate(np.log(value), relative, np.fmin(allowed / value, 0.3))

    def probability(self, x: Array, t: Array, upper: bool, tol: float) -> Estimate:
        least, most = self._range()
        estimate = Estimate.exact(np.where(x < least, upper, not upper) * 1.0)
        live = (x >= least) & ((x < most) | self._is_time)
        levels, t = self._elapsed_levels(x[live]), t[live]
        if self._is_time or self._quantity.dynamics.core.dimensions < _LEAST_INPUTS_TO_COUNT:
            found = None
        else:
            found = self._at_levels("probabilities", levels, t, self._sampled_tol, _FEW_LEVELS)
        if found is None:
            found = self._from_tables(levels, t, lambda table, y: table.probability(y, upper))
        elif upper:
            found = found._replace(value=1 - found.value)
        estimate.put(live, found)
        return estimate

    def quantile(self, p: Array, t: Array, upper: bool, tol: float) -> Estimate:
        below = (1 - p if upper else p).round(15)
        loose = min(_core.compartments.QUANTILE_SLACK * self._sampled_tol, 0.2)
        read = _core.compartments.Distribution.quantile
        if (estimate := self._at_levels("quantiles", below, t, loose, _MANY_LEVELS)) is None:
            estimate = self._from_tables(below, t, read)
            wanted = ~estimate.accurate
            found = self._at_levels("quantiles", below[wanted], t[wanted], loose, _MANY_LEVELS)
        else:
            # The search gives up at an atom.
            wanted = np.isnan(estimate.value)
            found = self._from_tables(below[wanted], t[wanted], read) if wanted.any() else None
        if found is not None:
            better = ~np.isnan(found.value) & (
                found.accurate | (found.error <= estimate.error[wanted])
            )
            wanted[wanted] = better
            estimate.put(wanted, Estimate._make(part[better] for part in found))
        # What leaves [0, N] has been warned of, and is counted at the nearer end.
        value = estimate.value + self._origin
        return estimate._replace(
            value=np.where(np.isinf(value), value, np.clip(value, *self._range()))
        )

    def _at_levels(
        self, question: str, levels: Array, t: Array, tol: float, most: int
    ) -> Estimate | None:
        """The core's answers at each level and time, or None if a time has too many levels."""
        if t.size == 0:
            return Estimate.exact(t)
        pairs, where = np.unique(self._elapsed(t) + 1j * levels, return_inverse=True)
        times, firsts, counts = np.unique(pairs.real, return_index=True, return_counts=True)
        if counts.max() > most:
            return None
        if (key := (question, pairs.tobytes())) not in self._found:
            flat = pairs.imag.tolist()
            lists = [flat[k : k + n] for k, n in zip(firsts.tolist(), counts.tolist(), strict=True)]
            parts = self._parts(times.size)
            self._found[key] = _joined(self._ask(times[k], tol, question, lists[k]) for k in parts)
        return Estimate._make(part[where] for part in self._found[key])

    def moment(self, order: int, central: bool, t: Array, tol: float) -> tuple[Estimate, Array]:
        if t.size == 0:
            return Estimate.exact(t), t
        if self._origin and order > 1 and not central:
            return self.expect(lambda x: x**order, 0.0, -math.inf, math.inf, tol), np.ones(1)
        times, where = distinct(self._elapsed(t))
        key = order, central, times.tobytes()
        if key not in self._moments:
            aim = self._sampled_tol if self._is_time else self._tol
            parts = (times[part] for part in self._parts(times.size))
            found = (self._ask(part, aim, "moments", order, central) for part in parts)
            estimates, units = zip(*found, strict=True)
            self._moments[key] = _joined(estimates), np.concatenate(units)
        (value, error, allowed), unit = self._moments[key]
        value = value if central else value + self._origin / unit
        return Estimate(value[where], error[where], allowed[where]), unit[where]

    def expect(
        self, function: Callable[[Array], Array], t: float, lower: float, upper: float, tol: float
    ) -> Estimate:
        bounds = self._elapsed_levels(np.clip([lower, upper], -1e300, 1e300)).tolist()
        arguments = (lambda x: function(x + self._origin)), *bounds
        times = self._elapsed(np.array([t]))
        return Estimate(*self._ask(times, self._sampled_tol, "expectation", *arguments))

    def covariance(self, pairs: Array) -> Estimate:
        """``pairs`` has a row of two elapsed times for each covariance."""
        estimate = Estimate.exact(np.zeros(len(pairs)))
        if pairs.size:
            self._quantity.check_paths(float(pairs.max()))
        count = len(pairs) if self._quantity.dynamics.layout.components else 0
        for places in in_parts(np.arange(count), _PAIRS_AT_ONCE):
            times, columns = np.unique(pairs[places].ravel(), return_inverse=True)
            found = self._ask(times, self._tol, "covariances", columns.reshape(-1, 2).tolist())
            estimate.put(places, Estimate(*found))
        return estimate

    def support(self, t: Array) -> tuple[Array, Array]:
        lower, upper = self._range()
        return np.full(t.shape, lower), np.full(t.shape, upper)

    def constant(self, t: Array) -> Array:
        """A law asks this before anything else, so it is also where the paths are checked."""
        quantity, times = self._quantity, self._elapsed(t)
        if times.size == 0:
            return times
        quantity.check_paths(float(times.max()))
        dynamics = quantity.dynamics
        if not dynamics.layout.components:
            return quantity.at_median(times, self._tol) + self._origin
        if np.count_nonzero(times) == times.size:
            return np.full(times.shape, math.nan)
        return np.where(times == 0, quantity.fixed_start(), math.nan)

    def failure_probabilities(self, t: Array) -> tuple[float, float]:
        return (
            self._quantity.failure_probabilities(float(self._elapsed(t).max()))
            if t.size
            else (0.0, 0.0)
        )

    def sample(self, t: Array, rng: np.random.Generator) -> Array:
        draws = np.full(t.shape, np.nan)
        for time, places in zip(*grouped(self._elapsed(t)), strict=True):
            # The law is of the paths that are not cut, and most are not.
            for _ in range(_MOST_REDRAWS):
                if places.size:
                    draws[places] = self._quantity.draw(np.array([time]), places.size, rng)[0, :, 0]
                    places = places[np.isnan(draws[places])]
        return np.asarray(draws + self._origin)

    def atoms(self, t: Array, tol: float) -> list[Atom]:
        atoms: list[Atom] = []
        for places, table in self._each_table(t):
            locations = np.array([location for location, _ in table.atoms()])
            Estimate(*table.probability(locations, False)).checked(
                "atoms", self._asked, self.remedy
            )
            for k, (location, mass) in enumerate(table.atoms()):
                if k == len(atoms):
                    atoms.append(Atom(np.full(t.shape, np.nan), np.zeros(t.shape)))
                atoms[k].location[places], atoms[k].mass[places] = location + self._origin, mass
        return atoms

    def sobol(self, t: Array, tol: float | None) -> Shares:
        layout, times = self._quantity.dynamics.layout, self._elapsed(t)
        first, total = np.full((2, len(layout.groups), t.size), np.nan)
        error = np.full(t.size, np.nan)
        question = operator.methodcaller("sensitivity", layout.owners)
        columns, where = distinct(times)
        goal = self._goal_at(tol)
        for places in in_parts(np.arange(columns.size), _SOBOL_TIMES_AT_ONCE):
            first[:, places], total[:, places], error[places] = self._quantity.ask(
                columns[places], tol or _SOBOL_AIM, question, goal
            )
        return Shares(layout.groups, first[:, where], total[:, where], error[where])

    def _mass(
        self,
        what: str,
        read: Callable[[_core.compartments.Distribution], tuple[Array, Array, Array]],
    ) -> float:
        ((_, table),) = self._each_table(np.zeros(1))
        return float(Estimate(*read(table)).checked(what, self._asked, self.remedy).value[0])

    def finite_mass(self, tol: float) -> tuple[float, float]:
        if self._quantity.kind != "passage":
            return 1.0, 0.0
        if self._quantity.dynamics.layout.components:
            never = self._mass("prob_never", _core.compartments.Distribution.infinite_mass)
        else:
            never = float(np.isinf(self.constant(np.zeros(1))[0]))
        return 1 - never, never

    def starting_mass(self, tol: float) -> float:
        if not self._quantity.dynamics.layout.components:
            return float(self.constant(np.zeros(1))[0] == self._origin)
        return self._mass("prob_already", lambda table: table.probability(np.zeros(1), False))


def in_parts(values: Any, size: int) -> list[Any]:
    return [values[first : first + size] for first in range(0, len(values), size)]


def _joined(parts: Iterable[tuple[Array, Array, Array]]) -> Estimate:
    first, *others = parts
    return Estimate._make(
        map(np.concatenate, zip(first, *others, strict=True)) if others else first
    )


def grouped(times: Array) -> tuple[Array, list[Any]]:
    """The distinct times, and the places of each."""
    order = np.argsort(times, kind="stable")
    columns, firsts = np.unique(times[order], return_index=True)
    return columns, np.split(order, firsts[1:]) if columns.size else []
