"""What is read from curves. An estimand is a few lines of arithmetic on them, and a link.

Every function takes a prediction, which may be one model's or an average, and gives a column for each time.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Mask
from survgen.inference.prediction.curves import Predicted
from survgen.inference.prediction.timeline import Window
from survgen.inference.uncertainty.combinations import added, correlations_of, in_squares
from survgen.inference.uncertainty.limits import (
    LARGEST_LOG,
    Ends,
    Interval,
    Link,
    critical_value,
    failure_link,
    identity_link,
    log_link,
    share_link,
)
from survgen.inference.uncertainty.uncertain import Uncertain, Uncertainty, combine, concatenate, log_difference

# Cumulative hazards at which a band is tightened: finely for one curve, and coarsely for a regression's many.
_FINE_GRID, _COARSE_GRID = (
    np.logaddexp(0, np.arange(-reach, reach + 0.1, step)) for reach, step in ((30, 0.25), (8, 1))
)
_LOOSE = 20  # an upper band this many times the hazard or the density is worth tightening
ANY_TIME = 100.0  # a log time beyond those of any unit


class Confidence(NamedTuple):
    """The normal's critical value, and whether drift counts beside the sampling error."""

    z: float
    has_drift: bool

    def sources(self, values: Uncertain) -> list[Uncertainty]:
        return [source for source in values.sources if source.is_sampling or self.has_drift]

    def limits(self, values: Uncertain, is_log: bool = True) -> Ends:
        sources = self.sources(values)
        by_source = (source.limits(values, self.z, is_log) for source in sources)
        return added(values.value, by_source, is_log, correlations_of(sources, values))


@dataclass(frozen=True)
class Estimand:
    """A summary on the scale of its link, which is where its confidence limits are found."""

    linked: Uncertain
    link: Link
    alpha: float
    tighten: Callable[[Ends, Confidence], Ends] | None = None  # by what the band for survival rules out
    se_undefined: Mask | bool = False
    falls_with: Array | None = None  # the times of a curve that never rises
    has_drift: bool = False  # whether its limits count any drift beside the sampling error

    @property
    def values(self) -> Uncertain:
        """On its own scale."""
        return self.linked.apply(self.link.inverse, self.link.slope)

    def _limits(self, confidence: Confidence) -> Ends:
        return confidence.limits(self.linked, self.link.is_log)

    @property
    def confidence(self) -> Confidence:
        return Confidence(critical_value(self.alpha), self.has_drift)

    def with_drift(self) -> Estimand:
        return replace(self, has_drift=True)

    def interval(self) -> Interval:
        linked, confidence = self.linked, self.confidence
        ends, sources = self._limits(confidence), confidence.sources(linked)
        if self.tighten:
            with np.errstate(all="ignore"):
                ends = self.tighten(ends, confidence)
        errors = [source.standard_error(linked.gradients[source]) for source in sources if source in linked.gradients]
        is_implied = len(errors) < len(sources)
        se = in_squares([*errors, np.zeros(linked.value.shape)], {} if is_implied else correlations_of(sources, linked))
        interval = self.link.interval(linked.value, se, ends)
        interval = interval.with_implied_se(self.alpha) if is_implied else interval
        return interval._replace(se=np.where(self.se_undefined, np.nan, interval.se))


@dataclass(frozen=True)
class _Contrast(Estimand):
    """A sum of estimands with signs."""

    terms: Sequence[tuple[int, Estimand]] = ()

    def _limits_by(self, source: Uncertainty, z: float) -> Ends:
        """The moves of a source that one term has to itself add on that term's link, as they do for its own limits."""
        (sign, term), *others = [(sign, term) for sign, term in self.terms if source in term.linked.sources]
        if others or source not in term.linked.moved:
            return source.limits(self.linked, z, False)
        centre = term.linked.value
        alone = term.link.interval(centre, centre, source.limits(term.linked, z, term.link.is_log))
        with np.errstate(invalid="ignore"):
            lower, upper = self.linked.value + sign * (np.array(alone[2:]) - alone.estimate)[::sign]
        return lower, upper

    def _limits(self, confidence: Confidence) -> Ends:
        sources = confidence.sources(self.linked)
        by_source = (self._limits_by(source, confidence.z) for source in sources)
        return added(self.linked.value, by_source, False, correlations_of(sources, self.linked))


