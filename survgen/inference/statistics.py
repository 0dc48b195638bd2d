"""Information criteria, and distances between a fitted curve and the data."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data.empirical import StepCurve, empirical_curve
from survgen.data.observations import Observations

DISTANCES = ("w_star", "a_star", "ks", "ks_p_optimistic", "ss", "km_max", "km_rms")
_MAX_EXPANDED = 50_000_000


class Lifetime(Protocol):
    def logsf(self, t: ArrayLike) -> Any: ...

    def logcdf(self, t: ArrayLike) -> Any: ...


def criteria(log_likelihood: float, n_parameters: float, n: float) -> dict[str, float]:
    deviance, p = -2 * log_likelihood, n_parameters
    return {
        "deviance": deviance,
        "aic": deviance + 2 * p,
        "aicc": deviance + 2 * p + 2 * p * (p + 1) / (n - p - 1) if n > p + 1 else math.nan,
        "bic": deviance + p * math.log(n),
        "hqic": deviance + 2 * p * math.log(math.log(n)) if n > 1 else math.nan,
    }


def _chen_balakrishnan(log_cdf: Array, log_sf: Array) -> tuple[float, float]:
    from scipy.special import log_ndtr, ndtri_exp

    n = len(log_cdf)
    y = ndtri_exp(np.minimum(log_cdf, log_sf)) * np.where(log_cdf < log_sf, 1, -1)
    if n < 2 or not np.isfinite(y).all() or y[0] == y[-1]:
        return math.nan, math.nan
    y = (y - y.mean()) / y.std(ddof=1)
    log_u, odd = log_ndtr(y), 2 * np.arange(1, n + 1) - 1
    cramer = 1 / (12 * n) + np.sum((np.exp(log_u) - odd / (2 * n)) ** 2)
    anderson = -n - np.sum(odd * (log_u + log_ndtr(-y)[::-1])) / n
    return float(cramer * (1 + 0.5 / n)), float(anderson * (1 + 0.75 / n + 2.25 / n**2))


def _complete_distances(distribution: Lifetime, times: Array) -> dict[str, float]:
    from scipy.stats import kstwo, kstwobign

    n, log_cdf = len(times), distribution.logcdf(times)
    cdf, rank = np.exp(log_cdf), np.arange(1, n + 1)
    w_star, a_star = _chen_balakrishnan(log_cdf, distribution.logsf(times))
    ks = float(max(np.max(rank / n - cdf), np.max(cdf - (rank - 1) / n)))
    # As R's ks.test chooses, which is where the papers' p-values come from.
    is_exact = n < 100 and np.all(times[1:] > times[:-1])
    p_value = kstwo.sf(ks, n) if is_exact else kstwobign.sf(ks * math.sqrt(n))
    ss = np.sum((cdf - (rank - 0.375) / (n + 0.25)) ** 2)
    return {"w_star": w_star, "a_star": a_star, "ks": ks, "ks_p_optimistic": float(p_value), "ss": float(ss)}


def _curve_distances(distribution: Lifetime, curve: StepCurve, rows: Observations) -> dict[str, float]:
    """The largest gap to the non-parametric curve, and the root mean square gap over its steps."""
    # Both curves are taken from the first entry, as the non-parametric one knows nothing earlier.
    times = np.append(curve.times, rows.follow_up)
    if rows.resolution:  # a step of the curve is complete at the end of the interval that rounds to its time
        times = rows.resolution.latest(times)
    fitted = np.exp(distribution.logsf(times) - distribution.logsf(rows.first_entry))
    before = np.append(1.0, curve.survival)
    drops, after = -np.diff(before), fitted[:-1] - curve.survival
    if rows.unrounded.upper is None:
        largest, gaps = max(np.abs(after).max(), np.abs(fitted - before).max()), fitted[:-1] - curve.midway
    else:
        largest, gaps = np.abs(after[drops > 1e-6]).max(initial=0.0), after
    return {"km_max": float(largest), "km_rms": math.sqrt(np.sum(drops * gaps**2) / max(drops.sum(), 1e-300))}


def distances(distribution: Lifetime, rows: Observations) -> dict[str, float]:
    sample = rows.unrounded.sample
    result = dict.fromkeys(DISTANCES, math.nan) | _curve_distances(distribution, empirical_curve(rows), rows)
    counts = sample.exact.counts
    if sample.is_complete and np.all(counts == np.rint(counts)) and sample.total <= _MAX_EXPANDED:
        result |= _complete_distances(distribution, np.repeat(sample.exact.times, counts.astype(np.intp)))
    return result
