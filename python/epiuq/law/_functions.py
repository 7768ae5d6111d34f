"""Functions whose expectation a law takes."""

from collections.abc import Callable

import numpy as np

from .. import _checks
from .._types import Array, VectorFunction


def at_rate(wave: Callable[[Array], Array], rate: float, x: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return wave(rate * x)


def on_arrays(func: VectorFunction) -> Callable[[Array], Array]:
    """SciPy's ``expect`` passes single numbers, so functions written for it must work too."""
    _checks.function("func", func)

    def function(x: Array) -> Array:
        try:
            return _checks.call("func", func, x, allow_constant=x.size == 1)
        except (TypeError, ValueError):
            return _checks.call("func", np.vectorize(func, otypes=[float]), x)

    return function
