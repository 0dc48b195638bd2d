import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.exceptions import StatisticalWarning

import survgen as sg
from survgen import baselines, generators
from tests.support.shared import SHARED, needs_shared, reference_rows, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


@needs_shared
def test_status_agrees_with_the_reference():
    for row in reference_rows("best_fits"):
        fit = sg.FamilyFitter(row.model).fit(*shared_data(row.data))
        if row.kind in ("interior", "boundary") and abs(-2 * fit.log_likelihood_ - row.deviance) < 1e-3:
            assert fit.status_ == row.kind, row
        assert np.isfinite(fit.confidence_interval_survival_function_).all(axis=None), row
        assert np.isfinite(fit.restricted_mean_survival_time(fit.timeline[-1])).all(), row


def test_a_boundary_names_its_parameter_and_its_limit():
    t = sg.dataset("kevlar")["time"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = sg.TLMOGomLogLogisticFitter().fit(t)
    assert len(caught) == 1 and "gamma runs to 0" in str(caught[0].message)
    assert "without its Gompertz generator" in fit.status_message_ and fit.gamma_ == pytest.approx(1e-8)
    limit = sg.FamilyFitter(generators.topp_leone(generators.marshall_olkin(baselines.log_logistic(scale=False))))
    errors = fit.summary["se(coef)"]
    np.testing.assert_allclose(errors[["b_", "delta_", "c_"]], limit.fit(t).summary["se(coef)"], rtol=1e-4)
    assert np.isnan(errors["gamma_"]) and fit.variance_matrix_["gamma_"].isna().all()


def test_a_flat_ridge_names_its_combination_and_keeps_its_bands():
    t = sg.dataset("kevlar")["time"]
    with pytest.warns(StatisticalWarning, match="a can (rise|fall) and scale can"):
        fit = sg.FamilyFitter(generators.proportional_hazards(baselines.weibull())).fit(t)
    weibull = sg.WeibullFitter().fit(t)
    assert fit.status_ == "flat" and fit.summary["se(coef)"].isna().tolist() == [True, False, True]
    assert fit.summary.loc["lam_", "se(coef)"] == pytest.approx(weibull.summary.loc["rho_", "se(coef)"], rel=1e-4)
    np.testing.assert_allclose(fit.confidence_interval_hazard_, weibull.confidence_interval_hazard_, rtol=1e-4)


def test_a_corner_is_not_called_interior():
    family = baselines.from_cumulative_hazard(lambda p, t: t * (2 + np.abs(np.log(p[0]))), ["a"])
    fit = sg.FamilyFitter(family).fit(sg.family("Exponential")(1).rvs(100, 0))
    assert fit.a_ == pytest.approx(1, abs=1e-3) and fit.status_ != "interior" and fit.summary["se(coef)"].isna().all()


def test_redundant_parameters_never_get_an_error():
    fit = sg.FamilyFitter("ELOLLW").fit(sg.dataset("aluminium")["time"])
    assert fit.summary.loc[["beta_", "lam_", "theta_"], "se(coef)"].isna().all()


def read_trial(name):
    return pd.read_csv(SHARED / "trials" / f"{name}.csv")


def on_trial(name, model):
    return sg.FamilyRegressionFitter(model, effect="ph").fit(read_trial(name), "time", "event", "arm")


@needs_shared
@pytest.mark.parametrize(
    ("trial", "model"), [("aml", "LogNormal"), ("pbc", "GeneralizedGamma"), ("gehan", "GeneralizedF")]
)
def test_a_ridge_into_a_far_tail_is_followed_to_its_limit(trial, model):
    fit = on_trial(trial, model)
    assert fit.status_ == "boundary" and "hazard_ratio" in fit.status_message_
    assert np.isfinite(fit.summary["se(coef)"].drop("Intercept", level=1)).all()


@needs_shared
@pytest.mark.parametrize("trial", ["gbsg", "channing"])
def test_a_stop_beside_a_curved_ridge_is_not_called_interior(trial, simd):
    """Along beta and c the likelihood changes by under 1e-5, though the Hessian is positive definite."""
    fit = on_trial(trial, "MO-WEHL-LLoG")
    errors = fit.summary["se(coef)"]
    assert fit.status_ != "interior" and errors[["beta_", "c_"]].isna().all()
    assert np.isfinite(errors.drop(["beta_", "c_"], level=0)).all() and fit.status_message_.count("together") <= 1
    cox = CoxPHFitter().fit(read_trial(trial), "time", "event", formula="arm")
    is_slope = fit.params_.index.get_level_values(1) != "Intercept"
    from_information = fit._estimate.uncentred_standard_errors[fit._fit.listing.order][is_slope]
    np.testing.assert_allclose(from_information, cox.standard_errors_, rtol=0.02)


@needs_shared
def test_a_maximum_on_a_curved_ridge_is_still_interior():
    assert on_trial("channing", "TL-EHL-Gom-W").status_ == "interior"
