"""Patient data from a published Kaplan-Meier curve, after Guyot, Ades, Ouwens and Welton (2012).

Their method spreads each interval's censored subjects evenly, and reads the events off the curve. But a step's height
also says how many were at risk, which matters in a small trial. So the even spread is only the centre of a search
here, which keeps the few hundred best histories from step to step. It never goes back, and so always ends.
"""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data import checks
from survgen.data.digitised import Points, mended_points, risk_table
from survgen.data.empirical import empirical_curve
from survgen.data.observations import Observations

# The search is run twice, for these errors in a point's height. The first keeps to the even spread. The second would
# chase the noise of clicks, so it is believed only if it meets its own error, or this share of the first's misfit.
_LOOSE, _CLOSE, _GAIN = 0.02, 0.0005, 1 / 3
_HISTORIES = 200
# How many may be censored between two steps: so many, or about as many as bring the count to the even spread's.
_COUNTS, _OFFSETS = np.array([0, 1, 2, 3, 5, 8, 13]), np.arange(-2, 3)
_TOP_CORNER = 0.1  # a level point within this share of the way before a step only marks the step
# A table is suspect if it spans this much more or less than its curve; if less, and this share is censored within it.
_OTHER_UNIT, _LOST_EARLY = 3.5, 0.1
_POOR_MATCH = 0.01  # a root mean square gap


class _Histories(NamedTuple):
    """Rival accounts of the trial so far."""

    at_risk: Array
    height: Array  # of the rebuilt curve
    events: Array
    censored: Array  # in the current interval
    cost: Array


class _Interval(NamedTuple):
    start: float
    stop: float
    next_at_risk: float | None  # None for the last
    times: Array  # of the curve's steps, with the start among them
    heights: Array

    def even_count(self, at_risk: float, rate: float, events: float | None) -> float:
        """How many are censored, if that is evenly: by the next number at risk, the `events` left, or the `rate`."""
        widths, last = np.diff(self.times, append=self.stop), self.heights[-1]
        surviving = at_risk * last / max(self.heights[0], 1e-300)
        spared = np.average(last / np.maximum(self.heights, 1e-300), weights=widths) if widths.any() else 1.0
        most = (surviving - (self.next_at_risk or 0.0)) / spared if last else at_risk - 1
        if self.next_at_risk is not None and last:
            return float(max(most, 0.0))
        is_told = events is not None and spared < 1
        count = (at_risk - surviving - (events or 0.0)) / (1 - spared) if is_told else rate * (self.stop - self.start)
        return float(np.clip(count, 0.0, max(most, 0.0)))


def _intervals(points: Points, starts: Array, counts: Array) -> list[_Interval]:
    """A drop at time 0 is moved to just after, since these models give that time no probability."""
    end = max(points.times[-1], starts[counts > 0][-1])
    t = np.where(points.times > 0, points.times, min(points.times[points.times > 0][0], *starts[1:2], end) / 2)
    is_drop = np.append(t[1:] > t[:-1], True)
    t, heights = t[is_drop], points.survival[is_drop]
    is_drop = np.diff(heights, prepend=1.0) < 0
    t, heights, found = np.append(0.0, t[is_drop]), np.append(1.0, heights[is_drop]), []
    for k, start in enumerate(starts[counts > 0].tolist()):
        # Where the table ends in a 0, the curve's own end is the end of follow-up.
        is_last = k + 1 == np.count_nonzero(counts)
        stop = np.nextafter(starts[k + 1 :], 0).min(initial=end) if is_last else starts[k + 1]
        own = (t >= start) & (t > 0) & ((t < stop) | is_last)
        before = heights[max(np.searchsorted(t, start) - 1, 0)]
        times, following = np.minimum(np.append(start, t[own]), stop), counts[k + 1] if k + 1 < len(counts) else None
        found.append(_Interval(start, float(stop), following, times, np.append(before, heights[own])))
    return found


