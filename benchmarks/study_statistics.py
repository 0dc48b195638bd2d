"""Long checks of statistical behaviour. `make studies` runs them."""

import warnings

import numpy as np
import pytest
from lifelines.exceptions import ConvergenceError

import survgen as sg
from survgen.families.catalogue import PUBLISHED
from tests.support.shared import TRUTHS, censored_sample
from tests.support.trials import SLOPES, simulated_trial

SAMPLES = 1000
METHODS = ("mle", "ls", "wls", "cvm", "ad", "mps")


def one_fit(model, n, free_scale, seed):
    warnings.simplefilter("ignore")
    truth = sg.family(model)(*TRUTHS[model])
    data, horizon = censored_sample(truth, n, seed), truth.ppf(0.75)
    try:
        fit = sg.FamilyFitter(model, free_scale=free_scale).fit(*data)
    except ConvergenceError:
        return 1, 0, 0, 0, 0
    pairs = (
        (fit.percentile_interval(0.5), truth.median()),
        (fit.restricted_mean_survival_time(horizon), truth.ttt(0.75) * truth.mean()),
    )
    is_worse = fit.log_likelihood_ < truth.family.likelihood(*data).value(TRUTHS[model]) - 1e-6
    return (
        0,
        is_worse and not fit.is_penalized_,
        fit.is_penalized_,
        *(found["lower"] < target < found["upper"] for found, target in pairs),
    )


@pytest.mark.parametrize("model", TRUTHS)
@pytest.mark.parametrize("n", [50, 500])
@pytest.mark.parametrize("free_scale", [False, True])
def test_fits_and_their_intervals(model, n, free_scale, over_seeds, record):
    failed, worse, penalised, median, area = over_seeds(one_fit, model, n, free_scale, count=SAMPLES).sum(axis=0)
    case, bounds = f"n = {n}" + ", with a scale" * free_scale, {"at_least": 93 if n == 500 else 92, "at_most": 97}
    record(f"{case}: failures", model, failed, at_most=0)
    record(f"{case}: maxima worse than the truth", model, worse, at_most=0)
    record(f"{case}: penalised, %", model, 100 * penalised / SAMPLES)
    record(f"{case}: coverage of the median, %", model, 100 * median / SAMPLES, **bounds)
    record(f"{case}: coverage of the restricted mean, %", model, 100 * area / SAMPLES, **bounds)


def one_regression(model, effect, seed):
    warnings.simplefilter("ignore")
    data = simulated_trial(sg.family(model)(*TRUTHS[model]), effect, 1000, seed)
    summary = sg.FamilyRegressionFitter(model, effect=effect).fit(data, "time", "event").summary.droplevel(0)
    return [(summary.loc[name, "coef"] - slope) / summary.loc[name, "se(coef)"] for name, slope in SLOPES.items()]


@pytest.mark.parametrize("model", TRUTHS)
@pytest.mark.parametrize("effect", ["aft", "ph", "po"])
def test_regression_intervals(model, effect, over_seeds, record):
    """A coefficient without an error counts as not covered."""
    scores = over_seeds(one_regression, model, effect, count=SAMPLES // 2)
    record(
        f"regression, {effect}, n = 1,000: coverage of two coefficients, %",
        model,
        100 * np.mean(np.abs(scores) < 1.959964),
        93,
        97,
    )
    record(
        f"regression, {effect}: largest bias, in standard errors",
        model,
        np.abs(np.nanmean(scores, axis=0)).max(),
        at_most=0.2,
    )


@pytest.mark.parametrize("censoring", [0, 0.3])
def test_root_n(censoring, record, two_cores):
    sizes = [100, 400, 1600, 6400]
    with two_cores():
        study = sg.simulation_study(
            sg.family("TLMOGom-W")(*TRUTHS["TLMOGom-W"]), sizes, METHODS, 200, 0, censoring=censoring, n_jobs=2
        )
    for method, rows in study.curves.groupby("method", sort=False):
        rate = -np.polyfit(np.log(sizes), np.log(rows["curve_rmse"]), 1)[0]
        record(f"{censoring:.0%} censored: k in error ~ n^-k, for {', '.join(METHODS)}", method, rate, 0.45, 0.55)


def bic_prefers_weibull(seed):
    table = sg.compare(sg.family("Weibull")(10, 1.4).rvs(500, seed), models=["Weibull", *PUBLISHED]).table
    return table["bic"].idxmin() == "Weibull"


def test_bic_on_weibull_samples(over_seeds, record):
    record(
        "BIC prefers the Weibull on its own samples of 500, %",
        "Weibull",
        100 * over_seeds(bic_prefers_weibull, count=300).mean(),
        at_least=90,
    )
