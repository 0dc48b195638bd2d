"""The one rule for the area under a survival curve up to a finite horizon.

It has Gauss panels in the log of the time since the origin. They end at every horizon and wherever a hazard jumps or
bends, and are halved until they resolve the fitted curve. Its gradient and its moved curves take the same panels.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.population import Population
from survgen.families.properties.quadrature import gauss_rule, refined
from survgen.inference.uncertainty.uncertain import Uncertain

# Ever wider panels below the first mark, where a hazard may be infinite, and then even ones.
_BELOW = np.array([600, 45, 25, 14, 9, 6, 4, 3, 2, 1.5, 1, 0.5, 0.25])
_WIDTH, _MOST_PANELS = 0.25, 120
_TABLE_YEARS = 2  # a panel's greatest length while a life table's cohort is alive
_STEEP = 0.05  # in log time, between quantiles. Halving could miss a fall so sharp, so they become edges
STEEPNESS_LEVELS = np.logaddexp(0, [-25, -12, -5, -2, 0, 2, 6, 25])
_TOLERANCE = 1e-11


class Window(NamedTuple):
    """An area runs from `start` to `end`, and is discounted to the origin at a continuous rate."""

    start: float
    end: float
    discount_rate: float = 0.0


class Shape(NamedTuple):
    """What the panels must resolve of one fit."""

    cumulative_hazard: Callable[[Array], Array]
    quantiles: Array  # a typical subject's log times at `STEEPNESS_LEVELS`
    kinks: Array

    def edges(self) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            is_steep = np.diff(self.quantiles) < _STEEP
            return np.concatenate([self.kinks, *np.exp([self.quantiles[:-1], self.quantiles[1:]])[:, is_steep]])


def _table_edges(population: Population, end: float) -> Array:
    if population.expected is None:
        return np.empty(0)
    last, length = min(end, population.expected.lifetime), _TABLE_YEARS * population.expected.per_year
    return np.append(population.expected.steps(last), np.arange(0, last, max(length, last / _MOST_PANELS)))


class Timeline(NamedTuple):
    """Nodes in rising order, and their weights."""

    t: Array
    weights: Array
    population: Population

    @staticmethod
    def through(marks: Array, population: Population, shapes: list[Shape]) -> Timeline:
        """It runs from the origin to the last of `marks`."""
        origin = population.origin

        def logs(t: Array) -> Array:
            return np.log(t[t > origin] - origin)

        if not len(marks := logs(marks)):
            return Timeline(np.empty(0), np.empty(0), population)
        first, last = marks.min(), marks.max()
        even = np.arange(first, last, max(_WIDTH, (last - first) / _MOST_PANELS))
        bends = logs(np.concatenate([_table_edges(population, origin + np.exp(last)), *map(Shape.edges, shapes)]))
        edges = np.unique(np.concatenate([first - _BELOW, even, marks, bends[bends < last]]))
        for shape in shapes:
            edges = refined(
                lambda u, own=shape: (u - own.cumulative_hazard(origin + np.exp(u)), 1.0),  # type: ignore[misc]
                edges,
                _TOLERANCE,
            )
        nodes, weights = gauss_rule(edges)
        return Timeline(origin + np.exp(nodes), weights * np.exp(nodes), population)

    def integrals(self, values: Uncertain, windows: Sequence[Window]) -> Uncertain:
        """Of `values` at the nodes times the population's survival, with a column for each window."""
        since, expected = self.t - self.population.origin, self.population.background(self.t).cumulative
        weights = {rate: self.weights * np.exp(-expected - rate * since) for rate in {w.discount_rate for w in windows}}
        spans = [
            slice(np.searchsorted(self.t, start), np.searchsorted(self.t, end, "right") if end > start else 0)
            for start, end, _ in windows
        ]
        columns = [(span, weights[window.discount_rate][span]) for span, window in zip(spans, windows, strict=True)]

        def integrated(array: Array) -> Array:
            sums = np.reshape([array[..., span] @ own for span, own in columns], (len(columns), *array.shape[:-1]))
            return np.moveaxis(sums, 0, -1)

        return values.linear(integrated)
