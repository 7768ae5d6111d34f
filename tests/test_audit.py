"""A slice of the audit, and checks that the audit itself can tell right from wrong."""

import warnings

import numpy as np
import pytest
from audit import diffusion, marginals
from audit.runner import solve
from audit.verdicts import FAULTS, UNKNOWN, Known, Report
from numpy.testing import assert_allclose
from scipy import special

import epiuq as eq

SEED = 2


@pytest.mark.parametrize("number", range(30))
def test_no_silent_miss(number):
    report = solve(SEED, number)
    assert report.results
    assert not [result for result in report.results if result.verdict in FAULTS], report.problem


@pytest.mark.parametrize(
    ("found", "warns", "known", "verdict"),
    [
        (1.05, False, Known(1, 0.01), "right"),
        (1.05, True, Known(1, 0.01), "needless"),
        (1.2, True, Known(1, 0.01), "warned"),
        (1.2, False, Known(1, 0.01), "missed"),
        (np.nan, False, Known(1, 0.01), "missed"),
        (1.05, False, Known(1, 0.2), "undecided"),
        (1.4, False, Known(1, 0.2), "missed"),
        (1.0, False, UNKNOWN, "undecided"),
    ],
)
def test_verdicts(found, warns, known, verdict):
    def ask():
        if warns:
            warnings.warn("missed", eq.AccuracyWarning, stacklevel=1)
        return found

    report = Report()
    report.judge("a question", ask, known, 0.1)
    assert [result.verdict for result in report.results] == [verdict]


@np.errstate(over="ignore")
def test_the_oracles_beta_quantiles_are_scipys():
    scores = np.linspace(-6, 3, 19)
    expected = special.betaincinv(0.7, 4, special.ndtr(scores))
    assert_allclose(marginals.beta(0.7, 4)(scores)[0].astype(float), expected, rtol=1e-11)


@pytest.mark.parametrize("ito", [False, True])
def test_the_diffusion_oracles_agree(ito):
    drift, start, time = diffusion.Drift(150.0, 80.0, ito), 4.0, 0.01
    terms = diffusion.log_density_series(drift, [start], time, 16, 1e-11)[0]
    series = diffusion.from_series(drift, start, time, terms)
    grid = diffusion.Spectral(drift, np.array([start]), np.ones(1), time, 130)
    z = series.centre + series.width
    assert_allclose(series.level(z)[0], grid.level(z)[0], rtol=1e-9)
