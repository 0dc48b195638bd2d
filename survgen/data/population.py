"""Subjects to average over: their covariates and weights, their expected survival, and when all are alive."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.background import Background, Expected, Hazards, Lives
from survgen.data.mortality import Codes

_TELLING_YEARS = 10  # the population's hazard over so many tells the old from the young
_OFF_CENTRE = 0.4817  # of a cell, so that no round value of a covariate lies on an edge


def _cells(places: Array) -> Codes:
    """A label for each column, which is the same for equal columns."""
    labels = np.zeros(places.shape[1], np.intp)
    for row in places:
        ranks = np.unique(row, return_inverse=True)[1]
        labels = np.unique(labels * (ranks.max() + 1) + ranks, return_inverse=True)[1]
    return labels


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
        kept = weights > 0
        distinct, labels = np.unique(covariates[:, kept], axis=1, return_inverse=True)
        labels, weights = labels.reshape(-1), weights[kept]
        expected = background.take(kept).expected(weights, labels) if isinstance(background, Lives) else None
        return Population(distinct, np.bincount(labels, weights).astype(np.float64), expected)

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

    def condensed(self, predictors: Array, step: float, most: float, by_age: bool = True) -> Population:
        """Subjects whose linear predictors lie in one cell of a grid are merged at their mean covariates.

        The error of an average is then of the order of step^2, and depends on neither the order of the rows nor that of
        the terms. The step is doubled until there are at most `most` cells. `by_age` keeps the old and the young apart.
        """
        assert self.covariates is not None
        ages = np.zeros((1, self.size))
        if by_age and self.expected and self.expected.has_groups:
            t = np.array([self.origin + _TELLING_YEARS * self.expected.per_year])
            ages = np.floor(np.log(self.background_of(slice(None), t).cumulative.T.clip(1e-4, 10)))
        while (labels := _cells(np.vstack([ages, np.floor(predictors / step + _OFF_CENTRE)]))).max() >= most:
            step *= 2
        weights = np.bincount(labels, self.weights).astype(np.float64)
        sums = np.reshape([np.bincount(labels, self.weights * row) for row in self.covariates], (-1, len(weights)))
        expected = self.expected and self.expected.regrouped(labels, np.ones(self.size))
        return Population(sums / weights, weights, expected, self.origin)


EVERYONE = Population(None, np.ones(1))
