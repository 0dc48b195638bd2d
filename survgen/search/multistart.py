"""The global search: screen many starts with short runs, polish the best, and take the winner to convergence."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.search import starts
from survgen.search.coordinates import Box
from survgen.search.landscape import COARSEST, TO_CONVERGENCE, VALUE, Landscape, Run, StoppingRule
from survgen.search.starts import EFFORTS, Effort

# Each stage has fewer runs than the last, and so can afford longer and tighter ones.
_SCREEN_TOLERANCE = 1e-3
_RESTART = StoppingRule(evaluations=200, tolerance=1e-5)
_POLISH = StoppingRule(evaluations=150, tolerance=1e-6)
_FINISH = StoppingRule(evaluations=600, tolerance=1e-9)
_SINGLE_RUN = TO_CONVERGENCE._replace(evaluations=60)  # a unimodal run that needs more is heading for a bound

_PACE_SETTERS = 3  # the best starts run first, to set a cutoff for the rest
_MOST_PERTURBED = 8  # each costs six restarts a parameter
_RECOVERED = 4  # candidates kept from the starts of last resort
# The margin is how far behind a short run may be and still win. A coarse level errs more as the sample grows, so
# beside a fixed part it has the lesser of a part for each subject and a part for the square root of their number.
_MARGIN, _MARGIN_A_SUBJECT, _MARGIN_A_ROOT = 2, 0.01, 0.3
_OUT_OF_REACH = 2  # margins behind the best candidate, where a run is not even kept
_LATE_SHARE = 0.1  # of the margin, once a run has had its screening and has little left to gain

# Two runs share a basin if they are at one point, or on one level ridge, or fairly near in both senses.
_SAME_POINT, _SAME_VALUE, _NEAR_POINT, _NEAR_VALUE = 0.2, 1e-4, 2.0, 0.02


class Found(NamedTuple):
    run: Run | None  # the best that is not degenerate, at the landscape's ranking level
    is_beaten: bool = False  # by a degenerate one
    basins: Sequence[Array] = ()  # the best distinct points that the screening found


def _is_same_basin(distance: float, gap: float, unit: float) -> bool:
    return distance < _SAME_POINT or gap < (_NEAR_VALUE if distance < _NEAR_POINT else _SAME_VALUE) * unit


class _Multistart:
    """One search in progress. Its candidates are the best distinct runs that are not degenerate, best first."""

    def __init__(self, landscape: Landscape, box: Box) -> None:
        self.landscape, self.box, self.n = landscape, box, len(box.lower)
        for_size = min(_MARGIN_A_SUBJECT * landscape.size, _MARGIN_A_ROOT * math.sqrt(landscape.size))
        self.margin = _MARGIN * landscape.value_unit + for_size
        self.candidates: list[Run] = []
        self.best_degenerate = -math.inf

    def run_from(self, level: int, points: Array, rule: StoppingRule, margins: float = math.inf) -> Array:
        """Runs are abandoned if they will not come within so many `margins` of the second candidate."""
        second = min((run.value for run in self.candidates[:2]), default=-math.inf)
        return self.landscape.maximise_all(level, points, self.box, rule, second - margins * self.margin)

    def select(self, level: int, table: Array, count: int) -> None:
        """Replace the candidates with up to `count` from a table of runs at `level`."""
        landscape, points = self.landscape, table[:, : self.n].copy()
        # A sharp curve can profit from the gaps of a compressed sample, so runs are ranked on a finer one.
        ranking = landscape.levels[landscape.ranking_level]
        scores = table[:, VALUE] if landscape.levels[level] is ranking else ranking.values(points)
        values, places, unit = np.fmax(scores, -np.inf).tolist(), points.tolist(), landscape.value_unit
        self.candidates, seen, floor = [], list[int](), -math.inf
        for row in sorted(range(len(values)), key=values.__getitem__, reverse=True):
            if values[row] <= floor or len(self.candidates) == count:
                break
            if any(_is_same_basin(math.dist(places[row], places[k]), values[k] - values[row], unit) for k in seen):
                continue
            seen.append(row)
            if landscape.is_degenerate(points[row]):
                self.best_degenerate = max(self.best_degenerate, values[row])
            else:
                self.candidates.append(Run.of(table[row], self.n))
                floor = max(floor, values[row] - _OUT_OF_REACH * self.margin)

    def screen(self, effort: Effort, hints: Sequence[Array]) -> None:
        """A short run from every start. Twice the finalists are kept, since polishing merges many."""
        matched, unmatched = starts.initial_points(self.landscape, self.box, effort)
        hinted = [np.append(hint, matched[0, len(hint) :]) for hint in hints]  # any slopes take their pilot values
        rule, others = (
            StoppingRule(effort.evaluations, _SCREEN_TOLERANCE),
            [matched[_PACE_SETTERS:], unmatched, *hinted],
        )
        table = self.run_from(COARSEST, matched[:_PACE_SETTERS], rule)
        self.select(COARSEST, table, 1)
        table = np.concatenate([table, self.run_from(COARSEST, np.vstack(others), rule, margins=1)])
        self.select(COARSEST, table, 2 * effort.finalists)
        for _ in range(effort.restart_rounds if self.candidates else 0):
            points = starts.perturbed(self.landscape, self.box, [run.z for run in self.candidates[:_MOST_PERTURBED]])
            table = np.concatenate([table, self.run_from(COARSEST, points, _RESTART, margins=1)])
            self.select(COARSEST, table, 2 * effort.finalists)

    def refine(self, level: int, given: Sequence[Array], rule: StoppingRule, count: int, margins: float) -> None:
        """Run on from `given` and the best candidate to the end, and from the others while they may catch up."""
        points = np.array([*given, *(run.z for run in self.candidates)]).reshape(-1, self.n)
        table = self.run_from(level, points[: len(given) + 1], rule)
        self.select(level, table, count)
        if len(points) > len(table):
            table = np.concatenate([table, self.run_from(level, points[len(table) :], rule, margins)])
            self.select(level, table, count)


def _multistart(
    landscape: Landscape, box: Box, effort: Effort, given: Sequence[Array], hints: Sequence[Array]
) -> Found:
    state, basins = _Multistart(landscape, box), []
    if effort.matched_starts or not given:
        state.screen(effort, hints)
        basins = [run.z for run in state.candidates]
        state.refine(COARSEST, (), _POLISH, effort.finalists, _LATE_SHARE)
        if not state.candidates and state.best_degenerate == -math.inf:
            state.select(COARSEST, state.run_from(COARSEST, starts.last_resort(landscape, box), _POLISH), _RECOVERED)
    state.refine(landscape.ranking_level, given, _FINISH, 1, 0.0)
    best = next(iter(state.candidates), None)
    return Found(best, best is None or state.best_degenerate > best.value, basins)


def search(landscape: Landscape, box: Box, effort: str, given: Sequence[Array], hints: Sequence[Array] = ()) -> Found:
    """The best fit in `box` that is not degenerate, if there is one.

    `given` points are followed to the end. `hints` are intercepts, which are screened with the search's own starts.
    """
    if not len(box.lower):
        return Found(landscape.maximise(landscape.ranking_level, np.empty(0), box))
    if landscape.is_unimodal and effort != "thorough":
        run = landscape.maximise(COARSEST, given[0] if given else landscape.first_guess, box, _SINGLE_RUN)
        if run.converged and not box.meets(run.z).any() and not landscape.is_degenerate(run.z):
            return Found(run)
    # A thorough search repeats the default one first, and so is never worse.
    default = "hinted" if len(hints) else "default"
    efforts = {"default": [default], "thorough": [default, effort]}.get(effort, [effort])
    results = (_multistart(landscape, box, EFFORTS[name], given, hints) for name in efforts)
    return max(results, key=lambda found: found.run.value if found.run else -math.inf)
