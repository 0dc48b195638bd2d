"""A family at given parameter values, and its order statistics."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from survgen._kernels import Array, Curve, Level, Quantity, Term
from survgen.data.checks import one_of, whole_number
from survgen.families.properties import shapes
from survgen.families.properties.moments import Moments

if TYPE_CHECKING:
    from survgen.families.family import Family


class Lifetime(Moments):
    """What every distribution offers beyond its curves and moments."""

    def hazard_shape(self, tail: float = 1e-6) -> str:
        """Describe the hazard in words.

        Parameters
        ----------
        tail : float
            The share of failures to leave out at either end.

        Returns
        -------
        str
            "constant", "increasing", "decreasing", "bathtub", "upside-down bathtub", or a sequence
            such as "increasing, then decreasing, then increasing".
        """
        return shapes.hazard_shape(self, tail)

    def is_smaller_than(self, other: Lifetime, order: str = "stochastic") -> bool:
        """Check numerically, out to tail probabilities of 1e-13, that this lifetime is the shorter.

        Parameters
        ----------
        other : Distribution
        order : {"stochastic", "hazard_rate", "likelihood_ratio"}
            Each implies the one before it.

        Returns
        -------
        bool
        """
        order = one_of("order", order, ["stochastic", "hazard_rate", "likelihood_ratio"])
        return shapes.is_smaller(self, other, order)

    def order_statistic(self, rank: int, size: int) -> Lifetime:
        """The distribution of the `rank`-th shortest of `size` lifetimes, counting from 1."""
        if whole_number("rank", rank) > whole_number("size", size):
            raise ValueError(f"rank must be at most size, but {rank} is more than {size}.")
        return OrderStatistic(self, rank, size)

    def to_scipy(self) -> Any:
        """This distribution as a frozen `scipy.stats.rv_continuous`."""
        from survgen.families.properties.scipy_adapter import ScipyLifetime

        return ScipyLifetime(self)()


class Distribution(Lifetime):
    """One lifetime distribution, from calling a `Family`. Methods follow SciPy's names and conventions.

    Attributes
    ----------
    family : Family
    params : dict
        The value of each free parameter.
    """

    def __init__(self, family: Family, params: dict[str, float], links: Array | None = None) -> None:
        self.family, self.params = family, params
        structure = family._structure
        self._links = structure.links(list(params.values())) if links is None else links
        self._chain, self._slots = structure.program.chain, structure.program.slots(self._links)
        self._may_level_off = structure.program.may_level_off

    def __reduce__(self) -> tuple[Any, ...]:
        return Distribution, (self.family, self.params, self._links)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in (self.params | self.family.fixed).items())
        return f"<Distribution {self.family.name}: {values}>"

    def _curve(self, curve: Curve, t: Array, from_log: bool, to_log: bool) -> tuple[Array, bool]:
        values, has_edges = self._chain.curves(self._slots, t, (curve,), from_log, to_log)
        return values[0], has_edges

    def _quantile(self, kind: Level, level: Array, to_log: bool) -> tuple[Array, bool]:
        return self._chain.quantiles(self._slots, level, kind, to_log)

    def _log_cumulative_hazard(self, x: Array) -> Array:
        values: Array = self._chain.rows(self._slots, Term(Quantity.LOG_CUMULATIVE_HAZARD, x), 0)[0]
        return values


class OrderStatistic(Lifetime):
    """F of it is the incomplete beta function of the parent's F."""

    def __init__(self, parent: Lifetime, rank: int, size: int) -> None:
        self._parent, self._below, self._above = parent, rank, size - rank + 1
        self._may_level_off = parent._may_level_off

    def __repr__(self) -> str:
        return f"<Order statistic {self._below} of {self._below + self._above - 1} from {self._parent!r}>"

    def _curve(self, curve: Curve, t: Array, from_log: bool, to_log: bool) -> tuple[Array, bool]:
        from scipy.special import betaln

        a, b = self._below, self._above
        log_cdf, has_edges = self._parent._curve(Curve.CDF, t, from_log, True)
        log_sf = self._parent._curve(Curve.SF, t, from_log, True)[0]
        with np.errstate(all="ignore"):
            if curve == Curve.CDF:
                values = _log_incomplete_beta(a, b, log_cdf, log_sf)
            elif curve == Curve.SF:
                values = _log_incomplete_beta(b, a, log_sf, log_cdf)
            else:
                values = self._parent._curve(curve, t, from_log, True)[0] - betaln(a, b)
                values += (a - 1) * log_cdf if a > 1 else 0.0
                if curve == Curve.PDF:
                    values += (b - 1) * log_sf if b > 1 else 0.0
                else:
                    # The powers of S cancel; far out, doing that by hand keeps the digits.
                    ratio = b * log_sf - _log_incomplete_beta(b, a, log_sf, log_cdf)
                    values += np.where(log_sf < -50, np.log(b) + betaln(a, b), ratio)
            return (values if to_log else np.exp(values)), has_edges

    def _quantile(self, kind: Level, level: Array, to_log: bool) -> tuple[Array, bool]:
        from scipy.special import log_expit, logit

        log_odds = level if kind == Level.LOG_ODDS else logit(level) * (1 if kind == Level.CDF else -1)
        a, b = self._below, self._above
        with np.errstate(all="ignore"):
            log_cdf = _log_beta_quantile(a, b, log_expit(log_odds), log_expit(-log_odds))
            log_sf = _log_beta_quantile(b, a, log_expit(-log_odds), log_expit(log_odds))
            return self._parent._quantile(Level.LOG_ODDS, log_cdf - log_sf, to_log)

    def _log_cumulative_hazard(self, x: Array) -> Array:
        parent, log_cdf = self._parent._log_cumulative_hazard(x), self._log_curve(Curve.CDF, x)
        with np.errstate(divide="ignore"):
            middle = np.where(log_cdf < -40, log_cdf, np.log(-self._log_curve(Curve.SF, x)))
        return np.where(parent > 50, parent + np.log(self._above), middle)


def _log_incomplete_beta(a: int, b: int, log_p: Array, log_q: Array) -> Array:
    """log I_p(a, b), with q = 1 - p."""
    from scipy.special import betainc, betaincc, betaln, hyp2f1

    p, q = np.exp(log_p), np.exp(log_q)
    lower = np.where(p < 0.5, betainc(a, b, p), betaincc(b, a, q))
    upper = np.where(p < 0.5, betaincc(a, b, p), betainc(b, a, q))
    result: Array = np.where(lower < 0.5, np.log(lower), np.log1p(-upper))
    far = lower < 1e-290
    series = np.log(hyp2f1(a + b, 1, a + 1, p[far]))
    result[far] = a * log_p[far] + b * log_q[far] - np.log(a) - betaln(a, b) + series
    return result


def _log_beta_quantile(a: int, b: int, log_p: Array, log_q: Array) -> Array:
    from scipy.special import betainccinv, betaincinv, betaln

    leading = np.minimum((log_p + np.log(a) + betaln(a, b)) / a, 0.0)
    direct = np.where(log_p < log_q, betaincinv(a, b, np.exp(log_p)), betainccinv(a, b, np.exp(log_q)))
    return np.where((leading < -50) | (log_p < -700), leading, np.log(np.where(log_q < -100, 1.0, direct)))
