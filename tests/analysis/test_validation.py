"""`validate` and the scikit-learn estimator, against scikit-survival."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_gbsg2
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sksurv import metrics
from sksurv.util import Surv

import survgen as sg

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TRIAL, TIMES = load_gbsg2(), np.array([365.0, 730, 1095, 1826])
X, Y = TRIAL[["age", "pnodes", "progrec"]], Surv.from_dataframe("cens", "time", TRIAL)


@pytest.mark.parametrize(
    "fitter",
    [sg.FamilyRegressionFitter("RP-odds-2", effect="po", ancillary={"gamma1": "horTh"}), sg.WeibullAFTFitter()],
    ids=["crossing", "drop-in"],
)
@pytest.mark.parametrize("formula", ["age + pnodes + progrec + tgrade", "tgrade + horTh"])
def test_the_scores_are_scikit_survivals(fitter, formula):
    fitter.fit(TRIAL, "time", "cens", formula=formula)
    result, survival = (
        sg.validate(fitter, TRIAL, TIMES),
        fitter.predict_survival_function(TRIAL, times=TIMES).T.to_numpy(),
    )
    overall = np.tile(KaplanMeierFitter().fit(TRIAL["time"], TRIAL["cens"]).predict(TIMES), (len(TRIAL), 1))
    expected = [metrics.brier_score(Y, Y, own, TIMES)[1] for own in (survival, overall)]
    expected.append(metrics.cumulative_dynamic_auc(Y, Y, 1 - survival, TIMES)[0])
    np.testing.assert_allclose(result.table.T, expected, atol=1e-6, rtol=0)
    assert result.integrated_brier == pytest.approx(metrics.integrated_brier_score(Y, Y, survival, TIMES), abs=1e-6)


def test_calibration_is_kaplan_meiers_in_each_group():
    fitter = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", "horTh")
    found = sg.validate(fitter, TRIAL, 1500).calibration
    for (_, row), arm in zip(found.iterrows(), ["yes", "no"], strict=True):
        rows = TRIAL[TRIAL["horTh"] == arm]
        curve = KaplanMeierFitter().fit(rows["time"], rows["cens"])
        limits = 1 - curve.confidence_interval_.loc[:1500].iloc[-1].to_numpy()[::-1]
        predicted = 1 - fitter.predict_survival_function(rows[:1], [1500]).iloc[0, 0]
        assert row.tolist() == pytest.approx([len(rows), predicted, 1 - curve.predict(1500), *limits])


def test_a_group_without_events_has_a_binomials_exact_limit():
    fitter = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", "horTh")
    found = sg.validate(fitter, TRIAL, 5, groups=1).calibration[["estimate", "lower", "upper"]]
    assert found.iloc[0].tolist() == pytest.approx([0, 0, 1 - 0.025 ** (1 / len(TRIAL))])


def test_weights_are_counts():
    frame = TRIAL.assign(count=np.arange(len(TRIAL)) % 3)
    fitter = sg.FamilyRegressionFitter("Weibull").fit(frame, "time", "cens", "pnodes + age", weights_col="count")
    one, other = (sg.validate(fitter, own, TIMES) for own in (frame, TRIAL.loc[TRIAL.index.repeat(frame["count"])]))
    pd.testing.assert_frame_equal(one.table, other.table)
    pd.testing.assert_frame_equal(one.calibration, other.calibration)


def test_with_a_life_table_the_risks_are_of_all_causes():
    cohort = sg.life_table("US").cohort(TRIAL["age"], "female", 1987, "days")
    fitter = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", "pnodes", background=cohort)
    found = sg.validate(fitter, TRIAL, 1500, groups=1).calibration["predicted"].item()
    assert found == pytest.approx(1 - np.ravel(fitter.all_cause_survival([1500]))[0], abs=1e-6)


def test_what_validate_refuses():
    late = TRIAL.assign(start=5.0)
    fitter = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", "age")
    with pytest.raises(ValueError, match="before 2659"):
        sg.validate(fitter, TRIAL, [100, 3000])
    with pytest.raises(ValueError, match="followed from time 0"):
        sg.validate(fitter.fit(late, "time", "cens", "age", entry_col="start"), late, 100)
    with pytest.raises(TypeError, match="fitted regression"):
        sg.validate(sg.WeibullFitter().fit(TRIAL["time"]), TRIAL, 100)


UNSUITED = {
    "check_sample_weight_equivalence_on_dense_data": "It has 30 columns for 15 subjects, so they are collinear.",
    "check_all_zero_sample_weights_error": "They are refused, but with the word 0 where the check looks for zero.",
}


@parametrize_with_checks([sg.SurvivalRegressor()], expected_failed_checks=lambda _: UNSUITED)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("family", "effect"), [("Weibull", "aft"), ("RP-hazard-1", "ph"), ("TLMOGom-W", "po")])
def test_the_estimator_is_the_regression(family, effect):
    model = pickle.loads(pickle.dumps(sg.SurvivalRegressor(family, effect).fit(X, Y)))
    fitter = sg.FamilyRegressionFitter(family, effect=effect, free_scale=True).fit(TRIAL, "time", "cens", " + ".join(X))
    expected = fitter.predict_survival_function(TRIAL[:3], model.unique_times_).T.to_numpy()
    np.testing.assert_allclose(model.predict_survival_function(X[:3], return_array=True), expected)
    np.testing.assert_allclose([own.y for own in model.predict_survival_function(X[:3])], expected)
    np.testing.assert_allclose(
        [own(own.x[9]) for own in model.predict_cumulative_hazard_function(X[:3])], -np.log(expected[:, 9])
    )
    assert model.coef_.tolist() == pytest.approx([fitter.params_.xs(name, level=1).item() for name in X])
    assert (
        0.6
        < model.score(X, Y)
        == pytest.approx(metrics.concordance_index_censored(Y["cens"], Y["time"], model.predict(X))[0])
    )


def test_a_search_by_the_brier_score_finds_the_family():
    pipeline = metrics.as_integrated_brier_score_scorer(make_pipeline(StandardScaler(), sg.SurvivalRegressor()), TIMES)
    search = GridSearchCV(pipeline, {"estimator__survivalregressor__family": ["Exponential", "LogNormal"]}, cv=3).fit(
        X, Y
    )
    assert list(search.best_params_.values()) == ["LogNormal"]


def test_outcomes_in_the_wrong_order_are_refused():
    for y in (np.rec.fromarrays([Y["time"], Y["cens"]]), TRIAL[["cens", "time"]], Y["cens"]):
        with pytest.raises(ValueError, match="y must"):
            sg.SurvivalRegressor().fit(X, y)


def test_everything_else_works_without_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None; from survgen import *; import survgen; survgen.SurvivalRegressor"
    assert (
        "pip install scikit-learn"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )
