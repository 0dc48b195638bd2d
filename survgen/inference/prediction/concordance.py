"""Harrell's concordance, over the pairs who were at risk together, with weights as counts."""

import math

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array
from survgen.data.observations import Observations

Ranks = NDArray[np.intp]
_SAME_SCORE = 1e-12  # alike subjects can differ by rounding


def _ranks(scores: Array) -> Ranks:
    values, places = np.unique(scores, return_inverse=True)
    with np.errstate(invalid="ignore"):
        is_same = np.diff(values) < _SAME_SCORE * (1 + np.abs(values[1:]))
    return np.append(0, np.cumsum(~is_same))[places]


def _weights_after(starts: Ranks, own: Ranks, ranks: Ranks, weights: Array) -> Array:
    """For each start, the weight from there on whose rank is above its own, and that whose rank is the same.

    The rows are split by one bit of their rank at a time, and each query follows the part that agrees with it.
    """
    ends, above = np.full(len(starts), len(ranks)), np.zeros(len(starts))
    for bit in reversed(range(int(max(ranks.max(initial=0), own.max(initial=0))).bit_length())):
        is_set, is_own_set = (ranks >> bit) & 1 == 1, (own >> bit) & 1 == 1
        set_weight, clear = np.append(0.0, np.cumsum(weights * is_set)), np.append(0, np.cumsum(~is_set))
        above += np.where(is_own_set, 0.0, set_weight[ends] - set_weight[starts])
        starts, ends = (np.where(is_own_set, clear[-1] + at - clear[at], clear[at]) for at in (starts, ends))
        order = np.argsort(is_set, kind="stable")
        ranks, weights = ranks[order], weights[order]
    total = np.append(0.0, np.cumsum(weights))
    return np.array([above, total[ends] - total[starts]])


def concordance(rows: Observations, scores: Array) -> float:
    """A higher score foretells a longer life. A row that is censored at an event's time outlives that event."""
    if rows.upper is not None or np.isnan(scores).any():
        return math.nan
    ranks, weights, failed = _ranks(scores), rows.counts, rows.event
    exits, entries = np.where(failed, rows.time, np.nextafter(rows.time, np.inf)), np.zeros(len(rows))
    entries = entries if rows.entry is None else rows.entry
    is_followed, found = entries < rows.time, np.zeros((3, np.count_nonzero(failed)))
    # Those at risk after an event are those who leave later, less those who have yet to enter.
    for times, kept, sign in (
        (exits, is_followed, 1),
        (np.nextafter(entries, np.inf), is_followed & (entries > 0), -1),
    ):
        order = np.flatnonzero(kept)[np.argsort(times[kept])]
        starts = np.searchsorted(times[order], rows.time[failed], side="right")
        found[:2] += sign * _weights_after(starts, ranks[failed], ranks[order], weights[order])
        found[2] += sign * np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)[starts]
    above, tied, pairs = found @ weights[failed]
    return float((above + tied / 2) / pairs) if pairs > 1e-12 * rows.size * rows.n_events else math.nan
