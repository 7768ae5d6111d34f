"""Many levels at once, against closed forms and product rules on them."""

import numpy as np
import pytest
from cases import SMOKING
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import epiuq as eq


def given_rates(start, beta, gamma, t, x):
    """The density and the cdf of S, with the rates along the first axes."""
    growth = np.exp((beta - gamma) * t)
    odds = np.maximum(x / (1 - x) * growth - gamma * t * special.exprel((beta - gamma) * t), 0)
    S0 = odds / (1 + odds)
    return np.array([start.pdf(S0) * growth / ((1 - x) * (1 + odds)) ** 2, start.cdf(S0)])


def averaged(start, betas, gammas, t, x):
    (beta, first), (gamma, second) = betas, gammas
    values = given_rates(start, beta[:, None, None], gamma[:, None], t, x)
    return np.einsum("i,j,kijx->kx", first / first.sum(), second / second.sum(), values)


@pytest.mark.parametrize("t", [1, 10, 19])
def test_smoking_far_into_both_tails(t):
    x = np.linspace(0.4, 0.7, 200)
    nodes, weights = special.roots_laguerre(200)
    scores, shares = special.roots_hermitenorm(10)
    rules = (nodes / 1362.23, weights), (0.0231162 + 0.0000526 * scores, shares)
    pdf, cdf = averaged(stats.beta(708.755, 893.394), *rules, t, x[::3])
    law = eq.SIS(**SMOKING).law("S", t)
    assert_allclose(law.pdf(x)[::3], pdf, rtol=1e-8)
    assert_allclose(law.cdf(x)[::3], cdf, rtol=1e-8)


@pytest.mark.parametrize("weak", [1e-6, 1e-4, 1e-3, 4e-3])
def test_a_weak_input_of_any_strength(weak):
    start, x = stats.beta(60, 40), np.linspace(0.2, 0.75, 120)
    (z, first), (w, second) = special.roots_hermitenorm(100), special.roots_hermitenorm(40)
    rules = (0.4 + 0.02 * z, first), (0.1 + weak * w, second)
    law = eq.SIS(S0=start, beta=stats.norm(0.4, 0.02), gamma=stats.norm(0.1, weak)).law("S", 3)
    assert_allclose(law.pdf(x)[::7], averaged(start, *rules, 3, x[::7])[0], rtol=1e-8)


@pytest.mark.parametrize(
    "start", [stats.beta(2000, 1500), stats.beta(400, 300), stats.beta(30, 20)]
)
def test_a_start_of_any_width(start):
    """The series for the start's density is in a ratio if it is narrow, or else in a logarithm."""
    (z, first), (w, second) = special.roots_hermitenorm(60), special.roots_hermitenorm(12)
    beta, gamma = stats.norm(0.4, 0.1 * start.std()), stats.norm(0.1, 0.005 * start.std())
    rules = (0.4 + beta.std() * z, first), (0.1 + gamma.std() * w, second)
    law = eq.SIS(S0=start, beta=beta, gamma=gamma).law("S", 2)
    x = np.linspace(law.ppf(1e-12), law.isf(1e-12), 120)
    assert_allclose(law.pdf(x)[::7], averaged(start, *rules, 2, x[::7])[0], rtol=1e-8)


def test_an_end_of_the_start_just_beyond_the_columns():
    """Z is a uniform start plus a normal sum, of which the gentler term is the larger."""
    model = eq.Linear(Z0=stats.uniform(), a=stats.norm(0, 1e-12), b=stats.norm(0, 0.01))
    x = np.linspace(0.035, 0.5, 60)
    assert_allclose(model.law("Z", 1).pdf(x), stats.norm.cdf(x / 0.01), rtol=1e-8)


@pytest.mark.parametrize(
    ("weight", "place", "width"), [(0.02, 0.402, 5e-4), (1e-5, 0.45, 5e-4), (0.9, 0.4, 2e-4)]
)
def test_a_spike_that_makes_no_second_peak(weight, place, width):
    parts = [stats.Normal(mu=0.4, sigma=0.045), stats.Normal(mu=place, sigma=width)]
    start = stats.Mixture(parts, weights=[1 - weight, weight])
    model = eq.SIS(S0=eq.truncate(start, 1e-3, 0.999), beta=stats.norm(0.5, 0.02), gamma=0.2)
    x, t = np.linspace(0.3, 0.5, 101), 1e-3
    scores, weights = special.roots_hermitenorm(12)
    exact = weights @ given_rates(start, 0.5 + 0.02 * scores[:, None], 0.2, t, x) / weights.sum()
    law = model.law("S", t)
    assert_allclose([law.pdf(x), law.cdf(x)], exact, rtol=1e-8)


@pytest.mark.parametrize("count", [9, 200])
@pytest.mark.parametrize("reach", [4, 22])
@pytest.mark.parametrize("centre", [0, 50])
def test_a_start_of_either_sign_far_into_its_tails(centre, reach, count):
    """Z is a sum of normals. The longer reach passes the range of the start's series."""
    model = eq.Linear(Z0=stats.norm(centre, 0.5), a=0.3, b=stats.norm(1, 0.05))
    growth, gathered = np.exp(0.6), np.expm1(0.6) / 0.3
    exact = stats.norm(centre * growth + gathered, np.hypot(0.5 * growth, 0.05 * gathered))
    x = exact.mean() + exact.std() * np.linspace(-reach, reach, count)
    law = model.law("Z", 2)
    found = [law.pdf(x), law.cdf(x), law.sf(x)]
    assert_allclose(found, [exact.pdf(x), exact.cdf(x), exact.sf(x)], rtol=1e-8)
    assert max(law.evaluations, key=law.evaluations.get) == "shared grid"


@pytest.mark.parametrize("lowest", [0.602265573691637, 0.62])
def test_a_trace_of_the_start_that_slows_the_trapezoid_rule(lowest):
    """The start is nearly forgotten, and its ends add a small, slowly converging term."""
    start = eq.truncate(stats.loguniform(1.0, 1.535111923984081, scale=0.7309389619210837), upper=1)
    beta = stats.invgamma(27.2577054109078, 0.00044891013289837444, 0.0017121949444687042)
    gamma, t = 0.00038979736307481245, 53013.5442569649
    x = np.linspace(lowest, 0.7937284982949869, 101)
    found = eq.SIS(S0=start, beta=beta, gamma=gamma).law("S", t).cdf(x)

    def below(odds, level):
        def excess(b):
            kept = np.exp((gamma - b) * t)
            return odds * kept + gamma * (1 - kept) / (b - gamma) - level / (1 - level)

        return beta.sf(optimize.brentq(excess, 1.01 * gamma, 1, xtol=1e-20, rtol=1e-15))

    # log S0 is uniform, and the integrand changes fast next to S0 = 1.
    nodes, weights = special.roots_sh_legendre(60)
    starts, weights = 1 / np.expm1(-np.log(0.7309389619210837) * nodes**6), 6 * nodes**5 * weights
    expected = [weights @ [below(odds, level) for odds in starts] for level in x[:3]]
    assert_allclose(found[:3], expected, rtol=1e-8)
