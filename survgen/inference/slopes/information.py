"""The information that each subject's covariates and follow-up lead one to expect.

The observed information moves with the outcomes, which is what spoils Wald's test on small trials. This does not.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Quantity, Term
from survgen.data.observations import Observations
from survgen.families.model import Model
from survgen.families.properties.quadrature import gauss_rule

_NODES, _WEIGHTS = gauss_rule(np.zeros(1), np.ones(1), 10)
_STEPS = 8
_WITHOUT_END = 1e6  # in follow-ups; where the last time is an event, nothing says that follow-up would have stopped


def design(model: Model, rows: Observations) -> Array:
    """What multiplies each coefficient in each row."""
    ones = np.ones((len(rows), model.n_intercepts))
    return ones if rows.covariates is None else np.hstack([ones, rows.covariates.T])


def _whitened(covariates: Array, counts: Array) -> Array:
    """Uncorrelated and of unit variance, so that their coding cannot matter."""
    centred = covariates - (covariates @ counts / counts.sum())[:, None]
    scaled = centred / np.maximum(np.abs(centred).max(axis=1, keepdims=True), 1e-300)
    variances, axes = np.linalg.eigh(scaled * counts @ scaled.T / counts.sum())
    kept = variances > 1e-11 * variances.max(initial=0.0)
    whitened: Array = (axes[:, kept] / np.sqrt(variances[kept])).T @ scaled
    return whitened


class Censoring(NamedTuple):
    """Cox's model of the censoring times. It says how long those who failed would otherwise have been followed."""

    times: Array
    cumulative: Array  # the baseline hazard, before each of the times and after the last
    ratios: Array  # each row's
    end: float  # after which nobody is followed

    @staticmethod
    def of(rows: Observations, unit_weight: float) -> Censoring:
        assert rows.covariates is not None
        end, counts = rows.last_seen, rows.counts
        censored = counts * (~rows.has_failed & (end < rows.follow_up))
        times = np.unique(end[censored > 0])
        last = np.searchsorted(times, end, "right")
        first = 0 * last if rows.entry is None else np.minimum(np.searchsorted(times, rows.entry, "right"), last)
        x = _whitened(rows.covariates, counts)
        slopes, size = np.zeros(len(x)), len(times) + 1
        for _ in range(_STEPS):
            ratios = np.exp(slopes @ x)
            at_risk = np.cumsum(np.bincount(first, counts * ratios, size) - np.bincount(last, counts * ratios, size))
            steps = np.bincount(last, censored, size)[1:] / np.maximum(at_risk[:-1], 1e-12 * rows.size)
            cumulative = np.append(0.0, np.cumsum(steps))
            expected = counts * ratios * (cumulative[last] - cumulative[first])
            centred = x - (x @ expected / max(expected.sum(), 1e-300))[:, None]
            # A unit normal prior keeps a slope finite where some subjects are never censored.
            information = centred * expected @ centred.T + unit_weight * np.eye(len(x))
            step = np.linalg.solve(information, x @ (censored - expected) - unit_weight * slopes)
            slopes += step / max(1.0, float(np.linalg.norm(step)))
        is_closed = np.any(~rows.has_failed & (end == rows.follow_up))
        return Censoring(times, cumulative, ratios, rows.follow_up * (1.0 if is_closed else _WITHOUT_END))

    def still_followed(self, since: Array, t: Array) -> Array:
        """The chance for each row, at its own row of times."""
        gained = (
            self.cumulative[np.searchsorted(self.times, t)] - self.cumulative[np.searchsorted(self.times, since), None]
        )
        chance: Array = np.exp(-self.ratios[:, None] * np.maximum(gained, 0.0))
        return chance


def expected_information(model: Model, coefficients: Array, rows: Observations, censoring: Censoring) -> Array:
    """A matrix for each row, in the parameters' links. Events are taken as exactly timed.

    It is the mean, over the subject's own distribution and while it is followed, of the log hazard's squared gradient.
    """
    assert rows.covariates is not None
    entry = np.zeros(len(rows)) if rows.entry is None else rows.entry
    end = np.where(rows.has_failed, censoring.end, rows.time)
    before, after = (model.cumulative_hazard(coefficients, t, rows.covariates) for t in (entry, end))
    with np.errstate(all="ignore"):
        failing = -np.expm1(before - after)
        levels = before[:, None] - np.log1p(-failing[:, None] * _NODES)
        covariates = np.repeat(rows.covariates, len(_NODES), axis=1)
        x = model.time_at_hazard(coefficients, levels.ravel(), covariates, True).clip(-700, 700)
        log_hazard, gradient = model.by_parameter(coefficients, Term(Quantity.LOG_HAZARD, x, covariates=covariates))
        t = np.exp(x).reshape(levels.shape)
        masses = failing[:, None] * _WEIGHTS * censoring.still_followed(rows.last_seen, t)
        if rows.background is not None:
            other, rates = np.moveaxis(np.array([rows.background.of_rows(own) for own in t.T]), 0, -1)
            is_excess = 1 / (1 + rates * np.exp(-log_hazard.reshape(t.shape)))
            masses *= is_excess * np.exp(rows.background.of_rows(entry).cumulative[:, None] - other)
        roots = np.nan_to_num(np.sqrt(masses) * gradient.reshape(-1, *t.shape), posinf=0, neginf=0)
    information: Array = np.moveaxis(roots, 0, 1) @ np.moveaxis(roots, 0, 2)
    return information
