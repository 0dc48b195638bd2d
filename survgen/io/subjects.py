"""Checks that each row is one subject: not a total, and not the same subject again."""

import re
import shlex
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.io import cells, numbers, summary_words
from survgen.io.sheets import Refusal, Sheet, folded

ADTTE_NAMES = {"usubjid", "subjid", "studyid", "siteid", "paramcd", "avalu"}
_ADTTE_SIGNS = ("AVAL", "CNSR", "PARAMCD")
_RESULTS = {"aval", "avalc", "cnsr", "adt", "ady", "evntdesc", "cnsdtdsc", "srcseq", "aseq"}
_STATISTICS: list[Callable[[Array], Any]] = [np.sum, np.mean, np.median]
_MOST_SUMMARIES = 200  # with one label; more are a level
_FEWEST = 5  # among fewer rows, distinct labels or a last time that is the sum of the rest may be chance


def _sums_up(times: Array, rows: Sequence[int], statistics: Sequence[Callable[[Array], Any]]) -> bool:
    """Whether each of those rows holds a statistic of the block above it, or of all the other rows."""
    is_data = np.isfinite(times)
    is_data[list(rows)] = False
    for previous, row in zip([-1, *rows], rows, strict=False):
        blocks = (times[previous + 1 : row][is_data[previous + 1 : row]], times[is_data])
        values = [of(block) for block in blocks if len(block) > 1 for of in statistics]
        decimals = len(f"{times[row]:.10g}".partition(".")[2])
        if not any(abs(times[row] - value) <= 0.5001 * 10.0**-decimals for value in values):
            return False
    return True


def _leave_gaps(table: pd.DataFrame, rows: Sequence[int]) -> bool:
    """Whether those rows are blank in a column that the rows near them fill, as a summary is under identifiers."""
    near = sorted(set(range(max(rows[0] - 50, 0), min(rows[0] + 50, len(table)))) - set(rows))
    own, others = (table.iloc[list(chosen)].select_dtypes(object) == "" for chosen in (rows, near))
    return bool((own.all() & ~others.any()).any())


def _summary_rows(table: pd.DataFrame, position: int, times: Array) -> list[int]:
    """A word such as Total marks a summary among identifiers. Among levels, the rest of its row must bear it out."""
    column, is_first = table[position], position == 0
    words = cells.each(column, lambda cell: "0" if not isinstance(cell, str) else folded(cell), "").to_numpy()
    kinds = {word: summary_words.kind_of(word) for word in dict.fromkeys(words)}
    marked = [word for word, kind in kinds.items() if kind]
    others = column[~pd.Series(words).isin(["", *marked]).to_numpy()]
    has_digits = len(others) > 0 and all(re.search(r"\d", word) for word, kind in kinds.items() if word and not kind)
    is_distinct, found = others.is_unique, []
    for word in marked[:_MOST_SUMMARIES] + [""] * (is_first and "" in kinds and is_distinct and len(others) > 1):
        rows, is_bare = np.flatnonzero(words == word).tolist(), kinds[word] is summary_words.BARE
        if word and has_digits and (is_first or (is_bare and is_distinct)):
            found += rows
        elif kinds[word] is not summary_words.DOUBTFUL and len(rows) <= _MOST_SUMMARIES:
            is_apart = is_first or _leave_gaps(table, rows)
            is_alone = rows == [len(words) - 1] or (len(rows) == 1 and is_distinct and len(others) > _FEWEST)
            # A whole number is often near the mean by chance.
            may_average = not summary_words.is_sum(word) and (is_apart or bool(np.any(times[rows] % 1)))
            statistics = _STATISTICS if may_average else _STATISTICS[:1]
            found += rows if (is_bare and is_apart and is_alone) or _sums_up(times, rows, statistics) else []
    return found


def refuse_summaries(sheet: Sheet, time: str | None) -> None:
    """Wherever they stand, among the rows that are still in."""
    table = (sheet.whole if sheet.has_summary_words else sheet).cells.loc[sheet.cells.index]
    times = np.full(len(table), np.nan) if time is None else numbers.where_possible(sheet, sheet.column(time))
    times, found = np.where(np.abs(times) < 1e100, times, np.nan), set[int]()
    for position, column in table.items():
        if column.dtype == object and summary_words.may_hold_summary(column.tolist(), position == 0):
            found.update(_summary_rows(table, position, times))
    if len(times) > _FEWEST and 0 < times[-1] == np.round(times[:-1].sum(), 9):
        found.add(len(times) - 1)
    if found:
        more = f", as do {len(found) - 1} more" * (len(found) > 1)
        raise Refusal(
            f"Row {table.index[min(found)]} looks like a total or a summary and not a subject{more}. Delete such rows, "
            "or select the others with --where."
        )


def check_one_endpoint(sheet: Sheet, group: str | None) -> None:
    if sheet.has("PARAMCD") and folded(group) != "paramcd":
        found = cells.each(sheet.column("PARAMCD"), lambda cell: str(cell).strip(), "").unique()
        if len(found) > 1:
            raise Refusal(
                f"PARAMCD holds several endpoints ({', '.join(found[:10])}), which must not be pooled. "
                f"Choose one, as in --where PARAMCD={found[0]}."
            )


def _separating(sheet: Sheet, key: pd.DataFrame) -> list[tuple[str, pd.Series]]:
    """The columns that would tell the repeated rows apart, those with the fewest values first."""
    whole, repeated = sheet.whole, key[key.duplicated(keep=False)]
    found = []
    for position, column in whole.cells.loc[repeated.index].items():
        words = cells.codes(column)
        left = repeated.assign(separator=words).duplicated().sum()
        if left < repeated.duplicated().sum() and folded(name := whole.header[position]) not in _RESULTS:
            found.append((left, words.nunique(), position, name.strip(), column))
    return [(name, column) for *_, name, column in sorted(found, key=lambda own: own[:3])]


def refuse_repeats(sheet: Sheet, apart: Sequence[str]) -> None:
    """In an ADTTE file. Rows that differ in a column of `apart`, such as the group, are not pooled."""
    identifier = next((name for name in ("USUBJID", "SUBJID") if sheet.has(name)), None)
    if identifier is None or not any(map(sheet.has, _ADTTE_SIGNS)):
        return
    within = [name for name in ("STUDYID", "SITEID") if identifier == "SUBJID" and sheet.has(name)]
    key = pd.DataFrame({name: cells.codes(sheet.column(name)) for name in (identifier, *within, *apart)})
    key = key[key[identifier] != ""]
    if not (is_repeat := key.duplicated()).any():
        return
    row = key.index[is_repeat][0]
    first, remedy = (
        key.index[(key == key.loc[row]).all(axis=1)][0],
        "No column but the results tells them apart. Delete one.",
    )
    if separating := _separating(sheet, key):
        name, column = separating[0]
        values = cells.each(column, lambda cell: str(cell).strip(), "").unique()
        example = next(value for value in values if value)
        remedy = (
            f"They differ in {', '.join(name for name, _ in separating[:4])}. Keep one row for each subject, "
            f"as with --where {shlex.quote(f'{name}={example}')}."
        )
    raise Refusal(
        f"{identifier} {sheet.column(identifier)[row]} is in rows {first} and {row}, and would count twice. {remedy}"
    )
