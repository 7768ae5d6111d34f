"""How the time grows with the work, and falls with a second thread.

Usage: bench_scaling.py [CASE ...]
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from measure import chosen, figure, noting_warnings, profiled, row, table, timed
from published import Published, age_structured, seasonal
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


def daily_band(case: Published) -> Any:
    return case.model().law(case.prevalence, np.arange(1, case.days + 1)).interval()


def endemic(days: int) -> Any:
    """Its waves die away, so that a longer run needs no more paths."""
    model = eq.Compartmental(
        ["S -> I: beta * S * I / N", "I -> R: gamma * I", "R -> S: R / immunity"],
        initial={"S": stats.uniform(9e5, 1e5), "I": stats.uniform(50, 100)},
        immunity=stats.uniform(150, 100),
        **RATES,
    )
    return model.law("I", np.arange(1, days + 1)).interval()


def regions(count: int) -> Any:
    """A chain of regions. A full contact matrix would itself grow a hundredfold."""
    model = eq.Compartmental(
        [
            "S[r] -> I[r]: beta * S[r] * I[r] / 1e5",
            "I[r] -> R[r]: gamma * I[r]",
            "I[r] -> I[r + 1]: travel * I[r]",
        ],
        groups={"r": count},
        initial={"S": np.full(count, 1e5), "I": np.resize([10.0, 0, 0, 0], count)},
        travel=stats.uniform(0.01, 0.01),
        **RATES,
    )
    return model.law("I", np.arange(1, 201)).interval()


def draws(count: int) -> Any:
    return age_structured().model().sample(np.arange(7, 366, 7), count, random_state=0)


# Each has its description, the work for any size, and the smaller size tried.
GROWING: dict[str, tuple[str, Callable[[int], Any], int]] = {
    "days": ("Seasonal SIRS, a daily band over {} days", lambda n: daily_band(seasonal(n)), 730),
    "endemic": ("Endemic SIRS, a daily band over {} days", endemic, 730),
    "groups": ("A chain of {} regions, a daily band", regions, 4),
    "draws": ("SEIR in 8 age groups, {} sampled paths", draws, 1000),
    "steps": ("Discrete SIRS, variance over {} steps", lambda n: long_run(n, False), 10_000),
    "chaos": ("The same by `chaos`, {} steps", lambda n: long_run(n, True), 10_000),
    "times": ("SIS density at {} times", lambda n: surface(SIS, n, 200), 8),
    "points": ("SIS density at {} points a time", lambda n: surface(SIS, 40, n), 5_000),
    "sde-times": ("Stochastic density at {} times", lambda n: surface(STOCHASTIC, n, 200), 200),
    "sde-points": (
        "Stochastic density at {} points a time",
        lambda n: surface(STOCHASTIC, 10, n),
        2_000,
    ),
}


def main() -> None:
    cases = chosen(GROWING)
    table("Work", "Time (ms)", "MB", "Ratio to a tenth of the size", "Gain from a second thread")
    for about, work, size in cases:
        small, large = functools.partial(work, size), functools.partial(work, 10 * size)
        with noting_warnings() as remarks:
            tenth = timed(small, 9, threads=1)[0]
            whole, megabytes, _ = profiled(large, 5, threads=1)
            shared = timed(large, 5, threads=2)[0]
        row(
            " ".join([about.format(f"{10 * size:,}"), *remarks]),
            figure(whole),
            f"{max(megabytes, 0):,.0f}",
            f"{whole / tenth:.1f}",
            f"{whole / shared:.2f}",
        )


if __name__ == "__main__":
    main()
