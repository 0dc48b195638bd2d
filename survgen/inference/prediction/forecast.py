"""The forecast: a spline up to each arm's anchor, and after it the hazard that reference trials suggest.

That is a regression on a few terms, which are read from the arms' net survival. docs/forecast.md prints it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.follow_up import FollowUp
from survgen.inference.prediction.curves import Prediction
from survgen.inference.prediction.reference_class import ReferenceClass
from survgen.inference.prediction.tail import NODES, HeldRatio, Tail
from survgen.inference.prediction.waning import Waning
from survgen.inference.uncertainty.uncertain import Uncertain, concatenate, log_difference

_EXTREME = 200.0  # a log hazard that stands for 0 or infinity, and from which a line can still be drawn


class Reading(NamedTuple):
    """What the regression needs of one arm. Hazards are for a time as long as its follow-up."""

    at_anchor: Uncertain  # the fitted log hazard
    level: Uncertain  # the log of the mean hazard in the second half of follow-up
    terms: Uncertain  # a column for each of the reference class's `TERMS`


def _log_halves(net: Prediction, follow_up: FollowUp) -> list[Uncertain]:
    """The log cumulative hazard over the first half of follow-up, over the second, and over both."""
    logs = net.at(np.array([follow_up.middle, follow_up.anchor])).log_cumulative
    return [own.clip(-_EXTREME, _EXTREME) for own in (logs[:1], log_difference(logs[1:], logs[:1]), logs[1:])]


def arm_weights(follow_ups: Sequence[FollowUp]) -> Array:
    """In the arms' mean. They follow the events, so that a small arm cannot pull a large one."""
    events = 1 + np.array([own.late_events for own in follow_ups])
    shares: Array = events / events.sum()
    return shares


def readings(splines: Sequence[Prediction], follow_ups: Sequence[FollowUp]) -> list[Reading]:
    """The arms are set against each other over the follow-up that they all have."""
    common, found = min(follow_ups, key=lambda own: own.anchor), []
    shared = [_log_halves(spline, common) for spline in splines]
    ratios = [concatenate(own[1:], -1) for own in shared]
    mean = concatenate(ratios, -2).linear(lambda logs: arm_weights(follow_ups)[None] @ logs)
    for spline, follow_up, halves, ratio in zip(splines, follow_ups, shared, ratios, strict=True):
        early, late, whole = halves if follow_up.anchor == common.anchor else _log_halves(spline, follow_up)
        at_anchor = spline.at(np.array([follow_up.anchor]), with_hazards=True).log_hazard + np.log(follow_up.length)
        terms = concatenate([Uncertain(np.ones((1, 1))), whole, late - early, ratio - mean], -1)
        found.append(Reading(at_anchor.clip(-_EXTREME, _EXTREME), late + np.log(2), terms))
    return found


def tail_of(reading: Reading, follow_up: FollowUp, reference_class: ReferenceClass) -> Tail:
    """It starts from the fitted hazard, so that the forecast's has no jump."""
    by_node = reference_class.coefficients @ np.array([np.ones(len(NODES) - 1), NODES[1:]])
    line = reading.terms.clip(*reference_class.ranges.T).linear(lambda terms: terms @ by_node) + reading.level
    return Tail(follow_up, concatenate([reading.at_anchor, line], -1))


@dataclass(frozen=True, eq=False)
class Forecast:
    """Of all the arms of a trial, the reference first. Each has a spline's prediction for one population."""

    splines: Sequence[Prediction]
    follow_ups: Sequence[FollowUp]
    reference_class: ReferenceClass

    @cached_property
    def readings(self) -> list[Reading]:
        """Of the excess hazard alone if there is a life table, and for all who were alive when the data start."""
        net = self.splines[0].population._replace(expected=None, origin=self.follow_ups[0].start)
        return readings([replace(own, population=net, drift=None) for own in self.splines], self.follow_ups)

    def _with(self, arm: int, tail: Tail | HeldRatio) -> Prediction:
        (hazard,) = self.splines[arm].hazards
        return replace(self.splines[arm], hazards=[replace(hazard, tail=tail)])

    @cached_property
    def _as_in_reference_trials(self) -> list[Prediction]:
        pairs = enumerate(zip(self.readings, self.follow_ups, strict=True))
        return [self._with(arm, tail_of(*own, self.reference_class)) for arm, own in pairs]

    def predictions(self, waning: Waning | None) -> list[Prediction]:
        """`waning` replaces the fading that was learnt. Until it starts, each arm keeps its overall hazard ratio."""
        reference, *others = self._as_in_reference_trials
        if waning is None:
            return [reference, *others]
        first, *later = (reading.terms[-1:] for reading in self.readings)
        held = (self._with(k, HeldRatio(self.follow_ups[k], own - first)) for k, own in enumerate(later, start=1))
        return [reference, *(arm.waning_to(reference, waning) for arm in held)]
