"""Writes a frame, or a grid of cells, in each format that survgen reads."""

import datetime
import shutil
import subprocess
import zipfile
from xml.sax.saxutils import escape, quoteattr

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

needs_readstat = pytest.mark.skipif(not shutil.which("readstat"), reason="only the readstat program writes sas7bdat")
_ODS_SPACES = {name: f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0" for name in ("office", "table", "text")}


def grid(frame):
    return [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def _is_formula(cell):
    return isinstance(cell, str) and cell.startswith("=")


def _is_error(cell):
    return cell in ("#N/A", "#DIV/0!", "#VALUE!")


def xlsx(path, rows, merged=(), hidden=()):
    """`merged` has the top, bottom, left and right of each area, and `hidden` has rows; all count from 0."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for top, bottom, left, right in merged:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    for row in hidden:
        book.active.row_dimensions[row + 1].hidden = True
    book.save(path)


def xls(path, rows, merged=(), hidden=()):
    book, as_date = xlwt.Workbook(encoding="utf-8"), xlwt.easyxf(num_format_str="dd/mm/yyyy")
    sheet = book.add_sheet("Sheet", cell_overwrite_ok=True)
    for area in merged:
        sheet.merge(*area)
    for k, row in enumerate(rows):
        sheet.row(k).hidden = k in hidden
        for column, cell in enumerate(row):
            if _is_error(cell):
                sheet.row(k).set_cell_error(column, cell if cell != "#N/A" else 0x2A)
            elif isinstance(cell, datetime.date):
                sheet.write(k, column, cell, as_date)
            elif cell is not None:
                sheet.write(k, column, xlwt.Formula(cell[1:]) if _is_formula(cell) else cell)
    book.save(str(path))


def _ods_cell(cell, span):
    text = ""
    if cell is None:
        kind = ""
    elif _is_formula(cell):
        kind = f"table:formula={quoteattr('of:' + cell)}"
    elif _is_error(cell):
        kind, text = 'table:formula="of:=NA()" office:value-type="string" office:string-value=""', cell
    elif isinstance(cell, str):
        kind, text = 'office:value-type="string"', escape(cell)
    elif isinstance(cell, bool):
        kind = f'office:value-type="boolean" office:boolean-value="{str(cell).lower()}"'
    elif isinstance(cell, datetime.date):
        kind = f'office:value-type="date" office:date-value="{cell.isoformat()}"'
    else:
        kind = f'office:value-type="float" office:value="{cell!r}"'
    return f"<table:table-cell {kind} {span}>{text and f'<text:p>{text}</text:p>'}</table:table-cell>"


def ods_of(path, table):
    """`table` is the XML of one sheet's rows."""
    spaces = " ".join(f'xmlns:{name}="{address}"' for name, address in _ODS_SPACES.items())
    body = f'<office:spreadsheet><table:table table:name="Sheet">{table}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet", zipfile.ZIP_STORED)
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>",
        )


def ods(path, rows, merged=(), hidden=()):
    span = 'table:number-rows-spanned="{}" table:number-columns-spanned="{}"'.format
    spans = {(top, left): span(bottom - top + 1, right - left + 1) for top, bottom, left, right in merged}
    lines = (
        f'<table:table-row table:visibility="{"collapse" if k in hidden else "visible"}">'
        + "".join(_ods_cell(cell, spans.get((k, column), "")) for column, cell in enumerate(row))
        + "</table:table-row>"
        for k, row in enumerate(rows)
    )
    ods_of(path, "".join(lines))


WORKBOOKS = {"xlsx": xlsx, "xls": xls, "ods": ods}


def sas7bdat(path, frame):
    """By way of Stata, which counts days from the same date."""
    source, target = path.with_suffix(".dta"), path.with_suffix(".sas7bdat")
    dates = [name for name in frame if isinstance(frame[name].iloc[0], datetime.date)]
    frame = frame.assign(
        **{name: [float((day - datetime.date(1960, 1, 1)).days) for day in frame[name]] for name in dates}
    )
    pyreadstat.write_dta(frame, source, variable_format=dict.fromkeys(dates, "DATE9"))
    subprocess.run(["readstat", "-f", source, target], check=True, capture_output=True)
    target.replace(path)


def _stata(version):
    def write(path, frame):
        dates = [name for name in frame if isinstance(frame[name].iloc[0], datetime.date)]
        frame = frame.assign(**{name: pd.to_datetime(frame[name]) for name in dates})
        frame.to_stata(path, write_index=False, version=version, convert_dates=dict.fromkeys(dates, "td"))

    return write


TYPED = {
    "parquet": lambda path, frame: frame.to_parquet(path),
    **{f"stata {version}": _stata(version) for version in (114, 117, 118)},
    "transport 5": lambda path, frame: pyreadstat.write_xport(frame, path, file_format_version=5),
    "transport 8": lambda path, frame: pyreadstat.write_xport(frame, path, file_format_version=8),
    "sav": lambda path, frame: pyreadstat.write_sav(frame, path, row_compress=True),
    "zsav": lambda path, frame: pyreadstat.write_sav(frame, path, compress=True),
    "por": lambda path, frame: pyreadstat.write_por(frame.rename(columns=str.upper), path),
    "sas7bdat": sas7bdat,
    **{name: lambda path, frame, write=write: write(path, grid(frame)) for name, write in WORKBOOKS.items()},
}


def formats(names):
    """As parameters of a test."""
    return [pytest.param(name, marks=[needs_readstat] * (name == "sas7bdat")) for name in names]
