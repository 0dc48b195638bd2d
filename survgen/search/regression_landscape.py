"""The landscape of a model with covariates, in which every row has a curve of its own."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import THREADED_ROWS, Array, Objective, Term
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import Role
from survgen.families.likelihood import row_terms
from survgen.families.model import Model
from survgen.search import splines
from survgen.search.compression import COARSE_BINS, compressed_by_group, on_grid, rounded_terms
from survgen.search.coordinates import Box, Coordinates
from survgen.search.landscape import COARSEST, EXACT, TO_CONVERGENCE, Landscape, StoppingRule
from survgen.search.methods import entry_ceiling
from survgen.search.residuals import Residuals
from survgen.search.sample_landscape import SampleLandscape

_SUBSAMPLE = 1500  # rows whose covariates differ cannot be merged, so a large sample is thinned
# Limits of a slope: between two levels, where e^-40 is below rounding; and otherwise for a standard deviation.
_LARGEST_CONTRAST, _LARGEST_SLOPE = 40.0, 100.0
# A subsample may lose a rare level, so its fit is only a start: a loose one, kept near the origin.
_FIRST_GUESS, _FIRST_GUESS_BOUND = StoppingRule(evaluations=8, tolerance=1.0), 4
_PILOT = TO_CONVERGENCE._replace(evaluations=12)  # slopes settle in a few steps, long before shapes do


def _slope_scales(covariates: Array) -> tuple[Array, Array]:
    """Each centred covariate's unit, and the bound of its slope in that unit."""
    lows, highs = covariates.min(axis=1), covariates.max(axis=1)
    is_binary = ((covariates == lows[:, None]) | (covariates == highs[:, None])).all(axis=1) & (lows < highs)
    deviation = np.sqrt(np.einsum("ij,ij->i", covariates, covariates) / covariates.shape[1])
    return np.where(is_binary, highs - lows, deviation), np.where(is_binary, _LARGEST_CONTRAST, _LARGEST_SLOPE)


def _coordinates(
    model: Model, spread: Array, bound: Array, intercepts: Coordinates, log_time: float, offsets: Array
) -> Coordinates:
    """An offset's coordinate is held at 0, where its coefficient is as in `offsets`."""
    owners_unit = Coordinates.around(model.structure, log_time).unit[model.owners[model.n_intercepts :]]
    box = Box(np.concatenate([intercepts.box.lower, -bound]), np.concatenate([intercepts.box.upper, bound]))
    return Coordinates(
        np.concatenate([intercepts.centre, offsets]), np.concatenate([intercepts.unit, owners_unit / spread]), box
    )


