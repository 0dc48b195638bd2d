"""The times at which a lifetime is followed, with a rule for integrals over them, and the population at each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.background import Hazards
from survgen.data.observations import Population

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# Panels, as shares of follow-up: ever finer towards the start, where a hazard may be infinite, and then even.
_WITHIN = np.union1d(np.geomspace(1e-7, 1 / 32, 14), np.arange(33) / 32)
_GROWTH, _MOST_BEYOND = 1.06, 200  # from one panel to the next beyond follow-up, and their number
_WANING_PANELS, _TABLE_PANELS = 48, 120
# Limits take dozens of passes, and need only how far a curve moves. So with more than a few distinct subjects, they
# follow some of those, at the panels' ends alone.
_MOST_SUBJECTS, _ROUGH_SUBJECTS, _FEW_SUBJECTS = 5000, 100, 4

Waning = tuple[float, float] | None  # when a treatment's effect starts to fade, and when it is gone


class Mix(NamedTuple):
    """Distinct subjects, with a row for each, and a column for each of the times `t`."""

    t: Array
    positions: NDArray[np.intp]
    log_shares: Array  # of the survivors, if nobody had the disease
    cumulative: Array  # the population's hazard
    rate: Array


@dataclass(frozen=True, eq=False)
class Timeline:
    """`t` runs from the time at which all are alive. It holds the ends of the panels, and each one's Gauss points."""

    t: Array
    weights: Array
    population: Population

    @staticmethod
    def through(
        start: float,
        marks: ArrayLike,
        follow_up: float,
        population: Population,
        kinks: Sequence[Any],
        wanings: Sequence[Waning],
    ) -> Timeline:
        """It ends at the last of `marks`. Panels end at each of them, and wherever a hazard jumps or bends."""
        end = max(float(np.max(marks, initial=start)), start + 1e-9 * follow_up)
        seen = min(follow_up, end) if follow_up > start else end
        count = min(int(np.log((end - start) / (seen - start)) / np.log(_GROWTH)) + 2, _MOST_BEYOND)
        parts = [marks, kinks, start + (seen - start) * _WITHIN, start + np.geomspace(seen - start, end - start, count)]
        for first, last in filter(None, wanings):
            parts.append([first, last, *np.linspace(min(first, end), min(last, end), _WANING_PANELS + 1)])
        if expected := population.expected:
            last = min(end, expected.lifetime)
            parts += [expected.steps(last), np.linspace(0, last, int(min(last / expected.per_year, _TABLE_PANELS)) + 2)]
        edges = np.unique(np.concatenate([np.ravel(part) for part in (*parts, end)]).clip(start, end))
        halves = np.diff(edges)[:, None] / 2
        points = np.column_stack([edges[:-1, None] + halves * (1 + _NODES), edges[1:]])
        weights = np.column_stack([halves * _WEIGHTS, np.zeros(len(halves))])
        return Timeline(np.maximum.accumulate(np.append(start, points)), np.append(0.0, weights), population)

    def places(self, times: ArrayLike) -> NDArray[np.intp]:
        """Of marks. An earlier time than the start counts as the start."""
        return np.searchsorted(self.t, np.asarray(times, dtype=np.float64)).clip(max=len(self.t) - 1)

    @cached_property
    def expected(self) -> Hazards:
        """The whole population's, since the start."""
        return self.population.hazards_since(self.t[0], self.t)

    def _mix(self, most: int, t: Array) -> Mix:
        (positions, weights), expected = self.population.spread(most), self.population.expected
        cumulative, rate = np.zeros((2, 1, len(t))) if expected is None else expected.of_groups(t, positions)
        with np.errstate(divide="ignore"):
            log_alive = np.log(weights)[:, None] - (cumulative - cumulative[:, :1])
        log_alive -= log_alive.max(axis=0)
        return Mix(t, positions, log_alive - np.log(np.exp(log_alive).sum(axis=0)), cumulative, rate)

    @cached_property
    def full(self) -> Mix:
        return self._mix(_MOST_SUBJECTS, self.t)

    @cached_property
    def rough(self) -> Mix:
        is_few = len(self.population.weights) <= _FEW_SUBJECTS
        return self.full if is_few else self._mix(_ROUGH_SUBJECTS, self.t[:: len(_NODES) + 1])
