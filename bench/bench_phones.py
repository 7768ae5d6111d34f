"""The SI density of the Spanish phone market, against OpenTURNS' algebra of distributions."""

import functools
import importlib.util
from typing import Any

import numpy as np
from measure import Contest
from numpy.typing import NDArray
from scipy import integrate, special, stats

import epiuq as eq

A, B, SHAPE, SCALE, TIME = 114.95, 1.83, 27.36, 0.032, 5.0
INPUTS = {"S0": stats.beta(A, B), "beta": stats.gamma(SHAPE, scale=SCALE)}
POINTS = np.linspace(0.02, 0.98, 200)

Array = NDArray[np.float64]


def with_epiuq() -> Array:
    return eq.SI(**INPUTS).law("S", TIME).pdf(POINTS)


def with_scipy(tol: float) -> Array:
    def integrand(beta: float) -> Array:
        odds = special.logit(POINTS) + beta * TIME
        start = A * odds - (A + B) * np.logaddexp(0, odds) - special.betaln(A, B)
        rate = (SHAPE - 1) * np.log(beta / SCALE) - beta / SCALE - special.gammaln(SHAPE)
        return np.exp(start + rate) / (SCALE * POINTS * (1 - POINTS))

    return integrate.quad_vec(integrand, 0.05, 3, epsrel=tol, norm="max")[0]


def with_openturns(ot: Any) -> Array:
    """The log odds are a sum of two independent terms, which is the form that suits it best."""
    start = ot.CompositeDistribution(ot.SymbolicFunction("s", "log(s/(1-s))"), ot.Beta(A, B, 0, 1))
    odds = start - ot.Gamma(SHAPE, 1 / (SCALE * TIME))
    return np.ravel(odds.computePDF(special.logit(POINTS)[:, None])) / (POINTS * (1 - POINTS))


def main() -> None:
    truth = with_scipy(1e-13)
    contest = Contest(
        "Phones density", "200 points", lambda pdf: abs(pdf - truth).max() / truth.max()
    )
    contest.run("epiuq", with_epiuq, 101)
    contest.run("SciPy quad_vec", functools.partial(with_scipy, 1e-8), 21)
    if importlib.util.find_spec("openturns"):
        contest.run(
            "OpenTURNS", functools.partial(with_openturns, importlib.import_module("openturns")), 3
        )


if __name__ == "__main__":
    main()
