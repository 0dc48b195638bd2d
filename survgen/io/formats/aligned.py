"""Tables whose cells are parted by spaces, in which a blank cell shows only by where the others stand."""

import re
from collections.abc import Sequence

from survgen.io.formats.grids import Record

_INK = bytes(ord("0" if byte == ord(" ") else "1") for byte in range(256))


def _spans(lines: Sequence[str]) -> list[tuple[int, int]]:
    """The stretches between the places that are blank in every line."""
    inked = 0
    for shape in {line.encode("ascii", "replace").translate(_INK) for line in lines}:
        inked |= int(b"0" + shape[::-1], 2)
    return [match.span() for match in re.finditer("1+", f"{inked:b}"[::-1])]


def by_position(header: str, rows: Sequence[tuple[int, str]]) -> tuple[list[str], list[Record]] | None:
    """None unless each cell stands under one heading. Only the first column, of row names, may have none."""
    header, lines = header.expandtabs(), [line.expandtabs() for _, line in rows]
    spans: list[tuple[int, int]] = []
    for start, end in _spans([header, *lines]):
        if header[start:end].strip() or not spans:
            spans.append((start, end))
        elif start == spans[-1][1] + 1:
            spans[-1] = spans[-1][0], end  # the second word of a label
        else:
            return None

    def cells(line: str) -> list[str]:
        return [line[start:end].strip().strip('"') for start, end in spans] if line.strip() else []

    if any("  " in name for name in cells(header)):
        return None
    return cells(header), [(number, cells(line)) for (number, _), line in zip(rows, lines, strict=True)]
