"""What a search needs of the rows, whatever the family. Fits to the same rows share it."""

from __future__ import annotations

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from survgen._caching import cached_property
from survgen._kernels import THREADED_ROWS, Quantity, Term
from survgen.data.observations import Observations
from survgen.families.likelihood import excess_terms
from survgen.search import methods
from survgen.search.compression import compressed, rounded_terms
from survgen.search.degeneracy import Probes, spread_of, typical_background

_ANCHOR_SHARES = np.array([0.01, 0.15, 0.5, 0.85, 0.99])  # both tails and the bulk: as many as a family has shapes
_ANCHOR_GROUPS = 200  # pooling the events keeps the anchors cheap, and is plenty for a start
_GROUP_SHARES = np.arange(1, _ANCHOR_GROUPS + 1) / _ANCHOR_GROUPS * (1 - 1e-12)


def _distinct(rising: NDArray[np.intp]) -> NDArray[np.intp]:
    return rising.compress(np.concatenate([[True], rising[1:] != rising[:-1]]))


class Prepared:
    def __init__(self, rows: Observations) -> None:
        self._sample, self._follow_up = rows.sample, rows.follow_up
        self._imputed, self.size = self._sample.imputed(), self._sample.total
        events = self._imputed.exact.times
        self.log_time, self.log_background = math.log(events[len(events) // 2]), typical_background(rows)
        self._excess = None if rows.background is None else replace(rows)  # it must not keep `rows` alive
        self._terms: dict[tuple[str, tuple[int, ...], bool], list[Term]] = {}

    @staticmethod
    def of(rows: Observations) -> Prepared:
        """It lasts as long as the rows do, unless they are so many that it would only take up memory."""
        if len(rows) >= THREADED_ROWS:
            return Prepared(rows)
        return _KNOWN.get(rows) or _KNOWN.setdefault(rows, Prepared(rows))

    def terms(self, method: str, bins: tuple[int, ...] = (), is_rounded: bool = False) -> list[Term]:
        """Compressed to each number of `bins` in turn."""
        if (key := (method, bins, is_rounded)) not in self._terms:
            if is_rounded:
                terms = rounded_terms(self.terms(method, bins), self.log_time)
            elif bins:
                terms = [compressed(term, bins[-1]) for term in self.terms(method, bins[:-1])]
            elif self._excess is not None:
                terms = excess_terms(self._excess, methods.entry_ceiling(self.size))
            else:
                terms = methods.terms(method, self._sample)
            self._terms[key] = terms
        return self._terms[key]

    @cached_property
    def anchors(self) -> list[Term]:
        """The distance from a few points of the Nelson-Aalen curve, from the first events to the last."""
        times, cumulative = self._imputed.exact.times, self._imputed.exact.counts.cumsum()
        ends = _distinct(cumulative.searchsorted(_GROUP_SHARES * cumulative[-1]))
        reached = cumulative[ends]
        half = (reached - np.concatenate([[0.0], reached[:-1]])) / 2
        at_risk = self._imputed.at_risk(times[np.concatenate([[0], ends[:-1] + 1])])
        steps = half / np.maximum(at_risk - half, half)
        chosen = _distinct(reached.searchsorted(_ANCHOR_SHARES * cumulative[-1]))
        hazard = (2 * steps.cumsum() - steps)[chosen]
        return [Term(Quantity.HAZARD_DISTANCE, np.log(times[ends[chosen]]), None, np.log(hazard))]

    @cached_property
    def rounded_anchors(self) -> list[Term]:
        return rounded_terms(self.anchors, self.log_time)

    @cached_property
    def probes(self) -> Probes:
        x, counts = np.log(self._imputed.exact.times), self._imputed.exact.counts
        return Probes.around(x, counts, (x[0], math.log(self._follow_up)), spread_of(x, counts))


_KNOWN: WeakKeyDictionary[Observations, Prepared] = WeakKeyDictionary()
