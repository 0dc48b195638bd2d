"""The one engine for curves: a population, a list of hazards and the population's background.

Each subject's cumulative hazard is found from the origin on, and the subjects' survival is then averaged. No life
table is a background of 0. The subjects are taken a batch at a time, so that memory does not grow with subjects by
times.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.population import FINE_STEP, MANY_SUBJECTS, Population
from survgen.inference.prediction import means, timeline
from survgen.inference.prediction.drifting import Drift
from survgen.inference.prediction.hazards import CERTAIN, Hazard, Wanted, accumulated
from survgen.inference.prediction.individuals import batches, log_time_at
from survgen.inference.prediction.timeline import STEEPNESS_LEVELS, Areas, Shape, Timeline, Window
from survgen.inference.prediction.waning import Waning
from survgen.inference.uncertainty.uncertain import Uncertain, combine, concatenate, log_sum

# With more distinct subjects than the first number, they are condensed on a grid with this step, to at most so many.
# Limits take dozens of passes, and need only how far a curve moves.
_FOR_ESTIMATES, _FOR_LIMITS = (MANY_SUBJECTS, FINE_STEP, np.inf), (100, 0.125, 150)
_MOST_TIMES, _MOST_TIMELINES = 1024, 3  # in one pass; and remembered
ABSURD_STRETCH = 1000  # a time this many times the follow-up estimates nothing: any other fit as good gives another

Positions = NDArray[np.intp]


class CurveValues(NamedTuple):
    """Curves at some times, with a row for each subject or one for their average. The hazards may be left out."""

    log_cumulative: Uncertain  # of the fitted hazards together, since the origin: log(-log) of relative survival
    log_hazards: Sequence[Uncertain]  # the survivors' mean of each
    log_background: Uncertain  # and of the population's hazard
    log_weights: Array  # of the rows' survivors, if nobody had the disease

    @property
    def log_excess_hazard(self) -> Uncertain:
        return reduce(log_sum, self.log_hazards)

    @property
    def log_hazard(self) -> Uncertain:
        """Of all causes."""
        return log_sum(self.log_excess_hazard, self.log_background)

    def map(self, function: Callable[..., Uncertain], *others: CurveValues) -> CurveValues:
        """With a function of each of its curves, and of the same curve of the `others`."""
        each = [[own.log_cumulative, *own.log_hazards, own.log_background] for own in (self, *others)]
        log_cumulative, *log_hazards, log_background = map(function, *each)
        return CurveValues(log_cumulative, log_hazards, log_background, self.log_weights)

    def at_places(self, places: Positions) -> CurveValues:
        return self.map(lambda curve: curve[places])._replace(log_weights=self.log_weights[:, places])


def _plus(logs: Uncertain, moves: Uncertain) -> Uncertain:
    """The log of a quantity after each of these moves, none of which takes it below 0."""

    def moved(logs: Array, moves: Array) -> Array:
        less = logs + np.log1p(np.maximum(moves * np.exp(-logs), -1.0))
        return np.where(moves > 0, np.logaddexp(logs, np.log(moves)), np.where(moves < 0, less, logs))

    return combine(moved, lambda *_: (1.0, 0.0), logs, moves)


def joined(parts: Sequence[CurveValues], axis: int) -> CurveValues:
    whole = parts[0].map(lambda *curves: concatenate(curves, axis), *parts[1:])
    return whole._replace(log_weights=np.concatenate([part.log_weights for part in parts], axis))


def _log_total(logs: Array) -> Array:
    peak = logs.max(axis=-2, keepdims=True).clip(-1e300, 1e300)
    total: Array = peak + np.log(np.exp(logs - peak).sum(axis=-2, keepdims=True))
    return total


def _shares(logs: Array) -> Array:
    sizes = np.exp(logs - logs.max(axis=-2, keepdims=True).clip(-1e300, 1e300))
    shares: Array = np.nan_to_num(sizes / sizes.sum(axis=-2, keepdims=True))
    return shares


def averaged(rows: CurveValues) -> CurveValues:
    """The mean of the rows' survival curves, and the hazards of that mean."""
    if len(rows.log_weights) == 1:
        return rows
    log_weight = _log_total(rows.log_weights)
    log_shares = rows.log_weights - log_weight
    shares = np.exp(log_shares)

    def cumulative(logs: Array) -> Array:
        each = np.exp(np.minimum(logs, CERTAIN))
        dead = -np.sum(shares * np.expm1(-each), axis=-2, keepdims=True)
        return np.where(dead < 0.5, -np.log1p(-dead), -_log_total(log_shares - each))

    def slopes(logs: Array) -> Array:
        each = np.exp(np.minimum(logs, CERTAIN))
        return np.where(logs < CERTAIN, _shares(log_shares - each) * each, 0.0)

    log_cumulative = rows.log_cumulative.reduce(cumulative, slopes).log()
    if not rows.log_hazards:
        return CurveValues(log_cumulative, [], Uncertain(rows.log_background.value[:1]), log_weight)
    # The largest is taken out first, since a hazard would be lost to rounding beside a vast cumulative one.
    log_alive = log_shares - rows.log_cumulative.clip(-np.inf, CERTAIN).exp()
    log_alive = log_alive.apply(lambda logs: logs - logs.max(axis=-2, keepdims=True), lambda _: 1.0)
    log_alive = log_alive - log_alive.reduce(_log_total, _shares)
    *log_hazards, log_background = (
        (log_alive + own.clip(-1e300, 1e300)).reduce(_log_total, _shares)
        if np.any(own.value > -np.inf) or own.moved
        else Uncertain(own.value[:1])
        for own in (*rows.log_hazards, rows.log_background)
    )
    return CurveValues(log_cumulative, log_hazards, log_background, log_weight)


