"""What a trial asks of a comparison."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from lifelines import datasets
from lifelines.exceptions import StatisticalWarning
from scipy import integrate, stats

import survgen as sg
from survgen.analysis.comparison.compare import results_of
from survgen.analysis.comparison.proportionality import proportional_hazards
from survgen.analysis.comparison.summaries import AVERAGE
from survgen.data.censoring import right_censored
from survgen.data.empirical import empirical_curve
from survgen.inference.prediction import estimands
from survgen.inference.prediction.average import AveragedEstimand, ModelAverage
from tests.support.populations import anchor

pytestmark = pytest.mark.filterwarnings(
    "ignore::lifelines.exceptions.StatisticalWarning", "ignore:indexing past lexsort"
)
TRIAL = datasets.load_gbsg2()
T, E = TRIAL["time"], TRIAL["cens"]


def late_entry(n=300):
    rng = np.random.default_rng(0)
    entry = np.append([40, 41], rng.uniform(60, 75, n - 2))
    life = 80 * ((entry / 80) ** 8 + rng.exponential(size=n)) ** (1 / 8)
    life[:2] = 42, 43  # the first two fail before anyone else enters, which takes Kaplan-Meier to 0
    return np.minimum(life, entry + 20), life < entry + 20, entry


def test_the_reference_is_chosen():
    comparison = sg.compare(T, E, ["Weibull"], groups=TRIAL["tgrade"], reference="II")
    assert list(comparison.differences().index.unique("groups")) == ["I - II", "III - II"]
    assert list(comparison.hazard_ratio().index.unique("groups")) == ["I / II", "III / II"]
    assert sg.compare(T, E, ["Weibull"], groups=1.0 * (TRIAL["age"] > 50), reference="1").table.index[0][0] == 1
    with pytest.raises(ValueError, match=r"'IV' is not a group\. Choose one of 'I'"):
        sg.compare(T, E, groups=TRIAL["tgrade"], reference="IV")
    with pytest.raises(ValueError, match="Pass groups="):
        sg.compare(T, E, reference="I")


def test_an_adjusted_difference_is_over_one_population():
    rng = np.random.default_rng(0)
    risk = rng.normal(size=2000)
    arm = np.where(rng.random(2000) < stats.norm.cdf(risk), "treated", "control")
    t, frame = rng.exponential(np.exp(0.4 * (arm == "treated") - risk)), pd.DataFrame({"risk": risk})
    comparison = sg.compare(t, None, ["Exponential"], groups=arm, covariates=frame, formula="risk")
    found = comparison.differences([1], 2).loc[("treated - control", "restricted_mean", 2)]
    scales = [comparison.fitters[name, "Exponential"].predict_expectation(frame) for name in ("treated", "control")]
    areas = [np.mean(scale * -np.expm1(-2 / scale)) for scale in scales]
    assert found.loc["Exponential", "estimate"] == pytest.approx(areas[0] - areas[1], rel=1e-6)
    assert found.loc[AVERAGE, "lower"] > 0 > found.loc["Kaplan-Meier", "upper"] and "one population" in repr(comparison)


def test_a_level_that_one_group_lacks_is_left_out_of_the_population():
    site = np.where((TRIAL["horTh"] == "no") & (TRIAL.index % 5 == 0), "c", np.where(TRIAL.index % 2, "a", "b"))
    comparison = sg.compare(
        T, E, ["Weibull"], groups=TRIAL["horTh"], covariates=pd.DataFrame({"site": site}), formula="site"
    )
    assert f"leaves out {np.sum(site == 'c')} rows" in repr(comparison)
    assert comparison.differences([1000], 1000)["estimate"].notna().all()


@pytest.mark.parametrize("given", [None, 70])
def test_late_entry_is_summarised_from_a_time_with_enough_at_risk(given):
    t, events, entry = late_entry()
    comparison = sg.compare(t, events, ["Weibull"], entry=entry, given=given)
    start, fit, found = (
        comparison.given,
        comparison.fitters["Weibull"].distribution_,
        comparison.summaries([50, 75], 85),
    )
    assert start == (given or pytest.approx(np.sort(entry)[11], abs=0.1)) == found.attrs["given"]
    assert f"alive at {start:g}" in repr(comparison) and found.loc[("survival", 50), "estimate"].isna().all()
    own, alive = found.xs("Weibull", level="model")["estimate"], fit.sf(start)
    assert own["survival", 75] == pytest.approx(fit.sf(75) / alive)
    assert own["quantile", 0.5] == pytest.approx(fit.isf(alive / 2))
    assert own["restricted_mean", 85] == pytest.approx(start + integrate.quad(fit.sf, start, 85)[0] / alive)
    assert own["mean", np.inf] == pytest.approx(start + integrate.quad(fit.sf, start, 200)[0] / alive)
    kept = t > start
    curve = lifelines.KaplanMeierFitter().fit(t[kept], events[kept], entry=np.maximum(entry[kept], start))
    assert found.loc[("survival", 75, "Kaplan-Meier"), "estimate"] == pytest.approx(curve.predict(75))
    assert (found.dropna()["lower"] <= found.dropna()["estimate"]).all() and found["lower"]["mean"].min() > start


def test_given_must_lie_within_follow_up():
    assert sg.compare(T, E, ["Weibull"]).given == 0
    with pytest.raises(ValueError, match="given must be"):
        sg.compare(T, E, ["Weibull"], given=1e6)


def test_robust_kaplan_meier_errors_are_the_jackknifes():
    t, events, entry = (part[2:] for part in late_entry(60))
    weights, at = np.random.default_rng(0).uniform(0.2, 3, len(t)), np.array([72.0, 80])

    def summaries(weights):
        curve = empirical_curve(right_censored(np.round(t, 1), events, entry - 1, weights))
        return np.append(np.log(curve.at(at)), curve.area(85)[0])

    influences = [(summaries(weights * (1 + 1e-6 * row)) - summaries(weights)) / 1e-6 for row in np.eye(len(t))]
    curve = empirical_curve(right_censored(np.round(t, 1), events, entry - 1, weights), is_robust=True)
    found = np.append(np.sqrt(curve.log_variance(at)), curve.area(85)[1])
    np.testing.assert_allclose(found, np.linalg.norm(influences, axis=0), rtol=1e-4)


def test_the_size_of_sampling_weights_changes_nothing():
    weights, models = np.random.default_rng(0).uniform(0.2, 3, len(T)), ["Weibull", "GeneralizedGamma"]
    small, large = (sg.compare(T, E, models, groups=TRIAL["horTh"], weights=weights * k, robust=True) for k in (1, 50))
    np.testing.assert_allclose(small.table["aic_weight"], large.table["aic_weight"], atol=1e-6)
    for name in ("differences", "treatment_effects"):
        tables = (getattr(comparison, name)().select_dtypes(float) for comparison in (small, large))
        pd.testing.assert_frame_equal(*tables, rtol=1e-4)
    for fit in (
        lambda: sg.compare(T, E, models, weights=weights),
        lambda: sg.WeibullFitter().fit(T, E, weights=weights),
    ):
        with pytest.warns(StatisticalWarning, match="robust=True"):
            fit()


def test_treatment_effects_are_lifelines_joint_fits():
    comparison = sg.compare(T, E, ["Exponential", "Weibull", "Gompertz", "LogNormal"], groups=TRIAL["horTh"])
    found = comparison.treatment_effects().loc["yes / no"]
    joint = lifelines.WeibullAFTFitter().fit(TRIAL, "time", "cens", formula="horTh")
    apart = sum(lifelines.WeibullFitter().fit(g["time"], g["cens"]).log_likelihood_ for _, g in TRIAL.groupby("horTh"))
    row = joint.summary.loc["lambda_", "horTh[T.yes]"]
    expected = row[["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%", "p"]].tolist()
    expected += [joint.AIC_, 8 - 2 * apart, stats.chi2.sf(2 * (apart - joint.log_likelihood_), 1)]
    columns = ["estimate", "lower", "upper", "p_value", "aic", "separate_aic", "shared_shape_p"]
    assert found.loc["Weibull", columns].tolist() == pytest.approx(expected, rel=2e-3)
    assert found["aic"].is_monotonic_increasing and np.isnan(found.loc["Exponential", "shared_shape_p"])
    assert found.loc["Gompertz", "effect"] == "hazard_ratio" and found.loc["Weibull", "effect"] == "time_ratio"
    hazards = comparison.treatment_effects("ph").loc["yes / no"]
    shape = np.exp(joint.params_["rho_", "Intercept"])
    assert hazards.loc["Weibull", "estimate"] == pytest.approx(row["exp(coef)"] ** -shape, rel=1e-3)
    assert np.isnan(hazards.loc["LogNormal", "shared_shape_p"])


def test_an_adjusted_effect_is_the_regressions_whatever_the_columns_are_called():
    frame = TRIAL.rename(columns={"age": "group"})
    formula = "group * menostat + np.log(pnodes)"
    comparison = sg.compare(
        T, E, ["LogNormal"], groups=TRIAL["tgrade"], reference="II", covariates=frame, formula=formula
    )
    joint = sg.FamilyRegressionFitter("LogNormal").fit(
        frame, "time", "cens", f"C(tgrade, contr.treatment('II')) + {formula}"
    )
    found = comparison.treatment_effects()
    np.testing.assert_allclose(found[["estimate", "p_value"]], joint.summary[["exp(coef)", "p"]][:2], rtol=1e-5)
    assert found["shared_shape_df"].tolist() == [10, 10]


def test_a_joint_fit_is_tested_only_against_separate_fits_with_its_effect():
    comparison = sg.compare(T, E, ["Gompertz"], groups=TRIAL["horTh"], covariates=TRIAL, formula="pnodes")
    own, other = comparison.treatment_effects().iloc[0], comparison.treatment_effects("ph").iloc[0]
    assert own["effect"] == "time_ratio" and own["shared_shape_statistic"] > 0 and np.isnan(other["shared_shape_p"])


def test_a_shape_that_differs_is_found_by_a_flexible_model():
    arm = np.repeat([0, 1], 100)
    t = np.random.default_rng(0).weibull(np.where(arm, 2.0, 1.0))
    assert sg.compare(t, None, ["TLMOGom-W"], groups=arm).treatment_effects()["shared_shape_p"].item() < 0.001


def test_a_group_without_events_has_one_limit():
    found = sg.compare([1, 2, 4, 7, 9, 9, 9], [1, 1, 1, 1, 0, 0, 0], ["Exponential"], groups=list("aaaabbb"))
    row = found.treatment_effects().iloc[0]
    assert (
        1 < row["lower"] < 10 and row["upper"] == np.inf and np.isnan(row["p_value"]) and "group = b" in row["message"]
    )
    survival = found.summaries([5], 5).loc[("b", "survival", 5, "Kaplan-Meier")]
    assert (survival["lower"], survival["upper"]) == pytest.approx((0.025 ** (1 / 3), 1))


def test_the_test_of_proportional_hazards_is_a_score_test():
    """Against numerical derivatives of Breslow's partial likelihood, written out row by row."""
    t, events, entry = (part[2:] for part in late_entry(120))
    t, arm = np.ceil(t), np.arange(len(t)) % 3
    found = proportional_hazards(
        [right_censored(t[arm == k], events[arm == k], entry[arm == k]) for k in range(3)], 1.0
    )
    clock = lifelines.KaplanMeierFitter().fit(t, events, entry=entry).predict

    def partial(slopes):
        total = 0.0
        for i in np.flatnonzero(events):
            risk = np.append(0, slopes[:2] + slopes[2:] * before[i])[arm]
            total += risk[i] - np.log(np.exp(risk[(entry < t[i]) & (t >= t[i])]).sum())
        return total

    before, point, steps = clock(t - 0.5).to_numpy(), np.append(np.log(found.hazard_ratios), [0, 0]), 1e-3 * np.eye(4)

    def gradient(at):
        return np.array([partial(at + step) - partial(at - step) for step in steps]) / 2e-3

    information = np.array([gradient(point - step) - gradient(point + step) for step in steps]) / 2e-3
    score = gradient(point)
    assert np.abs(score[:2]).max() < 1e-5 and found.df == 2
    assert found.statistic == pytest.approx(score @ np.linalg.solve(information, score), rel=1e-4)


