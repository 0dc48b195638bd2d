"""The score test of a regression's slopes, and the interval that inverts it. docs/fits.md has the method."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from survgen._caching import cached_property
from survgen._kernels import Array, Mask
from survgen.data.clusters import ByCluster
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import SHAPES
from survgen.inference.covariance import link_scores
from survgen.inference.estimate import Estimate
from survgen.inference.setup import landscape_of
from survgen.inference.slopes.information import Censoring, design, expected_information
from survgen.search.coordinates import Box
from survgen.search.landscape import EXACT, Landscape, Run, StoppingRule
from survgen.search.multistart import search
from survgen.search.penalty import Penalty

_RULE = StoppingRule(evaluations=100, tolerance=1e-11)
_RIDGE = 1e-10  # of the information's diagonal, for parameters that no data could tell apart
# In a slope's coordinate, where 1 is a factor e for a level or a standard deviation.
_LONGEST_FIRST_STEP, _NEAR_ENOUGH = 1.0, 1e-7


def _power(matrix: Array, power: float) -> Array:
    """Of a covariance, within the directions that it spans."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-12 * values.max(initial=0.0)
    found: Array = vectors[:, kept] * values[kept] ** power @ vectors[:, kept].T
    return found


class _Null(NamedTuple):
    """A hypothesis holds some coordinates of a landscape."""

    landscape: Landscape
    is_held: Mask

    def fitted(self, position: float, start: Array, searches: bool) -> Run:
        landscape = self.landscape
        box = Box(*(np.where(self.is_held, position, side) for side in landscape.box))
        start = np.clip(start, *box)
        if searches and not landscape.is_unimodal and (run := search(landscape, box, "penalised", []).run):
            start = run.z
        run = landscape.maximise(EXACT, start, box, _RULE)
        return run if run.converged or searches else self.fitted(position, landscape.first_guess, True)


