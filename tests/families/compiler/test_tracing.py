import math
import pickle

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.scipy.stats import norm
from lifelines.utils.safe_exp import safe_exp

import survgen as sg
from survgen import baselines
from tests.support.shared import BASE_E, BASE_T, censored_sample


def lifelines_weibull(params, times):
    scale, shape = params
    return safe_exp(shape * (anp.log(anp.clip(times, 1e-25, np.inf)) - anp.log(scale)))


def lifelines_log_normal(params, times):
    return -norm.logsf((anp.log(times) - params[0]) / params[1])


@pytest.mark.parametrize(
    ("function", "bounds", "name"),
    [
        (lifelines_weibull, None, "Weibull"),
        (lifelines_log_normal, [(None, None), (0, None)], "LogNormal"),
        (lambda p, t: anp.log(1 + (t / p[0]) ** p[1]), None, "LogLogistic"),
        (lambda p, t: -np.log(1 / (1 + np.power(t / p[0], p[1]))), [(0, None), (0, 50)], "LogLogistic"),
    ],
)
def test_a_users_baseline_fits_as_the_built_in_one(function, bounds, name):
    family = pickle.loads(pickle.dumps(baselines.from_cumulative_hazard(function, ["first", "second"], bounds)))
    own, expected = (sg.FamilyFitter(model).fit(BASE_T, BASE_E) for model in (family, name))
    np.testing.assert_allclose(own.summary.iloc[:, :2], expected.summary.iloc[:, :2], rtol=1e-4)
    np.testing.assert_allclose(own.restricted_mean_survival_time(), expected.restricted_mean_survival_time(), rtol=1e-3)
    assert family.with_scale() is family


def test_a_piecewise_baseline():
    family = baselines.from_cumulative_hazard(
        lambda p, t: np.where(t < 1, p[0] * t, p[0] + p[1] * (t - 1)), ["early", "late"]
    )
    t, events = censored_sample(family(0.5, 2.0), 300, 0)
    rates = [events[t < 1].sum() / np.minimum(t, 1).sum(), events[t >= 1].sum() / np.maximum(t - 1, 0).sum()]
    np.testing.assert_allclose(sg.FamilyFitter(family).fit(t, events).params_, rates, rtol=1e-5)


@pytest.mark.parametrize(
    ("function", "word"),
    [
        (lambda p, t: p[0] * t if t > 1 else t, "np.where"),
        (lambda p, t: math.exp(p[0]) * t, "math module"),
        (lambda p, t: np.cumsum(t) * p[0], "cumsum"),
        (lambda p, t: p[0], "does not depend on times"),
        (lambda p, t: p[1] * t, "1 parameters"),
        (lambda p, t: np.exp(-t / p[0]), "never fall"),
        (lambda p, t: np.exp(t / p[0]), "start at 0"),
    ],
)
def test_an_unusable_cumulative_hazard_is_refused(function, word):
    with pytest.raises(ValueError, match=word):
        baselines.from_cumulative_hazard(function, ["a"])
