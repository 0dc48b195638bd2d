"""Small inputs that survival libraries are known to get wrong."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError

import survgen as sg
from survgen import baselines, generators
from tests.support.shared import BASE_E as E
from tests.support.shared import BASE_T as T

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def near(*values):
    return pytest.approx(values if len(values) > 1 else values[0], rel=1e-5)


def test_base_data():
    fit = sg.WeibullFitter().fit(T, E)
    assert (fit.lambda_, fit.rho_, fit.log_likelihood_) == near(14.617740, 1.311626, -18.439209)


@pytest.mark.parametrize("model", ["Weibull", "LogNormal", "Gompertz", "Gamma", "GeneralizedGamma", "TLMOGom-W"])
@pytest.mark.parametrize(("t", "events"), [([4, 6, 9, 12, 15], [0, 0, 0, 0, 1]), ([15, 15, 15], None), ([15], None)])
def test_no_estimate_exists(model, t, events):
    with pytest.raises(ConvergenceError, match="one time 15"):
        sg.FamilyFitter(model, free_scale=True).fit(t, events)


def test_what_does_have_an_estimate_from_one_event():
    assert sg.ExponentialFitter().fit([4, 6, 9, 12, 15], [0, 0, 0, 0, 1]).lambda_ == near(46)
    assert sg.WeibullFitter(fixed={"rho_": 2}).fit([3, 4], [0, 1]).lambda_ == near(5)
    assert sg.WeibullFitter().fit([4, 6, 9], [0, 1, 0]).status_ == "interior"


def test_no_events_and_nothing_but_left_censoring():
    with pytest.raises(ConvergenceError, match="no events"):
        sg.WeibullFitter().fit([5, 6, 7, 8], [0, 0, 0, 0])
    with pytest.raises(ConvergenceError, match="left-censored"):
        sg.WeibullFitter().fit_left_censoring([5, 6], [0, 0])
    with pytest.raises(ConvergenceError, match="one time"):
        sg.WeibullFitter().fit_interval_censoring([1, 2, 3], [5, 6, 7])


def test_late_entry_with_left_censoring():
    fit = sg.WeibullFitter().fit_left_censoring([2, 2, 2, 3, 4, 6], [0, 0, 0, 1, 1, 1], entry=np.ones(6))
    assert (fit.lambda_, fit.rho_, fit.log_likelihood_) == near(2.06463, 1.07506, -9.865642)


def test_time_zero():
    fit = sg.WeibullFitter().fit([0, 2, 3, 5], [0, 1, 1, 0])
    assert (fit.lambda_, fit.rho_) == near(4.356994, 2.011039)
    assert fit.confidence_interval_survival_function_.iloc[0].tolist() == [1, 1]
    with pytest.raises(ValueError, match=r"time 0 in row 0 .*small positive"):
        sg.WeibullFitter().fit([0, 2, 3, 5], [1, 1, 1, 0])


def test_heavy_censoring():
    fit = sg.WeibullFitter().fit([1, 2, 3, 4, 5] + [6] * 100, [1] * 5 + [0] * 100)
    assert (fit.lambda_, fit.rho_, fit.median_survival_time_) == near(71.83222, 1.215545, 53.1337)


def test_a_falling_gompertz_hazard():
    fit = sg.GompertzFitter().fit([1, 2, 3, 5, 8, 60, 60, 60], [1] * 5 + [0] * 3)
    assert (fit.shape_, fit.log_likelihood_) == near(-0.191989, -17.221920)
    assert fit.predict(np.inf) == pytest.approx(0.3916, abs=5e-5) and fit.percentile(0.3) == np.inf
    assert fit.restricted_mean_survival_time()["estimate"] == np.inf


def test_a_gompertz_far_from_the_origin():
    fit = sg.GompertzFitter().fit([55, 62, 68, 71, 75, 79, 83, 88])
    assert (fit.shape_, fit.log_likelihood_) == near(0.111665, -29.996056)


def test_weights_as_counts_and_as_sampling_weights():
    assert near(377.548) == sg.WeibullFitter().fit(T, E, weights=np.full(8, 10)).BIC_
    for weight in (5, 0.01):
        fit = sg.ExponentialFitter().fit(T, E, weights=np.full(8, weight), robust=True)
        assert (fit.lambda_, fit.summary["se(coef)"].iloc[0]) == near(15.4, 6.26355)


def test_restricted_mean():
    result = sg.ExponentialFitter().fit(T, E).restricted_mean_survival_time(10)
    assert list(result.index) == ["estimate", "se", "lower", "upper"] and result["upper"] < 10
    assert (result["estimate"], result["se"]) == near(7.355273, 0.953202)


def test_bands_stay_in_range():
    fit = sg.WeibullFitter().fit(T, E, timeline=np.append(0, np.logspace(-6, 6, 50)))
    for curve in ("survival_function", "cumulative_density", "cumulative_hazard", "hazard", "density"):
        lower, upper = getattr(fit, f"confidence_interval_{curve}_").to_numpy().T
        estimate = getattr(fit, f"{curve}_").to_numpy()[:, 0]
        assert np.all((lower >= 0) & (lower <= estimate * (1 + 1e-12)) & (estimate <= upper * (1 + 1e-12) + 1e-300))
    assert fit.confidence_interval_survival_function_.max(axis=None) <= 1


@pytest.mark.parametrize("kind", [pd.Series, np.asarray, lambda days: list(days.to_pytimedelta())])
def test_timedeltas_are_days(kind, capsys):
    fit = sg.WeibullFitter().fit(kind(pd.to_timedelta(T, unit="D")), E)
    fit.print_summary()
    assert fit.lambda_ == near(14.617740) and "days" in capsys.readouterr().out
    assert fit.predict(pd.to_timedelta([5], unit="D")) == fit.predict(5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"event_observed": E + 1}, r"event_observed.*coded 1 and 2.*== 2"),
        ({"event_observed": E / 2}, r"event_observed is not 0 or 1 in rows 0 \(0.5\)"),
        ({"event_observed": ["dead"] * 8}, "event_observed"),
        ({"event_observed": pd.array([True, None] * 4, dtype="boolean")}, "event_observed is missing"),
        ({"event_observed": E[:5]}, "event_observed has 5 values"),
        ({"durations": [5, 6, 7, 8], "entry": [1, 2, 9, 3]}, r"entry is later.*row 2 "),
        ({"entry": [np.nan] * 8}, "entry is missing"),
        ({"weights": -T}, "weights is negative"),
        ({"weights": [np.nan] * 8}, "weights"),
        ({"weights": [1, 2]}, "weights has 2 values"),
        ({"durations": [1, -2]}, r"durations is negative in row 1 "),
        ({"durations": [1, np.inf]}, "durations is infinite"),
        ({"durations": [1, None]}, "durations is missing"),
        ({"durations": np.ma.array([1, 2], mask=[0, 1])}, "masked"),
        ({"durations": []}, "empty"),
        ({"durations": np.ones((3, 2))}, "one column"),
        ({"durations": pd.to_datetime(["2020-01-01"])}, "dates"),
        ({"alpha": 95}, "alpha"),
    ],
)
def test_bad_input_is_refused_and_leaves_the_fit(arguments, message):
    fit = sg.WeibullFitter().fit(T, E)
    before = dict(vars(fit))
    with pytest.raises(ValueError, match=message):
        fit.fit(**{"durations": T} | arguments)
    assert vars(fit).keys() == before.keys() and all(vars(fit)[name] is before[name] for name in before)


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ([1, 3], [2, 2], "below lower_bound"),
        ([-1, 1], [2, 2], "lower_bound is negative"),
        ([1], [np.nan], "upper_bound"),
    ],
)
def test_bad_intervals_are_refused(lower, upper, message):
    with pytest.raises(ValueError, match=message):
        sg.WeibullFitter().fit_interval_censoring(lower, upper)


def test_a_composed_fit_loads_in_a_new_process():
    fit = sg.FamilyFitter(generators.poisson(generators.topp_leone(baselines.gamma()))).fit(T, E)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).predict(6.0))"
    done = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(fit), capture_output=True, check=True)
    assert float(done.stdout) == fit.predict(6.0)


def test_a_refit_leaves_nothing_of_the_first():
    fit = sg.WeibullFitter().fit(T, E, label="first", alpha=0.2, ci_labels=["a", "b"], timeline=[1, 2], robust=True)
    assert len(fit.event_table) == 9 and list(fit.survival_function_) == ["first"]
    fresh = sg.WeibullFitter().fit(T[:5] * 2)
    fit.fit(T[:5] * 2)
    for name in ("event_table", "survival_function_", "summary", "confidence_interval_", "variance_matrix_"):
        assert getattr(fit, name).equals(getattr(fresh, name))
    assert not hasattr(fit.fit_interval_censoring(T, T + 1), "durations") and fit.event_table is None


def test_the_callers_arrays_are_neither_changed_nor_kept():
    t, events, weights = T[::-1].copy(), E[::-1].astype(bool), np.arange(1.0, 9)
    fit = sg.WeibullFitter().fit(t, events, weights=weights, entry=t / 3)
    assert t.tolist() == T[::-1].tolist() and weights.tolist() == list(range(1, 9))
    t[:], events[:], weights[:] = 1, False, 1
    assert fit.durations.tolist() == T[::-1].tolist() and fit.event_table["observed"].sum() == 26


def test_threads_fit_at_once():
    samples = [sg.family("Weibull")(3, 1.2).rvs(150, seed) for seed in range(12)]

    def fit(t):
        return sg.TLEHLGomWeibullFitter(free_scale=True).fit(t).params_.tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(fit, samples)) == [fit(t) for t in samples]
