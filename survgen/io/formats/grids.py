"""Gathers the needed columns from the rows of a text file or a worksheet, a batch at a time."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from survgen.io.sheets import MAX_ROWS, Request, Sheet, check_size, left_out
from survgen.io.summary_words import may_hold_summary

Record = tuple[int, Sequence[Any]]  # a row's number, and a cell for each name of the header or none at all
_BATCH_CELLS = 20_000


def _batches(records: Iterable[Record], width: int) -> Iterator[list[Record]]:
    remaining = iter(records)
    while batch := list(islice(remaining, 1 + _BATCH_CELLS // width)):
        yield batch


def gathered(
    header: list[str], header_row: int, records: Iterable[Record], request: Request, notes: list[str]
) -> Sheet:
    positions, blanks, count, has_summary_words = request.positions(header), list[int](), 0, False
    numbers, parts = [np.empty(0, np.int64)], {k: [np.empty(0, object)] for k in positions}
    if header_row > 1:
        notes.append(f"The header is in row {header_row}; what stands above it was skipped.")
    for batch in _batches(records, len(header)):
        blanks += [number for number, cells in batch if not cells]
        check_size(count := count + len(batch), MAX_ROWS, "rows")
        if columns := list(zip(*(cells for _, cells in batch if cells), strict=True)):
            numbers.append(np.array([number for number, cells in batch if cells]))
            has_summary_words = has_summary_words or any(map(may_hold_summary, columns))
            for k in positions:
                parts[k].append(np.fromiter(columns[k], object, len(columns[k])))
    if blanks:
        notes.append(left_out(blanks, "with nothing in them"))
    index = pd.Index(np.concatenate(numbers))
    cells = {k: pd.Series(np.concatenate(parts.pop(k)), index, object, copy=False) for k in positions}
    return Sheet(header, pd.DataFrame(cells, copy=False), notes, has_summary_words=has_summary_words)
