"""How the headline's life-years and their differences move when one assumption is changed."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from survgen.analysis.extrapolation.course import Comparator, Course
from survgen.analysis.extrapolation.model_set import AVERAGE, FORECAST, ModelSet
from survgen.analysis.extrapolation.terms import Terms
from survgen.data.background import Lives
from survgen.data.observations import Observations
from survgen.data.outside import Outside
from survgen.data.summary import DataSummary
from survgen.inference.fit import Fit
from survgen.inference.fitting import NoEstimateError, estimate
from survgen.inference.prediction import estimands
from survgen.inference.prediction.curves import Predicted
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.prediction.timeline import Window
from survgen.inference.prediction.waning import Waning
from survgen.inference.regression_fit import RegressionFit

_YEARS = (5, 10, 20, 30, 50)  # the horizons that assessors ask for
_DISCOUNTS = (0.0, 0.015, 0.035, 0.05)
_MORTALITY_RATIOS = (1.0, 1.5, 2.0)


def _wanings(models: ModelSet, terms: Terms) -> list[Waning | None]:
    """The given one first. The others range from an effect that lasts to the loss of the effect when follow-up ends."""
    end, year = min(models.follow_ups), terms.per_year
    others = [None, Waning(terms.horizon, terms.horizon), *(Waning(end, end + years * year) for years in (10, 5, 0))]
    return list(dict.fromkeys([terms.waning, *others]))


class Scenario(NamedTuple):
    models: ModelSet
    row: str
    terms: Terms


def _refitted(fit: Fit, change: Callable[[Observations], Observations]) -> Fit:
    rows, own = change(fit.rows), fit.estimate
    refit = replace(estimate(own.model, rows, own.settings, [own.coefficients]), patients=own.patients and rows)
    return replace(
        fit, estimate=refit, kept_rows=rows, data=DataSummary.of(rows, fit.data.censoring, own.settings.robust)
    )


def _without_evidence(fit: Fit) -> Fit:
    """A spline's knots lay among the outside rows, and are placed again."""
    if fit.rows.outside is None:
        return fit
    if not isinstance(fit, RegressionFit):
        return Fit.of(fit.family, replace(fit.rows, outside=None), fit.data.censoring, fit.estimate.settings)
    if fit.estimate.family.knots != fit.family.knots:
        raise NoEstimateError("Other knots would make it another regression.")
    return _refitted(fit, partial(replace, outside=None))


def _with_smr(models: ModelSet, lives: Lives, smr: float) -> ModelSet:
    """A background is in the likelihood, so the models are fitted again."""
    factor = smr / lives.table.smr

    def raised(outside: Outside | None) -> Outside | None:
        return outside and replace(outside, other_causes=outside.other_causes * factor)

    def change(rows: Observations) -> Observations:
        own = rows.background
        assert isinstance(own, Lives)
        return replace(rows, background=own.with_smr(own.table.smr * factor), outside=raised(rows.outside))

    subjects, evidence = models.subjects._replace(background=lives.with_smr(smr)), list(map(raised, models.evidence))
    return models.with_fits(partial(_refitted, change=change), subjects=subjects, evidence=evidence)


