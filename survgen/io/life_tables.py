"""Life tables from files and frames, in the layouts that statistical offices publish. docs/life-tables.md has them."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.data import checks, frames
from survgen.data.life_tables import LifeTable
from survgen.data.mortality import sex_label, sex_of_word
from survgen.io import cells, missing, numbers
from survgen.io.files import open_sheet
from survgen.io.rate_grids import gridded
from survgen.io.sheets import NoSuchColumns, Refusal, Request, SeveralSheets, Sheet, folded, refuse, sheet_of_frame
from survgen.io.writing import PathLike

_AGES, _SEXES, _YEARS = ("age", "x", "age (x)", "age x"), ("sex", "gender"), ("year", "period", "calendar year")
# In order of preference. A probability gives the table's own survivors exactly.
_VALUES = {
    "probability": ("qx", "q", "q(x)", "nqx", "px", "prob", "probability"),
    "rate": ("rate", "mx", "m(x)", "nmx", "hazard", "haz", "death rate", "mortality rate"),
}
# A header is looked for under these in turn. Some tables have "Age" in a row above the one that names the columns.
_HEADERS = (("age", "qx"), ("x", "qx"), *((name,) for name in (*_AGES, "_age")))
_SPAN = re.compile(r"(\d+)(?:\.0+)?\s*(?:(?:[-\u2013\u2014]|to)\s*(\d+)|\+|(?:and|&|or) (?:over|older))?")
_PERIOD = re.compile(r"\b(1[7-9]\d\d|2[01]\d\d)(?:\s*(?:[-\u2013]|to)\s*(\d{4}|\d\d))?\b")
_LAYOUTS = (
    "A life table needs the columns age, and rate or qx; with sex and year if it has them. The Human Mortality "
    "Database's and the Office for National Statistics' own files are read too."
)


def _heading(name: object) -> str:
    return folded(name).replace("_", " ").strip()


def _positions(sheet: Sheet, names: Sequence[str]) -> list[int]:
    """Those that have the first of `names` to occur."""
    found = ([k for k, own in enumerate(sheet.header) if _heading(own) == name] for name in names)
    return next(filter(None, found), [])


def _column(sheet: Sheet, position: int) -> pd.Series:
    return sheet.cells[position].rename(sheet.header[position].strip())


def _nearest(positions: Sequence[int], column: int) -> int:
    """The last at or before `column`, as tables that stand side by side have it; or else the first."""
    return max((k for k in positions if k <= column), default=positions[0])


def _spans(column: pd.Series) -> tuple[Array, Array]:
    """The first and the last of 5, 5-9 or 110+. The last is NaN where there is only one."""
    codes, distinct = pd.factorize(cells.codes(column))
    matches = [_SPAN.fullmatch(text) for text in distinct]
    first, last = np.array([[float(match[k] or "nan") if match else np.nan for k in (1, 2)] for match in matches]).T
    refuse(column, np.isnan(first[codes]), "is not a whole number or a range of them", "Mend or delete those rows.")
    return first[codes], last[codes]


def _sex_in(text: str) -> str | None:
    found = set(filter(None, map(sex_of_word, re.findall(r"[a-z]{3,}", folded(text))))) - {"both"}
    return found.pop() if len(found) == 1 else None


def _sex_above(sheet: Sheet, column: int) -> str:
    """From the nearest heading over the column, or from a title."""
    for row in reversed(sheet.above):
        if named := [k for k, cell in enumerate(row) if _sex_in(cell)]:
            return _sex_in(row[_nearest(named, column)]) or ""
    return "both"


def _middle_year(text: str) -> float:
    if not (match := _PERIOD.search(text)):
        return np.nan
    first, last = match[1], match[2] or match[1]
    return (int(first) + int(first[: 4 - len(last)] + last)) // 2


def _value_columns(sheet: Sheet) -> Iterator[tuple[int, str, str | None]]:
    """Each one's position, its kind, and its sex if its heading says."""
    for kind, names in _VALUES.items():
        if found := _positions(sheet, names):
            yield from ((k, kind, None) for k in found)
            return
    words = [_heading(name).split() for name in sheet.header]
    for k, own in enumerate(words):
        sexes, rest = list(filter(None, map(sex_of_word, own))), [word for word in own if not sex_of_word(word)]
        kinds = [kind for kind, names in _VALUES.items() if " ".join(rest) in names]
        if len(sexes) == 1 and (kinds or not rest):
            title = folded(" ".join(cell for row in sheet.above for cell in row))
            if not kinds and "rate" not in title:
                sheet.note(f"The columns of each sex were read as yearly rates. {_LAYOUTS}")
            yield k, [*kinds, "rate"][0], sexes[0]


def _values(sheet: Sheet, column: pd.Series) -> Array:
    is_given = ~(missing.is_empty(column) | cells.codes(column).isin([".", "..", "na", "nan"]).to_numpy())
    values = np.full(len(column), np.nan)
    values[is_given] = numbers.read(sheet, column[is_given]) if is_given.any() else []
    refuse(column, (values < 0) | (values == np.inf), "is negative or infinite", "Mend those cells.")
    return values


