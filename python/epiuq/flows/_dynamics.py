"""Flows, starts and inputs, compiled for the core."""

import math
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _core
from .._caches import cached_property
from .._types import Array
from ..inputs._joint import Layout
from ..inputs._space import AMOUNT, Domain, Input
from ._bounds import Interval, bounds, settles
from ._expansion import summed
from ._outputs import Output, compile_output
from ._parser import DEFAULT_WINDOW, Flow, Operation
from ._program import Program, Term
from ._schedules import Schedule
from ._scope import Definition, Scope, require_no_cycle
from ._structure import Membership, Structure, Text, flow_definition, start_of, structure_of

# Empirical: it bounds the time that one path of a discrete model can take.
MOST_STEPS = 1_000_000
# Empirical: the random states and inputs at which the total is tested for growth. More of them find
# rarer growth, and slow the building of a model.
_BALANCE_TRIALS = 200
# Empirical: gains may exceed losses by this share through rounding alone.
_BALANCE_ROUNDING = 1e-12
# Empirical: a time this close to a whole step is that step, moved by the rounding of t0.
_WHOLE_STEP_SLACK = 1e-9
# Empirical: so many compiled outputs are kept, for the questions that follow each other.
_OUTPUTS_KEPT = 64


class Dynamics:
    """``starts`` names the input or definition that is each compartment's start. The compartment
    ``remainder`` takes what is left of N, and the others start empty. ``definitions`` adds to those
    of the structure: the schedules, and the starts and entries that are formulas.
    """

    def __init__(
        self,
        structure: Structure | Sequence[Flow],
        compartments: Sequence[str],
        inputs: Mapping[str, Input],
        domains: Mapping[str, Domain],
        starts: Mapping[str, str],
        remainder: str | None,
        discrete: bool,
        t0: float,
        bounded: bool | None = None,
        definitions: Mapping[str, Definition] | None = None,
    ) -> None:
        if not isinstance(structure, Structure):
            # Release 0.1.0 pickled the parsed flows.
            shapes = tuple((name, ()) for name in inputs)
            structure = structure_of(Text(tuple(flow.text for flow in structure), shapes=shapes))
        given = structure, compartments, inputs, domains, starts, remainder, discrete, t0
        self._arguments = (*given, bounded, definitions)
        self.structure, self.written, self.start_names = structure, structure.flows, starts
        self.definitions = ChainMap(dict(definitions or {}), structure.definitions)
        self.schedules = tuple(
            name for name, own in (definitions or {}).items() if isinstance(own.formula, Schedule)
        )
        self._lay_out(compartments, inputs, domains, discrete, t0)
        self._start(starts, remainder)
        self.names = Scope(self.program, self.definitions.get, self._leaves.__getitem__)
        self.names.update(self._leaves)
        rates = ((flow, self.names.term(flow_definition(flow))) for flow in self.written)
        self.flows = [(flow, rate) for flow, rate in rates if self.program.fixed(rate) != 0]
        self.bounded = self._never_grows() if bounded is None else bounded
        self.ceiling = self._largest_total if self.bounded else math.inf

    def _lay_out(
        self,
        compartments: Sequence[str],
        inputs: Mapping[str, Input],
        domains: Mapping[str, Domain],
        discrete: bool,
        t0: float,
    ) -> None:
        self.compartments, self.discrete, self.t0 = tuple(compartments), discrete, t0
        self.index = {name: k for k, name in enumerate(compartments)}
        self.given, self.domains = inputs, domains
        self.layout = Layout.of(inputs, domains, reads_tables=True)
        self.program = program = Program()
        self.inputs = {name: self._input(name, inputs[name], domains[name]) for name in inputs}
        self.states = [program.leaf("state", index) for index in range(len(compartments))]
        self.failures: dict[float, tuple[float, float]] = {}  # By the last time of a trajectory.
        self._outputs: dict[str, Output] = {}

    def _start(self, starts: Mapping[str, str], remainder: str | None) -> None:
        """In a start, t is t0 and a compartment stands for its own start."""
        program, inputs = self.program, self.inputs
        own = {"t": Definition(float(self.t0), ())}
        own |= dict.fromkeys(self.compartments, Definition(0.0, ()))
        own |= {compartment: Definition(name, (name,)) for compartment, name in starts.items()}
        total = summed(list(starts))
        has_population = "N" in inputs or "N" in self.definitions
        if not has_population:
            own["N"] = Definition(total, tuple(starts))
        if remainder is not None:
            own[remainder] = Definition(Operation("subtract", ("N", total)), ("N", *starts))
        if self.definitions:
            own |= {start_of(name): Definition(name, (name,)) for name in self.compartments}
            own = {**self.definitions, **own}
            require_no_cycle(own)
        names = Scope(program, own.get, inputs.__getitem__)
        self.starts, self.population = [names[name] for name in self.compartments], names["N"]
        self.left = None if remainder is None else names[remainder]
        if remainder is not None and program.fixed(names[remainder]) is not None:
            self.starts[self.index[remainder]] = program.apply("clamp", names[remainder])
        self._leaves = {**inputs, "N": self.population, "t": program.leaf("time")}
        self._leaves |= {name: names[name] for name in starts.values()}
        self._leaves |= zip(self.compartments, self.states, strict=True)
        self._leaves |= zip(map(start_of, self.compartments), self.starts, strict=True)
        totalled = ["N"] if has_population else list(starts.values())
        if all(name in inputs for name in totalled):
            self._largest_total = math.fsum(self._range(name)[1] for name in totalled)
        else:
            known = {inputs[name]: self._range(name) for name in self.layout.affine_maps}
            self._largest_total = bounds(program, self.population, known)[1]

    def _range(self, name: str) -> Interval:
        value = self.given[name]
        if isinstance(value, float):
            return value, value
        return max(value.lower, self.domains[name].lower), value.upper

    def _definition_of(self, name: str) -> Definition | None:
        return None if name in self._leaves else self.definitions.get(name)

    def scope(self, program: Program, given: Mapping[str, int], window: float = 1.0) -> Scope:
        """The terms of all names in another program, where some are ``given``.

        ``window`` is that of a ``new`` that gives none.
        """

        def leaf(name: str) -> int:
            if name == DEFAULT_WINDOW:
                return program.number(window)
            return program.adopt(self.program, [self._leaves[name]])[0]

        names = Scope(program, self._definition_of, leaf)
        names.update(given)
        return names

    def bounds_in(self, names: Scope) -> dict[int, Interval]:
        """The bounds of the inputs, the compartments, N and t, by their terms in a scope."""
        known = {names[x]: self._range(x) for x in self.layout.affine_maps if x in names}
        known |= {place: (0.0, self.ceiling) for name, place in names.items() if name in self.index}
        if "N" in names and names.program.fixed(names["N"]) is None:
            known.setdefault(names["N"], (0.0, self._largest_total))
        return known | ({names["t"]: (self.t0, math.inf)} if "t" in names else {})

    def output(self, text: str) -> Output:
        """The program of an expression. Raises ValueError, with its place, if it is not one."""
        found = self._outputs.get(text) if isinstance(text, str) else None
        if found is None:
            if len(self._outputs) >= _OUTPUTS_KEPT:
                self._outputs.clear()
            found = self._outputs[text] = self._compile_output(text)
        return found

    def _compile_output(self, text: str) -> Output:
        return compile_output(self, text)

    @property
    def families(self) -> Mapping[str, tuple[str, ...]]:
        """The compartments, under the names that the flows give them without indices."""
        return self.structure.families

    @property
    def members(self) -> Mapping[str, Membership]:
        """For each compartment, its family and its label in each of that family's groups."""
        return self.structure.members

    def compartments_named(self, text: str, owner: str = "the name") -> tuple[str, ...]:
        """Those that ``I``, ``I['40+']`` or ``I[0, :]`` stands for. None, if it is no family."""
        chosen = self.structure.choose(owner, text)
        return () if chosen is None else tuple(self.structure.selected(*chosen))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def _input(self, name: str, value: Input, domain: Domain) -> int:
        program = self.program
        if isinstance(value, float):
            return program.number(value)
        offset, weights = self.layout.affine_maps[name]
        summands = []
        for component, weight in weights.items():
            leaf = program.leaf("input", component)
            summands.append(
                leaf if weight == 1 else program.apply("multiply", leaf, program.number(weight))
            )
        place = program.total([*summands, program.number(offset)] if offset else summands)
        return program.apply("clamp", place) if value.lower < domain.lower else place

    def _never_grows(self) -> bool:
        """Whether, at a total of N, no more comes in than goes out, whatever the inputs are."""
        gains = [rate for flow, rate in self.flows if flow.source is None]
        losses = [rate for flow, rate in self.flows if flow.target is None]
        if not gains:
            return True
        rng = np.random.default_rng(0)
        inputs = 10 ** rng.uniform(-9, 9, (self.layout.components, _BALANCE_TRIALS))
        shares = rng.dirichlet(np.full(len(self.states), 0.1), _BALANCE_TRIALS).T
        if len(self.families) < len(self.states):
            # Sums over many members would never be far from even, and so would hide growth.
            weights = rng.dirichlet(np.full(len(self.families), 0.1), _BALANCE_TRIALS).T
            shares *= np.repeat(weights, list(map(len, self.families.values())), axis=0)
            shares /= shares.sum(axis=0)

        def given(term: Term) -> Array | None:
            if term.op == "input":
                return np.asarray(inputs[int(term.value)])
            if term.op == "state":
                return np.asarray(shares[int(term.value)] * population)
            if term.op in ("add", "subtract", "multiply", "divide", "negate", "clamp"):
                return None
            return np.asarray(10 ** rng.uniform(-9, 9, _BALANCE_TRIALS))

        (population,) = self.program.evaluate([self.population], given)
        rates = self.program.evaluate(gains + losses, given)
        gain, loss = sum(rates[: len(gains)]), sum(rates[len(gains) :])
        return bool(np.all(gain - loss <= _BALANCE_ROUNDING * np.abs(loss)))

    @cached_property
    def settles(self) -> bool:
        """Whether the rates stop depending on t itself, once their last switch has passed."""
        return settles(self.program, [rate for _, rate in self.flows], self.bounds_in(self.names))

    @cached_property
    def core(self) -> _core.compartments.RandomOde:
        index: dict[str | None, int] = {name: k for k, name in enumerate(self.compartments)}
        flows = [
            (index.get(flow.source), index.get(flow.target), rate, flow.text)
            for flow, rate in self.flows
        ]
        return self._ensemble(self.program, self.starts, flows, [], self.discrete)[0]

    def side_system(
        self,
        program: Program,
        starts: Sequence[int],
        flows: Sequence[tuple[int | None, int | None, int]],
        extra: Sequence[int],
    ) -> tuple[_core.compartments.RandomOde, list[int]]:
        """Another system on the same inputs, and where in it the ``extra`` terms are.

        It is not for following in time, so it is marked discrete, which needs no solver.
        """
        return self._ensemble(program, starts, [(*flow, "") for flow in flows], extra, True)

    def _ensemble(
        self,
        program: Program,
        starts: Sequence[int],
        flows: Sequence[tuple[int | None, int | None, int, str]],
        extra: Sequence[int],
        discrete: bool,
    ) -> tuple[_core.compartments.RandomOde, list[int]]:
        terms, places, tables = program.export(
            [*(rate for _, _, rate, _ in flows), *starts, self.population, *extra]
        )
        ensemble = _core.compartments.RandomOde(
            terms,
            [(source, target, places[rate], text) for source, target, rate, text in flows],
            [places[start] for start in starts],
            places[self.population],
            discrete,
            self.bounded,
            self.t0,
            self.layout.members,
            *([tables] if tables else []),
        )
        return ensemble, [places[term] for term in extra]

    def with_amounts(self, amounts: Mapping[str, Input]) -> "Dynamics":
        """The same dynamics, with more inputs that no flow uses."""
        return self.with_inputs(amounts, dict.fromkeys(amounts, AMOUNT))

    def with_inputs(
        self, inputs: Mapping[str, Input], domains: Mapping[str, Domain] | None = None
    ) -> "Dynamics":
        """The same flows, with these inputs changed or added."""
        inputs, domains = {**self.given, **inputs}, {**self.domains, **(domains or {})}
        return Dynamics(self.structure, self.compartments, inputs, domains, *self._arguments[4:])

    @cached_property
    def _medians(self) -> list[float]:
        """The components of the inputs where all their normal scores are zero, to six digits."""
        return _core.compartments.medians(self.layout.members)

    def median_of(self, term: Term) -> float | None:
        return self._medians[int(term.value)] if term.op == "input" else None

    def at_medians(self, program: Program, terms: Sequence[int]) -> list[float]:
        """The values of terms that depend on the inputs alone."""
        return list(map(float, program.evaluate(terms, self.median_of)))

    def elapsed(self, t: Array, name: str = "t") -> Array:
        """Checked times, counted from the start."""
        elapsed = t - self.t0
        if not self.discrete:
            return elapsed
        steps = np.rint(elapsed)
        if (
            np.count_nonzero(steps != elapsed)
            and (fractional := abs(elapsed - steps) > _WHOLE_STEP_SLACK).any()
        ):
            raise ValueError(
                f"{name} = {t[fractional].flat[0]:.10g} falls between two steps of a discrete "
                f"model, which starts at t0 = {self.t0:g}; give whole steps, "
                "or use a model in continuous time"
            )
        if np.count_nonzero(steps > MOST_STEPS):
            raise ValueError(
                f"{name} = {t.max():g} is more than {MOST_STEPS:,} steps from the start; "
                "ask for an earlier time, or for the long run use model.stationary"
            )
        return np.asarray(steps)
