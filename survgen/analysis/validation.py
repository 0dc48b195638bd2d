"""How well a regression predicts: the Brier score, the time-dependent AUC and calibration, with censoring weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array, Mask
from survgen.analysis.comparison import observed
from survgen.analysis.comparison.arms import Arm
from survgen.data import checks, frames
from survgen.data.background import Rates
from survgen.data.empirical import kaplan_meier
from survgen.data.observations import Observations
from survgen.fitters.base import Fitter, fit_of
from survgen.inference.fit_options import FitOptions
from survgen.inference.prediction.residuals import all_cause_cumulative_hazard
from survgen.inference.regression_fit import RegressionFit

_TIED = 1e-12  # alike subjects can differ by rounding


@dataclass(frozen=True, repr=False)
class Validation:
    """The result of `validate`.

    Attributes
    ----------
    table : DataFrame
        A row for each time, with the Brier score (brier), that of Kaplan-Meier's curve for everyone (null_brier), and
        the area under the ROC curve (auc).
    integrated_brier : float
        The mean Brier score between the first time and the last.
    calibration : DataFrame
        A row for each time and each group of predicted risk: its subjects, their mean predicted risk, and
        Kaplan-Meier's estimate of their risk with its limits. That is NaN if the group was not followed so long.

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
    >>> sg.validate(fit, trial, [1095]).table["auc"].round(2).tolist()
    [0.71]
    """

    table: pd.DataFrame
    integrated_brier: float
    calibration: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"{self.table.to_string(float_format='{:.3f}'.format)}\nIntegrated Brier score: {self.integrated_brier:.3f}"
        )


def _still_followed(rows: Observations, t: Array) -> Array:
    """Kaplan-Meier's curve of the censoring times. An event at one of those is taken to come first."""
    censored = rows.sample.right
    at_risk = censored.weight_from(censored.times) + rows.sample.exact.weight_from(np.nextafter(censored.times, np.inf))
    return np.append(1.0, np.cumprod(1 - censored.counts / at_risk))[np.searchsorted(censored.times, t, "right")]


def _auc(risks: Array, weights: Array, is_case: Mask, is_control: Mask) -> float:
    order = np.flatnonzero(is_control)[np.argsort(risks[is_control])]
    below, cases = np.append(0.0, np.cumsum(weights[order])), weights[is_case]
    ranks = (below[np.searchsorted(risks[order], risks[is_case] + side * _TIED)] for side in (-1, 1))
    return float(cases @ sum(ranks) / 2 / (cases.sum() * below[-1])) if cases.any() else np.nan


def _calibration(rows: Observations, risks: Array, time: float, count: int, options: FitOptions) -> pd.DataFrame:
    """Subjects with the same risk stay in one group."""
    edges = np.quantile(risks, np.arange(1, count) / count, method="inverted_cdf", weights=rows.counts)
    groups, t, found = np.searchsorted(edges + _TIED, risks), np.array([time]), []
    for members in (groups == k for k in np.unique(groups)):
        own = rows.take(members)
        band = observed.survival(Arm(None, own, options, 0.0), t)
        risk = 1 - np.ravel([band.estimate, band.upper, band.lower])
        found.append([own.size, own.counts @ risks[members] / own.size, *risk])
    columns = ["subjects", "predicted", "estimate", "lower", "upper"]
    return pd.DataFrame(found, pd.RangeIndex(1, len(found) + 1, name="group"), columns)


def _checked_rows(fit: RegressionFit, df: pd.DataFrame) -> Observations:
    rows = fit.read(frames.as_frame(df))
    if rows.upper is not None or (rows.entry is not None and rows.entry.any()):
        raise ValueError(
            "Censoring weights need right-censored subjects who are followed from time 0. For other data, use the "
            "regression's score()."
        )
    if isinstance(rows.background, Rates):
        raise ValueError("Rates at exit give no risk of death from all causes. Fit with a life table's cohort.")
    return rows.take(rows.counts > 0)


def validate(regression: Fitter, df: pd.DataFrame, times: ArrayLike, groups: int = 5) -> Validation:
    """Set a regression's predicted risks against what happened to some subjects.

    A subject who failed by a time, or outlived it, stands for those who were censored, and weighs the inverse of the
    chance of being followed so long. That is Kaplan-Meier's in `df`, so censoring must not depend on risk.

    Parameters
    ----------
    regression : FamilyRegressionFitter
        Or any other of survgen's fitted regressions.
    df : DataFrame
        With the columns that the fit read. Give subjects that it was not fitted to, or the figures will flatter it.
    times : array_like
        Within the follow-up of `df`.
    groups : int
        Of predicted risk, for the calibration.

    Returns
    -------
    Validation
        With `table`, `integrated_brier` and `calibration`. `plotting.calibration_plot` draws the last.

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> fit = sg.FamilyRegressionFitter("LogNormal").fit(trial[::2], "time", "cens", "pnodes + progrec + horTh")
    >>> sg.validate(fit, trial[1::2], [1095]).table.round(2).to_numpy()
    array([[0.19, 0.23, 0.73]])
    """
    if not isinstance(fit := fit_of(regression), RegressionFit):
        raise TypeError(f"validate takes a fitted regression, not {type(regression).__name__}.")
    rows, count = _checked_rows(fit, df), checks.whole_number("groups", groups)
    t = np.unique(checks.flat_floats(times, "times", fit.data.unit))
    if not (len(t) and 0 < t[0] <= t[-1] < rows.follow_up):
        raise ValueError(f"times must lie above 0 and before {rows.follow_up:g}, where the follow-up of df ends.")
    options = FitOptions(alpha=regression.alpha, robust=fit.estimate.settings.robust)
    at_exit, scores, calibrations = _still_followed(rows, rows.time), [], {}
    for time, followed, overall in zip(t, _still_followed(rows, t), kaplan_meier(rows.sample).at(t), strict=True):
        risks = -np.expm1(-all_cause_cumulative_hazard(fit.estimate, rows, np.full(len(rows), time)))
        is_case, is_control = rows.event & (rows.time <= time), rows.time > time
        weights = rows.counts * (is_case | is_control) / np.where(is_case, at_exit, followed)
        errors = (weights @ (is_case - own) ** 2 / rows.size for own in (risks, 1 - overall))
        scores.append([*errors, _auc(risks, weights, is_case, is_control)])
        calibrations[time] = _calibration(rows, risks, time, count, options)
    table = pd.DataFrame(scores, pd.Index(t, name="time"), ["brier", "null_brier", "auc"])
    mean = np.trapezoid(table["brier"], t) / np.ptp(t) if len(t) > 1 else table["brier"].item()
    return Validation(table, float(mean), pd.concat(calibrations, names=["time"]))
