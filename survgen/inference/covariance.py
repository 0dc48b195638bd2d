"""Covariances for when the inverse Hessian is not one: robust standard errors, distance estimators, fits at a bound."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from survgen._kernels import Array, Quantity
from survgen.data.clusters import ByCluster
from survgen.data.observations import Observations
from survgen.data.sample import Sample
from survgen.families.likelihood import row_terms
from survgen.families.model import Model
from survgen.inference.estimate import Estimate
from survgen.search import methods

_NO_INFORMATION = 1e-9  # a singular value of scores that are scaled to length 1
_BINS, _BELOW_FIRST = 32, 0.3  # of events, each then halved; and one more, this far below the first in log time


def _sandwich(factor: Array, influences: Array) -> Array:
    """A factor of V (sum of s s') V, for V = factor factor' and one influence s in each row."""
    result: Array = factor @ np.transpose(np.linalg.qr(influences @ factor, mode="r"))
    return result


def _inverse_factor(scores: Array, known: Array) -> Array:
    """A factor of the inverse of (sum of s s'), in the directions that the scores span and `known` does not."""
    basis = np.diag(1 / np.maximum(np.linalg.norm(scores, axis=0), 1e-150))
    basis -= known @ np.linalg.lstsq(scores @ known, scores @ basis)[0]
    _, sizes, directions = np.linalg.svd(scores @ basis, full_matrices=False)
    kept = (sizes > _NO_INFORMATION) & (np.arange(len(sizes)) < len(basis) - known.shape[1])
    factor: Array = basis @ directions[kept].T / sizes[kept]
    return factor


def link_scores(model: Model, coefficients: Array, rows: Observations) -> Array:
    """With a row for each of `rows` whatever its weight, and a column for each parameter's link."""
    total = np.zeros((len(rows), len(model.parameters)))
    for covered, term, sign in row_terms(rows):
        total[covered] += sign * model.by_parameter(coefficients, term)[1].T
    return total


def scores(fit: Estimate, rows: Observations) -> Array:
    """As `link_scores`, with a column for each coefficient."""
    found = link_scores(fit.model, fit.coefficients, rows)[:, fit.model.owners]
    found[:, fit.model.n_intercepts :] *= 1.0 if rows.covariates is None else rows.covariates.T
    return found


def _cluster_scores(fit: Estimate, rows: Observations) -> ByCluster:
    """Weighted, so that weights act as sampling weights and not as counts."""
    rows = rows.in_likelihood
    return ByCluster.summed(rows.clusters, scores(fit, rows) * rows.error_weights[:, None])


def by_patient(fit: Estimate, of_rows: Callable[[Observations], Array]) -> ByCluster:
    """The total of each of its `patients`. A row that counts as several has as many independent errors."""
    assert fit.patients is not None
    rows = fit.patients.in_likelihood
    weights = rows.error_weights if fit.settings.robust else np.sqrt(rows.counts)
    return ByCluster.summed(rows.ids, np.nan_to_num(of_rows(rows), posinf=0, neginf=0) * weights[:, None])


def _distance_influences(fit: Estimate, sample: Sample) -> Array:
    """How the objective's gradient answers to each independent step of the Kaplan-Meier curve."""
    positions, term = methods.Positions.of(sample), methods.terms(fit.settings.method, sample)[0]
    log_hazard, gradient = fit.with_gradient(Quantity.LOG_CUMULATIVE_HAZARD, term.x, None)
    hazard = np.exp(np.clip(log_hazard, -700, 6))
    if fit.settings.method == "ad":
        response = hazard / -np.expm1(-hazard)
    else:
        assert term.weights is not None
        response = 2 * term.weights * hazard * np.exp(-hazard)
    weighted = np.nan_to_num(gradient * (response * positions.survival)[:, None])
    # Each position is midway down its own step, so it feels half of that step.
    later = np.cumsum(weighted[::-1], axis=0)[::-1] - weighted / 2
    influences: Array = later / np.maximum(positions.at_risk - 0.5, 0.5)[:, None]
    return influences


def _lost_directions(fit: Estimate, sample: Sample) -> Array:
    """More columns for the factor: the ways that the curve could move which a fit at a bound has lost.

    This is for the estimators that have no likelihood to explore. Holding a parameter at its bound treats it as
    known, and bands would be too narrow. The observed information says nothing off a bound, but the expected
    information of the counts of events in bins of time does, and a band built on it is no wider than a
    non-parametric one.
    """
    rough = sample.imputed()
    times = rough.exact.times[np.linspace(0, len(rough.exact) - 1, _BINS + 1).astype(np.intp)]
    x = np.log(np.unique(np.append(times, rough.right.times[-1:])))
    x = np.unique(np.concatenate([x, (x[1:] + x[:-1]) / 2, x[:1] - _BELOW_FIRST]))
    log_survival, gradient = fit.with_gradient(Quantity.LOG_SURVIVAL, x, None)
    exposed = np.maximum(rough.at_risk(np.exp(x - 1e-9)), rough.exact.counts.min())
    with np.errstate(all="ignore"):
        precision = np.sqrt(exposed / -np.diff(log_survival, prepend=0.0))
        scores = np.diff(gradient, axis=0, prepend=0.0) * precision[:, None]
    scores = scores[np.isfinite(scores).all(axis=1)]
    return _inverse_factor(scores, fit.factor) if len(scores) else fit.factor[:, :0]


def design_effect(fit: Estimate, rows: Observations) -> float:
    """The mean ratio of the robust variance to the model's own."""
    factor = fit.information_factor
    count = factor.shape[1] - fit.df_lost
    return (
        float(np.sum((_cluster_scores(fit, rows).values @ factor) ** 2) / count) if count > 0 else rows.typical_weight
    )


def corrected(fit: Estimate, rows: Observations) -> Estimate:
    """`fit`, whose factors are those of the inverse Hessian, with the ones that its settings and status call for."""
    factor, lost, method = fit.factor, fit.factor[:, :0], fit.settings.method
    if method in methods.LIKELIHOOD_METHODS and not fit.settings.robust:
        return fit
    if method not in methods.LIKELIHOOD_METHODS and fit.status != "interior":
        lost = _lost_directions(fit, rows.sample)
    if method in methods.DISTANCE_METHODS:
        factor = _sandwich(factor, _distance_influences(fit, rows.sample))
    elif fit.settings.robust:
        penalty_rows = [] if fit.penalty is None else [fit.penalty.matrix * np.sqrt(rows.typical_weight)]
        totals = _cluster_scores(fit, rows)
        fit = replace(fit, naive_factor=factor, n_clusters=rows.n_clusters, scores=totals if rows.n_clusters else None)
        factor = _sandwich(factor, np.vstack([totals.values, *penalty_rows]))
    return replace(fit, factor=factor, curve_factor=np.hstack([factor, lost]))
