"""The cells of an OpenDocument spreadsheet, streamed from its XML."""

import datetime
import html
import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from survgen.io.formats.workbooks import MAX_SHEET_ROWS, Row, Worksheet, parsed, unpacked
from survgen.io.sheets import UNCALCULATED, Refusal, check_size

MAX_CELLS = 20_000_000  # the format can repeat a cell any number of times in a few bytes
_TABLE = re.compile(rb"""<table:table\s[^>]*?table:name=(["'])(.*?)\1[^>]*>""")
_PREFIXES = {b"urn:oasis:names:tc:opendocument:xmlns:%b:1.0" % own: own for own in (b"office", b"table", b"text")}
_PREFIXES |= {b"urn:oasis:names:tc:opendocument:xmlns:drawing:1.0": b"draw"}
_DECLARATION = re.compile(rb"""xmlns:?([-.\w]*)\s*=\s*["']([^"']*)""")
_TAG = re.compile(rb"""<[^?!](?:"[^"]*+"|'[^']*+'|[^<>"'])*+>""")
_NAME = re.compile(rb"""(?P<value>"[^"]*"|'[^']*')|(?P<opening></?|\s)(?:(?P<prefix>[-.\w]+):)?(?P<name>[-.\w]+)""")
_CELLS = ("table:table-cell", "table:covered-table-cell")


def _value(cell: dict[str, str], paragraphs: list[str]) -> Any:
    kind, text = cell.get("office:value-type"), "\n".join(paragraphs)
    is_formula = "table:formula" in cell
    if "error" in (kind, cell.get("calcext:value-type")) or (is_formula and re.match(r"#[A-Z]|Err:", text)):
        return text if text.startswith("#") and text.endswith(("!", "?", "/A")) else "#VALUE!"
    if kind in ("float", "percentage", "currency") and (number := cell.get("office:value")):
        return int(number) if number.isdecimal() else float(number)
    if kind == "date":
        return datetime.datetime.fromisoformat(cell["office:date-value"])
    if kind == "time":
        hours = re.fullmatch(r"PT(\d+)H(\d+)M([\d.]+)S", duration := cell["office:time-value"])
        return pd.Timedelta(hours=int(hours[1]), minutes=int(hours[2]), seconds=float(hours[3])) if hours else duration
    if kind == "boolean":
        return cell["office:boolean-value"] == "true"
    if is_formula and not paragraphs and "office:string-value" not in cell:
        return UNCALCULATED
    return cell.get("office:string-value") or text


class _Table:
    def __init__(self) -> None:
        self.ready: list[tuple[Row, int]] = []  # with the number of times that each is repeated
        self._next_row, self._column, self._n_cells, self._asides = 1, 0, 0, 0
        self._cell: dict[str, str] = {}
        self._cells: dict[int, Any] = {}
        self._spans: dict[int, tuple[int, int]] = {}
        self._paragraphs: list[str] = []
        self._repeats, self._is_hidden, self._is_listening = 1, False, False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._asides or tag.startswith(("office:annotation", "draw:")):
            self._asides += 1
        elif tag in _CELLS:
            self._cell, self._paragraphs = attributes, []
        elif tag == "text:p":
            self._paragraphs.append("")
            self._is_listening = True
        elif tag in ("text:s", "text:tab", "text:line-break"):
            self.text(" ")
        elif tag == "table:table-row":
            self._cells, self._spans, self._column = {}, {}, 0
            self._repeats = max(int(attributes.get("table:number-rows-repeated", 1)), 1)
            self._is_hidden = attributes.get("table:visibility", "visible") != "visible"

    def text(self, text: str) -> None:
        if self._is_listening and not self._asides:
            self._paragraphs[-1] += text

    def end(self, tag: str) -> None:
        if self._asides:
            self._asides -= 1
        elif tag == "text:p":
            self._is_listening = False
        elif tag in _CELLS:
            cell, first = self._cell, self._column
            self._column += max(int(cell.get("table:number-columns-repeated", 1)), 1)
            if (value := _value(cell, self._paragraphs)) != "":
                self._n_cells += (self._column - first) * self._repeats
                check_size(self._n_cells, MAX_CELLS, "cells in a sheet")
                check_size(self._column, 2**14, "columns")
                self._cells.update(dict.fromkeys(range(first, self._column), value))
            span = int(cell.get("table:number-rows-spanned", 1)), int(cell.get("table:number-columns-spanned", 1))
            if span != (1, 1):
                self._spans[first] = span
        elif tag == "table:table-row":
            if self._cells:
                check_size(self._next_row + self._repeats - 1, MAX_SHEET_ROWS, "rows in a sheet")
                self.ready.append((Row(self._next_row, self._cells, self._is_hidden, self._spans), self._repeats))
            self._next_row += self._repeats


def _rows(content: bytes, start: int, end: int, is_whole: bool) -> Iterator[Row]:
    table = _Table()
    for _ in parsed(io.BytesIO(content[start:end]), table.start, table.end, table.text):
        for row, repeats in table.ready:
            yield row
            yield from (row._replace(number=row.number + k) for k in range(1, repeats))
        table.ready.clear()


def _with_usual_prefixes(content: bytes) -> bytes:
    """XML leaves a namespace's prefix free, and the reader knows the ones that spreadsheet programs use."""
    declared = {own: _PREFIXES[uri] for own, uri in _DECLARATION.findall(content) if uri in _PREFIXES}
    if all(own == usual for own, usual in declared.items()):
        return content

    def renamed(match: re.Match[bytes]) -> bytes:
        if match["value"] or (not match["prefix"] and not match["opening"].startswith(b"<")):
            return match[0]
        usual = declared.get(match["prefix"] or b"")
        return match["opening"] + usual + b":" + match["name"] if usual else match[0]

    return _TAG.sub(lambda tag: _NAME.sub(renamed, tag[0]), content)


def worksheets(archive: zipfile.ZipFile) -> dict[str, Worksheet]:
    """One file holds them all, so each is cut out of it before any parsing."""
    content, closing = _with_usual_prefixes(unpacked(archive, "content.xml").read()), b"</table:table>"
    if b"office:spreadsheet" not in content:
        raise Refusal("This is not a spreadsheet, or it has a password. Save the table as plain ods, xlsx or CSV.")
    found: dict[str, Worksheet] = {}
    for match in _TABLE.finditer(content):
        end = match.end() if match[0].endswith(b"/>") else content.index(closing, match.end()) + len(closing)
        found[html.unescape(match[2].decode())] = partial(_rows, content, match.start(), end)
    return found
