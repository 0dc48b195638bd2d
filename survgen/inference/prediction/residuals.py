"""Each row's residuals: from its cumulative hazard between entry and exit, or from its likelihood."""

from functools import partial

import numpy as np

from survgen._kernels import Array
from survgen.data.background import Rates
from survgen.data.observations import Observations
from survgen.inference.covariance import scores
from survgen.inference.estimate import Estimate

KINDS = ("martingale", "deviance", "cox_snell")
BY_COEFFICIENT = ("score", "dfbeta")


def _log_chance(start: Array, width: Array) -> Array:
    """That a unit exponential falls within `width` after `start`."""
    chance: Array = np.log(-np.expm1(-width)) - start
    return chance


def all_cause_cumulative_hazard(fit: Estimate, rows: Observations, t: Array) -> Array:
    """Each row's cumulative hazard of all causes, at a time of its own."""
    if isinstance(rows.background, Rates):
        raise ValueError(
            "Residuals need the population's hazard over all of follow-up, and rates at exit do not give it. Fit with "
            "a life table's cohort."
        )
    own = fit.model.cumulative_hazard(fit.coefficients, t, rows.covariates)
    return own if rows.background is None else own + rows.background.of_rows(t).cumulative


def residuals(fit: Estimate, rows: Observations, kind: str) -> Array:
    """An event within an interval counts as at its expected hazard there (Farrington 2000)."""
    rows = rows.unrounded
    cumulative = partial(all_cause_cumulative_hazard, fit, rows)
    lower, is_bounded = cumulative(rows.lower), rows.has_failed & ~rows.event
    start = np.maximum(lower - (0.0 if rows.entry is None else cumulative(rows.entry)), 0.0)
    with np.errstate(all="ignore"):
        width = np.clip(cumulative(rows.last_seen) - lower, 1e-300, 1e300)
        cox_snell = start + np.where(is_bounded, 1 - width / np.expm1(width), 0.0)
        martingale = rows.has_failed - cox_snell
        # What the row's likelihood would gain from the multiple of its hazard that suits it best.
        best = np.log1p(width / start) / width
        within = np.where(start > 0, _log_chance(best * start, best * width), 0.0) - _log_chance(start, width)
        gain = np.where(is_bounded, within, np.where(rows.event, start - 1 - np.log(start), start))
        deviance = np.sign(martingale) * np.sqrt(2 * np.maximum(gain, 0.0))
    found: Array = (martingale, deviance, cox_snell)[KINDS.index(kind)]
    return found


def by_coefficient(fit: Estimate, rows: Observations, kind: str) -> Array:
    """With a column for each of `fit.uncentred`."""
    own, uncentring = scores(fit, rows.unrounded), fit.model.uncentring
    if kind == "score":
        return np.linalg.solve(uncentring.T, own.T).T.astype(np.float64)
    if fit.settings.robust and fit.naive_factor is None:
        raise ValueError("dfbeta needs the information, which this model was saved without. Fit the model again.")
    moves = own @ fit.information_factor @ (uncentring @ fit.information_factor).T
    return np.where(np.isnan(fit.uncentred_standard_errors), np.nan, moves)
