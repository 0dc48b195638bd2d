"""Chooses the fit to report: a proper optimum if there is one, and otherwise a penalised one."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.families.compiler.parameters import SHAPES, Role
from survgen.families.compiler.redundancy import redundancy
from survgen.families.family import structure_of
from survgen.families.model import Model, Shrinkage
from survgen.search import starts
from survgen.search.diagnosis import Diagnosis, classify, diagnose
from survgen.search.landscape import Landscape, Run
from survgen.search.lasso import with_lasso
from survgen.search.multistart import Found, search
from survgen.search.penalty import Penalty
from survgen.search.regression_landscape import RegressionLandscape

# Many events can outweigh a weak penalty. Each step halves its width, and the last would hold a million.
_STRENGTHS: Array = np.array([4.0**step for step in range(12)])
_ALL_BUT_SCALES = (*SHAPES, Role.COEFFICIENT)
_EQUAL = 1e-7  # in value units
# A steep end or a narrow bump can catch a few residuals and pin a slope. It then has less than this share
# of its standard error in a stiff fit, and its test rejects far too often.
_PINNED = 0.75


class Optimum(NamedTuple):
    diagnosis: Diagnosis
    penalty: Penalty | None
    coefficients: Array
    value: float  # of the objective itself, without any penalty


@dataclass(frozen=True)
class Problem:
    """`weight` is the weight that counts as one subject, and so the unit of the penalty."""

    landscape: Landscape
    model: Model
    effort: str
    weight: float
    given: Sequence[Array] = ()  # starts, as coefficients

    def _optimum(self, run: Run | None, penalty: Penalty | None = None) -> Optimum | None:
        n_level = redundancy(structure_of(self.model.baseline)).surplus if penalty is None else 0
        return self._described(run and diagnose(self.landscape.penalised(penalty), run, n_level), penalty)

    def _described(self, diagnosis: Diagnosis | None, penalty: Penalty | None) -> Optimum | None:
        if diagnosis is None or not np.isfinite(diagnosis.run.value):
            return None
        coefficients = self.landscape.coordinates.coefficients(diagnosis.run.z)
        value = diagnosis.run.value + (penalty.value(coefficients) if penalty else 0.0)
        return Optimum(diagnosis, penalty, coefficients, value)

    def _located(self, points: Sequence[Array]) -> list[Array]:
        return [self.landscape.coordinates.locate(point) for point in points]

    def _climbed(self, start: Array) -> Optimum | None:
        return self._optimum(search(self.landscape, self.landscape.box, "local", self._located([start])).run)

    def _restrained(
        self, roles: Collection[Role], centre: Array, effort: str, given: Sequence[Array], strengths: Array = _STRENGTHS
    ) -> Optimum | None:
        """Under the weakest penalty that leaves a smooth maximum."""
        landscape = self.landscape
        for strength in strengths * self.weight:
            penalty = Penalty.on(self.model, landscape.rows, roles, centre, strength)
            found = search(landscape.penalised(penalty), landscape.box, effort, self._located(given))
            if (optimum := self._optimum(found.run, penalty)) or not len(penalty.matrix):
                return optimum
        return None

    def _towards_one(self, strengths: Array) -> Optimum | None:
        effort = "penalised" if self.effort == "default" else self.effort
        return self._restrained(SHAPES, np.zeros(len(self.landscape.box.lower)), effort, self.given, strengths)

    @cached_property
    def _stiff(self) -> Optimum | None:
        """For slopes' standard errors. A weak penalty still allows a bump, but one half as wide does not."""
        return self._towards_one(_STRENGTHS[1:])

    @cached_property
    def penalised(self) -> Optimum | None:
        """With the shapes drawn towards 1. Where that is not enough, as with a user's formula, towards a start."""
        landscape = self.landscape
        if optimum := self._towards_one(_STRENGTHS):
            return self._stiff if self._is_pinned(optimum) else optimum
        for z in starts.initial_points(landscape, landscape.box, starts.EFFORTS["default"])[0]:
            if not landscape.is_degenerate(z):
                anchor = landscape.coordinates.coefficients(z)
                return self._restrained(_ALL_BUT_SCALES, anchor, "local", [anchor])
        return None

    def shrunk(self, shrinkage: Shrinkage) -> Optimum | None:
        """Under the elastic net, and under as much of the shapes' penalty as a smooth hazard needs."""
        landscape, (strengths, scales, l1_ratio) = self.landscape, shrinkage
        zero, costs = np.zeros(len(scales)), landscape.size * strengths * scales
        ridge = np.diag(np.sqrt(costs * scales))[costs > 0]
        for strength in np.append(0.0, _STRENGTHS) * self.weight:
            on_shapes = Penalty.on(self.model, landscape.rows, SHAPES, zero, strength).matrix
            penalty = Penalty(np.vstack([ridge, on_shapes]), zero)
            run = search(landscape.penalised(penalty), landscape.box, self.effort, self._located(self.given)).run
            if run is not None and l1_ratio:
                smooth = Penalty(np.vstack([ridge * np.sqrt(1 - l1_ratio), on_shapes]), zero)
                run, penalty = with_lasso(landscape, smooth, l1_ratio * costs, run.z)
                if not landscape.is_degenerate(run.z):
                    return self._described(classify(landscape.penalised(penalty), run, 0), penalty)
            elif optimum := self._optimum(run, penalty):
                return optimum
        return None

    @cached_property
    def _null(self) -> Problem | None:
        """The same without covariates, if this is a regression that needs a global search."""
        landscape = self.landscape
        if not isinstance(landscape, RegressionLandscape) or landscape.is_unimodal or self.effort == "local":
            return None
        return replace(
            self, landscape=landscape.marginal, model=Model.without_covariates(self.model.baseline), given=()
        )

    @cached_property
    def found(self) -> Found:
        hints = self._null.found.basins if self._null else ()
        return search(self.landscape, self.landscape.box, self.effort, self._located(self.given), hints)

    @cached_property
    def unpenalised(self) -> Optimum | None:
        """The best smooth optimum."""
        return self._optimum(self.found.run)

    def _error_ratios(self, optimum: Optimum) -> Array:
        """Each slope's standard error over that in the stiff fit. It is 1 for whatever lacks either."""
        own, ratios = optimum.diagnosis, np.ones(len(optimum.coefficients))
        if self._stiff is not None:
            calm = self._stiff.diagnosis
            slopes = self.landscape.is_slope & ~own.se_undefined & ~calm.se_undefined
            ratios[slopes] = np.linalg.norm(own.factor[slopes], axis=1) / np.linalg.norm(calm.factor[slopes], axis=1)
        return ratios

    def _is_pinned(self, optimum: Optimum) -> bool:
        structure, own = structure_of(self.model.baseline), optimum.diagnosis
        is_rigid = structure.is_plain or (structure.is_classical and own.status == "interior")
        if not self.model.blocks or (is_rigid and not self.model.moves_knots):
            return False
        return self._stiff is not None and (own.is_unfinished or self._error_ratios(optimum).min() < _PINNED)

    def se_corrections(self, optimum: Optimum) -> Array:
        """A multiple for each coefficient's standard error.

        With a shape at a bound or on a ridge the information is erratic, so slopes take those of the stiff fit.
        A time ratio on a spline leans on bends that few events may have placed, so it takes the larger of the two.
        """
        if self.model.moves_knots:
            return 1 / np.minimum(self._error_ratios(optimum), 1.0)
        is_lost = optimum.diagnosis.se_undefined & ~self.model.is_of_interest
        if optimum.penalty or not self.model.blocks or not (is_lost & self.model.is_shape).any():
            return np.ones(len(is_lost))
        return 1 / self._error_ratios(optimum)

    def _rivalled(self, best: Optimum | None, value: float, start: Array) -> Optimum | None:
        """`best`, unless a smooth curve at `start` is higher. Then the maximum above that, if it is smooth too."""
        is_higher = best is None or value > best.value + _EQUAL * self.landscape.value_unit
        return self._climbed(start) if is_higher else best

    def best(self) -> Optimum | None:
        """The proper optimum, or else the penalised one.

        A local maximum is not the optimum if the penalised fit is higher, or the fit without covariates.
        """
        best = self.unpenalised
        if (best is None or self.found.is_beaten) and self.penalised:
            best = self._rivalled(best, self.penalised.value, self.penalised.coefficients)
        if best and self._null and (null := self._null.best()):
            start = np.pad(null.coefficients, (0, len(best.coefficients) - len(null.coefficients)))
            best = self._rivalled(best, null.value, start)
        return self.penalised if best is None or self._is_pinned(best) else best
