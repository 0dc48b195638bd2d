"""Walks from a maximum along one coordinate, with the others refitted, to where the objective has fallen enough."""

from functools import partial
from typing import NamedTuple

from survgen._kernels import Array, Walker
from survgen.search.coordinates import Box
from survgen.search.landscape import Landscape, Run
from survgen.search.multistart import search


class Care(NamedTuple):
    """An end is found when its value is within `tolerance`, or its bracket within `narrowest` of its distance."""

    tolerance: float
    narrowest: float
    searches: bool  # whether a global search checks each end


class End(NamedTuple):
    run: Run
    is_open: bool  # the objective never fell far enough, so this is the last point within the box


def _searched(landscape: Landscape, lower: Array, upper: Array, starts: Array) -> Array | None:
    run = search(landscape, Box(lower, upper), "default", list(starts)).run
    return None if run is None else run.z


class Walk:
    """It remembers its points, and continues from the nearest. csrc/walk.c takes the steps."""

    def __init__(self, landscape: Landscape, level: int, top: Run, box: Box, axis: int, care: Care) -> None:
        check = partial(_searched, landscape) if care.searches else None
        self._walker = Walker(landscape.compiled, level, top, *box, axis, care.tolerance, care.narrowest, check)
        self._n = len(top.z)

    def at(self, position: float) -> Run:
        """Where only degenerate fits are found, the value is minus infinity."""
        return Run.of(self._walker.at(position), self._n)

    def end(self, side: int, drop: float, se: float) -> End:
        """Where the profile has fallen by `drop`. `se` is the coordinate's standard error, or NaN."""
        row, is_open = self._walker.end(side, drop, se)
        return End(Run.of(row, self._n), is_open)
