"""Writes the long columns straight into a sheet's XML.

XlsxWriter has no call for a formula that is filled down, and takes twenty times as long over a cell. So it writes each
column's first cell, which settles the style, and the rest are added here.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from xlsxwriter.utility import xl_cell_to_rowcol, xl_col_to_name, xl_rowcol_to_cell

from survgen._kernels import Array

SHARED = "_SHARED"  # marks the first cell of a filled formula
_ROW, _CELL = (
    re.compile(r'<row r="(\d+)"([^>]*?)(?:/>|>(.*?)</row>)', re.S),
    re.compile(r'<c r="(\w+)".*?(?=<c r=|$)', re.S),
)


class Filled(NamedTuple):
    """The cells of a column from `row` on."""

    row: int
    column: int
    values: Array
    digits: int
    style: Any  # XlsxWriter's
    formula: int | None = None  # its number among the sheet's

    def cells(self) -> list[str]:
        start, style = f'<c r="{xl_col_to_name(self.column)}', f'" s="{self.style.xf_index}"'
        formula = "" if self.formula is None else f'<f t="shared" si="{self.formula}"/>'
        template = f"{start}%d{style}>{formula}<v>%.{self.digits}g</v></c>"
        cells = [template % pair for pair in enumerate(self.values.tolist(), self.row + 1)]
        for k in np.flatnonzero(~np.isfinite(self.values)).tolist():
            cells[k] = f'{start}{self.row + 1 + k}{style} t="e">{formula}<v>#NUM!</v></c>'
        return cells


def filled_in(xml: str, columns: Sequence[Filled]) -> str:
    xml = re.sub(rf"<f>{SHARED}(\d+)_(\w+:[A-Z]+\d+)_", r'<f t="shared" ref="\2" si="\1">', xml)
    if not columns:
        return xml
    before, rows, after = re.split("</?sheetData>", xml)
    by_row, settings = defaultdict[int, dict[int, str]](dict), {}
    for number, attributes, content in _ROW.findall(rows):
        settings[int(number)] = re.sub(r' spans="[\d:]+"', "", attributes)
        by_row[int(number)] = {xl_cell_to_rowcol(cell[1])[1]: cell[0] for cell in _CELL.finditer(content)}
    for own in columns:
        for number, cell in enumerate(own.cells(), own.row + 1):
            by_row[number][own.column] = cell
    corner = xl_rowcol_to_cell(max(by_row) - 1, max(max(cells, default=0) for cells in by_row.values()))
    rows = "".join(
        f'<row r="{number}"{settings.get(number, "")}>{"".join(map(cells.get, sorted(cells)))}</row>'  # type: ignore[arg-type]
        for number, cells in sorted(by_row.items())
    )
    before = re.sub(r'<dimension ref="[\w:]+"', f'<dimension ref="A1:{corner}"', before)
    return f"{before}<sheetData>{rows}</sheetData>{after}"
