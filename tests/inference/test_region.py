"""Intervals where the likelihood is not quadratic."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import datasets
from scipy import optimize, special, stats

import survgen as sg
from survgen.inference.prediction import estimands
from survgen.inference.prediction.quantiles import quantile
from survgen.inference.uncertainty.region import LikelihoodRegion

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
KEVLAR, DROP = sg.dataset("kevlar")["time"], stats.chi2.ppf(0.95, 1) / 2
EMPTY_ARM = pd.DataFrame(
    {"arm": [*"A" * 10, *"B" * 6], "time": [2, 3, 5, 6, 8, 9, 11] + [12] * 9, "event": [1] * 7 + [0] * 9}
)


def test_a_quadratic_likelihood_gives_the_delta_methods_limits():
    fitter, t = sg.GeneralizedGammaFitter().fit(sg.family("Weibull")(3, 1.5).rvs(20_000, 0)), np.array([1.0, 3, 6])
    plain, region = fitter._fit, LikelihoodRegion(fitter._estimate, fitter._data, 1.0)
    walked = replace(plain, estimate=replace(plain.estimate, region=region))
    for summary, at in ((estimands.hazard, t), (quantile, t / 7)):
        expected, found = (summary(fit.predict(fit.population, 0.05), at).interval() for fit in (plain, walked))
        np.testing.assert_allclose(
            np.array(found[2:]) - found.estimate, np.array(expected[2:]) - found.estimate, rtol=0.08
        )


def test_a_level_without_events_has_the_profile_likelihoods_limits():
    fit = sg.FamilyRegressionFitter("Exponential").fit(EMPTY_ARM, "time", "event", "arm")
    found = fit.predict_survival_interval(EMPTY_ARM.tail(1), 12).iloc[0]
    median = fit.predict_percentile_interval(EMPTY_ARM.tail(1)).iloc[0]

    def fall(rate):
        """At the end of the profile of the arms' ratio. Arm A has 7 events in 80 units of time, and B none in 72."""
        return 7 * np.log(7 / (7 - 72 * rate)) - DROP

    rate = optimize.brentq(fall, 0, 0.09)
    assert (found["lower"], found["upper"]) == pytest.approx((np.exp(-12 * rate), 1), abs=1e-3) and found["se"] > 0
    assert median["lower"] == pytest.approx(np.log(2) / rate, rel=1e-3)
    row, profile = fit.summary.iloc[0], fit.profile_intervals().iloc[0]
    assert np.isnan(row["se(coef)"]) and row["coef upper 95%"] == np.inf == row["exp(coef) upper 95%"]
    assert row["coef lower 95%"] == pytest.approx(profile["lower"], abs=0.02)
    gain = fit.standardized_survival(EMPTY_ARM, 12, contrast="arm").loc["B - A"].iloc[0]
    assert 0.1 < gain["lower"] < gain["estimate"] < gain["upper"] <= 1


@pytest.mark.parametrize("cured", [sg.generators.mixture_cure, sg.generators.nonmixture_cure])
def test_where_nobody_is_cured_the_mean_is_finite(cured):
    t = np.random.default_rng(0).weibull(1.5, 60)
    fit, plain = sg.FamilyFitter(cured(sg.family("Weibull"))).fit(t), sg.WeibullFitter().fit(t)
    assert fit.cure_ < 1e-7 and fit.predict(np.inf) == 0
    mean = fit.restricted_mean_survival_time()
    assert mean["estimate"] == pytest.approx(plain.lambda_ * special.gamma(1 + 1 / plain.rho_), rel=0.01)
    assert mean["estimate"] == pytest.approx(fit.restricted_mean_survival_time(100)["estimate"], rel=1e-5)
    assert mean["estimate"] == pytest.approx(fit.distribution_.mean()) and 0.6 < mean["lower"] < mean["estimate"]
    assert cured(sg.family("Weibull"))(1e-9, 1, 1).mean() == np.inf


def test_a_cured_fraction_of_zero_has_an_upper_limit():
    """With every lifetime seen, the log-likelihood falls by n log(1 - cure)."""
    fit = sg.FamilyFitter(sg.generators.mixture_cure(sg.family("Weibull"))).fit(KEVLAR)
    limits = fit.summary.loc["cure_", ["coef lower 95%", "coef upper 95%"]]
    assert limits.tolist() == pytest.approx([0, 1 - np.exp(-DROP / len(KEVLAR))], rel=1e-3)


def test_a_plateau_that_is_not_the_cured_fraction_is_named():
    rng = np.random.default_rng(2)
    life, limit = np.where(rng.random(200) < 0.3, np.inf, rng.weibull(0.9, 200)), rng.uniform(3, 6, 200)
    data = np.minimum(life, limit), life < limit
    falling, plain = (
        sg.FamilyFitter(sg.generators.mixture_cure(sg.family(m))).fit(*data) for m in ("Gompertz", "Weibull")
    )
    plateau = falling.cure_ + (1 - falling.cure_) * np.exp(falling.rate_ / falling.shape_)
    assert f"plateau to {plateau:.3f}" in falling.status_message_ and "plateau" not in plain.status_message_


