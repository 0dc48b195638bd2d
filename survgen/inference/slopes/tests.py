"""What is said of a regression's coefficients and terms, and which test says it. docs/fits.md has the method."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.observations import Observations
from survgen.inference.estimate import Estimate
from survgen.inference.parameters import coefficient_limits
from survgen.inference.slopes.score_test import ScoreTest
from survgen.inference.uncertainty.limits import critical_value

_MANY_EVENTS = 1000  # Wald's test then agrees with the score test, and needs no further fit
_USUAL = critical_value(0.05)


class ChiSquare(NamedTuple):
    statistic: float
    df: int

    @property
    def p(self) -> float:
        return float(chdtrc(self.df, self.statistic))


class Tested(NamedTuple):
    """Of one or several combinations of the coefficients, each against 0."""

    z: Array
    se: Array
    lower: Array
    upper: Array

    @property
    def p(self) -> Array:
        p: Array = chdtrc(1, self.z**2)
        return p


def has_implied_errors(fit: Estimate) -> bool:
    """Whether the information is erratic, so that a slope's standard error is that which its 95% interval implies."""
    return fit.region is not None or fit.model.moves_knots


def wald_table(fit: Estimate, alpha: float) -> Tested:
    """Of `fit.uncentred`."""
    with np.errstate(all="ignore"):
        se = fit.uncentred_standard_errors
        return Tested(fit.uncentred / se, se, *coefficient_limits(fit, alpha))


def _standard_error(fit: Estimate, contrast: Array) -> float:
    return math.nan if fit.se_undefined[contrast != 0].any() else float(np.linalg.norm(contrast @ fit.factor))


def wald_test(fit: Estimate, contrast: Array, alpha: float) -> Tested:
    estimate, se = contrast @ fit.coefficients, _standard_error(fit, contrast)
    reach = fit.widened(critical_value(alpha)) * se
    return Tested(*np.array([estimate / se, se, estimate - reach, estimate + reach]))


def jointly_by_wald(fit: Estimate, places: list[int]) -> ChiSquare:
    z = np.linalg.lstsq(fit.factor[places], fit.coefficients[places])[0]
    return ChiSquare(math.nan if fit.se_undefined[places].any() else float(z @ z), len(places))


class SlopeTests:
    """The calibrated tests of one fit. A contrast has a weight for each of its coefficients, and 0 for intercepts."""

    def __init__(self, fit: Estimate, rows: Observations) -> None:
        self._fit, self._rows = fit, rows

    @cached_property
    def _score_test(self) -> ScoreTest:
        return ScoreTest(self._fit, self._rows)

    def _is_wald(self, contrasts: Array) -> bool:
        fit, rows = self._fit, self._rows
        is_large = rows.n_events >= _MANY_EVENTS * rows.unit_weight(fit.settings.robust) and not fit.has_few_clusters
        return is_large and not (fit.model.shrinkage or fit.se_undefined[np.atleast_2d(contrasts).any(axis=0)].any())

    def jointly(self, places: list[int]) -> ChiSquare:
        """That the coefficients at these places are all 0."""
        fit, contrasts = self._fit, np.eye(len(self._fit.coefficients))[places]
        if fit.has_too_few_clusters:
            return ChiSquare(math.nan, len(places))
        if self._is_wald(contrasts):
            return jointly_by_wald(fit, places)
        z = self._score_test.at_zero(contrasts)
        return ChiSquare(float(z @ z), len(places))

    def one(self, contrast: Array, alpha: float) -> Tested:
        fit, se = self._fit, _standard_error(self._fit, contrast)
        if fit.has_too_few_clusters:
            return Tested(*np.array([np.nan, se, np.nan, np.nan]))
        if self._is_wald(contrast):
            return wald_test(fit, contrast, alpha)
        z, limits = self._score_test.inverted(contrast, se)
        if has_implied_errors(fit):
            implied = np.ptp(limits(_USUAL)) / (2 * _USUAL)
            se = implied if np.isfinite(implied + se) else se
        return Tested(*np.array([z, se, *limits(critical_value(alpha))]))
