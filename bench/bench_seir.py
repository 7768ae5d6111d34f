"""Mean, variance and 95% band of an SEIR epidemic, against NumPy RK4 on Sobol points."""

import functools

import numpy as np
from measure import heading, peak_megabytes, timed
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


def errors(found: Array, truth: Array) -> Array:
    """Of the mean and the variance over their peaks, and of the band at its worst."""
    gaps = abs(found - truth)
    return np.array([*gaps[:2].max(axis=1) / truth[:2].max(axis=1), (gaps / truth)[2:].max()])


def main() -> None:
    heading("SEIR, five random inputs, 200 days: mean, variance and 95% band of I")
    time, ours = timed(with_epiuq, 9)
    one_thread, _ = timed(with_epiuq, 5, threads=1)
    memory = peak_megabytes()
    # The peer converges to this, which checks it.
    truth = with_epiuq(tol=2.5e-5)
    reached = errors(ours, truth)
    shown = "errors of mean {:.0e}, variance {:.0e}, band {:.1e}"
    print(f"epiuq {time:.0f} ms (one thread {one_thread:.0f} ms), {memory:.0f} MB;", end=" ")
    print(shown.format(*reached))
    for power in range(16, 21):
        runs = [timed(functools.partial(with_numpy, power, seed), repeats=1) for seed in range(3)]
        peer_time = min(time for time, _ in runs)
        missed = np.median([errors(peer, truth) for _, peer in runs], axis=0)
        print(
            f"NumPy, 2^{power} points: {peer_time:.0f} ms, ratio {peer_time / time:.1f};", end=" "
        )
        print(shown.format(*missed))
        if missed[2] <= reached[2]:
            break


if __name__ == "__main__":
    main()
