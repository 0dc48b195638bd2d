"""Covariances for when the inverse Hessian is not one: robust errors, distance estimators, fits at a limit."""

from collections.abc import Iterator

import numpy as np

from survgen._kernels import Array, Mask, Quantity, Term
from survgen.data.observations import Observations
from survgen.data.sample import Sample
from survgen.families.compiler.structure import Program
from survgen.families.likelihood import log_ratio
from survgen.search.methods import Positions
from survgen.search.sample_landscape import UnivariateLandscape


def row_terms(rows: Observations) -> Iterator[tuple[Mask, Term, float]]:
    """The log-likelihood without weights or merging: which rows each term covers, the term, and its sign."""
    lower, counted = rows.lower, np.ones(len(rows), dtype=bool) if rows.weights is None else rows.weights > 0
    censored = counted & ~rows.event
    parts = [(counted & rows.event, Quantity.LOG_DENSITY, lower, 1.0)]
    parts.append((censored & (lower > 0), Quantity.LOG_SURVIVAL, lower, 1.0))
    if rows.entry is not None:
        parts.append((counted & (rows.entry > 0), Quantity.LOG_SURVIVAL, rows.entry, -1.0))
    if rows.upper is not None:
        parts.append((censored & rows.has_failed & (lower == 0), Quantity.LOG_CDF, rows.upper, 1.0))
        inner = censored & rows.has_failed & (lower > 0)
        if inner.any():
            width = log_ratio(rows.upper[inner], lower[inner])
            yield inner, Term(Quantity.LOG_INTERVAL, np.log(lower[inner]), None, width), 1.0
    for covered, quantity, times, sign in parts:
        if covered.any():
            yield covered, Term(quantity, np.log(times[covered])), sign


def with_gradient(program: Program, links: Array, term: Term) -> tuple[Array, Array]:
    """Each row's value, and its gradient in the links as one row of a matrix."""
    packed = program.chain.rows(program.slots(links), term, 1)
    with np.errstate(invalid="ignore"):
        return packed[0], packed[1:].T @ program.matrix


def sandwich_root(root: Array, influences: Array) -> Array:
    """A root of V (sum of s s') V, for V = root root' and one influence s in each row."""
    result: Array = root @ np.transpose(np.linalg.qr(influences @ root, mode="r"))
    return result


def root_of_inverse(scores: Array) -> Array:
    """A root of the inverse of (sum of s s'), within the directions that the scores span."""
    basis = np.diag(1 / np.maximum(np.linalg.norm(scores, axis=0), 1e-150))
    return _orthonormalised(scores, basis, len(basis))


def _orthonormalised(scores: Array, basis: Array, most: int) -> Array:
    _, sizes, directions = np.linalg.svd(scores @ basis, full_matrices=False)
    kept = (sizes > 1e-9) & (np.arange(len(sizes)) < most)
    root: Array = basis @ directions[kept].T / sizes[kept]
    return root


def scores(program: Program, links: Array, rows: Observations) -> Array:
    """Weighted, so that weights act as sampling weights and not as counts."""
    total = np.zeros((len(rows), len(links)))
    for covered, term, sign in row_terms(rows):
        total[covered] += sign * with_gradient(program, links, term)[1]
    return total if rows.weights is None else total * rows.weights[:, None]


def distance_influences(landscape: UnivariateLandscape, links: Array) -> Array:
    """How the objective's gradient answers to each independent step of the Kaplan-Meier curve."""
    positions, term = Positions.of(landscape.sample), landscape.terms[0]
    log_hazard, gradient = with_gradient(landscape.program, links, Term(Quantity.LOG_CUMULATIVE_HAZARD, term.x))
    hazard = np.exp(np.clip(log_hazard, -700, 6))
    if landscape.method == "ad":
        response = hazard / -np.expm1(-hazard)
    else:
        assert term.weights is not None
        response = 2 * term.weights * hazard * np.exp(-hazard)
    weighted = np.nan_to_num(gradient * (response * positions.survival)[:, None])
    # Each position is midway down its own step, so it feels half of that step.
    later = np.cumsum(weighted[::-1], axis=0)[::-1] - weighted / 2
    influences: Array = later / np.maximum(positions.at_risk - 0.5, 0.5)[:, None]
    return influences


def unexplored_directions(program: Program, links: Array, root: Array, sample: Sample) -> Array:
    """More columns for `root`: the ways that the curve could move which a fit at a limit has lost.

    Holding a parameter at its limit treats it as known, and bands would be too narrow. The observed
    information says nothing off a limit, but the expected information of the counts of events in bins of
    time does, and a band built on it is no wider than a non-parametric one.
    """
    rough = sample.imputed()
    times = rough.exact.times[np.linspace(0, len(rough.exact) - 1, 33).astype(np.intp)]
    x = np.log(np.unique(np.append(times, rough.right.times[-1:])))
    x = np.unique(np.concatenate([x, (x[1:] + x[:-1]) / 2, x[:1] - 0.3]))
    log_survival, gradient = with_gradient(program, links, Term(Quantity.LOG_SURVIVAL, x))
    exposed = np.maximum(rough.at_risk(np.exp(x - 1e-9)), rough.exact.counts.min())
    with np.errstate(all="ignore"):
        scores = (
            np.diff(gradient, axis=0, prepend=0.0) * np.sqrt(exposed / -np.diff(log_survival, prepend=0.0))[:, None]
        )
    scores = scores[np.isfinite(scores).all(axis=1)]
    if not len(scores):
        return np.empty((len(links), 0))
    basis = np.diag(1 / np.maximum(np.linalg.norm(scores, axis=0), 1e-150))
    basis -= root @ np.linalg.lstsq(scores @ root, scores @ basis)[0]
    return _orthonormalised(scores, basis, len(links) - root.shape[1])
