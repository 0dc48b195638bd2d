"""The landscape of a regression: the same search and diagnosis, with covariates."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from survgen._kernels import Array, Objective, Quantity, Term
from survgen.data.observations import Observations
from survgen.families.model import Predictors
from survgen.inference.covariance import row_terms
from survgen.search.coordinates import Coordinates
from survgen.search.degeneracy import Probes
from survgen.search.landscape import Box, Landscape
from survgen.search.methods import entry_ceiling
from survgen.search.sample_landscape import UnivariateLandscape

_SUBSAMPLE = 1500
_LARGEST_SLOPE, _LARGEST_CONTRAST = 100.0, 40.0


def _spreads(covariates: Array) -> tuple[Array, Array]:
    """Each centred covariate's unit, and the limit of its slope in that unit."""
    levels = [np.unique(row[:20]) if len(np.unique(row[:20])) > 2 else np.unique(row) for row in covariates]
    is_binary = np.array([len(values) == 2 for values in levels], dtype=bool)
    contrast = np.array([values[-1] - values[0] for values in levels])
    deviation = np.sqrt(np.einsum("ij,ij->i", covariates, covariates) / covariates.shape[1])
    return np.where(is_binary, contrast, deviation), np.where(is_binary, _LARGEST_CONTRAST, _LARGEST_SLOPE)


class RegressionLandscape(Landscape):
    """`marginal` is the landscape without covariates, and `covariates` are centred."""

    def __init__(
        self, predictors: Predictors, covariates: Array, rows: Observations, marginal: UnivariateLandscape
    ) -> None:
        self.predictors, self.marginal, self.n_searched = predictors, marginal, len(predictors.intercepts)
        self.size, self.unit, self.close_level = marginal.size, marginal.unit, -1
        self.is_unimodal = marginal.is_unimodal and len(predictors.blocks) <= 1
        self._is_plain = marginal.is_plain
        if not self.is_unimodal:
            # A search can magnify rounding, so the rows go in an order of their own.
            keys = [a for a in (rows.weights, rows.entry, rows.upper) if a is not None]
            order = np.lexsort([*covariates, *keys, rows.event, rows.time])
            rows, covariates = rows.take(order), covariates[:, order]
        self.rows, self.covariates = rows, covariates
        spread, limit = _spreads(covariates)
        own, count = marginal.coordinates, self.n_searched
        parameter_unit = Coordinates.around(predictors.family._structure.free, marginal.log_time).unit
        self.coordinates = Coordinates(
            np.append(own.centre, np.zeros(len(spread))),
            np.append(own.unit, parameter_unit[predictors.owners[count:]] / spread),
            np.append(own.lower, -limit),
            np.append(own.upper, limit),
        )
        self.box = Box(self.coordinates.lower, self.coordinates.upper)
        self.levels = [self._objective(rows, covariates, 1.0)]
        self.first_guess = np.zeros(len(self.box.lower))
        if len(rows) > 2 * _SUBSAMPLE:
            kept = np.linspace(0, len(rows) - 1, _SUBSAMPLE).astype(np.intp)
            rough = self._objective(rows.take(kept), covariates[:, kept], len(rows) / _SUBSAMPLE)
            if self.is_unimodal:
                # Only as a start, and a near one: a subsample may lose a rare level.
                run = rough.climb(self.first_guess[None], *self.box, 8, 1.0)[0]
                self.first_guess = np.clip(run[: len(self.first_guess)], -4, 4)
            else:
                self.levels.insert(0, rough)

    def _objective(self, rows: Observations, covariates: Array, scale: float) -> Objective:
        terms = []
        for covered, term, sign in row_terms(rows):
            weights = np.ones(len(term.x)) if rows.weights is None else rows.weights[covered]
            ceiling = entry_ceiling(self.size) if sign < 0 else math.inf
            own = np.ascontiguousarray(covariates.compress(covered, axis=1))
            terms.append(term._replace(weights=weights * (sign * scale), ceiling=ceiling, covariates=own))
        return self.predictors.objective(self.coordinates, terms)

    @cached_property
    def _pilot_slopes(self) -> Array:
        count = self.n_searched
        centre = self.marginal.calibrated(np.zeros((1, count)), self.marginal.box)[0]
        return self.climb(0, np.append(centre, np.zeros(len(self.box.lower) - count)), self.box, 12).z[count:]

    def calibrated(self, points: Array, box: Box) -> Array:
        count = self.n_searched
        shapes = self.marginal.calibrated(points[:, :count].copy(), Box(box.lower[:count], box.upper[:count]))
        return np.hstack([shapes, np.tile(self._pilot_slopes, (len(points), 1))])

    @cached_property
    def _probes(self) -> Probes:
        """Subjects have different curves, so every event is probed, and with a wider step.

        Slopes can line up several events on one kink, which would give them errors that are far too small.
        """
        events = np.flatnonzero(
            self.rows.event if self.rows.weights is None else self.rows.event & (self.rows.weights > 0)
        )
        x = np.log(self.rows.time[events])
        step = max(x.std(), 1e-3) / max(10, len(x) ** 0.5) if len(x) else 0.0
        return Probes(events, x, np.full(len(x), step), np.ones(len(x)))

    @cached_property
    def _probe_part(self) -> tuple[Array, Term]:
        return np.tile(self.covariates[:, self._probes.events], 3), Term(Quantity.LOG_DENSITY, self._probes.points())

    def bends(self, z: Array) -> Array:
        if self._is_plain and len(self.predictors.blocks) <= 1:
            return np.empty(0)
        return self._probes.bends(self.predictors.values(self.coordinates.links(z), *self._probe_part))

    def bend_derivatives(self, z: Array, index: int) -> tuple[Array, Array]:
        subject = np.repeat(self.covariates[:, [self._probes.events[index]]], 3, axis=1)
        term = self._probes.term(index)._replace(covariates=np.ascontiguousarray(subject))
        return self.predictors.objective(self.coordinates, [term]).derivatives(z)[1:]

    @property
    def bend_weights(self) -> Array:
        events = self._probes.events
        return np.ones(len(events)) if self.rows.weights is None else self.rows.weights[events]
