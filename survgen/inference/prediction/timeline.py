"""The one rule for the area under a survival curve up to a finite horizon.

It has Gauss panels in the log of the time since the origin. They end at every horizon and wherever a hazard jumps or
bends, and are halved until they resolve the fitted curve. Its gradient and its moved curves take the same panels.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.population import Population
from survgen.families.properties.quadrature import gauss_rule, refined
from survgen.inference.prediction.individuals import batches
from survgen.inference.uncertainty.uncertain import Uncertain, concatenate

# Ever wider panels below the first mark, where a hazard may be infinite, and then even ones.
_BELOW = np.array([600, 45, 25, 14, 9, 6, 4, 2.5, 1.5, 1, 0.5])
_WIDTH, _MOST_PANELS = 0.5, 120
_FEWER_NODES = 5  # for a rough timeline, and for a small part of a panel that a life table has cut up
_STEEP = 0.05  # in log time, between quantiles. Halving could miss a fall so sharp, so they become edges
STEEPNESS_LEVELS = np.logaddexp(0, [-25, -12, -5, -2, 0, 2, 6, 25])
_TOLERANCE = 1e-11


class Window(NamedTuple):
    """An area runs from `start` to `end`, and is discounted to the origin at a continuous rate."""

    start: float
    end: float
    discount_rate: float = 0.0


class Areas(NamedTuple):
    """With a column for each window. Together they make up the time that the general population would live."""

    alive: Uncertain
    lost: Uncertain


class Shape(NamedTuple):
    """What the panels must resolve of one fit."""

    cumulative_hazard: Callable[[Array], Array]
    quantiles: Array  # a typical subject's log times at `STEEPNESS_LEVELS`
    kinks: Array

    def edges(self) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            is_steep = np.diff(self.quantiles) < _STEEP
            return np.concatenate([self.kinks, *np.exp([self.quantiles[:-1], self.quantiles[1:]])[:, is_steep]])


def table_edges(population: Population, end: float) -> Array:
    """A life table's rates change every year."""
    if population.expected is None:
        return np.empty(0)
    last, year = min(end, population.expected.lifetime), population.expected.per_year
    return np.append(population.expected.steps(last), np.arange(0, last, max(year, last / _MOST_PANELS)))


def _log_since(origin: float, t: Array) -> Array:
    return np.log(t[t > origin] - origin)


def edges_through(marks: Array, origin: float, shapes: list[Shape]) -> Array:
    """Of the panels from the origin to the last of `marks`."""

    def integrand(shape: Shape, u: Array) -> tuple[Array, float]:
        return u - shape.cumulative_hazard(origin + np.exp(u)), 1.0

    if not len(marks := _log_since(origin, marks)):
        return np.zeros(1)
    first, last = marks.min(), marks.max()
    even = np.arange(first, last, max(_WIDTH, (last - first) / _MOST_PANELS))
    bends = _log_since(origin, np.concatenate([shape.edges() for shape in shapes]))
    edges = np.unique(np.concatenate([first - _BELOW, even, marks, bends[bends < last]]))
    for shape in shapes:
        edges = refined(partial(integrand, shape), edges, _TOLERANCE)
    return edges


class Timeline(NamedTuple):
    """Nodes, with weights that include the general population's survival."""

    t: Array
    weights: Array
    origin: float

    @staticmethod
    def of(edges: Array, population: Population, is_rough: bool = False) -> Timeline:
        if is_rough:
            nodes, weights = gauss_rule(edges[:-1], np.diff(edges), _FEWER_NODES)
        else:
            steps = _log_since(population.origin, table_edges(population, population.origin + np.exp(edges[-1])))
            cut = np.union1d(edges, steps.clip(edges[0], edges[-1]))
            starts, widths = cut[:-1], np.diff(cut)
            is_small = 4 * widths < np.diff(edges)[np.searchsorted(edges, starts, "right") - 1]
            rules = gauss_rule(starts[is_small], widths[is_small], _FEWER_NODES)
            nodes, weights = np.hstack([rules, gauss_rule(starts[~is_small], widths[~is_small])])
        t = population.origin + np.exp(nodes)
        return Timeline(t, weights * np.exp(nodes - population.background(t).cumulative), population.origin)

    def areas(self, log_cumulative: Uncertain, windows: Sequence[Window]) -> Areas:
        """From the log of the fitted cumulative hazard at the nodes."""
        starts, ends, rates = np.reshape(windows, (-1, 3)).T[..., None]

        def integrals(values: Uncertain) -> Uncertain:
            parts = []
            for own in batches(len(windows), len(self.t)):
                is_within = (starts[own] <= self.t) & (self.t <= ends[own]) & (starts[own] < ends[own])
                weights = is_within * self.weights * np.exp(-rates[own] * (self.t - self.origin))
                parts.append(values.linear(partial(np.inner, weights)).linear(lambda sums: np.moveaxis(sums, 0, -1)))
            return concatenate(parts, -1)

        cumulative = log_cumulative.exp()
        alive = cumulative.apply(lambda own: np.exp(-own), lambda own: -np.exp(-own))
        return Areas(integrals(alive), integrals(cumulative.apply(lambda own: -np.expm1(-own), lambda _: alive.value)))
