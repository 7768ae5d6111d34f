"""Asks the product one question, and judges the answer against an oracle's."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np

import epiuq as eq

VERDICTS = ("right", "warned", "needless", "blurred", "undecided", "missed", "failed")
FAULTS = ("missed", "failed")


class Known(NamedTuple):
    """An oracle's value, and its own absolute error."""

    value: float
    error: float


UNKNOWN = Known(np.nan, np.inf)


class Result(NamedTuple):
    verdict: str
    question: str
    detail: str
    warned: bool = False


@dataclasses.dataclass
class Report:
    """What one problem is, and how each of its results fared."""

    problem: str = ""
    results: list = dataclasses.field(default_factory=list)
    cut_short: bool = False

    def judge(self, question, ask, known, allowed, excuse=None):
        """``excuse(distance)`` tells whether the documented blur of rounding covers a miss."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", eq.AccuracyWarning)
            try:
                found = ask()
            except Exception as error:
                self.results.append(Result("failed", question, repr(error)))
                return
            warned = bool(caught)
            distance = abs(found - known.value)
            if distance + known.error <= allowed:
                verdict = "needless" if warned else "right"
            elif not (np.isfinite(known).all() and np.isfinite(allowed)) or (
                distance - known.error <= allowed
            ):
                verdict = "undecided"
            elif warned:
                verdict = "warned"
            else:
                verdict = "blurred" if excuse and excuse(distance - known.error) else "missed"
        detail = (
            f"{float(found)!r}, oracle {float(known.value)!r} +- {float(known.error):.1e}, "
            f"off by {float(distance):.1e}, allowed {float(allowed):.1e}"
        )
        self.results.append(Result(verdict, question, detail, warned))


class Level(NamedTuple):
    """An oracle's answers at one point."""

    below: Known
    above: Known
    density: Known
    rounding: float = 0.0  # The share of the tail that rounding the inputs to doubles may move.

    def mirrored(self):
        return self._replace(below=self.above, above=self.below)

    def stretched(self, factor):
        return self._replace(density=Known(*(float(factor * part) for part in self.density)))


def judge_level(report, law, x, level, crowd=None, level_at=None):
    """``pdf``, the smaller tail and its inverse at x, for the exact engines.

    With a ``crowd`` of other points, x is also asked among them, which takes other methods.
    ``level_at(point)`` judges a quantile so far from x that the density at x is no guide.
    """
    upper = level.above.value < level.below.value
    tail, density = level.above if upper else level.below, level.density
    name, inverse = ("sf", "isf") if upper else ("cdf", "ppf")
    # The share of the tail that a few roundings of x and of the inputs move.
    blur = level.rounding + 8 * np.spacing(abs(x)) * density.value / max(tail.value, 1e-300)
    for method, known in (name, tail), ("pdf", density):
        call = getattr(law, method)

        def excuse(distance, call=call, known=known):
            shown = call(x, return_error=True)[1]
            return tail.value < 0.05 and distance <= min(shown, blur * known.value)

        allowed = law.tol * known.value + 1e-280
        report.judge(f"{method}({x!r})", lambda call=call: call(x), known, allowed, excuse)
        if crowd is not None:
            report.judge(
                f"{method}({x!r}) among {crowd.size}",
                lambda call=call: call(np.append(crowd, x))[-1],
                known,
                allowed,
                excuse,
            )
    if not (0 < tail.value < 1 and density.value > 0):
        report.results.append(Result("undecided", f"{inverse} at {x!r}", "no oracle"))
    else:
        report.judge(
            f"{inverse}({tail.value!r})",
            lambda: getattr(law, inverse)(tail.value),
            Known(x, tail.error / density.value),
            law.tol * max(abs(x), tail.value / density.value),
        )
        if level_at and report.results[-1].verdict == "missed":
            found = level_at(getattr(law, inverse)(tail.value))
            question = f"{name} at {report.results.pop().question}"
            there = found.above if upper else found.below
            report.judge(question, lambda: tail.value, there, law.tol * tail.value)


def judge_moments(report, law, mean, variance):
    spread = np.sqrt(max(variance.value, 0))
    report.judge("mean()", law.mean, mean, law.tol * max(abs(mean.value), spread) + 1e-280)
    # Inputs that are forgotten to within rounding leave an atom.
    is_atom = spread < np.spacing(abs(mean.value))
    allowed = law.tol * variance.value + 1e-280
    report.judge("var()", law.var, variance, allowed, lambda _: is_atom and law.var() == 0)
