"""The points of a digitised survival curve and its numbers at risk, checked and mended."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from survgen._kernels import Array
from survgen.data import checks, order

_OVERSHOOT = 1.1  # a click may miss the top of the axis by this much
_NEAR_CORNER = 0.15
_MOST_SUBJECTS = 10_000_000


class Points(NamedTuple):
    """In their order along the curve. `survival` never rises, and `clicked` is the same before it was mended."""

    times: Array
    survival: Array
    clicked: Array


def _counted(count: object, what: str) -> str:
    return f"{count} point{'' if count == 1 else 's'} {what}"


def _from_corner(t: Array, heights: Array) -> float:
    """How far the earliest point is from time 0 and a survival of 1, in shares of the axes."""
    first, top = np.argmin(t), 100 if heights.max() > 2 * _OVERSHOOT else 1
    return float(abs(t[first]) / max(t.max(), 1e-300) + abs(1 - heights[first] / top))


def mended_points(times: object, survival: object, notes: list[str]) -> Points:
    order.checked(times=times, survival=survival)
    t, heights = checks.flat_floats(times), checks.flat_floats(survival, "survival")
    if len(t) != len(heights):
        raise ValueError(
            f"There are {len(t)} times but {len(heights)} values of survival. Give one of each for a point."
        )
    if count := np.count_nonzero(is_void := ~(np.isfinite(t) & np.isfinite(heights))):
        notes.append(f"Left out {_counted(count, 'without a time or a height')}.")
        t, heights = t[~is_void], heights[~is_void]
    if not np.any(t > 0):
        raise ValueError("The curve has no point after time 0. Give the times and the heights of its steps.")
    if _from_corner(heights, t) < min(_NEAR_CORNER, _from_corner(t, heights) - _NEAR_CORNER):
        raise ValueError(
            "The times and the survival look swapped, since the curve would then start at the top left. Give the "
            "times first."
        )
    if heights.max() > 2 * _OVERSHOOT:
        heights = heights / 100
        notes.append("Survival was read as a percentage.")
    if heights.max() > _OVERSHOOT or heights.min() < 1 - _OVERSHOOT or heights.max() < 0.25:
        raise ValueError(
            "Survival must start near 1, or near 100 in percent, and stay above 0. Check that the times come first, "
            "and how the axes were calibrated."
        )
    if count := np.count_nonzero(t < 0):
        notes.append(f"Moved {_counted(count, 'from before time 0')} to 0.")
    by_time = np.lexsort((-heights, t := np.maximum(t, 0.0)))
    if heights[by_time[-1]] > heights[by_time[0]] + 0.05 and np.corrcoef(t, heights)[0, 1] > 0:
        raise ValueError("The curve rises, as cumulative incidence does. Give 1 minus it, or 100 minus it in percent.")
    if count := np.count_nonzero(np.diff(t) < 0):
        notes.append(f"Put {_counted(count, 'that went back in time')} in order.")
    # The curve only goes right or down, so this measures the way along it, whichever way a click has strayed.
    along = np.argsort(t / t.max() - heights, kind="stable")
    t, heights = isotonic_regression(t[along]).x, heights[along]
    falling = isotonic_regression(heights, increasing=False).x.clip(0, 1)
    if count := np.count_nonzero((moves := np.abs(falling - heights)) > 1e-12):
        why = "so that the curve never rises, and stays between 0 and 1"
        notes.append(f"Moved {_counted(count, f'by up to {moves.max():.2g}')}, {why}.")
    return Points(t, falling, heights)


def risk_table(at_risk: Any, notes: list[str]) -> tuple[Array, Array]:
    """The times, which start at 0, and the counts. The table stops at its first 0."""
    pairs = {0: at_risk} if np.ndim(at_risk) == 0 and not isinstance(at_risk, Mapping) else at_risk
    try:
        t, counts = np.array(sorted(dict(pairs).items()), dtype=np.float64).T
    except (TypeError, ValueError):
        raise ValueError("at_risk must give the number at risk at each time, as in {0: 213, 10: 122}.") from None
    if (is_void := np.isnan(t + counts)).any():
        notes.append("Left out the empty entries of the table of numbers at risk.")
    order = np.argsort(t[~is_void])
    t, counts = t[~is_void][order], counts[~is_void][order]
    if not (len(t) and t[0] == 0 and t[-1] < np.inf and 1 <= counts[0] <= _MOST_SUBJECTS):
        raise ValueError(
            f"at_risk must start at time 0, with the arm's number of subjects: from 1 to {_MOST_SUBJECTS:,}."
        )
    if (is_odd := (counts < 0) | (counts != np.rint(counts)) | (np.diff(counts, prepend=counts[0]) > 0)).any():
        raise ValueError(
            f"at_risk has {counts[is_odd][0]:g} at time {t[is_odd][0]:g}. Numbers at risk are whole, and never rise or "
            "fall below 0; check it against the paper."
        )
    kept = np.count_nonzero(counts) + 1
    return t[:kept], counts[:kept]
