"""Reads a folder of reference trials: curves.csv says what each curve is, and rows.csv has its patients."""

import gzip
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from survgen.data.censoring import right_censored
from survgen.data.reference_trials import ReferenceCurve, setting_of
from survgen.io import cells, missing, numbers
from survgen.io.files import open_sheet, sheet_of
from survgen.io.sheets import MAX_BYTES, Refusal, Request, Sheet, advising_only, refuse

_WITHOUT_PROGRESSION = ("PFS", "RPFS", "TTP", "TTF", "DFS", "IDFS", "EFS", "RFS")


def files_in(folder: Path) -> tuple[Path, Path]:
    """The rows may be compressed."""
    return folder / "curves.csv", folder / ("rows.csv.gz" if (folder / "rows.csv.gz").exists() else "rows.csv")


@contextmanager
def _opened(path: Path, names: Sequence[str]) -> Iterator[Sheet]:
    """Whatever is then wrong with it is told with the file's name."""
    try:
        if path.suffix == ".gz":
            with gzip.open(path) as file:
                sheet = sheet_of(file.read(MAX_BYTES + 1), Request(names))
        else:
            sheet = open_sheet(path, Request(names))
        for column in map(sheet.column, names):
            refuse(column, missing.is_empty(column) | missing.errors(column), "has no value", "Fill it in.")
        yield sheet
    except (ValueError, EOFError, zlib.error) as error:
        with advising_only(str(path)):
            raise Refusal(str(error)) from error


def _flags(sheet: Sheet, name: str) -> pd.Series:
    words = cells.codes(sheet.column(name))
    refuse(sheet.column(name), ~words.isin(["0", "1", "false", "true"]), "is not 1 or 0", "Mend it.")
    return words.isin(["1", "true"])


def reference_curves(folder: Path) -> list[ReferenceCurve]:
    about, patients = files_in(folder)
    with _opened(about, ["metastatic", "curve", "pubmed", "endpoint"]) as sheet:
        names, publications, endpoints = (cells.labels(sheet, name) for name in ("curve", "pubmed", "endpoint"))
        is_death, remedy = endpoints.str.upper() == "OS", f"Give OS, {', '.join(_WITHOUT_PROGRESSION)}."
        refuse(
            sheet.column("endpoint"),
            ~(is_death | endpoints.str.upper().isin(_WITHOUT_PROGRESSION)),
            "is unknown",
            remedy,
        )
        refuse(sheet.column("curve"), names.duplicated(), "repeats a name", "Give each curve one row.")
        settings = map(setting_of, _flags(sheet, "metastatic"), is_death)
    with _opened(patients, ["time", "event", "curve", "arm"]) as sheet:
        everyone = right_censored(numbers.read(sheet, sheet.column("time")), _flags(sheet, "event"))
        rows = pd.DataFrame({name: cells.labels(sheet, name).to_numpy() for name in ("curve", "arm")})
    members, found = rows.groupby("curve").indices, []
    for name in sorted(set(names) ^ set(members)):
        raise Refusal(f"The curve {name!r} needs one row in {about.name}, and its patients in {patients.name}.")
    for name, publication, setting in zip(names, publications, settings, strict=True):
        arms = [everyone.take(members[name][own]) for own in rows.iloc[members[name]].groupby("arm").indices.values()]
        if len(arms) != 2:
            raise Refusal(f"The curve {name!r} has {len(arms)} arms. Keep a control and one other.")
        found.append(ReferenceCurve(name, publication, setting, arms))
    return sorted(found, key=lambda curve: curve.name)
