"""Reads a column of cells as codes, labels or a covariate."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survgen._kernels import Mask
from survgen.io import numbers
from survgen.io.escaping import unescaped
from survgen.io.sheets import Refusal, Sheet, folded, refuse

_WITH_MARK = re.compile(r"[-+]?\d+(?:[.,]\d*(?:e[-+]?\d{1,2})?|e[-+]\d{1,2})")
_MAX_LEVELS = 1_000  # more are identifiers, which resemble each other anyway
_FEW_LEVELS = 6


def each(column: pd.Series, function: Callable[[Any], Any], if_empty: Any) -> pd.Series:
    """`function` of every cell, called once for each distinct one."""
    positions, distinct = pd.factorize(column)
    return pd.Series(
        pd.Series([*map(function, distinct), if_empty]).to_numpy()[positions], column.index, name=column.name
    )


def _as_text(cell: object) -> str:
    if not isinstance(cell, float):
        return " ".join(unicodedata.normalize("NFC", unescaped(str(cell))).split())
    is_single = cell % 1 and abs(cell) < 1e30 and float(np.float32(cell)) == cell
    return str(np.float32(cell)) if is_single else f"{cell:.15g}"  # Stata keeps 0.1 in single precision


def code(cell: object) -> str:
    """A cell as a word to compare, in which 1, 1.0, "1,00" and 1E+00 are the same."""
    word = folded(numbers.tidy(_as_text(cell)))
    return f"{float(word.replace(',', '.')) + 0.0:.15g}" if _WITH_MARK.fullmatch(word) else word


def codes(column: pd.Series) -> pd.Series:
    return each(column, code, "")


def labels_by_code(sheet: Sheet, name: str) -> dict[str, str]:
    return {code(value): _as_text(label) for value, label in sheet.labels(name).items()}


def listed(words: pd.Series, labels: Mapping[str, str]) -> str:
    present = sorted(words.unique())
    shown = [f"{word} ({labels[word]})" if word in labels else word or "(empty)" for word in present[:20]]
    return ", ".join(shown) + ", ..." * (len(present) > 20)


def matching(sheet: Sheet, name: str, value: object) -> Mask:
    """The rows that hold `value`, as a label or as a code."""
    words, wanted = codes(sheet.column(name)), code(value)
    by_code: Mask = (words == wanted).to_numpy()
    by_label: Mask = words.isin(
        [own for own, label in labels_by_code(sheet, name).items() if code(label) == wanted]
    ).to_numpy()
    if len(spellings := sorted({folded(_as_text(cell)) for cell in sheet.column(name)[by_code].unique()})) > 1:
        sheet.note(f"In {name}, {' and '.join(spellings[:5])} were taken as the same value.")
    if by_label.any() and (by_code & ~by_label).any():
        sheet.note(f"In {name}, {value} is both a code and another code's label. It was taken as the label.")
    return by_label if by_label.any() else by_code


def _skeletons(level: str) -> set[str]:
    """Levels that share one differ only in punctuation, or by one slip in a long word. Signs and digits count."""
    plain = re.sub(r"(?<=[^\W\d])-(?=[^\W\d])|(?<!\d)[.,]|[.,](?!\d)|[^\w<>=+/.,\u2264\u2265-]|_", " ", code(level))
    found = {plain.replace(" ", "")} - {""}
    for word in re.finditer(r"\b(?![ivx]+[a-c]?\b)[^\W\d]{4,30}\b", plain[:100]):
        found |= {(plain[:k] + plain[k + 1 :]).replace(" ", "") for k in range(word.start(), word.end())}
    return found


def note_near_repeats(sheet: Sheet, levels: pd.Series) -> None:
    counts, commonest, pairs = Counter(levels), dict[str, str](), []
    for level, count in counts.most_common() if len(counts) <= _MAX_LEVELS else ():
        alike = [commonest[own] for own in sorted(_skeletons(level)) if commonest.setdefault(own, level) != level]
        if alike and (count == 1 or 3 * count <= counts[alike[0]] or _skeletons(level) == _skeletons(alike[0])):
            pairs.append(f"{level!r} ({count} row{'s' * (count > 1)}) beside {alike[0]!r} ({counts[alike[0]]})")
    if pairs:
        sheet.note(
            f"{levels.name} has {'; '.join(pairs[:5])}. They were kept apart; if they are one, mend the spelling."
        )


def _level_names(sheet: Sheet, name: str) -> dict[Any, str]:
    """A label that several codes share gets its code, so that their groups stay apart."""
    labels = {value: _as_text(label) for value, label in sheet.labels(name).items()}
    counts = Counter(map(folded, labels.values()))
    return {own: label if counts[folded(label)] == 1 else f"{label} ({_as_text(own)})" for own, label in labels.items()}


def labels(sheet: Sheet, name: str) -> pd.Series:
    """Text without padding. Labels that differ only in case would silently split a group, so they are refused."""
    named = _level_names(sheet, name)
    found = each(sheet.column(name), lambda cell: named.get(cell) or _as_text(cell), "")
    spellings: dict[str, str] = {}
    for text in found.unique():
        if spellings.setdefault(folded(text), text) != text:
            raise Refusal(f"The column {name!r} has both {spellings[folded(text)]!r} and {text!r}. Use one spelling.")
    note_near_repeats(sheet, found)
    return found.reset_index(drop=True)


def codes_by_level(sheet: Sheet, name: str) -> dict[str, str]:
    return {level: code(value) for value, level in _level_names(sheet, name).items()}


def covariate(sheet: Sheet, name: str) -> pd.Series:
    column, named = sheet.column(name), _level_names(sheet, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        note_near_repeats(sheet, column.astype(str))
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "mM":
        return column.reset_index(drop=True)
    if named and column.isin(named).all():
        order = [named[value] for value in sorted(column.unique())]
        return labels(sheet, name).astype(pd.CategoricalDtype(order, ordered=True))
    values = numbers.where_possible(sheet, column)
    is_text = np.isnan(values)
    if is_text.mean() > 0.5 or (is_text.any() and column.nunique() <= _FEW_LEVELS):
        if not is_text.all():
            sheet.note(f"{name} holds both numbers and text, such as {column[is_text].iloc[0]}, so each is a level.")
        return labels(sheet, name)
    refuse(column, is_text, "is mostly numbers, but not", "Mend those cells.")
    if named:
        sheet.note(f"Only some values of {name} have labels, so it was read as numbers.")
    return pd.Series(values, name=name)
