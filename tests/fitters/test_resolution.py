import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import stats

import survgen as sg

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def rounded_trial(seed, n=300, scale=6):
    rng = np.random.default_rng(seed)
    life, limit = scale * rng.weibull(1.1, n), rng.integers(6, 40, n)
    return pd.DataFrame({"time": np.round(np.minimum(life, limit)), "event": life <= limit, "arm": np.arange(n) % 2})


def test_rounded_times_are_scipys_intervals():
    data = rounded_trial(0)
    t, failed = data["time"], data["event"]
    assert (t[failed] == 0).any()
    intervals = np.column_stack([np.maximum(t[failed] - 0.5, 0), t[failed] + 0.5])
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(right=t[~failed], interval=intervals), floc=0)
    fit = sg.WeibullFitter().fit(t, failed, resolution=1)
    assert (fit.rho_, fit.lambda_) == pytest.approx((shape, scale), rel=1e-4) and fit.status_message_ == ""
    assert fit.event_observed.sum() == failed.sum() and fit.profile_intervals().notna().all(axis=None)
    comparison = sg.compare(t, failed, ["Weibull"], resolution=1)
    assert comparison.table["log_likelihood"].item() == fit.log_likelihood_
    assert "Kaplan-Meier" in comparison.summaries().index.get_level_values("model")


def test_a_regression_takes_a_resolution():
    data = rounded_trial(1)
    bounds = data.assign(
        low=(data["time"] - 0.5 * data["event"]).clip(0), high=np.where(data["event"], data["time"] + 0.5, np.inf)
    )
    fit = sg.FamilyRegressionFitter("LogNormal").fit(data, "time", "event", "arm", resolution=1)
    expected = sg.FamilyRegressionFitter("LogNormal").fit_interval_censoring(bounds, "low", "high", formula="arm")
    pd.testing.assert_frame_equal(fit.summary, expected.summary)
    assert fit.score(data) * len(data) == pytest.approx(fit.log_likelihood_) and 0.4 < fit.concordance_index_ < 0.6


@pytest.mark.parametrize("resolution", [0, -1, np.nan, "month", [1, 2], True])
def test_a_bad_resolution_is_refused(resolution):
    with pytest.raises(ValueError, match="resolution must be"):
        sg.WeibullFitter().fit([1, 2, 3], resolution=resolution)


def test_a_ranking_estimator_refuses_a_resolution():
    with pytest.raises(ValueError, match="cannot take a resolution"):
        sg.WeibullFitter(method="ad").fit([1, 2, 3], resolution=1)


@pytest.mark.parametrize("unit", [1, 1 / 12])
def test_heavy_ties_get_a_note(unit):
    data = rounded_trial(2)
    with pytest.warns(StatisticalWarning, match=f"resolution={unit:.6g} "):
        sg.WeibullFitter().fit(data["time"].clip(0.5) * unit, data["event"])


def test_light_ties_and_whole_weights_get_none():
    t = np.ceil(300 * np.random.default_rng(0).weibull(1.5, 300))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sg.WeibullFitter().fit(t).status_message_ == ""
        assert sg.WeibullFitter().fit([1, 2, 3, 4, 5], weights=[10] * 5).status_message_ == ""


@pytest.mark.parametrize("resolution", [None, 1])
def test_rounding_alone_does_not_reject_the_true_model(resolution):
    p_values = []
    for seed in range(10):
        data = rounded_trial(seed, scale=12)
        fit = sg.WeibullFitter().fit(data["time"].clip(0.5), data["event"], resolution=resolution)
        p_values.append(fit.goodness_of_fit(bootstrap=39, random_state=seed)["km_max_p_bootstrap"])
    assert np.sum(np.array(p_values) <= 0.05) <= 2 and 0.2 < np.mean(p_values) < 0.8
    wrong = sg.LogNormalFitter().fit(data["time"].clip(0.5), data["event"], resolution=resolution)
    assert wrong.goodness_of_fit(bootstrap=39, random_state=0)["km_rms_p_bootstrap"] <= 0.05


@pytest.mark.parametrize(("rounding", "record", "before"), [("up", np.ceil, 1), ("down", np.floor, 0)])
def test_times_rounded_one_way(rounding, record, before, tmp_path):
    life = np.random.default_rng(0).exponential(2.5, 3000)
    t, failed = np.where(life < 8, record(life), 8), life < 8
    fit = sg.WeibullFitter().fit(t, failed, resolution=1, rounding=rounding)
    bounds = t - before * failed, np.where(failed, t - before + 1, np.inf)
    assert fit.params_.tolist() == pytest.approx(sg.WeibullFitter().fit_interval_censoring(*bounds).params_.tolist())
    assert fit.rho_ == pytest.approx(1, abs=0.04) and fit.goodness_of_fit()["km_max"] < 0.03
    assert abs(sg.WeibullFitter().fit(t, failed, resolution=1).rho_ - 1) > 0.15
    assert fit.bootstrap(20, "parametric", random_state=0).replicates["rho_"].mean() == pytest.approx(1, abs=0.04)
    data = pd.DataFrame({"time": t, "event": failed})
    regression = sg.FamilyRegressionFitter("Weibull").fit(data, "time", "event", resolution=1, rounding=rounding)
    regression.save(tmp_path / "model.json")
    table = sg.compare(t, failed, ["Weibull"], resolution=1, rounding=rounding).table
    found = sg.load(tmp_path / "model.json").score(data) * len(data), table["log_likelihood"].item()
    assert found == pytest.approx([fit.log_likelihood_] * 2)


def test_a_rounding_that_cannot_be():
    for options, message in [
        ({"rounding": "up"}, "Give resolution"),
        ({"rounding": "ceil", "resolution": 1}, "rounding"),
        ({"rounding": "up", "resolution": 1, "entry": [1, 0, 0]}, "equals its event's time"),
    ]:
        with pytest.raises(ValueError, match=message):
            sg.WeibullFitter().fit([1, 2, 4], **options)
    with pytest.raises(ValueError, match="No time rounds up to 0"):
        sg.WeibullFitter().fit([0, 2, 4], resolution=1, rounding="up")
