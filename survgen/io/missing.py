"""Cells without a value: empty ones, errors, formulas never calculated, and marks such as NA that may be labels."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from survgen._kernels import Mask
from survgen.io import cells, numbers
from survgen.io.sheets import UNCALCULATED, Sheet, folded, refuse

_MARKS = {"", "na", "n/a", "nan", "nat", "null", ".", "-", "?", "<na>"}
_ERROR = re.compile(r"#[^\s#]{2,14}[!?]|#n/?[avd]|#{3,}|err:\d+")
_LONGEST = 20


def _spelt(column: pd.Series) -> pd.Series | None:
    """The short texts, folded, and "x" for any other value. None if the column is all numbers or dates."""
    if column.dtype.kind in "mM" or numbers.plain_floats(column) is not None:
        return None

    def spelling(cell: object) -> str:
        is_mark = isinstance(cell, str) and not cell[:1].isdigit() and len(cell.strip()) < _LONGEST
        return folded(cell) if is_mark else "x"

    return cells.each(column, spelling, "")


def is_empty(column: pd.Series) -> Mask:
    """Blank, or a mark for a missing number."""
    if (words := _spelt(column)) is not None:
        empty: Mask = words.isin(_MARKS).to_numpy()
    else:
        empty = column.isna().to_numpy() if column.dtype != object else np.isnan(column.to_numpy(np.float64))
    return empty


def errors(column: pd.Series) -> Mask:
    """Which cells hold a spreadsheet's error. A formula with no stored value is refused, as its value does exist."""
    if (words := _spelt(column)) is None:
        return np.zeros(len(column), dtype=bool)
    remedy = "Open the workbook in a spreadsheet program, let it calculate, and save it as xlsx."
    refuse(column, np.array([word == UNCALCULATED for word in words]), "has a formula with no stored value", remedy)
    found: Mask = words.isin([word for word in words.unique() if _ERROR.fullmatch(word)]).to_numpy()
    return found


def refuse_errors(column: pd.Series) -> None:
    refuse(column, errors(column), "holds a spreadsheet's error", "Mend the formulas behind those cells.")


def _marks_as_labels(sheet: Sheet, column: pd.Series, drops: bool) -> tuple[list[str], list[str]]:
    """The marks that are levels here, and those that only may be: - can be a negative, and NA North America.

    Among numbers both are missing. Among words, the file's other columns, its quoting or `drops` can say that they are.
    """
    levels = {str(cell).strip() for cell in column.dropna().unique()}
    others = [level for level in levels if folded(level) not in _MARKS]
    if others and all(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", numbers.tidy(own).lower()) for own in others):
        return [], []
    labels, doubtful = [], []
    for mark in sorted(levels & {"-", "NA"}):
        if mark == "-" and any(level.endswith("+") for level in others):
            labels.append(mark)
        elif others and not (mark == "NA" and sheet.is_na_missing):
            is_like_others = mark == "NA" and all(re.fullmatch(r"[A-Z]{2,5}", level) for level in others)
            if (is_like_others or not drops) and not _is_used_for_numbers(sheet, mark):
                labels.append(mark)
                sheet.note(f"In {column.name}, {mark} was read as a label. If it means missing, empty those cells.")
            elif is_like_others:
                doubtful.append(mark)
    return labels, doubtful


def _is_used_for_numbers(sheet: Sheet, mark: str) -> bool:
    return any(mark in lines.split("\n") for lines in numbers.columns_of_numbers(sheet))


def _is_one_kind(sheet: Sheet, name: str, missing: Mask, kinds: Sequence[str]) -> bool:
    """Whether those rows differ from the rest as a kind does: all censored, say, or a whole arm."""
    if name in kinds and cells.codes(sheet.column(name)[~missing]).nunique() == 1:
        return True  # the blank is the other value
    for other in (own for own in kinds if own != name):
        words, is_known = cells.codes(sheet.column(other)), ~is_empty(sheet.column(other))
        lost, kept = set(words[missing & is_known]), set(words[~missing & is_known])
        if (len(lost) == 1 < missing.sum() and kept - lost) or (lost - kept and is_known.all()):
            return True
    return False


def settle(
    sheet: Sheet,
    name: str,
    *,
    drops: bool,
    kinds: Sequence[str],
    is_label: bool = False,
    meaning: str = "",
    among: Mask | None = None,
) -> None:
    """Refuse the rows with no value in that column, or with `drops` leave them out.

    `kinds` are the columns that sort the subjects, and `meaning` says what a blank in this one usually stands for.
    """
    if (values := numbers.plain_floats(sheet.column(name))) is not None and not np.isnan(values).any():
        return
    if not drops:
        refuse_errors(sheet.column(name))
    is_broken = errors(column := sheet.column(name))
    missing = is_empty(column) if among is None else is_empty(column) & among
    if is_label and missing.any():
        labels, doubtful = _marks_as_labels(sheet, column, drops)
        missing = missing & ~cells.each(column, lambda cell: str(cell).strip() in labels, False).to_numpy()
        meaning = "NA may be a level here (if so, rename it)" if doubtful else meaning
    if not (missing | is_broken).any():
        return
    if (missing | is_broken).all():
        refuse(column, missing | is_broken, "is missing", "Check that it is the right column.")
    is_one_kind = bool(meaning) or _is_one_kind(sheet, name, missing, [*kinds, *[name] * is_label])
    if not drops:
        bias = (
            f"Leaving them out would bias the result, as {meaning or 'they are all one kind of subject'}. Fill them in."
        )
        refuse(
            column,
            missing,
            "is missing",
            bias if is_one_kind else "Fill those in, or pass --drop-missing to leave them out.",
        )
    sheet.drop(is_broken, f"with an error for {name}")
    sheet.drop(missing[~is_broken], f"with no value for {name}")
    if is_one_kind and missing.any():
        sheet.note(f"That may bias the result, as {meaning or 'they were all one kind of subject'}.")
