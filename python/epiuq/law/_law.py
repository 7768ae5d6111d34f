"""The law of one quantity, used like a frozen SciPy distribution."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._accuracy import DEFAULT_AIM, FINEST_TOLERANCE, Estimate
from .._arrays import distinct
from .._caches import cached_property
from .._optional import require
from .._text import as_html, as_text
from .._types import Array, Numbers, Seed, Size, VectorFunction
from ..observations._calendar import calendar_from
from ._engine import Atom, Engine
from ._expectations import expectations, on_arrays, transforms
from ._mode import find_modes, landmark_probabilities
from ._quantiles import quantiles
from ._sobol import SobolIndices, sobol_indices
from ._table import QUANTILES, columns, describe
from ._work import CountsWork, counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# Empirical: higher powers overflow for all but small values.
_HIGHEST_MOMENT = 100


class Law(CountsWork):
    """The probability law of one quantity, at one time or at an array of times.

    Models and ``transform`` make laws. Points broadcast against ``t``; scalars give scalars and NaN
    gives NaN. A result that may miss ``tol`` raises ``AccuracyWarning``. With
    ``return_error=True``, a method returns a pair: its result, and an estimate of the absolute
    error.

    Examples
    --------
    >>> law = eq.SI(I0=0.01, beta=stats.uniform(0.2, 0.2)).law("I", t=[10, 20])
    >>> law.median().round(4)
    array([0.1687, 0.803 ])
    """

    _is_promised = True  # Released pickles lack it, and all had a tolerance.

    def __init__(self, engine: Engine, name: str, t: Array | None, tol: float | None) -> None:
        self._engine = engine
        self._name = name
        self._timed = t is not None
        self._t = np.zeros(()) if t is None else t
        self._is_promised = tol is not None
        self._tol = DEFAULT_AIM if tol is None else _checks.tolerance(tol)
        self._effort = max(self._tol, FINEST_TOLERANCE)

    @property
    def name(self) -> str:
        """What this is the law of."""
        return self._name

    @property
    def t(self) -> Numbers:
        """The times, or None for a quantity that has none."""
        return self._t[()] if self._timed else None

    @property
    def tol(self) -> float:
        """The relative accuracy asked for, or aimed at if none was."""
        return self._tol

    @property
    def method(self) -> str:
        """The method that answers: "rvt", "gauss-kronrod", "laplace", "paths" and so on."""
        return self._engine.method

    @property
    def evaluations(self) -> dict[str, int]:
        """How often the model has been evaluated for this law's answers so far, by each rule.

        Examples
        --------
        >>> law = eq.SI(I0=stats.beta(2, 50), beta=stats.expon()).law("I", t=1)
        >>> law.evaluations
        {}
        >>> _ = law.cdf(0.1)
        >>> law.method, max(law.evaluations, key=law.evaluations.get)
        ('rvt', 'trapezoid')
        """
        return dict(self._evaluations)

    @property
    def _promise(self) -> float | None:
        return self._tol if self._is_promised else None

    @property
    @counted
    def prob_outside(self) -> float:
        """Roughly, the probability that a compartment model has left [0, N] by the last time."""
        return self._engine.failure_probabilities(self._t.ravel())[0]

    @property
    @counted
    def prob_cut(self) -> float:
        """Roughly, the probability of the diverging paths that are left out by the last time."""
        return self._engine.failure_probabilities(self._t.ravel())[1]

    def __repr__(self) -> str:
        times = np.array2string(
            self._t, threshold=8, edgeitems=2, separator=", ", formatter={"all": "{:g}".format}
        )
        when = f" at t = {' '.join(times.split())}" if self._timed else ""
        return f"<{type(self).__name__} of {self._name}{when}>"

    def __str__(self) -> str:
        return as_text(describe(self))

    def _repr_html_(self) -> str:
        return as_html(describe(self))

    @cached_property
    @counted
    def _fixed(self) -> Array:
        """The only value at each time, or NaN."""
        times, where = distinct(self._t)
        return self._engine.constant(times)[where].reshape(self._t.shape)  # type: ignore[no-any-return]

    def _checked(self, what: str, estimate: Estimate) -> Estimate:
        return estimate.checked(f"{what} of {self._name}", self._promise, self._engine.remedy)

    def _pair(self, name: str, points: ArrayLike) -> tuple[Array, Array, Array]:
        x, t = _checks.broadcast(**{name: _checks.array(name, points), "t": self._t})
        return x, t, np.broadcast_to(self._fixed, t.shape)

    @cached_property
    def _always_varies(self) -> bool:
        return bool(np.isnan(self._fixed).all())

    def _is_plain(self, name: str, points: Array) -> bool:
        """Whether every point is for the engine."""
        _checks.common_shape(**{name: points, "t": self._t})
        return self._always_varies and bool(np.isfinite(points).all())

    @counted
    def _density(
        self, method: Callable[[Array, Array, float], Estimate], x: ArrayLike, zero: float
    ) -> Estimate:
        def ask(x: Array, t: Array) -> Estimate:
            return method(x, t, self._effort)

        if self._is_plain("x", x := _checks.array("x", x)):
            return Estimate.at_all(x, self._t, ask)
        x, t, fixed = self._pair("x", x)
        estimate = Estimate.exact(np.where(np.isnan(x), np.nan, zero))
        estimate.fill(np.isnan(fixed) & np.isfinite(x), x, t, ask)
        return estimate

    def pdf(self, x: ArrayLike, *, return_error: bool = False) -> Numbers:
        """The density, without the atoms.

        Parameters
        ----------
        x
            Points, which broadcast against ``t``.
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            The density at each point and time.
        """
        return self._checked("pdf", self._density(self._engine.density, x, 0.0)).result(
            return_error
        )

    def logpdf(self, x: ArrayLike, *, return_error: bool = False) -> Numbers:
        """The logarithm of the density.

        Parameters
        ----------
        x
            Points, which broadcast against ``t``.
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            The logarithm at each point and time; ``-inf`` where the density is 0.
        """
        estimate = self._density(self._engine.log_density, x, -math.inf)
        self._checked("logpdf", estimate._replace(value=np.ones_like(estimate.value)))
        return estimate.result(return_error)

    @counted
    def _probability(self, x: ArrayLike, upper: bool) -> Estimate:
        def ask(x: Array, t: Array) -> Estimate:
            return self._engine.probability(x, t, upper, self._effort)

        what = "sf" if upper else "cdf"
        if self._is_plain("x", x := _checks.array("x", x)):
            return self._checked(what, Estimate.at_all(x, self._t, ask))
        x, t, fixed = self._pair("x", x)
        varies = np.isnan(fixed)
        finite, infinite = self._engine.finite_mass(self._effort)
        reached = np.where(varies, x > 0, (x >= fixed) & np.isfinite(fixed))
        at_end = np.where(reached, infinite if upper else finite, 1.0 if upper else 0.0)
        estimate = Estimate.exact(np.where(np.isnan(x), np.nan, at_end))
        estimate.fill(varies & np.isfinite(x), x, t, ask)
        return self._checked(what, estimate)

    def cdf(self, x: ArrayLike, *, return_error: bool = False) -> Numbers:
        """P[X <= x], atoms included.

        Parameters
        ----------
        x
            Points, which broadcast against ``t``.
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            The probability at each point and time.
        """
        return self._probability(x, upper=False).result(return_error)

    def sf(self, x: ArrayLike, *, return_error: bool = False) -> Numbers:
        """P[X > x], with its own digits far into the tail.

        Parameters
        ----------
        x
            Points, which broadcast against ``t``.
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            The probability at each point and time.
        """
        return self._probability(x, upper=True).result(return_error)

    @counted
    def _quantile(self, what: str, q: ArrayLike, upper: bool) -> Estimate:
        def ask(q: Array, t: Array) -> Estimate:
            return quantiles(self._engine, q, t, upper, self._effort)

        q = _checks.array("q", q)
        if ((q < 0) | (q > 1)).any():
            raise ValueError("q must lie between 0 and 1; for a percentage, divide by 100")
        if self._is_plain("q", q):
            return self._checked(what, Estimate.at_all(q, self._t, ask))
        q, t, fixed = self._pair("q", q)
        estimate = Estimate.exact(np.where(np.isnan(q), np.nan, fixed))
        live = np.isnan(fixed) & ~np.isnan(q)
        estimate.fill(live, q, t, ask)
        return self._checked(what, estimate)

    def ppf(self, q: ArrayLike, *, return_error: bool = False) -> Numbers:
        """The least x with ``cdf(x) >= q``.

        Parameters
        ----------
        q
            Probabilities, which broadcast against ``t``.
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            The quantile at each probability and time.
        """
        return self._quantile("ppf", q, upper=False).result(return_error)

    def isf(self, q: ArrayLike, *, return_error: bool = False) -> Numbers:
        """The least x with ``sf(x) <= q``.

        Parameters
        ----------
        q
            Probabilities, which broadcast against ``t``.
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            The quantile at each probability and time.
        """
        return self._quantile("isf", q, upper=True).result(return_error)

    def median(self, *, return_error: bool = False) -> Numbers:
        """The median, which is ``ppf(0.5)``.

        Parameters
        ----------
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            One value for each time.
        """
        return self.ppf(0.5, return_error=return_error)

    def interval(
        self, confidence: ArrayLike = 0.95, *, return_error: bool = False
    ) -> tuple[Numbers, Numbers]:
        """The band that holds this probability, with equal tails on each side.

        Parameters
        ----------
        confidence
            The probability inside, which broadcasts against ``t``.
        return_error
            Whether to return a second pair, with the absolute error of each edge.

        Returns
        -------
        tuple
            The lower and the upper edge.
        """
        share, _ = _checks.broadcast(confidence=_checks.array("confidence", confidence), t=self._t)
        if ((share < 0) | (share > 1)).any():
            raise ValueError("confidence must lie between 0 and 1, such as 0.95")
        tail = (1 - share) / 2
        if self._engine.pairs_quantiles:
            edges, errors = self._quantile("interval", [tail, 1 - tail], False).result(True)
        else:
            lower, upper = self.ppf(tail, return_error=True), self.isf(tail, return_error=True)
            edges, errors = zip(lower, upper, strict=True)
        band = edges[0], edges[1]
        return (band, (errors[0], errors[1])) if return_error else band

    @counted
    def support(self) -> tuple[Numbers, Numbers]:
        """The ends of an interval that holds all the probability.

        Returns
        -------
        tuple
            The lower and the upper end, each with the shape of ``t``.
        """
        varies = np.isnan(self._fixed)
        lower, upper = self._fixed.copy(), self._fixed.copy()
        lower[varies], upper[varies] = self._engine.support(self._t[varies])
        return lower[()], upper[()]

    @property
    @counted
    def atoms(self) -> list[Atom]:
        """The point masses at finite values."""
        varies = np.isnan(self._fixed)
        found = [Atom(self._fixed, np.isfinite(self._fixed) * 1.0)]
        for part in self._engine.atoms(self._t[varies], self._effort):
            found.append(Atom(np.full(self._t.shape, np.nan), np.zeros(self._t.shape)))
            found[-1].location[varies], found[-1].mass[varies] = part
        plain = np.array if self._t.ndim else float
        return [Atom(plain(location), plain(mass)) for location, mass in found if mass.any()]

    @counted
    def _moment(self, order: int, central: bool) -> tuple[Estimate, Array]:
        fixed = self._fixed
        if self._engine.finite_mass(self._effort)[0] == 0:
            fixed = np.full_like(fixed, np.nan)
        estimate = Estimate.exact(
            np.where(np.isfinite(fixed), 0.0, np.nan) if central else fixed**order
        )
        unit = np.ones(self._t.shape)
        varies = np.isnan(self._fixed)
        part, unit[varies] = self._engine.moment(order, central, self._t[varies], self._effort)
        estimate.put(varies, part)
        return estimate, unit

    def _scaled_moment(self, what: str, order: int, central: bool) -> Estimate:
        estimate, unit = self._moment(order, central)
        # The unit scales the error and its allowance alike, and may make both overflow.
        self._checked(what, estimate)
        for _ in range(order):
            estimate = estimate.scaled(unit)
        return estimate

    def mean(self, *, return_error: bool = False) -> Numbers:
        """The mean: infinite if one tail makes it diverge, NaN if both do.

        Parameters
        ----------
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            One value for each time.
        """
        return self._scaled_moment("mean", 1, central=False).result(return_error)

    def var(self, *, return_error: bool = False) -> Numbers:
        """The variance.

        Parameters
        ----------
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            One value for each time.
        """
        return self._scaled_moment("var", 2, central=True).result(return_error)

    def std(self, *, return_error: bool = False) -> Numbers:
        """The standard deviation.

        Parameters
        ----------
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            One value for each time.
        """
        variance, unit = self._moment(2, central=True)
        deviation = variance.root().scaled(unit)
        if not self._is_promised:  # The variance is then allowed what suits its root.
            deviation = deviation._replace(allowed=deviation.allowed / 2)
        return self._checked("std", deviation).result(return_error)

    def moment(self, order: int, *, central: bool = False, return_error: bool = False) -> Numbers:
        """A moment about zero, ``E[X**order]``, or about the mean.

        Parameters
        ----------
        order
            A whole number from 0 to 100.
        central
            Whether it is taken about the mean.
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            One value for each time.
        """
        order = _checks.integer("order", order, 0, _HIGHEST_MOMENT)
        if order == 0:
            estimate = Estimate.exact(np.ones(self._t.shape))
        elif order == 1 and central:
            estimate = Estimate.exact(np.where(np.isfinite(self.mean()), 0.0, np.nan))
        else:
            estimate = self._scaled_moment("moment", order, central)
        return estimate.result(return_error)

    def _standardised(self, what: str, order: int) -> Estimate:
        variance, variance_unit = self._moment(2, central=True)
        higher, unit = self._moment(order, central=True)
        ratio = self._checked(what, higher.over(variance, order / 2))
        with np.errstate(all="ignore"):
            return ratio.scaled((unit / variance_unit) ** order)

    def skewness(self, *, return_error: bool = False) -> Numbers:
        """The third standardised moment; NaN where the variance is zero or infinite.

        Parameters
        ----------
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            One value for each time.
        """
        return self._standardised("skewness", 3).result(return_error)

    def kurtosis(self, *, return_error: bool = False) -> Numbers:
        """The excess kurtosis, 0 for a normal law; NaN where the variance is zero or infinite.

        Parameters
        ----------
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            One value for each time.
        """
        estimate = self._standardised("kurtosis", 4)
        return estimate._replace(value=np.asarray(estimate.value - 3)).result(return_error)

    @counted
    def mode(self) -> Numbers:
        """Where the density is highest; the heaviest atom if there is no density.

        Returns
        -------
        float or ndarray
            One value for each time.
        """
        modes = self._fixed.copy()
        varies = np.isnan(modes)
        t = self._t[varies]
        finite = self._engine.finite_mass(self._effort)[0]
        peaks = np.full(t.size, np.nan)
        if atoms := self._engine.atoms(t, self._effort):
            locations, masses = np.array(atoms).transpose(1, 0, 2)
            heaviest = locations[masses.argmax(axis=0), np.arange(t.size)]
            peaks = np.where(masses.sum(axis=0) > finite * (1 - 10 * self._effort), heaviest, peaks)
        dense = np.isnan(peaks)
        q, times = np.meshgrid(finite * landmark_probabilities(), t[dense])
        landmarks = quantiles(self._engine, q.ravel(), times.ravel(), False, 1e-3).value
        peaks[dense] = find_modes(self._engine, t[dense], landmarks.reshape(q.shape), self._effort)
        modes[varies] = peaks
        rounding = np.fmax(np.spacing(np.abs(modes)), 0.0)
        return self._checked("mode", Estimate(modes, rounding, rounding)).result()

    @counted
    def expect(
        self,
        func: VectorFunction | None = None,
        lb: float | None = None,
        ub: float | None = None,
        *,
        conditional: bool = False,
        return_error: bool = False,
    ) -> Numbers:
        """E[func(X)] over ``lb <= X <= ub``.

        Parameters
        ----------
        func
            By default the identity. It is called on arrays; one that takes only single numbers is
            called on each.
        lb, ub
            The ends of the range; by default there are none.
        conditional
            Whether to divide by the probability of that range.
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            One value for each time.
        """
        lower = -math.inf if lb is None else _checks.number("lb", lb, finite=False)
        upper = math.inf if ub is None else _checks.number("ub", ub, finite=False)
        if lower > upper:
            raise ValueError(f"lb must not exceed ub, but they are {lower:g} and {upper:g}")
        if func is None and lb is None and ub is None:
            return self.mean(return_error=return_error)

        def mean_of(function: Callable[[Array], Array]) -> Estimate:
            return expectations(
                self._engine, function, self._t, self._fixed, (lower, upper), self._effort
            )

        estimate = mean_of(on_arrays(np.positive if func is None else func))
        if conditional:
            estimate = estimate.over(mean_of(np.ones_like))
        return self._checked("expect", estimate).result(return_error)

    @counted
    def _transform(self, s: ArrayLike, wave: Callable[[Array], Array]) -> Estimate:
        s, t, fixed = self._pair("s", s)
        if np.isinf(s).any():
            raise ValueError("s must be finite")
        return transforms(self._engine, wave, s, t, fixed, self._effort)

    def mgf(self, s: ArrayLike, *, return_error: bool = False) -> Numbers:
        """The moment-generating function, E[exp(s X)].

        Parameters
        ----------
        s
            Finite numbers, which broadcast against ``t``.
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        float or ndarray
            The value at each ``s`` and time.
        """
        return self._checked("mgf", self._transform(s, np.exp)).result(return_error)

    def cf(self, s: ArrayLike, *, return_error: bool = False) -> Numbers:
        """The characteristic function, E[exp(i s X)].

        Parameters
        ----------
        s
            Finite numbers, which broadcast against ``t``.
        return_error
            Whether to return an estimate of the absolute error too.

        Returns
        -------
        complex or ndarray
            The value at each ``s`` and time.
        """
        real, imaginary = self._transform(s, np.cos), self._transform(s, np.sin)
        # What is averaged has modulus 1. Each part may spend its own allowance in full.
        allowed = np.fmax(np.hypot(real.allowed, imaginary.allowed), self._effort)
        error = np.asarray(np.hypot(real.error, imaginary.error))
        self._checked("cf", Estimate(np.ones_like(error), error, allowed))
        value = np.asarray(real.value + 1j * imaginary.value)
        return Estimate(value, error, allowed).result(return_error)

    @counted
    def sobol(self, *, tol: float | None = None) -> SobolIndices:
        """The first-order and total Sobol indices of the random inputs.

        Parameters
        ----------
        tol
            An absolute error. Without it, only an error above 0.01 is warned of.

        Returns
        -------
        SobolIndices
            The indices by input, each with the shape of ``t``.

        References
        ----------
        Saltelli et al. (2010), https://doi.org/10.1016/j.cpc.2009.09.018

        Examples
        --------
        >>> law = eq.transform(lambda x, y: x + 2 * y, stats.norm(), stats.norm())
        >>> round(float(law.sobol().first["y"]), 6)
        0.8
        """
        return sobol_indices(self, None if tol is None else _checks.tolerance(tol))

    @counted
    def rvs(self, size: Size = None, random_state: Seed = None) -> Numbers:
        """Independent draws. For draws that are paths through time, use ``model.sample``.

        Parameters
        ----------
        size
            The shape of the result. As in SciPy, it ends with the shape of ``t``.
        random_state
            A seed or a NumPy generator.

        Returns
        -------
        float or ndarray
            The draws.
        """
        shape = self._t.shape if size is None else _checks.shape(size)
        rng = _checks.generator(random_state)
        try:
            t, draws = np.broadcast_to(self._t, shape), np.broadcast_to(self._fixed, shape).copy()
        except ValueError:
            raise ValueError(
                f"size must end with the shape of t, {self._t.shape}: "
                f"try size={(*shape, *self._t.shape)}"
            ) from None
        varies = np.isnan(draws)
        draws[varies] = self._engine.sample(t[varies], rng)
        return draws[()]

    def to_frame(
        self, quantiles: ArrayLike = QUANTILES, *, start: Any = None, unit: str = "days"
    ) -> "DataFrame":
        """A pandas table with a row for each time.

        Parameters
        ----------
        quantiles
            The probabilities of the quantiles to list.
        start
            The date of t = 0. With it, a last column has the ``date`` of each row.
        unit
            That of the times: "hours", "days", "weeks", "months" or "years".

        Returns
        -------
        pandas.DataFrame
            The columns time, mean, sd, q0.025, q0.25 and so on.

        Examples
        --------
        >>> law = eq.SI(I0=0.01, beta=stats.uniform(0.2, 0.2)).law("I", t=[0, 10])
        >>> law.to_frame(start="2020-02-20")["date"].astype(str).tolist()
        ['2020-02-20', '2020-03-01']
        """
        require("pandas", "to_frame")
        import pandas

        dates = {}
        if start is not None:
            if not self._timed:
                raise ValueError(f"the law of {self._name} has no times to date; leave out start")
            dates["date"] = calendar_from(start, unit).dates(self._t.ravel())
        return pandas.DataFrame(columns(self, quantiles) | dates)

    def plot(self, kind: str | None = None, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the law with Matplotlib.

        Parameters
        ----------
        kind
            "pdf" (with the atoms), "cdf", "fan" (median and bands against time), or the density
            through time as "ridgeline", "heatmap" or "surface". The default is "pdf" for up to
            eight times and "fan" for more.
        ax
            The axes to draw on; by default those of a new figure.
        **style
            Matplotlib's keywords for the lines, the mesh or the surface.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from ..plotting._laws import plot_law

        return plot_law(self, kind, ax, style)


class TimeLaw(Law):
    """The law of the first time at which an output is at or past a level.

    ``cdf`` tends to ``1 - prob_never``. Moments and expectations are over the paths that get there.

    Examples
    --------
    >>> law = eq.SIS(I0=0.01, beta=stats.uniform(0.2, 0.4), gamma=0.15).time_until("I", above=0.5)
    >>> law.prob_already, round(law.prob_never, 8)
    (0.0, 0.25)
    """

    @property
    @counted
    def prob_already(self) -> float:
        """The probability of being at or past the level at t0."""
        return self._engine.starting_mass(self._effort)

    @property
    @counted
    def prob_never(self) -> float:
        """The probability of never getting there."""
        return self._engine.finite_mass(self._effort)[1]
