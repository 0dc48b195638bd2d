"""Text files: their encoding, their delimiter and header, or a bare list of numbers."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from itertools import islice

import pandas as pd

from survgen.io.sheets import HEADER_SEARCH_ROWS, Sheet, below_header, folded, has_names, no_such_columns

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp936", "cp949", "cp850")
_DELIMITERS = (",", ";", "\t", "|", " ")
_SPARE_COLUMNS = 2
_NUMBER = re.compile(r"[-\u2212]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?\+?")
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?\+?")


def _likely_encoding(content: bytes, names: Sequence[str]) -> str:
    """Digits are the same in all of these, so a wrong guess can garble labels but not numbers."""
    head = content[:100_000]
    as_utf8 = head.decode("utf-8", "replace")
    if 10 * as_utf8.count("\ufffd") < sum(not char.isascii() for char in as_utf8):
        return "utf-8"  # with a stray byte
    fitting = (page for page in _CODE_PAGES if all(folded(n) in folded(head.decode(page, "replace")) for n in names))
    return next(fitting, _CODE_PAGES[0])


def decode(content: bytes, encoding: str | None, names: Sequence[str], notes: list[str]) -> str:
    head = content[:4000]
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a known encoding. Try utf-8, cp1252 or utf-16.") from None
    except UnicodeError as error:
        if encoding or marked:
            raise ValueError(f"The file is not valid {encoding or marked} ({error}). Set --encoding.") from None
        page = _likely_encoding(content, names)
        text = content.decode(page, "backslashreplace")
        notes.append(f"The file is not valid UTF-8, and was read as {page}. If labels look wrong, set --encoding.")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        raise ValueError("This is not a text, xlsx, Parquet, SAS or Stata file. Save the table as one of those.")
    return text.rstrip()


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _candidates(text: str) -> list[tuple[int, str, list[str]]]:
    lines = [line.rstrip("\n") for line in islice(io.StringIO(text[:2_000_000]), HEADER_SEARCH_ROWS)]
    return [(row, delimiter, _split(line, delimiter)) for row, line in enumerate(lines) for delimiter in _DELIMITERS]


def has_header(text: str, names: Sequence[str]) -> bool:
    return any(delimiter != " " and has_names(cells, names) for _, delimiter, cells in _candidates(text))


def delimited(text: str, names: Sequence[str], notes: list[str]) -> Sheet:
    """The header is the first line that holds every name."""
    candidates = [found for found in _candidates(text) if any(found[2])]
    if not candidates:
        raise ValueError("The file is empty.")
    matching = [found for found in candidates if has_names(found[2], names)]
    # Words of a title may spell the names too, so spaces delimit only if nothing else does.
    matching = [found for found in matching if found[1] != " "] or matching
    if not matching:
        nearest = max(
            candidates,
            key=lambda c: (c[1] != " " and sum(has_names(c[2], [n]) for n in names), c[1] != " " and len(c[2])),
        )
        raise no_such_columns(nearest[2], names)
    row, delimiter, header = max(matching, key=lambda found: (len(found[2]) > 1, -found[0], len(found[2])))
    if len(header) == 1:
        delimiter = ";"  # so that a decimal comma stays in its cell
    body, width = text.split("\n", row)[-1], len(header)
    try:
        grid = pd.read_csv(
            io.BytesIO(body.encode("utf-8", "replace")),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            names=range(width + _SPARE_COLUMNS),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter not in " \t",
        )
    except pd.errors.ParserError as error:
        reason = re.sub(
            r"(line|row) (\d+)", lambda m: f"row {int(m[2]) + row + (m[1] == 'row')}", str(error).split(": ")[-1]
        )
        reason = re.sub(r"Expected \d+", f"Expected {width}", reason.strip())
        raise ValueError(f"The table is malformed: {reason}. Check that row for a stray delimiter or quote.") from None
    spare = grid.iloc[:, width:]
    if len(overfull := [k for k in spare.index[(spare != "").any(axis=1)] if "".join(spare.loc[k]).strip()]):
        raise ValueError(
            f"Row {overfull[0] + row + 1} has more cells than the header's {width}. Put quotes around a cell that "
            f"holds {delimiter!r}, as a decimal comma does, or give every column a name."
        )
    sheet = below_header(grid.iloc[:, :width], row + 1, notes)
    sheet.dot_may_group = delimiter == ";" and width > 1
    return sheet


def bare_list(text: str, decimal: str | None, notes: list[str]) -> Sheet | None:
    """Numbers as papers print them, below an optional title. None if the text is anything else."""
    lines = [
        re.split(r"[,;]*\s+|[,;]+$|;", line.strip().removesuffix(".")) for line in text.replace(" +", "+").split("\n")
    ]
    rows = [[token for token in line if token] for line in lines]
    is_numeric = [all(_NUMBER.fullmatch(part) for token in row for part in token.split("+,")) for row in rows]
    first = next((k for k, row in enumerate(rows) if row and is_numeric[k]), len(rows))
    if first == len(rows) or not all(is_numeric[first:]):
        return None
    rows = [row for row in rows[first:] if row]
    joined = [token for row in rows for token in row if "," in token and not _GROUPED.fullmatch(token)]
    split = (
        [[part for token in row for part in token.split(",")] for row in rows] if decimal != "," and joined else rows
    )
    if len(split) > 1 and len({len(row) for row in split}) == 1 and len(split[0]) > 1:
        has_codes = any(set(column) <= {"0", "1", "2"} for column in zip(*split, strict=True))
        if has_codes or (len(split[0]) <= 3 and (first or len(split) > 3)):
            raise ValueError(
                "The numbers stand in columns, so this looks like a table and not a list of times. Give it a header "
                "and name its columns with --time and --event; or, if commas are decimal marks, pass --decimal ','."
            )
    if joined and decimal is None and not any("." in token or token.count(",") > 1 for token in joined):
        raise ValueError(
            f"{joined[0]} could be one number or two. Pass --decimal ',' for one, or --decimal '.' for two."
        )
    if first:
        notes.append(f"The numbers start in line {first + 1}; what stands above them was skipped.")
    values = [token for row in split for token in row]
    return Sheet(["time"], pd.DataFrame({0: values}, index=range(1, len(values) + 1), dtype=object), notes)
