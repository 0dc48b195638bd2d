"""The level and the power of the tests of a slope, and the coverage of a cure model. `make studies` runs these."""

import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError
from lifelines.statistics import multivariate_logrank_test
from scipy import integrate

import survgen as sg
from benchmarks.trials import small_trials, trial
from survgen.families.catalogue import PUBLISHED, SPLINES
from tests.support.shared import needs_shared

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore")]
MODELS = ["Weibull", "GeneralizedGamma", *SPLINES, *PUBLISHED]
SMALL = [trial(name)[["time", "event"]] for name in small_trials()]
LARGE = [trial(name)[["time", "event"]] for name in ("veteran", "gbsg", "pbc", "myeloid", "colon_death", "mgus2")]
ENTERING = trial("channing")


def dealt(data, rng, one_in=2):
    return data.assign(arm=1 * rng.permutation(np.arange(len(data)) % one_in == 0))


def with_covariates(seed, rng):
    """One covariate is prognostic, one is skewed and one is binary."""
    data = dealt(LARGE[seed % len(LARGE)].sample(40, random_state=rng), rng)
    data = data.assign(a=rng.normal(size=40) + np.log(data["time"]) / 2, b=rng.exponential(size=40))
    return data.assign(c=rng.permutation(np.arange(40) % 2)), {"formula": "arm + a + b + c"}


def with_visits(seed, rng):
    """Each event is known only to lie between two of about eight visits."""
    data = dealt(SMALL[seed % len(SMALL)], rng)
    step, phase = data["time"].quantile(0.9) / 8, rng.random(len(data))
    upper = (np.ceil(data["time"] / step - phase) + phase) * step
    lower = np.where(data["event"], (upper - step).clip(0), data["time"])
    return data.assign(time=lower, upper=np.where(data["event"], upper, np.inf)), {}


def with_clusters(seed, rng):
    """Ten centres of unequal size differ in their time scales, and whole centres are allocated."""
    data = LARGE[seed % len(LARGE)].sample(120, random_state=rng)
    centre = np.append(np.arange(10), rng.choice(10, 110, p=rng.dirichlet(np.full(10, 5.0))))
    time = data["time"] * np.exp(rng.normal(0, 0.5, 10))[centre]
    return data.assign(time=time, centre=centre, arm=centre % 2), {"cluster_col": "centre"}


DESIGNS = {
    "1:1": lambda seed, rng: (dealt(SMALL[seed % len(SMALL)], rng), {}),
    "3:1": lambda seed, rng: (dealt(SMALL[seed % len(SMALL)], rng, 4), {}),
    "three covariates on 40 subjects": with_covariates,
    "late entry": lambda _, rng: (dealt(ENTERING.sample(100, random_state=rng), rng), {"entry_col": "entry"}),
    "interval censoring": with_visits,
    "10 clusters": with_clusters,
}


def p_value(model, effect, data, options):
    """The test has a search of its own, so the fit's may be short."""
    warnings.simplefilter("ignore")
    for search in ("local", "default"):
        fitter = sg.FamilyRegressionFitter(model, effect=effect, search=search)
        fit, second = (fitter.fit_interval_censoring, "upper") if "upper" in data else (fitter.fit, "event")
        try:
            return fit(data, "time", second, **{"formula": "arm"} | options)._fit.term_test("arm").p
        except ConvergenceError:
            continue
    return np.nan


def under_the_null(design, effect, seed):
    data, options = DESIGNS[design](seed, np.random.default_rng([seed, 2026]))
    return [p_value(model, effect, data, options) for model in MODELS]


CASES = [("1:1", effect, 2400) for effect in ("aft", "ph", "po")]
CASES += [("3:1", "aft", 2400), ("three covariates on 40 subjects", "aft", 2400)]
CASES += [(design, "aft", 600) for design in ("late entry", "interval censoring", "10 clusters")]


