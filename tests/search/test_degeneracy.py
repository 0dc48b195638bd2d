import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning

import survgen as sg
from tests.support.shared import needs_shared, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


@pytest.mark.parametrize("search", ["default", "thorough"])
def test_the_cliff_on_kevlar_is_passed_over(search):
    fit = sg.MOWEHLLogLogisticFitter(free_scale=True, search=search).fit(sg.dataset("kevlar")["time"])
    assert -2 * fit.log_likelihood_ == pytest.approx(195.8458, abs=1e-3) and fit.status_ == "interior"


@needs_shared
@pytest.mark.parametrize("search", ["default", "thorough"])
def test_no_kink_on_the_ties_of_repair_times(search):
    fit = sg.MOWEHLWeibullFitter(search=search).fit(*shared_data("repair_times"))
    assert fit.status_ == "interior" and np.ptp(fit.distribution_.logpdf([0.95, 1, 1.05])) < 0.1


def test_a_cliff_is_held_back_when_there_is_no_other_optimum():
    with pytest.warns(StatisticalWarning, match="cliff"):
        fit = sg.GeneralizedGammaFitter().fit(np.linspace(0.025, 1, 40) ** 0.5)
    assert fit.status_ == "boundary" and fit.summary["se(coef)"].isna().all()
    assert fit.distribution_.pdf(1.005) > 0.3 * fit.distribution_.pdf(1.0)
    assert np.isfinite(fit.confidence_interval_survival_function_).all(axis=None)


@pytest.mark.parametrize("search", ["default", "thorough"])
def test_no_kink_on_the_ties_of_rounded_times(search):
    t = np.ceil(2 * sg.family("LogNormal")(0.7, 1).rvs(40, 3)) / 2
    fit, distinct = sg.MOWEHLWeibullFitter(search=search).fit(t), np.unique(t)[1:-1]
    before, at, after = (fit.distribution_.logpdf(distinct * factor) for factor in (1 / 1.02, 1, 1.02))
    assert np.abs(before + after - 2 * at).max() < 0.5
    assert fit.log_likelihood_ >= sg.MOWEHLWeibullFitter(search="local").fit(t).log_likelihood_ - 1e-6
