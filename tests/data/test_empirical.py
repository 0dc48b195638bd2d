import lifelines
import numpy as np
import pytest
from lifelines import datasets
from scipy import stats

from survgen.data.censoring import interval_censored, right_censored
from survgen.data.empirical import empirical_curve, number_at_risk, smoothed_hazard, turnbull
from survgen.data.observations import Observations

TRIAL = datasets.load_gbsg2()
T, E = TRIAL["time"].to_numpy(float), TRIAL["cens"].to_numpy(bool)
ENTRY, WEIGHTS = T / 3 * (np.arange(len(T)) % 2) - 0.1, 1.0 + np.arange(len(T)) % 3


def test_kaplan_meier_matches_lifelines():
    rows = right_censored(T, E, ENTRY, WEIGHTS)
    curve, stock = empirical_curve(rows), lifelines.KaplanMeierFitter().fit(T, E, entry=ENTRY.clip(0), weights=WEIGHTS)
    np.testing.assert_allclose(curve.survival, stock.predict(curve.times))
    assert curve.area(1500)[0] == pytest.approx(lifelines.utils.restricted_mean_survival_time(stock, 1500), rel=1e-4)
    assert number_at_risk(rows, curve.times[50:51]) == WEIGHTS[(curve.times[50] <= T) & (curve.times[50] > ENTRY)].sum()


def test_the_area_of_complete_data_has_the_error_of_a_mean():
    assert empirical_curve(right_censored(T)).area(T.max()) == pytest.approx((T.mean(), T.std() / np.sqrt(len(T))))


def test_turnbull_reduces_to_kaplan_meier():
    rows = right_censored(T, E, ENTRY, WEIGHTS)
    as_intervals = Observations(T, E, np.where(E, T, np.inf), rows.entry, WEIGHTS)
    np.testing.assert_allclose(turnbull(as_intervals).survival, empirical_curve(rows).survival, atol=1e-6)


def test_turnbull_on_current_status_data_is_the_isotonic_fit():
    from scipy.optimize import isotonic_regression

    rng = np.random.default_rng(0)
    visits = np.sort(rng.uniform(0, 3, 60))
    has_failed = rng.exponential(size=60) < visits
    curve = empirical_curve(interval_censored(np.where(has_failed, 0, visits), np.where(has_failed, visits, np.inf)))
    np.testing.assert_allclose(1 - curve.at(visits), isotonic_regression(has_failed).x, atol=5e-3)


def test_smoothed_hazard():
    t, hazard = smoothed_hazard(right_censored(stats.weibull_min(2).rvs(50_000, random_state=0)).sample)
    np.testing.assert_allclose(hazard[15:80], 2 * t[15:80], rtol=0.06)
