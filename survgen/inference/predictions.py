"""Predictions from a regression, for subjects one by one and averaged over a population.

Covariates arrive centred, with one column for each subject.
"""

from __future__ import annotations

import math

import numpy as np

from survgen._kernels import Array, Level, Quantity, Term
from survgen.families.distribution import Distribution
from survgen.families.properties.quadrature import integrate, scaled
from survgen.inference import intervals
from survgen.inference.intervals import Interval
from survgen.inference.regression import RegressionEstimate

_CELLS = 1 << 20
_EDGES_BELOW_HORIZON = np.array([45.0, 25, 14, 9, 6, 4, 3, 2, 1.5, 1, 0.5, 0.25, 0])


def subject_distribution(fit: RegressionEstimate, subject: Array) -> Distribution:
    family, links = fit.predictors.family, fit.predictors.links(fit.coefficients, subject)
    return Distribution(
        family, {p.name: p.unlink(u) for p, u in zip(family._structure.free, links, strict=True)}, links
    )


def _grid(quantity: Quantity, covariates: Array, t: Array) -> tuple[Array, Term]:
    """`t` has a row for each time and a column for each subject."""
    if np.isnan(t).any():
        raise ValueError("times must not be missing (NaN).")
    x = intervals.log_times(t).reshape(-1)
    # The hazard has a limit at 0 and at infinity, which a point that far out would lose to rounding.
    x = np.clip(x, -700, 700) if quantity == Quantity.LOG_HAZARD else x
    return np.tile(covariates, len(t)), Term(quantity, x)


def log_curve(fit: RegressionEstimate, quantity: Quantity, covariates: Array, t: Array) -> Array:
    pieces = np.array_split(t, max(1, min(len(t), t.size // _CELLS)))
    values = [fit.predictors.values(fit.coefficients, *_grid(quantity, covariates, piece)) for piece in pieces]
    return np.concatenate(values).reshape(t.shape)


def survival_intervals(fit: RegressionEstimate, covariates: Array, t: Array, alpha: float) -> Interval:
    log_hazard, gradient = fit.predictors.with_gradient(
        fit.coefficients, *_grid(Quantity.LOG_CUMULATIVE_HAZARD, covariates, t)
    )
    se = np.where(np.abs(log_hazard) < 1e3, intervals.spread(gradient.T, fit.root), 0.0)
    return intervals.from_cumulative_hazard(intervals.on_log_scale(log_hazard, se, alpha), "survival_function")


def log_quantiles(fit: RegressionEstimate, covariates: Array, cumulative_hazard: Array) -> Array:
    """log t at which each subject's H reaches the given value."""
    slots, offsets = fit.predictors.slots(fit.coefficients, covariates)
    with np.errstate(divide="ignore"):
        log_odds = cumulative_hazard + np.log(-np.expm1(-cumulative_hazard))
    x = fit.predictors.program.chain.quantiles(slots, log_odds, Level.LOG_ODDS, True, offsets)[0]
    return np.where(np.isfinite(log_odds), x, log_odds)


def quantile_intervals(fit: RegressionEstimate, covariates: Array, survival: float, alpha: float) -> Interval:
    x = log_quantiles(fit, covariates, np.full(covariates.shape[1], -math.log(survival)))
    usable = np.abs(x) < 700
    inside, predictors = np.where(usable, x, 0.0), fit.predictors
    log_cumulative, gradient = predictors.with_gradient(
        fit.coefficients, covariates, Term(Quantity.LOG_CUMULATIVE_HAZARD, inside)
    )
    log_hazard = predictors.values(fit.coefficients, covariates, Term(Quantity.LOG_HAZARD, inside))
    with np.errstate(all="ignore"):
        se = intervals.spread(gradient.T, fit.root) / np.exp(log_hazard + inside - log_cumulative)
    return intervals.on_log_scale(x, np.where(usable, se, np.nan), alpha)


def mean_survival(fit: RegressionEstimate, covariates: Array, weights: Array, x: Array) -> Array:
    """The population's survival at each x = log t in the first row, with its gradient in the rows below."""
    result, n = np.empty((1 + len(fit.coefficients), len(x))), len(weights)
    stride = max(1, _CELLS // 8 // n)
    for start in range(0, len(x), stride):
        piece = x[start : start + stride]
        term = Term(Quantity.LOG_SURVIVAL, np.repeat(piece, n))
        log_survival, gradient = fit.predictors.with_gradient(fit.coefficients, np.tile(covariates, len(piece)), term)
        survival = np.exp(log_survival)
        gradient[:, survival == 0] = 0.0
        both = np.vstack([survival, gradient * survival]).reshape(-1, len(piece), n)
        result[:, start : start + stride] = both @ weights / weights.sum()
    return result


def mean_area(fit: RegressionEstimate, covariates: Array, weights: Array, horizon: float) -> Array:
    """The population's restricted mean, followed by its gradient."""
    if not 0 < horizon < math.inf:
        raise ValueError(f"A standardised restricted mean needs a positive, finite horizon, not {horizon}.")
    edges = math.log(horizon) - _EDGES_BELOW_HORIZON
    values, peak = integrate(lambda x: (x, mean_survival(fit, covariates, weights, x)), edges, 1e-9)
    return np.array([scaled(value, peak) for value in values])
