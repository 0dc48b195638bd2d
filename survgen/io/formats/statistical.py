"""SAS, Stata and SPSS files, through ReadStat."""

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from survgen.io.formats import encodings
from survgen.io.formats.calendars import as_dates
from survgen.io.sheets import MAX_ROWS, Refusal, Request, Sheet, check_size, has_names, no_such_columns, only_sheet

_READERS: dict[str, Callable[..., Any]] = {
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SPSS portable": lambda file, encoding, **options: pyreadstat.read_por(file, **options),
}
_BYTE_FOR_BYTE = "ISO-8859-1"
_CARD = 80  # a transport file is made of lines this long
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(?:(MEMBER |MEMBV8 )|LIBRARY|LIBV8  ) HEADER RECORD!{7}")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD!{7}")


def _read(kind: str, content: bytes, encoding: str | None, **options: Any) -> tuple[pd.DataFrame, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # its one warning is of two columns with one name
        found = _READERS[kind](io.BytesIO(content), encoding=encoding, disable_datetime_conversion=True, **options)
    return found[0], found[1]


def _recoded(text: str, encoding: str) -> str:
    return encodings.leniently(text.encode(_BYTE_FOR_BYTE), encoding)


def _decoder(texts: list[str], request: Request, notes: list[str]) -> Callable[[str], str]:
    """For text that was read byte for byte."""
    content = "\n".join(texts).encode(_BYTE_FOR_BYTE)
    return partial(_recoded, encoding=request.encoding or encodings.decode(content, request, notes)[1])


def _sheet(kind: str, content: bytes, request: Request, notes: list[str], is_raw: bool) -> Sheet:
    """With `is_raw` the text comes byte for byte, and is decoded here."""
    encoding = _BYTE_FOR_BYTE if is_raw else None
    meta = _read(kind, content, encoding, metadataonly=True)[1]
    check_size(meta.number_rows or 0, MAX_ROWS, "rows")
    names = [name or "" for name in meta.column_names]
    header = list(map(_decoder(names, request, []), names)) if is_raw else names
    if not has_names(header, request.names):
        raise no_such_columns(header, request.names)
    positions = request.positions(header)
    frame, meta = _read(kind, content, encoding, usecols=[names[k] for k in positions])
    frame = frame.set_axis(positions, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    labels = {k: dict(meta.variable_value_labels.get(names[k], {})) for k in positions}
    texts = [k for k in positions if meta.readstat_variable_types[names[k]] == "string"]
    if is_raw:
        distinct = {k: frame[k].dropna().unique() for k in texts}
        decoded = _decoder([*names, *chain(*distinct.values(), *map(dict.values, labels.values()))], request, notes)
        for k in positions:
            labels[k] = {decoded(code) if k in texts else code: decoded(text) for code, text in labels[k].items()}
            frame[k] = frame[k].map({cell: decoded(cell) for cell in distinct[k]}) if k in texts else frame[k]
    for k in set(positions) - set(texts):
        frame[k] = as_dates(frame[k].astype(np.float64), kind.split()[0], meta.original_variable_types[names[k]] or "")
    return Sheet(header, frame.astype(dict.fromkeys(texts, object)), notes, labels)


def _check_complete(content: bytes, meta: Any) -> None:
    """A transport file does not count its rows, so a cut shows only as part of a row at the end."""
    if start := _OBSERVATIONS.search(content):
        spare = (len(content) - start.start() - _CARD) % max(sum(meta.variable_storage_width.values()), 1)
        if content[len(content) - spare :].strip(b" \x00\x1a\r\n"):
            raise Refusal("The transport file ends in the middle of a row, so it was cut short. Copy it again.")


def _member(content: bytes, request: Request, notes: list[str]) -> bytes:
    """One data set of a transport file. ReadStat would read those after the first as more rows of it."""
    marks = [match for match in _MEMBER.finditer(content) if match.start() % _CARD == 0]
    members: dict[str, tuple[bytes, Any]] = {}
    for mark, end in zip(marks, [*(later.start() for later in marks[1:]), len(content)], strict=True):
        if not mark[1]:
            library = content[mark.start() : end]
            continue
        own = library + content[mark.start() : end]
        meta = _read("SAS transport", own, _BYTE_FOR_BYTE, metadataonly=True)[1]
        name = meta.table_name or "DATA"
        members[f"{name} ({len(members) + 1})" if name in members else name] = own, meta
    chosen = request.sheets_among(members) if len(members) > 1 else list(members)
    found = [name for name in chosen if has_names(members[name][1].column_names, request.names)] or chosen[:1]
    own, meta = members[only_sheet(found, len(members), notes)]
    _check_complete(own, meta)
    return own


def read(kind: str, content: bytes, request: Request, notes: list[str]) -> Sheet:
    if kind == "SAS transport":
        content = _member(content, request, notes)
    if kind == "SPSS portable":
        return _sheet(kind, content, request, notes, is_raw=False)
    is_declared = kind in ("SAS", "SPSS") or re.match(rb"<stata_dta><header><release>(?!117)", content)
    if is_declared and request.encoding is None:
        try:
            return _sheet(kind, content, request, notes, is_raw=False)
        except (UnicodeError, pyreadstat.ReadstatError):
            pass  # the text may not be in the encoding that the file declares
    return _sheet(kind, content, request, notes, is_raw=True)
