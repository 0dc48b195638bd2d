"""Durations from a column of start dates and a column of end dates."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.io import cells, numbers
from survgen.io.sheets import Refusal, Sheet, folded, refuse

ORDERS = ("dmy", "mdy", "ymd")
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: k for k, name in enumerate(_NAMES.split(), start=1) for size in (3, 4, 9)}
_CLOCK = re.compile(
    r"(?:[ ,:]+|(?<=\d)t)(?:at )?(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap])?\.?m?\.? ?"
    r"(?:z|[a-z]{3,4}\b)?(?: ?([-+])(\d\d):?(\d\d)?)?"
)
_COMPACT_CLOCK = re.compile(r"^(\d{8}(?=\d{4}(?:\d\d)?$)|[\d-]{8,10}(?=t))t?(\d\d)(\d\d)?(\d\d)?(?=$|[-+z])")
_PARTS = re.compile(r"(\d{1,4})[-/. \u5e74]+(\d{1,2})[-/. \u6708]+(\d{1,4})[.\u65e5]?")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*)\b")
_TERSE = re.compile(r"\d\d[-/. ]?[A-Za-z]{3,9}[-/. ]?\d\d\b")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:e[-+]?\d+)?")
_YEAR_AND_MONTH = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])")
_YEARS, _LIKELY_YEARS = range(1678, 2262), range(1900, 2100)
_PIVOT = 69  # two-digit years from here on are of the 1900s
_EPOCH, _DAY = datetime.datetime(1970, 1, 1), 86_400
_PLACEHOLDERS = ("1899-12-30", "1899-12-31", "1900-01-01", "2099-12-31")
_FEWEST_SWAPPED = 4
Readings = tuple[float, ...]  # seconds since 1970 under each of ORDERS, or NaN
_NO_DATE: Readings = (np.nan,) * len(ORDERS)


def _seconds(year: str, month: str | int, day: str, years: range = _YEARS) -> float:
    full = int(year) + (0 if len(year) != 2 else 2000 if int(year) < _PIVOT else 1900)
    try:
        is_valid = full in years and len(day) <= 2
        return (datetime.datetime(full, int(month), int(day)) - _EPOCH).total_seconds() if is_valid else np.nan
    except ValueError:
        return np.nan


def _in_each_order(first: str, second: str, third: str, years: range = _YEARS) -> Readings:
    if len(first) == 4:
        return (_seconds(first, second, third, years),) * len(ORDERS)
    return _seconds(third, second, first, years), _seconds(third, first, second, years), _seconds(first, second, third)


def _compact(digits: str) -> Readings:
    """A spreadsheet drops a leading zero."""
    if len(digits) in (5, 6):
        return _in_each_order(digits[:-4].zfill(2), digits[-4:-2], digits[-2:])
    if len(digits) not in (7, 8):
        return _NO_DATE
    for years in (_LIKELY_YEARS, _YEARS):
        year_first = _in_each_order(digits[:4], digits[4:6], digits[6:], years) if len(digits) == 8 else _NO_DATE
        found = (
            _in_each_order(digits[:-6], digits[-6:-4], digits[-4:], years) if np.isnan(year_first[0]) else year_first
        )
        if not np.isnan(found).all():
            break
    return found


def _named(text: str, order: str | None) -> Readings:
    """With a month's name the day comes before the year, as in 25-Mar-20, unless --date-order says ymd."""
    words = re.findall(r"[a-z]+|\d+", _FILLER.sub(" ", text))
    figures, months = (
        [word for word in words if word.isdecimal()],
        [_MONTHS.get(word) for word in words if word.isalpha()],
    )
    if len(figures) != 2 or len(months) != 1 or months[0] is None:
        return _NO_DATE
    is_year_first = len(figures[0]) == 4 or (order == "ymd" and len(figures[1]) <= 2 and not words[0].isalpha())
    year, day = figures if is_year_first else figures[::-1]
    return (_seconds(year, months[0], day),) * len(ORDERS)


def _time_of_day(clock: re.Match[str]) -> float:
    hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups("")
    if int(hour) > (12 if half else 24) or int(minute) > 59:
        return np.nan
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    zone = (1 if sign == "+" else -1) * (3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0))
    return 3600 * hours + 60 * int(minute) + float(second.replace(",", ".") or 0) - zone


def _readings(cell: object, order: str | None) -> Readings:
    if isinstance(cell, datetime.date):
        stamp = pd.Timestamp(cell)
        return (stamp.timestamp() if stamp.year in _YEARS else np.nan,) * len(ORDERS)
    text, elapsed = folded(cells.code(cell))[:100], 0.0
    text = _COMPACT_CLOCK.sub(lambda match: "{} {}:{}:{}".format(*match.groups("00")), text)
    if clock := _CLOCK.search(text):
        text, elapsed = f"{text[: clock.start()]} {text[clock.end() :]}".strip(), _time_of_day(clock)
    parts = _PARTS.fullmatch(text)
    days = (
        _in_each_order(parts[1], parts[2], parts[3])
        if parts
        else _compact(text)
        if text.isdecimal()
        else _named(text, order)
    )
    return tuple(day + elapsed for day in days)


