import pickle

import lifelines
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from lifelines import datasets
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import ParametricRegressionFitter
from scipy import integrate, special, stats

import survgen as sg
from survgen import baselines, generators
from tests.support.shared import TRUTHS
from tests.support.trials import SLOPES, simulated_trial

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
ROSSI, TRIAL = datasets.load_rossi(), datasets.load_gbsg2()
FORMULA = "horTh + age + tgrade + pnodes + progrec"
TIGHT = {"fit_options": {"gtol": 1e-7}}


def stock_fitter(name):
    """With its default optimiser lifelines stops up to 1e-3 short of its own maximum."""
    fitter = getattr(lifelines, f"{name}AFTFitter")()
    fitter._scipy_fit_method, fitter._scipy_fit_options = "BFGS", {}
    return fitter


@pytest.fixture(scope="module")
def weibull():
    return sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", formula=FORMULA)


def assert_same_fit(own, stock, tolerance=1e-4):
    summary = own.summary.loc[stock.summary.index]
    assert len(own.params_) == len(stock.params_) and own.summary.columns.equals(stock.summary.columns)
    np.testing.assert_allclose(summary[["coef", "se(coef)"]], stock.summary[["coef", "se(coef)"]], atol=tolerance)
    assert 0 <= own.log_likelihood_ - stock.log_likelihood_ + 1e-8 < 1e-5


@pytest.mark.parametrize("name", ["Weibull", "LogNormal", "LogLogistic"])
@pytest.mark.parametrize(
    ("data", "columns", "formula"), [(ROSSI, ("week", "arrest"), None), (TRIAL, ("time", "cens"), FORMULA)]
)
def test_matches_lifelines(name, data, columns, formula):
    own = sg.FamilyRegressionFitter(name).fit(data, *columns, formula=formula)
    stock = stock_fitter(name).fit(data, *columns, formula=formula, **TIGHT)
    assert_same_fit(own, stock)
    head, after = data.head(4), [0, 1, 5, 20]
    for method in ("predict_survival_function", "predict_cumulative_hazard"):
        pair = (getattr(fit, method)(head, times=[1.0, 30], conditional_after=after) for fit in (own, stock))
        pd.testing.assert_frame_equal(*pair, rtol=1e-3)
    pd.testing.assert_frame_equal(
        own.predict_hazard(head, times=[9.0]), stock.predict_hazard(head, times=[9.0]), rtol=1e-3
    )
    np.testing.assert_allclose(own.predict_expectation(head), stock.predict_expectation(head), rtol=1e-3)
    np.testing.assert_allclose(own.predict_median(head), stock.predict_median(head), rtol=1e-3)
    assert own.concordance_index_ == pytest.approx(stock.concordance_index_, abs=1e-3)
    assert own.score(data) == pytest.approx(stock.score(data)) and isinstance(own, ParametricRegressionFitter)
    tests = own.log_likelihood_ratio_test(), stock.log_likelihood_ratio_test()
    assert tests[0].test_statistic == pytest.approx(tests[1].test_statistic, rel=1e-5)
    assert tests[0].degrees_freedom == tests[1].degrees_freedom


def test_ancillary_entry_weights_and_robust_errors_match_lifelines():
    data = ROSSI.assign(start=ROSSI["week"] * (ROSSI.index % 4) / 40, w=1 + ROSSI.index % 3)
    options = {"formula": "fin + age + prio", "ancillary": "fin", "entry_col": "start", "weights_col": "w"}
    own = sg.FamilyRegressionFitter("Weibull").fit(data, "week", "arrest", **options)
    assert_same_fit(own, stock_fitter("Weibull").fit(data, "week", "arrest", **options, **TIGHT))
    assert own.score(data) * data["w"].sum() == pytest.approx(own.log_likelihood_)
    robust = sg.FamilyRegressionFitter("Weibull").fit(ROSSI, "week", "arrest", robust=True)
    assert_same_fit(robust, stock_fitter("Weibull").fit(ROSSI, "week", "arrest", robust=True, **TIGHT))


def test_left_and_interval_censoring_match_lifelines():
    data = datasets.load_diabetes()
    own = sg.FamilyRegressionFitter("LogLogistic").fit_interval_censoring(data, "left", "right", formula="gender")
    assert_same_fit(
        own, stock_fitter("LogLogistic").fit_interval_censoring(data, "left", "right", formula="gender", **TIGHT)
    )
    own = sg.FamilyRegressionFitter("LogNormal").fit_left_censoring(TRIAL, "time", "cens", formula="age")
    assert_same_fit(own, stock_fitter("LogNormal").fit_left_censoring(TRIAL, "time", "cens", formula="age", **TIGHT))


