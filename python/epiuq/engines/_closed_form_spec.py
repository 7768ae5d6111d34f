"""Plain, picklable descriptions of what the change-of-variables core is to compute."""

import dataclasses
from typing import NamedTuple

from .. import _core
from ..inputs._space import Domain, Input


class Link(NamedTuple):
    """From the core's coordinate to the user's quantity; see ``law/link.hpp``."""

    kind: str = "shift"
    sign: float = 1.0
    origin: float = 0.0
    origin_complement: float = 1.0

    def core(self) -> _core.Link:
        return _core.Link(_core.LinkKind[self.kind], *self[1:])


@dataclasses.dataclass(frozen=True)
class ClosedFormSpec:
    """A closed-form model with its three arguments; see ``rvt/response/models.hpp``.

    SIS with births and deaths has ``mu`` as a fourth.
    """

    model: str
    arguments: tuple[tuple[Input, Domain], ...]
    start_is_infected: bool = False
    from_start: bool = False
    forgets_random_start: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The arguments as users know them."""
        start = "I0" if self.start_is_infected else "S0"
        growth = {"linear": ("Z0", "a", "b"), "bertalanffy": ("W0", "eta", "lam")}
        return growth.get(self.model, (start, "beta", "gamma", "mu")[: len(self.arguments)])

    @property
    def fits_core(self) -> bool:
        """Whether at most three arguments are random."""
        return len(self.arguments) == 3 or any(isinstance(x, float) for x, _ in self.arguments)

    def _omitted(self) -> tuple[int, float]:
        """The place and the value of the fixed argument that stays out of the core's space."""
        if len(self.arguments) == 3:
            return 3, 0.0
        return [(k, x) for k, (x, _) in enumerate(self.arguments) if isinstance(x, float)][-1]

    @property
    def core_arguments(self) -> tuple[tuple[Input, Domain], ...]:
        place, _ = self._omitted()
        return self.arguments[:place] + self.arguments[place + 1 :]

    @property
    def is_uninfected(self) -> bool:
        """Whether an epidemic starts with no case, and so stays as it is."""
        nobody = 0.0 if self.start_is_infected else 1.0
        return self.model in ("si", "sis") and self.arguments[0][0] == nobody

    def random_inputs(self) -> dict[str, bool]:
        """Each random input by name, and whether it is still among the arguments."""
        forgotten = {self.names[0]: False} if self.forgets_random_start else {}
        return forgotten | {
            name: True
            for name, (value, _) in zip(self.names, self.arguments, strict=True)
            if not isinstance(value, float)
        }

    def response(
        self, space: _core.Space, question: str, sense: float = 1.0, threshold: float = 0.0
    ) -> _core.ResponseFunction:
        kinds = _core.Model[self.model], _core.Question[question]
        place, fixed = self._omitted()
        omitted = _core.Omitted[("start", "beta", "removal", "removal")[place]]
        return _core.ResponseFunction.of_model(
            space, *kinds, self.start_is_infected, self.from_start, sense, threshold, omitted, fixed
        )

    def without_start(self) -> "ClosedFormSpec":
        """For questions about the long run, which has forgotten the start."""
        (start, domain), *rates = self.arguments
        return dataclasses.replace(
            self,
            arguments=((0.5, domain), *rates),
            forgets_random_start=not isinstance(start, float),
        )
