"""Non-smokers among Spanish men, 1987-2006, as a random SIS model.

Data (Spanish National Health Survey) and parameters as given by Casabán et al. 2016,
doi:10.1016/j.cnsns.2015.08.009. Usage: python smoking.py [PICTURE]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import epiuq as eq

YEARS, NON_SMOKERS = eq.datasets.smoking_1987()


def main(picture: str = "smoking.png") -> None:
    model = eq.SIS(
        S0=stats.beta(708.755, 893.394),
        beta=eq.truncate(stats.expon(scale=1 / 1362.23), upper=1000),
        gamma=eq.truncate(stats.norm(0.0231162, 0.0000526), 0, 1),
        t0=1987,
    )
    law = model.law("S", YEARS)
    print("Share of non-smokers among Spanish men over 16\n")
    print("year    data    mean    95% band")
    for year, data, mean, low, high in zip(
        YEARS, NON_SMOKERS, law.mean(), *law.interval(0.95), strict=True
    ):
        note = "" if low <= data <= high else "  (data outside)"
        print(f"{year:.0f}  {data:.4f}  {mean:.4f}    {low:.4f} to {high:.4f}{note}")
    print(f"\nP[R0 > 1] = {model.reproduction_number().sf(1):.2g}")
    print(f"Mean date at which 75% do not smoke: {model.time_until('S', above=0.75).mean():.1f}")

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    ax = model.law("S", np.linspace(1987, 2012, 51)).plot(ax=figure.subplots())
    ax.plot(YEARS, NON_SMOKERS, "o", color="black", label="survey")
    ax.set(xlabel="year", ylabel="share of non-smokers, S", title="Spanish men over 16")
    ax.legend(frameon=False)
    figure.savefig(picture, dpi=110)
    print(f"Saved {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
