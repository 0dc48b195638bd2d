"""Profile likelihoods: the best fit with one coefficient held at each of a range of values."""

import math

import numpy as np

from survgen._kernels import Array
from survgen.data.observations import Observations
from survgen.inference.estimate import Estimate
from survgen.inference.fitting import landscape_of
from survgen.inference.intervals import critical_value
from survgen.search.landscape import EXACT, Run, StoppingRule
from survgen.search.multistart import search

_AT_CUTOFF, _NARROWEST = 1e-7, 1e-9  # an end is found when its value or its bracket is this tight
_REFIT = StoppingRule(evaluations=300, tolerance=_AT_CUTOFF / 10)
_NEWTON_STEPS, _MOST_STEPS = 12, 60  # after which only bisection is trusted; and by which it has no bits left
# Steps outward start at a standard error or this, if less, and grow gently enough to stay on one ridge.
_FIRST_STRIDE, _GROWTH, _MOST_STRIDES = 0.5, 1.5, 200
_MATTERS = 1e-3  # in log-likelihood, or in its slope
_OVERHANG, _LONGEST_SIDE = 1.3, 25  # a drawn curve goes a little past each end, or this far towards an open one


class Profile:
    """Of one of `fit.uncentred`. Positions are along the search's axis for that coefficient."""

    def __init__(self, fit: Estimate, rows: Observations, index: int, alpha: float) -> None:
        if fit.settings.method != "mle":
            raise ValueError(f"Profiles are for method='mle', not {fit.settings.method!r}. Use bootstrap() instead.")
        contrast = fit.model.uncentring[index]
        self._landscape = landscape = landscape_of(fit.model, rows, contrast=contrast)
        coordinates = landscape.coordinates
        self._axis = axis = coordinates.axis_of(contrast)
        self._origin, self._unit = contrast @ coordinates.centre, abs(contrast[axis]) * coordinates.unit[axis]
        self._top = landscape.evaluate(coordinates.locate(fit.coefficients))
        self._points, self._cutoff = [self._top], self._top.value - critical_value(alpha) ** 2 / 2
        se = float(np.linalg.norm(contrast @ fit.factor) / self._unit)
        stride = _FIRST_STRIDE if fit.has_no_error[contrast != 0].any() else min(se, _FIRST_STRIDE)
        self._ends = np.array([self._crossing(side, stride) for side in (-1, 1)])

    @property
    def interval(self) -> Array:
        """An end is infinite if the profile never falls far enough."""
        ends: Array = self._origin + self._unit * self._ends
        return ends

    def curve(self, n_points: int) -> tuple[Array, Array]:
        """Values of the coefficient across its interval, and the log-likelihood at each."""
        centre, limits = self._top.z[self._axis], (side[self._axis] for side in self._landscape.box)
        low, high = np.clip(centre + np.clip(_OVERHANG * (self._ends - centre), -_LONGEST_SIDE, _LONGEST_SIDE), *limits)
        grid = np.unique(np.append(np.linspace(low, high, n_points - 1), centre))
        heights = {u: self._at(u).value for u in sorted(grid.tolist(), key=lambda u: abs(u - centre))}
        return self._origin + self._unit * grid, np.array([heights[u] for u in grid])

    def _at(self, position: float, searches: bool = False) -> Run:
        """Continued from the nearest points known, and checked by a global search if asked."""
        landscape, axis = self._landscape, self._axis
        box = landscape.box.holding(axis, position)
        near, *others = sorted(self._points, key=lambda run: abs(run.z[axis] - position))[:2]
        starts = [near.z]
        for other in others:
            if abs(other.z[axis] - near.z[axis]) > _NARROWEST:
                starts.append(near.z + (other.z - near.z) / (other.z[axis] - near.z[axis]) * (position - near.z[axis]))
        is_known = landscape.is_unimodal and near.converged and near.z[axis] == position
        if searches and not is_known and (found := search(landscape, box, "default", starts)):
            starts = [found.run.z]
        runs = [landscape.maximise(EXACT, start, box, _REFIT) for start in starts]
        proper = [run for run in runs if not landscape.is_degenerate(run.z)]
        if not proper and not searches:
            return self._at(position, searches=True)
        best = max(proper or runs, key=lambda run: run.value)
        self._points = [run for run in self._points if run.z[axis] != position] + [best]
        return best

    def _narrowed(self, inside: Run, outside: Run) -> float:
        """The position between two points where the profile meets the cutoff, by Newton's method and bisection.

        SciPy's root finders expect a fixed function, but this one rises whenever a better ridge is found.
        """
        axis, cutoff, latest = self._axis, self._cutoff, inside
        for step in range(_MOST_STEPS):
            (low, high), slope = sorted((inside.z[axis], outside.z[axis])), latest.gradient[axis]
            position = latest.z[axis] + (cutoff - latest.value) / slope if slope and step < _NEWTON_STEPS else math.nan
            latest = self._at(position if low < position < high else (low + high) / 2)
            if abs(latest.value - cutoff) < _AT_CUTOFF or high - low < _NARROWEST:
                break
            inside, outside = (latest, outside) if latest.value > cutoff else (inside, latest)
        return float(latest.z[axis])

    def _is_cut_short(self, run: Run) -> bool:
        """Whether another slope presses on its limit, so that the box and not the data made the profile fall."""
        is_pressing = self._landscape.box.touches(run.z) & (np.abs(run.gradient) > _MATTERS) & self._landscape.is_slope
        return bool(np.delete(is_pressing, self._axis).any())

    def _crossing(self, side: int, stride: float) -> float:
        """Where the profile falls to the cutoff, or infinity if it never does within the search's limits."""
        axis, inside = self._axis, self._top
        limit = float(self._landscape.box[side > 0][axis])
        for _ in range(_MOST_STRIDES):
            if inside.z[axis] == limit:
                break
            outside = self._at(inside.z[axis] + side * stride if stride < abs(limit - inside.z[axis]) else limit)
            if outside.value < self._cutoff:
                position = self._narrowed(inside, outside)
                # Another ridge may be higher here than the one that was followed.
                outside = self._at(position, searches=True)
                if outside.value < self._cutoff + _MATTERS:
                    return side * math.inf if self._is_cut_short(outside) else position
                self._points = [self._top, outside]
            inside, stride = outside, stride * _GROWTH
        return side * math.inf
