"""Summaries against formulas written out here, and their standard errors against a numerical delta method."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from scipy import integrate, optimize, stats

import survgen as sg
from survgen.data.population import EVERYONE
from survgen.inference.prediction import estimands
from survgen.inference.prediction.curves import Prediction
from survgen.inference.prediction.hazards import Hazard

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TRIAL = load_gbsg2().eval("time = time / 365.25").assign(w=lambda d: 1 + d.index % 3)
FIT = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", "horTh + pnodes", weights_col="w")
CURE = sg.generators.mixture_cure(sg.family("LogNormal"))


def weibulls(params, arm):
    treated, nodes, intercept, log_shape = params
    return stats.weibull_min(np.exp(log_shape), scale=np.exp(intercept + treated * arm + nodes * TRIAL["pnodes"]))


def mean(values):
    return np.average(values, weights=TRIAL["w"])


def by_delta(function):
    params, steps = FIT.params_.to_numpy(), 1e-5 * np.eye(4)
    gradient = np.array([function(params + step) - function(params - step) for step in steps]) / 2e-5
    return [function(params), np.sqrt(gradient @ FIT.variance_matrix_.to_numpy() @ gradient)]


@pytest.mark.parametrize(
    ("table", "formula"),
    [
        (lambda: FIT.standardized_hazard(TRIAL, [3], "horTh"), lambda d: mean(d.pdf(3)) / mean(d.sf(3))),
        (
            lambda: FIT.standardized_percentile(TRIAL, 0.7, "horTh"),
            lambda d: optimize.brentq(lambda t: mean(d.sf(t)) - 0.7, 0, 50, xtol=1e-14),
        ),
        (
            lambda: FIT.standardized_restricted_mean(TRIAL, 6, "horTh", start=2),
            lambda d: integrate.quad(lambda t: mean(d.sf(t)), 2, 6)[0],
        ),
    ],
    ids=["hazard", "percentile", "window"],
)
def test_a_standardised_summary_and_its_difference(table, formula):
    table = table().droplevel(1)
    expected = {
        "no": lambda p: formula(weibulls(p, 0)),
        "yes": lambda p: formula(weibulls(p, 1)),
        "yes - no": lambda p: formula(weibulls(p, 1)) - formula(weibulls(p, 0)),
    }
    assert list(table.index) == list(expected) and list(table) == ["estimate", "se", "lower", "upper"]
    for label, function in expected.items():
        assert table.loc[label, ["estimate", "se"]].tolist() == pytest.approx(by_delta(function), rel=1e-6)
    assert (table["upper"] - table["lower"]).to_numpy() == pytest.approx(2 * 1.96 * table["se"].to_numpy(), rel=0.02)


def test_a_subjects_hazard_has_limits_on_the_log_scale():
    row = FIT.predict_hazard_interval(TRIAL[:3], [1, 4]).loc[2, 4.0]
    estimate, se = by_delta(lambda p: (weibulls(p, 1).pdf(4) / weibulls(p, 1).sf(4))[2])
    reach = np.exp(stats.norm.ppf(0.975) * se / estimate)
    assert row.tolist() == pytest.approx([estimate, se, estimate / reach, estimate * reach], rel=1e-6)
    with pytest.raises(ValueError, match="times is negative"):
        FIT.predict_hazard_interval(TRIAL[:3], [-1])


def test_a_window_of_an_exponential_in_closed_form():
    fit = sg.ExponentialFitter().fit(TRIAL["time"], TRIAL["cens"])
    scale, se = fit.lambda_, fit.summary["se(coef)"].item()
    found = fit.restricted_mean_survival_time([2, 5, np.inf], start=2)
    tails = np.exp(-np.array([2, 5]) / scale)
    slopes = (1 + np.array([2, 5]) / scale) * tails
    assert found["estimate"].tolist() == pytest.approx([0, scale * (tails[0] - tails[1]), scale * tails[0]], rel=1e-11)
    assert found["se"].tolist() == pytest.approx([0, se * (slopes[0] - slopes[1]), se * slopes[0]], rel=1e-9)
    with pytest.raises(ValueError, match="horizon of 2 or more"):
        fit.restricted_mean_survival_time(1, start=2)


@pytest.mark.parametrize("family", ["TLMOGom-W", CURE], ids=["region", "cure"])
def test_one_subject_standardised_is_that_subject(family):
    fit, one = sg.FamilyRegressionFitter(family).fit(TRIAL[::3], "time", "cens", "horTh + pnodes"), TRIAL[:1]
    for own, standardised in [
        (fit.predict_hazard_interval(one, [1, 9, 90]), fit.standardized_hazard(one, [1, 9, 90])),
        (fit.predict_survival_interval(one, [1, 9, 90]), fit.standardized_survival(one, [1, 9, 90])),
        (fit.predict_percentile_interval(one, 0.6), fit.standardized_percentile(one, 0.6)),
    ]:
        np.testing.assert_allclose(standardised, own, rtol=1e-9)


def test_a_standardised_percentiles_limits_are_where_the_band_crosses():
    fit = sg.FamilyRegressionFitter("TLMOGom-W").fit(TRIAL[::3], "time", "cens", "horTh + pnodes")
    assert fit._estimate.region is not None
    table = fit.standardized_percentile(TRIAL, 0.6, "horTh").droplevel(1)
    band = fit.standardized_survival(TRIAL.assign(horTh="no"), table.loc["no", ["estimate", "lower", "upper"]].tolist())
    assert np.diagonal(band[["estimate", "lower", "upper"]]) == pytest.approx(0.6, abs=1e-5)
    assert table.loc["yes - no", "lower"] < table.loc["yes - no", "estimate"] < table.loc["yes - no", "upper"] < np.inf


def test_a_standardised_percentile_below_a_plateau_is_infinite():
    t = np.where(np.arange(200) % 2, 20.0, stats.lognorm(0.5).ppf((np.arange(200) + 0.5) / 200))
    frame = pd.DataFrame({"t": t, "e": t < 20, "x": np.arange(200) % 7})
    found = sg.FamilyRegressionFitter(CURE).fit(frame, "t", "e", "x").standardized_percentile(frame, [0.75, 0.2])
    assert found["estimate"].tolist() == pytest.approx([1, np.inf], rel=0.02) and found["upper"].iloc[1] == np.inf


def test_simulated_lifetimes_follow_each_subjects_curve():
    many = pd.concat([TRIAL] * 30).set_axis(np.arange(30 * len(TRIAL))[::-1])
    lifetimes = FIT.simulate(many, random_state=0)
    assert lifetimes.index.equals(many.index) and lifetimes.equals(FIT.simulate(many, 0))
    levels = weibulls(FIT.params_, (TRIAL["horTh"] == "yes").to_numpy()).cdf(lifetimes.to_numpy().reshape(30, -1))
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 0.01
    cured = sg.FamilyRegressionFitter(CURE, fixed={"cure": 0.3}).fit(TRIAL, "time", "cens", "horTh").simulate(many, 0)
    assert np.isinf(cured).mean() == pytest.approx(0.3, abs=0.012)
    assert abs(stats.spearmanr(levels.ravel(), cured)[0]) < 0.03


def test_the_hazards_of_several_causes_add():
    events = [TRIAL["cens"] * (TRIAL.index % 2 == k) for k in (0, 1)]
    causes = [Hazard(sg.ExponentialFitter().fit(TRIAL["time"], own)._estimate, 0.05) for own in events]
    both, whole = Prediction(causes, EVERYONE, 7.0, 0.05), sg.ExponentialFitter().fit(TRIAL["time"], TRIAL["cens"])
    t = np.array([1.0, 5.0])
    np.testing.assert_allclose(
        np.array(estimands.survival(both, t).interval())[:, 0].T, whole.conditional_survival(t), 1e-5
    )
    area = estimands.restricted_mean(both, t).interval()
    np.testing.assert_allclose(np.array(area)[:, 0].T, whole.restricted_mean_survival_time(t), 1e-5)


@pytest.mark.parametrize("sigma", [1e-5, 0.01, 8.0])
@pytest.mark.parametrize("horizon", [0.5, 3.0, 1e9])
def test_the_area_under_a_cliff_or_a_heavy_tail(sigma, horizon):
    fit = sg.LogNormalFitter(fixed={"sigma_": sigma}).fit(np.exp(sigma * np.array([-1.0, 0.2, 0.8])))
    z = (np.log(horizon) - fit.mu_) / sigma
    exact = np.exp(fit.mu_ + sigma**2 / 2) * stats.norm.cdf(z - sigma) + horizon * stats.norm.sf(z)
    assert fit.restricted_mean_survival_time(horizon)["estimate"] == pytest.approx(exact, rel=1e-10)
