"""Writes text, numbers and formulas to a sheet. Text is never taken for a formula or a link."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_col_to_name, xl_rowcol_to_cell

from survgen.io.escaping import plain_text
from survgen.report.workbook.cells import ROW, ROW_ABOVE, ROW_BELOW, Cell
from survgen.report.workbook.filling import SHARED, Filled, filled_in

_STYLES: dict[str, dict[str, Any]] = {
    "plain": {},
    "title": {"bold": True, "font_size": 14},
    "section": {"bold": True},
    "header": {"bold": True, "bottom": 1, "text_wrap": True, "valign": "bottom", "align": "center"},
    "aside": {"indent": 1},
    "figure": {"num_format": "0.000000"},
    "prose": {"text_wrap": True, "valign": "top"},
    "input": {"font_color": "#0050A0", "bg_color": "#FFF8DC"},
    "result": {"num_format": "0.000"},
    "working": {"font_color": "#707070", "num_format": "0.0000"},
}
TABLE_ROW = 1  # of the header of every table of cycles
# Of the value that is stored beside a formula until it is recalculated. More would double the file.
_DIGITS, _WORKING_DIGITS = 9, 4
_EXACT_DIGITS = 16  # of a number that is no formula
_LONGEST_NAME, _LONGEST_TEXT, _LINE_HEIGHT = 31, 32_000, 15


_PRINTED_COLUMNS = 24  # on one page
# Packing tightly takes four times as long for a twentieth less, which only a large workbook needs.
_QUICK, _TIGHT, _LARGE = 5, 8, 200_000  # zlib's levels; and cells


def _stored(values: Any) -> Any:
    return np.where(np.abs(values) < 1e6, np.round(np.clip(values, -1e6, 1e6), _DIGITS), values)


class Book:
    def __init__(self) -> None:
        self._content = io.BytesIO()
        workbook = Workbook(self._content, {"in_memory": True})
        self.workbook, self._names = workbook, {"history"}  # which Excel keeps for itself
        self._filled = list[list[Filled]]()  # by sheet
        self.styles = {name: workbook.add_format(style) for name, style in _STYLES.items()}

    def closed(self) -> bytes:
        for sheet in self.workbook.worksheets():
            sheet.fit_to_pages(1 + (sheet.dim_colmax or 0) // _PRINTED_COLUMNS, 0)
        self.workbook.close()
        packed, filled = io.BytesIO(), {f"xl/worksheets/sheet{k + 1}.xml": own for k, own in enumerate(self._filled)}
        level = _TIGHT if sum(len(own.values) for sheet in self._filled for own in sheet) > _LARGE else _QUICK
        with ZipFile(self._content) as source, ZipFile(packed, "w") as target:
            for item in source.infolist():
                text = source.read(item)
                text = filled_in(text.decode(), filled[item.filename]).encode() if item.filename in filled else text
                target.writestr(item, text, ZIP_DEFLATED, level)
        return packed.getvalue()

    def define(self, name: str, reference: Cell) -> None:
        self.workbook.define_name(name, f"={reference.text}")

    def page(self, wanted: str, widths: Sequence[float] = ()) -> Page:
        """Its name is as near to `wanted` as a sheet's may be, and is safe within a formula.

        Excel counts a character beyond the basic plane as two, so those are left out.
        """
        stem = " ".join(re.sub(r"[^\w .+()-]|[^\x00-\uffff]", " ", wanted).split()) or "Model"
        endings = (f" {k}" * (k > 1) for k in range(1, len(self._names) + 2))
        names = (stem[: _LONGEST_NAME - len(ending)].rstrip() + ending for ending in endings)
        name = next(name for name in names if name.lower() not in self._names)
        self._names.add(name.lower())
        self._filled.append((page := Page(self, name, widths)).filled)
        return page


class Page:
    def __init__(self, book: Book, name: str, widths: Sequence[float]) -> None:
        self._styles, self.name, self.sheet, self.row = book.styles, name, book.workbook.add_worksheet(name), 0
        self.filled = list[Filled]()
        self.width = 0  # the number of columns that `add` and `put` have reached
        self.sheet.set_landscape()
        self.sheet.set_footer("&L&A&RPage &P of &N")
        self.sheet.set_column(len(widths), 300, 14)
        for k, width in enumerate(widths):
            self.sheet.set_column(k, k, width)

    def freeze(self, rows: int, columns: int = 0) -> None:
        """On the screen and on paper."""
        self.sheet.freeze_panes(rows, columns)
        self.sheet.repeat_rows(0, rows - 1)

    def outside(self, reference: Cell) -> Cell:
        """A reference to this sheet, for a formula on another."""
        return Cell(f"'{self.name}'!{reference.text}", reference.value)

    def write(self, row: int, column: int, content: object, style: str = "plain") -> None:
        look = self._styles[style]
        if isinstance(content, Cell):
            value = float(f"{float(_stored(content.value)):.{_DIGITS}g}")
            self.sheet.write_formula(row, column, content.text, look, value if math.isfinite(value) else "#NUM!")
        elif isinstance(content, bool | np.bool_):
            self.sheet.write_string(row, column, "yes" if content else "no", look)
        elif not isinstance(content, int | float | np.number):
            if content is not None:
                self.sheet.write_string(row, column, plain_text(content)[:_LONGEST_TEXT], look)
        elif math.isfinite(content):
            self.sheet.write_number(row, column, content, look)
        else:
            self.sheet.write_string(row, column, "n/a" if math.isnan(content) else "infinite", look)

    def fill(self, row: int, column: int, content: Cell, style: str = "plain") -> None:
        """Down from this row. A formula is stored once, as Excel stores one that was filled down."""
        text, values, number = content.text, np.asarray(content.value, np.float64), row + 1
        if not len(values) or not (text or np.isfinite(values).all()):
            for k, value in enumerate(values.tolist()):
                self.write(row + k, column, value, style)
            return
        rest = Filled(row + 1, column, values[1:], _EXACT_DIGITS, self._styles[style])
        if text:
            for mark, own in ((ROW, number), (ROW_ABOVE, number - 1), (ROW_BELOW, number + 1)):
                text = text.replace(mark, str(own))
            cells = f"{xl_rowcol_to_cell(row, column)}:{xl_rowcol_to_cell(row + len(values) - 1, column)}"
            count, digits = (
                sum(own.formula is not None for own in self.filled),
                _WORKING_DIGITS if style == "working" else _DIGITS,
            )
            text, rest = (
                f"{SHARED}{count}_{cells}_{text}",
                rest._replace(values=_stored(values[1:]), digits=digits, formula=count),
            )
        self.write(row, column, Cell(text, values[0]) if text else values[0], style)
        self.filled.append(rest)

    def put(self, column: int, content: Cell | float, style: str = "plain") -> Cell:
        """In the row last added. It gives a fixed reference to the cell."""
        self.write(self.row - 1, column, content, style)
        self.width = max(self.width, column + 1)
        value = content.value if isinstance(content, Cell) else np.float64(content)
        return Cell(xl_rowcol_to_cell(self.row - 1, column, True, True), value)

    def add(self, contents: Iterable[object] = (), style: str = "plain") -> None:
        for column, content in enumerate(contents):
            self.write(self.row, column, content, style)
            self.width = max(self.width, column + 1)
        self.row += 1

    def section(self, title: str, header: Iterable[object] = ()) -> None:
        self.row += bool(self.row)
        self.add([title], "section")
        if header := list(header):
            self.add(header, "header")

    def make_room(self, row: int, text: str, line: int) -> None:
        """For text that wraps after about `line` characters."""
        self.sheet.set_row(row, _LINE_HEIGHT * (1 + len(text) // line) + 4)

    def paragraph(self, text: str, columns: int, line: int = 90) -> None:
        self.sheet.merge_range(self.row, 0, self.row, columns - 1, "")
        self.make_room(self.row, text, line)
        self.add([text], "prose")

    def frame(self, title: str, table: pd.DataFrame) -> None:
        flat = table.reset_index()
        names = (str(name).replace("_", " ").capitalize() for name in flat.columns)
        self.section(title, (re.sub(r"(?i)\b[ab]ic\b", lambda found: found[0].upper(), name) for name in names))
        if self.row == 2:
            self.freeze(2)
        for row in flat.itertuples(index=False):
            self.add(map(str, row[: table.index.nlevels]))
            for k, own in enumerate(row[table.index.nlevels :], start=table.index.nlevels):
                self.write(self.row - 1, k, own, {int: "plain", str: "aside"}.get(type(own), "result"))


class Columns:
    """A table that is built a column at a time, and written when it is whole."""

    def __init__(self, page: Page, length: int, top: int, left: int = 0) -> None:
        self.page, self.length, self.top, self.left = page, length, top, left
        self._columns: list[tuple[str, Cell, str, dict[int, object]]] = []

    def __len__(self) -> int:
        return len(self._columns)

    def add(self, title: str, content: Any, style: str = "figure", ends: dict[int, Any] | None = None) -> Cell:
        """`content` is a formula or an array. `ends` replaces the first row (0) or the last (-1); None is a blank."""
        own = content if isinstance(content, Cell) else Cell("", content)
        values = np.array(np.broadcast_to(own.value, self.length), dtype=np.float64)
        for row, value in (ends or {}).items():
            values[row] = np.nan if value is None else value
        self._columns.append(
            (title, Cell(own.text, values), style, {k % self.length: v for k, v in (ends or {}).items()})
        )
        return Cell(xl_col_to_name(self.left + len(self) - 1) + ROW, values)

    def next_above(self, values: Any) -> Cell:
        """The row above, in the column that is added next and will have these values."""
        return above(Cell(xl_col_to_name(self.left + len(self)) + ROW, values))

    def keep(self, count: int) -> None:
        del self._columns[count:]

    def write(self) -> None:
        page = self.page
        page.sheet.set_row(self.top, 48)
        for column, (title, own, style, ends) in enumerate(self._columns, start=self.left):
            page.write(self.top, column, title, "header")
            first, stop = int(0 in ends), self.length - (self.length - 1 in ends)
            for k, value in ends.items():
                page.write(self.top + 1 + k, column, value, style)
            page.fill(self.top + 1 + first, column, Cell(own.text, own.value[first:stop]), style)


def above(column: Cell) -> Cell:
    return Cell(column.text.replace(ROW, ROW_ABOVE), np.append(np.nan, column.value[:-1]))


def below(column: Cell) -> Cell:
    return Cell(column.text.replace(ROW, ROW_BELOW), np.append(column.value[1:], np.nan))


def cells_of(column: Cell, first_row: int) -> list[Cell]:
    """A fixed reference to each of a column's cells, once its table has been written from `first_row` on."""
    return [Cell(f"${column.text.replace(ROW, f'${first_row + k + 1}')}", own) for k, own in enumerate(column.value)]


def span(column: Cell, first_row: int, first: int, last: int) -> str:
    """The rows of a column from `first` to `last`, which count from its table's `first_row`."""
    start, stop = (column.text.replace(ROW, f"${first_row + k + 1}") for k in (first, last))
    return f"{start}:{stop.rpartition('!')[2]}"
