"""Speed and memory where users wait: many refits, many subjects, and a whole extrapolation."""

import time

import lifelines
import numpy as np
import pandas as pd
import pytest

import survgen as sg
from benchmarks.trials import trial
from tests.support.memory import peak_bytes
from tests.support.shared import TRUTHS, needs_shared

pytestmark = [pytest.mark.filterwarnings("ignore"), needs_shared]


@pytest.fixture(scope="module")
def gbsg():
    rows = trial("gbsg")
    return rows.assign(time=rows["time"] / 365.25)


@pytest.fixture
def unit(gbsg):
    return lambda: lifelines.WeibullFitter().fit(gbsg["time"], gbsg["event"])


@pytest.mark.parametrize(("model", "most"), [("Weibull", 1), ("TLMOGom-W", 30)])
def test_a_bootstrap(model, most, gbsg, unit, race, record):
    fitter = sg.FamilyFitter(model, free_scale=True).fit(gbsg["time"], gbsg["event"])
    own, rival = race(lambda: fitter.bootstrap(1000, random_state=0), unit, rounds=9)
    record(f"bootstrap(1000) of {model}, in units", model, own / rival, at_most=most)


def test_a_study(unit, race, record):
    truth, methods = sg.family("TLMOGom-W")(*TRUTHS["TLMOGom-W"]), ["mle", "ls", "wls", "cvm", "ad", "mps"]
    own, rival = race(lambda: sg.simulation_study(truth, [100], methods, 200, 0), unit, rounds=9)
    record("a study of TLMOGom-W: n = 100, 200 replications, six estimators, in units", "all", own / rival, at_most=25)


def test_the_whole_job(gbsg, unit, record, tmp_path):
    """Each round starts afresh, since a result keeps what it has worked out."""

    def extrapolated():
        cohort = sg.life_table("US").cohort(gbsg["age"], gbsg["sex"], 1987.5, "years")
        result = sg.extrapolate(sg.compare(gbsg["time"], gbsg["event"], groups=gbsg["arm"], background=cohort))
        assert len(result.differences) > 20
        return result

    def timed(function, *arguments):
        start = time.perf_counter()
        return function(*arguments), time.perf_counter() - start

    rounds = []
    for _ in range(7):
        result, seconds = timed(extrapolated)
        report = timed(sg.write_report, result, tmp_path / "a.html")[1]
        rounds.append([timed(unit)[1], seconds, report, timed(extrapolated().to_excel, tmp_path / "a.xlsx")[1]])
    rival, *own = np.min(rounds, axis=0)
    works = {
        "compare of two arms with a life table, extrapolate and differences": 6,
        "its report": 30,
        "its workbook": 15,
    }
    for (work, most), seconds in zip(works.items(), own, strict=True):
        record(f"{work}, in units", "all", seconds / rival, at_most=most)


def subjects(n, covariates):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, covariates - 1))).add_prefix("x").assign(arm=rng.integers(2, size=n))
    t = 4 * rng.weibull(1.4, n) * np.exp(frame @ np.linspace(-1, 1, covariates) / np.sqrt(covariates))
    limits = rng.exponential(10, n)
    return frame.assign(time=np.minimum(t, limits), event=t <= limits)


def fitted(frame, **options):
    return sg.FamilyRegressionFitter("Weibull").fit(frame, "time", "event", **options)


def test_standardised_summaries(race, record):
    fitter = fitted(frame := subjects(100_000, 11))
    fit, mean, survival = race(
        lambda: fitted(frame),
        lambda: fitter.standardized_restricted_mean(frame, 10, "arm"),
        lambda: fitter.standardized_survival(frame, np.arange(1, 11), "arm"),
    )
    record("standardised restricted mean, 100,000 rows and 11 covariates, over its fit", "all", mean / fit, at_most=5)
    record("standardised survival at ten times, the same", "all", survival / fit, at_most=2)


def test_the_memory_of_a_million_subjects(record):
    frame, t = subjects(10**6, 30), np.arange(1.0, 11)
    cohort = sg.life_table("US").cohort(np.random.default_rng(0).uniform(40, 80, len(frame)), "female", 2000, "years")
    plain, relative, shaped = (fitted(frame, **own) for own in ({}, {"background": cohort}, {"ancillary": "x0 + x1"}))
    adjusted = {"covariates": frame, "formula": " + ".join(frame.columns[:29]), "time_unit": "years"}
    comparison = sg.compare(frame["time"], frame["event"], ["Weibull", "LogNormal"], groups=frame["arm"], **adjusted)
    kinds = {
        "predictions": [
            lambda: plain.predict_survival_function(frame, np.linspace(1, 10, 100)),
            lambda: plain.predict_hazard(frame, t),
            lambda: plain.predict_median(frame),
            lambda: plain.predict_expectation(frame, 1.0),
            lambda: plain.predict_survival_interval(frame, [5]),
            lambda: plain.predict_hazard_interval(frame, [5]),
            lambda: plain.predict_percentile_interval(frame),
            lambda: plain.simulate(frame, 0),
            lambda: plain.compute_residuals(frame, "dfbeta"),
        ],
        "summaries": [
            lambda: plain.standardized_survival(frame, t, "arm"),
            lambda: plain.standardized_hazard(frame, t, "arm"),
            lambda: plain.standardized_percentile(frame, 0.5, "arm"),
            lambda: shaped.standardized_restricted_mean(frame, 10, "arm"),
            lambda: pd.Series([plain.score(frame), plain.concordance_index_]),
            comparison.summaries,
        ],
        "extrapolations": [
            lambda: (
                sg.extrapolate(plain, 30, waning=(5, 10), time_unit="years", contrast="arm", reference=0).differences
            ),
            lambda: sg.extrapolate(relative, contrast="arm").differences,
            lambda: sg.extrapolate(comparison, 30).differences,
        ],
    }
    for kind, calls in kinds.items():
        shares = [peak / (frame.memory_usage().sum() + 8 * result.size) for peak, result in map(peak_bytes, calls)]
        record("a million rows and 30 covariates: peak memory over input and result", kind, max(shares), at_most=3)
