import numpy as np
import pandas as pd
import pytest
from lifelines import datasets
from scipy import stats

import survgen as sg
from survgen.inference.uncertainty.region import LikelihoodRegion

TRIAL, KEVLAR = datasets.load_gbsg2(), sg.dataset("kevlar")["time"]
pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def test_normal_draws_have_the_covariance_on_the_log_scale():
    fitter = sg.WeibullFitter().fit(TRIAL["time"], TRIAL["cens"])
    draws = fitter.draws(40_000, random_state=0)
    assert draws.columns.equals(fitter.params_.index) and draws.attrs["method"] == "normal"
    expected = fitter.variance_matrix_.to_numpy() / np.outer(fitter.params_, fitter.params_)
    assert np.cov(np.log(draws).T) == pytest.approx(expected, rel=0.05)
    assert np.log(draws).mean().to_numpy() == pytest.approx(np.log(fitter.params_).to_numpy(), abs=0.002)
    assert fitter.draws(7, random_state=0).equals(draws.iloc[:7]) and not fitter.draws(7, 1).equals(draws.iloc[:7])


@pytest.mark.parametrize("fitter", [sg.WeibullAFTFitter(), sg.FamilyRegressionFitter("RP-hazard-1", effect="ph")])
def test_a_regression_draws_its_coefficients_as_they_are_reported(fitter, tmp_path):
    fitter.fit(TRIAL, "time", "cens", formula="horTh + age").save(tmp_path / "a.json")
    draws = fitter.draws(20_000, random_state=0)
    assert draws.columns.equals(fitter.params_.index)
    assert draws.std().to_numpy() == pytest.approx(fitter.standard_errors_.to_numpy(), rel=0.05)
    assert np.all(np.abs(draws.mean() - fitter.params_) < 0.1 * fitter.standard_errors_)
    pd.testing.assert_frame_equal(sg.load(tmp_path / "a.json").draws(5, random_state=0), draws.iloc[:5])


def test_a_fit_at_a_bound_draws_from_its_likelihood_and_spans_its_band(tmp_path):
    fitter = sg.TLMOGomLogLogisticFitter().fit(KEVLAR)
    draws = fitter.draws(120, random_state=0)
    assert fitter.status_ == "boundary" and draws.attrs["method"] == "profile"
    survival = [fitter.family(*own).sf(1.0) for own in draws.to_numpy()]
    band = fitter.conditional_survival(1.0)[["lower", "upper"]].to_numpy(float)
    assert np.quantile(survival, [0.025, 0.975]) == pytest.approx(band, abs=0.03)
    assert fitter.draws(25, random_state=0, n_jobs=2).equals(draws.iloc[:25])
    fitter.save(tmp_path / "a.json")
    with pytest.raises(ValueError, match="Fit the model again"):
        sg.load(tmp_path / "a.json").draws(5)


def test_profile_draws_have_chi_square_deviances():
    """The likelihood of a log-normal is made to give the region, though it has no need of one."""
    fitter = sg.LogNormalFitter().fit(KEVLAR[:15])
    scores = np.random.default_rng(0).normal(size=(40, 2))
    draws = LikelihoodRegion(fitter._estimate, fitter._data, 1.0).draws(scores)
    heights = [stats.lognorm(np.exp(s), scale=np.exp(mu)).logpdf(KEVLAR[:15]).sum() for mu, s in draws]
    assert 2 * (fitter.log_likelihood_ - np.array(heights)) == pytest.approx(
        (scores**2).sum(axis=1), rel=0.03, abs=1e-3
    )


def test_a_fit_by_distance_at_a_bound_is_refitted():
    fitter = sg.FamilyFitter(sg.generators.mixture_cure(sg.family("Exponential")), method="cvm").fit(KEVLAR)
    draws = fitter.draws(30, random_state=0)
    assert fitter.status_ != "interior" and draws.attrs["method"] == "bootstrap"
    assert np.median([fitter.family(*own).sf(1.0) for own in draws.to_numpy()]) == pytest.approx(
        fitter.predict(1), abs=0.03
    )


def test_draws_leave_a_cured_fraction_of_zero():
    t = sg.family("Weibull")(1.0, 1.0).rvs(80, random_state=2)
    fitter = sg.FamilyFitter(sg.generators.mixture_cure(sg.family("Weibull"))).fit(t.clip(max=1.5), t < 1.5)
    assert fitter.cure_ < 1e-4 and (fitter.draws(60, random_state=0)["cure_"] > 0.05).mean() > 0.1


@pytest.mark.parametrize("seed", range(3))
def test_no_drawn_spline_has_a_negative_hazard(seed):
    t = sg.family("LogNormal")(0.0, 1.0).rvs(25, random_state=seed)
    fitter = sg.FamilyFitter("RP-hazard-3").fit(t)
    family = fitter.distribution_.family
    assert all(np.all(family(*own).hazard(np.geomspace(1e-3, 1e3, 300)) > 0) for own in fitter.draws(60, 0).to_numpy())
