"""Recognises a fit that owes its likelihood to a feature finer than the data can show.

Flexible families can put a jump, a kink or a spike into the hazard, and so gain likelihood without describing
anything. The sign is a second difference of the log hazard, over a small share of the events' spread in log time,
that no smooth curve would have. This module places the probes, and csrc/roughness.c reads them.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Chain, Quantity, Term
from survgen.data.observations import Observations
from survgen.data.sample import Sample
from survgen.families.compiler.structure import Structure

LEAST_SPREAD = 1e-3  # in log time, where the events have none
_STEPS_PER_SPREAD = 100
_RESOLVING_EVENTS = 500  # more distinct event times show finer features, so the step shrinks with their fourth root
_MOST_STEPS = 6000
_END_ZONE = 0.25  # the share of the spread, at either end, in which a hazard may be steep
_FEW = 3  # a spike is judged at an event's reach: halfway to its third nearest
# A large sample leaves room for a narrow spike only in its tails and at heavy ties, so the rest are thinned.
_PROBE_ALL_UP_TO, _IN_EACH_TAIL, _HEAVIEST = 300, 100, 100


def typical_background(rows: Observations) -> float:
    """The log of the population's hazard at the events. An excess far below it has no shape worth judging."""
    if rows.background is None:
        return -math.inf
    rates = rows.background.of_rows(rows.last_seen).rate[rows.has_failed & (rows.counts > 0)]
    return math.log(max(float(np.median(rates)), 1e-300))


def spread_of(x: Array, weights: Array) -> float:
    total = weights.sum()
    return math.sqrt(weights @ (x - weights @ x / total) ** 2 / total)


class Probes(NamedTuple):
    """Where to evaluate one curve: five rows of points about the events, then an even grid."""

    x: Array
    n_events: int
    ends: tuple[float, float]  # where the first end zone stops, and the last begins

    @staticmethod
    def around(events: Array, weights: Array, span: tuple[float, float], spread: float) -> Probes:
        """`events` are distinct log times in rising order. `span` runs from the first event to the end of follow-up."""
        n, (start, end), spread = len(events), span, max(spread, LEAST_SPREAD)
        step = spread / _STEPS_PER_SPREAD / max(1.0, n / _RESOLVING_EVENTS) ** 0.25
        ends = start + _END_ZONE * spread, (events[-1] if n else end) - _END_ZONE * spread
        if n > _PROBE_ALL_UP_TO:
            tail = np.arange(_IN_EACH_TAIL)
            kept = np.unique(np.concatenate([tail, n - 1 - tail, np.argpartition(weights, -_HEAVIEST)[-_HEAVIEST:]]))
        else:
            kept = np.arange(n)
        # The k-th nearest event is among the k on either side.
        near = kept[:, None] + np.arange(-_FEW, _FEW + 1)
        gaps = np.where((near >= 0) & (near < n), np.abs(events.take(near, mode="clip") - events[kept, None]), np.inf)
        gaps.sort()
        events, reach = events[kept], np.minimum(np.maximum(gaps[:, _FEW] / 2, step), spread / 2)
        grid = start + step * np.arange(min(math.ceil((end - start) / step) + 1, _MOST_STEPS))
        x = np.concatenate([events - step, events, events + step, events - reach, events + reach, grid])
        return Probes(x, len(events), ends)


class CurveTest(NamedTuple):
    """Of the one curve whose slots are base + matrix @ z."""

    chain: Chain
    matrix: Array
    base: Array
    probes: Probes
    log_background: float
    may_jump: bool  # a family that is written in pieces does, so that only a spike counts


@lru_cache(maxsize=256)
def is_piecewise(structure: Structure) -> bool:
    """Whether the hazard has jumps or kinks even at ordinary parameters, and so has them by design."""
    if structure.formula is None:
        return structure.knotted_step is not None
    program, term = structure.program, Term(Quantity.LOG_HAZARD, np.arange(-25, 25, 0.005))
    for links in np.random.default_rng(0).uniform(-1, 1, (4, len(structure.free))):
        height = program.chain.rows(program.slots(links), term, 0)[0]
        with np.errstate(invalid="ignore"):
            bend = np.abs(np.diff(np.where(np.abs(height) < 1e3, height, np.nan), 2))
            # A smooth curve bends about as much three steps away.
            if np.any(bend[3:-3] > 1e-5 + 10 * np.maximum(bend[:-6], bend[6:])):
                return True
    return False


def single_time(sample: Sample) -> float | None:
    """A time at which every subject could have failed, if there is one. A point mass there fits perfectly."""
    if len(sample.exact) > 1:
        return None
    not_before = [sample.right.times[-1:], sample.intervals.lower[-1:], sample.exact.times]
    not_after = [sample.left.times[:1], sample.intervals.upper, sample.exact.times]
    latest = float(np.concatenate(not_after).min(initial=np.inf))
    return latest if np.concatenate(not_before).max(initial=0.0) <= latest else None
