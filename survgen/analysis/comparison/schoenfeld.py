"""Schoenfeld's residuals of Cox's model for two arms, and Grambsch and Therneau's test of a trend in them."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, expit

from survgen._kernels import Array
from survgen.data.observations import Observations

_LARGEST = 20.0  # of a log hazard ratio


class Residuals(NamedTuple):
    times: Array
    scaled: Array  # their mean at each time, with the estimate added, which makes them log hazard ratios
    events: Array
    log_ratio: float
    p_value: float  # of a trend in the rank of time


def residuals(later: Observations, first: Observations) -> Residuals | None:
    """With Breslow's rule for ties. There are none unless the times are exact and the ratio is finite."""
    if later.upper is not None or first.upper is not None:
        return None
    samples = later.sample, first.sample
    times = np.union1d(*(own.exact.times for own in samples))
    deaths = [np.bincount(np.searchsorted(times, own.exact.times), own.exact.counts, len(times)) for own in samples]
    at_risk = np.array([own.at_risk(times) for own in samples])
    kept = at_risk.min(axis=0) > 0
    own, events, log_odds = (
        deaths[0][kept],
        (deaths[0] + deaths[1])[kept],
        -np.diff(np.log(at_risk[:, kept]), axis=0)[0],
    )
    if np.count_nonzero(kept) < 3 or not 0 < own.sum() < events.sum():
        return None
    log_ratio = brentq(lambda b: own.sum() - events @ expit(log_odds + b), -_LARGEST, _LARGEST)
    shares = expit(log_odds + log_ratio)
    raw, variances, ranks = own - events * shares, events * shares * (1 - shares), np.cumsum(events) - events / 2
    ranks = ranks - np.average(ranks, weights=variances)
    p_value = float(chdtrc(1, (ranks @ raw) ** 2 / (ranks**2 @ variances)))
    return Residuals(times[kept], log_ratio + raw / events * events.sum() / variances.sum(), events, log_ratio, p_value)
