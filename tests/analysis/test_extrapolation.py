import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp

import survgen as sg
from tests.support.populations import aging_trial, constant_cohort

TRIAL, COHORT = aging_trial(300, 2)
T, E, ARM = TRIAL["time"], TRIAL["event"], TRIAL["arm"]
CURE = sg.generators.mixture_cure(sg.family("Weibull"))
pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def exponential_arms(unit="years", per_year=1, **options):
    t = np.repeat([1 / 0.2, 1 / 0.12], 50) * per_year
    return sg.compare(t, None, ["Exponential"], groups=np.repeat(["c", "t"], 50), time_unit=unit, **options)


@pytest.mark.parametrize(("unit", "per_year"), [("years", 1), ("months", 12), ("days", 365.25)])
def test_the_figures_for_waning_and_discounting(unit, per_year):
    comparison = exponential_arms(unit, per_year, reference="c")
    for waning, plain, discounted in [(None, 8.1056, 6.4136), ((3 * per_year, 8 * per_year), 6.5935, 5.5220)]:
        result = sg.extrapolate(comparison, 30 * per_year, 0.035, waning)
        for table, expected in [(result, [4.2624, discounted]), (result.undiscounted, [4.9876, plain])]:
            for model in ("Exponential", "Average"):
                assert table.life_years["estimate"].xs(model, level="model").tolist() == pytest.approx(
                    expected, abs=1e-4
                )
                assert table.differences.loc[("t - c", model), "estimate"] == pytest.approx(
                    np.diff(expected)[0], abs=1e-4
                )


def test_waning_in_closed_form():
    def alive(t):
        within = 0.12 * 5 / np.log(1 / 0.6) * (0.6 ** -((np.clip(t, 3, 8) - 3) / 5) - 1)
        return np.exp(-0.12 * min(t, 3) - within - 0.2 * max(t - 8, 0)) * 1.035**-t

    found = sg.extrapolate(exponential_arms(reference="c"), 30, 0.035, (3, 8)).life_years["estimate"].iloc[-1]
    assert found == pytest.approx(quad(alive, 0, 30, points=[3, 8])[0], rel=1e-7)


def test_intervals_and_shares_in_closed_form():
    result = sg.extrapolate(exponential_arms(reference="c"), 30, waning=0)
    reach = np.exp(1.959964 / np.sqrt(50))
    assert result.survival(10).loc[("t", "Exponential", 10)].tolist() == pytest.approx(
        np.exp(-2 * np.array([1, reach, 1 / reach])), rel=1e-5
    )
    assert result.hazard(9).loc[("t", "Exponential", 9)].tolist() == pytest.approx(
        [0.2, 0.2 / reach, 0.2 * reach], rel=1e-5
    )
    assert result.differences.abs().max(axis=None) < 1e-9  # without an effect, the arms share their error too
    share = result.share_beyond_follow_up.loc[("c", "Exponential"), "estimate"]
    assert share == pytest.approx((np.exp(-1) - np.exp(-6)) / (1 - np.exp(-6)))
    lower, upper = sg.extrapolate(exponential_arms(), 500).differences.loc[("t - c", "Exponential"), ["lower", "upper"]]
    assert (upper - lower) / 2 == pytest.approx(1.959964 * np.hypot(5, 1 / 0.12) / np.sqrt(50), rel=1e-4)


def test_only_the_excess_wanes_and_its_hazard_is_integrated():
    comparison = sg.compare(T, E, ["LogLogistic"], groups=ARM, reference="control", background=COHORT)
    control, treated = (comparison.fitters[arm, "LogLogistic"].distribution_ for arm in ("control", "treated"))

    def slopes(t, state):
        left = np.clip((9 - t) / 7, 0, 1)
        return [
            control.hazard(t) ** (1 - left) * treated.hazard(t) ** left,
            np.exp(-state[0]) * COHORT.survival(t) * 1.03**-t,
        ]

    times = [1, 5, 12, 25]
    solved = solve_ivp(slopes, (1e-9, 25), [0, 0], t_eval=times, rtol=1e-7, atol=1e-10).y
    result = sg.extrapolate(comparison, 25, 0.03, (2, 9))
    assert result.life_years.loc[("treated", "LogLogistic"), "estimate"] == pytest.approx(solved[1, -1], rel=1e-5)
    survival = result.survival(times).xs(("treated", "LogLogistic"))["estimate"].to_numpy()
    assert survival == pytest.approx(np.exp(-solved[0]) * COHORT.survival(times), rel=1e-5)
    relative = result.survival(times, relative=True).xs(("treated", "LogLogistic"))["estimate"].to_numpy()
    assert relative == pytest.approx(np.exp(-solved[0]), rel=1e-5)
    assert result.hazard(12).loc[("treated", "Average", 12), "estimate"] == pytest.approx(
        control.hazard(12) + COHORT.hazard(12)
    )
    assert result.hazard_ratio([9, 20]).to_numpy() == pytest.approx(1.0)


