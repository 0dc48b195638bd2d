"""Recognises a fit that owes its likelihood to a feature finer than the data can show.

Flexible families can put a spike, a kink or a cliff on one observation, and so gain likelihood without
describing anything. The sign is roughness: a large second difference of the log density, over a step much
shorter than both the gap to the next event and the spread of the data.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array, Quantity, Term
from survgen.data.sample import Sample, Tally

MAX_ROUGHNESS = 1.0  # what a normal density has if its standard deviation is one step
_STEPS_PER_SPREAD = 20  # so a log-normal that fits has a roughness of 1 / 400
_END_SENSITIVITY = 1 / 16  # beyond the outermost events nothing holds the density up, and a proper tail may be steep
LEAST_SPREAD = 1e-3  # in log time, where the events have none
# A large sample leaves room for a spike only in its tails and at heavy ties, so the rest are thinned.
_PROBE_ALL_UP_TO, _EVENLY, _IN_EACH_TAIL, _HEAVIEST = 600, 200, 100, 50


class Probes(NamedTuple):
    events: NDArray[np.intp]  # which of the events are probed
    x: Array
    steps: Array
    sensitivity: Array

    @staticmethod
    def around(tally: Tally) -> Probes:
        times, n = tally.times, len(tally)
        events = even = np.arange(min(n, _PROBE_ALL_UP_TO))
        if n > _PROBE_ALL_UP_TO:
            even, tail = (2 * np.arange(_EVENLY) + 1) * n // (2 * _EVENLY), np.arange(_IN_EACH_TAIL)
            heaviest = tail if tally.weights is None else np.argpartition(tally.weights, -_HEAVIEST)[-_HEAVIEST:]
            events = np.unique(np.concatenate([even, tail, n - 1 - tail, heaviest]))
        x = np.log(times[events])
        below = np.where(events > 0, x - np.log(times[events - 1]), np.inf)
        above = np.where(events < n - 1, np.log(times[(events + 1) % max(n, 1)]) - x, np.inf)
        widest = np.log(times[even]).std() / _STEPS_PER_SPREAD if n > 1 else LEAST_SPREAD
        sensitivity = np.where((events == 0) | (events == n - 1), _END_SENSITIVITY, 1.0)
        return Probes(events, x, np.minimum(np.minimum(below, above) / 2, widest), sensitivity)

    def points(self, reach: float = 1.0) -> Array:
        return np.concatenate([self.x - reach * self.steps, self.x, self.x + reach * self.steps])

    def term(self, index: int) -> Term:
        """One event's roughness, as the kernel can differentiate it."""
        x = self.x[index] + self.steps[index] * np.array([-1.0, 0.0, 1.0])
        return Term(Quantity.LOG_DENSITY, x, self.sensitivity[index] * np.array([1.0, -2.0, 1.0]))

    def roughness(self, log_density: Array) -> Array:
        """From the log density at `points`."""
        before, at, after = np.maximum(log_density, -1e300).reshape(3, -1)
        # An event that the curve calls impossible lies beyond a cliff.
        roughness: Array = np.where(at == -1e300, at, before + after - 2 * at) * self.sensitivity
        return roughness


def single_time(sample: Sample) -> float | None:
    """A time at which every subject could have failed, if there is one. A point mass there fits perfectly."""
    if len(sample.exact) > 1:
        return None
    not_before = [sample.right.times[-1:], sample.intervals.lower[-1:], sample.exact.times]
    not_after = [sample.left.times[:1], sample.intervals.upper, sample.exact.times]
    latest = float(np.concatenate(not_after).min(initial=np.inf))
    return latest if np.concatenate(not_before).max(initial=0.0) <= latest else None
