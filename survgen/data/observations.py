"""Survival data, checked, with one entry per row as the user gave them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from survgen._caching import cached_property
from survgen._kernels import Array, Mask
from survgen.data import checks
from survgen.data.background import Background, Lives, Rates
from survgen.data.clusters import Keys, keys_of
from survgen.data.life_tables import background_of
from survgen.data.population import EVERYONE, Population
from survgen.data.rounding import Resolution
from survgen.data.sample import Intervals, Sample, Tally
from survgen.data.units import are_alike

if TYPE_CHECKING:
    import pandas as pd

    from survgen.data.outside import Outside

ENOUGH_AT_RISK = 10  # with fewer, one event moves a curve by more than a tenth


@dataclass(frozen=True, eq=False)
class Observations:
    """Each lifetime equals `time` where `event` is true, and otherwise lies in (time, upper].

    `upper` is None when all censoring is on the right. A left-censored row has time 0.
    `covariates` has a column for each row, measured from a model's centres. It is None outside a regression.
    With a `resolution`, the times of events are as recorded, and a likelihood takes them `unrounded`.
    """

    time: Array
    event: Mask
    upper: Array | None = None
    entry: Array | None = None
    weights: Array | None = None
    unit: str | None = None
    covariates: Array | None = None
    resolution: Resolution | None = None
    clusters: Keys | None = None  # rows with one key are not independent
    background: Background | None = None  # with one, a model is of the hazard in excess of the population's
    ids: Keys | None = None  # rows with one key are pieces of one subject's follow-up
    outside: Outside | None = None  # these people count in the likelihood, and nowhere else
    is_outside: Mask | None = None  # which rows are theirs, in `in_likelihood`

    def __len__(self) -> int:
        return len(self.time)

    @property
    def size(self) -> float:
        """The number of subjects, with weights taken as counts."""
        return float(len(self) if self.weights is None else self.weights.sum())

    @property
    def counts(self) -> Array:
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def typical_weight(self) -> float:
        """Sampling weights overstate the information by about this factor (Kish's design effect)."""
        if self.weights is None:
            return 1.0
        weights = self.weights if self.is_outside is None else self.weights[~self.is_outside]
        return float(weights @ weights / weights.sum())

    @property
    def error_weights(self) -> Array:
        """What multiplies each row's score in a robust variance. Outside rows are counts of independent people."""
        return self.counts if self.is_outside is None else np.where(self.is_outside, np.sqrt(self.counts), self.counts)

    def unit_weight(self, is_robust: bool) -> float:
        """The weight that counts as one subject."""
        return self.typical_weight if is_robust else 1.0

    @cached_property
    def n_clusters(self) -> int | None:
        return None if self.clusters is None else len(np.unique(self.clusters[self.counts > 0]))

    @cached_property
    def firsts(self) -> NDArray[np.intp]:
        """The row at which each subject starts."""
        if self.ids is None:
            return np.arange(len(self))
        order = np.argsort(np.zeros(len(self)) if self.entry is None else self.entry, kind="stable")
        return np.sort(order[np.unique(self.ids[order], return_index=True)[1]])

    @property
    def patients(self) -> Keys | None:
        """By which fits to other rows can tell that they depend on these."""
        return self.ids if self.clusters is None else self.clusters

    @property
    def n_subjects(self) -> float:
        """As `size`, but a subject's pieces count once."""
        return self.size if self.ids is None else float(self.counts[self.firsts].sum())

    @property
    def lower(self) -> Array:
        """`time`, but no earlier than the row's entry."""
        return self.time if self.entry is None else np.maximum(self.time, self.entry)

    @property
    def has_failed(self) -> Mask:
        """Rows whose event is known to have happened, at a known time or not."""
        return self.event if self.upper is None else self.upper < np.inf

    @property
    def n_events(self) -> float:
        failed = self.has_failed
        return float(np.count_nonzero(failed) if self.weights is None else self.weights[failed].sum())

    @property
    def last_seen(self) -> Array:
        """The latest finite time that each row mentions."""
        return self.time if self.upper is None else np.where(self.has_failed, self.upper, self.time)

    @property
    def first_entry(self) -> float:
        return 0.0 if self.entry is None else float(self.entry.min())

    @property
    def follow_up(self) -> float:
        seen = self.last_seen
        return float((seen if self.weights is None else seen[self.weights > 0]).max())

    def in_unit(self, unit: str | None) -> Observations:
        """With a name for the unit of time. It changes no number."""
        unit = None if unit is None else checks.text("time_unit", unit, "a word, such as 'days'")
        if unit and self.unit and not are_alike(unit, self.unit):
            raise ValueError(f"time_unit is {unit!r}, but these durations are in {self.unit}. Leave it out.")
        return replace(self, unit=unit or self.unit)

    def with_background(self, given: object) -> Observations:
        """From a cohort, which also sets the unit of time, or from each row's rate."""
        if given is None:
            return self
        background = background_of(given, len(self))
        if isinstance(background, Lives) and self.unit and not are_alike(background.unit, self.unit):
            raise ValueError(
                f"The cohort's time_unit is {background.unit!r}, but the durations are in {self.unit}. Make them alike."
            )
        unit = self.unit or (background.unit if isinstance(background, Lives) else None)
        return replace(self, background=background, unit=unit)

    def with_outside(self, given: object) -> Observations:
        if given is None:
            return self
        from survgen.data.outside import Outside  # it loads pandas

        return replace(self, outside=Outside.checked(given, self.unit, self.background, self.counts))

    def with_ids(self, labels: pd.Series) -> Observations:
        """Each row is one patient."""
        if len(labels) != len(self):
            raise ValueError(f"ids has {len(labels)} values but there are {len(self)} durations. Give one per row.")
        remedy = "Give one row for each patient; or if a patient has several, pass these labels as clusters."
        keys = keys_of("ids", labels)
        checks.refuse_rows("ids", labels.duplicated().to_numpy(), labels.to_numpy(), "is repeated", remedy)
        return replace(self, ids=keys)

    def with_clusters(self, name: str, labels: pd.Series) -> Observations:
        if len(labels) != len(self):
            raise ValueError(
                f"{name} has {len(labels)} values but there are {len(self)} durations. Give one value per row."
            )
        rows = replace(self, clusters=keys_of(name, labels))
        if rows.n_clusters == 1:
            raise ValueError(f"{name} puts all rows in one cluster, which leaves nothing to estimate variances from.")
        return rows

    @cached_property
    def expected_deaths(self) -> Array:
        """The population's cumulative hazard over the time that each row was known to be alive."""
        assert self.background is not None
        at_entry = 0.0 if self.entry is None else self.background.of_rows(self.entry).cumulative
        return self.background.of_rows(self.lower).cumulative - at_entry

    def take(self, rows: NDArray[Any]) -> Observations:
        """The rows at the given positions, or where a mask is true."""
        optional = self.upper, self.entry, self.weights, self.clusters, self.ids, self.is_outside
        upper, entry, weights, clusters, ids, is_outside = (a if a is None else a[rows] for a in optional)
        covariates = None if self.covariates is None else self.covariates[:, rows]
        others = (
            self.resolution,
            clusters,
            self.background and self.background.take(rows),
            ids,
            self.outside,
            is_outside,
        )
        return Observations(self.time[rows], self.event[rows], upper, entry, weights, self.unit, covariates, *others)

    def with_covariates(self, covariates: Array | None) -> Observations:
        """The same rows, whose sample is kept if it has been made."""
        rows = replace(self, covariates=covariates)
        if "sample" in vars(self):
            rows.__dict__["sample"] = self.sample
        return rows

    def cut_at(self, end: float) -> Observations:
        """As if follow-up had ended then. A row whose event may have come later is censored where it was last alive."""
        rows = self if self.entry is None else self.take(self.entry < end)
        is_seen = rows.last_seen <= end
        upper = None if rows.upper is None else np.where(is_seen, rows.upper, np.inf)
        return replace(rows, time=np.minimum(rows.time, end), event=rows.event & is_seen, upper=upper)

    @property
    def unrounded(self) -> Observations:
        """With each event as the interval that rounds to its time."""
        return self if self.resolution is None else self._as_intervals  # caching self would keep the rows alive

    @cached_property
    def _as_intervals(self) -> Observations:
        assert self.resolution is not None
        latest = self.resolution.latest(self.time, 0.0 if self.entry is None else self.entry)
        upper = np.where(self.event, latest, np.inf if self.upper is None else self.upper)
        time = np.where(self.event, np.maximum(latest - self.resolution.step, 0.0), self.time)
        return replace(self, time=time, event=np.zeros(len(self), dtype=bool), upper=upper, resolution=None)

    @property
    def in_likelihood(self) -> Observations:
        """Unrounded, and then any outside people as late entries who died in their row or outlived it."""
        return self.unrounded if self.outside is None else self._with_outside_rows

    @cached_property
    def _with_outside_rows(self) -> Observations:
        import pandas as pd

        assert self.outside is not None
        own, far = self.unrounded, self.outside
        weights = np.append(far.survivors, far.at_risk - far.survivors)
        rows, dies = np.tile(np.arange(len(far)), 2)[weights > 0], (np.arange(len(weights)) >= len(far))[weights > 0]
        start, stop, background, covariates = far.start[rows], far.stop[rows], None, None
        upper = np.where(own.event, own.time, np.inf) if own.upper is None else own.upper
        if own.background is not None:
            low, high, span = *map(own.background.of_rows, (own.lower, own.last_seen)), own.last_seen - own.lower
            rates = np.where(span > 0, (high.cumulative - low.cumulative) / np.where(span > 0, span, 1.0), low.rate)
            background = Rates(np.append(rates, far.other_causes[rows] / (stop - start)))
        if own.covariates is not None:
            assert far.covariates is not None
            covariates = np.hstack([own.covariates, far.covariates[:, rows]])
        # Equal counts are the same people, for whichever arm or endpoint they are given.
        keys = pd.util.hash_pandas_object(
            pd.DataFrame([start, stop, weights[weights > 0], dies], dtype=float).T, index=False
        ).to_numpy()
        clusters, ids = (None if given is None else np.append(given, keys) for given in (own.clusters, own.ids))
        return Observations(
            time=np.append(own.time, np.where(dies, start, stop)),
            event=np.append(own.event, np.zeros(len(rows), bool)),
            upper=np.append(upper, np.where(dies, stop, np.inf)),
            entry=np.append(np.zeros(len(own)) if own.entry is None else own.entry, start),
            weights=np.append(own.counts, weights[weights > 0]),
            unit=own.unit,
            covariates=covariates,
            clusters=clusters,
            background=background,
            ids=ids,
            is_outside=np.arange(len(own) + len(rows)) >= len(own),
        )

    @property
    def for_knots(self) -> Sample:
        """Any outside deaths count too, but together for no more than the trial's, which would else get no knot."""
        if self.outside is None:
            return self.sample
        rows = self.in_likelihood
        share = min(1.0, self.n_events / max(rows.n_events - self.n_events, 1e-300))
        return replace(rows, weights=rows.counts * np.where(np.arange(len(rows)) < len(self), 1.0, share)).sample

    def sorted(self) -> Observations:
        return self.take(self.order())

    def order(self) -> NDArray[np.intp]:
        """One that does not depend on the order given. The lesser keys are read only if the others leave ties."""
        keys = [a for a in (self.weights, self.entry, self.upper, self.event, self.time) if a is not None]
        keys = keys if self.background is None else [*self.background.keys, *keys]
        keys, count = keys if self.covariates is None else [*self.covariates, *keys], 4
        while True:
            order = np.lexsort(keys[-count:])
            if (
                count >= len(keys)
                or np.logical_or.reduce([key[order[1:]] != key[order[:-1]] for key in keys[-count:]]).all()
            ):
                return order
            count *= 4

    def observed_from(self, is_robust: bool) -> float:
        """The first time at which enough are at risk, or half of the most that ever are."""
        if self.entry is None:
            return 0.0
        times = np.unique(self.entry)
        at_risk = self.sample.imputed().at_risk(np.nextafter(times, np.inf))
        enough = min(ENOUGH_AT_RISK * self.unit_weight(is_robust), at_risk.max() / 2)
        return float(times[np.argmax(at_risk >= enough)])

    @cached_property
    def population(self) -> Population:
        is_alike = self.covariates is None and self.background is None
        own = self if self.ids is None else self.take(self.firsts)
        return EVERYONE if is_alike else Population.merged(own.covariates, own.counts, own.background)

    @cached_property
    def sample(self) -> Sample:
        """The same data sorted by kind of row and by time, with ties merged."""
        lower, weights = self.lower, self.weights

        def tally(times: Array, rows: Mask) -> Tally:
            return Tally.of(times.compress(rows), None if weights is None else weights.compress(rows))

        exact = tally(lower, self.event)
        right = tally(lower, ~self.has_failed & (lower > 0))
        entry = Tally.EMPTY if self.entry is None else tally(self.entry, self.entry > 0)
        if self.upper is None:
            return Sample(exact, right, entry=entry)
        bounded = self.has_failed & ~self.event
        inner = bounded & (lower > 0)
        intervals = Intervals.of(lower[inner], self.upper[inner], None if weights is None else weights[inner])
        return Sample(exact, right, tally(self.upper, bounded & ~inner), intervals, entry)


def origin_of(groups: Sequence[Observations], is_robust: bool) -> float:
    """An early, round time by which every group has enough at risk. Without late entry it is 0."""
    start = max(rows.observed_from(is_robust) for rows in groups)
    if not start:
        return 0.0
    digit, reach = 10.0 ** (math.floor(math.log10(start)) - 2), min(rows.follow_up for rows in groups)
    return next((t for t in (float(f"{math.ceil(start / digit - 1e-9) * digit:.3g}"), start) if t < reach), 0.0)
