"""Where the global search starts. The points are fixed, so the search is deterministic."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.search.coordinates import Box
from survgen.search.landscape import COARSEST, Landscape

# Half-widths of the cubes that starts fill, in turn: from the shapes that papers print, to nearly the box.
_WIDTHS = (1.5, 4.0, 8.0, 16.0)
_UNMATCHED_WIDTH = 5.0  # farther out, a curve that is not matched to the data is too flat to start from
_SKEWS = np.array([-30.0, -4, -1, 0, 1, 4, 30])  # the last on each side is nearly a cliff
_LAST_RESORT_WIDTHS = (30.0, 100.0)  # for data that span many orders of magnitude
_LAST_RESORT_TRIED, _LAST_RESORT_KEPT = 100, 24  # for each parameter, as a value is cheap; and in all
_PERTURBATIONS = (-18, -8, -3, 3, 8, 18)  # along one axis: from a nearby basin to the edge of the box
# Multiples of an effort's starts, by the number of parameters. Two seldom have a second maximum and five have many,
# so up to two count half and from five on each counts 1.5. More than eight get no more, which bounds the cost.
_BREADTH = (0, 0.5, 1, 3, 4, 7.5, 9, 10.5, 12)
# Data may be unlike any that starts were learnt from, so a few even ones remain: so many matched, and so many not.
# With more subjects than the training samples had, maxima are sharper and more distinct, so all of them do.
_BESIDE_LEARNT, _MANY_SUBJECTS = (1, 4), 4000


class Effort(NamedTuple):
    matched_starts: int  # for each parameter
    unmatched_starts: int  # likewise; matching can itself lead every start away from a basin
    evaluations: int  # in each screening run
    finalists: int
    restart_rounds: int = 0  # around the best points so far
    is_learnt: bool = False  # whether any starts that were learnt for the family replace most even ones


EFFORTS = {
    "default": Effort(matched_starts=12, unmatched_starts=2, evaluations=40, finalists=6, is_learnt=True),
    "thorough": Effort(matched_starts=120, unmatched_starts=40, evaluations=60, finalists=24, restart_rounds=2),
    "local": Effort(matched_starts=0, unmatched_starts=0, evaluations=0, finalists=1),
    # The default of a regression, which also starts from every basin of its model without covariates.
    "hinted": Effort(matched_starts=3, unmatched_starts=1, evaluations=40, finalists=4),
    # The default under a penalty, which leaves few maxima and no ridges.
    "penalised": Effort(matched_starts=2, unmatched_starts=0, evaluations=40, finalists=3),
    # A resample starts from the fit to the data, and perhaps from that to another resample.
    "warm": Effort(matched_starts=0, unmatched_starts=0, evaluations=40, finalists=2),
}
SEARCHES = ("default", "thorough", "local")  # what users choose from


@lru_cache(maxsize=64)
def spread_points(count: int, dimension: int, widths: tuple[float, ...] = _WIDTHS) -> Array:
    """The origin, then a low-discrepancy sequence: the additive recurrence on the generalised golden ratio."""
    ratio = 2.0
    for _ in range(60):  # each pass gains at least a bit
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    uniform = (0.5 + np.arange(count)[:, None] * ratio ** -np.arange(1.0, dimension + 1)) % 1
    points: Array = (2 * uniform - 1) * np.resize(widths, count)[:, None]
    return points


def _intercept_axes(landscape: Landscape) -> Array:
    return landscape.start_axes @ np.eye(landscape.n_intercepts, len(landscape.box.lower))


def best_first(landscape: Landscape, points: Array) -> Array:
    return points[np.argsort(-np.fmax(landscape.levels[COARSEST].values(points), -np.inf), kind="stable")]


def initial_points(landscape: Landscape, box: Box, effort: Effort, hints: Sequence[Array] = ()) -> Array:
    """Starts whose curves pass near the data, and some that are left where they fall. A hint may lack its slopes."""
    if (axis := landscape.skew) is not None and effort != EFFORTS["thorough"]:
        origin = np.zeros((1, len(box.lower)))
        held = (box.holding(axis, skew) for skew in np.unique(_SKEWS.clip(box.lower[axis], box.upper[axis])))
        matched, unmatched = np.vstack([landscape.matched_to_data(origin, own) for own in held]), origin[:0]
    else:
        n, axes = len(landscape.start_axes), _intercept_axes(landscape)
        breadth = _BREADTH[min(n, len(_BREADTH) - 1)]
        n_matched, n_unmatched = 1 + int(effort.matched_starts * breadth), int(effort.unmatched_starts * breadth)
        if (learnt := landscape.learnt_starts if effort.is_learnt else None) is None:
            learnt = np.empty((0, n))
        elif landscape.size < _MANY_SUBJECTS:
            n_matched, n_unmatched = _BESIDE_LEARNT
        spread = np.concatenate([learnt, spread_points(n_matched, n)]) @ axes
        matched = landscape.matched_to_data(spread.clip(*box), box)
        unmatched = spread_points(1 + n_unmatched, n, (_UNMATCHED_WIDTH,))[1:] @ axes
    if not (others := [*unmatched[:, : landscape.n_intercepts], *hints]):
        return matched
    points = np.vstack([matched, matched[[0] * len(others)]])  # any slopes that are not given take their pilot values
    for point, own in zip(points[len(matched) :], others, strict=True):
        point[: len(own)] = own
    return points


def perturbed(landscape: Landscape, box: Box, points: Array) -> Array:
    """Restarts around `points`. Another basin often differs from a known one in a single coordinate."""
    moves = np.concatenate([distance * _intercept_axes(landscape) for distance in _PERTURBATIONS])
    return landscape.matched_to_data(np.clip(np.concatenate([z + moves for z in points]), *box), box)


def last_resort(landscape: Landscape, box: Box) -> Array:
    """For when the objective could be evaluated at none of the initial points."""
    n = len(landscape.start_axes)
    points = spread_points(_LAST_RESORT_TRIED * n, n, _LAST_RESORT_WIDTHS) @ _intercept_axes(landscape)
    return best_first(landscape, np.clip(points, *box))[:_LAST_RESORT_KEPT]
