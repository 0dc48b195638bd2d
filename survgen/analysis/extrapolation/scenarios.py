"""How life-years and their differences move when one assumption is changed."""

import numpy as np
import pandas as pd

from survgen.analysis.extrapolation.assumptions import Terms
from survgen.analysis.extrapolation.model_set import AVERAGE, Outlook
from survgen.inference import outcomes
from survgen.inference.prediction.timeline import Waning

_YEARS = (5, 10, 20, 30, 50)  # the horizons that assessors ask for
_DISCOUNTS = (0.0, 0.015, 0.035, 0.05)


def _wanings(outlook: Outlook, terms: Terms) -> list[Waning]:
    """The given one first. The others range from no waning to the loss of the effect when follow-up ends."""
    end, year = float(outlook.follow_ups.min()), terms.per_year
    others = [None, (end, end + 10 * year), (end, end + 5 * year), (end, end)] if terms.may_wane else []
    return list(dict.fromkeys([terms.waning, *others]))


def table(outlook: Outlook, terms: Terms) -> pd.DataFrame:
    shorter = {float(outlook.follow_ups.min()), *(outlook.given + years * terms.per_year for years in _YEARS)}
    horizons = [*sorted(t for t in shorter if outlook.given < t < 0.999 * terms.horizon), terms.horizon]
    rates, wanings = sorted({*_DISCOUNTS, terms.discount}), _wanings(outlook, terms)
    # Each scenario is a model, a waning, and a column: one for each horizon, and then one for each discount.
    base = len(horizons) - 1
    chosen = {("nothing", "as given"): (AVERAGE, 0, base)}
    chosen |= {("model", name): (name, 0, base) for name in outlook.fits}
    if terms.may_wane:
        chosen |= {("waning", terms.waning_text(own)): (AVERAGE, k, base) for k, own in enumerate(wanings)}
    chosen |= {("horizon", terms.years(t)): (AVERAGE, 0, k) for k, t in enumerate(horizons)}
    chosen |= {("discount", f"{100 * rate:g}%"): (AVERAGE, 0, base + 1 + k) for k, rate in enumerate(rates)}
    followed, (reference, *others) = outlook.followed(horizons, wanings), outlook.labels
    decays = np.append([terms.decay] * len(horizons), np.log1p(rates) / terms.per_year)
    area = followed.timeline, np.append(horizons, [terms.horizon] * len(rates)), decays, terms.per_year
    parts = [(outlook.labels, outcomes.time_alive(*area))]
    parts += [([f"{label} - {reference}" for label in others], outcomes.time_gained(*area))] if others else []
    keys, rows = [], []
    for labels, outcome in parts:
        found = followed.intervals(outcome)
        for arm, label in enumerate(labels):
            keys += [(label, *key) for key in chosen]
            rows += [[part[waning, arm, column] for part in found[name]] for name, waning, column in chosen.values()]
    index = pd.MultiIndex.from_tuples(keys, names=["group", "varied", "scenario"])
    result = pd.DataFrame(rows, index, ["estimate", "se", "lower", "upper"]).drop(columns="se")
    return result.droplevel(0) if reference is None else result
