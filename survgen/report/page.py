"""Assembles the HTML report."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from numpy.typing import ArrayLike

from survgen._kernels import build_info
from survgen.analysis import summaries
from survgen.analysis.comparison import Comparison, findings_of
from survgen.analysis.summaries import AVERAGE, Arm
from survgen.fitters.interface import Fit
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


class Section(NamedTuple):
    title: str
    verdict: list[str]
    tables: list[Table]
    pictures: list[figures.Picture]
    warnings: list[tuple[str, str]]


def _table(caption: str, frame: pd.DataFrame) -> Table:
    cells = flat(frame)
    return Table(caption, [_HEADINGS.get(name, name) for name in cells.columns], text_rows(cells), frame.index.nlevels)


def _quantity_name(quantity: str, at: float, unit: str | None) -> str:
    years = at / 365.25 if unit == "days" and quantity != "mean" else 0.5
    when = f"{years:g} year{'' if years == 1 else 's'}" if years % 1 == 0 else f"{number(at)} {unit or ''}".strip()
    quantile = "Median" if at == 0.5 else f"Time to {at:.0%} failed"
    names = {"survival": f"Survival at {when}", "restricted_mean": f"Mean up to {when}", "mean": "Mean"}
    name = names.get(quantity, quantile)
    return name + (f" ({unit})" if unit and quantity != "survival" else "")


def _estimate_text(row: pd.Series) -> str:
    digits, is_marked = 3 if abs(row["estimate"]) < 1 else 4, row["beyond_follow_up"] and pd.notna(row["estimate"])
    text, ends = number(row["estimate"], digits) + "\u2020" * bool(is_marked), row[["lower", "upper"]]
    return text if ends.hasnans else f"{text} ({' to '.join(number(end, digits) for end in ends)})"


def _summary_table(caption: str, table: pd.DataFrame, models: Sequence[str], unit: str | None) -> Table:
    available = table.index.get_level_values("model").unique()
    shown, rows = [name for name in dict.fromkeys([available[0], AVERAGE, *models]) if name in available], []
    for (quantity, at), block in table.groupby(["quantity", "at"], sort=False):
        by_model = block.droplevel(["quantity", "at"])
        rows.append([_quantity_name(quantity, at, unit), *(_estimate_text(by_model.loc[name]) for name in shown)])
    footnote = "\u2020 marks what lies beyond follow-up, and so rests on the model alone."
    return Table(f"{caption} {footnote}", ["", *shown], rows)


def _data_table(arms: Sequence[Arm], group_name: str | None) -> Table:
    unit, rows = arms[0].rows.unit, []
    for arm in arms:
        data = arm.rows
        late = 0 if data.entry is None else int((data.entry > 0).sum())
        counts = (len(data), data.size, data.n_events, data.size - data.n_events, late, data.last_seen.max())
        rows.append(["All" if group_name is None else str(arm.label), *(number(float(count)) for count in counts)])
    longest = "Longest follow-up" + (f" ({unit})" if unit else "")
    header = [group_name or "", "Rows", "Subjects", "Events", "Right-censored", "Rows entering late", longest]
    return Table("", header, rows)


def _estimates(fit: Fit) -> pd.DataFrame:
    table = fit.fitter.summary.drop(columns=["cmp to", "z", "-log2(p)"])
    table = table.rename(columns=lambda name: name.removeprefix("coef "))
    if fit.covariates is None:
        return table.drop(columns="p").rename_axis("Parameter")
    return table.drop(columns=table.columns[3:5])


def _arm_section(arm: Arm, title: str, table: pd.DataFrame, until: float, coverage: str) -> Section:
    featured = figures.featured(arm)
    tables = [
        _table("The models, best AIC first. A gap under 2 is negligible.", arm.ranking[list(_HEADINGS)[1:]]),
        _summary_table(f"Summaries with {coverage} intervals.", table, featured[:2], arm.rows.unit),
        *(_table(f"The estimates of {name}.", _estimates(arm.fits[name])) for name in featured[:1]),
    ]
    warnings = [(str(name), message) for name, message in arm.ranking["message"].items() if message]
    return Section(title, verdict.verdict(arm, table), tables, figures.arm_pictures(arm, until), warnings)


def _between_section(comparison: Comparison, differences: pd.DataFrame, coverage: str) -> Section:
    arms = findings_of(comparison).arms
    shared, unit = summaries.best_shared_model(arms) or "", arms[0].rows.unit
    pairs = [
        _summary_table(f"{pair}, with {coverage} intervals.", block.droplevel("groups"), [shared], unit)
        for pair, block in differences.groupby("groups", sort=False)
    ]
    sentences = verdict.group_verdict(differences, unit, coverage)
    return Section("Between the groups", sentences, pairs, figures.group_pictures(comparison), [])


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
    arms, recipe, group_name = findings_of(comparison)
    landmarks, horizon = summaries.default_times(arms, times, horizon)
    coverage, sections = f"{100 * (1 - recipe.alpha):g}%", []
    tables = [summaries.table(arm, landmarks, horizon, (0.5,), recipe.alpha) for arm in arms]
    if len(arms) > 1:
        sections.append(_between_section(comparison, summaries.differences(arms, tables, recipe.alpha), coverage))
    for arm, table in zip(arms, tables, strict=True):
        heading = "Models" if group_name is None else f"{group_name}: {arm.label}"
        sections.append(_arm_section(arm, heading, table, float(landmarks.max()), coverage))
    adjustment = {"formula": recipe.formula, "effect": recipe.effect} if recipe.formula else {}
    machine = {"Python": platform.python_version(), "instructions": build_info()["simd"]}
    environment = Environment(
        loader=PackageLoader("survgen.report", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    page = environment.get_template("report.html").render(
        title=title,
        notes=[notes] if isinstance(notes, str) else notes,
        data=_data_table(arms, group_name),
        sections=sections,
        command=command,
        settings={"search": recipe.search} | adjustment,
        versions={name: version(name) for name in _PACKAGES} | machine,
    )
    write_atomically(path, page.encode("utf-8", "replace"))