def are_compact_dates(words: Sequence[str], shortest: int = 6) -> bool:
    """Whether distinct whole numbers are dates such as 20210325. Few numbers are by chance, so a third is enough."""
    dates = [_readings(word, None) for word in words if len(word) >= shortest and word.isdecimal()]
    counts = [*np.isfinite(np.reshape(dates, (-1, len(ORDERS)))).sum(axis=0)]
    return bool(words) and 3 * max(*counts, sum(bool(_YEAR_AND_MONTH.fullmatch(word)) for word in words)) >= len(words)


def _are_plain_numbers(columns: Sequence[pd.Series], order: str | None) -> bool:
    distinct = [[cells.code(cell) for cell in column.unique()] for column in columns]
    if not all(_NUMBER.fullmatch(word) and not _PARTS.fullmatch(word) for words in distinct for word in words):
        return False
    return not any(are_compact_dates(words, 5 if order else 6) for words in distinct)


def _settled(distinct: pd.Series, readings: Array, order: str | None) -> Array:
    """One order of day and month must fit the cells of both columns."""
    faults = np.isnan(readings).sum(axis=0)
    best: Array = readings[:, ORDERS.index(order) if order else faults.argmin()]
    for other in readings.T[(faults == 0) & (order is None)]:
        if (other != best).any():
            raise Refusal(
                f"The date {distinct[other != best].iloc[0]} is ambiguous: day, month and year could be in more than "
                "one order. Say which with --date-order dmy, mdy or ymd."
            )
    return best


def _drop_short_numbers(distinct: pd.Series, readings: Array) -> None:
    """Among dates of any other style, five or six digits are a serial number or a code, and not 1 January 2020."""
    is_short = np.array([bool(re.fullmatch(r"\d{5,6}", cells.code(cell))) for cell in distinct])
    if np.isfinite(readings[~is_short]).any():
        readings[is_short] = np.nan


def _check_conversion(distinct: pd.Series, readings: Array) -> None:
    """A spreadsheet set to the other order turns 03/04 into a wrong date, and leaves 25/04 as text."""
    is_typed = np.array([isinstance(cell, datetime.date) for cell in distinct])
    typed, texts = distinct[is_typed], readings[~is_typed]
    is_one_way = np.isnan(texts[:, 0]) != np.isnan(texts[:, 1])
    if len(typed) >= _FEWEST_SWAPPED and len(texts) and is_one_way.all() and all(cell.day <= 12 for cell in typed):
        raise Refusal(
            f"Dates such as {distinct[~is_typed].iloc[0]} are text, while those with a day up to 12 are dates. The "
            "spreadsheet has probably swapped their day and month. Use the file from before it was opened there."
        )


def _in_seconds(sheet: Sheet, columns: Sequence[pd.Series], order: str | None) -> list[Array]:
    """Since 1970. One order of day and month must fit all the columns."""
    positions, values = pd.factorize(np.concatenate([column.astype(object) for column in columns]))
    distinct = pd.Series(values, dtype=object)
    readings = np.array([_readings(cell, order) for cell in values])
    _drop_short_numbers(distinct, readings)
    _check_conversion(distinct, readings)
    seconds = _settled(distinct, readings, order)
    if order is None and (terse := [cell for cell in values if _TERSE.match(str(cell).strip())]):
        sheet.note(f"{terse[0]} was read with its day first and its year last. If not so, pass --date-order ymd.")
    if (is_odd := np.isin(seconds, [pd.Timestamp(day).timestamp() for day in _PLACEHOLDERS])).any():
        sheet.note(f"{distinct[is_odd].iloc[0]} was read as a date, though it often stands for an unknown one.")
    found = np.split(seconds[positions], len(columns))
    for column, read in zip(columns, found, strict=True):
        refuse(column, np.isnan(read), "is not a date", "Write dates as 2021-03-25, or check --date-order.")
    return found


def durations(sheet: Sheet, start: pd.Series, end: pd.Series, order: str | None) -> tuple[Array, str | None]:
    """End minus start, and its unit. Two columns of plain numbers are subtracted as they are."""
    if start.dtype.kind != "M" != end.dtype.kind and _are_plain_numbers([start, end], order):
        first, last, unit, per_unit = numbers.read(sheet, start), numbers.read(sheet, end), None, 1
        sheet.note(f"{start.name} and {end.name} hold plain numbers, which were subtracted as they are.")
    else:
        (first, last), unit, per_unit = _in_seconds(sheet, [start, end], order), "days", _DAY
    refuse(end, last < first, "is before the start", "Mend those dates, or check --date-order.")
    return (last - first) / per_unit, unit


def years_or_dates(sheet: Sheet, column: pd.Series, others: Sequence[pd.Series], order: str | None) -> pd.Series:
    """A column of calendar times. The file's `others` dates help to settle the order of day and month."""
    if column.dtype.kind != "M" and _are_plain_numbers([column], order):
        return pd.Series(numbers.read(sheet, column), name=column.name)
    dated = [own for own in others if own.dtype.kind == "M" or not _are_plain_numbers([own], order)]
    return pd.Series(pd.to_datetime(_in_seconds(sheet, [column, *dated], order)[0], unit="s"), name=column.name)
