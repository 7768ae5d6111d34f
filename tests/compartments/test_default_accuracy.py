"""Questions with no tol, which share one sample of paths, and the grids that serve a strict tol."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import epiuq as eq

SPREADS = [0.1, 0.2, 0.15, 0.05, 0.25]
RATE = stats.lognorm(np.linalg.norm(SPREADS), scale=0.1)  # The product of the five inputs.
DAYS = np.arange(1.0, 41)


def decay():
    inputs = {f"k{n}": stats.lognorm(spread) for n, spread in enumerate(SPREADS)}
    return eq.Compartmental(
        [f"A -> B: 0.1 * {' * '.join(inputs)} * A"], initial={"A": 1000}, **inputs
    )


def left(rate, t):
    return 1000 * np.exp(-rate * t)


def outbreak():
    flows = ["S -> E: R0 / period * S * I / N", "E -> I: E / latent", "I -> R: I / period"]
    return eq.Compartmental(
        [*flows, "S -> V: nu * S * during(20, 40)"],
        initial={"S": 1e6, "I": stats.uniform(5, 20)},
        R0=eq.from_interval(2, 3),
        period=eq.from_interval(3, 5),
        latent=eq.from_interval(2, 4),
        nu=stats.uniform(0, 0.002),
    )


@pytest.mark.parametrize("start", [0.001, 0.003, 0.01])
@pytest.mark.parametrize("idle", [1, 3])
def test_an_atom_at_the_start_is_not_rounded_off_it(start, idle):
    """Single precision rounds the first two starts up, and the last one down."""
    others = {f"x{k}": stats.uniform(1, 1e-9) for k in range(idle)}
    model = eq.Compartmental(
        [
            f"S -> I: {'*'.join(others)} * beta * S * I * step(t - day)",
            "I -> R: 0.2 * I * step(t - day)",
        ],
        initial={"S": 1 - start, "I": start},
        beta=stats.uniform(0.1, 0.2),
        day=stats.uniform(0, 10),
        **others,
    )
    grows = (0.3 - 0.2 / (1 - start)) / 0.2
    assert model.peak("I", horizon=100).height.sf(start) == pytest.approx(grows, abs=5e-3)
    early = model.law("I", 1)
    assert early.cdf(start) - early.cdf(np.nextafter(start, 0)) == pytest.approx(0.9, abs=5e-3)


def test_default_errors_cover_the_truth():
    p = np.array([0.01, 0.025, 0.25, 0.5, 0.9, 0.975])[:, None]
    exact = left(RATE.isf(p), DAYS)
    found, error = decay().law("A", DAYS).ppf(p, return_error=True)
    widest = (left(RATE.ppf(0.025), DAYS) - left(RATE.ppf(0.975), DAYS)).max()
    assert error.max() <= 0.01 * widest
    assert np.mean(np.abs(found - exact) <= error) > 0.95
    assert_allclose(found, exact, atol=0.002 * widest)


def test_default_moments_and_probabilities():
    scores, weights = special.roots_hermitenorm(60)
    values = left(0.1 * np.exp(np.linalg.norm(SPREADS) * scores)[:, None], DAYS)
    mean = np.average(values, axis=0, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
    law = decay().law("A", DAYS)
    assert_allclose(law.mean(), mean, atol=1e-3 * mean.max())
    assert_allclose(law.std(), sd, atol=3e-3 * sd.max())
    found, error = law.sf(300, return_error=True)
    assert_allclose(found, RATE.cdf(np.log(1000 / 300) / DAYS), atol=2e-3)
    assert error.max() <= 0.005


def test_a_default_density_and_expectation():
    law, x = decay().law("A", 10), np.linspace(150, 600, 10)
    rate = np.log(1000 / x) / 10
    assert_allclose(law.cdf(x), RATE.sf(rate), atol=2e-3)
    assert_allclose(law.pdf(x), RATE.pdf(rate) / (10 * x), rtol=0.03)
    assert law.expect(np.log) == pytest.approx(np.log(1000) - 10 * RATE.mean(), rel=1e-3)


def test_a_default_wait_that_may_never_end():
    law = decay().time_until("A", below=500, horizon=10)
    assert law.prob_never == pytest.approx(RATE.cdf(np.log(2) / 10), abs=2e-3)
    assert law.ppf(0.99) == np.inf
    assert law.median() == pytest.approx(np.log(2) / 0.1, rel=3e-3)


def test_a_far_tail_lies_beyond_the_sample():
    assert decay().law("A", 10).isf(1e-7) == pytest.approx(left(RATE.ppf(1e-7), 10), rel=0.01)


def test_default_sobol_indices():
    """The output is a sum of the inputs' normal scores."""
    shares = decay().law("log(-log(A / 1000))", 10).sobol()
    expected = np.square(SPREADS) / np.square(SPREADS).sum()
    assert_allclose(list(shares.total.values()), expected, atol=0.01)


