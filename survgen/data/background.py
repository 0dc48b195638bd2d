"""The population's hazard, for each row of a data set and averaged over its subjects. Times are in the data's unit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.checks import as_floats
from survgen.data.mortality import Codes, Mortality

_CELLS = 1 << 16  # lives by times in one pass, which keeps it in the cache
_EXTINCT = 21.0  # a cumulative hazard that leaves under one in a billion
_LONGEST_YEARS = 2.0 ** np.arange(0, 14.1, 1 / 16)
_FEW_LIVES = 4  # with more, each step of the table is a small part of the mean
_MANY_LIVES = 10_000  # with more, those of one quarter year of age and one year of birth are merged at their mean
_SAVED_A_YEAR, _MOST_SAVED = 24, 4000
_REMEMBERED = 1 << 23  # values of curves


class Hazards(NamedTuple):
    cumulative: Array
    rate: Array


@dataclass(frozen=True, eq=False)
class Rates:
    """Each row's hazard at its exit. Nothing is known of it elsewhere, so an interval takes it as constant."""

    values: Array
    text = "the population's hazard at each exit"

    def take(self, rows: NDArray[Any]) -> Rates:
        return Rates(self.values[rows])

    @property
    def keys(self) -> list[Array]:
        return [self.values]

    def of_rows(self, t: Array) -> Hazards:
        return Hazards(self.values * t, self.values)


@dataclass(frozen=True, eq=False)
class Lives:
    """People who age through a table. With `shares` they are one cohort, whose mean curve every row has."""

    table: Mortality
    age: Array
    sex: Codes
    year: Array
    unit: str
    per_year: float
    shares: Array | None = None

    def take(self, rows: NDArray[Any]) -> Lives:
        return self if self.shares is not None else self.chosen(rows)

    def chosen(self, lives: NDArray[Any] | slice) -> Lives:
        return replace(self, age=self.age[lives], sex=self.sex[lives], year=self.year[lives], shares=None)

    @property
    def keys(self) -> list[Array]:
        return [] if self.shares is not None else [self.year, self.age, self.sex.astype(np.float64)]

    def each(self, t: Array) -> Hazards:
        """`t` broadcasts against a column of the lives."""
        sex, birth, age = self.sex[:, None], self.table.origin(self.age, self.year)[:, None], self.age[:, None]
        cumulative, rate = self.table.at(sex, birth, age + np.clip(t / self.per_year, 0, 1e100))
        return Hazards(np.maximum(cumulative - self.table.at(sex, birth, age)[0], 0.0), rate / self.per_year)

    def of_rows(self, t: Array) -> Hazards:
        """Each at a time of its own."""
        if self.shares is None:
            return Hazards(*(part[:, 0] for part in self.each(t[:, None])))
        distinct, inverse = np.unique(t, return_inverse=True)
        return Hazards(*(part[inverse] for part in self.expected().mean(distinct)))

    def expected(self, weights: Array | None = None, groups: Codes | None = None) -> Expected:
        """Their mean curve, and that of each group. The weights and the groups are the rows'."""
        if self.shares is not None:
            weights, groups = self.shares, None
        return _Aging(self, np.ones(len(self.age)) if weights is None else weights, groups)


class Expected(ABC):
    """The survival that a cohort would have without the disease."""

    text: str
    per_year: float

    @abstractmethod
    def mean(self, t: Array) -> Hazards: ...

    def at(self, times: ArrayLike) -> Hazards:
        """`mean`, for times of any shape, of which some may be missing."""
        t = as_floats(times)
        found = self.mean(np.nan_to_num(t).reshape(-1))
        return Hazards(*(np.where(np.isnan(t), np.nan, part.reshape(t.shape))[()] for part in found))

    def of_groups(self, t: Array, groups: Codes) -> Hazards:
        """A row for each of these groups, or one row that serves them all."""
        return Hazards(*(part[None] for part in self.mean(t)))

    def steps(self, end: float) -> Array:
        """Times at which the hazard jumps by much."""
        return np.empty(0)

    @cached_property
    def lifetime(self) -> float:
        """A time by which practically all have died. It is infinite only for a table with next to no deaths."""
        t = self.per_year * np.ceil(_LONGEST_YEARS)
        return float(t[self.mean(t).cumulative >= _EXTINCT].min(initial=np.inf))

    def record(self) -> dict[str, Any]:
        """The mean curve on an even grid, from which no subject can be told."""
        years = min(self.lifetime / self.per_year, _LONGEST_YEARS[-1])
        t = np.linspace(0, years * self.per_year, min(round(years * _SAVED_A_YEAR), _MOST_SAVED) + 1)
        curve = {"end": float(t[-1]), "cumulative_hazard": self.mean(t).cumulative.tolist()}
        return {"text": self.text, "per_year": self.per_year} | curve


