"""Finds the table in a workbook of any kind, with merged cells filled in and hidden rows noted."""

import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, takewhile
from typing import IO, Any, NamedTuple
from xml.parsers import expat

from survgen.io.formats.grids import Record, gathered
from survgen.io.sheets import (
    HEADER_SEARCH_ROWS,
    MAX_BYTES,
    Request,
    Sheet,
    check_size,
    folded,
    has_names,
    no_such_columns,
    only_sheet,
    some_rows,
)

MAX_SHEET_ROWS = 2**20  # as in the spreadsheet programs
_SCANNED_COLUMNS = 200  # for signs of a summary row, besides those that are read


class Row(NamedTuple):
    """`cells` has those that are not empty, by column from 0. A merged cell's `spans` are its rows and columns."""

    number: int
    cells: Mapping[int, Any]
    is_hidden: bool = False
    spans: Mapping[int, tuple[int, int]] = {}


Worksheet = Callable[[bool], Iterator[Row]]  # given False, it may leave out what only the whole sheet can tell


def unpacked(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    check_size(archive.getinfo(name).file_size, MAX_BYTES, "bytes once unpacked")
    return archive.open(name)


def parsed(
    source: IO[bytes], start: Callable[..., None], end: Callable[[str], None], text: Callable[[str], None]
) -> Iterator[None]:
    """Feeds XML to the handlers, and pauses after each piece."""

    def refuse_doctype(*_: object) -> None:
        raise ValueError("it has a document type, which no spreadsheet writes")

    parser = expat.ParserCreate()
    parser.buffer_text, parser.StartDoctypeDeclHandler = True, refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
    while piece := source.read(1 << 14):
        parser.Parse(piece)
        yield
    parser.Parse(b"", True)
    yield


class _Merges:
    """The merged cells that reach the current row."""

    def __init__(self) -> None:
        self._open: list[tuple[int, range, Any]] = []  # the last row, the columns and the value

    def reaching(self, row: Row) -> list[tuple[range, Any]]:
        self._open = [merge for merge in self._open if merge[0] >= row.number]
        for column, (height, width) in row.spans.items():
            self._open.append((row.number + height - 1, range(column, column + width), row.cells.get(column, "")))
        return [(columns, value) for _, columns, value in self._open]


def _head(rows: Iterator[Row]) -> Iterator[Row]:
    return takewhile(lambda row: row.number <= HEADER_SEARCH_ROWS, rows)


def _header(
    rows: Iterator[Row], merges: _Merges, names: Sequence[str], above: list[Mapping[int, Any]]
) -> tuple[int, dict[int, str]] | None:
    """A heading merged over several rows belongs to each, but one over several columns to its first alone."""
    for row in _head(rows):
        cells = {**row.cells, **{columns[0]: value for columns, value in merges.reaching(row)}}
        if has_names(cells.values(), names):
            return row.number, {k: f"{cell:g}" if isinstance(cell, float) else str(cell) for k, cell in cells.items()}
        above.append(cells)
    return None


def _table(rows: Iterator[Row], request: Request, notes: list[str]) -> Sheet | None:
    merges, hidden, covered, above = _Merges(), list[int](), list[int](), list[Mapping[int, Any]]()
    if (found := _header(rows, merges, request.names, above)) is None:
        return None
    header_row, headings = found
    places = sorted({*headings, max(min(headings) - 1, 0)})  # the labels of rows may have no heading
    wanted = set(request.positions([headings.get(k, "") for k in places]))
    places = [k for position, k in enumerate(places) if position < _SCANNED_COLUMNS or position in wanted]
    header, names = [headings.get(k, "") for k in places], set(map(folded, request.names))
    named = [position for position, name in enumerate(header) if folded(name) in names]

    def records() -> Iterator[Record]:
        last = header_row
        for row in rows:
            cells = [row.cells.get(k, "") for k in places]
            is_blank = all(type(cell) is str and not cell.strip() for cell in cells)
            for columns, value in merges.reaching(row):
                for position in (position for position, k in enumerate(places) if k in columns):
                    if position in named and not is_blank and cells[position] != value:
                        covered.append(row.number)
                    cells[position] = value
            if is_blank:
                continue
            check_size(row.number, MAX_SHEET_ROWS, "rows in a sheet")
            yield from ((number, ()) for number in range(last + 1, row.number))
            if last == header_row == row.number - 1 and all(cells[k] == header[k] for k in named):
                covered.clear()  # the lower half of a merged header
            else:
                hidden.extend([row.number] * row.is_hidden)
                yield row.number, cells
            last = row.number

    sheet = gathered(header, header_row, records(), request, notes)
    sheet.above = [[str(cells.get(k, "")) for k in places] for cells in above]
    if covered:
        notes.append(f"A merged cell gave its value to {some_rows(dict.fromkeys(covered))}.")
    if hidden:
        notes.append(f"The hidden rows were read like the others ({some_rows(hidden)}). Delete any that are void.")
    return sheet


def read(worksheets: Mapping[str, Worksheet], request: Request, notes: list[str]) -> Sheet:
    """Of the other sheets, only the first rows are looked at, and with --sheet not even those."""
    heads = {
        name: [row.cells.values() for row in _head(worksheets[name](False))]
        for name in request.sheets_among(worksheets)
    }
    found = [name for name, head in heads.items() if any(has_names(cells, request.names) for cells in head)]
    if not found:  # the names may stand in two rows, which merged cells join
        found = [name for name, head in heads.items() if has_names(chain(*head), request.names)]
    if found and (sheet := _table(worksheets[only_sheet(found, len(worksheets), notes)](True), request, notes)):
        return sheet
    texts = ([cell for cell in cells if isinstance(cell, str)] for head in heads.values() for cells in head)
    widest: list[str] = max(texts, key=len, default=[])
    raise no_such_columns(widest, request.names)
