"""What a fit predicts, for subjects one by one and averaged over a population."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array, Mask, Quantity, Term
from survgen.data.observations import Observations, Population
from survgen.families.likelihood import background_constant, row_terms
from survgen.families.properties import tails
from survgen.families.properties.quadrature import integrate, panel_edges, scaled
from survgen.inference.estimate import Estimate

FARTHEST = 1e15  # a log time at which the curves have reached their limits
_CELLS = 1 << 20  # rows in one call to the kernel, which bounds the memory
# A population has no quantiles to follow, and each point costs a pass over it, so its panels are fixed and few.
_EDGES_BELOW_HORIZON, _POPULATION_TOLERANCE = np.array([45.0, 25, 14, 9, 6, 4, 3, 2, 1.5, 1, 0.5, 0.25, 0]), 1e-9
_TOLERANCE = 1e-12
_RULE, _RULE_TOLERANCE = np.arange(-4, 6.5, 1 / 8), 1e-9  # the tolerance is against the same rule with half the points
# Limits take dozens of predictions, and need only how far each moves.
_ROUGH_TOLERANCE, _ROUGH_POPULATION = 1e-5, 100


class Linearised(NamedTuple):
    """Positive quantities, with the gradient of each in the coefficients as one row."""

    value: Array
    gradient: Array
    is_relative: bool = False  # the gradient is that of the logarithm, since an unrestricted mean can overflow


def log_times(t: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.clip(np.log(np.maximum(t, 0.0)), -FARTHEST, FARTHEST)


class Subjects(NamedTuple):
    """Whose curves are wanted: a column of covariates for each, or None; and a time at which all are alive.

    Arrays of times have a row for each subject. Without covariates, every row is the same subject's.
    """

    covariates: Array | None
    given: float = 0.0

    @property
    def n_rows(self) -> int:
        return 1 if self.covariates is None else self.covariates.shape[1]

    def take(self, chosen: Mask | NDArray[np.intp]) -> "Subjects":
        return self if self.covariates is None else self._replace(covariates=self.covariates[:, chosen])

    def _columns(self, width: int) -> Array | None:
        return None if self.covariates is None else np.repeat(self.covariates, width, axis=1)

    def _unconditional(self, fit: Estimate, quantity: Quantity, x: Array, with_gradient: bool) -> tuple[Array, Array]:
        is_ordinary = np.abs(x).max(initial=0.0) < FARTHEST
        term = Term(quantity, (x if is_ordinary else np.nan_to_num(x)).ravel(), covariates=self._columns(x.shape[1]))
        if with_gradient:
            values, gradient = fit.model.with_gradient(fit.coefficients, term)
        else:
            values, gradient = fit.model.values(fit.coefficients, term), np.empty((x.size, 0))
        values, gradient = values.reshape(x.shape), gradient.reshape(*x.shape, gradient.shape[1])
        if is_ordinary:
            return values, gradient
        values, at_edge = np.where(np.isnan(x), np.nan, values), np.abs(x) >= FARTHEST
        if self.covariates is None and at_edge.any():
            limit = {Quantity.LOG_HAZARD: "hazard", Quantity.LOG_DENSITY: "pdf"}.get(quantity, "cumulative_hazard")
            with np.errstate(divide="ignore"):
                values[at_edge] = np.log(getattr(fit.distribution, limit)(np.where(x[at_edge] > 0, np.inf, 0.0)))
        return values, gradient

    def log_curve(
        self, fit: Estimate, quantity: Quantity, x: Array, with_gradient: bool = False
    ) -> tuple[Array, Array]:
        """At log times, with gradients along a last axis. The cumulative hazard is that gathered since `given`."""
        if not self.given or quantity != Quantity.LOG_CUMULATIVE_HAZARD:
            return self._unconditional(fit, quantity, x, with_gradient)
        start = np.full((len(x), 1), math.log(self.given))
        values, gradient = self._unconditional(fit, quantity, np.hstack([start, np.maximum(x, start)]), with_gradient)
        with np.errstate(all="ignore"):
            log_gone = np.minimum(values[:, :1] - values[:, 1:], 0.0)
            rest = -np.expm1(log_gone)
            gradient = (gradient[:, 1:] - np.exp(log_gone)[..., None] * gradient[:, :1]) / rest[..., None]
            return values[:, 1:] + np.log(rest), gradient

    def log_time_at(self, fit: Estimate, hazard: Array) -> Array:
        """The log time by which so much hazard has gathered."""
        if self.given:
            start = np.full(len(hazard), self.given)
            hazard = hazard + fit.model.cumulative_hazard(fit.coefficients, start, self.covariates)[:, None]
        found = fit.model.time_at_hazard(fit.coefficients, hazard.reshape(-1), self._columns(hazard.shape[1]), True)
        return found.reshape(hazard.shape)


def log_curve(fit: Estimate, quantity: Quantity, t: Array, covariates: Array) -> Array:
    """`t` has a row for each time, and like `covariates` a column for each subject."""
    x = log_times(t)
    # The hazard has a limit at 0 and at infinity, which a point that far out would lose to rounding.
    x = np.clip(x, -700, 700) if quantity == Quantity.LOG_HAZARD else x
    pieces = np.array_split(x, max(1, min(len(x), x.size // _CELLS)))
    terms = (Term(quantity, piece.reshape(-1), covariates=np.tile(covariates, len(piece))) for piece in pieces)
    return np.concatenate([fit.model.values(fit.coefficients, term) for term in terms]).reshape(t.shape)


def remaining_lives(fit: Estimate, covariates: Array, start: Array) -> Array:
    """Each subject's expected life from its `start`, as the mean of its quantiles over a unit exponential hazard.

    One double exponential rule serves all whose curves are smooth and light-tailed. The rest get their own quadrature.
    """
    model, means = fit.model, np.full(len(start), np.nan)
    hazards = np.exp(_RULE - np.exp(-_RULE))
    weights = hazards * (1 + np.exp(-_RULE)) * np.exp(-hazards) * (_RULE[1] - _RULE[0])
    for part in np.array_split(np.arange(len(start)), 1 + len(start) * len(_RULE) // _CELLS):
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


def log_likelihood(fit: Estimate, rows: Observations) -> float:
    rows = rows.unrounded
    weighted = (term._replace(weights=sign * rows.counts[covered]) for covered, term, sign in row_terms(rows))
    return float(sum(fit.model.values(fit.coefficients, term).sum() for term in weighted)) + background_constant(rows)


def _log_survival(fit: Estimate, x: Array, covariates: Array | None, with_gradient: bool) -> Array:
    """As a row, followed by those of its gradient."""
    term = Term(Quantity.LOG_SURVIVAL, x, covariates=covariates)
    if not with_gradient:
        return fit.model.values(fit.coefficients, term)[None]
    values, gradient = fit.model.with_gradient(fit.coefficients, term)
    return np.vstack([values, np.nan_to_num(gradient.T, posinf=0, neginf=0)])


def _mean_survival(
    fit: Estimate, population: Population, x: Array, given: float, with_gradient: bool
) -> tuple[Array, Array]:
    """At each x = log t: the log of a unit, and a column with the survival and then its gradient, in that unit."""
    covariates, weights, _ = population
    start: Array | float = 0.0
    if given:
        x = np.maximum(x, math.log(given))
        start = _log_survival(fit, np.full(len(weights), math.log(given)), covariates, with_gradient)[:, None]
    if covariates is None:
        table = _log_survival(fit, x, None, with_gradient)
        table = (table[..., None] - start)[..., 0] if given else table
        log_unit, table[0] = table[0].copy(), 1.0
        return log_unit, table
    pieces = []
    for piece in np.array_split(x, max(1, min(len(x), 8 * len(x) * len(weights) // _CELLS))):
        table = _log_survival(fit, np.repeat(piece, len(weights)), np.tile(covariates, len(piece)), with_gradient)
        table = table.reshape(len(table), len(piece), len(weights)) - start
        table[0] = np.exp(table[0])
        table[1:] = np.where(table[0] == 0, 0.0, table[1:]) * table[0]
        pieces.append(table @ weights / weights.sum())
    return np.zeros(len(x)), np.hstack(pieces)


def mean_survival(
    fit: Estimate, population: Population, t: Array, given: float = 0.0, with_gradient: bool = True
) -> Linearised:
    """Without the gradient it is also rough, being over a share of a large population."""
    population = population if with_gradient else population.thinned(_ROUGH_POPULATION)
    log_unit, table = _mean_survival(fit, population, log_times(t), given, with_gradient)
    return Linearised(np.exp(log_unit) * table[0], (np.exp(log_unit) * table[1:]).T)


def survival_at_end(fit: Estimate, rows: Observations) -> tuple[float, float]:
    """The subjects' mean survival when follow-up ends, and in the limit."""
    # A user's formula may overflow long before the limit, so the farthest point that works stands in.
    x = np.array([math.log(rows.follow_up), 1e40, 700, 300])
    log_unit, table = _mean_survival(fit, rows.population, x, 0.0, False)
    last, *far = (np.exp(log_unit) * table[0]).tolist()
    return last, next((value for value in far if not math.isnan(value)), 0.0)


