"""The forecast is the regression that the manual prints, whatever else was fitted and however the data came."""

import json
import warnings
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.exceptions import StatisticalWarning
from scipy import integrate

import survgen as sg
from tests.support.populations import aging_trial, anchor, in_steps
from tests.support.shared import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:indexing past")
TRIAL, COHORT = aging_trial(800, 4, follow_up=4.0)
T, E, ARM = TRIAL["time"], TRIAL["event"], TRIAL["arm"]
FIXTURES = ROOT / "tests" / "fixtures"
LEARNT = json.loads((files("survgen.data") / "bundled" / "forecast.json").read_text())["settings"]


def compared(t=T, events=E, models=("Exponential",), **options):
    return sg.compare(
        t, events, list(models), **{"groups": ARM, "reference": "control", "time_unit": "years"} | options
    )


def forecast(table):
    return table.xs("Forecast", level="model")


def spline_of(t, events, background):
    first, *inner, last = np.exp(np.quantile(np.log(t[events == 1]), np.linspace(0, 1, 5)))
    ends = in_steps(first, t.max(), np.floor), in_steps(last, t.max(), np.ceil)
    family = sg.baselines.spline(in_steps(np.array(inner), t.max(), np.round), boundary_knots=ends)
    return sg.FamilyFitter(family).fit(t, events, background=background).distribution_


def by_the_manual(setting, background=None):
    """Each arm's hazard function, from public fitters and the shipped coefficients."""
    arms = [own for _, own in TRIAL.groupby("arm")]
    ends = np.array([anchor(own["time"]) for own in arms])
    curves = [spline_of(own["time"], own["event"], background) for own in arms]
    events = np.array(
        [1 + own["event"][own["time"].between(c / 2, c)].sum() for own, c in zip(arms, ends, strict=True)]
    )
    half, whole = np.array([curve.cumulative_hazard([ends.min() / 2, ends.min()]) for curve in curves]).T
    late_ratio, overall = (np.log(own) - np.average(np.log(own), weights=events) for own in (whole - half, whole))

    def hazard(k, t):
        c, curve = ends[k], curves[k]
        if t <= c:
            return float(curve.hazard(t))
        early, total = curve.cumulative_hazard([c / 2, c])
        values = [1, np.log(total), np.log(total / early - 1), late_ratio[k], overall[k]]
        u, pairs = min(np.log(t / c), np.log(4)), zip(values, LEARNT[setting or "none"]["terms"].values(), strict=True)
        line = np.log(2 * (total - early) / c) + sum(
            np.clip(value, term["least"], term["most"])
            * (term["coefficient"] + max(u, 0.1) * term["times_log_stretch"])
            for value, term in pairs
        )
        return np.exp(np.interp(u, [0, 0.1], [np.log(curve.hazard(c)), line]))

    return hazard, ends, overall[1] - overall[0]


@pytest.mark.parametrize(("setting", "rate"), [(None, None), ("metastatic OS", None), ("early DFS", 0.02)])
def test_it_is_the_printed_regression(setting, rate):
    cohort = rate and sg.life_table(pd.DataFrame({"age": range(120), "rate": rate})).cohort(50, time_unit="years")
    (hazard, ends, _), result = (
        by_the_manual(setting, rate),
        sg.extrapolate(compared(background=cohort), 30, setting=setting),
    )
    t = np.array([1.0, 3.9, 4.5, 9.0, 30.0])
    for k, arm in enumerate(["control", "treated"]):

        def slopes(t, state, k=k):
            return [hazard(k, t) + (rate or 0), np.exp(-state[0])]

        solved = integrate.solve_ivp(slopes, (1e-12, 30), [0, 0], t_eval=t, rtol=1e-9, atol=1e-11).y
        assert ends[k] < 3.9 < ends[k] * np.exp(0.1)
        assert forecast(result.hazard(t, excess=True)).loc[arm, "estimate"].tolist() == pytest.approx(
            [hazard(k, own) for own in t], rel=1e-5
        )
        assert forecast(result.survival(t)).loc[arm, "estimate"].tolist() == pytest.approx(np.exp(-solved[0]), rel=1e-5)
        assert forecast(result.life_years).loc[arm, "estimate"] == pytest.approx(solved[1, -1], rel=1e-5)


def test_the_effect_fades_unless_waning_says_otherwise():
    comparison, t, (_, _, log_ratio) = compared(), [5, 8, 14, 16, 40], by_the_manual(None)
    faded, waned = (
        np.log(forecast(sg.extrapolate(comparison, 50, waning=own).hazard_ratio(t))["estimate"].to_numpy())
        for own in (None, (12, 16))
    )
    assert waned == pytest.approx(log_ratio * np.array([1, 1, 0.5, 0, 0]), abs=1e-6)
    assert log_ratio < faded[0] < faded[1] < faded[2] and faded[3] == pytest.approx(faded[4])


