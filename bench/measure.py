"""Timing, memory and the table of results, shared by the benchmarks."""

import ctypes
import json
import math
import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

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


def _status(field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else math.nan


def peak_megabytes() -> float:
    """Of the whole process, since the last call of ``profiled``. Linux only."""
    return _status("VmHWM") if Path("/proc/self/status").exists() else math.nan


def profiled(work: Callable[[], Result], repeats: int = 7) -> tuple[float, float, Result]:
    """The median time, the megabytes that the work adds to the process at its peak, the result."""
    try:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        before = _status("VmRSS")
    except (OSError, AttributeError, TypeError):
        before = math.nan
    milliseconds, result = timed(work, repeats)
    return milliseconds, peak_megabytes() - before, result


def heading(title: str) -> None:
    print(f"\n{title} [{eq._core.instruction_set()}, {eq.get_num_threads()} threads]")


class Contest:
    """Methods for one problem. The first is epiuq's, and the others' ratios are to its time."""

    def __init__(self, name: str, about: str, error: Callable[[Any], float]) -> None:
        heading(f"{name}: {about}")
        self._name, self._error = name, error
        self._ours: float | None = None

    def run(self, method: str, work: Callable[[], Any], repeats: int = 7) -> float:
        """Prints and records one method's figures, and returns its error."""
        milliseconds, megabytes, result = profiled(work, repeats)
        self._ours = self._ours or milliseconds
        error = float(self._error(result))
        print(
            f"  {method:<46}{milliseconds:10.2f} ms{milliseconds / self._ours:9.1f} x"
            f"{megabytes:7.0f} MB   error {error:.1e}",
            flush=True,
        )
        if record := os.environ.get("EPIUQ_BENCH_RECORD"):
            with open(record, "a", encoding="utf-8") as lines:
                print(json.dumps([self._name, method, milliseconds, error]), file=lines)
        return error
