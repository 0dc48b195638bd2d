"""The calibrated test of a slope, the interval that inverts it, and what rests on them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from matplotlib.figure import Figure
from scipy import stats

import survgen as sg

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TRIAL = load_gbsg2().rename(columns={"cens": "event", "horTh": "arm"})
SMALL = TRIAL[::12]
LIMITS = ["coef lower 95%", "coef upper 95%"]


def regress(model, formula="arm + age", data=TRIAL, effect="aft", alpha=0.05, search="default", **options):
    fitter = sg.FamilyRegressionFitter(model, alpha, effect=effect, search=search)
    return fitter.fit(data, "time", "event", formula, **options)


def row(fit, covariate="arm[T.yes]"):
    return fit.summary.xs(covariate, level=1).iloc[0]


def test_complete_exponential_times_give_the_permutation_statistic():
    """The score is the time itself, so the statistic is n - 1 times its squared correlation with the covariate."""
    data = SMALL.assign(event=1)
    found = regress("Exponential", "age", data).term_tests().loc["age"]
    assert found["statistic"] == pytest.approx((len(data) - 1) * data["time"].corr(data["age"]) ** 2, rel=1e-6)
    assert found["p"] == pytest.approx(stats.chi2.sf(found["statistic"], 1))


@pytest.mark.parametrize(("model", "effect"), [("TLMOGom-W", "aft"), ("RP-hazard-2", "ph"), ("GeneralizedGamma", "po")])
def test_the_interval_excludes_0_exactly_when_p_is_below_alpha(model, effect):
    fit = regress(model, data=SMALL, effect=effect)
    p = row(fit)["p"]
    assert fit.term_tests().loc["arm", "p"] == pytest.approx(p, rel=1e-9)
    for alpha in (p * 0.9999, p * 1.0001, 1e-3):
        coef, *_, lower, upper = row(regress(model, data=SMALL, effect=effect, alpha=alpha)).iloc[:5]
        assert (lower * upper > 0) == (p < alpha) and lower < coef < upper


def test_a_limit_is_the_effect_that_the_test_just_rejects():
    """Dividing one arm's times by a time ratio moves the null there. Without censoring nothing else changes."""
    data = TRIAL[::5].assign(event=1)
    for limit in row(regress("GeneralizedGamma", "arm", data))[LIMITS]:
        moved = data.assign(time=data["time"] / np.exp(limit * (data["arm"] == "yes")))
        assert row(regress("GeneralizedGamma", "arm", moved))["p"] == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize("model", ["GeneralizedGamma", "MO-WEHL-W", "RP-hazard-2"])
def test_the_level_on_a_small_trial(model):
    """Wald's test rejects about a tenth of these."""
    data, rng = TRIAL[::20], np.random.default_rng(0)
    deals = (data.assign(arm=rng.permutation(np.arange(len(data)) % 3 == 0)) for _ in range(300))
    p_values = [regress(model, "arm", own, search="local").term_tests()["p"].item() for own in deals]
    assert 0.02 < np.mean(np.less(p_values, 0.05)) < 0.08 and stats.kstest(p_values, "uniform").pvalue > 0.01


def test_the_test_depends_on_neither_the_search_nor_the_coding():
    tests = regress("TLMOGom-W", "tgrade + age", SMALL).term_tests()
    recoded = SMALL.assign(age=3 - SMALL["age"] / 7, tgrade=SMALL["tgrade"].astype(str).replace("I", "last"))[::-1]
    other = regress("TLMOGom-W", "age + tgrade", recoded.assign(time=recoded["time"] / 30), search="local").term_tests()
    pd.testing.assert_frame_equal(other.loc[tests.index], tests, rtol=1e-4)
    assert tests["df"].to_dict() == {"tgrade": 2, "age": 1}


def test_whole_weights_are_repeated_rows():
    data = SMALL.assign(w=np.arange(len(SMALL)) % 3)
    repeated = regress("RP-odds-1", data=data.loc[data.index.repeat(data["w"])], effect="po")
    weighted = regress("RP-odds-1", data=data, effect="po", weights_col="w")
    pd.testing.assert_frame_equal(weighted.summary, repeated.summary, rtol=1e-5)


def test_terms_are_tested_wherever_they_act():
    fit = regress("RP-hazard-1", "arm + bs(age, df=3) + arm:pnodes", effect="ph", time_varying="arm")
    assert fit.term_tests()["df"].to_dict() == {"bs(age, df=3)": 3, "arm:pnodes": 2, "arm": 3}
    full, without = (regress("LogNormal", formula) for formula in ("tgrade + age", "age"))
    ratio = 2 * (full.log_likelihood_ - without.log_likelihood_)
    assert full.term_tests().loc["tgrade", "statistic"] == pytest.approx(ratio, rel=0.2)
    assert regress("LogNormal", "1").term_tests().empty


