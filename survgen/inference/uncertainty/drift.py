"""A source of doubt about the future hazard that no fit can show, since it is how trials differ after follow-up."""

from dataclasses import dataclass

import numpy as np

from survgen._kernels import Array
from survgen.inference.uncertainty.limits import Ends, critical_value
from survgen.inference.uncertainty.region import limits_from_ends, loadings_from_ends
from survgen.inference.uncertainty.uncertain import Points, Uncertain, Uncertainty


@dataclass(frozen=True, eq=False)
class DriftScore(Uncertainty):
    """A standard normal score. It names two points: its lower and its upper limit."""

    alpha: float

    is_sampling = False

    def times(self, standard_deviations: Array) -> Uncertain:
        reach = critical_value(self.alpha) * standard_deviations[None]
        return Uncertain(0 * reach, moved={self: np.array([-reach, reach])})

    def limits(self, values: Uncertain, z: float, is_log: bool) -> Ends:
        return limits_from_ends(values.value, values.moved[self], is_log)

    def loadings(self, values: Uncertain) -> Array:
        return loadings_from_ends(values.moved[self], self.alpha)


@dataclass(frozen=True, eq=False)
class DrawnScore(DriftScore):
    """With a value at each of `points`."""

    points: Points
    scores: Array

    def times(self, standard_deviations: Array) -> Uncertain:
        moved = self.scores[:, None, None] * standard_deviations
        return Uncertain(0 * standard_deviations[None], moved={self.points: moved})
