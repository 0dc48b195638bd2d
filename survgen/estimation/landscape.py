"""What the search and the diagnosis need to know about an objective."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Mask, climb_function
from survgen.estimation.degeneracy import FREE_BEND, SHARPEST_BEND

_PENALTY = 5.0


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
    n_levels: int
    close_level: int  # the cheapest level that can be trusted to rank rival maxima
    size: float  # the number of subjects
    unit: float  # what counts as one unit of log-likelihood; below 1 if the weights are tiny
    is_unimodal: bool

    @abstractmethod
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

    @abstractmethod
    def values(self, level: int, points: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, level: int, z: Array) -> tuple[float, Array, Array]: ...

    @abstractmethod
    def calibrated(self, points: Array, box: Box) -> Array:
        """Each point moved until its curve passes near the data."""

    @abstractmethod
    def bends(self, z: Array) -> Array:
        """The second difference of the log density around each event; see `degeneracy`."""

    @abstractmethod
    def bend_derivatives(self, z: Array, index: int) -> tuple[float, Array, Array]:
        """The weight of one event, and the gradient and Hessian of its bend."""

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
            value, gradient, hessian = self.derivatives(level, z)
            bends = self.bends(z)
            if not np.abs(bends).max(initial=0.0) < 1e100:
                return -math.inf, gradient, hessian
            for index in np.flatnonzero(np.abs(bends) > FREE_BEND).tolist():
                weight, first, second = self.bend_derivatives(z, index)
                bend = bends[index]
                excess, cost = math.log(abs(bend) / FREE_BEND), _PENALTY * max(weight, self.unit)
                value -= cost * excess**2
                gradient = gradient - 2 * cost * excess * first / bend
                outer = np.outer(first / bend, first / bend)
                hessian = hessian - 2 * cost * ((1 - excess) * outer + excess * second / bend)
            return value, gradient, hessian

        with np.errstate(all="ignore"):
            return as_run(climb_function(penalised, start[None], *box, budget, 1e-6 * self.unit)[0], len(start))


VALUE = -3  # the column of a table of runs


def as_run(row: Array, n: int) -> Run:
    value, evaluations, converged = row[VALUE:].tolist()
    return Run(row[:n], value, row[n : 2 * n], row[2 * n : VALUE].reshape(n, n), int(evaluations), converged > 0)
