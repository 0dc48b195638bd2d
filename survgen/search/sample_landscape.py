"""The landscape of a family without covariates. Its rows can be merged and compressed, which makes it fast."""

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array, Monotonicity, Objective, Term
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import Role
from survgen.families.family import Family, structure_of
from survgen.families.model import Model
from survgen.search import methods, splines
from survgen.search.compression import COARSE_BINS, WORTH_COMPRESSING
from survgen.search.coordinates import Box, Coordinates
from survgen.search.degeneracy import CurveTest, is_piecewise
from survgen.search.landscape import Landscape, StoppingRule
from survgen.search.learnt import learnt_starts
from survgen.search.prepared import Prepared

_FINE_BINS, _UNIMODAL_BINS = 256, 48  # of the compressed samples: for ranking maxima, and for a unimodal run's start
# More rows resolve smaller errors, and each one left would cost a further pass over them all.
_HUGE_SAMPLE, _HUGE_REFINEMENT = 2_000_000, 4
_MATCH = StoppingRule(evaluations=12, tolerance=0.1, radius=2.0)  # loose, so that starts stay distinct


class SampleLandscape(Landscape):
    """Any covariates of `rows` are ignored. A `contrast` of the coefficients gets an axis of its own.

    `constant` is the part of the log-likelihood that has no parameters.
    """

    def __init__(
        self,
        family: Family,
        rows: Observations,
        method: str = "mle",
        contrast: Array | None = None,
        constant: float = 0.0,
    ) -> None:
        sample, structure = rows.sample, structure_of(family)
        free, self._prepared = structure.free, Prepared.of(rows)
        self.rows, self.size, self.log_time = rows, self._prepared.size, self._prepared.log_time
        self.coordinates, self.spline = Coordinates.around(structure, self.log_time), None
        if structure.spline_orders:
            self.spline = splines.SplineFrame(structure, sample, self.log_time)
            plain = self.spline.coordinates(self.coordinates)
            self.coordinates = plain if contrast is None else plain.isolating(contrast)
        self.box, self.n_intercepts, self.first_guess = self.coordinates.box, len(free), np.zeros(len(free))
        self.value_unit = min(1.0, 2 * self.size / len(sample))  # a subject makes two rows at most
        self._structure, self._family, self._method, self.constant = structure, family, method, constant
        # A background can explain all the deaths but one, so that even a Weibull gains by a spike on that.
        self.is_plain, self.log_background = (
            structure.is_plain and rows.background is None,
            self._prepared.log_background,
        )
        is_usual = rows.background is None and method in methods.LIKELIHOOD_METHODS and not len(sample.entry)
        self.is_unimodal = is_usual and structure.is_plain
        roles = [p.role for p in free]
        self.skew = roles.index(Role.SKEW) if is_usual and structure.is_classical and Role.SKEW in roles else None
        self.has_scale = [role for role in roles if role in (Role.SCALE, Role.RATE)] == [Role.SCALE]

    # A regression that needs one climb asks for none of what follows.
    @cached_property
    def _map(self) -> tuple[Array, Array]:
        """The matrix and the base that lead from z to the slots."""
        program = self._structure.program
        return self.coordinates.slopes_of(program.matrix), program.slots(self.coordinates.centre)

    @cached_property
    def start_axes(self) -> Array:  # type: ignore[override]
        return splines.start_axes(self._structure)

    @property
    def learnt_starts(self) -> Array | None:  # type: ignore[override]
        return learnt_starts(self._family)

    @cached_property
    def monotonicity(self) -> Monotonicity | None:  # type: ignore[override]
        model = Model.without_covariates(self._family)
        return splines.monotonicity_of(model, None, self.coordinates, self.size) if self.spline else None

    @cached_property
    def levels(self) -> list[Objective]:  # type: ignore[override]
        return self._levels[0]

    @cached_property
    def ranking_level(self) -> int:  # type: ignore[override]
        return self._levels[1]

    @cached_property
    def _levels(self) -> tuple[list[Objective], int]:
        terms = self._prepared.terms(self._method)
        levels, longest = [self.objective(terms, self.constant)], max(len(term.x) for term in terms)
        fine: tuple[int, ...] = ()
        if longest > WORTH_COMPRESSING * _FINE_BINS:
            bins = _UNIMODAL_BINS if self.is_unimodal else _FINE_BINS
            fine = (bins * (_HUGE_REFINEMENT if longest > _HUGE_SAMPLE else 1),)
        if fine or (self.has_scale and not self.is_unimodal):
            levels.insert(0, self._unit_free(self._prepared.terms(self._method, fine, self.has_scale)))
        ranking_level = -len(levels)
        if longest > WORTH_COMPRESSING * COARSE_BINS and not self.is_unimodal:
            levels.insert(0, self._unit_free(self._prepared.terms(self._method, (*fine, COARSE_BINS), self.has_scale)))
        return levels, ranking_level

    def objective(self, terms: list[Term], constant: float = 0.0) -> Objective:
        return Objective(
            self._structure.program.chain, *self._map, terms, monotonicity=self.monotonicity, constant=constant
        )

    def _unit_free(self, terms: list[Term]) -> Objective:
        """If the family has a scale, the terms are rounded ones."""
        program = self._structure.program
        return Objective(program.chain, self._map[0], program.base, terms) if self.has_scale else self.objective(terms)

    @cached_property
    def _anchor_objective(self) -> Objective:
        return self._unit_free(self._prepared.rounded_anchors if self.has_scale else self._prepared.anchors)

    def matched_to_data(self, points: Array, box: Box) -> Array:
        runs = self._anchor_objective.maximise(points, box.lower, box.upper, *_MATCH)
        return np.ascontiguousarray(runs[:, : points.shape[1]])

    @property
    def roughness(self) -> CurveTest | None:
        if self.is_plain:
            return None
        chain, may_jump = self._structure.program.chain, is_piecewise(self._structure)
        return CurveTest(chain, *self._map, self._prepared.probes, self.log_background, may_jump)
