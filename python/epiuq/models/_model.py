"""What every model shares: immutable inputs, a start time and named outputs."""

import functools
import inspect
import reprlib
import types
from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np

from .. import _checks
from .._text import perhaps
from .._types import Array
from ..flows._schedules import Schedule, shown
from ..inputs._space import Domain, Input, to_input


class Model:
    _outputs: tuple[str, ...]
    _inputs: dict[str, Input]
    _domains: dict[str, Domain]
    _t0: float

    def __init__(self, given: Mapping[str, tuple[Any, Domain]], t0: float) -> None:
        for name, (value, _) in given.items():
            if isinstance(value, str | Schedule):
                raise TypeError(
                    f"{name} must be a number or a distribution, not {reprlib.repr(value)}; "
                    "definitions and schedules need a compartment model, such as eq.Compartmental"
                )
        self.__dict__.update(
            _t0=_checks.number("t0", t0),
            _inputs={name: to_input(name, *pair) for name, pair in given.items()},
            _domains={name: domain for name, (_, domain) in given.items()},
        )

    @property
    def t0(self) -> float:
        """The time of the start."""
        return self._t0

    @property
    def inputs(self) -> Mapping[str, Input]:
        """The inputs by name. Each can be passed to another model."""
        return types.MappingProxyType(self._inputs)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names that ``of`` may take. A compartment model also takes expressions of them."""
        return self._outputs

    def _arguments(self) -> dict[str, Any]:
        """Keywords that rebuild the model."""
        return {**self._inputs, **({"t0": self._t0} if self._t0 else {})}

    def replace(self, /, **inputs: Any) -> Self:
        """A model of the same kind with some inputs changed. This one stays as it is.

        Parameters
        ----------
        **inputs
            Keywords of the model's class, or names from ``inputs``.

        Returns
        -------
        Model
            The new model.

        Examples
        --------
        >>> eq.SI(I0=0.01, beta=0.3).replace(beta=stats.expon(scale=0.3))
        SI(I0=0.01, beta=expon(scale=0.3))
        """
        kind: Any = type(self)
        arguments = self._arguments() | inputs
        check_keywords(kind, list(arguments), "give it as {}=...")
        replaced: Self = kind(**arguments)
        return replaced

    def _without(self, changes: Any) -> Self:
        """The model with no intervention, from the ``without`` of ``averted``."""
        if not isinstance(changes, Mapping) or not all(isinstance(x, str) for x in changes):
            raise TypeError(
                f"without must be a dict such as {{'cut': 0}}, not {reprlib.repr(changes)}"
            )
        if not changes:
            raise ValueError("without is empty; give the inputs that differ with no intervention")
        return self.replace(**changes)

    def __repr__(self) -> str:
        arguments = ", ".join(
            f"{name}={value!r}" if name == "flows" else f"{name}={shown(value)}"
            for name, value in self._arguments().items()
        )
        return f"{type(self).__name__}({arguments})"

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(type(self), **self._arguments()), ()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(
            f"models are immutable; build a new {type(self).__name__} to change {name}"
        )

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def _output(self, of: str) -> str:
        if not isinstance(of, str) or of not in self._outputs:
            choices = " or ".join(map(repr, self._outputs))
            raise ValueError(f"of must be {choices} for {type(self).__name__}, not {of!r}")
        return of

    def _two_observations(self, first: Any, second: Any) -> tuple[Array, ...]:
        """The x1, t1, x2 and t2 of a joint density, broadcast."""
        arrays = {}
        for k, (name, pair) in enumerate((("first", first), ("second", second)), start=1):
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError(f"{name} must be a pair (x{k}, t{k}) of values and times")
            arrays[f"x{k}"] = _checks.array(f"x{k}", pair[0])
            arrays[f"t{k}"] = _checks.times(f"t{k}", pair[1], self._t0)
        return tuple(_checks.broadcast(**arrays))

    def _time_pairs(self, t1: Any, t2: Any) -> tuple[Array, Any]:
        return distinct_pairs(_checks.times("t1", t1, self._t0), _checks.times("t2", t2, self._t0))

    @staticmethod
    def _threshold(above: float | None, below: float | None) -> tuple[str, float]:
        if (above is None) == (below is None):
            raise TypeError("time_until needs one level: either above= or below=")
        side, level = ("below", below) if above is None else ("above", above)
        return side, _checks.number(side, level)


def distinct_pairs(t1: Array, t2: Array) -> tuple[Array, Any]:
    """The distinct pairs in two rows, the earlier first, and where each given pair went."""
    both = _checks.broadcast(t1=t1, t2=t2)
    pairs, where = np.unique(
        np.sort(np.reshape(both, (2, -1)), axis=0), axis=1, return_inverse=True
    )
    return pairs, where.reshape(both[0].shape)


def passage_name(of: str, side: str, level: float) -> str:
    return f"time until {of} {'>=' if side == 'above' else '<='} {level:g}"


@functools.cache
def _signature(kind: Any) -> tuple[Mapping[str, inspect.Parameter], bool]:
    """The named parameters of a class, and whether it takes others."""
    _, *given = inspect.signature(kind.__init__).parameters.values()
    named = {own.name: own for own in given if own.kind is not own.VAR_KEYWORD}
    return named, len(named) < len(given)


def keywords(kind: Any) -> Mapping[str, inspect.Parameter]:
    """Those that the class itself has, without the further inputs that a user names."""
    return _signature(kind)[0]


def unknown_input(kind: Any, name: str) -> TypeError:
    known = keywords(kind)
    return TypeError(
        f"{kind.__name__} has no input {name!r}{perhaps(name, known)}; it takes {', '.join(known)}"
    )


def check_keywords(kind: Any, names: list[str], how: str) -> None:
    """Python's own message would name a private class. ``how`` spells the remedy for a name."""
    parameters, is_open = _signature(kind)
    required = [name for name, own in parameters.items() if own.default is own.empty]
    missing = [name for name in required if name not in names]
    for name in names:
        if name not in parameters and name != "R0" and (not is_open or perhaps(name, missing)):
            raise unknown_input(kind, name)
    for name in missing:
        raise TypeError(f"{kind.__name__} needs {name}; {how.format(name)}")
