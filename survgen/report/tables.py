"""Tables as text for people, and as CSV and LaTeX for other programs."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from survgen.io.escaping import latex_text, spreadsheet_text
from survgen.io.writing import PathLike, write_atomically

EXPORT_SUFFIXES = (".csv", ".tex")
_TWO_DECIMALS = re.compile(r"log_likelihood|deviance|printed|hqic|(delta_|separate_)?[ab]ic.*|.*statistic")


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value) or math.isinf(value):
        return "n/a" if math.isnan(value) else "infinite" if value > 0 else "-infinite"
    if value and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits - 2}e}"
    return (
        f"{value:.0f}"
        if abs(value) >= 10 ** (digits - 1) or value == round(value)
        else f"{value:#.{digits}g}".rstrip(".")
    )


def cell_text(column: object, value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return "" if value is None or value is pd.NA else str(value)
    if math.isfinite(value) and abs(value) < 1e9 and _TWO_DECIMALS.fullmatch(str(column)):
        return f"{value:.2f}"
    return number(value)


def flat(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """With its index as ordinary columns, unless that only counts the rows."""
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    return frame.reset_index(
        drop=isinstance(frame.index, pd.RangeIndex) and frame.index.name is None, allow_duplicates=True
    )


def text_rows(frame: pd.DataFrame) -> list[list[str]]:
    return [
        [cell_text(name, value) for name, value in zip(frame.columns, row, strict=True)]
        for row in frame.itertuples(index=False)
    ]


def _latex(frame: pd.DataFrame) -> str:
    alignment = "".join("r" if dtype.kind in "fiu" else "l" for dtype in frame.dtypes)
    header, *rows = (" & ".join(map(latex_text, row)) + r" \\" for row in [frame.columns, *text_rows(frame)])
    return "\n".join(
        [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}", ""]
    )


def csv_text(table: pd.DataFrame | pd.Series) -> str:
    frame = flat(table).astype(object).map(spreadsheet_text).rename(columns=spreadsheet_text)
    return str(frame.to_csv(index=False, lineterminator="\n"))


def export_table(table: pd.DataFrame | pd.Series, path: PathLike) -> None:
    """Write any of survgen's tables to a .csv or .tex file, atomically, with labels kept as plain text.

    CSV keeps every digit; a label that a spreadsheet would run as a formula gets a leading apostrophe.
    LaTeX is a rounded tabular that needs no package.

    Parameters
    ----------
    table : DataFrame or Series
    path : str or path

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> sg.export_table(fit.summary, "estimates.csv")
    """
    suffix = Path(path).suffix.lower()
    if suffix not in EXPORT_SUFFIXES:
        raise ValueError(f"Cannot tell the format from the name {path}. End it in .csv or .tex.")
    content = csv_text(table) if suffix == ".csv" else _latex(flat(table))
    # Without the mark, Excel reads UTF-8 as a local code page.
    write_atomically(path, content.encode("utf-8-sig" if suffix == ".csv" and not content.isascii() else "utf-8"))
