"""Records of dependent inputs. Each can hand any subset of its components to the core."""

import abc
import dataclasses
import math
from collections.abc import Iterable, Mapping

import numpy as np

from .. import _checks, _core
from .._lazy import special
from .._types import Array, VectorFunction
from ._marginal import Marginal, native

Bounds = tuple[float, float]


class Block(abc.ABC):
    """Inputs with a joint law. Blocks are compared by identity: two equal ones are independent."""

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def support(self, index: int) -> Bounds: ...

    @abc.abstractmethod
    def mass_outside(self, index: int, lower: float, upper: float) -> float: ...

    @abc.abstractmethod
    def core(self, domains: Mapping[int, Bounds]) -> _core.Block:
        """The components that key ``domains``, in that order, each kept inside its domain."""

    @property
    def freedom(self) -> int:
        """How many of its components it takes to fix the others."""
        return len(self)

    def label(self, index: int) -> str:
        """How a user would pick this component out."""
        return str(index)

    def components(self) -> tuple["Component", ...]:
        return tuple(Component(self, index) for index in range(len(self)))


@dataclasses.dataclass(frozen=True, repr=False)
class Component:
    """One input of a dependent block."""

    block: Block
    index: int

    def __repr__(self) -> str:
        return f"{self.block!r}[{self.block.label(self.index)}]"

    @property
    def lower(self) -> float:
        return self.block.support(self.index)[0]

    @property
    def upper(self) -> float:
        return self.block.support(self.index)[1]

    def mass_outside(self, lower: float, upper: float) -> float:
        return self.block.mass_outside(self.index, lower, upper)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Copula(Block):
    text: str
    marginals: tuple[Marginal, ...]
    family: str
    theta: float = math.nan
    corr: tuple[tuple[float, ...], ...] = ()

    def __repr__(self) -> str:
        return self.text

    def __len__(self) -> int:
        return len(self.marginals)

    def support(self, index: int) -> Bounds:
        return self.marginals[index].lower, self.marginals[index].upper

    def mass_outside(self, index: int, lower: float, upper: float) -> float:
        return self.marginals[index].mass_outside(lower, upper)

    def is_normal(self, used: Iterable[int]) -> bool:
        """Whether these components are jointly normal."""
        parts = [self.marginals[index] for index in used]
        return self.family == "gaussian" and all(m.family == "norm" and m.is_whole for m in parts)

    def core(self, domains: Mapping[int, Bounds]) -> _core.Block:
        used = list(domains)
        marginals = [self.marginals[index].core_within(*domains[index]) for index in used]
        if self.family == "gaussian":
            factor = np.linalg.cholesky(np.array(self.corr)[np.ix_(used, used)])
            independent, parameters = not np.tril(factor, -1).any(), factor.ravel().tolist()
        else:
            neutral = 1.0 if self.family == "gumbel" else 0.0
            independent, parameters = len(used) == 1 or self.theta == neutral, [self.theta]
        if independent:
            return _core.Block(_core.Dependence.none, marginals)
        return _core.Block(_core.Dependence[self.family], marginals, parameters)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Dirichlet(Block):
    alpha: tuple[float, ...]

    def __repr__(self) -> str:
        return f"joint(dirichlet([{', '.join(f'{value:g}' for value in self.alpha)}]))"

    def __len__(self) -> int:
        return len(self.alpha)

    def support(self, index: int) -> Bounds:
        return 0.0, 1.0

    def mass_outside(self, index: int, lower: float, upper: float) -> float:
        return self._share(index, {index}).mass_outside(lower, upper)

    @property
    def freedom(self) -> int:
        return len(self) - 1

    def _share(self, index: int, taken: set[int]) -> Marginal:
        remaining = math.fsum(value for other, value in enumerate(self.alpha) if other not in taken)
        return native("beta", self.alpha[index], remaining, lower=0.0, upper=1.0)

    def core(self, domains: Mapping[int, Bounds]) -> _core.Block:
        used = list(domains)
        shares = [
            self._share(index, set(used[: place + 1])).core
            for place, index in enumerate(used[: len(self) - 1])
        ]
        dependence = _core.Dependence.dirichlet if len(used) > 1 else _core.Dependence.none
        return _core.Block(dependence, shares, with_remainder=len(used) == len(self))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BoxDensity(Block):
    """A user's joint density. ``means`` and ``spreads`` tell the core where its mass lies."""

    pdf: VectorFunction
    bounds: tuple[Bounds, ...]
    mass: float = 1.0
    means: tuple[float, ...] = ()
    spreads: tuple[float, ...] = ()

    def __repr__(self) -> str:
        box = ", ".join(f"({lower:g}, {upper:g})" for lower, upper in self.bounds)
        return f"joint({getattr(self.pdf, '__name__', 'pdf')}, bounds=[{box}])"

    def __len__(self) -> int:
        return len(self.bounds)

    def support(self, index: int) -> Bounds:
        return self.bounds[index]

    def box(self, domains: Mapping[int, Bounds], mass: float) -> _core.BoxDensity:
        """The density over ``mass``, with the components that key ``domains`` first, and cut."""
        order = [*domains, *(index for index in range(len(self)) if index not in domains)]
        ends = [self._cut(index, domains.get(index, self.bounds[index])) for index in order]

        def pdf(*columns: Array) -> Array:
            arguments = [columns[order.index(index)] for index in range(len(self))]
            values = _checks.call("pdf", self.pdf, *arguments, allow_constant=True)
            valid = (values >= 0) & (values < np.inf)
            if not valid.all():
                first = int(valid.argmin())
                where = ", ".join(f"{column[first]:.6g}" for column in arguments)
                raise ValueError(
                    f"pdf({where}) = {values[first]:g}, but a density must be finite and not "
                    "negative inside its bounds; correct the function or narrow the bounds"
                )
            return values / mass

        return _core.BoxDensity(pdf, np.array(ends).T)

    def _cut(self, index: int, domain: Bounds) -> Bounds:
        return max(self.bounds[index][0], domain[0]), min(self.bounds[index][1], domain[1])

    def _mass_inside(self, domains: Mapping[int, Bounds]) -> float:
        cuts = [self._cut(index, domain) for index, domain in domains.items()]
        if cuts == [self.bounds[index] for index in domains]:
            return 1.0
        if any(lower >= upper for lower, upper in cuts):
            return 0.0
        return self.box(domains, self.mass).moment(0, 0, 0.0, 1e-10)[0]

    def mass_outside(self, index: int, lower: float, upper: float) -> float:
        return 1 - self._mass_inside({index: (lower, upper)})

    def core(self, domains: Mapping[int, Bounds]) -> _core.Block:
        stand_ins = []
        for index, domain in domains.items():
            lower, upper = self._cut(index, domain)
            # Broad enough that the density is nowhere far above it, even in a long tail.
            reach = max(upper - self.means[index], self.means[index] - lower)
            scale = max(self.spreads[index], reach / -special.log_ndtr(-12.0))
            stand_in = native(
                "logistic", loc=self.means[index], scale=scale, lower=lower, upper=upper
            )
            stand_ins.append(stand_in.core)
        density = self.box(domains, self.mass * self._mass_inside(domains))
        return _core.Block(_core.Dependence.density, stand_ins, density=density)
