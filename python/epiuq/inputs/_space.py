"""A model's inputs taken together: their domains, and their form in the core."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _checks, _core
from .._types import Array
from ._blocks import Block, Bounds, Component
from ._draws import Draws
from ._marginal import Marginal
from ._scipy import to_marginal

Input: TypeAlias = float | Marginal | Component

# Empirical: an input with more mass than this outside its domain is refused. Less is cut off.
STRAY_MASS = 1e-6
# Empirical: the core keeps random inputs below 1e150 and multiplies them in pairs.
_LARGEST = 1e100


class Domain(NamedTuple):
    lower: float
    upper: float
    rule: str


REAL = Domain(-math.inf, math.inf, "")
FRACTION = Domain(0.0, 1.0, "is a fraction of the population and must lie in [0, 1]")
RATE = Domain(0.0, math.inf, "is a rate and cannot be negative")
AMOUNT = Domain(0.0, math.inf, "cannot be negative")


def has_draws(inputs: Iterable[object]) -> bool:
    """Whether any of them is a column of a table of draws."""
    return any(isinstance(x, Component) and isinstance(x.block, Draws) for x in inputs)


def to_input(name: str, value: Any, domain: Domain) -> Input:
    """The record for a number, a distribution or a component, checked against its domain."""
    if isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be a number or a distribution, not {value}")
    if hasattr(value, "__float__") or isinstance(value, list):
        fixed = _checks.number(name, value)
        if not domain.lower <= fixed <= domain.upper:
            raise ValueError(f"{name} {domain.rule}, but it is {fixed:g}")
        if abs(fixed) > _LARGEST:
            raise ValueError(f"{name} must be at most {_LARGEST:g} in size; change its unit")
        return fixed
    if isinstance(value, tuple) and value and isinstance(value[0], Component):
        raise TypeError(f"{name} is a whole block; unpack it, as in beta, gamma = eq.joint(...)")
    expected = "a number, a continuous SciPy distribution or a component of eq.joint or eq.copula"
    record = value if isinstance(value, Component) else to_marginal(name, value, expected)
    if isinstance(record, Marginal) and not (
        1 / _LARGEST**2 < record.scale < _LARGEST and abs(record.loc) < _LARGEST
    ):
        raise ValueError(f"{name} = {record} is too large or small to work with; change its unit")
    mass = record.mass_outside(domain.lower, domain.upper)
    if mass > 0 and has_draws([record]):
        worst = record.lower if record.lower < domain.lower else record.upper
        raise ValueError(
            f"{name} {domain.rule}, but {record} holds {worst:g}. "
            "Drop such rows from the table, or check the column's scale"
        )
    if mass > STRAY_MASS:
        ends = {"lower": domain.lower, "upper": domain.upper}
        cut = ", ".join(f"{end}={bound:g}" for end, bound in ends.items() if math.isfinite(bound))
        where = " on each marginal, then eq.copula" if isinstance(record, Component) else ""
        raise ValueError(
            f"{name} {domain.rule}, but {record} has probability {mass:.3g} outside that range. "
            f"Use eq.truncate(distribution, {cut}){where}, or another distribution"
        )
    return record


def build_space(arguments: Sequence[tuple[Input, Domain]]) -> _core.Space:
    """Independent inputs take axes in the order given. Stray mass is conditioned away."""
    # A block is one group however often it appears; a marginal is a new one each time.
    groups: list[_core.Marginal | Block] = []
    bounds: dict[Block, dict[int, Bounds]] = {}
    places: list[tuple[int, int] | float] = []  # The group and the component, or the number.
    for value, (lower, upper, _) in arguments:
        if isinstance(value, float):
            places.append(value)
        elif isinstance(value, Marginal):
            places.append((len(groups), 0))
            groups.append(value.core_within(lower, upper))
        else:
            if value.block not in bounds:
                groups.append(value.block)
            used = bounds.setdefault(value.block, {})
            low, high = used.get(value.index, (lower, upper))
            used[value.index] = max(low, lower), min(high, upper)
            places.append((groups.index(value.block), value.index))
    blocks: list[_core.Marginal | _core.Block] = []
    components: list[tuple[int, int]] = []
    for k, group in enumerate(groups):
        if isinstance(group, _core.Marginal):
            blocks.append(group)
            components.append((k, 0))
        else:
            blocks.append(group.core(bounds[group]))
            components += [(k, index) for index in bounds[group]]
    slots = [(None, x) if isinstance(x, float) else (components.index(x), 0.0) for x in places]
    return _core.Space(blocks, slots)


def draw(
    space: _core.Space | _core.compartments.RandomOde, count: int, rng: np.random.Generator
) -> Array:
    """Random points of the space, one to a row."""
    if not space.is_weighted or count == 0:
        return rng.standard_normal((count, space.dimensions))
    # Rejection sampling. A proposal above the ceiling voids everything accepted under it.
    batch, ceiling, proposed = 16384, 0.0, 0
    accepted: list[Array] = []
    while sum(map(len, accepted)) < count:
        points = rng.standard_normal((batch, space.dimensions))
        weights = space.weights(points)
        if weights.max() > ceiling:
            ceiling, accepted = 1.5 * weights.max(), []
        proposed += batch
        if ceiling > 1e4 or (ceiling == 0 and proposed > 100 * batch):
            raise ValueError(
                "the density given to eq.joint is too sharply peaked to sample; "
                "describe these inputs with eq.copula instead"
            )
        accepted.append(points[rng.uniform(0, ceiling, batch) < weights])
    return np.concatenate(accepted)[:count]
