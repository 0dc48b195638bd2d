import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import CoxPHFitter, KaplanMeierFitter, datasets
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import restricted_mean_survival_time

import survgen as sg
from tests.support.clicks import errors_of_clicks
from tests.support.populations import flexsurv
from tests.support.shared import needs_shared

TRIAL = datasets.load_gbsg2().rename(columns={"cens": "event"})
pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def curve_of(rows):
    return KaplanMeierFitter().fit(rows["time"], rows["event"])


def digitised(rows, ticks):
    steps = curve_of(rows).survival_function_.iloc[:, 0]
    steps = steps[(steps.diff() != 0) | (steps.index == steps.index[-1])].round(3)
    return steps.index, steps, {t: int((rows["time"] >= t).sum()) for t in ticks}


@pytest.mark.parametrize("knows_events", [False, True])
def test_a_trial_is_rebuilt(knows_events):
    parts, ticks = [], range(0, 2600, 500)
    for arm, rows in TRIAL.groupby("horTh", observed=True):
        t, survival, at_risk = digitised(rows, ticks)
        rebuilt = sg.reconstruct(t, survival, at_risk, int(rows["event"].sum()) if knows_events else None)
        assert {t: (rebuilt["time"] >= t).sum() for t in ticks} == at_risk
        assert rebuilt["event"].sum() == pytest.approx(rows["event"].sum(), abs=0 if knows_events else 4)
        areas = [restricted_mean_survival_time(curve_of(own), 2400) for own in (rebuilt, rows)]
        assert areas[0] == pytest.approx(areas[1], rel=0.01) and rebuilt.attrs["notes"] == ()
        parts.append(rebuilt.assign(horTh=arm))
    ratios = [
        CoxPHFitter().fit(own, "time", "event", formula="horTh").hazard_ratios_.item()
        for own in (pd.concat(parts, ignore_index=True), TRIAL)
    ]
    assert ratios[0] == pytest.approx(ratios[1], rel=0.03)


def test_the_steps_of_a_small_trial_say_when_it_was_censored():
    rows = pd.DataFrame({"time": [1, 1.1, 1.2, 1.3, 2, 3, 5, 7, 9, 11, 12], "event": [1, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0]})
    assert sg.reconstruct(*digitised(rows, [0, 10]))["event"].tolist() == rows["event"].tolist()


@needs_shared
@pytest.mark.parametrize(("arm", "events", "median"), [("control", 134, 14.8), ("cetuximab", 110, 25.4)])
def test_real_clicks_agree_with_ipdfromkm(arm, events, median):
    points, at_risk = flexsurv(f"digitised_{arm}"), flexsurv("digitised_at_risk").set_index("months")[arm]
    with pytest.warns(StatisticalWarning, match="percentage.*never rises"):
        rebuilt = sg.reconstruct(points["months"], points["percent"], at_risk)
    assert (rebuilt["event"].sum(), curve_of(rebuilt).median_survival_time_) == (events, median)
    assert rebuilt.attrs["rms_gap"] < 0.004


def test_what_was_mended_or_missed_is_said():
    t, survival = [-0.3, 2, 1.9, np.nan, 4, 6, 8], [99, 80, 81, 70, 60, 61, 30]
    notes = " ".join(sg.reconstruct(t, survival, {0: 100, 5: 95, 7: np.nan, 9: 4}, events=3).attrs["notes"])
    said = [
        "without a time",
        "percentage",
        "before time 0",
        "back in time",
        "never rises",
        "empty entries",
        "kept level",
        "not the 3 given",
        "misses the points",
    ]
    assert [text for text in said if text not in notes] == []


@given(
    st.lists(st.tuples(st.floats(-1, 30), st.floats(0, 1)), max_size=25),
    st.dictionaries(st.integers(1, 40), st.integers(0, 60), max_size=6),
    st.none() | st.integers(0, 60),
)
def test_it_always_ends_with_the_numbers_at_risk(points, table, events):
    at_risk = {0: 60} | dict(zip(sorted(table), sorted(table.values(), reverse=True), strict=True))
    t, survival = np.transpose([(-1, 1), (0.5, 1), *points])
    rebuilt = sg.reconstruct(t, survival, at_risk, events)
    assert {t: (rebuilt["time"] >= t).sum() for t in at_risk} == at_risk and rebuilt["time"].min() >= 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], [0.1, 0.3, 0.5], {0: 10}), "cumulative incidence"),
        (([1, 2], [0.9], {0: 10}), "one of each"),
        (([0.9, 0.5], [300, 700], {0: 10}), "times come first"),
        (([1, 2], [0.9, 0.8], {1: 10}), "start at time 0"),
        (([1, 2], [0.9, 0.8], {0: 10, 1: 12}), "never rise"),
        (([1, 2], [0.9, 0.8], [10, 8]), "as in {0: 213"),
        (([1, 2], [0.9, 0.8], {0: 10}, 11), "only 10 subjects"),
        (([], [], {0: 10}), "no point"),
    ],
)
def test_what_cannot_be_mended_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sg.reconstruct(*arguments)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize("has_tops", [True, False])
def test_real_trials_survive_noisy_clicks(has_tops):
    trials = [
        datasets.load_gbsg2().rename(columns={"cens": "event", "horTh": "arm"}),
        datasets.load_lung().rename(columns={"status": "event", "sex": "arm"}),
        datasets.load_kidney_transplant().rename(columns={"death": "event", "black_male": "arm"}).query("arm == 0"),
        datasets.load_leukemia().rename(columns={"t": "time", "status": "event", "Rx": "arm"}),
    ]
    arms = [rows for trial in trials for _, rows in trial.groupby("arm")]
    areas, events = np.transpose([errors_of_clicks(rows, seed, has_tops) for rows in arms for seed in range(3)])
    assert abs(areas.mean()) < 0.003 and np.abs(areas).max() < 0.015 and np.abs(events).mean() < 0.02


def test_a_foot_to_the_left_of_its_top_is_one_whole_drop():
    with pytest.warns(StatisticalWarning, match="went back in time"):
        rows = sg.reconstruct([0, 3.005, 2.995, 8, 8, 12], [1, 1, 0.7, 0.7, 0.6, 0.6], {0: 100, 6: 70, 12: 60})
    assert rows.query("event == 1")["time"].value_counts().to_dict() == {3: 30, 8: 10}


def test_swapped_columns_and_another_unit_are_noticed():
    months, percent = [0, 2, 5, 9, 14, 20, 27, 30], [100, 95, 86, 74, 61, 50, 41, 41]
    for heights in (percent, np.divide(percent, 100)):
        with pytest.raises(ValueError, match="swapped"):
            sg.reconstruct(heights, months, {0: 120, 10: 82})
    for step in (1, 365):
        with pytest.warns(StatisticalWarning, match="one unit of time"):
            sg.reconstruct(months, percent, {0: 120, step: 82, 2 * step: 51})
