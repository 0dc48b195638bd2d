"""The time at which survival falls to a level, with limits where the band for survival crosses that level."""

from collections.abc import Callable

import numpy as np

from survgen._kernels import Array, Mask
from survgen.families.compiler.parameters import Role
from survgen.families.family import structure_of
from survgen.inference.prediction.curves import Predicted
from survgen.inference.prediction.estimands import ANY_TIME, Confidence, Estimand, final_cumulative_hazard
from survgen.inference.prediction.hazards import SATURATED
from survgen.inference.uncertainty.limits import LARGEST_LOG, Ends, log_link
from survgen.inference.uncertainty.normal import Normal
from survgen.inference.uncertainty.uncertain import Uncertain, Uncertainty, log_sum

_OFFSETS = np.sinh(np.linspace(-9.5, 9.5, 77)) / 10  # in log time, where a crossing is first looked for
_BRACKET, _ROUNDS = np.linspace(0, 1, 17), 5


def _log_cumulative(prediction: Predicted, x: Array, is_uncertain: bool = True) -> Uncertain:
    """Of all causes, at log times with a row for each subject. They may have more axes."""
    t = np.exp(x).reshape(len(x), -1)
    excess = prediction.at(t, is_uncertain=is_uncertain).log_cumulative
    total = log_sum(excess, np.log(prediction.population.background(t).cumulative))
    return total.linear(lambda own: own.reshape(*own.shape[:-2], *x.shape))


def _bracket(x: Array, excludes: Callable[[Array], Mask]) -> Array:
    """Each grid on the last axis runs from afar inwards. Gives the last log time that is excluded, and the next."""
    for round_ in range(_ROUNDS):
        is_out = excludes(x)
        last = x.shape[-1] - 1 - np.argmax(is_out[..., ::-1], axis=-1, keepdims=True)
        if not round_:
            outwards = np.sign(x[..., :1] - x[..., 1:2]) * np.inf
            never, always = ~is_out.any(axis=-1, keepdims=True), is_out[..., -1:]
        outer, inner = (np.take_along_axis(x, np.minimum(last + k, x.shape[-1] - 1), -1) for k in (0, 1))
        x = outer + (inner - outer) * _BRACKET
    return np.where(never, outwards, np.where(always, -outwards, x[..., [0, -1]]))


def _interpolated(x: Array, log_cumulative: Array, log_level: Array) -> Array:
    """Where curves on rising grids reach the level. That is infinite if it lies beyond the grid."""
    count = np.sum(log_cumulative < log_level[..., None], axis=-1, keepdims=True)
    places = np.concatenate([count - 1, count], axis=-1).clip(0, x.shape[-1] - 1)
    x0, x1 = np.moveaxis(np.take_along_axis(np.broadcast_to(x, log_cumulative.shape), places, -1), -1, 0)
    y0, y1 = np.moveaxis(np.take_along_axis(log_cumulative, places, -1), -1, 0)
    within = x0 + (x1 - x0) * np.nan_to_num((log_level - y0) / (y1 - y0), nan=0.5).clip(0, 1)
    return np.select([count[..., 0] == 0, count[..., 0] == x.shape[-1]], [-np.inf, np.inf], within)


def _near(prediction: Predicted, levels: Array) -> Array:
    """A log time about which to look, even for a level that is never reached."""
    reached = np.fmin(levels, final_cumulative_hazard(prediction) / 2)
    return np.nan_to_num(prediction.typical_log_times(reached)).clip(-ANY_TIME, ANY_TIME)


def log_time_at(prediction: Predicted, levels: Array) -> Array:
    """At which the cumulative hazard of all causes reaches each level."""
    if prediction.is_plain:
        return prediction.typical_log_times(levels)
    with np.errstate(all="ignore"):
        log_levels = np.log(levels := np.atleast_2d(levels))
        grid = _near(prediction, levels)[..., None] + _OFFSETS
        ends = _bracket(grid, lambda x: _log_cumulative(prediction, x, False).value < log_levels[..., None])
        x = _interpolated(ends, _log_cumulative(prediction, ends, False).value, log_levels)
        x = np.where(np.isfinite(x), x, ends[..., 0])
        return np.select([levels == 0, levels == np.inf], [np.log(prediction.population.origin), np.inf], x)


def _crossings(prediction: Predicted, levels: Array, confidence: Confidence) -> Array:
    """The first and the last log time at which the band for the cumulative hazard includes each level."""
    sides, log_levels = np.array([-1.0, 1.0])[:, None], np.log(levels)[..., None, None]

    def excludes(x: Array) -> Mask:
        lower, upper = confidence.limits(values := _log_cumulative(prediction, x))
        # A curve that has overflowed has lost its band too, which is no sign that the band got there.
        return np.where(
            sides < 0, upper < log_levels, (lower > log_levels) & ((values.value < SATURATED) | bool(values.moved))
        )

    grid = _near(prediction, levels)[..., None, None] - sides * _OFFSETS
    ends: Array = np.moveaxis(_bracket(grid, excludes).mean(axis=-1), -1, 0)
    return np.where(ends > LARGEST_LOG, np.inf, ends)


def _always_falls(source: Uncertainty) -> bool:
    """Whether every curve that it allows falls to 0, as those of the two-parameter models but the Gompertz do."""
    if not isinstance(source, Normal):
        return False
    structure = structure_of(source.fit.model.baseline)
    return structure.has_two_parameters and not any(p.role == Role.RATE and p.is_real for p in structure.free)


def quantile(prediction: Predicted, survival: Array) -> Estimand:
    """A two-parameter model's own quantile keeps the delta method's limits, which users know from R."""
    with np.errstate(all="ignore"):
        log_time = log_time_at(prediction, levels := -np.log(survival))
        levels, is_usable = np.broadcast_to(levels, log_time.shape), np.abs(log_time) < LARGEST_LOG
        x = np.where(is_usable, log_time, 0.0)
        curves = prediction.at(np.exp(x), with_hazards=True)
        rate = np.exp(curves.log_hazard.value + x - curves.log_cumulative.value)
        # The implicit function theorem gives the gradient, and each moved curve is read where it passes the level.
        gradients = {source: -gradient / rate for source, gradient in curves.log_cumulative.gradients.items()}
        moved = {}
        if curves.log_cumulative.moved:
            grid = np.where(is_usable, x, _near(prediction, levels))[..., None] + _OFFSETS
            on_grid = _log_cumulative(prediction, grid).moved
            moved = {source: _interpolated(grid, own, np.log(levels)) for source, own in on_grid.items()}
    linked = Uncertain(log_time, gradients, moved).constant_where(~is_usable)
    is_delta = is_usable & (prediction.is_plain and all(map(_always_falls, linked.sources)))

    def tighten(ends: Ends, confidence: Confidence) -> Ends:
        is_inner = (levels > 0) & (levels < np.inf)
        limits = (
            np.where(is_delta, ends, _crossings(prediction, levels, confidence))
            if (is_inner & ~is_delta).any()
            else ends
        )
        lower, upper = np.where(is_inner, limits, np.nan)
        return lower, upper

    link = log_link()._replace(least=prediction.population.origin)
    return Estimand(linked, link, prediction.alpha, tighten, ~is_usable)
