"""Turns a life table's figures into a rate for every sex, year and age, or says what is lacking or at odds."""

import numpy as np
import pandas as pd

from survgen._kernels import Array, Mask
from survgen.data.mortality import Mortality
from survgen.io.sheets import Refusal, some_rows

_SPARSE_AGE = 95  # from here a table may have had nobody to count
_IMPOSSIBLE_RATE, _OLDEST, _MOST_YEARS = 10.0, 200, 1000
# Columns disagree if they differ by this share, beyond rounding; and life expectancies, by so many years.
_AT_ODDS, _ROUNDING, _YEARS_AT_ODDS = 0.15, 1e-3, 0.5
_COLUMNS = [
    "sex",
    "sex_code",
    "year",
    "last_year",
    "title_year",
    "age",
    "last_age",
    "width",
    "kind",
    "name",
    "value",
    "row",
]
_PLACE = ["sex", "year", "age"]


def _years(rows: pd.DataFrame) -> pd.Series:
    """Periods that overlap, as 2018-2020 and 2019-2021 do, stand for their middle years; others for all theirs."""
    if rows["year"].isna().all() and rows.duplicated(["sex", "age", "kind"]).any():
        rows = rows.assign(year=rows["title_year"])  # a table for each year
    if rows["year"].notna().any() and rows["year"].hasnans:
        raise Refusal("Some of these tables have a year and others have none. Give each a column year.")
    periods = rows[["year", "last_year"]].drop_duplicates().sort_values("year")
    if (periods["year"].shift(-1) <= periods["last_year"]).any():
        return (rows["year"] + rows["last_year"].fillna(rows["year"])) // 2
    return rows["year"]


def _place(sex: str, year: float, age: float) -> str:
    return f"age {age:g}" + f", {sex}" * (sex != "both") + f", in {year:g}" * bool(year)


def _first(table: pd.DataFrame, is_chosen: pd.DataFrame | Mask) -> tuple[str, tuple[int, int]]:
    row, column = np.argwhere(np.asarray(is_chosen))[0].tolist()
    return _place(table.index[row][0], table.index[row][1], table.columns[column]), (row, column)


def _check_figures(rows: pd.DataFrame) -> None:
    if rows["age"].max() > _OLDEST or np.ptp(rows["year"]) > _MOST_YEARS:
        raise Refusal("The ages or the years are too large. Give ages in years, and years such as 1987.")
    if (is_repeat := rows.duplicated([*_PLACE, "kind"], keep=False)).any():
        first = rows[is_repeat].iloc[0]
        same = rows[(rows[[*_PLACE, "kind"]] == first[[*_PLACE, "kind"]]).all(axis=1)]
        raise Refusal(
            f"The life table has several rates for {_place(*first[_PLACE])} ({some_rows(same['row'])}). Keep one "
            "population, and name the columns of sex and year so."
        )


def _widths(rows: pd.DataFrame, ages: Array) -> tuple[Array, bool]:
    """The years that each age's probability covers, or NaN; and whether the last group is open.

    Some publishers end a range with its last age, as in 5-9, and others with the next one's first, as in 5-10.
    """
    stated, following = rows.groupby("age")[["last_age", "width"]].max(), np.append(ages[1:], np.nan)
    ends, steps = stated["last_age"].to_numpy(), following - ages
    widths = ends - ages + (0 if np.sum(ends == following) > np.sum(ends == following - 1) else 1)
    widths = np.where(np.isnan(widths), stated["width"], widths)
    if (is_wider := (widths > steps + 1) & (widths < np.inf)).any():
        raise Refusal(f"The age groups overlap after {ages[is_wider][0]:g}. Keep one set of groups, without totals.")
    spans_step = (steps == 1) | (widths > steps) | rows["name"].str.fullmatch(r"(?i)n[qp]x|q\(x,n\)").any()
    widths = np.where(spans_step & ~(widths < steps), steps, widths)
    if np.isnan(widths[-1]):
        widths[-1] = ends[-1] - ages[-1] + 1 if ends[-1] >= ages[-1] else stated["width"].iloc[-1]
    if np.isnan(widths[-1]):
        widths[-1] = widths[-2] if len(ages) > 1 else 1.0
    return widths, bool(widths[-1] == np.inf)