def _step(
    now: _Histories, height: float, even: float, weight: float, floor: float, error: float
) -> tuple[_Histories, Array]:
    """Censor some, if `weight` shows that time has passed, and take the events. With each one's parent and counts."""
    options = np.hstack([np.rint(even - now.censored)[:, None] + _OFFSETS, 0 * now.cost[:, None] + _COUNTS])
    parents = np.repeat(np.arange(len(now.cost)), options.shape[1])
    old = _Histories(*(part[parents] for part in now))
    censored = options.reshape(-1).clip(0, np.maximum(old.at_risk - max(floor, 1), 0)) * (weight > 0)
    at_risk = old.at_risk - censored
    events = np.rint(at_risk * (1 - height / np.maximum(old.height, 1e-300)).clip(0)).clip(max=at_risk - floor)
    reached = old.height * (1 - events / np.maximum(at_risk, 1))
    cost = old.cost + ((reached - height) / error) ** 2 + weight * (old.censored + censored - even) ** 2
    new = _Histories(at_risk - events, reached, old.events + events, old.censored + censored, cost)
    order = np.argsort(cost, kind="stable")
    kept = order[np.sort(np.unique((new.at_risk + 1j * new.events)[order], return_index=True)[1])[:_HISTORIES]]
    return _Histories(*(part[kept] for part in new)), np.array([parents, censored, events])[:, kept]


class _Stage(NamedTuple):
    """Some are censored between two times, and some fail at the later."""

    start: float
    stop: float
    choices: Array  # each history's parent, and its two counts


def _searched(
    intervals: list[_Interval], size: float, events: int | None, error: float
) -> tuple[_Histories, list[_Stage]]:
    now, stages, rate = _Histories(np.array([size]), np.ones(1), *np.zeros((3, 1))), list[_Stage](), 0.0
    for interval in intervals:
        start, stop, following, times, heights = interval
        total, floor, length = None if following else events, following or 0.0, (stop - start) or 1.0
        count = interval.even_count(now.at_risk[0], rate, None if total is None else total - now.events[0])
        # An even spread has a variance of about a sixth of the count; one that is only a guess has much more.
        variance = count / 6 + 0.5 if following is not None else (count + now.at_risk[0]) ** 2 / 16
        for before, t, height in zip(
            np.append(start, times[:-1]).tolist(), times.tolist(), heights.tolist(), strict=True
        ):
            now, choices = _step(
                now, height, count * (t - start) / length, (t - before) / length / variance, floor, error
            )
            stages.append(_Stage(before, t, choices))
        # The rest go before the next count. At the curve's end someone is left, since it is drawn that far.
        rest, histories = now.at_risk - floor, np.arange(len(now.cost))
        early = rest if following else np.rint(count - now.censored).clip(0, np.maximum(rest - 1, 0))
        stages.append(_Stage(times[-1], stop, np.array([histories, early, 0 * rest])))
        stages.append(_Stage(stop, stop, np.array([histories, rest - early, 0 * rest])))
        rate = (size - floor - now.events[0]) / stop
        now = now._replace(at_risk=0 * rest + floor, censored=0 * rest)
    return now._replace(cost=now.cost + (0.0 if events is None else 1e9 * np.abs(now.events - events))), stages


def _censoring_times(stage: _Stage, count: int, level: Array, ends_in_step: bool) -> Array:
    """Evenly over any `level` points, which may be the curve's marks for censoring, and otherwise over the time."""
    start, stop, shares = stage.start, stage.stop, (np.arange(count) + 0.5) / max(count, 1)
    marks = level[(level > start) & (level < stop - _TOP_CORNER * (stop - start) * ends_in_step)]
    times: Array = marks[(shares * len(marks)).astype(np.intp)] if len(marks) else start + (stop - start) * shares
    return np.minimum(times, np.nextafter(stop, start))


def _subjects(points: Points, starts: Array, counts: Array, events: int | None, error: float) -> Observations:
    ended, stages = _searched(_intervals(points, starts, counts), counts[0], events, error)
    level = points.times[1:][(np.diff(points.survival) == 0) & (np.diff(points.times) > 0)]
    chosen, failed, censored = int(np.argmin(ended.cost)), [], []
    for stage in reversed(stages):
        chosen, n_censored, n_events = stage.choices[:, chosen].astype(int).tolist()
        failed.append(np.full(n_events, stage.stop))
        censored.append(_censoring_times(stage, n_censored, level, n_events > 0))
    time = np.concatenate(failed + censored)
    return Observations(time, np.arange(len(time)) < sum(map(len, failed)))


