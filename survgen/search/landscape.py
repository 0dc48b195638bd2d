"""What the search and the diagnosis need to know about an objective."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Mask, Objective, climb_function
from survgen.search.degeneracy import SHARPEST_BEND

_PENALTY, _MILD_BEND = 1.5, 0.3


class Run(NamedTuple):
    """Where one climb ended."""

    z: Array
    value: float
    gradient: Array
    hessian: Array
    evaluations: int
    converged: bool


class Box(NamedTuple):
    lower: Array
    upper: Array

    def holding(self, index: int, value: float) -> Box:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index] = upper[index] = value
        return Box(lower, upper)

    def touches(self, z: Array) -> Mask:
        return (z <= self.lower) | (z >= self.upper)


class Landscape(ABC):
    """An objective to maximise, at rising levels of detail: level 0 is the cheapest and -1 is exact."""

    box: Box
    n_searched: int  # the leading coordinates, over which starts are spread
    levels: list[Objective]
    close_level: int  # the cheapest level that can be trusted to rank rival maxima
    size: float  # the number of subjects
    unit: float  # what counts as one unit of log-likelihood; below 1 if the weights are tiny
    is_unimodal: bool
    first_guess: Array  # all that a unimodal objective needs

    @property
    def n_levels(self) -> int:
        return len(self.levels)

    def climb_all(
        self,
        level: int,
        starts: Array,
        box: Box,
        budget: int,
        tolerance: float,
        radius: float = 1.0,
        bar: float = -math.inf,
    ) -> Array:
        """The kernel's table of runs. A run that gains too slowly to reach `bar` is cut short."""
        return self.levels[level].climb(starts, *box, budget, tolerance, radius, bar)

    @abstractmethod
    def calibrated(self, points: Array, box: Box) -> Array:
        """Each point moved until its curve passes near the data."""

    @abstractmethod
    def bends(self, z: Array) -> Array:
        """The second difference of the log density around each event; see `degeneracy`."""

    @abstractmethod
    def bend_derivatives(self, z: Array, index: int) -> tuple[Array, Array]:
        """The gradient and Hessian of one event's bend."""

    @property
    @abstractmethod
    def bend_weights(self) -> Array:
        """The weight of the event at each bend."""

    def is_degenerate(self, z: Array) -> bool:
        """Whether the curve puts a spike, kink or cliff on an observation."""
        return not np.abs(self.bends(z)).max(initial=0.0) <= SHARPEST_BEND

    def climb(
        self, level: int, start: Array, box: Box, budget: int = 400, tolerance: float = 1e-10, radius: float = 1.0
    ) -> Run:
        return as_run(self.climb_all(level, start[None], box, budget, tolerance * self.unit, radius)[0], len(start))

    def climb_held_back(self, level: int, start: Array, box: Box, budget: int = 150) -> Run:
        """Climb with a penalty on sharp bends, so that the run stops short of a degenerate fit."""

        def penalised(z: Array) -> tuple[float, Array, Array]:
            value, gradient, hessian = self.levels[level].derivatives(z)
            bends = self.bends(z)
            if not np.abs(bends).max(initial=0.0) < 1e100:
                return -math.inf, gradient, hessian
            squares = (bends / _MILD_BEND) ** 2
            costs = _PENALTY * np.maximum(self.bend_weights, self.unit)
            value -= float(costs @ np.log1p(squares) ** 2)
            for index in np.flatnonzero(squares > 1e-3).tolist():
                first, second = (part / bends[index] for part in self.bend_derivatives(z, index))
                size, share = math.log1p(squares[index]), squares[index] / (1 + squares[index])
                # The penalty's derivatives in the log of the bend.
                slope, curvature = 4 * size * share, 8 * share * (share + size * (1 - share))
                gradient = gradient - costs[index] * slope * first
                hessian = hessian - costs[index] * ((curvature - slope) * np.outer(first, first) + slope * second)
            return value, gradient, hessian

        with np.errstate(all="ignore"):
            return as_run(climb_function(penalised, start[None], *box, budget, 1e-5 * self.unit)[0], len(start))


VALUE = -3  # the column of a table of runs


def as_run(row: Array, n: int) -> Run:
    value, evaluations, converged = row[VALUE:].tolist()
    return Run(row[:n], value, row[n : 2 * n], row[2 * n : VALUE].reshape(n, n), int(evaluations), converged > 0)
