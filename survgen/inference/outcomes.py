"""What is read off a projection. Each outcome is by waning and arm, and then by the times or horizons asked for.

An outcome between arms has the later arms alone, each against the first.
"""

import numpy as np

from survgen._kernels import Array
from survgen.inference.prediction.timeline import Timeline
from survgen.inference.projection import Curves, Outcome
from survgen.inference.uncertainty.limits import LARGEST_LOG


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, np.exp(-LARGEST_LOG)))


def survival(timeline: Timeline, times: Array, is_relative: bool = False) -> Outcome:
    places = timeline.places(times)
    most = np.ones(len(places)) if is_relative else np.exp(-timeline.expected.cumulative[places])
    return Outcome(
        lambda curves: _log(curves.cumulative[..., places]),
        lambda link, _: most * np.exp(-np.exp(link)),
        True,
        0.0,
        most,
    )


def cumulative_hazard(timeline: Timeline, times: Array) -> Outcome:
    least = timeline.expected.cumulative[timeline.places(times)]
    return Outcome(survival(timeline, times).linked, lambda link, _: least + np.exp(link), True, least)


def hazard(timeline: Timeline, times: Array, is_relative: bool = False) -> Outcome:
    places = timeline.places(times)

    def natural(link: Array, curves: Curves) -> Array:
        return np.exp(link) + (0.0 if is_relative else curves.other[..., places])

    least = 0.0 if is_relative else timeline.full.rate[:, places].min(axis=0)
    return Outcome(lambda curves: _log(curves.excess[..., places]), natural, True, least)


def log_hazard_ratio(timeline: Timeline, times: Array) -> Outcome:
    """Of all causes."""
    places = timeline.places(times)

    def linked(curves: Curves) -> Array:
        total = _log(curves.excess[..., places] + curves.other[..., places])
        return total[..., 1:, :] - total[..., :1, :]

    return Outcome(linked, lambda link, _: link, False, -LARGEST_LOG, LARGEST_LOG)


def _area_weights(timeline: Timeline, horizons: Array, decay: Array | float) -> Array:
    """A column for each horizon, whose product with relative survival is the discounted time alive."""
    t = timeline.t[:, None]
    logs = -timeline.expected.cumulative[:, None] - decay * (t - t[0])
    weights: Array = timeline.weights[:, None] * np.exp(logs) * (t <= horizons)
    return weights


def _share_link(part: Array, rest: Array) -> Array:
    """log(-log) of the share that `part` has of the two, as for a survival probability."""
    return _log(np.log1p(rest / np.maximum(part, 1e-300 * rest + 1e-320)))


def time_alive(timeline: Timeline, horizons: Array, decay: Array | float = 0.0, unit: float = 1.0) -> Outcome:
    """From the start to each horizon, in `unit`s, discounted at the continuous rate `decay`."""
    weights = _area_weights(timeline, horizons, decay) / unit
    most = weights.sum(axis=0)

    def linked(curves: Curves) -> Array:
        return _share_link(np.exp(-curves.cumulative) @ weights, -np.expm1(-curves.cumulative) @ weights)

    return Outcome(linked, lambda link, _: most * np.exp(-np.exp(link)), True, 0.0, most)


def time_gained(timeline: Timeline, horizons: Array, decay: Array | float = 0.0, unit: float = 1.0) -> Outcome:
    weights = _area_weights(timeline, horizons, decay) / unit

    def linked(curves: Curves) -> Array:
        areas = np.exp(-curves.cumulative) @ weights
        return areas[..., 1:, :] - areas[..., :1, :]

    return Outcome(linked, lambda link, _: link, False, -weights.sum(axis=0), weights.sum(axis=0))


def share_beyond(timeline: Timeline, horizon: float, decay: float, follow_ups: Array) -> Outcome:
    """Of each arm's time alive, the share that lies beyond its own follow-up."""
    weights = _area_weights(timeline, np.array([horizon]), decay)[:, 0]
    is_beyond = timeline.t > follow_ups[:, None]
    most = (is_beyond @ weights > 0).astype(np.float64)[:, None]

    def linked(curves: Curves) -> Array:
        areas = np.exp(-curves.cumulative) * weights
        return _share_link(*((areas * own).sum(axis=-1, keepdims=True) for own in (is_beyond, ~is_beyond)))

    return Outcome(linked, lambda link, _: most * np.exp(-np.exp(link)), True, 0.0, most)
