"""What the search and the diagnosis need to know about an objective."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from survgen._kernels import Array, Mask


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
    is_shape: Mask
    n_levels: int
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
        margin: float = math.inf,
    ) -> Array:
        """The kernel's table of runs. A run that will not come within `margin` of an earlier one is dropped."""

    @abstractmethod
    def values(self, level: int, points: Array) -> Array: ...

    @abstractmethod
    def calibrated(self, points: Array, box: Box) -> Array:
        """Each point moved until its curve passes near the data."""

    @abstractmethod
    def is_degenerate(self, z: Array) -> bool:
        """Whether the curve puts a spike, kink or cliff on an observation."""

    def climb(
        self, level: int, start: Array, box: Box, budget: int = 400, tolerance: float = 1e-10, radius: float = 1.0
    ) -> Run:
        return as_run(self.climb_all(level, start[None], box, budget, tolerance * self.unit, radius)[0], len(start))


VALUE = -3  # the column of a table of runs


def as_run(row: Array, n: int) -> Run:
    value, evaluations, converged = row[VALUE:].tolist()
    return Run(row[:n], value, row[n : 2 * n], row[2 * n : VALUE].reshape(n, n), int(evaluations), converged > 0)
