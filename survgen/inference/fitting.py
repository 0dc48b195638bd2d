"""The one road from rows to an estimate: check, search, diagnose, find the covariance, and say what was found."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array, Quantity
from survgen.data.observations import Observations
from survgen.data.sample import Sample
from survgen.families.compiler.redundancy import redundancy
from survgen.families.family import Family, structure_of, with_knots
from survgen.families.model import Model
from survgen.inference import covariance, messages
from survgen.inference.estimate import Estimate, Settings
from survgen.inference.setup import in_own_order, landscape_of
from survgen.inference.uncertainty.region import LikelihoodRegion, is_quadratic
from survgen.search import methods
from survgen.search.degeneracy import single_time
from survgen.search.optimum import Optimum, Problem

# A distance is bounded, and the usual penalty can cost more than missing the data altogether. So it starts weaker.
_FOR_DISTANCES = 4.0**-3


class NoEstimateError(ValueError):
    """The data admit no estimate. The fitters raise it as lifelines' ConvergenceError."""


def _check_estimable(sample: Sample) -> None:
    if not (len(sample.exact) or len(sample.left) or len(sample.intervals)):
        raise NoEstimateError(
            "There are no events: every row is right-censored, so the data cannot say when failures happen. "
            "Check the event column, or wait for longer follow-up."
        )
    if len(sample) == len(sample.left):
        raise NoEstimateError(
            "Every row is left-censored, so the data cannot say how early failures happen. "
            "At least one row needs a known or later time."
        )


def _check_spread(problem: Problem, sample: Sample) -> None:
    point = single_time(sample)
    optimum = None if point is None else problem.unpenalised
    # A family that cannot narrow, such as the exponential, still has a well-defined optimum.
    if point is not None and not (optimum and optimum.diagnosis.is_sharp(problem.landscape.value_unit)):
        raise NoEstimateError(
            f"No estimate of {problem.model.family.name} exists: the data agree with every subject failing at the "
            f"one time {point:g}, so the fit improves without end as the distribution narrows onto it. More distinct "
            "event times are needed; or fix the shape, or fit the exponential."
        )


def _survival_at_end(fit: Estimate, rows: Observations) -> tuple[float, float]:
    """The subjects' mean survival when follow-up ends, and in the limit."""
    # A user's formula may overflow long before the limit, so the farthest point that works stands in.
    weights = np.ones(1) if rows.covariates is None else rows.counts
    x = np.tile([np.log(rows.in_likelihood.follow_up), 1e40, 700, 300], (len(weights), 1))
    log_survival = fit.model.on_grid(fit.coefficients, Quantity.LOG_SURVIVAL, x, rows.covariates)[0]
    last, *far = np.average(np.exp(log_survival), axis=0, weights=weights).tolist()
    return last, next((value for value in far if not np.isnan(value)), 0.0)


def _with_cure_notes(fit: Estimate, rows: Observations) -> Estimate:
    if not (names := fit.model.structure.cure_parameters):
        return fit
    plateau = messages.plateau_note((fit.distribution.params | fit.family.fixed)[names[0]], fit.distribution.sf(np.inf))
    follow_up = messages.follow_up_note(*_survival_at_end(fit, rows))
    return replace(fit, message=messages.joined(fit.message, plateau, follow_up))


class _Solved(NamedTuple):
    """An optimum of the model as it was posed, whose coefficients `back` puts in the user's order."""

    problem: Problem
    optimum: Optimum
    back: NDArray[np.intp]
    weight: float  # that counts as one subject


class Point(NamedTuple):
    """What a replication needs of a fit."""

    coefficients: Array
    status: str
    value: float  # of the objective


