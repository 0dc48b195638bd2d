"""A mistyped word, or several values where one is meant, is refused by the argument's name and never ignored."""

import inspect
from functools import cache, partial

import matplotlib.pyplot as plt
import pytest
from lifelines.datasets import load_gbsg2

import survgen as sg

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TRIAL = load_gbsg2()[::4].eval("time = time / 365.25")
T, E, ARM, TABLE = TRIAL["time"], TRIAL["cens"], TRIAL["horTh"], sg.life_table("US")
TYPO, SEVERAL = "tpyo", [0.25, 0.5, 0.75]
# Any text is right for the first, and any array for the second. lifelines' own options are accepted and unused.
TEXT = {"label", "title", "command", "notes", "time_unit", "ancillary"}
ARRAYS = {"t", "times", "p", "timeline", "quantiles", "cuts", "label", "notes", "age", "initial_point", "ancillary"}
UNCHECKED = {"fit_options", "ax", "kwargs", "path", "checkpoint", "summaries"}
DATA = {"df", "training_dataframe", "durations", "fits", "comparison"}  # whose refusals are tested elsewhere


@cache
def univariate():
    return sg.WeibullFitter().fit(T, E, background=TABLE.cohort(TRIAL["age"], "female", 1987, "years"))


@cache
def regression():
    return sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", "horTh + age")


@cache
def comparison():
    return sg.compare(T, E, ["Weibull"], groups=ARM, reference="no", time_unit="years")


@cache
def extrapolation():
    return sg.extrapolate(comparison(), 20)


def method(owner, name, **arguments):
    return lambda: partial(getattr(owner(), name), **arguments)


def function(call, **arguments):
    return lambda: partial(call, **{name: own() if callable(own) else own for name, own in arguments.items()})


SOME = TRIAL[:5]
CALLS = {
    "FamilyFitter": function(sg.FamilyFitter, family="Weibull"),
    "fit": method(sg.WeibullFitter, "fit", durations=T),
    "FamilyRegressionFitter": function(sg.FamilyRegressionFitter, family="Weibull"),
    "regression fit": method(
        partial(sg.FamilyRegressionFitter, "RP-hazard-1"), "fit", df=TRIAL, duration_col="time", formula="age"
    ),
    "drop-in fit": method(sg.WeibullAFTFitter, "fit", df=TRIAL, duration_col="time", formula="age", ancillary=None),
    "restricted mean": method(univariate, "restricted_mean_survival_time", t=5),
    "conditional survival": method(univariate, "conditional_survival", t=5),
    "percentile": method(univariate, "percentile_interval", p=0.5),
    "all causes": method(univariate, "all_cause_survival", times=5),
    "profile": method(univariate, "profile_likelihood", parameter="rho_", points=3),
    "goodness of fit": method(univariate, "goodness_of_fit", bootstrap=2),
    "bootstrap": method(univariate, "bootstrap", replications=2),
    "draws": method(univariate, "draws", count=2),
    "print_summary": method(univariate, "print_summary"),
    "survival interval": method(regression, "predict_survival_interval", df=SOME, times=1),
    "hazard interval": method(regression, "predict_hazard_interval", df=SOME, times=1),
    "predict_hazard": method(regression, "predict_hazard", df=SOME, times=1),
    "standardised survival": method(regression, "standardized_survival", df=SOME, times=1),
    "standardised hazard": method(regression, "standardized_hazard", df=SOME, times=1),
    "standardised percentile": method(regression, "standardized_percentile", df=SOME),
    "standardised mean": method(regression, "standardized_restricted_mean", df=SOME, times=1),
    "simulate": method(regression, "simulate", df=SOME),
    "regression hazard ratio": method(regression, "hazard_ratio", contrast="horTh"),
    "residuals": method(regression, "compute_residuals", training_dataframe=SOME, kind="deviance"),
    "compare": function(sg.compare, durations=T, models=["Weibull"], groups=ARM),
    "summaries": method(comparison, "summaries"),
    "differences": method(comparison, "differences"),
    "comparison hazard ratio": method(comparison, "hazard_ratio"),
    "effects": method(comparison, "treatment_effects"),
    "extrapolate": function(sg.extrapolate, fits=comparison, horizon=20),
    "extrapolate a regression": function(
        sg.extrapolate, fits=regression, horizon=20, time_unit="years", contrast="horTh"
    ),
    "lifetime survival": method(extrapolation, "survival", times=1),
    "lifetime hazard": method(extrapolation, "hazard", times=1),
    "lifetime draws": method(extrapolation, "draws", count=2),
    "to_excel": method(extrapolation, "to_excel", path="book.xlsx", cycle=5, draws=0),
    "backtest": function(sg.backtest, durations=T, models=["Weibull"], cuts=[2]),
    "cohort": method(lambda: TABLE, "cohort", age=[50, 60], sex="female", year=1990, time_unit="years"),
    "cohort from a summary": method(
        lambda: TABLE, "cohort_from_summary", mean_age=60, age_sd=5, share_of_women=1, year=1990, time_unit="years"
    ),
    "survival plot": function(sg.plotting.survival_plot, fits=univariate),
    "hazard ratio plot": function(sg.plotting.hazard_ratio_plot, comparison=comparison),
    "extrapolation plot": function(sg.plotting.extrapolation_plot, result=extrapolation),
    "study": function(sg.simulation_study, distribution=lambda: sg.family("Weibull")(1, 2), sizes=[20], replications=2),
}


def complaints(call):
    for name in inspect.signature(call).parameters.keys() - UNCHECKED - DATA:
        for wrong in [TYPO] * (name not in TEXT) + [SEVERAL] * (name not in ARRAYS):
            try:
                call(**{name: wrong})
            except Exception as error:
                is_named = any(word in str(error) for word in (name, name.removesuffix("s"), TYPO, "'0.25'"))
                if not (isinstance(error, ValueError | TypeError) and is_named) or "convert" in str(error):
                    yield f"{name}={wrong}: {error!r}"
            else:
                yield f"{name}={wrong} is accepted"


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_argument_is_refused_by_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call = CALLS[name]()
    call()
    found = sorted(complaints(call))
    plt.close("all")
    assert not found, "\n".join(found)