QUESTIONS = [
    lambda model: model.law("I", np.arange(1, 121)).interval(0.95),
    lambda model: model.law("I", [30, 60, 120]).std(),
    lambda model: model.law("2 * I", [30, 60, 120]).sf(1e4),
    lambda model: model.peak("I", 120).height.median(),
    lambda model: model.time_until("I", above=1e4, horizon=120).cdf(50),
    lambda model: model.law("new(E -> I, per=7)", [60, 120]).mean(),
    lambda model: model.law("total(E -> I)", 120).ppf(0.025),
]


def test_neither_order_nor_threads_change_a_digit():
    model = outbreak()
    forwards = [question(model) for question in QUESTIONS]
    eq.set_num_threads(1)
    try:
        model = outbreak()
        backwards = [question(model) for question in reversed(QUESTIONS)]
    finally:
        eq.set_num_threads(None)
    for one, other in zip(forwards, reversed(backwards), strict=True):
        assert_array_equal(one, other)


@pytest.mark.parametrize("tol", [None, 1e-2])
def test_a_law_answers_alike_whatever_it_was_asked_before(tol):
    t = np.array([30.0, 60.0])
    law = outbreak().law("I", t, tol=tol)
    law.mean(), law.cdf(np.linspace(1, 1e5, 9)[:, None]), law.ppf(0.1)
    fresh = outbreak().law("I", t, tol=tol)
    assert_array_equal([law.var(), law.ppf(0.9)], [fresh.var(), fresh.ppf(0.9)])


def test_solved_paths_stay_out_of_pickles():
    model = outbreak()
    size = len(pickle.dumps(model))
    expected = QUESTIONS[0](model)
    assert len(pickle.dumps(model)) < 1.2 * size
    assert_array_equal(QUESTIONS[0](pickle.loads(pickle.dumps(model))), expected)


def test_default_laws_of_an_outbreak_that_is_over():
    """Beside an early time it counts as zero. Asked for alone, it keeps its digits."""
    median = left(0.1, 2000)
    assert 0 <= decay().law("A", [10, 2000]).median()[1] < 1e-12
    assert np.log(decay().law("A", 2000).median()) == pytest.approx(np.log(median), rel=0.005)


def test_a_default_final_size():
    """R0 is the product of three inputs, and the final size solves z = 1 - s exp(-R0 z)."""
    rates = {name: stats.lognorm(0.1, scale=1.3) for name in "abc"}
    flows = ["S -> E: a*b*c * S*I/N / 4", "E -> F: E", "F -> I: F", "I -> R: I / 4"]
    model = eq.Compartmental(flows, initial={"S": 9999, "I": 1}, **rates)
    p = np.array([0.025, 0.5, 0.975])
    r0 = stats.lognorm(0.1 * np.sqrt(3), scale=1.3**3).ppf(p)
    expected = 1e4 * (1 + special.lambertw(-0.9999 * r0 * np.exp(-r0)).real / r0)
    assert_allclose(model.stationary("R").ppf(p), expected, rtol=2e-3)


def test_an_input_that_matters_only_away_from_the_centre():
    """At the central R0 the outbreak is over, so D seems not to matter. By a dense product rule."""
    rates = {"R0": stats.lognorm(0.26, scale=2.3), "D": stats.lognorm(0.3, scale=5)}
    flows = ["S -> I: R0/D*S*I/N", "I -> R: I/D"]
    model = eq.Compartmental(flows, initial={"S": 1e7 - 10, "I": 10}, **rates)
    mean, error = model.law("R", 365).mean(return_error=True)
    assert abs(mean - 8290589.5) <= min(error + 1, 829)


def test_an_output_that_is_no_number_is_named_as_the_cause():
    with pytest.raises(eq.SimulationError, match="the output is not a number"):
        decay().law("sqrt(A - 900)", 30).mean()
