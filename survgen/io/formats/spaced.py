"""Tables whose cells are parted by spaces, in which a blank cell shows only by where the others stand."""

import csv
import re
from collections.abc import Sequence
from itertools import chain

from survgen.io.formats.grids import Record

_TWO_CELLS = re.compile(r"  |^\S*\d [-+]?[\d.,]+$")
_INK = bytes(ord("0" if byte == ord(" ") else "1") for byte in range(256))


def _spans(lines: Sequence[str]) -> list[tuple[int, int]]:
    """The stretches between the places that are blank in every line."""
    inked = 0
    for shape in {line.encode("ascii", "replace").translate(_INK) for line in lines}:
        inked |= int(b"0" + shape[::-1], 2)
    return [match.span() for match in re.finditer("1+", f"{inked:b}"[::-1])]


def _columns(header: str, lines: Sequence[str]) -> list[tuple[int, int]] | None:
    """A stretch with no heading is a word of the label one space away, or else it holds row names."""
    stretches, columns, carried = _spans([header, *lines]), list[tuple[int, int]](), None
    for k, (start, end) in enumerate(stretches):
        first = start if carried is None else carried
        is_close_behind = bool(columns) and carried is None and start == columns[-1][1] + 1
        is_close_ahead = k + 1 < len(stretches) and stretches[k + 1][0] == end + 1
        names = [line[:end] for line in lines if line.strip()] if k == 0 else []
        if header[start:end].strip() or (names and len(set(names)) == len(names) and all(map(str.strip, names))):
            columns.append((first, end))
            carried = None
        elif is_close_behind == is_close_ahead:
            return None
        elif is_close_behind:
            columns[-1] = columns[-1][0], end
        else:
            carried = first
    return columns


def by_position(
    header: str, rows: Sequence[tuple[int, str]], has_phrases: bool
) -> tuple[list[str], list[Record]] | None:
    """None unless each cell stands under one heading. Only the first column, of row names, may have none.

    With `has_phrases`, a single space does not part two headings.
    """
    header, lines = header.expandtabs(), [line.expandtabs() for _, line in rows]
    if (spans := _columns(re.sub(r"(?<=\S) (?=\S)", "_", header) if has_phrases else header, lines)) is None:
        return None

    def cells(line: str) -> tuple[str, ...]:
        return tuple(line[start:end].strip().strip('"') for start, end in spans) if line.strip() else ()

    if any("  " in name for name in cells(header)):
        return None
    return list(cells(header)), [(number, cells(line)) for (number, _), line in zip(rows, lines, strict=True)]


def is_padded(lines: Sequence[tuple[int, str]], placed: Sequence[Record]) -> bool:
    """Whether the columns line up by design, and not because short cells happen to fit under one long heading."""
    return any("  " in line for _, line in lines) and not any(
        _TWO_CELLS.search(cell) for _, cells in placed for cell in cells if " " in cell
    )


def _lacks_only_remarks(rows: Sequence[Record], width: int) -> bool:
    """Whether short rows end in a number where the others go on in words, so that no cell can have shifted."""
    lengths = {len(cells) for _, cells in rows if cells}
    if max(lengths) != width:
        return False
    shortest = min(lengths)
    ends = chain.from_iterable(cells[shortest:] for _, cells in rows)
    return all(cells[shortest - 1][:1].isdigit() for _, cells in rows if cells) and all(
        cell[:1].isalpha() for cell in ends
    )


def by_counting(rows: list[Record], lines: Sequence[tuple[int, str]], width: int) -> list[Record] | None:
    """None unless each row has `width` cells, or it is plain which ones it lacks."""
    if all(len(cells) in (0, width) for _, cells in rows):
        return rows
    # A program that writes one space between cells writes two around an empty one.
    exact: list[Record] = [
        (number, tuple(next(csv.reader([line[:100_000]], delimiter=" "), ()))) for number, line in lines
    ]
    if len(exact) == len(rows) and all(len(cells) in (0, width) for _, cells in exact):
        return exact
    if _lacks_only_remarks(rows, width):
        return [(number, cells and (*cells, *[""] * (width - len(cells)))) for number, cells in rows]
    return None
