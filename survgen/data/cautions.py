"""What the rows themselves say about how they should be fitted."""

import numpy as np

from survgen.data.background import Lives, Rates
from survgen.data.observations import Observations
from survgen.data.rounding import Resolution

_ON_LATTICE, _OFF_BY = 0.9, 0.01  # the share of rows that must be multiples of a step, to within this much of one
_HEAVY = 2.5  # events at each distinct time
# Rounding moves a fit if it is coarse beside the spread of the events, or beside the times of this share of them.
_STEPS_PER_SPREAD, _FEW_STEPS, _EARLY_SHARE = 8, 2.5, 0.03
_ENOUGH_CLUSTERS = 30
# Of follow-up, by whether the times are whole numbers. Less is more likely to be years or months taken for days.
_FEWEST_DAYS = {True: 28, False: 130}


def resolution_of(rows: Observations) -> Resolution | None:
    """The stated one, or else the step that the ties betray."""
    events = rows.sample.exact
    if rows.resolution is not None or len(events) < 3 or events.counts.max() < 2:
        return rows.resolution
    times = rows.time[rows.counts > 0]
    gaps = np.diff(np.unique(times))
    gaps = np.sort(gaps[gaps > 1e-9 * times.max()])
    for share in (0.5, 0.25, 0.0) if len(gaps) else ():
        step = float(gaps[int(share * len(gaps))])
        if np.mean(np.abs(times / step - np.rint(times / step)) < _OFF_BY) >= _ON_LATTICE:
            return Resolution(step)
    return None


def note_on_ties(rows: Observations) -> str:
    events = rows.sample.exact
    if rows.resolution is not None or events.weights is None:
        return ""
    # Weights that are all alike are a scale, and say nothing of ties.
    rarest = 1.0 if rows.weights is None else max(events.weights.min(), 1.0)
    if events.total < _HEAVY * rarest * len(events) or (found := resolution_of(rows)) is None:
        return ""
    step = found.step
    spread = np.sqrt(np.cov(events.times, aweights=events.weights, bias=True))
    early = events.weights[events.times < _FEW_STEPS * step].sum() / events.total
    if step * _STEPS_PER_SPREAD < spread and early < _EARLY_SHARE:
        return ""
    return (
        f"The times are heavily tied: {events.total:.10g} events fall on {len(events)} values. If they were rounded, "
        f"give resolution={step:.6g} to fit each as an interval; add rounding='up' if each event was recorded at the "
        "end of its step, as at the next visit, or rounding='down' if at its start."
    )


def note_on_background(rows: Observations) -> str:
    if rows.background is None or (expected := float(rows.counts @ rows.expected_deaths)) <= rows.n_events:
        return ""
    if isinstance(rows.background, Rates):
        return (
            f"The background rates expect up to {expected:.0f} deaths, yet only {rows.n_events:.10g} were seen. They "
            "must be for each unit of the data's time: divide yearly rates by 365.25 if the times are in days."
        )
    return (
        f"The life table expects {expected:.0f} deaths, yet only {rows.n_events:.10g} were seen. Check time_unit, and "
        "that the events include every death. Subjects who are healthier than the population leave no excess to fit."
    )


def _note_on_cohort(rows: Observations) -> str:
    if not isinstance(lives := rows.background, Lives):
        return ""
    days, is_whole = rows.follow_up / lives.per_year * 365.25, np.all(rows.time % 1 == 0)
    if days < _FEWEST_DAYS[bool(is_whole)]:
        return (
            f"The cohort's time_unit is {lives.unit}, so follow-up lasts only {rows.follow_up:.3g} {lives.unit}. If "
            "the times are in a longer unit, give the cohort that one."
        )
    return lives.expected(rows.counts).note_on_ages(rows.follow_up) if lives.table.end_age < np.inf else ""


def cautions(rows: Observations, is_robust: bool) -> list[str]:
    found, weights = [note_on_ties(rows), note_on_background(rows), _note_on_cohort(rows)], rows.weights
    if not is_robust and weights is not None and np.any(np.abs(weights - np.rint(weights)) > 1e-9 * weights):
        found.append(
            "Some weights are not whole numbers, yet standard errors, intervals and criteria take them as counts of "
            "subjects. For matching or probability weights, give robust=True."
        )
    if rows.n_clusters and rows.n_clusters < _ENOUGH_CLUSTERS:
        found.append(
            f"With only {rows.n_clusters} clusters, robust standard errors tend to be too small. Tests and intervals "
            "are corrected for that, so go by those."
        )
    return list(filter(None, found))
