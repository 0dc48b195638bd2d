"""A fitted curve under an analyst's assumptions. They act on the subjects' mean curve, in this order.

Its hazard is multiplied by any factors, is held at or above a population's, and follows on from Kaplan-Meier's curve.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.background import Expected, Hazards
from survgen.data.population import Population
from survgen.inference.prediction import timeline
from survgen.inference.prediction.curves import CurveValues, OnTimelines, Positions, Prediction
from survgen.inference.prediction.hazards import CERTAIN, accumulated, midpoints
from survgen.inference.prediction.observed import Steps
from survgen.inference.prediction.timeline import Timeline
from survgen.inference.prediction.waning import Waning
from survgen.inference.uncertainty.uncertain import Uncertain, log_difference

_WANING_STEPS = 1000
# In which the fitted hazard is set against the floor; and then again, about each crossing. Limits take the fewest.
_SCANNED, _CLOSER, _FOR_LIMITS = 3000, 200, 120


class Factor(Protocol):
    """It multiplies a hazard, and is constant outside its `grid`."""

    @property
    def grid(self) -> Array: ...

    @property
    def kinks(self) -> Array: ...

    def log_at(self, t: Array) -> Uncertain: ...


class Ratio(NamedTuple):
    """A comparator's hazard ratio."""

    log: Uncertain
    waning: Waning | None

    @property
    def kinks(self) -> Array:
        return np.array(self.waning or (), np.float64)

    @property
    def grid(self) -> Array:
        return np.linspace(*self.waning, _WANING_STEPS + 1) if self.waning else np.empty(0)

    def log_at(self, t: Array) -> Uncertain:
        return self.log * (self.waning.effect_left(t) if self.waning else np.ones(len(t)))


class _After(Expected):
    """Kaplan-Meier's curve has the population's deaths in it, so those count only after it."""

    def __init__(self, whole: Expected, start: float) -> None:
        self._whole, self._start, self.text, self.per_year = whole, start, whole.text, whole.per_year

    def mean(self, t: Array) -> Hazards:
        cumulative, rate = self._whole.mean(np.append(self._start, np.maximum(t, self._start)))
        return Hazards(cumulative[1:] - cumulative[0], rate[1:] * (t > self._start))

    def steps(self, end: float) -> Array:
        return self._whole.steps(end)


