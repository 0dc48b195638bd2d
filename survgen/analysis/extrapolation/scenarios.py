"""How the forecast's life-years and their differences move when one assumption is changed."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from survgen.analysis.extrapolation.assumptions import Terms
from survgen.analysis.extrapolation.model_set import AVERAGE, FORECAST, ModelSet
from survgen.inference.prediction import estimands
from survgen.inference.prediction.curves import Predicted
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.prediction.waning import Waning

_YEARS = (5, 10, 20, 30, 50)  # the horizons that assessors ask for
_DISCOUNTS = (0.0, 0.015, 0.035, 0.05)


def _wanings(models: ModelSet, terms: Terms) -> list[Waning | None]:
    """The given one first. The others range from an effect that lasts to the loss of the effect when follow-up ends."""
    end, year = min(models.follow_ups), terms.per_year
    others = [None, Waning(terms.horizon, terms.horizon), *(Waning(end, end + years * year) for years in (10, 5, 0))]
    return list(dict.fromkeys([terms.waning, *others]))


def _scenarios(models: ModelSet, terms: Terms) -> dict[tuple[str, str], tuple[str, Terms]]:
    """The model and the terms of each."""
    shorter = {min(models.follow_ups), *(models.origin + years * terms.per_year for years in _YEARS)}
    horizons = [*sorted(t for t in shorter if models.origin < t < 0.999 * terms.horizon), terms.horizon]
    scenarios = {("nothing", "as given"): (FORECAST, terms)}
    scenarios |= {("model", name): (name, terms) for name in (FORECAST, AVERAGE, *models.fits)}
    for waning in _wanings(models, terms) if terms.may_wane else ():
        scenarios["waning", terms.waning_text(waning)] = FORECAST, replace(terms, waning=waning)
    for horizon in horizons:
        scenarios["horizon", terms.years(horizon)] = FORECAST, replace(terms, horizon=horizon)
    for rate in sorted({*_DISCOUNTS, terms.discount}):
        scenarios["discount", f"{100 * rate:g}%"] = FORECAST, replace(terms, discount=rate)
    return scenarios


def table(models: ModelSet, terms: Terms) -> pd.DataFrame:
    scenarios, (reference, *others) = _scenarios(models, terms), models.labels
    windows = list(dict.fromkeys(own.window(models.origin) for _, own in scenarios.values()))

    def totals(arms: Sequence[Predicted]) -> list[Estimand]:
        first, *later = (estimands.time_alive(arm, windows) for arm in arms)
        return [first, *later, *(estimands.difference(arm, first) for arm in later)]

    intervals = {
        (name, waning): [estimand.interval().row() for estimand in by_arm]
        for waning in dict.fromkeys(own.waning for _, own in scenarios.values())
        for name, by_arm in models.estimands(totals, waning, None if waning == terms.waning else [FORECAST]).items()
    }
    rows = {
        (label, *key): intervals[name, own.waning][k].row(windows.index(own.window(models.origin)))
        for k, label in enumerate([*models.labels, *(f"{label} - {reference}" for label in others)])
        for key, (name, own) in scenarios.items()
    }
    index = pd.MultiIndex.from_tuples(rows, names=["group", "varied", "scenario"])
    result = pd.DataFrame(list(rows.values()), index, dtype=float).drop(columns="se") / terms.per_year
    return result.droplevel(0) if reference is None else result
