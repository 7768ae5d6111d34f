"""From SciPy's distributions, of either generation, to the package's records."""

import dataclasses
import math
import reprlib
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from .. import _accuracy, _checks, _core
from .._types import Array
from ._marginal import NATIVE_SUPPORTS, Marginal

# SciPy families that are a native one cut to their own support, and the shapes they keep.
_CUT_FROM_NATIVE = {
    "truncnorm": ("norm", 0),
    "halfnorm": ("norm", 0),
    "truncexpon": ("expon", 0),
    "truncweibull_min": ("weibull_min", 1),
    "erlang": ("gamma", 1),
}
# A density whose total is further from 1 than this is refused.
_MASS_TOLERANCE = 1e-6


def truncate(distribution: Any, lower: float | None = None, upper: float | None = None) -> Marginal:
    """An input with the law of ``distribution``, given that it lies between the bounds.

    >>> rate = eq.truncate(stats.norm(0.2, 0.1), lower=0)
    >>> eq.SI(I0=0.01, beta=rate)
    SI(I0=0.01, beta=truncate(norm(0.2, 0.1), lower=0))
    """
    marginal = to_marginal("distribution", distribution)
    bounds = {
        name: _checks.number(name, value, finite=False)
        for name, value in (("lower", lower), ("upper", upper))
        if value is not None
    }
    if not bounds:
        raise TypeError("truncate needs lower=, upper= or both")
    low, high = bounds.get("lower", -math.inf), bounds.get("upper", math.inf)
    if not low < high:
        raise ValueError(f"lower must be less than upper, but they are {low:g} and {high:g}")
    cut = marginal.within(low, high)
    if not cut.lower < cut.upper:
        raise ValueError(
            f"{marginal} has no mass between lower={low:g} and upper={high:g}; widen the bounds"
        )
    arguments = ", ".join(f"{name}={value:g}" for name, value in bounds.items())
    cut = dataclasses.replace(cut, text=f"truncate({marginal}, {arguments})")
    _ = cut.core  # Fails here if the bounds hold no mass.
    return cut


def to_marginal(
    name: str, value: Any, expected: str = "a continuous SciPy distribution"
) -> Marginal:
    if isinstance(value, Marginal):
        return value
    if isinstance(value, stats.rv_continuous) and value.numargs == 0 and not _is_scipys_own(value):
        value = value()  # A histogram or a user's own class has nothing left to choose.
    if isinstance(value, stats.rv_continuous):
        shapes = f"{value.shapes}, " if value.shapes else ""
        raise TypeError(
            f"{name} is an unfrozen distribution; give its parameters, "
            f"as in stats.{value.name}({shapes}loc=..., scale=...)"
        )
    family = getattr(value, "dist", value)
    if isinstance(family, stats.rv_continuous):
        return _from_frozen(name, value)
    kinds = {kind.__name__ for kind in type(value).__mro__ if kind.__module__.startswith("scipy.")}
    if isinstance(family, stats.rv_discrete) or "DiscreteDistribution" in kinds:
        raise TypeError(f"{name} is a discrete distribution; use a continuous one, or a number")
    if kinds & {"ContinuousDistribution", "Mixture"}:
        return _from_random_variable(name, value, kinds)
    hint = ""
    if "multi_rv_frozen" in kinds:
        hint = "; split a multivariate distribution into components with eq.joint"
    elif isinstance(value, type):
        hint = f"; it is an unfrozen class, so give its parameters, as in {value.__name__}(...)"
    raise TypeError(f"{name} must be {expected}, not {reprlib.repr(value)}{hint}")


def cut_of(record: Marginal) -> dict[str, float]:
    """The arguments of ``truncate`` that make a record of a SciPy family from the whole one."""
    ends = NATIVE_SUPPORTS.get(record.family) or scipy_family(record.family).support(*record.shapes)
    lower, upper = (record.loc + record.scale * end for end in ends)
    return ({"lower": record.lower} if record.lower > lower else {}) | (
        {"upper": record.upper} if record.upper < upper else {}
    )


def _is_scipys_own(family: Any) -> bool:
    return type(getattr(stats, str(family.name), None)) is type(family)


def scipy_family(name: str) -> Any:
    """SciPy's continuous family of that name, or None."""
    family = vars(stats).get(name)
    return family if isinstance(family, stats.rv_continuous) else None


def shape_names(family: Any) -> list[str]:
    return list(family.shapes.replace(",", " ").split()) if family.shapes else []


def _support(name: str, text: str, distribution: Any) -> tuple[float, float]:
    with np.errstate(all="ignore"):
        lower, upper = distribution.support()
    if np.ndim(lower) or np.ndim(upper):
        raise TypeError(f"{name} has array parameters; give one distribution, with single numbers")
    if not lower < upper:
        raise ValueError(
            f"{name} = {text} has invalid parameters; check them, and for no spread pass a number"
        )
    return float(lower), float(upper)


