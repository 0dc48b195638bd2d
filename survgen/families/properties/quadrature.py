"""Integrals over x = log t, on panels that follow a distribution's own quantiles.

Integrands are given by their logs, so that neither heavy tails nor extreme parameters overflow.
SciPy's adaptive rules take one panel, or one point, per call; here a call takes them all.
"""

import math
import warnings
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from survgen._kernels import Array, Level
from survgen.families.properties.curves import Curves

# The log of the integrand's size, and a factor of moderate size. Rows of the factor after the first
# are for derivatives of the first, which are noisier and need fewer digits.
Integrand = Callable[[Array], tuple[Array, Array | float]]

_legendre = cache(leggauss)
_NODES, _WEIGHTS = _legendre(12)
_SHARES = (_NODES + 1) / 2
_LOG_ODDS = np.sinh(np.concatenate([np.arange(-28, -6, 1.0), np.arange(-6, 8, 0.25), np.arange(8, 29, 1.0)]))
_OFFSETS = np.concatenate([-(2.0 ** np.arange(44)), [0.0], 2.0 ** np.arange(44)])
_FARTHEST = 1e13
_DERIVATIVE_SLACK = 1e5
_MAX_PANELS = 20_000


def panel_edges(curves: Curves, low: float = -np.inf, high: float = np.inf) -> Array:
    """Edges in x from `low` to `high`, dense where the probability is and near a finite end."""
    quantiles = curves.quantile(Level.LOG_ODDS, _LOG_ODDS, True)[0]
    centres = [end for end in (low, high) if np.isfinite(end)]
    inside = quantiles[np.abs(quantiles) < _FARTHEST]
    if len(inside):
        centres.append(inside[np.argmin(np.abs(_LOG_ODDS[np.abs(quantiles) < _FARTHEST]))])
    edges = np.concatenate([inside, *(centre + _OFFSETS for centre in centres or [0.0])])
    return np.unique(np.clip(edges, max(low, -_FARTHEST), min(high, _FARTHEST)))


def _panel_sums(integrand: Integrand, starts: Array, widths: Array) -> tuple[Array, Array, float]:
    """Each panel's integral and that of the absolute value, in units of exp(peak), and that peak."""
    x = (starts[:, None] + widths[:, None] * _SHARES).reshape(-1)
    with np.errstate(all="ignore"):
        log_size, factor = integrand(x)
        log_size = np.where(np.isnan(log_size), -np.inf, log_size)
        peak = float(max(log_size.max(), -1e300))
        size = np.exp(log_size - peak)
        values = np.atleast_2d(np.where(size > 0, size * factor, 0.0))
    values = values.reshape(len(values), len(starts), len(_NODES))
    return values @ _WEIGHTS * widths / 2, np.abs(values) @ _WEIGHTS * widths / 2, peak


def _halves(starts: Array, widths: Array) -> tuple[Array, Array]:
    half = widths / 2
    return np.concatenate([starts, starts + half]), np.concatenate([half, half])


def integrate(integrand: Integrand, edges: Array, tolerance: float = 1e-12) -> tuple[Array, float]:
    """The integrals in units of exp(peak), and that peak."""
    return _adaptive(integrand, edges, tolerance)[:2] if len(edges) > 1 else (np.zeros(1), 0.0)


def refined(integrand: Integrand, edges: Array, tolerance: float) -> Array:
    """With more edges wherever `gauss_rule` would miss the integral."""
    return _adaptive(integrand, edges, tolerance)[2]


def gauss_rule(starts: Array, widths: Array, count: int = len(_NODES)) -> Array:
    """The nodes of these panels, so many to each, and their weights."""
    (nodes, weights), halves = _legendre(count), widths[:, None] / 2
    return np.reshape([starts[:, None] + halves * (1 + nodes), halves * weights], (2, -1))


def _adaptive(integrand: Integrand, edges: Array, tolerance: float) -> tuple[Array, float, Array]:
    """Panels are halved until they agree with their halves."""
    starts, widths = edges[:-1], np.diff(edges)
    # The first call takes the whole panels and their halves, which settles most integrals.
    count, (split, halved) = len(starts), _halves(starts, widths)
    sums, sizes, peak = _panel_sums(integrand, np.append(starts, split), np.append(widths, halved))
    starts, widths, coarse, halves, sizes = split, halved, sums[:, :count], sums[:, count:], sizes[:, count:]
    total, mass = np.zeros(len(coarse)), np.zeros(len(coarse))
    while peak < np.inf:
        count, scale = len(starts) // 2, (mass + sizes.sum(axis=1))[:, None]
        scale[1:] = _DERIVATIVE_SLACK * np.maximum(scale[1:], scale[0])
        error = np.abs(halves[:, :count] + halves[:, count:] - coarse)
        is_rough = (error > tolerance * scale).any(axis=0)
        is_open = np.concatenate([is_rough, is_rough]) & (starts + widths / 16 > starts)
        if count > _MAX_PANELS:
            if np.any(error.sum(axis=1) > 1e-6 * scale[:, 0]):
                message = "An integral did not settle to six digits; these parameters are too extreme for it."
                warnings.warn(message, UserWarning, stacklevel=3)
            is_open[:] = False
        if not is_open.any():
            return total + halves.sum(axis=1), peak, edges
        edges = np.union1d(edges, starts[count:][is_open[count:]])
        total, mass = total + halves[:, ~is_open].sum(axis=1), mass + sizes[:, ~is_open].sum(axis=1)
        (starts, widths), coarse = _halves(starts[is_open], widths[is_open]), halves[:, is_open]
        halves, sizes, new_peak = _panel_sums(integrand, starts, widths)
        if new_peak == np.inf:
            break
        old, new = math.exp(min(peak - new_peak, 0.0)), math.exp(min(new_peak - peak, 0.0))
        total, mass, coarse, halves, sizes = total * old, mass * old, coarse * old, halves * new, sizes * new
        peak = max(peak, new_peak)
    return np.ones(len(total)), np.inf, edges


def scaled(value: float, log_unit: float) -> float:
    """value exp(log_unit), which may be in range although the exponential is not."""
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.sign(value) * np.exp(np.log(abs(value)) + log_unit)) if value else 0.0
