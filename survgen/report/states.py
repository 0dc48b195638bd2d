"""The report's sections for a model of several outcomes."""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen.analysis.comparison.arms import round_times
from survgen.data import checks
from survgen.data.units import Time
from survgen.fitters.multi_state import CompetingRisksFitter, MultiStateFitter
from survgen.fitters.states import StateFitter, state_fit_of
from survgen.inference.messages import CAUTION, listed
from survgen.plotting import states_plot
from survgen.report.figures import picture
from survgen.report.parts import Section, Table
from survgen.report.tables import number
from survgen.report.wording import interval_text, p_text, time_text

_MOST_GROUPS = 4  # that are drawn


class Figures(NamedTuple):
    """What the command prints and the report lays out."""

    shares: pd.DataFrame
    observed: pd.DataFrame | None
    areas: pd.DataFrame
    horizon: float
    by: str | None


def _arm_column(model: StateFitter) -> str | None:
    """The first covariate with a few levels."""
    fit = state_fit_of(model)
    names = (
        name for own in fit.regressions for name in own.covariate_names if 2 <= len(own.values_of(name)) <= _MOST_GROUPS
    )
    return next(names, None)


def figures_of(
    model: StateFitter, times: ArrayLike | None, horizon: Time | None, by: str | None = None, discount: float = 0.0
) -> Figures:
    fit, by = state_fit_of(model), by or _arm_column(model)
    last = max(own.data.last for own in fit.fits) if fit.stays is None else fit.stays.rows.follow_up
    usual = round_times(0.0, last, last, fit.unit)[:3]
    t, end = (
        usual if times is None else times,
        usual[-1] if horizon is None else checks.one_time("horizon", horizon, fit.unit),
    )
    if isinstance(model, MultiStateFitter):
        shares, areas = model.occupancy(t, contrast=by), model.time_in_state(end, contrast=by, discount=discount)
    else:
        assert isinstance(model, CompetingRisksFitter)
        shares, areas = model.cumulative_incidence(t, contrast=by), model.time_lost(end, contrast=by, discount=discount)
    return Figures(shares, None if fit.stays is None else model.observed(t, by), areas, end, by)


def _by_group(table: pd.DataFrame, by: str | None) -> dict[Hashable, pd.DataFrame]:
    return {None: table} if by is None else {group: table.loc[group] for group in table.index.unique(0)}


def misfit(found: Figures) -> str:
    """If the model lies outside the data's own interval."""
    if found.observed is None:
        return ""
    seen = found.observed.dropna().query("se > 0")
    fitted = found.shares["estimate"].reindex(seen.index)
    if not (is_out := (fitted < seen["lower"]) | (fitted > seen["upper"])).any():
        return ""
    return (
        f"The model lies outside Aalen and Johansen's interval in {is_out.sum()} of {len(seen)} shares at landmark "
        "times. Another family or effect may fit better, and an adjusted figure need not match an unadjusted one."
    )


def verdict(model: StateFitter, found: Figures) -> list[str]:
    fit, is_causes = state_fit_of(model), isinstance(model, CompetingRisksFitter)
    unit, sentences = f" {fit.unit}" if fit.unit else "", []
    arms = [None] if found.by is None else fit.levels(found.by, fit.subjects.frame)
    for group, table in _by_group(found.areas, found.by).items():
        shown = table if is_causes else table.iloc[: len(fit.graph.transient)]
        parts = (
            f"{interval_text(row)}{unit} {'to' if is_causes else 'in the state'} {name}"
            for name, row in shown.iterrows()
        )
        whose = "" if group is None else f", for {found.by} {group}"
        what = "mean time" + " lost" * is_causes if group in arms else "difference"
        sentences.append(f"Up to {time_text(found.horizon, fit.unit)}{whose}, the {what} is {listed(parts)}.")
    if fit.stays is not None and found.horizon > fit.stays.rows.follow_up:
        sentences.append("That horizon lies beyond follow-up, so these figures rest on the families' tails.")
    if len(fit.graph.transient) > 1:
        clock = "the time since each state was entered" if fit.resets else "the time since the start"
        sentences.append(f"The hazards run on {clock}.")
    agrees = "At the times below, the model lies within every interval of Aalen and Johansen's estimate."
    return sentences + [misfit(found) or agrees] * (found.observed is not None)


