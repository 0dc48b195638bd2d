import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import stats

import survgen as sg
from survgen.inference.uncertainty.resamples import simulate_like
from tests.support.shared import censored_sample
from tests.support.trials import SLOPES, simulated_trial

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def test_bootstrap_p_values_are_uniform_under_the_model_and_small_off_it():
    truth = sg.family("Weibull")(2, 1.5)
    fits = (sg.WeibullFitter().fit(*censored_sample(truth, 60, seed)) for seed in range(40))
    p_values = [fit.goodness_of_fit(bootstrap=49, random_state=k)["km_max_p_bootstrap"] for k, fit in enumerate(fits)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    wrong = sg.ExponentialFitter().fit(truth.rvs(200, 0)).goodness_of_fit(bootstrap=99, random_state=0)
    assert wrong["ks_p_bootstrap"] == 0.01


def test_simulated_data_keep_the_censoring_and_the_entry():
    t, events = censored_sample(sg.family("Weibull")(2, 1.5), 4000, 0, share=0.5)
    entry = np.random.default_rng(1).uniform(0, 0.5, 4000)
    fit = sg.WeibullFitter().fit(t[t > entry], events[t > entry], entry=entry[t > entry])
    new = simulate_like(fit._estimate, fit._data, np.random.default_rng(0))
    assert new.event.mean() == pytest.approx(0.5, abs=0.03) and np.all(new.time >= new.entry)
    assert stats.ks_2samp(new.time, fit.durations).pvalue > 0.01


@pytest.mark.parametrize("kind", ["parametric", "nonparametric"])
def test_bootstrap_agrees_with_wald_and_not_on_workers(kind):
    fit = sg.WeibullFitter().fit(*censored_sample(sg.family("Weibull")(2, 1.5), 400, 0))
    options = {"summaries": {"at 2": lambda d: d.sf(2)}, "random_state": 1}
    result = fit.bootstrap(400, kind, **options)
    np.testing.assert_allclose(
        result.table["se"], [*fit.summary["se(coef)"], fit.conditional_survival(2)["se"]], rtol=0.15
    )
    assert fit.bootstrap(50, kind, n_jobs=2, **options).replicates.equals(result.replicates[:50])


def test_failed_replications_are_kept_and_reported():
    with pytest.warns(RuntimeWarning, match="have no estimate"):
        result = sg.WeibullFitter().fit([1, 2, 3, 4], [1, 0, 1, 0]).bootstrap(40, random_state=0)
    assert len(result.replicates) == 40 and result.replicates.query("status == 'failed'")["rho_"].isna().all()


@pytest.mark.parametrize("kind", ["parametric", "nonparametric"])
@pytest.mark.parametrize("effect", ["aft", "ph"])
def test_a_regressions_bootstrap_agrees_with_wald_and_not_on_workers(kind, effect):
    trial = simulated_trial(sg.family("Weibull")(2, 1.5), effect, 500, 0).assign(age=lambda d: d["age"] + 60)
    # Resampling the subjects estimates the sandwich standard errors, and simulating estimates the model's own.
    fit = sg.FamilyRegressionFitter("Weibull", effect=effect).fit(trial, "time", "event", robust=kind != "parametric")
    patient = trial[:1]
    options = {"summaries": {"median": lambda refit: refit.predict_median(patient)}, "random_state": 1}
    result, median = fit.bootstrap(400, kind, **options), fit.predict_percentile_interval(patient).iloc[0]
    assert result.table.index.tolist() == [*fit.params_.index, ("median", "")]
    np.testing.assert_allclose(result.table["estimate"], [*fit.params_, median["estimate"]])
    np.testing.assert_allclose(result.table["se"], [*fit.standard_errors_, median["se"]], rtol=0.15)
    centres = result.replicates.drop(columns="status", level=0).mean()
    assert np.all(np.abs(centres - result.table["estimate"]) < 0.3 * result.table["se"])
    assert fit.bootstrap(30, kind, n_jobs=2, **options).replicates.equals(result.replicates[:30])


def test_a_regressions_replicate_is_the_fit_to_that_resample():
    trial = simulated_trial(sg.family("Weibull")(2, 1.5), "aft", 60, 0).sort_values("time")
    resample = trial.iloc[np.random.default_rng(np.random.SeedSequence(5, spawn_key=(1,))).integers(60, size=60)]
    fit, refit = (sg.FamilyRegressionFitter("Weibull").fit(frame, "time", "event") for frame in (trial, resample))
    result = fit.bootstrap(2, random_state=5)
    assert result.table.index.equals(fit.params_.index) and result.replicates["status"].tolist() == ["interior"] * 2
    np.testing.assert_allclose(result.replicates[fit.params_.index].iloc[1], refit.params_, atol=1e-5)


def test_a_regressions_bootstrap_ignores_row_order_and_takes_weights_as_counts():
    trial = simulated_trial(sg.family("Weibull")(2, 1.5), "aft", 60, 0).assign(count=np.arange(60) % 3)
    fitter, repeated = sg.FamilyRegressionFitter("Weibull"), trial.loc[trial.index.repeat(trial["count"])][::-1]
    weighted = fitter.fit(trial, "time", "event", "age + arm", weights_col="count").bootstrap(20, random_state=0)
    expanded = fitter.fit(repeated, "time", "event", "age + arm").bootstrap(20, random_state=0)
    pd.testing.assert_frame_equal(weighted.replicates, expanded.replicates, atol=1e-5)


def test_simulated_data_keep_the_covariates_effects_with_late_entry():
    trial = simulated_trial(sg.family("Weibull")(2, 1.5), "aft", 6000, 0).assign(start=np.linspace(0, 1, 6000))
    trial = trial[trial["time"] > trial["start"]]
    fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "event", "age + arm", entry_col="start")
    new = simulate_like(fit._estimate, fit._data, np.random.default_rng(0))
    refit = fit.fit(trial.assign(time=new.time, event=new.event), "time", "event", "age + arm", entry_col="start")
    np.testing.assert_allclose(refit.params_["lambda_"][list(SLOPES)], list(SLOPES.values()), rtol=0.2)
    assert refit.params_["rho_", "Intercept"] == pytest.approx(np.log(1.5), abs=0.06)


