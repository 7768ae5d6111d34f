"""What must hold for any SIS model."""

from cases import gauss
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import epiuq as eq

FAMILIES = [
    lambda mean, spread: stats.lognorm(spread, scale=mean),
    lambda mean, spread: stats.gamma(spread**-2, scale=mean * spread**2),
    lambda mean, spread: stats.weibull_min(1 / spread, scale=mean),
]
RATES = st.tuples(st.sampled_from(FAMILIES), st.floats(0.1, 1), st.floats(-5, -0.5))
PROBLEMS = given(st.floats(3, 50), RATES, RATES, st.floats(0.01, 8))
QUICK = settings(max_examples=15, deadline=None, derandomize=True, database=None)


def model(shape, beta, gamma, unit=1):
    beta, gamma = (family(mean * unit, 10**power) for family, mean, power in (beta, gamma))
    return eq.SIS(I0=stats.beta(shape, 60), beta=beta, gamma=gamma)


@QUICK
@PROBLEMS
def test_pdf_cdf_and_ppf_agree(shape, beta, gamma, t):
    law = model(shape, beta, gamma).law("I", t)
    lower, upper = law.ppf([0.2, 0.9])
    assert_allclose(law.cdf([lower, upper]), [0.2, 0.9], rtol=2e-8)
    assert_allclose(gauss(law.pdf, lower, upper, 80), 0.7, rtol=3e-8)


@QUICK
@PROBLEMS
def test_s_mirrors_i_in_any_unit_of_time(shape, beta, gamma, t):
    infected = model(shape, beta, gamma).law("I", t)
    healthy = model(shape, beta, gamma, unit=1e-4).law("S", t * 1e4)
    x = infected.rvs(3, random_state=0)
    assert_allclose(healthy.sf(1 - x), infected.cdf(x), rtol=2e-8)
    assert_allclose(
        [1 - healthy.mean(), healthy.var()], [infected.mean(), infected.var()], rtol=2e-8
    )
