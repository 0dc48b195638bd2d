"""Averages models' estimates by their Akaike weights, with limits that allow for not knowing the model."""

import numpy as np
from scipy.special import ndtr

from survgen._kernels import Array, Mask
from survgen.inference.uncertainty.limits import LARGEST_LOG, Interval, critical_value, with_implied_error

LEAST_WEIGHT = 1e-3  # a model with less is left out
# A mean or quantile this many times the models' median comes of a heavy tail, and would decide the average alone.
_HEAVY = 3.0
_BISECTIONS = 60
# Beyond follow-up all the models can be wrong together. This is the standard deviation of the log of the hazard that
# then gathers, for each factor e in time, with which real trials cut short were covered (see docs/trials.md).
_DRIFT = 0.4


def _weighted_median(values: Array, weights: Array) -> Array:
    order = np.argsort(values, axis=0)
    middle = np.argmax(np.cumsum(weights[order], axis=0) >= 0.5, axis=0)
    median: Array = np.take_along_axis(values, order, axis=0)[middle, np.arange(values.shape[1])]
    return median


def _mixture_limits(centres: Array, lower: Array, upper: Array, weights: Array, alpha: float) -> list[Array]:
    """Where the models' tail areas average to alpha / 2 (Turek and Fletcher 2012).

    Each model is taken as a normal on either side of its estimate, with a spread that gives its own limit.
    """
    below, above = (np.maximum(gap, 1e-300) / critical_value(alpha) for gap in (centres - lower, upper - centres))
    ends = []
    for share in (alpha / 2, 1 - alpha / 2):
        low, high = lower.min(axis=0), upper.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_short = (weights * ndtr((middle - centres) / np.where(middle < centres, below, above))).sum(0) < share
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        ends.append((low + high) / 2)
    return ends


def averaged(found: Array, weights: Array, is_bounded: Mask, alpha: float) -> Interval:
    """`found` has each model's Interval. The error adds the spread between models (Burnham and Anderson 2004)."""
    weights, (estimates, errors, lower, upper) = weights / weights.sum(), found.transpose(1, 0, 2)
    with np.errstate(all="ignore"):
        is_heavy = ~is_bounded & (estimates > _HEAVY * _weighted_median(estimates, weights))
        shares = np.where(is_heavy, 0.0, weights[:, None])
        shares /= shares.sum(axis=0)
        estimate = np.sum(shares * np.where(is_heavy, 0.0, estimates), axis=0)
        se = np.sqrt(np.sum(shares * np.where(is_heavy, 0.0, errors**2 + (estimates - estimate) ** 2), axis=0))
        linked = (
            np.where(is_bounded, part, np.log(part).clip(-LARGEST_LOG, LARGEST_LOG))
            for part in (estimates, lower, upper)
        )
        centres, low, high = linked
        # An open end is a share of a model's weight at infinity, and no spread about its estimate.
        is_open = weights @ (upper == np.inf) > 2 * alpha
        high = np.where(upper == np.inf, np.minimum(centres + (centres - low), LARGEST_LOG), high)
        least, most = (
            np.where(is_bounded, end, np.exp(end))
            for end in _mixture_limits(centres, low, high, weights[:, None], alpha)
        )
    most = np.where(is_open | (most > np.exp(LARGEST_LOG - 1)), np.inf, most)
    least = np.where(np.isnan(least), np.nan, np.minimum(least, estimate))
    return Interval(estimate, se, least, np.maximum(most, estimate))


def mixed(found: Array, shares: Array, alpha: float, is_rate: bool) -> Interval:
    """As `averaged`, where no heavy tail can decide the mean and each model has a share of each value."""
    estimate, parts = (shares * found[:, 0]).sum(axis=0), np.moveaxis(found, 1, 0)[[0, 2, 3]]
    with np.errstate(all="ignore"):
        centres, lower, upper = np.log(parts).clip(-LARGEST_LOG, LARGEST_LOG) if is_rate else parts
        least, most = (np.exp(end) if is_rate else end for end in _mixture_limits(centres, lower, upper, shares, alpha))
    least, most = np.minimum(least, estimate), np.maximum(most, estimate)
    return with_implied_error(Interval(estimate, estimate, least, most), alpha)


def drift(at_end: float, survival: Array, log_stretch: Array, alpha: float) -> Array:
    """How far below and above `survival` the truth may wander, at so many factors e past the end of follow-up."""
    power = np.exp(np.outer([1, -1], critical_value(alpha) * _DRIFT * np.maximum(log_stretch, 0.0)))
    with np.errstate(divide="ignore", invalid="ignore"):
        wandered = at_end * np.minimum(survival / at_end, 1.0) ** power
    return np.where(log_stretch > 0, np.nan_to_num(np.abs(wandered - survival)), 0.0)


def widened(found: Interval, reaches: Array, least: Array | float, most: Array | float, alpha: float) -> Interval:
    """With an independent error that `reaches` so far below and above."""
    estimate, se, lower, upper = found
    below, above = np.hypot([estimate - lower, upper - estimate], reaches)
    se = np.hypot(se, reaches.mean(axis=0) / critical_value(alpha))
    return Interval(estimate, se, np.maximum(estimate - below, least), np.minimum(estimate + above, most))
