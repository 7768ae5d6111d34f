"""Kinds of compartment problem that defeat plain error estimates."""

import numpy as np
import pytest
from cases import infected, moments, stepped_infected
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import epiuq as eq

LEVELS = special.ndtr(np.linspace(-3, 3, 121))


def sis(I0, beta, gamma):
    flows = ["S -> I: beta*S*I", "I -> S: gamma*I"]
    return eq.Compartmental(flows, initial={"I": I0}, N=1, beta=beta, gamma=gamma)


def nearly(value):
    """An input that hardly matters, so that all lines share one bias."""
    return stats.uniform(value * (1 - 1e-9), value * 2e-9)


def in_scores(*distributions, counts, reach=6.7):
    """The trapezoid rule in each input's normal score: flat nodes, and their weights."""
    axes = [np.linspace(-reach, reach, count) for count in counts]
    nodes = [
        np.where(z < 0, distribution.ppf(special.ndtr(z)), distribution.isf(special.ndtr(-z)))
        for distribution, z in zip(distributions, axes, strict=True)
    ]
    weights = np.exp(-sum(z**2 for z in np.meshgrid(*axes)) / 2).ravel()
    return [axis.ravel() for axis in np.meshgrid(*nodes)], weights / weights.sum()


def within(distribution, upper, share):
    """The value with this share of the mass on [0, upper] above it."""
    above = distribution.sf(upper)
    return distribution.isf(above + share * (distribution.sf(0) - above))


@pytest.mark.parametrize(
    ("I0", "beta", "gamma", "t"),
    [
        pytest.param(stats.triang(0.075, 0, 0.125), 0.8, nearly(1.4), 0.01, id="kinked input"),
        pytest.param(1e-3, stats.laplace(2.8, 0.15), nearly(2.6), 60, id="saturation"),
        pytest.param(5e-3, stats.beta(0.95, 13, 0, 34), nearly(1), 36, id="steep logarithm"),
        pytest.param(0.07, stats.uniform(2.4, 3.7e-5), 2.57, 0.61, id="narrow"),
        pytest.param(0.01, stats.beta(0.55, 2, 1.5, 0.1), 1, 5, id="pole"),
    ],
)
def test_law_of_one_rising_input_is_its_image(I0, beta, gamma, t):
    values = [x.ppf(LEVELS) if hasattr(x, "ppf") else x for x in (I0, beta)]
    x = infected(*values, gamma.mean() if hasattr(gamma, "mean") else gamma, t)
    law = sis(I0, beta, gamma).law("I", t)
    assert_allclose(law.cdf(x), LEVELS, rtol=0, atol=1e-4)
    for k in range(5, LEVELS.size, 15):
        assert law.ppf(LEVELS[k]) == pytest.approx(x[k], rel=5e-3, abs=1e-13)


@pytest.mark.parametrize("power", [0.33, 0.41, 0.42, 0.55])
def test_cdf_between_the_knots_beside_a_pole(power):
    gamma, levels = stats.beta(2.456, power, 138.3, 0.66), np.geomspace(2e-3, 0.3, 60)
    x = infected(0.3, 57.4, gamma.isf(levels), 0.0016)
    assert_allclose(sis(0.3, 57.4, gamma).law("I", 0.0016, tol=1e-4).cdf(x), levels, atol=1e-4)


def test_moments_see_an_input_that_bends_only_in_anothers_tail():
    N, I0, beta = 3.4e6, stats.gamma(2, scale=19e3), stats.logistic(0.0836, 0.0159)
    law = eq.DiscreteSIR(
        N=N, I0=I0, beta=eq.truncate(beta, 0, 0.8), gamma=0.084, frequency_dependent=True
    ).law("I", 55)
    (start, share), weights = in_scores(I0, stats.uniform(), counts=(41, 201))
    rate = within(beta, 0.8, share)
    last = stepped_infected(N - start, start, rate / N, 0.084, 55)[-1]
    assert_allclose([law.mean(), law.var()], moments(last, weights), rtol=1e-4)


def test_moments_see_two_inputs_that_meet_only_through_a_third():
    beta = stats.logistic(0.1225, 0.069)
    sigma, gamma = stats.gamma(37, scale=0.0012), stats.gamma(828, scale=5.63e-5)
    law = eq.DiscreteSEIR(
        N=1, I0=1e-3, beta=eq.truncate(beta, 0, 0.8), sigma=sigma, gamma=gamma, mu=0.0115
    ).law("I", 63)
    (share, onset, recovery), weights = in_scores(
        stats.uniform(), sigma, gamma, counts=(71, 25, 15)
    )
    rate, S, E, last = within(beta, 0.8, share), 1 - 1e-3, 0, 1e-3
    for _ in range(63):
        S, E, last = (
            S - rate * S * last + 0.0115 * (1 - S),
            E + rate * S * last - (onset + 0.0115) * E,
            last + onset * E - (recovery + 0.0115) * last,
        )
    assert_allclose([law.mean(), law.var()], moments(last, weights), rtol=1e-4)


