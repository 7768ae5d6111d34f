"""Makes and judges one problem from its engine, seed and number."""

import signal
import warnings

import numpy as np

from . import closed_form, compartments, stochastic, transform
from .verdicts import Report, Result

ENGINES = {
    "closed_form": closed_form.run,
    "transform": transform.run,
    "stochastic": stochastic.run,
    "compartments": compartments.run,
}
# The engines' shares of the problems.
_ROTA = ["closed_form", "stochastic", "closed_form", "compartments"] * 2 + [
    "closed_form",
    "transform",
]


def engine_of(number):
    return _ROTA[number % len(_ROTA)]


class _OutOfTime(BaseException):
    """Not an Exception, which would pass for the product's."""


def _interrupt(*_):
    raise _OutOfTime


def solve_within(seconds, seed, number):
    """What is not reached in so much processor time is undecided. Windows has no such limit."""
    if not (seconds and hasattr(signal, "setitimer")):
        return solve(seed, number)
    report = Report()
    signal.signal(signal.SIGPROF, _interrupt)
    try:
        signal.setitimer(signal.ITIMER_PROF, seconds)
        solve(seed, number, report)
        signal.setitimer(signal.ITIMER_PROF, 0)
    except _OutOfTime:
        report.results.append(Result("undecided", "the rest", f"not reached in {seconds} s"))
        report.cut_short = True
    return report


def solve(seed, number, report=None):
    report = report or Report()
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            ENGINES[engine_of(number)](np.random.default_rng([seed, number]), report)
        except Exception as error:
            report.results.append(Result("failed", "the problem", repr(error)))
    return report
