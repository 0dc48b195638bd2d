"""Speed where users meet it: the standard models, trial-sized data, and whole commands."""

import subprocess
import sys
import time
from functools import partial

import lifelines
import numpy as np
import pandas as pd
import pytest

import survgen as sg
from benchmarks import peers
from benchmarks.trials import FOLDER, cohort, trial
from survgen.families.catalogue import PUBLISHED
from tests.support.populations import flexsurv
from tests.support.shared import ROOT, TRUTHS, censored_sample, needs_shared

pytestmark = pytest.mark.filterwarnings("ignore")
FIRST_RELEASE = "7052d36"
STANDARD = {"LogNormal": ((0.0, 1.0), 1), "Gamma": ((2.0, 1.0), None), "GeneralizedGamma": ((0.0, 0.0, 0.5), None)}


def likelihood(model, params, n):
    family = sg.family(model)
    return family.likelihood(*censored_sample(family(*params), n, 0))


@pytest.mark.parametrize("model", STANDARD)
def test_derivatives_of_the_standard_models(model, race, record):
    (params, most), truth = STANDARD[model], TRUTHS["TLMOGom-W"]
    own, other = likelihood(model, params, 2**18), likelihood("TLMOGom-W", truth, 2**18)
    times = race(lambda: own.derivatives(params), lambda: other.derivatives(truth), rounds=15)
    record(f"{model} derivatives, cost a row over TLMOGom-W's", model, times[0] / times[1], at_most=most)


@pytest.mark.parametrize("model", TRUTHS)
def test_a_small_value(model, race, record):
    family, params = sg.family(model), np.array(TRUTHS[model])
    t, events = censored_sample(family(*params), 100, 0)
    own, rival, logs = (
        family.likelihood(t, events),
        peers.array_likelihood(np, model),
        (np.log(t[events]), np.log(t[~events])),
    )
    assert own.value(params) == pytest.approx(rival(params, *logs))
    times = race(lambda: own.value(params), lambda: [rival(params, *logs) for _ in range(200)], rounds=25, repeats=200)
    record("value on 100 rows, against NumPy", model, times[1] / 200 / times[0], at_least=8)


@needs_shared
@pytest.mark.parametrize(("n", "target"), [(686, 2.5), (100_000, 5)])
def test_a_weibull_regression_against_survreg(n, target, race, record):
    import survival

    frame, formula = flexsurv("bc").rename(columns={"rectime": "time", "censrec": "event"}), "group"
    if n > len(frame):
        rng = np.random.default_rng(0)
        frame, formula = pd.DataFrame(rng.normal(size=(n, 10)), columns=list("abcdefghij")), "+".join("abcdefghij")
        t, limits = rng.weibull(1.4, n) * np.exp(frame @ np.linspace(-0.3, 0.3, 10)), rng.exponential(2.7, n)
        frame = frame.assign(time=np.minimum(t, limits), event=(t <= limits).astype(int))

    def own():
        return sg.FamilyRegressionFitter("Weibull").fit(frame, "time", "event", formula).summary

    def rival():
        return survival.survreg(f"Surv(time, event) ~ {formula}", data=frame)

    assert np.sort(own().loc["lambda_", "coef"]) == pytest.approx(np.sort(rival().coefficients), abs=1e-4)
    times = race(own, rival, rounds=40 if n < 1000 else 3)
    record(
        f"Weibull regression with its summary, {n:,} rows, against survreg",
        "Weibull",
        times[1] / times[0],
        at_least=target,
    )


def regression(model, *arguments):
    return lambda: sg.FamilyRegressionFitter(model).fit(*arguments).summary


@needs_shared
def test_a_generalised_gamma_regression(race, record):
    arguments = flexsurv("bc"), "rectime", "censrec", "group"
    models = "GeneralizedGamma", "Weibull"
    fits = (partial(sg.FamilyRegressionFitter(model).fit, *arguments) for model in models)
    own, weibull, own_fit, weibull_fit = race(*(regression(model, *arguments) for model in models), *fits)
    record("generalised gamma regression, 686 rows, over the Weibull's", "GeneralizedGamma", own / weibull, at_most=10)
    record("the same two fits, without their summaries", "GeneralizedGamma", own_fit / weibull_fit, at_most=10)


@needs_shared
def test_the_slowest_small_regression(race, record):
    arguments = trial("alloauto").iloc[:90], "time", "event", "arm"

    def rival():
        return lifelines.WeibullAFTFitter().fit(*arguments[:3], formula="arm").summary

    lifelines_time, *own = race(rival, *(regression(model, *arguments) for model in PUBLISHED), rounds=3)
    record(
        "slowest published model's regression, 90 rows, against lifelines' Weibull",
        "all",
        lifelines_time / max(own),
        at_least=3,
    )


@needs_shared
def test_a_whole_comparison(race, record, two_cores):
    t, events = trial("gbsg")["time"] / 365.25, trial("gbsg")["event"]
    with two_cores():
        own, rival = race(lambda: sg.compare(t, events), lambda: lifelines.WeibullFitter().fit(t, events), rounds=9)
    record(
        "default compare on two cores, 686 rows, against one lifelines Weibull fit", "all", rival / own, at_least=1.5
    )


@needs_shared
def test_what_a_trial_adds(race, record):
    data = trial("gbsg")
    population, outcomes = cohort("gbsg", data), (data["time"], data["event"])

    def fitted(background=None, method="mle"):
        return sg.FamilyFitter("TLMOGom-W", free_scale=True, method=method).fit(*outcomes, background=background)

    def lifetime():
        fitter = sg.FamilyFitter("RP-odds-1").fit(*outcomes, background=population)
        return sg.extrapolate(fitter, discount=0.035).life_years, fitter.draws(1000, random_state=0)

    plain, *others = race(fitted, lambda: fitted(method="penalized"), lambda: fitted(population), lifetime, rounds=5)
    names = (
        "a penalised fit",
        "a fit with a life table",
        "a spline's fit with a life table, its life-years and 1,000 draws",
    )
    for name, own in zip(names, others, strict=True):
        record(f"{name}, over a default fit of TLMOGom-W; 686 rows", "all", own / plain)


@needs_shared
@pytest.mark.parametrize(
    ("flags", "most"), [("fit --model Weibull", 0.7), ("compare --by arm --report report.html", 2.5)]
)
def test_a_whole_command(flags, most, race, record, tmp_path, two_cores):
    def started(*arguments):
        return lambda: subprocess.run([sys.executable, *arguments], cwd=tmp_path, check=True, capture_output=True)

    command = started("-m", "survgen", *flags.split(), FOLDER / "colon_death.csv")
    with two_cores():
        own, rival = race(command, started("-c", "import lifelines"), rounds=3)
    record(f"survgen {flags} on colon_death and two cores, over importing lifelines", "all", own / rival, at_most=most)


def test_building_the_wheel(record, tmp_path, two_cores):
    """From the committed source. Fetching the build tools is timed on both sides."""

    def seconds(commit):
        archive = tmp_path / f"{commit}.tar"
        if subprocess.run(["git", "archive", "-o", archive, commit], cwd=ROOT).returncode:
            pytest.skip("this needs the project's git history")
        start, options = time.perf_counter(), ["--quiet", "--no-deps", "--wheel-dir", tmp_path / commit]
        subprocess.run([sys.executable, "-m", "pip", "wheel", *options, archive], check=True)
        return time.perf_counter() - start

    with two_cores():
        ratio = seconds("HEAD") / seconds(FIRST_RELEASE)
    record(f"building the wheel on two cores, over its time at {FIRST_RELEASE}", "all", ratio)
