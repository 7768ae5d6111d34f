"""Level sets that fold back or close, against closed forms and one-dimensional integrals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import epiuq as eq

NORMAL = stats.norm()


def integral(function, points):
    """Gauss's rule between the points, in a variable that tames root singularities at them."""
    points = np.unique(points)
    x, weights = np.polynomial.legendre.leggauss(60)
    angle = np.pi * (x + 1) / 4
    widths = np.diff(points)[:, None]
    values = function(points[:-1, None] + widths * np.sin(angle) ** 2)
    return (values * widths * weights * np.sin(2 * angle)).sum() * np.pi / 4


def over_rate(rate, score, law, corners):
    """E[law(score(a))] over the rate a, broken wherever the score passes one of the corners."""

    def at(u):
        return np.where(u > 0, rate.isf(NORMAL.sf(u)), rate.ppf(NORMAL.cdf(u)))

    grid = np.linspace(-8, 8, 1601)
    points = list(grid[::20])
    for corner in corners:
        for i in np.flatnonzero(np.diff(score(at(grid)) > corner)):
            points.append(optimize.brentq(lambda u, c=corner: score(at(u)) - c, *grid[i : i + 2]))
    return integral(lambda u: NORMAL.pdf(u) * law(at(u)), points)


HARVESTS = [
    (0.004, stats.uniform(0, 12), stats.uniform(-0.1, 0.09), 1.4, -0.15),
    (34, stats.uniform(0.15, 0.73), stats.norm(-38.5, 8.75), 8, -684),
    (1, stats.norm(0.5, 0.15), stats.uniform(-0.602, 0.004), 6, -3.2),
    (1, stats.norm(0.5, 0.15), stats.uniform(-0.6002, 4e-4), 6, -3.2),
    (1, stats.gamma(9, scale=0.06), stats.norm(-0.6, 1e-3), 6, -3),
]


@pytest.mark.parametrize(("start", "rate", "inflow", "t", "z"), HARVESTS)
def test_growth_with_a_random_harvest(start, rate, inflow, t, z):
    def gain(a):
        return t * special.exprel(a * t)

    def needed(a):
        return (z - start * np.exp(a * t)) / gain(a)

    corners = inflow.ppf([1e-15, 1e-4, 0.5, 1 - 1e-4, 1 - 1e-15])
    below = over_rate(rate, needed, lambda a: inflow.cdf(needed(a)), corners)
    density = over_rate(rate, needed, lambda a: inflow.pdf(needed(a)) / gain(a), corners)
    law = eq.Linear(Z0=start, a=rate, b=inflow).law("Z", t)
    assert below > 1e-3
    assert_allclose([law.cdf(z), law.pdf(z), law.ppf(below)], [below, density, z], rtol=2e-8)
    # Each path is monotone in time, so it has passed the level if it is past it.
    wait = eq.Linear(Z0=start, a=rate, b=inflow).time_until("Z", below=z)
    assert_allclose(wait.cdf(t), below, rtol=2e-8)


@pytest.mark.parametrize("correlation", [0, 0.7, -0.9])
def test_three_random_inputs_with_a_harvest(correlation):
    rate, t, z = stats.uniform(0.15, 0.73), 8, -684
    covariance = [[4, correlation * 2 * 8.75], [correlation * 2 * 8.75, 8.75**2]]
    start, inflow = eq.joint(stats.multivariate_normal([34, -38.5], covariance))

    def spread(a):
        factors = np.array([np.exp(a * t), np.expm1(a * t) / a])
        return np.sqrt(np.einsum("i...,ij,j...->...", factors, covariance, factors))

    def score(a):
        return (z - 34 * np.exp(a * t) + 38.5 * np.expm1(a * t) / a) / spread(a)

    below = over_rate(rate, score, lambda a: NORMAL.cdf(score(a)), [0])
    density = over_rate(rate, score, lambda a: NORMAL.pdf(score(a)) / spread(a), [0])
    law = eq.Linear(Z0=start, a=rate, b=inflow).law("Z", t)
    assert_allclose([law.cdf(z), law.pdf(z)], [below, density], rtol=1e-8)


def test_tails_around_an_inner_maximum():
    def suitability(heat, damp):
        return np.exp(-(((heat - 29) / 4) ** 2) - ((damp - 70) / 15) ** 2)

    law = eq.transform(suitability, stats.norm(26, 2), stats.norm(70, 7.5))
    levels, square = np.array([0.3, 0.98, 1 - 1e-6]), stats.ncx2(2, 2.25)
    assert_allclose(law.sf(levels), square.cdf(-4 * np.log(levels)), rtol=1e-8)
    assert_allclose(law.pdf(levels), square.pdf(-4 * np.log(levels)) * 4 / levels, rtol=1e-8)


@pytest.mark.parametrize("means", [[1.5, 0], [0.3, -2, 1]])
def test_quantiles_of_a_distance(means):
    law = eq.transform(lambda *x: np.sqrt(sum(np.square(x))), *map(stats.norm, means))
    square, shares = stats.ncx2(len(means), np.sum(np.square(means))), [1e-10, 1e-2]
    assert_allclose(law.ppf(shares), np.sqrt(square.ppf(shares)), rtol=1e-8)


def test_a_distance_between_correlated_inputs():
    covariance = np.array([[1, 0.95], [0.95, 1]])
    inverse, mean = np.linalg.inv(covariance), np.array([0.4, 0.9])
    x, y = eq.joint(stats.multivariate_normal(mean, covariance))
    law = eq.transform(lambda *v: np.einsum("in,ij,jn->n", v, inverse, v), x, y)
    levels = [1e-6, 0.1, 30]
    assert_allclose(law.cdf(levels), stats.ncx2(2, mean @ inverse @ mean).cdf(levels), rtol=1e-8)