def _from_frozen(name: str, frozen: Any) -> Marginal:
    family = frozen.dist
    names = shape_names(family)
    given = dict(zip([*names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    numbers, written = {}, []
    for key, value in given.items():
        numbers[key] = value = _checks.number(f"{name}'s {key}", value, finite=False)
        written.append(f"{key}={value:g}" if key in frozen.kwds else f"{value:g}")
    is_own = _is_scipys_own(family)
    title = family.name if is_own else type(family).__name__
    text = f"{title}({', '.join(written)})"
    shapes = tuple(numbers[key] for key in names)
    loc = _checks.number(f"{name}'s loc", numbers.get("loc", 0.0))
    scale = _checks.number(f"{name}'s scale", numbers.get("scale", 1.0))
    most = 1 if family.name == "triang" else sys.float_info.max
    if (
        is_own
        and family.name in NATIVE_SUPPORTS
        and scale > 0
        and all(0 < s <= most for s in shapes)
    ):
        # Asking SciPy for the support takes longer than many a whole answer.
        lower, upper = (loc + scale * end for end in NATIVE_SUPPORTS[family.name])
        if lower < upper:
            return Marginal(text, family.name, shapes, loc, scale, lower, upper)
    lower, upper = _support(name, text, frozen)
    if is_own and family.name in NATIVE_SUPPORTS.keys() | _CUT_FROM_NATIVE.keys():
        parent, kept = _CUT_FROM_NATIVE.get(family.name, (family.name, len(shapes)))
        for key, shape in zip(names[:kept], shapes, strict=False):
            _checks.number(f"{name}'s {key}", shape)
        if family.name in _CUT_FROM_NATIVE:
            lower, upper = (_snap(end, loc) for end in (lower, upper))
        return Marginal(text, parent, shapes[:kept], loc, scale, lower, upper)
    support = family.support(*shapes)
    if family.name == "vonmises":
        # Its density repeats along the whole line; the law lies on one turn.
        support = (-math.pi, math.pi)
        lower, upper = loc - math.pi * scale, loc + math.pi * scale
    table = _tabulate(
        f"{name} = {text}",
        lambda x: family.logpdf(x, *shapes),
        lambda q: family.ppf(q, *shapes),
        support,
    )
    return Marginal(text, title if is_own else "", shapes, loc, scale, lower, upper, table)


def _snap(end: float, loc: float) -> float:
    """SciPy states a cut in standard units, so one meant for 0 or 1 comes back an ulp off."""
    for meant in (0.0, 1.0):
        if abs(end - meant) <= 4 * np.finfo(float).eps * max(abs(loc), meant):
            return meant
    return end


def _from_random_variable(name: str, variable: Any, kinds: set[str]) -> Marginal:
    text = " ".join(str(variable).split())
    lower, upper = _support(name, text, variable)
    if type(variable).__module__.startswith("scipy."):
        if "Normal" in kinds:
            loc = _checks.number(f"{name}'s mu", variable.mu)
            scale = _checks.number(f"{name}'s sigma", variable.sigma)
            return Marginal(text, "norm", (), loc, scale, lower, upper)
        if "Uniform" in kinds:
            return Marginal(text, "uniform", (), lower, upper - lower, lower, upper)
    table = _tabulate(f"{name} = {text}", variable.logpdf, variable.icdf, (lower, upper))
    return Marginal(text, "", (), 0.0, 1.0, lower, upper, table)


def _tabulate(
    subject: str,
    log_pdf: Callable[[Array], Array],
    quantile: Callable[[Array], Array],
    support: tuple[float, float],
) -> _core.DensityTable:
    mass = math.nan
    # Quartiles place most densities. More landmarks are dear, so they wait for mass to go missing.
    for parts in (4, 256):
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy's, about the far tails that the table visits.
            landmarks = quantile(np.arange(1, parts) / parts)
            try:
                table = _core.DensityTable(log_pdf, *support, landmarks.tolist())
                mass = math.exp(_core.Marginal.from_table(table, 0, 1, *support).log_mass)
            except ValueError as error:
                raise ValueError(f"{subject} cannot be used: {error}") from error
        if abs(mass - 1) <= 1e-8:
            return table
    if not abs(mass - 1) <= _MASS_TOLERANCE:
        raise ValueError(f"the density of {subject} integrates to {mass:.8g}, not 1; check its pdf")
    _accuracy.warn(
        f"the density of {subject} integrates to {mass:.10g}, so results that use it are good to "
        f"about {abs(mass - 1):.0e} only. Use a distribution whose pdf is more accurate."
    )
    return table
