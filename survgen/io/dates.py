"""Durations from a column of start dates and a column of end dates."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.io import cells

ORDERS = ("dmy", "mdy", "ymd")
_NUMERIC_DATE = r"^(\d{1,4})[-/.] ?(\d{1,2})[-/.] ?(\d{1,4})\.?(?:[ T,]+(\d.*))?$"
_NAMED_MONTH = re.compile(r"(?=.*[a-z]{3})(?=.*\d\D+\d)", re.IGNORECASE)


def _numeric_dates(parts: pd.DataFrame, order: str) -> pd.Series:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    century = pd.Series(np.where(year.astype(int) < 69, "20", "19"), year.index).where(year.str.len() == 2, "")
    iso = century + year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2)
    is_date = pd.to_datetime(iso, format="%Y-%m-%d", errors="coerce").notna()
    dates = pd.to_datetime(iso.where(is_date & parts[3].isna()), format="%Y-%m-%d", utc=True)
    return dates.fillna(_timestamps((iso + " " + parts[3].fillna(""))[is_date & parts[3].notna()]))


def _timestamps(values: pd.Series) -> pd.Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about guessing a format, which is not left to pandas where it matters
        return pd.to_datetime(values, format="mixed", errors="coerce", utc=True)


def _read_dates(distinct: pd.Series, order: str | None) -> pd.Series:
    """The distinct cells of both columns together, as one order of day and month must fit them all."""
    is_typed = distinct.map(lambda cell: isinstance(cell, datetime.date | np.datetime64))
    texts = (
        distinct[~is_typed]
        .map(cells.code)
        .astype(str)
        .str.upper()
        .str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    )
    parts = texts.str.extract(_NUMERIC_DATE).dropna(subset=[0])
    named = texts[texts.map(lambda text: bool(_NAMED_MONTH.match(text))).astype(bool)].drop(
        parts.index, errors="ignore"
    )
    is_iso = parts[0].str.len() == 4
    known = [_timestamps(distinct[is_typed]), _timestamps(named), _numeric_dates(parts[is_iso], "ymd")]
    if len(rest := parts[~is_iso]):
        readings = {name: _numeric_dates(rest, name) for name in ([order] if order else ORDERS)}
        best, *others = sorted(readings.values(), key=lambda dates: dates.isna().sum())
        for other in others:
            if other.notna().all() and (other != best).any():
                raise ValueError(
                    f"The date {distinct[rest.index[other != best][0]]} is ambiguous: day and month could be either "
                    "way round. Say which with --date-order dmy, mdy or ymd."
                )
        known.append(best)
    return pd.concat([dates for dates in known if len(dates)] or known).reindex(distinct.index)


def durations(start: pd.Series, end: pd.Series, order: str | None, decimal: str | None) -> tuple[Array, str | None]:
    """End minus start, and its unit. Two columns of plain numbers are subtracted as they are."""
    positions, values = pd.factorize(pd.concat([start.astype(object), end.astype(object)]))
    distinct, unit = pd.Series(values, dtype=object), None
    is_compact = all(re.fullmatch(r"(19|20)\d{6}", cells.code(cell)) for cell in distinct)
    if not is_compact and all(re.fullmatch(r"-?\d+([.,]\d+)?", cells.code(cell)) for cell in distinct):
        days = cells.try_numbers(distinct.rename(start.name), decimal, False)[positions]
    else:
        dates, unit = _read_dates(distinct, order), "days"
        days = ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy(dtype=np.float64)[positions]
    first, last = days[: len(start)], days[len(start) :]
    for column, read in ((start, first), (end, last)):
        cells.refuse(column, np.isnan(read), "is not a date", "Write dates as 2021-03-25, or check --date-order.")
    cells.refuse(end, last < first, "is before the start", "Mend those dates, or check --date-order.")
    return last - first, unit
