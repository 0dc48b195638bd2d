"""The curves of an order statistic, whose F is the incomplete beta function of the parent's F."""

import numpy as np
from scipy.special import betainc, betaincc, betainccinv, betaincinv, betaln, hyp2f1, log_expit, logit

from survgen._kernels import Array, Curve, Level
from survgen.families.properties.curves import Curves


class OrderStatisticCurves(Curves):
    def __init__(self, parent: Curves, rank: int, size: int) -> None:
        self._parent, self._below, self._above = parent, rank, size - rank + 1
        self.may_level_off = parent.may_level_off

    def curve(self, curve: Curve, t: Array, from_log: bool, to_log: bool) -> tuple[Array, bool]:
        a, b = self._below, self._above
        log_cdf, has_edges = self._parent.curve(Curve.CDF, t, from_log, True)
        log_sf = self._parent.curve(Curve.SF, t, from_log, True)[0]
        with np.errstate(all="ignore"):
            if curve == Curve.CDF:
                values = _log_incomplete_beta(a, b, log_cdf, log_sf)
            elif curve == Curve.SF:
                values = _log_incomplete_beta(b, a, log_sf, log_cdf)
            else:
                values = self._parent.curve(curve, t, from_log, True)[0] - betaln(a, b)
                values += (a - 1) * log_cdf if a > 1 else 0.0
                if curve == Curve.PDF:
                    values += (b - 1) * log_sf if b > 1 else 0.0
                else:
                    # The powers of S cancel; far out, doing that by hand keeps the digits.
                    ratio = b * log_sf - _log_incomplete_beta(b, a, log_sf, log_cdf)
                    values += np.where(log_sf < -50, np.log(b) + betaln(a, b), ratio)
            return (values if to_log else np.exp(values)), has_edges

    def quantile(self, kind: Level, level: Array, to_log: bool) -> tuple[Array, bool]:
        log_odds = level if kind == Level.LOG_ODDS else logit(level) * (1 if kind == Level.CDF else -1)
        a, b = self._below, self._above
        with np.errstate(all="ignore"):
            log_cdf = _log_beta_quantile(a, b, log_expit(log_odds), log_expit(-log_odds))
            log_sf = _log_beta_quantile(b, a, log_expit(-log_odds), log_expit(log_odds))
            return self._parent.quantile(Level.LOG_ODDS, log_cdf - log_sf, to_log)

    def log_cumulative_hazard(self, x: Array) -> Array:
        parent, log_cdf = self._parent.log_cumulative_hazard(x), self.log_curve(Curve.CDF, x)
        with np.errstate(divide="ignore"):
            middle = np.where(log_cdf < -40, log_cdf, np.log(-self.log_curve(Curve.SF, x)))
        return np.where(parent > 50, parent + np.log(self._above), middle)


def _log_incomplete_beta(a: int, b: int, log_p: Array, log_q: Array) -> Array:
    """log I_p(a, b), with q = 1 - p."""
    p, q = np.exp(log_p), np.exp(log_q)
    lower = np.where(p < 0.5, betainc(a, b, p), betaincc(b, a, q))
    upper = np.where(p < 0.5, betaincc(a, b, p), betainc(b, a, q))
    result: Array = np.where(lower < 0.5, np.log(lower), np.log1p(-upper))
    far = lower < 1e-290
    series = np.log(hyp2f1(a + b, 1, a + 1, p[far]))
    result[far] = a * log_p[far] + b * log_q[far] - np.log(a) - betaln(a, b) + series
    return result


def _log_beta_quantile(a: int, b: int, log_p: Array, log_q: Array) -> Array:
    leading = np.minimum((log_p + np.log(a) + betaln(a, b)) / a, 0.0)
    direct = np.where(log_p < log_q, betaincinv(a, b, np.exp(log_p)), betainccinv(a, b, np.exp(log_q)))
    return np.where((leading < -50) | (log_p < -700), leading, np.log(np.where(log_q < -100, 1.0, direct)))
