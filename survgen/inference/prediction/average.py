"""The one model average: the weighted mean of the models' survival curves, from which every estimate is read.

Its confidence limits and its draws come from the mixture of the models' own uncertainties, each with any drift.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from survgen._kernels import Array
from survgen.inference.prediction import curves
from survgen.inference.prediction.curves import CurveValues, Predicted
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.prediction.timeline import Areas, Window
from survgen.inference.uncertainty.combinations import Mixture
from survgen.inference.uncertainty.limits import Interval
from survgen.inference.uncertainty.uncertain import Uncertain

LEAST_WEIGHT = 1e-3  # a model with less is left out
_HEAVY = 3.0  # a mean this many times the models' median comes of a heavy tail, and would decide the average alone


@dataclass(eq=False)
class ModelAverage(Predicted):
    """Of one arm. The members share its population, and its own curves carry no uncertainty."""

    members: Sequence[Predicted]
    weights: Array

    def __post_init__(self) -> None:
        first, self.weights = self.members[0], self.weights / self.weights.sum()
        self.population, self.follow_up, self.alpha = first.population, first.follow_up, first.alpha

    def at(self, t: Array, with_hazards: bool = False, is_uncertain: bool = True) -> CurveValues:
        rows = curves.joined([member.at(t, with_hazards, False) for member in self.members], -2)
        with np.errstate(all="ignore"):
            return curves.averaged(rows._replace(log_weights=np.log(self.weights)[:, None] + np.zeros(t.size)))

    def areas(self, windows: Sequence[Window], is_uncertain: bool = True) -> Areas:
        each = [[area.value for area in member.areas(windows, False)] for member in self.members]
        return Areas(*map(Uncertain, np.tensordot(self.weights, each, 1)))

    def log_mean(self, start: float) -> Uncertain:
        logs = np.array([member.log_mean(start).value.item() for member in self.members])
        order = np.argsort(logs)
        kept = ~(logs > np.log(_HEAVY) + logs[order][np.argmax(np.cumsum(self.weights[order]) >= 0.5)])
        shares = self.weights[kept] / self.weights[kept].sum()
        return Uncertain(np.logaddexp.reduce(logs[kept] + np.log(shares)).reshape(1, 1))

    def typical_log_times(self, cumulative_hazards: Array) -> Array:
        return self.members[int(np.argmax(self.weights))].typical_log_times(cumulative_hazards)


@dataclass(frozen=True)
class AveragedEstimand:
    """One summary: of the average's curves, and under each model that has weight."""

    of_average: Estimand
    members: Sequence[Estimand]
    weights: Array

    @property
    def mixture(self) -> Mixture:
        intervals = [member.with_drift().interval() for member in self.members]
        return Mixture.of(intervals, self.weights, self.of_average.link, self.of_average.alpha)

    def interval(self) -> Interval:
        estimate, _, lower, upper = interval = self.mixture.interval(self.of_average.values.value)
        if (t := self.of_average.falls_with) is not None:
            # Each model's band is monotone, but a quantile of their mixture need not be.
            order = np.argsort(t)
            upper[:, order] = np.maximum(np.fmin.accumulate(upper[:, order], axis=1), estimate[:, order])
            order = order[::-1]
            lower[:, order] = np.minimum(np.fmax.accumulate(lower[:, order], axis=1), estimate[:, order])
        return interval.with_implied_se(self.of_average.alpha)
