"""The landscape of a regression: the same search and diagnosis, with covariates."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from survgen._kernels import Array, Quantity, Term, climb_function
from survgen.data.observations import Observations
from survgen.estimation.coordinates import Coordinates
from survgen.estimation.covariance import row_terms
from survgen.estimation.degeneracy import Probes
from survgen.estimation.landscape import Box, Landscape
from survgen.estimation.linear_predictors import Predictors
from survgen.estimation.methods import entry_ceiling
from survgen.estimation.univariate import UnivariateLandscape

_SUBSAMPLE = 1500
_PIECE = 8192  # rows whose derivatives stay in the cache until they are contracted
_LARGEST_SLOPE, _LARGEST_CONTRAST = 100.0, 40.0


def _spreads(covariates: Array) -> tuple[Array, Array]:
    """Each centred covariate's unit, and the limit of its slope in that unit."""
    low, high = covariates.min(axis=1, initial=0), covariates.max(axis=1, initial=0)
    is_binary = np.array([np.all((row == a) | (row == b)) for row, a, b in zip(covariates, low, high, strict=True)], bool)
    deviation = np.sqrt(np.einsum("ij,ij->i", covariates, covariates) / covariates.shape[1])
    return np.where(is_binary, high - low, deviation), np.where(is_binary, _LARGEST_CONTRAST, _LARGEST_SLOPE)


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
        self._levels = [self._parts(rows, covariates, 1.0)]
        if len(rows) > 2 * _SUBSAMPLE and not self.is_unimodal:
            kept = np.linspace(0, len(rows) - 1, _SUBSAMPLE).astype(np.intp)
            self._levels.insert(0, self._parts(rows.take(kept), covariates[:, kept], len(rows) / _SUBSAMPLE))
        self.n_levels = len(self._levels)

    def _parts(self, rows: Observations, covariates: Array, scale: float) -> list[tuple[Array, Term]]:
        parts = []
        for covered, term, sign in row_terms(rows):
            index, ceiling = np.flatnonzero(covered), entry_ceiling(self.size) if sign < 0 else math.inf
            for start in range(0, len(index), _PIECE):
                piece = slice(start, start + _PIECE)
                weights = np.ones(len(index[piece])) if rows.weights is None else rows.weights[index[piece]]
                other = None if term.other is None else term.other[piece]
                part = Term(term.quantity, term.x[piece], weights * (sign * scale), other, ceiling)
                parts.append((covariates.take(index[piece], axis=1), part))
        return parts

    def _in_z(self, z: Array, parts: list[tuple[Array, Term]]) -> tuple[float, Array, Array]:
        unit = self.coordinates.unit
        with np.errstate(all="ignore"):
            value, gradient, hessian = self.predictors.derivatives(self.coordinates.links(z), parts)
            return value, gradient * unit, hessian * unit * unit[:, None]

    def derivatives(self, level: int, z: Array) -> tuple[float, Array, Array]:
        return self._in_z(z, self._levels[level])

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
        return climb_function(lambda z: self.derivatives(level, z), starts, *box, budget, tolerance, radius, bar)

    def values(self, level: int, points: Array) -> Array:
        with np.errstate(all="ignore"):
            parts, links = self._levels[level], self.coordinates.links(points)
            return np.array([sum(self.predictors.values(at, *part).sum() for part in parts) for at in links])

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
        events = np.flatnonzero(self.rows.event if self.rows.weights is None else self.rows.event & (self.rows.weights > 0))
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
        subject = self.covariates[:, [self._probes.events[index]] * 3]
        return self._in_z(z, [(subject, self._probes.term(index))])[1:]

    @property
    def bend_weights(self) -> Array:
        events = self._probes.events
        return np.ones(len(events)) if self.rows.weights is None else self.rows.weights[events]
