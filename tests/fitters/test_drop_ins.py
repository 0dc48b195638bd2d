"""lifelines' regression, spline and piecewise classes against survgen's; and all that the fitters inherit."""

import inspect
import pickle

import lifelines
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_c_botulinum_lag_phase, load_gbsg2, load_rossi

import survgen as sg

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
AFT = ["WeibullAFTFitter", "LogNormalAFTFitter", "LogLogisticAFTFitter"]
ROSSI, TRIAL = load_rossi(), load_gbsg2()
T, E = TRIAL["time"] / 365.25, TRIAL["cens"]


def both(name, *arguments, **options):
    theirs = getattr(lifelines, name)(*arguments, **options)
    theirs._scipy_fit_method, theirs._scipy_fit_options = "SLSQP", {"ftol": 1e-14, "maxiter": 1000}
    return getattr(sg, name)(*arguments, **options), theirs


@pytest.mark.parametrize("name", [*AFT, "GeneralizedGammaRegressionFitter"])
@pytest.mark.parametrize("method", ["fit", "fit_left_censoring", "fit_interval_censoring", "predict_survival_function"])
def test_signatures(name, method):
    own, theirs = (inspect.signature(getattr(getattr(module, name), method)).parameters for module in (sg, lifelines))
    assert [(p.name, p.default) for p in own.values()][: len(theirs)] == [(p.name, p.default) for p in theirs.values()]


@pytest.mark.parametrize(
    ("name", "options", "fitting"),
    [
        *((name, {}, {}) for name in AFT),
        (AFT[0], {"model_ancillary": True}, {"formula": "C(paro) + fin * age"}),
        (AFT[0], {"penalizer": 0.05}, {"ancillary": "prio", "weights_col": "age"}),
        (AFT[0], {"penalizer": np.linspace(0, 0.1, 8)}, {}),
        (AFT[1], {"fit_intercept": False}, {}),
        (AFT[1], {"fit_intercept": False}, {"formula": "0 + C(fin) + age"}),
        (AFT[2], {"penalizer": 0.02, "fit_intercept": False}, {"ancillary": ROSSI[["age", "prio"]]}),
    ],
)
def test_the_tables_and_predictions_are_lifelines(name, options, fitting):
    data = ROSSI.assign(wexp=ROSSI["wexp"].astype("category"), mar=ROSSI["mar"] > 0)
    own, theirs = (fitter.fit(data, "week", "arrest", **fitting) for fitter in both(name, **options))
    pd.testing.assert_frame_equal(own.summary, theirs.summary, rtol=2e-3, atol=2e-4)
    pd.testing.assert_frame_equal(own.regressors.transform_df(data), theirs.regressors.transform_df(data))
    assert (own.log_likelihood_, own.AIC_) == pytest.approx((theirs.log_likelihood_, theirs.AIC_), abs=1e-5)
    for attribute in ("durations", "event_observed", "weights", "entry"):
        pd.testing.assert_series_equal(getattr(own, attribute), getattr(theirs, attribute))
    for method in ("predict_survival_function", "predict_hazard", "predict_median"):
        found = [
            pd.DataFrame(getattr(fit, method)(data[:9], conditional_after=np.arange(9.0))) for fit in (own, theirs)
        ]
        pd.testing.assert_frame_equal(*found, rtol=1e-3)
    if "weights_col" not in fitting:
        assert own.concordance_index_ == pytest.approx(theirs.concordance_index_, abs=1e-3)


def test_the_generalised_gamma_regression_is_lifelines():
    data = TRIAL.assign(time=T, one=1.0, treated=TRIAL["horTh"] == "yes")
    regressors = {"lambda_": ["one"], "mu_": ["treated", "one", "pnodes"], "sigma_": "treated"}
    fitters = sg.GeneralizedGammaRegressionFitter(), lifelines.GeneralizedGammaRegressionFitter()
    own, theirs = (fitter.fit(data, "time", "cens", regressors) for fitter in fitters)
    pd.testing.assert_frame_equal(own.summary.iloc[:, :3], theirs.summary.iloc[:, :3], rtol=2e-3, atol=1e-4)
    by_default = sg.GeneralizedGammaRegressionFitter().fit(data[["time", "cens", "one", "treated"]], "time", "cens")
    assert by_default.params_.index.tolist() == [
        (p, c) for p in ("sigma_", "mu_", "lambda_") for c in ("one", "treated")
    ]


