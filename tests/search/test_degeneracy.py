import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

import survgen as sg
from survgen._kernels import _core
from survgen.data.censoring import right_censored
from survgen.families.model import Model
from survgen.inference.setup import landscape_of
from survgen.search.degeneracy import Probes, spread_of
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
    assert np.ptp(fit.distribution_.logpdf([0.95, 1, 1.05])) < 0.1
    # A smooth local maximum has 182.16, and the kink 174.16.
    assert fit.is_penalized_ and 175 < -2 * fit.log_likelihood_ < 182


def test_a_cliff_is_penalised_when_there_is_no_other_optimum():
    with pytest.warns(StatisticalWarning, match="cliff"):
        fit = sg.GeneralizedGammaFitter().fit(np.linspace(0.025, 1, 40) ** 0.5)
    assert fit.status_ == "boundary" and fit.is_penalized_
    assert fit.distribution_.pdf(1.005) > 0.3 * fit.distribution_.pdf(1.0)
    assert np.isfinite(fit.confidence_interval_survival_function_).all(axis=None)


@pytest.mark.parametrize("search", ["default", "thorough"])
def test_no_kink_on_the_ties_of_rounded_times(search):
    t = np.ceil(2 * sg.family("LogNormal")(0.7, 1).rvs(40, 3)) / 2
    fit, distinct = sg.MOWEHLWeibullFitter(search=search).fit(t), np.unique(t)[1:-1]
    before, at, after = (fit.distribution_.logpdf(distinct * factor) for factor in (1 / 1.02, 1, 1.02))
    assert np.abs(before + after - 2 * at).max() < 0.5
    assert fit.log_likelihood_ >= sg.MOWEHLWeibullFitter(search="local").fit(t).log_likelihood_ - 1e-6


EVENTS = np.array([-2.0, -1.2, -0.9, -0.3, 0.0, 0.4, 1.1, 1.3, 2.0])


@pytest.mark.parametrize(
    ("log_hazard", "is_rough"),
    [
        (lambda x: 0.5 * x - 0.3 * x**2, False),
        (lambda x: 0.05 * (x > 0.7123), True),  # a slight jump between two events
        (lambda x: -1.0 * (x > 2.4), True),  # after the last event, within follow-up
        (lambda x: 4 * np.maximum(x + 0.6, 0), True),  # a kink
        (lambda x: np.exp(-(((x - 0.4) / 1e-6) ** 2)), True),  # a spike on an event
        (lambda x: 1.5 * np.exp(-(((x + 2) / 0.35) ** 2)), True),  # a smooth peak that holds one event time
        (lambda x: 1.5 * np.exp(-(((x - 1.2) / 0.35) ** 2)), True),  # or two
        (lambda x: -np.exp(-(x + 2) / 0.03), False),  # a steep onset
        (lambda x: np.exp(-(x + 2) / 0.5) - np.exp(-(x + 2.1) / 0.03), True),  # one that overshoots on the first event
        (lambda x: np.logaddexp(0, (x - 1.95) / 0.03), False),  # a steep end
        (lambda x: np.logaddexp(0, (x - 0.7) / 0.03), True),  # as steep, in the middle
        (lambda x: 0.3 * (x > 1.95), True),  # a jump is no steep end
        (lambda x: np.where(x < -2, -np.inf, 0), True),  # nor is a cliff
    ],
)
def test_what_counts_as_rough(log_hazard, is_rough):
    weights = np.ones(len(EVENTS))
    probes = Probes.around(EVENTS, weights, (EVENTS[0], 3.0), spread_of(EVENTS, weights))
    assert _core.is_rough(probes, log_hazard(probes.x) - probes.x, 0 * probes.x, may_jump=False) == is_rough


def test_a_jump_between_events_is_not_fitted():
    rng = np.random.default_rng(1)
    early = rng.exponential(1, 400)
    t = np.where(early < 0.7, early, 0.7 + rng.exponential(5, 400))
    fit, x = sg.MOWEHLWeibullFitter(free_scale=True).fit(t), np.arange(-3, 2.5, np.log(t).std() / 50)
    assert fit.is_penalized_ and np.abs(np.diff(np.log(fit.distribution_.hazard(np.exp(x))))).max() < np.log(1.5)


