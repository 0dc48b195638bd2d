"""One cause's hazard for each subject: a fit's, with any other tail after follow-up and any waning of an effect."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Quantity
from survgen.inference.estimate import Estimate
from survgen.inference.prediction.individuals import log_curve, log_curves
from survgen.inference.prediction.tail import HeldRatio, Tail
from survgen.inference.prediction.waning import Waning
from survgen.inference.uncertainty.limits import LARGEST_LOG
from survgen.inference.uncertainty.normal import Normal
from survgen.inference.uncertainty.region import ProfileRegion
from survgen.inference.uncertainty.uncertain import Points, Uncertain, Uncertainty, combine, log_difference, log_sum

CERTAIN = 650.0  # a log cumulative hazard that nobody survives, and of which many can still be added
SATURATED = 1e50  # a log at which a curve is 0 or infinite to machine precision, and so is its band
_WANING_STEPS, _ROUGH_WANING_STEPS = 400, 20


class Wanted(Enum):
    """What one pass over the subjects works out, besides the value."""

    VALUE = auto()
    GRADIENT = auto()
    END_POINTS = auto()

    def part_of(self, values: Uncertain) -> Uncertain:
        gradients, moved = (self is Wanted.GRADIENT, self is Wanted.END_POINTS)
        return Uncertain(values.value, values.gradients if gradients else {}, values.moved if moved else {})


def midpoints(t: Array) -> Array:
    return t[1:] / 2 + t[:-1] / 2


def accumulated(increments: Uncertain) -> Uncertain:
    """From 0."""
    return increments.linear(lambda own: np.cumsum(np.insert(own, 0, 0.0, axis=-1), axis=-1))


def sampling_of(fit: Estimate, alpha: float) -> Uncertainty:
    return Normal(fit) if fit.region is None else ProfileRegion(fit, alpha)


class Drawn(NamedTuple):
    points: Points
    coefficients: Array  # a row for each


@dataclass(frozen=True, eq=False)
class Hazard:
    """With `waning` it is the `reference` hazard times a falling power of each subject's own hazard ratio."""

    fit: Estimate
    alpha: float
    columns: slice = field(default_factory=lambda: slice(None))  # of a population's covariates, which this fit reads
    tail: Tail | HeldRatio | None = None  # it takes over at its anchor, for all subjects alike
    waning: Waning | None = None
    reference: Hazard | None = None
    stop: float = np.inf  # after which it is 0
    drawn: Drawn | None = None  # in place of the fit's own uncertainty

    @property
    def sampling(self) -> Uncertainty:
        return sampling_of(self.fit, self.alpha)

    @property
    def parts(self) -> list[Hazard]:
        """Itself, and any that it wanes to."""
        return [self] if self.reference is None else [self, self.reference]

    @property
    def kinks(self) -> Array:
        own = self.tail.kinks if self.tail else ()
        return np.array(
            [*self.fit.family.knots, *own, *(self.waning or ()), *[self.stop] * (self.stop < np.inf)], dtype=np.float64
        )

    def count(self, wanted: Wanted) -> int:
        """Of the arrays that a pass works out beside the value. A tail brings those of every arm's fit."""
        if self.drawn is not None:
            return len(self.drawn.coefficients) * (wanted is Wanted.END_POINTS)
        fit = self.fit
        own = {Wanted.GRADIENT: fit.has_standard_errors, Wanted.END_POINTS: 4 * (fit.region is not None)}
        of_tail = wanted.part_of(self.tail.logs if self.tail else Uncertain(np.zeros(1)))
        others = sum(map(len, [*of_tail.gradients.values(), *of_tail.moved.values()]))
        return max(own.get(wanted, 0) * len(fit.coefficients), others)

    def covariates(self, of_population: Array | None) -> Array | None:
        return None if of_population is None else of_population[self.columns]

    def grid(self, is_rough: bool) -> Array:
        """The steps in which it must be integrated. Without any, its own cumulative hazard serves."""
        if self.waning is None:
            return np.empty(0)
        steps = np.linspace(*self.waning, (_ROUGH_WANING_STEPS if is_rough else _WANING_STEPS) + 1)
        return np.append(steps, [*(self.tail.kinks if self.tail else ()), self.stop])

    def _fitted(self, quantity: Quantity, t: Array, covariates: Array | None, wanted: Wanted) -> Uncertain:
        fit, covariates = self.fit, self.covariates(covariates)
        t = np.broadcast_to(t, (1 if covariates is None else covariates.shape[1], t.shape[-1]))
        has_gradient = wanted is Wanted.GRADIENT and fit.has_standard_errors and self.drawn is None
        values, gradient = log_curve(fit, quantity, t, covariates, has_gradient)
        if has_gradient:
            return Uncertain(values, {self.sampling: gradient}).constant_where(~(np.abs(values) < SATURATED))
        if wanted is Wanted.END_POINTS and self.drawn is not None:
            drawn = log_curves(fit.model, self.drawn.coefficients, quantity, t, covariates)
            return Uncertain(values, moved={self.drawn.points: drawn})
        if wanted is not Wanted.END_POINTS or fit.region is None:
            return Uncertain(values)
        moved = [log_curve(end, quantity, t, covariates)[0] for end in fit.at_end_points(self.alpha)]
        return Uncertain(values, moved={self.sampling: np.array(moved)})

    def _continued(self, quantity: Quantity, t: Array, covariates: Array | None, wanted: Wanted) -> Uncertain:
        if not isinstance(self.tail, Tail):
            return self._fitted(quantity, t, covariates, wanted)
        tail, anchor = self.tail._replace(logs=wanted.part_of(self.tail.logs)), self.tail.follow_up.anchor
        within, places = np.unique(np.minimum(t, anchor), return_inverse=True)
        fitted = self._fitted(quantity, within, covariates, wanted)[places]
        if quantity == Quantity.LOG_HAZARD:
            return fitted.mixed_with(tail.log_hazard(t), t <= anchor)
        return log_sum(fitted, tail.cumulative_hazard(t).log())

    def _modified(self, of_parts: list[Uncertain], t: Array, wanted: Wanted) -> Uncertain:
        """From a log hazard for each of `parts`."""
        if self.waning is None:
            return of_parts[0]
        own, reference = of_parts
        if isinstance(self.tail, HeldRatio):
            own = own.mixed_with(reference + wanted.part_of(self.tail.logs), t <= self.tail.follow_up.anchor)
        return own.mixed_with(reference, self.waning.effect_left(t))

    def log_hazard(self, t: Array, covariates: Array | None, wanted: Wanted) -> Uncertain:
        logs = [part._continued(Quantity.LOG_HAZARD, t, covariates, wanted) for part in self.parts]  # noqa: SLF001
        found = self._modified(logs, t, wanted)
        return found if self.stop == np.inf else found.mixed_with(Uncertain(np.array(-np.inf)), t <= self.stop)

    def _log_increments(self, t: Array, covariates: Array | None, wanted: Wanted) -> Uncertain:
        def increments(later: Array, earlier: Array) -> Array:
            return np.where(later < np.exp(CERTAIN), later - earlier, later)

        cumulative = self._continued(Quantity.LOG_CUMULATIVE_HAZARD, t, covariates, wanted).clip(-np.inf, CERTAIN).exp()
        return (
            combine(increments, lambda *_: (1.0, -1.0), cumulative[1:], cumulative[:-1])
            .log()
            .clip(-LARGEST_LOG, np.inf)
        )

    def log_cumulative(self, origin: float, t: Array, covariates: Array | None, wanted: Wanted) -> Uncertain:
        """Since `origin`. If it has a `grid`, the times must hold that, and rise from the origin."""
        t = t if self.stop == np.inf else np.minimum(t, max(self.stop, origin))
        if self.waning:
            steps = [part._log_increments(t, covariates, wanted) for part in self.parts]  # noqa: SLF001
            return accumulated(self._modified(steps, midpoints(t), wanted).exp()).log()
        if not origin:
            return self._continued(Quantity.LOG_CUMULATIVE_HAZARD, t, covariates, wanted)
        times = np.insert(np.maximum(t, origin), 0, origin, axis=-1)
        logs = self._continued(Quantity.LOG_CUMULATIVE_HAZARD, times, covariates, wanted)
        return log_difference(logs[1:], logs[:1])


@dataclass(frozen=True, eq=False)
class Piece(Hazard):
    """A subject's hazard while it has one set of covariates. Outside that time it is 0."""

    start: float = 0.0

    def log_cumulative(self, origin: float, t: Array, covariates: Array | None, wanted: Wanted) -> Uncertain:
        start = max(origin, self.start)
        logs = super().log_cumulative(start, np.maximum(t, start), covariates, wanted)
        return logs.mixed_with(Uncertain(np.full(logs.value.shape, -np.inf)), (t > start) & (self.stop > start))
