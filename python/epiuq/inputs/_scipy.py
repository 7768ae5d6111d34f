"""From SciPy's distributions, of either generation, to the package's records."""

import dataclasses
import math
import reprlib
import sys
from typing import Any

import numpy as np

from .. import _checks, _core
from .._lazy import stats
from .._types import Array
from ._marginal import NATIVE_SUPPORTS, Marginal, native_support
from ._tabulate import Source, from_cdf, from_pdf

# SciPy families that are a native one cut to their own support, and the shapes they keep.
_CUT_FROM_NATIVE = {
    "truncnorm": ("norm", 0),
    "halfnorm": ("norm", 0),
    "truncexpon": ("expon", 0),
    "truncweibull_min": ("weibull_min", 1),
    "erlang": ("gamma", 1),
}


def truncate(distribution: Any, lower: float | None = None, upper: float | None = None) -> Marginal:
    """Condition a distribution on a range.

    Parameters
    ----------
    distribution
        A continuous SciPy distribution.
    lower, upper
        The bounds; None leaves that side open.

    Returns
    -------
    input
        It has the law of ``distribution``, given that it lies between the bounds.

    Examples
    --------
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
    if isinstance(value, stats.rv_continuous):
        if value.numargs == 0 and not _is_scipys_own(value):
            # A histogram or a user's own class has nothing left to choose.
            return to_marginal(name, value(), expected)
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
    family = getattr(stats, name, None)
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


def _parameter(name: str, key: str, value: Any) -> float:
    if isinstance(value, float) and not math.isnan(value):
        return float(value)
    return _checks.number(f"{name}'s {key}", value, finite=False)


def _from_frozen(name: str, frozen: Any) -> Marginal:
    family = frozen.dist
    names = shape_names(family)
    numbers, written = {"loc": 0.0, "scale": 1.0}, []
    keys = (*names, "loc", "scale")
    for place, value in enumerate(frozen.args):
        numbers[keys[place]] = value = _parameter(name, keys[place], value)
        written.append(f"{value:g}")
    for key, value in frozen.kwds.items():
        numbers[key] = value = _parameter(name, key, value)
        written.append(f"{key}={value:g}")
    is_own = _is_scipys_own(family)
    title = family.name if is_own else type(family).__name__
    text = f"{title}({', '.join(written)})"
    shapes, loc, scale = tuple(map(numbers.__getitem__, names)), numbers["loc"], numbers["scale"]
    if is_own and title in NATIVE_SUPPORTS and 0 < scale < math.inf:
        # Asking SciPy for the support takes longer than many a whole answer.
        lower, upper = native_support(title, loc, scale)
        most = 1 if title == "triang" else sys.float_info.max
        if lower < upper and (not shapes or 0 < min(shapes) <= max(shapes) <= most):
            return Marginal(text, title, shapes, loc, scale, lower, upper)
    for key in "loc", "scale":
        _checks.number(f"{name}'s {key}", numbers[key])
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
    breaks = np.empty(0)
    if isinstance(family, stats.rv_histogram):
        if (breaks := _bins(family)).size < 2 or not np.isfinite(family.pdf(breaks)).all():
            raise ValueError(f"{name} = {text} needs rising edges and finite counts, not all 0")
        support = float(breaks[0]), float(breaks[-1])
        lower, upper = (loc + scale * end for end in support)
    table = _table_of(f"{name} = {text}", family, shapes, support, breaks)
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
    source = Source(f"{name} = {text}", variable.icdf, (lower, upper))
    try:
        table = from_pdf(source, variable.logpdf, _ends_of_parts(variable))
    except (NotImplementedError, RecursionError):  # How SciPy shows that there is no pdf.
        table = from_cdf(
            source, variable.cdf, lambda x: variable._cdf_formula(x, **variable._parameters)
        )
    return Marginal(text, "", (), 0.0, 1.0, lower, upper, table)


def _ends_of_parts(variable: Any) -> list[float]:
    """Where a mixture's density may jump."""
    return [float(end) for part in getattr(variable, "components", ()) for end in part.support()]


def _defines(family: Any, *methods: str) -> bool:
    return any(
        getattr(type(family), method) is not getattr(stats.rv_continuous, method)
        or method in vars(family)
        for method in methods
    )


def _bins(family: Any) -> Array:
    """A histogram's edges at which its density changes, so without empty bins at the ends."""
    edges = np.asarray(family._hbins, dtype=float)
    heights = family.pdf(edges[:-1] + np.diff(edges) / 2)
    return np.asarray(edges[np.diff(heights, prepend=0, append=0) != 0])


def _table_of(
    subject: str, family: Any, shapes: tuple[float, ...], support: tuple[float, float], breaks: Any
) -> _core.DensityTable:
    source = Source(subject, lambda q: family.ppf(q, *shapes), support)
    if not _defines(family, "_pdf", "_cdf"):
        raise TypeError(f"{subject} has no density; define _pdf in its class")
    if _defines(family, "_pdf", "_logpdf"):
        return from_pdf(source, lambda x: family.logpdf(x, *shapes), breaks)
    return from_cdf(source, lambda x: family.cdf(x, *shapes), lambda x: family._cdf(x, *shapes))
