import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines import datasets
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from scipy import optimize, stats

import survgen as sg

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
KEVLAR = sg.dataset("kevlar")["time"].to_numpy()


def small_trial(seed, n=40):
    rng = np.random.default_rng(seed)
    life, limit = np.ceil(30 * rng.lognormal(0, 1, n)), rng.uniform(20, 200, n)
    columns = {"time": np.minimum(life, limit), "event": life <= limit, "age": rng.normal(60, 9, n)}
    return pd.DataFrame(columns).assign(arm=np.arange(n) % 2)


def curvature(function, point, step=1e-4):
    steps = step * np.eye(len(point))
    return np.array(
        [
            [
                function(point + a + b) - function(point + a - b) - function(point - a + b) + function(point - a - b)
                for a in steps
            ]
            for b in steps
        ]
    ) / (4 * step**2)


def test_the_penalised_weibull_is_scipys(capsys):
    t = 7 * np.random.default_rng(0).weibull(6, 8)

    def cost(u):
        return -stats.weibull_min.logpdf(t, np.exp(u[1]), scale=np.exp(u[0])).sum() + u[1] ** 2 / (2 * 1.5**2)

    best = optimize.minimize(cost, [2, 1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}).x
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = sg.WeibullFitter(method="penalized").fit(t)
    covariance = np.linalg.inv(curvature(cost, best))
    np.testing.assert_allclose(fit.params_, np.exp(best), rtol=1e-5)
    np.testing.assert_allclose(fit.summary["se(coef)"] / fit.params_, np.sqrt(covariance.diagonal()), rtol=1e-4)
    assert fit.is_penalized_ and fit.status_ == "interior" and not sg.WeibullFitter().fit(t).is_penalized_
    assert fit.log_likelihood_ == pytest.approx(stats.weibull_min.logpdf(t, fit.rho_, scale=fit.lambda_).sum())
    freedom = 2 - covariance[1, 1] / 1.5**2
    assert fit.AIC_ + 2 * fit.log_likelihood_ == pytest.approx(2 * freedom, rel=1e-5)
    assert fit.BIC_ + 2 * fit.log_likelihood_ == pytest.approx(np.log(8) * freedom, rel=1e-5)
    assert (
        fit.goodness_of_fit()["aic"]
        == fit.AIC_
        == sg.compare(t, None, ["Weibull"], method="penalized").table["aic"].item()
    )
    fit.print_summary()
    assert "effective parameters of 2" in capsys.readouterr().out


@pytest.mark.parametrize("model", sg.family_names())
def test_every_family_takes_the_penalty_in_any_unit(model):
    fits = [sg.FamilyFitter(model, free_scale=True, method="penalized").fit(KEVLAR * unit) for unit in (1, 3600)]
    assert fits[0].is_penalized_
    np.testing.assert_allclose(fits[0].predict([0.1, 1, 3]), fits[1].predict([360, 3600, 10800]), atol=2e-3)


def test_the_default_without_a_proper_maximum_is_the_penalised_fit():
    t = np.linspace(0.025, 1, 40) ** 0.5
    with pytest.warns(StatisticalWarning, match="This is the penalised fit"):
        fit = sg.GeneralizedGammaFitter().fit(t)
    assert fit.summary.equals(sg.GeneralizedGammaFitter(method="penalized").fit(t).summary)
    assert fit.profile_intervals().notna().all(axis=None)


def test_the_penalty_does_not_make_an_estimate_from_one_time():
    with pytest.raises(ConvergenceError, match="one time"):
        sg.WeibullFitter(method="penalized").fit([5, 5, 5])


def test_the_penalty_on_a_shapes_slopes_does_not_depend_on_their_coding():
    data = datasets.load_gbsg2()[:60]
    fits = [
        sg.FamilyRegressionFitter("Weibull", method="penalized", ancillary=formula).fit(data, "time", "cens", "age")
        for formula in ("tgrade + age", "I(age / 10 - 3) + C(tgrade, contr.sum)")
    ]
    assert fits[0].log_likelihood_ == pytest.approx(fits[1].log_likelihood_, abs=1e-5)
    assert (
        pytest.approx(fits[1].AIC_, abs=1e-4) == fits[0].AIC_ and 12 - 2 * fits[0].log_likelihood_ - 0.01 > fits[0].AIC_
    )


