"""Mean, variance and 95% band of an SEIR epidemic, against NumPy RK4 on Sobol points."""

import functools

import numpy as np
from measure import Contest, peak_megabytes
from numpy.typing import NDArray
from scipy import stats

import epiuq as eq

N, DAYS = 1e6, np.arange(1.0, 201.0)
RANGES = {
    "E0": (10, 40),
    "I0": (5, 15),
    "beta": (0.4, 0.6),
    "sigma": (0.15, 0.25),
    "gamma": (0.12, 0.18),
}
LOWS, HIGHS = np.array(list(RANGES.values())).T
INPUTS = {name: stats.uniform(low, high - low) for name, (low, high) in RANGES.items()}

Array = NDArray[np.float64]


def with_epiuq(tol: float = 1e-4) -> Array:
    law = eq.SEIR(N=N, frequency_dependent=True, **INPUTS).law("I", DAYS, tol=tol)
    return np.array([law.mean(), law.var(), *law.interval(0.95)])


def with_numpy(power: int, seed: int) -> Array:
    """In blocks that fit the cache, with the longest step that daily output allows: one day."""
    points = LOWS + (HIGHS - LOWS) * stats.qmc.Sobol(5, seed=seed).random_base2(power)
    infected = np.empty((DAYS.size, len(points)))
    for first in range(0, len(points), 4096):
        exposed, start, beta, sigma, gamma = np.ascontiguousarray(points[first : first + 4096].T)
        slope = functools.partial(increments, beta / N, sigma, gamma)
        state = np.array([N - exposed - start, exposed, start])
        for day in range(DAYS.size):
            a = slope(state)
            b = slope(state + 0.5 * a)
            c = slope(state + 0.5 * b)
            state += (a + 2 * (b + c) + slope(state + c)) * (1 / 6)
            infected[day, first : first + 4096] = state[2]
    return np.array(
        [[day.mean(), day.var(), *np.quantile(day, [0.025, 0.975])] for day in infected]
    ).T


def increments(contact: Array, sigma: Array, gamma: Array, state: Array) -> Array:
    infection, onset = contact * state[0] * state[2], sigma * state[1]
    return np.array([-infection, infection - onset, onset - gamma * state[2]])


def main() -> None:
    # The peer converges to this, which checks it.
    truth = with_epiuq(tol=2.5e-5)

    def error(found: Array) -> float:
        """Of the mean and the variance over their peaks, and of the band over itself."""
        gaps = abs(found - truth)
        return max((gaps[:2].max(axis=1) / truth[:2].max(axis=1)).max(), (gaps / truth)[2:].max())

    contest = Contest("SEIR band", "five inputs, 200 days: mean, variance and 95% band of I", error)
    reached = contest.run("epiuq", with_epiuq, 9)
    print(f"  the whole process: {peak_megabytes():.0f} MB")
    for power in range(15, 22):
        work = functools.partial(with_numpy, power, seed=power)
        if contest.run(f"NumPy RK4, 2^{power} Sobol points", work, 1) <= reached:
            break


if __name__ == "__main__":
    main()
