import numpy as np
import pytest
from scipy import optimize, stats

import survgen as sg
from tests.support.shared import BASE_E as E
from tests.support.shared import BASE_T as T

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
HALF_CHI_SQUARE = stats.chi2.ppf(0.95, 1) / 2


def test_profile_intervals_match_the_weibulls_closed_profile():
    def profile(rho):
        scale = ((T**rho).sum() / E.sum()) ** (1 / rho)
        return sg.family("Weibull").likelihood(T, E).value([scale, rho])

    fit = sg.WeibullFitter().fit(T, E)
    cutoff = fit.log_likelihood_ - HALF_CHI_SQUARE
    ends = [optimize.brentq(lambda rho: profile(rho) - cutoff, *pair) for pair in ((0.1, fit.rho_), (fit.rho_, 9))]
    np.testing.assert_allclose(fit.profile_intervals().loc["rho_", ["lower", "upper"]], ends, rtol=1e-5)
    curve = fit.profile_likelihood("rho")
    np.testing.assert_allclose(curve, [profile(rho) for rho in curve.index], atol=1e-6)
    assert curve.index[0] < ends[0] and curve.index[-1] > ends[1]


def test_profile_ends_are_open_or_on_the_cutoff():
    t = sg.dataset("kevlar")["time"]
    fit = sg.TLMOGomLogLogisticFitter().fit(t)
    table = fit.profile_intervals()
    assert table.loc["gamma_", "lower"] == 0
    for name, (_, *ends) in table.iterrows():
        for end in ends:
            held = sg.TLMOGomLogLogisticFitter(fixed={name: np.clip(end, 1e-8, 1e8)}, search="thorough").fit(t)
            drop = fit.log_likelihood_ - held.log_likelihood_
            assert drop == pytest.approx(HALF_CHI_SQUARE, abs=0.01) if 0 < end < np.inf else drop < HALF_CHI_SQUARE
