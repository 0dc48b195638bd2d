"""Decides whether a search ended at a true maximum, at a limit, or on a level ridge.

Curvature alone cannot tell: near a limit the likelihood flattens just as it does on a ridge. So each
doubtful direction is followed, both ways, to see where it leads.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Mask
from survgen.search.landscape import Box, Landscape, Run
from survgen.search.multistart import Found

_DOUBTFUL = 1e-2  # information below this, a standard error of 10 on a log scale, is worth a walk
_NO_INFORMATION = 1e-8
_LEVEL = 1e-7


class Diagnosis(NamedTuple):
    run: Run
    at_limit: Mask
    is_held_back: bool
    moves_with_limit: Mask
    null_directions: Array  # one row for each combination that is not identified
    root: Array  # the covariance of z, within what is identified, is root @ root.T
    is_unfinished: bool = False  # the gradient is not zero, as at a corner of a piecewise model

    @property
    def status(self) -> str:
        if self.at_limit.any() or self.is_held_back:
            return "boundary"
        return "flat" if len(self.null_directions) or self.is_unfinished else "interior"

    def is_sharp(self, unit: float) -> bool:
        """Whether this is an interior maximum with no doubtful direction."""
        return self.status == "interior" and float(np.sum(self.root**2)) * unit < 1 / _DOUBTFUL

    @property
    def has_no_error(self) -> Mask:
        on_ridge = (np.abs(self.null_directions) > 1e-3).any(axis=0)
        result: Mask = self.at_limit | self.moves_with_limit | on_ridge | (self.is_held_back or self.is_unfinished)
        return result


def _spectrum(run: Run, free: Mask, size: float) -> tuple[Array, Array]:
    """The information's eigenvalues in rising order, and its eigenvectors as rows of full length."""
    information = -run.hessian if free.all() else -run.hessian[np.ix_(free, free)]
    # One very stiff coordinate would drown the others in its rounding error, so it is stretched first.
    stretch = np.sqrt(np.maximum(np.abs(information.diagonal()) / (1e4 * size), 1.0))
    sizes, vectors = np.linalg.eigh(information / stretch / stretch[:, None])
    directions = np.zeros((len(sizes), len(free)))
    directions[:, free] = vectors.T / stretch
    return sizes, directions


def _noise(landscape: Landscape, run: Run) -> float:
    """How far apart two values may be and still count as equal. A stiff coordinate magnifies rounding."""
    stiffness = math.sqrt(np.abs(run.hessian.diagonal()).max() * landscape.size)
    return _LEVEL * landscape.unit + 1e-14 * (abs(run.value) + stiffness)


def _walk(landscape: Landscape, level: int, run: Run, direction: Array, box: Box) -> tuple[Run, bool]:
    """Follow the ridge along `direction`. Returns its best or last point, and whether it reached a limit."""
    index = int(np.argmax(np.abs(direction)))
    slope, stride, current, best = direction / abs(direction[index]), 0.5, run, run
    limits_before, stumbles = np.count_nonzero(box.touches(run.z)), 0
    for _ in range(40):
        # Whichever coordinate meets its limit first is the one held there.
        limit = np.where(slope > 0, box.upper, box.lower)
        room = np.where((np.abs(slope) > 0.05) & (current.z != limit), (limit - current.z), np.inf)
        room = np.abs(room) / np.maximum(np.abs(slope), 0.05)
        held = int(np.argmin(room)) if room.min() <= stride else index
        start = np.clip(current.z + min(stride, room.min()) * slope, *box)
        position = limit[held] if room.min() <= stride else start[held]
        ahead = landscape.climb(level, start, box.holding(held, position), 80, 1e-10)
        noise = _noise(landscape, ahead) if ahead.value > -math.inf else 0.0
        if ahead.value < best.value - min(100 * noise, 1e-3) or landscape.is_degenerate(ahead.z):
            stumbles += 1
            if stride <= 1 or stumbles > 3:
                break
            stride = min(stride, room.min()) / 4
            continue
        slope = (ahead.z - current.z) / max(abs(ahead.z[index] - current.z[index]), 1e-9)
        current, stride = ahead, stride * 2
        best = max(best, current, key=lambda point: point.value)
        touched = box.touches(current.z)
        if touched[held] or np.count_nonzero(touched) > limits_before:
            return (current, True) if current.value >= best.value - min(noise, 1e-3) else (best, False)
    return best, False


