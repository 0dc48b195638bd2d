"""A survgen distribution in SciPy's clothes."""

from typing import Any

import numpy as np
from scipy.stats import rv_continuous

from survgen._kernels import Array
from survgen.families.properties.moments import Moments


class ScipyLifetime(rv_continuous):  # type: ignore[misc]
    def __init__(self, lifetime: Moments, **options: Any) -> None:
        super().__init__(**{"a": 0.0, "name": "survgen"} | options)
        self._lifetime = lifetime

    def _updated_ctor_param(self) -> dict[str, Any]:
        # Freezing rebuilds the object from these.
        return {**super()._updated_ctor_param(), "lifetime": self._lifetime}

    def _pdf(self, x: Array) -> Any:
        return self._lifetime.pdf(x)

    def _logpdf(self, x: Array) -> Any:
        return self._lifetime.logpdf(x)

    def _cdf(self, x: Array) -> Any:
        return self._lifetime.cdf(x)

    def _logcdf(self, x: Array) -> Any:
        return self._lifetime.logcdf(x)

    def _sf(self, x: Array) -> Any:
        return self._lifetime.sf(x)

    def _logsf(self, x: Array) -> Any:
        return self._lifetime.logsf(x)

    def _ppf(self, q: Array) -> Any:
        return self._lifetime.ppf(q)

    def _isf(self, q: Array) -> Any:
        return self._lifetime.isf(q)

    def _munp(self, n: float) -> float:
        return self._lifetime.moment(float(np.asarray(n).item()))

    def _stats(self) -> tuple[float, float, float, float]:
        lifetime = self._lifetime
        return lifetime.mean(), lifetime.var(), lifetime.skewness(), lifetime.kurtosis() - 3

    def _entropy(self) -> float:
        return self._lifetime.entropy()
