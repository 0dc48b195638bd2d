"""The delta method, for a likelihood that is near to quadratic."""

from dataclasses import dataclass

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.clusters import ByCluster
from survgen.inference.estimate import Estimate
from survgen.inference.uncertainty.limits import Ends, Interval, Link, critical_value
from survgen.inference.uncertainty.uncertain import Uncertain, Uncertainty


def wald_limits(centre: Array, se: Array, z: float) -> Ends:
    with np.errstate(invalid="ignore", over="ignore"):
        return centre - z * se, centre + z * se


def wald_interval(link: Link, centre: Array, se: Array, alpha: float) -> Interval:
    """From an estimate and its standard error on the link's scale."""
    return link.interval(centre, se, wald_limits(centre, se, critical_value(alpha)))


@dataclass(frozen=True)
class Normal(Uncertainty):
    """The coefficients are normal about their estimate. It asks for the gradient, and names no other point."""

    fit: Estimate

    def _by_axis(self, gradient: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.tensordot(self.fit.curve_factor.T, gradient, 1)

    def standard_error(self, gradient: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            se: Array = np.linalg.norm(self._by_axis(gradient), axis=0)
        return se

    def limits(self, values: Uncertain, z: float, is_log: bool) -> Ends:
        return wald_limits(values.value, self.standard_error(values.gradients[self]), self.fit.widened(z))

    def loadings(self, values: Uncertain) -> Array:
        return self._by_axis(values.gradients[self])

    @cached_property
    def influences(self) -> ByCluster | None:
        fit = self.fit
        if fit.scores is None:
            return None
        to_axes = np.linalg.lstsq(fit.curve_factor, fit.information_factor)[0] @ fit.information_factor.T
        return fit.scores._replace(values=fit.scores.values @ to_axes.T).orthonormal()
