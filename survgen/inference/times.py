"""Intervals of quantiles and means, which may not reach where the band for survival rules them out."""

from statistics import NormalDist

import numpy as np

from survgen._kernels import Array, Quantity
from survgen.data.observations import Population
from survgen.inference import predictions
from survgen.inference.estimate import Estimate
from survgen.inference.intervals import band, finished, of_shares, pointwise
from survgen.inference.predictions import FARTHEST, Linearised, Subjects
from survgen.inference.uncertainty import limits
from survgen.inference.uncertainty.limits import LARGEST_LOG, Interval

# The delta method's limit for a time gives way only to a band for survival that is this many times as wide.
_RULED_OUT = 1.5
_ANY_TIME = 100.0  # a log time beyond those of any unit
_OFFSETS = np.sinh(np.linspace(-9.5, 9.5, 77)) / 10  # in log time, where a band's crossing is first looked for
_BRACKET, _ROUNDS = np.linspace(0, 1, 17), 5


def _wider(alpha: float) -> float:
    return 2 * NormalDist().cdf(-min(_RULED_OUT * limits.critical_value(alpha), 8.0))


def _final_hazard(fit: Estimate, subjects: Subjects, count: int) -> Array:
    """The cumulative hazard that each of so many rows gathers in any time that matters."""
    with np.errstate(over="ignore"):
        return np.exp(subjects.log_curve(fit, Quantity.LOG_CUMULATIVE_HAZARD, np.full((count, 1), _ANY_TIME))[0])


def _crossings(fit: Estimate, subjects: Subjects, hazard: Array, alpha: float) -> Array:
    """For each subject, the first and last time at which the band for H includes its `hazard`."""
    reached = np.fmin(hazard[:, None], _final_hazard(fit, subjects, len(hazard)) / 2)
    near = np.nan_to_num(subjects.log_time_at(fit, reached)[:, 0]).clip(-_ANY_TIME, _ANY_TIME)
    # Each subject has a row for each side. Its grid runs from the far side inwards, so the last point that the band
    # excludes bounds the interval.
    both, rows = subjects.take(np.tile(np.arange(len(hazard)), 2)), np.arange(2 * len(hazard))
    side, level = np.repeat([-1.0, 1.0], len(hazard)), np.tile(hazard, 2)[:, None]
    x = np.tile(near, 2)[:, None] - side[:, None] * _OFFSETS
    for round_ in range(_ROUNDS):
        found = pointwise(fit, both, Quantity.LOG_CUMULATIVE_HAZARD, x, alpha)
        excludes = np.where(side[:, None] < 0, found.upper < level, found.lower > level)
        last = x.shape[1] - 1 - np.argmax(excludes[:, ::-1], axis=1)
        if not round_:
            never, always = ~excludes.any(axis=1), excludes[:, -1]
        outer, inner = x[rows, last], x[rows, np.minimum(last + 1, x.shape[1] - 1)]
        x = outer[:, None] + (inner - outer)[:, None] * _BRACKET
    times: Array = np.exp(np.where(never, side * np.inf, np.where(always, -side * np.inf, x.mean(axis=1))))
    return times.reshape(2, -1)


def _by_delta(fit: Estimate, subjects: Subjects, hazard: Array, alpha: float) -> Interval:
    """The error is NaN for a time of 0 or infinity."""
    log_time = subjects.log_time_at(fit, hazard[:, None])
    is_usable = np.abs(log_time) < LARGEST_LOG
    x = np.where(is_usable, log_time, 0.0)
    log_gathered, gradient = subjects.log_curve(fit, Quantity.LOG_CUMULATIVE_HAZARD, x, with_gradient=True)
    rate = np.exp(subjects.log_curve(fit, Quantity.LOG_HAZARD, x)[0] + x - log_gathered)
    found = limits.on_log_scale(log_time, np.where(is_usable, fit.standard_error(gradient) / rate, np.nan), alpha)
    found.se[~is_usable], found.upper[found.estimate == np.inf] = np.nan, np.inf
    return Interval(*(part[:, 0] for part in found))


def quantiles(fit: Estimate, survival: Array, covariates: Array | None, alpha: float, given: float = 0.0) -> Interval:
    """The times at which survival falls to each level, which has its own column of any covariates.

    From a region, or beyond a plateau, the limits are where the band for survival crosses the level.
    """
    subjects = Subjects(covariates, given)
    with np.errstate(all="ignore"):
        hazard = -np.log(survival)
        estimate, _, lower, upper = found = _by_delta(fit, subjects, hazard, alpha)
        is_usable = np.abs(np.log(estimate)) < LARGEST_LOG
        if fit.region is None:
            ends = np.log(np.column_stack([lower, upper])).clip(-FARTHEST, FARTHEST)
            wide = pointwise(fit, subjects, Quantity.LOG_CUMULATIVE_HAZARD, ends, _wider(alpha))
            if (chosen := is_usable & ((wide.upper[:, 0] < hazard) | (wide.lower[:, 1] > hazard))).any():
                first, last = _crossings(fit, subjects.take(chosen), hazard[chosen], _wider(alpha))
                lower[chosen], upper[chosen] = np.maximum(first, lower[chosen]), np.minimum(last, upper[chosen])
        if (chosen := (hazard > 0) & (hazard < np.inf) & (~is_usable | (fit.region is not None))).any():
            lower[chosen], upper[chosen] = _crossings(fit, subjects.take(chosen), hazard[chosen], alpha)
    found = finished(fit, found._replace(lower=lower.clip(given, estimate), upper=np.maximum(upper, estimate)), alpha)
    return found._replace(se=np.where(is_usable, found.se, np.nan))


def _least_mean(fit: Estimate, alpha: float, given: float) -> float:
    """The area under the lower band for survival, by a sum that errs low. No mean that the data allow is less."""
    subjects = Subjects(None, given)
    x = subjects.log_time_at(fit, np.fmin(_final_hazard(fit, subjects, 1), 5.0) * np.linspace(0.01, 0.99, 99) ** 3)[0]
    t = np.exp(x[x < LARGEST_LOG])
    lowest = band(fit, "survival_function", t, None, alpha if fit.region else _wider(alpha), given).lower
    return float(np.nansum(np.diff(t, prepend=given) * lowest))


def restricted_means(
    fit: Estimate, population: Population, horizons: Array, alpha: float, given: float = 0.0
) -> Interval:
    """The expected time of failure, or the horizon if that is sooner, for those alive at `given`."""

    def average(fit: Estimate, with_gradient: bool) -> Linearised:
        return predictions.restricted_means(fit, population, horizons, given, with_gradient)

    found = of_shares(fit, average, horizons - given, alpha)
    if population.covariates is None and (is_mean := horizons == np.inf).any():
        # A tail that the data do not reach can give any mean, but not one below what they do reach.
        own = np.where(found.lower < np.inf, found.lower, np.nan)
        found.lower[is_mean] = np.fmin(np.fmax(own, _least_mean(fit, alpha, given)), found.estimate)[is_mean]
        found.se[found.estimate == np.inf] = np.nan
    return Interval(found.estimate + given, found.se, found.lower + given, found.upper + given)
