"""The coefficients' confidence limits, and a univariate fit's parameters on their own scale."""

import numpy as np

from survgen._kernels import Array
from survgen.families.model import Model
from survgen.inference.estimate import Estimate
from survgen.inference.uncertainty.limits import Ends, Interval, critical_value
from survgen.inference.uncertainty.normal import wald_limits
from survgen.inference.uncertainty.region import limits_from_ends


def coefficient_limits(fit: Estimate, alpha: float) -> Ends:
    """Of `fit.uncentred`. A profile region gives a cured fraction's, and a slope's that has no standard error."""
    value, model = fit.uncentred, fit.model
    lower, upper = wald_limits(value, fit.uncentred_standard_errors, fit.widened(critical_value(alpha)))
    # An intercept that slopes move is reported at covariates of 0, which no axis of the region follows.
    wanted = (model.is_of_interest & fit.se_undefined | model.is_cure) & (
        np.count_nonzero(model.uncentring, axis=1) == 1
    )
    if fit.region is not None and wanted.any():
        _, points, is_open, spread, _ = fit.region.peaks(alpha)[0]
        from_region = limits_from_ends(value, points.reshape(-1, len(value)), False, spread)
        # A coefficient is unbounded too if another's open axis carries it along.
        moves = np.where(is_open[..., None], points - value, 0.0)
        along_axis = np.abs(np.einsum("ksk->ks", moves))[..., None]
        for side, (limit, sign) in enumerate(((lower, -1), (upper, 1))):
            is_carried = (sign * moves > np.maximum(along_axis, 1) / 2).any(axis=(0, 1))
            limit[wanted] = np.where(is_open[:, side] | is_carried, sign * np.inf, from_region[side])[wanted]
    return lower, upper


def unlinked(model: Model, links: Array) -> Array:
    """Of one set, or of a column for each of many."""
    pairs = zip(model.parameters, links.tolist(), strict=True)
    return np.array([p.unlink(own) if links.ndim == 1 else list(map(p.unlink, own)) for p, own in pairs]).reshape(
        links.shape
    )


def slopes(fit: Estimate) -> Array:
    """Of the parameters in their coefficients."""
    pairs = zip(fit.model.parameters, unlinked(fit.model, fit.coefficients).tolist(), strict=True)
    return np.reciprocal(np.array([p.link_derivatives(value)[0] for p, value in pairs], dtype=np.float64))


def with_limits(fit: Estimate, alpha: float) -> Interval:
    estimate, lower, upper = (unlinked(fit.model, own) for own in (fit.coefficients, *coefficient_limits(fit, alpha)))
    return Interval(estimate, fit.standard_errors * slopes(fit), lower, upper)