def _gaps(rows: Observations, points: Points) -> Array:
    """From each point to the rebuilt curve, whose vertical parts count."""
    curve = empirical_curve(rows)
    t = np.where(points.times > 0, points.times, points.times[points.times > 0][0] / 2)
    gaps: Array = points.clicked - points.clicked.clip(curve.at(t), curve.at(np.nextafter(t, 0)))
    return gaps


def _misfit(rows: Observations, points: Points) -> float:
    """At the foot of each step."""
    is_foot = np.append(np.diff(points.times) > 0, True) & (points.times > 0)
    return float(np.sqrt(np.mean((empirical_curve(rows).at(points.times) - points.survival)[is_foot] ** 2)))


def reconstruct(times: ArrayLike, survival: ArrayLike, at_risk: Any, events: int | None = None) -> pd.DataFrame:
    """Rebuild one arm's patient data from the points of its published Kaplan-Meier curve.

    Parameters
    ----------
    times, survival : array_like
        The points, as they were clicked: at least the foot of each step, and the end of the curve. Survival may be in
        percent.
    at_risk : dict or Series
        The number at risk at each printed time, as in ``{0: 213, 10: 122}``. It starts at time 0.
    events : int, optional
        The total of events, if the paper gives it. It settles the censoring after the last number at risk.

    Returns
    -------
    DataFrame
        time and event, with a row for each subject. Its `attrs` has "notes" on all that was mended or not met, which
        are also one warning; "rms_gap" and "max_gap", between the points and the rebuilt curve; and the "points", for
        `plotting.reconstruction_plot`.

    Examples
    --------
    >>> import survgen as sg
    >>> rows = sg.reconstruct([0, 5, 10, 20], [100, 86, 72, 50], at_risk={0: 120, 10: 82, 20: 51})
    >>> len(rows)
    120
    """
    notes: list[str] = []
    points, (starts, counts) = mended_points(times, survival, notes), risk_table(at_risk, notes)
    if events is not None and checks.whole_number("events", events, 0) > counts[0]:
        raise ValueError(f"events is {events}, but there are only {counts[0]:g} subjects. Give this arm's own total.")
    if starts[counts > 0][-1] > points.times[-1]:
        notes.append(
            f"The points end at {points.times[-1]:g}, with some still at risk later. The curve was kept level."
        )
    if len(starts) > 1 and not 1 / _OTHER_UNIT < (reach := starts[-1] / points.times[-1]) < _OTHER_UNIT:
        lost = np.interp(starts[-1], points.times, points.survival) - counts[-1] / counts[0]
        notes += [
            f"The numbers at risk end at {starts[-1]:g}, and the curve at {points.times[-1]:g}. Check that both are in "
            "one unit of time."
        ] * bool(reach > 1 or lost > _LOST_EARLY)
    if len(starts) == 1 and events is None:
        notes.append(
            "With one number at risk and no total of events, the censoring is a guess. Give either if you can."
        )
    even, close = (_subjects(points, starts, counts, events, error).sorted() for error in (_LOOSE, _CLOSE))
    rows = close if _misfit(close, points) < max(_GAIN * _misfit(even, points), _CLOSE) else even
    gaps = _gaps(rows, points)
    typical, largest = float(np.sqrt(np.mean(gaps**2))), float(np.abs(gaps).max())
    if events is not None and rows.n_events != events:
        notes.append(f"The curve and the numbers at risk allow {rows.n_events:g} events, and not the {events} given.")
    if typical > _POOR_MATCH:
        notes.append(
            f"The rebuilt curve misses the points by {typical:.3f} on average, and by up to {largest:.3f}. Check that "
            "the numbers at risk are this arm's, and in the same unit of time."
        )
    if notes:
        warnings.warn(" ".join(notes), StatisticalWarning, stacklevel=2)
    table = pd.DataFrame({"time": rows.time, "event": rows.event.astype(int)})
    clicked = tuple(zip(points.times.tolist(), points.clicked.tolist(), strict=True))
    table.attrs |= {"notes": tuple(notes), "rms_gap": typical, "max_gap": largest, "points": clicked}
    return table
