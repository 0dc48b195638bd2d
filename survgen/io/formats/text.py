"""Text files: their header and delimiter, and rows that have a cell for each heading."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from survgen.io.formats import encodings, lists, spaced
from survgen.io.formats.grids import Record, gathered
from survgen.io.formats.records import Splitter, first_record, malformed
from survgen.io.sheets import (
    HEADER_SEARCH_ROWS,
    Refusal,
    Request,
    Sheet,
    check_size,
    folded,
    has_names,
    no_such_columns,
    refuse,
    some_rows,
)

_DELIMITERS = (",", ";", "\t", "|")
_SPACE, _GAP = " ", "  "  # a gap parts headings that have spaces in them
_HEADER_LINES = 20  # that one wrapped header can take up
_RULE = re.compile(r"[ |+:]*(?:---|===|___)[-=_ |+:]*+|```\w*")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_MOST_PADDING = 20_000_000  # cells that short rows may lack
_IDENTIFIER = re.compile(r"(.*[_ .])?(id|no\.?|nr\.?|obs|case|subject|patient|#)|\w+id")


class _Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]


def _lines(content: bytes, request: Request, notes: list[str]) -> Sequence[str]:
    text = encodings.decode(content, request, notes)[0].lstrip("\ufeff").rstrip("\x00\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\n")
    text = _COLOUR.sub("", text) if "\x1b" in text else text
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise Refusal(
            f"Line {line} has a NUL byte, so this is damaged, or is not text, a workbook, Parquet, SAS, Stata or SPSS. "
            "Save the table as one of those."
        )
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise Refusal("This is a web page or XML, whatever its name. Open it in a spreadsheet, and save it as xlsx.")
    if not text.strip():
        raise Refusal("The file is empty.")
    return tuple(text.split("\n"))  # which the garbage collector does not walk again and again


def _possible_headers(lines: Sequence[str]) -> list[_Header]:
    found = []
    for k, line in enumerate(lines[:HEADER_SEARCH_ROWS]):
        # A stray quote would otherwise carry the rows below into the header.
        spans = [lines[k : k + _HEADER_LINES], [line.replace('"', "")]] if line.count('"') % 2 else [[line]]
        found += [_Header(k, mark, first_record(span, mark)) for span in spans for mark in (*_DELIMITERS, _SPACE)]
        found.append(_Header(k, _GAP, re.split(r" {2,}", line.strip())))
        if len(line) > 1_000_000:
            break  # no header lies below so long a line, and each costs time
    return [header for header in found if any(header.cells)]


def _chosen(headers: Sequence[_Header], names: Sequence[str]) -> _Header | None:
    """The first that holds every name. Words of a title may spell the names too, so spaces are the last resort."""
    matching = [header for header in headers if has_names(header.cells, names)]
    matching = [header for header in matching if header.delimiter in _DELIMITERS] or matching
    best = max(matching, key=lambda own: (len(own.cells) > 1, -own.line, len(own.cells)), default=None)
    # A lone heading has no delimiter, so that a decimal comma stays in its cell.
    return best._replace(delimiter=";") if best and len(best.cells) == 1 else best


def _is_blank(line: str, cells: Sequence[str]) -> bool:
    return not "".join(cells).strip() or bool(_RULE.fullmatch(line))


def _has_row_names(splitter: Splitter, header: Sequence[str], start: int) -> bool:
    """R writes no heading for its row names. It quotes them but not numbers, or else they count from 1."""
    names: list[str] = []
    for number, cells in splitter.records(start):
        if number > start + 1 and not _is_blank(line := splitter.lines[number - 1], cells):
            if len(cells) != len(header) + 1:
                return False
            if not names and not cells[-1].strip():
                return False  # a delimiter at the end of the line
            if not names:
                is_quoted = line.lstrip().startswith('"') and any(cell and f'"{cell}"' not in line for cell in cells)
            names.append(cells[0])
    if not names or len(set(names)) < len(names):
        return False
    may_count = splitter.delimiter != "," and len(header) > 1 and not _IDENTIFIER.fullmatch(folded(header[0]))
    return is_quoted or (may_count and names == [str(k + 1) for k in range(len(names))])


def _delimited_rows(splitter: Splitter, records: Iterator[Record], width: int, short: list[int]) -> Iterator[Record]:
    for number, cells in records:
        if len(cells) == width and cells[0][:1].isalnum():
            pass  # nearly every row
        elif _is_blank(line := splitter.lines[number - 1], cells):
            cells = ()
        elif len(cells) > width:
            if "".join(cells[width:]).strip():
                raise Refusal(
                    f"Row {number} has more cells than the header's {width}. Put quotes around a cell in row {number} "
                    f"that holds {splitter.delimiter!r}, as a decimal comma does, or give every column a name."
                )
            cells = cells[:width]
        elif len(cells) < width:
            if '"' in line and len(splitter.literally(line)) >= width:
                raise malformed(number, "quotes join cells that the header needs apart")
            short.append(number)
            cells = [*cells, *[""] * (width - len(cells))]
        yield number, cells


def _spaced_table(
    splitter: Splitter, found: _Header, request: Request, notes: list[str]
) -> tuple[list[str], list[Record]]:
    """By where the cells stand if the columns line up, and otherwise by counting them."""
    lines = splitter.lines
    body = [(k + 1, "" if _is_blank(lines[k], [lines[k]]) else lines[k]) for k in range(found.line + 1, len(lines))]
    placed = spaced.by_position(lines[found.line], body, found.delimiter == _GAP)
    placed = placed if placed and has_names(placed[0], request.names) else None
    if placed and (found.delimiter == _GAP or spaced.is_padded(body, placed[1])):
        return placed
    header, records = _header_and_records(splitter, found, notes)
    rows: list[Record] = [(k, () if _is_blank(lines[k - 1], cells) else tuple(cells)) for k, cells in records]
    counted = spaced.by_counting(rows, body, len(header)) if found.delimiter == _SPACE else None
    if counted is not None:
        return header, counted
    if placed is None:
        row = next((number for number, cells in rows if 0 < len(cells) != len(header)), found.line + 1)
        raise Refusal(
            f"Row {row} does not have one cell for each of the {len(header)} headings, and the columns do not line up "
            "to show which is which. Write NA in blank cells, or save the table as CSV."
        )
    splitter.stray_quotes.clear()
    return placed


def _header_and_records(splitter: Splitter, found: _Header, notes: list[str]) -> tuple[list[str], Iterator[Record]]:
    records = splitter.records(found.line)
    header = [name.strip('"') for name in next(records)[1]]
    if _has_row_names(splitter, header, found.line):
        notes.append("Each row has one cell more than the header, so its first was taken as R's row name.")
        header = ["", *header]
    return header, records


def _table(lines: Sequence[str], found: _Header, request: Request, notes: list[str]) -> Sheet:
    time_position = [folded(cell) for cell in found.cells].index(folded(request.names[0]))
    splitter = Splitter(lines, found.delimiter[0], len(found.cells), time_position)
    check_size(len(lines) * (len(found.cells) - 1) - sum(map(len, lines)), _MOST_PADDING, "cells that its rows lack")
    rows: Iterable[Record]
    short: list[int] = []
    if splitter.delimiter == _SPACE:
        header, rows = _spaced_table(splitter, found, request, notes)
    else:
        header, records = _header_and_records(splitter, found, notes)
        rows = _delimited_rows(splitter, records, len(header), short)
    sheet = gathered(header, found.line + 1, rows, request, notes)
    if short and header[-1].strip():
        notes.append(f"Cells are lacking in {some_rows(short)}, and were taken to be the last ones.")
    if stray := sorted(set(splitter.stray_quotes)):
        notes.append(f"A quote in {some_rows(stray)} opens no quoted cell, and was read as text.")
        for column in map(sheet.column, request.names):
            has_quote = column.index.isin(stray) & column.str.contains('"', regex=False).to_numpy(bool)
            refuse(column, has_quote, "is malformed, by a stray quote,", "Remove it, or write the value out.")
    mark = splitter.delimiter if splitter.delimiter != _SPACE else "\n"
    sheet.above = [line.split(mark) for line in lines[: found.line]]
    sheet.delimiter = found.delimiter if len(header) > 1 else None
    is_quoted = lines[found.line].lstrip().startswith('"')
    sheet.is_na_missing = is_quoted and not any('"NA"' in line for line in lines)
    return sheet


def read(content: bytes, request: Request, notes: list[str]) -> Sheet:
    lines = _lines(content, request, notes)
    headers = _possible_headers(lines)
    found = _chosen(headers, request.names)
    if request.may_be_list and not (found and found.delimiter in _DELIMITERS):
        try:
            if listed := lists.as_list(lines, request.decimal, notes):
                return listed
        except Refusal:
            if found is None:
                raise
    if found is None:

        def likeness(header: _Header) -> tuple[int, int]:
            is_delimited = header.delimiter in _DELIMITERS
            count = sum(has_names(header.cells, [name]) for name in request.names)
            return count * is_delimited, len(header.cells) * is_delimited

        raise no_such_columns(max(headers, key=likeness).cells if headers else [], request.names)
    return _table(lines, found, request, notes)
