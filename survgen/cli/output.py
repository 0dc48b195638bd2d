"""Results go to standard output, as tables or as strict JSON. Everything else goes to standard error."""

from __future__ import annotations

import json
import math
import sys
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from survgen.io.escaping import plain_text

if TYPE_CHECKING:
    import pandas as pd


def _printable(text: str, stream: Any) -> str:
    """On Windows a pipe has a narrow encoding. Escapes keep apart two labels that question marks would make alike."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if not "\u2192".encode(encoding, "ignore"):
        text = text.replace("\u2192", "->")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def note(message: object) -> None:
    click.echo(_printable(plain_text(message), sys.stderr), err=True)


def say(message: object) -> None:
    click.echo(_printable(plain_text(message), sys.stdout))


def show(title: str, table: pd.DataFrame) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from survgen.report.tables import flat, text_rows

    def literal(value: object) -> Text:
        return Text(_printable(plain_text(value), sys.stdout))  # never Rich's markup

    frame, drawn = flat(table), Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for name, dtype in frame.dtypes.items():
        drawn.add_column(literal(name), justify="right" if dtype.kind in "fiu" else "left", no_wrap=True)
    for row in text_rows(frame):
        drawn.add_row(*map(literal, row))
    say(title)
    # Wide enough for any table: a number cut short to fit the terminal would be a wrong number.
    Console(width=10_000).print(drawn, "")


def _strict(value: Any) -> Any:
    """NaN becomes null, and an infinity the text "Infinity", which JSON has no number for."""
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_strict(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    from survgen.report.tables import flat

    return list(flat(table).to_dict("records"))


def show_json(value: Any) -> None:
    click.echo(json.dumps(_strict(value), indent=2, allow_nan=False))
