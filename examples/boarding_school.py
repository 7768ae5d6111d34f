"""Fit an SIR model to the first ten days of an influenza outbreak, and test it on the rest.

Usage: python boarding_school.py [PICTURE]
"""

import sys

from matplotlib.figure import Figure

import epiuq as eq


def main(picture: str = "boarding_school.png") -> None:
    training, held_out = eq.datasets.boarding_school().split("1978-01-31")
    fit = eq.fit(eq.SIR, training, of="I", N=763, I0=3, beta=eq.Free(), gamma=eq.Free())
    print(fit, fit.model.reproduction_number(), sep="\n\n")
    print(f"\n{fit.validate(held_out).coverage:.0%} of the later days lie in the 95% band")

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    fit.plot(held_out=held_out, ax=left)
    eq.plot_compartments(fit.model, [day / 4 for day in range(57)], ax=right)
    figure.savefig(picture, dpi=110)
    print(f"Saved {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
