"""Cuts follow-up short, fits again, and sets the predictions against what then happened."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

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
from survgen.analysis.extrapolation.model_set import FORECAST, ModelSet, of_each_arm
from survgen.analysis.extrapolation.weights import Weights
from survgen.data import checks, order
from survgen.data.background import Rates
from survgen.data.cautions import cautions
from survgen.data.censoring import checked_rows
from survgen.data.empirical import number_at_risk
from survgen.data.life_tables import Cohort
from survgen.data.rounding import Resolution
from survgen.families.family import Family
from survgen.inference.fit_options import FitOptions
from survgen.inference.prediction import estimands
from survgen.inference.prediction.reference_class import ReferenceClass, reference_class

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
        if not len(given):
            raise ValueError("cuts is empty. Give at least one time, or leave it out for the default ones.")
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


class _Plan(NamedTuple):
    """What is fitted at each cut."""

    families: Mapping[str, Family]
    reference_class: ReferenceClass
    weighting: Weights
    n_jobs: int | None
    progress: bool
    has_all_limits: bool = True  # or else only the forecast has any


def _models(arms: Sequence[Arm], short: Pooled, chosen: list[int], plan: _Plan) -> ModelSet:
    """Of the `chosen` groups, for the subjects of the first of them."""
    first, labels, weighting = arms[chosen[0]], [arms[k].label for k in chosen], plan.weighting
    fitted = fitted_arms(
        short.only(chosen),
        labels,
        first.options,
        plan.families,
        first.given,
        [],
        plan.n_jobs,
        plan.progress,
        tests_adequacy=False,
    )
    shared = [name for name in plan.families if all(name in arm.fits for arm in fitted)]
    if isinstance(weighting, Mapping):
        shared = [name for name in shared if weighting.get(name)]
        weighting = {name: weighting[name] for name in shared}
    if not shared:
        raise UntestableError("No model could be fitted with follow-up cut short. Give later cuts.")
    return ModelSet.of_arms(fitted, short.only(chosen[:1]).subjects, plan.reference_class, weighting)


def _predicted(arms: Sequence[Arm], short: Pooled, k: int, end: float, plan: _Plan) -> pd.DataFrame:
    """For the group `k`. Its forecast sees the other groups too, as far as they had come by the same cut."""
    summary = of_each_arm(lambda arm: estimands.survival(arm, np.array([end])))
    events = [rows.n_events / arm.unit_weight for arm, (rows, _) in zip(arms, short.parts(len(arms)), strict=True)]
    models = _models(arms, short, [k], plan)
    with_limits = [name for name in models.rows if name != FORECAST] * plan.has_all_limits
    by_model = models.estimands(summary, rows=with_limits)
    if others := [j for j, count in enumerate(events) if j != k and count >= _LEAST_EVENTS]:
        plainest = plan._replace(families=families_of("Exponential", None), weighting=None)
        by_model |= _models(arms, short, [k, *others], plainest).estimands(summary, rows=[FORECAST])
    else:
        by_model |= models.estimands(summary, rows=[FORECAST])
    intervals = [
        np.ravel(by_model[name][0].interval())
        if name in by_model
        else np.append(estimands.estimated_survival(models.predictions(name)[0], np.array([end])), [np.nan] * 3)
        for name in models.rows
    ]
    table = pd.DataFrame(intervals, models.rows, ["estimate", "se", "lower", "upper"])
    return table.drop(columns="se").assign(time=end, events=short.only([k]).rows.n_events, weight=models.weights)


def _tested(arms: Sequence[Arm], pooled: Pooled, cuts: Array | None, plan: _Plan) -> pd.DataFrame:
    if isinstance(pooled.rows.background, Rates):
        raise UntestableError("Rates at exit give no survival to set against the data's. Give a life table's cohort.")
    ends, tables = [_last_solid_time(arm) for arm in arms], {}
    planned = [_cuts(arm, end, cuts) for arm, end in zip(arms, ends, strict=True)]
    for k, (arm, end) in enumerate(zip(arms, ends, strict=True)):
        truth, _, lower, upper = np.ravel(observed.survival(arm, np.array([end])))
        for cut in planned[k]:
            table = _predicted(arms, pooled.cut_at(cut), k, end, plan)
            table = table.assign(observed=truth, observed_lower=lower, observed_upper=upper)
            tables["" if arm.label is None else arm.label, cut] = table.assign(
                error=table["estimate"] - truth, covered=(table["lower"] <= truth) & (truth <= table["upper"])
            )
    result = pd.concat(tables, names=["group", "cut", "model"])
    return result.droplevel(0) if arms[0].label is None else result


def backtest_of(results: Results, models: ModelSet, progress: bool) -> pd.DataFrame:
    """Of an extrapolation's own data and choices, with limits for the forecast alone."""
    plan = _Plan(
        results.families, models.reference_class, models.weighting, results.n_jobs, progress, has_all_limits=False
    )
    return _tested(results.arms, results.pooled, None, plan)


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
    setting: str | None = None,
    rounding: str = "nearest",
) -> pd.DataFrame:
    """Cut follow-up short, and see how the forecast, each model and their average would have predicted the rest.

    What is predicted is survival at the last time with 20 subjects and 5% of them at risk; in a small group, a quarter.

    Parameters
    ----------
    durations, event_observed, models
        As in `compare`, like every keyword but `cuts` and `setting`. The default models are `extrapolate`'s, and are
        fitted to each group on its own. The groups are forecast together.
    cuts : array_like, optional
        The times at which follow-up is cut. By default they are a quarter, a half and three quarters of the time that
        is predicted, where 10 events come before.
    setting : str, optional
        As in `extrapolate`.

    Returns
    -------
    DataFrame
        Indexed by any group, the cut and the model, with the rows "Average" and "Forecast". estimate, lower and upper
        are the prediction for `time`, from so many `events`, and `weight` is the model's in the average. observed is
        Kaplan-Meier's figure from all the data, with its own limits. error is estimate less observed, and covered says
        whether the prediction's interval holds it.

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> table = sg.backtest(trial["time"], trial["cens"], ["LogNormal"], cuts=[1000])
    >>> table["error"].round(2).droplevel("cut").to_dict()
    {'Average': -0.07, 'Forecast': -0.04, 'LogNormal': -0.07}
    """
    order.checked(
        durations=durations,
        event_observed=event_observed,
        groups=groups,
        entry=entry,
        weights=weights,
        upper_bounds=upper_bounds,
        background=background,
    )
    recorded_to = Resolution.checked(resolution, rounding, time_unit)
    rows = checked_rows(durations, event_observed, upper_bounds, entry, weights, recorded_to).in_unit(time_unit)
    labels, pooled = split_groups(rows.with_background(background), None, groups, None)
    parts = [own for own, _ in pooled.parts(len(labels))]
    options, given = (
        FitOptions(alpha=checks.significance(alpha), robust=checks.flag("robust", robust)),
        checked_given(parts, None, robust),
    )
    if notes := cautions(pooled.rows, options.robust):
        warnings.warn(" ".join(notes), StatisticalWarning, stacklevel=2)
    arms = [Arm(label, own, options, given) for label, own in zip(labels, parts, strict=True)]
    times = None if cuts is None else checks.flat_floats(cuts, "cuts", pooled.rows.unit)
    families = families_of(models, cure) | (further_families(cure) if models is None else {})
    return _tested(arms, pooled, times, _Plan(families, reference_class(setting), None, n_jobs, progress))
