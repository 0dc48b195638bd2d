"""How life-years and their differences move when one assumption is changed."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from survgen.analysis.extrapolation.assumptions import Terms
from survgen.analysis.extrapolation.model_set import AVERAGE, ModelSet
from survgen.inference.prediction import estimands
from survgen.inference.prediction.curves import Predicted
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.prediction.hazards import Waning

_YEARS = (5, 10, 20, 30, 50)  # the horizons that assessors ask for
_DISCOUNTS = (0.0, 0.015, 0.035, 0.05)


def _wanings(models: ModelSet, terms: Terms) -> list[Waning | None]:
    """The given one first. The others range from no waning to the loss of the effect when follow-up ends."""
    end, year = min(models.follow_ups), terms.per_year
    others = [None, *(Waning(end, end + years * year) for years in (10, 5, 0))] if terms.may_wane else []
    return list(dict.fromkeys([terms.waning, *others]))


def _scenarios(models: ModelSet, terms: Terms) -> dict[tuple[str, str], tuple[str, Terms]]:
    """The model and the terms of each."""
    shorter = {min(models.follow_ups), *(models.origin + years * terms.per_year for years in _YEARS)}
    horizons = [*sorted(t for t in shorter if models.origin < t < 0.999 * terms.horizon), terms.horizon]
    scenarios = {("nothing", "as given"): (AVERAGE, terms)} | {("model", name): (name, terms) for name in models.fits}
    for waning in _wanings(models, terms) if terms.may_wane else ():
        scenarios["waning", terms.waning_text(waning)] = AVERAGE, replace(terms, waning=waning)
    for horizon in horizons:
        scenarios["horizon", terms.years(horizon)] = AVERAGE, replace(terms, horizon=horizon)
    for rate in sorted({*_DISCOUNTS, terms.discount}):
        scenarios["discount", f"{100 * rate:g}%"] = AVERAGE, replace(terms, discount=rate)
    return scenarios


def table(models: ModelSet, terms: Terms) -> pd.DataFrame:
    scenarios, (reference, *others) = _scenarios(models, terms), models.labels
    windows = list(dict.fromkeys(own.window(models.origin) for _, own in scenarios.values()))

    def totals(arms: Sequence[Predicted]) -> list[Estimand]:
        first, *later = (estimands.time_alive(arm, windows) for arm in arms)
        return [first, *later, *(estimands.difference(arm, first) for arm in later)]

    by_waning = {waning: models.estimands(totals, waning, waning == terms.waning) for waning in _wanings(models, terms)}
    wanted = dict.fromkeys((name, own.waning) for name, own in scenarios.values())
    intervals = {(name, waning): [own.interval().row() for own in by_waning[waning][name]] for name, waning in wanted}
    rows = {
        (label, *key): intervals[name, own.waning][k].row(windows.index(own.window(models.origin)))
        for k, label in enumerate([*models.labels, *(f"{label} - {reference}" for label in others)])
        for key, (name, own) in scenarios.items()
    }
    index = pd.MultiIndex.from_tuples(rows, names=["group", "varied", "scenario"])
    result = pd.DataFrame(list(rows.values()), index, dtype=float).drop(columns="se") / terms.per_year
    return result.droplevel(0) if reference is None else result
