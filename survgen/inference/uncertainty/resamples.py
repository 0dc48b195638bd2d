"""New data sets like an observed one, and a statistic of the refit to each."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from survgen._kernels import Array
from survgen.data import checks, memory
from survgen.data.background import Background, Rates
from survgen.data.cautions import resolution_of
from survgen.data.empirical import kaplan_meier
from survgen.data.observations import Observations
from survgen.data.sample import Sample
from survgen.inference.estimate import Estimate
from survgen.inference.fitting import Point
from survgen.inference.repeat import Seed, bar, entropy_of, run_all, stream
from survgen.inference.setup import landscape_of
from survgen.inference.uncertainty.limits import Ends
from survgen.inference.warm import PILOTS, Refitter, warmed
from survgen.search.reweighting import reweighted_maxima

KINDS = ("nonparametric", "parametric")
_BATCH, _WEIGHTS = 20, 1 << 17  # in one task: searches, or rows of the fits that the kernel takes all at once
_OVERHEAD = 16  # numbers' worth of memory that Python takes for each replication
_MAX_EXPANDED = 20_000_000
_LONGEST_LIFE, _BISECTIONS = 100, 40  # in follow-ups

Statistic = Callable[[Estimate, Observations], Array]


class Replicates(NamedTuple):
    values: Array  # one row for each replication; NaN where it has no estimate
    statuses: list[str]


def percentile_limits(values: Array, alpha: float) -> Ends:
    """Of each column, without the failed replications. They are order statistics, since a summary may be infinite."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a column may be all NaN
        lower = np.nanquantile(values, alpha / 2, axis=0, method="lower")
        return lower, np.nanquantile(values, 1 - alpha / 2, axis=0, method="higher")


def _subjects(rows: Observations) -> Observations:
    """One row for each subject, in an order that does not depend on the order given."""
    rows = rows.sorted()
    if rows.weights is None or np.any(rows.weights != np.rint(rows.weights)) or rows.size > _MAX_EXPANDED:
        return rows
    places = np.repeat(np.arange(len(rows)), rows.weights.astype(np.intp))
    copies = (np.arange(len(places)) - np.searchsorted(places, places)).astype(np.uint64)
    return replace(rows.take(places), weights=None, ids=None if rows.ids is None else rows.ids[places] + copies)


def _censoring_times(rows: Observations, generator: np.random.Generator) -> Array:
    """A censored row keeps its time; one that failed draws a later time from the censoring's Kaplan-Meier curve."""
    sample = rows.sample
    if not len(sample.right):
        return np.where(rows.event, np.inf, rows.time)
    curve = kaplan_meier(Sample(sample.right, sample.exact, entry=sample.entry))
    still_followed = np.append(1.0, curve.survival)[np.searchsorted(curve.times, rows.time)]
    step = np.searchsorted(-curve.survival, -still_followed * generator.random(len(rows)), side="right")
    drawn = np.maximum(np.append(curve.times, rows.follow_up)[step], rows.time)
    return np.where(rows.event, drawn, rows.time)


def _other_deaths(rows: Observations, background: Background, generator: np.random.Generator) -> Array:
    """When each would die of the population's causes, by bisection."""
    low = np.zeros(len(rows)) if rows.entry is None else rows.entry
    target = background.of_rows(low).cumulative + generator.exponential(size=len(rows))
    high = np.full(len(rows), _LONGEST_LIFE * rows.follow_up)
    for _ in range(_BISECTIONS):
        is_short = background.of_rows(middle := (low + high) / 2).cumulative < target
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return np.where(high < _LONGEST_LIFE * rows.follow_up, high, np.inf)


def simulate_like(fit: Estimate, rows: Observations, generator: np.random.Generator) -> Observations:
    """Lifetimes from `fit`, with the covariates, the entry times, the right censoring and the rounding of `rows`."""
    hazard = generator.exponential(size=len(rows))
    if rows.entry is not None:
        hazard += fit.model.cumulative_hazard(fit.coefficients, rows.entry, rows.covariates)
    lifetimes = fit.model.time_at_hazard(fit.coefficients, hazard, rows.covariates, to_log=False)
    if rows.background is not None:
        lifetimes = np.minimum(lifetimes, _other_deaths(rows, rows.background, generator))
    limits = _censoring_times(rows, generator)
    limits[(lifetimes == np.inf) & (limits == np.inf)] = rows.follow_up
    lifetimes = np.maximum(lifetimes, 1e-300 if rows.entry is None else np.maximum(rows.entry, 1e-300))
    event = lifetimes <= limits
    if resolution := resolution_of(rows):
        # What would round to 0 is recorded as the data's own such times are: within the first step, or at its end.
        least = resolution.for_zero if rows.resolution else min(rows.time[rows.event].min(), resolution.step)
        lifetimes = np.maximum(
            resolution.recorded(lifetimes), np.maximum(least, 0 if rows.entry is None else rows.entry)
        )
    return replace(rows, time=np.where(event, lifetimes, limits), event=event)


