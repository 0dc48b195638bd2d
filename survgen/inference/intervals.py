"""Delta-method intervals, each built on a scale that keeps it in range.

`covariates` have a column for each time or level, or are None for a fit that has none.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Level, Quantity, Term
from survgen.inference.estimate import Estimate
from survgen.inference.predictions import FARTHEST, Linearised, log_times

_GRID_LOG_ODDS = np.arange(-30, 30.1, 0.25)
_LOOSE = 20  # an upper band this many times the hazard or the density is worth tightening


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
        upper = np.maximum(np.exp(np.minimum(log_value + reach, 700.0)), value)
        return Interval(value, np.where(value > 0, value * se, 0.0), np.exp(log_value - reach), upper)


def _from_cumulative_hazard(hazard: Interval, curve: str) -> Interval:
    """The survival function's or the cdf's interval, or the cumulative hazard's own."""
    if curve == "cumulative_hazard":
        return hazard
    survival = np.exp(-hazard.estimate)
    with np.errstate(invalid="ignore"):
        se = np.where(survival == 0, 0.0, survival * hazard.se)
    if curve == "survival_function":
        return Interval(survival, se, np.exp(-hazard.upper), np.exp(-hazard.lower))
    return Interval(-np.expm1(-hazard.estimate), se, -np.expm1(-hazard.lower), -np.expm1(-hazard.upper))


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


def of_means(fit: Estimate, found: Linearised, most: Array, alpha: float) -> Interval:
    with np.errstate(divide="ignore", invalid="ignore"):
        log_se = fit.standard_error(found.gradient) / (1.0 if found.is_relative else found.value)
    return positive(most, found.value, log_se, alpha)


def of_difference(fit: Estimate, later: Linearised, first: Linearised, alpha: float) -> Interval:
    return symmetric(later.value - first.value, fit.standard_error(later.gradient - first.gradient), alpha)


def _pointwise(fit: Estimate, quantity: Quantity, t: Array, covariates: Array | None, alpha: float) -> Interval:
    x = log_times(t)
    log_value, gradient = fit.with_gradient(quantity, np.nan_to_num(x), covariates)
    se, at_edge = fit.standard_error(gradient), ~(np.abs(x) < FARTHEST)
    if covariates is None and at_edge.any():
        limit = {Quantity.LOG_HAZARD: "hazard", Quantity.LOG_DENSITY: "pdf"}.get(quantity, "cumulative_hazard")
        with np.errstate(divide="ignore"):
            log_value[at_edge] = np.log(getattr(fit.distribution, limit)(t[at_edge]))
        se[at_edge & ((x < 0) | (quantity != Quantity.LOG_CUMULATIVE_HAZARD))] = 0.0
    # Where the curve is 0 or infinite to machine precision, so is its band. One that gets tightened can go farther.
    se[~(np.abs(log_value) < (1e50 if covariates is None else 1e3))] = 0.0
    return on_log_scale(log_value, se, alpha)


def _cumulative_hazard(fit: Estimate, t: Array, covariates: Array | None, alpha: float) -> Interval:
    """H never falls, so a bound at one time also bounds H on one side of it.

    That matters deep in a tail, where the error of log H can grow faster than log H falls. It takes a grid of
    times for each curve, so subjects with curves of their own go without.
    """
    if covariates is not None:
        return _pointwise(fit, Quantity.LOG_CUMULATIVE_HAZARD, t, covariates, alpha)
    grid = fit.curves.quantile(Level.LOG_ODDS, _GRID_LOG_ODDS, False)[0]
    grid = grid[(grid > 0) & (grid < np.inf)]
    both = _pointwise(fit, Quantity.LOG_CUMULATIVE_HAZARD, np.append(t, grid), None, alpha)
    own, place = Interval(*(part[: len(t)] for part in both)), np.searchsorted(grid, t)
    floor = np.fmax.accumulate(np.append(0.0, both.lower[len(t) :]))[place]
    ceiling = np.fmin.accumulate(np.append(both.upper[len(t) :], np.inf)[::-1])[::-1][place]
    return own._replace(lower=np.maximum(own.lower, floor), upper=np.minimum(own.upper, ceiling))


def band(fit: Estimate, curve: str, t: Array, covariates: Array | None, alpha: float) -> Interval:
    """A pointwise band for one of lifelines' five curves, named without the trailing underscore."""
    if curve not in ("hazard", "density"):
        return _from_cumulative_hazard(_cumulative_hazard(fit, t, covariates, alpha), curve)
    own = _pointwise(fit, Quantity.LOG_HAZARD if curve == "hazard" else Quantity.LOG_DENSITY, t, covariates, alpha)
    with np.errstate(all="ignore"):
        # A hazard that is monotone on either side of t cannot be higher than this.
        ceiling = np.fmax(2 * _cumulative_hazard(fit, 2 * t, covariates, alpha).upper / t, _LOOSE * own.estimate)
    return own._replace(upper=np.where(own.upper > ceiling, ceiling, own.upper))


def quantiles(fit: Estimate, survival: Array, covariates: Array | None, alpha: float) -> Interval:
    """The times at which the survival function falls to each level."""
    with np.errstate(all="ignore"):
        log_time = fit.model.time_at_hazard(fit.coefficients, -np.log(survival), covariates, to_log=True)
        usable = (np.exp(log_time) > 0) & (np.exp(log_time) < np.inf)
        x = np.where(usable, log_time, 0.0)
        log_cumulative, gradient = fit.with_gradient(Quantity.LOG_CUMULATIVE_HAZARD, x, covariates)
        log_hazard = fit.model.values(fit.coefficients, Term(Quantity.LOG_HAZARD, x, covariates=covariates))
        se = np.where(usable, fit.standard_error(gradient) / np.exp(log_hazard + x - log_cumulative), np.nan)
    found = on_log_scale(log_time, se, alpha)
    if covariates is None:
        found.se[~usable], found.upper[found.estimate == np.inf] = np.nan, np.inf
    return found


def conditional_survival(fit: Estimate, t: Array, given: float, alpha: float) -> Interval:
    """P(T > t | T > given)."""
    if not 0 <= given < np.inf:
        raise ValueError(f"given must be a time of 0 or more, not {given!r}.")
    if given == 0:
        return band(fit, "survival_function", t, None, alpha)
    x = log_times(np.append(given, np.fmax(t, given)))
    log_cumulative, gradient = fit.with_gradient(Quantity.LOG_CUMULATIVE_HAZARD, x, None)
    with np.errstate(all="ignore"):
        gone = np.exp(log_cumulative[0] - log_cumulative[1:])
        rest = -np.expm1(np.minimum(log_cumulative[0] - log_cumulative[1:], 0.0))
        se = fit.standard_error(gradient[1:] - gone[:, None] * gradient[0]) / rest
        log_gathered = np.where(np.isnan(t), np.nan, log_cumulative[1:] + np.log(rest))
    se[~(np.abs(log_gathered) < 1e10)] = 0.0
    return _from_cumulative_hazard(on_log_scale(log_gathered, se, alpha), "survival_function")
