"""Life tables from files and frames, in the layouts that statistical offices publish. docs/life-tables.md has them."""

from __future__ import annotations

import os
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import pandas as pd

from survgen.data import checks, frames
from survgen.data.life_tables import LifeTable, Strata, stratum_label
from survgen.io.files import open_sheet
from survgen.io.rate_grids import gridded
from survgen.io.sheets import (
    NoSuchColumns,
    Refusal,
    Request,
    SeveralSheets,
    Sheet,
    advising_only,
    folded,
    sheet_of_frame,
)
from survgen.io.table_headings import PERIOD
from survgen.io.table_layouts import LAYOUTS, long_rows
from survgen.io.writing import PathLike

# A header is looked for under these in turn. Some tables have "Age" in a row above the one that names the columns.
_SINGLE = (
    "qx",
    "q(x)",
    "nqx",
    "age",
    "x",
    "_age",
    "age (x)",
    "age x",
    "age (years)",
    "age group",
    "age_group",
    "agegroup",
)
_HEADERS = (
    ("age", "qx"),
    ("x", "qx"),
    *zip((*_SINGLE, "exact age", "indicator", "gho (display)", "mx", "nmx", "rate")),
)


def _sheets(path: PathLike, names: Sequence[str], options: dict[str, Any]) -> dict[str, Sheet]:
    """One for each period, if a workbook has several."""
    try:
        return {options["sheet"] or "": open_sheet(path, Request(names, None, **options))}
    except SeveralSheets as several:
        if not (periods := [name for name in several.names if PERIOD.fullmatch(name.strip())]):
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
    raise Refusal(f"No column of ages was found in {Path(path).name}. {LAYOUTS}")


def _by_stratum(sheet: Sheet, strata: Sequence[str]) -> dict[tuple[str, ...], Sheet]:
    if not strata:
        return {(): sheet}
    columns = [sheet.column(name).map(lambda own, name=name: sheet.labels(name).get(own, own)) for name in strata]
    places = {sheet.position(name) for name in strata}
    header = ["" if k in places else own for k, own in enumerate(sheet.header)]
    parts = sheet.cells.groupby([own.map(stratum_label) for own in columns], sort=False)
    return {key: replace(sheet, header=header, cells=cells) for key, cells in parts if all(key)}


def _read(sources: Sequence[Any], name: str, options: dict[str, Any], strata: Sequence[str] = ()) -> LifeTable:
    parts, notes, cautions = defaultdict(list), list[str](), list[str]()
    for source in sources:
        file_name = Path(source).name if isinstance(source, str | os.PathLike) else ""
        with advising_only(file_name, "--sheet", "--encoding", "--decimal"):
            sheets = (
                _from_file(source, options) if file_name else {"": sheet_of_frame(frames.as_frame(source, "source"))}
            )
            for sheet_name, sheet in sheets.items():
                known = len(sheet.notes)  # where the header was, and the like, is no news in a published table
                for key, own in _by_stratum(sheet, strata).items():
                    parts[key].append(long_rows(own, sheet_name, file_name))
                notes += sheet.notes[known:]
                cautions += sheet.cautions
    tables = {key: gridded(name, pd.concat(own, ignore_index=True), notes, cautions) for key, own in parts.items()}
    if len({(own.rates.shape, own.sexes, own.first_age, own.first_year) for own in tables.values()}) != 1:
        raise Refusal(f"Each {' and '.join(strata)} of the life table must have the same ages, sexes and years.")
    table = next(iter(tables.values()))
    old = table.rates[..., max(85 - table.first_age, 0) :]
    if old.size and 3 * table.rates.min() < old.max() < 0.01:
        cautions.append(
            "Hardly anyone dies in this life table, even after 85. If its rates are daily, multiply them by 365.25."
        )
    for text in dict.fromkeys(cautions):
        warnings.warn(text, stacklevel=3)
    return LifeTable(table, list(dict.fromkeys(notes + cautions)), Strata(tuple(strata), tables) if strata else None)


@cache
def _united_states() -> LifeTable:
    with as_file(files("survgen.data") / "bundled" / "us_life_table.csv") as path:
        return _read([pd.read_csv(path)], "US", {})


def life_table(
    source: Any = "US",
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    strata: str | Sequence[str] | None = None,
) -> LifeTable:
    """Load a table of the population's death rates.

    Parameters
    ----------
    source : "US", path, DataFrame, or a list of these
        "US" is the United States from 1940 to 2014, by the National Center for Health Statistics, as collected in
        R's survival package. Any other has the columns age, and rate (a year) or qx; with sex and year if it has them.
        The files of the Human Mortality Database, the WHO, the UK's Office for National Statistics and the US National
        Center for Health Statistics are read as they are published, and so is Stata's popmort. A list is joined, as a
        file for each sex needs.
    sheet, encoding, decimal : str, optional
        As in `read_data`. By default every sheet that is named after a period is read.
    strata : str or list of str, optional
        Further columns by which the rates differ, such as a region. `cohort` then takes the subjects' own.

    Returns
    -------
    LifeTable
        Its `cohort` is what a fit takes as `background`.

    Examples
    --------
    >>> import survgen as sg
    >>> cohort = sg.life_table("US").cohort(age=60, sex="female", year=2000, time_unit="years")
    >>> print(round(cohort.survival(20), 2))
    0.7
    """
    strata = [strata] if isinstance(strata, str) else list(strata or ())
    if isinstance(source, str) and folded(source) in ("us", "usa"):
        if strata:
            raise ValueError("The US table differs by age, sex and year alone. Give a file that has further strata.")
        return _united_states()
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise ValueError("source is empty. Give a life table's path, a DataFrame, or 'US'.")
    name = " and ".join(Path(own).name for own in sources if isinstance(own, str | os.PathLike)) or "that was given"
    decimal = decimal and checks.one_of("decimal", decimal, ".,")
    return _read(sources, name, {"sheet": sheet, "encoding": encoding, "decimal": decimal}, strata)
