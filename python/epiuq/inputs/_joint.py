"""Any number of inputs, laid out on independent axes for the core."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._caches import cached_property
from .._types import Array, Indices
from ._blocks import Block, Bounds, BoxDensity, Component, Copula
from ._draws import Draws
from ._marginal import Marginal
from ._space import Domain, Input, draw, has_draws

# Empirical: it bounds the work of one question.
MOST_RANDOM_INPUTS = 100
# The core has these families' polynomials in closed form.
_CLASSICAL = {"uniform", "norm", "gamma", "expon", "beta", "triang"}
# It inverts these copulas for so many components at most.
_SMALL_COPULAS = {"gumbel": 3, "frank": 3}
# Empirical: the relative width of the axis that stands in for a column of draws.
_SLIVER = 1e-9
# The code of an input among the core's terms; see program/system.hpp.
_INPUT_TERM = 1


class Table(NamedTuple):
    """The ``columns`` of a table of draws that a model uses, and the components that they are."""

    draws: Draws
    columns: list[int]
    components: list[int]
    group: int


@dataclasses.dataclass
class Layout:
    """The core makes components from axes. Each random input is a linear function of those.

    The core knows nothing of ``tables``. Their axes are slivers about one central row, which serve
    for typical values; ``realise`` and ``draw`` put the true rows in their place.
    """

    members: list[_core.compartments.Axis | _core.Block] = dataclasses.field(default_factory=list)
    # An offset, and the weight of each component.
    affine_maps: dict[str, tuple[float, dict[int, float]]] = dataclasses.field(default_factory=dict)
    # For each axis: the component that it first makes, its input's name, and its group's number.
    variables: list[int] = dataclasses.field(default_factory=list)
    names: list[str] = dataclasses.field(default_factory=list)
    owners: list[int] = dataclasses.field(default_factory=list)
    groups: list[tuple[str, ...]] = dataclasses.field(default_factory=list)
    components: int = 0
    tables: list[Table] = dataclasses.field(default_factory=list)

    @classmethod
    def of(
        cls,
        inputs: Mapping[str, Input],
        domains: Mapping[str, Domain],
        *,
        reads_tables: bool = False,
    ) -> "Layout":
        if has_draws(inputs.values()) and not reads_tables:
            raise TypeError("this model takes no inputs from eq.from_draws; use eq.copula")
        random = {name: value for name, value in inputs.items() if not isinstance(value, float)}
        if len(random) > MOST_RANDOM_INPUTS:
            raise ValueError(
                f"{len(random)} inputs are random, and the limit is {MOST_RANDOM_INPUTS}; "
                "give numbers for those that matter least"
            )
        layout = cls()
        for name, value in random.items():
            if isinstance(value, Marginal):
                layout._add_marginal(name, value, domains[name])
            elif name not in layout.affine_maps:
                used = {
                    other: part.index
                    for other, part in random.items()
                    if isinstance(part, Component) and part.block is value.block
                }
                if isinstance(value.block, Draws):
                    layout._add_table(value.block, used)
                else:
                    layout._add_block(value.block, used, domains)
        return layout

    @property
    def free_axes(self) -> list[int]:
        """The axes that belong to no table."""
        tabled = {table.group for table in self.tables}
        return [axis for axis, owner in enumerate(self.owners) if owner not in tabled]

    @cached_property
    def input_map(self) -> _core.compartments.RandomOde:
        """A system without flows, whose starts are the components."""
        leaves = [(_INPUT_TERM, k, 0, 0.0) for k in range(self.components)]
        return _core.compartments.RandomOde(
            leaves, [], range(self.components), 0, True, False, 0.0, self.members
        )

    def _all_scores(self, scores: Array) -> Array:
        whole = np.zeros((len(scores), len(self.owners)))
        whole[:, self.free_axes] = scores
        return whole

    def realise(self, rows: Sequence[Indices], scores: Array) -> Array:
        """The components at a row of each table, and at normal scores of the free axes."""
        components = np.empty((len(scores), self.components))
        if scores.size:
            components[:] = self.input_map.components(self._all_scores(scores))
        for table, own in zip(self.tables, rows, strict=True):
            components[:, table.components] = table.draws.values[table.columns][:, own].T
        return components

    def weights(self, scores: Array) -> Array:
        """The importance weights of scores of the free axes, which a user's own density needs."""
        if scores.size and self.input_map.is_weighted:
            return self.input_map.weights(self._all_scores(scores))
        return np.ones(len(scores))

    def draw(
        self, ode: _core.compartments.RandomOde, count: int, rng: np.random.Generator
    ) -> Array:
        """Random values of the components, one set to a row. ``ode`` is on these inputs."""
        scores = draw(ode, count, rng)[:, self.free_axes]
        shares = [table.draws.weights for table in self.tables]
        return self.realise([rng.choice(w.size, count, p=w / w.sum()) for w in shares], scores)

    def inputs_at(self, components: Array) -> dict[str, Array]:
        """Each random input, at every row of ``components``."""
        return {
            name: offset + components[:, list(weights)] @ np.array(list(weights.values()))
            for name, (offset, weights) in self.affine_maps.items()
        }

    def refuse_tables(self, question: str) -> None:
        if self.tables:
            raise ValueError(
                f"{question} needs inputs with densities, but "
                f"{self.groups[self.tables[0].group][0]} comes from eq.from_draws; use law(...), "
                "or fit distributions to the draws and join them with eq.copula"
            )

    def _claim(self, group: tuple[str, ...], axis_names: list[str], components: int) -> None:
        self.variables += range(self.components, self.components + len(axis_names))
        self.names += axis_names
        self.owners += [len(self.groups)] * len(axis_names)
        self.groups.append(group)
        self.components += components

    def _add_marginal(self, name: str, value: Marginal, domain: Domain) -> None:
        if value.family in _CLASSICAL and value.is_whole:
            self.members.append(
                _core.compartments.Axis(value.family, value.shapes, value.loc, value.scale)
            )
        else:
            inside = value.core_within(domain.lower, domain.upper)
            self.members.append(_core.Block(_core.Dependence.none, [inside]))
        self.affine_maps[name] = 0.0, {self.components: 1.0}
        self._claim((name,), [name], 1)

    def _add_table(self, draws: Draws, used: Mapping[str, int]) -> None:
        titles = {index: name for name, index in reversed(list(used.items()))}
        columns = list(dict.fromkeys(used.values()))
        places = list(range(self.components, self.components + len(columns)))
        for value in draws.values[columns, draws.central_row(columns)].tolist():
            width = _SLIVER * (abs(value) or _SLIVER)
            # It lies on the side of zero, so that it stays within the input's domain.
            lower = value - width if value > 0 else value
            self.members.append(_core.compartments.Axis("uniform", (), lower, width))
        for name, index in used.items():
            self.affine_maps[name] = 0.0, {places[columns.index(index)]: 1.0}
        self.tables.append(Table(draws, columns, places, len(self.groups)))
        self._claim(tuple(used), [titles[index] for index in columns], len(columns))

    def _add_block(
        self, block: Block, used: Mapping[str, int], domains: Mapping[str, Domain]
    ) -> None:
        bounds: dict[int, Bounds] = {}
        for name, index in used.items():
            lower, upper = bounds.get(index, (-np.inf, np.inf))
            bounds[index] = max(lower, domains[name].lower), min(upper, domains[name].upper)
        if isinstance(block, BoxDensity):
            # Its unused components take axes too, which integrates them out.
            bounds |= {
                index: block.support(index) for index in range(len(block)) if index not in bounds
            }
        order = list(bounds)
        titles = {index: name for name, index in reversed(list(used.items()))}
        names = [titles.get(index, f"{block!r}[{index}]") for index in order]
        if isinstance(block, Copula) and block.is_normal(order):
            factor = np.linalg.cholesky(np.array(block.corr)[np.ix_(order, order)])
            self.members += [_core.compartments.Axis("norm", (), 0.0, 1.0)] * len(order)
            for name, index in used.items():
                row = block.marginals[index].scale * factor[order.index(index)]
                self.affine_maps[name] = (
                    block.marginals[index].loc,
                    dict(enumerate(row.tolist(), self.components)),
                )
            self._claim(tuple(used), names, len(order))
            return
        if isinstance(block, Copula) and len(order) > _SMALL_COPULAS.get(block.family, len(order)):
            raise ValueError(
                f"{', '.join(used)} come from one {block.family} copula, of which a model can use "
                f"{_SMALL_COPULAS[block.family]} components; use the Gaussian or the Clayton family"
            )
        self.members.append(block.core(bounds))
        for name, index in used.items():
            self.affine_maps[name] = 0.0, {self.components + order.index(index): 1.0}
        self._claim(tuple(used), names[: block.freedom], len(order))
