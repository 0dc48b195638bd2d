"""What a fit predicts, for subjects one by one and averaged over a population."""

import math
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Quantity, Term
from survgen.data.observations import Observations, Population
from survgen.families.likelihood import row_terms
from survgen.families.properties import tails
from survgen.families.properties.quadrature import integrate, panel_edges, scaled
from survgen.inference.estimate import Estimate

FARTHEST = 1e15  # a log time at which the curves have reached their limits
_CELLS = 1 << 20  # rows in one call to the kernel, which bounds the memory
# A population has no quantiles to follow, and each point costs a pass over it, so its panels are fixed and few.
_EDGES_BELOW_HORIZON, _POPULATION_TOLERANCE = np.array([45.0, 25, 14, 9, 6, 4, 3, 2, 1.5, 1, 0.5, 0.25, 0]), 1e-9


class Linearised(NamedTuple):
    """Positive quantities, with the gradient of each in the coefficients as one row."""

    value: Array
    gradient: Array
    is_relative: bool = False  # the gradient is that of the logarithm, since an unrestricted mean can overflow


def log_times(t: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.clip(np.log(np.maximum(t, 0.0)), -FARTHEST, FARTHEST)


def log_curve(fit: Estimate, quantity: Quantity, t: Array, covariates: Array) -> Array:
    """`t` has a row for each time, and like `covariates` a column for each subject."""
    x = log_times(t)
    # The hazard has a limit at 0 and at infinity, which a point that far out would lose to rounding.
    x = np.clip(x, -700, 700) if quantity == Quantity.LOG_HAZARD else x
    pieces = np.array_split(x, max(1, min(len(x), x.size // _CELLS)))
    terms = (Term(quantity, piece.reshape(-1), covariates=np.tile(covariates, len(piece))) for piece in pieces)
    return np.concatenate([fit.model.values(fit.coefficients, term) for term in terms]).reshape(t.shape)


def log_likelihood(fit: Estimate, rows: Observations) -> float:
    weighted = (term._replace(weights=sign * rows.counts[covered]) for covered, term, sign in row_terms(rows))
    return float(sum(fit.model.values(fit.coefficients, term).sum() for term in weighted))


def _mean_survival(fit: Estimate, population: Population, x: Array) -> tuple[Array, Array]:
    """At each x = log t: the log of a unit, and a column with the survival and then its gradient, in that unit."""
    covariates, weights = population
    if covariates is None:
        log_survival, gradient = fit.with_gradient(Quantity.LOG_SURVIVAL, x, None)
        table = np.ones((len(x), 1 + len(fit.coefficients)))
        table[:, 1:] = np.nan_to_num(gradient, posinf=0, neginf=0)
        return log_survival, table.T
    table, stride = np.empty((1 + len(fit.coefficients), len(x))), max(1, _CELLS // 8 // len(weights))
    for start in range(0, len(x), stride):
        piece = x[start : start + stride]
        grid = np.repeat(piece, len(weights)), np.tile(covariates, len(piece))
        log_survival, gradient = fit.with_gradient(Quantity.LOG_SURVIVAL, *grid)
        survival = np.exp(log_survival)
        gradient[survival == 0] = 0.0
        both = np.vstack([survival, gradient.T * survival]).reshape(len(table), len(piece), -1)
        table[:, start : start + stride] = both @ weights / weights.sum()
    return np.zeros(len(x)), table


def mean_survival(fit: Estimate, population: Population, t: Array) -> Linearised:
    log_unit, table = _mean_survival(fit, population, log_times(t))
    return Linearised(np.exp(log_unit) * table[0], (np.exp(log_unit) * table[1:]).T)


def survival_at_end(fit: Estimate, rows: Observations) -> tuple[float, float]:
    """The subjects' mean survival when follow-up ends, and in the limit."""
    # A user's formula may overflow long before the limit, so the farthest point that works stands in.
    log_unit, table = _mean_survival(fit, rows.population, np.array([math.log(rows.follow_up), 1e40, 700, 300]))
    last, *far = (np.exp(log_unit) * table[0]).tolist()
    return last, next((value for value in far if not math.isnan(value)), 0.0)


def _area(fit: Estimate, population: Population, horizon: float) -> Array:
    """Followed by its gradient, which is relative if there are no covariates."""

    def integrand(x: Array) -> tuple[Array, Array]:
        log_unit, table = _mean_survival(fit, population, x)
        return log_unit + x, table

    if population.covariates is not None:
        if not 0 < horizon < math.inf:
            raise ValueError(f"A standardised restricted mean needs a positive, finite horizon, not {horizon}.")
        values, peak = integrate(integrand, math.log(horizon) - _EDGES_BELOW_HORIZON, _POPULATION_TOLERANCE)
        return np.array([scaled(value, peak) for value in values])
    if not horizon > 0:
        raise ValueError(f"A restricted mean needs a positive horizon, not {horizon}.")
    curves = fit.curves
    if horizon == math.inf and tails.diverges_above(curves, 1):
        return np.append(math.inf, np.full(len(fit.coefficients), np.nan))
    values, peak = integrate(integrand, panel_edges(curves, high=math.log(horizon)))
    return np.append(min(scaled(values[0], peak), horizon), values[1:] / (values[0] or 1.0))


def restricted_means(fit: Estimate, population: Population, horizons: Array) -> Linearised:
    """The area under the mean survival up to each horizon. Without covariates, an infinite one gives the mean."""
    areas = [_area(fit, population, horizon) for horizon in horizons.tolist()]
    table = np.reshape(areas, (len(horizons), 1 + len(fit.coefficients)))
    return Linearised(table[:, 0], table[:, 1:], is_relative=population.covariates is None)
