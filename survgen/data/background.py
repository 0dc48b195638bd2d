"""The population's hazard, for each row of a data set and averaged over its subjects. Times are in the data's unit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.cells import cells_of, members_of
from survgen.data.checks import as_floats
from survgen.data.mortality import OLDEST, Codes, Mortality

_CELLS = 1 << 16  # lives by times in one pass, which keeps it in the cache
_EXTINCT = 21.0  # a cumulative hazard that leaves under one in a billion
_LONGEST_YEARS = 2.0 ** np.arange(0, 14.1, 1 / 16)
_FEW_OUTLIVE = 0.05  # of a cohort, beyond the last age of its table
_FEW_LIVES = 4  # with more, each step of the table is a small part of the mean
_MANY_LIVES = 10_000  # with more, those of one quarter year of age and one year of birth are merged at their mean
_SAVED_A_YEAR, _MOST_SAVED = 24, 4000
_MOST_TIMES, _MOST_CELLS, _MOST_GRIDS = 1 << 18, 1 << 20, 4  # that are remembered, since many models ask for the same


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

    def with_smr(self, smr: float) -> Lives:
        return replace(self, table=self.table.with_smr(smr))

    def later_by(self, t: Array) -> Lives:
        """Each with its time 0 moved on."""
        years = t / self.per_year
        return replace(self, age=self.age + years, year=self.year + years * (self.table.calendar != "fixed"))

    @property
    def keys(self) -> list[Array]:
        return [] if self.shares is not None else [self.year, self.age, self.sex.astype(np.float64)]

    def each(self, t: Array) -> Hazards:
        """`t` broadcasts against a column of the lives."""
        years = np.atleast_2d(np.clip(t / self.per_year, 0, 1e100))
        cumulative, rate = self.table.aged(self.sex, self.table.origin(self.age, self.year), self.age, years)
        return Hazards(cumulative, np.divide(rate, self.per_year, out=rate))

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
        weights = np.ones(len(self.age)) if weights is None else weights
        distinct = _DistinctLives(self, weights)
        return _Aging(distinct) if groups is None else _AgingGroups(distinct, groups, weights)


class Expected(ABC):
    """The survival that a cohort would have without the disease."""

    text: str
    per_year: float
    has_groups = False

    @abstractmethod
    def mean(self, t: Array) -> Hazards: ...

    def at(self, times: ArrayLike) -> Hazards:
        """`mean`, for times of any shape, of which some may be missing."""
        t = as_floats(times)
        found = self.mean(np.nan_to_num(t).reshape(-1))
        return Hazards(*(np.where(np.isnan(t), np.nan, part.reshape(t.shape))[()] for part in found))

    def of_groups(self, t: Array, groups: slice) -> Hazards:
        """A row for each of these groups, or one row that serves them all."""
        return Hazards(*(part[None] for part in self.mean(t)))

    def regrouped(self, labels: Codes, factors: Array) -> Expected:
        """With each group's weight times its factor, and with the groups of one label merged."""
        return self

    def steps(self, end: float) -> Array:
        """Times at which the hazard jumps by much."""
        return np.empty(0)

    @property
    def longest(self) -> float:
        """The time at which even the youngest would be impossibly old, if their table stops young."""
        return np.inf

    def note_on_ages(self, end: float) -> str:
        """If many are to outlive the table by this time."""
        return ""

    @cached_property
    def lifetime(self) -> float:
        """A time by which practically all have died. It is infinite only for a table with next to no deaths."""
        t = self.per_year * np.ceil(_LONGEST_YEARS)
        return float(t[self.mean(t).cumulative >= _EXTINCT].min(initial=np.inf))

    def _tabulated(self) -> tuple[float, Array]:
        years = min(self.lifetime / self.per_year, _LONGEST_YEARS[-1])
        t = np.linspace(0, years * self.per_year, min(round(years * _SAVED_A_YEAR), _MOST_SAVED) + 1)
        return float(t[-1]), self.mean(t).cumulative

    def record(self) -> dict[str, Any]:
        """The mean curve on an even grid, from which no subject can be told."""
        end, values = self._tabulated()
        return {"text": self.text, "per_year": self.per_year, "end": end, "cumulative_hazard": values.tolist()}


