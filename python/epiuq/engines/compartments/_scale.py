"""Warnings for a transmission rate on the wrong scale: per person, where it should be per pair."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ... import _accuracy
from ..._accuracy import ModelWarning
from ..._types import Array
from ...flows._dynamics import Dynamics
from ...flows._parser import Flow, Formula
from ...flows._program import Program, Term
from ...flows._reproduction import NextGeneration
from ._threshold import median_reproduction_number

# Empirical: a larger R0 suggests the wrong scale. That of measles is up to 18.
_IMPLAUSIBLE = 40.0
# Empirical: a smaller R0 suggests the wrong scale, if the other scale would give an epidemic.
_HARMLESS = 0.02
# Empirical: a smaller population is in fractions or is a toy, so its scale is not judged.
_LEAST_POPULATION = 10.0
# Empirical: so many flows are looked into, since each costs a pass over the whole model.
_MOST_SUSPECTS = 30


def _is_too_large(reproduction: float, population: float) -> bool:
    """Whether each case would infect a good part of everybody."""
    return population >= _LEAST_POPULATION and reproduction > max(_IMPLAUSIBLE, 0.2 * population)


def check_ready_made(dynamics: Dynamics, frequency_dependent: bool) -> None:
    program, names = dynamics.program, dynamics.names
    if dynamics.definitions:  # Only these can follow the time.
        program = Program()
        names = dynamics.scope(program, {"t": program.number(dynamics.t0)})
    terms = [names[name] for name in ("N", "beta", "gamma", "mu")]
    # A rate that follows the compartments may well hold its own division by them.
    if any(map(program.uses_state, terms)):
        return
    population, beta, gamma, mu = dynamics.at_medians(program, terms)
    # Where hardly anybody recovers, a unit of time stands in for the infectious period.
    is_lifelong = gamma + mu <= beta / (10 * _IMPLAUSIBLE)
    per_person = beta if is_lifelong else beta / (gamma + mu)
    per_pair = per_person * population
    if frequency_dependent:
        if per_person < _HARMLESS and 1 <= per_pair <= _IMPLAUSIBLE and not is_lifelong:
            _accuracy.warn(
                f"with frequency_dependent=True the incidence is beta*S*I/N, so R0 is about "
                f"{per_person:.3g}. If beta = {beta:.3g} is a rate per pair, which gives "
                f"{per_pair:.3g}, leave out frequency_dependent",
                ModelWarning,
            )
    elif _is_too_large(per_pair, population) or (per_pair > 500 and per_person < 1):
        period = "each unit of time" if is_lifelong else "its illness"
        _accuracy.warn(
            f"the incidence is beta*S*I, so a case would infect about {per_pair:.4g} others in "
            f"{period}. If beta = {beta:.3g} is the rate in beta*S*I/N, pass "
            "frequency_dependent=True; if it is a rate per pair, pass frequency_dependent=False",
            ModelWarning,
        )


def check_flows(dynamics: Dynamics) -> None:
    """A cheap estimate picks out a suspect flow, and only then is R0 worked out."""
    for flow, rate, names in itertools.islice(_contacts(dynamics), _MOST_SUSPECTS):
        # A net rate does not say whom it takes, and the susceptibles are the most numerous.
        sources = [flow.source] if flow.source else names
        terms = [dynamics.starts[dynamics.index[name]] for name in sources]
        size, source = max(zip(dynamics.at_medians(dynamics.program, terms), sources, strict=True))
        if size < _LEAST_POPULATION:
            continue
        infections, removal = _first_case(dynamics, rate, source, size, {*names} - {source})
        if _is_too_large(infections / (removal or 1.0), size):
            _confirm(dynamics, flow, source, None if removal else infections)
            return


def _contacts(dynamics: Dynamics) -> Iterator[tuple[Flow, int, list[str]]]:
    """The flows that N does not divide and that have several compartments in them, with those.

    The first member stands for all between the same two families.
    """
    program, members, seen = dynamics.program, dynamics.members, set()
    for flow, rate in dynamics.flows:
        ends = [members[end] for end in (flow.source, flow.target) if end]
        route = tuple(end.family for end in ends) if any(end.labels for end in ends) else None
        if route in seen or _is_divided(flow.rate):
            continue
        used = (program.terms[place] for place in program.needed([rate]))
        names = [dynamics.compartments[int(term.value)] for term in used if term.op == "state"]
        if names[1:]:
            seen |= {route} if route else set()
            yield flow, rate, names


def _is_divided(rate: Formula) -> bool:
    """Whether every term of it is divided by N."""
    if isinstance(rate, str | float):
        return False
    op, arguments = rate
    if op == "divide":
        return "N" in arguments[1:] or _is_divided(arguments[0])
    return (any if op == "multiply" else all)(map(_is_divided, arguments))


def _first_case(
    dynamics: Dynamics, rate: int, source: str, size: float, causes: set[str]
) -> tuple[float, float]:
    """What one case in each cause adds to the rate, and the least rate at which a cause leaves."""
    index = dynamics.index[source]
    # The trials have a case among the susceptibles, no case, and a case alone.
    susceptibles, cases = np.array([size, size, 0.0]), np.array([1.0, 0.0, 1.0])

    def given(term: Term) -> Array | float | None:
        if term.op == "state":
            return susceptibles if term.value == index else cases
        return dynamics.t0 if term.op == "time" else dynamics.median_of(term)

    exits = [(flow.source, 1, own) for flow, own in dynamics.flows if flow.source in causes]
    nets = [(flow, own) for flow, own in dynamics.flows if flow.source is None]
    exits += [(flow.target, -1, own) for flow, own in nets if flow.target in causes]
    found = dynamics.program.evaluate([rate, *(own for _, _, own in exits)], given)
    (infected, healthy, _), *others = (np.broadcast_to(x, 3).tolist() for x in found)
    removals: dict[str | None, float] = defaultdict(float)
    for (name, sign, _), (among, _, alone) in zip(exits, others, strict=True):
        removals[name] += among if sign > 0 else max(0.0, -alone)
    return infected - healthy, min(filter(None, removals.values()), default=0.0)


def _confirm(dynamics: Dynamics, flow: Flow, source: str, lifelong: float | None) -> None:
    """``lifelong`` is the number infected in a unit of time, by a case that never seems to end."""
    try:
        matrix = NextGeneration(dynamics, None)
        reproduction = median_reproduction_number(matrix)
    except ValueError:
        return
    (population,) = dynamics.at_medians(matrix.program, [matrix.start[source]])
    if math.isfinite(reproduction) and _is_too_large(reproduction, population):
        finding = f"R0 is about {reproduction:.4g}"
    elif math.isinf(reproduction) and lifelong:
        finding = f"a case would infect about {lifelong:.4g} others in each unit of time"
    else:
        return
    _accuracy.warn(
        f"{finding}, because {flow.text!r} is not divided by the population. If its rate is per "
        "person, write it like beta*S*I/N, as frequency_dependent=True does in the ready-made "
        "models",
        ModelWarning,
    )
