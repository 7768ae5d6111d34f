"""Turning users' arguments into clean values, or into errors that name them."""

import math
import operator
import reprlib
from typing import Any

import numpy as np

from ._arrays import every
from ._types import Array, Seed, Size, VectorFunction

# Results are refused beyond this many numbers, which take 2 GB.
MOST_VALUES = 250_000_000


def array(name: str, value: Any) -> Array:
    """Real numbers in any shape. NaN and infinity pass."""
    if type(value) is np.ndarray and value.dtype == float:
        return value
    try:
        given = (
            np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else np.asarray(value)
        )
        if given.dtype.kind in "fiu":
            return given.astype(float, copy=False)
        if given.dtype.kind == "O" and not any(
            item is None or isinstance(item, str | bytes) for item in given.flat
        ):
            return given.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(f"{name} must be a real number or an array of them, not {reprlib.repr(value)}")


def number(name: str, value: Any, *, finite: bool = True) -> float:
    """One real number that is not NaN."""
    if type(value) in (float, int) and abs(value) < 1e300:
        return float(value)
    given = array(name, value)
    if given.ndim:
        raise TypeError(f"{name} must be a single number, not an array of shape {given.shape}")
    result = float(given)
    if math.isnan(result) or (finite and math.isinf(result)):
        raise ValueError(f"{name} must be a {'finite ' if finite else ''}number, not {result}")
    return result


def integer(name: str, value: Any, least: int, most: int) -> int:
    try:
        result = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {reprlib.repr(value)}") from None
    if not least <= result <= most:
        raise ValueError(f"{name} must be between {least} and {most}, not {result}")
    return result


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {reprlib.repr(value)}")
    return bool(value)


def tolerance(value: Any) -> float:
    tol = number("tol", value)
    if not 0 < tol < 1:
        raise ValueError(f"tol must lie between 0 and 1, such as 1e-8, not {tol:g}")
    return tol


def times(name: str, value: Any, t0: float) -> Array:
    """A private copy of finite times from t0 on."""
    t = array(name, value)
    affordable(name, t.shape)
    t = t.copy()
    t.setflags(write=False)
    if every((t >= t0) & (t < math.inf)):
        return t
    if np.isnan(t).any():
        raise ValueError(f"{name} contains NaN; remove the missing times")
    if (t < t0).any():
        raise ValueError(
            f"{name} = {t.min():g} is before the start, t0 = {t0:g}; "
            "ask for a later time, or give the model an earlier t0"
        )
    raise ValueError(f"{name} must be finite; for the long run use model.stationary")


def affordable(name: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MOST_VALUES:
        raise ValueError(
            f"{name} asks for {math.prod(shape):,} values, more than the limit of "
            f"{MOST_VALUES:,}; ask for them in parts"
        )


def common_shape(**arrays: Array) -> tuple[int, ...]:
    try:
        shape = np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = " and ".join(f"{name} of shape {value.shape}" for name, value in arrays.items())
        raise ValueError(
            f"{shapes} do not broadcast; for a grid, give one of them a new axis, as in t[:, None]"
        ) from None
    affordable(" against ".join(arrays), shape)
    return shape


def broadcast(**arrays: Array) -> tuple[Array, ...]:
    shape = common_shape(**arrays)
    return tuple(np.broadcast_to(value, shape) for value in arrays.values())


def shape(size: Size) -> tuple[int, ...]:
    if size is None:
        return ()
    lengths = size if isinstance(size, tuple | list) else (size,)
    result = tuple(integer("size", length, 0, MOST_VALUES) for length in lengths)
    affordable("size", result)
    return result


def generator(random_state: Seed) -> np.random.Generator:
    """As in SciPy, None stands for NumPy's global state, which ``np.random.seed`` sets."""
    legacy: Any = np.random if random_state is None else random_state
    if legacy is np.random or isinstance(legacy, np.random.RandomState):
        return np.random.default_rng(legacy.randint(2**32, size=4, dtype=np.uint32))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "random_state must be None, a non-negative integer, or a NumPy Generator or "
            f"RandomState, not {reprlib.repr(random_state)}"
        ) from None


def function(name: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {reprlib.repr(value)}")


def call(name: str, fn: VectorFunction, *columns: Array, allow_constant: bool = False) -> Array:
    """Call a user's vectorised function. Its own exceptions pass unchanged."""
    with np.errstate(all="ignore"):
        returned = fn(*columns)
    if isinstance(returned, np.ndarray | np.generic) and returned.dtype.kind == "b":
        returned = returned.astype(float)
    values = array(f"the result of {name}", returned)
    if allow_constant and values.ndim == 0:
        return np.full(columns[0].shape, values)
    if values.shape != columns[0].shape:
        raise ValueError(
            f"{name} must be vectorised: given arrays of shape {columns[0].shape} it returned "
            f"shape {values.shape}. Use NumPy operations, or wrap it in np.vectorize"
        )
    return values