class Tabulated(Expected):
    """What a saved model has. The hazard is constant between its points, and beyond the last."""

    def __init__(self, text: str, per_year: float, end: float, cumulative_hazard: Array) -> None:
        if not (end > 0 and per_year > 0 and len(cumulative_hazard) > 1):
            raise ValueError("the population's curve is empty")
        self.text, self.per_year, self._end, self._values = text, per_year, end, cumulative_hazard
        self._step = end / (len(cumulative_hazard) - 1)

    def _tabulated(self) -> tuple[float, Array]:
        return self._end, self._values

    def mean(self, t: Array) -> Hazards:
        t = np.clip(t, 0, 1e100)
        cell = np.minimum(t / self._step, len(self._values) - 2).astype(np.intp)
        rate = np.diff(self._values)[cell] / self._step
        return Hazards(self._values[cell] + rate * (t - cell * self._step), rate)


class _DistinctLives:
    """A cohort's lives with the alike merged, and their curves."""

    def __init__(self, lives: Lives, weights: Array) -> None:
        self._given, self._given_weights = lives, weights
        self._grids: dict[bytes, tuple[Array, Array, Array]] = {}

    @cached_property
    def merged(self) -> tuple[Lives, Array, Codes]:
        """The distinct lives, their weights, and which of them each given life is. One of weight 0 is at -1."""
        kept = self._given_weights > 0
        lives, weights, members = self._given.chosen(kept), self._given_weights[kept], np.full(len(kept), -1)
        is_many, origin = len(weights) > _MANY_LIVES, lives.table.origin(lives.age, lives.year)
        places = (np.floor(4 * lives.age), np.floor(origin)) if is_many else (lives.age, lives.year)
        members[kept] = inverse = cells_of([lives.sex.astype(np.float64), *places])
        first = members_of(inverse)
        totals, ages, years = (np.bincount(inverse, weights * own).astype(float) for own in (1, lives.age, lives.year))
        distinct = lives.chosen(first)
        return replace(distinct, age=ages / totals, year=years / totals) if is_many else distinct, totals, members

    @cached_property
    def text(self) -> str:
        lives, shares = self._given, self._given_weights / self._given_weights.sum()
        age, table = shares @ lives.age, lives.table
        facts = [f"a mean age of {age:.1f} (standard deviation {np.sqrt(shares @ (lives.age - age) ** 2):.1f})"]
        if "female" in table.sexes:
            facts.append(f"{shares @ (np.array(table.sexes)[lives.sex] == 'female'):.0%} women")
        if table.rates.shape[1] > 1:
            facts.append(f"starting in {int(shares @ lives.year + 1e-9)} on average")
        return f"the life table {table.name}, for a cohort with {', '.join(facts)}. {table.rules}"

    def _curves(self, t: Array, chosen: Codes | slice) -> tuple[Array, Array, Array]:
        """The least cumulative hazard; and each life's survival and density, over the survival of that least."""
        cumulative, rate = self.merged[0].chosen(chosen).each(t)
        least = cumulative.min(axis=0)
        alive = np.exp(np.maximum(least - cumulative, -600))
        return least, alive, alive * rate

    def _remembered(self, t: Array) -> tuple[Array, Array, Array]:
        key = t.tobytes()
        curves = self._grids.get(key) or self._curves(t, slice(None))
        self._grids = dict([*self._grids.items(), (key, curves)][-_MOST_GRIDS:])
        return curves

    def means(self, shares: Any, t: Array) -> Array:
        """The cumulative hazard and the hazard of each group, which is a row of shares of the distinct lives."""

        def of_groups(shares: Any, least: Array, alive: Array, dying: Array) -> Array:
            total = shares @ alive
            return np.array([np.maximum(least - np.log(total), 0.0), shares @ dying / total])

        if not isinstance(shares, np.ndarray) and shares.shape[1] * len(t) <= _MOST_CELLS:
            values = of_groups(shares, *self._remembered(t))
        else:
            used = np.flatnonzero(shares.sum(axis=0))
            shares, pieces = shares[:, used], np.array_split(t, max(1, min(len(t), len(t) * len(used) // _CELLS)))
            values = np.concatenate([of_groups(shares, *self._curves(piece, used)) for piece in pieces], axis=2)
        values[0] *= t > 0
        return values


class _Aging(Expected):
    """The mean curve of lives that age through a table."""

    def __init__(self, lives: _DistinctLives) -> None:
        self._lives, self._known = lives, (np.empty(0), np.empty((2, 0)))

    @property
    def text(self) -> str:  # type: ignore[override]
        return self._lives.text

    @property
    def per_year(self) -> float:  # type: ignore[override]
        return self._lives.merged[0].per_year

    @property
    def _weights(self) -> Array:
        return self._lives.merged[1]

    def mean(self, t: Array) -> Hazards:
        times, values = self._known
        if len(new := np.setdiff1d(t, times)):
            computed = self._lives.means(self._weights[None] / self._weights.sum(), new)[:, 0]
            order = np.argsort(times := np.append(times, new))
            times, values = times[order], np.hstack([values, computed])[:, order]
            self._known = (times, values) if len(times) < _MOST_TIMES else self._known
        return Hazards(*values[:, np.searchsorted(times, t)])

    @property
    def longest(self) -> float:
        lives = self._lives.merged[0]
        return np.inf if lives.table.end_age == np.inf else float(np.ceil(OLDEST - lives.age.min()) * self.per_year)

    def note_on_ages(self, end: float) -> str:
        lives = self._lives.merged[0]
        reached = np.maximum(lives.table.end_age - lives.age, 0.0) * lives.per_year
        if not (is_passed := reached < end).any():
            return ""
        if (
            self._weights @ (is_passed * np.exp(-lives.each(reached[:, None]).cumulative[:, 0]))
            < _FEW_OUTLIVE * self._weights.sum()
        ):
            return ""
        return (
            f"The life table stops at age {lives.table.last_age}, and many of these subjects live beyond that. Its "
            "last rate then holds, so they live too long. Give a table that reaches 100, or one with an open last "
            "group."
        )

    def steps(self, end: float) -> Array:
        lives = self._lives.merged[0]
        if len(lives.age) > _FEW_LIVES:
            return np.empty(0)
        firsts = np.concatenate([-lives.age % 1, -lives.year % 1])
        years = np.arange(min(end / self.per_year, 2 * lives.table.last_age))
        return (firsts[:, None] + years).reshape(-1) * self.per_year


class _AgingGroups(_Aging):
    """Each given life belongs to a group, such as the subjects who have the same covariates."""

    has_groups = True

    def __init__(self, lives: _DistinctLives, groups: Codes, weights: Array) -> None:
        super().__init__(lives)
        self._groups, self._given_weights = groups, weights

    @cached_property
    def _weights(self) -> Array:
        members = self._lives.merged[2]
        return np.bincount(members[members >= 0], self._given_weights[members >= 0]).astype(np.float64)

    @cached_property
    def _shares(self) -> Any:
        from scipy.sparse import csr_array

        members = self._lives.merged[2]
        groups, weights = self._groups[members >= 0], self._given_weights[members >= 0]
        return csr_array((weights / np.bincount(groups, weights)[groups], (groups, members[members >= 0])))

    def of_groups(self, t: Array, groups: slice) -> Hazards:
        return Hazards(*self._lives.means(self._shares[groups], t))

    def regrouped(self, labels: Codes, factors: Array) -> Expected:
        return _AgingGroups(self._lives, labels[self._groups], self._given_weights * factors[self._groups])


Background = Rates | Lives
