"""Follows the arms of one model through a lifetime, with the population's deaths and any waning, and gives limits.

Each subject's excess hazard is gathered step by step along a timeline, and the subjects' curves are then averaged.
Limits come from doing the same with the coefficients moved: a little for the delta method, or to the ends of the
likelihood's region if the fit has one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array, Quantity, Term
from survgen.inference.estimate import Estimate
from survgen.inference.prediction.timeline import Mix, Timeline, Waning
from survgen.inference.predictions import log_times
from survgen.inference.uncertainty import limits
from survgen.inference.uncertainty.limits import LARGEST_LOG, Interval

_STEP = 1e-5  # in any coefficient, for the delta method's differences
_CERTAIN = 650.0  # a log hazard that nobody survives, and of which many can still be added
# Beyond follow-up all the models can be wrong together. The log of the hazard drifts with this standard deviation for
# each factor e in time, up to the stretch that was tested. With it, real trials cut short were covered.
DRIFT, TESTED_STRETCH = 0.3, 4.0


class Course(NamedTuple):
    """One arm under one model. The first of a projection's is the reference."""

    fit: Estimate
    covariates: Array | None  # a column for each subject of the timeline's population
    follow_up: float


class Curves(NamedTuple):
    """By waning, arm and time; and before those by any moves of the coefficients."""

    cumulative: Array  # -log of relative survival
    excess: Array  # the survivors' mean hazard from the disease
    other: Array  # and from the population's causes


class Outcome(NamedTuple):
    """Something that follows from curves. Its limits are found on a link scale, and then taken back."""

    linked: Callable[[Curves], Array]
    natural: Callable[[Array, Curves], Array]  # monotone in the first; the curves are those of the estimate
    is_log: bool  # whether the link is the log of a hazard, whose large moves add in a way of their own
    least: Array | float = 0.0
    most: Array | float = np.inf


class _Steps(NamedTuple):
    """For each subject, as logs: the hazard gathered from one time to the next, and the hazard at each."""

    gathered: Array
    rate: Array


def _effect_left(t: Array, waning: tuple[float, float]) -> Array:
    first, last = waning
    return np.clip((last - t) / (last - first), 0.0, 1.0) if last > first else (t < first).astype(np.float64)


def _stacked(curves: Iterable[Curves]) -> Curves:
    return Curves(*map(np.array, zip(*curves, strict=True)))


