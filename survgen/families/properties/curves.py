"""The curves, quantiles and draws of a distribution, with SciPy's conventions at the edges."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survgen._caching import cached_property
from survgen._kernels import Array, Curve, Level, Quantity, Term
from survgen.data.checks import as_floats
from survgen.families.compiler.structure import Structure

RandomState = int | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None

# Values of log t at which a tail has reached its asymptote, whatever the parameters.
FAR_LEFT = np.array([-2e15, -1e15])
FAR_RIGHT = np.array([1e40, 1e50])


class Curves(ABC):
    """The numerical side of a distribution, which the layers above use too.

    Everything follows from `curve` and `quantile`, which need only handle the open domain.
    """

    may_level_off: bool

    @abstractmethod
    def curve(self, curve: Curve, t: Array, from_log: bool, to_log: bool) -> tuple[Array, bool]:
        """The curve at each t, and whether any t lay outside the open domain."""

    @abstractmethod
    def quantile(self, kind: Level, level: Array, to_log: bool) -> tuple[Array, bool]:
        """The time at each level, and whether any level lay outside the open domain."""

    @abstractmethod
    def log_cumulative_hazard(self, x: Array) -> Array:
        """log H at x = log t."""

    def log_curve(self, curve: Curve, x: Array) -> Array:
        return self.curve(curve, x, True, True)[0]

    @cached_property
    def log_plateau(self) -> float:
        """log S at infinity."""
        if not self.may_level_off:
            return -np.inf
        # A user's formula may overflow long before the far point, so take the farthest pair that works.
        for x in (FAR_RIGHT, np.array([600.0, 700.0]), np.array([200.0, 300.0])):
            near, far = self.log_curve(Curve.SF, x)
            if not np.isnan(near + far):
                return float(far) if near > -1e100 and abs(far - near) <= -1e-12 * far else -np.inf
        return -np.inf

    @cached_property
    def power_at_zero(self) -> float:
        """The k for which F(t) behaves as t^k near 0."""
        for x in (FAR_LEFT, np.array([-300.0, -200.0]), np.array([-30.0, -20.0])):
            far, near = self.log_curve(Curve.CDF, x)
            if far > -1e100:
                return float((near - far) / (x[1] - x[0]))
        return np.inf

    def _log_at_zero(self, curve: Curve) -> float:
        if curve in (Curve.SF, Curve.CDF):
            return 0.0 if curve == Curve.SF else -np.inf
        if abs(self.power_at_zero - 1) < 1e-9:
            return float(self.log_curve(curve, np.array([-700.0]))[0])
        return -np.inf if self.power_at_zero > 1 else np.inf

    def _log_at_infinity(self, curve: Curve) -> float:
        if curve == Curve.SF:
            return self.log_plateau
        if curve == Curve.CDF:
            return float(np.log1p(-np.exp(self.log_plateau)))
        if curve == Curve.PDF:
            return -np.inf
        near, far = self.log_curve(curve, np.array([600.0, 700.0]))
        return float(far) if far == near or abs(far - near) < 1e-9 else float(np.sign(far - near) * np.inf)

    def evaluate(self, curve: Curve, t: ArrayLike, to_log: bool) -> Any:
        times = as_floats(t)
        flat = times.reshape(-1)
        values, has_edges = self.curve(curve, flat, False, to_log)
        if has_edges:
            edges = [(flat < 0, 0.0 if curve == Curve.SF else -np.inf), (np.isnan(flat), np.nan)]
            with np.errstate(all="ignore"):
                for point, limit in ((0.0, self._log_at_zero), (np.inf, self._log_at_infinity)):
                    if point in flat:
                        edges.append((flat == point, limit(curve)))
                for where, log_value in edges:
                    values[where] = log_value if to_log else np.exp(log_value)
        return values.reshape(times.shape)[()]

    def invert(self, kind: Level, p: ArrayLike) -> Any:
        levels = as_floats(p, "p")
        flat = levels.reshape(-1)
        times, has_edges = self.quantile(kind, flat, False)
        if has_edges:
            times[~((flat > 0) & (flat < 1))] = np.nan
            times[flat == 0], times[flat == 1] = (0.0, np.inf) if kind == Level.CDF else (np.inf, 0.0)
        return times.reshape(levels.shape)[()]


class KernelCurves(Curves):
    """The curves of a family whose free parameters have the given links."""

    def __init__(self, structure: Structure, links: Array) -> None:
        self._structure, self._slots = structure, structure.program.slots(links)
        self.may_level_off = structure.program.may_level_off

    def curve(self, curve: Curve, t: Array, from_log: bool, to_log: bool) -> tuple[Array, bool]:
        values, has_edges = self._structure.program.chain.curves(self._slots, t, (curve,), from_log, to_log)
        return values[0], has_edges

    def quantile(self, kind: Level, level: Array, to_log: bool) -> tuple[Array, bool]:
        return self._structure.program.chain.quantiles(self._slots, level, kind, to_log)

    def log_cumulative_hazard(self, x: Array) -> Array:
        values: Array = self._structure.program.chain.rows(self._slots, Term(Quantity.LOG_CUMULATIVE_HAZARD, x), 0)[0]
        return values


class Probabilities:
    """The curves under the names that users know from SciPy."""

    _curves: Curves

    def pdf(self, t: ArrayLike) -> Any:
        """The density at `t`.

        Parameters
        ----------
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).pdf(5), 3))
        0.074
        """
        return self._curves.evaluate(Curve.PDF, t, False)

    def logpdf(self, t: ArrayLike) -> Any:
        """The log of the density at `t`.

        Parameters
        ----------
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).logpdf(5), 3))
        -2.597
        """
        return self._curves.evaluate(Curve.PDF, t, True)

    def cdf(self, t: ArrayLike) -> Any:
        """The probability of failing by `t`.

        Parameters
        ----------
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).cdf(5), 3))
        0.298
        """
        return self._curves.evaluate(Curve.CDF, t, False)

    def logcdf(self, t: ArrayLike) -> Any:
        """The log of `cdf`, accurate in both tails.

        Parameters
        ----------
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).logcdf(5), 3))
        -1.211
        """
        return self._curves.evaluate(Curve.CDF, t, True)

    def sf(self, t: ArrayLike) -> Any:
        """The probability of surviving past `t`.

        Parameters
        ----------
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).sf(5), 3))
        0.702
        """
        return self._curves.evaluate(Curve.SF, t, False)

    def logsf(self, t: ArrayLike) -> Any:
        """The log of `sf`, accurate in both tails.

        Parameters
        ----------
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).logsf(5), 3))
        -0.354
        """
        return self._curves.evaluate(Curve.SF, t, True)

    def hazard(self, t: ArrayLike) -> Any:
        """The rate of failure at `t` among those who reach it.

        Parameters
        ----------
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).hazard(5), 3))
        0.106
        """
        return self._curves.evaluate(Curve.HAZARD, t, False)

    def cumulative_hazard(self, t: ArrayLike) -> Any:
        """The integral of the hazard up to `t`.

        Parameters
        ----------
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).cumulative_hazard(5), 3))
        0.354
        """
        return 0.0 - self.logsf(t)

    def reversed_hazard(self, t: ArrayLike) -> Any:
        """The density at `t` divided by the cdf.

        Parameters
        ----------
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).reversed_hazard(5), 3))
        0.25
        """
        with np.errstate(invalid="ignore", over="ignore"):
            return np.exp(self.logpdf(t) - self.logcdf(t))

    def ppf(self, p: ArrayLike) -> Any:
        """The time by which a share `p` has failed; infinite if that share never does.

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
        >>> print(round(sg.family("Weibull")(10, 1.5).ppf(0.9), 3))
        17.437
        """
        return self._curves.invert(Level.CDF, p)

    def isf(self, p: ArrayLike) -> Any:
        """The time that a share `p` survives; infinite if more than that never fails.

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
        >>> print(round(sg.family("Weibull")(10, 1.5).isf(0.9), 3))
        2.231
        """
        return self._curves.invert(Level.SF, p)

    def median(self) -> float:
        """The time by which half have failed.

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).median(), 3))
        7.832
        """
        return float(self.ppf(0.5))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: RandomState = None) -> Any:
        """Draw lifetimes.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default, one number.
        random_state : int or numpy.random.Generator, optional
            A seed, or a generator to draw from.

        Returns
        -------
        float or numpy.ndarray
            A subject who is cured has an infinite lifetime.

        Examples
        --------
        >>> import survgen as sg
        >>> sg.family("Weibull")(10, 1.5).rvs(3, random_state=0).shape
        (3,)
        """
        is_legacy = isinstance(random_state, np.random.RandomState)
        generator: Any = random_state if is_legacy else np.random.default_rng(random_state)
        return self.ppf(generator.random(size))