def test_with_covariates_each_subject_wanes_and_ages_before_the_average():
    few, cohort = aging_trial(60, 3)
    fitter = sg.FamilyRegressionFitter("Exponential", effect="ph").fit(
        few, "time", "event", "arm + age", background=cohort
    )
    result = sg.extrapolate(fitter, 30, waning=4, contrast="arm", reference="control")
    control, treated = (
        fitter.predict_hazard(few.assign(arm=arm), [1]).iloc[0].to_numpy() for arm in ("control", "treated")
    )

    def alive(t):
        return np.mean(
            np.exp(-treated * min(t, 4) - control * max(t - 4, 0) - cohort._lives.each(np.array([t]))[0][:, 0])
        )

    assert result.survival([2, 9]).xs(("treated", "Average"))["estimate"].tolist() == pytest.approx(
        [alive(2), alive(9)]
    )
    area = quad(alive, 0, 30, points=[4], epsabs=1e-6, full_output=True)[0]
    assert result.life_years.loc[("treated", "Average"), "estimate"] == pytest.approx(area, rel=1e-5)


def test_a_regression_agrees_with_its_own_standardised_summaries():
    fitter = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "event", "arm + age")
    own = fitter.standardized_restricted_mean(TRIAL, [20], "arm")[["estimate", "lower", "upper"]].to_numpy()
    result = sg.extrapolate(fitter, 20, time_unit="years", contrast="arm")
    found = pd.concat([result.life_years, result.differences]).xs("Weibull", level=1).to_numpy()
    assert found[:, 0] == pytest.approx(own[:, 0], rel=1e-7) and found == pytest.approx(own, abs=0.02)
    adjusted = sg.compare(T, E, ["Weibull"], groups=ARM, covariates=TRIAL, formula="age", time_unit="years")
    expected = adjusted.differences(horizon=20).xs(("restricted_mean", "Weibull"), level=("quantity", "model"))
    assert sg.extrapolate(adjusted, 20).differences["estimate"].iloc[-1] == pytest.approx(expected["estimate"].item())


@pytest.fixture(scope="module")
def lifetime():
    return sg.extrapolate(sg.compare(T, E, groups=ARM, reference="control", background=COHORT), waning=(6, 10))