def _long(sheet: Sheet, sheet_name: str) -> pd.DataFrame:
    """A row for each rate or probability."""
    ages, sexes, years = (_positions(sheet, names) for names in (_AGES, _SEXES, _YEARS))
    if not ages or not (found := list(_value_columns(sheet))):
        raise Refusal(f"The header is: {', '.join(filter(None, map(str.strip, sheet.header)))}. {_LAYOUTS}")
    # Notes below a table have text in one column alone.
    is_blank = np.array([missing.is_empty(sheet.cells[k]) for k in sheet.cells.columns])
    has_age = cells.codes(sheet.cells[ages[0]]).str.fullmatch(_SPAN).to_numpy(bool)
    sheet.cells, parts = sheet.cells[has_age | ((~is_blank).sum(axis=0) > 1)], []
    if not len(sheet.cells):
        raise Refusal("The life table has a header but no rows.")
    for position, kind, sex in found:
        column, (age, last_age) = _column(sheet, position), _spans(_column(sheet, _nearest(ages, position)))
        values = _values(sheet, column)
        if kind == "probability":
            refuse(column, values > 1, "is above 1", "Give probabilities, not deaths in 1,000 or in 100,000.")
            if _heading(column.name) == "px" or (
                _heading(column.name).startswith("prob") and np.nanmedian(values) > 0.5
            ):
                sheet.note(f"{column.name} was read as the probability of surviving the year.")
                values = 1 - values
        part = pd.DataFrame({"age": age, "last_age": last_age, "value": values, "is_probability": kind != "rate"})
        if sex is None and sexes:
            labels = _column(sheet, _nearest(sexes, position))
            refuse(labels, missing.is_empty(labels), "is empty", "Give every row its sex.")
            words = cells.codes(labels).replace(cells.labels_by_code(sheet, str(labels.name)))
            part["sex"] = words.map(sex_label).to_numpy(str)
        else:
            part["sex"] = sex or _sex_above(sheet, position)
        spans = _spans(_column(sheet, _nearest(years, position))) if years else (_middle_year(sheet_name), np.nan)
        parts.append(part.assign(year=spans[0], last_year=spans[1], row=column.index))
    return pd.concat(parts)


def _sheets(path: PathLike, names: Sequence[str], options: dict[str, Any]) -> dict[str, Sheet]:
    """One for each period, if a workbook has several."""
    try:
        return {options["sheet"] or "": open_sheet(path, Request(names, None, **options))}
    except SeveralSheets as several:
        if not (periods := [name for name in several.names if _PERIOD.fullmatch(name.strip())]):
            raise
        return {name: open_sheet(path, replace(Request(names, None, **options), sheet=name)) for name in periods}


def _from_file(path: PathLike, options: dict[str, Any]) -> dict[str, Sheet]:
    if not Path(path).exists():
        raise FileNotFoundError(
            f"There is no file {path}. Give a life table's path, or 'US' for the one that is built in."
        )
    for names in _HEADERS:
        try:
            return _sheets(path, names, options)
        except NoSuchColumns:
            continue
    raise Refusal(f"No column of ages was found in {Path(path).name}. {_LAYOUTS}")


def _read(sources: Sequence[Any], name: str, options: dict[str, Any]) -> LifeTable:
    parts, notes = [], list[str]()
    for source in sources:
        is_file = isinstance(source, str | os.PathLike)
        sheets = _from_file(source, options) if is_file else {"": sheet_of_frame(frames.as_frame(source, "source"))}
        for sheet_name, sheet in sheets.items():
            known = len(sheet.notes)  # where the header was, and the like, is no news in a published table
            parts.append(_long(sheet, sheet_name))
            notes += sheet.notes[known:]
    table = gridded(name, pd.concat(parts, ignore_index=True), notes)
    old = table.rates[..., max(85 - table.first_age, 0) :]
    if old.size and 3 * table.rates.min() < old.max() < 0.01:
        message = (
            "Hardly anyone dies in this life table, even after 85. If its rates are daily, multiply them by 365.25."
        )
        warnings.warn(message, stacklevel=3)
        notes.append(message)
    return LifeTable(table, list(dict.fromkeys(notes)))


@cache
def _united_states() -> LifeTable:
    with as_file(files("survgen.data") / "bundled" / "us_life_table.csv") as path:
        return _read([pd.read_csv(path)], "US", {})


def life_table(
    source: Any = "US", *, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> LifeTable:
    """Load a table of the population's death rates.

    Parameters
    ----------
    source : "US", path, DataFrame, or a list of these
        "US" is the United States from 1940 to 2014, by the National Center for Health Statistics, as collected in
        R's survival package. Any other has the columns age, and rate (a year) or qx; with sex and year if it has them.
        The Human Mortality Database's text files and the workbooks of the UK's Office for National Statistics are
        read as they are published. A list is joined, as a file for each sex needs.
    sheet, encoding, decimal : str, optional
        As in `read_data`. By default every sheet that is named after a period is read.

    Returns
    -------
    LifeTable
        Its `cohort` is what a fit takes as `background`.
    """
    if isinstance(source, str) and folded(source) in ("us", "usa"):
        return _united_states()
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise ValueError("source is empty. Give a life table's path, a DataFrame, or 'US'.")
    name = " and ".join(Path(own).name for own in sources if isinstance(own, str | os.PathLike)) or "that was given"
    decimal = decimal and checks.one_of("decimal", decimal, ".,")
    return _read(sources, name, {"sheet": sheet, "encoding": encoding, "decimal": decimal})