def _settle(landscape: Landscape, level: int, run: Run, box: Box, n_redundant: int) -> tuple[Run, int]:
    """Move to a limit wherever the objective never falls on the way. Also counts the level ridges."""
    n_level = n_redundant
    for _ in range(2 * len(run.z)):
        sizes, directions = _spectrum(run, ~box.touches(run.z), landscape.size)
        order = np.argsort(np.abs(sizes))[n_level:]
        if not len(order) or (run.converged and sizes[order].min() > _DOUBTFUL * landscape.unit):
            break
        weakest = directions[order[np.argmin(sizes[order])]]
        walks = [_walk(landscape, level, run, sign * weakest, box) for sign in (1, -1)]
        noise = max(_noise(landscape, walk[0]) for walk in walks)
        end, reached = max(walks, key=lambda walk: walk[0].value + noise * walk[1])
        if all(walk[1] for walk in walks) and abs(walks[0][0].value - walks[1][0].value) <= noise:
            n_level += 1
            continue
        if not reached and end.value <= run.value + noise:
            break
        released = landscape.climb(level, end.z, box)
        is_proper = not landscape.is_degenerate(released.z)
        if not is_proper and not reached:
            break
        run = released if is_proper and released.value > end.value + noise else end
    return run, n_level


def _held_back(landscape: Landscape, run: Run) -> Diagnosis:
    """No direction has a Wald error here. Those that the penalty restrains are named as moving."""
    n, held = len(run.z), landscape.climb_held_back(-1, run.z, landscape.box)
    free = landscape.climb(-1, held.z, landscape.box, 6)
    escape = np.abs(free.z - held.z)
    run = landscape.climb(-1, held.z, landscape.box, 1, math.inf)
    moves = escape >= 0.3 * escape.max()
    return Diagnosis(run, landscape.box.touches(run.z), True, moves, np.empty((0, n)), np.empty((n, 0)))


def diagnose(landscape: Landscape, found: Found, n_redundant: int) -> Diagnosis:
    """`n_redundant` is the number of directions known to be level whatever the data."""
    run, box = found.run, landscape.box
    if found.is_held_back:
        return _held_back(landscape, run)
    n_level, is_settled = n_redundant, False
    if landscape.close_level != -1:
        rough, n_level = _settle(landscape, landscape.close_level, run, box, n_redundant)
        run = landscape.climb(-1, rough.z, box, 200, 1e-9 if landscape.is_unimodal else 1e-7, 0.5)
        if landscape.is_degenerate(run.z):
            return _held_back(landscape, rough)
        is_settled = run.converged and np.abs(run.z - rough.z).max(initial=0.0) < 0.5
    at_limit = box.touches(run.z)
    sizes, directions = _spectrum(run, ~at_limit, landscape.size)
    if len(sizes) and not is_settled and not (run.converged and sizes[0] > _DOUBTFUL * landscape.unit):
        run, n_level = _settle(landscape, -1, run, box, n_redundant)
        at_limit = box.touches(run.z)
        sizes, directions = _spectrum(run, ~at_limit, landscape.size)
    floor = max(_NO_INFORMATION * landscape.unit, 1e-14 * sizes[-1]) if len(sizes) else 0.0
    is_null = sizes <= floor
    if n_level and not at_limit.any():
        is_null[:n_level] = True
    root = directions[~is_null].T / np.sqrt(sizes[~is_null])
    # How far each coordinate must follow, to stay on the ridge, as a limit is moved.
    moves = at_limit
    if at_limit.any():
        # A covariate's slope keeps its meaning, and its error, unless it runs off too.
        notable = np.where(np.arange(len(at_limit)) < landscape.n_searched, 0.02, 0.3)
        moves = np.abs(root @ (root.T @ run.hessian[:, at_limit])).max(axis=1) > notable
    still_to_gain = float(np.sum((run.gradient @ root) ** 2)) / 2
    is_unfinished = still_to_gain > 1e-3 * landscape.unit + 1e-12 * abs(run.value)
    return Diagnosis(run, at_limit, False, moves, directions[is_null], root, is_unfinished)
