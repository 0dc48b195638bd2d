"""The global search: many starts, a short climb from the better ones, a long one from the best.

It is deterministic. Starts come from a fixed low-discrepancy sequence, and each is first moved until its
curve passes near the data, so that even a start with extreme shapes is a serious candidate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.estimation.landscape import VALUE, Box, Landscape, Run, as_run


class Effort(NamedTuple):
    starts: int  # for each parameter
    climbs: int  # for each parameter
    budget: int  # evaluations in each short climb
    finalists: int
    hops: int  # rounds of restarts around the finalists


EFFORTS = {
    "default": Effort(starts=12, climbs=6, budget=24, finalists=4, hops=0),
    "thorough": Effort(starts=160, climbs=96, budget=60, finalists=24, hops=2),
    "local": Effort(starts=0, climbs=0, budget=0, finalists=1, hops=0),
}
_SPREADS = (1.5, 4.0, 8.0, 16.0)
# A curve held short of a spike or cliff is preferred to a true local maximum only if it is this much better.
_HELD_BACK_MARGIN = 3.0


class Found(NamedTuple):
    run: Run  # at the last level but one, if there are several
    box: Box  # narrower than the landscape's if the run was held back from a degenerate fit


@lru_cache(maxsize=64)
def _spread_points(count: int, dimension: int) -> Array:
    """The origin, then the additive recurrence on the generalised golden ratio, at several spreads."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    index = np.arange(count)[:, None]
    uniform = (0.5 + index * ratio ** -np.arange(1.0, dimension + 1)) % 1
    points: Array = (2 * uniform - 1) * np.resize(_SPREADS, count)[:, None]
    return points


def _leaders(landscape: Landscape, table: Array, count: int, margin: float) -> tuple[list[Run], float]:
    """The best distinct runs that are not degenerate, and the best value among those that are."""
    n, leaders, passed_over = len(landscape.is_shape), list[Run](), -math.inf
    values, seen = table[:, VALUE].tolist(), list[int]()
    points = table[:, :n].tolist()
    for row in sorted(range(len(values)), key=values.__getitem__, reverse=True):
        if values[row] == -math.inf or len(leaders) == count or (leaders and values[row] < leaders[0].value - margin):
            break
        if any(_is_same(values[row] - values[k], math.dist(points[row], points[k]), landscape.unit) for k in seen):
            continue
        seen.append(row)
        if landscape.is_degenerate(table[row, :n]):
            passed_over = max(passed_over, values[row])
        else:
            leaders.append(as_run(table[row], n))
    return leaders, passed_over


def _is_same(gap: float, distance: float, unit: float) -> bool:
    return distance < 0.2 or abs(gap) < 1e-4 * unit or (distance < 2 and abs(gap) < 0.02 * unit)


def _hops(leaders: Sequence[Run], box: Box) -> Array:
    """Each leader with one coordinate moved far, as another basin often differs in just that."""
    n = len(box.lower)
    moves = np.concatenate([distance * np.eye(n) for distance in (-18, -8, -3, 3, 8, 18)])
    return np.clip(np.concatenate([run.z + moves for run in leaders]), *box)


def _stack(runs: Sequence[Run], given: Sequence[Array] = ()) -> Array:
    return np.array([*(run.z for run in runs), *given])


def _held_back(landscape: Landscape, level: int, box: Box) -> Found | None:
    """The best fit in the widest box of shapes, around a tame start, that admits nothing degenerate."""
    centre = landscape.calibrated(np.clip(np.zeros((1, len(box.lower))), *box), box)[0]
    confined = landscape.is_shape if landscape.is_shape.any() else ~landscape.is_shape
    best, tame, wild = None, 0.0, 16.0
    for _ in range(8):
        reach = np.where(confined, (tame + wild) / 2, np.inf)
        smaller = Box(np.maximum(box.lower, centre - reach), np.minimum(box.upper, centre + reach))
        run = landscape.climb(level, centre if best is None else best.run.z, smaller, 200)
        if run.value > -math.inf and not landscape.is_degenerate(run.z):
            best, tame = Found(run, smaller), (tame + wild) / 2
        else:
            wild = (tame + wild) / 2
    return best


def candidates(landscape: Landscape, effort: Effort, box: Box, given: Sequence[Array]) -> tuple[list[Run], float]:
    """Local maxima that are not degenerate, best first, and the best value of any that is."""
    n, unit = len(box.lower), landscape.unit
    breadth = min(n, 8) * (1 if n > 2 else 0.5) * (1 if n < 5 else 1.5)
    margin = unit * 2 + landscape.size * 0.01
    level = max(landscape.n_levels - 2, 0)
    leaders, passed_over = list[Run](), -math.inf
    if effort.starts or not given:
        points = landscape.calibrated(np.clip(_spread_points(1 + int(effort.starts * breadth), n), *box), box)
        values = np.nan_to_num(landscape.values(0, points), nan=-np.inf)
        points = points[np.argsort(-values, kind="stable")[: 1 + int(effort.climbs * breadth)]]
        table = landscape.climb_all(0, points, box, effort.budget, 1e-3 * unit, 1.0, margin)
        leaders, passed_over = _leaders(landscape, table, 2 * effort.finalists, 2 * margin)
        for _ in range(effort.hops if leaders else 0):
            points = landscape.calibrated(_hops(leaders[:8], box), box)
            table = np.concatenate([table, landscape.climb_all(0, points, box, 200, 1e-5 * unit, 1.0, margin)])
            leaders, passed_over = _leaders(landscape, table, 2 * effort.finalists, 2 * margin)
    if leaders:
        table = landscape.climb_all(0, _stack(leaders), box, 150, 1e-6 * unit, 1.0, margin / 4)
        leaders, more = _leaders(landscape, table, effort.finalists, margin)
        passed_over = max(passed_over, more)
    if not leaders and not given:
        return [], passed_over
    table = landscape.climb_all(level, _stack(leaders, given), box, 600, 1e-9 * unit, 1.0, margin / 4)
    leaders, more = _leaders(landscape, table, effort.finalists, math.inf)
    return leaders, max(passed_over, more)


def search(landscape: Landscape, effort: str, given: Sequence[Array] = (), box: Box | None = None) -> Found | None:
    """The best fit that is not degenerate, or None if the objective is nowhere finite."""
    box = box or landscape.box
    if landscape.is_unimodal and effort != "thorough" and not given:
        run = landscape.climb(0, np.zeros(len(box.lower)), box, 60)
        if run.converged:
            return Found(run, box)
    leaders, passed_over = candidates(landscape, EFFORTS[effort], box, given)
    if not leaders and effort == "default":
        leaders, passed_over = candidates(landscape, EFFORTS[effort]._replace(starts=48, climbs=32), box, given)
    bar = leaders[0].value + _HELD_BACK_MARGIN * landscape.unit if leaders else -math.inf
    if passed_over >= bar:
        held = _held_back(landscape, max(landscape.n_levels - 2, 0), box)
        if held and held.run.value > bar:
            return held
    return Found(leaders[0], box) if leaders else None
