"""How far one arm's data carry a curve, which is where a forecast takes over and the drift starts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.empirical import number_at_risk
from survgen.data.observations import Observations, origin_of

# The anchor has this many times the root of the arm's size at risk. So a larger trial is followed further into its
# tail, and yet has more subjects there.
AT_RISK_PER_ROOT = 1.5
_COARSE_STEP = 0.01  # in log time


def coarsened(t: float, start: float, end: float, rounding: Callable[[float], int] = round) -> float:
    """On a grid that runs down from `end` towards `start`. A saved model then shows no subject's own time."""
    steps = rounding(round(math.log((t - start) / (end - start)) / _COARSE_STEP, 6))
    return end + (end - start) * math.expm1(steps * _COARSE_STEP)


class FollowUp(NamedTuple):
    """It runs from `start`, which is 0 without late entry, to `anchor`."""

    start: float
    anchor: float
    late_events: float  # in its second half

    @staticmethod
    def of(rows: Observations, start: float, is_robust: bool) -> FollowUp:
        times, subject = np.unique(rows.last_seen), rows.unit_weight(is_robust)
        at_risk = number_at_risk(rows, times) / subject
        enough = AT_RISK_PER_ROOT * np.sqrt(at_risk.max()) * (1 - 1e-9)
        solid = times[(at_risk >= enough) & (times > start)]
        anchor = coarsened(solid[-1], start, rows.follow_up, math.floor) if len(solid) else rows.follow_up
        events = rows.sample.imputed().exact
        is_late = ((start + anchor) / 2 < events.times) & (events.times <= anchor)
        return FollowUp(start, anchor, float(events.counts[is_late].sum()) / subject)

    @property
    def length(self) -> float:
        return self.anchor - self.start

    @property
    def middle(self) -> float:
        return self.start + self.length / 2

    def log_stretch(self, t: Array) -> Array:
        """The log of the time since the start, over the length. It is 0 up to the anchor."""
        with np.errstate(over="ignore"):
            return np.log1p(np.maximum(t - self.anchor, 0.0) / self.length)

    def time_at(self, log_stretch: Array) -> Array:
        return self.anchor + self.length * np.expm1(log_stretch)


def follow_ups_of(arms: Sequence[Observations], is_robust: bool) -> list[FollowUp]:
    """They all start when every arm has enough at risk."""
    start = origin_of(arms, is_robust)
    return [FollowUp.of(rows, start, is_robust) for rows in arms]
