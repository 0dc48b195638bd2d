"""All that an extrapolation assumes, in words."""

import numpy as np

from survgen.analysis.extrapolation.model_set import FORECAST, ModelSet
from survgen.analysis.extrapolation.terms import Terms
from survgen.analysis.extrapolation.weights import BIC_WINDOW
from survgen.data.cautions import note_on_background
from survgen.inference.messages import listed
from survgen.inference.prediction import estimands
from survgen.inference.prediction.reference_class import RARE, TERMS
from survgen.inference.prediction.tail import NODES

_FEW_EVENTS = 10  # with fewer, the 95% interval for a rate spans a factor of four
_SOON = 0.02  # of follow-up
_VISIBLE = 0.005  # in years, as they are printed


def _population(models: ModelSet, terms: Terms) -> list[str]:
    sentences = []
    if expected := models.population.expected:
        sentences.append(
            f"Each subject has the hazard of {expected.text}. The forecast and the models describe the hazard in "
            "excess of that, so no curve lies above the population's."
        )
    elif floor := models.general(terms.course).expected:
        sentences.append(
            f"The curves are fitted to deaths of all causes. Wherever an arm's hazard would be lower, it is raised to "
            f"that of {floor.text}."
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
        fate = "have the population's hazard alone" if expected or terms.course.floor else "never die"
        sentences.append(f"Models with a cured fraction have {cured:.0%} of the weight. The cured {fate}.")
    if models.subjects.frame is not None and len(models.subjects.frame.columns):
        sentences.append("Curves are averaged over the covariates of one population, which is put in each arm in turn.")
    elif expected and len(models.labels) > 1:
        sentences.append("Every arm is given the ages and sexes of that one cohort.")
    return sentences


def _course(models: ModelSet, terms: Terms) -> list[str]:
    course, labels, sentences = terms.course, models.labels_under(terms.course), []
    if course.cure_after is not None:
        sentences.append(
            f"Whoever is alive at {terms.years(course.cure_after)} is cured, and from then on has the population's "
            "hazard."
        )
    if course.tail_after is not None:
        is_adjusted = models.coded(FORECAST).population.covariates is not None
        sentences.append(
            f"Each arm follows its{' unadjusted' * is_adjusted} Kaplan-Meier curve up to "
            f"{terms.years(course.tail_after)}. After that it has the hazard of the curve that was fitted to all its "
            "data."
        )
    for own in course.comparators:
        lasts = "for life" if course.waning is None else "until that wanes"
        sentences.append(
            f"{own.label} has {own.ratio:g} times the {_hazard(models)} of {labels[0]} {lasts}. The ratio's 95% limits "
            f"are {own.lower:g} and {own.upper:g}, and its error is taken to be independent of the trial's."
        )
    if known := [own for own in models.evidence if own is not None]:
        end, count = terms.years(max(own.stop.max() for own in known)), sum(map(len, known))
        sentences.append(
            f"Outside evidence, in {count} row{'s' * (count > 1)} up to {end}, is in the likelihood of the models of "
            "the arm that it stands for. In the forecast it takes the place of the trial's drift: after follow-up, "
            "the hazard of every arm is multiplied by the one factor that it suggests. Its people are taken to be "
            "like the trial's."
        )
    return sentences


def chosen(models: ModelSet) -> str:
    assert models.base_case is not None
    by_arm = (f"{name} for {label}" for name, label in zip(models.base_case, models.labels, strict=True))
    return listed(by_arm) if len(set(models.base_case)) > 1 else models.base_case[0]


def base_case(models: ModelSet) -> list[str]:
    if models.base_case is None:
        return []
    return [f"The base case is {chosen(models)}, as the analyst chose. The forecast is beside it as a check."]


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
    pairs = zip(models.predictions(FORECAST, terms.course)[: len(ends)], ends, strict=True)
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
    ends |= {"time before cure": terms.course.cure_after or 0.0, "Kaplan-Meier part": terms.course.tail_after or 0.0}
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
    expected = models.general(terms.course).expected
    return [
        *_too_early(models, terms),
        *filter(None, [expected.note_on_ages(terms.horizon) if expected else ""]),
        *found.values(),
    ]


def waning_caution(models: ModelSet, terms: Terms) -> list[str]:
    """Waning is meant to be the cautious assumption, and it is not always."""
    if terms.waning is None:
        return []
    gains, window, (first, *labels) = [], [terms.window(models.origin)], models.labels_under(terms.course)
    for own in (terms, terms.under(waning=None)):
        arms = models.predictions(models.headline, own.course)
        years = np.array([arm.areas(window, False).alive.value.item() for arm in arms]) / terms.per_year
        gains.append(years[1:] - years[0])
    is_forecast = models.resolved(models.headline) == FORECAST
    why = (
        "the effect would have faded sooner, as in the reference trials"
        if is_forecast
        else "its hazard would have been the higher one later on"
    )
    return [
        f"Waning raises the gain of {label} over {first}, from {without:.2f} to {given:.2f} life-years, because "
        f"without it {why}. So it is not the cautious assumption here."
        for label, given, without in zip(labels, *gains, strict=True)
        if given > max(without + _VISIBLE, 0)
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
    return [
        *base_case(models),
        span,
        *forecast,
        *_population(models, terms),
        *_course(models, terms),
        *_effect(models, terms),
        *_models(models),
    ]
