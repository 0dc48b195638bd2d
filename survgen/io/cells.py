"""Reads a column of cells as numbers, events or labels. What could mean two things is refused."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from survgen._kernels import Array, Mask
from survgen.io.escaping import plain_text
from survgen.io.sheets import folded

_MISSING = {"", "na", "n/a", "nan", "nat", "null", ".", "-", "?", "#n/a", "<na>"}
_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_FAILED, _SURVIVED = {"dead", "died", "death", "deceased", "event"}, {"alive", "living", "censored"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\+?inf(inity)?", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")


def refuse(column: pd.Series, bad: Mask | pd.Series, problem: str, remedy: str) -> None:
    """Raise a ValueError that names the first bad rows as the file numbers them, if there are any."""
    found = column[np.asarray(bad)]
    if len(found):
        shown = ", ".join(
            f"{row} ({plain_text(value).strip()[:30] or 'empty'})" for row, value in found.iloc[:5].items()
        )
        more = f" and {len(found) - 5} more" if len(found) > 5 else ""
        raise ValueError(f"The column {column.name!r} {problem} in row{'s' * (len(found) > 1)} {shown}{more}. {remedy}")


def _plain_floats(column: pd.Series) -> Array | None:
    """The quick way, for a column that is all numbers as Python writes them."""
    if column.dtype.kind in "mM":
        return None
    try:
        values: Array = column.to_numpy(dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return None if column.dtype == object and "_" in "".join(map(str, column)) else values


def is_missing(column: pd.Series) -> Mask:
    if (values := _plain_floats(column)) is not None:
        return np.isnan(values)
    blanks = [
        value
        for value in column.dropna().unique()
        if isinstance(value, str) and len(value) < 20 and folded(value) in _MISSING
    ]
    missing: Mask = (column.isna() | column.isin(blanks)).to_numpy()
    return missing


def tidy(cell: str) -> str:
    """Without padding, typographic marks, or the wrappers that make a spreadsheet treat a number as text."""
    cell = cell if cell.isascii() else folded(unicodedata.normalize("NFKC", cell)).replace("\u2212", "-")
    cell = cell.strip().removeprefix("'")
    cell = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
    return re.sub(r"[ '\u2019]", "", cell) if _SPACED.fullmatch(cell) else cell


def _decimal_mark(column: pd.Series, texts: Sequence[str], dot_may_group: bool) -> str:
    proven, doubtful = set[str](), list[str]()
    for text in texts:
        marks = [char for char in text if char in ".,"]
        if len(set(marks)) == 2:
            proven.add(marks[-1])
        elif marks and not _GROUPED[marks[0]].fullmatch(text):
            proven.add(marks[0])
        elif len(marks) > 1:
            proven.add("," if marks[0] == "." else ".")
        elif marks == [","] or (marks and dot_may_group):
            doubtful.append(text)
    if len(proven) > 1:
        raise ValueError(f"The column {column.name!r} mixes decimal points and decimal commas. Make them all one kind.")
    if doubtful and not proven:
        raise ValueError(
            f"{doubtful[0]} in the column {column.name!r} is ambiguous: its mark could be decimal, or could group "
            "thousands. Say which mark is the decimal one with --decimal '.' or --decimal ','."
        )
    return proven.pop() if proven else "."


def _number(text: str, decimal: str) -> float:
    group = "," if decimal == "." else "."
    whole, mark, fraction = text.partition(decimal)
    if _GROUPED[group].fullmatch(whole):
        whole = whole.replace(group, "")
    plain = whole + "." * len(mark) + fraction
    return float(plain) if group not in whole + fraction and _NUMBER.fullmatch(plain) else np.nan


def try_numbers(column: pd.Series, decimal: str | None, dot_may_group: bool) -> Array:
    """NaN where a cell is not a number."""
    if (column.dtype != object or (decimal != "," and not dot_may_group)) and (
        values := _plain_floats(column)
    ) is not None:
        return values
    codes, distinct = pd.factorize(column.astype(object))
    texts = {k: tidy(cell) for k, cell in enumerate(distinct) if isinstance(cell, str)}
    numeric = [text for text in texts.values() if re.fullmatch(r"[-+\d.,eE]*\d[-+\d.,eE]*", text)]
    mark = decimal or _decimal_mark(column, numeric, dot_may_group)
    typed = [float(cell) if hasattr(cell, "__float__") else np.nan for cell in distinct]
    read: Array = np.array(
        [_number(texts[k], mark) if k in texts else value for k, value in enumerate(typed)] + [np.nan]
    )[codes]
    return read


def numbers(column: pd.Series, decimal: str | None, dot_may_group: bool) -> Array:
    values = try_numbers(column, decimal, dot_may_group)
    remedy = "Mend those cells, or delete the rows if they are totals or notes; for dates, use --start and --end."
    refuse(column, np.isnan(values), "is not a number", remedy)
    return values


def code(cell: object) -> str:
    """A cell as a word to compare, in which 1, 1.0 and "1,00" are the same."""
    word = folded(tidy(str(cell)))
    return word.rstrip("0")[:-1] if re.fullmatch(r"-?\d+[.,]0+", word) else word


def codes(column: pd.Series) -> pd.Series:
    positions, distinct = pd.factorize(column.astype(object))
    return pd.Series(np.array([*map(code, distinct), ""], dtype=object)[positions], column.index, name=column.name)


def events(column: pd.Series, event_values: Sequence[object], notes: list[str]) -> Mask:
    words, wanted = codes(column), {code(value) for value in event_values}
    present = sorted(words.unique())
    shown = ", ".join(present[:10]) + ", ..." * (len(present) > 10)
    if wanted:
        if absent := wanted - set(present):
            raise ValueError(f"--event-value {min(absent)} is not in the column {column.name!r}, which holds: {shown}.")
        others = ", ".join(word for word in present[:12] if word not in wanted) or "nothing"
        notes.append(f"In {column.name}, {', '.join(sorted(wanted))} was read as an event, and {others} as censored.")
    else:
        remedy = (
            f"It holds: {shown}. Say which value means an event with --event-value, as in --event-value {present[-1]}."
        )
        refuse(
            column,
            ~words.isin(_YES | _NO | _FAILED | _SURVIVED),
            "is not 0/1, true/false, yes/no or dead/alive",
            remedy,
        )
    observed: Mask = words.isin(wanted or _YES | _FAILED).to_numpy()
    return observed


def events_from_censoring(column: pd.Series) -> Mask:
    """As CDISC's CNSR: 0 is an event, and each positive number is a reason for censoring."""
    words = codes(column)
    known = [word for word in words.unique() if word in _YES | _NO or word.isdecimal()]
    remedy = "--censor takes 0 or no for an event, and a positive number or yes for censoring. Otherwise use --event."
    refuse(column, ~words.isin(known), "is not a censoring code", remedy)
    observed: Mask = words.isin(_NO).to_numpy()
    return observed


def labels(column: pd.Series) -> pd.Series:
    """Text without padding. Labels that differ only in case would silently split a group, so they are refused."""
    positions, distinct = pd.factorize(column.astype(object))
    texts = [
        f"{cell:.15g}" if isinstance(cell, float) else " ".join(unicodedata.normalize("NFC", str(cell)).split())
        for cell in distinct
    ]
    spellings: dict[str, str] = {}
    for text in texts:
        if spellings.setdefault(folded(text), text) != text:
            raise ValueError(
                f"The column {column.name!r} has both {spellings[folded(text)]!r} and {text!r}. Use one spelling."
            )
    return pd.Series(np.array(texts, dtype=object)[positions], name=column.name)


def covariate(column: pd.Series, decimal: str | None, dot_may_group: bool) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "mM":
        return column.reset_index(drop=True)
    values = try_numbers(column, decimal, dot_may_group)
    is_text = np.isnan(values)
    if is_text.mean() > 0.5 or (is_text.any() and column.nunique() <= 6):
        return labels(column)
    refuse(column, is_text, "is mostly numbers, but not", "Mend those cells.")
    return pd.Series(values, name=column.name)