@pytest.mark.parametrize(("design", "effect", "count"), CASES)
def test_level(design, effect, count, over_seeds, record):
    p_values, case = over_seeds(under_the_null, design, effect, count=count), f"no effect, {design}, {effect}"
    bounds = {"at_least": 4, "at_most": 6} if count > 2000 else {}
    for model, own in zip(MODELS, p_values.T, strict=True):
        record(f"{case}: p < 0.05, %", model, 100 * np.mean(own < 0.05), **bounds)
    record(f"{case}: p < 0.001, %", "all", 100 * np.mean(p_values < 0.001))
    record(f"{case}: p is NaN, %", "all", 100 * np.mean(np.isnan(p_values)), at_most=0.2)


def under_a_weibull_effect(seed):
    """80 subjects, of whom about a third are censored, and a hazard ratio of a half."""
    rng, arm = np.random.default_rng([seed, 1]), np.arange(80) % 2
    life, limit = rng.weibull(1.3, 80) * 2 ** (arm / 1.3), rng.uniform(0.5, 3, 80)
    data = pd.DataFrame({"time": np.minimum(life, limit), "event": life <= limit, "arm": arm})
    log_rank = multivariate_logrank_test(data["time"], data["arm"], data["event"]).p_value
    return [log_rank, *(p_value(model, effect, data, {}) for effect in ("aft", "ph") for model in MODELS)]


def test_power(over_seeds, record):
    log_rank, *powers = 100 * np.mean(over_seeds(under_a_weibull_effect, count=400) < 0.05, axis=0)
    record("a Weibull effect: the log-rank test's power, %", "log-rank", log_rank)
    for effect, by_model in zip(("aft", "ph"), np.reshape(powers, (2, -1)), strict=True):
        for model, own in zip(MODELS, by_model, strict=True):
            record(f"a Weibull effect, {effect}: power, % of the log-rank test's", model, 100 * own / log_rank, 95)


UNCURED = {"Weibull": {"lambda_": 2, "rho_": 1.3}, "LogNormal": {"mu_": 0.4, "sigma_": 0.9}}


def life_years(model, end, seed):
    warnings.simplefilter("ignore")
    family, rng = sg.generators.mixture_cure(sg.family(model)), np.random.default_rng([seed, 3])
    life, limit = family(cure=0.2, **UNCURED[model]).rvs(300, rng), rng.uniform(0.6 * end, end, 300)
    fit = sg.FamilyFitter(family).fit(np.minimum(life, limit), life <= limit)
    return fit.restricted_mean_survival_time(30)[["lower", "upper"]].to_numpy()


@pytest.mark.parametrize("model", UNCURED)
def test_a_cure_models_life_years(model, over_seeds, record):
    """The uncured have a median of 1.5 years, and life-years are counted to 30."""
    truth = integrate.quad(sg.generators.mixture_cure(sg.family(model))(cure=0.2, **UNCURED[model]).sf, 0, 30)[0]
    for end in (2, 3, 4.5):
        lower, upper = over_seeds(life_years, model, end, count=1000).T
        for side, misses in (("lower", lower > truth), ("upper", upper < truth)):
            record(f"20% cured, {end} years of follow-up: {side} limit misses, %", model, 100 * misses.mean(), None, 5)


def against_a_spline(model, size, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, 4])
    life, limit = sg.family(model)(**UNCURED[model]).rvs(size, rng), rng.uniform(1, 6, size)
    return sg.compare(np.minimum(life, limit), life <= limit, list(UNCURED)).table["spline_p"][list(UNCURED)]


@pytest.mark.parametrize("size", [60, 500])
def test_a_model_against_a_spline(size, over_seeds, record):
    for k, model in enumerate(UNCURED):
        rejected = 100 * np.mean(over_seeds(against_a_spline, model, size, count=1000) < 0.05, axis=0)
        record(f"against a spline, {size} subjects: the true model is rejected, %", model, rejected[k], at_most=8)
        record(f"against a spline, {size} subjects: the other is, %", model, rejected[1 - k])
