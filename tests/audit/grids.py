"""The law of a costly function of inputs, from a spline through its values on a dense grid."""

import numpy as np
from scipy import integrate, interpolate

from .quadrature import bell, score_rule

_REACH = 6.0
# By dimension: the nodes on an axis for the function, along a line, and across the lines.
_NODES = {1: (401, 2001, 0), 2: (49, 241, 500), 3: (23, 97, 64)}


def _cubic(rows, first, at):
    """Through four neighbours of each row, from ``first`` on; ``at`` counts from there."""
    a, b, c, d = (rows[0][rows[1], first + k] for k in range(4))
    return a + at * (
        b - a + (at - 1) * ((c - 2 * b + a) / 2 + (at - 2) * (d - a + 3 * (b - c)) / 6)
    )


class Grid:
    """``function`` takes flat arrays, and is positive; its logarithm is what is interpolated."""

    def __init__(self, inputs, function, fineness):
        count = inputs.dimensions
        solved, along, across = (int(fineness * nodes) | 1 for nodes in _NODES[count])
        axis = np.linspace(-_REACH, _REACH, solved)
        values, density = inputs.on_grid([axis] * count)
        flat = {
            n: np.broadcast_to(x, density.shape).astype(float).ravel() for n, x in values.items()
        }
        logs = np.log(function(**flat)).reshape(density.shape)
        effects = [(np.abs(np.gradient(logs, axis=k)) * density).sum() for k in range(count)]
        pivot = int(np.argmax(effects))
        axes = [score_rule(2 * _REACH / across, (), _REACH)[0]] * count
        axes[pivot] = np.linspace(-_REACH, _REACH, along)
        for k, nodes in enumerate(axes):
            logs = interpolate.make_interp_spline(axis, logs, k=5, axis=k, check_finite=False)(
                nodes
            )
        density = inputs.density(np.meshgrid(*axes, indexing="ij", sparse=True))
        self.logs, density = (np.moveaxis(x, pivot, -1).reshape(-1, along) for x in (logs, density))
        self.masses = density / density.sum()
        self.below = integrate.cumulative_simpson(self.masses, initial=0)

    def cdf(self, x):
        if not np.isfinite(self.logs).all():
            return np.nan
        level = np.log(x) if x > 0 else -np.inf
        low = self.logs <= level
        rows, cells = np.nonzero(low[:, 1:] != low[:, :-1])
        first = np.clip(cells - 1, 0, low.shape[1] - 4)
        at = cells - first + 0.5
        for halvings in range(2, 22):
            short = (_cubic((self.logs, rows), first, at) <= level) == low[rows, cells]
            at += np.where(short, 1, -1) * 0.5**halvings
        crossings = np.where(low[rows, cells], 1, -1) * _cubic((self.below, rows), first, at)
        return float(crossings.sum() + self.below[low[:, -1], -1].sum())

    def quantile(self, p):
        """Roughly."""
        step = max(self.logs.size // 20_000, 1)
        logs, masses = self.logs.ravel()[::step], self.masses.ravel()[::step]
        order = np.argsort(logs)
        return float(np.exp(np.interp(p * masses.sum(), np.cumsum(masses[order]), logs[order])))

    def moments(self):
        """The mean, the variance, and the variance's part from the ends of the lines."""
        values = np.exp(self.logs)
        mean = (self.masses * values).sum()
        squares = self.masses * (values - mean) ** 2
        rim = self.masses < self.masses.max() * bell(_REACH - 0.5) / bell(0)
        return np.array([mean, squares.sum(), squares[rim].sum()])
