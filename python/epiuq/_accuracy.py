"""Estimates with their errors, and the warning for a missed tolerance."""

import contextlib
import contextvars
import inspect
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import _checks
from ._arrays import blocks, every, flat
from ._types import Array, Mask, Numbers

_OURS = str(Path(__file__).parent)

# Tighter than this, more work buys nothing in double precision.
FINEST_TOLERANCE = 1e-13
# With no tolerance given, a question aims at the first of these, and warns above the second.
DEFAULT_AIM = 1e-4
WARNING_LEVEL = 0.01
_POINTS_AT_ONCE = 2**17


class AccuracyWarning(UserWarning):
    """A result may be less accurate than ``tol`` asked.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", eq.AccuracyWarning)  # stop a pipeline instead
    """


class ModelWarning(AccuracyWarning):
    """A model may not mean what its author does, as with a ``beta`` on the wrong scale.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("ignore", eq.ModelWarning)  # the model is as intended
    """


class _Default(float):
    """A tolerance that the user did not give."""


# The default of the closed forms. Where they must sample, it stands for the default accuracy.
EXACT = _Default(1e-8)
EXACT_SOBOL = _Default(1e-6)


def promised(tol: float) -> float | None:
    """The checked tolerance if the user gave it, or else None."""
    return None if isinstance(tol, _Default) else _checks.tolerance(tol)


_muted = contextvars.ContextVar("muted", default=False)


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """For trial values that nobody will see. Unlike a warnings filter, it spares other threads."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def is_muted() -> bool:
    return _muted.get()


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the first caller outside the package."""
    if _muted.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class Estimate(NamedTuple):
    """Values, their errors, and the largest errors that meet the tolerance.

    It holds no verdict, so an error term added at any stage still counts in ``checked``. A method
    that has failed reports an infinite error.
    """

    value: Array
    error: Array
    allowed: Array

    @property
    def accurate(self) -> Mask:
        return self.error <= self.allowed

    @classmethod
    def exact(cls, value: Array) -> "Estimate":
        value = np.array(value, dtype=float)
        return cls(value, np.zeros(value.shape), np.zeros(value.shape))

    @classmethod
    def absolute(cls, error: Array, tol: float) -> "Estimate":
        """For shares of a whole. NaN marks a share that does not exist."""
        return cls(np.ones_like(error), np.fmax(error, 0.0), np.full_like(error, tol))

    def scaled(self, factor: Array | float) -> "Estimate":
        """The factor is positive."""
        with np.errstate(over="ignore"):
            return Estimate._make(np.asarray(part * factor) for part in self)

    def over(self, other: "Estimate", power: float = 1.0) -> "Estimate":
        """``self / other**power``. Errors and allowances are both propagated to first order."""
        with np.errstate(all="ignore"):
            divisor = other.value**power
            value = self.value / divisor
            error, allowed = (
                own / divisor + power * np.abs(value) * (theirs / other.value)
                for own, theirs in zip(self[1:], other[1:], strict=True)
            )
        # A ratio that is infinite or undefined is as sure as its parts.
        regular = np.isfinite(value) & np.isfinite(other.value)
        irregular_error = np.where(self.accurate & other.accurate, 0.0, np.inf)
        return Estimate(
            np.asarray(value),
            np.where(regular, error, irregular_error),
            np.where(regular, allowed, 0.0),
        )

    def root(self) -> "Estimate":
        """The square root, which has half the relative error and keeps the relative allowance."""
        value = np.sqrt(self.value)
        # At zero and infinity there is no slope, and the errors' own roots take its place.
        regular = (value > 0) & (value < np.inf)
        with np.errstate(all="ignore"):
            error = np.where(regular, self.error / (2 * value), np.sqrt(self.error / 2))
            allowed = np.where(regular, self.allowed / value, np.sqrt(self.allowed))
        return Estimate(np.asarray(value), error, allowed)

    def put(self, where: Mask, part: "Estimate") -> None:
        for whole, values in zip(self, part, strict=True):
            whole[where] = values

    def fill(
        self, where: Mask, x: Array, t: Array, ask: Callable[[Array, Array], "Estimate"]
    ) -> None:
        """Puts the answers at some points, asking in blocks that bound the working memory."""
        for part in blocks(t, _POINTS_AT_ONCE):
            live = np.asarray(where)[part]
            Estimate._make(whole[part] for whole in self).put(
                live, ask(x[part][live], t[part][live])
            )

    @classmethod
    def at_all(cls, x: Array, t: Array, ask: Callable[[Array, Array], "Estimate"]) -> "Estimate":
        """As ``fill`` where no point is left out, which spares the masks."""
        shape = _checks.common_shape(x=x, t=t)
        if math.prod(shape) <= _POINTS_AT_ONCE:
            value, error, allowed = ask(flat(x, shape), flat(t, shape))
            return cls(value.reshape(shape), error.reshape(shape), allowed.reshape(shape))
        x, t = np.broadcast_to(x, shape), np.broadcast_to(t, shape)
        estimate = cls(np.empty(shape), np.empty(shape), np.empty(shape))
        for part in blocks(t, _POINTS_AT_ONCE):
            for whole, values in zip(estimate, cls.at_all(x[part], t[part], ask), strict=True):
                whole[part] = values
        return estimate

    def checked(self, what: str, tol: float | None, remedy: str) -> "Estimate":
        """Warn if any value missed ``tol``. Every engine's results get their verdict here.

        ``tol`` is None where the user gave none, and ``allowed`` is then at the warning level.
        """
        if (tol is None or tol >= FINEST_TOLERANCE) and every(self.accurate):
            return self
        missed = ~self.accurate
        if tol is None:
            worst = self.error[missed].max()
            size = f"may reach {worst:.2g}" if np.isfinite(worst) else "is unknown"
            warn(
                f"{what} may be off by more than {WARNING_LEVEL:.0%} at {missed.sum()} of "
                f"{missed.size} values: the error {size}. Pass a tolerance, such as tol=1e-3, "
                "to buy more work, or narrow the widest inputs with eq.truncate."
            )
            return self
        if tol < FINEST_TOLERANCE:
            missed = missed | (self.error > tol * np.abs(self.value))
            remedy = f"Double precision cannot promise better than about {10 * FINEST_TOLERANCE:g}."
        if missed.any():
            with np.errstate(all="ignore"):
                relative = self.error[missed] / np.abs(self.value[missed])
            worst = np.nan_to_num(relative, nan=np.inf, posinf=np.inf).max()
            if worst < 0.1:
                size = f"the relative error may reach {worst:.0e}; tol={2 * worst:.0e} accepts that"
            else:
                size = "some may have no correct digits"
            warn(
                f"{what} missed tol={tol:g} at {missed.sum()} of {missed.size} values: "
                f"{size}. {remedy}"
            )
        return self

    def result(self, return_error: bool = False) -> Numbers:
        if not return_error:
            return self.value[()]
        undefined = np.isnan(self.value) & (self.error == 0)
        return self.value[()], np.where(undefined, np.nan, self.error)[()]
