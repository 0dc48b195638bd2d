"""The arithmetic of intervals, each on a scale that keeps it in range."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array

LARGEST_LOG = 700.0
# A count's likelihood is most nearly quadratic in the cube root of its rate. Small moves add as on any scale, but on
# this one two moves that each span many orders of magnitude do not add up to many more.
_ROOT = 3.0


Ends = tuple[Array, Array]


class Interval(NamedTuple):
    estimate: Array
    se: Array
    lower: Array
    upper: Array


def critical_value(alpha: float) -> float:
    return -NormalDist().inv_cdf(alpha / 2)


def on_log_scale(log_value: Array, se: Array, alpha: float) -> Interval:
    """From a logarithm and its standard error."""
    with np.errstate(over="ignore", invalid="ignore"):
        value, reach = np.exp(log_value), critical_value(alpha) * se
        upper = np.maximum(np.exp(np.minimum(log_value + reach, LARGEST_LOG)), value)
        return Interval(value, np.where(value > 0, value * se, 0.0), np.exp(log_value - reach), upper)


def share_of(horizon: Array, value: Array, se: Array, alpha: float) -> Interval:
    """For a quantity between 0 and `horizon`, on the scale of log(-log share) as for a survival probability."""
    with np.errstate(all="ignore"):
        loss = -np.log(np.minimum(value / horizon, 1.0))
        reach = np.exp(np.where((loss > 0) & (se > 0), critical_value(alpha) * se / value / loss, 0.0))
        lower, upper = horizon * np.exp(-loss * reach), horizon * np.exp(-loss / reach)
    unknown = np.where(np.isnan(se), np.nan, 0.0)
    return Interval(value, se, np.fmin(lower, value) + unknown, np.fmax(upper, value) + unknown)


def symmetric(value: Array, se: Array, alpha: float) -> Interval:
    reach = critical_value(alpha) * se
    return Interval(value, se, value - reach, value + reach)


def positive(most: Array, value: Array, log_se: Array, alpha: float) -> Interval:
    """For a quantity between 0 and `most`, which may be infinite, from the standard error of its logarithm."""
    with np.errstate(divide="ignore"):
        unbounded = on_log_scale(np.log(value), log_se, alpha)._replace(estimate=value)
    unbounded.upper[value == np.inf] = np.inf
    bounded = share_of(most, value, np.where(np.isnan(value), np.nan, unbounded.se), alpha)
    return Interval(*np.where(most < np.inf, bounded, unbounded))


def _moves(centre: Array, moved: Array) -> Array:
    """How far each pair of rows goes below `centre` and above it, if at all."""
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(moved - centre, posinf=np.inf, neginf=-np.inf).reshape(-1, 2, *centre.shape)
    return np.maximum([-gaps.min(axis=1), gaps.max(axis=1)], 0.0)


def linear_limits(centre: Array, moved: Array) -> Ends:
    """From a quantity's values at the ends of a region's axes. The moves to each side add in squares."""
    below, above = np.linalg.norm(_moves(centre, moved), axis=1)
    return centre - below, centre + above


def positive_limits(log_centre: Array, log_moved: Array) -> Ends:
    """As `linear_limits`, for a positive quantity that is given by its logarithm."""
    centre, moved = (np.clip(logs, -LARGEST_LOG, LARGEST_LOG) for logs in (log_centre, log_moved))
    below, above = _ROOT * np.log1p(np.hypot.reduce(np.expm1(_moves(centre, moved) / _ROOT), axis=1))
    with np.errstate(over="ignore"):
        value = np.exp(log_centre)
        lower, upper = (
            np.where(side > 0, np.exp(centre + sign * side), value) for sign, side in ((-1, below), (1, above))
        )
    return np.minimum(lower, value), np.where(
        centre + above < LARGEST_LOG - 1, np.maximum(upper, value), value + np.inf
    )


def with_implied_error(found: Interval, alpha: float) -> Interval:
    """With the standard error that a symmetric interval of this width would have."""
    with np.errstate(invalid="ignore"):
        width = np.where(found.upper == found.lower, 0.0, found.upper - found.lower)
    return found._replace(se=width / (2 * critical_value(alpha)))


def never_rising(t: Array, survival: Interval) -> Interval:
    """An upper limit of survival holds at every later time too, and a lower limit at every earlier one."""
    order, lower, upper = np.argsort(t), survival.lower.copy(), survival.upper.copy()
    upper[..., order] = np.minimum(upper[..., order], np.fmin.accumulate(upper[..., order], axis=-1))
    lower[..., order[::-1]] = np.maximum(lower[..., order[::-1]], np.fmax.accumulate(lower[..., order[::-1]], axis=-1))
    return survival._replace(lower=np.minimum(lower, survival.estimate), upper=np.maximum(upper, survival.estimate))