def _monotone_band(prediction: Predicted, t: Array, log_cumulative: Uncertain) -> Callable[[Ends, Confidence], Ends]:
    """The cumulative hazard never falls, so a limit at one time also bounds it on one side of that time.

    That matters in a tail, where the standard error of log H can grow faster than log H changes.
    """
    population = prediction.population

    @cache
    def on_grid() -> tuple[Array, Uncertain]:
        x = prediction.typical_log_times(_FINE_GRID if population.covariates is None else _COARSE_GRID)
        grid = np.insert(np.where(np.abs(x) < LARGEST_LOG, np.exp(x), 0.0), 0, prediction.follow_up, axis=1)
        return grid, prediction.at(grid).log_cumulative

    def tighten(ends: Ends, confidence: Confidence) -> Ends:
        grid, values = on_grid()
        times = np.hstack([np.broadcast_to(t, log_cumulative.value.shape), grid])
        # As the old die of other causes, the mean relative survival of several subjects can rise.
        has_groups = population.expected is not None and population.expected.has_groups
        offset = np.log(population.background(times).cumulative if has_groups else np.zeros(times.shape))
        order, count = np.argsort(times, axis=1), log_cumulative.value.shape[1]
        place, tightened = np.argsort(order, axis=1)[:, :count], []
        for own, others, sign in zip(ends, confidence.limits(values), (1, -1), strict=True):
            totals = np.logaddexp(np.hstack([own, others]), offset)
            running = np.fmax.accumulate(sign * np.take_along_axis(totals, order, axis=1)[:, ::sign], axis=1)[:, ::sign]
            bound = sign * np.take_along_axis(running, place, axis=1)
            is_tighter = sign * bound > sign * totals[:, :count]
            tightened.append(np.where(is_tighter, log_difference(Uncertain(bound), offset[:, :count]).value, own))
        return tightened[0], tightened[1]

    return tighten


def _of_cumulative_hazard(prediction: Predicted, t: Array, link: Link, falls_with: Array | None = None) -> Estimand:
    linked = prediction.at(t).log_cumulative
    return Estimand(linked, link, prediction.alpha, _monotone_band(prediction, t, linked), falls_with=falls_with)


def survival(prediction: Predicted, t: Array) -> Estimand:
    return _of_cumulative_hazard(prediction, t, share_link(np.exp(-prediction.population.background(t).cumulative)), t)


def estimated_survival(prediction: Predicted, t: Array) -> Array:
    """Of one curve from all causes, without the work of its uncertainty."""
    logs = prediction.at(t, is_uncertain=False).log_cumulative.value[0]
    found: Array = np.exp(-np.exp(np.fmin(logs, LARGEST_LOG)) - prediction.population.background(t).cumulative)
    return found


def relative_survival(prediction: Predicted, t: Array) -> Estimand:
    return _of_cumulative_hazard(prediction, t, share_link(1.0))


def cumulative_density(prediction: Predicted, t: Array) -> Estimand:
    return _of_cumulative_hazard(prediction, t, failure_link(prediction.population.background(t).cumulative))


def cumulative_hazard(prediction: Predicted, t: Array) -> Estimand:
    return _of_cumulative_hazard(prediction, t, log_link(prediction.population.background(t).cumulative))


def _of_rate(prediction: Predicted, t: Array, linked: Uncertain, link: Link) -> Estimand:
    """A hazard that is monotone on either side of t is at most twice the cumulative hazard at 2t, over t."""

    def tighten(ends: Ends, confidence: Confidence) -> Ends:
        loose, span = linked.value + np.log(_LOOSE), t - prediction.population.origin
        if not np.any(ends[1] > loose):
            return ends
        later = replace(_of_cumulative_hazard(prediction, t + span, log_link()), has_drift=confidence.has_drift)
        ceiling = np.fmax(np.log(2 * later.interval().upper / span), loose)
        return ends[0], np.minimum(ends[1], ceiling)

    return Estimand(linked, link, prediction.alpha, tighten)


def hazard(prediction: Predicted, t: Array) -> Estimand:
    curves = prediction.at(t, with_hazards=True)
    if prediction.population.size > 1:  # the survivors' ages depend on the fit, so their background is uncertain too
        return _of_rate(prediction, t, curves.log_hazard, log_link())
    return _of_rate(prediction, t, curves.log_excess_hazard, log_link(curves.log_background.exp().value))


def excess_hazard(prediction: Predicted, t: Array) -> Estimand:
    return _of_rate(prediction, t, prediction.at(t, with_hazards=True).log_excess_hazard, log_link())


def density(prediction: Predicted, t: Array) -> Estimand:
    curves = prediction.at(t, with_hazards=True)
    linked = curves.log_hazard - curves.log_cumulative.exp() - prediction.population.background(t).cumulative
    linked = linked.clip(-np.inf, np.inf).constant_where(~(np.abs(linked.value) < 1e50))
    return _of_rate(prediction, t, linked, log_link())