def test_the_tip_of_a_thin_tilted_cone():
    law = eq.transform(lambda x, y: np.hypot(300 * (x - 0.6 * y), y - 1), NORMAL, NORMAL)
    # So small an ellipse has its area times the density at its centre.
    expected = np.pi * 1e-10 / 300 * NORMAL.pdf(0.6) * NORMAL.pdf(1)
    assert_allclose(law.cdf(1e-5), expected, rtol=1e-8)
    assert law.support()[0] == 0


@pytest.mark.parametrize("inputs", [2, 3])
def test_several_separate_peaks(inputs):
    centres = np.array([[-1.3, 0.2, 0.5], [0.9, 1.1, -0.4], [1.0, -2.4, 0.1]])[:, :inputs]
    heights = np.array([0.9, 0.8, 1.0])

    def landscape(*x):
        squares = np.square(np.transpose(x)[:, None] - centres).sum(axis=2)
        return (heights * np.exp(-4 * squares)).max(axis=1)

    law = eq.transform(landscape, *[NORMAL] * inputs)
    squares = stats.ncx2(inputs, np.square(centres).sum(axis=1))
    for level in 0.7999, 0.999:
        assert_allclose(law.sf(level), squares.cdf(np.log(heights / level) / 4).sum(), rtol=1e-8)


@pytest.mark.parametrize(
    ("centre", "radius", "width", "power"),
    [((-0.337, 1.359), 0.558, 1.1e-3, 1), ((-0.236, 0.439), 0.407, 0.0185, 2)],
)
def test_a_thin_ring(centre, radius, width, power):
    def off_ring(x, y):
        return np.abs(np.hypot(x - centre[0], y - centre[1]) - radius) ** power

    square = stats.ncx2(2, np.dot(centre, centre))
    expected = square.cdf((radius + width) ** 2) - square.cdf((radius - width) ** 2)
    assert_allclose(eq.transform(off_ring, NORMAL, NORMAL).cdf(width**power), expected, rtol=1e-8)


@pytest.mark.parametrize("frequencies", [[40], [0.8, 0.3], [7, 5]])
def test_a_periodic_function(frequencies):
    law = eq.transform(lambda *x: np.cos(np.dot(frequencies, x)), *[NORMAL] * len(frequencies))
    phase, troughs = stats.norm(0, np.linalg.norm(frequencies)), np.pi * np.arange(1, 200, 2)
    for level in -0.9999, 0.3:
        half = np.arccos(-level)
        expected = 2 * (phase.sf(troughs - half) - phase.sf(troughs + half)).sum()
        assert_allclose(law.cdf(level), expected, rtol=1e-8)


@pytest.mark.parametrize("level", [-4, -1e-3, 0.02])
def test_a_saddle(level):
    first, second = stats.norm(0.7), stats.norm(-1.2)
    near = np.geomspace(1e-9, 1, 20)
    points = np.concatenate([np.arange(-10, 11), near, -near])
    below = integral(lambda x: first.pdf(x) * NORMAL.cdf((level / x + 1.2) * np.sign(x)), points)
    density = integral(lambda x: first.pdf(x) * second.pdf(level / x) / abs(x), points)
    law = eq.transform(np.multiply, first, second)
    assert_allclose([law.cdf(level), law.pdf(level)], [below, density], rtol=1e-8)


@pytest.mark.parametrize("level", [1.0001, 1.00344582569112, 1.005])
def test_a_saddle_with_a_corner(level):
    """Just above the saddle, the levels below form a narrow channel along the corner."""
    first, second = stats.norm(-0.782, 0.582), stats.triang(0.3175, -2.631, 5.829)
    points = [-2.631, -2.631 + 0.3175 * 5.829, 3.198]

    def sides(f, y, sign):
        return f(level - np.cos(y)) + sign * f(np.cos(y) - level)

    below = integral(lambda y: second.pdf(y) * sides(first.cdf, y, -1), points)
    density = integral(lambda y: second.pdf(y) * sides(first.pdf, y, 1), points)
    law = eq.transform(lambda x, y: abs(x) + np.cos(y), first, second)
    assert_allclose([law.cdf(level), law.pdf(level)], [below, density], rtol=1e-8)


@pytest.mark.parametrize("level", [0.02, 0.024879057859633798, 0.05])
def test_a_small_level_set_with_corners(level):
    """It is a square, and pairs of crossings merge at its corners with no change of slope."""
    law = eq.transform(
        lambda x, y: abs((x - 806.345) / 92.2) + abs((y - 0.0456134) / 0.0118),
        stats.uniform(677.218, 326.061),
        stats.uniform(0.0238517, 0.0345445),
    )
    assert_allclose(law.pdf(level), 4 * level * (92.2 / 326.061) * (0.0118 / 0.0345445), rtol=1e-8)


def test_a_saddle_of_three_inputs():
    means, square = [0.8, 0, -0.5], stats.ncx2(2, 0.64)
    law = eq.transform(lambda x, y, z: x * x + y * y - z * z, *map(stats.norm, means), tol=1e-6)
    expected = integral(lambda z: NORMAL.pdf(z + 0.5) * square.cdf(1.2 + z * z), range(-10, 11))
    assert_allclose(law.cdf(1.2), expected, rtol=1e-6)
