"""Quantiles of a law that may have atoms and mass at infinity."""

import numpy as np

from .._accuracy import Estimate
from .._types import Array
from ._engine import Engine


def quantiles(engine: Engine, q: Array, t: Array, upper: bool, tol: float) -> Estimate:
    """Settles each q that falls on an end, an atom or infinity, and leaves the engine the rest."""
    finite, infinite = engine.finite_mass_beside(q, upper, tol)
    lowest, highest = (q == 1, q == infinite) if upper else (q == 0, q == finite)
    has_ends = (lowest | highest).any()
    if engine.settles_atoms and infinite == 0 and not has_ends:
        return engine.quantile(q, t, upper, tol)
    estimate = Estimate.exact(np.full(q.shape, np.nan))
    values = estimate.value
    times, which = np.unique(t, return_inverse=True)
    if infinite > 0:
        values[(q < infinite) if upper else (q > finite)] = np.inf
    for location, mass in [] if engine.settles_atoms else engine.atoms(times, tol):
        found = engine.probability(location, times, upper, tol)
        edge, edge_error = found.value[which], np.where(found.accurate, 0.0, found.error)[which]
        other_edge = edge + mass[which] if upper else edge - mass[which]
        # An atom at an end of the support owns the end of the scale too, rounding or not.
        slack = 10 * tol * mass[which]
        on_atom = (q >= edge) & (q < other_edge) if upper else (q <= edge) & (q > other_edge)
        on_atom |= (q <= edge) & (other_edge < slack) & (not upper)
        values[on_atom] = location[which][on_atom]
        # Within the error of an edge, the quantile may lie off the atom by any distance.
        unsure = ~(np.minimum(np.abs(q - edge), np.abs(q - other_edge)) >= edge_error)
        estimate.error[on_atom & unsure] = np.inf
    if has_ends:
        ends = engine.support(times)
        for at_end, end in zip((lowest, highest), ends, strict=True):
            unsettled = at_end & np.isnan(values)
            values[unsettled] = end[which][unsettled]
    unsettled = np.isnan(values)
    estimate.put(unsettled, engine.quantile(q[unsettled], t[unsettled], upper, tol))
    return estimate
