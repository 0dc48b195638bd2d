import numpy as np
import pandas as pd
import pytest
from lifelines import datasets
from lifelines.exceptions import StatisticalWarning
from scipy import optimize, stats

import survgen as sg
from tests.support.shared import BASE_E as E
from tests.support.shared import BASE_T as T

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TRIAL = datasets.load_gbsg2()
HALF_CHI_SQUARE = stats.chi2.ppf(0.95, 1) / 2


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


def regress(frame, formula, model="Weibull", **options):
    return sg.FamilyRegressionFitter(model, **options).fit(frame, "time", "cens", formula)


def weibull_drop(fit, frame, label, value):
    """How far the likelihood falls with one reported coefficient held, from the textbook formula and SciPy."""
    labels, x, events = fit.params_.index, np.log(frame["time"].to_numpy()), frame["cens"].to_numpy()
    columns = np.column_stack([frame.assign(Intercept=1.0)[name] for _, name in labels])
    is_scale, is_free = labels.get_level_values(0) == "lambda_", labels != label
    # The optimiser moves in units of the errors, about the point that the quadratic approximation predicts.
    covariance, (held,) = fit.variance_matrix_.to_numpy(), np.flatnonzero(~is_free)
    slope = covariance[:, held] / covariance[held, held]
    centre = fit.params_.to_numpy() + slope * (value - fit.params_[label])
    steps = np.linalg.cholesky((covariance - np.outer(slope, covariance[held]))[np.ix_(is_free, is_free)])

    def drop(u):
        coefficients = centre.copy()
        coefficients[is_free] += steps @ u
        log_scale, log_shape = (columns[:, part] @ coefficients[part] for part in (is_scale, ~is_scale))
        z = np.exp(log_shape) * (x - log_scale)
        return fit.log_likelihood_ - np.sum(events * (log_shape + z - x) - np.exp(z))

    return optimize.minimize(drop, np.zeros(is_free.sum())).fun


@pytest.mark.parametrize("ancillary", [None, {"rho_": "treated + year"}])
@pytest.mark.parametrize("origin", [0, 1990, -1990])
def test_every_coefficient_of_a_regression_has_its_ends_on_the_cutoff(origin, ancillary):
    """Intercepts are reported at covariates of 0, which can be far from any subject."""
    frame = TRIAL[::5].assign(treated=lambda d: 1.0 * (d["horTh"] == "yes"), year=lambda d: origin + d["age"] / 10)
    fit = regress(frame, "treated + year", ancillary=ancillary)
    table = fit.profile_intervals()
    assert table.index.equals(fit.params_.index) and table["estimate"].equals(fit.params_)
    assert np.all((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"]))
    drops = [weibull_drop(fit, frame, label, end) for label, (_, *ends) in table.iterrows() for end in ends]
    np.testing.assert_allclose(drops, HALF_CHI_SQUARE, atol=1e-5)


def test_a_regression_without_covariates_has_the_univariate_profiles():
    frame = TRIAL.assign(start=TRIAL["time"] / 4, upper=np.where(TRIAL["cens"], TRIAL["time"] + 30, np.inf))
    frame["count"] = frame.index % 3
    plain = sg.LogLogisticFitter().fit_interval_censoring(
        frame["time"], frame["upper"], entry=frame["start"], weights=frame["count"]
    )
    regression = sg.FamilyRegressionFitter("LogLogistic").fit_interval_censoring(
        frame, "time", "upper", formula="1", entry_col="start", weights_col="count"
    )
    np.testing.assert_allclose(np.exp(regression.profile_intervals()), plain.profile_intervals(), rtol=1e-5)


@pytest.mark.parametrize("empty", ["A", "B"])
def test_a_level_without_events_has_one_open_end(empty):
    """With 7 events in 80 units of time against none in 72, the profile of the rate ratio r is -7 log(1 + 0.9 r)."""
    arm = np.where(np.arange(16) < 10, "B" if empty == "A" else "A", empty)
    frame = pd.DataFrame({"arm": arm, "time": [2, 3, 5, 6, 8, 9, 11] + [12] * 9, "cens": [1] * 7 + [0] * 9})
    table = regress(frame, "arm", "Exponential").profile_intervals().loc["lambda_", ["lower", "upper"]]
    end = -np.log(np.expm1(HALF_CHI_SQUARE / 7) / 0.9)
    assert table.iloc[0].tolist() == pytest.approx([end, np.inf] if empty == "B" else [-np.inf, -end], abs=1e-5)
    if empty == "A":
        assert table.loc["Intercept"].tolist() == pytest.approx([np.log(72 / HALF_CHI_SQUARE), np.inf], abs=1e-5)


@pytest.mark.parametrize(("model", "effect"), [("GeneralizedGamma", "aft"), ("Gompertz", "ph"), ("TLW", "po")])
def test_profiles_of_a_large_regression_are_near_walds(model, effect):
    fit = regress(TRIAL.assign(time=TRIAL["time"] / 365.25), "horTh + np.log(pnodes)", model, effect=effect)
    slopes = fit.params_.index.get_level_values(1) != "Intercept"
    gaps = (fit.profile_intervals()[["lower", "upper"]] - fit.confidence_intervals_.to_numpy())[slopes]
    assert np.all(gaps.abs().div(fit.standard_errors_[slopes], axis=0) < 0.3)


def test_profiles_say_that_they_are_not_robust():
    fits = [
        sg.WeibullFitter(robust=True).fit(T, E),
        sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", "age", robust=True),
    ]
    for fit in fits:
        with pytest.warns(StatisticalWarning, match="not robust"):
            fit.profile_intervals()
