import enum
from collections.abc import Callable, Sequence
from typing import TypeAlias, final

from numpy.typing import ArrayLike

from .._types import Array
from . import compartments as compartments
from . import flow_rvt as flow_rvt
from . import inference as inference
from . import sde as sde

_Estimates: TypeAlias = tuple[Array, Array, Array]

def set_num_threads(count: int) -> None: ...
def num_threads() -> int: ...
def limit_this_thread(count: int) -> int: ...
def instruction_set() -> str: ...

SPENDERS: tuple[str, ...]

def evaluations() -> list[int]: ...
def count_rows(count: int) -> None: ...

class Engine:
    def density(self, x: Array, times: Array, tolerance: float) -> _Estimates: ...
    def probability(self, x: Array, times: Array, upper: bool, tolerance: float) -> _Estimates: ...
    def quantile(self, p: Array, times: Array, upper: bool, tolerance: float) -> _Estimates: ...
    def moment(
        self, order: int, central: bool, times: Array, tolerance: float
    ) -> tuple[_Estimates, Array]: ...
    def expect(
        self,
        function: Callable[[Array], Array],
        time: float,
        lower: float,
        upper: float,
        tolerance: float,
    ) -> _Estimates: ...

@final
class DensityTable:
    def __init__(
        self,
        log_pdf: Callable[[Array], Array],
        lower: float,
        upper: float,
        landmarks: Sequence[float],
        breaks: Sequence[float],
    ) -> None: ...

@final
class Marginal:
    def __init__(
        self,
        family: str,
        shapes: Sequence[float],
        loc: float,
        scale: float,
        lower: float,
        upper: float,
    ) -> None: ...
    @staticmethod
    def from_table(
        table: DensityTable, loc: float, scale: float, lower: float, upper: float
    ) -> Marginal: ...
    @property
    def log_mass(self) -> float: ...
    def score_of(self, x: float) -> float: ...

class Dependence(enum.Enum):
    none = 0
    gaussian = 1
    clayton = 2
    gumbel = 3
    frank = 4
    dirichlet = 5
    density = 6

@final
class BoxDensity:
    def __init__(self, pdf: Callable[..., Array], corners: ArrayLike) -> None: ...
    def moment(
        self, axis: int, power: int, about: float, tolerance: float
    ) -> tuple[float, float]: ...

@final
class Block:
    def __init__(
        self,
        dependence: Dependence,
        marginals: Sequence[Marginal],
        parameters: Sequence[float] = ...,
        with_remainder: bool = False,
        density: BoxDensity | None = None,
    ) -> None: ...

@final
class Space:
    def __init__(
        self, blocks: Sequence[Marginal | Block], arguments: Sequence[tuple[int | None, float]]
    ) -> None: ...
    @property
    def dimensions(self) -> int: ...
    @property
    def is_separable(self) -> bool: ...
    @property
    def is_weighted(self) -> bool: ...
    def weights(self, points: ArrayLike) -> Array: ...

class Model(enum.Enum):
    si = 0
    sis = 1
    linear = 2
    bertalanffy = 3

class Question(enum.Enum):
    state = 0
    rest = 1
    reached = 2
    reaches = 3
    passage = 4

class Omitted(enum.Enum):
    start = 0
    beta = 1
    removal = 2

class LinkKind(enum.Enum):
    shift = 0
    logistic = 1
    exponential = 2
    cube = 3
    endemic = 4

@final
class Link:
    def __init__(
        self, kind: LinkKind, sign: float, origin: float, origin_complement: float
    ) -> None: ...
    def level(self, x: float) -> float: ...

class ResponseFunction:
    @staticmethod
    def of_model(
        space: Space,
        model: Model,
        question: Question,
        start_is_infected: bool,
        from_start: bool,
        sense: float,
        threshold: float,
        omitted: Omitted = ...,
        fixed: float = 0.0,
    ) -> ResponseFunction: ...
    @staticmethod
    def of_function(space: Space, function: Callable[..., Array]) -> ResponseFunction: ...

@final
class Passage:
    def __init__(
        self, reached: ResponseFunction, level: float, already: float, probability: float
    ) -> None: ...

@final
class RvtLaw(Engine):
    def __init__(
        self, response: ResponseFunction, link: Link, passage: Passage | None = None
    ) -> None: ...
    def by_gauss_kronrod(self) -> RvtLaw: ...
    def smooth_moment(
        self, order: int, central: bool, times: Array, tolerance: float
    ) -> tuple[_Estimates, Array]: ...
    def support(self, times: Array) -> Array: ...
    def constant(self, times: Array) -> Array: ...
    def values(self, points: Array, times: Array) -> Array: ...
    def covariance(
        self, first_times: Array, second_times: Array, tolerance: float
    ) -> _Estimates: ...
    def has_joint_density(self, first_time: float, second_time: float) -> bool: ...
    def joint_density(
        self,
        first_x: Array,
        first_times: Array,
        second_x: Array,
        second_times: Array,
        tolerance: float,
    ) -> _Estimates: ...
    def sobol(self, times: Array, tolerance: float) -> Array: ...
