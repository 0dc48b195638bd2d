"""Checks the columns of each kind of censoring, and turns them into observations."""

from dataclasses import replace

import numpy as np

from survgen._kernels import Array
from survgen.data import checks
from survgen.data.observations import Observations
from survgen.data.rounding import Resolution


def right_censored(
    durations: object,
    event_observed: object = None,
    entry: object = None,
    weights: object = None,
    resolution: Resolution | None = None,
) -> Observations:
    rows = _durations(durations, event_observed, "censored at 0 if they were never at risk", resolution)
    rows = _completed(rows, entry, weights)
    if rows.entry is not None:
        remedy = "Both are measured from the same origin, and a row with entry >= duration is never at risk."
        checks.refuse_rows("entry", rows.entry > rows.time, rows.entry, "is later than the duration", remedy)
    return rows


def left_censored(
    durations: object,
    event_observed: object = None,
    entry: object = None,
    weights: object = None,
    resolution: Resolution | None = None,
) -> Observations:
    rows = _durations(durations, event_observed, "left-censored at the detection limit", resolution)
    remedy = "A lifetime cannot be below 0: give the detection limit instead."
    checks.refuse_rows("durations", rows.time == 0, rows.time, "is left-censored at 0", remedy)
    return _with_upper(replace(rows, time=np.where(rows.event, rows.time, 0.0)), rows.time, entry, weights)


def interval_censored(
    lower_bound: object,
    upper_bound: object,
    event_observed: object = None,
    entry: object = None,
    weights: object = None,
    resolution: Resolution | None = None,
) -> Observations:
    lower, is_days = _origin_times("lower_bound", lower_bound)
    upper, upper_is_days = checks.times("upper_bound", upper_bound, len(lower))
    _same_unit("upper_bound", upper_is_days, is_days)
    remedy = "Check that the two are not swapped; use inf as the upper bound of a right-censored row."
    checks.refuse_rows("upper_bound", upper < lower, upper, "is below lower_bound", remedy)
    remedy = "A lifetime is positive: give the interval from 0 to the first inspection instead."
    checks.refuse_rows("upper_bound", upper == 0, upper, "puts an event at time 0", remedy)
    exact = lower == upper
    if event_observed is not None:
        stated = checks.events("event_observed", event_observed, len(lower))
        remedy = "It must be true exactly where lower_bound == upper_bound; or leave it out."
        checks.refuse_rows("event_observed", stated != exact, stated, "disagrees with the bounds", remedy)
    rows = Observations(lower, exact, unit="days" if is_days else None, resolution=resolution)
    return _with_upper(rows, upper, entry, weights)


def checked_rows(
    times: object, events: object, upper_bounds: object, entry: object, weights: object, resolution: Resolution | None
) -> Observations:
    if upper_bounds is None:
        return right_censored(times, events, entry, weights, resolution)
    return interval_censored(times, upper_bounds, events, entry, weights, resolution)


def _origin_times(name: str, values: object) -> tuple[Array, bool]:
    times, is_days = checks.times(name, values)
    if not len(times):
        raise ValueError(f"{name} is empty. Give at least one row.")
    if not (times.min() >= 0 and times.max() < np.inf):
        checks.refuse_rows(name, times < 0, times, "is negative", "Measure time from each subject's start.")
        remedy = "For a subject without an event, give the last time seen, as censored."
        checks.refuse_rows(name, times == np.inf, times, "is infinite", remedy, checks.NotANumberError)
    return times, is_days


def _durations(
    durations: object, event_observed: object, alternative: str, resolution: Resolution | None
) -> Observations:
    time, is_days = _origin_times("durations", durations)
    if event_observed is None:
        event = np.ones(len(time), dtype=bool)
    else:
        event = checks.events("event_observed", event_observed, len(time))
    if resolution and resolution.rounding != "up":
        time = np.where(event & (time == 0), resolution.for_zero, time)
    elif not time.all():
        rounded = (
            "No time rounds up to 0: check rounding"
            if resolution
            else "If the times were rounded, give their resolution"
        )
        remedy = (
            f"These models give time 0 no probability. {rounded}. Or use a "
            f"small positive time, or treat those rows as {alternative}."
        )
        checks.refuse_rows("durations", event & (time == 0), time, "has an event at time 0", remedy)
    return Observations(time, event, unit="days" if is_days else None, resolution=resolution)


def _same_unit(name: str, is_days: bool, expected: bool) -> None:
    if is_days != expected:
        raise ValueError(f"{name} and the durations must both be timedeltas, or both be numbers.")


def _completed(rows: Observations, entry: object, weights: object) -> Observations:
    if entry is not None:
        start, is_days = checks.times("entry", entry, len(rows))
        # As in lifelines, an entry at or before 0 means that the row was followed from the start.
        if start.max() > 0:
            _same_unit("entry", is_days, rows.unit == "days")
            rows = replace(rows, entry=np.maximum(start, 0.0))
        if rows.resolution and rows.resolution.rounding == "up":
            remedy = "A time that was rounded up is the latest that the event can be. Give an entry before it."
            checks.refuse_rows("entry", rows.event & (start == rows.time), start, "equals its event's time", remedy)
    if weights is not None:
        rows = replace(rows, weights=checks.weights(weights, len(rows)))
    return rows


def _with_upper(rows: Observations, upper: Array, entry: object, weights: object) -> Observations:
    rows = _completed(rows, entry, weights)
    if rows.entry is not None:
        too_late = np.where(rows.event, rows.entry > upper, rows.entry >= upper)
        remedy = "The event must come after entry, and both are measured from the same origin."
        checks.refuse_rows("entry", too_late, rows.entry, "is not before the row's upper bound", remedy)
    if np.all(rows.event | (upper == np.inf)):
        return replace(rows, time=rows.lower)
    return replace(rows, upper=upper)
