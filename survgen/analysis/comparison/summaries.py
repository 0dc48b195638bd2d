"""Survival summaries of several fits beside Kaplan-Meier's, and the differences between groups."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.analysis.comparison import observed
from survgen.analysis.comparison.arms import Arm, best_shared_model
from survgen.data.checks import flat_floats
from survgen.inference.prediction import estimands
from survgen.inference.prediction.average import LEAST_WEIGHT, AveragedEstimand
from survgen.inference.prediction.curves import ABSURD_STRETCH, Predicted
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.prediction.quantiles import quantile
from survgen.inference.uncertainty.limits import Interval

AVERAGE = "Akaike average"

Summary = Callable[[Predicted], Estimand]
Intervals = Mapping[str, Interval]  # by model
Rows = Collection[str] | None  # the models that a table is to have, with any average; by default all


def _of_each(arm: Arm, summary: Summary, rows: Rows) -> dict[str, Estimand]:
    """Only the average allows for drift."""
    if rows is None or AVERAGE in rows:
        wanted = arm.predictions if rows is None else {*rows, *arm.weights.index}
        return {name: summary(own) for name, own in arm.predictions.items() if name in wanted}
    return {name: summary(replace(own, drift=None)) for name, own in arm.predictions.items() if name in rows}


def _averaged(arm: Arm, summary: Summary, by_model: Mapping[str, Estimand]) -> Interval:
    members = [by_model[name] for name in arm.weights.index]
    return AveragedEstimand(summary(arm.average), members, arm.weights.to_numpy()).interval().row()


def _intervals(arm: Arm, summary: Summary, rows: Rows) -> Intervals:
    by_model = _of_each(arm, summary, rows)
    average = {AVERAGE: _averaged(arm, summary, by_model)} if by_model and (rows is None or AVERAGE in rows) else {}
    return average | {name: own.interval().row() for name, own in by_model.items() if rows is None or name in rows}


def _later_than_given(arm: Arm, horizon: float) -> Array:
    """Nothing is known of the time before `given`, so such a row is worked out elsewhere and then emptied."""
    return np.array([horizon if horizon > arm.given else 2 * arm.given])


def _frame(blocks: Mapping[str, tuple[Array, Intervals]], given: float, follow_up: float) -> pd.DataFrame:
    """Each quantity has the points that it is taken at, and its intervals."""
    rows = {
        (quantity, at, name): interval.row(k)
        for quantity, (points, intervals) in blocks.items()
        for k, at in enumerate(points.tolist())
        for name, interval in intervals.items()
    }
    index = pd.MultiIndex.from_tuples(rows, names=["quantity", "at", "model"])
    table = pd.DataFrame(np.array(list(rows.values())), index, Interval._fields)
    at, is_time = index.get_level_values("at"), index.isin(["quantile", "mean"], level="quantity")
    is_beyond = ~(np.where(index.isin(["quantile"], level="quantity"), table["estimate"], at) <= follow_up)
    is_absurd = table.gt(ABSURD_STRETCH * follow_up) & is_time[:, None]
    table.loc[is_absurd["estimate"] & (table["estimate"] < np.inf), ["estimate", "se"]] = np.nan
    table.loc[is_absurd["upper"], ["se", "upper"]] = np.nan, np.inf
    table.loc[~is_time & (at <= given)] = np.nan
    return table.assign(beyond_follow_up=is_beyond)


def _table(arm: Arm, times: Array, horizon: float, shares: Array, rows: Rows) -> pd.DataFrame:
    def area(end: Array) -> Intervals:
        intervals = _intervals(arm, partial(estimands.restricted_mean, horizons=end), rows)
        from_origin = {name: interval.shifted(arm.given) for name, interval in intervals.items()}
        return {arm.curve.name: observed.restricted_means(arm, end)} | from_origin

    survival = _intervals(arm, partial(estimands.survival, t=times), rows)
    blocks = {"survival": (times, {arm.curve.name: observed.survival(arm, times), **survival})}
    if len(shares) and not arm.is_adjusted:
        quantiles = _intervals(arm, partial(quantile, survival=1 - shares), rows)
        blocks["quantile"] = shares, {arm.curve.name: observed.quantiles(arm, shares), **quantiles}
    blocks["restricted_mean"] = np.array([horizon]), dict(area(_later_than_given(arm, horizon)))
    if not arm.is_adjusted:
        blocks["mean"] = np.array([np.inf]), dict(area(np.array([np.inf])))
    return _frame(blocks, arm.given, arm.rows.follow_up)


def table(arm: Arm, times: Array, horizon: float, quantiles: ArrayLike | None, rows: Rows = None) -> pd.DataFrame:
    shares = flat_floats(() if quantiles is None else quantiles, "quantiles")
    if not np.all((shares > 0) & (shares < 1)):
        raise ValueError(f"quantiles are shares between 0 and 1, not {quantiles!r}.")
    if (
        key := (times.tobytes(), horizon, shares.tobytes(), None if rows is None else frozenset(rows))
    ) not in arm.tables:
        arm.tables[key] = _table(arm, times, horizon, shares, rows)
    return arm.tables[key].copy()


def means(arm: Arm, models: Sequence[str]) -> pd.Series:
    """As in the table, without their limits."""
    summary = partial(estimands.restricted_mean, horizons=np.array([np.inf]))
    found = pd.Series({name: own.values.value.item() for name, own in _of_each(arm, summary, models).items()})
    return (found + arm.given).mask(found + arm.given > ABSURD_STRETCH * arm.rows.follow_up, np.inf)


def _averaged_difference(arm: Arm, reference: Arm, summary: Summary, *by_model: Mapping[str, Estimand]) -> Interval:
    """Each arm has weights of its own, so the mixture is over pairs of models."""
    weights = np.outer(arm.weights, reference.weights).ravel()
    is_kept = weights >= LEAST_WEIGHT * weights.max()
    pairs = compress(product(arm.weights.index, reference.weights.index), is_kept)
    members = [estimands.difference(by_model[0][own], by_model[1][first]) for own, first in pairs]
    of_averages = estimands.difference(summary(arm.average), summary(reference.average))
    return AveragedEstimand(of_averages, members, weights[is_kept]).interval().row()


def _differences(
    arms: Sequence[Arm], summary: Summary, of_data: Callable[[Arm, Arm], Interval], rows: Rows
) -> Iterator[Intervals]:
    reference, first = arms[0], _of_each(arms[0], summary, rows)
    for arm in arms[1:]:
        later, found = _of_each(arm, summary, rows), {}
        if arm.curve.name == reference.curve.name:
            found[arm.curve.name] = of_data(arm, reference)
        if later and first and (rows is None or AVERAGE in rows):
            found[AVERAGE] = _averaged_difference(arm, reference, summary, later, first)
        yield found | {
            name: estimands.difference(own, first[name]).interval().row()
            for name, own in later.items()
            if name in first and (rows is None or name in rows)
        }


def differences(arms: Sequence[Arm], times: Array, horizon: float, rows: Rows = None) -> pd.DataFrame:
    reference, end, tables = arms[0], _later_than_given(arms[0], horizon), {}
    survivals = _differences(
        arms, partial(estimands.survival, t=times), partial(observed.difference, t=times, of_area=False), rows
    )
    of_models = partial(estimands.restricted_mean, horizons=end)
    areas = _differences(arms, of_models, partial(observed.difference, t=end, of_area=True), rows)
    for arm, survival, area in zip(arms[1:], survivals, areas, strict=True):
        blocks = {"survival": (times, survival), "restricted_mean": (np.array([horizon]), area)}
        follow_up = min(arm.rows.follow_up, reference.rows.follow_up)
        tables[f"{arm.label} - {reference.label}"] = _frame(blocks, arm.given, follow_up)
    return pd.concat(tables, names=["groups"])


def hazard_ratios(arms: Sequence[Arm], times: ArrayLike | None, model: str | None) -> pd.DataFrame:
    if arms[0].is_adjusted:
        raise ValueError("With a formula, each subject has a hazard of their own. Use a fitter's predict_hazard.")
    model = best_shared_model(arms) if model is None else model
    if not isinstance(model, str) or not all(model in arm.fits for arm in arms):
        raise ValueError(f"The model {model} has no fit in every group. Choose one that has, from the table.")
    if times is None:
        spans = np.array([np.quantile(arm.rows.sample.imputed().exact.times, [0.03, 1]) for arm in arms])
        first, last = sorted([max(spans[:, 0].max(), arms[0].given), spans[:, 1].min()])
        times = np.linspace(first, last, 100)
    t, reference, tables = flat_floats(times, unit=arms[0].rows.unit), arms[0], {}
    for arm in arms[1:]:
        ratio = estimands.hazard_ratio(arm.predictions[model], reference.predictions[model], t).interval().row()
        is_beyond = t > min(arm.rows.follow_up, reference.rows.follow_up)
        tables[f"{arm.label} / {reference.label}"] = pd.DataFrame(ratio._asdict(), t).assign(beyond_follow_up=is_beyond)
    result = pd.concat(tables, names=["groups", "time"])
    result.attrs["model"] = model
    return result
