"""Intervals, and the links on whose scale confidence limits are found so that they stay in range."""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array

LARGEST_LOG = 700.0

Ends = tuple[Array, Array]


class Interval(NamedTuple):
    estimate: Array
    se: Array
    lower: Array
    upper: Array

    def row(self, index: int = 0) -> "Interval":
        return Interval(*(part[index] for part in self))

    def shifted(self, offset: float) -> "Interval":
        return Interval(self.estimate + offset, self.se, self.lower + offset, self.upper + offset)

    def with_implied_se(self, alpha: float) -> "Interval":
        """With the standard error that a symmetric interval of this width would have."""
        with np.errstate(invalid="ignore"):
            width = np.where(self.upper == self.lower, 0.0, self.upper - self.lower)
        return self._replace(se=width / (2 * critical_value(alpha)))


def critical_value(alpha: float) -> float:
    return -NormalDist().inv_cdf(alpha / 2)


class Link(NamedTuple):
    """`inverse` takes the link's scale back to the estimand's. It may rise or fall, and has the derivative `slope`."""

    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    is_log: bool  # whether the link is the log of a positive quantity
    least: Array | float
    most: Array | float

    def interval(self, centre: Array, se: Array, ends: Ends) -> Interval:
        """From an estimate, its standard error and its confidence limits, all on the link's scale."""
        lower, upper = ends
        with np.errstate(all="ignore"):
            if self.is_log:
                upper = np.where(upper < np.inf, np.minimum(upper, LARGEST_LOG), upper)
            estimate, one, other = map(self.inverse, (centre, lower, upper))
            slope, rises = np.abs(self.slope(centre)), self.slope(np.zeros(centre.shape)) > 0
            se = np.where((slope == 0) | (se == 0), 0.0, slope * se)
        lower, upper = np.clip(np.where(rises, [one, other], [other, one]), self.least, self.most)
        upper = np.where(estimate == np.inf, np.inf, np.maximum(upper, estimate))
        return Interval(estimate, se, np.minimum(lower, estimate), upper)


def identity_link(most: Array | float = np.inf) -> Link:
    """For a difference, which lies within `most` of 0."""
    return Link(np.asarray, np.ones_like, False, -most, most)


def log_link(offset: Array | float = 0.0) -> Link:
    """For a positive quantity, to which a known `offset` is added."""
    return Link(lambda linked: offset + np.exp(linked), np.exp, True, 0.0, np.inf)


def share_link(most: Array | float) -> Link:
    """log(-log) of a quantity's share of `most`, as for survival. Where `most` is infinite, it is the plain log."""
    is_bounded = np.isfinite(most)
    return Link(
        lambda linked: np.where(is_bounded, most * np.exp(-np.exp(linked)), np.exp(linked)),
        lambda linked: np.where(is_bounded, -most * _gumbel_density(linked), np.exp(linked)),
        True,
        0.0,
        most,
    )


def failure_link(other: Array | float) -> Link:
    """The log cumulative hazard, for the probability of having failed when `other` causes add theirs."""
    return Link(
        lambda linked: -np.expm1(-other - np.exp(linked)),
        lambda linked: np.exp(-other) * _gumbel_density(linked),
        True,
        0.0,
        1.0,
    )


def lost_link(most: Array | float) -> Link:
    """As `share_link`, for what a quantity leaves of `most`."""
    return Link(
        lambda linked: -most * np.expm1(-np.exp(linked)), lambda linked: most * _gumbel_density(linked), True, 0.0, most
    )


def _gumbel_density(linked: Array) -> Array:
    bounded = np.minimum(linked, LARGEST_LOG)
    density: Array = np.exp(bounded - np.exp(bounded))
    return density
