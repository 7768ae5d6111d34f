"""The smoking density on 200 points by 19 times, against scipy.integrate.cubature."""

import functools

import numpy as np
from measure import heading, peak_megabytes, timed
from numpy.typing import NDArray
from scipy import integrate, special, stats

import epiuq as eq

A, B, BETA_RATE, GAMMA_MEAN, GAMMA_SD = 708.755, 893.394, 1362.23, 0.0231162, 0.0000526
TIMES = np.arange(1.0, 20.0)

Array = NDArray[np.float64]


def model() -> eq.SIS:
    return eq.SIS(
        S0=stats.beta(A, B),
        beta=eq.truncate(stats.expon(scale=1 / BETA_RATE), upper=1000),
        gamma=eq.truncate(stats.norm(GAMMA_MEAN, GAMMA_SD), 0, 1),
    )


def with_epiuq(x: Array) -> Array:
    return model().law("S", TIMES[:, None]).pdf(x)


def integrand(nodes: Array, x: Array, t: float) -> Array:
    """Over beta and gamma in standard units, for all x at once, with S0 as the pivot."""
    beta, gamma = nodes[:, :1] / BETA_RATE, GAMMA_MEAN + GAMMA_SD * nodes[:, 1:]
    growth = np.exp((beta - gamma) * t)
    odds = x / (1 - x) * growth - gamma * t * special.exprel((beta - gamma) * t)
    with np.errstate(invalid="ignore"):
        start = (A - 1) * np.log(odds) - (A + B) * np.log1p(odds) - special.betaln(A, B)
    weight = np.exp(start - nodes[:, :1] - nodes[:, 1:] ** 2 / 2) / np.sqrt(2 * np.pi)
    return np.where(odds > 0, weight * growth / (1 - x) ** 2, 0.0)


def with_scipy(x: Array) -> Array:
    """Limits tuned by hand, and an absolute tolerance that spares it the far tails."""
    rows = np.broadcast_to(x, (TIMES.size, 200))
    return np.array(
        [
            integrate.cubature(
                integrand, [0, -6.5], [30, 6.5], rtol=1e-8, atol=1e-7, args=pair
            ).estimate
            for pair in zip(rows, TIMES, strict=True)
        ]
    )


def main() -> None:
    heading("Smoking density, 200 points x 19 times, to 1e-8, model construction included")
    law = model().law("S", TIMES[:, None])
    grids = {
        "mean +- 4 sd at each time": law.mean() + law.std() * np.linspace(-4, 4, 200),
        "0.4 to 0.7 at all times": np.linspace(0.4, 0.7, 200),
    }
    ours = {
        name: (
            timed(functools.partial(with_epiuq, x), 15),
            timed(functools.partial(with_epiuq, x), 15, threads=1)[0],
        )
        for name, x in grids.items()
    }
    print(f"peak memory of the process with epiuq: {peak_megabytes():.0f} MB")
    for name, x in grids.items():
        (time, density), one_thread = ours[name]
        peer_time, peer = timed(functools.partial(with_scipy, x), repeats=1)
        gap = abs(density - peer).max() / peer.max()
        print(f"{name}: epiuq {time:.1f} ms (one thread {one_thread:.1f} ms),", end=" ")
        print(f"SciPy {peer_time:.0f} ms, ratio {peer_time / time:.0f}; gap {gap:.0e} of the peak")


if __name__ == "__main__":
    main()
