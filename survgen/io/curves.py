"""The points of curves and their numbers at risk, in the layouts that digitisers write and that papers print."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.io import cells, missing, numbers
from survgen.io.files import is_text, open_sheet
from survgen.io.formats import encodings, text
from survgen.io.sheets import NoSuchColumns, Refusal, Request, Sheet, advising_only, folded, refuse
from survgen.io.writing import PathLike

_FLAGS = ("--time", "--survival", "--arm", "--sheet", "--decimal", "--encoding")
_TIMES = ("time", "months", "years", "days", "weeks", "month", "year", "day", "week", "t", "x", "ts", "tk")
_RISK_TIMES = ("t.risk", "trisk", "t_risk")
_SURVIVAL = re.compile(r"s|sk|s\(t\)|y|(overall )?surv(ival)?([ _.]?(prob\w*|rate|\(?%\)?))?|prob(ability)?|percent")
_COUNTS = re.compile(r"n|(n|no\.?|numbers?|patients)?[ _.]?(at[ _.]?)?risk")
_BOOKKEEPING = re.compile(r"id|i|k|index|interval|lower|upper")
_ARMS = re.compile(r"arm|group|treat(ment)?|trt|strata|curve|data ?set")
_NUMBERS = re.compile(r"[-+\d\s.,;|eE\"]*\d[-+\d\s.,;|eE\"]*")
_BRACKETED = re.compile(r"(?<=\d)\s*(\([^()]*\)|\[[^\]]*\])[*\u2020\u2021]?")
_PRINTED = re.compile(r"(?:\s+(?:\d[\d,]*(?:\.\d+)?|[-\u2013\u2014\u00b7.]+|NA))++\s*$")

Named = dict[str | None, pd.Series]  # by arm, where the file names one; each is indexed by time


class _Column(NamedTuple):
    position: int
    name: str
    values: Array


def _lines(path: PathLike, options: dict[str, Any]) -> list[str]:
    if not is_text(content := Path(path).read_bytes()):
        return []
    return encodings.decode(content, Request(["1"], None, **options), [])[0].lstrip("\ufeff").splitlines()


def _without_header(path: PathLike, options: dict[str, Any]) -> Sheet | None:
    """If the file is text that starts with numbers, its columns are named by their positions."""
    lines = _lines(path, options)
    first = _BRACKETED.sub("", next((line for line in lines if line.strip()), ""))
    if not _NUMBERS.fullmatch(first):
        return None
    mark = next((mark for mark in ";\t|," if mark in first), None)
    names = [f"column{k + 1}" for k in range(len(first.split(mark)))]
    table = "\n".join([(mark or " ").join(names), *(_BRACKETED.sub("", line) for line in lines)]).encode()
    sheet = text.read(table, Request(names[:1], None, encoding="utf-8"), [])
    sheet.decimal, sheet.cells.index, sheet.header = options["decimal"], sheet.cells.index - 1, names
    return sheet


def _opened(path: PathLike, times: Sequence[str], options: dict[str, Any], may_guess: bool) -> tuple[Sheet, list[int]]:
    """With its columns of times. Unless they have one of these names, there may be none."""
    header: list[str] = []
    for name in times:
        try:
            sheet = open_sheet(path, Request([name], None, **options))
            return sheet, [k for k, own in enumerate(sheet.header) if folded(own) == folded(name)]
        except NoSuchColumns as error:
            if not may_guess:
                raise
            header = list(error.header)
    if len(header) > 1 and not _NUMBERS.fullmatch(_BRACKETED.sub("", " ".join(header))):
        return open_sheet(path, Request(header[:1], None, **options)), []
    if bare := _without_header(path, options):
        return bare, []
    raise Refusal("No column of times was found. Head it 'time'.")


def _numbers_in(sheet: Sheet, column: pd.Series) -> Array:
    """An empty cell is NaN. What a paper prints in brackets after a number is left out."""
    missing.refuse_errors(column)
    if any(isinstance(cell, str) and _BRACKETED.search(cell) for cell in column):
        sheet.note("The figures in brackets were not used.")
    column = column.map(lambda cell: _BRACKETED.sub("", cell).rstrip("% ") if isinstance(cell, str) else cell)
    is_given, values = ~missing.is_empty(column), np.full(len(column), np.nan)
    values[is_given] = numbers.read(sheet, column[is_given]) if is_given.any() else []
    return values


def _columns(sheet: Sheet, times: list[int]) -> tuple[list[_Column], pd.Series | None]:
    """Those of numbers, and any that says which arm each row is of."""
    found, arms = [], None
    for k, heading in enumerate(sheet.header):
        column = sheet.cells[k].rename(name := heading.strip())
        words = cells.codes(column[~missing.is_empty(column)])
        if k in times or (name and words.str.contains(r"^[-+.,]*\d").any() and not _ARMS.fullmatch(folded(name))):
            found.append(_Column(k, name, _numbers_in(sheet, column)))
        elif _ARMS.fullmatch(folded(name)) and len(words):
            refuse(column, missing.is_empty(column), "is empty", "Give every row its arm.")
            arms = cells.labels(sheet, name)
        elif name and 1 < words.nunique() < len(words) / 2:
            sheet.note(f"The column {name!r} was not used. If it says which arm a row is of, head it 'arm'.")
    return found, arms


def _counts_rows(column: _Column) -> bool:
    return np.array_equal(column.values, np.arange(len(column.values)) + 1)


def _times_and_others(columns: list[_Column], times: list[int]) -> tuple[list[_Column], list[_Column]]:
    """Without the columns that only number the rows, as Guyot's files have them."""
    if not times and len(columns) > 2 and _counts_rows(columns[0]):
        columns = columns[1:]
        if len(columns) == 4 and np.array_equal(columns[2].values[:-1] + 1, columns[1].values[1:]):
            columns = columns[::3]
    kept = [own for own in columns if own.position in times or not _BOOKKEEPING.fullmatch(folded(own.name))]
    kept = kept if len(kept) > 1 else columns
    times = times or [own.position for own in kept if not _SURVIVAL.fullmatch(folded(own.name))][:1]
    clocks, others = ([own for own in kept if (own.position in times) == is_time] for is_time in (True, False))
    if not clocks or not others:
        raise Refusal("It needs a column of times and another of numbers, with a row for each point.")
    return clocks, others


