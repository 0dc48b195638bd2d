"""Survival data in the order-free form that objectives are built from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from survgen._kernels import Array


@dataclass(frozen=True, eq=False, slots=True)
class Tally:
    """Distinct times in rising order, and the weight at each (None if every weight is 1)."""

    times: Array
    weights: Array | None = None

    EMPTY: ClassVar[Tally]

    @staticmethod
    def of(times: Array, weights: Array | None) -> Tally:
        """Sort and merge. May sort `times` in place."""
        if weights is None:
            times.sort()
        else:
            # Sorting by weight too fixes the order of each sum, so row order cannot change a bit.
            order = np.lexsort((weights, times))
            order = order[weights[order] > 0]
            times, weights = times[order], weights[order]
        is_tie = times[1:] == times[:-1]
        if is_tie.any():
            starts = np.concatenate(([True], ~is_tie)).nonzero()[0]
            weights = np.add.reduceat(np.ones(len(times)) if weights is None else weights, starts)
            times = times[starts]
        return Tally(times, None if weights is None or (weights == 1).all() else weights)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def counts(self) -> Array:
        return np.ones(len(self.times)) if self.weights is None else self.weights

    @property
    def total(self) -> float:
        return float(len(self.times) if self.weights is None else self.weights.sum())

    def weight_from(self, times: Array) -> Array:
        """The weight at or after each of `times`."""
        before = np.searchsorted(self.times, times)
        if self.weights is None:
            return (len(self.times) - before).astype(np.float64)
        return np.append(np.cumsum(self.weights[::-1])[::-1], 0.0)[before]


Tally.EMPTY = Tally(np.empty(0))


@dataclass(frozen=True, eq=False, slots=True)
class Intervals:
    """Distinct intervals (lower, upper] with 0 < lower < upper < inf, in order of their lower ends."""

    lower: Array
    upper: Array
    weights: Array

    @staticmethod
    def of(lower: Array, upper: Array, weights: Array | None) -> Intervals:
        weights = np.ones(len(lower)) if weights is None else weights
        order = np.lexsort((weights, upper, lower))
        order = order[weights[order] > 0]
        lower, upper, weights = lower[order], upper[order], weights[order]
        if not len(lower):
            return NO_INTERVALS
        starts = np.flatnonzero(np.append(True, (lower[1:] != lower[:-1]) | (upper[1:] != upper[:-1])))
        return Intervals(lower[starts], upper[starts], np.add.reduceat(weights, starts))

    def __len__(self) -> int:
        return len(self.lower)


NO_INTERVALS = Intervals(np.empty(0), np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False, slots=True)
class Sample:
    """Rows that tell nothing (censored at 0, or of weight 0) are left out."""

    exact: Tally
    right: Tally = Tally.EMPTY
    left: Tally = Tally.EMPTY
    intervals: Intervals = NO_INTERVALS
    entry: Tally = Tally.EMPTY

    def __len__(self) -> int:
        return len(self.exact) + len(self.right) + len(self.left) + len(self.intervals) + len(self.entry)

    @property
    def total(self) -> float:
        bounded = float(self.intervals.weights.sum()) if len(self.intervals) else 0.0
        return self.exact.total + self.right.total + self.left.total + bounded

    @property
    def is_right_censored(self) -> bool:
        """Whether every row is an event or censored on the right."""
        return not len(self.left) and not len(self.intervals)

    @property
    def is_complete(self) -> bool:
        return len(self) == len(self.exact)

    def same_as(self, other: Sample) -> bool:
        def arrays(sample: Sample) -> list[Array]:
            tallies = (sample.exact, sample.right, sample.left, sample.entry)
            bounded = [sample.intervals.lower, sample.intervals.upper, sample.intervals.weights]
            return [array for tally in tallies for array in (tally.times, tally.counts)] + bounded

        return all(np.array_equal(a, b) for a, b in zip(arrays(self), arrays(other), strict=True))

    def imputed(self) -> Sample:
        """With each left- or interval-censored event put at the middle of its interval."""
        if self.is_right_censored:
            return self
        middles = (self.intervals.lower + self.intervals.upper) / 2
        times = np.concatenate([self.exact.times, self.left.times / 2, middles])
        weights = np.concatenate([self.exact.counts, self.left.counts, self.intervals.weights])
        return Sample(Tally.of(times, weights), self.right, entry=self.entry)

    def at_risk(self, times: Array) -> Array:
        """The weight under observation just before each time, for right-censored data."""
        at_risk = self.exact.weight_from(times) + self.right.weight_from(times)
        return at_risk - self.entry.weight_from(times) if len(self.entry) else at_risk
