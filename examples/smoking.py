"""Casabán et al. 2016, doi:10.1016/j.cnsns.2015.08.009: non-smokers in a random SIS model.

Prints Tables 2 and 3, and draws Figures 2 to 5. Usage: python smoking.py [PICTURE]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import epiuq as eq

MODEL = eq.SIS(
    S0=stats.beta(708.755, 893.394),
    beta=eq.truncate(stats.expon(scale=1 / 1362.23), upper=1000),
    gamma=eq.truncate(stats.norm(0.0231162, 0.0000526), 0, 1),
    t0=1987,
)


def main(picture: str = "smoking.png") -> None:
    years, surveyed = eq.datasets.smoking_1987()
    law = MODEL.law("S", years)
    mean, sd = law.mean(), law.std()
    print("year  survey  mean    mass within 2 sd")
    for row in zip(
        years, surveyed, mean, law.cdf(mean + 2 * sd) - law.cdf(mean - 2 * sd), strict=True
    ):
        print("{:.0f}  {:.4f}  {:.4f}  {:.5f}".format(*row))
    print(f"\nP[R0 > 1] = {MODEL.reproduction_number().sf(1):.2g}")

    figure = Figure(figsize=(11, 8), layout="constrained")
    densities, spread, band, waits = figure.subplots(2, 2).flat
    law = MODEL.law("S", np.arange(1987, 2007))
    law.plot("ridgeline", ax=densities)
    spread.plot(law.t, law.std())
    spread.set(xlabel="year", ylabel="standard deviation of S")
    law.plot("fan", ax=band).plot(years, surveyed, "ko", label="survey")
    band.legend(frameon=False)

    print("\nshare of non-smokers, and the mean years until then")
    for share in np.arange(45, 80, 5) / 100:
        wait = MODEL.time_until("S", above=share)
        print(f"{share:.2f}  {wait.mean() - 1987:.4f}")
        t = np.linspace(1987.01, 2032, 300)
        waits.plot(t, wait.pdf(t), label=f"S = {share:g}")
    waits.set(xlabel="year of reaching a share", ylabel="density")
    waits.legend(frameon=False)
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:2])