def _solved(
    model: Model,
    rows: Observations,
    settings: Settings,
    starts: Sequence[Array],
    strength: float,
    hints: Sequence[Array],
) -> _Solved:
    _check_estimable(rows.sample)
    methods.check_supported(settings.method, rows)
    if rows.outside is not None and settings.method not in methods.LIKELIHOOD_METHODS:
        raise ValueError(f"external joins the likelihood, which method={settings.method!r} does not use. Use 'mle'.")
    posed, posed_rows, order = in_own_order(model, rows)
    landscape, back = landscape_of(posed, posed_rows, settings.method), np.argsort(order)
    weight = rows.typical_weight if settings.robust else landscape.value_unit
    strength *= 1.0 if settings.method in methods.LIKELIHOOD_METHODS else _FOR_DISTANCES
    given, hints = ([point[order] for point in points] for points in (starts, hints))
    problem = Problem(landscape, posed, settings.search, weight * strength, given, hints)
    _check_spread(problem, landscape.rows.sample)
    if model.shrinkage:
        optimum = problem.shrunk(model.shrinkage)
    else:
        optimum = problem.penalised if settings.method == "penalized" else problem.best()
    if optimum is None:
        raise NoEstimateError(
            f"No usable fit of {model.family.name} was found: wherever the search looked, the data were impossible or "
            "the hazard had a jump or a spike. Try with_scale(), search='thorough', or a simpler model."
        )
    return _Solved(problem, optimum, back, weight)


def point_estimate(
    model: Model, rows: Observations, settings: Settings, starts: Sequence[Array] = (), hints: Sequence[Array] = ()
) -> Point:
    """As `estimate`, without the uncertainty or the words. `hints` are screened, and `starts` followed to the end."""
    _, optimum, back, _ = _solved(model, rows, settings, starts, 1.0, hints)
    is_forced = optimum.penalty is not None and settings.method != "penalized" and not model.shrinkage
    return Point(optimum.coefficients[back], "boundary" if is_forced else optimum.diagnosis.status, optimum.value)


def estimate(
    model: Model,
    rows: Observations,
    settings: Settings,
    starts: Sequence[Array] = (),
    strength: float = 1.0,
    hints: Sequence[Array] = (),
) -> Estimate:
    """Fit `model`. Any `starts`, given as coefficients, join the search's own. `strength` multiplies any penalty."""
    problem, optimum, back, weight = _solved(model, rows, settings, starts, strength, hints)
    (diagnosis, penalty, coefficients, value), landscape, posed = optimum, problem.landscape, problem.model
    factor = landscape.coordinates.moves(diagnosis.factor)[back]
    se_undefined = landscape.coordinates.moved_by(diagnosis.se_undefined)[back]
    surplus, redundant = redundancy(structure_of(model.baseline))
    for name in redundant:
        se_undefined[model.baseline.parameters.index(name)] = True
    status, message = messages.outcome(
        diagnosis, posed, "penalized" if model.shrinkage else settings.method, bool(penalty)
    )
    fit = Estimate(model, settings, coefficients[back], factor, factor, se_undefined, status, message, value)
    if penalty:
        penalty = penalty._replace(matrix=penalty.matrix[:, back], centre=penalty.centre[back])
        fit = replace(fit, is_penalized=True, df_lost=penalty.df_lost(factor), penalty=penalty)
    if settings.method not in methods.LIKELIHOOD_METHODS:
        fit = replace(fit, log_likelihood=fit.log_likelihood_of(rows))
    elif not is_quadratic(
        diagnosis, landscape.penalised(optimum.penalty), posed, surplus, weight if settings.robust else 1.0
    ):
        fit = replace(fit, region=LikelihoodRegion(fit, rows, weight))
    fit = covariance.corrected(fit, rows.unrounded)
    if fit.has_too_few_clusters and model.blocks:
        fit = replace(fit, message=messages.joined(fit.message, messages.clusters_note(fit.n_clusters, model)))
    return _with_cure_notes(fit, rows)


def estimate_family(
    wanted: Family, rows: Observations, settings: Settings, start: Callable[[Family], Array] | None = None
) -> Estimate:
    """Without covariates. Any knots are placed first, and `start` is given the family that has them."""
    family = with_knots(wanted, rows)
    fit = estimate(Model.without_covariates(family), rows, settings, [] if start is None else [start(family)])
    note = messages.knots_note(wanted, family)
    return replace(fit, message=messages.joined(note, fit.message)) if note else fit