@pytest.mark.parametrize(("penalizer", "l1_ratio"), [(0.02, 1.0), (0.05, 0.5), (5.0, 1.0)])
def test_the_lasso_is_at_its_optimum_with_exact_zeros(penalizer, l1_ratio):
    data = ROSSI.assign(twin=ROSSI["age"] + ROSSI["prio"])
    fit = sg.WeibullAFTFitter(penalizer=penalizer, l1_ratio=l1_ratio).fit(data, "week", "arrest")
    x, events = fit.regressors.transform_df(data)["lambda_"].to_numpy(), data["arrest"].to_numpy()
    rho, scales = np.exp(fit.params_.iloc[-1]), np.append(x.std(axis=0, ddof=1)[:-1], [np.inf, 1])
    z = rho * (np.log(data["week"].to_numpy()) - x @ fit.params_["lambda_"].to_numpy())
    gradient = np.append(rho * (np.exp(z) - events) @ x, np.sum(events * (1 + z) - z * np.exp(z))) / len(data)
    assert gradient[-2] == pytest.approx(0, abs=1e-6)
    standard = np.delete(fit.params_.to_numpy() * scales, -2)
    pull = np.delete(gradient / scales, -2) / penalizer - (1 - l1_ratio) * standard
    np.testing.assert_allclose(pull[standard != 0], l1_ratio * np.sign(standard[standard != 0]), atol=1e-4)
    assert np.count_nonzero(standard == 0) > 1 and np.all(np.abs(pull) <= l1_ratio + 1e-4)


@pytest.mark.parametrize(
    ("name", "knots"), [("SplineFitter", [0.2, 1.5, 3, 7]), ("PiecewiseExponentialFitter", [1.001, 2.5])]
)
def test_the_univariate_tables_are_lifelines(name, knots, tmp_path):
    own, theirs = both(name, knots)
    start = 1.02 * own.fit(T, E).params_.to_numpy()
    theirs.fit(T, E, initial_point=start if name == "SplineFitter" else None)  # from its own start that gets lost
    columns = ["coef", "se(coef)", "cmp to", "z"]
    pd.testing.assert_frame_equal(own.summary[columns], theirs.summary[columns], rtol=1e-3, atol=1e-4)
    pd.testing.assert_frame_equal(own.hazard_, theirs.hazard_, rtol=1e-3)
    own.save(tmp_path / "model.json")
    loaded = sg.load(tmp_path / "model.json")
    assert type(loaded) is type(own) and loaded.summary.equals(own.summary)
    assert list(loaded.knot_locations if name == "SplineFitter" else loaded.breakpoints) == knots


@pytest.mark.parametrize(
    "base",
    [
        sg.ExponentialFitter(),
        sg.WeibullFitter(),
        sg.LogNormalFitter(),
        sg.LogLogisticFitter(),
        sg.GeneralizedGammaFitter(),
        sg.SplineFitter([0.1, 1, 4]),
        sg.PiecewiseExponentialFitter([1]),
    ],
    ids=repr,
)
def test_lifelines_cure_wrapper_gives_the_cure_generators_fit(base):
    rng = np.random.default_rng(0)
    t, limits = np.where(rng.random(200) < 0.3, np.inf, rng.gamma(2, 0.6, 200)), rng.uniform(4, 20, 200)
    data = np.minimum(t, limits), t < limits
    wrapped, own = (
        lifelines.MixtureCureFitter(base).fit(*data),
        sg.FamilyFitter(sg.generators.mixture_cure(base.family)),
    )
    np.testing.assert_allclose(wrapped.summary.iloc[:, :2], own.fit(*data).summary.iloc[:, :2], rtol=5e-3, atol=1e-3)
    assert wrapped.median_survival_time_ == pytest.approx(own.median_survival_time_, rel=1e-3)
    for curve in ("hazard", "survival_function"):
        widths = np.ptp(getattr(wrapped, f"confidence_interval_{curve}_").to_numpy(), axis=1) / 3.919928
        errors = np.sqrt(own._compute_variance_of_transform(getattr(own, f"_{curve}"), wrapped.timeline))
        np.testing.assert_allclose(widths[:20], errors.iloc[:20], rtol=0.01)


def test_ratios_as_follow_up_grows():
    own, theirs = (fitter.fit(ROSSI, "week", "arrest") for fitter in both("WeibullAFTFitter"))
    tables = [fit.compute_followup_hazard_ratios(ROSSI, [40.0, 20.0]) for fit in (own, theirs)]
    pd.testing.assert_frame_equal(*tables, rtol=2e-3)


def test_shapes_that_can_collapse_onto_tied_times():
    data = load_c_botulinum_lag_phase()
    fit = sg.WeibullAFTFitter().fit_interval_censoring(data, "lower_bound_days", "upper_bound_days", ancillary=True)
    assert fit.is_penalized_ and np.isfinite(fit.summary["se(coef)"]).all()


