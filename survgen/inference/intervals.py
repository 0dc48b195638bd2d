"""Delta-method intervals, each built on a scale that keeps it in range."""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Curve, Level, Quantity, Term
from survgen.families.properties.quadrature import integrate, panel_edges, scaled
from survgen.inference.covariance import with_gradient
from survgen.inference.estimate import Estimate

_GRID_LOG_ODDS = np.arange(-30, 30.1, 0.25)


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


def from_cumulative_hazard(hazard: Interval, curve: str) -> Interval:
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


def spread(gradient: Array, root: Array) -> Array:
    """The standard error for each row of `gradient`."""
    with np.errstate(over="ignore", invalid="ignore"):
        se: Array = np.linalg.norm(gradient @ np.ascontiguousarray(root), axis=-1)
    return se


def _at(fit: Estimate, quantity: Quantity, x: Array) -> tuple[Array, Array]:
    return with_gradient(fit.family._structure.program, fit.links, Term(quantity, np.ascontiguousarray(x)))


def log_times(t: Array) -> Array:
    """0 and infinity become points so far out that the curves have reached their limits."""
    with np.errstate(divide="ignore"):
        return np.clip(np.log(np.maximum(t, 0.0)), -1e15, 1e15)


def parameters(fit: Estimate, alpha: float) -> Interval:
    free = fit.family._structure.free
    link_se = fit.link_errors
    reach = critical_value(alpha) * link_se
    lower, upper = (np.array([p.unlink(u) for p, u in zip(free, fit.links + r, strict=True)]) for r in (-reach, reach))
    return Interval(np.array(fit.values), link_se * _slopes(fit), lower, upper)


def _slopes(fit: Estimate) -> Array:
    return 1 / np.array([p.link_derivatives(v)[0] for p, v in zip(fit.family._structure.free, fit.values, strict=True)])


def covariance(fit: Estimate) -> Array:
    """Of the parameters themselves, with NaN for those whose error has no meaning."""
    root = fit.root * np.where(fit.has_no_error, np.nan, _slopes(fit))[:, None]
    undefined = np.where(fit.has_no_error, np.nan, 0.0)
    with np.errstate(over="ignore"):
        return root @ root.T + undefined + undefined[:, None]


def _pointwise(fit: Estimate, quantity: Quantity, t: Array, limit: Callable[[Array], Array], alpha: float) -> Interval:
    """`limit` is the curve itself, for the times 0 and infinity."""
    x = log_times(t)
    log_value, gradient = _at(fit, quantity, np.nan_to_num(x))
    se, at_edge = spread(gradient, fit.curve_root), ~(np.abs(x) < 1e15)
    if at_edge.any():
        with np.errstate(divide="ignore"):
            log_value[at_edge] = np.log(limit(t[at_edge]))
        se[at_edge & ((x < 0) | (quantity != Quantity.LOG_CUMULATIVE_HAZARD))] = 0.0
    # Where the curve is 0 or infinite to machine precision, so is its band.
    se[~(np.abs(log_value) < 1e50)] = 0.0
    return on_log_scale(log_value, se, alpha)


def _cumulative_hazard(fit: Estimate, t: Array, alpha: float) -> Interval:
    """H never falls, so a bound at one time also bounds H on one side of it.

    That matters deep in a tail, where the error of log H can grow faster than log H falls.
    """
    distribution = fit.distribution
    grid = distribution._quantile(Level.LOG_ODDS, _GRID_LOG_ODDS, False)[0]
    grid = grid[(grid > 0) & (grid < np.inf)]
    both = _pointwise(fit, Quantity.LOG_CUMULATIVE_HAZARD, np.append(t, grid), distribution.cumulative_hazard, alpha)
    own, place = Interval(*(part[: len(t)] for part in both)), np.searchsorted(grid, t)
    floor = np.fmax.accumulate(np.append(0.0, both.lower[len(t) :]))[place]
    ceiling = np.fmin.accumulate(np.append(both.upper[len(t) :], np.inf)[::-1])[::-1][place]
    return own._replace(lower=np.maximum(own.lower, floor), upper=np.minimum(own.upper, ceiling))