def _rates(by_kind: dict[str, pd.DataFrame], ages: Array, widths: Array) -> dict[str, Array]:
    """A year, by each measure that gives one, in order of preference. A probability gives the table's own survivors."""
    dying, rates, alive, left = (
        by_kind[kind].to_numpy() for kind in ("probability", "rate", "survivors", "expectancy")
    )
    with np.errstate(all="ignore"):
        # A probability of 1 only closes the table, so it gives none.
        by_probability = np.where((dying < 1) & (widths < np.inf), -np.log1p(-dying) / widths, np.nan)
        by_survivors = -np.diff(np.log(np.where(alive > 0, alive, np.nan)), append=np.nan) / np.diff(
            ages, append=np.nan
        )
        closes = (ages == ages[-1]) & ((widths == np.inf) | ~(dying < 1))
        by_expectancy = np.where(closes & (left > 0), 1 / left, np.nan)
    return {"probability": by_probability, "rate": rates, "survivors": by_survivors, "expectancy": by_expectancy}


def _expectancies(rates: Array, ages: Array, last: Array) -> Array:
    """From the table's own at its last age, if it has that."""
    found, rates = np.empty(rates.shape), np.maximum(rates, 1e-12)
    found[:, -1] = np.where(last > 0, last, 1 / rates[:, -1])
    for k in range(len(ages) - 2, -1, -1):
        surviving = np.exp(-rates[:, k] * (ages[k + 1] - ages[k]))
        found[:, k] = -np.expm1(-rates[:, k] * (ages[k + 1] - ages[k])) / rates[:, k] + surviving * found[:, k + 1]
    return found


def _disagreements(
    table: pd.DataFrame, by_kind: dict[str, pd.DataFrame], rates: dict[str, Array], names: pd.Series, used: str
) -> list[str]:
    """Between the rates as they were read, and the table's other columns."""
    ages, read, found = table.columns.to_numpy(), table.to_numpy(), []
    is_solid, opening = (ages > 0) & (ages < 90) & (ages < ages[-1]), f"The life table was read from {names[used]}, but"
    alive, left = by_kind["survivors"].to_numpy(), by_kind["expectancy"].to_numpy()
    with np.errstate(all="ignore"):
        for kind, rounding in (("rate", _ROUNDING), ("survivors", _ROUNDING + 2 / alive * (alive == np.rint(alive)))):
            if (is_odd := is_solid & (np.abs(rates[kind] - read) > _AT_ODDS * read + rounding)).any():
                place, cell = _first(table, is_odd)
                gap = f"a yearly rate of {rates[kind][cell]:.3g} in place of {read[cell]:.3g}"
                found.append(f"{opening} {names[kind]} disagrees, with {gap} at {place}.")
        if (
            is_odd := (ages < 90) & (np.abs((ours := _expectancies(read, ages, left[:, -1])) - left) > _YEARS_AT_ODDS)
        ).any():
            place, cell = _first(table, is_odd)
            found.append(
                f"{opening} that gives a life expectancy of {ours[cell]:.1f} at {place}, where {names['expectancy']} "
                f"has {left[cell]:.1f}."
            )
    return [f"{text} Check the table, and delete the column that is wrong." for text in found[:1]]


def _filled(table: pd.DataFrame, is_sparse: Mask, notes: list[str], cautions: list[str]) -> pd.DataFrame:
    # Among the very old a 0 means that nobody was seen to die, and would leave the last of them immortal.
    is_lacking = table.isna() | ((table == 0) & is_sparse)
    filled = table.mask(is_lacking & is_sparse).ffill(axis=1)
    if (is_hole := (table.isna() & ~is_sparse) | filled.isna()).any(axis=None):
        sexes = ", ".join(table.index.unique(0)[:6])
        remedy = f"Fill it in, or leave that year out; and check the table's sexes, which are {sexes}."
        raise Refusal(f"The life table has no rate for {_first(table, is_hole)[0]}. {remedy}")
    if is_lacking.any(axis=None):
        youngest = table.columns[is_lacking.any(axis=0)][0]
        text = f"From age {youngest:g}, where the table gives no usable rate, that of the age before holds."
        (notes if youngest >= _SPARSE_AGE else cautions).append(text)
    return filled


