"""The global search: screen many starts with short runs, polish the best, and take the winner to convergence."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.search import starts
from survgen.search.coordinates import Box
from survgen.search.landscape import COARSEST, TO_CONVERGENCE, Landscape, Run, StoppingRule
from survgen.search.starts import EFFORTS, Effort

_SCREEN_TOLERANCE = 1e-3
_RESTART = StoppingRule(evaluations=200, tolerance=1e-5)
SINGLE_RUN = TO_CONVERGENCE._replace(evaluations=60)  # a unimodal run that needs more is heading for a bound
_MOST_PERTURBED = 8  # each costs six restarts a parameter


class Found(NamedTuple):
    run: Run | None  # the best that is not degenerate, at the landscape's ranking level
    best_degenerate: float = -math.inf
    basins: Array = np.empty((0, 0))  # the best distinct points that the screening found

    @property
    def value(self) -> float:
        return self.run.value if self.run else -math.inf

    @property
    def is_beaten(self) -> bool:
        """By a degenerate run."""
        return self.run is None or self.best_degenerate > self.run.value


def _from_starts(
    landscape: Landscape, box: Box, points: Array, given: Array, rule: StoppingRule, finalists: int
) -> Found:
    """csrc/multistart.c screens them, polishes the best, and finishes those and the given ones."""
    row, basins, best_degenerate = landscape.compiled.multistart(*box, points, given, rule, finalists)
    run = Run.of(row, len(box.lower))
    return Found(run if run.value > -math.inf else None, best_degenerate, basins)


def _multistart(landscape: Landscape, box: Box, effort: Effort, given: Array, hints: Sequence[Array]) -> Found:
    is_global = effort.matched_starts or not (len(given) or len(hints))
    points = starts.initial_points(landscape, box, effort, hints) if is_global else np.array(hints)
    screening = StoppingRule(effort.evaluations, _SCREEN_TOLERANCE)
    found = _from_starts(landscape, box, points, given, screening, effort.finalists)
    if is_global and not len(found.basins) and found.best_degenerate == -math.inf:
        found = _from_starts(landscape, box, starts.last_resort(landscape, box), given, _RESTART, effort.finalists)
    for _ in range(effort.restart_rounds if len(found.basins) else 0):
        points = np.vstack([found.basins, starts.perturbed(landscape, box, found.basins[:_MOST_PERTURBED])])
        again = _from_starts(landscape, box, points, given, _RESTART, effort.finalists)
        run, basins = (
            max(found, again, key=lambda own: own.value).run,
            again.basins if len(again.basins) else found.basins,
        )
        found = Found(run, max(found.best_degenerate, again.best_degenerate), basins)
    return found


def search(landscape: Landscape, box: Box, effort: str, given: Sequence[Array], hints: Sequence[Array] = ()) -> Found:
    """The best fit in `box` that is not degenerate, if there is one.

    `given` points are followed to the end. `hints` are screened with the search's own starts.
    """
    if not len(box.lower):
        return Found(landscape.maximise(landscape.ranking_level, np.empty(0), box))
    if landscape.is_unimodal and effort != "thorough":
        run = landscape.maximise(COARSEST, given[0] if given else landscape.first_guess, box, SINGLE_RUN)
        if run.converged and not box.meets(run.z).any() and not landscape.is_degenerate(run.z):
            return Found(run)
    # A thorough search repeats the default one first, and so is never worse.
    default = "hinted" if len(hints) else "default"
    efforts = {"default": [default], "thorough": [default, effort]}.get(effort, [effort])
    points = np.array(given).reshape(-1, len(box.lower))
    results = (_multistart(landscape, box, EFFORTS[name], points, hints) for name in efforts)
    return max(results, key=lambda own: own.value)
