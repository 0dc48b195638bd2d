"""Maximises the objective less a penalty on roughness, so that a run stops short of a degenerate fit."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import islice

import numpy as np

from survgen._kernels import Array, maximise_function
from survgen.search.coordinates import Box
from survgen.search.landscape import Landscape, Run

# An event costs 1.5 log(1 + (roughness / 0.3)^2)^2: next to nothing if smooth, and 9 at the degenerate limit of 1.
_COST, _MILD_ROUGHNESS = 1.5, 0.3
_NEGLIGIBLE = 1e-3  # a squared roughness whose derivatives are not worth a call to the kernel
# The penalty is computed in Python, so the runs are few and loose.
_STARTS, _EVALUATIONS, _TOLERANCE = 3, 150, 1e-5


def _penalised(landscape: Landscape, level: int, z: Array) -> tuple[float, Array, Array]:
    value, gradient, hessian = landscape.levels[level].derivatives(z)
    roughness = landscape.roughness(z)
    if not np.abs(roughness).max(initial=0.0) < 1e100:  # its square must not overflow
        return -math.inf, gradient, hessian
    squares = (roughness / _MILD_ROUGHNESS) ** 2
    costs = _COST * np.maximum(landscape.probe_weights, landscape.value_unit)
    value -= float(costs @ np.log1p(squares) ** 2)
    for index in np.flatnonzero(squares > _NEGLIGIBLE).tolist():
        first, second = (part / roughness[index] for part in landscape.roughness_derivatives(z, index))
        size, share = math.log1p(squares[index]), squares[index] / (1 + squares[index])
        # The penalty's derivatives in the log of the roughness.
        slope, curvature = 4 * size * share, 8 * share * (share + size * (1 - share))
        gradient = gradient - costs[index] * slope * first
        hessian = hessian - costs[index] * ((curvature - slope) * np.outer(first, first) + slope * second)
    return value, gradient, hessian


def maximise(landscape: Landscape, level: int, start: Array, box: Box) -> Run:
    objective, tolerance = partial(_penalised, landscape, level), _TOLERANCE * landscape.value_unit
    with np.errstate(all="ignore"):
        return Run.of(maximise_function(objective, start[None], *box, _EVALUATIONS, tolerance)[0], len(start))


def best_run(landscape: Landscape, box: Box, given: Sequence[Array], starts: Array) -> Run | None:
    """From the first few points that are not degenerate."""
    proper = list(islice((z for z in (*given, *starts) if not landscape.is_degenerate(z)), _STARTS))
    runs = [maximise(landscape, landscape.ranking_level, z, box) for z in proper or starts[:_STARTS]]
    usable = [run for run in runs if run.value > -math.inf and not landscape.is_degenerate(run.z)]
    return max(usable, key=lambda run: run.value, default=None)


def is_steep_end(landscape: Landscape, z: Array) -> bool:
    """Whether the curve is roughest at its first or last event. Lifetimes do end steeply, but have no kinks."""
    roughness = np.abs(landscape.roughness(z))
    return len(roughness) > 0 and roughness.argmax() in (0, len(roughness) - 1)
