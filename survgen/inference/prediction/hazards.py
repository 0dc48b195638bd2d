"""One cause's hazard for each subject: a fit's, with any waning of a treatment effect and any drift."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Quantity
from survgen.inference.estimate import Estimate
from survgen.inference.prediction.individuals import log_curve
from survgen.inference.uncertainty.drift import Drift
from survgen.inference.uncertainty.limits import LARGEST_LOG
from survgen.inference.uncertainty.normal import Normal
from survgen.inference.uncertainty.region import ProfileRegion
from survgen.inference.uncertainty.uncertain import Uncertain, Uncertainty, combine, log_difference

CERTAIN = 650.0  # a log cumulative hazard that nobody survives, and of which many can still be added
_SATURATED = 1e50  # a log at which a curve is 0 or infinite to machine precision, and so is its band
_WANING_STEPS, _ROUGH_WANING_STEPS = 400, 20


class Wanted(Enum):
    """What one pass over the subjects works out, besides the value."""

    VALUE = auto()
    GRADIENT = auto()
    END_POINTS = auto()
    DRIFT = auto()


class Waning(NamedTuple):
    """When a treatment's effect starts to fade, and when it is gone."""

    start: float
    end: float

    def effect_left(self, t: Array) -> Array:
        if self.start == self.end:
            return (t < self.start).astype(np.float64)
        return np.clip((self.end - t) / (self.end - self.start), 0.0, 1.0)


def midpoints(t: Array) -> Array:
    return t[1:] / 2 + t[:-1] / 2


def accumulated(increments: Uncertain) -> Uncertain:
    """From 0."""
    return increments.linear(lambda own: np.cumsum(np.insert(own, 0, 0.0, axis=-1), axis=-1))


@dataclass(frozen=True, eq=False)
class Hazard:
    """With `waning` it is the `reference` hazard times a falling power of each subject's own hazard ratio."""

    fit: Estimate
    alpha: float
    columns: slice = field(default_factory=lambda: slice(None))  # of a population's covariates, which this fit reads
    drift: Drift | None = None
    waning: Waning | None = None
    reference: Hazard | None = None

    @property
    def sampling(self) -> Uncertainty:
        return Normal(self.fit) if self.fit.region is None else ProfileRegion(self.fit, self.alpha)

    @property
    def parts(self) -> list[Hazard]:
        """Itself, and any that it wanes to."""
        return [self] if self.reference is None else [self, self.reference]

    def covariates(self, of_population: Array | None) -> Array | None:
        return None if of_population is None else of_population[self.columns]

    def grid(self, wanted: Wanted) -> Array:
        """The steps in which it must be integrated. Without any, the fit's own cumulative hazard serves."""
        steps = _ROUGH_WANING_STEPS if wanted in (Wanted.END_POINTS, Wanted.DRIFT) else _WANING_STEPS
        waning = [np.linspace(*self.waning, steps + 1)] if self.waning else []
        drifts = [part.drift.grid for part in self.parts if part.drift and wanted is Wanted.DRIFT]
        return np.concatenate([np.empty(0), *waning, *drifts])

    def _fitted(self, quantity: Quantity, t: Array, covariates: Array | None, wanted: Wanted) -> Uncertain:
        fit, covariates = self.fit, self.covariates(covariates)
        t = np.broadcast_to(t, (1 if covariates is None else covariates.shape[1], t.shape[-1]))
        has_gradient = wanted is Wanted.GRADIENT and fit.has_standard_errors
        values, gradient = log_curve(fit, quantity, t, covariates, has_gradient)
        if has_gradient:
            return Uncertain(values, {self.sampling: gradient}).constant_where(~(np.abs(values) < _SATURATED))
        if wanted is not Wanted.END_POINTS or fit.region is None:
            return Uncertain(values)
        moved = [log_curve(end, quantity, t, covariates)[0] for end in fit.at_end_points(self.alpha)]
        return Uncertain(values, moved={self.sampling: np.array(moved)})

    def _modified(self, of_parts: list[Uncertain], t: Array, wanted: Wanted) -> Uncertain:
        """From a log hazard for each of `parts`. Each drifts before they are blended."""
        own, *others = (
            logs + part.drift.log_multiplier(t) if part.drift and wanted is Wanted.DRIFT else logs
            for part, logs in zip(self.parts, of_parts, strict=True)
        )
        if self.waning is None:
            return own
        left = self.waning.effect_left(t)

        def blended(own: Array, reference: Array) -> Array:
            return np.where(left == 1, own, np.where(left == 0, reference, left * own + (1 - left) * reference))

        return combine(blended, lambda *_: (left, 1 - left), own, others[0])

    def log_hazard(self, t: Array, covariates: Array | None, wanted: Wanted) -> Uncertain:
        logs = [part._fitted(Quantity.LOG_HAZARD, t, covariates, wanted) for part in self.parts]  # noqa: SLF001
        return self._modified(logs, t, wanted)

    def _log_increments(self, t: Array, covariates: Array | None, wanted: Wanted) -> Uncertain:
        def increments(later: Array, earlier: Array) -> Array:
            return np.where(later < np.exp(CERTAIN), later - earlier, later)

        cumulative = self._fitted(Quantity.LOG_CUMULATIVE_HAZARD, t, covariates, wanted).clip(-np.inf, CERTAIN).exp()
        return (
            combine(increments, lambda *_: (1.0, -1.0), cumulative[1:], cumulative[:-1])
            .log()
            .clip(-LARGEST_LOG, np.inf)
        )

    def log_cumulative(self, origin: float, t: Array, covariates: Array | None, wanted: Wanted) -> Uncertain:
        """Since `origin`. If it has a `grid`, the times must hold that, and rise from the origin."""
        if len(self.grid(wanted)):
            steps = [part._log_increments(t, covariates, wanted) for part in self.parts]  # noqa: SLF001
            return accumulated(self._modified(steps, midpoints(t), wanted).exp()).log()
        if not origin:
            return self._fitted(Quantity.LOG_CUMULATIVE_HAZARD, t, covariates, wanted)
        times = np.insert(np.maximum(t, origin), 0, origin, axis=-1)
        logs = self._fitted(Quantity.LOG_CUMULATIVE_HAZARD, times, covariates, wanted)
        return log_difference(logs[1:], logs[:1])
