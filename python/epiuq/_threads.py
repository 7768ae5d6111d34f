"""The number of threads that the core may use."""

from . import _checks, _core

_MOST_THREADS = 1024


def set_num_threads(count: int | None) -> None:
    """Set the number of threads; ``None`` restores the default.

    The default is the number of CPUs this process may use, capped by ``OMP_NUM_THREADS``.
    Results do not depend on it.

    >>> eq.set_num_threads(1)
    >>> eq.get_num_threads()
    1
    >>> eq.set_num_threads(None)
    """
    _core.set_num_threads(0 if count is None else _checks.integer("count", count, 1, _MOST_THREADS))


def get_num_threads() -> int:
    """The number of threads that a call may use.

    >>> eq.get_num_threads() >= 1
    True
    """
    return _core.num_threads()
