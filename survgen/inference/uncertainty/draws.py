"""Whole sets of coefficients that vary as an estimate does: normal, from its profile region, or else refitted."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Mask
from survgen.data import checks, memory
from survgen.data.observations import Observations
from survgen.families.compiler.redundancy import redundancy
from survgen.families.family import structure_of
from survgen.inference.estimate import Estimate
from survgen.inference.repeat import Seed, bar, check_workers, entropy_of, run_all, stream
from survgen.inference.uncertainty import resamples
from survgen.inference.uncertainty.region import LikelihoodRegion

_BATCH = 1000  # normal draws come in batches of one size, so that fewer are the start of more
# Leaving out more of a spline's normal draws than this, for their negative hazards, would shift the rest.
_MOST_VIOLATED = 0.1
_MOST_ROUNDS = 10
_WALKS = 50  # draws in one task; it is even, so that the peaks of a region keep their turns


class Draws(NamedTuple):
    coefficients: Array
    method: str


def _violations(fit: Estimate, points: Array, rows: Observations | None) -> Mask:
    """For any subject. Without the rows, that is the one at the centres."""
    model, program = fit.model, fit.model.program
    subjects = None if rows is None else rows.population.covariates
    if subjects is not None and (program.slope_controls @ program.matrix[:, model.owners[model.n_intercepts :]]).any():
        return np.array([model.violates_monotonicity(point, subjects).any() for point in points])
    slots = program.matrix[:, model.owners[: model.n_intercepts]] @ points[:, : model.n_intercepts].T
    return program.violates_monotonicity(program.base[:, None] + slots)


def _scores(fit: Estimate, shape: tuple[int, int], entropy: int, *key: int) -> Array:
    """Standard normal; or with few clusters Student's, as the confidence limits are."""
    scores, clusters = stream(entropy, *key).normal(size=shape), fit.n_clusters
    if clusters is None or not fit.has_few_clusters:
        return scores
    return scores * np.sqrt(clusters / stream(entropy, *key, 0).chisquare(max(clusters - 2, 1), (shape[0], 1)))


def _normal(fit: Estimate, rows: Observations | None, count: int, entropy: int) -> Array | None:
    kept = list[Array]()
    while sum(map(len, kept)) < count:
        points = fit.coefficients + _scores(fit, (_BATCH, fit.factor.shape[1]), entropy, len(kept)) @ fit.factor.T
        is_violated = _violations(fit, points, rows)
        if not kept and is_violated.mean() > _MOST_VIOLATED:
            return None
        kept.append(points[~is_violated])
    return np.concatenate(kept)[:count]


def _profiled(region: LikelihoodRegion, scores: Array, n_jobs: int | None, progress: bool) -> Array:
    tasks = [(scores[first : first + _WALKS],) for first in range(0, len(scores), _WALKS)]
    return np.concatenate(list(run_all(region.draws, tasks, len(tasks), n_jobs, bar("draws", progress))))


def _refitted(fit: Estimate, rows: Observations, count: int, entropy: int, n_jobs: int | None, progress: bool) -> Array:
    """A resample without an estimate is replaced by another."""
    if fit.settings.search == "thorough":
        fit = replace(fit, settings=replace(fit.settings, search="default"))
    points, tried = np.empty((0, len(fit.coefficients))), 0
    while (lacking := count - len(points)) > 0:
        if tried > _MOST_ROUNDS * max(count, 2):
            raise ValueError(f"Hardly any resample of these data has a fit of {fit.family.name}. Use a simpler model.")
        options = points.shape[1], max(lacking, 2), entropy, n_jobs, progress, tried
        values = resamples.replicate(fit, rows, "nonparametric", None, *options).values
        points, tried = np.vstack([points, values[~np.isnan(values).any(axis=1)]]), tried + len(values)
    if failed := tried - len(points):
        from lifelines.exceptions import StatisticalWarning

        message = (
            f"{failed} of {tried} resampled data sets have no fit of {fit.family.name}, and others took their place."
        )
        warnings.warn(message, StatisticalWarning, stacklevel=4)
    return points[:count]


def is_normal(fit: Estimate) -> bool:
    """Whether the covariance describes the estimate. Parameters that no data could tell apart do not spoil it."""
    surplus, redundant = redundancy(structure_of(fit.model.baseline))
    is_sound = fit.status == "interior" or (fit.region is None and fit.status == "flat" and surplus > 0)
    is_whole = np.count_nonzero(fit.se_undefined) <= len(redundant) and fit.curve_factor.shape == fit.factor.shape
    return fit.region is None and bool(is_whole) and (is_sound or fit.is_penalized)


def draws(
    fit: Estimate, rows: Observations | None, count: int, random_state: Seed, n_jobs: int | None, progress: bool
) -> Draws:
    count, progress = checks.whole_number("count", count), checks.flag("progress", progress)
    check_workers(n_jobs)
    memory.check_draws(count, len(fit.coefficients))
    entropy = entropy_of(stream(entropy_of(random_state), fit.fingerprint))
    if is_normal(fit) and (points := _normal(fit, rows, count, entropy)) is not None:
        return Draws(points, "normal")
    if rows is None:
        raise ValueError(
            f"Normal draws would misstate the uncertainty of this fit of {fit.family.name}, and others need the data, "
            "which a saved model does not hold. Fit the model again, and draw from that."
        )
    if isinstance(fit.region, LikelihoodRegion):
        scores = _scores(fit, (count, len(fit.coefficients)), entropy)
        return Draws(_profiled(fit.region, scores, n_jobs, progress), "profile")
    return Draws(_refitted(fit, rows, count, entropy, n_jobs, progress), "bootstrap")
