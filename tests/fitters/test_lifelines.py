"""The fitters as lifelines' users and lifelines' own helpers see them."""

import copy
import inspect

import lifelines
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from lifelines import datasets, plotting, utils
from lifelines.fitters import ParametricUnivariateFitter
from lifelines.statistics import survival_difference_at_fixed_point_in_time_test

import survgen as sg
from survgen.fitters.named import BY_CLASS_NAME

pytestmark = [
    pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning"),
    pytest.mark.filterwarnings("ignore::lifelines.exceptions.ApproximationWarning"),
]
DROP_INS = ["WeibullFitter", "ExponentialFitter", "LogLogisticFitter", "LogNormalFitter", "GeneralizedGammaFitter"]
CURVES = ["survival_function", "cumulative_density", "cumulative_hazard", "hazard", "density"]
TRIAL = datasets.load_gbsg2()
T, E = TRIAL["time"] / 365.25, TRIAL["cens"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", DROP_INS)
def test_changing_the_import_is_the_whole_migration(name):
    options = {"weights": 1 + np.arange(len(T)) % 3, "entry": T / 4}
    own, stock = (getattr(module, name)().fit(T, E, **options) for module in (sg, lifelines))
    assert 0 <= own.log_likelihood_ - stock.log_likelihood_ + 1e-9 < 1e-4
    assert own.summary.index.equals(stock.summary.index) and own.summary.columns.equals(stock.summary.columns)
    columns = ["coef", "se(coef)", "cmp to", "z"]
    np.testing.assert_allclose(own.summary[columns], stock.summary[columns], rtol=5e-3, atol=1e-3)
    for frame in (*(f"{curve}_" for curve in CURVES), "variance_matrix_", "event_table"):
        pd.testing.assert_frame_equal(getattr(own, frame), getattr(stock, frame), rtol=1e-2, atol=1e-5)
    # The bands are on different scales by design, so compare the variance that both are built from.
    variances = (fit._compute_variance_of_transform(fit._survival_function, [1.0, 3, 6]) for fit in (own, stock))
    pd.testing.assert_series_equal(*variances, rtol=1e-2)
    assert own.confidence_interval_.columns.equals(stock.confidence_interval_.columns)
    assert own.confidence_interval_survival_function_.iloc[:, 0].is_monotonic_decreasing
    assert [name for name in vars(stock) if not name.startswith("_") and not hasattr(own, name)] == []


@pytest.mark.parametrize("name", DROP_INS)
def test_at_least_as_good_as_lifelines_on_its_data(name):
    waltons, rossi, diabetes = datasets.load_waltons(), datasets.load_rossi(), datasets.load_diabetes()
    lung, copper = datasets.load_lung(), datasets.load_nh4()
    cases = [
        ("fit", waltons["T"], waltons["E"]),
        ("fit", rossi["week"], rossi["arrest"]),
        ("fit", lung["time"], lung["status"]),
        ("fit_left_censoring", copper["NH4.mg.per.L"], ~copper["Censored"]),
        ("fit_interval_censoring", diabetes["left"], diabetes["right"]),
    ]
    for method, *data in cases:
        own, stock = (getattr(getattr(module, name)(), method)(*data) for module in (sg, lifelines))
        assert own.log_likelihood_ >= stock.log_likelihood_ - 1e-6


@pytest.mark.parametrize("fitter", BY_CLASS_NAME.values())
def test_the_whole_surface(fitter, capsys):
    is_knotted = fitter in (sg.SplineFitter, sg.PiecewiseExponentialFitter)
    fit = (fitter([0.5, 2, 5]) if is_knotted else fitter(free_scale=True)).fit(T, E, label="model")
    kaplan_meier = lifelines.KaplanMeierFitter().fit(T, E)
    assert isinstance(fit, ParametricUnivariateFitter) and 2 * len(fit.params_) - 2 * fit.log_likelihood_ == fit.AIC_
    assert fit.predict(fit.median_survival_time_) == pytest.approx(0.5) and len(fit.predict([1, 1, 2])) == 3
    assert abs(fit.predict(4.0) - kaplan_meier.predict(4.0)) < 0.04
    assert fit.survival_function_at_times(pd.Series([1.0, 2], index=[5, 6])).notna().all()
    remaining = fit.conditional_time_to_event_.iloc[-1, 0]
    assert fit.predict(fit.timeline[-1] + remaining) == pytest.approx(fit.predict(fit.timeline[-1]) / 2)
    assert fit.subtract(fit)["diff"].eq(0).all() and fit.divide(copy.deepcopy(fit))["ratio"].eq(1).all()
    assert utils.median_survival_times(fit) == utils.qth_survival_time(0.5, fit) == fit.median_survival_time_
    area = fit.restricted_mean_survival_time(5)["estimate"]
    assert utils.restricted_mean_survival_time(fit, 5) == pytest.approx(area, rel=1e-6)
    ax = kaplan_meier.plot_survival_function()
    for curve in CURVES:
        assert getattr(fit, f"plot_{curve}")(ax=ax) is ax
    assert len(ax.lines) == 6 and len(ax.collections) == 6
    for style in ("ascii", "html", "latex"):
        fit.print_summary(style=style)
        assert fit.status_ in capsys.readouterr().out


def test_lifelines_helpers():
    fit, other = sg.WeibullFitter().fit(T, E), sg.TLMOGomWeibullFitter().fit(T[:300], E[:300])
    other.plot_survival_function(show_censors=True, at_risk_counts=True)
    plotting.rmst_plot(fit, model2=other, t=4, ax=plt.figure().gca())
    plotting.loglogs_plot(other, ax=plt.figure().gca())
    assert plotting.qq_plot(fit, ax=plt.figure().gca()).lines and plotting.cdf_plot(fit, ax=plt.figure().gca()).lines
    assert 0 < survival_difference_at_fixed_point_in_time_test(3, fit, other).p_value < 1
    t = sg.family("TLMOGom-W")(50, 0.2, 3, 1).rvs(150, 0)
    best, _ = utils.find_best_parametric_model(t, additional_models=[sg.TLMOGomWeibullFitter()])
    assert isinstance(best, sg.TLMOGomWeibullFitter)


def test_what_lifelines_own_tests_feed_a_fitter():
    expected = sg.WeibullFitter().fit(T, E).params_
    events = E.astype(bool).astype(object)
    fit = sg.WeibullFitter().fit(list(T), events, entry=-np.ones(len(T)), fit_options={"tol": 0.1})
    assert fit.params_.equals(expected) and sg.WeibullFitter().fit(T.to_frame(), E.to_frame()).params_.equals(expected)


@pytest.mark.parametrize("data", [([1, np.nan],), ([1, np.inf],), ([1, None],), ([1, 2], [1, np.nan]), (["a", "b"],)])
def test_missing_values_are_still_type_errors(data):
    with pytest.raises(TypeError):
        sg.WeibullFitter().fit(*data)


def test_the_private_hooks_still_have_these_signatures():
    hooks = {
        "_compute_variance_of_transform": ["self", "transform", "timeline"],
        "_compute_confidence_bounds_of_transform": ["self", "transform", "alpha", "ci_labels", "timeline"],
        "_compute_standard_errors": ["self"],
        "_compute_confidence_bounds_of_parameters": ["self"],
        "_compute_z_values": ["self"],
    }
    for name, parameters in hooks.items():
        assert list(inspect.signature(getattr(ParametricUnivariateFitter, name)).parameters) == parameters
    for name in ("fit", "fit_left_censoring", "fit_interval_censoring"):
        stock = list(inspect.signature(getattr(ParametricUnivariateFitter, name)).parameters)
        assert list(inspect.signature(getattr(sg.FamilyFitter, name)).parameters) == [
            *stock,
            "robust",
            "resolution",
            "background",
            "rounding",
            "external",
        ]


def test_fixed_parameters():
    fit = sg.TLMOGomWeibullFitter(fixed={"delta": 1, "gamma_": 1}).fit(T, E)
    assert list(fit.params_.index) == ["b_", "lam_"] and fit.delta_ == 1 and 4 - 2 * fit.log_likelihood_ == fit.AIC_
    assert fit.log_likelihood_ == pytest.approx(sg.family("TLMOGom-W").likelihood(T, E).value([1, fit.b_, 1, fit.lam_]))
    held = sg.WeibullFitter(fixed={"lambda_": 6, "rho_": 1}).fit(T, E)
    assert held.log_likelihood_ == pytest.approx(-E.sum() * np.log(6) - T.sum() / 6) and held.summary.empty
    with pytest.raises(ValueError, match="'kappa'"):
        sg.WeibullFitter(fixed={"kappa": 1})


def test_an_unfitted_model_says_so():
    with pytest.raises(AttributeError, match="not fitted"):
        sg.WeibullFitter().predict(1)
