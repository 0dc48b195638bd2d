"""Aalen and Johansen's estimate of the share in each state, with the variance that extends Greenwood's."""

from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Mask
from survgen.data.sample import Tally
from survgen.data.stays import CENSORED, Stays


class Occupancy(NamedTuple):
    """With a row for each state and a column for each time."""

    estimate: Array
    se: Array


def _steps(stays: Stays, chosen: Mask, origin: float) -> tuple[Array, Array, Array]:
    """The event times; and at each, the shares of each state that go to each other, and the numbers at risk."""
    rows, count, chosen = stays.rows, len(stays.graph.states), chosen & (stays.rows.counts > 0)
    moves = np.flatnonzero(chosen & (stays.targets != CENSORED) & (rows.time > origin))
    times, places = np.unique(rows.time[moves], return_inverse=True)
    shares, at_risk = np.zeros((len(times), count, count)), np.zeros((len(times), count))
    np.add.at(shares, (places, stays.sources[moves], stays.targets[moves]), rows.counts[moves])
    for state in stays.graph.transient:
        own = chosen & (stays.sources == state)
        leaving, entering = (Tally.of(t[own], rows.counts[own]).weight_from(times) for t in (rows.time, stays.starts))
        at_risk[:, state] = leaving - entering
    at_risk = np.maximum(at_risk, np.maximum(shares.sum(axis=2), 1e-300))
    shares /= at_risk[..., None]
    shares[:, np.arange(count), np.arange(count)] = np.maximum(1 - shares.sum(axis=2), 0.0)
    return times, shares, at_risk


def aalen_johansen(stays: Stays, chosen: Mask, start: Array, origin: float, t: Array, of_area: bool) -> Occupancy:
    """For the `chosen` rows, from the shares `start` at `origin`. `of_area` gives the time in each state up to `t`.

    It is NaN beyond follow-up, unless nobody is then left to move.
    """
    (events, shares, at_risk), count = _steps(stays, chosen, origin), len(start)
    times = np.union1d(events[events <= t.max(initial=origin)], t)
    is_event, is_wanted, found, done = np.isin(times, events), np.isin(times, t), {}, 0
    # The times in the states ride along below the shares, so that one recursion gives both their variances.
    mean, variance, step = np.append(start, 0 * start), np.zeros((2 * count, 2 * count)), np.eye(2 * count)
    size = stays.rows.counts[stays.firsts[chosen[stays.firsts]]].sum()
    variance[:count, :count] = (np.diag(start) - np.outer(start, start)) / max(size, 1e-300)
    identity = np.eye(count)
    for k, gap in enumerate(np.diff(times, prepend=origin).tolist()):
        step[:count, :count], step[:count, count:] = shares[done] if is_event[k] else identity, gap * identity
        before, mean, variance = mean[:count], mean @ step, step.T @ variance @ step
        if is_event[k]:
            moved, weights = shares[done], before**2 / at_risk[done] * (shares[done].diagonal() < 1)
            variance[:count, :count] += np.diag(weights @ moved) - moved.T * weights @ moved
            done += 1
        if is_wanted[k]:
            found[times[k]] = [mean, np.sqrt(variance.diagonal().clip(0))]
    both = np.reshape([found[own] for own in t], (len(t), 2, 2, count))
    is_known = (t <= stays.rows.time[chosen].max(initial=0.0)) | (
        both[:, 0, 0, stays.graph.transient].sum(axis=1) < 1e-12
    )
    return Occupancy(*np.where(is_known, np.moveaxis(both[:, :, int(of_area)], 0, -1), np.nan))
