"""A prediction's estimate under the names of a `Distribution`, as far as plots and fit statistics use those."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data.checks import as_floats
from survgen.inference.prediction.curves import Prediction
from survgen.inference.prediction.quantiles import log_time_at


def _shaped(values: Array, like: Array) -> Any:
    return values.reshape(like.shape)[()]


@dataclass(frozen=True)
class AllCauseLifetime:
    prediction: Prediction

    def logsf(self, t: ArrayLike) -> Any:
        excess = self.prediction.at(t := as_floats(t), is_uncertain=False).log_cumulative.exp().value
        return -_shaped(excess, t) - self.prediction.population.background(t).cumulative

    def sf(self, t: ArrayLike) -> Any:
        return np.exp(self.logsf(t))

    def cdf(self, t: ArrayLike) -> Any:
        return -np.expm1(self.logsf(t))

    def logcdf(self, t: ArrayLike) -> Any:
        return np.log(self.cdf(t))

    def hazard(self, t: ArrayLike) -> Any:
        return _shaped(self.prediction.at(t := as_floats(t), True, False).log_hazard.exp().value, t)

    def isf(self, survival: ArrayLike) -> Any:
        levels = -np.log(as_floats(survival))
        return _shaped(np.exp(log_time_at(self.prediction, levels.reshape(-1))), levels)
