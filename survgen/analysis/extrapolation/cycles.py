"""Survival by cycle in each draw, for the workbook and for a partitioned model.

A draw's scores give coefficients and a drift, and so a curve. Its life-years are near to those of the draw, which come
from the confidence limits' own distribution. The curve's excess hazard is multiplied by the constant that closes the
gap.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.analysis.extrapolation.model_set import AVERAGE, ModelSet
from survgen.analysis.extrapolation.terms import Terms
from survgen.inference.prediction.curves import Positions, Predicted
from survgen.inference.prediction.drawing import Drawing, rounded
from survgen.inference.prediction.individuals import batches

_ALL_DEAD, _MOST_STEPS, _TOLERANCE = np.log(1e6), 40, 1e-6
_LARGEST_CORRECTION = 2.0
_SPACING = 0.07  # between the cycles that a calibration reads, as a share of the time


def trapezium_weights(t: Array, discount_rate: float) -> Array:
    weights: Array = np.convolve(np.diff(t), [0.5, 0.5]) * np.exp(-discount_rate * (t - t[0]))
    return weights


def _increments(log_cumulative: Array) -> Array:
    return np.diff(np.exp(np.fmin(log_cumulative, _ALL_DEAD))).clip(0)


def _calibration(cumulative: Array, weights: Array, targets: Array) -> Array:
    """By Newton's method, in which the area is convex. A step is kept within a factor of 4."""
    factors, left = np.ones(len(targets)), np.arange(len(targets))
    for _ in range(_MOST_STEPS):
        alive = np.exp(-factors[left, None] * (own := cumulative[left]))
        steps = (alive @ weights - targets[left]) / np.maximum((alive * own) @ weights, 1e-300) / factors[left]
        factors[left] = (factors[left] * (1 + steps.clip(-0.75, 3))).clip(1e-3, 1e3)
        if not len(left := left[np.abs(steps) > np.sqrt(_TOLERANCE)]):
            break
    return rounded(factors, digits=4)


@dataclass(frozen=True, eq=False)
class ByCycle:
    models: ModelSet
    terms: Terms
    t: Array

    @cached_property
    def grouped(self) -> ModelSet:
        """With so few kinds of subject that each can have its own curve in every draw."""
        return self.models if self.models.subjects.frame is None else replace(self.models, is_grouped=True)

    def _at_estimate(self, arm: Predicted) -> Array:
        return _increments(arm.at(self.t, is_uncertain=False).log_cumulative.value[0])

    def corrections(self, row: str) -> list[Array] | None:
        """What takes each arm's hazard in each cycle from that of the groups to that of all the subjects."""
        if self.grouped.coded(row).population.size == self.models.coded(row).population.size:
            return None
        exact, rough = (
            map(self._at_estimate, own.predictions(row, self.terms.course)) for own in (self.models, self.grouped)
        )
        ratios = ((own + 1e-12) / (other + 1e-12) for own, other in zip(exact, rough, strict=True))
        return [own.clip(1 / _LARGEST_CORRECTION, _LARGEST_CORRECTION) for own in ratios]

    def members(self, drawing: Drawing) -> Positions:
        """The place, among the models of the average, of the one that each draw takes."""
        weights = self.models.weights[self.models.models_of(AVERAGE)].to_numpy()
        places: Positions = np.searchsorted(np.cumsum(weights / weights.sum())[:-1], drawing.sampler.model_choices)
        return places

    def _cumulative(self, row: str, drawing: Drawing, has_drift: bool) -> Array:
        """Of the excess hazard, by arm, draw and time."""
        if (row := self.models.resolved(row)) == AVERAGE:
            places, names = self.members(drawing), self.models.models_of(AVERAGE)
            mixed = np.empty((len(self.models.labels_under(self.terms.course)), len(places), len(self.t)))
            for k in np.unique(places).tolist():
                mixed[:, places == k] = self._cumulative(names[k], drawing.only(places == k), True)
            return mixed
        arms = replace(self.grouped, drawing=drawing, has_drift=has_drift).predictions(row, self.terms.course)
        count, found = drawing.count, []
        for arm, correction in zip(arms, self.corrections(row) or [np.ones(1)] * len(arms), strict=True):
            parts = (arm.at(self.t[part]).log_cumulative for part in batches(len(self.t), count))
            logs = [own.moved.get(drawing.points, np.tile(own.value, (count, 1, 1)))[:, 0] for own in parts]
            found.append(np.insert(np.cumsum(_increments(np.hstack(logs)) * correction, axis=1), 0, 0.0, axis=1))
        return np.array(found)

    def _weights(self, row: str) -> tuple[Array, Array]:
        """Of relative survival in the area; and the population's survival, which they include."""
        population = self.models.predictions(row, self.terms.course)[0].population
        others = np.exp(-population.background(self.t).cumulative)
        return trapezium_weights(self.t, self.terms.window(self.models.origin).discount_rate) * others, others

    def survival(self, row: str, drawing: Drawing, time_alive: Sequence[Array]) -> Array:
        """By arm, draw and time. `time_alive` has each arm's draws, in the data's unit."""
        cumulative, (weights, others) = self._cumulative(row, drawing, False), self._weights(row)
        factors = [_calibration(own, weights, target) for own, target in zip(cumulative, time_alive, strict=True)]
        found: Array = np.exp(-np.array(factors)[..., None] * cumulative) * others
        return found

    @cached_property
    def _sparse(self) -> tuple[ByCycle, Positions, Array]:
        """On fewer cycles; which those are; and the matrix that interpolates a curve from them to all."""
        places = [0]
        while places[-1] < len(self.t) - 1:
            places.append(min(places[-1] + 1 + int(_SPACING * places[-1]), len(self.t) - 1))
        t = self.t[places]
        return replace(self, t=t), np.array(places), CubicSpline(t, np.eye(len(t)))(self.t)

    def calibrations(self, row: str, drawing: Drawing, time_alive: Sequence[Array]) -> Array:
        """Those of `survival`, by arm and draw. A draw's gap from the estimate is smooth, so few cycles tell it."""
        (sparse, places, interpolation), (weights, _) = self._sparse, self._weights(row)
        fewer, found = weights @ interpolation, []
        arms, cumulative = self.models.predictions(row, self.terms.course), sparse._cumulative(row, drawing, False)  # noqa: SLF001
        for arm, own, target in zip(arms, cumulative, time_alive, strict=True):
            alive = np.exp(-np.append(0.0, np.cumsum(self._at_estimate(arm))))
            found.append(_calibration(own, fewer, target - (weights @ alive - fewer @ alive[places])))
        return np.array(found)
