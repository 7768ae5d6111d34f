"""Timing and memory, shared by the benchmarks."""

import resource
import sys
import time
from collections.abc import Callable
from typing import TypeVar

import epiuq as eq

Result = TypeVar("Result")


def timed(
    work: Callable[[], Result], repeats: int = 7, threads: int | None = None
) -> tuple[float, Result]:
    """The median time in milliseconds, and the result. No run reuses another's input tables."""
    eq.set_num_threads(threads)
    times = []
    for _ in range(repeats):
        eq.inputs._marginal._build.cache_clear()
        start = time.perf_counter()
        result = work()
        times.append(1e3 * (time.perf_counter() - start))
    eq.set_num_threads(None)
    return sorted(times)[repeats // 2], result


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def heading(title: str) -> None:
    print(f"\n{title} [{eq._core.instruction_set()}, {eq.get_num_threads()} threads]")
