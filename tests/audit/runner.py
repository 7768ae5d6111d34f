"""Makes and judges one problem from its engine, seed and number."""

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
_ROTA = ["closed_form", "stochastic", "closed_form", "compartments"] * 2 + ["closed_form", "transform"]


def engine_of(number):
    return _ROTA[number % len(_ROTA)]


def solve(seed, number):
    report = Report()
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            ENGINES[engine_of(number)](np.random.default_rng([seed, number]), report)
        except Exception as error:
            report.results.append(Result("failed", "the problem", repr(error)))
    return report
