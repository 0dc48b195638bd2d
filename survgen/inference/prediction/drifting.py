"""The one random process for the future hazard, of the forecast and of every model in an average.

After the anchor, the hazard is multiplied by a factor whose cube root is normal, with a variance that grows with the
log stretch. Such a factor is all but a gamma: real hazards fall far below a forecast more often than they rise far
above it. One normal score serves all arms of a trial, and acts on the hazard of all causes. Each arm has another, which
acts on the excess hazard as a treatment does. The hazard never falls below the general population's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.follow_up import FollowUp
from survgen.inference.prediction.tail import NODES
from survgen.inference.prediction.waning import Waning
from survgen.inference.uncertainty.drift import DriftScore
from survgen.inference.uncertainty.uncertain import Uncertain, combine

# Log stretches between which the multiplier is all but constant. The later ones are for a life table's rising floor.
_GRID = NODES[-1] * np.append(np.linspace(0, 1, 65) ** 2, np.linspace(1, 3, 33)[1:])
_WANING_STEPS = 20
POWER = 3  # of those from 1 up, and the exponential that is their limit, it suits the reference trials best


class Spread(NamedTuple):
    """The drift's standard deviations at a log stretch of 1."""

    between_trials: float
    between_arms: float


def growth(log_stretch: Array) -> Array:
    """Of the standard deviation. It is a random walk's, until the reference trials end."""
    size: Array = np.sqrt(np.minimum(log_stretch, NODES[-1]))
    return size


def _multiplier(deviation: Uncertain) -> Uncertain:
    """It is 1 plus the deviation, while that is small."""
    root = (deviation * (1 / POWER) + 1.0).clip(0, np.inf)
    return root.apply(lambda own: own**POWER, lambda own: POWER * own ** (POWER - 1))


@dataclass(frozen=True, eq=False)
class Drift:
    """Of one arm. With `waning`, it becomes the `reference` arm's as the hazard does."""

    follow_up: FollowUp
    spread: Spread
    scores: tuple[DriftScore, DriftScore]  # the trial's and its own
    waning: Waning | None = None
    reference: Drift | None = None
    stop: float = np.inf  # a time of cure

    @staticmethod
    def of_arms(follow_ups: Sequence[FollowUp], spread: Spread, scores: Sequence[DriftScore]) -> list[Drift]:
        """The trial's score comes first."""
        return [Drift(own, spread, (scores[0], score)) for own, score in zip(follow_ups, scores[1:], strict=True)]

    def waning_to(self, reference: Drift | None, waning: Waning) -> Drift:
        return replace(self, waning=waning, reference=reference)

    @property
    def grid(self) -> Array:
        waning = np.linspace(*self.waning, _WANING_STEPS + 1) if self.waning else np.empty(0)
        return np.concatenate(
            [self.follow_up.time_at(_GRID), waning, [self.stop], self.reference.grid if self.reference else []]
        )

    def acts_by(self, t: Array) -> bool:
        return bool(np.any(t > self.follow_up.anchor)) or bool(self.reference and self.reference.acts_by(t))

    def _deviation(self, k: int, t: Array) -> Uncertain:
        own = self.scores[k].times(self.spread[k] * growth(self.follow_up.log_stretch(t)) * (t <= self.stop))
        if self.waning is None or self.reference is None:
            return own
        return own.mixed_with(self.reference._deviation(k, t), self.waning.effect_left(t))  # noqa: SLF001

    def moves(self, t: Array, excess: Uncertain, background: Array) -> Uncertain:
        """What it adds to an excess hazard at these times, or to its integral over steps with these midpoints."""
        trial, arm = (self._deviation(k, t) for k in (0, 1))
        added = (_multiplier(trial + arm) - 1.0) * excess + (_multiplier(trial) - 1.0) * background
        return combine(lambda own, most: np.maximum(own, -np.maximum(most, 0.0)), lambda *_: (1.0, 0.0), added, excess)
