"""The cells of an xlsx workbook, streamed from its XML.

calamine gives an error, a formula with no stored value and an empty cell all as empty text. openpyxl tells them
apart, and shows merged cells and hidden rows, only by loading every sheet twice.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from typing import IO, Any

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from survgen._caching import cached_property
from survgen.io.formats.workbooks import Row, Worksheet, parsed, unpacked
from survgen.io.sheets import UNCALCULATED, Refusal

_ASIAN_DATE_FORMATS = {*range(27, 37), *range(50, 59)}
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_STORED_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|f [^<>]*/>)\s*<(?:\w+:)?v>(?!0?<)")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
Attributes = dict[str, str]


@cache
def _local(name: str) -> str:
    return name.rpartition(":")[2]


@cache
def _column(letters: str) -> int:
    return int(column_index_from_string(letters)) - 1


def _unescaped(text: str) -> str:
    """Each escape is one unit of UTF-16, so two may make one character."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda match: chr(int(match[1], 16) or 32), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


class _Text:
    """Gathers the text of v and t elements, without a Japanese cell's phonetic guide."""

    def __init__(self) -> None:
        self.text, self.is_listening, self.is_phonetic = "", False, False

    def start(self, tag: str) -> None:
        self.is_phonetic = self.is_phonetic or tag == "rPh"
        # A cell may hold its text twice, inline and as a value.
        self.text = "" if tag == "is" else self.text
        self.is_listening = (tag == "t" or (tag == "v" and not self.text)) and not self.is_phonetic

    def end(self, tag: str) -> None:
        self.is_listening, self.is_phonetic = False, self.is_phonetic and tag != "rPh"

    def add(self, text: str) -> None:
        if self.is_listening:
            self.text += text


class Book:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        main = next(path for kind, path in self._links("").values() if kind == "officeDocument")
        if main.endswith(".bin"):
            raise Refusal("This is a binary workbook (xlsb). Save it as xlsx.")
        self._parts, elements = self._links(main), self._elements(main)
        settings = {key: value in ("1", "true") for _, attributes in elements for key, value in attributes.items()}
        self._epoch = MAC_EPOCH if settings.get("date1904") else WINDOWS_EPOCH
        self._awaits_calculation = settings.get("fullCalcOnLoad", False)
        sheets = {own["name"]: self._parts.get(own["id"], ("", "")) for tag, own in elements if tag == "sheet"}
        self.worksheets: dict[str, Worksheet] = {
            name: partial(self._rows, path) for name, (kind, path) in sheets.items() if kind == "worksheet"
        }

    def _open(self, path: str) -> IO[bytes]:
        return unpacked(self._archive, self._members[path.lower()])

    def _elements(self, path: str) -> list[tuple[str, Attributes]]:
        found = []

        def start(tag: str, attributes: Attributes) -> None:
            found.append((_local(tag), {_local(key): value for key, value in attributes.items()}))

        list(parsed(self._open(path), start, lambda _: None, lambda _: None))
        return found

    def _links(self, path: str) -> dict[str, tuple[str, str]]:
        """The kind and path of each part that the part at `path` refers to."""
        folder, name = posixpath.split(path)
        links = [own for _, own in self._elements(posixpath.join(folder, "_rels", f"{name}.rels")) if "Target" in own]
        paths = (posixpath.normpath(posixpath.join(folder, own["Target"])).lstrip("/") for own in links)
        return {own["Id"]: (posixpath.basename(own["Type"]), to) for own, to in zip(links, paths, strict=True)}

    def _paths(self, kind: str) -> list[str]:
        return [path for own, path in self._parts.values() if own == kind and path.lower() in self._members]

    @cached_property
    def _strings(self) -> list[str]:
        strings, text = [], _Text()

        def end(tag: str) -> None:
            text.end(tag := _local(tag))
            if tag == "si":
                strings.append(_unescaped(text.text))
                text.text = ""

        for path in self._paths("sharedStrings"):
            list(parsed(self._open(path), lambda tag, _: text.start(_local(tag)), end, text.add))
        return strings

    @cached_property
    def _time_styles(self) -> dict[str, bool]:
        """The styles that show a number as a date or a time, with whether they show it as a duration."""
        codes, formats, section = dict(BUILTIN_FORMATS) | dict.fromkeys(_ASIAN_DATE_FORMATS, "y-m-d"), [], ""
        for tag, attributes in (element for path in self._paths("styles") for element in self._elements(path)):
            if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                section = tag
            elif (section, tag) == ("numFmts", "numFmt"):
                codes[int(attributes["numFmtId"])] = attributes["formatCode"]
            elif (section, tag) == ("cellXfs", "xf"):
                formats.append(codes.get(int(attributes.get("numFmtId", 0))))
        return {str(k): is_timedelta_format(code) for k, code in enumerate(formats) if is_date_format(code)}

    def _value(self, attributes: Attributes, text: str) -> Any:
        kind = attributes.get("t", "n")
        if kind == "n":
            number = int(text) if text.isdecimal() else float(text)
            if (is_duration := self._time_styles.get(attributes.get("s", "0"))) is None:
                return number
            try:
                return from_excel(number, self._epoch, is_duration)
            except (OverflowError, ValueError):
                return "#NUM!"
        if kind == "s":
            return self._strings[int(text)]
        if kind == "e":
            return text if text.startswith("#") and text.endswith(("!", "?", "/A")) else "#VALUE!"
        return text in ("1", "true") if kind == "b" else from_ISO8601(text) if kind == "d" else _unescaped(text)

    def _rows(self, path: str, is_whole: bool) -> Iterator[Row]:
        source, spans, placeholders = self._open(path), dict[int, dict[int, tuple[int, int]]](), {""}
        if is_whole:
            source = io.BytesIO(content := source.read())
            for left, top, right, bottom in (range_boundaries(area.decode()) for area in _MERGE.findall(content)):
                spans.setdefault(top, {})[left - 1] = bottom - top + 1, right - left + 1
            if self._awaits_calculation and not _STORED_RESULT.search(content):
                placeholders.add("0")  # XlsxWriter, which pandas uses, stores this for every formula
        ready: list[Row] = []
        row, column, cell, text = Row(0, {}), -1, Attributes(), _Text()
        cells: dict[int, Any] = {}
        has_formula = has_value = False

        def start(tag: str, attributes: Attributes) -> None:
            nonlocal row, cells, column, cell, has_formula, has_value
            if (tag := _local(tag)) == "c":
                column = _column(attributes["r"].rstrip("0123456789")) if "r" in attributes else column + 1
                cell, text.text, has_formula, has_value = attributes, "", False, False
            elif tag == "row":
                number, cells, column = int(float(attributes.get("r", row.number + 1))), {}, -1
                if number <= row.number:
                    raise ValueError(f"row {number} is out of order")
                is_hidden = attributes.get("hidden") in ("1", "true") or attributes.get("ht") == "0"
                row = Row(number, cells, is_hidden, spans.get(number, {}))
            else:
                has_formula, has_value = has_formula or tag == "f", has_value or tag == "v"
                text.start(tag)

        def end(tag: str) -> None:
            if (tag := _local(tag)) == "c":
                if has_formula and text.text in placeholders and not (has_value and cell.get("t") == "str"):
                    cells[column] = UNCALCULATED
                elif text.text:
                    cells[column] = self._value(cell, text.text)
            elif tag == "row":
                ready.append(row)
            else:
                text.end(tag)

        for _ in parsed(source, start, end, text.add):
            yield from ready
            ready.clear()
