"""The table and figures of Otunuga 2019, with the true law beside the paper's Laguerre series.

doi:10.1016/j.heliyon.2019.e02499. Rates are per week. Usage: python stochastic_sis.py [FOLDER]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import epiuq as eq

TRUE = {"color": "#0072B2", "label": "true law"}
SERIES = {"color": "#D55E00", "linestyle": "--", "label": "Laguerre series"}
LIMIT = {"color": "#777777", "linestyle": ":", "label": "stationary"}
SHARES = np.linspace(0, 1, 2001)[1:-1]

# The (beta, sigma) of each panel, by the figure's number in the paper.
DENSITIES = {
    2: [(1.1252, 0.5), (1.5002, 1), (2.1252, 1.5), (4.1252, 2.5)],
    3: [(1.1127, 0.3), (1.5392, 0.7), (2.7747, 1.3), (6.5547, 2.3)],
    4: [(2, 1), (2, 2), (2, 4), (2, 20)],
}
USUAL = [(1.7, 0.5), (1.7, 0.8)]
STATISTICS = {
    5: ("x", "mean", USUAL),
    6: ("x", "var", USUAL),
    7: ("x", "skewness", USUAL),
    8: ("x", "mode", [(2, 0.4), (2.7, 0.6)]),
    9: ("x", "median", [(1.7, 0.5), (2, 0.5)]),
    10: ("I", "mean", USUAL),
    11: ("I", "var", USUAL),
    12: ("I", "skewness", USUAL),
    13: ("I", "mode", [(2, 0.5), (2.7, 0.7)]),
    14: ("I", "median", [(1.7, 0.5), (2, 0.5)]),
}


def influenza(beta: float, sigma: float) -> eq.StochasticSIS:
    """The parameters of the paper's Table 1."""
    return eq.StochasticSIS(I0=0.05, beta=beta, sigma=sigma, gamma=1, mu=0.0002)


def print_table() -> None:
    times = np.array([0.1, 1, 5, 20])
    print("I0 = 0.05, gamma = 1, mu = 0.0002; L1 is the series' distance from the true density\n")
    print("  beta sigma      R0  corrected  M" + "".join(f"{f'L1, t={t:g}':>11}" for t in times))
    log_odds, step = np.linspace(-60, 6, 3301, retstep=True)
    shares = 1 / (1 + np.exp(-log_odds))
    for beta, sigma in [*DENSITIES[2], *DENSITIES[3], *USUAL, (2, 0.4)]:
        model = influenza(beta, sigma)
        r0, corrected = (model.reproduction_number(noise_corrected=c).mean() for c in (False, True))
        true, series = (model.law("I", times[:, None], method=m) for m in ("exact", "laguerre"))
        gaps = np.abs(series.pdf(shares) - true.pdf(shares)) @ (step * shares * (1 - shares))
        row = (
            f"{beta:6g} {sigma:5g} {r0:7.4f} {corrected:10.4f} {model.spectrum().rates.size - 1:2}"
        )
        print(row + "".join(f"{gap:11.3g}" if gap > 1e-8 else f"{'< 1e-8':>11}" for gap in gaps))


def draw_density(ax: Axes, beta: float, sigma: float, t: float) -> None:
    model = influenza(beta, sigma)
    true = model.law("I", t).pdf(SHARES)
    series = model.law("I", t, method="laguerre").pdf(SHARES)
    ax.plot(SHARES, true, **TRUE)
    ax.plot(SHARES, series, **SERIES)
    ax.axhline(0, color="black", linewidth=0.5)
    top = 1.6 * true[20:].max()
    bottom = max(series.min(), -0.4 * top) - 0.03 * top
    ax.set(xlabel="I", ylabel=f"density at t = {t:g}", ylim=(bottom, top))


def comparison() -> Figure:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    figure.suptitle(
        "beta = 2, sigma = 0.4, I0 = 0.05: the series becomes the law only at late times"
    )
    for ax, t in zip(figure.subplots(1, 3), [1, 3, 6], strict=True):
        draw_density(ax, 2, 0.4, t)
        ax.set_xlim(0, 0.8)
    figure.axes[2].legend(frameon=False, loc="upper left")
    return figure


def densities() -> Figure:
    figure = Figure(figsize=(13, 11), layout="constrained")
    top, *rows = figure.subfigures(4)
    for ax, panel, pairs in zip(
        top.subplots(1, 2),
        "ab",
        [[(0.3, 1), (1, 1), (2, 1)], [(1, 0.3), (1, 0.5), (1, 1)]],
        strict=True,
    ):
        for c, kappa in pairs:
            # These rates give the paper's C, and a noise-corrected R0 of 1.
            rates = {"beta": (c + 1) / kappa, "sigma": 2**0.5 / kappa, "gamma": c}
            law = eq.StochasticSIS(I0=kappa / 2, kappa=kappa, **rates).stationary("I")
            ax.plot(kappa * SHARES, law.pdf(kappa * SHARES), label=f"C = {c}, kappa = {kappa}")
        ax.set(title=f"Fig. 1{panel}", xlabel="I", ylabel="stationary density")
        ax.margins(y=0.3)
        ax.set_ylim(bottom=0)
        ax.legend(frameon=False, ncols=3)
    for row, (number, pairs) in zip(rows, DENSITIES.items(), strict=True):
        for ax, panel, (beta, sigma) in zip(row.subplots(1, 4), "abcd", pairs, strict=True):
            draw_density(ax, beta, sigma, 2)
            ax.set_title(f"Fig. {number}{panel}: beta = {beta}, sigma = {sigma}", size=10)
    figure.axes[2].legend(frameon=False)
    return figure


def statistics() -> Figure:
    figure = Figure(figsize=(13, 12), layout="constrained")
    axes, t = iter(figure.subplots(5, 4).flat), np.geomspace(0.25, 20, 40)
    for number, (of, name, pairs) in STATISTICS.items():
        for panel, (beta, sigma) in zip("ab", pairs, strict=True):
            ax, model = next(axes), influenza(beta, sigma)
            ax.plot(t, getattr(model.law(of, t), name)(), **TRUE)
            ax.axhline(getattr(model.stationary(of), name)(), **LIMIT)
            low, high = ax.get_ylim()
            ax.plot(t, getattr(model.law(of, t, method="laguerre"), name)(), **SERIES)
            ax.set(xlabel="t", ylabel=f"{name} of {of}")
            ax.set_ylim(low - 0.3 * (high - low), high + 0.3 * (high - low))
            ax.set_title(f"Fig. {number}{panel}: beta = {beta}, sigma = {sigma}", size=10)
    figure.axes[0].legend(frameon=False)
    return figure


def main(folder: str = ".") -> None:
    # The series is drawn on purpose where it is not the law.
    warnings.filterwarnings("ignore", ".*Laguerre series", eq.AccuracyWarning)
    print_table()
    pictures = {"": comparison, "-densities": densities, "-statistics": statistics}
    for suffix, draw in pictures.items():
        path = Path(folder) / f"stochastic{suffix}.png"
        draw().savefig(path, dpi=100)
        print(f"Saved {path}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