class RegressionLandscape(Landscape):
    """`marginal` is the landscape without covariates. A `contrast` of the coefficients gets an axis of its own."""

    def __init__(self, model: Model, rows: Observations, marginal: SampleLandscape, contrast: Array | None) -> None:
        self._model, self.marginal, self.n_intercepts = model, marginal, model.n_intercepts
        self.size, self.value_unit, self.ranking_level = marginal.size, marginal.value_unit, EXACT
        is_knotted = model.structure.knotted_step is not None
        self._is_plain = marginal.is_plain and (is_knotted or len(model.blocks) <= 1)
        self.is_unimodal = marginal.is_unimodal and self._is_plain and not model.moves_knots
        is_stretched = [model.parameters[block.parameter].role for block in model.blocks] == [Role.SCALE]
        self.skew = marginal.skew if is_stretched else None
        # A search can magnify rounding, so the rows go in an order of their own.
        # Of very many, only the subsample does.
        order = np.arange(len(rows)) if self.is_unimodal else rows.order()
        if not self.is_unimodal and len(rows) < THREADED_ROWS:
            rows, order = rows.take(order), np.arange(len(rows))
        self.rows = rows
        assert rows.covariates is not None
        self._spread, bound = _slope_scales(rows.covariates)
        self._offsets = model.is_offset[model.n_intercepts :].astype(np.float64)
        self._spread[(self._offsets > 0) & (self._spread == 0)] = 1.0
        plain = _coordinates(
            model, self._spread, bound * (1 - self._offsets), marginal.coordinates, marginal.log_time, self._offsets
        )
        if marginal.spline:
            plain = plain._replace(basis=marginal.spline.basis(model.labels))
        self.coordinates, self.box = plain if contrast is None else plain.isolating(contrast), plain.box
        self.monotonicity = (
            splines.monotonicity_of(model, rows.covariates, self.coordinates, self.size) if marginal.spline else None
        )
        self.levels = [self._objective(self._terms(rows, 1.0), self.coordinates, marginal.constant)]
        self.first_guess, is_large = np.zeros(len(model.owners)), len(rows) > 2 * _SUBSAMPLE
        if is_large or not self.is_unimodal:
            kept = rows.take(order[np.linspace(0, len(rows) - 1, _SUBSAMPLE).astype(np.intp)]) if is_large else rows
            terms = self._standard_terms(kept, len(rows) / len(kept))
            coarse = self._unit_free(terms)
            if self.is_unimodal:
                run = coarse.maximise(self.first_guess[None], self.box.lower, self.box.upper, *_FIRST_GUESS)[0]
                self.first_guess = np.clip(run[: len(self.first_guess)], -_FIRST_GUESS_BOUND, _FIRST_GUESS_BOUND)
            else:
                self.levels.insert(0, coarse)
                self.ranking_level = EXACT if is_large else -len(self.levels)
                if any(map(operator.is_not, terms, fewer := [compressed_by_group(own, COARSE_BINS) for own in terms])):
                    self.levels.insert(0, self._unit_free(fewer))

    @cached_property
    def start_axes(self) -> Array:  # type: ignore[override]
        return self.marginal.start_axes

    @property
    def learnt_starts(self) -> Array | None:  # type: ignore[override]
        return self.marginal.learnt_starts

    def objective(self, terms: list[Term]) -> Objective:
        return self._objective(terms, self.coordinates)

    def _objective(self, terms: list[Term], coordinates: Coordinates, constant: float = 0.0) -> Objective:
        """The kernel takes the slots at the centres and then the slopes, each as a linear function of z."""
        program, count, n_slopes = self._model.program, self.n_intercepts, len(self._spread)
        by_coefficient, n_slots = program.matrix.take(self._model.owners, axis=1), len(program.base)
        matrix = np.eye(n_slots + n_slopes, count + n_slopes, count - n_slots)
        matrix[:n_slots, :count], loadings = by_coefficient[:, :count], by_coefficient.T[count:].copy()
        base = matrix @ coordinates.centre
        base[:n_slots] += program.base
        by_z = np.ascontiguousarray(coordinates.slopes_of(matrix))
        return Objective(program.chain, by_z, base, terms, loadings, self.monotonicity, constant)

    def _terms(self, rows: Observations, scale: float) -> list[Term]:
        terms = []
        for covered, term, sign in row_terms(rows):
            ceiling = entry_ceiling(self.size) if sign < 0 else math.inf
            counts = np.ones(len(covered)) if rows.weights is None else rows.weights[covered]
            terms.append(term._replace(weights=counts * (sign * scale), ceiling=ceiling))
        return terms

    def _standard_terms(self, rows: Observations, scale: float) -> list[Term]:
        """The same bits in any unit of a covariate."""
        assert rows.covariates is not None
        return self._terms(replace(rows, covariates=on_grid(rows.covariates / self._spread[:, None], 1.0)), scale)

    def _unit_free(self, terms: list[Term]) -> Objective:
        """From standard terms. It has the same bits in any unit of time, if the family has a scale."""
        marginal = self.marginal
        log_time, intercepts = marginal.log_time, marginal.coordinates
        if marginal.has_scale:
            terms, log_time, intercepts = (
                rounded_terms(terms, log_time),
                0.0,
                intercepts._replace(centre=0 * intercepts.centre),
            )
        bound, offsets = self.box.upper[self.is_slope], self._offsets * self._spread
        plain = _coordinates(self._model, np.ones(len(bound)), bound, intercepts, log_time, offsets)
        return self._objective(terms, plain._replace(basis=self.coordinates.basis))

    @cached_property
    def _pilot_slopes(self) -> Array:
        start = np.zeros(len(self.box.lower))
        start[~self.is_slope] = self.marginal.matched_to_data(start[None, ~self.is_slope], self.marginal.box)[0]
        return self.maximise(COARSEST, start, self.box, _PILOT).z[self.is_slope]

    def matched_to_data(self, points: Array, box: Box) -> Array:
        count = self.n_intercepts
        intercepts = self.marginal.matched_to_data(points[:, :count].copy(), Box(box.lower[:count], box.upper[:count]))
        return np.hstack([intercepts, np.tile(self._pilot_slopes, (len(points), 1))])

    @cached_property
    def roughness(self) -> Callable[[Array], bool] | None:
        if self._is_plain:
            return None
        residuals, coordinates = Residuals(self._model, self.rows, self.marginal.log_background), self.coordinates
        # Later stages ask again about the runs that had already ended.
        verdict = cache(lambda z: residuals.are_degenerate(coordinates.coefficients(np.frombuffer(z))))
        return lambda z: verdict(z.tobytes())
