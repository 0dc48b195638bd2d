"""Chooses the fit to report: a proper optimum if there is one, and otherwise a penalised one."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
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
_SIGNIFICANT = 1.92  # a gain in log-likelihood, at 5% on one degree of freedom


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
    hints: Sequence[Array] = ()  # likewise, but they are screened; they are the basins of a problem much like this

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
        self, roles: Collection[Role], centre: Array, effort: str, given: Sequence[Array]
    ) -> Optimum | None:
        """Under the weakest penalty that leaves a smooth maximum."""
        landscape = self.landscape
        for strength in _STRENGTHS * self.weight:
            penalty = Penalty.on(self.model, landscape.rows, roles, centre, strength)
            found = search(landscape.penalised(penalty), landscape.box, effort, self._located(given))
            if (optimum := self._optimum(found.run, penalty)) or not len(penalty.matrix):
                return optimum
        return None

    @cached_property
    def penalised(self) -> Optimum | None:
        """With the shapes drawn towards 1. Where that is not enough, as with a user's formula, towards a start."""
        landscape = self.landscape
        effort = "penalised" if self.effort == "default" else self.effort
        if optimum := self._restrained(SHAPES, np.zeros(len(landscape.box.lower)), effort, self.given):
            return optimum
        for z in starts.best_first(
            landscape, starts.initial_points(landscape, landscape.box, starts.EFFORTS["default"])
        ):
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
        return Problem(landscape.marginal, Model.without_covariates(self.model.baseline), self.effort, self.weight)

    @cached_property
    def found(self) -> Found:
        hints = self._located(self.hints) or (list(self._null.found.basins) if self._null else [])
        return search(self.landscape, self.landscape.box, self.effort, self._located(self.given), hints)

    @cached_property
    def unpenalised(self) -> Optimum | None:
        """The best smooth optimum."""
        return self._optimum(self.found.run)

    def _is_higher(self, value: float, than: Optimum | None) -> bool:
        return than is None or value > than.value + _EQUAL * self.landscape.value_unit

    def _relaxed(self, optimum: Optimum) -> Optimum:
        """The penalty is made twice as wide while the hazard stays smooth and the data reject the last fit."""
        while penalty := optimum.penalty:
            penalty = penalty._replace(matrix=penalty.matrix / 2)
            found = search(self.landscape.penalised(penalty), self.landscape.box, "local", [optimum.diagnosis.run.z])
            wider = self._optimum(found.run, penalty)
            if wider is None or wider.value < optimum.value + _SIGNIFICANT * self.weight:
                break
            optimum = wider
        return optimum

    def _nested(self, best: Optimum | None) -> Iterator[tuple[float, Array]]:
        """The fit without covariates; and since a penalty costs likelihood, each without one slope if there is one."""
        landscape = self.landscape
        if self._null is None or self.model.is_offset.any() or (null := self._null.best()) is None:
            return
        yield null.value, np.pad(null.coefficients, (0, len(self.model.owners) - len(null.coefficients)))
        slopes = np.flatnonzero(landscape.is_slope).tolist()
        for axis in slopes if best and best.penalty and len(slopes) > 1 else ():
            if run := search(
                landscape, landscape.box.holding(axis, 0.0), self.effort, [], list(self._null.found.basins)
            ).run:
                yield landscape.evaluate(run.z).value, landscape.coordinates.coefficients(run.z)

    def best(self) -> Optimum | None:
        """The proper optimum, or else a penalised one.

        A local maximum is not the optimum if the penalised fit is higher, or that of a nested formula. If the way up
        from the latter leads to no smooth maximum, the penalty holds the shapes near its own.
        """
        best = self.unpenalised
        if (best is None or self.found.is_beaten) and self.penalised and self._is_higher(self.penalised.value, best):
            best = self._climbed(self.penalised.coefficients) or self._relaxed(self.penalised)
        value, start = max(self._nested(best), key=lambda nested: nested[0], default=(-np.inf, None))
        if start is not None and self._is_higher(value, best):
            best = self._climbed(start) or self._restrained(SHAPES, start, "local", [start])
        return best or (self.penalised and self._relaxed(self.penalised))