class _Refits:
    """Of one fit. Each replication's data depend on its number alone."""

    def __init__(
        self, fit: Estimate, rows: Observations, kind: str, statistic: Statistic | None, entropy: int, last: int
    ) -> None:
        self._fit, self._rows, self._statistic, self._entropy = fit, rows, statistic, entropy
        self._is_parametric = kind == "parametric"
        self._units = None if rows.patients is None else pd.factorize(rows.patients)[0]  # which are drawn whole
        self._count = len(rows) if self._units is None else int(self._units.max()) + 1
        landscape = landscape_of(fit.model, rows, fit.settings.method)
        is_plain = landscape.is_unimodal and fit.settings.method == "mle" and not fit.model.shrinkage
        self.are_reweighted = is_plain and not (self._is_parametric or statistic) and len(landscape.rows) == len(rows)
        self._later, self._pilots = Refitter(fit), list[Point | None]()
        if fit.settings.search == "default" and not landscape.is_unimodal and last > PILOTS:
            self._later, self._pilots = warmed(fit, map(self._data, range(PILOTS)))

    def _repeats(self, generator: np.random.Generator) -> NDArray[np.intp]:
        """How often each row is drawn."""
        repeats = np.bincount(generator.integers(self._count, size=self._count), minlength=self._count)
        return repeats if self._units is None else repeats[self._units]

    def _data(self, number: int) -> Observations:
        rows, generator = self._rows, stream(self._entropy, number)
        if self._is_parametric:
            new = simulate_like(self._fit, rows, generator)
        else:
            new = rows.take(np.repeat(np.arange(len(rows)), self._repeats(generator)))
        return new if rows.outside is None else replace(new, outside=rows.outside.resampled(generator))

    def _one(self, number: int) -> tuple[Array | None, str]:
        refitter = Refitter(self._fit) if number < PILOTS else self._later
        if self._statistic is None:
            point = self._pilots[number] if number < len(self._pilots) else refitter.point(self._data(number))
            return (None, "failed") if point is None else point[:2]
        refit = refitter.estimate(new := self._data(number))
        return (None, "failed") if refit is None else (self._statistic(refit, new), refit.status)

    def batch(self, numbers: range) -> list[tuple[Array | None, str]]:
        if not self.are_reweighted:
            return list(map(self._one, numbers))
        weights = np.empty((len(numbers), len(self._rows)))
        for own, number in zip(weights, numbers, strict=True):
            own[:] = self._repeats(stream(self._entropy, number))
        if self._rows.weights is not None:
            weights *= self._rows.weights
        found = reweighted_maxima(landscape_of(self._fit.model, self._rows), self._fit.coefficients, weights)
        in_doubt = set(np.flatnonzero(np.isnan(found).any(axis=1)).tolist())
        return [self._one(number) if k in in_doubt else (found[k], "interior") for k, number in enumerate(numbers)]


def replicate(
    fit: Estimate,
    rows: Observations,
    kind: str,
    statistic: Statistic | None,
    width: int,
    replications: int,
    random_state: Seed,
    n_jobs: int | None,
    progress: bool,
    first: int = 0,
) -> Replicates:
    """Without a statistic, the values are the coefficients. The replications are numbered from `first`."""
    kind = checks.one_of("kind", kind, KINDS)
    last = first + checks.whole_number("replications", replications, 2)
    memory.check_draws(last, width + _OVERHEAD)
    if kind == "parametric" and rows.upper is not None:
        raise ValueError(
            "A parametric bootstrap cannot reproduce left or interval censoring, as the data do not hold each "
            "subject's inspection times. Use bootstrap(kind='nonparametric') for intervals."
        )
    if kind == "parametric" and len(rows.firsts) < len(rows):
        raise ValueError(
            "A parametric bootstrap cannot tell what a covariate would have been after an event. Use "
            "kind='nonparametric'."
        )
    if kind == "parametric" and rows.clusters is not None:
        raise ValueError("A parametric bootstrap would draw a cluster's rows independently. Use kind='nonparametric'.")
    if kind == "parametric" and isinstance(rows.background, Rates):
        raise ValueError(
            "A parametric bootstrap needs the population's hazard at all times, and rates at exit do not give it. "
            "Use kind='nonparametric', or fit with a life table's cohort."
        )
    # Robust standard errors mean that weights are sampling weights, which stay with their rows.
    subjects = rows if fit.settings.robust else _subjects(rows)
    refits = _Refits(fit, subjects, kind, statistic, entropy_of(random_state), last)
    size = max(1, _WEIGHTS // len(subjects)) if refits.are_reweighted else _BATCH
    tasks = [(range(k, min(k + size, last)),) for k in range(first, last, size)]
    n_rows = None if statistic else len(subjects)
    batches = run_all(refits.batch, tasks, len(tasks), n_jobs, bar("bootstrap", progress), n_rows)
    results = [result for batch in batches for result in batch]
    missing = np.full(width, np.nan)
    return Replicates(np.array([missing if v is None else v for v, _ in results]), [status for _, status in results])
