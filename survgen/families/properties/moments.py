"""Moments, transforms, entropies and the other integrals of a distribution."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survgen._kernels import Array, Curve, Level
from survgen.data.checks import as_floats, whole_number
from survgen.families.properties import tails
from survgen.families.properties.curves import Probabilities
from survgen.families.properties.quadrature import Integrand, integrate, panel_edges, scaled


def _each(function: Callable[[float], Any], values: ArrayLike, dtype: type = float) -> Any:
    array = as_floats(values)
    results = [math.nan if math.isnan(value) else function(value) for value in array.ravel().tolist()]
    return np.array(results, dtype=dtype).reshape(array.shape)[()]


def _log_time(t: float) -> float:
    return math.log(t) if t > 0 else -math.inf


def _log_distance(x: Array, origin: float) -> Array:
    """log |exp(x) - exp(origin)|."""
    return np.maximum(x, origin) + np.log(-np.expm1(-np.abs(x - origin)))


class Moments(Probabilities):
    """A moment that does not exist is infinite; one defined through such a moment is NaN."""

    def _integral(self, integrand: Integrand, low: float, high: float, log_divisor: float = 0.0) -> float:
        values, peak = integrate(integrand, panel_edges(self._curves, low, high))
        return scaled(values[0], peak - log_divisor)

    def _expect(
        self, function: Integrand, low: float = -np.inf, high: float = np.inf, log_divisor: float = 0.0
    ) -> float:
        def integrand(x: Array) -> tuple[Array, Array | float]:
            log_size, factor = function(x)
            return log_size + self._curves.log_curve(Curve.PDF, x) + x, factor

        return self._integral(integrand, low, high, log_divisor)

    def _partial_moment(self, order: float, low: float, high: float, log_divisor: float = 0.0) -> float:
        if low >= high:
            return 0.0
        if high == np.inf and tails.diverges_above(self._curves, order):
            return math.inf
        if low == -np.inf and tails.diverges_below(self._curves, order):
            return math.inf
        return self._expect(lambda x: (order * x, 1.0), low, high, log_divisor)

    def moment(self, order: float) -> float:
        """E[T^order], for any real order.

        Parameters
        ----------
        order : float

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).moment(2), 3))
        119.064
        """
        if not math.isfinite(order):
            raise ValueError(f"order must be a finite number, not {order!r}.")
        return self._partial_moment(order, -np.inf, np.inf) if order else 1.0

    def mean(self) -> float:
        """The expected lifetime.

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).mean(), 3))
        9.027
        """
        return self.moment(1)

    def _relative_central_moment(self, order: int, log_unit: float = 0.0) -> float:
        """E[(T / mean - 1)^order] exp(log_unit)."""
        mean = self.mean()
        if not 0 < mean < math.inf:
            return math.nan
        if tails.diverges_above(self._curves, order):
            return math.inf
        centre = math.log(mean)
        return self._expect(
            lambda x: (order * _log_distance(x - centre, 0.0), np.sign(x - centre) ** order),
            log_divisor=-log_unit,
        )

    def central_moment(self, order: int) -> float:
        """E[(T - mean)^order].

        Parameters
        ----------
        order : float

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).central_moment(3), 3))
        246.851
        """
        if whole_number("order", order, 0) == 0:
            return 1.0
        moment = self._relative_central_moment(order, order * _log_time(self.mean()))
        return 0.0 if order == 1 and not math.isnan(moment) else moment

    def var(self) -> float:
        """The variance; infinite whenever the second moment is.

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).var(), 3))
        37.569
        """
        return math.inf if self.mean() == math.inf else self.central_moment(2)

    def std(self) -> float:
        """The standard deviation.

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).std(), 3))
        6.129
        """
        return math.sqrt(self.var())

    def _standardised_moment(self, order: int) -> float:
        variance = self._relative_central_moment(2)
        if not 0 < variance < math.inf:
            return math.nan
        return self._relative_central_moment(order, -order / 2 * math.log(variance))

    def skewness(self) -> float:
        """The third standardised moment.

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).skewness(), 3))
        1.072
        """
        return self._standardised_moment(3)

    def kurtosis(self) -> float:
        """The fourth standardised moment, which is 3 for a normal: subtract 3 for SciPy's excess.

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).kurtosis(), 3))
        4.39
        """
        return self._standardised_moment(4)

    def galton_skewness(self) -> float:
        """Skewness from the quartiles, which exists however heavy the tail.

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).galton_skewness(), 3))
        0.139
        """
        q = self.ppf([0.25, 0.5, 0.75])
        with np.errstate(invalid="ignore"):
            return float((q[2] - 2 * q[1] + q[0]) / (q[2] - q[0]))

    def moors_kurtosis(self) -> float:
        """Kurtosis from the octiles, which exists however heavy the tail.

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).moors_kurtosis(), 3))
        1.22
        """
        q = self.ppf(np.arange(1, 8) / 8)
        with np.errstate(invalid="ignore"):
            return float((q[6] - q[4] + q[2] - q[0]) / (q[5] - q[1]))

    def incomplete_moment(self, order: float, t: ArrayLike) -> Any:
        """E[T^order; T <= t].

        Parameters
        ----------
        order : float
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).incomplete_moment(1, 5), 3))
        0.854
        """
        return _each(lambda end: self._partial_moment(order, -np.inf, _log_time(end)), t)

    def conditional_moment(self, order: float, t: ArrayLike) -> Any:
        """E[T^order | T > t].

        Parameters
        ----------
        order : float
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).conditional_moment(1, 5), 3))
        11.64
        """
        return _each(lambda start: self._beyond(start, order, is_residual=False), t)

    def residual_life_moment(self, order: float, t: ArrayLike) -> Any:
        """E[(T - t)^order | T > t], for t >= 0. Order 1 is the mean residual life.

        Parameters
        ----------
        order : float
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).residual_life_moment(1, 5), 3))
        6.64
        """
        return _each(lambda start: self._beyond(start, _positive(order), is_residual=True), t)

    def _beyond(self, t: float, order: float, is_residual: bool) -> float:
        if t == math.inf or (t < 0 and is_residual):
            return math.nan
        if t <= 0 or order == 0 or tails.diverges_above(self._curves, order):
            return self.moment(order)
        start, log_survival = math.log(t), float(self.logsf(t))
        if log_survival < -1e6:
            # S(u) / S(t) has few digits left here, but the hazard is all but constant over the life that remains.
            return float(math.gamma(order + 1) * self.hazard(t) ** -order if is_residual else t**order)
        if not is_residual:
            return self._partial_moment(order, start, np.inf, log_survival)
        return self._expect(lambda x: (order * _log_distance(x, start), 1.0), start, np.inf, log_survival)

    def reversed_residual_life_moment(self, order: float, t: ArrayLike) -> Any:
        """E[(t - T)^order | T <= t]. Order 1 is the mean time since the failure.

        Parameters
        ----------
        order : float
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).reversed_residual_life_moment(1, 5), 3))
        2.133
        """

        def before(end: float) -> float:
            if not 0 < end < math.inf:
                return math.nan
            high, log_cdf = math.log(end), float(self.logcdf(end))
            return self._expect(lambda x: (order * _log_distance(x, high), 1.0), -np.inf, high, log_cdf)

        _positive(order)
        return _each(before, t)

    def mgf(self, s: ArrayLike) -> Any:
        """The moment generating function E[exp(s T)]; infinite where the tail is too heavy.

        Parameters
        ----------
        s : float or array_like

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).mgf(-0.1), 3))
        0.473
        """

        def at(rate: float) -> float:
            if rate > 0 and rate >= tails.exponential_rate(self._curves) * (1 - tails.ROUNDING):
                return math.inf
            # Past t = 1e15 / |s| the exponent has lost every digit, and the integrand is long gone.
            high = math.log(1e15 / abs(rate)) if rate else 0.0
            return self._expect(lambda x: (rate * np.exp(x), 1.0), high=high) if rate else 1.0

        return _each(at, s)

    def characteristic_function(self, s: ArrayLike) -> Any:
        """E[exp(i s T)], to an absolute error of about 1e-11.

        Parameters
        ----------
        s : float or array_like

        Returns
        -------
        complex or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(f"{sg.family('Weibull')(10, 1.5).characteristic_function(0.1):.3f}")
        0.543+0.635j
        """
        return _each(self._characteristic, s, complex)

    def _characteristic(self, s: float) -> complex:
        from scipy.integrate import quad

        if s == 0 or self._curves.log_plateau > -np.inf:
            return 1.0 if s == 0 else math.nan
        # Up to the first few turns the plain rule serves; beyond, SciPy's rule for oscillating weights.
        turn = math.log(10 / abs(s))
        parts = [self._expect(lambda x, f=f: (0 * x, f(s * np.exp(x))), high=turn) for f in (np.cos, np.sin)]  # type: ignore[misc]
        x = np.union1d(panel_edges(self._curves, turn, turn + 34), turn + np.arange(34.0))
        log_reach = np.minimum(self._curves.log_curve(Curve.SF, x), self._curves.log_curve(Curve.CDF, x))
        for (start, end), reach in zip(pairwise(np.exp(x)), pairwise(log_reach), strict=True):
            if max(reach) > -36:
                for k, weight in enumerate(("cos", "sin")):
                    options = {"epsabs": 1e-13, "epsrel": 1e-11, "full_output": True}
                    parts[k] += quad(self.pdf, start, end, weight=weight, wvar=s, **options)[0]
        return complex(*parts)

    def entropy(self) -> float:
        """Shannon's entropy, in nats. NaN if some never fail.

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).entropy(), 3))
        3.09
        """
        if self._curves.log_plateau > -np.inf:
            return math.nan
        # It is at least as large as E[log T], which diverges if H grows no faster than log log t.
        if self._curves.log_cumulative_hazard(np.array([1e12]))[0] < math.log(60):
            return math.nan
        return self._expect(lambda x: (0 * x, -self._curves.log_curve(Curve.PDF, x)))

    def renyi_entropy(self, order: float) -> float:
        """Renyi's entropy log(integral of f^order) / (1 - order); Shannon's at order 1.

        Parameters
        ----------
        order : float

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).renyi_entropy(2), 3))
        2.935
        """
        if _positive(order) == 1 or self._curves.log_plateau > -np.inf:
            return self.entropy()
        curves, edge = self._curves, 1 - tails.ROUNDING
        if order * (1 - curves.power_at_zero) >= edge or order * (1 + tails.power_index(curves)) <= 1 + tails.ROUNDING:
            return math.copysign(math.inf, 1 - order)
        values, peak = integrate(lambda x: (order * curves.log_curve(Curve.PDF, x) + x, 1.0), panel_edges(curves))
        return (math.log(values[0]) + peak) / (1 - order)

    def _share_of_mean(self, p: ArrayLike, area_up_to: Callable[[float, float], float]) -> Any:
        mean = self.mean()

        def at(level: float) -> float:
            if not (0 <= level <= 1 and mean < math.inf):
                return math.nan
            if level in (0, 1):
                return level
            return area_up_to(float(self._curves.quantile(Level.CDF, np.array([level]), True)[0][0]), math.log(mean))

        return _each(at, p)

    def lorenz(self, p: ArrayLike) -> Any:
        """The share of all lifetime that belongs to the shortest-lived share `p`.

        Parameters
        ----------
        p : float or array_like
            Shares, from 0 to 1.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).lorenz(0.5), 3))
        0.238
        """
        return self._share_of_mean(p, lambda high, log_mean: self._partial_moment(1, -np.inf, high, log_mean))

    def bonferroni(self, p: ArrayLike) -> Any:
        """The Lorenz curve divided by `p`.

        Parameters
        ----------
        p : float or array_like
            Shares, from 0 to 1.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).bonferroni(0.5), 3))
        0.475
        """
        with np.errstate(invalid="ignore"):
            return self.lorenz(p) / as_floats(p)

    def ttt(self, p: ArrayLike) -> Any:
        """The scaled total time on test: the area under S up to the `p` quantile, over the mean.

        Parameters
        ----------
        p : float or array_like
            Shares, from 0 to 1.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).ttt(0.5), 3))
        0.671
        """

        def area(high: float, log_mean: float) -> float:
            return self._integral(lambda x: (self._curves.log_curve(Curve.SF, x) + x, 1.0), -np.inf, high, log_mean)

        return self._share_of_mean(p, area)


def _positive(order: float) -> float:
    if not 0 < order < math.inf:
        raise ValueError(f"order must be a positive number, not {order!r}.")
    return order
