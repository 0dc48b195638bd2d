"""Parquet, through pyarrow."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
from pyarrow import compute, parquet, types

from survgen.io.formats.encodings import leniently
from survgen.io.sheets import MAX_ROWS, Request, Sheet, check_size, has_names, no_such_columns

_LONGEST_LABEL = 100


def _plain(values: pd.Series) -> pd.Series:
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "mM":
        return values
    first = values.dropna().iloc[0] if values.dtype == object and values.notna().any() else None
    if values.dtype.kind in "fiu" or isinstance(first, Decimal):
        return values if values.dtype == np.int64 else values.astype(np.float64)
    if isinstance(first, bytes):
        return values.map(lambda cell: leniently(cell, "utf-8"), na_action="ignore")
    if isinstance(first, np.ndarray | list | dict):
        return values.map(str)
    return values if values.dtype == np.bool_ else values.astype(object).where(values.notna(), None)


def _holds_short_labels(content: bytes, name: str) -> bool:
    """Judged on the distinct values, as a few bytes of the file can repeat a long one in every row."""
    kind = parquet.read_schema(io.BytesIO(content)).field(0).type
    if not (types.is_string(kind) or types.is_large_string(kind)):
        return False
    chunks = parquet.ParquetFile(io.BytesIO(content), read_dictionary=[name]).read([name], use_threads=False)[0].chunks
    return all((compute.max(compute.binary_length(chunk.dictionary)).as_py() or 0) < _LONGEST_LABEL for chunk in chunks)


def read(content: bytes, request: Request, notes: list[str]) -> Sheet:
    file = parquet.ParquetFile(io.BytesIO(content))
    check_size(file.metadata.num_rows, MAX_ROWS, "rows")
    stored = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
    # pandas keeps an index that counts evenly in the file's metadata alone.
    indexes = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    counted = {own["name"]: own for own in indexes if isinstance(own, dict) and own["name"] not in (None, *stored)}
    header = [*stored, *map(str, counted)]
    if not has_names(header, request.names):
        raise no_such_columns(header, request.names)
    positions = request.positions(header, with_first=bool(stored) and _holds_short_labels(content, stored[0]))
    table = file.read([header[k] for k in positions if k < len(stored)], use_threads=False)
    columns = [table.select([k]).to_pandas(ignore_metadata=True).iloc[:, 0] for k in range(table.num_columns)]
    ranges = [pd.Series(np.arange(own["start"], own["stop"], own["step"])) for own in counted.values()]
    columns += [ranges[k - len(stored)] for k in positions if k >= len(stored)]
    frame = pd.DataFrame(dict(zip(positions, map(_plain, columns), strict=True)))
    return Sheet(header, frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), notes)
