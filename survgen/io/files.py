"""Opens a data file of any supported kind, which it tells from the content and not the name."""

import io
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from survgen.io import text
from survgen.io.sheets import HEADER_SEARCH_ROWS, Sheet, below_header, folded, has_names, no_such_columns
from survgen.io.writing import PathLike

MAX_BYTES = 1_000_000_000
MAX_ROWS = 50_000_000
_SAS_MARK = b"\xc2\xea\x81\x60\xb3\x14\x11\xcf"


def _check_size(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise ValueError(
            f"The file holds more than {limit:,} {unit}, which is the limit. Keep only the columns that you need, "
            "merge equal rows and give --weights, or load the arrays yourself in Python."
        )


def _workbook(content: bytes, names: Sequence[str], sheet_name: str | None, notes: list[str]) -> Sheet:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), MAX_BYTES, "bytes once unpacked")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
        grids = pd.read_excel(io.BytesIO(content), None, header=None, dtype=object, na_filter=False, engine="openpyxl")
    chosen = {name: grid for name, grid in grids.items() if sheet_name is None or folded(name) == folded(sheet_name)}
    if not chosen:
        raise ValueError(f"There is no sheet {sheet_name!r}. Give --sheet one of: {', '.join(grids)}.")
    heads = [
        (name, k, row) for name, grid in chosen.items() for k, row in enumerate(grid[:HEADER_SEARCH_ROWS].to_numpy())
    ]
    found = {name: k for name, k, row in reversed(heads) if has_names(row, names)}
    if not found:
        rows = [[cell for cell in row if isinstance(cell, str) and cell] for _, _, row in heads]
        widest: list[str] = max(rows, key=len, default=[])
        raise no_such_columns(widest, names)
    if len(found) > 1:
        raise ValueError(f"The sheets {', '.join(reversed(found))} all have those columns. Choose one with --sheet.")
    ((name, row),) = found.items()
    if len(grids) > 1:
        notes.append(f"Read the sheet {name}.")
    return below_header(chosen[name].iloc[row:], row + 1, notes)


def _parquet(content: bytes) -> pd.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError:
        raise ValueError("Reading Parquet needs pyarrow. Install survgen's parquet extra, or pyarrow itself.") from None
    _check_size(parquet.ParquetFile(io.BytesIO(content)).metadata.num_rows, MAX_ROWS, "rows")
    frame = pd.read_parquet(io.BytesIO(content))
    return frame.reset_index() if any(frame.index.names) else frame


def _sas(content: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    frame = pd.read_sas(io.BytesIO(content), format=kind)
    for name, values in frame.items():
        if values.dtype.kind == "f" and kind == "xport":
            frame[name] = values.mask(values.abs() < 1e-78, 0.0)  # pandas reads this format's 0 as 5.4e-79
        elif values.dtype == object:
            frame[name] = values.map({v: text.decode(v, encoding, [], []) for v in values.dropna().unique()})
    return frame


def _binary_kind(content: bytes, suffix: str) -> str | None:
    marks = {
        "xlsx": content.startswith(b"PK\x03\x04"),
        "Parquet": content.startswith(b"PAR1") and b"\x00" in content,
        "xport": content.startswith(b"HEADER RECORD*******LIB"),
        "sas7bdat": content[12:20] == _SAS_MARK,
        "Stata": content.startswith(b"<stata_dta>") or suffix == ".dta",
    }
    return next((kind for kind, is_marked in marks.items() if is_marked), None)


def open_sheet(
    path: PathLike, time: str | None, names: Sequence[str], encoding: str | None, decimal: str | None, sheet: str | None
) -> Sheet:
    """`names` identify the header. If the user named no column at all, the file may be a bare list."""
    notes: list[str] = []
    _check_size(Path(path).stat().st_size, MAX_BYTES, "bytes")
    with Path(path).open("rb") as file:
        content = file.read() if Path(path).is_file() else file.read(MAX_BYTES + 1)
    _check_size(len(content), MAX_BYTES, "bytes")
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(
            "This is an old .xls, a password-protected or a compressed file. Save it as plain xlsx or CSV."
        )
    kind = _binary_kind(content, Path(path).suffix.lower())
    if kind is None:
        decoded = text.decode(content, encoding, names, notes)
        may_be_list = time is None and list(names) == ["time"] and not text.has_header(decoded, names)
        listed = text.bare_list(decoded, decimal, notes) if may_be_list else None
        return listed or text.delimited(decoded, names, notes)
    try:
        if kind == "xlsx":
            return _workbook(content, names, sheet, notes)
        if kind == "Parquet":
            frame = _parquet(content)
        else:
            frame = pd.read_stata(io.BytesIO(content)) if kind == "Stata" else _sas(content, kind, encoding)
    except Exception as error:  # each reader has failures of its own for a damaged file
        if kind == "xlsx" and type(error) is ValueError:
            raise
        raise ValueError(f"The file could not be read as {kind}: {error}. Export it again, or as CSV.") from error
    return Sheet([str(name) for name in frame.columns], frame.set_axis(range(1, len(frame) + 1)), notes)
