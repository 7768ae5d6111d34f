"""Casabán et al. 2015, doi:10.1016/j.cnsns.2014.12.016: the random SI model and mobile phones.

Prints Table 3 and draws Figures 1 to 7. Usage: python phones.py [PICTURE]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import epiuq as eq

TRIAL = eq.SI(S0=stats.beta(200, 20), beta=stats.gamma(1000, scale=0.001))
PHONES = eq.SI(S0=stats.beta(114.95, 1.83), beta=stats.gamma(27.36, scale=0.032), t0=1995)


def main(picture: str = "phones.png") -> None:
    years, lines = eq.datasets.phones()
    figure = Figure(figsize=(15, 8), layout="constrained")
    rows = figure.subplots(2, 4)
    for (densities, spread, band, _), model, t in zip(
        rows, (TRIAL, PHONES), (np.linspace(0, 1, 11), years), strict=True
    ):
        law = model.law("S", t)
        law.plot("ridgeline", ax=densities)
        spread.plot(t, law.std())
        spread.set(xlabel="t", ylabel="standard deviation of S")
        law.plot("fan", ax=band).plot(t, law.mean(), "k:", label="mean")
        band.legend(frameon=False)
    rows[1, 2].plot(years, 1 - lines / 115, "ko")
    rows[0, 3].remove()

    print("share without a phone, and the mean years until then")
    for share in np.arange(9, 2, -1) / 10:
        wait = PHONES.time_until("S", below=share)
        print(f"{share:.1f}  {wait.mean() - 1995:.4f}")
        t = np.linspace(1995.1, 2007, 200)
        rows[1, 3].plot(t, wait.pdf(t), label=f"S = {share:g}")
    rows[1, 3].set(xlabel="year of reaching a share", ylabel="density")
    rows[1, 3].legend(frameon=False)
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:2])
