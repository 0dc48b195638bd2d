import numpy as np
import pytest
from scipy import optimize, stats

import survgen as sg
from tests.support.shared import BASE_E as E
from tests.support.shared import BASE_T as T
from tests.support.shared import censored_sample, needs_shared, numbers, reference_rows, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
HALF_CHI_SQUARE = stats.chi2.ppf(0.95, 1) / 2


def test_errors_match_a_numerical_delta_method():
    fit = sg.MOWEHLWeibullFitter().fit(sg.dataset("kevlar")["time"])
    params, covariance = fit.params_.to_numpy(), fit.variance_matrix_.to_numpy()
    hessian = fit.family.likelihood(sg.dataset("kevlar")["time"]).derivatives(params)[2]
    np.testing.assert_allclose(covariance, np.linalg.inv(-hessian), rtol=1e-3)
    cases = [
        (fit.percentile_interval(1e-4), lambda d: d.isf(1e-4)),
        (fit.restricted_mean_survival_time(), lambda d: d.mean()),
        (fit.restricted_mean_survival_time(2), lambda d: d.incomplete_moment(1, 2) + 2 * d.sf(2)),
        (fit.conditional_survival(3, given=1), lambda d: d.sf(3) / d.sf(1)),
        (fit.conditional_survival(3), lambda d: d.sf(3)),
    ]
    for result, summary in cases:
        steps = np.diag(params * 1e-5)
        rises = [summary(fit.family(*params + h)) - summary(fit.family(*params - h)) for h in steps]
        gradient = np.array(rises) / (2e-5 * params)
        assert result["estimate"] == pytest.approx(summary(fit.distribution_), rel=1e-9)
        assert result["se"] == pytest.approx(np.sqrt(gradient @ covariance @ gradient), rel=1e-5)
        assert 0 < result["lower"] < result["estimate"] < result["upper"]


def test_the_mean_in_any_unit():
    for unit in (1e-6, 1e6):
        assert sg.ExponentialFitter().fit(T * unit, E).restricted_mean_survival_time()["estimate"] == pytest.approx(
            15.4 * unit, rel=1e-5
        )


def test_profile_intervals_match_the_weibulls_closed_profile():
    def profile(rho):
        scale = ((T**rho).sum() / E.sum()) ** (1 / rho)
        return sg.family("Weibull").likelihood(T, E).value([scale, rho])

    fit = sg.WeibullFitter().fit(T, E)
    cutoff = fit.log_likelihood_ - HALF_CHI_SQUARE
    ends = [optimize.brentq(lambda rho: profile(rho) - cutoff, *pair) for pair in ((0.1, fit.rho_), (fit.rho_, 9))]
    np.testing.assert_allclose(fit.profile_intervals().loc["rho_", ["lower", "upper"]], ends, rtol=1e-5)
    curve = fit.profile_likelihood("rho")
    np.testing.assert_allclose(curve, [profile(rho) for rho in curve.index], atol=1e-6)
    assert curve.index[0] < ends[0] and curve.index[-1] > ends[1]


def test_profile_ends_are_open_or_on_the_cutoff():
    t = sg.dataset("kevlar")["time"]
    fit = sg.TLMOGomLogLogisticFitter().fit(t)
    table = fit.profile_intervals()
    assert table.loc["gamma_", "lower"] == 0
    for name, (_, *ends) in table.iterrows():
        for end in ends:
            held = sg.TLMOGomLogLogisticFitter(fixed={name: np.clip(end, 1e-8, 1e8)}, search="thorough").fit(t)
            drop = fit.log_likelihood_ - held.log_likelihood_
            assert drop == pytest.approx(HALF_CHI_SQUARE, abs=0.01) if 0 < end < np.inf else drop < HALF_CHI_SQUARE


def test_robust_errors_with_every_kind_of_row():
    lower, upper = np.array([0, 2, 3, 4, 5, 1, 8.0]), np.array([2, 2, 6, np.inf, 5, 7, 9])
    entry, weights = np.array([0, 1, 0, 2, 0, 3, 0.0]), np.array([1, 2, 0.5, 1, 3, 1, 2])
    plain, robust = (
        sg.WeibullFitter(robust=flag).fit_interval_censoring(lower, upper, entry=entry, weights=weights)
        for flag in (False, True)
    )

    def rows(params):
        d = stats.weibull_min(params[1], scale=params[0])
        return np.log(
            np.where(lower == upper, d.pdf(upper.clip(0, 99)), d.sf(np.maximum(lower, entry)) - d.sf(upper))
            / d.sf(entry)
        )

    scores = (
        np.array([rows(plain.params_.values + h) - rows(plain.params_.values - h) for h in 1e-6 * np.eye(2)]) / 2e-6
    )
    bread = plain.variance_matrix_.to_numpy() @ (scores * weights)
    np.testing.assert_allclose(robust.variance_matrix_, bread @ bread.T, rtol=1e-6)


@needs_shared
def test_published_statistics():
    from survgen.data.observations import right_censored
    from survgen.estimation.statistics import distances

    for row in reference_rows("published_points"):
        found = distances(sg.family(row.model)(*numbers(row.parameters)), right_censored(*shared_data(row.data)))
        for name in ("w_star", "a_star", "ks"):
            assert np.isnan(getattr(row, name)) or found[name] == pytest.approx(getattr(row, name), abs=5e-4), row


def test_goodness_of_fit():
    t = np.sort(sg.family("Weibull")(2, 1.5).rvs(40, 0))
    fit = sg.WeibullFitter().fit(t)
    result, test = fit.goodness_of_fit(), stats.kstest(t, fit.distribution_.cdf)
    assert (result["ks"], result["km_max"], result["ks_p_optimistic"]) == pytest.approx(
        (test.statistic,) * 2 + (test.pvalue,)
    )
    assert (result["aic"], result["bic"], result["aicc"]) == pytest.approx((fit.AIC_, fit.BIC_, fit.AIC_ + 12 / 37))
    assert result["hqic"] == pytest.approx(result["deviance"] + 4 * np.log(np.log(40)))
    assert result["ss"] == pytest.approx(np.sum((fit.distribution_.cdf(t) - (np.arange(40) + 0.625) / 40.25) ** 2))
    censored = sg.WeibullFitter().fit(T, E).goodness_of_fit()
    assert censored[["w_star", "a_star", "ks", "ss"]].isna().all() and 0 < censored["km_rms"] < censored["km_max"] < 1


def test_bootstrap_p_values_are_uniform_under_the_model_and_small_off_it():
    truth = sg.family("Weibull")(2, 1.5)
    fits = (sg.WeibullFitter().fit(*censored_sample(truth, 60, seed)) for seed in range(40))
    p_values = [fit.goodness_of_fit(bootstrap=49, random_state=k)["km_max_p_bootstrap"] for k, fit in enumerate(fits)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    wrong = sg.ExponentialFitter().fit(truth.rvs(200, 0)).goodness_of_fit(bootstrap=99, random_state=0)
    assert wrong["ks_p_bootstrap"] == 0.01


def test_simulated_data_keep_the_censoring_and_the_entry():
    from survgen.estimation.resampling import simulate_like

    t, events = censored_sample(sg.family("Weibull")(2, 1.5), 4000, 0, share=0.5)
    entry = np.random.default_rng(1).uniform(0, 0.5, 4000)
    fit = sg.WeibullFitter().fit(t[t > entry], events[t > entry], entry=entry[t > entry])
    new = simulate_like(fit.distribution_, fit._data, np.random.default_rng(0))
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