def test_variance_owns_up_to_a_tail_that_two_inputs_reach_together():
    beta, gamma = stats.gamma(31, scale=0.185), stats.gamma(85, scale=0.185)
    nodes, weights = in_scores(beta, gamma, counts=(121, 121), reach=10)
    _, expected = moments(infected(1.7e-5, *nodes, 1), weights)
    variance, error = sis(1.7e-5, beta, gamma).law("I", 1, tol=1e-2).var(return_error=True)
    assert abs(variance - expected) <= error < 0.03 * expected


def test_a_jump_where_the_normal_density_slopes():
    start, level = stats.expon(0.06926, 0.003657), 0.069275
    model = eq.Compartmental(
        ["S -> I: beta*S*I", "I -> S: gamma*I"],
        initial={"I": start},
        N=1,
        beta=4053,
        gamma=stats.lognorm(1e-5, scale=812),
    )
    law = model.time_until("I", above=level, horizon=1.1e-8)
    assert_allclose(law.prob_already, start.sf(level), rtol=0, atol=1e-4)


def test_variance_where_one_surplus_is_small_by_chance():
    gamma, sigma = stats.invgamma(6.54, 0.0466, 0.914), stats.lognorm(0.8056, scale=0.35)
    beta, start, time = 0.24787, 1.73e-6, 36.62
    (recovery, onset), weights = in_scores(gamma, sigma, counts=(61, 61), reach=7)
    # So few are ever infected that the model is linear, to five digits.
    recovery, onset = np.broadcast_arrays(recovery, onset)
    zero = np.zeros_like(onset)
    rates = np.array(
        [[-onset, zero + beta, zero], [onset, -recovery, zero], [zero, recovery, zero]]
    )
    recovered = start * linalg.expm(time * np.moveaxis(rates, (0, 1), (-2, -1)))[..., 2, 1]
    model = eq.SEIR(beta=beta, I0=1e-3 * start, gamma=gamma, sigma=sigma, N=1)
    assert_allclose(
        model.law("R", time, tol=1e-3).var(), moments(1e-3 * recovered, weights)[1], rtol=1e-3
    )


def test_moments_that_lie_wholly_in_one_inputs_tail():
    beta, gamma = stats.invgamma(24.66, 1.984, 4.088), stats.invgamma(7.35, scale=48.25)
    nodes, weights = in_scores(beta, gamma, counts=(81, 2001), reach=8)
    law = sis(0.165, beta, gamma).law("I", 13.78)
    with np.errstate(over="ignore"):
        expected = moments(infected(0.165, *nodes, 13.78), weights)
    assert_allclose([law.mean(), law.var()], expected, rtol=1e-4)


@pytest.mark.parametrize("tol", [1e-3, 3e-4, 1e-4, 3e-5])
def test_a_narrow_wait_that_the_solver_crosses_in_three_steps(tol):
    start, beta, gamma = 0.446, 2.8157e-5, stats.norm(4.7664e-6, 5.2e-10)
    scores = np.linspace(-2, 2, 5)
    rate, level = beta - (gamma.mean() + gamma.std() * scores), 0.4962
    times = np.log(level * (rate - beta * start) / (start * (rate - beta * level))) / rate
    wait = sis(start, beta, gamma).time_until("I", above=level, horizon=21068, tol=tol)
    assert_allclose(wait.cdf(times), special.ndtr(scores), rtol=0, atol=tol)


def test_a_law_that_has_all_but_forgotten_its_start():
    start, rates, time = stats.uniform(0.2113, 0.4474), (0.04786, 0.01332), 600
    law = sis(start, *rates).law("I", time, tol=1e-3)
    (starts,), weights = in_scores(start, counts=(81,), reach=7)
    _, variance = moments(infected(starts, *rates, time), weights)
    assert_allclose(law.var(), variance, rtol=1e-3)
    quantiles = infected(start.ppf([0.1, 0.9]), *rates, time)
    assert_allclose(law.ppf([0.1, 0.9]), quantiles, rtol=0, atol=0.15 * np.sqrt(variance))
