"""Non-parametric estimates of the survival curve, to set beside a fitted one."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array
from survgen.data.clusters import ByCluster
from survgen.data.observations import Observations
from survgen.data.sample import Sample

_MAX_CELLS = 2000


class StepCurve(NamedTuple):
    """`survival[k]` holds from `times[k]` on. `greenwood[k]` is that step's share of the variance of log S."""

    times: Array
    survival: Array
    greenwood: Array
    name: str
    sampled: Observations | None = None  # the rows, if the errors are robust to their sampling weights or clusters

    def at(self, t: Array) -> Array:
        values: Array = np.append(1.0, self.survival)[np.searchsorted(self.times, t, side="right")]
        return values

    def log_variance(self, t: Array) -> Array:
        values: Array = np.append(0.0, np.cumsum(self.greenwood).clip(0))[np.searchsorted(self.times, t, side="right")]
        return values

    @property
    def midway(self) -> Array:
        """The survival halfway down each step, which makes the usual plotting position."""
        before: Array = np.append(1.0, self.survival[:-1])
        return (before + self.survival) / 2

    def strips(self, horizon: float) -> tuple[float, Array]:
        """The area up to `horizon`, and how much of it follows each step."""
        strips = np.diff(np.concatenate([[0.0], np.minimum(self.times, horizon), [horizon]])) * np.append(
            1.0, self.survival
        )
        return float(strips.sum()), np.cumsum(strips[::-1])[::-1][1:]

    def area(self, horizon: float) -> tuple[float, float]:
        """The area under the curve up to `horizon`, and its standard error."""
        area, remaining = self.strips(horizon)
        if self.sampled is None:
            return area, float(np.sqrt(np.sum(remaining**2 * self.greenwood, where=self.times < horizon)))
        return area, float(np.linalg.norm(_Influences.of(self.sampled).by_cluster([remaining]).values))

    def correlation(self, other: StepCurve, t: Array, of_area: bool) -> Array:
        """Of two curves' heights at each time, or of their areas up to it. It comes of the clusters that they share."""
        found = []
        for own in (self, other):
            if own.sampled is None or own.sampled.clusters is None:
                return np.zeros(len(t))
            multiples = [own.strips(end)[1] if of_area else 1.0 * (own.times <= end) for end in t]
            found.append(_Influences.of(own.sampled).by_cluster(multiples))
        sizes = np.prod([np.linalg.norm(own.values, axis=0) for own in found], axis=0)
        correlation: Array = found[0].products(found[1]).diagonal() / np.maximum(sizes, 1e-300)
        return correlation


class _Influences(NamedTuple):
    """Of each row on the Kaplan-Meier curve, for the infinitesimal jackknife's errors."""

    rows: Observations
    first: NDArray[np.intp]  # the steps at which a row is at risk run from here
    last: NDArray[np.intp]  # up to here
    hazard: Array
    leverage: Array  # of one more event on each step of log S

    @staticmethod
    def of(rows: Observations) -> _Influences:
        rows = rows.take(rows.counts > 0)
        times, failed = rows.sample.exact.times, rows.sample.exact.counts
        at_risk = np.maximum(rows.sample.at_risk(times), failed)
        left, last = at_risk - failed, np.searchsorted(times, rows.time, side="right")
        first = 0 * last if rows.entry is None else np.minimum(np.searchsorted(times, rows.entry, side="right"), last)
        leverage = np.divide(1.0, left, out=np.zeros(len(times)), where=left > 1e-12 * at_risk)
        return _Influences(rows, first, last, failed / at_risk, leverage)

    def on(self, multiples: Array) -> Array:
        """On the sum of the steps of log S, each times its multiple."""
        own = np.append(0.0, multiples * self.leverage)
        expected = np.cumsum(own * np.append(0.0, self.hazard))
        influences: Array = self.rows.event * own[self.last] - expected[self.last] + expected[self.first]
        return self.rows.counts * influences

    def by_cluster(self, multiples: list[Array]) -> ByCluster:
        return ByCluster.summed(self.rows.clusters, np.column_stack([self.on(own) for own in multiples]))

    def variances(self) -> Array:
        """Of log S after each step.

        A cluster's influence is a - n x the expected sum so far, and a and n change only when a row enters or leaves.
        """
        rows, count = self.rows, len(self.hazard) + 1
        expected = np.append(0.0, np.cumsum(self.leverage * self.hazard))
        on_entry = rows.counts * expected[self.first]
        changes = np.hstack([[on_entry, rows.counts], [self.on(np.ones(count - 1)) - on_entry, -rows.counts]])
        keys = np.tile(np.arange(len(rows)) if rows.clusters is None else rows.clusters, 2)
        order = np.lexsort([steps := np.append(self.first, self.last), keys])
        changes, steps, keys = changes[:, order], steps[order], keys[order]
        before = np.cumsum(changes, axis=1) - changes
        before -= before[:, np.searchsorted(keys, keys)]
        after = before + changes

        def total(i: int, j: int) -> Array:
            return np.cumsum(np.bincount(steps, after[i] * after[j] - before[i] * before[j], count))

        variances: Array = total(0, 0) - 2 * expected * total(0, 1) + expected**2 * total(1, 1)
        return np.maximum(variances[1:], 0.0)


