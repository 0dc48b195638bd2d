"""The forecast on cancer trials that it was not learnt from. docs/forecast.md describes the test."""

import warnings
import zlib
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed

import survgen as sg
from benchmarks.trials import STANDARD
from survgen.analysis.comparison.compare import results_of
from survgen.analysis.extrapolation import learning
from survgen.analysis.extrapolation.default_models import completed
from survgen.analysis.extrapolation.model_set import ModelSet
from survgen.data.empirical import empirical_curve, number_at_risk
from survgen.data.reference_trials import SETTINGS
from survgen.inference.prediction import estimands
from survgen.inference.prediction.reference_class import reference_class
from survgen.inference.prediction.timeline import Window
from survgen.io.reference_trials import reference_curves
from tests.support.shared import SHARED, needs_shared

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore")]
FOLDS = 10
# The most for the error and the gain's error over usual practice's, and for the mean width.
TARGETS = {
    ("sharp", "Forecast with the setting"): (0.40, 0.27, 0.25),
    ("sharp", "Forecast without it"): (0.52, 0.30, 0.33),
    ("staggered", "Forecast with the setting"): (0.50, 0.40, 0.30),
}


@cache
def curves():
    return reference_curves(SHARED / "oncology")


def planned(curve):
    """Each cut, and the times that are predicted from it."""
    truths = [empirical_curve(rows) for rows in curve.arms]

    def is_known(rows, truth, t):
        survival = truth.at(np.array([t]))[0]
        return survival == 0 or (
            rows.follow_up >= t and survival * np.sqrt(truth.log_variance(np.array([t]))[0]) <= 0.04
        )

    for cut in (6.0, 12.0, 24.0, 48.0) if min(map(len, curve.arms)) >= 100 else ():
        pairs = list(zip(curve.arms, truths, strict=True))
        if all(rows.cut_at(cut).n_events >= 25 and truth.at(np.array([cut]))[0] >= 0.25 for rows, truth in pairs):
            times = [t for t in (2 * cut, 4 * cut) if all(is_known(*pair, t) for pair in pairs)]
            yield from [(cut, np.array(times))] * bool(times)


def compared(arms, models):
    times, events = (np.concatenate([getattr(rows, name) for rows in arms]) for name in ("time", "event"))
    return results_of(sg.compare(times, events, models, groups=np.repeat([0, 1], list(map(len, arms))), n_jobs=1))


def answers(arms, times):
    """Each arm's survival, and the gain."""
    first, second = (estimands.time_alive(arm, [Window(0, t) for t in times]) for arm in arms)
    return [*(estimands.survival(arm, times) for arm in arms), estimands.difference(second, first)]


def observed(arms, times):
    """What `answers` predicts, each with its standard error."""
    truths = [empirical_curve(rows) for rows in arms]
    areas, errors = np.moveaxis([[own.area(t) for t in times] for own in truths], -1, 0)
    survival = [(own.at(times), np.nan_to_num(own.at(times) * np.sqrt(own.log_variance(times)))) for own in truths]
    return [*survival, (areas[1] - areas[0], np.hypot(*errors))]


def predicted(curve, cut, times, kind, classes):
    """With `kind` "halved", half of the patients are cut sharply, and the other half give the truth."""
    warnings.simplefilter("ignore")
    generator, seen, later = np.random.default_rng([zlib.crc32(curve.name.encode()), int(cut)]), curve.arms, curve.arms
    if kind == "halved":
        orders = [generator.permutation(len(rows)) for rows in curve.arms]
        seen, later = ([rows.take(own[k::2]) for rows, own in zip(curve.arms, orders, strict=True)] for k in (0, 1))
    ends = (cut * generator.uniform(*learning.STAGGER, len(rows)) if kind == "staggered" else cut for rows in seen)
    results = completed(compared(list(map(learning.cut_short, seen, ends)), STANDARD if kind == "halved" else None))
    models, summary = (
        ModelSet.of_arms(results.arms, results.pooled.subjects, classes[None]),
        partial(answers, times=times),
    )
    best = [arm.predictions[next(name for name in arm.fits if name in STANDARD)] for arm in results.arms]
    without = models.estimands(summary, rows=["Forecast", "Average"])
    with_setting = replace(models, reference_class=classes[curve.setting]).estimands(summary, rows=["Forecast"])
    methods = {"Usual practice": summary(best), "Average": without["Average"]}
    methods |= {"Forecast without it": without["Forecast"], "Forecast with the setting": with_setting["Forecast"]}
    return [
        (kind, method, curve.setting, quantity, *figures)
        for method, found in methods.items()
        for quantity, estimand, truth in zip(
            ("survival", "survival", "gain"), found, observed(later, times), strict=True
        )
        for figures in zip(*truth, *estimand.interval().row(), strict=True)
    ]


