"""The log-likelihood of censored data."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survgen._kernels import Array, Objective, Quantity, Term
from survgen.data.background import Lives
from survgen.data.cells import cells_of, members_of
from survgen.data.observations import Observations
from survgen.data.sample import Sample
from survgen.families.compiler.structure import Structure


def log_ratio(upper: Array, lower: Array) -> Array:
    """log(upper / lower), without the cancellation that would spoil a narrow interval."""
    is_near = upper < 2 * lower
    near = np.log1p(np.where(is_near, upper - lower, 0.0) / lower)
    return np.where(is_near, near, np.log(upper) - np.log(lower))


def likelihood_terms(sample: Sample, entry_ceiling: float = np.inf) -> list[Term]:
    """The log-likelihood of rows without covariates, whose ties are merged."""
    kinds = (Quantity.LOG_DENSITY, Quantity.LOG_SURVIVAL, Quantity.LOG_CDF)
    terms = [
        Term(quantity, np.log(tally.times), tally.weights)
        for quantity, tally in zip(kinds, (sample.exact, sample.right, sample.left), strict=True)
        if len(tally.times)
    ]
    if len(sample.intervals):
        x, weights = np.log(sample.intervals.lower), sample.intervals.weights
        width = log_ratio(sample.intervals.upper, sample.intervals.lower)
        terms += [Term(Quantity.LOG_SURVIVAL, x, weights), Term(Quantity.LOG_INTERVAL, x, weights, width)]
    if len(sample.entry):
        x = np.log(sample.entry.times)
        terms.append(Term(Quantity.LOG_SURVIVAL, x, -sample.entry.counts, None, entry_ceiling))
    return terms


def _log_background(rows: Observations, covered: NDArray[np.intp], quantity: Quantity) -> Array | None:
    """The population's hazard, as the kernel takes it."""
    if rows.background is None or quantity == Quantity.LOG_SURVIVAL:
        return None
    own, lower = rows.background.take(covered), rows.lower[covered]
    cumulative, rate = own.of_rows(lower)
    is_exact = quantity == Quantity.LOG_HAZARD
    hazard = rate * lower if is_exact else own.of_rows(rows.last_seen[covered]).cumulative - cumulative
    return np.log(np.maximum(hazard, 1e-300))


def background_constant(rows: Observations) -> float:
    """The population's own log survival, which has no parameters. Rates at exit alone do not give it."""
    total = -float(rows.counts @ rows.expected_deaths) if isinstance(rows.background, Lives) else 0.0
    return total if rows.outside is None else total - float(rows.outside.survivors @ rows.outside.other_causes)


def row_terms(rows: Observations) -> Iterator[tuple[NDArray[np.intp], Term, float]]:
    """The log-likelihood without weights or merging: which rows each term covers, the term, and its sign."""
    lower, counted, is_excess = rows.lower, rows.counts > 0, rows.background is not None
    censored = counted & ~rows.event
    parts = [(counted & rows.event, Quantity.LOG_HAZARD if is_excess else Quantity.LOG_DENSITY, lower, 1.0)]
    parts.append(((counted if is_excess else censored) & (lower > 0), Quantity.LOG_SURVIVAL, lower, 1.0))
    if rows.entry is not None:
        parts.append((counted & (rows.entry > 0), Quantity.LOG_SURVIVAL, rows.entry, -1.0))
    if rows.upper is not None:
        parts.insert(0, (censored & rows.has_failed & (lower > 0), Quantity.LOG_INTERVAL, rows.upper, 1.0))
        parts.append((censored & rows.has_failed & (lower == 0), Quantity.LOG_CDF, rows.upper, 1.0))
    for is_covered, quantity, times, sign in parts:
        if len(covered := np.flatnonzero(is_covered)):
            t, width = times[covered], None
            if quantity == Quantity.LOG_INTERVAL:
                t, width = lower[covered], log_ratio(t, lower[covered])
            own = rows.covariates
            if own is not None:
                own = np.ascontiguousarray(own) if len(covered) == len(rows) else own.take(covered, axis=1)
            background = _log_background(rows, covered, quantity)
            yield covered, Term(quantity, np.log(t), None, width, np.inf, own, background), sign


