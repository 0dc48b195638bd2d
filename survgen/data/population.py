"""Subjects to average over: their covariates and weights, their expected survival, and when all are alive."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.background import Background, Expected, Hazards, Lives
from survgen.data.cells import few_cells_of, members_of
from survgen.data.mortality import Codes

# With more distinct subjects, even an estimate is averaged over cells of them, on a grid with this step.
MANY_SUBJECTS, FINE_STEP = 5000, 0.02
_TELLING_YEARS = 10  # the population's hazard over so many tells the old from the young
_OFF_CENTRE = 0.4817  # of a cell, so that no round value of a covariate lies on an edge


def distinct_columns(matrix: Array) -> tuple[Array, Codes]:
    """And which of them each column is. So many that they will be condensed are left as they are."""
    if (labels := few_cells_of(matrix, MANY_SUBJECTS)) is None:
        return matrix, np.arange(matrix.shape[1])
    return matrix[:, members_of(labels)], labels


class Population(NamedTuple):
    """`covariates` has a column for each subject; without any, one subject stands for all.

    Each subject is a group of any `expected`, and is alive at the time `origin`.
    """

    covariates: Array | None
    weights: Array
    expected: Expected | None = None
    origin: float = 0.0

    @staticmethod
    def merged(covariates: Array | None, weights: Array, background: Background | None = None) -> Population:
        """The distinct subjects, and the weight of each."""
        if covariates is None:
            return Population(None, np.ones(1), background.expected(weights) if isinstance(background, Lives) else None)
        if not (kept := weights > 0).all():
            covariates, weights, background = covariates[:, kept], weights[kept], background and background.take(kept)
        covariates, labels = distinct_columns(covariates)
        expected = background.expected(weights, labels) if isinstance(background, Lives) else None
        return Population(covariates, np.bincount(labels, weights).astype(np.float64), expected)

    @property
    def size(self) -> int:
        return len(self.weights)

    def since(self, origin: float) -> Population:
        """The same subjects, each of whom is alive at this time."""
        if not (origin and self.expected and self.expected.has_groups):
            return self._replace(origin=origin)
        # The mean curve must not then favour the subjects who were likelier to get there.
        cumulative = self.expected.of_groups(np.array([origin]), slice(None)).cumulative[:, 0]
        factors = np.exp(np.maximum(cumulative - cumulative.max(), -600))
        return self._replace(origin=origin, expected=self.expected.regrouped(np.arange(self.size), factors))

    def background(self, t: Array) -> Hazards:
        """The whole population's, since the origin, at times of any shape. Without a life table it is 0."""
        if self.expected is None:
            return Hazards(np.zeros(t.shape), np.zeros(t.shape))
        cumulative, rate = self.expected.at(np.append(self.origin, t))
        return Hazards(np.maximum(cumulative[1:] - cumulative[0], 0.0).reshape(t.shape), rate[1:].reshape(t.shape))

    def background_of(self, subjects: slice, t: Array) -> Hazards:
        """As `background`, with a row for each of these subjects, or one that serves them all."""
        if self.expected is None:
            return Hazards(np.zeros((1, len(t))), np.zeros((1, len(t))))
        cumulative, rate = self.expected.of_groups(np.append(self.origin, t), subjects)
        return Hazards(np.maximum(cumulative[:, 1:] - cumulative[:, :1], 0.0), rate[:, 1:])

    def condensed(
        self, predictors: Array, step: float, most: float, by_age: bool = True, parts: Iterable[Array] | None = None
    ) -> Population:
        """Subjects whose linear predictors lie in one cell of a grid are merged at their mean covariates.

        The error of an average is then of the order of step^2, and depends on neither the order of the rows nor that of
        the terms. The step is doubled until there are at most `most` cells. `by_age` keeps the old and the young apart.
        Covariates that are too many to hold come in `parts`, a run of subjects at a time.
        """
        ages = np.zeros((1, self.size))
        if by_age and self.expected and self.expected.has_groups:
            t = np.array([self.origin + _TELLING_YEARS * self.expected.per_year])
            ages = np.floor(np.log(self.background_of(slice(None), t).cumulative.T.clip(1e-4, 10)))
        while (labels := few_cells_of(np.vstack([ages, np.floor(predictors / step + _OFF_CENTRE)]), most)) is None:
            step *= 2
        weights = np.bincount(labels, self.weights).astype(np.float64)
        sums, first = np.zeros((1, 1)), 0
        for part in [self.covariates] if parts is None else parts:
            assert part is not None
            own = slice(first, first := first + part.shape[1])
            totals = [np.bincount(labels[own], self.weights[own] * row, len(weights)) for row in part]
            sums = sums + np.reshape(totals, (-1, len(weights)))
        expected = self.expected and self.expected.regrouped(labels, np.ones(self.size))
        return Population(sums / weights, weights, expected, self.origin)


EVERYONE = Population(None, np.ones(1))