@cache
def cross_validated():
    """Each curve is forecast with what was learnt from the publications of the other folds."""
    cuts, publications = learning.cuts_of(curves(), -1), sorted({curve.publication for curve in curves()})
    folds = dict(
        zip(np.random.default_rng(0).permutation(publications), np.arange(len(publications)) % FOLDS, strict=True)
    )
    fold_of_cut = np.array([folds[publication] for publication in cuts.publication])
    classes = [learning.learnt(cuts.take(fold_of_cut != fold), "") for fold in range(FOLDS)]
    found = Parallel(-1)(
        delayed(predicted)(curve, cut, times, kind, classes[folds[curve.publication]])
        for curve in curves()
        for cut, times in planned(curve)
        for kind in ("sharp", "staggered", "halved")
    )
    columns = ["kind", "method", "setting", "quantity", "truth", "truth_se", "estimate", "se", "lower", "upper"]
    table = pd.DataFrame([row for rows in found for row in rows], columns=columns)
    return table.assign(
        error=(table["estimate"] - table["truth"]).abs(),
        width=table["upper"] - table["lower"],
        covered=100.0 * table["truth"].between(table["lower"], table["upper"]),
    )


@pytest.mark.parametrize("follow_up", ["sharp", "staggered"])
def test_forecasts_of_unseen_trials(follow_up, record):
    table = cross_validated().query("kind == @follow_up")
    means = table.groupby(["method", "quantity"])[["error", "width", "covered"]].mean()
    usual, case = means.loc["Usual practice", "error"], f"cancer trials, {follow_up} cuts"
    record(f"{case}: predictions", "all", len(table.query("method == 'Average' and quantity == 'survival'")))
    for quantity, error in usual.items():
        record(f"{case}: mean error of {quantity}", "Usual practice", error)
    for method in table["method"].unique():
        own, most = means.loc[method], TARGETS.get((follow_up, method), (None, None, None))
        is_judged = (follow_up, method) in TARGETS
        for quantity, limit in zip(("survival", "gain"), most, strict=False):
            ratio, covered = own.loc[quantity, "error"] / usual[quantity], own.loc[quantity, "covered"]
            record(f"{case}, {method}: error of {quantity}, over usual practice's", method, ratio, at_most=limit)
            record(f"{case}, {method}: coverage of {quantity}, %", method, covered, *((92, 97) if is_judged else ()))
        record(f"{case}, {method}: mean width for survival", method, own.loc["survival", "width"], at_most=most[2])
        for setting in SETTINGS if is_judged else ():
            for quantity, rows in table.query("method == @method and setting == @setting").groupby("quantity"):
                record(
                    f"{case}, {method}: coverage of {quantity} in {setting}, %",
                    method,
                    rows["covered"].mean(),
                    at_least=88,
                )


def test_coverage_of_other_patients(record):
    """Unlike the uncut curve, this truth does not share the forecast's sampling error up to the cut."""
    table = cross_validated().query("kind == 'halved' and method.str.startswith('Forecast')")
    miss = table["truth"] - table["estimate"]
    reach = (table["upper"] - table["estimate"]).where(miss > 0, table["estimate"] - table["lower"])
    covered = miss.abs() <= np.hypot(reach, 1.96 * table["truth_se"])
    for (method, quantity), share in covered.groupby([table["method"], table["quantity"]]).mean().items():
        record(f"cancer trials, other patients, {method}: coverage of {quantity}, %", method, 100 * share, 92, 97)


def gaps_within_follow_up(curve):
    """The largest between the forecast and Kaplan-Meier's curve in each whole arm, while 20 are at risk."""
    warnings.simplefilter("ignore")
    results, gaps = compared(curve.arms, ["Exponential"]), []
    models = ModelSet.of_arms(results.arms, results.pooled.subjects, reference_class(None))
    for arm, forecast in zip(results.arms, models.predictions("Forecast"), strict=True):
        t = np.linspace(0, arm.rows.follow_up, 200)[1:]
        t = t[number_at_risk(arm.rows, t) >= 20]
        gaps.append(np.abs(estimands.survival(forecast, t).values.value - arm.curve.at(t)).max(initial=0))
    return gaps


def test_the_forecast_follows_kaplan_meier(record):
    gaps = np.ravel(Parallel(-1)(map(delayed(gaps_within_follow_up), curves())))
    record("cancer trials: largest gap to Kaplan-Meier, median over arms", "Forecast", np.median(gaps), at_most=0.04)
    record("cancer trials: largest gap to Kaplan-Meier, 95th centile", "Forecast", np.quantile(gaps, 0.95))
