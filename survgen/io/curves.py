"""Tables of bare numbers, as digitisers write them: the points of a curve, and its numbers at risk."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from survgen.io import cells, missing, numbers
from survgen.io.files import open_sheet
from survgen.io.formats import encodings, text
from survgen.io.sheets import NoSuchColumns, Refusal, Request, Sheet, folded
from survgen.io.writing import PathLike

_TIMES = ("time", "months", "years", "days", "weeks", "month", "year", "day", "week", "t", "x")
_NUMBERS = re.compile(r"[-+\d\s.,;|eE\"]*\d[-+\d\s.,;|eE\"]*")


def _without_header(path: PathLike, options: dict[str, Any]) -> Sheet | None:
    """If the file is text that starts with numbers, its columns are named by their positions."""
    request = Request(["1"], None, **options)
    content = encodings.decode(Path(path).read_bytes(), request, [])[0].lstrip("\ufeff")
    first = next((line for line in content.splitlines() if line.strip()), "")
    if not _NUMBERS.fullmatch(first):
        return None
    mark = next((mark for mark in ";\t|," if mark in first), None)
    names = [f"column{k + 1}" for k in range(len(first.split(mark)))]
    table = ((mark or " ").join(names) + "\n" + content).encode()
    sheet = text.read(table, Request(names[:1], None, encoding="utf-8"), [])
    sheet.decimal, sheet.cells.index = options["decimal"], sheet.cells.index - 1
    return sheet


def _opened(path: PathLike, time: str | None, options: dict[str, Any]) -> tuple[Sheet, str]:
    """With the name of its column of times. Unless that has a usual name, it is the first."""
    header: list[str] = []
    for name in _TIMES if time is None else [time]:
        try:
            return open_sheet(path, Request([name], None, **options)), name
        except NoSuchColumns as error:
            if time is not None:
                raise
            header = list(error.header)
    if len(header) > 1 and not _NUMBERS.fullmatch(" ".join(header)):
        return open_sheet(path, Request(header[:1], None, **options)), header[0]
    if sheet := _without_header(path, options):
        return sheet, sheet.header[0]
    raise Refusal(f"No column of times was found in {Path(path).name}. Head it 'time', or name it with --time.")


def numeric_table(path: PathLike, time: str | None, options: dict[str, Any], notes: list[str]) -> pd.DataFrame:
    """Its columns of numbers, indexed by the times. An empty cell is NaN."""
    sheet, name = _opened(path, time, options)
    position, columns = sheet.position(name), {}
    for k, heading in enumerate(sheet.header):
        column = sheet.cells[k].rename(heading.strip())
        missing.refuse_errors(column)
        is_given, values = ~missing.is_empty(column), np.full(len(column), np.nan)
        given = column[is_given].map(lambda cell: cell.rstrip("% ") if isinstance(cell, str) else cell)
        is_label = k != position and (not heading.strip() or not cells.codes(given).str.contains(r"^[-+.,]*\d").any())
        if is_given.any() and not is_label:
            values[is_given] = numbers.read(sheet, given)
            columns[k] = pd.Series(values, name=heading.strip())
    if position not in columns or len(columns) < 2:
        raise Refusal(f"{Path(path).name} needs a column of times and another of numbers, with a row for each point.")
    notes += [f"{Path(path).name}: {note}" for note in sheet.notes]
    times = columns.pop(position)
    return pd.concat(columns.values(), axis=1).set_axis(times.to_numpy())


def chosen_column(table: pd.DataFrame, name: str | None, path: PathLike, flag: str) -> pd.Series:
    """The one of that name; or without a name, the only one."""
    matches = [k for k, own in enumerate(table.columns) if name is None or folded(own) == folded(name)]
    if len(matches) != 1:
        problem = "several columns of numbers" if matches else f"no column {name!r}"
        raise Refusal(f"{Path(path).name} has {problem}. Give {flag} one of: {', '.join(table.columns)}.")
    return table.iloc[:, matches[0]]
