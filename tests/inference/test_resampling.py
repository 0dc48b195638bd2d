import numpy as np
import pytest
from scipy import stats

import survgen as sg
from tests.support.shared import censored_sample

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def test_bootstrap_p_values_are_uniform_under_the_model_and_small_off_it():
    truth = sg.family("Weibull")(2, 1.5)
    fits = (sg.WeibullFitter().fit(*censored_sample(truth, 60, seed)) for seed in range(40))
    p_values = [fit.goodness_of_fit(bootstrap=49, random_state=k)["km_max_p_bootstrap"] for k, fit in enumerate(fits)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    wrong = sg.ExponentialFitter().fit(truth.rvs(200, 0)).goodness_of_fit(bootstrap=99, random_state=0)
    assert wrong["ks_p_bootstrap"] == 0.01


def test_simulated_data_keep_the_censoring_and_the_entry():
    from survgen.inference.resampling import simulate_like

    t, events = censored_sample(sg.family("Weibull")(2, 1.5), 4000, 0, share=0.5)
    entry = np.random.default_rng(1).uniform(0, 0.5, 4000)
    fit = sg.WeibullFitter().fit(t[t > entry], events[t > entry], entry=entry[t > entry])
    new = simulate_like(fit.distribution_, fit._data, np.random.default_rng(0))
    assert new.event.mean() == pytest.approx(0.5, abs=0.03) and np.all(new.time >= new.entry)
    assert stats.ks_2samp(new.time, fit.durations).pvalue > 0.01


@pytest.mark.parametrize("kind", ["parametric", "nonparametric"])
def test_bootstrap_agrees_with_wald_and_not_on_workers(kind):
    fit = sg.WeibullFitter().fit(*censored_sample(sg.family("Weibull")(2, 1.5), 400, 0))
    options = {"summaries": {"at 2": lambda d: d.sf(2)}, "random_state": 1}
    result = fit.bootstrap(400, kind, **options)
    np.testing.assert_allclose(
        result.table["se"], [*fit.summary["se(coef)"], fit.conditional_survival(2)["se"]], rtol=0.15
    )
    assert fit.bootstrap(50, kind, n_jobs=2, **options).replicates.equals(result.replicates[:50])


def test_failed_replications_are_kept_and_reported():
    with pytest.warns(RuntimeWarning, match="have no estimate"):
        result = sg.WeibullFitter().fit([1, 2, 3, 4], [1, 0, 1, 0]).bootstrap(40, random_state=0)
    assert len(result.replicates) == 40 and result.replicates.query("status == 'failed'")["rho_"].isna().all()
