"""Reads a folder of reference trials: curves.csv says what each curve is, and rows.csv has its patients."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from survgen.data import checks
from survgen.data.observations import right_censored
from survgen.data.reference_trials import ReferenceCurve, setting_of
from survgen.io.sheets import Refusal, folded


def files_in(folder: Path) -> tuple[Path, Path]:
    """The rows may be compressed."""
    return folder / "curves.csv", folder / ("rows.csv" if (folder / "rows.csv").exists() else "rows.csv.gz")


def _table(path: Path, columns: Sequence[str]) -> pd.DataFrame:
    remedy = f"It must be comma-separated UTF-8 text with the columns {', '.join(columns)}."
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, index_col=False).rename(columns=folded)
    except (ValueError, OSError, EOFError, zlib.error) as error:
        raise Refusal(f"{path} could not be read: {str(error).strip().rstrip('.')}. {remedy}") from error
    for name in columns:
        if list(table.columns).count(name) != 1:
            raise Refusal(f"{path} has no column {name!r}, or has two. {remedy}")
        table[name] = table[name].str.strip()
        if (is_empty := table[name].isna() | (table[name] == "")).any():
            raise Refusal(f"{path} has no {name} in row {is_empty.argmax() + 2}. Fill it in, or remove the row.")
    return table


def _numbers(table: pd.DataFrame, name: str, path: Path) -> pd.Series:
    values = pd.to_numeric(table[name], errors="coerce")
    checks.refuse_rows(
        f"{name} in {path}", values.isna().to_numpy(), table[name].to_numpy(), "is no number", "Mend it."
    )
    return values


def reference_curves(folder: Path) -> list[ReferenceCurve]:
    about, patients = files_in(folder)
    curves = _table(about, ["curve", "pubmed", "metastatic", "endpoint"])
    rows = _table(patients, ["curve", "arm", "time", "event"])
    if len(unmatched := set(curves["curve"]) ^ set(rows["curve"])) or curves["curve"].duplicated().any():
        name = min(unmatched or curves["curve"][curves["curve"].duplicated()])
        raise Refusal(f"The curve {name!r} needs one row in {about.name}, and its patients in {patients.name}.")
    is_metastatic = checks.events(f"metastatic in {about}", _numbers(curves, "metastatic", about), len(curves))
    everyone = right_censored(_numbers(rows, "time", patients), _numbers(rows, "event", patients))
    members, found = rows.groupby("curve").indices, []
    for (_, curve), has_spread in zip(curves.iterrows(), is_metastatic.tolist(), strict=True):
        own = members[curve["curve"]]
        arms = [everyone.take(own[places]) for places in rows.iloc[own].groupby("arm").indices.values()]
        if len(arms) != 2:
            raise Refusal(f"The curve {curve['curve']!r} has {len(arms)} arms. Keep a control and one other.")
        setting = setting_of(has_spread, curve["endpoint"].upper() == "OS")
        found.append(ReferenceCurve(curve["curve"], curve["pubmed"], setting, arms))
    return sorted(found, key=lambda curve: curve.name)