def test_a_steep_but_smooth_start_stays_proper():
    fit = sg.GeneralizedGammaFitter().fit(sg.family("GeneralizedGamma")(0, -1, -4).rvs(1000, 0))
    assert fit.status_ == "interior" and not fit.is_penalized_ and fit.lambda_ == pytest.approx(-4, abs=0.7)


def test_a_cure_model_may_let_its_hazard_die_away():
    rng = np.random.default_rng(0)
    t = np.where(rng.random(300) < 0.4, 50, rng.weibull(3, 300))
    fit = sg.FamilyFitter(sg.generators.mixture_cure(sg.family("Weibull"))).fit(t, t < 50)
    assert fit.status_ == "interior" and fit.cure_ == pytest.approx(np.mean(t == 50), abs=1e-5)


def test_one_long_survivor_is_no_spike():
    t = np.append(sg.dataset("kevlar")["time"], 500)
    fit = sg.FamilyFitter(sg.generators.mixture_cure(sg.family("Weibull"))).fit(t, t < 500)
    assert not fit.is_penalized_ and fit.cure_ == pytest.approx(1 / len(t), rel=1e-4)


def test_a_family_written_in_pieces_keeps_its_jump():
    family = sg.baselines.from_cumulative_hazard(
        lambda p, t: p[0] * np.minimum(t, 1) + p[1] * np.maximum(t - 1, 0), ["early", "late"]
    )
    t = family(1, 0.2).rvs(200, 0)
    fit = sg.FamilyFitter(family).fit(t)
    assert fit.status_ == "interior" and fit.early_ == pytest.approx(np.sum(t < 1) / np.minimum(t, 1).sum(), rel=1e-5)


def test_a_jump_is_found_on_the_scale_of_the_residuals():
    """The jump is at the scale, which for either arm lies far from the times' own middle."""
    fit = sg.FamilyRegressionFitter("MO-WEHL-W", method="penalized")
    arm = np.repeat([0, 1], 40)
    t = 1000.0**arm * np.random.default_rng(0).weibull(1.2, 80)
    fit.fit(pd.DataFrame({"t": t, "arm": arm}), "t")
    landscape, coefficients = landscape_of(fit._estimate.model, fit._data), fit._estimate.coefficients.copy()
    assert not landscape.is_degenerate(landscape.coordinates.locate(coefficients))
    coefficients[:5] = [*np.log([2, 3, 1e-3, 400]), np.log(1000) / 2]
    assert landscape.is_degenerate(landscape.coordinates.locate(coefficients))
    alone = landscape_of(Model.without_covariates(fit.family), right_censored(t[t > 100]))
    assert not alone.is_degenerate(alone.coordinates.locate(coefficients[:5]))


@pytest.mark.parametrize(
    ("model", "shapes"), [("Weibull", (8, 8)), ("Weibull", (0.7, 60)), ("GeneralizedGamma", (1, 30))]
)
def test_classical_models_side_by_side_are_proper(model, shapes):
    arm = np.repeat([0, 1], 80)
    t = 3.0**arm * np.random.default_rng(0).weibull(np.repeat(shapes, 80))
    together = sg.FamilyRegressionFitter(model, ancillary=True).fit(pd.DataFrame({"t": t, "arm": arm}), "t")
    apart = sum(sg.FamilyFitter(model).fit(t[arm == k]).log_likelihood_ for k in (0, 1))
    assert not together.is_penalized_ and together.log_likelihood_ == pytest.approx(apart, abs=1e-5)


def test_a_level_with_one_event_cannot_collapse_onto_it():
    data = pd.DataFrame({"t": [1, 2, 3, 5, 8, 13, 4.0], "arm": [0] * 6 + [1]})
    fit = sg.FamilyRegressionFitter("Weibull", ancillary=True).fit(data, "t")
    assert fit.is_penalized_ and fit.status_ == "boundary"
