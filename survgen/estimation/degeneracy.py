"""Recognises a fit that owes its likelihood to a feature finer than the data can show.

Flexible families can put a spike, a kink or a cliff on one observation, and so gain likelihood without
describing anything. The sign is a log density that bends sharply within a step much shorter than both
the gap to the next event and the spread of the data.
"""

import numpy as np

from survgen._kernels import Array
from survgen.data.sample import Sample

_STEPS_PER_SPREAD = 20
_SHARPEST_BEND = 1.0


def probe_steps(x: Array) -> Array:
    """The step in log t for each of the distinct, rising event times `x`."""
    if len(x) < 2:
        return np.full(len(x), 1e-3)
    gaps = np.diff(x)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    steps: Array = np.minimum(nearest / 2, x.std() / _STEPS_PER_SPREAD)
    return steps


def is_too_sharp(log_density: Array) -> bool:
    """From the log density a step before, at, and a step after each event, in that order."""
    before, at, after = log_density.reshape(3, -1)
    with np.errstate(invalid="ignore", over="ignore"):
        return not np.all(np.abs(before + after - 2 * at) <= _SHARPEST_BEND)


def single_time(sample: Sample) -> float | None:
    """A time at which every subject could have failed, if there is one. A point mass there fits perfectly."""
    if len(sample.exact) > 1:
        return None
    not_before = [sample.right.times[-1:], sample.intervals.lower[-1:], sample.exact.times]
    not_after = [sample.left.times[:1], sample.intervals.upper, sample.exact.times]
    latest = float(np.concatenate(not_after).min(initial=np.inf))
    return latest if np.concatenate(not_before).max(initial=0.0) <= latest else None