@pytest.mark.parametrize(
    ("model", "effect"), [("Weibull", "aft"), ("Weibull", "ph"), ("TLMOGom-W", "po"), ("Gompertz", "aft")]
)
def test_order_and_units_of_covariates_change_nothing(model, effect):
    data = ROSSI[["week", "arrest", "fin", "age", "prio"]]
    changed = data.assign(age=data["age"] * 1e6 + 2e9, prio=data["prio"] * 1e-7).iloc[::-1, ::-1]
    first, second = (sg.FamilyRegressionFitter(model, effect=effect).fit(d, "week", "arrest") for d in (data, changed))
    assert first.log_likelihood_ == pytest.approx(second.log_likelihood_, abs=1e-5)
    slopes = [fit.summary.droplevel(0).loc[["fin", "age", "prio"], ["coef", "se(coef)"]] for fit in (first, second)]
    np.testing.assert_allclose(slopes[0], slopes[1].mul([1, 1e6, 1e-7], axis=0), rtol=1e-3)


@pytest.mark.parametrize(("model", "effect", "shape"), [("Weibull", "ph", "rho_"), ("LogLogistic", "po", "beta_")])
def test_effects_that_are_the_same_model(model, effect, shape):
    aft, other = (sg.FamilyRegressionFitter(model, effect=e).fit(ROSSI, "week", "arrest") for e in ("aft", effect))
    assert pytest.approx(aft.AIC_) == other.AIC_
    expected = -aft.params_.droplevel(0)["prio"] * np.exp(aft.params_[shape, "Intercept"])
    assert other.params_.droplevel(0)["prio"] == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(other.predict_expectation(ROSSI[:3]), aft.predict_expectation(ROSSI[:3]), rtol=1e-4)


@pytest.mark.parametrize("effect", ["aft", "ph", "po"])
@pytest.mark.parametrize("model", TRUTHS)
def test_coefficients_are_recovered(model, effect):
    scores = []
    for seed in range(8):
        data = simulated_trial(sg.family(model)(*TRUTHS[model]), effect, 4000 if seed == 0 else 400, seed)
        summary = sg.FamilyRegressionFitter(model, effect=effect).fit(data, "time", "event").summary.droplevel(0)
        scores += [
            (summary.loc[name, "coef"] - slope) / summary.loc[name, "se(coef)"] for name, slope in SLOPES.items()
        ]
    assert np.max(np.abs(scores)) < 4 and 0.5 < np.std(scores) < 1.7


def test_prediction_intervals_match_the_closed_form(weibull):
    subject, row = TRIAL.iloc[[5]], weibull._fit.designs["lambda_"].matrix(TRIAL.iloc[[5]])[:, 0]
    covariance, rho = weibull.variance_matrix_.to_numpy(), np.exp(weibull.params_["rho_", "Intercept"])
    gradient = np.array([*row, 1, -np.log(np.log(2)) / rho])
    median = weibull.predict_percentile_interval(subject).iloc[0]
    assert median["se"] == pytest.approx(median["estimate"] * np.sqrt(gradient @ covariance @ gradient))
    survival = weibull.predict_survival_interval(subject, [0, median["estimate"]])
    assert survival.iloc[0].tolist() == [1, 0, 1, 1] and survival["estimate"].iloc[1] == pytest.approx(0.5)
    density = weibull.predict_hazard(subject, median["estimate"]).iloc[0, 0] / 2
    assert survival["se"].iloc[1] == pytest.approx(median["se"] * density)


def test_standardised_summaries(weibull):
    table = weibull.standardized_restricted_mean(TRIAL, [1500], contrast="horTh").droplevel("time")
    grid = np.linspace(0, 1500, 3001)
    arms = [weibull.predict_survival_function(TRIAL.assign(horTh=arm), grid).mean(axis=1) for arm in ("no", "yes")]
    areas = [integrate.simpson(arm, x=grid) for arm in arms]
    np.testing.assert_allclose(table["estimate"], [*areas, areas[1] - areas[0]], rtol=1e-7)
    survival = weibull.standardized_survival(TRIAL, 1500, contrast="horTh").loc["yes - no"].iloc[0]
    assert survival["estimate"] == pytest.approx(arms[1].iloc[-1] - arms[0].iloc[-1])
    rng, fit, draws = np.random.default_rng(0), weibull._estimate, []
    for _ in range(400):
        drawn = fit.coefficients + fit.factor @ rng.normal(size=len(fit.factor))
        scale = np.exp(drawn[0] + drawn[2:] @ weibull._fit.coded(TRIAL.assign(horTh="no")))
        both = stats.weibull_min.sf(1500, np.exp(drawn[1]), scale=scale * np.exp([[0], [drawn[2]]])).mean(axis=1)
        draws.append(both[1] - both[0])
    assert survival["se"] == pytest.approx(np.std(draws), rel=0.1)


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (
            {"twice": TRIAL["age"] * 2 - TRIAL["pnodes"]},
            "age + tsize + pnodes + twice",
            "'age', 'pnodes' and 'twice' are collinear",
        ),
        ({"site": 0.1}, "age + site", "'site' is constant"),
        ({"site": "A"}, "age + site", "'site' is constant"),
        ({"age": TRIAL["age"].mask(TRIAL.index == 3)}, "age", "'age' is missing in row 3"),
        ({"horTh": TRIAL["horTh"].mask(TRIAL.index == 3)}, "horTh", "'horTh' is missing in row 3"),
        ({}, "np.log(progrec)", r"'np.log\(progrec\)' is not finite"),
        ({}, "weight", "no column 'weight'"),
        ({}, "time ~ age", "left-hand side"),
        ({}, "0 + age", "intercept"),
        ({}, "age +", "cannot be read"),
    ],
)
def test_bad_covariates_are_named(change, formula, message):
    with pytest.raises(ValueError, match=message):
        sg.FamilyRegressionFitter("Weibull").fit(TRIAL.assign(**change), "time", "cens", formula=formula)


