import enum
from collections.abc import Callable, Sequence
from typing import TypeAlias, final

from .._types import Array, Mask
from . import Block

_Estimates: TypeAlias = tuple[Array, Array, Array]
_Report: TypeAlias = Callable[[int, int], None]

QUANTILE_SLACK: float

@final
class Axis:
    def __init__(self, family: str, shapes: Sequence[float], loc: float, scale: float) -> None: ...

def medians(members: list[Axis | Block]) -> list[float]: ...

class Kind(enum.Enum):
    trajectory = 0
    passage = 1
    peak_height = 2
    peak_time = 3
    rest = 4
    reproduction = 5

class Goal(enum.Enum):
    strict = 0
    thorough = 1
    brief = 2

@final
class Observable: ...

@final
class Quantity:
    def __init__(
        self,
        kind: Kind,
        observable: Observable,
        times: Array,
        level: float,
        rising: bool,
        matrices: Sequence[int],
    ) -> None: ...

@final
class RandomOde:
    def __init__(
        self,
        terms: Sequence[tuple[int, int, int, float]],
        flows: Sequence[tuple[int | None, int | None, int, str]],
        starts: Sequence[int],
        population: int,
        discrete: bool,
        bounded: bool,
        t0: float,
        members: list[Axis | Block],
        tables: Sequence[Sequence[int]] = ...,
    ) -> None: ...
    @property
    def dimensions(self) -> int: ...
    @property
    def is_weighted(self) -> bool: ...
    def weights(self, points: Array) -> Array: ...
    def components(self, scores: Array) -> Array: ...
    def observe(
        self,
        terms: Sequence[tuple[int, int, int, float]],
        tables: Sequence[Sequence[int]],
        roots: Sequence[int],
        next_generation: tuple[int, Sequence[Sequence[int]], Sequence[Sequence[int]]],
    ) -> Observable: ...
    def solve(
        self, quantity: Quantity, inputs: Array, rtol: float, most_steps: int, report: _Report
    ) -> Array: ...
    def solve_within(
        self, quantity: Quantity, inputs: Array, tolerance: float, report: _Report
    ) -> tuple[Array, float, Mask]: ...

@final
class Distribution:
    def atoms(self) -> list[list[float]]: ...
    def infinite_mass(self) -> _Estimates: ...
    def probability(self, x: Array, upper: bool) -> _Estimates: ...
    def density(self, x: Array) -> _Estimates: ...
    def quantile(self, p: Array) -> _Estimates: ...

@final
class Question:
    def __init__(
        self, ensemble: RandomOde, quantity: Quantity, tolerance: float, goal: Goal, report: _Report
    ) -> None: ...
    def moments(self, order: int, central: bool) -> tuple[_Estimates, Array]: ...
    def covariances(self, pairs: Sequence[Sequence[int]]) -> _Estimates: ...
    def expectation(
        self, function: Callable[[Array], Array], lower: float, upper: float
    ) -> _Estimates: ...
    def distributions(self) -> list[Distribution]: ...
    def quantiles(self, probabilities: Sequence[Sequence[float]]) -> _Estimates: ...
    def probabilities(self, levels: Sequence[Sequence[float]]) -> _Estimates: ...
    def sensitivity(self, groups: Sequence[int]) -> tuple[Array, Array, Array]: ...
    def escape(self) -> tuple[float, float]: ...

class Scheme(enum.Enum):
    fastest = 0
    tensor = 1
    transform = 2

@final
class Basis:
    def exponents(self) -> list[list[int]]: ...
    def sum_series(self, coefficients: Array, variables: Array) -> Array: ...

def expand(
    ensemble: RandomOde,
    times: Array,
    order: int,
    scheme: Scheme,
    axis_names: Sequence[str],
    compartment_names: Sequence[str],
    report: _Report,
) -> tuple[Basis, Array]: ...
