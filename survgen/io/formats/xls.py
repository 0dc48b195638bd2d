"""The cells of an Excel 97-2003 workbook, through xlrd."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import xlrd
from openpyxl.styles.numbers import is_timedelta_format
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from survgen.io.formats.workbooks import Row, Worksheet
from survgen.io.sheets import UNCALCULATED


def _value(book: Any, cell: Any) -> Any:
    if cell.ctype == xlrd.XL_CELL_DATE:
        code = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        try:
            return from_excel(cell.value, MAC_EPOCH if book.datemode else WINDOWS_EPOCH, is_timedelta_format(code))
        except (OverflowError, ValueError):
            return "#NUM!"
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    if cell.ctype == xlrd.XL_CELL_TEXT:
        return cell.value or UNCALCULATED  # programs that do not calculate store empty text for a formula
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value


def _rows(book: Any, name: str, is_whole: bool) -> Iterator[Row]:
    sheet, spans = book.sheet_by_name(name), dict[int, dict[int, tuple[int, int]]]()
    for top, bottom, left, right in sheet.merged_cells:
        spans.setdefault(top, {})[left] = bottom - top, right - left
    empty = (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK)
    for k in range(sheet.nrows):
        cells = {column: _value(book, cell) for column, cell in enumerate(sheet.row(k)) if cell.ctype not in empty}
        yield Row(k + 1, cells, k in sheet.rowinfo_map and bool(sheet.rowinfo_map[k].hidden), spans.get(k, {}))


def worksheets(content: bytes, encoding: str | None) -> dict[str, Worksheet]:
    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "encoding_override": encoding}
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **options)
    return {name: partial(_rows, book, name) for name in book.sheet_names()}