def condensed(
    population: Population, hazards: Sequence[Hazard], exact_up_to: int, step: float, most: float, by_age: bool = True
) -> Population:
    """On the linear predictors of these hazards, if it has more distinct subjects than `exact_up_to`."""
    if population.size <= exact_up_to or (covariates := population.covariates) is None:
        return population
    predictors = [h.fit.model.scaled_predictors(h.fit.coefficients, covariates[h.columns]) for h in hazards]
    return population.condensed(np.vstack(predictors), step, most, by_age)


class Predicted(ABC):
    """What an estimand reads: one model's curves for one arm, or the average of several models'."""

    population: Population
    follow_up: float
    alpha: float

    @abstractmethod
    def at(self, t: Array, with_hazards: bool = False, is_uncertain: bool = True) -> CurveValues:
        """Times have a row for each row of the result, or one that serves them all."""

    @abstractmethod
    def areas(self, windows: Sequence[Window], is_uncertain: bool = True) -> Areas:
        """Under survival from all causes, over finite windows."""

    @abstractmethod
    def log_mean(self, start: float) -> Uncertain:
        """Of the area from `start` to infinity, for one subject without a life table."""

    @abstractmethod
    def typical_log_times(self, cumulative_hazards: Array) -> Array:
        """Roughly when they are reached. It is exact if `is_plain`."""

    @property
    def is_plain(self) -> bool:
        """Whether each row is one subject's fitted curve as it stands."""
        return False


class OnTimelines(Predicted):
    """Its areas are those under its own curve."""

    @abstractmethod
    def _on_timelines(self, marks: Array) -> Sequence[tuple[Timeline, Uncertain]]:
        """The log cumulative hazard on the exact timeline, and on any rougher ones that say how far it moves."""

    @cached_property
    def _known_timelines(self) -> dict[tuple[float, ...], Sequence[tuple[Timeline, Uncertain]]]:
        """The latest few. The average, the differences, the draws and every discount rate ask for the same."""
        return {}

    def areas(self, windows: Sequence[Window], is_uncertain: bool = True) -> Areas:
        known, ends = self._known_timelines, [time for window in windows for time in window[:2]]
        marks = tuple(sorted({self.population.origin, *ends, min(self.follow_up, max(ends, default=0.0))}))
        if marks not in known:
            for old in list(known)[: 1 - _MOST_TIMELINES]:
                del known[old]
            known[marks] = self._on_timelines(np.array(marks))
        (exact, log_cumulative), *rough = known[marks]
        if not is_uncertain:
            return exact.areas(Uncertain(log_cumulative.value), windows)
        areas = exact.areas(log_cumulative, windows)
        for nodes, logs in rough:
            pairs = zip(areas, nodes.areas(logs, windows), strict=True)
            areas = Areas(*(own.log().varying_as(other.log()).exp() for own, other in pairs))
        return areas


