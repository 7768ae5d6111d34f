"""The papers' fits from automatic starts, and one series of the stochastic model."""

import functools
import warnings

import numpy as np
from measure import heading, peak_megabytes, timed
from scipy import stats

import epiuq as eq
from epiuq import Free, datasets


def fits() -> dict[str, functools.partial[eq.Fit]]:
    case = functools.partial(functools.partial, eq.fit)
    years, lines = datasets.phones().split(2001)[0]
    rates = {"beta": Free(), "gamma": Free()}
    t = np.arange(200) * 0.25
    path = eq.StochasticSIS(I0=0.05, beta=1.7, sigma=0.5, gamma=1).sample(t, None, 0)["I"]
    laws = {"S0": Free(stats.beta), "beta": Free(stats.expon), "gamma": Free(stats.norm, upper=1)}
    return {
        "walleye, least squares": case(
            eq.Bertalanffy, datasets.walleye(), t0=1, W0=Free(), eta=Free(), lam=Free()
        ),
        "phones, mean": case(
            eq.SI, years, 1 - lines / 115, of="S", t0=1995, S0=laws["S0"], beta=Free(stats.gamma)
        ),
        "smoking, mean": case(eq.SIS, datasets.smoking_1987(), of="S", t0=1987, **laws),
        "discrete smoking, least squares": case(
            eq.DiscreteSIS, datasets.smoking_1995(), of="S", t0=1995, N=1, S0=0.5298, **rates
        ),
        "boarding school, least squares": case(
            eq.SIR, datasets.boarding_school(), of="I", N=763, I0=3, **rates
        ),
        "stochastic SIS, likelihood of 200": case(
            eq.StochasticSIS, t, path, of="I", sigma=Free(), **rates
        ),
    }


def main() -> None:
    warnings.simplefilter("ignore", eq.FitWarning)
    heading("Fits")
    for name, work in fits().items():
        milliseconds, fit = timed(work, repeats=3)
        print(f"{name:<36}{milliseconds:7.0f} ms   sum of squares {fit.sse:.6g}")
    print(f"peak memory {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
