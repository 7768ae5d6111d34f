"""How the time grows with the work, and falls with a second thread."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from measure import heading, profiled, timed
from scipy import stats

import epiuq as eq

RATES = {"beta": stats.gamma(25, scale=0.02), "gamma": stats.gamma(16, scale=0.0125)}
SIS = eq.SIS(I0=stats.beta(10, 90), **RATES)
STOCHASTIC = eq.StochasticSIS(I0=0.05, beta=1.7, sigma=0.5, gamma=1)
SIRS = {
    "S0": 0.9,
    "I0": 0.1,
    "omega": 0.05,
    "beta": stats.uniform(0.4, 0.2),
    "gamma": stats.uniform(0.1, 0.1),
}


def surface(model: Any, times: int, points: int) -> Any:
    return model.law("I", np.linspace(1, 10, times)[:, None]).pdf(np.linspace(0.05, 0.8, points))


def long_run(steps: int, chaos: bool) -> Any:
    model, t = eq.DiscreteSIRS(**SIRS), np.linspace(0, steps, 11)
    return model.chaos(t).var("I") if chaos else model.law("I", t).var()


def band(times: int) -> Any:
    return eq.SIRS(**SIRS).law("I", np.linspace(1, 100, times)).interval()


# Each takes a size, of which the second here is the smaller one tried.
GROWING: dict[str, tuple[Callable[[int], Any], int]] = {
    "SIS density, times": (lambda n: surface(SIS, n, 200), 8),
    "SIS density, points": (lambda n: surface(SIS, 40, n), 5_000),
    "stochastic density, times": (lambda n: surface(STOCHASTIC, n, 200), 200),
    "stochastic density, points": (lambda n: surface(STOCHASTIC, 10, n), 2_000),
    "chaos, steps": (functools.partial(long_run, chaos=True), 10_000),
    "compartment variance, steps": (functools.partial(long_run, chaos=False), 10_000),
    "compartment band, times": (band, 100),
}


def main() -> None:
    warnings.simplefilter("error", eq.AccuracyWarning)
    heading("Ten times the work, and two threads against one")
    for name, (work, size) in GROWING.items():
        small, large = functools.partial(work, size), functools.partial(work, 10 * size)
        time, megabytes, _ = profiled(large, 5)
        print(
            f"  {name:<30}{10 * size:>8}:{time:8.0f} ms{megabytes:5.0f} MB; "
            f"{time / timed(small, 9)[0]:4.1f} x a tenth of them; "
            f"two threads give {timed(large, 5, 1)[0] / timed(large, 5, 2)[0]:.2f} x"
        )
    heading("A 95% band at 100 times, in cdf evaluations for each time")
    for name, model in {"SIS": SIS, "stochastic SIS": STOCHASTIC}.items():
        law = model.law("I", np.linspace(0.2, 20, 100))
        time, (low, _) = timed(law.interval, 5)
        print(f"  {name}: {time:.0f} ms, or {time / timed(functools.partial(law.cdf, low))[0]:.1f}")


if __name__ == "__main__":
    main()