def _of_assumptions(models: ModelSet, terms: Terms) -> Iterator[tuple[str, str, ModelSet, Terms]]:
    """Those that the analyst made: as each was given, without it, and at other values."""
    course, lives = terms.course, terms.course.floor or models.subjects.background
    if course.floor:
        yield from (
            ("floor", "the population's hazard", models, terms),
            ("floor", "none", models, terms.under(floor=None, cure_after=None)),
        )
    if isinstance(lives, Lives) and lives.table.smr != 1 and (course.floor or models.observed):
        for smr in sorted({*_MORTALITY_RATIOS, lives.table.smr}):
            if course.floor:
                yield "mortality ratio", f"{smr:g}", models, terms.under(floor=lives.with_smr(smr))
            else:
                with suppress(NoEstimateError):
                    yield (
                        "mortality ratio",
                        f"{smr:g}",
                        models if smr == lives.table.smr else _with_smr(models, lives, smr),
                        terms,
                    )
    for name, key, factor in (("cure after", "cure_after", 2.0), ("tail after", "tail_after", 0.5)):
        if given := getattr(course, key):
            for time in (given, models.origin + (given - models.origin) * factor, None):
                yield name, "none" if time is None else terms.years(time), models, terms.under(**{key: time})
    for k, own in enumerate(course.comparators):
        for ratio in (own.lower, own.ratio, own.upper):
            held = (*course.comparators[:k], Comparator(own.label, ratio, ratio, ratio), *course.comparators[k + 1 :])
            yield f"hazard ratio of {own.label}", f"{ratio:g}", models, terms.under(comparators=held)
    if models.is_informed and models.observed:
        yield "outside evidence", "used", models, terms
        with suppress(NoEstimateError):
            yield (
                "outside evidence",
                "none",
                models.with_fits(_without_evidence, evidence=[None] * len(models.labels)),
                terms,
            )


def _scenarios(models: ModelSet, terms: Terms) -> dict[tuple[str, str], Scenario]:
    shorter = {min(models.follow_ups), *(models.origin + years * terms.per_year for years in _YEARS)}
    horizons = [*sorted(t for t in shorter if models.origin < t < 0.999 * terms.horizon), terms.horizon]
    scenarios, row = {("nothing", "as given"): Scenario(models, models.headline, terms)}, models.headline
    scenarios |= {("model", name): Scenario(models, name, terms) for name in (row, FORECAST, AVERAGE, *models.fits)}
    for waning in _wanings(models, terms) if terms.may_wane else ():
        scenarios["waning", terms.waning_text(waning)] = Scenario(models, row, terms.under(waning=waning))
    for varied, name, own, other in _of_assumptions(models, terms):
        scenarios[varied, name] = Scenario(own, row, other)
    for horizon in horizons:
        scenarios["horizon", terms.years(horizon)] = Scenario(models, row, replace(terms, horizon=horizon))
    for rate in sorted({*_DISCOUNTS, terms.discount}):
        scenarios["discount", f"{100 * rate:g}%"] = Scenario(models, row, replace(terms, discount=rate))
    return scenarios


def table(models: ModelSet, terms: Terms) -> pd.DataFrame:
    scenarios, (reference, *others) = _scenarios(models, terms), models.labels_under(terms.course)
    # Those that differ only in their window share their curves.
    batches = defaultdict[tuple[ModelSet, Course, bool], list[tuple[str, str]]](list)
    for key, own in scenarios.items():
        batches[own.models, own.terms.course, key[0] == "model"].append(key)
    found = {}
    for (own_models, course, _), keys in batches.items():
        windows = list(dict.fromkeys(scenarios[key].terms.window(models.origin) for key in keys))
        by_row = own_models.estimands(partial(_totals, windows), course, {scenarios[key].row: None for key in keys})
        intervals = {row: [estimand.interval().row() for estimand in by_arm] for row, by_arm in by_row.items()}
        for key in keys:
            _, row, own_terms = scenarios[key]
            found[key] = [own.row(windows.index(own_terms.window(models.origin))) for own in intervals[row]]
    labels = [reference, *others, *(f"{label} - {reference}" for label in others)]
    rows = {(label, *key): found[key][k] for k, label in enumerate(labels) for key in scenarios}
    index = pd.MultiIndex.from_tuples(rows, names=["group", "varied", "scenario"])
    result = pd.DataFrame(list(rows.values()), index, dtype=float).drop(columns="se") / terms.per_year
    return result.droplevel(0) if reference is None else result


def _totals(windows: Sequence[Window], arms: Sequence[Predicted]) -> list[Estimand]:
    first, *later = (estimands.time_alive(arm, windows) for arm in arms)
    return [first, *later, *(estimands.difference(arm, first) for arm in later)]