def test_two_parameter_models_and_drop_ins_keep_walds_table():
    drop_in = sg.GeneralizedGammaRegressionFitter().fit(
        TRIAL, "time", "event", regressors={"mu_": "age", "sigma_": "1", "lambda_": "1"}
    )
    for fit in (regress("Weibull", data=SMALL), drop_in):
        table = fit.summary.dropna()
        np.testing.assert_allclose(table["p"], 2 * stats.norm.sf(abs(table["coef"] / table["se(coef)"])))
        assert 0 < fit.term_tests().loc["age", "p"] != row(fit, "age")["p"]


def test_large_data_need_no_further_fit(monkeypatch):
    rng, x = np.random.default_rng(0), np.arange(3000) % 2
    data = pd.DataFrame({"time": rng.weibull(1.3, 3000) * np.exp(0.07 * x), "event": 1, "x": x})
    with monkeypatch.context() as patch:
        patch.setattr("survgen.inference.slopes.tests.ScoreTest", None)
        cheap = row(regress("GeneralizedGamma", "x", data), "x")
    monkeypatch.setattr("survgen.inference.slopes.tests._MANY_EVENTS", np.inf)
    np.testing.assert_allclose(row(regress("GeneralizedGamma", "x", data), "x")[LIMITS], cheap[LIMITS], atol=0.003)


def test_a_level_without_events_has_a_p_and_one_open_end():
    data = SMALL.assign(event=SMALL["event"] * (SMALL["arm"] == "no"))
    fit = regress("RP-hazard-1", data=data, effect="ph")
    assert row(fit)["p"] < 0.01 and row(fit)[LIMITS[0]] == -np.inf and -5 < row(fit)[LIMITS[1]] < 0
    ax = fit.plot(ax=Figure().subplots())
    assert np.isfinite(ax.get_xlim()).all()


@pytest.mark.parametrize("model", ["Weibull", "GeneralizedGamma"])
def test_a_linear_combination_is_a_coefficient_of_the_recoded_model(model):
    found = regress(model, "arm * age").linear_combination({"arm[T.yes]": 1, "arm[T.yes]:age": 60})
    expected = row(regress(model, "arm * age", TRIAL.assign(age=TRIAL["age"] - 60)))
    np.testing.assert_allclose(found, expected[["coef", "se(coef)", *LIMITS, "z", "p"]], rtol=1e-4)


def test_linear_combinations_of_one_coefficient_and_bad_ones():
    fit = regress("Weibull")
    found, age = fit.linear_combination({("lambda_", "age"): -10}), row(fit, "age")
    np.testing.assert_allclose(found[["upper", "lower", "z"]], [*(-10 * age[LIMITS]), -age["z"]])
    for weights, message in [({"Intercept": 1}, "several"), ({"sex": 1}, "not a coeff"), ({"age": 0}, "not all 0")]:
        with pytest.raises(ValueError, match=message):
            fit.linear_combination(weights)


def test_score_and_dfbeta_residuals():
    fit = regress("LogNormal", robust=True)
    scores, dfbeta = (fit.compute_residuals(TRIAL, kind) for kind in ("score", "dfbeta"))
    np.testing.assert_allclose(scores.sum() * fit.standard_errors_, 0, atol=1e-4)
    np.testing.assert_allclose(dfbeta.T @ dfbeta, fit.variance_matrix_, rtol=1e-8)
    np.testing.assert_allclose(scores["mu_", "age"], scores["mu_", "Intercept"] * TRIAL["age"], rtol=1e-9)
    moved = fit.params_ - regress("LogNormal", data=TRIAL[1:]).params_
    np.testing.assert_allclose(dfbeta.iloc[0], moved, rtol=0.03)


def test_the_tests_are_saved_and_pickled(tmp_path):
    fit = regress("TLMOGom-W", data=SMALL.assign(centre=np.arange(len(SMALL)) % 9), cluster_col="centre")
    fit.save(tmp_path / "model.json")
    for other in (sg.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(other.summary, fit.summary)
        pd.testing.assert_frame_equal(other.term_tests(), fit.term_tests())
        pd.testing.assert_frame_equal(*(own.predict_survival_interval(SMALL[:1], 900) for own in (other, fit)))
        pd.testing.assert_frame_equal(*(own.compute_residuals(SMALL, "dfbeta") for own in (other, fit)))
        assert other.log_likelihood_ratio_test().p_value == fit.log_likelihood_ratio_test().p_value
    assert json.loads((tmp_path / "model.json").read_text())["model"]["estimate"]["clusters"] == 9


def test_the_plot_and_the_treatment_effects_have_the_tables_limits():
    fit = regress("GeneralizedGamma", "arm", SMALL)
    bars = fit.plot(columns=["arm[T.yes]"], ax=Figure().subplots()).containers[0].lines[2][0]
    np.testing.assert_allclose(bars.get_segments()[0][:, 0], row(fit)[LIMITS])
    effects = sg.compare(SMALL["time"], SMALL["event"], ["GeneralizedGamma"], groups=SMALL["arm"]).treatment_effects()
    np.testing.assert_allclose(effects[["lower", "upper", "p_value"]].iloc[0], row(fit).iloc[[5, 6, 9]], rtol=1e-5)
