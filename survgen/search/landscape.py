"""What the search and the diagnosis need to know about an objective."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array, Mask, Monotonicity, Objective, Search, Term
from survgen.data.observations import Observations
from survgen.search.coordinates import Box, Coordinates
from survgen.search.degeneracy import CurveTest
from survgen.search.penalty import Penalty
from survgen.search.splines import FLOOR

COARSEST, EXACT = 0, -1  # levels of detail
VALUE = -3  # the column of a table of runs


class StoppingRule(NamedTuple):
    """For one run of the trust-region Newton method."""

    evaluations: int
    tolerance: float  # the run has converged when a step promises less, in value units
    radius: float = 1.0  # of the first trust region; 1 is a factor e in a positive parameter


# The tolerance is near the rounding error of a value, and the budget lets a run follow a ridge to the box.
TO_CONVERGENCE = StoppingRule(evaluations=400, tolerance=1e-10)
_STAY = StoppingRule(evaluations=1, tolerance=math.inf)


class Run(NamedTuple):
    """Where one local maximisation ended."""

    z: Array
    value: float
    gradient: Array
    hessian: Array
    converged: bool

    @staticmethod
    def of(row: Array, n: int) -> Run:
        """From a row of the kernel's table of runs in `n` dimensions."""
        value, _, converged = row[VALUE:].tolist()
        return Run(row[:n], value, row[n : 2 * n], row[2 * n : VALUE].reshape(n, n), converged > 0)


class Landscape(ABC):
    """An objective to maximise within a box, at levels of detail that rise from COARSEST to EXACT."""

    rows: Observations
    coordinates: Coordinates
    box: Box
    levels: list[Objective]
    ranking_level: int  # the cheapest level that can be trusted to rank rival maxima; it counts from the end
    n_intercepts: int  # the leading coordinates; the rest are slopes
    start_axes: Array  # the directions among those over which starts are spread
    learnt_starts: Array | None  # of those, if the family has any
    monotonicity: Monotonicity | None  # a spline's, which every level has
    size: float  # the number of subjects
    value_unit: float  # what counts as one unit of log-likelihood; below 1 if the weights are tiny
    is_unimodal: bool
    skew: int | None  # a generalised gamma's coordinate, if the objective is unimodal wherever that is held
    first_guess: Array  # the only start that a unimodal objective needs

    @abstractmethod
    def objective(self, terms: list[Term]) -> Objective:
        """Other terms, as a function of the same coordinates."""

    @abstractmethod
    def matched_to_data(self, points: Array, box: Box) -> Array:
        """Each point moved until its curve passes near the data."""

    @property
    @abstractmethod
    def roughness(self) -> CurveTest | Callable[[Array], bool] | None:
        """The test for a jump, a kink or a spike in the hazard among the data. A plain model needs none."""

    @cached_property
    def compiled(self) -> Search:
        test = self.roughness
        tests = (None, test) if callable(test) else (test, None)
        return Search(
            self.levels, self.ranking_level, self.box, self.size, self.value_unit, self.is_unimodal, -FLOOR, *tests
        )

    def slack(self, z: Array) -> float:
        """Of the monotonicity constraint. It is negative where that binds."""
        return math.inf if self.monotonicity is None else self.levels[EXACT].slack(z)

    def is_degenerate(self, z: Array) -> bool:
        """Whether the hazard is rough, or is negative anywhere."""
        return self.compiled.is_degenerate(z)

    @property
    def is_slope(self) -> Mask:
        return np.arange(len(self.box.lower)) >= self.n_intercepts

    def penalised(self, penalty: Penalty | None) -> Self:
        """The same at every level, less `penalty`, which replaces any other."""
        if penalty is None:
            return self
        coordinates, result, linear_term = self.coordinates, copy(self), penalty.linear_term
        penalty_matrix = np.ascontiguousarray(coordinates.slopes_of(penalty.matrix))
        targets = penalty.matrix @ (penalty.centre - coordinates.centre)
        if linear_term is not None:
            linear_term = np.append(coordinates.slopes_of(linear_term), linear_term @ coordinates.centre)
        result.levels = [level.penalised(penalty_matrix, targets, linear_term) for level in self.levels]
        result.__dict__.pop("compiled", None)
        return result

    def maximise(self, level: int, start: Array, box: Box, rule: StoppingRule = TO_CONVERGENCE) -> Run:
        tolerance = rule.tolerance * self.value_unit
        table = self.levels[level].maximise(start[None], *box, rule.evaluations, tolerance, rule.radius)
        return Run.of(table[0], len(start))

    def evaluate(self, z: Array, level: int = EXACT) -> Run:
        return self.maximise(level, z, self.box, _STAY)