@pytest.mark.parametrize("empty", ["a", "c"])
def test_a_level_without_events_is_named(empty):
    site = np.where((TRIAL["cens"] == 0) & (TRIAL.index % 9 == 0), empty, np.where(TRIAL.index % 2, "b", "bb"))
    with pytest.warns(StatisticalWarning, match=f"no events with site = {empty}"):
        fit = sg.FamilyRegressionFitter("Weibull").fit(TRIAL.assign(site=site), "time", "cens", formula="site + age")
    errors = fit.standard_errors_["lambda_"]
    assert fit.status_ != "interior" and np.isfinite(errors["age"]) and np.isnan(errors.iloc[1])


def test_new_data_are_checked(weibull):
    with pytest.raises(ValueError, match=r"'tgrade' has an unseen level in row 0 \(IV\)"):
        weibull.predict_median(TRIAL[:1].assign(tgrade="IV"))
    with pytest.raises(ValueError, match="'age' held numbers"):
        weibull.predict_median(TRIAL[:1].assign(age="old"))
    assert weibull.predict_median(TRIAL.iloc[7]).iloc[0] == pytest.approx(weibull.predict_median(TRIAL)[7])


def test_plots_printing_and_pickles(weibull, capsys):
    left, right = plt.subplots(1, 2)[1]
    assert weibull.plot(ax=left) is left and len(left.get_yticklabels()) == len(weibull.params_)
    assert len(weibull.plot_partial_effects_on_outcome("horTh", ["no", "yes"], ax=right).lines) == 3
    plt.close("all")
    weibull.print_summary()
    assert "time ratio" in capsys.readouterr().out and weibull.mean_survival_time_ > weibull.median_survival_time_
    assert pickle.loads(pickle.dumps(weibull)).predict_median(TRIAL).equals(weibull.predict_median(TRIAL))


def cure_trial(n, follow_up):
    rng = np.random.default_rng(0)
    arm = rng.integers(0, 2, n)
    t = np.where(rng.random(n) < special.expit(-1 + arm), np.inf, 2 * rng.weibull(1.5, n))
    limit = rng.uniform(0, follow_up, n)
    return pd.DataFrame({"time": np.minimum(t, limit), "event": t <= limit, "arm": arm})


def test_the_cure_model_matches_or_beats_lifelines():
    data = cure_trial(500, 15)
    own = sg.FamilyFitter(generators.mixture_cure(baselines.weibull())).fit(data["time"], data["event"])
    stock = lifelines.MixtureCureFitter(lifelines.WeibullFitter()).fit(data["time"], data["event"])
    assert own.log_likelihood_ >= stock.log_likelihood_ - 1e-9 and own.status_message_ == ""
    np.testing.assert_allclose(own.summary.loc["cure_"][:2], stock.summary.loc["cured_fraction_"][:2], rtol=1e-3)
    assert own.conditional_survival(np.inf)["se"] == pytest.approx(own.summary.loc["cure_", "se(coef)"])
    assert own.percentile(0.1) == own.restricted_mean_survival_time()["estimate"] == np.inf


@pytest.mark.parametrize("generator", [generators.mixture_cure, generators.nonmixture_cure])
def test_covariates_on_the_cured_fraction(generator):
    fitter = sg.FamilyRegressionFitter(generator(baselines.weibull()), ancillary={"cure": "arm"})
    fit, arms = fitter.fit(cure_trial(2000, 15), "time", "event", formula="arm"), pd.DataFrame({"arm": [0, 1]})
    cured = fit.predict_survival_interval(arms, np.inf)
    assert np.all(np.abs(cured["estimate"] - special.expit([-1, 0])) < 3 * cured["se"]) and fit.status_message_ == ""
    assert np.all(fit.predict_expectation(arms) == np.inf) and np.all(fit.predict_percentile(arms, 0.1) == np.inf)
    assert 0.5 < fit.concordance_index_ < 0.7


def test_short_follow_up_is_reported():
    data, family = cure_trial(500, 1.5), generators.mixture_cure(baselines.weibull())
    with pytest.warns(StatisticalWarning, match="Follow-up is too short"):
        sg.FamilyFitter(family).fit(data["time"], data["event"])
    with pytest.warns(StatisticalWarning, match="Follow-up is too short"):
        sg.FamilyRegressionFitter(family).fit(data, "time", "event")
