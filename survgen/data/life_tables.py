"""Life tables as users see them, and the cohorts that age through them."""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survgen._kernels import Array
from survgen.data import checks, order
from survgen.data.background import Background, Lives, Rates
from survgen.data.mortality import CALENDARS, Codes, Mortality, sex_label
from survgen.data.units import checked_per_year

_FAR_YEARS = 150  # a year this far outside the table is a number of some other kind
_OLDEST_SUBJECT = 110  # in a table whose last group is open
_AGES_A_DEVIATION, _DEVIATIONS = 16, 5


class Strata(NamedTuple):
    columns: tuple[str, ...]
    tables: Mapping[tuple[str, ...], Mortality]  # with the same ages, years and sexes


class Choices(NamedTuple):
    calendar: str
    smr: float
    strata: Any


def stratum_label(value: object) -> str:
    return " ".join(str(value).split()).casefold().removesuffix(".0")


class Cohort:
    """People who age through a life table, from `LifeTable.cohort`. A fit takes it as its `background`.

    Examples
    --------
    >>> import survgen as sg
    >>> cohort = sg.life_table("US").cohort(age=60, sex="female", year=2000, time_unit="years")
    >>> print(round(cohort.survival(20), 2))
    0.7
    """

    def __init__(self, lives: Lives, index: Any = None) -> None:
        self._lives, self._index = lives, index

    def __repr__(self) -> str:
        return f"<Cohort in {self._lives.unit}: {self._lives.expected().text}>"

    def survival(self, times: ArrayLike) -> Any:
        """The mean of the subjects' expected survival, at times in the cohort's unit.

        Parameters
        ----------
        times : float or array_like

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> cohort = sg.life_table("US").cohort(age=60, sex="female", year=2000, time_unit="years")
        >>> print(round(cohort.survival(20), 2))
        0.7
        """
        return np.exp(-self._lives.expected().at(checks.as_floats(times, unit=self._lives.unit)).cumulative)

    def hazard(self, times: ArrayLike) -> Any:
        """The hazard of that curve, for each unit of time.

        Parameters
        ----------
        times : float or array_like

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import survgen as sg
        >>> cohort = sg.life_table("US").cohort(age=60, sex="female", year=2000, time_unit="years")
        >>> print(round(cohort.hazard(20), 3))
        0.043
        """
        return self._lives.expected().at(checks.as_floats(times, unit=self._lives.unit)).rate


def size_of(cohort: Cohort) -> int:
    return len(cohort._lives.age)  # noqa: SLF001


def background_of(given: object, n: int) -> Background:
    """For `n` rows, from a cohort, or from one rate or a column of them."""
    if isinstance(given, LifeTable):
        raise TypeError("background needs the subjects too. Give table.cohort(age, sex, year, time_unit).")
    if isinstance(given, Cohort):
        lives = given._lives  # noqa: SLF001
        if lives.shares is None and len(lives.age) != n:
            raise ValueError(
                f"The cohort has {len(lives.age)} subjects but there are {n} durations. Give one age for each row."
            )
        return lives
    rates = checks.numbers("background", np.full(n, given) if np.ndim(given) == 0 else given, n)  # type: ignore[arg-type]
    remedy = "Give the population's hazard at each exit, for each unit of the data's time; or a life table's cohort."
    checks.refuse_rows("background", ~((rates >= 0) & (rates < np.inf)), rates, "is negative or not finite", remedy)
    return Rates(rates)


def for_rows(background: Any, rows: NDArray[np.intp]) -> Any:
    """A cohort, or a column of rates, for these of its rows."""
    if isinstance(background, Cohort):
        return Cohort(background._lives.take(rows))  # noqa: SLF001
    return np.asarray(background)[rows] if np.ndim(background) else background


def decimal_years(values: NDArray[Any]) -> Array:
    """From numbers, which stay as they are, or from dates."""
    if values.dtype.kind != "M" and not any(isinstance(v, datetime.date) or "-" in str(v)[4:] for v in values[:100]):
        years = checks.numbers("year", values, None)
        if not np.all((years >= 1e7) & (years < 1e8) & (years % 1 == 0)):
            return years
        values = years.astype(np.int64).astype(str)  # compact dates, such as 19870701
    import pandas as pd

    dates = pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601", errors="coerce", utc=True))
    remedy = "Give a decimal year such as 1987.5, or a date such as 1987-07-01."
    checks.refuse_rows("year", dates.isna(), values, "is missing or not a date", remedy)
    return np.asarray(dates.year + (dates.dayofyear - 1) / (365 + dates.is_leap_year), dtype=np.float64)


