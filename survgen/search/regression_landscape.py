"""The landscape of a model with covariates, in which every row has a curve of its own."""

import math
from functools import cached_property

import numpy as np

from survgen._kernels import Array, Objective, Quantity, Term
from survgen.data.observations import Observations
from survgen.families.likelihood import row_terms
from survgen.families.model import Model
from survgen.search.coordinates import Box, Coordinates
from survgen.search.degeneracy import LEAST_SPREAD, Probes
from survgen.search.landscape import COARSEST, EXACT, TO_CONVERGENCE, Landscape, StoppingRule
from survgen.search.methods import entry_ceiling
from survgen.search.sample_landscape import SampleLandscape

_SUBSAMPLE = 1500  # rows with covariates cannot be merged, so the coarse level is a subsample
# Limits of a slope: between two levels, where e^-40 is below rounding; and otherwise for a standard deviation.
_LARGEST_CONTRAST, _LARGEST_SLOPE = 40.0, 100.0
# A subsample may lose a rare level, so its fit is only a start: a loose one, kept near the origin.
_FIRST_GUESS, _FIRST_GUESS_LIMIT = StoppingRule(evaluations=8, tolerance=1.0), 4
_PILOT = TO_CONVERGENCE._replace(evaluations=12)  # slopes settle in a few steps, long before shapes do
_GLANCE = 20  # rows that show most covariates not to be binary, which spares sorting them
_LEAST_STEPS_PER_SPREAD = 10  # for probes; with more than 100 events, the square root of their number


def _slope_scales(covariates: Array) -> tuple[Array, Array]:
    """Each centred covariate's unit, and the limit of its slope in that unit."""
    levels = [np.unique(row[:_GLANCE] if len(np.unique(row[:_GLANCE])) > 2 else row) for row in covariates]
    is_binary = np.array([len(values) == 2 for values in levels], dtype=bool)
    contrast = np.array([values[-1] - values[0] for values in levels])
    deviation = np.sqrt(np.einsum("ij,ij->i", covariates, covariates) / covariates.shape[1])
    return np.where(is_binary, contrast, deviation), np.where(is_binary, _LARGEST_CONTRAST, _LARGEST_SLOPE)


def _coordinates(model: Model, covariates: Array, intercepts: Coordinates, log_time: float) -> Coordinates:
    spread, limit = _slope_scales(covariates)
    owners_unit = Coordinates.around(model.parameters, log_time).unit[model.owners[model.n_intercepts :]]
    box = Box(np.append(intercepts.box.lower, -limit), np.append(intercepts.box.upper, limit))
    return Coordinates(np.append(intercepts.centre, 0 * limit), np.append(intercepts.unit, owners_unit / spread), box)


class RegressionLandscape(Landscape):
    """`marginal` is the landscape without covariates. A `contrast` of the coefficients gets an axis of its own."""

    def __init__(self, model: Model, rows: Observations, marginal: SampleLandscape, contrast: Array | None) -> None:
        self._model, self._marginal, self.n_intercepts = model, marginal, model.n_intercepts
        self.size, self.value_unit, self.ranking_level = marginal.size, marginal.value_unit, EXACT
        self._is_plain = marginal.is_plain and len(model.blocks) <= 1
        self.is_unimodal = marginal.is_unimodal and self._is_plain
        # A search can magnify rounding, so the rows go in an order of their own.
        self.rows = rows = rows if self.is_unimodal else rows.sorted()
        assert rows.covariates is not None
        self._covariates = rows.covariates
        plain = _coordinates(model, rows.covariates, marginal.coordinates, marginal.log_time)
        self.coordinates, self.box = plain if contrast is None else plain.isolating(contrast), plain.box
        self.levels, self.first_guess = [self._log_likelihood(rows, 1.0)], np.zeros(len(model.owners))
        if len(rows) > 2 * _SUBSAMPLE:
            kept = np.linspace(0, len(rows) - 1, _SUBSAMPLE).astype(np.intp)
            coarse = self._log_likelihood(rows.take(kept), len(rows) / _SUBSAMPLE)
            if self.is_unimodal:
                run = coarse.maximise(self.first_guess[None], self.box.lower, self.box.upper, *_FIRST_GUESS)[0]
                self.first_guess = np.clip(run[: len(self.first_guess)], -_FIRST_GUESS_LIMIT, _FIRST_GUESS_LIMIT)
            else:
                self.levels.insert(0, coarse)

    def _objective(self, terms: list[Term]) -> Objective:
        """The kernel takes the slots at the centres and then the slopes, each as a linear function of z."""
        program, is_slope, (centre, unit, _, basis) = self._model.program, self.is_slope, self.coordinates
        by_coefficient = program.matrix[:, self._model.owners]
        matrix = np.vstack([by_coefficient * ~is_slope, np.eye(len(is_slope))[is_slope]])
        base = np.append(program.base, np.zeros(is_slope.sum())) + matrix @ centre
        matrix = matrix * unit if basis is None else matrix * unit @ basis
        loadings = np.ascontiguousarray(by_coefficient.T[is_slope])
        return Objective(program.chain, np.ascontiguousarray(matrix), base, terms, loadings)

    def _log_likelihood(self, rows: Observations, scale: float) -> Objective:
        terms, counts = [], rows.counts
        for covered, term, sign in row_terms(rows):
            ceiling = entry_ceiling(self.size) if sign < 0 else math.inf
            terms.append(term._replace(weights=counts[covered] * (sign * scale), ceiling=ceiling))
        return self._objective(terms)

    @cached_property
    def _pilot_slopes(self) -> Array:
        start = np.zeros(len(self.box.lower))
        start[~self.is_slope] = self._marginal.matched_to_data(start[None, ~self.is_slope], self._marginal.box)[0]
        return self.maximise(COARSEST, start, self.box, _PILOT).z[self.is_slope]

    def matched_to_data(self, points: Array, box: Box) -> Array:
        count = self.n_intercepts
        intercepts = self._marginal.matched_to_data(points[:, :count].copy(), Box(box.lower[:count], box.upper[:count]))
        return np.hstack([intercepts, np.tile(self._pilot_slopes, (len(points), 1))])

    @cached_property
    def _probes(self) -> Probes:
        """Subjects have different curves, so every event is probed, and with a wider step.

        Slopes can line up several events on one kink, which would give them errors that are far too small.
        """
        events = np.flatnonzero(self.rows.event)
        x = np.log(self.rows.time[events])
        step = max(x.std(), LEAST_SPREAD) / max(_LEAST_STEPS_PER_SPREAD, len(x) ** 0.5) if len(x) else 0.0
        return Probes(events, x, np.full(len(x), step), np.ones(len(x)))

    @cached_property
    def _probe_term(self) -> Term:
        subjects = self._covariates[:, self._probes.events]
        return Term(Quantity.LOG_DENSITY, self._probes.points(), covariates=np.tile(subjects, 3))

    def roughness(self, z: Array) -> Array:
        if self._is_plain:
            return np.empty(0)
        return self._probes.roughness(self._model.values(self.coordinates.coefficients(z), self._probe_term))

    def roughness_derivatives(self, z: Array, index: int) -> tuple[Array, Array]:
        subject = np.ascontiguousarray(np.repeat(self._covariates[:, [self._probes.events[index]]], 3, axis=1))
        return self._objective([self._probes.term(index)._replace(covariates=subject)]).derivatives(z)[1:]

    @property
    def probe_weights(self) -> Array:
        return self.rows.counts[self._probes.events]
