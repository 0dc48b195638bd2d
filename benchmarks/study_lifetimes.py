"""Extrapolation and reconstruction on real trials. `make studies` runs these."""

import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time

import survgen as sg
from benchmarks.trials import FOLDER, STANDARD, UNITS, arms, cohort, trial
from tests.support.clicks import errors_of_clicks
from tests.support.shared import needs_shared

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore")]
CUTS = {"a quarter or a half": (1 / 4, 1 / 2), "a third or two thirds": (1 / 3, 2 / 3)}


ROWS = ("Forecast", "Average")


def predicted(shares, position):
    """By cut: the truth, usual practice and the population; then each of `ROWS` without a life table, and with one."""
    warnings.simplefilter("ignore")
    ((name, _), rows), found = list(arms().items())[position], np.full((len(shares), 5, 3), np.nan)
    if len(rows) < 100 or "entry" in rows:
        return found
    t, events, population = rows["time"].to_numpy(float), rows["event"].to_numpy(), cohort(name, rows)
    end = np.sort(t)[-int(np.ceil(max(20, 0.05 * len(t))))]
    for k, cut in enumerate(end * np.array(shares)):
        if (seen := events * (t <= cut)).sum() < 25:
            continue
        usual, truth = sg.compare(t.clip(max=cut), seen, list(STANDARD)), KaplanMeierFitter().fit(t, events)
        expected = population.survival(end) if population else np.nan
        found[k, 0] = truth.predict(end), usual.fitters[usual.table.index[0]].predict(end), expected
        for j, background in enumerate([None, population][: 1 + bool(population)]):
            table = sg.backtest(t, events, cuts=[cut], background=background).loc[cut]
            found[k, 1 + 2 * j : 3 + 2 * j] = table.loc[list(ROWS), ["estimate", "lower", "upper"]]
    return found


@pytest.mark.parametrize("cuts", CUTS)
def test_extrapolation_in_other_diseases(cuts, over_seeds, record):
    """Survival at the last time with 20 subjects and 5% at risk, without a setting. Nothing was learnt from these."""
    found = over_seeds(predicted, CUTS[cuts], count=len(arms())).reshape(-1, 5, 3)
    whole, aged = found[~np.isnan(found[:, 0, 0])], found[found[:, 0, 0] < found[:, 0, 2]]
    cases = {"all": whole[:, :3], "with ages, no table": aged[:, :3], "with a life table": aged[:, [0, 3, 4]]}
    for name, own in cases.items():
        (truth, usual, _), case = own[:, 0].T, f"follow-up cut to {cuts}, {name}"
        record(f"{case}: cuts", "all", len(truth))
        record(f"{case}: mean error", "Usual practice", np.abs(usual - truth).mean())
        for row, (estimate, lower, upper) in zip(ROWS, own[:, 1:].transpose(1, 2, 0), strict=True):
            is_judged = name == "all" and cuts == "a quarter or a half"
            ratio, most = (
                np.abs(estimate - truth).mean() / np.abs(usual - truth).mean(),
                0.77 if row == ROWS[0] else 0.85,
            )
            covered = 100 * np.mean((lower <= truth) & (truth <= upper))
            record(f"{case}, {row}: error over usual practice's", row, ratio, at_most=most if is_judged else None)
            record(f"{case}, {row}: coverage, %", row, covered, at_least=90 if is_judged else None)
            record(f"{case}, {row}: mean width", row, np.mean(upper - lower))


def over_the_population(position):
    """The most by which any limit of survival exceeds the population's, and the count of infinite life-years."""
    warnings.simplefilter("ignore")
    (name, _), rows = list(arms().items())[position]
    if (population := cohort(name, rows)) is None:
        return [np.nan, np.nan]
    result = sg.extrapolate(sg.compare(rows["time"], rows["event"], background=population))
    t = np.linspace(0, result.horizon, 60)
    excess = result.survival(t)["upper"].to_numpy().reshape(-1, len(t)) - population.survival(t)
    return [excess.max(), np.count_nonzero(~np.isfinite(result.life_years))]


def test_nothing_lies_above_the_population(over_seeds, record):
    found = over_seeds(over_the_population, count=len(arms()))
    found = found[~np.isnan(found[:, 1])]
    record("arms with a life table", "all models", len(found))
    record("survival's upper limit over the population's, at most", "all models", found[:, 0].max(), at_most=1e-12)
    record("life-years or limits that are not finite", "all models", found[:, 1].sum(), at_most=0)


