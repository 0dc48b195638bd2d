"""Kaplan-Meier's curve as an uncertain array, which a fitted tail can follow on from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.clusters import ByCluster
from survgen.data.observations import Observations
from survgen.inference.uncertainty.normal import Gaussian
from survgen.inference.uncertainty.uncertain import Uncertain

_AXES = 32  # the steps are taken in so many runs, each with one error. The variance is still Greenwood's at every time


class Steps(NamedTuple):
    end: float
    times: Array
    cumulative: Uncertain  # minus the log of survival, before the first time and then after each

    @staticmethod
    def of(rows: Observations, origin: float, end: float, is_robust: bool) -> Steps:
        events = rows.sample.exact
        is_within = (origin < events.times) & (events.times <= end)
        times, deaths = events.times[is_within], events.counts[is_within]
        if not len(times):
            return Steps(end, times, Uncertain(np.zeros((1, 1))))
        left = rows.sample.at_risk(times) - deaths
        if left.min() <= 1e-9 * deaths.max():
            raise ValueError(f"Kaplan-Meier's curve reaches 0 at {times[left.argmin()]:g}. Give an earlier tail_after.")
        variances = np.append(0.0, np.cumsum(deaths / (left + deaths) / left))
        runs = np.arange(len(times)) * min(_AXES, len(times)) // len(times)
        edges = variances[np.searchsorted(runs, np.arange(runs[-1] + 2))]
        reached = (variances[:, None] - edges[:-1]).clip(0, np.diff(edges))
        entry = np.zeros(len(rows)) if rows.entry is None else rows.entry
        influences = (
            reached[np.searchsorted(times, entry, "right")] - reached[np.searchsorted(times, rows.time, "right")]
        )
        failed = np.flatnonzero(rows.event & np.isin(rows.time, times))
        places = np.searchsorted(times, rows.time[failed])
        influences[failed, runs[places]] += 1 / left[places]
        weights, keys = rows.counts if is_robust else np.sqrt(rows.counts), rows.patients
        totals = ByCluster.summed(keys, influences * weights[:, None])
        axes = totals.orthonormal()
        source = Gaussian(axes.values.T @ totals.values, None if keys is None else axes)
        cumulative = np.append(0.0, np.cumsum(np.log1p(deaths / left)))
        return Steps(end, times, Uncertain(cumulative[None], {source: np.sqrt(reached / np.diff(edges)).T[:, None]}))

    def cumulative_hazard(self, t: Array) -> Uncertain:
        return self.cumulative[np.searchsorted(self.times, t, "right")]
