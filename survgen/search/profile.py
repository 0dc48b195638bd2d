"""Walks from a maximum along one coordinate, with the others refitted, to where the objective has fallen enough."""

import math
from typing import NamedTuple

from survgen.search.coordinates import Box
from survgen.search.landscape import Landscape, Run, StoppingRule
from survgen.search.multistart import search

_NEWTON_STEPS, _MOST_STEPS = 12, 60  # after which only bisection is trusted; and by which it has no bits left
# Steps outward start at a standard error or this, if less, and grow gently enough to stay on one ridge.
_FIRST_STRIDE, _GROWTH, _MOST_STRIDES = 0.5, 1.5, 200
_ROUNDING = 1e-9  # in a position
MATTERS = 1e-3  # in log-likelihood, or in its slope


class Care(NamedTuple):
    """An end is found when its value is within `tolerance`, or its bracket within `narrowest` of its distance."""

    tolerance: float
    narrowest: float
    searches: bool  # whether a global search checks each end


class End(NamedTuple):
    run: Run
    is_open: bool  # the objective never fell far enough, so this is the last point within the box


class Walk:
    def __init__(self, landscape: Landscape, level: int, top: Run, box: Box, axis: int, care: Care) -> None:
        self._landscape, self._level, self._box, self._axis, self._care = landscape, level, box, axis, care
        self._top, self._points = top, [top]

    def at(self, position: float, searches: bool = False) -> Run:
        """Continued from the nearest points known, and checked by a global search if asked.

        Where only degenerate fits are found, the value is minus infinity.
        """
        landscape, axis, care = self._landscape, self._axis, self._care
        box, rule = self._box.holding(axis, position), StoppingRule(evaluations=300, tolerance=care.tolerance / 10)
        near, *others = sorted(self._points, key=lambda run: abs(run.z[axis] - position))[:2]
        starts = [near.z]
        for other in others:
            if abs(other.z[axis] - near.z[axis]) > _ROUNDING:
                starts.append(near.z + (other.z - near.z) / (other.z[axis] - near.z[axis]) * (position - near.z[axis]))
        is_known = landscape.is_unimodal and near.converged and near.z[axis] == position
        if searches and not is_known and (found := search(landscape, box, "default", starts).run):
            starts = [found.z]
        runs = sorted(
            (landscape.maximise(self._level, start, box, rule) for start in starts), key=lambda run: -run.value
        )
        best = next((run for run in runs if not landscape.is_degenerate(run.z)), None)
        if best is None:
            return self.at(position, True) if care.searches and not searches else runs[0]._replace(value=-math.inf)
        self._points = [run for run in self._points if run.z[axis] != position] + [best]
        return best

    def _narrowed(self, inside: Run, outside: Run, cutoff: float) -> Run:
        """The point between two where the profile meets the cutoff, by Newton's method and bisection.

        SciPy's root finders expect a fixed function, but this one rises whenever a better ridge is found.
        """
        axis, top, latest = self._axis, self._top.value, outside
        for step in range(_MOST_STEPS):
            (low, high), slope, fall = (
                sorted((inside.z[axis], outside.z[axis])),
                latest.gradient[axis],
                top - latest.value,
            )
            if high - low < self._care.narrowest * min(abs(outside.z[axis] - self._top.z[axis]), 1.0) + _ROUNDING:
                break
            position = math.nan
            if slope and 0 < fall < math.inf and step < _NEWTON_STEPS:
                # The root of the fall is nearly linear, and exactly so for a quadratic.
                position = latest.z[axis] + 2 * (float(fall) - math.sqrt(fall * (top - cutoff))) / float(slope)
            latest = self.at(position if low < position < high else (low + high) / 2)
            if abs(latest.value - cutoff) < self._care.tolerance:
                return latest
            inside, outside = (latest, outside) if latest.value > cutoff else (inside, latest)
        return inside

    def end(self, side: int, drop: float, se: float) -> End:
        """Where the profile has fallen by `drop`. `se` is the coordinate's standard error, or NaN."""
        axis, inside, cutoff = self._axis, self._top, self._top.value - drop
        bound, stride = float(self._box[side > 0][axis]), se if 0 < se < _FIRST_STRIDE else _FIRST_STRIDE
        for _ in range(_MOST_STRIDES):
            if inside.z[axis] == bound:
                break
            outside = self.at(inside.z[axis] + side * stride if stride < abs(bound - inside.z[axis]) else bound)
            if outside.value < cutoff:
                crossing = self._narrowed(inside, outside, cutoff)
                # Another ridge may be higher here than the one that was followed.
                outside = self.at(crossing.z[axis], searches=True) if self._care.searches else crossing
                if outside.value < max(cutoff, crossing.value) + MATTERS:
                    return End(crossing, False)
                self._points = [self._top, outside]
            inside, stride = outside, stride * _GROWTH
        return End(inside, True)
