"""The two structures of an appraisal. Arrays end in an axis for the arms and one for the living states."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.analysis.extrapolation.cycles import ByCycle, trapezium_weights
from survgen.analysis.extrapolation.lifetimes import Lifetimes, drawn, parts_of, sampler_for, time_alive
from survgen.analysis.extrapolation.model_set import FORECAST
from survgen.analysis.extrapolation.terms import Terms
from survgen.analysis.illness_death import FREE, PROGRESSED
from survgen.inference.prediction.drawing import Drawing
from survgen.inference.prediction.draws import Sampler, sampling_correlation
from survgen.inference.prediction.estimands import Estimand, estimated_survival
from survgen.inference.repeat import Seed
from survgen.inference.states.model import StateFit
from survgen.inference.states.occupancy import Occupancy

_FOR_ESTIMATES, _FOR_DRAWS = 4000, 120  # steps of time, over which the cap's area is found
ROUNDING = 1e-9  # a share that is no more than this was not capped


class Sample(NamedTuple):
    years: Array
    capped: Array  # the years that the cap took from the progression-free state, by draw and arm


@dataclass(frozen=True, eq=False)
class Partitioned:
    """Progression-free survival is held at or below overall survival, and the progressed are those between the two."""

    endpoints: tuple[Lifetimes, Lifetimes]
    states = (FREE, PROGRESSED)
    name = "Partitioned survival"

    @property
    def terms(self) -> Terms:
        return parts_of(self.endpoints[1])[1]

    @property
    def origin(self) -> float:
        return parts_of(self.endpoints[1])[0].origin

    @property
    def alpha(self) -> float:
        return parts_of(self.endpoints[1])[0].alpha

    @property
    def labels(self) -> list[Hashable]:
        return parts_of(self.endpoints[1])[0].labels_under(self.terms.course)

    def _times(self, steps: int) -> Array:
        return self.origin + (self.terms.horizon - self.origin) * np.linspace(0, 1, steps + 1) ** 2

    def _weights(self, t: Array) -> Array:
        return trapezium_weights(t, self.terms.window(self.origin).discount_rate) / self.terms.per_year

    def survival(self, t: Array) -> Array:
        """By endpoint, arm and time, before any cap."""
        found = []
        for models, terms, _ in map(parts_of, self.endpoints):
            arms = models.predictions(models.headline, terms.course)
            found.append([estimated_survival(arm, t) for arm in arms])
        return np.array(found)

    def shares(self, t: Array) -> Array:
        """By time, arm and state."""
        free, alive = self.survival(t)
        return np.transpose([np.minimum(free, alive), np.maximum(alive - free, 0)])

    @cached_property
    def cap(self) -> tuple[Array, Array]:
        """For each arm's estimate: the years that it takes, and the first time at which it takes a visible share."""
        excess = -np.diff(self.survival(t := self._times(_FOR_ESTIMATES)), axis=0)[0]
        excess = np.where(excess > ROUNDING, excess, 0.0)
        is_visible = excess >= excess.max(axis=1, keepdims=True) / 100
        return excess @ self._weights(t), np.where(excess.any(axis=1), t[is_visible.argmax(axis=1)], np.nan)

    @cached_property
    def estimate(self) -> Array:
        free, alive = (
            np.array(
                [
                    own.values.value.item()
                    for own in time_alive(models, terms)(models.predictions(models.headline, terms.course))
                ]
            )
            / terms.per_year
            for models, terms, _ in map(parts_of, self.endpoints)
        )
        return np.column_stack([free - self.cap[0], np.maximum(alive - free + self.cap[0], 0)])

    @cached_property
    def shares_patients(self) -> bool:
        keys = [[rows.patients for rows in parts_of(own)[0].observed or ()] for own in self.endpoints]
        return any(
            np.isin(one, other).any() for one in keys[0] for other in keys[1] if one is not None and other is not None
        )

    @cached_property
    def correlations(self) -> list[float]:
        """Of the sampling errors of the two forecasts' life-years, in each fitted arm."""
        parts = list(map(parts_of, self.endpoints))
        one, other = (
            time_alive(models, terms)(models.predictions(FORECAST, terms.course)) for models, terms, _ in parts
        )
        return list(map(sampling_correlation, one, other))[: len(parts[0][0].labels)]

    def sampled(self, count: int, random_state: Seed) -> tuple[Drawing, list[Array]]:
        """Also each endpoint's time alive, by arm and draw. The drifts are as correlated as the sampling errors are."""
        parts = [parts_of(own)[:2] for own in self.endpoints]
        sampler = sampler_for(count, random_state, [own for models, _ in parts for own in models.fingerprints])
        if self.shares_patients:
            scores = (models.drift_scores for models, _ in parts)
            for one, other, correlation in zip(*scores, [np.mean(self.correlations), *self.correlations], strict=True):
                sampler.tie(one, other, correlation)
        alive = [drawn(models, terms, sampler, [models.headline])[models.headline] for models, terms in parts]
        return Drawing(sampler, self.alpha), alive

    def sample(self, count: int, random_state: Seed) -> Sample:
        (drawing, alive), t = self.sampled(count, random_state), self._times(_FOR_DRAWS)
        free, overall = (
            ByCycle(models, terms, t).survival(models.headline, drawing, list(own))
            for (models, terms, _), own in zip(map(parts_of, self.endpoints), alive, strict=True)
        )
        shares, excess = np.array([np.minimum(free, overall), np.maximum(overall - free, 0)]), free - overall
        return Sample(
            np.transpose(shares @ self._weights(t)), np.transpose(excess * (excess > ROUNDING) @ self._weights(t))
        )


@dataclass(frozen=True, eq=False)
class MultiState:
    fit: StateFit
    labels: Sequence[Hashable]
    arms: Sequence[Occupancy]
    terms: Terms
    alpha: float
    origin = 0.0
    name = "Multi-state"

    @property
    def states(self) -> list[Hashable]:
        return [self.fit.graph.states[k] for k in self.fit.graph.transient]

    def shares(self, t: Array) -> Array:
        by_arm = np.array([arm.values(t).value.reshape(-1, len(t)) for arm in self.arms])
        return np.moveaxis(by_arm[:, self.fit.graph.transient], -1, 0)

    @cached_property
    def _estimands(self) -> list[Estimand]:
        window = self.terms.window(0.0)
        by_arm = (arm.estimands(np.array([window.end]), window.discount_rate) for arm in self.arms)
        return [own[k] for own in by_arm for k in self.fit.graph.transient]

    @property
    def estimate(self) -> Array:
        return np.reshape([own.values.value for own in self._estimands], (len(self.arms), -1)) / self.terms.per_year

    def sample(self, count: int, random_state: Seed) -> Sample:
        sampler: Sampler = sampler_for(count, random_state, [own.estimate.fingerprint for own in self.fit.fits])
        years = sampler.draws(self._estimands).reshape(count, len(self.arms), -1) / self.terms.per_year
        return Sample(years, np.zeros(years.shape[:2]))


Structure = Partitioned | MultiState
