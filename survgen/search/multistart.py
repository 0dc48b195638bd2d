"""The global search: a short climb from each of many starts, and a long one from the best.

It is deterministic. Starts come from a fixed low-discrepancy sequence, and most are first moved until their
curve passes near the data, so that even a start with extreme shapes is a serious candidate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.search.landscape import VALUE, Box, Landscape, Run, as_run


class Effort(NamedTuple):
    starts: int  # for each parameter
    raw: int  # further starts for each parameter, left where they fall
    budget: int  # evaluations in each short climb
    finalists: int
    hops: int  # rounds of restarts around the finalists


EFFORTS = {
    "default": Effort(starts=12, raw=2, budget=40, finalists=6, hops=0),
    "thorough": Effort(starts=120, raw=40, budget=60, finalists=24, hops=2),
    "local": Effort(starts=0, raw=0, budget=0, finalists=1, hops=0),
}
_SPREADS, _RAW_SPREADS, _WIDEST_SPREADS = (1.5, 4.0, 8.0, 16.0), (5.0,), (30.0, 100.0)
# A curve held short of a spike or cliff is preferred to a true local maximum only if it is this much better.
_HELD_BACK_MARGIN = 5.0
_RIDGE_MARGIN = 0.5  # and likewise to a fit that is itself only the end of a ridge


class Found(NamedTuple):
    run: Run  # at the landscape's close level
    is_held_back: bool = False


@lru_cache(maxsize=64)
def spread_points(count: int, dimension: int, spreads: tuple[float, ...] = _SPREADS) -> Array:
    """The origin, then the additive recurrence on the generalised golden ratio, at several spreads."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    index = np.arange(count)[:, None]
    uniform = (0.5 + index * ratio ** -np.arange(1.0, dimension + 1)) % 1
    points: Array = (2 * uniform - 1) * np.resize(spreads, count)[:, None]
    return points


def _is_same(gap: float, distance: float, unit: float) -> bool:
    return distance < 0.2 or abs(gap) < 1e-4 * unit or (distance < 2 and abs(gap) < 0.02 * unit)


class _Race:
    """One search in progress."""

    def __init__(self, landscape: Landscape, box: Box) -> None:
        self.landscape, self.box, self.n = landscape, box, len(box.lower)
        self.margin = 2 * landscape.unit + min(0.01 * landscape.size, 0.3 * math.sqrt(landscape.size))
        self.close = landscape.close_level % landscape.n_levels
        self.starts = self.reserve = np.empty((0, self.n))
        self.leaders: list[Run] = []
        self.passed_over = -math.inf  # the best value of a degenerate run

    def heat(self, level: int, points: Array, budget: int, tolerance: float, bar: float = -math.inf) -> Array:
        return self.landscape.climb_all(level, points, self.box, budget, tolerance * self.landscape.unit, 1.0, bar)

    def judge(self, level: int, table: Array, count: int) -> None:
        """Keep the best distinct runs that are not degenerate."""
        landscape, n, points = self.landscape, self.n, table[:, : self.n].copy()
        # A sharp curve can profit from the gaps of a compressed sample, so runs are ranked on a closer one.
        scores = table[:, VALUE] if level == self.close else landscape.levels[self.close].values(points)
        values, places = np.fmax(scores, -np.inf).tolist(), points.tolist()
        self.leaders, seen, floor = [], list[int](), -math.inf
        for row in sorted(range(len(values)), key=values.__getitem__, reverse=True):
            if values[row] <= floor or len(self.leaders) == count:
                break
            if any(_is_same(values[row] - values[k], math.dist(places[row], places[k]), landscape.unit) for k in seen):
                continue
            seen.append(row)
            if landscape.is_degenerate(points[row]):
                self.passed_over = max(self.passed_over, values[row])
            else:
                self.leaders.append(as_run(table[row], n))
                floor = max(floor, values[row] - 2 * self.margin)

    def bar(self, share: float) -> float:
        return min(run.value for run in self.leaders[:2]) - share * self.margin if self.leaders else -math.inf

    def explore(self, effort: Effort) -> None:
        landscape, box, n = self.landscape, self.box, self.landscape.n_searched
        breadth = min(n, 8) * (0.5 if n <= 2 else 1 if n < 5 else 1.5)
        axes = np.eye(n, self.n)
        points = landscape.calibrated(np.clip(spread_points(1 + int(effort.starts * breadth), n) @ axes, *box), box)
        raw = spread_points(1 + int(effort.raw * breadth), n, _RAW_SPREADS)[1:] @ axes
        raw[:, n:] = points[0, n:]  # any slopes keep their pilot values
        order = np.argsort(-np.fmax(landscape.levels[0].values(points), -np.inf), kind="stable")
        self.starts = points[order]
        table = self.heat(0, self.starts[:3], effort.budget, 1e-3)
        self.judge(0, table, 1)
        table = np.concatenate(
            [table, self.heat(0, np.vstack([self.starts[3:], raw]), effort.budget, 1e-3, self.bar(1))]
        )
        self.judge(0, table, 2 * effort.finalists)
        for _ in range(effort.hops if self.leaders else 0):
            # Another basin often differs from a known one in a single coordinate.
            moves = np.concatenate([distance * axes for distance in (-18, -8, -3, 3, 8, 18)])
            hops = np.clip(np.concatenate([run.z + moves for run in self.leaders[:8]]), *box)
            table = np.concatenate([table, self.heat(0, landscape.calibrated(hops, box), 200, 1e-5, self.bar(1))])
            self.judge(0, table, 2 * effort.finalists)
        self.reserve = table[:, : self.n].copy()

    def fall_back(self) -> None:
        """The front runners were on their way to degenerate fits, and may have crowded out a proper one."""
        if self.passed_over == -math.inf:
            # No start could even be evaluated, as when the data span many orders of magnitude.
            count, axes = 100 * self.landscape.n_searched, np.eye(self.landscape.n_searched, self.n)
            points = np.clip(spread_points(count, len(axes), _WIDEST_SPREADS) @ axes, *self.box)
            self.reserve = points[np.argsort(-np.fmax(self.landscape.levels[0].values(points), -np.inf))[:24]]
        known = np.array([run.z for run in self.leaders]).reshape(-1, self.n)
        tame = [z for z in self.reserve if not self.landscape.is_degenerate(z)]
        self.judge(0, self.heat(0, np.vstack([known, *tame]), 150, 1e-6, self.bar(0.1)), 4)

    def refine(self, level: int, given: Sequence[Array], budget: int, tolerance: float, count: int) -> None:
        """Climb on from the leaders: the first to its end, the others for as long as they may catch up."""
        points = np.array([*given, *(run.z for run in self.leaders)]).reshape(-1, self.n)
        table = self.heat(level, points[: len(given) + 1], budget, tolerance)
        self.judge(level, table, count)
        if len(points) > len(table):
            table = np.concatenate([table, self.heat(level, points[len(table) :], budget, tolerance, self.bar(0.1))])
            self.judge(level, table, count)

    def held_back(self, given: Sequence[Array]) -> Found | None:
        landscape = self.landscape
        tame = list(islice((z for z in (*given, *self.starts) if not landscape.is_degenerate(z)), 3))
        runs = [landscape.climb_held_back(self.close, z, self.box) for z in tame or self.starts[:3]]
        runs = [run for run in runs if run.value > -math.inf and not landscape.is_degenerate(run.z)]
        if not runs:
            return None
        best = max(runs, key=lambda run: run.value)
        released = landscape.climb(self.close, best.z, self.box, 600)
        if released.converged and not landscape.is_degenerate(released.z):
            return Found(released)
        return Found(best, is_held_back=True)


