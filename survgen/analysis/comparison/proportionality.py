"""Cox's model of the groups alone, and Grambsch and Therneau's score test of its proportional hazards.

lifelines has an approximation of this test, which does not take late entry.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from survgen._kernels import Array
from survgen.data.observations import Observations

_MOST_STEPS, _SETTLED = 50, 1e-10
_SINGULAR = 1e8  # a condition number


class Proportionality(NamedTuple):
    hazard_ratios: Array  # of each later group over the first
    log_errors: Array
    statistic: float
    df: int
    p_value: float
    times: Array
    events: Array  # at each of those
    residuals: Array  # their mean scaled Schoenfeld residual plus the log ratio, with a column for each later group


def _terms(slopes: Array, failed: Array, at_risk: Array) -> tuple[Array, Array]:
    """The score and the information at each event time, with Breslow's rule for ties."""
    shares = at_risk * np.exp(np.append(0.0, slopes))
    shares, total = (shares / shares.sum(axis=1, keepdims=True))[:, 1:], failed.sum(axis=1, keepdims=True)
    information = total[..., None] * shares[..., None] * (np.eye(len(slopes)) - shares[:, None])
    return failed[:, 1:] - total * shares, information


def proportional_hazards(groups: Sequence[Observations], weight: float) -> Proportionality | None:
    """Against a log hazard ratio that is linear in the pooled Kaplan-Meier curve. `weight` counts as one subject.

    None if events are censored to intervals, or if the ratios have no finite estimate.
    """
    samples = [rows.sample for rows in groups]
    if not all(sample.is_right_censored and len(sample.exact) for sample in samples):
        return None
    times = np.unique(np.concatenate([sample.exact.times for sample in samples]))
    failed = np.zeros((len(times), len(samples)))
    for k, sample in enumerate(samples):
        failed[np.searchsorted(times, sample.exact.times), k] = sample.exact.counts / weight
    at_risk = np.maximum(np.column_stack([sample.at_risk(times) for sample in samples]) / weight, failed)
    before = np.append(1.0, np.cumprod(1 - failed.sum(axis=1) / at_risk.sum(axis=1))[:-1])
    clock, slopes = np.column_stack([np.ones(len(times)), before - before.mean()]), np.zeros(len(samples) - 1)
    for _ in range(_MOST_STEPS):
        score, information = _terms(slopes, failed, at_risk)
        step = np.linalg.lstsq(information.sum(axis=0), score.sum(axis=0))[0]
        if np.abs(step).max() < _SETTLED:
            break
        slopes += step / max(1.0, np.abs(step).max())
    scores = (clock.T @ score).reshape(-1)
    whole = np.einsum("ta,tb,tij->aibj", clock, clock, information).reshape(len(scores), -1)
    if np.abs(slopes).max() > np.log(_SINGULAR) or not np.linalg.cond(whole) < _SINGULAR:
        return None
    statistic = float(scores @ np.linalg.solve(whole, scores))
    covariance, events = np.linalg.inv(information.sum(axis=0)), failed.sum(axis=1)
    residuals = slopes + score / events[:, None] @ covariance * events.sum()
    test = statistic, len(slopes), float(chi2.sf(statistic, len(slopes)))
    return Proportionality(np.exp(slopes), np.sqrt(covariance.diagonal()), *test, times, events, residuals)