def _series(times: _Column, values: _Column, rows: Any = slice(None)) -> pd.Series:
    series = pd.Series(values.values, times.values, name=values.name)[rows]
    return series[~(series.isna() & series.index.isna())]


def _named(
    sheet: Sheet, clocks: list[_Column], chosen: list[_Column], arms: pd.Series | None, generic: re.Pattern[str]
) -> Named:
    found: Named = {}
    for own in chosen:
        clock = [clocks[0], *(other for other in clocks if other.position < own.position)][-1]
        over = [
            row[clock.position].strip(' "') for row in sheet.above[-1:] if len(clocks) > 1 and clock.position < len(row)
        ]
        name = next(
            filter(None, over),
            None if generic.fullmatch(folded(own.name)) or own.name.startswith("column") else own.name,
        )
        if len(chosen) > 1:
            name = f"{own.name} {len(found) + 1}" if name is None or name in found else name
        if arms is None or len(chosen) > 1:
            found[name] = _series(clock, own)
        else:
            found |= {arm: _series(clock, own, (arms == arm).to_numpy()) for arm in arms.unique()}
    if arms is not None and len(chosen) > 1 and arms.nunique() > 1:
        raise Refusal(
            f"It has rows for several arms, and the columns {', '.join(own.name for own in chosen)}. Keep one of those."
        )
    return found


def curves_in(
    path: PathLike, time: str | None, survival: str | None, options: dict[str, Any], notes: list[str]
) -> Named:
    with advising_only(Path(path).name, *_FLAGS):
        sheet, times = _opened(path, _TIMES if time is None else [time], options, time is None)
        columns, arms = _columns(sheet, times)
        clocks, others = _times_and_others(columns, times)
        if survival is None:
            others = [
                own for own in others if folded(own.name) not in _RISK_TIMES and not _COUNTS.fullmatch(folded(own.name))
            ] or others
        wanted = _SURVIVAL if survival is None else re.compile(re.escape(folded(survival)))
        chosen = [own for own in others if wanted.fullmatch(folded(own.name))]
        if survival is not None and not chosen:
            raise Refusal(
                f"There is no column {survival!r}. Give --survival one of: {', '.join(own.name for own in others)}."
            )
        found = _named(sheet, clocks, chosen or others, arms, _SURVIVAL)
    notes += [f"{Path(path).name}: {note}" for note in sheet.notes if not (len(clocks) > 1 and "header is in" in note)]
    return found