def _shares_table(group: Hashable, table: pd.DataFrame, seen: pd.DataFrame | None, model: StateFitter) -> Table:
    unit, name, rows = state_fit_of(model).unit, str(table.index.names[0]).capitalize(), []
    for key, row in table.iterrows():
        beside = [] if seen is None else [interval_text(seen.loc[key], finest=0.001) if key in seen.index else ""]
        rows.append([str(key[0]), time_text(key[1], unit), interval_text(row, finest=0.001), *beside])
    what = "Cumulative incidence" if name == "Cause" else "The share in each state"
    caption = f"{what}{'' if group is None else f': {group}'}, with {100 * (1 - model.alpha):g}% intervals."
    return Table(caption, [name, "Time", "Model", *["Aalen-Johansen"] * (seen is not None)], rows, 2)


def sections_of(model: StateFitter, found: Figures) -> list[Section]:
    fit, areas = state_fit_of(model), _by_group(found.areas, found.by)
    seen = {} if found.observed is None else _by_group(found.observed, found.by)
    names, what = (
        next(iter(areas.values())).index,
        "lost to each cause" if isinstance(model, CompetingRisksFitter) else "in each state",
    )
    by_state = [[str(name), *(interval_text(own.loc[name]) for own in areas.values())] for name in names]
    averaged = " Every group's figures are averaged over all the subjects." * (found.by is not None)
    tables = [
        Table(
            f"The mean time {what} up to {time_text(found.horizon, fit.unit)}.{averaged}",
            ["", *(str("Estimate" if own is None else own) for own in areas)],
            by_state,
        )
    ]
    tables += [
        _shares_table(group, own, seen.get(group), model) for group, own in _by_group(found.shares, found.by).items()
    ]
    captions = {
        "stacked": "The model's shares, stacked, under the data's.",
        "curves": "Each with its band, over the data's steps.",
    }
    pictures = [
        picture(partial(states_plot, kind=kind, group=None if found.by is None else (found.by, group)), model, caption)
        for group in list(seen)[:_MOST_GROUPS]
        for kind, caption in captions.items()
    ]
    tried = [
        [*map(str, key), number(row["events"]), f"{row['aic']:.1f}", "yes" * row["is_chosen"]]
        for key, row in model.transitions_.iterrows()
    ]
    columns = model.summary.filter(regex=r"^(coef|se|p$)")
    estimates = [
        [
            *map(str, key),
            *(number(own, 3) for own in row.iloc[:4]),
            p_text(row["p"]) if key[2] not in ("", "Intercept") and not np.isnan(row["p"]) else "",
        ]
        for key, row in columns.iterrows()
    ]
    fits = [
        Table("The families that were tried.", ["Transition", "Model", "Events", "AIC", "Chosen"], tried, 2),
        Table(
            "The estimates. A ratio acts on one transition's hazard, and not on the share that takes it.",
            ["Transition", "Parameter", "Covariate", "Estimate", "se", "Lower", "Upper", "p"],
            estimates,
            3,
        ),
    ]
    said = zip(model.transitions_.index.unique(0), fit.fits, strict=True)
    warnings = [(label, own.estimate.message.replace(CAUTION, "")) for label, own in said if own.estimate.message]
    return [
        Section("Outcomes", verdict(model, found), tables, pictures, []),
        Section("The transitions", [], fits, [], warnings),
    ]


def data_table(model: StateFitter) -> Table | None:
    fit = state_fit_of(model)
    if (stays := fit.stays) is None:
        return None
    counts, states = stays.rows.counts, fit.graph.states
    ends = [*range(len(states))[1:], *[0] * (not fit.graph.is_initial(0)), -1]
    rows = [
        [str(states[k]), *(number(float(counts @ ((stays.sources == k) & (stays.targets == end)))) for end in ends)]
        for k in fit.graph.transient
    ]
    return Table(
        f"How the rows of {number(float(counts[stays.firsts].sum()))} subjects ended.",
        ["From", *([*map(str, states), "censored"][end] for end in ends)],
        rows,
    )
