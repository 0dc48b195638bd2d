"""A univariate fit's parameters on their own scale, with their errors and limits."""

import numpy as np

from survgen._kernels import Array
from survgen.families.model import Model
from survgen.inference import intervals
from survgen.inference.estimate import Estimate
from survgen.inference.uncertainty.limits import Interval


def unlinked(model: Model, links: Array) -> Array:
    return np.array([p.unlink(u) for p, u in zip(model.parameters, links.tolist(), strict=True)])


def slopes(fit: Estimate) -> Array:
    """Of the parameters in their coefficients."""
    pairs = zip(fit.model.parameters, unlinked(fit.model, fit.coefficients).tolist(), strict=True)
    return np.reciprocal(np.array([p.link_derivatives(value)[0] for p, value in pairs], dtype=np.float64))


def with_limits(fit: Estimate, alpha: float) -> Interval:
    estimate, lower, upper = (
        unlinked(fit.model, own) for own in (fit.coefficients, *intervals.of_coefficients(fit, alpha))
    )
    return Interval(estimate, fit.errors * slopes(fit), lower, upper)