@pytest.mark.parametrize("rare", ["A", "C"])
def test_a_resample_that_loses_a_level_has_no_estimate(rare):
    trial = simulated_trial(sg.family("Weibull")(2, 1.5), "aft", 90, 0).assign(event=True)
    site = np.where(trial.index == 0, rare, np.where(trial["arm"], "B", "BB"))
    fit = sg.FamilyRegressionFitter("Weibull").fit(trial.assign(site=site), "time", "event", "site + age")
    with pytest.warns(StatisticalWarning, match="have no estimate"):
        statuses = fit.bootstrap(200, random_state=0).replicates["status"]
    # One subject of 90 is left out with probability 0.366.
    assert set(statuses) == {"interior", "failed"} and (statuses == "failed").mean() == pytest.approx(0.366, abs=0.1)


def test_what_a_regressions_bootstrap_refuses(tmp_path):
    trial = simulated_trial(sg.family("Weibull")(2, 1.5), "aft", 60, 0)
    fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "event")
    with pytest.raises(ValueError, match="'medians' gives 60 numbers"):
        fit.bootstrap(summaries={"medians": lambda refit: refit.predict_median(trial)})
    fit.save(tmp_path / "model.json")
    for method in ("bootstrap", "profile_intervals"):
        with pytest.raises(AttributeError, match="saved model holds none"):
            getattr(sg.load(tmp_path / "model.json"), method)()
        with pytest.raises(AttributeError, match="not fitted yet"):
            getattr(sg.FamilyRegressionFitter("Weibull"), method)()
