"""Times that carry a unit, and columns whose labels are in different orders."""

import datetime

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import StatisticalWarning

import survgen as sg
from survgen.data.cells import cells_of, few_cells_of

TRIAL = load_gbsg2().assign(months=lambda frame: frame["time"] / 30.4375)
COHORT = sg.life_table("US").cohort(TRIAL["age"], "female", 1987, "months")
TWO_YEARS = [
    "2y",
    "2 Years",
    "24m",
    "730.5d",
    pd.Timedelta(days=730.5),
    datetime.timedelta(730.5),
    np.timedelta64(17532, "h"),
]


@pytest.fixture(scope="module")
def comparison():
    return sg.compare(
        TRIAL["months"], TRIAL["cens"], ["Weibull"], groups=TRIAL["horTh"], reference="no", time_unit="months"
    )


@pytest.mark.parametrize("time", TWO_YEARS, ids=str)
def test_a_time_with_its_own_unit(time, comparison):
    result, fit = sg.extrapolate(comparison, time, waning=[12, time]), comparison.fitters["no", "Weibull"]
    assert (result.horizon, *result.waning) == pytest.approx((24, 12, 24))
    for ask in (fit.predict, fit.restricted_mean_survival_time, fit.hazard_at_times, lambda t: result.survival([t])):
        np.testing.assert_allclose(ask(time), ask(24))
    np.testing.assert_allclose(
        comparison.differences([time], time)["estimate"], comparison.differences([24], 24)["estimate"]
    )
    np.testing.assert_allclose(COHORT.survival([time]), COHORT.survival([24]))


def test_a_regression_takes_units_too():
    fit = sg.WeibullAFTFitter().fit(TRIAL, "months", "cens", formula="pnodes", background=COHORT)
    found, expected = (fit.predict_survival_function(TRIAL[:2], [t], after) for t, after in (("1y", "6m"), (12, 6)))
    pd.testing.assert_frame_equal(found, expected)
    own = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "months", "cens", "pnodes", background=COHORT)
    assert fit.log_likelihood_ == pytest.approx(own.log_likelihood_)


def test_a_unit_needs_the_datas():
    with pytest.raises(ValueError, match="'5y', so the data's unit of time is needed"):
        sg.WeibullFitter().fit(TRIAL["time"], TRIAL["cens"]).predict("5y")


def test_mistaken_units_get_a_warning(comparison):
    for terms in ({"horizon": 1}, {"horizon": 400, "waning": (0.5, 1)}):
        with pytest.warns(StatisticalWarning, match="ends at 1 months.*'1y'"):
            sg.extrapolate(comparison, **terms)
    with pytest.warns(StatisticalWarning, match="follow-up lasts only 87.4 days"):
        sg.WeibullFitter().fit(TRIAL["months"], TRIAL["cens"], background=sg.life_table().cohort(53, "f", 1987, "days"))


def test_waning_is_no_flag(comparison):
    assert sg.extrapolate(comparison, 400, waning=False).waning is None
    with pytest.raises(ValueError, match="waning must be"):
        sg.extrapolate(comparison, 400, waning=True)


MIXED = TRIAL.sort_values("age")
DISORDERED = {
    "events": lambda: sg.WeibullFitter().fit(MIXED["time"], TRIAL["cens"]),
    "weights": lambda: sg.WeibullFitter().fit_left_censoring(TRIAL["time"], weights=MIXED["pnodes"]),
    "groups": lambda: sg.compare(TRIAL["time"], TRIAL["cens"], "Weibull", groups=MIXED["horTh"]),
    "cohort": lambda: sg.FamilyRegressionFitter("Weibull").fit(MIXED, "months", "cens", "age", background=COHORT),
    "sex": lambda: sg.life_table().cohort(TRIAL["age"], MIXED["horTh"].map({"no": "m", "yes": "f"}), 1987, "days"),
}


@pytest.mark.parametrize("case", DISORDERED)
def test_the_same_labels_in_another_order_get_a_warning(case):
    with pytest.warns(UserWarning, match="same labels in different orders"):
        DISORDERED[case]()


def test_other_labels_or_none_get_no_warning(recwarn):
    sg.WeibullFitter().fit(
        MIXED["time"], MIXED["cens"].to_numpy(), weights=MIXED["pnodes"].set_axis(MIXED.index + 1000)
    )
    assert not recwarn


def test_dates_serve_as_the_year(tmp_path):
    (path := tmp_path / "trial.csv").write_text(
        "time,dx,born,died\n3,14/03/1987,18890301,19500301\n5,02/07/1988,19010301,19600301\n"
    )
    years, table = sg.read_data(path, year="dx", complete=True).covariates["dx"], sg.life_table()
    curves = [
        table.cohort(70, "f", own, "years").survival(20) for own in (years, [19870314, 19880702], [1987.197, 1988.5])
    ]
    assert curves[:2] == pytest.approx(curves[2:] * 2, rel=1e-4)
    assert sg.read_data(path, start="born", end="died").durations.tolist() == [22279, 21550]


def test_cells_are_numpys_distinct_columns():
    rng = np.random.default_rng(0)
    places = np.array(
        [rng.integers(-2, 2, 500), rng.choice([0.5, 1e20, -np.inf], 500), rng.choice([-0.0, 0.0, 1e9], 500)]
    )
    distinct, labels = np.unique(places + 0.0, axis=1, return_inverse=True)
    assert cells_of(places).tolist() == labels.ravel().tolist()
    assert few_cells_of(places, distinct.shape[1] - 1) is None
