"""All that is remembered of a data set when its rows are not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.background import Expected, Rates
from survgen.data.observations import Observations, origin_of
from survgen.data.outside import Outside
from survgen.data.rounding import Resolution

_TIMELINE_POINTS = 500


class DataSummary(NamedTuple):
    n_rows: int
    size: float
    n_events: float
    first: float
    last: float
    censoring: str
    unit: str | None
    resolution: Resolution | None
    background: str | None = None  # in words
    expected: Expected | None = None
    origin: float | None = 0.0  # from which the data describe survival; a file before version 3 does not say
    outside: Outside | None = None

    @staticmethod
    def of(rows: Observations, censoring: str, is_robust: bool) -> DataSummary:
        seen = rows.last_seen
        first = seen.min() if rows.upper is None else min(seen.min(), rows.time[rows.time > 0].min(initial=np.inf))
        expected = rows.population.expected if rows.background else None
        return DataSummary(
            n_rows=len(rows) if rows.ids is None else len(rows.firsts),
            size=rows.n_subjects,
            n_events=rows.n_events,
            first=float(first),
            last=float(seen.max()),
            censoring=censoring,
            unit=rows.unit,
            resolution=rows.resolution,
            background=(expected or Rates).text if rows.background else None,
            expected=expected,
            origin=origin_of([rows], is_robust),
            outside=rows.outside,
        )

    @property
    def is_weighted(self) -> bool:
        return self.size != self.n_rows

    def default_timeline(self) -> Array:
        return np.unique(np.linspace(self.first, self.last, min(self.n_rows, _TIMELINE_POINTS)))
