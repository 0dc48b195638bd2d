"""A file's table before its values are interpreted, and the search for its header."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from survgen.io.escaping import plain_text

HEADER_SEARCH_ROWS = 200


def folded(text: object) -> str:
    """Without letter case, padding or invisible marks, so that names match as a reader would match them."""
    visible = "".join(char for char in unicodedata.normalize("NFKC", str(text)) if unicodedata.category(char) != "Cf")
    return " ".join(visible.split()).casefold()


def has_names(cells: Iterable[object], names: Sequence[str]) -> bool:
    return {folded(cell) for cell in cells} >= {folded(name) for name in names}


def no_such_columns(header: Iterable[object], names: Sequence[str]) -> ValueError:
    present = [plain_text(cell).strip()[:40] for cell in header if not pd.isna(cell) and str(cell).strip()]
    absent = [name for name in names if not has_names(present, [name])]
    return ValueError(
        f"There is no column {', '.join(map(repr, absent))}. The header seems to be: "
        f"{', '.join(present[:40]) or '(empty)'}. Name the columns with --time and --event."
    )


@dataclass
class Sheet:
    """`cells` is indexed by the row numbers that a user sees, and its columns by position in `header`."""

    header: list[str]
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    dot_may_group: bool = False  # whether the file comes from where 1.234 is a thousand and more

    def has(self, name: str) -> bool:
        return has_names(self.header, [name])

    def column(self, name: str) -> pd.Series:
        matches = [k for k, own in enumerate(self.header) if folded(own) == folded(name)]
        exact = [k for k in matches if self.header[k].strip() == name]
        if not matches:
            raise no_such_columns(self.header, [name])
        if len(exact or matches) > 1:
            raise ValueError(f"The file has {len(matches)} columns called {name!r}. Rename all but one.")
        return self.cells.iloc[:, (exact or matches)[0]].rename(name)

    def keep(self, rows: pd.Series, reason: str) -> None:
        """Drop the other rows, and note which they were."""
        dropped = self.cells.index[~rows]
        if len(dropped):
            shown = ", ".join(map(str, dropped[:5])) + (", ..." if len(dropped) > 5 else "")
            count, label = ("1 row", "row") if len(dropped) == 1 else (f"{len(dropped)} rows", "rows")
            self.notes.append(f"Left out {count} {reason} ({label} {shown}).")
            self.cells = self.cells[rows]


def below_header(grid: pd.DataFrame, header_row: int, notes: list[str]) -> Sheet:
    """`grid` starts with the header, which is row `header_row` of the file, counting from 1."""
    header = ["" if pd.isna(cell) else str(cell) for cell in grid.iloc[0]]
    sheet = Sheet(header, grid.iloc[1:].set_axis(range(header_row + 1, header_row + len(grid))), notes)
    if header_row > 1:
        notes.append(f"The header is in row {header_row}; what stands above it was skipped.")
    blank = sheet.cells
    for position in range(len(header)):
        values = blank.iloc[:, position]
        blank = (
            blank[[value != value or value is None or not str(value).strip() for value in values]]
            if len(blank)
            else blank
        )
    sheet.keep(pd.Series(~sheet.cells.index.isin(blank.index), sheet.cells.index), "with nothing in them")
    return sheet
