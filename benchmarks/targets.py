"""Judges a figure against its target. A miss fails its benchmark or study, unless it is listed here with its reason."""

import re
from typing import NamedTuple


class KnownMiss(NamedTuple):
    work: str  # a pattern for the start of the row's name
    worst: float  # a figure beyond even this is no longer the miss that is known
    reason: str
    model: str = ""  # a pattern, if only some models miss


NOISE = "It lies within the noise between runs of its target, and can fall on either side."
SEARCH = "Over half of the time is global searches and walks along profiles in C, and the rest is spread thin."
SCORE = "A flexible model's summary inverts a score test for each slope, which takes a dozen or more further fits."
FIGURES = "Matplotlib's work on the report's figures alone takes about as long as the target."
OVERHEAD = "Most of the time is the checking and coding of a frame, and no one step of it stands out."
NUMPY = "With AVX-512, NumPy has vector exponentials and logarithms too."
CHANCE = "It is within one standard error of simulation from its target."
SAME_PATIENTS = "The uncut curve shares the sampling error up to the cut. Of other patients it covers 93% to 94%."
NO_CURE = "Two trials level off after the cut, as no reference trial does, and nothing before the cut shows it."
KNOWN_MISSES = [
    KnownMiss("default compare on two cores", 0.6, SEARCH),
    KnownMiss("compare of two arms with a life table", 17, SEARCH),
    KnownMiss("its report", 85, FIGURES),
    KnownMiss("survgen compare", 7, FIGURES),
    KnownMiss("its workbook", 21, NOISE),
    KnownMiss(r"bootstrap\(1000\) of Weibull", 1.25, NOISE),
    KnownMiss("a study of TLMOGom-W", 43, "The even starts that guard the learnt ones take two fifths of the time."),
    KnownMiss(r"value, 2\^20 rows, against NumPy", 2, NUMPY),
    KnownMiss("a million (quantiles|draws)", 1.3, NUMPY),
    KnownMiss("value, over that floor", 1.6, NOISE),
    KnownMiss("Weibull regression.* 686 rows", 1.4, OVERHEAD),
    KnownMiss("one-knot spline regression, 100,000", 20, OVERHEAD),
    KnownMiss("generalised gamma regression", 110, SCORE),
    KnownMiss("slowest published", 1.6, SCORE),
    KnownMiss("slowest regression under 200 rows", 0.6, SCORE),
    KnownMiss("no effect, three covariates", 3.5, CHANCE),
    KnownMiss("20% cured, 3 years of follow-up: lower", 6, CHANCE, "LogNormal"),
    KnownMiss("a Weibull effect, aft", 88, "The fit under the null bends to take up part of the effect.", "RP-|MO-"),
    KnownMiss("cancer trials, (sharp|staggered) .* coverage of gain, ", 100, SAME_PATIENTS),
    KnownMiss("cancer trials, .* coverage of survival, ", 99.6, "The intervals are a little wide on these trials."),
    KnownMiss("follow-up cut to a quarter or a half, all, Forecast: coverage", 83, NO_CURE),
    KnownMiss("follow-up cut to a quarter or a half, all, Average: error", 0.88, "It is 0.84 without the gamma."),
    KnownMiss(
        "rebuilt with (marks|neither): trials within 3%",
        13,
        "Without the total of events, a small trial's is in doubt.",
    ),
]


def is_met(value, at_least, at_most):
    """NaN meets no target."""
    return (at_least is None or value >= at_least) and (at_most is None or value <= at_most)


def reason_for_miss(work, model, value, at_least):
    """None unless the miss is known."""
    for known in KNOWN_MISSES:
        is_within = value >= known.worst if at_least is not None and value < at_least else value <= known.worst
        if re.match(known.work, work) and re.match(known.model, str(model)) and is_within:
            return known.reason
    return None