def _held_note(name: str, values: Array, widths: Array | float) -> list[str]:
    gaps = np.flatnonzero(np.diff(values) > np.broadcast_to(widths, values.shape)[:-1])[:1]
    return [
        f"The table lacks some {name}, as between {values[k]:g} and {values[k + 1]:g}. Each rate holds until the next."
        for k in gaps
    ]


def gridded(name: str, rows: pd.DataFrame, notes: list[str], cautions: list[str]) -> Mortality:
    """`rows` has one for each figure, with some of the columns named above."""
    rows = rows.reindex(columns=_COLUMNS)
    states_sex, rows = (
        bool(rows["sex"].notna().any()),
        rows.assign(sex=rows["sex"].astype(object).where(rows["sex"].notna(), "both")),
    )
    has_years = (years := _years(rows)).notna().any()
    rows = rows.assign(year=years.fillna(0.0)).drop_duplicates([*_PLACE, "kind", "value"])
    _check_figures(rows)
    sexes, years, ages = sorted(set(rows["sex"])), np.unique(rows["year"]), np.unique(rows["age"])
    index, names = pd.MultiIndex.from_product([sexes, years]), rows.groupby("kind")["name"].first()
    by_kind = {
        kind: rows[rows["kind"] == kind]
        .pivot(index=["sex", "year"], columns="age", values="value")
        .reindex(index, columns=ages)
        for kind in ("probability", "rate", "survivors", "expectancy")
    }
    widths, is_open = _widths(rows, ages)
    rates = _rates(by_kind, ages, widths)
    if list(names.index.difference(["expectancy"])) == ["probability"] and np.isnan(widths).any():
        raise Refusal(
            f"The ages jump after {ages[np.isnan(widths)][0]:g}, so the probability there may be for one year or for "
            "several. Give every age, write groups as ranges such as 5-9, or give yearly rates."
        )
    read, used = np.full(rates["rate"].shape, np.nan), next(kind for kind in rates if kind in names)
    for own in rates.values():
        read = np.where(np.isnan(read) & (own >= 0), own, read)
    if len(ages) > 1 and ages[-1] >= _SPARSE_AGE and used != "rate":  # so few reach it that a fall there is noise
        read[np.isnan(rates[used][:, -1]) & (read[:, -1] < read[:, -2]), -1] = np.nan
    table = pd.DataFrame(read, index, ages)
    if (is_large := (read > _IMPOSSIBLE_RATE) & (ages < _SPARSE_AGE)).any():
        place, (row, column) = _first(table, is_large)
        cells = rows.loc[(rows[_PLACE] == [*index[row], ages[column]]).all(axis=1), "row"].unique()
        raise Refusal(
            f"No population has the rate {read[row, column]:g}, as at {place} ({some_rows(cells)}). Give "
            "deaths for each person and year, not counts, and not deaths in 1,000 or in 100,000."
        )
    is_closing = (ages == ages[-1]) & (len(ages) > 1) & (used != "rate")
    is_open = bool((is_open or (by_kind["probability"].iloc[:, -1] == 1).all()) and not np.isnan(read[:, -1]).any())
    table = _filled(table, (ages >= _SPARSE_AGE) | is_closing, notes, cautions)
    cautions += _disagreements(table, by_kind, rates, names, used)
    notes += _held_note("ages", ages, np.nan_to_num(widths, nan=1.0)) + _held_note("years", years, 1.0)
    by_year = np.searchsorted(years, np.arange(years[0], years[-1] + 1), side="right") - 1
    by_age = (
        np.searchsorted(ages, np.arange(ages[0], ages[-1] + (widths[-1] if 1 < widths[-1] < 50 else 1)), side="right")
        - 1
    )
    grid = table.to_numpy(np.float64).reshape(len(sexes), len(years), -1)[:, by_year][:, :, by_age]
    codes = rows.dropna(subset="sex_code").drop_duplicates("sex_code")
    return Mortality(
        name,
        grid,
        tuple(sexes),
        int(ages[0]),
        int(years[0]) if has_years else None,
        sex_codes=dict(zip(codes["sex_code"], codes["sex"], strict=True)),
        states_sex=states_sex,
        is_open=is_open,
    )
