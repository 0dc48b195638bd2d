"""Stands a few weighted rows in for many, so that a search costs the same at any sample size."""

import math

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array, Quantity, Term

_SEARCH_BITS = 28  # far more than a search needs, and far fewer than a change of unit disturbs


def _bin_starts(n: int, bins: int) -> NDArray[np.intp]:
    """Even bins that halve towards both ends, where single rows can decide a fit."""
    tail = 1 << np.arange(max(n // bins, 1).bit_length())
    return np.unique(np.concatenate([np.arange(bins) * n // bins, tail, n - tail]))


def _two_point_rule(x: Array, weights: Array | None, starts: NDArray[np.intp]) -> tuple[Array, Array]:
    """Two nodes a bin that match its weight and first three moments: exact for cubics."""
    ends = np.append(starts[1:], len(x))
    low, high = x[starts], x[ends - 1]
    middle = (low + high) / 2
    offsets = np.repeat(middle, ends - starts)
    np.subtract(x, offsets, out=offsets)
    total = (ends - starts).astype(np.float64) if weights is None else np.add.reduceat(weights, starts)
    weighted = offsets if weights is None else offsets * weights
    mean, powers = np.add.reduceat(weighted, starts) / total, weighted * offsets
    second = np.add.reduceat(powers, starts) / total
    third = np.add.reduceat(np.multiply(powers, offsets, out=powers), starts) / total
    variance = np.maximum(second - mean * mean, 1e-300)
    lean = np.clip((third - mean * (3 * variance + mean * mean)) / (2 * variance), low - high, high - low)
    reach = np.sqrt(lean * lean + variance)
    nodes = np.clip(middle + mean + lean + [-reach, reach], low, high)
    shares = total / 2 * (1 + np.array([lean, -lean]) / reach)
    shares[:, ends - starts == 1] *= [[2], [0]]
    kept = shares.T != 0
    return nodes.T[kept], shares.T[kept]


def compressed(term: Term, bins: int) -> Term:
    """About 2 `bins` rows, for a term whose x is in rising order."""
    n = len(term.x)
    if n <= 3 * bins:  # each bin becomes two rows, so this would save little
        return term
    if term.other is None:
        x, weights = _two_point_rule(term.x, term.weights, _bin_starts(n, bins))
        return Term(term.quantity, x, weights, None, term.ceiling)
    starts = _bin_starts(n, 2 * bins)
    weights = np.ones(n) if term.weights is None else term.weights
    total = np.add.reduceat(weights, starts)
    x = np.add.reduceat(weights * term.x, starts) / total
    if term.quantity != Quantity.LOG_INTERVAL:
        return Term(term.quantity, x, total, np.add.reduceat(weights * term.other, starts) / total)
    return Term(term.quantity, x, total, np.exp(np.add.reduceat(weights * np.log(term.other), starts) / total))


def _rounded(values: Array | None) -> Array | None:
    if values is None:
        return None
    mantissas, exponents = np.frexp(values)
    rounded: Array = np.ldexp(np.rint(mantissas * 2.0**_SEARCH_BITS), exponents - _SEARCH_BITS)
    return rounded


def on_grid(values: Array, extent: float) -> Array:
    grid = 2.0 ** (math.frexp(extent)[1] - _SEARCH_BITS)
    return np.rint(values / grid) * grid


def rounded_terms(terms: list[Term], log_time: float) -> list[Term]:
    """Measured from `log_time`, with the same bits in any unit, since a search can magnify a rounding error."""
    extent = max(np.abs(term.x - log_time).max() for term in terms)
    return [
        Term(quantity, on_grid(x - log_time, extent), _rounded(weights), _rounded(other), ceiling, covariates)
        for quantity, x, weights, other, ceiling, covariates in terms
    ]
