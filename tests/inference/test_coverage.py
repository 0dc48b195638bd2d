import numpy as np
import pytest
from scipy import stats

import survgen as sg
from tests.support.shared import TRUTHS, censored_sample

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
SAMPLES, Z = 150, stats.norm.ppf(0.975)


def misses(model):
    """How far the truth lies from each estimate, as a share of the way to the limit on that side."""
    truth, shares = sg.family(model)(*TRUTHS[model]), []
    horizon = truth.ppf(0.75)
    targets = np.array([truth.median(), truth.ttt(0.75) * truth.mean()])
    for seed in range(SAMPLES):
        t, events = censored_sample(truth, 500, seed)
        fit = sg.FamilyFitter(model).fit(t, events)
        assert fit.log_likelihood_ >= truth.family.likelihood(t, events).value(TRUTHS[model])
        estimate, _, lower, upper = np.transpose(
            [fit.percentile_interval(0.5), fit.restricted_mean_survival_time(horizon)]
        )
        shares.append((targets - estimate) / (np.where(targets < estimate, lower, upper) - estimate))
    return np.array(shares)


def is_calibrated(shares):
    """Coverage alone cannot tell 95% from 100% on so few samples, but the typical miss can. Each has 3 errors' room."""
    covers = np.mean(shares < 1, axis=0) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / SAMPLES)
    spread = np.sqrt(np.mean((Z * shares) ** 2, axis=0))
    return covers & (np.abs(spread - 1) < 3 / np.sqrt(2 * SAMPLES))


@pytest.mark.parametrize("model", TRUTHS)
def test_intervals_are_neither_too_narrow_nor_too_wide(model):
    shares = misses(model)
    assert is_calibrated(shares).all()
    for width in (0.7, 1.4):
        assert not is_calibrated(shares / width).any()