def drawn_against_printed(position):
    """The largest relative gap between a limit of life-years and the quantile of 4,000 draws, and the rows' number."""
    warnings.simplefilter("ignore")
    (name, _), rows = list(arms().items())[position]
    if len(rows) < 100 or "entry" in rows:
        return [np.nan, 0]
    comparison = sg.compare(
        rows["time"], rows["event"], background=cohort(name, rows), time_unit=UNITS.get(name, "days")
    )
    result = sg.extrapolate(comparison, 5 * rows["time"].max())
    quantiles = result.draws(4000, random_state=0).quantile([0.025, 0.975]).T.to_numpy()
    return [np.abs(quantiles / result.life_years[["lower", "upper"]].to_numpy() - 1).max(), len(quantiles)]


def test_draws_agree_with_the_intervals(over_seeds, record):
    gaps, counts = over_seeds(drawn_against_printed, count=len(arms())).T
    record("draws of life-years: arms", "all models", np.count_nonzero(counts), at_least=10)
    record("draws of life-years: models and averages", "all models", counts.sum())
    record("draws of life-years: largest gap to a limit, %", "all models", 100 * gaps[counts > 0].max(), at_most=5)


def curve_of(rows):
    return KaplanMeierFitter().fit(rows["time"], rows["event"])


def rebuilt(rows, longest, has_marks, has_total):
    """From points rounded to a thousandth of each axis, and numbers at risk at six times."""
    points = curve_of(rows).survival_function_.iloc[:, 0]
    points = points if has_marks else points[(points.diff() != 0) | (points.index == points.index[-1])]
    at_risk = {t: (rows["time"] >= t).sum() for t in np.arange(6) * longest / 6}
    return sg.reconstruct(
        np.round(points.index / longest, 3) * longest,
        points.round(3),
        at_risk,
        int(rows["event"].sum()) if has_total else None,
    )


@pytest.mark.parametrize("known", ["marks and total", "marks", "neither"])
def test_digitised_curves(known, record):
    """The points are the foot of each step and the curve's end, with any marks for censoring and total of events."""
    errors = {}
    for name in sorted(path.stem for path in FOLDER.glob("*.csv")):
        if "entry" in (data := trial(name)):
            continue
        by_arm, end = dict(list(data.groupby("arm"))), data.groupby("arm")["time"].max().min()
        new = {
            arm: rebuilt(rows, data["time"].max(), "marks" in known, "total" in known).assign(arm=arm)
            for arm, rows in by_arm.items()
        }
        frames = (pd.concat(own.values(), ignore_index=True) for own in (new, by_arm))
        ratios = [CoxPHFitter().fit(frame, "time", "event", formula="arm").hazard_ratios_ for frame in frames]
        areas = [[restricted_mean_survival_time(curve_of(rows), end) for rows in own.values()] for own in (new, by_arm)]
        errors[name] = [100 * np.abs(np.divide(*pair) - 1).max() for pair in (ratios, areas)]
    table, case = (
        pd.DataFrame(errors, ["hazard ratio", "restricted mean"]),
        f"rebuilt with {known}",
    )
    for (quantity, own), most in zip(table.iterrows(), (3, 1), strict=True):
        record(
            f"{case}: trials within {most}% for the {quantity}, of {len(own)}",
            "all",
            (own <= most).sum(),
            at_least=len(own),
        )
        record(f"{case}: median error of the {quantity}, %", "all", own.median())
        for name, error in own.nlargest(max((own > most).sum(), 1)).items():
            record(f"{case}: error of the {quantity} in {name}, %", name, error)


@pytest.mark.parametrize("has_tops", [True, False])
def test_noisy_clicks(has_tops, record):
    errors = np.array(
        [errors_of_clicks(rows, seed, has_tops) for rows in arms().values() if "entry" not in rows for seed in range(3)]
    )
    case = f"noisy clicks on {'both corners' if has_tops else 'the foot'} of each step"
    record(f"{case}: bias of the restricted mean, %", "all", 100 * abs(errors[:, 0].mean()), at_most=0.3)
    record(f"{case}: mean error of the events, %", "all", 100 * np.abs(errors[:, 1]).mean(), at_most=2)
    record(f"{case}: events within 2%, % of arms", "all", 100 * np.mean(np.abs(errors[:, 1]) <= 0.02))