@pytest.mark.parametrize("model", ["MO-WEHL-W", "MO-WEHL-SHL", "TL-EHL-Gom-BXII"])
def test_arms_that_do_not_differ_have_errors_like_a_classical_models(model):
    for seed in range(4):
        data = small_trial(seed)
        own, plain = (sg.FamilyRegressionFitter(m).fit(data, "time", "event", "arm") for m in (model, "LogNormal"))
        errors = [fit.summary.xs("arm", level=1)["se(coef)"].item() for fit in (own, plain)]
        assert 0.55 < errors[0] / errors[1] < 1.6
        assert own.log_likelihood_ratio_test().test_statistic >= 0
        if not own.is_penalized_:
            null = sg.FamilyFitter(model, free_scale=True).fit(data["time"], data["event"])
            assert own.log_likelihood_ >= null.log_likelihood_ - 1e-6


@pytest.mark.parametrize(("model", "effect"), [("MO-WEHL-LLoG", "aft"), ("MO-WEHL-W", "ph"), ("TL-EHL-Gom-W", "po")])
def test_a_regression_depends_on_no_order_and_no_unit(model, effect):
    data, fitter = small_trial(5, 26), sg.FamilyRegressionFitter(model, effect=effect, free_scale=True)
    base = fitter.fit(data, "time", "event", "arm + age").summary.xs("arm", level=1)
    changed = data.assign(time=data["time"] / 365.25, age=data["age"] * 12)[::-1]
    other = fitter.fit(changed, "time", "event", "age + arm").summary.xs("arm", level=1)
    np.testing.assert_allclose(other[["coef", "se(coef)"]], base[["coef", "se(coef)"]], rtol=1e-3)


def plateau_trial(seed, n=300):
    rng, arm = np.random.default_rng(seed), np.arange(n) % 2
    life = np.where(rng.random(n) < 0.1 + 0.1 * arm, np.exp(rng.normal(5.7, 0.85, n)), np.inf)
    limit = rng.uniform(100, 6000, n)
    return pd.DataFrame({"time": np.minimum(life, limit), "event": life < limit, "arm": arm})


@pytest.mark.parametrize("model", ["GeneralizedGamma", "MO-WEHL-W", "MO-WEHL-LLoG"])
def test_a_covariate_never_lowers_the_likelihood(model):
    for data in map(plateau_trial, range(4, 9)):
        null, full = (sg.FamilyRegressionFitter(model).fit(data, "time", "event", formula) for formula in ("1", "arm"))
        assert full.log_likelihood_ > null.log_likelihood_ - 1e-6


def test_a_forced_penalty_gives_way_to_a_plateau():
    data = plateau_trial(19)
    forced, asked = (
        sg.FamilyFitter("GeneralizedGamma", method=method).fit(data["time"], data["event"])
        for method in ("mle", "penalized")
    )
    assert forced.is_penalized_ and forced.log_likelihood_ > asked.log_likelihood_ + 2
    assert forced.goodness_of_fit()["km_max"] < 0.8 * asked.goodness_of_fit()["km_max"]


def test_nested_formulas_are_compared_under_one_penalty():
    data, fits = small_trial(0), []
    for formula in ("1", "age", "age + arm"):
        fits.append(sg.FamilyRegressionFitter("MO-WEHL-W", method="penalized").fit(data, "time", "event", formula))

    def objective(fit):
        shapes = fit.params_[["delta_", "alpha_", "beta_", "lam_"]]
        return fit.log_likelihood_ - np.sum(shapes**2) / (2 * 1.5**2)

    found = sg.likelihood_ratio_test(fits[1], fits[2])
    assert found["statistic"] == pytest.approx(2 * (objective(fits[2]) - objective(fits[1])), abs=1e-5)
    whole = fits[2].log_likelihood_ratio_test().test_statistic
    assert whole == pytest.approx(2 * (objective(fits[2]) - objective(fits[0])), abs=1e-5)


def test_families_are_not_tested_through_a_penalty():
    t = np.linspace(0.025, 1, 40) ** 0.5
    found = sg.likelihood_ratio_test(sg.WeibullFitter().fit(t), sg.GeneralizedGammaFitter().fit(t))
    assert np.isnan(found["p_value"]) and "penalised" in found["note"]


@pytest.mark.parametrize("method", ["ls", "cvm", "ad"])
def test_a_penalised_distance_fit_stays_near_the_data(method):
    truth = sg.family("TL-EHL-Gom-W")(2100.8, 1200.8, 150, 200.7)
    fits = [sg.FamilyFitter(truth.family, method=method).fit(truth.rvs(100, seed)) for seed in range(12)]
    assert any(fit.is_penalized_ for fit in fits)
    assert max(abs(fit.predict(truth.median()) - 0.5) + fit.predict(truth.ppf(0.99)) for fit in fits) < 0.2
