"""Assembles the HTML report."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from numpy.typing import ArrayLike

from survgen._kernels import build_info
from survgen.analysis import summaries
from survgen.analysis.comparison import Comparison
from survgen.analysis.summaries import AVERAGE, Arm
from survgen.io.writing import PathLike, write_atomically
from survgen.report import figures, verdict
from survgen.report.tables import flat, number, text_rows

_HEADINGS = {
    "model": "Model",
    "parameters": "Parameters",
    "deviance": "-2 log L",
    "aic": "AIC",
    "delta_aic": "AIC gap",
    "aic_weight": "Akaike weight",
    "bic": "BIC",
    "delta_bic": "BIC gap",
    "status": "Status",
}
_PACKAGES = ("survgen", "numpy", "scipy", "pandas", "lifelines", "formulaic", "matplotlib")


class Table(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    n_labels: int = 1


def _table(caption: str, frame: pd.DataFrame) -> Table:
    cells = flat(frame)
    return Table(caption, [_HEADINGS.get(name, name) for name in cells.columns], text_rows(cells), frame.index.nlevels)


def _quantity_name(quantity: str, at: float, unit: str | None) -> str:
    years = at / 365.25 if unit == "days" and quantity != "mean" else 0.5
    when = f"{years:g} year{'' if years == 1 else 's'}" if years % 1 == 0 else f"{number(at)} {unit or ''}".strip()
    quantile = "Median" if at == 0.5 else f"Time to {at:.0%} failed"
    name = {"survival": f"Survival at {when}", "restricted_mean": f"Mean up to {when}", "mean": "Mean"}.get(
        quantity, quantile
    )
    return name + (f" ({unit})" if unit and quantity != "survival" else "")


def _estimate_text(row: pd.Series) -> str:
    digits = 3 if abs(row["estimate"]) < 1 else 4
    interval = (
        f" ({number(row['lower'], digits)} to {number(row['upper'], digits)})"
        if row[["lower", "upper"]].notna().all()
        else ""
    )
    is_marked = row["beyond_follow_up"] and pd.notna(row["estimate"])
    return number(row["estimate"], digits) + "\u2020" * bool(is_marked) + interval


def _summary_table(caption: str, table: pd.DataFrame, models: Sequence[str], unit: str | None) -> Table:
    available = table.index.get_level_values("model").unique()
    shown, rows = [name for name in dict.fromkeys([available[0], AVERAGE, *models]) if name in available], []
    for (quantity, at), block in table.groupby(["quantity", "at"], sort=False):
        by_model = block.droplevel(["quantity", "at"])
        rows.append([_quantity_name(quantity, at, unit), *(_estimate_text(by_model.loc[name]) for name in shown)])
    return Table(
        caption + " \u2020 marks what lies beyond follow-up, and so rests on the model alone.", ["", *shown], rows
    )


def _data_table(arms: Sequence[Arm], group_name: str | None) -> Table:
    unit, rows = arms[0].rows.unit, []
    for arm in arms:
        data = arm.rows
        late = 0 if data.entry is None else int((data.entry > 0).sum())
        counts = (len(data), data.size, data.n_events, data.size - data.n_events, late, data.last_seen.max())
        rows.append(["All" if group_name is None else str(arm.label), *(number(float(count)) for count in counts)])
    longest = "Longest follow-up" + (f" ({unit})" if unit else "")
    return Table(
        "", [group_name or "", "Rows", "Subjects", "Events", "Right-censored", "Rows entering late", longest], rows
    )


def _section(arm: Arm, title: str, table: pd.DataFrame, until: float, coverage: str) -> dict[str, Any]:
    featured = figures.featured(arm)
    tables = [_table("The models, best AIC first. A gap under 2 is negligible.", arm.ranking[list(_HEADINGS)[1:]])]
    tables.append(_summary_table(f"Summaries with {coverage} intervals.", table, featured[:2], arm.rows.unit))
    for name in featured[:1]:
        estimates = (
            arm.fitters[name]
            .summary.drop(columns=["cmp to", "z", "-log2(p)"])
            .rename(columns=lambda c: c.removeprefix("coef "))
        )
        estimates = (
            estimates.drop(columns="p").rename_axis("Parameter")
            if arm.covariates is None
            else estimates.drop(columns=estimates.columns[3:5])
        )
        tables.append(_table(f"The estimates of {name}.", estimates))
    warnings = [(str(name), message) for name, message in arm.ranking["message"].items() if message]
    pictures = figures.arm_pictures(arm, until)
    return {
        "title": title,
        "verdict": verdict.verdict(arm, table),
        "tables": tables,
        "pictures": pictures,
        "warnings": warnings,
    }


def write_report(
    comparison: Comparison,
    path: PathLike,
    title: str = "Survival model comparison",
    notes: Sequence[str] = (),
    times: ArrayLike | None = None,
    horizon: float | None = None,
    command: str | None = None,
) -> None:
    """Write a comparison as one HTML file that needs no network, and prints well.

    Parameters
    ----------
    comparison : Comparison
        From `compare`.
    path : str or path
    title : str
    notes : sequence of str
        About the data and anything left out of them, such as `read_data`'s notes.
    times, horizon : optional
        As in `Comparison.summaries`.
    command : str, optional
        How to repeat the analysis, to be shown with the versions.
    """
    arms, recipe, group_name = comparison._arms, comparison._recipe, comparison._group_name
    landmarks, horizon = summaries.default_times(arms, times, horizon)
    coverage, unit = f"{100 * (1 - recipe.alpha):g}%", arms[0].rows.unit
    sections, tables = [], [summaries.table(arm, landmarks, horizon, (0.5,), recipe.alpha) for arm in arms]
    for arm, table in zip(arms, tables, strict=True):
        heading = "Models" if group_name is None else f"{group_name}: {arm.label}"
        sections.append(_section(arm, heading, table, float(landmarks.max()), coverage))
    if len(arms) > 1:
        differences, shared = summaries.differences(arms, tables, recipe.alpha), summaries.best_shared_model(arms)
        pairs = [
            _summary_table(f"{pair}, with {coverage} intervals.", block.droplevel("groups"), [shared or ""], unit)
            for pair, block in differences.groupby("groups", sort=False)
        ]
        between = {
            "verdict": verdict.group_verdict(differences, unit, coverage),
            "pictures": figures.group_pictures(comparison),
        }
        sections.insert(0, {"title": "Between the groups", "tables": pairs, "warnings": [], **between})
    settings = {"search": recipe.search} | (
        {"formula": recipe.formula, "effect": recipe.effect} if recipe.formula else {}
    )
    versions = {name: version(name) for name in _PACKAGES} | {
        "Python": platform.python_version(),
        "instructions": build_info()["simd"],
    }
    environment = Environment(
        loader=PackageLoader("survgen.report", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    page = environment.get_template("report.html").render(
        title=title,
        notes=[notes] if isinstance(notes, str) else notes,
        data=_data_table(arms, group_name),
        sections=sections,
        command=command,
        settings=settings,
        versions=versions,
    )
    write_atomically(path, page.encode("utf-8", "replace"))
