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


def with_epiuq() -> Array:
    law = eq.SEIR(N=N, frequency_dependent=True, **INPUTS).law("I", DAYS)
    return np.array([law.mean(), law.var(), *law.interval(0.95)])


def with_numpy(power: int, steps_a_day: int = 1, seed: int = 0) -> Array:
    """In blocks that fit the cache, with the longest step that the daily output allows."""
    points = LOWS + (HIGHS - LOWS) * stats.qmc.Sobol(5, seed=seed).random_base2(power)
    infected = np.empty((DAYS.size, len(points)))
    for first in range(0, len(points), 4096):
        exposed, start, *rates = np.ascontiguousarray(points[first : first + 4096].T)
        beta, sigma, gamma = np.array(rates) / steps_a_day
        slope = functools.partial(increments, beta / N, sigma, gamma)
        state = np.array([N - exposed - start, exposed, start])
        for day in range(DAYS.size):
            for _ in range(steps_a_day):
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
    truth = np.mean([with_numpy(19, 2, seed) for seed in range(1, 5)], axis=0)
    reached = errors(ours, truth)
    shown = "errors of mean {:.0e}, variance {:.0e}, band {:.1e}"
    print(f"epiuq {time:.0f} ms (one thread {one_thread:.0f} ms), {memory:.0f} MB;", end=" ")
    print(shown.format(*reached))
    for power in range(14, 21):
        peer_time, peer = timed(functools.partial(with_numpy, power), repeats=1)
        missed = errors(peer, truth)
        print(
            f"NumPy, 2^{power} points: {peer_time:.0f} ms, ratio {peer_time / time:.1f};", end=" "
        )
        print(shown.format(*missed))
        if missed[2] <= reached[2]:
            break


if __name__ == "__main__":
    main()