@pytest.mark.parametrize("model", ["Weibull", "Gompertz", "GeneralizedGamma", "TLMOGom-W", "MO-WEHL-SHL"])
@pytest.mark.parametrize("events", [[30, 70], [34, 45, 55, 64, 73, 81, 88, 92, 96, 102, 103, 104]])
def test_no_limit_is_one_that_the_data_rule_out(model, events):
    """Nine in ten are alive at 104."""
    t = np.append(events, np.full(120, 104.0))
    fit = sg.FamilyFitter(model, free_scale=True).fit(t, np.arange(len(t)) < len(events))
    assert fit.percentile_interval(0.5)["lower"] > 100 and fit.restricted_mean_survival_time()["lower"] > 80
    band = fit.conditional_survival(np.geomspace(1, 1e5, 40))
    assert band["upper"].is_monotonic_decreasing and band["lower"].is_monotonic_decreasing
    assert (band["lower"] <= band["estimate"]).all() and (band["estimate"] <= band["upper"]).all()


def test_the_region_reaches_the_profile_of_a_prediction():
    """At the limit gamma = 0 of this fit, by a constrained search of SciPy's."""
    fit, likelihood = sg.TLMOGomLogLogisticFitter().fit(KEVLAR), sg.family("TLMOGom-LLoG").likelihood(KEVLAR)
    allowed = {"type": "ineq", "fun": lambda u: likelihood.value(np.exp(u)) - fit.log_likelihood_ + DROP}
    found, start = fit.conditional_survival(1.0), np.log(np.maximum(fit.params_, 1e-3))
    for side, sign in (("lower", 1), ("upper", -1)):
        best = optimize.minimize(
            lambda u, sign=sign: sign * fit.family(*np.exp(u)).sf(1.0),
            start,
            constraints=allowed,
            bounds=[(-15, 15)] * 4,
        )
        assert found[side] == pytest.approx(sign * best.fun, abs=0.02)


def test_sampling_weights_of_any_size_give_one_interval():
    weights = np.random.default_rng(0).uniform(0.5, 2, len(KEVLAR))
    fits = [sg.TLMOGomLogLogisticFitter(robust=True).fit(KEVLAR, weights=weights * k) for k in (1, 1000)]
    assert fits[0].status_ == "boundary"
    np.testing.assert_allclose(*(fit.percentile_interval(0.5) for fit in fits), rtol=0.01)


def test_a_saved_model_keeps_its_region_and_its_penalty(tmp_path):
    trial = datasets.load_gbsg2()[:80]
    fit = sg.FamilyRegressionFitter("MO-WEHL-W", method="penalized").fit(trial, "time", "cens", "horTh", resolution=7)
    fit.save(tmp_path / "fit.json")
    loaded = sg.load(tmp_path / "fit.json")
    assert loaded.is_penalized_ and loaded.AIC_ == fit.AIC_ and loaded.score(trial) == fit.score(trial)
    pd.testing.assert_frame_equal(*(f.predict_survival_interval(trial[:2], [300, 9000]) for f in (fit, loaded)))
    loaded.alpha = 0.1
    with pytest.raises(ValueError, match=r"found for alpha=0\.05"):
        loaded.predict_survival_interval(trial[:2], 300)


def test_version_2_files_open():
    fixtures = Path(__file__).parents[1] / "fixtures"
    limit, empty = (sg.load(fixtures / f"version_2_{name}.json") for name in ("univariate", "regression"))
    fresh = sg.TLMOGomLogLogisticFitter().fit(KEVLAR)
    np.testing.assert_allclose(limit.percentile_interval(0.5), fresh.percentile_interval(0.5), rtol=0.01)
    assert empty.is_penalized_ and 0.5 < empty.predict_survival_interval(EMPTY_ARM.tail(1), 12)["lower"].item() < 0.85


def short_follow_up(seed):
    rng, family = np.random.default_rng(seed), sg.generators.mixture_cure(sg.family("LogNormal"))
    life, limit = family(cure=0.45, mu_=0.4, sigma_=0.9).rvs(200, rng), rng.uniform(2, 3, 200)
    return family, (np.minimum(life, limit), life <= limit)


@pytest.mark.parametrize("seed", range(4))
def test_a_vague_cured_fraction_follows_the_likelihood(seed):
    """No curve without a cure that the likelihood allows lies below the band."""
    family, data = short_follow_up(seed)
    fit = sg.FamilyFitter(family).fit(*data, timeline=[30.0])
    limits, profile = fit.summary.loc["cure_"].iloc[2:4], fit.profile_intervals().loc["cure_", ["lower", "upper"]]
    np.testing.assert_allclose(limits, profile, atol=2e-3)
    (t, failed), (mu, sigma) = data, np.meshgrid(np.linspace(0.5, 2.5, 80), np.linspace(0.8, 2.5, 80))
    curves = stats.lognorm(sigma[..., None], scale=np.exp(mu[..., None]))
    heights = np.where(failed, curves.logpdf(t), curves.logsf(t)).sum(axis=-1)
    allowed = curves.sf(30.0)[heights > fit.log_likelihood_ - stats.chi2.ppf(0.95, 1) / 2]
    assert fit.confidence_interval_survival_function_.iloc[0, 0] < allowed.min(initial=1.0) + 0.002


@pytest.mark.parametrize("model", ["Gompertz", "RP-hazard-1", "GeneralizedGamma", short_follow_up(0)[0]], ids=str)
def test_a_quantiles_limits_are_where_the_band_crosses(model):
    fit = sg.FamilyFitter(model).fit(*short_follow_up(0)[1])
    for level in (0.8, 0.45):
        lower, upper = fit.percentile_interval(level)[["lower", "upper"]]
        band = fit.conditional_survival([lower, min(upper, 1e4)])
        assert band["lower"].iloc[0] == pytest.approx(level, abs=1e-3)
        assert band["upper"].iloc[1] > level if upper == np.inf else abs(band["upper"].iloc[1] - level) < 1e-3