def _starts_at_0(times: Array) -> bool:
    return len(times) > 1 and times[0] == 0 and bool(np.all(np.diff(times) > 0))


def _in_rows(path: PathLike, options: dict[str, Any], notes: list[str]) -> Named | None:
    """As papers print them: the times along the top, and then a row for each arm."""
    try:
        sheet = open_sheet(path, Request(["0"], None, **options))
    except Refusal:
        return None
    first = [folded(own) for own in sheet.header].index("0")
    places = [k for k in range(first, len(sheet.header)) if sheet.header[k].strip()]
    times = numbers.where_possible(sheet, pd.Series([sheet.header[k] for k in places], name="time", dtype=object))
    if sheet.delimiter in (" ", "  ") or not first or not _starts_at_0(times):
        return None
    labels = cells.each(sheet.cells[first - 1], lambda cell: str(cell).strip(), "")
    corner = sheet.header[first - 1].strip()
    if _NUMBERS.fullmatch(corner) or (corner and corner in set(labels)):  # this is a row of figures, and no header
        return None
    counts = np.column_stack([_numbers_in(sheet, sheet.cells[k].rename(sheet.header[k].strip())) for k in places])
    notes += [f"{Path(path).name}: {note}" for note in sheet.notes if "brackets" in note]
    return _by_label(
        [(label, own) for label, own in zip(labels, counts, strict=True) if not np.isnan(own).all()], times
    )


def _by_label(rows: list[tuple[str, Array]], times: Array) -> Named | None:
    if len({label for label, _ in rows}) < len(rows):
        raise Refusal("Two rows of numbers at risk have the same label. Name each after its arm.")
    return {
        None if _COUNTS.fullmatch(folded(label)) else label or None: pd.Series(own, times) for label, own in rows
    } or None


def _as_printed(path: PathLike, options: dict[str, Any], notes: list[str]) -> Named | None:
    """The same, copied from a page. A label may have spaces and digits, so a row's numbers are counted from its end."""
    lines, rows = _lines(path, options), []
    for line in lines:
        if match := _PRINTED.search(line := " " + _BRACKETED.sub("", line[:10_000])):
            rows.append((line[: match.start()].split(), match[0].split()))

    def read(words: list[str]) -> Array:
        return np.array([float(own.replace(",", "")) if own[0].isdecimal() else np.nan for own in words])

    if (header := next((k for k, (_, words) in enumerate(rows) if _starts_at_0(read(words))), None)) is None:
        return None
    (title, words), found = rows.pop(header), []
    if not all(label and label != title for label, _ in rows):
        return None
    for label, counts in rows:
        if len(counts) < len(words):
            raise Refusal(
                f"The row {' '.join(label)} has {len(counts)} numbers for {len(words)} times. Write NA for each that "
                "is lacking."
            )
        found.append((" ".join(label + counts[: -len(words)]), read(counts[-len(words) :])))
    notes += [f"{Path(path).name}: The figures in brackets were not used."] * any(map(_BRACKETED.search, lines))
    return _by_label(found, read(words))


def counts_in(path: PathLike, options: dict[str, Any], notes: list[str], is_own_file: bool = True) -> Named:
    """A curve's file may hold its numbers at risk too, under the headings trisk and nrisk."""
    with advising_only(Path(path).name, "--arm", *_FLAGS[3:]):
        if is_own_file and (found := _in_rows(path, options, notes) or _as_printed(path, options, notes)):
            return found
        sheet, times = _opened(path, _RISK_TIMES + _TIMES * is_own_file, options, True)
        if not (times or is_own_file):
            raise Refusal("It has no columns trisk and nrisk. Give the numbers at risk as well.")
        columns, arms = _columns(sheet, times)
        clocks, others = _times_and_others(columns, times)
        chosen = [own for own in others if _COUNTS.fullmatch(folded(own.name))]
        found = _named(sheet, clocks, chosen or others, arms, _COUNTS)
    notes += [f"{Path(path).name}: {note}" for note in sheet.notes]
    return found
