"""What a comparison found, in plain words."""

import math

import numpy as np
import pandas as pd

from survgen.analysis.comparison import summaries
from survgen.analysis.comparison.arms import Arm
from survgen.data.cautions import note_on_ties
from survgen.data.empirical import number_at_risk
from survgen.data.observations import ENOUGH_AT_RISK
from survgen.families import catalogue
from survgen.families.properties.shapes import shape_of
from survgen.report.wording import FAR_BEYOND, rounded

_AS_GOOD = 2.0  # AIC points
PLAUSIBLE = 4.0
_FEW_EVENTS = 20
_HAZARD_WORDS = {
    "constant": "is about constant",
    "increasing": "rises with time",
    "decreasing": "falls with time",
    "bathtub": "has a bathtub shape: it falls at first, and later rises",
    "upside-down bathtub": "rises to a peak, and then falls",
}


def _counted(name: str, row: pd.Series) -> str:
    penalised = f", penalised to about {row['effective_parameters']:.1f}" * bool(row["is_penalized"])
    return f"{name} ({row['parameters']} parameter{'' if row['parameters'] == 1 else 's'}{penalised})"


def _choice(ranking: pd.DataFrame, events: float, is_tied: bool) -> str:
    name, best = ranking.index[0], ranking.iloc[0]
    if len(ranking) == 1:
        return f"{_counted(name, best)} is the only model fitted, so there is nothing to rank it against."
    opening = f"{_counted(name, best)} fits best by AIC."
    simple = ranking[ranking.index.isin(catalogue.STANDARD) | (ranking["parameters"] <= 2)]
    is_simple = name in simple.index
    if is_simple and len(simple) < len(ranking):
        opening += " A simple model is as good as any flexible one here: their extra parameters do not pay."
    simple = simple[simple["parameters"] < best["parameters"]]
    if simple.empty:
        return opening
    close = simple[simple["delta_aic"] <= _AS_GOOD].sort_values("parameters", kind="stable")
    if len(close):
        rival = close.iloc[0]
        return (
            f"{opening} The simpler {_counted(close.index[0], rival)} is as good: it is only "
            f"{rival['delta_aic']:.1f} AIC points behind, so prefer it."
        )
    rival = simple.loc[simple["bic"].idxmin()]
    if rival["delta_bic"] == 0:
        return (
            f"{opening} BIC, which charges more for each parameter, prefers the simpler {_counted(rival.name, rival)}, "
            f"{rival['delta_aic']:.1f} AIC points behind. On balance the simple model is as good."
        )
    if is_simple:
        return opening
    if events < _FEW_EVENTS:
        return f"{opening} On so few events that lead may well be chance, so a simple model is safer."
    if is_tied:
        return f"{opening} With times so heavily tied, that lead may come from their rounding: try a resolution."
    return (
        f"{opening} A flexible model earns its extra parameters here: the best standard model, {simple.index[0]}, is "
        f"{simple['delta_aic'].iloc[0]:.1f} AIC points behind."
    )


def _hazard_shape(arm: Arm, name: str) -> list[str]:
    distribution, rough = arm.fits[name].lifetime, arm.rows.sample.imputed().exact
    # The outermost few events can bend a flexible hazard on their own, so the shape is read between them.
    first, last = rough.times[np.searchsorted(np.cumsum(rough.counts), np.array([0.03, 0.97]) * rough.total)]
    first = min(max(first, arm.given), last)
    shape = shape_of(np.log(distribution.hazard(np.geomspace(first, last, 400)).clip(1e-300, 1e300)), 0.15)
    kind, words = "excess " * arm.is_relative + "hazard", _HAZARD_WORDS.get(shape, f"is {shape}")
    return [f"Over the time in which events were seen, the {kind} of {name} {words}."]


def _agreement(arm: Arm, name: str) -> list[str]:
    curve, rows, distribution = arm.curve, arm.rows, arm.fits[name].lifetime
    # With a handful at risk, one event moves the data's curve by more than any model is wrong.
    is_solid = number_at_risk(rows, curve.times) >= ENOUGH_AT_RISK * arm.unit_weight
    if not is_solid.any() or arm.is_relative:
        return []
    # A rounded time's step is complete at the end of its interval.
    log_survival = distribution.logsf(rows.resolution.latest(curve.times) if rows.resolution else curve.times)
    fitted = np.exp(log_survival - distribution.logsf(max(rows.first_entry, arm.given)))
    gaps = np.abs(fitted - curve.survival)[is_solid]
    points = math.ceil(100 * gaps.max())
    within = f"{points} percentage point{'s' * (points > 1)}"
    text = f"While {ENOUGH_AT_RISK} or more are at risk, its survival stays within {within} of {curve.name}'s."
    # Hall and Wellner's simultaneous 95% band.
    size = rows.size / arm.unit_weight
    reach = 1.36 * curve.survival * (1 + size * curve.log_variance(curve.times)) / np.sqrt(size)
    if np.any(gaps > np.maximum(reach[is_solid], 0.02)):
        text += " That is more than chance explains, so even the best of these models fits poorly."
    return [text]


def _extrapolation(arm: Arm) -> list[str]:
    plausible = summaries.means(arm, list(arm.ranking.index[arm.ranking["delta_aic"] <= PLAUSIBLE]))
    plausible, most = plausible.fillna(np.inf), FAR_BEYOND * arm.rows.follow_up
    still_alive = float(arm.curve.at(np.array([np.inf]))[0])
    if still_alive < 0.1 and plausible.max() <= 1.25 * plausible.min() < np.inf:
        return []
    unit, step = (
        f" {arm.rows.unit}" if arm.rows.unit else "",
        10.0 ** math.floor(math.log10(min(plausible.min(), most)) - 1),
    )
    step /= 10 if arm.given else 1
    low, high = (f"{rounded(end, step, most)}{unit * math.isfinite(end)}" for end in (plausible.min(), plausible.max()))
    spread = low if low == high else f"anywhere from {low} to {high}"
    return [
        f"{still_alive:.0%} have not had the event when follow-up ends, so the mean is an extrapolation. The models "
        f"that fit about equally well put it at {spread.replace('infinite', 'infinity')}. The restricted mean needs "
        "no such guess."
    ]


def verdict(arm: Arm) -> list[str]:
    if not arm.fits:
        return [f"No model could be fitted. {arm.ranking['message'].iloc[0]}"]
    ranking = arm.ranking.loc[list(arm.fits)]
    events = arm.rows.n_events / arm.unit_weight
    name, sentences = ranking.index[0], [_choice(ranking, events, bool(note_on_ties(arm.rows)))]
    if ranking["is_penalized"].iloc[0] and ranking["status"].iloc[0] != "interior":
        sentences.append(f"The likelihood of {name} has no proper maximum, so this is its penalised fit.")
    elif ranking["status"].iloc[0] != "interior":
        sentences.append(
            f"The fit of {name} is not an interior maximum: use its curve within follow-up, but not its parameters."
        )
    sentences += filter(None, [arm.rejection_note])
    if not arm.is_adjusted:
        sentences += _hazard_shape(arm, name) + _agreement(arm, name) + _extrapolation(arm)
    if events < _FEW_EVENTS:
        sentences.append(f"With only {events:.0f} events, these data can say little about which model is right.")
    return sentences
