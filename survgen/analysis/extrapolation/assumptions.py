"""The terms of an extrapolation, and all that it assumes in words."""

import math
from dataclasses import dataclass

from survgen.analysis.extrapolation.default_models import DOUBT, TEMPERING
from survgen.analysis.extrapolation.model_set import ModelSet
from survgen.data.cautions import note_on_background
from survgen.inference.messages import listed
from survgen.inference.prediction.hazards import Waning
from survgen.inference.prediction.timeline import Window
from survgen.inference.uncertainty.drift import DRIFT, TESTED_STRETCH


@dataclass(frozen=True)
class Terms:
    horizon: float
    discount: float
    waning: Waning | None
    unit: str
    per_year: float
    may_wane: bool  # there are arms, and the user has named the reference

    def window(self, origin: float) -> Window:
        return Window(origin, self.horizon, math.log1p(self.discount) / self.per_year)

    def years(self, t: float) -> str:
        text = f"{t / self.per_year:.3g}" if t < 999 * self.per_year else f"{t / self.per_year:.0f}"
        return f"{text} year{'s' * (text != '1')}"

    def waning_text(self, waning: Waning | None) -> str:
        if waning is None:
            return "none"
        first, last = map(self.years, waning)
        return f"sudden, at {first}" if waning[0] == waning[1] else f"from {first.split()[0]} to {last}"


def _population(models: ModelSet) -> list[str]:
    sentences = []
    if expected := models.population.expected:
        sentences.append(
            f"Each subject has the hazard of {expected.text}. The models describe the hazard in excess of that, so no "
            "curve lies above the population's."
        )
    else:
        sentences.append(
            "There is no life table, so nobody dies of old age unless a model says so. Over a long horizon, survival "
            "may exceed the general population's."
        )
    rows = dict.fromkeys(fit.kept_rows for fit in next(iter(models.fits.values())))
    sentences += filter(None, (note_on_background(own) for own in rows if own is not None))
    is_cured = [name for name, fits in models.fits.items() if fits[0].estimate.model.structure.cure_parameters]
    if cured := models.weights[is_cured].sum():
        fate = "have the population's hazard alone" if expected else "never die"
        sentences.append(f"Models with a cured fraction have {cured:.0%} of the weight. The cured {fate}.")
    if models.population.covariates is not None:
        sentences.append("Curves are averaged over the covariates of one population, which is put in each arm in turn.")
    elif expected and len(models.labels) > 1:
        sentences.append("Every arm is given the ages and sexes of that one cohort.")
    return sentences


def _effect(models: ModelSet, terms: Terms) -> list[str]:
    if len(models.labels) < 2:
        return []
    first, second, *_ = next(iter(models.fits.values()))
    fitting = "One model is fitted to all arms." if first is second else "Each arm is fitted on its own."
    if terms.waning is None:
        return [f"{fitting} The effect of treatment does not wane: each arm keeps its fitted hazard for life."]
    kind, (start, stop) = "excess " * bool(models.population.expected) + "hazard", map(terms.years, terms.waning)
    course = f"is lost at {start}" if start == stop else f"fades evenly on the log scale from {start} to {stop}"
    return [
        f"{fitting} The ratio of each arm's {kind} to that of {models.labels[0]} {course}. After that, all have the "
        f"{kind} of {models.labels[0]}."
    ]


def _models(models: ModelSet) -> list[str]:
    weights, sentences = models.weights[models.weights > 0], []
    if len(models.weights) > 1:
        over_arms = ", with AIC averaged over the arms" * (len(models.labels) > 1)
        sentences.append(
            f"The average is over {len(weights)} of {len(models.weights)} models, of which {weights.index[0]} is the "
            f"heaviest, at {weights.iloc[0]:.0%}. Standard models, splines, cure models and others start with equal "
            f"shares. These are multiplied by exp(-AIC / {2 * TEMPERING:g}){over_arms}, and by {DOUBT:g} for fits that "
            "are not an interior maximum."
        )
    sentences.append(
        f"Intervals are {100 * (1 - models.alpha):g}%. A model's own holds only if that model is right for life. The "
        "average's also allows for the choice of model, and for the hazard to drift from the models' after follow-up: "
        f"by a standard deviation of {DRIFT:g} in its log for each unit of log time, up to {TESTED_STRETCH:g} times "
        "the follow-up."
    )
    if doubtful := [
        name for name in weights.index if any(fit.estimate.status != "interior" for fit in models.fits[name])
    ]:
        sentences.append(
            f"{listed(doubtful)} {'has' if len(doubtful) == 1 else 'have'} a fit at a bound, on a ridge or under a "
            "penalty, so that other parameters as good may differ widely after follow-up. Such fits have "
            f"{weights[doubtful].sum():.0%} of the weight."
        )
    return sentences


def in_words(models: ModelSet, terms: Terms) -> list[str]:
    start = f"for those alive at {terms.years(models.origin)}, from then" if models.origin else "from time 0"
    rate = f"discounted continuously at {100 * terms.discount:g}% a year" if terms.discount else "not discounted"
    ends = listed(dict.fromkeys(terms.years(end) for end in models.follow_ups))
    span = f"Life-years are counted {start} to {terms.years(terms.horizon)}, and are {rate}. Follow-up ends at {ends}."
    return [span, *_population(models), *_effect(models, terms), *_models(models)]
