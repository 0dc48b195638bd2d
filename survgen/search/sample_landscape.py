"""The landscape of one family on one sample."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from survgen._kernels import Array, Curve, Objective, Quantity, Term
from survgen.data.sample import Sample
from survgen.families.compiler.parameters import Role
from survgen.families.compiler.structure import Structure
from survgen.search import methods
from survgen.search.compression import compressed
from survgen.search.coordinates import Coordinates
from survgen.search.degeneracy import Probes
from survgen.search.landscape import Box, Landscape

_FINE_BINS, _PLAIN_BINS, _COARSE_BINS = 256, 48, 10
_ANCHOR_SHARES = np.array([0.01, 0.15, 0.5, 0.85, 0.99])


def typical_log_time(sample: Sample) -> float:
    times = sample.imputed().exact.times
    return math.log(times[len(times) // 2])


def _anchors(sample: Sample) -> Term:
    """A few points of the Nelson-Aalen curve, from the first events to the last."""
    rough = sample.imputed()
    times, weights = rough.exact.times, rough.exact.weights
    cumulative = np.arange(1.0, len(times) + 1) if weights is None else np.cumsum(weights)
    # Pooling the events into groups keeps this cheap, and is plenty for a start.
    ends = np.unique(np.searchsorted(cumulative, np.linspace(0, cumulative[-1], 201)[1:] * (1 - 1e-12)))
    failed = np.diff(cumulative[ends], prepend=0.0)
    first = np.append(0, ends[:-1] + 1)
    exposed = np.maximum(rough.at_risk(times[first]) - failed / 2, failed / 2)
    hazard = np.cumsum(failed / exposed) - failed / exposed / 2
    chosen = np.unique(np.searchsorted(cumulative[ends], _ANCHOR_SHARES * cumulative[-1]))
    return Term(Quantity.HAZARD_DISTANCE, np.log(times[ends[chosen]]), None, np.log(hazard[chosen]))


def _rounded(values: Array | None) -> Array | None:
    """To 28 significant bits."""
    if values is None:
        return None
    mantissas, exponents = np.frexp(values)
    rounded: Array = np.ldexp(np.rint(mantissas * 2.0**28), exponents - 28)
    return rounded


class UnivariateLandscape(Landscape):
    def __init__(self, structure: Structure, sample: Sample, method: str = "mle") -> None:
        self.sample, self.method, self.program = sample, method, structure.program
        self.log_time, self.n_searched = typical_log_time(sample), len(structure.free)
        self.coordinates = coordinates = Coordinates.around(structure.free, self.log_time)
        self.first_guess = np.zeros(self.n_searched)
        self.box = Box(coordinates.lower, coordinates.upper)
        self.size = sample.total
        self.unit = min(1.0, 2 * self.size / len(sample))
        self.is_plain, self._has_formula = structure.is_plain, structure.formula is not None
        self.is_unimodal = self.is_plain and method == "mle" and not len(sample.entry)
        self._matrix, self._base = self.program.matrix * coordinates.unit, self.program.slots(coordinates.centre)
        self.terms = methods.terms(method, sample)
        self._has_scale = [p.role for p in structure.free if p.role in (Role.SCALE, Role.RATE)] == [Role.SCALE]
        self.levels = [self.objective(self.terms)]
        rough, longest = self.terms, max(len(term.x) for term in self.terms)
        if longest > 6 * _FINE_BINS:
            # More rows resolve smaller errors, and each one left would cost a further pass over them all.
            bins = (_PLAIN_BINS if self.is_unimodal else _FINE_BINS) * (4 if longest > 2_000_000 else 1)
            rough = [compressed(term, bins) for term in rough]
        if rough is not self.terms or (self._has_scale and not self.is_unimodal):
            self.levels.insert(0, self._for_search(rough))
        self.close_level = -len(self.levels)
        if longest > 6 * _COARSE_BINS and not self.is_unimodal:
            self.levels.insert(0, self._for_search([compressed(term, _COARSE_BINS) for term in rough]))

    def _for_search(self, terms: list[Term]) -> Objective:
        """With a scale, the same bits in any unit of time, since a search can magnify a rounding error."""
        if not self._has_scale:
            return self.objective(terms)
        extent = max(np.abs(term.x - self.log_time).max() for term in terms)
        grid = 2.0 ** (math.frexp(extent)[1] - 28)
        centred = [
            Term(quantity, np.rint((x - self.log_time) / grid) * grid, _rounded(weights), _rounded(other), ceiling)
            for quantity, x, weights, other, ceiling, _ in terms
        ]
        return Objective(self.program.chain, self._matrix, self.program.base, centred)

    def objective(self, terms: list[Term]) -> Objective:
        return Objective(self.program.chain, self._matrix, self._base, terms)

    @cached_property
    def _anchor_objective(self) -> Objective:
        return self._for_search([_anchors(self.sample)])

    def calibrated(self, points: Array, box: Box) -> Array:
        runs = self._anchor_objective.climb(points, *box, 12, 0.1, 2.0)
        return np.ascontiguousarray(runs[:, : points.shape[1]])

    def _log_curve(self, curve: Curve, z: Array, x: Array) -> Array:
        return self.program.chain.curves(self._base + self._matrix @ z, x, (curve,), True)[0][0]

    @cached_property
    def probes(self) -> Probes:
        probes = Probes.around(self.sample.exact)
        if self._has_formula:
            # A piecewise hazard jumps at fixed times whatever its parameters, and that is no fault of a fit.
            is_jump = np.ones(len(probes.x), dtype=bool)
            for z in np.random.default_rng(0).uniform(-1, 1, (2, len(self.box.lower))):
                near, far = (np.abs(probes.bends(self._log_curve(Curve.HAZARD, z, probes.points(r)))) for r in (1, 2))
                is_jump &= (near > 1e-3) & (far < 2 * near)  # a smooth bend quadruples when the step doubles
            probes.sensitivity[is_jump] = 0.0
        return probes

    @cached_property
    def _probe_points(self) -> Array:
        return self.probes.points()

    def bends(self, z: Array) -> Array:
        if self.is_plain:
            return np.empty(0)
        return self.probes.bends(self._log_curve(Curve.PDF, z, self._probe_points))

    def bend_derivatives(self, z: Array, index: int) -> tuple[Array, Array]:
        return self.objective([self.probes.term(index)]).derivatives(z)[1:]

    @property
    def bend_weights(self) -> Array:
        weights, events = self.sample.exact.weights, self.probes.events
        return np.ones(len(events)) if weights is None else weights[events]
