import numpy as np
import pytest
from scipy import stats

import survgen as sg
from tests.support.shared import BASE_E as E
from tests.support.shared import BASE_T as T
from tests.support.shared import needs_shared, numbers, reference_rows, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


@needs_shared
def test_published_statistics():
    from survgen.data.censoring import right_censored
    from survgen.inference.statistics import distances

    for row in reference_rows("published_points"):
        found = distances(sg.family(row.model)(*numbers(row.parameters)), right_censored(*shared_data(row.data)))
        for name in ("w_star", "a_star", "ks"):
            assert np.isnan(getattr(row, name)) or found[name] == pytest.approx(getattr(row, name), abs=5e-4), row


def test_goodness_of_fit():
    t = np.sort(sg.family("Weibull")(2, 1.5).rvs(40, 0))
    fit = sg.WeibullFitter().fit(t)
    result, test = fit.goodness_of_fit(), stats.kstest(t, fit.distribution_.cdf)
    assert (result["ks"], result["km_max"], result["ks_p_optimistic"]) == pytest.approx(
        (test.statistic,) * 2 + (test.pvalue,)
    )
    assert (result["aic"], result["bic"], result["aicc"]) == pytest.approx((fit.AIC_, fit.BIC_, fit.AIC_ + 12 / 37))
    assert result["hqic"] == pytest.approx(result["deviance"] + 4 * np.log(np.log(40)))
    assert result["ss"] == pytest.approx(np.sum((fit.distribution_.cdf(t) - (np.arange(40) + 0.625) / 40.25) ** 2))
    censored = sg.WeibullFitter().fit(T, E).goodness_of_fit()
    assert censored[["w_star", "a_star", "ks", "ss"]].isna().all() and 0 < censored["km_rms"] < censored["km_max"] < 1
