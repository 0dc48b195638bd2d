"""What a comparison found between its groups, in plain words."""

import numpy as np
import pandas as pd

from survgen.analysis.comparison.compare import Comparison, results_of
from survgen.analysis.comparison.effects import Detail, treatment_effects
from survgen.analysis.comparison.proportionality import proportional_hazards
from survgen.analysis.comparison.summaries import AVERAGE
from survgen.families import catalogue
from survgen.inference.uncertainty.limits import log_link
from survgen.inference.uncertainty.normal import wald_interval
from survgen.report.verdict import PLAUSIBLE
from survgen.report.wording import effect_text, interval_parts, interval_text, p_phrase, p_text, ratio_text, time_text

BEST_EFFECTS = 3  # models, beside the standard ones


def _difference(comparison: Comparison, pair: str, horizon: float, rows: pd.DataFrame, coverage: str) -> str:
    """Kaplan-Meier's leads, as it rests on no model; unless it is confounded, or has no interval there."""
    arm, known = results_of(comparison).arms[0], rows.dropna(subset=["estimate", "lower", "upper"])
    preferred = [AVERAGE, arm.curve.name] if arm.is_adjusted else [arm.curve.name, AVERAGE]
    sources = [name for name in preferred if name in known.index]
    if not sources:
        return ""
    lead, unit = known.loc[sources[0]], f" {arm.rows.unit}" if arm.rows.unit else ""
    estimate, lower, upper = interval_parts(lead)
    reading = "includes" if lead["lower"] <= 0 <= lead["upper"] else "excludes"
    names = {AVERAGE: "the models' average", arm.curve.name: f"{arm.curve.name}'s curves"}
    if arm.is_adjusted:
        names = {
            AVERAGE: f"{names[AVERAGE]}, adjusted for the covariates",
            arm.curve.name: f"{names[arm.curve.name]}, unadjusted",
        }
    names[AVERAGE] += ", of relative survival" * arm.is_relative
    span = f"From {time_text(arm.given, arm.rows.unit)} to" if arm.given else "Up to"
    text = (
        f"{span} {time_text(horizon, arm.rows.unit)}, the difference in mean time without the event ({pair}) is "
        f"{estimate}{unit} by {names[sources[0]]}. Its {coverage} interval, {lower} to {upper}, {reading} zero."
    )
    text += " It reaches beyond follow-up, and so rests on the models." * bool(lead["beyond_follow_up"])
    return text + "".join(f" By {names[name]}, it is {interval_text(known.loc[name])}." for name in sources[1:])


def effects_shown(comparison: Comparison) -> pd.DataFrame:
    """The best models and the standard ones in full, and the p-values of any that fit about as well."""
    results = results_of(comparison)
    aic = treatment_effects(results, None, {})["aic"].dropna().groupby("model", sort=False).first()
    details = dict.fromkeys(aic.index[aic <= aic.min() + PLAUSIBLE], Detail.P_VALUE)
    details |= dict.fromkeys([*aic.index[:BEST_EFFECTS], *catalogue.STANDARD], Detail.ALL)
    return treatment_effects(results, None, details)


def _ratios(comparison: Comparison, effects: pd.DataFrame) -> str:
    effects, results = effects.dropna(subset="aic"), results_of(comparison)
    if effects.empty:
        return ""
    name = effects.index[0][1]
    best = effects.xs(name, level="model")
    first, is_adjusted = best.iloc[0], results.arms[0].is_adjusted
    kind = first["effect"].replace("_", " ")
    neutral, excess = 0 if kind == "probit" else 1, ", for the excess deaths," * bool(results.pooled.rows.background)
    ratios = ", and ".join(f"{effect_text(row)} for {pair}" for pair, row in best.iterrows())
    text = (
        f"With all groups in one model, {name} fits best. Its {'adjusted ' * is_adjusted}{kind}{excess} is {ratios}; "
        f"above {neutral} means a {'longer' if kind == 'time ratio' else 'shorter'} time to the event."
    )
    close = effects[effects["aic"] <= first["aic"] + PLAUSIBLE]["p_value"].dropna().groupby("groups", sort=False)
    for pair, p_values in close:
        if p_values.min() < results.options.alpha <= p_values.max():
            span = f"{p_text(p_values.min())} to {p_text(p_values.max())}"
            text += f" Models that fit about as well give {pair} a p of {span}, so its significance rests on the model."
    shared, p_value = "shape" + " and covariate effects" * is_adjusted, first["shared_shape_p"]
    if p_value < results.options.alpha:
        return f"{text} But the groups differ in {shared} ({p_phrase(p_value)}), so one ratio does not describe them."
    return (
        f"{text} There is no clear sign that the groups differ in {shared} ({p_phrase(p_value)})."
        if p_value >= 0
        else text
    )


def proportionality(comparison: Comparison) -> str:
    arms, options, *_ = results = results_of(comparison)
    weight = results.pooled.rows.unit_weight(options.robust)
    found = proportional_hazards([arm.rows for arm in arms], weight)
    if found is None:
        return "Proportional hazards cannot be tested: each group needs exact event times, with others then at risk."
    limits = ", unadjusted" * arms[0].is_adjusted + ", ignoring the clusters" * (arms[0].rows.clusters is not None)
    test = f"Grambsch and Therneau's test{limits}, {p_phrase(found.p_value)}"
    if found.p_value < options.alpha:
        return f"The data speak against proportional hazards ({test}): the hazard ratio changes with time."
    text = f"There is no clear sign against proportional hazards ({test})."
    if options.robust or arms[0].is_adjusted:  # Cox's ratio would be confounded, or its variance would not be robust
        return text
    ratios = pd.DataFrame(
        wald_interval(log_link(), np.log(found.hazard_ratios), found.log_errors, options.alpha)._asdict()
    )
    pairs = (f"{ratio_text(row)} for {arms[k + 1].label} / {arms[0].label}" for k, row in ratios.iterrows())
    return f"{text} Cox's hazard ratio is {', and '.join(pairs)}."


def group_verdict(comparison: Comparison, differences: pd.DataFrame, effects: pd.DataFrame) -> list[str]:
    coverage, areas = (
        f"{100 * (1 - results_of(comparison).options.alpha):g}%",
        differences.xs("restricted_mean", level="quantity"),
    )
    blocks = areas.groupby(["groups", "at"], sort=False)
    sentences = [_difference(comparison, pair, at, rows.droplevel([0, 1]), coverage) for (pair, at), rows in blocks]
    return list(filter(None, [*sentences, _ratios(comparison, effects), proportionality(comparison)]))