def _spread_ages(mean: float, deviation: float, low: float, high: float) -> tuple[Array, Array]:
    """Ages between the limits, and shares that have this mean and deviation: a normal curve, cut off there."""
    from scipy.optimize import minimize
    from scipy.special import logsumexp, softmax

    if deviation == 0:
        return np.array([mean]), np.ones(1)
    ends = max((low - mean) / deviation, -_DEVIATIONS), min((high - mean) / deviation, _DEVIATIONS)
    edges = np.linspace(*ends, int(_AGES_A_DEVIATION * (ends[1] - ends[0])) + 3)
    z = (edges[1:] + edges[:-1]) / 2
    gaps = np.array([z, z * z - 1])
    multipliers = minimize(
        lambda own: logsumexp(own @ gaps), [0, -0.5], jac=lambda own: gaps @ softmax(own @ gaps), tol=1e-10
    )
    shares = softmax(multipliers.x @ gaps)
    if not np.abs(gaps @ shares).max() < 1e-5:
        raise ValueError(
            f"No ages from {low:g} to {high:g} have a mean of {mean:g} and a standard deviation of {deviation:g}. "
            "Check that age_sd is the standard deviation, and not the range or the variance."
        )
    return mean + deviation * z, shares


class LifeTable:
    """Death rates by age, sex and calendar year, from `life_table`.

    Attributes
    ----------
    notes : list of str
        What was assumed or filled in as the table was read.

    Examples
    --------
    >>> import survgen as sg
    >>> cohort = sg.life_table("US").cohort(age=60, sex="female", year=2000, time_unit="years")
    >>> print(round(cohort.survival(20), 2))
    0.7
    """

    def __init__(self, mortality: Mortality, notes: list[str], strata: Strata | None = None) -> None:
        self._mortality, self.notes, self._strata = mortality, notes, strata

    def __repr__(self) -> str:
        table = self._mortality
        years = "" if table.first_year is None else f", {table.first_year} to {table.last_year}"
        return f"<LifeTable {table.name}: {', '.join(table.sexes)}; ages {table.first_age} to {table.last_age}{years}>"

    def _ages(self, values: NDArray[Any]) -> Array:
        table, ages = self._mortality, checks.numbers("age", values, None)
        remedy = (
            f"The table has the ages {table.first_age} to {table.last_age}. Give each subject's age in years at time "
            "0, so divide days by 365.25; or use a table that covers them."
        )
        is_outside = ~((ages >= table.first_age) & (ages < max(table.last_age + 1, _OLDEST_SUBJECT * table.is_open)))
        checks.refuse_rows("age", is_outside, ages, "is missing or outside the life table", remedy)
        return ages

    def _sex_names(self, labels: list[str], codes: Mapping[str, str]) -> list[str]:
        """As the table calls them. `codes` are those of the subjects' own labels, if they came from a labelled file."""
        table = self._mortality
        names = [table.sex_codes.get(own, own) for own in map(sex_label, labels)]
        if all(name in table.sexes for name in names):
            return names
        by_mortality = [table.codes_by_mortality.get(name, name) for name in names]
        by_code = [codes.get(label, name) for label, name in zip(labels, names, strict=True)]
        if by_code == by_mortality or not all(name in table.sexes for name in by_mortality):
            return by_code
        has_codes = all(name in table.sexes for name in by_code)
        male, used = table.codes_by_mortality["male"], by_code if has_codes else by_mortality
        what = "The subjects' own codes say otherwise, and were followed" if has_codes else "It was taken as male"
        warnings.warn(
            f"The life table's sexes are codes, and {male} has the higher mortality. {what}. To be sure, recode the "
            "table's as 'female' and 'male'.",
            stacklevel=5,
        )
        return used

    def _sexes(self, values: NDArray[Any], codes: Mapping[str, str]) -> Codes:
        table = self._mortality
        labels, inverse = np.unique(values.astype(str), return_inverse=True)
        if table.sexes == ("both",):
            if len(labels) > 1 and not table.states_sex:
                warnings.warn(
                    "The life table does not say which sex it is for, so both sexes get its rates. If it is for one, "
                    "give a table for each, with a column sex.",
                    stacklevel=4,
                )
            return np.zeros(len(values), np.intp)
        names = self._sex_names(labels.tolist(), codes)
        found = np.array([table.sexes.index(name) if name in table.sexes else -1 for name in names])[inverse]
        remedy = f"Recode it as {' or '.join(map(repr, table.sexes))}, which the table has."
        checks.refuse_rows("sex", found < 0, values, "is missing or unknown to the life table", remedy)
        return np.asarray(found, np.intp)

    def _years(self, values: NDArray[Any]) -> Array:
        table = self._mortality
        if table.first_year is None or table.last_year is None or table.first_year == table.last_year:
            return np.zeros(len(values))
        remedy = (
            f"The table has the years {table.first_year} to {table.last_year}. Give the calendar year at time 0, such "
            "as 1987.5, or a date."
        )
        if values.tolist() == [None]:
            raise ValueError(f"year is missing. {remedy}")
        years = decimal_years(values)
        is_far = ~((years > table.first_year - _FAR_YEARS) & (years < table.last_year + _FAR_YEARS))
        checks.refuse_rows("year", is_far, years, "is missing or far outside the life table", remedy)
        return years

    def _stratified(self, lives: Lives, given: Any) -> Lives:
        """The strata's tables stand one after another, as further sexes would."""
        if self._strata is None:
            if given is not None:
                raise ValueError("This life table has no strata. Name its columns with life_table(..., strata=).")
            return lives
        columns, tables = self._strata
        if len(columns) == 1 and given is not None and not (isinstance(given, Mapping) or hasattr(given, "columns")):
            given = {columns[0]: given}
        if given is None or any(name not in given for name in columns):
            raise ValueError(f"This life table differs by {' and '.join(columns)}. Give the subjects' as strata=.")
        labels, count = [np.asarray(given[name], object).reshape(-1) for name in columns], len(lives.age)
        if {len(own) for own in labels} - {1, count} and (count > 1 or len({len(own) for own in labels} - {1}) > 1):
            raise ValueError(f"strata must have one value for each of the {count} subjects, or one for all.")
        if count == 1 < (most := max(map(len, labels))):
            lives = lives.chosen(np.zeros(count := most, np.intp))
        known = {key: k for k, key in enumerate(tables)}
        keys = list(zip(*(map(stratum_label, np.broadcast_to(own, count)) for own in labels), strict=True))
        places, remedy = np.array([known.get(key, -1) for key in keys]), f"It has {'; '.join(map(', '.join, known))}."
        checks.refuse_rows("strata", places < 0, np.array([*map(", ".join, keys)]), "is not in the life table", remedy)
        first = self._mortality
        stacked = replace(
            first, rates=np.concatenate([own.rates for own in tables.values()]), sexes=first.sexes * len(known)
        )
        return replace(lives, table=stacked, sex=lives.sex + len(first.sexes) * places)

    def _cohort(
        self, age: object, sex: object, year: object, unit: str | None, shares: Array | None, choices: Choices
    ) -> Cohort:
        calendar, smr = checks.one_of("calendar", choices.calendar, CALENDARS), checks.one_number("smr", choices.smr)
        if not 0 < smr < np.inf:
            raise ValueError(f"smr must be a positive ratio of death rates, such as 1.5, not {choices.smr!r}.")
        per_year = checked_per_year(unit, "A life table's rates are yearly")
        given = [np.asarray(values).reshape(-1) for values in (age, sex, year)]
        if len(lengths := {len(values) for values in given} - {1}) > 1 or 0 in lengths:
            counts = ", ".join(str(len(values)) for values in given)
            raise ValueError(f"age, sex and year have {counts} values. Give one for each subject, or one for all.")
        index = order.checked(age=age, sex=sex, year=year, strata=choices.strata)
        codes = getattr(sex, "attrs", {}).get("codes", {}).get(getattr(sex, "name", None), {})
        ages, sexes, years = np.broadcast_arrays(
            self._ages(given[0]), self._sexes(given[1], codes), self._years(given[2])
        )
        shares = np.ones(1) if len(ages) == 1 else shares
        lives = Lives(self._mortality, ages.copy(), sexes.copy(), years.copy(), str(unit), per_year, shares)
        lives = self._stratified(lives, choices.strata).with_smr(smr)
        table = lives.table if calendar == lives.table.calendar else replace(lives.table, calendar=calendar)
        return Cohort(replace(lives, table=table), index)

    def cohort(
        self,
        age: ArrayLike,
        sex: ArrayLike | None = None,
        year: ArrayLike | None = None,
        time_unit: str | None = None,
        *,
        calendar: str = "attained",
        smr: float = 1.0,
        strata: Any = None,
    ) -> Cohort:
        """The subjects of a data set, each of whom ages through the table.

        Parameters
        ----------
        age : float or array_like
            In years, at time 0. Like `sex` and `year`, it is one value for each row of the data, or one for all.
        sex : str or array_like
            Words such as "female" and "M", or the table's own codes. A table of both sexes together needs none.
        year : float, date or array_like
            The calendar time at time 0, as a date or a decimal year. A table of one period needs none.
        time_unit : {"days", "weeks", "months", "years"}
            The unit of the data's times.
        calendar : {"attained", "birthday", "fixed"}
            Which year's rates apply: the year that it is; that of the last birthday, as R's survexp reads its US
            table; or the year of time 0 throughout, as with a period table.
        smr : float
            A standardised mortality ratio, which multiplies every rate.
        strata : label, array_like, dict or DataFrame, optional
            For a table with further strata: the subjects' own, by the name of its column if it has several.

        Returns
        -------
        Cohort
            With `survival(times)` and `hazard(times)`.

        Examples
        --------
        >>> import survgen as sg
        >>> cohort = sg.life_table("US").cohort(age=60, sex="female", year=2000, time_unit="years")
        >>> print(round(cohort.survival(20), 2))
        0.7
        """
        return self._cohort(age, sex, year, time_unit, None, Choices(calendar, smr, strata))

    def cohort_from_summary(
        self,
        mean_age: float,
        age_sd: float,
        share_of_women: float,
        year: ArrayLike | None = None,
        time_unit: str | None = None,
        *,
        age_range: tuple[float, float] | None = None,
        calendar: str = "attained",
        smr: float = 1.0,
        strata: Any = None,
    ) -> Cohort:
        """A cohort from what a paper reports. Every row of the data gets its mean curve.

        Parameters
        ----------
        mean_age, age_sd : float
            The mean and the standard deviation of age at time 0, in years. Ages are taken to follow a normal curve,
            cut off at `age_range`, and to be alike in both sexes.
        share_of_women : float
            From 0 to 1.
        year, time_unit, calendar, smr, strata
            As in `cohort`.
        age_range : pair of float, optional
            The youngest and the oldest. By default they are the table's.

        Returns
        -------
        Cohort

        Examples
        --------
        >>> import survgen as sg
        >>> cohort = sg.life_table("US").cohort_from_summary(60, 10, 0.5, year=2000, time_unit="years")
        >>> print(round(cohort.survival(20), 2))
        0.58
        """
        table = self._mortality
        given = {"mean_age": mean_age, "age_sd": age_sd, "share_of_women": share_of_women}
        mean_age, age_sd, share_of_women = (checks.one_number(name, value) for name, value in given.items())
        if age_range is not None and np.shape(age_range) != (2,):
            raise ValueError(f"age_range must be the youngest and the oldest age, not {age_range!r}.")
        low, high = (
            (table.first_age, max(table.last_age + 1, _OLDEST_SUBJECT * table.is_open))
            if age_range is None
            else self._ages(np.asarray(age_range))
        )
        if not 0 <= share_of_women <= 1:
            raise ValueError(
                f"share_of_women must lie from 0 to 1, not {share_of_women!r}. Divide a percentage by 100."
            )
        if not (0 <= age_sd < np.inf and low <= self._ages(np.array([mean_age]))[0] <= high):
            raise ValueError("age_sd must be 0 or more, and mean_age must lie within age_range.")
        ages, shares = _spread_ages(mean_age, age_sd, low, high)
        sexes = {sex: share for sex, share in (("female", share_of_women), ("male", 1 - share_of_women)) if share}
        shares = np.outer(list(sexes.values()), shares).reshape(-1)
        return self._cohort(
            np.tile(ages, len(sexes)),
            np.repeat(list(sexes), len(ages)),
            year,
            time_unit,
            shares,
            Choices(calendar, smr, strata),
        )
