"""Profile likelihoods: the best fit with one parameter held at each of a range of values."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.sample import Sample
from survgen.inference.estimate import Estimate
from survgen.inference.intervals import critical_value
from survgen.search.landscape import Run
from survgen.search.multistart import search
from survgen.search.sample_landscape import UnivariateLandscape


class Profile(NamedTuple):
    lower: float
    upper: float
    values: Array
    log_likelihoods: Array


class _Profiler:
    def __init__(self, fit: Estimate, sample: Sample, index: int) -> None:
        self.landscape = UnivariateLandscape(fit.family._structure, sample)
        self.index = index
        start = self.landscape.coordinates.of_links(fit.links)
        self.top = self.landscape.climb(-1, start, self.landscape.box, 1, math.inf)
        self.points = [self.top]

    def at(self, position: float, searches: bool = False) -> Run:
        """Continued from the nearest points known, and checked by a global search if asked."""
        landscape, index = self.landscape, self.index
        box = landscape.box.holding(index, position)
        near, *others = sorted(self.points, key=lambda run: abs(run.z[index] - position))[:2]
        starts = [near.z]
        for other in others:
            if abs(other.z[index] - near.z[index]) > 1e-9:
                slope = (other.z - near.z) / (other.z[index] - near.z[index])
                starts.append(near.z + slope * (position - near.z[index]))
        if searches and (found := search(landscape, "default", starts, box)):
            starts = [found.run.z]
        runs = [landscape.climb(-1, start, box, 300, 1e-8) for start in starts]
        proper = [run for run in runs if not landscape.is_degenerate(run.z)]
        if not proper and not searches:
            return self.at(position, searches=True)
        best = max(proper or runs, key=lambda run: run.value)
        self.points = [run for run in self.points if run.z[index] != position] + [best]
        return best

    def _narrowed(self, inside: Run, outside: Run, cutoff: float) -> Run:
        """The point between two others where the profile meets `cutoff`, by Newton's method and bisection.

        SciPy's root finders expect a fixed function, but this one rises whenever a better ridge is found.
        """
        index, latest = self.index, inside
        for step in range(60):
            low, high = sorted((inside.z[index], outside.z[index]))
            slope = latest.gradient[index]
            position = latest.z[index] + (cutoff - latest.value) / slope if slope and step < 12 else math.nan
            latest = self.at(position if low < position < high else (low + high) / 2)
            if abs(latest.value - cutoff) < 1e-7 or high - low < 1e-9:
                break
            inside, outside = (latest, outside) if latest.value > cutoff else (inside, latest)
        return latest

    def crossing(self, side: int, stride: float, cutoff: float) -> float:
        """Where the profile falls to `cutoff`, or infinity if it never does within the search's limits."""
        index, inside = self.index, self.top
        limit = float(self.landscape.box[side > 0][index])
        for _ in range(200):
            if inside.z[index] == limit:
                break
            outside = self.at(inside.z[index] + side * stride if stride < abs(limit - inside.z[index]) else limit)
            if outside.value < cutoff:
                root = float(self._narrowed(inside, outside, cutoff).z[index])
                # Another ridge may be higher here than the one that was followed.
                outside = self.at(root, searches=True)
                if outside.value < cutoff + 1e-3:
                    return root
                self.points = [self.top, outside]
            inside, stride = outside, stride * 1.5
        return side * math.inf


def profile(fit: Estimate, sample: Sample, index: int, alpha: float, n_points: int = 0) -> Profile:
    if fit.settings.method != "mle":
        raise ValueError(f"Profiles are for method='mle', not {fit.settings.method!r}. Use bootstrap() instead.")
    profiler = _Profiler(fit, sample, index)
    coordinates, parameter = profiler.landscape.coordinates, fit.family._structure.free[index]
    cutoff = profiler.top.value - critical_value(alpha) ** 2 / 2
    se = np.linalg.norm(fit.root[index]) / coordinates.unit[index]
    stride = 0.5 if fit.has_no_error[index] else min(float(se), 0.5)
    ends = [profiler.crossing(side, stride, cutoff) for side in (-1, 1)]

    def natural(position: float) -> float:
        return parameter.unlink(coordinates.centre[index] + coordinates.unit[index] * position)

    centre = profiler.top.z[index]
    reach = np.clip(
        centre + np.clip(1.3 * (np.array(ends) - centre), -25, 25), *(b[index] for b in profiler.landscape.box)
    )
    grid = np.unique(np.append(np.linspace(reach[0], reach[1], n_points - 1), centre)) if n_points else np.empty(0)
    heights = {u: profiler.at(u).value for u in sorted(grid.tolist(), key=lambda u: abs(u - centre))}
    curve = np.array([natural(u) for u in grid]), np.array([heights[u] for u in grid])
    return Profile(natural(ends[0]), natural(ends[1]), *curve)