@dataclass(frozen=True, eq=False)
class Assumed(OnTimelines):
    """With a `floor`, the fit is of all causes, and what it has above the floor becomes the excess hazard."""

    fitted: Prediction
    update: Factor | None = None
    ratio: Ratio | None = None
    floor: Expected | None = None
    steps: Steps | None = None

    @cached_property
    def population(self) -> Population:  # type: ignore[override]
        expected = self.floor or self.fitted.population.expected
        return self.fitted.population._replace(
            expected=_After(expected, self.steps.end) if expected and self.steps else expected
        )

    @property
    def follow_up(self) -> float:  # type: ignore[override]
        return self.fitted.follow_up

    @property
    def alpha(self) -> float:  # type: ignore[override]
        return self.fitted.alpha

    @property
    def _factors(self) -> list[Factor]:
        return [own for own in (self.update, self.ratio) if own is not None]

    def _log_factor(self, t: Array) -> Uncertain:
        return sum((own.log_at(t) for own in self._factors), Uncertain(np.zeros((1, len(t)))))

    def _through(self, *parts: Array) -> Array:
        """Rising times from the origin that hold the first part, and the factors' grids as far as that goes."""
        origin, grids = self.population.origin, np.concatenate([[], *parts[1:], *(own.grid for own in self._factors)])
        times: Array = np.unique([origin, *parts[0], *grids[grids < parts[0].max(initial=0.0)]])
        return times[times >= origin]

    def _above_floor(self, times: Array, log_cumulative: Uncertain) -> Uncertain:
        """The increments, which may be negative."""
        cumulative = log_cumulative.clip(-np.inf, CERTAIN).exp()
        increments = (cumulative[1:] - cumulative[:-1]) * self._log_factor(midpoints(times)).exp()
        return increments if self.floor is None else increments - np.diff(self.floor.mean(times).cumulative)

    def _turns(self, wanted: Array) -> tuple[Array, Positions]:
        """The times, and the places among them at which the hazard crosses the floor."""
        times = self._through(wanted, self.fitted.kinks)
        is_above = self._above_floor(times, self.fitted.at(times, is_uncertain=False).log_cumulative).value[0] > 0
        return times, np.flatnonzero(is_above[1:] != is_above[:-1]) + 1

    def _over_life(self, count: int) -> Array:
        assert self.floor is not None
        end, origin = min(self.floor.lifetime, self.floor.longest, 1e3 * self.floor.per_year), self.population.origin
        return origin + max(end - origin, self.follow_up) * np.linspace(0, 1, count + 1) ** 2

    @cached_property
    def _crossings(self) -> Array:
        if self.floor is None:
            return np.empty(0)
        times, places = self._turns(self._over_life(_SCANNED))
        if not len(places):
            return np.empty(0)
        times, places = self._turns(np.append(times, np.linspace(times[places - 1], times[places + 1], _CLOSER)))
        found: Array = times[places]
        return found

    @cached_property
    def _kinks(self) -> Array:
        steps = (self.steps.times, [self.steps.end]) if self.steps else ()
        return np.concatenate([self._crossings, *steps, *(own.kinks for own in self._factors)])

    def _log_hazard(self, t: Array, curves: CurveValues) -> Uncertain:
        logs = curves.log_excess_hazard + self._log_factor(t)
        if self.floor is not None:
            logs = log_difference(logs, np.log(self.floor.mean(t).rate))
        return logs + np.where(t <= self.steps.end, np.nan, 0.0) if self.steps else logs

    def at(self, t: Array, with_hazards: bool = False, is_uncertain: bool = True) -> CurveValues:
        t = np.maximum(t.reshape(-1), self.population.origin)
        with np.errstate(all="ignore"):
            times = self._through(t, self._kinks, self._over_life(_FOR_LIMITS) if self.floor else np.empty(0))
            curves, places = self.fitted.at(times, with_hazards, is_uncertain), np.searchsorted(times, t)
            increments = self._above_floor(times, curves.log_cumulative)
            increments = increments.clip(0.0, np.exp(CERTAIN)) if self.floor else increments
            if self.steps is not None:
                seen = self.steps.cumulative_hazard(times)
                seen = seen if is_uncertain else Uncertain(seen.value)
                jumps = (seen[1:] - seen[:-1]) * (self.ratio.log_at(times[1:]).exp() if self.ratio else 1.0)
                increments = jumps.mixed_with(increments, times[1:] <= self.steps.end)
            curves = curves.at_places(places)
            if with_hazards and self.floor:
                curves = curves._replace(log_background=Uncertain(np.log(self.floor.mean(t).rate)[None]))
            return curves._replace(
                log_cumulative=accumulated(increments)[places].clip(0.0, np.inf).log(),
                log_hazards=[self._log_hazard(t, curves)] if with_hazards else [],
            )

    def _on_timelines(self, marks: Array) -> Sequence[tuple[Timeline, Uncertain]]:
        first, *others = self.fitted.shapes
        shapes = [first._replace(kinks=np.append(first.kinks, self._kinks)), *others]
        nodes = Timeline.of(timeline.edges_through(marks, self.population.origin, shapes), self.population)
        return [(nodes, self.at(nodes.t).log_cumulative)]

    def log_mean(self, start: float) -> Uncertain:
        raise NotImplementedError

    def typical_log_times(self, cumulative_hazards: Array) -> Array:
        return self.fitted.typical_log_times(cumulative_hazards)
