"""Splits lines into cells. A quote may hold a line break, but is never allowed to swallow rows."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from survgen.io.formats.grids import Record
from survgen.io.sheets import Refusal

if TYPE_CHECKING:
    from _csv import Reader

_VALUE = re.compile(r'[ "]*[-+.]?\d')


def reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> "Reader":
    ended = (line.replace("\t", " ").strip() + "\n" if delimiter == " " else line + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def first_record(lines: Sequence[str], delimiter: str) -> list[str]:
    try:
        return next(reader(lines, delimiter), [])
    except csv.Error:  # a cell of more than 128 kB
        return []


def malformed(row: int, reason: str) -> Refusal:
    return Refusal(f"The table is malformed in row {row}: {reason}. Remove a stray quote, or write it twice in quotes.")


@dataclass
class Splitter:
    """A row has `width` cells, and a number or a date at `time_position`."""

    lines: Sequence[str]
    delimiter: str
    width: int
    time_position: int
    stray_quotes: list[int] = field(default_factory=list)  # the rows in which a quote was taken as text

    def literally(self, line: str) -> list[str]:
        return line.split(None if self.delimiter == " " else self.delimiter)

    def _is_row(self, line: str) -> bool:
        cells = self.literally(line)
        return len(cells) >= self.width and bool(_VALUE.match(cells[self.time_position]))

    def _opens_with_stray_quote(self, start: int, end: int, is_header: bool) -> bool:
        """Of the record that takes up those lines."""
        lines = self.lines[start:end]
        try:
            next(reader(lines, self.delimiter, strict=True))
        except csv.Error:
            return True
        if is_header + sum(map(self._is_row, lines)) < 2:
            return False
        if '"' in map(str.strip, self.literally(lines[0])):
            return True  # a ditto mark
        raise malformed(start + 1, f"a quote opens there and closes in row {end}, though those lines look like rows")

    def _with_quote_as_text(self, line: str) -> list[str]:
        *closed, rest = first_record([line], self.delimiter) or [line]
        return [*closed, *self.literally('"' + rest.removesuffix("\n"))]

    def records(self, start: int) -> Iterator[Record]:
        """The header, which begins at the line with that index, and then the rows. Lines count from 1."""
        lines, header = self.lines, start
        while start < len(lines):
            offset = start
            rows = reader(map(lines.__getitem__, range(start, len(lines))), self.delimiter)
            try:
                for cells in rows:
                    end = offset + rows.line_num
                    if end > start + 1 and self._opens_with_stray_quote(start, end, start == header):
                        break
                    yield start + 1, cells
                    start = end
            except csv.Error:
                pass
            if start < len(lines):
                self.stray_quotes.append(start + 1)
                yield start + 1, self._with_quote_as_text(lines[start])
                start += 1