def test_it_depends_on_neither_the_models_nor_the_unit_nor_the_reference():
    plain = sg.extrapolate(compared(), 30, setting="early os")
    others = [
        sg.extrapolate(
            compared(models=["LogNormal", "TLMOGom-W"], cure="mixture"), 30, setting="early OS", weights="aic"
        ),
        sg.extrapolate(compared(T * 365.25, time_unit="days"), 30 * 365.25, setting="early_OS"),
        sg.extrapolate(compared(reference="treated"), 30, setting="early OS"),
    ]
    for other in others:
        np.testing.assert_allclose(forecast(other.life_years).sort_index(), forecast(plain.life_years), rtol=1e-6)
    alone = [sg.compare(T, E, ["Gompertz"], time_unit="years"), sg.LogNormalFitter().fit(T, E)]
    np.testing.assert_allclose(
        *(sg.extrapolate(own, 30, time_unit="years").life_years.loc["Forecast"] for own in alone)
    )


def test_it_follows_kaplan_meier_where_no_compared_model_does():
    rng = np.random.default_rng(0)
    life = np.where(rng.random(2000) < 0.4, rng.lognormal(-1, 0.5, 2000), rng.lognormal(1.2, 0.5, 2000))
    t, grid = np.minimum(life, 4), np.linspace(0.1, 4, 40)
    table = sg.extrapolate(sg.ExponentialFitter().fit(t, life < 4), 20, time_unit="years").survival(grid)["estimate"]
    gaps = table.unstack("model").sub(KaplanMeierFitter().fit(t, life < 4).predict(grid), axis=0).abs().max()
    assert gaps["Forecast"] < 0.03 and gaps["Exponential"] > 0.1


def test_its_sampling_error_is_that_of_repeated_trials(monkeypatch):
    monkeypatch.setattr("survgen.inference.prediction.drifting.growth", np.zeros_like)
    rng, found = np.random.default_rng(1), []
    for _ in range(150):
        life = rng.exponential(np.where(ARM == "control", 3.0, 4.5))
        result = sg.extrapolate(compared(np.minimum(life, 3), life < 3), 20)
        found.append([*forecast(result.life_years).to_numpy(), *forecast(result.differences).to_numpy()])
    estimates, lower, upper = np.moveaxis(found, -1, 0)
    assert np.mean(upper - lower, axis=0) / 3.92 == pytest.approx(estimates.std(axis=0), rel=0.15)


def test_the_arms_drift_together():
    result = sg.extrapolate(compared(), 30)
    widths = [own["upper"] - own["lower"] for own in map(forecast, (result.life_years, result.differences))]
    assert widths[1].item() < widths[0].min() / 2


def test_weights_count_as_subjects_and_their_size_does_not_matter_if_they_are_sampling_weights():
    counts = 1 + np.arange(len(T)) % 3
    repeated = TRIAL.loc[TRIAL.index.repeat(counts)]
    same = [compared(weights=counts), compared(repeated["time"], repeated["event"], groups=repeated["arm"])]
    np.testing.assert_allclose(*(forecast(sg.extrapolate(own, 30).life_years) for own in same), rtol=1e-6)
    scaled = [compared(weights=size * (counts + 0.37), robust=True) for size in (1, 1000 / 3)]
    np.testing.assert_allclose(*(forecast(sg.extrapolate(own, 30).life_years) for own in scaled), rtol=1e-5)


def test_other_kinds_of_data_give_nearly_the_same():
    plain = forecast(sg.extrapolate(compared(), 20).life_years)
    visit = np.ceil(T * 8) / 8
    kinds = [
        compared(T.where(E == 0, visit - 1 / 8), None, upper_bounds=visit.where(E == 1, np.inf)),
        compared(covariates=TRIAL, formula="age + sex"),
        compared(T + 50, entry=np.full(len(T), 50.0)),
        sg.WeibullAFTFitter().fit(TRIAL, "time", "event", formula="arm + age", ancillary=TRIAL[["arm"]]),
    ]
    for kind, horizon, contrast in zip(kinds, (20, 20, 70, 20), (None, None, None, "arm"), strict=True):
        found = forecast(sg.extrapolate(kind, horizon, time_unit="years", contrast=contrast).life_years)
        np.testing.assert_allclose(found, plain, rtol=0.06)


def test_those_alive_at_a_landmark_have_the_same_hazard():
    whole = forecast(sg.extrapolate(compared(), 30).survival([2, 3.95, 10]))["estimate"].unstack()
    for given in (2, 3.95):
        found = forecast(sg.extrapolate(compared(given=given), 30).survival(10))["estimate"]
        assert found.tolist() == pytest.approx((whole[10] / whole[given]).tolist())


