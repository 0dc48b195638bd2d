import timeit
import warnings

import lifelines
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survgen as sg
from benchmarks import peers
from benchmarks.trials import trial
from survgen.families.catalogue import PUBLISHED, STANDARD
from tests.support.shared import SHARED, TRUTHS, censored_sample, needs_shared

pytestmark = pytest.mark.filterwarnings("ignore")
SMALL_REGRESSIONS = dict.fromkeys(["aml", "gehan", "tongue", "alloauto"], "arm") | {
    "ovarian": "arm + age",
    "kidney": "arm + age",
    "veteran": "arm + karno + age",
}


@pytest.mark.parametrize(("n", "samples", "target"), [(100, 8, 500), (100_000, 1, 300)])
@pytest.mark.parametrize("model", TRUTHS)
def test_default_fit(model, n, samples, target, race, record):
    """On the first samples that lifelines manages to fit, from its own default start."""
    usable = []
    for seed in range(100):
        data = censored_sample(sg.family(model)(*TRUTHS[model]), n, seed)
        try:
            theirs = peers.lifelines_fitter(model).fit(*data)
        except lifelines.exceptions.ConvergenceError:
            continue
        assert sg.family(model).likelihood(*data).value(theirs.params_) == pytest.approx(
            theirs.log_likelihood_, rel=1e-6
        )
        assert sg.FamilyFitter(model).fit(*data).log_likelihood_ >= theirs.log_likelihood_ - 1e-4
        usable.append(data)
        if len(usable) == samples:
            break
    assert len(usable) == samples
    own, rival = race(
        lambda: [sg.FamilyFitter(model).fit(*data) for data in usable],
        lambda: [peers.lifelines_fitter(model).fit(*data) for data in usable],
        rounds=3,
        repeats=3,
    )
    record(f"default fit, n = {n:,}, against a lifelines subclass", model, rival / own, at_least=target)


@pytest.mark.parametrize("n", [100, 100_000])
def test_weibull(n, race, record):
    import surpyval

    t, events = censored_sample(sg.family("Weibull")(10, 1.4), n, 0)
    is_censored = (~events).astype(int)
    rivals = [
        lambda: lifelines.WeibullFitter().fit(t, events)._fitted_parameters_,
        lambda: surpyval.Weibull.fit(t, is_censored).params,
        lambda: stats.weibull_min.fit(stats.CensoredData.right_censored(t, ~events), floc=0)[::-2],
    ]
    for rival in rivals:
        np.testing.assert_allclose(rival(), sg.WeibullFitter().fit(t, events).params_, rtol=1e-3)
    own, *theirs = race(lambda: sg.WeibullFitter().fit(t, events), *rivals, rounds=9, repeats=50 if n == 100 else 5)
    record(
        f"WeibullFitter, n = {n:,}, against the best of lifelines, SurPyval and SciPy",
        "Weibull",
        min(theirs) / own,
        at_least=30,
    )


def test_regression(race, record):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(100_000, 10)), columns=list("abcdefghij"))
    t, limits = (
        rng.weibull(1.4, len(frame)) * np.exp(frame @ np.linspace(-0.3, 0.3, 10)),
        rng.exponential(2.7, len(frame)),
    )
    frame = frame.assign(time=np.minimum(t, limits), event=t <= limits)

    def own_fit():
        return sg.FamilyRegressionFitter("Weibull").fit(frame, "time", "event")

    def rival_fit():
        with warnings.catch_warnings():
            return lifelines.WeibullAFTFitter().fit(frame, "time", "event")

    pd.testing.assert_series_equal(own_fit().params_, rival_fit().params_, atol=1e-3, check_like=True)
    own, rival = race(own_fit, rival_fit, rounds=3, repeats=2)
    record("Weibull AFT, 100,000 rows and 10 covariates, against lifelines", "Weibull", rival / own, at_least=20)


@needs_shared
@pytest.mark.parametrize("effect", ["aft", "ph", "po"])
def test_small_regressions(effect, record):
    """The slowest of the standard and published models, with a scale and its summary, on each trial under 200 rows."""
    cases = [(trial(name), formula) for name, formula in SMALL_REGRESSIONS.items()]

    def best_time(fit, *arguments, **options):
        return min(timeit.repeat(lambda: fit(*arguments, **options).summary, number=1, repeat=3))

    def ratio(data, formula, model):
        own = sg.FamilyRegressionFitter(model, effect=effect, free_scale=True).fit
        times = [
            best_time(fit, data, "time", "event", formula=formula) for fit in (own, lifelines.WeibullAFTFitter().fit)
        ]
        return times[1] / times[0]

    least = min(ratio(data, formula, model) for data, formula in cases for model in (*STANDARD, *PUBLISHED))
    record("slowest regression under 200 rows, against lifelines' Weibull: aft, ph, po", effect, least, at_least=1)


@needs_shared
@pytest.mark.parametrize(("n", "target"), [(686, 10), (100_000, 30)])
def test_spline_regression(n, target, race, record):
    """survgen codes the column of text itself, while its rivals are handed the dummies."""
    import greenwood
    import surpyval

    data, rng = pd.read_csv(SHARED / "flexsurv" / "bc.csv"), np.random.default_rng(0)
    data["time"] = data["rectime"] / 365
    if n > len(data):
        data = data.sample(n, replace=True, random_state=rng, ignore_index=True)
        data["time"] *= rng.lognormal(0, 0.01, n)
    t, events, dummies = data["time"], data["censrec"], pd.get_dummies(data["group"], drop_first=True, dtype=float)
    coded = pd.concat([t, events, dummies], axis=1)

    def own_fit():
        return sg.FamilyRegressionFitter("RP-hazard-1", effect="ph").fit(data, "time", "censrec", "group")

    cox = lifelines.CoxPHFitter(baseline_estimation_method="spline", knots=own_fit().knots_)
    rivals = [
        lambda: greenwood.RoystonParmar(df=2).fit(greenwood.Surv(t, events), dummies).coef_[-2:],
        lambda: surpyval.RoystonParmarRegression(df=2).fit(t.values, dummies.values, c=1 - events.values).params[-2:],
        lambda: cox.fit(coded, "time", "censrec").params_["beta_"][list(dummies)],
    ]
    for rival in rivals:
        np.testing.assert_allclose(rival(), own_fit().params_["hazard_ratio_"], rtol=5e-3)
    own, *theirs = race(own_fit, *rivals, rounds=15 if n < 1000 else 4, repeats=10 if n < 1000 else 5)
    work = f"one-knot spline regression, {n:,} rows, against the best of greenwood, SurPyval and lifelines"
    record(work, "RP-hazard-1", min(theirs) / own, at_least=target)