class Tabulated(Expected):
    """What a saved model has. The hazard is constant between its points, and beyond the last."""

    def __init__(self, text: str, per_year: float, end: float, cumulative_hazard: Array) -> None:
        if not (end > 0 and per_year > 0 and len(cumulative_hazard) > 1):
            raise ValueError("the population's curve is empty")
        self.text, self.per_year, self._values = text, per_year, cumulative_hazard
        self._step = end / (len(cumulative_hazard) - 1)

    def mean(self, t: Array) -> Hazards:
        t = np.clip(t, 0, 1e100)
        cell = np.minimum(t / self._step, len(self._values) - 2).astype(np.intp)
        rate = np.diff(self._values)[cell] / self._step
        return Hazards(self._values[cell] + rate * (t - cell * self._step), rate)


class _MeanCurves:
    """Of each group of lives. Many models ask for much the same times, so those are remembered."""

    def __init__(self, lives: Lives, weights: Array, groups: Codes) -> None:
        is_many, origin = len(weights) > _MANY_LIVES, lives.table.origin(lives.age, lives.year)
        places = (np.floor(4 * lives.age), np.floor(origin)) if is_many else (lives.age, lives.year)
        _, first, inverse = np.unique([groups, lives.sex, *places], axis=1, return_index=True, return_inverse=True)
        parts = weights * np.array([np.ones(len(weights)), lives.age, lives.year])
        weights, *sums = (np.bincount(inverse.reshape(-1), own).astype(np.float64) for own in parts)
        self.lives = lives.chosen(first)
        if is_many:
            self.lives = replace(self.lives, age=sums[0] / weights, year=sums[1] / weights)
        self.labels, self._starts, self._members = np.unique(groups[first], return_index=True, return_inverse=True)
        self._shares = (weights / np.add.reduceat(weights, self._starts)[self._members])[:, None]
        self._known = np.empty(0), np.empty((2, len(self.labels), 0))

    def _computed(self, t: Array) -> Array:
        cumulative, rate = self.lives.each(t)
        least = np.minimum.reduceat(cumulative, self._starts)
        alive = self._shares * np.exp(least[self._members] - cumulative)
        total = np.add.reduceat(alive, self._starts)
        cumulative = np.where(t > 0, np.maximum(least - np.log(total), 0.0), 0.0)
        return np.array([cumulative, np.add.reduceat(alive * rate, self._starts) / total])

    def at(self, t: Array) -> Array:
        """The cumulative hazard and the hazard, by group and time."""
        times, values = self._known
        if len(new := np.setdiff1d(t, times)):
            pieces = np.array_split(new, max(1, min(len(new), len(new) * len(self._shares) // _CELLS)))
            order = np.argsort(times := np.append(times, new))
            times, values = times[order], np.concatenate([values, *map(self._computed, pieces)], axis=2)[..., order]
            self._known = (times, values) if values.size < _REMEMBERED else self._known
        return values[..., np.searchsorted(times, t)]


@dataclass(eq=False)
class _Aging(Expected):
    lives: Lives
    weights: Array
    groups: Codes | None
    _known: dict[bytes, _MeanCurves] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.per_year = self.lives.per_year

    @cached_property
    def text(self) -> str:  # type: ignore[override]
        lives, shares = self.lives, self.weights / self.weights.sum()
        age, table = shares @ lives.age, lives.table
        facts = [f"a mean age of {age:.1f} (standard deviation {np.sqrt(shares @ (lives.age - age) ** 2):.1f})"]
        if "female" in table.sexes:
            facts.append(f"{shares @ (lives.sex == table.sexes.index('female')):.0%} women")
        if table.rates.shape[1] > 1:
            facts.append(f"starting in {int(shares @ lives.year + 1e-9)} on average")
        return f"the life table {table.name}, for a cohort with {', '.join(facts)}. {table.rules}"

    def _curves(self, groups: Codes | None) -> _MeanCurves:
        key = b"" if groups is None else groups.tobytes()
        if key not in self._known:
            own = np.zeros(len(self.weights), np.intp) if groups is None or self.groups is None else self.groups
            kept = (self.weights > 0) & (groups is None or np.isin(own, groups))
            self._known[key] = _MeanCurves(self.lives.chosen(kept), self.weights[kept], own[kept])
        return self._known[key]

    def mean(self, t: Array) -> Hazards:
        return Hazards(*(part[0] for part in self._curves(None).at(t)))

    def of_groups(self, t: Array, groups: Codes) -> Hazards:
        if self.groups is None:
            return super().of_groups(t, groups)
        curves = self._curves(groups)
        rows = np.searchsorted(curves.labels, groups).clip(max=len(curves.labels) - 1)  # a group may have no weight
        return Hazards(*curves.at(t)[:, rows])

    def steps(self, end: float) -> Array:
        lives = self._curves(None).lives
        if len(lives.age) > _FEW_LIVES:
            return np.empty(0)
        firsts = np.concatenate([-lives.age % 1, -lives.year % 1])
        years = np.arange(min(end / self.per_year, 2 * lives.table.last_age))
        return (firsts[:, None] + years).reshape(-1) * self.per_year


Background = Rates | Lives
