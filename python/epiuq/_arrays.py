"""Ways through arrays of points and times."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ._types import Array, Mask


def every(mask: Mask) -> bool:
    """As ``mask.all()``, which takes several times as long on a small array."""
    return bool(np.count_nonzero(mask) == mask.size)


def distinct(times: Array) -> tuple[Array, Any]:
    """The times in order without repeats, and where each one went. Most come that way."""
    times = times.ravel()
    if every(times[1:] > times[:-1]):
        return times, np.arange(times.size)
    return np.unique(times, return_inverse=True)


def flat(values: Array, shape: tuple[int, ...]) -> Array:
    """A copy, broadcast to the shape and then flattened."""
    whole = np.empty(shape)
    whole[...] = values
    return whole.ravel()


def blocks(times: Array, most: int) -> Iterator[Any]:
    """Indices to views of broadcast times, of at most so many entries. Repeats stay together."""
    parts: list[Any] = [(*[slice(None)] * times.ndim, ...)]
    while parts:
        part = parts.pop()
        view = times[part]
        if view.size <= most:
            yield part
            continue
        axis = max(range(view.ndim), key=lambda k: (view.shape[k] > 1, view.strides[k] != 0))
        first, last, _ = part[axis].indices(times.shape[axis])
        for half in slice((first + last) // 2, last), slice(first, (first + last) // 2):
            parts.append((*part[:axis], half, *part[axis + 1 :]))
