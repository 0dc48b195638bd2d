"""Fills a life table's rows out to a rate for every sex, year and age, or says what is lacking."""

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.data.mortality import Mortality
from survgen.io.sheets import Refusal, some_rows

_SPARSE_AGE = 95  # from here a table may have had nobody to count
_IMPOSSIBLE_RATE, _OLDEST, _MOST_YEARS = 10.0, 200, 1000


def _years(rows: pd.DataFrame) -> pd.Series:
    """Periods that overlap, as 2018-2020 and 2019-2021 do, stand for their middle years; others for all theirs."""
    periods = rows[["year", "last_year"]].drop_duplicates().sort_values("year")
    if (periods["year"].shift(-1) <= periods["last_year"]).any():
        return (rows["year"] + rows["last_year"].fillna(rows["year"])) // 2
    return rows["year"]


def _rates(rows: pd.DataFrame, ages: Array) -> pd.Series:
    """A year. A probability of 1 only closes the table, so it gives none."""
    widths = (rows["last_age"] - rows["age"] + 1).fillna(1.0)
    step = pd.Series(np.diff(ages, append=ages[-1] + 1), ages)[rows["age"]].to_numpy()
    if (is_unclear := rows["is_probability"] & (step > widths)).any():
        raise Refusal(
            f"The ages jump after {rows['age'][is_unclear].iloc[0]:g}, so the probability there may be for one year or "
            "for several. Give every age, write groups as ranges such as 5-9, or give yearly rates."
        )
    is_usable = rows["is_probability"] & (rows["value"] < 1)
    return rows["value"].mask(rows["is_probability"], -np.log1p(-rows["value"].where(is_usable)) / widths)


def _place(sex: str, year: float, age: float) -> str:
    return f"age {age:g}" + f", {sex}" * (sex != "both") + f", in {year:g}" * bool(year)


def _held_notes(name: str, values: Array, notes: list[str]) -> None:
    if len(gaps := np.flatnonzero(np.diff(values) > 1)):
        low, high = values[gaps[0]], values[gaps[0] + 1]
        notes.append(f"The table lacks some {name}, as between {low:g} and {high:g}. Each rate holds until the next.")


def gridded(name: str, rows: pd.DataFrame, notes: list[str]) -> Mortality:
    """`rows` has the columns sex, year, last_year, age, last_age, value, is_probability and row."""
    has_years = rows["year"].notna()
    if has_years.any() and not has_years.all():
        raise Refusal("Some of these tables have a year and others have none. Give each a column year.")
    ages = np.unique(rows["age"])
    rows = rows.assign(year=_years(rows).fillna(0.0), rate=_rates(rows, ages))
    if ages[-1] > _OLDEST or np.ptp(rows["year"]) > _MOST_YEARS:
        raise Refusal("The ages or the years are too large. Give ages in years, and years such as 1987.")
    rows = rows.drop_duplicates(["sex", "year", "age", "rate"])
    if (is_repeat := rows.duplicated(["sex", "year", "age"], keep=False)).any():
        first = rows[is_repeat].iloc[0]
        same = rows[(rows[["sex", "year", "age"]] == first[["sex", "year", "age"]]).all(axis=1)]
        raise Refusal(
            f"The life table has several rates for {_place(first['sex'], first['year'], first['age'])} "
            f"({some_rows(same['row'])}). Keep one population, and name the columns of sex and year so."
        )
    if (is_large := (rows["rate"] > _IMPOSSIBLE_RATE) & (rows["age"] < _SPARSE_AGE)).any():
        raise Refusal(
            f"No population has the rate {rows['rate'][is_large].iloc[0]:g} ({some_rows(rows['row'][is_large])}). Give "
            "deaths for each person and year, not counts, and not deaths in 1,000 or in 100,000."
        )
    sexes, years = sorted(set(rows["sex"])), np.unique(rows["year"])
    table = rows.pivot(index=["sex", "year"], columns="age", values="rate")
    table = table.reindex(pd.MultiIndex.from_product([sexes, years]))
    is_sparse = (ages >= _SPARSE_AGE) | ((ages == ages[-1]) & (len(ages) > 1) & rows["is_probability"].any())
    # Among the very old a 0 means that nobody was seen to die, and would leave the last of them immortal.
    is_lacking = table.isna() | ((table == 0) & is_sparse)
    filled = table.mask(is_lacking & is_sparse).ffill(axis=1)
    if (is_hole := (table.isna() & ~is_sparse) | filled.isna()).any(axis=None):
        (sex, year), age = (labels[k[0]] for labels, k in zip(table.axes, np.nonzero(is_hole.to_numpy()), strict=True))
        remedy = f"Fill it in, or leave that year out; and check the table's sexes, which are {', '.join(sexes[:6])}."
        raise Refusal(f"The life table has no rate for {_place(sex, year, age)}. {remedy}")
    if is_lacking.any(axis=None):
        youngest = ages[is_lacking.any(axis=0)][0]
        notes.append(f"From age {youngest:g}, where the table gives no usable rate, that of the age before holds.")
    _held_notes("ages", ages, notes)
    _held_notes("years", years, notes)
    by_year, by_age = (np.searchsorted(own, np.arange(own[0], own[-1] + 1), side="right") - 1 for own in (years, ages))
    rates = filled.to_numpy(np.float64).reshape(len(sexes), len(years), -1)[:, by_year][:, :, by_age]
    return Mortality(name, rates, tuple(sexes), int(ages[0]), int(years[0]) if has_years.any() else None)