# By lifelines' names.
CURVES = {
    "survival_function": survival,
    "cumulative_density": cumulative_density,
    "cumulative_hazard": cumulative_hazard,
    "hazard": hazard,
    "density": density,
}


def hazard_ratio(later: Predicted, first: Predicted, t: Array) -> Estimand:
    """Of all causes. At 0 and at infinity it is the limit."""
    inner = t.clip(np.exp(-LARGEST_LOG), np.exp(LARGEST_LOG))
    one, other = (own.at(inner, with_hazards=True).log_hazard.clip(-1e300, 1e300) for own in (later, first))
    return Estimand(one - other + np.where(t >= 0, 0.0, np.nan), log_link(), later.alpha)


def difference(later: Estimand, first: Estimand) -> Estimand:
    values, link = later.values - first.values, identity_link(np.maximum(later.link.most, first.link.most))
    is_infinite = ~np.isfinite(values.value)
    return _Contrast(values, link, later.alpha, se_undefined=is_infinite, terms=[(1, later), (-1, first)])


def log_log_share(part: Uncertain, rest: Uncertain) -> Uncertain:
    """Of `part` in the two. It is accurate whichever is the smaller."""
    odds = combine(
        lambda part, rest: np.where(rest > 0, rest / part, 0.0),
        lambda part, rest: (-rest / part**2, 1 / part),
        part,
        rest,
    )
    linked = odds.apply(np.log1p, lambda own: 1 / (1 + own)).log()
    return linked.constant_where(~np.isfinite(linked.value))


def time_alive(prediction: Predicted, windows: Sequence[Window]) -> Estimand:
    """The area under survival over each finite window."""
    alive, lost = prediction.areas(windows)
    most = np.minimum(alive.value + lost.value, [window.end - window.start for window in windows])
    return Estimand(log_log_share(alive, lost), share_link(most), prediction.alpha)


def share_after(prediction: Predicted, window: Window, cut: float) -> Estimand:
    """The share of the time alive in a window that lies after `cut`."""
    cut = min(max(cut, window.start), window.end)
    alive = prediction.areas([window._replace(start=cut), window._replace(end=cut)]).alive
    return Estimand(log_log_share(alive[:1], alive[1:]), share_link(1.0), prediction.alpha)


def final_cumulative_hazard(prediction: Predicted) -> Array:
    """Of the fitted hazards, in any time that matters."""
    return prediction.at(np.exp([ANY_TIME]), is_uncertain=False).log_cumulative.exp().value


def _least_mean(prediction: Predicted, start: float, confidence: Confidence) -> float:
    """The area under the lower band for survival, by a sum that errs low. No mean that the data allow is less."""
    levels = np.fmin(final_cumulative_hazard(prediction), 5.0) * np.linspace(0.01, 0.99, 99) ** 3
    t = np.exp((x := prediction.typical_log_times(levels))[x < LARGEST_LOG])
    band = survival(prediction, t)
    assert band.tighten is not None
    lowest = np.exp(-np.exp(band.tighten(confidence.limits(band.linked), confidence)[1]))
    return float(np.nansum(np.diff(np.maximum(t, start), prepend=start) * lowest))


def restricted_mean(prediction: Predicted, horizons: Array, start: float | None = None) -> Estimand:
    """The area under survival from `start`, by default the origin, to each horizon. That may be infinite."""
    population = prediction.population
    start = population.origin if start is None else start
    if population.expected is not None:
        horizons = np.where(
            horizons == np.inf, min(population.expected.lifetime, 1e12 * prediction.follow_up), horizons
        )
    is_mean = horizons == np.inf
    finite = time_alive(prediction, [Window(start, end) for end in horizons[~is_mean].tolist()])
    if not is_mean.any():
        return finite
    places = np.where(is_mean, np.count_nonzero(~is_mean), np.cumsum(~is_mean) - 1)
    linked = concatenate([finite.linked, prediction.log_mean(start)], -1)[places]

    def tighten(ends: Ends, confidence: Confidence) -> Ends:
        # A tail that the data do not reach can give any mean, but not one below what they do reach.
        least = np.fmax(np.where(ends[0] < np.inf, ends[0], np.nan), np.log(_least_mean(prediction, start, confidence)))
        return np.where(is_mean, least, ends[0]), ends[1]

    link = share_link(np.append(finite.link.most, np.inf)[places])
    return Estimand(
        linked, link, prediction.alpha, tighten, is_mean & (linked.value > np.log(np.finfo(np.float64).max))
    )
