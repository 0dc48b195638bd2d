import numpy as np
import pytest
from scipy import stats

import survgen as sg
from tests.support.shared import BASE_E as E
from tests.support.shared import BASE_T as T

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def test_errors_match_a_numerical_delta_method():
    fit = sg.MOWEHLWeibullFitter().fit(sg.dataset("kevlar")["time"])
    params, covariance = fit.params_.to_numpy(), fit.variance_matrix_.to_numpy()
    hessian = fit.family.likelihood(sg.dataset("kevlar")["time"]).derivatives(params)[2]
    np.testing.assert_allclose(covariance, np.linalg.inv(-hessian), rtol=1e-3)
    cases = [
        (fit.percentile_interval(1e-4), lambda d: d.isf(1e-4)),
        (fit.restricted_mean_survival_time(), lambda d: d.mean()),
        (fit.restricted_mean_survival_time(2), lambda d: d.incomplete_moment(1, 2) + 2 * d.sf(2)),
        (fit.conditional_survival(3, given=1), lambda d: d.sf(3) / d.sf(1)),
        (fit.conditional_survival(3), lambda d: d.sf(3)),
    ]
    for result, summary in cases:
        steps = np.diag(params * 1e-5)
        rises = [summary(fit.family(*params + h)) - summary(fit.family(*params - h)) for h in steps]
        gradient = np.array(rises) / (2e-5 * params)
        assert result["estimate"] == pytest.approx(summary(fit.distribution_), rel=1e-9)
        assert result["se"] == pytest.approx(np.sqrt(gradient @ covariance @ gradient), rel=1e-5)
        assert 0 < result["lower"] < result["estimate"] < result["upper"]


def test_the_mean_in_any_unit():
    for unit in (1e-6, 1e6):
        assert sg.ExponentialFitter().fit(T * unit, E).restricted_mean_survival_time()["estimate"] == pytest.approx(
            15.4 * unit, rel=1e-5
        )


def test_robust_errors_with_every_kind_of_row():
    lower, upper = np.array([0, 2, 3, 4, 5, 1, 8.0]), np.array([2, 2, 6, np.inf, 5, 7, 9])
    entry, weights = np.array([0, 1, 0, 2, 0, 3, 0.0]), np.array([1, 2, 0.5, 1, 3, 1, 2])
    plain, robust = (
        sg.WeibullFitter(robust=flag).fit_interval_censoring(lower, upper, entry=entry, weights=weights)
        for flag in (False, True)
    )

    def rows(params):
        d = stats.weibull_min(params[1], scale=params[0])
        return np.log(
            np.where(lower == upper, d.pdf(upper.clip(0, 99)), d.sf(np.maximum(lower, entry)) - d.sf(upper))
            / d.sf(entry)
        )

    scores = (
        np.array([rows(plain.params_.values + h) - rows(plain.params_.values - h) for h in 1e-6 * np.eye(2)]) / 2e-6
    )
    bread = plain.variance_matrix_.to_numpy() @ (scores * weights)
    np.testing.assert_allclose(robust.variance_matrix_, bread @ bread.T, rtol=1e-6)
