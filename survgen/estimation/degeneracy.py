"""Recognises a fit that owes its likelihood to a feature finer than the data can show.

Flexible families can put a spike, a kink or a cliff on one observation, and so gain likelihood without
describing anything. The sign is a log density that bends sharply within a step much shorter than both
the gap to the next event and the spread of the data.
"""

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array
from survgen.data.sample import Sample

_STEPS_PER_SPREAD = 20
SHARPEST_BEND = 1.0
SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])


def probe_steps(x: Array) -> Array:
    """The step in log t for each of the distinct, rising event times `x`."""
    if len(x) < 2:
        return np.full(len(x), 1e-3)
    gaps = np.diff(x)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    steps: Array = np.minimum(nearest / 2, x.std() / _STEPS_PER_SPREAD)
    return steps


def exposed_events(steps: Array, weights: Array) -> NDArray[np.intp]:
    """The events to probe. In a large sample only wide gaps, the extremes and heavy ties leave any room."""
    n = len(steps)
    if n <= 600:
        return np.arange(n)
    widest = np.flatnonzero(steps >= np.partition(steps, -400)[-400])
    return np.union1d(widest[:: len(widest) // 400], [0, n - 1, int(np.argmax(weights))])


def second_differences(log_density: Array) -> Array:
    """From the log density a step before, at, and a step after each event, in that order."""
    before, at, after = np.maximum(log_density, -1e300).reshape(3, -1)
    bends: Array = before + after - 2 * at
    return bends


def single_time(sample: Sample) -> float | None:
    """A time at which every subject could have failed, if there is one. A point mass there fits perfectly."""
    if len(sample.exact) > 1:
        return None
    not_before = [sample.right.times[-1:], sample.intervals.lower[-1:], sample.exact.times]
    not_after = [sample.left.times[:1], sample.intervals.upper, sample.exact.times]
    latest = float(np.concatenate(not_after).min(initial=np.inf))
    return latest if np.concatenate(not_before).max(initial=0.0) <= latest else None