def kaplan_meier(sample: Sample) -> StepCurve:
    times, failed = sample.exact.times, sample.exact.counts
    # A subject who fails at the very time of entry was at risk then.
    at_risk = np.maximum(sample.at_risk(times), failed)
    left = at_risk - failed
    greenwood = np.divide(failed, at_risk * left, out=np.zeros(len(times)), where=left > 1e-12 * at_risk)
    return StepCurve(times, np.cumprod(left / at_risk, dtype=np.float64), greenwood, "Kaplan-Meier")


def turnbull(rows: Observations) -> StepCurve:
    """The self-consistent estimate for any censoring and late entry, stepping at each cell's upper end.

    lifelines has this estimator too, but without late entry, and its cost grows with the square of the rows.
    """
    assert rows.upper is not None
    edges = np.unique(rows.upper[rows.has_failed])
    if len(edges) > _MAX_CELLS:
        edges = edges[np.linspace(0, len(edges) - 1, _MAX_CELLS).astype(int)]
    n = len(edges) + 1
    last = np.searchsorted(edges, rows.upper)
    first = np.minimum(np.where(rows.event, last, np.searchsorted(edges, rows.lower, side="right")), last)
    entered = np.zeros(len(rows), int) if rows.entry is None else np.searchsorted(edges, rows.entry, side="right")
    keys, inverse = np.unique((first * n + last) * n + np.minimum(entered, first), return_inverse=True)
    weights = np.bincount(inverse, rows.counts).astype(float)
    first, last, entered = keys // n**2, keys // n % n, keys % n
    joined = np.cumsum(np.bincount(entered, weights, n))
    hazard = 1 / np.arange(n, 0, -1.0)
    survival = np.cumprod(np.append(1.0, 1 - hazard))
    for _ in range(max(200, min(5000, 20_000_000 // len(keys)))):
        share = weights / np.maximum(survival[first] - survival[last + 1], 1e-12)
        covering = np.cumsum(np.bincount(first, share, n + 1) - np.bincount(last + 1, share, n + 1))[:n]
        failed = np.maximum(survival[:-1] * hazard * covering, 0.0)
        hazard = failed / np.maximum(joined - np.cumsum(failed) + failed, np.maximum(failed, 1e-300))
        previous, survival = survival, np.cumprod(np.append(1.0, 1 - hazard))
        if np.abs(survival - previous).max() < 1e-8:
            break
    return StepCurve(edges, survival[1:-1], np.full(len(edges), np.nan), "Turnbull")


def empirical_curve(rows: Observations, given: float = 0.0, is_robust: bool = False) -> StepCurve:
    """For those alive at `given`."""
    if rows.upper is not None:
        curve = turnbull(rows)
        later, start = curve.times > given, max(curve.at(np.array([given]))[0], 1e-300)
        return StepCurve(curve.times[later], curve.survival[later] / start, curve.greenwood[later], curve.name)
    if given:
        # An early step may have taken the whole curve to 0, so it is built anew.
        rows = rows.take(rows.time > given)
        rows = replace(rows, entry=np.full(len(rows), given) if rows.entry is None else np.maximum(rows.entry, given))
    curve = kaplan_meier(rows.sample)
    if not is_robust or (rows.weights is None and rows.clusters is None):
        return curve
    return curve._replace(greenwood=np.diff(_Influences.of(rows).variances(), prepend=0.0), sampled=rows)


def number_at_risk(rows: Observations, t: Array) -> Array:
    """Those known to be under observation and free of the event at each time."""
    sample = rows.sample.imputed()
    return np.where(t > 0, sample.at_risk(t), sample.total - sample.entry.total)


def smoothed_hazard(sample: Sample, n_points: int = 100) -> tuple[Array, Array]:
    """Events over time at risk, both under one Gaussian window, which needs no correction at the ends."""
    sample = sample.imputed()
    times, failed = sample.exact.times, sample.exact.counts
    start = 0.0 if sample.total > sample.entry.total else float(sample.entry.times[0])
    edges = np.linspace(start, times[-1], 1001)
    middles = (edges[1:] + edges[:-1]) / 2
    events = np.histogram(times, edges, weights=failed)[0]
    exposure = np.maximum(sample.at_risk(middles), 0.0) * np.diff(edges)
    cumulative = np.cumsum(failed) / failed.sum()
    low, high, end = times[np.searchsorted(cumulative, [0.25, 0.75, 0.99])]
    grid = np.linspace(start, end, n_points + 1)[1:]
    width = max(0.6 * (high - low) * failed.sum() ** -0.2, 2 * (edges[1] - edges[0]), 1e-300)
    window = np.exp(-0.5 * ((grid[:, None] - middles) / width) ** 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        return grid, window @ events / (window @ exposure)
