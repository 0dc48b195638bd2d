"""The kernel's values for each subject on its own, without uncertainty.

`covariates` have a column for each subject, or are None for a fit that has none. Times have a row for each subject.
"""

import numpy as np

from survgen._kernels import Array, Quantity
from survgen.data import memory
from survgen.families.model import Model
from survgen.inference.estimate import Estimate
from survgen.inference.uncertainty.limits import LARGEST_LOG

FARTHEST = 1e15  # a log time at which the curves have reached their limits
CELLS = 1 << 19  # values worked out at once, which bounds the memory
_RULE, _RULE_TOLERANCE = np.arange(-4, 6.5, 1 / 8), 1e-9  # the tolerance is against the same rule with half the points


def log_times(t: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.clip(np.log(np.maximum(t, 0.0)), -FARTHEST, FARTHEST)


def batches(count: int, cells_each: int) -> list[slice]:
    size = max(1, CELLS // max(cells_each, 1))
    return [slice(first, first + size) for first in range(0, max(count, 1), size)]


def log_curve(
    fit: Estimate, quantity: Quantity, t: Array, covariates: Array | None, with_gradient: bool = False
) -> tuple[Array, Array]:
    """Its values, and any gradient along a first axis. At 0 and at infinity they are the curve's limits."""
    x, is_hazard = log_times(t), quantity == Quantity.LOG_HAZARD
    is_inner = np.abs(x) < FARTHEST
    # A hazard's limit would be lost to rounding that far out.
    points = x if is_inner.all() else np.nan_to_num(x.clip(-LARGEST_LOG, LARGEST_LOG) if is_hazard else x)
    values, gradient = fit.model.on_grid(fit.coefficients, quantity, points, covariates, with_gradient)
    if points is x:
        return values, gradient
    if quantity == Quantity.LOG_CUMULATIVE_HAZARD:
        values[t <= 0] = -np.inf
    if covariates is None and (at_edge := (t == np.inf) | (is_hazard & (t <= 0))).any():
        # Only the distribution knows to leave out a plateau that is no more than the search's bound.
        limit = fit.distribution.hazard if is_hazard else fit.distribution.cumulative_hazard
        with np.errstate(divide="ignore"):
            values[at_edge] = np.log(limit(np.maximum(t[at_edge], 0.0)))
        gradient[:, at_edge & is_hazard] = 0.0
    return np.where(np.isnan(t), np.nan, values), gradient


def log_curves(model: Model, points: Array, quantity: Quantity, t: Array, covariates: Array | None) -> Array:
    """As `log_curve` at finite times, with a first axis for these sets of coefficients."""
    values = model.at_points(points, quantity, log_times(t).clip(-LARGEST_LOG, LARGEST_LOG), covariates)
    return np.where((t <= 0) & (quantity == Quantity.LOG_CUMULATIVE_HAZARD), -np.inf, values)


def from_start(fit: Estimate, quantity: Quantity, start: Array, t: Array, covariates: Array) -> Array:
    """A log curve at each of the times `t` after each subject's own start."""
    memory.check_curves(len(start), len(t))
    found = np.empty((len(start), len(t)))
    for own in batches(len(start), len(t)):
        found[own] = log_curve(fit, quantity, start[own, None] + t, covariates[:, own])[0]
    return found


def log_time_at(fit: Estimate, hazard: Array, covariates: Array | None, start: float = 0.0) -> Array:
    """The log time at which the cumulative hazard since `start` reaches these levels."""
    if start:
        starts = np.full(len(hazard), start)
        hazard = hazard + fit.model.cumulative_hazard(fit.coefficients, starts, covariates)[:, None]
    columns = covariates if covariates is None or hazard.shape[1] == 1 else covariates.repeat(hazard.shape[1], axis=1)
    return fit.model.time_at_hazard(fit.coefficients, hazard.ravel(), columns, True).reshape(hazard.shape)


def remaining_lives(fit: Estimate, covariates: Array, start: Array) -> Array:
    """Each subject's expected life from its `start`, as the mean of its quantiles over a unit exponential hazard.

    One double exponential rule serves all whose curves are smooth and light-tailed. The rest get their own quadrature.
    """
    model, means = fit.model, np.full(len(start), np.nan)
    hazards = np.exp(_RULE - np.exp(-_RULE))
    weights = hazards * (1 + np.exp(-_RULE)) * np.exp(-hazards) * (_RULE[1] - _RULE[0])
    for part in batches(len(start), len(_RULE)):
        own, gone = covariates[:, part], model.cumulative_hazard(fit.coefficients, start[part], covariates[:, part])
        t = model.time_at_hazard(fit.coefficients, (gone + hazards[:, None]).ravel(), np.tile(own, len(_RULE)), False)
        with np.errstate(invalid="ignore"):
            terms = (t.reshape(len(_RULE), -1) - start[part]) * weights[:, None]
            total = terms.sum(axis=0)
            error = np.abs(2 * terms[::2].sum(axis=0) - total) + terms[-1] + 1e-15 * start[part]
            means[part] = np.where(error < _RULE_TOLERANCE * total, total, np.nan)
    for k in np.flatnonzero(np.isnan(means)):
        means[k] = model.distribution(fit.coefficients, covariates[:, k]).residual_life_moment(1, start[k])
    return means
