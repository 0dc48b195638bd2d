"""One average serves every table, its summaries are those of its own curve, and its draws are its intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import survgen as sg
from survgen.inference.prediction.reference_class import reference_class
from tests.support.populations import aging_trial

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning", "ignore:indexing past")
TRIAL, COHORT = aging_trial(300, 2, follow_up=4.0)
T, E, ARM, ENDS = TRIAL["time"], TRIAL["event"], TRIAL["arm"], ["estimate", "lower", "upper"]
MODELS = {"Weibull": "Weibull", "LogNormal": "LogNormal", "TLMOGom-W": "TLMOGom-W"}
MODELS["cure"] = sg.generators.mixture_cure(sg.family("Weibull"))


@pytest.fixture(scope="module")
def result():
    return sg.extrapolate(
        sg.compare(T, E, MODELS, groups=ARM, reference="control", background=COHORT), 30, 0.035, (5, 12)
    )


@pytest.mark.parametrize("model", MODELS)
def test_a_fitter_a_comparison_and_an_extrapolation_agree(model):
    comparison = sg.compare(T, E, {model: MODELS[model]}, groups=ARM, time_unit="years")
    result, fitter = sg.extrapolate(comparison, 30), comparison.fitters["treated", model]
    summaries, differences = comparison.summaries([3, 20], 30).loc["treated"], comparison.differences([3], 30)
    for near, far in ((model, model), ("Akaike average", "Average")):
        own = summaries.xs(near, level="model")[ENDS]
        np.testing.assert_allclose(own.loc["survival"], result.survival([3, 20]).loc["treated", far], rtol=1e-9)
        np.testing.assert_allclose(own.loc["restricted_mean", 30], result.life_years.loc["treated", far], rtol=1e-9)
        gain = differences.loc[("treated - control", "restricted_mean", 30, near), ENDS].to_numpy(float)
        np.testing.assert_allclose(gain, result.differences.loc["treated - control", far], rtol=1e-9)
    np.testing.assert_allclose(fitter.restricted_mean_survival_time(30)[ENDS], result.life_years.loc["treated", model])
    np.testing.assert_allclose(
        fitter.conditional_survival([3, 20])[ENDS], result.survival([3, 20]).loc["treated", model]
    )
    ratios = comparison.hazard_ratio([3, 20])[ENDS], result.hazard_ratio([3, 20]).xs(model, level="model")
    np.testing.assert_allclose(*ratios)


def test_the_drift_of_an_exponential_in_closed_form():
    """Beyond the anchor at 2, the hazard is multiplied by (1 + z sd sqrt(log(t / 2)) / 3)^3 for each of two scores."""
    fitter, z = sg.ExponentialFitter().fit(np.full(400, 2.0), np.arange(400) < 100), stats.norm.ppf(0.975)

    def log_ratio(reach):
        return np.log(0.5 + integrate.quad(lambda t: (1 + reach * np.sqrt(np.log(t / 2)) / 3) ** 3, 2, 4)[0] / 4)

    moves = [[z / 10, *(log_ratio(side * z * sd) for sd in reference_class(None).spread)] for side in (1, -1)]
    reaches = np.linalg.norm(moves, axis=1) * [1, -1]
    found = sg.extrapolate(fitter, 9, time_unit="years").survival(4).loc["Average", 4.0]
    assert found[["lower", "upper"]].tolist() == pytest.approx(np.exp(-0.5 * np.exp(reaches)), rel=1e-4)


def test_the_averages_summaries_are_those_of_its_curve(result):
    survival = result.survival([19.999, 20.001]).xs("Average", level="model")["estimate"].unstack()
    hazards = -np.diff(np.log(survival))[:, 0] / 0.002
    assert result.hazard(20).xs("Average", level="model")["estimate"].tolist() == pytest.approx(hazards, rel=1e-5)
    assert result.hazard_ratio(20)["estimate"].iloc[0] == pytest.approx(hazards[1] / hazards[0], rel=1e-5)
    comparison = sg.compare(T, E, MODELS)
    median = comparison.summaries().loc[("quantile", 0.5, "Akaike average"), "estimate"]
    assert comparison.summaries([median]).loc[("survival", median, "Akaike average"), "estimate"] == pytest.approx(0.5)


def test_draws_have_the_quantiles_of_the_intervals(result):
    draws, years = result.draws(4000, random_state=0), result.life_years
    assert draws.columns.equals(years.index) and len(draws) == 4000 and draws.equals(result.draws(4000, 0))
    np.testing.assert_allclose(draws.quantile([0.025, 0.975]).T, years[["lower", "upper"]], rtol=0.005)
    # The reference's uncertainty passes into an arm that wanes to it, so the gain is narrower than it would be apart.
    gains, printed = (draws["treated"] - draws["control"]).quantile([0.025, 0.975]).T, result.differences.droplevel(0)
    gaps = (gains.to_numpy() - printed[["lower", "upper"]]).div(printed["upper"] - printed["lower"], axis=0)
    assert np.abs(gaps.loc[["Forecast", "Average", "Weibull", "LogNormal"]]).max(axis=None) < 0.12
    assert draws["control", "Weibull"].corr(draws["treated", "Weibull"]) > 0.15


def test_the_arms_of_a_regression_are_drawn_together(tmp_path):
    fitter = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "event", "arm + age")
    result = sg.extrapolate(fitter, 8, time_unit="years", contrast="arm")
    draws = result.draws(20_000, 1).xs("Weibull", axis=1, level="model")
    expected = fitter.standardized_restricted_mean(TRIAL, 8, "arm")["se"].to_numpy()
    assert [*draws.std(), (draws["treated"] - draws["control"]).std()] == pytest.approx(expected, rel=0.03)


def test_one_seed_gives_independent_draws_for_different_fits():
    fitters = [sg.WeibullFitter().fit(rows["time"], rows["event"]) for _, rows in TRIAL.groupby("arm")]
    parameters = pd.concat([fitter.draws(2000, 0) for fitter in fitters], axis=1, keys=["a", "b"])
    years = pd.concat(
        [sg.extrapolate(own, 20, time_unit="years").draws(2000, 0) for own in fitters], axis=1, keys=["a", "b"]
    )
    for draws in (parameters, years):
        assert np.abs(draws.corr().loc["a", "b"]).max(axis=None) < 0.08
    twins = sg.compare(np.tile(T, 2), np.tile(E, 2), ["Weibull"], groups=np.repeat(["a", "b"], 300), time_unit="years")
    correlations = sg.extrapolate(twins, 20).draws(2000, 0).corr().loc["a", "b"]
    assert abs(correlations.loc["Weibull", "Weibull"]) < 0.08
    assert correlations.loc["Forecast", "Forecast"] > 0.5  # the arms of one trial drift together
