import _thread
import signal
import threading
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest

import survgen as sg
from survgen._kernels import Objective
from survgen.data.censoring import interval_censored, right_censored
from survgen.families.likelihood import likelihood_terms
from survgen.families.model import Block, Model
from survgen.inference.setup import landscape_of
from survgen.search.landscape import EXACT
from tests.support import exact

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def in_log_parameters(name, lower, upper, entry, weights):
    program = sg.family(name)._structure.program
    sample = interval_censored(lower, upper, None, entry, weights).sample
    return Objective(program.chain, program.matrix, program.base, likelihood_terms(sample))


@pytest.mark.parametrize("name", ["TLMOGom-W", "TL-EHL-Gom-BXII", "MO-WEHL-LLoG", "Gamma", "MOEW"])
def test_mixed_censoring_matches_mpmath(name, simd):
    links = np.log([0.7, 1.3, 0.9, 1.1, 0.8][: len(sg.family(name).parameters)])
    lower = [0.5, 0.0, 0.0, 0.3, 0.1, 1.0, 0.7, 1e-30]
    upper = [0.5, 0.4, 0.6, np.inf, 0.9, 1 + 1e-9, 0.70001, 2e-30]
    rows = (lower, upper, [0.1, 0, 0.2, 0.25, 0.3, 0, 0, 0], [1, 2, 0.5, 1, 3, 1, 1, 1])
    truth = exact.derivatives(lambda u: exact.log_likelihood(exact.FORMULAS[name], map(mp.exp, u), *rows), links)
    for own, expected in zip(in_log_parameters(name, *rows).derivatives(links), truth, strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("width", [1e-15, 1e-12, 1e-8, 1e-6, 1e-5, 1e-3])
@pytest.mark.parametrize("start", [1e-40, 1.0, 7.0])
def test_a_narrow_interval_in_a_tail_keeps_its_accuracy(start, width):
    params, rows = [0.7, 0.7, 0.9, 0.9], ([start], [start * (1 + width)], [0], [1])
    truth = exact.log_likelihood(exact.FORMULAS["TLMOGom-W"], params, *rows)
    assert in_log_parameters("TLMOGom-W", *rows).values(np.log([params]))[0] == pytest.approx(float(truth), rel=1e-10)


@pytest.mark.parametrize("n", [400, 20_000])
def test_inspection_data_recover_the_curve(n):
    truth, rng = sg.family("TLMOGom-W")(0.7, 0.7, 0.9, 0.9), np.random.default_rng(0)
    t, first = truth.rvs(n, rng), rng.uniform(0.02, 0.2, n)
    visits = np.floor((t - first) / 0.15)
    lower = np.where(t < first, 0, first + 0.15 * visits)
    upper = np.where(t < first, first, np.where(lower > 0.8, np.inf, lower + 0.15))
    fit = sg.TLMOGomWeibullFitter().fit_interval_censoring(lower, upper)
    grid = np.array([0.1, 0.3, 0.6])
    assert np.all(np.abs(fit.predict(grid) - truth.sf(grid)) < 3 * fit.conditional_survival(grid)["se"])
    assert fit.log_likelihood_ >= np.log(truth.sf(lower) - truth.sf(upper)).sum()


@pytest.mark.parametrize("n", [300, 20_000])
def test_late_entry_recovers_the_curve(n):
    truth, rng = sg.family("MO-WEHL-LLoG")(0.9, 0.4, 1.7, 1.2), np.random.default_rng(0)
    t, entry = truth.rvs(n, rng), truth.ppf(rng.uniform(0, 0.7, n))
    t, entry = t[t > entry], entry[t > entry]
    fit = sg.MOWEHLLogLogisticFitter().fit(t, entry=entry)
    assert fit.log_likelihood_ >= (truth.logpdf(t) - truth.logsf(entry)).sum()
    given, later = truth.ppf([0.3, 0.8])
    found = fit.conditional_survival(later, given)
    assert abs(found["estimate"] - 0.2 / 0.7) < 3 * found["se"]


@pytest.mark.parametrize("name", ["TLMOGom-W", "Gamma", "MOMW"])
def test_derivatives_with_covariates(name, simd):
    family, rng, n = sg.family(name), np.random.default_rng(0), 150
    lower = rng.uniform(0.2, 1, n) * (np.arange(n) % 5 > 0)
    upper = np.where(lower > 0, lower + rng.choice([0, 1e-7, 0.3, np.inf], n), 0.5)
    entry, weights, covariates = lower * rng.uniform(0, 0.5, n), rng.uniform(1, 2, n), rng.normal(size=(3, n))
    rows, count = interval_censored(lower, upper, None, entry, weights), len(family.parameters)
    model = Model(family, family, (Block(1, ("u", "v")), Block(0, ("w",))), np.zeros(3))
    landscape = landscape_of(model, replace(rows, covariates=covariates))
    z, objective = rng.uniform(-0.2, 0.2, count + 3), landscape.levels[-1]
    value, gradient, hessian = objective.derivatives(z)
    params = np.exp([model.links(landscape.coordinates.coefficients(z), subject) for subject in covariates.T])
    by_row = zip(params, *(column[:, None] for column in (lower, upper, entry, weights)), strict=True)
    assert value == pytest.approx(
        float(sum(exact.log_likelihood(exact.FORMULAS[name], *row) for row in by_row)), rel=1e-11
    )
    pairs = [(objective.derivatives(z + h), objective.derivatives(z - h)) for h in 1e-5 * np.eye(len(z))]
    np.testing.assert_allclose(gradient, [(up[0] - down[0]) / 2e-5 for up, down in pairs], rtol=1e-6)
    np.testing.assert_allclose(hessian, [(up[1] - down[1]) / 2e-5 for up, down in pairs], rtol=1e-6)


def test_a_regression_on_arms_is_screened_on_few_rows_that_agree_with_all():
    family, rng, n = sg.family("TLMOGom-W").with_scale(), np.random.default_rng(0), 2400
    arm = rng.integers(3, size=n)
    t, covariates = rng.weibull(1.3, n) * 1.5**arm, np.array([arm == 1, arm == 2], float)
    rows = right_censored(t, rng.random(n) < 0.7, t * rng.uniform(0, 0.5, n), rng.integers(1, 4, n))
    model = Model.centred(family, family, [Block(4, ("u", "v"))], covariates, None)
    landscape = landscape_of(model, replace(rows, covariates=covariates))
    coarse, *_, whole = landscape.levels
    points = rng.uniform(-0.3, 0.3, (5, 7)) + 2 * np.eye(7)[4]
    assert coarse.n_rows < whole.n_rows / 10
    own, exact_values = coarse.values(points), whole.values(points)
    np.testing.assert_allclose(own[1:] - own[0], exact_values[1:] - exact_values[0], atol=1)


def test_ctrl_c_stops_the_compiled_search(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts by ignoring it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    family = sg.family("TLMOGom-W")
    landscape = landscape_of(Model.without_covariates(family), right_censored(family(1, 1, 1, 1).rvs(200_000, 0)))
    # Left alone, this one call into C would run for hours.
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        landscape.levels[EXACT].maximise(np.ones((200_000, 4)), *landscape.box, 100, 1e-9)
