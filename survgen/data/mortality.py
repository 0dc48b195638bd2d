"""Death rates by sex, calendar year and age, and the hazard that a life gathers as it ages through them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from survgen._caching import cached_property
from survgen._kernels import Array, aged

Codes = NDArray[np.intp]
OLDEST = 150  # the calendar is followed to this age, and so is a lifetime
_OLD_ENOUGH = 95
CALENDARS = {
    "attained": "Rates are those of the attained age and year",
    "birthday": "Rates are those of the attained age, in the year of the last birthday",
    "fixed": "Rates are those of the attained age, in the year of time 0",
}
_SEXES = {
    "female": ("f", "female", "females", "woman", "women", "w", "girl", "girls"),
    "male": ("m", "male", "males", "man", "men", "boy", "boys"),
    "both": ("both", "both sexes", "total", "all", "persons"),
}


def sex_of_word(word: str) -> str | None:
    return next((sex for sex, words in _SEXES.items() if word in words), None)


def sex_label(value: object) -> str:
    """The one word for each sex, or for both together. A code stays as it is."""
    word = " ".join(str(value).split()).lower().removesuffix(".0")
    return sex_of_word(word) or word


@dataclass(frozen=True, eq=False)
class Mortality:
    """Beyond the last age, and outside the years, the nearest rate holds."""

    name: str
    rates: Array  # a year, by sex, year and age
    sexes: tuple[str, ...]
    first_age: int
    first_year: int | None  # None if the rates are for no particular year
    calendar: str = "attained"
    sex_codes: Mapping[str, str] = field(default_factory=dict)  # of a labelled column, which answers to both
    states_sex: bool = True
    is_open: bool = False  # whether the last rate is that of all the ages from there on
    smr: float = 1.0  # by which the published rates have been multiplied

    def with_smr(self, smr: float) -> "Mortality":
        return self if smr == self.smr else replace(self, rates=self.rates * (smr / self.smr), smr=smr)

    @property
    def end_age(self) -> float:
        """From which nothing is known. By the late nineties a held rate does no harm."""
        return math.inf if self.is_open or self.last_age >= _OLD_ENOUGH else self.last_age + 1

    @property
    def codes_by_mortality(self) -> dict[str, str]:
        """Which of two coded sexes is which, since men die earlier in every population."""
        totals = self.rates[..., : max(85 - self.first_age, 1)].sum(axis=(1, 2))
        if len(self.sexes) != 2 or any(map(sex_of_word, self.sexes)) or totals.max() < 1.1 * totals.min():
            return {}
        return {"female": self.sexes[totals.argmin()], "male": self.sexes[totals.argmax()]}

    @property
    def last_age(self) -> int:
        return int(self.first_age + self.rates.shape[2] - 1)

    @property
    def last_year(self) -> int | None:
        return None if self.first_year is None else int(self.first_year + self.rates.shape[1] - 1)

    @property
    def rules(self) -> str:
        text = f"Its rates are multiplied by a standardised mortality ratio of {self.smr:g}. " * (self.smr != 1)
        text += f"Beyond age {self.last_age} the rate at that age holds"
        if self.rates.shape[1] == 1:
            return f"{text}, and the rates do not change with the calendar"
        years = f"before {self.first_year} and after {self.last_year}, those years' rates"
        return f"{CALENDARS[self.calendar]}. {text}; {years}"

    def origin(self, age: Array, year: Array) -> Array:
        """The decimal year that `aged` follows a life from, which is that of its birth unless the calendar differs."""
        if self.calendar == "attained":
            return year - age
        return np.floor(year - age * (self.calendar == "birthday") + 1e-9)

    @cached_property
    def _by_birth(self) -> tuple[Array, Array]:
        """For those born on each New Year's Day: the rate at each age, and the cumulative hazard."""
        _, n_years, n_ages = self.rates.shape
        ages = np.arange(max(OLDEST, self.last_age) + 1)
        births = np.arange(-len(ages), n_years + 1)[:, None]
        years = births + ages * (self.calendar != "fixed")
        rates = self.rates[:, years.clip(0, n_years - 1), (ages - self.first_age).clip(0, n_ages - 1)]
        rates = np.ascontiguousarray(rates, np.float64)
        return rates, np.cumsum(rates, axis=2) - rates

    def aged(self, sex: Codes, birth: Array, age: Array, years: Array) -> Array:
        """Each life's cumulative hazard from `age` on, and its rate. `birth` is an `origin`.

        `years` has one row, or one for each life.
        """
        _, n_births, n_ages = self._by_birth[0].shape
        rates, cumulative = (own.reshape(-1, n_ages) for own in self._by_birth)
        since = birth - (self.first_year or 0) + n_ages
        rows = sex * n_births + np.floor(since).clip(0, n_births - 2)
        return aged(
            rates, cumulative, rows, since % 1, np.ascontiguousarray(age, np.float64), np.ascontiguousarray(years)
        )
