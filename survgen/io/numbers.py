"""Reads a column of cells as numbers, in either style of decimal mark. What could mean two things is refused."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.io.sheets import Refusal, Sheet, folded, refuse, text_lines

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_WORD = re.compile(r"(?im)^(?!n/?a$|nan$|null$|#|[-+]?inf$|[-+]?[\d.,]+e[-+]?\d+$).*?[^\W\d_]")
_OTHER = {".": ",", ",": "."}
_GROUPED = {mark: re.compile(rf"(?m)^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+\+?$") for mark in ".,"}
# What shows that a mark is the decimal one: it cannot group thousands there, or the other one does.
_PROOF = {
    mark: re.compile(
        rf"(?m)^[-+]?(?:(?![1-9]\d{{0,2}}\{mark}\d{{3}}\+?$)\d*\{mark}\d+(?:[eE][-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}\{other}\d{{3}}(?:(?:\{other}\d{{3}})+|(?:\{other}\d{{3}})*\{mark}\d*))\+?$"
    )
    for mark, other in _OTHER.items()
}


def tidy(cell: str) -> str:
    """Without padding, typographic marks, or the wrappers that make a spreadsheet treat a number as text."""
    cell = cell if cell.isascii() else folded(unicodedata.normalize("NFKC", cell)).replace("\u2212", "-")
    cell = cell.strip().removeprefix("'")
    cell = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
    return re.sub(r"[ '\u2019]", "", cell) if _SPACED.fullmatch(cell) else cell


def lines_of(column: pd.Series) -> str:
    return text_lines(column.tolist()) if column.dtype == object else ""


def _tidied(lines: str) -> str:
    return "\n".join(map(tidy, dict.fromkeys(lines.split("\n"))))


def plain_floats(column: pd.Series) -> Array | None:
    """The quick way, for a column that is all numbers as Python writes them."""
    if column.dtype.kind in "mM":
        return None
    try:
        values: Array = column.to_numpy(dtype=np.float64, copy=True)
    except (TypeError, ValueError, OverflowError):
        return None
    return None if "_" in lines_of(column) else values


def columns_of_numbers(sheet: Sheet) -> Iterable[str]:
    """For each column of the whole file that has numbers as text and no words, its distinct texts, one to a line."""
    for _, column in sheet.whole.cells.items():
        if not _WORD.search(_tidied(lines_of(column.iloc[:100]))):
            lines = _tidied(lines_of(column))
            if re.search(r"\d", lines) and not _WORD.search(lines):
                yield lines


def _proven(lines: str) -> set[str]:
    return {mark for mark, proof in _PROOF.items() if mark in lines and proof.search(lines)}


def _decimal_mark(sheet: Sheet, name: str, lines: str) -> str:
    """From the rows in hand, then from the rest of the column, then from the file's other columns."""
    doubtful = _GROUPED[","].search(lines) or _GROUPED["."].search(lines)
    proven = _proven(lines)
    if doubtful and not proven:
        proven = _proven(_tidied(lines_of(sheet.whole.column(name))))
    if len(proven) > 1:
        raise Refusal(f"The column {name!r} mixes decimal points and decimal commas. Make them all one kind.")
    if proven or not doubtful:
        return proven.pop() if proven else "."
    elsewhere = set[str]().union(*map(_proven, columns_of_numbers(sheet)))
    is_plain = "," not in doubtful[0] and sheet.delimiter != ";"
    if is_plain and "," not in elsewhere:
        return "."
    if len(elsewhere) != 1:
        raise Refusal(
            f"{doubtful[0]} in the column {name!r} is ambiguous: its mark could be decimal, or could group "
            "thousands. Say which mark is the decimal one with --decimal '.' or --decimal ','."
        )
    (mark,) = elsewhere
    value = _number(doubtful[0].rstrip("+"), mark)
    sheet.note(f"{doubtful[0]} in {name} was read as {value:.15g}, since other columns have the decimal mark '{mark}'.")
    return mark


def _number(text: str, decimal: str) -> float:
    group = _OTHER[decimal]
    whole, mark, fraction = text.partition(decimal)
    if group in whole and _GROUPED[group].fullmatch(whole):
        whole = whole.replace(group, "")
    plain = whole + "." * len(mark) + fraction
    return float(plain) if group not in whole + fraction and _NUMBER.fullmatch(plain) else np.nan


def where_possible(sheet: Sheet, column: pd.Series) -> Array:
    """NaN where a cell is not a number."""
    if (values := plain_floats(column)) is not None:
        lines = lines_of(column)
        if "." not in lines or sheet.decimal == "." or (not sheet.decimal and _PROOF["."].search(lines)):
            return values
    codes, distinct = pd.factorize(column.astype(object))
    texts = {k: tidy(cell) for k, cell in enumerate(distinct) if isinstance(cell, str)}
    mark = sheet.decimal or _decimal_mark(sheet, str(column.name), "\n".join(texts.values()))
    typed = (float(cell) if hasattr(cell, "__float__") else np.nan for cell in distinct)
    read = [_number(texts[k], mark) if k in texts else value for k, value in enumerate(typed)]
    found: Array = np.array([*read, np.nan])[codes]
    return found


def read(sheet: Sheet, column: pd.Series) -> Array:
    values = where_possible(sheet, column)
    remedy = "Mend those cells, or delete the rows if they are totals or notes. For dates, use --start and --end."
    refuse(column, np.isnan(values), "is not a number", remedy)
    return values
