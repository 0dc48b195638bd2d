"""Cuts follow-up short, fits again, and sets the predictions against what then happened."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.analysis.comparison import observed
from survgen.analysis.comparison.arms import Arm, checked_given
from survgen.analysis.comparison.groups import Pooled, split_groups
from survgen.analysis.comparison.results import Models, Results, families_of, fitted_arms
from survgen.analysis.extrapolation.default_models import further_families
from survgen.analysis.extrapolation.model_set import ModelSet, of_each_arm
from survgen.data import checks
from survgen.data.background import Rates
from survgen.data.cautions import cautions
from survgen.data.empirical import number_at_risk
from survgen.data.life_tables import Cohort
from survgen.data.observations import checked_rows
from survgen.families.family import Family
from survgen.inference.fit_options import FitOptions
from survgen.inference.prediction import estimands

_SHARES = np.array([0.25, 0.5, 0.75])  # of the time that is predicted
_AT_RISK, _SHARE_AT_RISK, _SHARE_IF_FEW = 20, 0.05, 0.25
_LEAST_EVENTS = 10


class UntestableError(ValueError):
    pass


def _last_solid_time(arm: Arm) -> float:
    """The last at which enough are at risk for the data's own curve to be the truth."""
    times = np.unique(arm.rows.last_seen)
    at_risk = number_at_risk(arm.rows, times) / arm.unit_weight
    enough = max(min(_AT_RISK, _SHARE_IF_FEW * at_risk.max()), _SHARE_AT_RISK * at_risk.max())
    return float(times[at_risk >= enough * (1 - 1e-12)].max())


def _cuts(arm: Arm, end: float, given: Array | None) -> list[float]:
    if given is not None:
        remedy = f"Cut after {arm.given:g} and before {end:g}, the last time with enough at risk to check a prediction."
        checks.refuse_rows("cuts", ~((given > arm.given) & (given < end)), given, "is out of range", remedy)
    cuts = arm.given + _SHARES * (end - arm.given) if given is None else np.unique(given)
    kept = [cut for cut in cuts.tolist() if arm.rows.cut_at(cut).n_events / arm.unit_weight >= _LEAST_EVENTS]
    if not kept or (given is not None and len(kept) < len(cuts)):
        group = "" if arm.label is None else f" in the group {arm.label}"
        raise UntestableError(
            f"Fewer than {_LEAST_EVENTS} events{group} come before the cut at {cuts[len(cuts) - len(kept) - 1]:g}, "
            f"which leaves nothing to fit. Give later cuts, up to {end:g}; or wait for more events."
        )
    return kept


def _predicted(
    arm: Arm,
    frame: pd.DataFrame | None,
    cut: float,
    end: float,
    options: FitOptions,
    families: Mapping[str, Family],
    n_jobs: int | None,
    progress: bool,
) -> pd.DataFrame:
    rows = arm.rows.cut_at(cut)
    frame = frame if frame is None or arm.rows.entry is None else frame[arm.rows.entry < cut]
    pooled = Pooled(rows, frame, np.zeros(len(rows), np.intp))
    short = fitted_arms(pooled, [arm.label], options, families, arm.given, [], n_jobs, progress)
    models = ModelSet.of_arms(short, pooled.subjects)
    by_model = models.estimands(of_each_arm(lambda arm: estimands.survival(arm, np.array([end]))), None)
    intervals = [np.ravel(estimand.interval()) for (estimand,) in by_model.values()]
    table = pd.DataFrame(intervals, list(by_model), ["estimate", "se", "lower", "upper"])
    return table.drop(columns="se").assign(time=end, events=rows.n_events, weight=models.weights)


def _tested(
    arms: Sequence[Arm],
    pooled: Pooled,
    options: FitOptions,
    families: Mapping[str, Family],
    cuts: Array | None,
    n_jobs: int | None,
    progress: bool,
) -> pd.DataFrame:
    if isinstance(pooled.rows.background, Rates):
        raise UntestableError("Rates at exit give no survival to set against the data's. Give a life table's cohort.")
    ends, tables = [_last_solid_time(arm) for arm in arms], {}
    planned = [_cuts(arm, end, cuts) for arm, end in zip(arms, ends, strict=True)]
    for k, (arm, end) in enumerate(zip(arms, ends, strict=True)):
        frame = pooled.parts(len(arms))[k][1]
        truth, _, lower, upper = np.ravel(observed.survival(arm, np.array([end])))
        for cut in planned[k]:
            table = _predicted(arm, frame, cut, end, options, families, n_jobs, progress)
            table = table.assign(observed=truth, observed_lower=lower, observed_upper=upper)
            tables["" if arm.label is None else arm.label, cut] = table.assign(
                error=table["estimate"] - truth, covered=(table["lower"] <= truth) & (truth <= table["upper"])
            )
    result = pd.concat(tables, names=["group", "cut", "model"])
    return result.droplevel(0) if arms[0].label is None else result


def backtest_of(results: Results, progress: bool) -> pd.DataFrame:
    """Of a comparison's own data and models."""
    return _tested(results.arms, results.pooled, results.options, results.families, None, results.n_jobs, progress)


def backtest(
    durations: ArrayLike,
    event_observed: ArrayLike | None = None,
    models: Models = None,
    *,
    cuts: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    upper_bounds: ArrayLike | None = None,
    cure: str | None = None,
    background: Cohort | None = None,
    time_unit: str | None = None,
    robust: bool = False,
    resolution: float | None = None,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Cut follow-up short, and see how each model and `extrapolate`'s average would have predicted the rest.

    What is predicted is survival at the last time with 20 subjects and 5% of them at risk; in a small group, a quarter.

    Parameters
    ----------
    durations, event_observed, models
        As in `compare`, like every keyword but `cuts`. The default models are `extrapolate`'s, and each group is
        tested on its own.
    cuts : array_like, optional
        The times at which follow-up is cut. By default they are a quarter, a half and three quarters of the time that
        is predicted, where 10 events come before.

    Returns
    -------
    DataFrame
        Indexed by any group, the cut and the model, with the average in the row "Average". estimate, lower and upper
        are the prediction for `time`, from so many `events`, and `weight` is the model's in the average. observed is
        Kaplan-Meier's figure from all the data, with its own limits. error is estimate less observed, and covered says
        whether the prediction's interval holds it.
    """
    rows = checked_rows(durations, event_observed, upper_bounds, entry, weights, resolution).in_unit(time_unit)
    labels, pooled = split_groups(rows.with_background(background), None, groups, None)
    parts = [own for own, _ in pooled.parts(len(labels))]
    options, given = (
        FitOptions(alpha=checks.significance(alpha), robust=checks.flag("robust", robust)),
        checked_given(parts, None, robust),
    )
    if notes := cautions(pooled.rows, options.robust):
        warnings.warn(" ".join(notes), StatisticalWarning, stacklevel=2)
    arms = [Arm(label, own, options, given) for label, own in zip(labels, parts, strict=True)]
    times = None if cuts is None else checks.flat_floats(cuts, "cuts")
    families = families_of(models, cure) | (further_families(cure) if models is None else {})
    return _tested(arms, pooled, options, families, times, n_jobs, progress)
