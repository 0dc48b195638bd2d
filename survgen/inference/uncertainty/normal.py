"""The delta method, for a likelihood that is near to quadratic."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.clusters import ByCluster
from survgen.inference.covariance import by_patient, scores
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
        if fit.scores is None and fit.patients is None:
            return None
        if None not in fit.influences:
            totals = fit.scores or by_patient(fit, partial(scores, fit))
            to_axes = np.linalg.lstsq(fit.curve_factor, fit.information_factor)[0] @ fit.information_factor.T
            fit.influences[None] = totals._replace(values=totals.values @ to_axes.T).orthonormal()
        return fit.influences[None]


@dataclass(frozen=True, eq=False)
class Gaussian(Uncertainty):
    """Normal errors that come of no fit. Their covariance is root.T @ root."""

    root: Array
    influences: ByCluster | None = None

    def about(self, values: Array) -> Uncertain:
        return Uncertain(values[None], {self: np.eye(len(values))[:, None]})

    def standard_error(self, gradient: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            se: Array = np.linalg.norm(np.tensordot(self.root, gradient, 1), axis=0)
        return se

    def limits(self, values: Uncertain, z: float, is_log: bool) -> Ends:
        return wald_limits(values.value, self.standard_error(values.gradients[self]), z)

    def loadings(self, values: Uncertain) -> Array:
        return np.tensordot(self.root, values.gradients[self], 1)
