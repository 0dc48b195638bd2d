"""A fit of the excess hazard with the population's put back, so that it can be set against the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data.background import Expected
from survgen.data.checks import as_floats
from survgen.data.observations import Population
from survgen.families.distribution import Distribution
from survgen.inference import outcomes
from survgen.inference.estimate import Estimate
from survgen.inference.prediction.timeline import Timeline
from survgen.inference.projection import Course, Outcome, Projection
from survgen.inference.uncertainty import limits
from survgen.inference.uncertainty.limits import Interval

_BISECTIONS, _EARLIEST = 60, 1e-30  # the latter as a share of the cohort's lifetime


@dataclass(frozen=True)
class AllCauseLifetime:
    """As much of a `Distribution` as plots and fit statistics use."""

    excess: Distribution
    expected: Expected

    def logsf(self, t: ArrayLike) -> Any:
        return self.excess.logsf(t) - self.expected.at(t).cumulative

    def sf(self, t: ArrayLike) -> Any:
        return np.exp(self.logsf(t))

    def cdf(self, t: ArrayLike) -> Any:
        return -np.expm1(self.logsf(t))

    def logcdf(self, t: ArrayLike) -> Any:
        return np.log(self.cdf(t))

    def hazard(self, t: ArrayLike) -> Any:
        return self.excess.hazard(t) + self.expected.at(t).rate

    def isf(self, survival: ArrayLike) -> Any:
        high = np.minimum(self.excess.isf(survival), min(4 * self.expected.lifetime, 1e100))
        low = high * _EARLIEST
        for _ in range(_BISECTIONS):
            is_short = self.sf(middle := np.sqrt(low * high)) > survival
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return np.where(self.sf(high * (1 + 1e-9)) > as_floats(survival) * (1 + 1e-9), np.inf, high)


@dataclass(frozen=True)
class AllCause:
    """The curves of a population that has a life table, for those alive at `given`."""

    fit: Estimate
    population: Population
    follow_up: float
    alpha: float
    given: float

    def _projection(self, times: Array, has_hazard: bool = False) -> Projection:
        marks = self._finite(times)
        timeline = Timeline.through(self.given, marks, self.follow_up, self.population, self.fit.family.knots, ())
        course = Course(self.fit, self.population.covariates, self.follow_up)
        return Projection([course], timeline, self.alpha, has_hazard=has_hazard)

    def _finite(self, times: Array) -> Array:
        """Infinity becomes the end of the cohort's lifetime."""
        assert self.population.expected is not None
        return np.where(times == np.inf, min(self.population.expected.lifetime, 1e12 * self.follow_up), times)

    def _interval(self, outcome: Callable[[Timeline, Array], Outcome], times: Array) -> Interval:
        projection = self._projection(times, outcome is outcomes.hazard)
        found = projection.interval(outcome(projection.timeline, self._finite(times)))
        return Interval(*(part[0, 0] for part in found))

    def survival(self, t: Array) -> Array:
        projection = self._projection(t)
        found: Array = projection.estimate(outcomes.survival(projection.timeline, self._finite(t)))[0, 0]
        return found

    def band(self, curve: str, t: Array) -> Interval:
        if curve in ("hazard", "cumulative_hazard"):
            return self._interval(getattr(outcomes, curve), t)
        if curve == "density":  # the hazard's error is the larger part of its own
            return Interval(*(self.survival(t) * part for part in self.band("hazard", t)))
        estimate, se, lower, upper = found = limits.never_rising(t, self._interval(outcomes.survival, t))
        return found if curve == "survival_function" else Interval(1 - estimate, se, 1 - upper, 1 - lower)

    def restricted_means(self, horizons: Array) -> Interval:
        estimate, se, lower, upper = self._interval(outcomes.time_alive, horizons)
        return Interval(estimate + self.given, se, lower + self.given, upper + self.given)

    def quantiles(self, survival: Array) -> Interval:
        """The limits are where the band for survival crosses each level."""
        assert self.population.expected is not None
        lifetime, projection = (
            AllCauseLifetime(self.fit.distribution, self.population.expected),
            self._projection(np.array([np.inf])),
        )
        t, estimate = projection.timeline.t, lifetime.isf(survival * lifetime.sf(self.given))
        band = projection.interval(outcomes.cumulative_hazard(projection.timeline, t))
        highest, lowest = np.minimum.accumulate(band.upper[0, 0, ::-1])[::-1], np.maximum.accumulate(band.lower[0, 0])
        lower, upper = (np.interp(-np.log(survival), own.clip(max=1e300), t, right=np.inf) for own in (highest, lowest))
        found = Interval(estimate, estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))
        return limits.with_implied_error(found, self.alpha)
