"""Stands a few weighted rows in for many, so that a search costs the same at any sample size."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array, Quantity, Term, two_point_rule

COARSE_BINS = 10  # for screening starts
WORTH_COMPRESSING = 6  # rows a bin, which then become two
_SEARCH_BITS = 28  # far more than a search needs, and far fewer than a change of unit disturbs


@lru_cache(maxsize=1024)
def _bin_edges(n: int, bins: int) -> NDArray[np.intp]:
    """Even bins that halve towards both ends, where single rows can decide a fit. The last edge is n."""
    tail = [1 << k for k in range(max(n // bins, 1).bit_length())]
    return np.array(sorted({*(k * n // bins for k in range(bins + 1)), *tail, *(n - own for own in tail)}), np.intp)


def _by_strata(term: Term, bins: int) -> Term:
    """Each stratum of rows with a like background is compressed on its own."""
    assert term.background is not None and term.weights is not None
    parts, count = [], math.isqrt(bins)
    for stratum in map(np.sort, np.array_split(np.argsort(term.background, kind="stable"), count)):
        other = None if term.other is None else term.other[stratum]
        starts = _bin_edges(len(stratum), bins)[:-1]
        log_width = np.zeros(len(stratum)) if other is None else np.log(other)
        rows = term.weights[stratum] * np.array([term.x[stratum], term.background[stratum], log_width])
        total = np.add.reduceat(term.weights[stratum], starts)
        parts.append(np.vstack([total, np.add.reduceat(rows, starts, axis=1) / total]))
    weights, x, background, log_width = np.hstack(parts)
    return Term(term.quantity, x, weights, None if term.other is None else np.exp(log_width), background=background)


def compressed(term: Term, bins: int) -> Term:
    """About 2 `bins` rows, for a term whose x is in rising order."""
    n = len(term.x)
    if n <= 3 * bins:  # each bin becomes two rows, so this would save little
        return term
    if term.background is not None:
        return _by_strata(term, bins) if n > 3 * bins * math.isqrt(bins) else term
    if term.other is None:
        x, weights = two_point_rule(term.x, term.weights, _bin_edges(n, bins))
        return Term(term.quantity, x, weights, None, term.ceiling)
    starts = _bin_edges(n, 2 * bins)[:-1]
    weights = np.ones(n) if term.weights is None else term.weights
    total = np.add.reduceat(weights, starts)
    x = np.add.reduceat(weights * term.x, starts) / total
    if term.quantity != Quantity.LOG_INTERVAL:
        return Term(term.quantity, x, total, np.add.reduceat(weights * term.other, starts) / total)
    return Term(term.quantity, x, total, np.exp(np.add.reduceat(weights * np.log(term.other), starts) / total))


def compressed_by_group(term: Term, bins: int) -> Term:
    """Rows with the same covariates, as an arm's are, share a curve. Each such group is compressed on its own."""
    assert term.covariates is not None
    order = np.lexsort([term.x, *term.covariates])
    covariates = term.covariates[:, order]
    firsts = np.flatnonzero(np.append(True, np.diff(covariates).any(axis=0)))
    if len(order) < WORTH_COMPRESSING * bins * len(firsts):
        return term
    fields = [name for name in ("x", "weights", "other", "background") if getattr(term, name) is not None]
    groups = (
        term._replace(**{name: getattr(term, name)[own] for name in fields}) for own in np.split(order, firsts[1:])
    )
    parts = [compressed(group, bins) for group in groups]
    joined: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in fields}
    return term._replace(covariates=covariates[:, firsts].repeat([len(part.x) for part in parts], axis=1), **joined)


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
        term._replace(
            x=on_grid(term.x - log_time, extent),
            weights=_rounded(term.weights),
            other=_rounded(term.other),
            background=None if term.background is None else on_grid(term.background, 1.0),
        )
        for term in terms
    ]
