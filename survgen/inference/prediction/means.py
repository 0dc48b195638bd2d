"""The area under one curve up to an infinite horizon, whose panels follow its quantiles however heavy its tail."""

import math

import numpy as np

from survgen._kernels import Array, Quantity
from survgen.families.properties import tails
from survgen.families.properties.quadrature import integrate, panel_edges
from survgen.inference.estimate import Estimate
from survgen.inference.prediction.hazards import Hazard
from survgen.inference.uncertainty.uncertain import Uncertain

_TOLERANCE, _ROUGH_TOLERANCE = 1e-12, 1e-5  # limits take dozens of means, and need only how far each moves


def _log_mean(fit: Estimate, origin: float, start: float, is_exact: bool) -> Array:
    """It is followed by its gradient if it is exact. That is NaN where the mean has none."""

    def log_survival(x: Array) -> Array:
        values, gradient = fit.model.on_grid(fit.coefficients, Quantity.LOG_SURVIVAL, x[None], None, is_exact)
        return np.vstack([values, np.nan_to_num(gradient[:, 0], posinf=0, neginf=0)])

    def integrand(x: Array) -> tuple[Array, Array]:
        table = log_survival(x) - at_origin
        return table[0] + x, np.vstack([np.ones(len(x)), table[1:]])

    at_origin = log_survival(np.log([origin])) if origin else 0.0
    unknown = np.full(len(fit.coefficients) * is_exact, np.nan)
    if tails.diverges_above(fit.curves, 1):
        return np.append(math.inf, unknown)
    if fit.model.structure.cure_parameters:
        # Nobody is cured, but only the distribution knows to leave out the plateau that the search's bound leaves.
        reached = np.diff(fit.distribution.logsf([origin, start]))
        return np.append(np.log(fit.distribution.residual_life_moment(1, start)) + reached, unknown)
    edges = panel_edges(fit.curves, math.log(start) if start else -math.inf, math.inf)
    panels, tolerance = (edges, _TOLERANCE) if is_exact else (np.union1d(edges[::4], edges[-1:]), _ROUGH_TOLERANCE)
    values, peak = integrate(integrand, panels, tolerance)
    return np.append(np.log(values[0]) + peak, values[1:] / (values[0] or 1.0))


def log_mean(hazard: Hazard, origin: float, start: float) -> Uncertain:
    """The log of the area from `start` on, for those alive at `origin`."""
    fit, source = hazard.fit, hazard.sampling
    with np.errstate(all="ignore"):
        exact = _log_mean(fit, origin, start, True)[:, None, None]
        gradients = {source: exact[1:]} if fit.has_standard_errors else {}
        if fit.region is None:
            return Uncertain(exact[0], gradients)
        moved = np.array([_log_mean(end, origin, start, False) for end in fit.at_end_points(hazard.alpha)])[..., None]
        return Uncertain(exact[0], gradients, {source: moved + np.nan_to_num(exact[0] - moved[0], posinf=0, neginf=0)})
