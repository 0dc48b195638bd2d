"""A bare list of numbers, as papers print lifetimes. Whatever could be a table is not read as one."""

import re
import warnings
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from survgen.io.escaping import plain_text
from survgen.io.sheets import Refusal, Sheet

_NUMBER = re.compile(r"[-\u2212]?(?=[\d.,]*\d)[\d.,]+(?:[eE][-+]?\d+)?\+?")
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?\+?")
_EMPTY_CELL = re.compile(r"[\d+] *([,;\t]) *\1[ ,;\t]*\d")
_NARROW = 3  # so few columns can rise in step by chance, as an interval's bounds do
Rows = Sequence[Sequence[str]]


def _tokens(line: str) -> list[str]:
    return re.sub(r"[,;]+(?=\s|$)|;", " ", line.replace(" +", "+").strip().removesuffix(".")).split()


def _is_numbers(tokens: Sequence[str]) -> bool:
    return all(_NUMBER.fullmatch(part) for token in tokens for part in token.split("+,"))


def _is_data(line: str) -> bool:
    """Whether a line above the numbers is a row with a word in it, rather than a title."""
    cells = re.findall(r"[^\s,;]+", line)
    count = sum(bool(_NUMBER.search(cell) and not re.search(r"[^\W\d]", cell)) for cell in cells)
    return bool(cells) and 2 * count + bool(_NUMBER.fullmatch(cells[0])) > len(cells)


def _heads_columns(title: str, lines: Sequence[str], mark: str) -> bool:
    """Whether the title has a heading for each cell of the lines, or for all but their row names."""
    count = sum(bool(cell.strip()) for cell in title.split(mark))
    widest = max(line.rstrip(mark + " ").count(mark) + 1 for line in lines)
    return count > 1 and widest <= count + 1 and any(mark in line for line in lines)


def _value(token: str) -> float:
    try:
        return float(token.rstrip("+").replace(",", "."))
    except ValueError:
        return np.nan


def _runs_on(lines: Sequence[str], rows: Rows) -> bool:
    """Whether the numbers carry on from line to line, as those of a table do not."""
    if max(map(len, rows)) > _NARROW:
        values = [_value(token) for row in rows for token in row]
        marked = {k for row in rows for k, token in enumerate(row) if token.endswith("+")}
        if np.all(np.diff(values) >= 0) or len(marked) > 2:
            return True
    carries_on = [line.rstrip().endswith((",", ";")) for line in lines]
    is_prose = all(re.search(r"[,;] ", line) for line in lines[:-1])
    return len(lines) > 1 and is_prose and all(carries_on[:-1]) and not carries_on[-1]


def _stands_in_columns(rows: Rows, has_title: bool) -> bool:
    widths = [len(row) for row in rows]
    is_wrapped = len(set(widths[:-1])) == 1 and widths[-1] < widths[0] and (has_title or widths[0] > _NARROW)
    if not is_wrapped and (widths.count(max(widths)) > 1 or max(widths) <= _NARROW):
        return True
    columns = [[_value(token) for token in column if token] for column in zip_longest(*rows)]
    columns = [column for column in columns if len(column) > 1]
    if any(set(column) <= {0, 1, 2} or column == list(range(1, len(column) + 1)) for column in columns):
        return True
    from scipy.stats import f_oneway  # slow to import, and seldom needed

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about constant columns
        return len(columns) > 1 and bool(f_oneway(*map(np.arcsinh, columns)).pvalue < 1e-3)


def _could_be_table(titles: Sequence[str], lines: Sequence[str], rows: Rows) -> bool:
    widest = max(map(len, rows))
    if widest > 1 and any(map(_EMPTY_CELL.search, lines)):
        return True
    headed = [title for title in titles for mark in ",;\t" if _heads_columns(title, lines, mark)]
    if any(", " not in title for title in headed) or any(map(_is_data, titles)):
        return True
    if widest == 1 or _runs_on(lines, rows):
        return False
    if headed or any(len(title.split()) == widest for title in titles[-1:]):
        return True
    return len(rows) > 1 and _stands_in_columns(rows, bool(titles))


def as_list(lines: Sequence[str], decimal: str | None, notes: list[str]) -> Sheet | None:
    """Numbers below an optional title. None if there is more than numbers; refused if they could be a table."""
    first = next((k for k, line in enumerate(lines) if (tokens := _tokens(line)) and _is_numbers(tokens)), len(lines))
    titles, body, rows = [line for line in lines[:first] if line.strip()], [], []
    for line in lines[first:]:
        if not _is_numbers(tokens := _tokens(line)):
            return None
        if tokens:
            body.append(line)
            rows.append(tuple(tokens))
    if not rows:
        return None
    joined = [token for row in rows for token in row if "," in token and not _GROUPED.fullmatch(token)]
    if decimal != "," and joined:
        rows = [tuple(",".join(row).split(",")) for row in rows]
    if _could_be_table(titles, body, rows):
        header = f" Its header seems to be: {plain_text(titles[0])[:200]}." if titles else " Give it a header."
        raise Refusal(
            f"This looks like a table, with no column 'time', and not like a list of times.{header} Name the columns "
            "with --time and --event. If it is a list, put the numbers on one line or one to a line; and if commas "
            "are decimal marks, pass --decimal ','."
        )
    if joined and decimal is None and not any("." in token or token.count(",") > 1 for token in joined):
        raise Refusal(f"{joined[0]} could be one number or two. Pass --decimal ',' for one, or --decimal '.' for two.")
    if first:
        notes.append(f"The numbers start in line {first + 1}; what stands above them was skipped.")
    values = [token for row in rows for token in row]
    return Sheet(["time"], pd.DataFrame({0: values}, index=range(1, len(values) + 1), dtype=object), notes)