def band(fit: Estimate, curve: str, t: Array, alpha: float) -> Interval:
    """A pointwise band for one of lifelines' five curves, named without the trailing underscore."""
    if curve not in ("hazard", "density"):
        return from_cumulative_hazard(_cumulative_hazard(fit, t, alpha), curve)
    is_hazard, distribution = curve == "hazard", fit.distribution
    quantity, limit = (
        (Quantity.LOG_HAZARD, distribution.hazard) if is_hazard else (Quantity.LOG_DENSITY, distribution.pdf)
    )
    own = _pointwise(fit, quantity, t, limit, alpha)
    with np.errstate(all="ignore"):
        # A hazard that is monotone on either side of t cannot be higher than this.
        ceiling = 2 * _cumulative_hazard(fit, 2 * t, alpha).upper / t
    return own._replace(
        upper=np.where(
            own.upper > 20 * own.estimate, np.fmin(own.upper, np.fmax(ceiling, 20 * own.estimate)), own.upper
        )
    )


def quantiles(fit: Estimate, survival: Array, alpha: float) -> Interval:
    """The times at which the survival function falls to each level."""
    time = np.atleast_1d(fit.distribution.isf(survival))
    x = fit.distribution._quantile(Level.SF, survival, True)[0]
    usable = (time > 0) & (time < np.inf)
    x[~usable] = 0.0
    log_cumulative, gradient = _at(fit, Quantity.LOG_CUMULATIVE_HAZARD, x)
    with np.errstate(all="ignore"):
        slope = np.exp(fit.distribution._log_curve(Curve.HAZARD, x) + x - log_cumulative)
        interval = on_log_scale(np.log(time), np.where(usable, spread(gradient, fit.curve_root) / slope, np.nan), alpha)
    se, upper = np.where(usable, interval.se, np.nan), np.where(time == np.inf, np.inf, interval.upper)
    return Interval(time, se, interval.lower, upper)


def area_and_gradient(fit: Estimate, horizon: float) -> tuple[float, Array]:
    """The area under the survival function up to `horizon`, and the gradient of its logarithm."""

    def integrand(x: Array) -> tuple[Array, Array]:
        log_survival, gradient = _at(fit, Quantity.LOG_SURVIVAL, x)
        return log_survival + x, np.vstack([np.ones(len(x)), np.nan_to_num(gradient.T, posinf=0, neginf=0)])

    values, peak = integrate(integrand, panel_edges(fit.distribution, high=math.log(horizon)))
    return min(scaled(values[0], peak), horizon), values[1:] / (values[0] or 1.0)


def restricted_means(fit: Estimate, horizons: Array, alpha: float) -> Interval:
    """An infinite horizon gives the mean."""
    if not np.all(horizons > 0):
        raise ValueError(f"A restricted mean needs a positive horizon, not {horizons[~(horizons > 0)][0]}.")
    value, log_se = np.full(len(horizons), np.inf), np.full(len(horizons), np.nan)
    for k, horizon in enumerate(horizons.tolist()):
        if horizon < np.inf or not fit.distribution._diverges_above(1):
            value[k], gradient = area_and_gradient(fit, horizon)
            log_se[k] = spread(gradient, fit.curve_root)
    with np.errstate(divide="ignore"):
        unbounded = on_log_scale(np.log(value), log_se, alpha)
    unbounded.upper[value == np.inf] = np.inf
    bounded = share_of(horizons, value, unbounded.se, alpha)
    ends = (np.where(horizons < np.inf, *pair) for pair in zip(bounded[2:], unbounded[2:], strict=True))
    return Interval(value, unbounded.se, *ends)


def conditional_survival(fit: Estimate, t: Array, given: float, alpha: float) -> Interval:
    """P(T > t | T > given)."""
    if not 0 <= given < np.inf:
        raise ValueError(f"given must be a time of 0 or more, not {given!r}.")
    if given == 0:
        return band(fit, "survival_function", t, alpha)
    log_cumulative, gradient = _at(fit, Quantity.LOG_CUMULATIVE_HAZARD, log_times(np.append(given, np.fmax(t, given))))
    with np.errstate(all="ignore"):
        gone = np.exp(log_cumulative[0] - log_cumulative[1:])
        rest = -np.expm1(np.minimum(log_cumulative[0] - log_cumulative[1:], 0.0))
        se = spread(gradient[1:] - gone[:, None] * gradient[0], fit.curve_root) / rest
        log_gathered = np.where(np.isnan(t), np.nan, log_cumulative[1:] + np.log(rest))
    se[~(np.abs(log_gathered) < 1e10)] = 0.0
    return from_cumulative_hazard(on_log_scale(log_gathered, se, alpha), "survival_function")