@dataclass(frozen=True, eq=False)
class Prediction(OnTimelines):
    """With `each` the subjects are not averaged, and have a row each. They then have no background or waning."""

    hazards: Sequence[Hazard]
    population: Population
    follow_up: float
    alpha: float
    drift: Drift | None = None
    each: bool = False

    def waning_to(self, reference: Prediction, waning: Waning | None) -> Prediction:
        """The reference is another arm of the same population."""
        if waning is None or waning.end <= self.population.origin:
            return self if waning is None else reference
        pairs = zip(self.hazards, reference.hazards, strict=True)
        hazards = [replace(own, waning=waning, reference=other) for own, other in pairs]
        return replace(self, hazards=hazards, drift=self.drift and self.drift.waning_to(reference.drift, waning))

    def cured_after(self, stop: float | None) -> Prediction:
        if stop is None:
            return self
        hazards = [replace(own, stop=stop) for own in self.hazards]
        return replace(self, hazards=hazards, drift=self.drift and replace(self.drift, stop=stop))

    @property
    def _parts(self) -> list[Hazard]:
        return [part for hazard in self.hazards for part in hazard.parts]

    @property
    def is_plain(self) -> bool:
        is_alone = self.each or self.population.size == 1
        return (
            is_alone
            and len(self._parts) == 1
            and not self.hazards[0].tail
            and self.hazards[0].stop == np.inf
            and self.population.expected is None
        )

    @cached_property
    def _for_estimates(self) -> Population:
        return self.population if self.each else condensed(self.population, self._parts, *_FOR_ESTIMATES)

    @cached_property
    def _for_limits(self) -> Population:
        return self.population if self.each else condensed(self._for_estimates, self._parts, *_FOR_LIMITS)

    def _of_subjects(
        self, population: Population, chosen: slice, t: Array, with_hazards: bool, wanted: Wanted
    ) -> CurveValues:
        covariates = None if population.covariates is None else population.covariates[:, chosen]
        logs = [hazard.log_cumulative(population.origin, t, covariates, wanted) for hazard in self.hazards]
        log_hazards = [hazard.log_hazard(t, covariates, wanted) for hazard in self.hazards] if with_hazards else []
        shape = logs[0].value.shape
        if self.each or (population.size == 1 and not with_hazards):
            return CurveValues(reduce(log_sum, logs), log_hazards, Uncertain(np.full(shape, -np.inf)), np.zeros(shape))
        cumulative, rate = population.background_of(chosen, t)
        log_weights = np.log(population.weights[chosen, None]) - cumulative
        log_background = Uncertain(np.broadcast_to(np.log(rate) if with_hazards else -np.inf, shape))
        return CurveValues(reduce(log_sum, logs), log_hazards, log_background, log_weights)

    def _steps(self, t: Array, grid: Array) -> tuple[Array, Positions]:
        """Rising times from the origin that hold both, and the place of each of `t` among them."""
        origin = self.population.origin
        times = np.unique([origin, *(t := np.maximum(t, origin)), *grid[(grid > origin) & (grid < t.max(initial=0))]])
        return times, np.searchsorted(times, t)

    def _pass(
        self, population: Population, t: Array, with_hazards: bool, wanted: Wanted, is_rough: bool = False
    ) -> CurveValues:
        if self.each:
            return self._of_subjects(population, slice(None), t, with_hazards, wanted)
        if (t := t.reshape(-1)).size > _MOST_TIMES:
            pieces = np.array_split(t, -(-t.size // _MOST_TIMES))
            return joined([self._pass(population, piece, with_hazards, wanted, is_rough) for piece in pieces], -1)
        grid = np.concatenate([hazard.grid(is_rough) for hazard in self.hazards])
        times, places = self._steps(t, grid) if len(grid) else (t, None)
        depth = max(1, sum(part.count(wanted) for part in self._parts))
        by_batch = (
            averaged(self._of_subjects(population, chosen, times, with_hazards, wanted))
            for chosen in batches(population.size, depth * len(times))
        )
        mean = reduce(lambda one, other: averaged(joined([one, other], -2)), by_batch)
        return mean if places is None else mean.at_places(places)

    @property
    def _is_drawn(self) -> bool:
        """The drift then moves at the same points as the coefficients, so one pass has both."""
        return self.hazards[0].drawn is not None

    def _drifted(self, drift: Drift, t: Array, with_hazards: bool) -> CurveValues:
        """It acts on the subjects' mean curve, as it was learnt from those of whole arms."""
        origin, t = self.population.origin, np.maximum(t.reshape(-1), self.population.origin)
        grid = np.unique([origin, *(grid := drift.grid)[(grid > origin) & (grid < t.max(initial=0))]])
        # Each time is one step on from the grid, so that its result does not depend on what other times are asked for.
        times, count = np.append(grid, t), len(grid)
        before = np.append(np.arange(-1, count - 1).clip(0), np.searchsorted(grid, t, "right") - 1)
        wanted = Wanted.END_POINTS if self._is_drawn else Wanted.VALUE
        curves = self._pass(self._for_limits, times, with_hazards, wanted, is_rough=True)
        excess, other = curves.log_cumulative.clip(-np.inf, CERTAIN).exp(), self.population.background(times).cumulative
        increments = excess - excess[before], other - other[before]
        steps = drift.moves(times / 2 + times[before] / 2, *increments)
        added, log_hazards = accumulated(steps[1:count])[before] + steps, list(curves.log_hazards)
        if with_hazards:
            rates = log_hazards[0].clip(-np.inf, CERTAIN).exp()
            log_hazards[0] = _plus(log_hazards[0], drift.moves(times, rates, np.exp(curves.log_background.value)))
        drifted = curves._replace(log_cumulative=_plus(curves.log_cumulative, added), log_hazards=log_hazards)
        return drifted.at_places(np.arange(count, len(times)))

    @property
    def _has_exact_gradient(self) -> bool:
        """A waning hazard takes many steps for each subject, so its gradient is that of the condensed subjects."""
        return self._for_limits is self.population or len(self._parts) == len(self.hazards)

    def _estimated(self, t: Array, with_hazards: bool, is_uncertain: bool) -> CurveValues:
        wanted = Wanted.GRADIENT if is_uncertain and self._has_exact_gradient else Wanted.VALUE
        with np.errstate(all="ignore"):
            return self._pass(self._for_estimates, t, with_hazards, wanted)

    def _varied(self, t: Array, with_hazards: bool) -> list[CurveValues]:
        """The passes that say how far the curves move, for whatever `_estimated` leaves out."""
        left = [Wanted.END_POINTS] if self._has_exact_gradient else [Wanted.GRADIENT, Wanted.END_POINTS]
        drift = self.drift if self.drift and self.drift.acts_by(t) else None
        with np.errstate(all="ignore"):
            passes = [
                self._pass(self._for_limits, t, with_hazards, wanted, is_rough=wanted is Wanted.END_POINTS)
                for wanted in left
                if any(part.count(wanted) for part in self._parts) and not (drift and self._is_drawn)
            ]
            if drift:
                passes.append(self._drifted(drift, t, with_hazards))
        return passes

    def at(self, t: Array, with_hazards: bool = False, is_uncertain: bool = True) -> CurveValues:
        curves = self._estimated(t, with_hazards, is_uncertain)
        for varied in self._varied(t, with_hazards) if is_uncertain else ():
            curves = curves.map(Uncertain.varying_as, varied)
        return curves

    def _typical_log_times(self, hazard: Hazard, levels: Array) -> Array:
        population = self._for_estimates
        covariates = hazard.covariates(population.covariates)
        if covariates is not None and not self.each:
            covariates = np.average(covariates, axis=1, weights=population.weights)[:, None]
        rows = np.broadcast_to(levels, (population.size if self.each else 1, levels.shape[-1]))
        return log_time_at(hazard.fit, rows, covariates, population.origin)

    def typical_log_times(self, cumulative_hazards: Array) -> Array:
        return self._typical_log_times(self.hazards[0], cumulative_hazards)

    def _shape(self, hazard: Hazard) -> Shape:
        alone = Prediction(
            [replace(hazard, waning=None, reference=None)], self._for_limits._replace(expected=None), 0, 0
        )
        evaluate = partial(alone.at, is_uncertain=False)
        quantiles = self._typical_log_times(hazard, STEEPNESS_LEVELS)[0]
        return Shape(lambda t: np.exp(evaluate(t).log_cumulative.value[0]), quantiles, hazard.kinks)

    @property
    def shapes(self) -> list[Shape]:
        return list(map(self._shape, self._parts))

    @property
    def kinks(self) -> Array:
        return np.concatenate([part.kinks for part in self._parts])

    def _on_timelines(self, marks: Array) -> list[tuple[Timeline, Uncertain]]:
        """Where the subjects are condensed for limits, so are the times."""
        edges = timeline.edges_through(marks, self.population.origin, self.shapes)
        exact = Timeline.of(edges, self.population)
        if self._for_limits is self.population:
            return [(exact, self.at(exact.t).log_cumulative)]
        rough = Timeline.of(edges, self.population, is_rough=True)
        varied = [(rough, curves.log_cumulative) for curves in self._varied(rough.t, False)]
        return [(exact, self._estimated(exact.t, False, True).log_cumulative), *varied]

    @cached_property
    def _known_means(self) -> dict[float, Uncertain]:
        return {}

    def log_mean(self, start: float) -> Uncertain:
        assert self.is_plain and self.population.covariates is None
        if start not in self._known_means:
            (hazard,) = self.hazards
            mean = means.log_mean(hazard, self.population.origin, start)
            if self.drift:  # it is followed only so far, since a lower hazard for ever can leave no finite mean
                far = self.areas([Window(start, ABSURD_STRETCH * self.follow_up)]).alive
                ends = {score: own for score, own in far.moved.items() if not score.is_sampling}
                mean = mean.varying_as(_plus(Uncertain(mean.value), Uncertain(far.value, moved=ends) - far.value))
            self._known_means[start] = mean
        return self._known_means[start]
