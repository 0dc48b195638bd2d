"""Confidence limits where several uncertainties meet: several sources, and a mixture of models."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from survgen._kernels import Array, Mask
from survgen.inference.uncertainty.limits import LARGEST_LOG, Ends, Interval, Link, critical_value
from survgen.inference.uncertainty.uncertain import Uncertain, Uncertainty

_BISECTIONS = 60


Correlations = Mapping[tuple[int, int], Array]  # by the positions of two sources that are not independent


def correlations_of(sources: Sequence[Uncertainty], values: Uncertain) -> Correlations:
    """Between the errors that each source gives these values."""
    found = {}
    for (i, one), (j, other) in combinations(enumerate(sources), 2):
        if (of_axes := one.correlations(other)) is not None:
            with np.errstate(all="ignore"):
                first, second = (
                    own / np.linalg.norm(own, axis=0) for own in (one.loadings(values), other.loadings(values))
                )
                found[i, j] = np.nan_to_num(np.einsum("a...,ab,b...->...", first, of_axes, second))
    return found


def in_squares(parts: Sequence[Array], correlations: Correlations) -> Array:
    """As standard deviations add."""
    total: Array = np.hypot.reduce(parts, initial=0.0)
    with np.errstate(all="ignore"):
        shared = sum(2 * own * (parts[i] / total) * (parts[j] / total) for (i, j), own in correlations.items())
    return total * np.sqrt(np.maximum(1 + np.nan_to_num(shared), 0.0))


def added(centre: Array, limits: Iterable[Ends], is_log: bool, correlations: Correlations) -> Ends:
    """Each source gives its own limits, and their distances from the estimate add in squares on each side.

    For normal sources that is the delta method. In general it is the MOVER of Zou and Donner (2008).
    """
    near = centre.clip(-LARGEST_LOG, LARGEST_LOG) if is_log else centre
    with np.errstate(invalid="ignore"):
        gaps = [np.where([low == centre, high == centre], 0.0, [near - low, high - near]) for low, high in limits]
        reaches = in_squares([*np.maximum(gaps, 0.0), np.zeros((2, *centre.shape))], correlations)
        lower, upper = np.where(reaches == 0, centre, [near - reaches[0], near + reaches[1]])
    return lower, upper


def difference_of(later: Interval, first: Interval, most: Array | float, correlation: Array) -> Interval:
    """Of two estimates that have this correlation."""
    estimate, correlations = later.estimate - first.estimate, {(0, 1): -correlation}
    limits = [(later.lower - first.estimate, later.upper - first.estimate)]
    limits += [(later.estimate - first.upper, later.estimate - first.lower)]
    (lower, upper), se = added(estimate, limits, False, correlations), in_squares([later.se, first.se], correlations)
    return Interval(estimate, se, np.maximum(lower, -most), np.minimum(upper, most))


@dataclass(frozen=True)
class Mixture:
    """An estimand's distribution when one of several models is right, each with its weight as its probability.

    A model is taken as a normal on either side of its estimate, with the spread that gives its own confidence limit
    there. The mixture's limits are where the models' tail areas average to alpha / 2 (Turek and Fletcher 2012).
    Arrays have a first axis for the models, and an estimand without an upper bound is on the log scale.
    """

    weights: Array
    centres: Array
    below: Array  # standard deviations
    above: Array
    is_log: Mask
    is_open: Mask  # whether the upper limit is infinite
    link: Link
    alpha: float

    @staticmethod
    def of(intervals: Sequence[Interval], weights: Array, link: Link, alpha: float) -> "Mixture":
        estimates, _, lower, upper = np.moveaxis(np.array(intervals), 1, 0)
        is_log = np.broadcast_to(np.isinf(link.most) & link.is_log, estimates.shape[1:])
        weights = np.reshape(weights / weights.sum(), (-1, *[1] * is_log.ndim))
        with np.errstate(all="ignore"):
            logs = np.log([estimates, lower, upper]).clip(-LARGEST_LOG, LARGEST_LOG)
        centres, low, high = np.where(is_log, logs, [estimates, lower, upper])
        # An infinite limit puts a share of the model's weight at infinity, and says nothing of its spread.
        high = np.where(upper == np.inf, np.minimum(2 * centres - low, LARGEST_LOG), high)
        is_open = np.sum(weights * (upper == np.inf), axis=0) > 2 * alpha
        below, above = np.maximum([centres - low, high - centres], 1e-300) / critical_value(alpha)
        return Mixture(weights, centres, below, above, is_log, is_open, link, alpha)

    def of_each(self, scores: Array) -> Array:
        """Each model's own quantile at a normal score."""
        values: Array = self.centres + scores * np.where(scores < 0, self.below, self.above)
        return values

    def quantiles(self, scores: Array) -> Array:
        """At the probabilities of these normal scores, which broadcast against the estimand."""
        own, shares = self.of_each(scores), ndtr(scores)
        low, high = own.min(axis=0), own.max(axis=0)
        with np.errstate(all="ignore"):
            for _ in range(_BISECTIONS * (len(own) > 1)):
                gaps = (middle := (low + high) / 2) - self.centres
                is_short = (self.weights * ndtr(gaps / np.where(gaps < 0, self.below, self.above))).sum(0) < shares
                low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
            middle = (low + high) / 2
            values = np.where(self.is_log, np.where(middle < LARGEST_LOG - 1, np.exp(middle), np.inf), middle)
        return np.clip(values, self.link.least, self.link.most)

    def interval(self, estimate: Array) -> Interval:
        z = np.full(estimate.shape, critical_value(self.alpha))
        lower, upper = self.quantiles(-z), np.where(self.is_open, np.inf, self.quantiles(z))
        found = Interval(estimate, estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))
        return found.with_implied_se(self.alpha)
