"""Converged laws of the ready-made compartment models."""

import gc
import pickle
import weakref
from pathlib import Path

import numpy as np
import pytest
from cases import (
    assert_within_peak,
    between,
    gauss,
    model_of,
    moments,
    product_rule,
    reference,
    stepped_infected,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import epiuq as eq

BETA, GAMMA = between(2.5e-4, 3.5e-4), between(0.08, 0.12)
SAVED = Path(__file__).parents[1] / "saved" / "0.1-compartments.pickle"


def outbreak(kind=eq.DiscreteSIR, **changes):
    return kind(**{"S0": 990, "I0": 10, "beta": BETA, "gamma": GAMMA} | changes)


@pytest.mark.filterwarnings("ignore:paths leave")
@pytest.mark.parametrize("case", reference("chaos") + reference("ode"))
def test_reference(case):
    model, t = model_of(case), case["t"]
    for of, expected in case["truth"].items():
        # Where paths diverge, the reference cuts them at another place, and says how much it moves.
        tol = case.get("tolerance", 1e-4)
        law = model.law(of, t, tol=min(tol, 1e-3))
        assert_within_peak(law.mean(), expected["mean"], tol)
        assert_within_peak(law.var(), expected["var"], tol)
    for of, quantiles in case.get("quantiles", {}).items():
        for q, expected in quantiles.items():
            assert_allclose(model.law(of, t).ppf(float(q)), expected, rtol=5e-3)
    for of, kinds in case.get("sobol", {}).items():
        indices = model.sobol(of, t)
        for kind, by_input in kinds.items():
            for name, expected in by_input.items():
                assert_allclose(getattr(indices, kind)[name], expected, atol=1e-3)


def test_distribution_of_one_step_is_the_trapezoid():
    law = outbreak().law("I", 1)
    exact = stats.trapezoid(0.4 / 1.39, 0.99 / 1.39, 10 + 9900 * 2.5e-4 - 1.2, 1.39)
    x = exact.ppf(np.linspace(0.01, 0.99, 23))
    assert_allclose(law.cdf(x), exact.cdf(x), atol=1e-4)
    assert_within_peak(law.pdf(x), exact.pdf(x), 0.02)
    assert_allclose(law.ppf(exact.cdf(x)), x, rtol=1e-4)
    assert_allclose(law.kurtosis(), exact.stats("k"), rtol=1e-3)
    assert_allclose(law.expect(np.log), exact.expect(np.log), rtol=1e-4)
    assert stats.kstest(law.rvs(2000, random_state=1), exact.cdf).pvalue > 0.01


def test_band_through_the_peak_holds_true_quantiles():
    """Near the peak, lines through the inputs fold back on themselves."""
    steps = np.arange(1, 81)
    beta, gamma = stats.qmc.Sobol(2, seed=0).random_base2(17).T
    paths = stepped_infected(990, 10, BETA.ppf(beta), GAMMA.ppf(gamma), 80)[1:]
    band = outbreak().law("I", steps).interval(0.9)
    assert_allclose(band, np.quantile(paths, [0.05, 0.95], axis=1), rtol=5e-3)


def test_density_stays_inside_the_population_and_has_all_the_mass():
    law = outbreak(eq.DiscreteSIS, beta=stats.gamma(9, scale=2e-5)).law("S", 60, tol=1e-3)
    x = np.linspace(0, 1000, 20001)
    assert_allclose(integrate.trapezoid(law.pdf(x), x), 1, atol=2e-3)
    assert law.pdf(x).min() >= 0
    assert_array_equal(law.pdf([-1, 1001]), 0)


def test_two_times():
    (beta, gamma), weights = product_rule(BETA, GAMMA)
    expected = np.cov(
        stepped_infected(990, 10, beta, gamma, 40)[[15, 40]], aweights=weights, ddof=0
    )
    t = np.array([15, 40])
    assert_within_peak(outbreak().covariance("I", t[:, None], t), expected, 1e-4)


def test_peak_of_the_sir_model():
    (beta, gamma), weights = product_rule(BETA, GAMMA)

    def height(threshold):
        return 1000 - threshold * (1 + np.log(990 / threshold))

    law = outbreak(eq.SIR).peak("I", 200).height
    assert_allclose([law.mean(), law.var()], moments(height(gamma / beta), weights), rtol=1e-4)
    assert_allclose(
        law.sf(height(300)), gauss(lambda b: GAMMA.cdf(300 * b) * 1e4, 2.5e-4, 3.5e-4), atol=1e-4
    )


def test_peak_time_against_an_ode_solver():
    def rises(t, y):
        return 3e-4 * y[0] - 0.1

    solution = integrate.solve_ivp(
        lambda t, y: [-3e-4 * y[0] * y[1], rises(t, y) * y[1]],
        (0, 99),
        [990, 10],
        events=rises,
        rtol=1e-10,
    )
    peak = outbreak(eq.SIR, gamma=0.1).peak("I", 99)
    assert_allclose(peak.time.cdf(solution.t_events[0][0]), 0.5, atol=1e-4)
    assert outbreak(eq.SIR, gamma=0.1).peak("I", 5).time.atoms == [(5, pytest.approx(1))]


def test_final_size_solves_its_implicit_equation():
    def final_size(beta, gamma):
        ratio = beta / gamma
        return 1000 + special.lambertw(-990 * ratio * np.exp(-1000 * ratio)).real / ratio

    (beta, gamma), weights = product_rule(BETA, GAMMA)
    law = outbreak(eq.SIR).stationary("R")
    assert_allclose([law.mean(), law.var()], moments(final_size(beta, gamma), weights), rtol=1e-4)
    assert_allclose(law.median(), final_size(3e-4, 0.1), rtol=1e-3)


def spared(ratio):
    """The susceptibles left at the end, of 990 in a population of 1000."""
    return -special.lambertw(-990 * ratio * np.exp(-1000 * ratio)).real / ratio


@pytest.mark.parametrize("slow", [1e-7, 1e-18])
def test_a_final_size_with_a_rate_next_to_zero(slow):
    """A latent period does not change the final size, however long or short it is."""
    fixed = {"N": 1000, "I0": 10}
    lingering = eq.SIR(beta=3e-4, gamma=slow, **fixed)
    assert_allclose([lingering.stationary(of).mean() for of in "IR"], [0, 1000], rtol=1e-9)
    for pace, sigma in (1, slow), (slow, 0.2):
        model = eq.SEIR(beta=2e-4 * pace, gamma=0.1 * pace, sigma=sigma, **fixed)
        found = [model.stationary(of).mean() for of in ("S", "total(S -> E)")]
        assert_allclose(found, [spared(2e-3), 990 - spared(2e-3)], rtol=1e-9)


def test_a_final_size_with_a_recovery_rate_that_may_be_next_to_zero():
    gamma = stats.gamma(0.4, scale=0.5)
    law = eq.SIR(N=1000, I0=10, beta=3e-4, gamma=gamma).stationary("S", tol=1e-4)
    mean = integrate.quad(lambda q: spared(3e-4 / gamma.ppf(q)), 0, 1, points=[0.5, 0.8])[0]
    assert_allclose(law.mean(), mean, rtol=1e-4)
    assert_allclose(law.cdf(spared(3e-3)), gamma.cdf(0.1), atol=1e-4)


def test_passage_in_whole_steps():
    law = outbreak(beta=0, t0=2).time_until("I", below=5)
    steps = np.arange(4, 10)
    assert_allclose(law.cdf(2 + steps), GAMMA.sf(1 - 0.5 ** (1 / steps)), atol=1e-4)
    assert [atom.location for atom in law.atoms] == [8, 9, 10, 11]
    assert (law.prob_already, law.prob_never, law.median()) == (0, 0, 9)


def test_passage_that_may_never_come():
    model = outbreak(eq.SIR, gamma=0.1)
    law = model.time_until("I", above=1000 - 320 * (1 + np.log(990 / 320)))
    assert_allclose(law.prob_never, BETA.cdf(0.1 / 320), atol=1e-4)
    assert law.ppf(0.9) == np.inf
    assert model.time_until("I", above=5).prob_already == pytest.approx(1)


def test_reproduction_number():
    sigma, mu = 0.3, 0.02
    law = outbreak(eq.SEIR, sigma=sigma, mu=mu, gamma=0.1).reproduction_number()
    scale = 1000 * sigma / (sigma + mu) / (0.1 + mu)
    assert_allclose([law.mean(), law.std()], [scale * BETA.mean(), scale * BETA.std()], rtol=1e-6)
    assert_allclose(law.cdf(scale * 2.7e-4), 0.2, atol=1e-4)


def test_sobol_indices_of_a_dependent_block():
    beta, gamma = eq.joint(stats.multivariate_normal([3e-4, 0.1], [[1e-10, 5e-8], [5e-8, 1e-4]]))
    model = eq.DiscreteSIR(S0=990, I0=10, beta=beta, gamma=gamma, mu=between(0, 0.06))
    indices = model.sobol("I", 1)
    block = 9900**2 * 1e-10 + 100 * 1e-4 - 2 * 99000 * 5e-8
    assert indices.blocks == {"beta+gamma": ("beta", "gamma")}
    assert_allclose(indices.first["beta+gamma"], block / (block + 0.03), rtol=1e-6)


def test_no_variance_gives_no_indices():
    with pytest.warns(eq.AccuracyWarning, match="no variance at t = 0"):
        indices = outbreak(gamma=0.1).sobol("I", [0, 1])
    assert_allclose(indices.total["beta"], [np.nan, 1])
    with pytest.warns(eq.AccuracyWarning, match="no variance"):
        assert np.isnan(outbreak(gamma=0.1).sobol("R", 1).first["beta"])


def test_paths_that_leave_the_population_are_reported():
    gamma = stats.gamma(4, scale=0.1)
    law = outbreak(beta=0, gamma=gamma).law("I", 1)
    with pytest.warns(eq.AccuracyWarning, match=r"paths leave \[0, N\]"):
        assert_allclose(law.mean(), 6, rtol=1e-6)
    assert_allclose(law.prob_outside, gamma.sf(1), rtol=0.2)
    assert law.prob_cut < 1e-9


def test_diverging_paths_are_cut_and_counted():
    gamma = stats.expon(scale=0.3)
    law = outbreak(beta=0, gamma=gamma).law("I", 3000, tol=0.1)
    with pytest.warns(eq.AccuracyWarning, match="diverge and are left out"):
        assert np.isfinite(law.median())
    assert_allclose(law.prob_cut, gamma.sf(2), rtol=0.3)


def test_a_diverging_path_spoils_no_other_in_its_batch():
    gamma, t = np.array([0.5, 4.0, 0.1, 2.5] * 10), np.array([1, 1, 2, 9, 10])
    model = eq.DiscreteSIR(S0=0, I0=1, beta=0, gamma=between(0, 4))
    paths = model.solve(t, gamma=gamma, of=["I", "new(I -> R, per=1)"])
    left = (1 - gamma[:, None]) ** t
    # A path is cut once an amount is further below zero than the population is large.
    is_cut = gamma[:, None] > 2
    assert_allclose(paths["I"], np.where(is_cut, np.nan, left))
    recovered = left / (1 - gamma[:, None]) * gamma[:, None]
    assert_allclose(paths["new(I -> R, per=1)"], np.where(is_cut, np.nan, recovered))


def test_a_model_is_freed_without_the_cycle_collector():
    model = outbreak(gamma=0.1)
    model.law("I", 5).mean()
    gc.disable()
    try:
        dynamics = weakref.ref(model._dynamics)
        del model
        assert dynamics() is None
    finally:
        gc.enable()


def test_a_rate_above_one_is_no_error():
    model = eq.DiscreteSIR(S0=0.1, I0=0.1, beta=between(1.5, 2.5), gamma=0.1)
    assert_allclose(model.law("I", 1).mean(), 0.11)


def test_samples_are_seeded_paths():
    paths = outbreak(gamma=0.1).sample([7, 1], size=(2, 3), random_state=5)
    beta = (990 - paths["S"][..., 1]) / 9900
    assert_allclose(paths["I"][..., 0], stepped_infected(990, 10, beta, 0.1, 7)[7], rtol=1e-10)
    assert_array_equal(outbreak(gamma=0.1).sample([7, 1], (2, 3), 5)["R"], paths["R"])


def test_threads_change_no_digit():
    def band():
        return outbreak(eq.SIR).law("I", np.arange(1, 40)).interval()

    expected = band()
    eq.set_num_threads(1)
    try:
        assert_array_equal(band(), expected)
    finally:
        eq.set_num_threads(None)


@pytest.mark.parametrize(
    ("starts", "expected"),
    [
        ({"S0": 7, "I0": 3}, [7, 3, 0]),
        ({"N": 10, "I0": 3}, [7, 3, 0]),
        ({"N": 12, "S0": 7, "I0": 3}, [7, 3, 2]),
    ],
)
def test_the_rest_of_the_population(starts, expected):
    model = eq.SIR(beta=BETA, gamma=GAMMA, **starts)
    assert [model.law(of, 0).mean() for of in "SIR"] == expected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: outbreak(R0=2), "two meanings"),
        (lambda: outbreak(N=500), "exceeds N"),
        (lambda: outbreak(S0=None), "needs S0"),
        (lambda: outbreak(gamma=stats.norm(0.1, 0.1)), r"gamma.*eq\.truncate"),
        (lambda: outbreak().law("I", 0.5), "between two steps"),
        (lambda: outbreak().law("I", 1e9), "steps from the start"),
        (lambda: outbreak().peak("I", -1), "horizon"),
        (lambda: outbreak(gamma=0).reproduction_number(), "never leave"),
        (
            lambda: outbreak(beta=0.3, frequency_dependent=False).law("I", 50).mean(),
            "most paths diverge",
        ),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def saved_things():
    custom = eq.Compartmental(["A -> : k*A*step(t - 1)"], initial={"A": 3}, k=GAMMA, t0=-1)
    model = outbreak(eq.SEIR, sigma=0.2, frequency_dependent=True)
    laws = [custom.law("A", [2, 3]), outbreak().peak("I", 5).height, model.reproduction_number()]
    return [custom, model, outbreak().chaos(3), *laws, outbreak(beta=0).time_until("I", below=5)]


def figures(thing):
    if isinstance(thing, eq.Chaos):
        return thing.var("I")
    return (thing if isinstance(thing, eq.Law) else thing.law(thing.outputs[0], 2)).mean()


@pytest.mark.parametrize("source", [lambda: pickle.dumps(saved_things()), SAVED.read_bytes])
@pytest.mark.filterwarnings("ignore:with frequency_dependent=True:epiuq.ModelWarning")
def test_pickles_of_now_and_of_release_0_1_open(source):
    for old, new in zip(pickle.loads(source()), saved_things(), strict=True):
        assert repr(old) == repr(new)
        assert_array_equal(figures(old), figures(new))


def test_modes():
    gamma = stats.gamma(50, scale=0.002)
    assert_allclose(
        outbreak(beta=0, gamma=gamma).law("R", 1).mode(), 0.98, atol=0.02 * 10 * gamma.std()
    )
    assert outbreak(beta=0).time_until("I", below=5).mode() == 7  # With mass 0.37.
