"""Opens a data file of any supported kind, which it tells from the content and not the name."""

import io
import re
import zipfile
from dataclasses import replace
from functools import cache
from pathlib import Path

from survgen.io.formats import encodings, text
from survgen.io.sheets import MAX_BYTES, Refusal, Request, Sheet, check_size
from survgen.io.writing import PathLike

_MARKS = {
    "xlsx or ods": rb"PK\x03\x04",
    "an old .xls": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[^\x00]*\x00",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SAS": rb".{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf",
    "Stata": rb"<stata_dta>|[\x66-\x73](?:[\x01\x02][\x00\x01]|\x00\x01\x00)",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{400,480}SPSSPORT",
    "compressed": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|\*\*COMPRESSED\*\*",
}


def _workbook(kind: str, content: bytes, request: Request, notes: list[str]) -> Sheet:
    from survgen.io.formats import ods, workbooks, xls, xlsx

    if kind == "an old .xls":
        if "EncryptedPackage".encode("utf-16-le") in content:
            raise Refusal("The workbook has a password. Save a copy without one.")
        return workbooks.read(xls.worksheets(content, request.encoding), request, notes)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not {"content.xml", "[Content_Types].xml"} & set(archive.namelist()):
            raise Refusal("This is a compressed folder, and not a workbook. Unpack it first.")
        is_ods = "content.xml" in archive.namelist()
        return workbooks.read(ods.worksheets(archive) if is_ods else xlsx.Book(archive).worksheets, request, notes)


def _binary(kind: str, content: bytes, request: Request, notes: list[str]) -> Sheet:
    """Each library is imported only for its own files."""
    if kind == "compressed":
        raise Refusal("This is a compressed file. Unpack it first; SAS's CPORT files need PROC CIMPORT.")
    if "xls" in kind:
        return _workbook(kind, content, request, notes)
    if kind == "Parquet":
        try:
            from survgen.io.formats import parquet
        except ImportError:
            raise Refusal(
                "Reading Parquet needs pyarrow. Install survgen's parquet extra, or pyarrow itself."
            ) from None
        return parquet.read(content, request, notes)
    from survgen.io.formats import statistical

    return statistical.read(kind, content, request, notes)


def _kind(content: bytes) -> str | None:
    return next((kind for kind, mark in _MARKS.items() if re.match(mark, content, re.DOTALL)), None)


def is_text(content: bytes) -> bool:
    return _kind(content) is None


def _sheet(content: bytes, request: Request) -> Sheet:
    if (kind := _kind(content)) is None:
        return text.read(content, request, [])
    try:
        return _binary(kind, content, request, [])
    except Refusal:
        raise
    except Exception as error:  # each library has failures of its own for a damaged file
        reason = str(error).strip().rstrip(".") or "it is damaged"
        raise Refusal(f"The file could not be read as {kind}: {reason}. Export it again, or as CSV.") from error


def open_sheet(path: PathLike, request: Request) -> Sheet:
    if request.encoding is not None:
        encodings.checked(request.encoding)
    check_size(Path(path).stat().st_size, MAX_BYTES, "bytes")
    with Path(path).open("rb") as file:
        content = file.read() if Path(path).is_file() else file.read(MAX_BYTES + 1)
    return sheet_of(content, request)


def sheet_of(content: bytes, request: Request) -> Sheet:
    check_size(len(content), MAX_BYTES, "bytes")
    sheet = _sheet(content, request)
    as_read = replace(sheet) if len(sheet.cells.columns) == len(sheet.header) else None
    sheet.decimal, sheet.reread = (
        request.decimal,
        cache(lambda: as_read or _sheet(content, replace(request, extras=None))),
    )
    return sheet
