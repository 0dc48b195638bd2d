"""The allowance for all models being wrong together after follow-up: the log hazard drifts away from theirs."""

from dataclasses import dataclass

import numpy as np

from survgen._kernels import Array
from survgen.inference.uncertainty.limits import Ends, critical_value
from survgen.inference.uncertainty.region import limits_from_ends, loadings_from_ends
from survgen.inference.uncertainty.uncertain import Uncertain, Uncertainty

# The drift's standard deviation for each unit of log time, and the multiple of follow-up at which it stops growing,
# since no trial was tested further.
DRIFT, TESTED_STRETCH = 0.3, 4.0
_STEPS = 24


@dataclass(frozen=True, eq=False)
class Drift(Uncertainty):
    """Of one hazard, under every model alike. It names two points: the drift at its lower and at its upper limit."""

    follow_up: float
    alpha: float

    is_sampling = False

    def standard_deviation(self, t: Array) -> Array:
        with np.errstate(over="ignore"):
            spread: Array = DRIFT * np.log(np.clip(t / self.follow_up, 1, TESTED_STRETCH))
        return spread

    def log_multiplier(self, t: Array) -> Uncertain:
        """Of the hazard, which is 0 at the estimate."""
        reach = critical_value(self.alpha) * self.standard_deviation(t)[None]
        return Uncertain(0 * reach, moved={self: np.array([-reach, reach])})

    @property
    def grid(self) -> Array:
        """Times between which the multiplier is all but constant."""
        return self.follow_up * np.geomspace(1, TESTED_STRETCH, _STEPS + 1)

    def limits(self, values: Uncertain, z: float, is_log: bool) -> Ends:
        return limits_from_ends(values.value, values.moved[self], is_log)

    def loadings(self, values: Uncertain) -> Array:
        return loadings_from_ends(values.moved[self], self.alpha)