def excess_terms(rows: Observations, entry_ceiling: float) -> list[Term]:
    """As `likelihood_terms`, for rows with a background. Rows merge only if that is the same too."""
    terms, rows = [], replace(rows, covariates=None).sorted()
    for covered, term, sign in row_terms(rows):
        parts = {name: own for name in ("x", "other", "background") if (own := getattr(term, name)) is not None}
        members = members_of(labels := cells_of(list(parts.values())))
        weights = sign * np.bincount(labels, rows.counts[covered]).astype(np.float64)
        merged = {name: own[members] for name, own in parts.items()}
        terms.append(term._replace(weights=weights, ceiling=entry_ceiling if sign < 0 else np.inf, **merged))
    return terms


class Likelihood:
    """The log-likelihood of one data set under one family, from `Family.likelihood`.

    Examples
    --------
    >>> import survgen as sg
    >>> likelihood = sg.family("Weibull").likelihood([2, 3, 5, 8], [1, 1, 0, 1])
    >>> round(likelihood.value([6, 1.5]), 3)
    -7.757
    """

    def __init__(self, structure: Structure, sample: Sample) -> None:
        self._structure, self._sample = structure, sample
        program = structure.program
        self._objective = Objective(program.chain, program.matrix, program.base, likelihood_terms(sample))
        # For the short way, which knows only logs and the identity. No value is above infinity.
        is_short = [(p.is_positive or p.is_real) and not structure.spline_orders for p in structure.free]
        self._lowest = [p.lower if own else math.inf for p, own in zip(structure.free, is_short, strict=True)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self._structure, self._sample)

    def _checked(self, params: ArrayLike) -> list[float]:
        free = self._structure.free
        values = np.asarray(params)
        if values.shape != (len(free),):
            names = ", ".join(p.name for p in free)
            raise ValueError(f"params must be {len(free)} numbers ({names}), but has shape {values.shape}.")
        return [p.checked(value) for p, value in zip(free, values.tolist(), strict=True)]

    def value(self, params: ArrayLike) -> float:
        """The log-likelihood at `params`, given in the order of `Family.parameters`.

        Parameters
        ----------
        params : array_like
            In the order of `Family.parameters`.

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> likelihood = sg.family("Weibull").likelihood([2, 3, 5, 8], [1, 1, 0, 1])
        >>> round(likelihood.value([6, 1.5]), 3)
        -7.757
        """
        values = params.tolist() if isinstance(params, np.ndarray) else params
        # On a small sample the checks would cost ten times the sum, so plain floats in range go without them.
        if isinstance(values, list | tuple) and len(values) == len(self._lowest):
            links = [
                (value if lowest else math.log(value))
                for value, lowest in zip(values, self._lowest, strict=False)
                if type(value) is float and lowest < value < math.inf
            ]
            if len(links) == len(values):
                return self._objective.value(links)
        return self._objective.value(self._structure.checked_links(self._checked(params)).tolist())

    def derivatives(self, params: ArrayLike) -> tuple[float, Array, Array]:
        """The log-likelihood, with its exact gradient and Hessian in `params` themselves.

        Parameters
        ----------
        params : array_like
            In the order of `Family.parameters`.

        Returns
        -------
        value : float
        gradient, hessian : ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> likelihood = sg.family("Weibull").likelihood([2, 3, 5, 8], [1, 1, 0, 1])
        >>> value, gradient, hessian = likelihood.derivatives([6, 1.5])
        >>> gradient.round(3)
        array([-0.038,  0.648])
        """
        values = self._checked(params)
        value, gradient, hessian = self._objective.derivatives(self._structure.checked_links(values))
        slopes = [p.link_derivatives(v) for p, v in zip(self._structure.free, values, strict=True)]
        first, second = np.array(slopes).reshape(-1, 2).T
        with np.errstate(over="ignore", invalid="ignore"):
            return value, gradient * first, hessian * np.outer(first, first) + np.diag(gradient * second)
