import numpy as np
import pytest

import survgen as sg
from tests.support.shared import TRUTHS, censored_sample

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


@pytest.mark.parametrize("model", TRUTHS)
def test_a_small_coverage_study(model):
    truth, covered = sg.family(model)(*TRUTHS[model]), []
    horizon = truth.ppf(0.75)
    targets = truth.median(), truth.ttt(0.75) * truth.mean()
    for seed in range(150):
        t, events = censored_sample(truth, 500, seed)
        fit = sg.FamilyFitter(model).fit(t, events)
        assert fit.log_likelihood_ >= truth.family.likelihood(t, events).value(TRUTHS[model])
        found = fit.percentile_interval(0.5), fit.restricted_mean_survival_time(horizon)
        covered.append([row["lower"] < target < row["upper"] for row, target in zip(found, targets, strict=True)])
    # Three binomial standard errors either side of 95%.
    assert np.all(np.abs(np.mean(covered, axis=0) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 150))