@pytest.mark.parametrize("is_regression", [False, True])
def test_a_saved_model_keeps_its_forecast(is_regression, tmp_path):
    fitter, options = sg.WeibullFitter().fit(T, E, background=COHORT), {}
    if is_regression:
        fitter = sg.FamilyRegressionFitter("LogNormal").fit(TRIAL, "time", "event", "arm + age", ancillary="arm")
        options = {"contrast": "arm", "covariates": TRIAL}
    fitter.save(tmp_path / "a.json")
    sg.load(tmp_path / "a.json").save(tmp_path / "b.json")
    tables = (
        sg.extrapolate(own, 30, time_unit="years", **options).life_years
        for own in (fitter, sg.load(tmp_path / "b.json"))
    )
    pd.testing.assert_frame_equal(*tables, rtol=1e-5)


def test_files_of_each_version_give_a_forecast():
    subject = pd.DataFrame({"arm": ["control"], "age": [70.0], "horTh": ["no"], "pnodes": [1]})
    saved = sg.extrapolate(
        sg.load(FIXTURES / "version_3_forecast.json"), 3, time_unit="years", contrast="arm", covariates=subject
    )
    assert forecast(saved.life_years)["estimate"].tolist() == pytest.approx([2.4537875712, 2.6331185903])
    older = sg.load(FIXTURES / "release_5a71794" / "models" / "regression_sampled.json")
    with pytest.warns(StatisticalWarning, match="entered late"):
        result = sg.extrapolate(older, 9000, time_unit="days", covariates=subject)
    assert np.ptp(result.survival(1000)["estimate"]) < 1e-12 and "follows its own curve" in result.assumptions[1]


def test_the_rule_for_the_far_future_is_stated_with_its_share():
    result, end = sg.extrapolate(sg.WeibullFitter().fit(T, E), 40, time_unit="years"), 4 * anchor(T)
    near = sg.extrapolate(sg.WeibullFitter().fit(T, E), end, time_unit="years")
    share = 1 - near.life_years.loc["Forecast", "estimate"] / result.life_years.loc["Forecast", "estimate"]
    (sentence,) = [text for text in result.assumptions if "held constant" in text]
    assert f"From {end:.3g} years on" in sentence and sentence.endswith(f" {share:.0%}.") and share > 0.05


@pytest.mark.parametrize("events", [1, 3, 12])
def test_too_few_events_are_said_and_the_interval_is_wide(events):
    t = np.append(np.linspace(0.2, 1.8, events), np.full(60, 2.0))
    with pytest.warns(StatisticalWarning, match="too few events"):
        result = sg.extrapolate(sg.ExponentialFitter().fit(t, t < 2), 20, time_unit="years")
    estimate, lower, upper = result.survival(20).loc["Forecast", 20]
    assert any("too few events" in text for text in result.assumptions) and lower < estimate < upper > lower + 0.3


def test_a_hazard_unlike_the_reference_trials_is_said_and_an_ordinary_one_is_not():
    life = sg.family("Weibull")(2.0, 7.0).rvs(1000, 0)
    with pytest.warns(StatisticalWarning, match="rose more steeply"):
        sg.extrapolate(sg.WeibullFitter().fit(life.clip(max=1.9), life < 1.9), 20, time_unit="years")
    with warnings.catch_warnings(action="error"):
        sg.extrapolate(compared(), 20)


def test_a_tiny_arm_hardly_moves_a_large_one():
    arm = ARM.mask((T > 3) & (np.arange(len(T)) < 60) | (T[E == 1].min() == T), "tiny")
    with pytest.warns(StatisticalWarning, match="in the group tiny"):
        three = forecast(sg.extrapolate(compared(groups=arm), 20).life_years)
    kept = arm != "tiny"
    two = forecast(sg.extrapolate(compared(T[kept], E[kept], groups=arm[kept]), 20).life_years)
    np.testing.assert_allclose(three.drop("tiny"), two, rtol=0.01)


def test_a_backtest_forecasts_what_extrapolate_would_have():
    table = sg.backtest(T, E, ["Weibull"], groups=ARM, cuts=[2], setting="metastatic OS")
    short = sg.extrapolate(compared(T.clip(upper=2), E * (T <= 2)), 9, setting="metastatic OS")
    for (arm, _), row in forecast(table).iterrows():
        expected = forecast(short.survival(row["time"])).loc[arm].iloc[0]
        assert row[["estimate", "lower", "upper"]].tolist() == pytest.approx(expected.tolist())