@pytest.mark.parametrize("heavy", [sg.generators.mixture_cure(sg.family("Weibull")).fix(cure=0.1), "LogNormal"])
def test_a_slight_heavy_tail_does_not_decide_the_average(heavy):
    heavy = sg.family(heavy).fix(sigma_=15) if heavy == "LogNormal" else heavy
    (arm,) = results_of(sg.compare(T, E, {"a": "Weibull", "b": "Exponential", "heavy": heavy})).arms
    members = [arm.predictions[name] for name in ("a", "b", "heavy")]
    means = [estimands.restricted_mean(member, np.array([np.inf])) for member in members]
    first, second, third = (mean.interval().row().row() for mean in means)

    def averaged(*weights):
        average = ModelAverage(members, np.array(weights))
        estimand = estimands.restricted_mean(average, np.array([np.inf]))
        return AveragedEstimand(estimand, means, average.weights).interval().row().row()

    slight, large = averaged(0.49, 0.49, 0.02), averaged(0.2, 0.2, 0.6)
    assert third.estimate > 1e40 and slight.estimate == pytest.approx((first.estimate + second.estimate) / 2)
    assert slight.lower < first.estimate and second.upper < slight.upper
    assert large.estimate > 1e40 and large.upper > 1e40


def test_one_models_average_has_its_limits_within_follow_up_and_wider_ones_beyond():
    found = sg.compare(T, E, ["Weibull"]).summaries([1000, anchor(T), 9000], 1000)
    own, average = (found.xs(name, level="model")[["estimate", "lower", "upper"]] for name in ("Weibull", AVERAGE))
    pd.testing.assert_frame_equal(*(table.drop([9000, np.inf], level="at") for table in (own, average)))
    assert average["lower"].iloc[-1] < own["lower"].iloc[-1] and own["upper"].iloc[-1] < average["upper"].iloc[-1] < 1e4
    assert own["upper"].iloc[2] < average["upper"].iloc[2] <= average["upper"].iloc[1]


def test_the_average_cannot_rise_after_follow_up():
    comparison = sg.compare(T.clip(upper=500), E * (T <= 500), ["Gompertz", "GeneralizedGamma"])
    at_end, later = (comparison.summaries([t]).loc[("survival", t, AVERAGE), "upper"] for t in (500, 520))
    assert later <= at_end and list(comparison.summaries([520]).loc["survival"].index.unique("at")) == [520]


def test_an_absurd_mean_is_not_an_estimate():
    t = np.exp(12 * stats.norm.ppf(np.linspace(0.01, 0.99, 99)))
    comparison = sg.compare(np.minimum(t, 1), t < 1, ["LogNormal"])
    assert 1e20 < comparison.fitters["LogNormal"].distribution_.mean() < np.inf
    mean = comparison.summaries().loc["mean"].iloc[1:]
    assert mean["estimate"].isna().all() and (mean["upper"] == np.inf).all()