class ScoreTest:
    """Of one fit's slopes. Every answer takes a few more fits, so nothing is worked out until it is asked for."""

    def __init__(self, fit: Estimate, rows: Observations) -> None:
        rows = rows.in_likelihood
        self._fit, self._model = fit, replace(fit.model, shrinkage=None)
        self._rows = rows if rows.weights is None else rows.take(rows.weights > 0)
        self._design = design(self._model, self._rows)
        self._censoring = Censoring.of(self._rows, self._rows.unit_weight(fit.settings.robust))

    @cached_property
    def _landscape(self) -> Landscape:
        return landscape_of(self._model, self._rows)

    @cached_property
    def _penalty(self) -> Penalty | None:
        """A flexible family's maximum may rest on a few subjects, whose scores would then drown the others'."""
        if self._landscape.is_unimodal:
            return None
        weight = self._rows.typical_weight if self._fit.settings.robust else self._landscape.value_unit
        return Penalty.on(self._model, self._rows, SHAPES, np.zeros(len(self._model.owners)), weight)

    def _null(self, contrasts: Array) -> _Null:
        """With a coordinate for each contrast, which no other coordinate moves."""
        landscape = self._landscape
        if len(contrasts) == 1 and np.count_nonzero(landscape.coordinates.slopes_of(contrasts)) > 1:
            landscape = landscape_of(self._model, self._rows, contrast=contrasts[0])
        sizes = np.abs(landscape.coordinates.slopes_of(contrasts)).max(axis=0)
        return _Null(landscape.penalised(self._penalty), sizes >= np.sort(sizes)[-len(contrasts)])

    def _pooled_variance(self, null: _Null, scores: Array, tested: Array, expected: Array) -> tuple[Array, Array]:
        """What the tested scores' variance would be if covariates had no bearing on it: as seen, and as expected."""
        rows, owners = self._rows, self._model.owners
        is_moved = null.landscape.coordinates.moved_by(null.is_held)
        on_parameters = np.isin(owners, owners[is_moved]) & null.landscape.is_slope & ~self._model.is_offset
        other_columns = 1 + (on_parameters.sum() - null.is_held.sum()) / len(set(owners[on_parameters]))
        size = max(rows.size, len(rows))  # counts may be scaled down
        centred = scores - rows.counts @ scores / rows.size
        seen = centred.T * rows.counts @ centred * size / max(size - other_columns, 1.0)
        weighted = rows.counts[:, None, None] / rows.size * tested
        pooled = (np.einsum("imk,iml->kl", weighted, own @ tested) for own in (seen, expected.sum(axis=0)))
        return next(pooled), next(pooled)

    def _sandwich(self, scores: Array, tested: Array, others: Array, expected: Array, among_others: Array) -> Array:
        """Over clusters, and raised by the share of it that fitting the other coefficients takes away."""
        rows, informed = self._rows, expected @ tested
        totals = ByCluster.summed(rows.clusters, np.einsum("i,im,imk->ik", rows.error_weights, scores, tested)).values
        shared = ByCluster.summed(rows.clusters, np.swapaxes(others, 1, 2) @ informed).values
        lost = np.einsum("gfk,gfl->kl", shared, np.linalg.inv(among_others) @ shared)
        share = np.trace(np.linalg.pinv(np.einsum("imk,iml->kl", tested, informed)) @ lost) / len(lost)
        variance: Array = totals.T @ totals / max(1 - share, 1e-9)
        return variance

    def _standardised(self, null: _Null, z: Array) -> Array:
        """The efficient scores of the held coordinates at a fit under the null, scaled to unit variance."""
        model, rows, coordinates, is_free = (
            self._model,
            self._rows,
            null.landscape.coordinates,
            ~(null.is_held | self._model.is_offset),
        )
        coefficients, jacobian = coordinates.coefficients(z), coordinates.jacobian
        scores = np.nan_to_num(link_scores(model, coefficients, rows), posinf=0, neginf=0)
        # How each coordinate moves each subject's links.
        moves = (self._design[:, None] * np.eye(len(model.parameters))[:, model.owners]) @ jacobian
        expected = rows.counts[:, None, None] * expected_information(model, coefficients, rows, self._censoring)
        information = moves.reshape(-1, len(z)).T @ (expected @ moves).reshape(-1, len(z))
        gradient, curvature = np.einsum("i,im,imz->z", rows.counts, scores, moves), information
        if self._penalty is not None:
            matrix = self._penalty.matrix @ jacobian
            gradient, curvature = (
                gradient - matrix.T @ self._penalty.matrix @ coefficients,
                curvature + matrix.T @ matrix,
            )
        among_others = curvature[np.ix_(is_free, is_free)]
        among_others = among_others + np.diag(_RIDGE * among_others.diagonal() + 1e-100)
        efficient = np.eye(len(z))[:, null.is_held]
        efficient[is_free] = -np.linalg.solve(among_others, curvature[np.ix_(is_free, null.is_held)])
        score, tested = gradient @ efficient, moves @ efficient
        if self._fit.settings.robust:
            variance = self._sandwich(scores, tested, moves[..., is_free], expected, among_others)
        else:
            seen, foreseen = self._pooled_variance(null, scores, tested, expected)
            whitening = _power(foreseen, -0.5)
            dispersion = _power(foreseen, 0.5) @ _power(whitening @ seen @ whitening, 0.5) @ whitening
            variance = dispersion @ efficient.T @ information @ efficient @ dispersion.T
        standardised: Array = _power(variance, -0.5) @ score
        return standardised

    def at_zero(self, contrasts: Array) -> Array:
        """Independent standard normal scores, if all the contrasts are 0."""
        null = self._null(contrasts)
        return self._standardised(null, null.fitted(0.0, null.landscape.first_guess, True).z)

    def inverted(self, contrast: Array, se: float) -> tuple[float, Callable[[float], tuple[float, float]]]:
        """The statistic at 0, and the limits for any critical value. `se` guides the first step.

        Each limit is the first crossing on the way from 0, so the interval excludes 0 exactly when the test rejects it.
        """
        null = self._null(contrast[None])
        landscape, (axis,) = null.landscape, np.flatnonzero(null.is_held)
        unit, estimate = landscape.coordinates.slopes_of(contrast)[axis], float(contrast @ self._fit.coefficients)
        fits = {0.0: null.fitted(0.0, landscape.first_guess, True).z}
        known = {0.0: float(self._standardised(null, fits[0.0])[0])}

        def statistic(position: float) -> float:
            if position not in known:
                nearest = min(fits, key=lambda other: abs(other - position))
                fits[position] = null.fitted(position, fits[nearest], False).z
                known[position] = float(self._standardised(null, fits[position])[0])
            return known[position]

        def crossing(level: float) -> float:
            side, bound = math.copysign(1.0, known[0.0] - level), float(landscape.box.upper[axis])
            step = abs(known[0.0] - level) * (se / abs(unit) if se > 0 else _LONGEST_FIRST_STEP)
            inner, outer = 0.0, side * min(max(step, _NEAR_ENOUGH), _LONGEST_FIRST_STEP)
            while side * (statistic(outer) - level) > 0:
                if abs(outer) == bound:
                    return side * math.inf
                inner, outer = outer, side * min(1.5 * abs(outer), bound)
            root = brentq(lambda x: statistic(x) - level, inner, outer, xtol=_NEAR_ENOUGH * abs(outer))
            return float(root or side * _NEAR_ENOUGH * abs(outer))

        @cache
        def limits(critical: float) -> tuple[float, float]:
            lower, upper = sorted(unit * crossing(level) for level in (critical, -critical))
            # The null fits are penalised and the estimate may not be, so it can lie outside.
            return lower if lower > 0 >= estimate else min(lower, estimate), upper if upper < 0 <= estimate else max(
                upper, estimate
            )

        return math.copysign(1.0, unit) * known[0.0], limits
