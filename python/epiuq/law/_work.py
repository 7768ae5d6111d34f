"""Counting the evaluations that a law's answers take; see ``runtime/work.hpp``."""

import contextvars
import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from .. import _core

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Owner = TypeVar("_Owner", bound="CountsWork")

# One question may ask another of the same law, whose work must not be counted twice.
_answering: contextvars.ContextVar[object] = contextvars.ContextVar("answering", default=None)


class CountsWork:
    # By method. It is replaced and never changed, so copies and released pickles can share it.
    _evaluations: dict[str, int] = {}  # noqa: RUF012


def counted(
    question: Callable[Concatenate[_Owner, _Arguments], _Result],
) -> Callable[Concatenate[_Owner, _Arguments], _Result]:
    """Adds the evaluations that a method makes to those of its object."""

    @functools.wraps(question)
    def answer(owner: _Owner, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if _answering.get() is owner:
            return question(owner, *args, **kwargs)
        token, before = _answering.set(owner), _core.evaluations()
        try:
            return question(owner, *args, **kwargs)
        finally:
            _answering.reset(token)
            if (after := _core.evaluations()) != before:
                counts = dict(owner._evaluations)
                for name, first, last in zip(_core.SPENDERS, before, after, strict=True):
                    if last > first:
                        counts[name] = counts.get(name, 0) + last - first
                owner._evaluations = counts

    return answer
