"""The terms of an extrapolation, and all that it assumes in words."""

import math
from dataclasses import dataclass

from survgen.analysis.extrapolation.model_set import FORECAST, ModelSet
from survgen.analysis.extrapolation.weights import BIC_WINDOW
from survgen.data.cautions import note_on_background
from survgen.inference.messages import listed
from survgen.inference.prediction import estimands
from survgen.inference.prediction.reference_class import RARE, TERMS
from survgen.inference.prediction.tail import NODES
from survgen.inference.prediction.timeline import Window
from survgen.inference.prediction.waning import Waning

_FEW_EVENTS = 10  # with fewer, the 95% interval for a rate spans a factor of four
_SOON = 0.02  # of follow-up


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
        if waning.start >= self.horizon:
            return "effect kept for life"
        first, last = map(self.years, waning)
        return f"sudden, at {first}" if waning[0] == waning[1] else f"from {first.split()[0]} to {last}"


def _population(models: ModelSet) -> list[str]:
    sentences = []
    if expected := models.population.expected:
        sentences.append(
            f"Each subject has the hazard of {expected.text}. The forecast and the models describe the hazard in "
            "excess of that, so no curve lies above the population's."
        )
    else:
        sentences.append(
            "There is no life table, so nobody dies of old age unless a curve says so. Over a long horizon, survival "
            "may exceed the general population's."
        )
    rows = dict.fromkeys(fit.kept_rows for fit in models.any_fits)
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


def _hazard(models: ModelSet) -> str:
    return "excess hazard" if models.population.expected else "hazard"


def provenance(models: ModelSet) -> str:
    own = models.reference_class
    kind = f"of {own.setting}" if own.setting else "of every setting together, since no setting was given"
    return f"The reference class is {own.curves} curves {kind}, from {own.publications} publications. {own.source}"


def _forecast(models: ModelSet, terms: Terms) -> list[str]:
    follow_ups, kind = [basis.follow_up for basis in models.bases], _hazard(models)
    anchors = listed(dict.fromkeys(terms.years(own.anchor) for own in follow_ups))
    if models.bases[0].fit.estimate is models.any_fits[0].estimate:
        basis = f"No spline of this model's data can be had, so the forecast follows its own curve up to {anchors}."
    else:
        basis = f"The forecast follows a smooth curve through the data up to {anchors}, while enough are at risk."
    sentences = [f"{basis} After that, its {kind} goes on as hazards did in the reference trials.", provenance(models)]
    window, ends = terms.window(models.origin), [float(own.time_at(NODES[-1:])[0]) for own in follow_ups]
    pairs = zip(models.predictions(terms.waning)[FORECAST], ends, strict=True)
    shares = [f"{estimands.share_after(arm, window, end).values.value.item():.0%}" for arm, end in pairs]
    by_arm = (
        share if label is None else f"{share} for {label}" for share, label in zip(shares, models.labels, strict=True)
    )
    sentences.append(
        "The reference trials say nothing beyond four times that follow-up. From "
        f"{listed(dict.fromkeys(map(terms.years, ends)))} on, the forecast's {kind} is held constant. The share of its "
        f"life-years that rests on this rule is {listed(by_arm)}."
    )
    return sentences


def _too_early(models: ModelSet, terms: Terms) -> list[str]:
    """A time in years, given for data in days, ends before anything has happened."""
    events = (
        fit.data.first if (rows := fit.kept_rows) is None else rows.last_seen[rows.has_failed].min()
        for fit in models.any_fits
    )
    soon = max(min(events), _SOON * max(models.follow_ups))
    ends = {"horizon": terms.horizon, "waning": terms.waning.end if terms.waning else 0.0}
    return [
        f"The {name} ends at {end:g} {terms.unit}, when hardly any event has been seen. If years were meant, give it "
        f"as '{end:g}y'."
        for name, end in ends.items()
        if 0 < end < soon
    ]


def cautions(models: ModelSet, terms: Terms) -> list[str]:
    """Why the result may not be trusted."""
    found, trend = {}, TERMS.index("trend")
    least, most = models.reference_class.ranges[trend]
    is_joint = len({id(basis) for basis in models.bases}) == 1
    for label, (_, follow_up), reading in zip(models.labels, models.bases, models.forecast.readings, strict=True):
        group, own = "" if is_joint else f" in the group {label}", reading.terms.value[0, trend]
        if follow_up.late_events < _FEW_EVENTS:
            count, span = f"{follow_up.late_events:.0f}", map(terms.years, (follow_up.middle, follow_up.anchor))
            found[group] = (
                f"There are too few events{group} to learn the hazard's level from: {count} between {listed(span)}. "
                "The forecast then rests on the shape of its fitted curve, so read its interval and not its estimate."
            )
        elif not least <= own <= most:
            found[group] = (
                f"The {_hazard(models)}{group} {'rose' if own > most else 'fell'} more steeply during follow-up than "
                f"in {1 - RARE:.1%} of the reference trials, so they may be a poor guide to its future."
            )
    expected = models.population.expected
    return [
        *_too_early(models, terms),
        *filter(None, [expected.note_on_ages(terms.horizon) if expected else ""]),
        *found.values(),
    ]


def _effect(models: ModelSet, terms: Terms) -> list[str]:
    if len(models.labels) < 2:
        return []
    first, second, *_ = models.any_fits
    fitting = "One model is fitted to all arms." if first is second else "Each arm is fitted on its own."
    if terms.waning is None:
        return [
            f"{fitting} Under a model, the effect of treatment does not wane: each arm keeps its fitted hazard for "
            "life. In the forecast it fades as effects did in the reference trials, and what is left at four times "
            "the follow-up lasts."
        ]
    kind, (start, stop) = _hazard(models), map(terms.years, terms.waning)
    course = f"is lost at {start}" if start == stop else f"fades evenly on the log scale from {start} to {stop}"
    return [
        f"{fitting} The ratio of each arm's {kind} to that of {models.labels[0]} {course}. After that, all have the "
        f"{kind} of {models.labels[0]}. In the forecast this replaces the fading that the reference trials showed, so "
        "until then the ratio after follow-up is the overall ratio within it."
    ]


def _weighting(models: ModelSet) -> str:
    has_arms, heaviest = len(models.labels) > 1, f"{models.weights.index[0]} has {models.weights.iloc[0]:.0%}"
    if models.weighting is None:
        over_arms = ", averaged over the arms," * has_arms
        return f"Every model whose BIC{over_arms} is within {BIC_WINDOW:g} of the best has the same weight."
    if not isinstance(models.weighting, str) or models.weighting == "equal":
        return f"The weights are as they were given, and {heaviest}."
    name = models.weighting.upper()
    over_arms = f", with {name} summed over the arms" * has_arms
    return f"The weights are in proportion to exp(-{name} / 2){over_arms}, and {heaviest}."


def _models(models: ModelSet) -> list[str]:
    weights, sentences = models.weights[models.weights > 0], []
    if len(models.weights) > 1:
        sentences.append(f"The average is over {len(weights)} of {len(models.weights)} models. {_weighting(models)}")
    drift = "and for the same drift" if models.weighting is None else "but not for drift"
    sentences.append(
        f"Intervals are {100 * (1 - models.alpha):g}%. The forecast's allow for sampling error, and for the hazard to "
        "drift after follow-up as widely as it did between the reference trials. A model's own holds only if that "
        f"model is right for life. The average's also allows for the choice of model, {drift}."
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
    forecast = [*_forecast(models, terms), *cautions(models, terms)]
    return [span, *forecast, *_population(models), *_effect(models, terms), *_models(models)]