def search(landscape: Landscape, effort: str, given: Sequence[Array] = (), box: Box | None = None) -> Found | None:
    """The best fit that is not degenerate, or None if there is none."""
    box = box or landscape.box
    if not len(box.lower):
        return Found(landscape.climb(landscape.close_level, np.empty(0), box))
    if landscape.is_unimodal and effort != "thorough":
        run = landscape.climb(0, given[0] if given else landscape.first_guess, box, 60)
        if run.converged and not box.touches(run.z).any():
            return Found(run)
    found = _run_race(landscape, box, EFFORTS["local" if effort == "local" else "default"], given)
    if effort == "thorough":
        wider = _run_race(landscape, box, EFFORTS[effort], given)
        return max(filter(None, (found, wider)), key=lambda result: result.run.value, default=None)
    return found


def _run_race(landscape: Landscape, box: Box, plan: Effort, given: Sequence[Array]) -> Found | None:
    race = _Race(landscape, box)
    if plan.starts or not given:
        race.explore(plan)
        race.refine(0, (), 150, 1e-6, plan.finalists)
        if not race.leaders or race.passed_over > race.leaders[0].value + _HELD_BACK_MARGIN * landscape.unit:
            race.fall_back()
    race.refine(race.close, given, 600, 1e-9, 1)
    if not race.leaders:
        return race.held_back(given) if race.passed_over > -math.inf else None
    leader = race.leaders[0]
    margin = _HELD_BACK_MARGIN if _is_true_maximum(landscape, leader) else _RIDGE_MARGIN
    if race.passed_over > leader.value + margin * landscape.unit and (held := race.held_back(given)):
        # A steep end is a shape that lifetimes really have. A kink among them never is.
        bends = np.abs(landscape.bends(held.run.z))
        is_steep_end = len(bends) > 0 and bends.argmax() in (0, len(bends) - 1)
        needed = (margin if is_steep_end else _HELD_BACK_MARGIN) if held.is_held_back else 0.0
        if held.run.value > leader.value + needed * landscape.unit:
            return held
    return Found(leader)


def _is_true_maximum(landscape: Landscape, run: Run) -> bool:
    is_inside = not landscape.box.touches(run.z).any()
    return is_inside and bool(np.linalg.eigvalsh(-run.hessian)[0] > 1e-4 * landscape.unit)