def test_no_curve_or_limit_lies_above_the_population(lifetime):
    t = np.linspace(0, 60, 41)
    survival, hazard = lifetime.survival(t), lifetime.hazard(t)
    assert np.all(survival["upper"].to_numpy().reshape(-1, 41) <= COHORT.survival(t) * (1 + 1e-12))
    assert np.all(hazard["lower"].to_numpy().reshape(-1, 41) >= COHORT.hazard(t) * (1 - 1e-9))
    assert np.all(np.diff(survival.to_numpy().reshape(-1, 41, 3), axis=1) <= 1e-12)
    most = quad(COHORT.survival, 0, 80, full_output=True)[0]
    for table in (
        survival,
        hazard,
        lifetime.life_years,
        lifetime.differences,
        lifetime.share_beyond_follow_up,
        lifetime.scenarios,
    ):
        assert np.all((table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"]))
    assert 0 < lifetime.life_years["lower"].min() < lifetime.life_years["upper"].max() < most


def test_the_average_is_the_weighted_mean_of_the_default_panel(lifetime):
    weights = lifetime.weights
    assert (
        len(weights) == 23 and {"Weibull-cure", "RP-odds-2"} < set(weights.index) and weights.sum() == pytest.approx(1)
    )
    years = lifetime.life_years["estimate"].unstack("group")
    assert years.loc["Average"].to_numpy() == pytest.approx(weights @ years.loc[weights.index].to_numpy())
    assert lifetime.differences["estimate"].iloc[0] == pytest.approx(years.loc["Average"].diff().iloc[1])
    alive = lifetime.survival([14.99, 15.01]).xs(("control", "Average"))["estimate"].to_numpy()
    assert lifetime.hazard(15)["estimate"].iloc[0] == pytest.approx(-np.diff(np.log(alive))[0] / 0.02, rel=1e-3)


def test_by_default_the_models_near_the_best_bic_count_alike():
    t = sg.family("Weibull")(5.0, 2.0).rvs(300, 0)
    comparison = sg.compare(t, None, ["Weibull", "Exponential", "RP-hazard-1"], time_unit="years")
    assert comparison.table.loc["RP-hazard-1", "delta_bic"] < 10 < comparison.table.loc["Exponential", "delta_bic"]
    assert sg.extrapolate(comparison, 20).weights.to_dict() == {"Weibull": 0.5, "RP-hazard-1": 0.5, "Exponential": 0}


@pytest.mark.parametrize("weights", ["aic", "BIC", "equal", {"LogNormal": 3, "Weibull": 1}])
def test_given_weights_make_the_textbook_mixture(weights):
    comparison = sg.compare(T, E, ["Weibull", "LogNormal", "Exponential"], groups=ARM, time_unit="years")
    totals = comparison.table[["aic", "bic"]].groupby("model").sum().assign(equal=0)
    wanted = pd.Series(weights, totals.index).fillna(0) if isinstance(weights, dict) else totals[weights.lower()]
    wanted = wanted if isinstance(weights, dict) else np.exp((wanted.min() - wanted) / 2)
    result, shares = sg.extrapolate(comparison, 30, weights=weights), (wanted / wanted.sum()).to_numpy()
    assert result.weights[totals.index].to_numpy() == pytest.approx(shares)
    table = result.differences.droplevel(0)
    (estimate, lower, upper), (centres, _, tops) = table.loc["Average"], table.loc[totals.index].to_numpy().T
    tails = [shares @ stats.norm.cdf(limit, centres, (tops - centres) / 1.959964) for limit in (lower, upper)]
    assert [estimate, *tails] == pytest.approx([shares @ centres, 0.025, 0.975])


def test_each_scenario_is_the_extrapolation_that_it_names():
    comparison = sg.compare(T, E, ["Weibull", "LogNormal"], groups=ARM, reference="control", background=COHORT)
    terms = {"horizon": 35, "discount": 0.035, "waning": (3, 8)}
    table = sg.extrapolate(comparison, **terms).scenarios.loc["treated - control"]
    changes = {
        ("waning", "none"): {"waning": None},
        ("waning", "effect kept for life"): {"waning": 35},
        ("horizon", "10 years"): {"horizon": 10},
        ("discount", "0%"): {"discount": 0},
    }
    for key, change in changes.items():
        expected = sg.extrapolate(comparison, **terms | change).differences.loc["treated - control", "Forecast"]
        assert table.loc[[key]].iloc[0].tolist() == pytest.approx(expected.tolist(), abs=1e-5)


def test_other_subjects_can_be_followed(tmp_path):
    table, older = sg.life_table("US"), pd.DataFrame({"age": [80.0]})
    cohort = table.cohort(80, "male", 2010, "years")
    fitter = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "event", "arm + age", background=COHORT)
    fitter.save(tmp_path / "a.json")
    relative, loaded = (
        fitter.predict_survival_function(older.assign(arm="treated"), [9]).iloc[0, 0],
        sg.load(tmp_path / "a.json"),
    )
    for own, given, population in [(fitter, cohort, cohort), (loaded, cohort, cohort), (loaded, None, COHORT)]:
        result = sg.extrapolate(own, contrast="arm", covariates=older, background=given)
        assert result.survival(9)["estimate"].iloc[-1] == pytest.approx(relative * population.survival(9))
    by_rates = sg.compare(T, E, ["Weibull"], background=0.03)
    found = sg.extrapolate(by_rates, background=COHORT).survival(9)["estimate"].iloc[0]
    assert found == pytest.approx(by_rates.fitters["Weibull"].predict(9) * COHORT.survival(9))
    for own, options, message in [
        (loaded, {}, "covariates="),
        (fitter, {"covariates": older}, "Give their cohort too"),
        (fitter, {"background": table.cohort(80, "male", 2010, "days")}, "time_unit"),
        (sg.WeibullFitter().fit(T, E), {"background": cohort}, "count twice"),
    ]:
        with pytest.raises(ValueError, match=message):
            sg.extrapolate(own, **options)


def test_the_cured_die_of_old_age():
    fitter = sg.FamilyFitter(CURE, fixed={"cure": 0.4, "rho": 1}).fit(T, E, background=constant_cohort(0.05))
    expected = 0.4 / 0.05 + 0.6 / (0.05 + 1 / fitter.lambda_)
    assert sg.extrapolate(fitter).life_years["estimate"].drop("Forecast").tolist() == pytest.approx([expected] * 2)


def test_late_entry_counts_from_the_first_time_with_enough_at_risk():
    comparison = sg.compare(T + 60, E, ["Exponential"], entry=np.full(300, 60.0), time_unit="years")
    result, scale = sg.extrapolate(comparison, 600), comparison.fitters["Exponential"].lambda_
    assert (
        result.life_years["estimate"].iloc[0] == pytest.approx(scale) and "alive at 60 years" in result.assumptions[0]
    )
    assert result.survival([30, 61])["estimate"].iloc[:2].tolist() == pytest.approx(
        [np.nan, np.exp(-1 / scale)], nan_ok=True
    )


def test_a_steep_curve_is_integrated_in_full():
    fitter = sg.LogNormalFitter().fit(sg.dataset("aluminium")["time"])
    found = sg.extrapolate(fitter, 5000, time_unit="months").life_years["estimate"].iloc[0]
    assert found == pytest.approx(fitter.distribution_.mean() / 12, rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((30,), {"waning": (3, 8)}, "reference="),
        ((30,), {"waning": (8, 3), "reference": "c"}, "in that order"),
        ((30,), {"reference": "placebo"}, "Choose one of 'c', 't'"),
        ((), {}, "Give a finite horizon"),
        ((-1,), {}, "after 0"),
        ((30, 3.5), {}, "3.5% is 0.035"),
        ((30,), {"setting": "advanced"}, "'metastatic OS', 'metastatic PFS'"),
        ((30,), {"weights": "aicc"}, "'aic', 'bic', 'equal' or a dict"),
        ((30,), {"weights": np.ones(100)}, "Subjects' weights go to compare"),
        ((30,), {"weights": {"Weibull": 1}}, "names 'Weibull', but .* are Exponential"),
        ((30,), {"weights": {"Exponential": 0}}, "not all 0"),
        ((30,), {"weights": {"Exponential": np.nan}}, "Exponential"),
        ((30,), {"time_unit": "days"}, "Leave it out"),
    ],
)
def test_bad_terms_name_the_remedy(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        sg.extrapolate(exponential_arms(), *arguments, **options)


def test_one_fit_needs_a_unit_and_has_no_arms():
    fitter = sg.WeibullFitter().fit(T, E)
    with pytest.raises(ValueError, match="Give time_unit"):
        sg.extrapolate(fitter, 30)
    with pytest.raises(ValueError, match="reference="):
        sg.extrapolate(fitter, 30, waning=(3, 8), time_unit="years")
    with pytest.raises(ValueError, match="only one"):
        _ = sg.extrapolate(fitter, 30, time_unit="years").differences


def test_the_report_has_what_an_assessor_looks_for(tmp_path):
    arm = ARM.replace({"treated": "<script>$x$"})
    comparison = sg.compare(T, E, ["Weibull", "LogNormal"], groups=arm, reference="control", background=COHORT)
    result = sg.extrapolate(comparison, 30, 0.035, (3, 8))
    sg.write_report(result, path := tmp_path / "report.html")
    page = path.read_text()
    expected = [
        "General population",
        "Long-term hazards",
        "curves imply",
        "Backtest",
        "against the reference trials",
        "kmdata",
        "held constant",
        "Scenarios",
        "from 3 years to 8 years",
    ]
    assert [text for text in expected if text not in page] == [] and "<script>" not in page
    assert f"{result.differences['estimate'].iloc[1]:.2f} (" in page
    sg.write_report(sg.extrapolate(sg.WeibullFitter().fit(T, E), 30, time_unit="years"), path)
    assert "nobody dies of old age" in path.read_text()


def test_the_report_marks_the_models_that_real_trials_speak_against(tmp_path):
    t = np.minimum(sg.family("Exponential")(3.0).rvs(2000, 1), 2)
    plateau = sg.generators.mixture_cure(sg.family("Exponential")).fix(cure=0.5)
    comparison = sg.compare(t, t < 2, {"plain": "Exponential", "plateau": plateau}, time_unit="years")
    sg.write_report(sg.extrapolate(comparison, 20, setting="metastatic OS"), path := tmp_path / "report.html")
    text = " ".join(re.sub("<[^>]*>", " ", path.read_text()).split())
    assert re.search(r"Model 4 years 8 years .* plain [\d.]+ [\d.]+ plateau [\d.]+ above [\d.]+ above", text)
    assert "1 of the 2 models predicts" in path.read_text()
