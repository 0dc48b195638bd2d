import lifelines
import numpy as np
import pytest
from lifelines import datasets

import survgen as sg
from survgen.fitters.base import fit_of
from survgen.inference.prediction import estimands
from survgen.inference.prediction.quantiles import quantile

TRIAL = datasets.load_gbsg2().assign(start=lambda d: d["time"] * (d.index % 2) / 4)
TIMES = np.array([100.0, 1000, 3000])


def of_own_subjects(summary, fit, at):
    return summary(fit.predict(fit.population, 0.05), at).interval().row()


def test_a_univariate_fit_is_the_regression_without_covariates():
    plain = fit_of(sg.LogNormalFitter().fit(TRIAL["time"], TRIAL["cens"], entry=TRIAL["start"]))
    empty = fit_of(sg.FamilyRegressionFitter("LogNormal").fit(TRIAL, "time", "cens", "1", entry_col="start"))
    for answer in (
        lambda fit: of_own_subjects(estimands.survival, fit, TIMES),
        lambda fit: of_own_subjects(estimands.restricted_mean, fit, TIMES),
        lambda fit: of_own_subjects(quantile, fit, np.array([0.2, 0.5])),
        lambda fit: (fit.residuals().time, fit.residuals().entry),
    ):
        np.testing.assert_allclose(answer(empty), answer(plain), rtol=1e-4)


def test_a_regression_is_seen_through_its_own_subjects():
    fitter = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", "horTh + pnodes")
    fit, scale = fit_of(fitter), fitter.predict_percentile(TRIAL, np.exp(-1)).to_numpy()
    shape = np.exp(fitter.params_["rho_", "Intercept"])
    np.testing.assert_allclose(fit.residuals().time, (TRIAL["time"] / scale) ** shape)
    survival = np.exp(-((TIMES[:, None] / scale) ** shape)).mean(axis=1)
    np.testing.assert_allclose(of_own_subjects(estimands.survival, fit, TIMES).estimate, survival)


def test_what_is_not_such_a_fit_is_refused_by_name():
    regression = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", "age")
    for call in (sg.submodel_tests, sg.plotting.hazard_plot, lambda fit: sg.plotting.profile_plot(fit, "rho_")):
        with pytest.raises(TypeError, match="univariate models, not FamilyRegressionFitter"):
            call(regression)
    with pytest.raises(TypeError, match="not KaplanMeierFitter"):
        sg.plotting.survival_plot(lifelines.KaplanMeierFitter())
    with pytest.raises(AttributeError, match="not fitted yet"):
        sg.likelihood_ratio_test(sg.ExponentialFitter(), sg.WeibullFitter())