@dataclass(frozen=True, eq=False)
class Projection:
    courses: Sequence[Course]
    timeline: Timeline
    alpha: float
    wanings: Sequence[Waning] = (None,)
    has_hazard: bool = False  # without it, the curves' hazards are empty

    def _steps(self, course: Course, coefficients: Array, mix: Mix) -> _Steps:
        x, count = log_times(mix.t), len(mix.positions)
        own = None if course.covariates is None else np.repeat(course.covariates[:, mix.positions], len(x), axis=1)

        def values(quantity: Quantity, x: Array) -> Array:
            found = course.fit.model.values(coefficients, Term(quantity, np.tile(x, count), covariates=own))
            return np.clip(found.reshape(count, -1), -LARGEST_LOG, _CERTAIN)

        cumulative = values(Quantity.LOG_CUMULATIVE_HAZARD, x)
        with np.errstate(divide="ignore"):
            gathered = np.log(np.maximum(np.diff(np.exp(cumulative)), 0.0)).clip(-LARGEST_LOG)
        rate = values(Quantity.LOG_HAZARD, x.clip(-LARGEST_LOG)) if self.has_hazard else np.empty((count, 0))
        return _Steps(np.where(cumulative[:, 1:] == _CERTAIN, _CERTAIN, gathered), rate)

    def _step_times(self, mix: Mix) -> tuple[Array, Array]:
        """The times that each part of `_Steps` belongs to."""
        t = mix.t
        return (t[1:] + t[:-1]) / 2, t[: len(t) * self.has_hazard]

    def _averaged(self, steps: _Steps, mix: Mix) -> Curves:
        each = np.zeros((len(steps.gathered), len(mix.t)))
        np.cumsum(np.exp(steps.gathered), axis=1, out=each[:, 1:])
        if len(each) == 1:
            return Curves(each[0], np.exp(steps.rate[0]), mix.rate[0, : steps.rate.size])
        log_alive = mix.log_shares - each
        peak = log_alive.max(axis=0)
        alive, lost = (
            np.exp(np.maximum(log_alive - peak, -_CERTAIN)),
            -(np.exp(mix.log_shares) * np.expm1(-each)).sum(axis=0),
        )
        total = alive.sum(axis=0)
        cumulative = np.where(lost < 0.5, -np.log1p(-np.minimum(lost, 0.5)), -peak - np.log(total))
        if not self.has_hazard:
            return Curves(cumulative, np.empty(0), np.empty(0))
        return Curves(cumulative, *((alive * rate).sum(axis=0) / total for rate in (np.exp(steps.rate), mix.rate)))

    def _on_timeline(self, steps: _Steps, mix: Mix) -> Curves:
        found, t = self._averaged(steps, mix), self.timeline.t
        return found if mix.t is t else Curves(*(np.interp(t, mix.t, part) if len(part) else part for part in found))

    def _curves(self, arms: Sequence[_Steps], mix: Mix) -> Curves:
        """A waning hazard is the reference's times a power of the subject's own hazard ratio."""
        reference, found = self._on_timeline(arms[0], mix), []
        for waning in self.wanings:
            own = list(arms[1:])
            if waning is not None:
                left = [_effect_left(t, waning) for t in self._step_times(mix)]
                own = [
                    _Steps(*(w * a + (1 - w) * b for w, a, b in zip(left, arm, arms[0], strict=True))) for arm in own
                ]
            found.append(_stacked([reference, *(self._on_timeline(arm, mix) for arm in own)]))
        return _stacked(found)

    @cached_property
    def _rough_steps(self) -> list[_Steps]:
        return [self._steps(course, course.fit.coefficients, self.timeline.rough) for course in self.courses]

    @cached_property
    def _rough(self) -> Curves:
        return self._curves(self._rough_steps, self.timeline.rough)

    @cached_property
    def curves(self) -> Curves:
        """At the estimate."""
        if (mix := self.timeline.full) is self.timeline.rough:
            return self._rough
        return self._curves([self._steps(course, course.fit.coefficients, mix) for course in self.courses], mix)

    def _moved(self, fit: Estimate, points: Array) -> Curves:
        """With one fit at each of these points. A joint fit moves all its arms at once."""
        mix, pairs = self.timeline.rough, list(zip(self.courses, self._rough_steps, strict=True))
        arms = ([self._steps(own, at, mix) if own.fit is fit else known for own, known in pairs] for at in points)
        return _stacked(self._curves(own, mix) for own in arms)

    @cached_property
    def _probes(self) -> list[tuple[Array | None, list[Curves]]]:
        """For each fit, the size of its steps and the curves there; or else those at each patch's centre and ends."""
        found: list[tuple[Array | None, list[Curves]]] = []
        for fit in dict.fromkeys(course.fit for course in self.courses):
            if fit.region is not None:
                found.append((None, [self._moved(fit, patch.landmarks) for patch in fit.region.patches(self.alpha)]))
            elif fit.curve_factor.size:
                sizes = _STEP / np.abs(fit.curve_factor).max(axis=0, initial=1e-3)
                found.append((sizes, [self._moved(fit, fit.coefficients + (fit.curve_factor * sizes).T)]))
        return found

    def _reaches(self, outcome: Outcome) -> Array:
        """How far the link goes below its estimate and above. Separate fits' errors add in squares."""
        centre = outcome.linked(self._rough)
        total = np.zeros((2, *centre.shape))
        for sizes, moves in self._probes:
            values = [outcome.linked(curves) for curves in moves]
            if sizes is not None:
                slopes = np.moveaxis(values[0] - centre, 0, -1) / sizes
                total = np.hypot(total, limits.critical_value(self.alpha) * np.linalg.norm(slopes, axis=-1))
                continue
            ends = [(limits.positive_limits if outcome.is_log else limits.linear_limits)(v[0], v[1:]) for v in values]
            lower, upper = np.moveaxis(np.log(ends) if outcome.is_log else np.array(ends), 1, 0)
            total = np.hypot(total, np.maximum([centre - lower.min(axis=0), upper.max(axis=0) - centre], 0.0))
        return total

    def estimate(self, outcome: Outcome) -> Array:
        with np.errstate(all="ignore"):
            return outcome.natural(outcome.linked(self.curves), self.curves)

    def interval(self, outcome: Outcome) -> Interval:
        """Its error is the one that the limits imply."""
        with np.errstate(all="ignore"):
            centre, (below, above) = outcome.linked(self.curves), self._reaches(outcome)
            estimate, *ends = (outcome.natural(own, self.curves) for own in (centre, centre - below, centre + above))
        lower, upper = np.maximum(np.minimum(*ends), outcome.least), np.minimum(np.maximum(*ends), outcome.most)
        found = Interval(estimate, estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))
        return limits.with_implied_error(found, self.alpha)

    def _log_drifts(self, follow_up: float) -> list[Array]:
        reach = limits.critical_value(self.alpha) * DRIFT
        return [
            reach * np.log(np.clip(t / follow_up, 1, TESTED_STRETCH)) for t in self._step_times(self.timeline.rough)
        ]

    def _with_more_background(self) -> Curves:
        """The population's part of the hazard drifts in all arms alike, and only upwards: no curve may pass its own."""
        mix, shifts = self.timeline.rough, self._log_drifts(max(course.follow_up for course in self.courses))
        parts = np.diff(mix.cumulative), mix.rate[:, : len(shifts[1])]
        with np.errstate(divide="ignore"):
            more = [np.log(np.maximum(part, 0.0) * np.expm1(shift)) for part, shift in zip(parts, shifts, strict=True)]
        return self._curves([_Steps(*map(np.logaddexp, own, more)) for own in self._rough_steps], mix)

    @cached_property
    def _drifted(self) -> Curves:
        """In pairs: with each arm's excess beyond its follow-up lowered and raised, and then the population's."""
        found = []
        for k, course in enumerate(self.courses):
            for sign in (-1, 1):
                arms, shifts = list(self._rough_steps), self._log_drifts(course.follow_up)
                arms[k] = _Steps(*(own + sign * shift for own, shift in zip(arms[k], shifts, strict=True)))
                found.append(self._curves(arms, self.timeline.rough))
        return _stacked([*found, self._rough, self._with_more_background()])

    def drifts(self, outcome: Outcome) -> Array:
        """How far the outcome moves as each part of the hazard drifts, by part and direction."""
        with np.errstate(all="ignore"):
            moved, centre = (outcome.natural(outcome.linked(own), self._rough) for own in (self._drifted, self._rough))
            return np.nan_to_num(moved - centre).reshape(len(self.courses) + 1, 2, *centre.shape)
