"""A progress bar for long runs, shown to a person and kept out of pipes and logs."""

import contextlib
import contextvars
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

# Most runs are over before this many seconds, and show nothing.
DELAY = 1.0

_hidden = contextvars.ContextVar("hidden", default=False)


@contextlib.contextmanager
def hidden() -> Iterator[None]:
    """No bars, for work that is a small part of something with its own."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


def _is_watched() -> bool:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):
        return False


class ProgressBar:
    """The core calls it now and then with the work done and the work planned so far."""

    def __init__(self, unit: str, wanted: bool = True) -> None:
        self._unit, self._wanted = unit, wanted and not _hidden.get()
        self._due = time.monotonic() + DELAY
        self._bar: Any = None

    def __enter__(self) -> "ProgressBar":
        return self

    def __call__(self, done: int, planned: int) -> None:
        if self._bar is None:
            if not self._wanted or time.monotonic() < self._due or not _is_watched():
                return
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # A notebook without widgets gets a text bar.
                from tqdm.auto import tqdm
            self._bar = tqdm(
                total=planned,
                initial=done,
                desc="epiuq",
                unit=f" {self._unit}",
                unit_scale=True,
                leave=False,
            )
        self._bar.total = planned
        self._bar.update(done - self._bar.n)

    def __exit__(self, *failure: object) -> None:
        if self._bar is not None:
            self._bar.close()
