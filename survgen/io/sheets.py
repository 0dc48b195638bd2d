"""A file's table before its values are interpreted, and what a reader is asked to find in it."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from survgen._kernels import Mask
from survgen.io.escaping import plain_text, unescaped

HEADER_SEARCH_ROWS = 200
MAX_BYTES = 1_000_000_000
MAX_ROWS = 50_000_000
UNCALCULATED = "\x00formula"  # the cell of a formula with no stored value; no file's text can hold it
_ROWS_SHOWN = 5


class Refusal(ValueError):
    """A reader's own verdict, as against a library's failure on a damaged file."""


class NoSuchColumns(Refusal):
    header: Sequence[str] = ()  # as it seems to be


class SeveralSheets(Refusal):
    names: Sequence[str] = ()


@contextmanager
def advising_only(file_name: str, *flags: str) -> Iterator[None]:
    """For a file that is not a trial's. A refusal names it, and loses any sentence that advises another flag."""
    try:
        yield
    except Refusal as error:
        first, *advice = re.split(r"(?<=\.) (?=[A-Z])", str(error))
        kept = (own for own in advice if set(re.findall(r"(?<![\w-])--[a-z][-a-z]+", own)) <= set(flags))
        raise Refusal(
            " ".join([f"{file_name}: {first}" if file_name and file_name not in first else first, *kept])
        ) from error.__cause__


def check_size(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise Refusal(
            f"The file holds more than {limit:,} {unit}, which is the limit. Keep only the columns that you need, "
            "or load the arrays yourself in Python. Equal rows can be merged, and counted by --weights."
        )


def folded(text: object) -> str:
    """Without letter case, padding or invisible marks, so that names match as a reader would match them."""
    if not (text := unescaped(str(text))).isascii():
        text = "".join(char for char in unicodedata.normalize("NFKC", text) if unicodedata.category(char) != "Cf")
    return " ".join(text.split()).casefold()


def text_lines(cells: Collection[Any]) -> str:
    """The cells that are text, one to a line, so that one search covers them all."""
    try:
        return "\n".join(cells)
    except TypeError:
        return "\n".join([cell for cell in cells if type(cell) is str])


def has_names(cells: Iterable[object], names: Sequence[str]) -> bool:
    return {folded(cell) for cell in cells} >= {folded(name) for name in names}


def no_such_columns(header: Iterable[object], names: Sequence[str]) -> Refusal:
    present = [plain_text(cell).strip() for cell in header if str(cell).strip()]
    absent = [name for name in names if not has_names(present, [name])]
    refusal = NoSuchColumns(
        f"There is no column {', '.join(map(repr, absent))}. The header seems to be: "
        f"{', '.join(cell[:40] for cell in present[:40]) or '(empty)'}. Name the columns with --time and --event."
    )
    refusal.header = present
    return refusal


def some_rows(numbers: Collection[int]) -> str:
    shown = [str(number) for number, _ in zip(numbers, range(_ROWS_SHOWN), strict=False)]
    return f"row{'s' * (len(numbers) > 1)} {', '.join(shown)}{', ...' * (len(numbers) > _ROWS_SHOWN)}"


def left_out(numbers: Collection[int], reason: str) -> str:
    return f"Left out {len(numbers)} row{'s' * (len(numbers) > 1)} {reason} ({some_rows(numbers)})."


def refuse(column: pd.Series, bad: Mask | pd.Series, problem: str, remedy: str) -> None:
    """Raise a ValueError that names the first bad rows as the file numbers them, if there are any."""
    found = column[np.asarray(bad)]
    if len(found):
        cells = found.iloc[:_ROWS_SHOWN].items()
        shown = ", ".join(f"{row} ({plain_text(value).strip()[:30] or 'empty'})" for row, value in cells)
        more = f" and {len(found) - _ROWS_SHOWN} more" if len(found) > _ROWS_SHOWN else ""
        raise Refusal(f"The column {column.name!r} {problem} in row{'s' * (len(found) > 1)} {shown}{more}. {remedy}")


@dataclass(frozen=True)
class Request:
    """The header holds all of `names`, and the first is a column of times or dates.

    `extras` are read too where the file has them, and None means every column. `values` are cells that the user
    quoted, which help to tell the encoding.
    """

    names: Sequence[str]
    extras: Collection[str] | None = ()
    values: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    may_be_list: bool = False

    def positions(self, header: Sequence[str], with_first: bool = True) -> list[int]:
        """The columns to read. The first is where a summary row has its label."""
        wanted = {folded(name) for name in (*self.names, *(self.extras or ()))}
        return [k for k, name in enumerate(header) if self.extras is None or k < with_first or folded(name) in wanted]

    def sheets_among(self, sheets: Collection[str]) -> list[str]:
        chosen = [name for name in sheets if self.sheet is None or folded(name) == folded(self.sheet)]
        if not chosen:
            raise Refusal(f"There is no sheet {self.sheet!r}. Give --sheet one of: {', '.join(sheets)}.")
        return chosen


def only_sheet(found: Sequence[str], n_sheets: int, notes: list[str]) -> str:
    if len(found) > 1:
        refusal = SeveralSheets(f"The sheets {', '.join(found)} all have those columns. Choose one with --sheet.")
        refusal.names = found
        raise refusal
    if n_sheets > 1:
        notes.append(f"Read the sheet {found[0]}.")
    return found[0]


@dataclass
class Sheet:
    """`cells` is indexed by the row numbers that a user sees, and its columns by position in `header`."""

    header: list[str]
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    value_labels: dict[int, dict[Any, str]] = field(default_factory=dict)  # by position, then by code
    decimal: str | None = None  # as the user gave it
    delimiter: str | None = None
    is_na_missing: bool = False  # whether the file's own quoting shows that NA is never a label
    has_summary_words: bool = False  # in any column, read or not
    above: Sequence[Sequence[str]] = ()  # the rows over the header, such as a title
    cautions: list[str] = field(default_factory=list)  # notes on what may change a result
    reread: Callable[[], "Sheet"] | None = None

    @property
    def whole(self) -> "Sheet":
        """With every row and column, for the few questions that the needed ones leave open."""
        return self.reread() if self.reread else self

    def has(self, name: str) -> bool:
        return has_names(self.header, [name])

    def position(self, name: str) -> int:
        matches = [k for k, own in enumerate(self.header) if folded(own) == folded(name)]
        exact = [k for k in matches if self.header[k].strip() == name]
        if not matches:
            raise no_such_columns(self.header, [name])
        if len(exact or matches) > 1:
            raise Refusal(f"The file has {len(matches)} columns called {name!r}. Rename all but one.")
        return (exact or matches)[0]

    def column(self, name: str) -> pd.Series:
        return pd.Series(self.cells[self.position(name)], name=name, copy=False)

    def labels(self, name: str) -> dict[Any, str]:
        return self.value_labels.get(self.position(name), {})

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def caution(self, text: str) -> None:
        self.cautions.append(text)

    def drop(self, rows: Mask, reason: str) -> None:
        if rows.any():
            self.note(left_out(self.cells.index[rows], reason))
            self.cells = self.cells[~rows]


def sheet_of_frame(frame: pd.DataFrame) -> Sheet:
    """With its rows numbered from 0, and any named index among its columns."""
    frame = frame.reset_index(drop=None in frame.index.names, allow_duplicates=True)
    return Sheet(list(map(str, frame.columns)), frame.set_axis(range(frame.shape[1]), axis=1))
