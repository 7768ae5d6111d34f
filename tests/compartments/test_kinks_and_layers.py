"""Kinks, thin layers, plateaus, folds and cut tails, which easily fool an error estimate."""

import numpy as np
import pytest
from cases import between, infected, sis_flows
from numpy.testing import assert_allclose
from oracles import marginals
from oracles.inputs import Inputs
from scipy import special, stats

import epiuq as eq


def test_a_variance_from_a_thin_layer_of_starts():
    beta = between(470, 730)
    inputs = Inputs(
        {"gamma": 98, "t": 0.0195},
        {
            "I0": marginals.within(marginals.normal(0.35, 0.25), 0.0, 1.0, True),
            "beta": marginals.between(470, 730),
        },
        np.eye(2),
    )
    expected = inputs.moments(infected, 1e-6)[1]
    law = sis_flows(eq.truncate(stats.norm(0.35, 0.25), 0, 1), beta, 98).law("I", 0.0195, tol=1e-3)
    assert_allclose(law.var(), expected.value, rtol=1e-3)


def test_a_variance_under_a_copula_with_a_kinked_marginal():
    start = stats.triang(0.7003346974477623, 183.30389281398558, 213.45163292570498)
    rate, rho = stats.logistic(0.03236564817113888, 0.004133819731045034), 0.47824
    N, gamma = 1659.9853762717264, 0.021259896710112806
    scores = np.linspace(-6, 6, 601)
    first, second = np.meshgrid(scores, scores[::5])
    weights = stats.norm.pdf(first) * stats.norm.pdf(second)
    sick = start.ppf(stats.norm.cdf(first))
    beta = rate.isf(rate.sf(0) * stats.norm.sf(rho * first + np.sqrt(1 - rho**2) * second))
    S = N - sick
    for _ in range(89):
        S, sick = S - beta * S * sick / N, sick + beta * S * sick / N - gamma * sick
    expected = np.cov((S + sick).ravel(), aweights=weights.ravel(), bias=True)
    I0, beta = eq.copula([start, eq.truncate(rate, 0, 0.8)], corr=rho)
    model = eq.DiscreteSIR(I0=I0, beta=beta, gamma=gamma, N=N, frequency_dependent=True)
    assert_allclose(model.law("R", 89).var(), expected, rtol=1e-4)


def test_a_variance_that_reaches_beyond_the_cut_warns():
    beta = stats.expon(1.0123151231481563e-4, 4.616894969225503e-5)
    gamma = stats.beta(6.65720623295626, 145.93060678135006, scale=0.002583343149835928)
    law = sis_flows(9.869823824045304e-6, beta, gamma).law("I", 11814.043, tol=1e-3)
    with pytest.warns(eq.AccuracyWarning):
        found, error = law.var(return_error=True)
    # By product rules on the closed form.
    assert abs(found - 5.276533e-9) < error < 0.02 * found


def test_probabilities_of_a_response_that_levels_off():
    beta, p = stats.truncnorm(-1 / 1.1, np.inf, 1, 1.1), np.linspace(0.5, 0.98, 25)
    law = sis_flows(0.0024, eq.truncate(stats.norm(1, 1.1), lower=0), 0.97).law("I", 10, tol=1e-3)
    assert_allclose(law.cdf(infected(0.0024, beta.ppf(p), 0.97, 10)), p, rtol=0, atol=1e-3)


def test_probabilities_at_an_inputs_kink():
    beta, p = stats.laplace(0.068, 0.00094), np.linspace(0.4, 0.6, 41)
    law = sis_flows(0.14, beta, 0.035).law("I", 7)
    assert_allclose(law.cdf(infected(0.14, beta.ppf(p), 0.035, 7)), p, rtol=0, atol=1e-4)


def test_a_quantile_at_a_fold():
    N, gamma = 19922718.41, stats.truncexpon(12, 0.00895098, 0.06586937)
    rates = gamma.ppf((np.arange(100_000) + 0.5) / 100_000)
    S, E, sick, R = N - 3045.5, 0, 3045.5, 0
    for _ in range(59):
        new, onset, cured = 0.212008 * S * sick / N, 0.152282 * E, rates * sick
        S, E, sick, R = S - new, E + new - onset, sick + onset - cured, R + cured
    model = eq.DiscreteSEIR(
        I0=3045.5, beta=0.212008, sigma=0.152282, gamma=gamma, N=N, frequency_dependent=True
    )
    assert_allclose(model.law("R", 59).ppf(0.3113), np.quantile(R, 0.3113), rtol=5e-3)


def test_a_kink_in_the_density_of_a_dependent_input():
    """The output is the start itself, so its variance is the triangle's."""
    triangle = stats.triang(0.396, loc=7.65, scale=3)
    I0, gamma = eq.copula([triangle, between(0.01, 0.02)], corr=0.19)
    law = eq.DiscreteSIR(N=5860, I0=I0, beta=0, gamma=gamma).law("I + R", 28, tol=1e-4)
    assert_allclose(law.var(), triangle.var(), rtol=1e-4)


@pytest.mark.parametrize(
    ("medians", "widths", "t"),
    [
        ([0.1027, 0.1157], [0.3136, 0.2152], 427.5),
        ([0.1023, 0.1094], [0.202, 0.2668], 72.7),
        ([0.0935, 0.0781], [0.0924, 0.2776], 153.8),
    ],
)
@pytest.mark.parametrize("of", ["I", "total(S -> I)"])
def test_sums_of_steep_patches_meet_a_loose_tol(medians, widths, t, of):
    """Each patch is an SIS model, so its mean is an integral of the logistic curve."""
    gamma, start = 0.05, 1e-3
    z, weights = special.roots_hermitenorm(300)
    z, weights = z[abs(z) < 8], weights[abs(z) < 8] / weights.sum()
    beta = np.multiply(medians, np.exp(np.outer(z, widths)))
    growth = (beta - gamma) * t
    share = start / (np.exp(-growth) + beta * start * t * special.exprel(-growth))
    recoveries = gamma / beta * (growth + np.log(start / share))
    expected = (weights @ (share if of == "I" else share - start + recoveries)).sum()
    model = eq.Compartmental(
        ["S[g] -> I[g]: beta[g] * S[g] * I[g]", "I[g] -> S[g]: gamma * I[g]"],
        groups={"g": 2},
        initial={"S[g]": 1 - start, "I[g]": start},
        beta=stats.lognorm(widths, scale=medians),
        gamma=gamma,
    )
    for tol in 3e-3, 1e-3:
        assert_allclose(model.law(of, t, tol=tol).mean(), expected, rtol=tol)