def test_a_drop_in_saves_and_pickles(tmp_path, capsys):
    data = ROSSI.assign(one=1).rename(columns={"age": 7})
    fit = sg.LogLogisticAFTFitter(0.1, 0.01, 0.5, False).fit(data, "week", "arrest", ancillary=data[["prio"]])
    fit.save(tmp_path / "model.json")
    for other in (sg.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fit))):
        assert type(other) is type(fit) and other.summary.equals(fit.summary) and other.AIC_ == fit.AIC_
        assert other.predict_median(data).equals(fit.predict_median(data))
        other.print_summary()
        assert "penalizer = 0.01" in capsys.readouterr().out


def members(fitter, data):
    """Each public name that lifelines defines, as a call."""
    times = ([1.0, 2.0],)
    arguments = {"predict": times, "percentile": (0.5,), "subtract": (fitter,), "divide": (fitter,), "score": (data,)}
    arguments |= {"compute_residuals": (data, "deviance"), "check_assumptions": (data,)}
    arguments |= {"compute_followup_hazard_ratios": (data, [40])}
    arguments |= dict.fromkeys(["plot_covariate_groups", "plot_partial_effects_on_outcome"], ("age", [30, 40]))
    peer = getattr(lifelines, type(fitter).__name__, None) or type(fitter).__mro__[-4 - (data is None)]
    for name in dir(peer):
        if not name.startswith(("_", "fit")):
            given = arguments.get(name, times if name.endswith("_times") else (data,) * name.startswith("predict_"))
            yield name, lambda name=name, given=given: own(*given) if callable(own := getattr(fitter, name)) else own


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("state", ["right", "interval", "loaded", "unfitted"])
@pytest.mark.parametrize(
    "make",
    [
        sg.WeibullFitter,
        lambda: sg.FamilyFitter("RP-odds-1"),
        lambda: sg.PiecewiseExponentialFitter([20]),
        lambda: sg.FamilyRegressionFitter("Gompertz", effect="ph"),
        sg.WeibullAFTFitter,
        sg.GeneralizedGammaRegressionFitter,
    ],
)
def test_all_that_is_inherited_works_or_refuses_plainly(make, state, tmp_path):
    fitter = make()
    data = None if isinstance(fitter, sg.FamilyFitter) else ROSSI[["week", "arrest", "age"]][:80].assign(one=1)
    if isinstance(fitter, sg.WeibullAFTFitter | sg.FamilyRegressionFitter):
        data = data.drop(columns="one")
    upper = np.where(ROSSI["arrest"], ROSSI["week"] + 1, np.inf)
    if state == "interval":
        data = None if data is None else data.assign(arrest=upper[:80])
        fitter.fit_interval_censoring(*((ROSSI["week"], upper) if data is None else (data, "week", "arrest")))
    elif state != "unfitted":
        fitter.fit(*((ROSSI["week"], ROSSI["arrest"]) if data is None else (data, "week", "arrest")))
    if state == "loaded":
        fitter.save(tmp_path / "model.json")
        fitter = sg.load(tmp_path / "model.json")
    refusals = {}
    for name, call in members(fitter, None if data is None else data[:40]):
        try:
            call()
        except (AttributeError, NotImplementedError) as error:
            refusals[name] = str(error)
        plt.close("all")
    assert "Cox's model" in refusals.pop("check_assumptions", "Cox's model")
    reason = {"unfitted": "not fitted yet", "loaded": "a saved model holds none"}.get(state, "no refusal is expected")
    assert {name: text for name, text in refusals.items() if reason not in text} == {}
    assert len(refusals) > 10 if state == "unfitted" else set(refusals) <= {"event_table"}


def test_labels_stay_text_in_plots_and_print(capsys):
    label = "_$5_to_$7\x1b[31m"
    fit = sg.WeibullFitter(label=label).fit(T, E)
    for draw in (fit.plot_survival_function, fit.plot_hazard):
        ax = draw(ax=plt.subplots()[1], at_risk_counts=True, ci_only_lines=True, ci_legend=True)
        ax.figure.canvas.draw()
        assert r"_\$5_to_\$7 [31m" in ax.get_legend().get_texts()[0].get_text()
    data = TRIAL.assign(income=np.where(TRIAL["horTh"] == "yes", label, "$0"))
    regression = sg.LogNormalAFTFitter().fit(data, "time", "cens", formula="income + age")
    regression.plot(ax=plt.subplots()[1]).figure.canvas.draw()
    ax = regression.plot_partial_effects_on_outcome(["income", "age"], [[label, 40], ["$0", 60]], ax=plt.subplots()[1])
    ax.figure.canvas.draw()
    assert [line.get_label() for line in ax.lines][1:] == [r"income=\$0, age=60", "baseline"]
    plt.close("all")
    for style in ("ascii", "html", "latex"):
        fit.print_summary(style=style), regression.print_summary(style=style)
    assert "\x1b" not in capsys.readouterr().out and fit.label == label