def _area(fit: Estimate, population: Population, horizon: float, given: float, with_gradient: bool) -> Array:
    """From `given` on. It is followed by its gradient, which is relative if there are no covariates."""

    def integrand(x: Array) -> tuple[Array, Array]:
        log_unit, table = _mean_survival(fit, population, x, given, with_gradient)
        return log_unit + x, table

    if horizon == given:
        return np.zeros(1 + len(fit.coefficients) * with_gradient)
    low, tolerance = math.log(given) if given else -math.inf, _TOLERANCE if with_gradient else _ROUGH_TOLERANCE
    if population.covariates is not None:
        if not 0 < horizon < math.inf:
            raise ValueError(f"A standardised restricted mean needs a finite horizon of 0 or more, not {horizon}.")
        edges = np.unique(np.maximum(math.log(horizon) - _EDGES_BELOW_HORIZON, low))
        values, peak = integrate(integrand, edges, max(tolerance, _POPULATION_TOLERANCE))
        return np.array([scaled(value, peak) for value in values])
    if not horizon > 0:
        raise ValueError(f"A restricted mean needs a horizon of 0 or more, not {horizon}.")
    curves, unknown = fit.curves, np.full(len(fit.coefficients) * with_gradient, np.nan)
    if horizon == math.inf and tails.diverges_above(curves, 1):
        return np.append(math.inf, unknown)
    if horizon == math.inf and fit.model.structure.cure_parameters:
        # Nobody is cured, but only the distribution knows to leave out the plateau that the search's limit leaves.
        return np.append(fit.distribution.residual_life_moment(1, given), unknown)
    edges = panel_edges(curves, low, math.log(horizon))
    values, peak = integrate(integrand, edges if with_gradient else np.union1d(edges[::4], edges[-1:]), tolerance)
    return np.append(min(scaled(values[0], peak), horizon - given), values[1:] / (values[0] or 1.0))


def restricted_means(
    fit: Estimate, population: Population, horizons: Array, given: float = 0.0, with_gradient: bool = True
) -> Linearised:
    """The area under the mean survival from `given` to each horizon. Without covariates, that may be infinite.

    Without the gradient it is also rough, as in `mean_survival`.
    """
    population = population if with_gradient else population.thinned(_ROUGH_POPULATION)
    areas = [_area(fit, population, horizon, given, with_gradient) for horizon in horizons.tolist()]
    table = np.reshape(areas, (len(horizons), 1 + len(fit.coefficients) * with_gradient))
    return Linearised(table[:, 0], table[:, 1:], is_relative=population.covariates is None)
