"""R0 from the next-generation matrix (van den Driessche and Watmough, 2002)."""

from collections.abc import Iterable, Sequence

from ... import _core
from ._dynamics import Dynamics
from ._parser import Flow
from ._program import Program

_MOST_INFECTED = 50
_REMEDY = "name the infected compartments, as in infected=['E', 'I']"


def next_generation(
    dynamics: Dynamics, infected: Sequence[str] | None
) -> tuple[_core.chaos.Ensemble, list[int]]:
    """An ensemble with the terms of F, the new infections, and of V, the other moves."""
    program = Program(dynamics.program.terms)
    states = dict(zip(dynamics.compartments, dynamics.states, strict=True))
    try:
        infected = _find_infected(dynamics, program) if infected is None else infected
        if len(infected) > _MOST_INFECTED:
            raise ValueError(f"R0 takes at most {_MOST_INFECTED} infected compartments; merge some")
        rates = [rate for _, rate in dynamics.flows]
        infections = [
            flow.target in infected and flow.source not in (None, *infected)
            for flow, _ in dynamics.flows
        ]
        sources = {
            flow.source for (flow, _), new in zip(dynamics.flows, infections, strict=True) if new
        }
        healthy = _without_disease(dynamics, program, sources)
        columns = [
            program.substitute(program.slopes(rates, states[name]), healthy) for name in infected
        ]
    except ArithmeticError as error:
        raise ValueError(
            f"R0 does not exist, because a rate has no finite slope without disease: {error}. "
            "Make the incidence proportional to the infected when they are few"
        ) from None
    births, moves = [], []
    for name in infected:
        for slopes in columns:
            rows = list(zip((flow for flow, _ in dynamics.flows), slopes, infections, strict=True))
            births.append(
                program.total(slope for flow, slope, new in rows if new and flow.target == name)
            )
            arrivals = program.total(
                slope for flow, slope, new in rows if not new and flow.target == name
            )
            departures = program.total(slope for flow, slope, _ in rows if flow.source == name)
            moves.append(program.apply("subtract", departures, arrivals))
    return dynamics.ensemble(program, [], births + moves)


def _without_disease(
    dynamics: Dynamics, program: Program, susceptible: Iterable[str | None]
) -> dict[int, int]:
    """The whole population shared among the susceptible compartments as their starts are, at t0."""
    places = [k for k, name in enumerate(dynamics.compartments) if name in susceptible]
    total = program.total(dynamics.starts[k] for k in places)
    changes = dict.fromkeys(dynamics.states, program.number(0.0))
    changes[program.leaf("time")] = program.number(dynamics.t0)
    filled = [k for k in places if program.fixed(dynamics.starts[k]) != 0]
    if len(filled) < 2:
        return changes | {dynamics.states[k]: dynamics.population for k in filled or places[:1]}
    growth = program.apply("divide", dynamics.population, total)
    return changes | {
        dynamics.states[k]: program.apply("multiply", dynamics.starts[k], growth) for k in filled
    }


def _reach(starts: set[str], steps: Iterable[tuple[str | None, str | None]]) -> set[str]:
    found, pairs = set(starts), list(steps)
    while fresh := {b for a, b in pairs if a in found and b is not None} - found:
        found |= fresh
    return found


def _find_infected(dynamics: Dynamics, program: Program) -> list[str]:
    """Those on the way from an infection to a compartment that causes infections."""
    infections: list[Flow] = []
    infectious: set[str] = set()
    states = dict(zip(dynamics.compartments, dynamics.states, strict=True))
    for flow, rate in dynamics.flows:
        if flow.source is None or flow.target is None:
            continue
        alone = dict.fromkeys(dynamics.states, program.number(0.0))
        del alone[states[flow.source]]
        others = [name for name in flow.places if name in states and name != flow.source]
        causes = {
            name
            for name in others
            if program.fixed(program.substitute(program.slopes([rate], states[name]), alone)[0])
            != 0
        }
        # A rate that another compartment only slows or speeds is no infection.
        if causes and program.fixed(program.substitute([rate], alone)[0]) == 0:
            infections.append(flow)
            infectious |= causes
    susceptible = {flow.source for flow in infections} - infectious
    steps = [
        (flow.source, flow.target)
        for flow, _ in dynamics.flows
        if not {flow.source, flow.target} & susceptible
    ]
    after = _reach({str(flow.target) for flow in infections}, steps)
    found = infectious | (after & _reach(infectious, [(b, a) for a, b in steps]))
    # A reservoir such as water is fed by those who shed into it, though nobody moves there.
    shedders = {
        name
        for flow, _ in dynamics.flows
        if flow.source is None and flow.target in found
        for name in flow.places
        if name in after
    }
    found |= after & _reach(shedders, [(b, a) for a, b in steps])
    if not found:
        raise ValueError(
            f"no flow looks like an infection, such as beta*S*I, so R0 is unknown; {_REMEDY}"
        )
    return [name for name in dynamics.compartments if name in found]
