"""Assembles the HTML report."""

from __future__ import annotations

import math
import platform
from collections.abc import Sequence
from importlib.metadata import version

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from numpy.typing import ArrayLike

from survgen._kernels import build_info
from survgen.analysis.appraisal.structures import Partitioned
from survgen.analysis.appraisal.tables import Appraised, structure_of
from survgen.analysis.comparison import summaries
from survgen.analysis.comparison.arms import Arm, best_shared_model, default_times
from survgen.analysis.comparison.compare import Comparison, results_of
from survgen.analysis.comparison.ranking import with_penalty_shown
from survgen.analysis.comparison.results import Results
from survgen.analysis.comparison.summaries import AVERAGE
from survgen.analysis.extrapolation.lifetimes import Lifetimes, parts_of
from survgen.data.units import Time
from survgen.families import catalogue
from survgen.fitters.base import Fitter
from survgen.fitters.states import StateFitter
from survgen.inference.fit import Fit
from survgen.inference.messages import CAUTION, intercepts_note
from survgen.io.writing import PathLike, write_atomically
from survgen.report import appraisal, contrasts, figures, lifetime, states, verdict
from survgen.report.parts import Section, Table
from survgen.report.tables import flat, number
from survgen.report.wording import FAR_BEYOND, effect_text, interval_text, p_text, time_text

_HEADINGS = {
    "model": "Model",
    "parameters": "Parameters",
    "deviance": "-2 log L",
    "aic": "AIC",
    "delta_aic": "AIC gap",
    "aic_weight": "Akaike weight",
    "bic": "BIC",
    "delta_bic": "BIC gap",
    "spline_p": "Against a spline, p",
    "status": "Status",
}
_FINEST_PROBABILITY = 0.001
_PACKAGES = ("survgen", "numpy", "scipy", "pandas", "lifelines", "formulaic", "matplotlib")


def _cell(column: str, value: object) -> str:
    if not isinstance(value, float):
        return "" if value is pd.NA else str(value)
    if column in ("p", "spline_p"):
        return p_text(value)
    decimals = 2 if column == "aic_weight" else 1
    return f"{value:.{decimals}f}" if column in _HEADINGS and abs(value) < 1e9 else number(value, 3)


def _table(caption: str, frame: pd.DataFrame) -> Table:
    cells = flat(frame)
    rows = [list(map(_cell, cells.columns, row)) for row in cells.itertuples(index=False)]
    return Table(caption, [_HEADINGS.get(name, name) for name in cells.columns], rows, frame.index.nlevels)


def _quantity_name(quantity: str, at: float, unit: str | None) -> str:
    when, quantile = time_text(at, unit), "Median" if at == 0.5 else f"Time to {at:.0%} failed"
    names = {"survival": f"Survival at {when}", "restricted_mean": f"Mean up to {when}", "mean": "Mean"}
    name = names.get(quantity, quantile)
    return name + (f" ({unit})" if unit and quantity != "survival" else "")


def _summary_table(caption: str, table: pd.DataFrame, models: Sequence[str], arms: Sequence[Arm]) -> Table:
    arm = arms[0]
    available, unit = table.index.get_level_values("model").unique(), arm.rows.unit
    shown, rows = [name for name in dict.fromkeys([available[0], AVERAGE, *models]) if name in available], []
    for (quantity, at), block in table.groupby(["quantity", "at"], sort=False):
        by_model = block.droplevel(["quantity", "at"]).loc[shown]
        most = FAR_BEYOND * arm.rows.follow_up if quantity in ("mean", "quantile") else math.inf
        finest = _FINEST_PROBABILITY if quantity == "survival" else 0.0
        cells = [interval_text(row, most, "\u2020" * row["beyond_follow_up"], finest) for _, row in by_model.iterrows()]
        rows.append([_quantity_name(quantity, at, unit), *cells])
    caption += f" All are for those alive at {time_text(arm.given, unit)}." * bool(arm.given)
    caption += " \u2020 marks what lies beyond follow-up, and so rests on the model alone."
    rejected = {name for own in arms for name in own.rejected if name in shown}
    caption += " \u2021 marks a model that the data reject against a spline, so that its intervals do not hold." * bool(
        rejected
    )
    marked = (name + " \u2021" * (name in rejected) for name in shown[1:])
    return Table(caption, ["", shown[0] + ", unadjusted" * arm.is_adjusted, *marked], rows)


def _effects_table(pair: str, effects: pd.DataFrame, coverage: str) -> Table:
    effects = effects.dropna(subset="aic")
    shown = with_penalty_shown(
        effects[effects.index.isin([*effects.index[: contrasts.BEST_EFFECTS], *catalogue.STANDARD])]
    )
    rows = [
        [
            name,
            row["effect"].replace("_", " "),
            effect_text(row),
            p_text(row["p_value"]),
            _cell("aic", row["aic"]),
            _cell("aic", row["separate_aic"]),
            p_text(row["shared_shape_p"]),
            row["status"],
        ]
        for name, row in shown.iterrows()
    ]
    caption = (
        f"{pair}, from one model of all groups: the best models and the standard ones. A small p for the shared shape, "
        "or a lower AIC for separate fits, says that one ratio does not describe the groups."
    )
    header = [
        "Model",
        "Effect",
        f"Ratio ({coverage} interval)",
        "p",
        "AIC",
        "AIC, separate fits",
        "Shared shape, p",
        "Status",
    ]
    return Table(caption, header, rows, 2)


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


def _estimates(fitter: Fitter) -> pd.DataFrame:
    table = fitter.summary.drop(columns=["cmp to", "z", "-log2(p)"])
    table = table.rename(columns=lambda name: name.removeprefix("coef "))
    if table.index.nlevels == 1:
        return table.drop(columns="p").rename_axis("Parameter")
    return table.drop(columns=table.columns[3:5])


def _estimates_caption(name: str, fit: Fit) -> str:
    knots, means = ", ".join(f"{t:.4g}" for t in fit.estimate.family.knots), intercepts_note(fit.estimate.model)
    return f"The estimates of {name}{f', with knots at {knots}' * bool(knots)}." + f" Intercepts are {means}." * bool(
        means
    )


def _arm_section(arm: Arm, title: str, table: pd.DataFrame, until: float, coverage: str, is_brief: bool) -> Section:
    featured = figures.featured(arm)
    tables = [
        _table(
            "The models, best AIC first. A gap under 2 is negligible.",
            with_penalty_shown(arm.ranking)[list(_HEADINGS)[1:]],
        ),
        _summary_table(f"Summaries with {coverage} intervals.", table, featured[:2], [arm]),
        *(_table(_estimates_caption(name, arm.fits[name]), _estimates(arm.fitter(name))) for name in featured[:1]),
    ]
    # What every such warning ends with is said once, below them.
    warnings = [(str(name), text.replace(CAUTION, "").strip()) for name, text in arm.ranking["message"].items() if text]
    warnings += [("Wherever a fit is at a bound or on a ridge:", CAUTION)] * any(
        CAUTION in text for text in arm.ranking["message"]
    )
    return Section(title, verdict.verdict(arm), tables, figures.arm_pictures(arm, until, is_brief), warnings)


def _between_section(comparison: Comparison, differences: pd.DataFrame, coverage: str) -> Section:
    arms = results_of(comparison).arms
    shared, effects = best_shared_model(arms) or "", contrasts.effects_shown(comparison)
    tables = [
        _summary_table(f"{pair}, with {coverage} intervals.", block.droplevel("groups"), [shared], arms)
        for pair, block in differences.groupby("groups", sort=False)
    ]
    tables += [
        _effects_table(pair, block.droplevel("groups"), coverage)
        for pair, block in effects.groupby("groups", sort=False)
    ]
    sentences = contrasts.group_verdict(comparison, differences, effects)
    return Section("Between the groups", sentences, tables, figures.group_pictures(comparison), [])


def _comparison_sections(
    comparison: Comparison, times: ArrayLike | None, horizon: Time | None, is_brief: bool
) -> list[Section]:
    """Within an extrapolation's report they are brief: it has an average of its own, and figures enough."""
    average = [] if is_brief else [AVERAGE]
    arms, options, group_name, *_ = results_of(comparison)
    landmarks, horizon = default_times(arms, times, horizon)
    coverage, sections = f"{100 * (1 - options.alpha):g}%", []
    tables = [summaries.table(arm, landmarks, horizon, (0.5,), [*average, *figures.featured(arm)[:2]]) for arm in arms]
    if len(arms) > 1:
        differences = summaries.differences(arms, landmarks, horizon, [*average, best_shared_model(arms) or ""])
        sections.append(_between_section(comparison, differences, coverage))
    for arm, table in zip(arms, tables, strict=True):
        heading = "Models" if group_name is None else f"{group_name}: {arm.label}"
        sections.append(_arm_section(arm, heading, table, float(landmarks.max()), coverage, is_brief))
    return sections


def _settings(results: Results) -> dict[str, object]:
    options, arm = results.options, results.arms[0]
    rounded = str(arm.rows.resolution or "")
    chosen = {
        "method": options.method,
        "robust": options.robust,
        "clusters": results.pooled.rows.n_clusters,
        "resolution": rounded,
        "given": arm.given,
    }
    adjustment = {"formula": options.formula, "effect": options.effect} if options.formula else {}
    return {"search": options.search, **{name: value for name, value in chosen.items() if value}, **adjustment}


def write_report(
    comparison: Comparison | Lifetimes | Appraised | StateFitter,
    path: PathLike,
    title: str = "Survival model comparison",
    notes: Sequence[str] = (),
    times: ArrayLike | None = None,
    horizon: Time | None = None,
    command: str | None = None,
    progress: bool = False,
) -> None:
    """Write a comparison as one HTML file that needs no network, and prints well.

    Parameters
    ----------
    comparison : Comparison, Extrapolation, Appraisal, MultiStateFitter or CompetingRisksFitter
        A fitted model of several outcomes; or from `compare`; or from `extrapolate`, which adds long-term curves, its
        assumptions, scenarios and a backtest; or from `appraise`.
    path : str or path
    title : str
    notes : sequence of str
        About the data and anything left out of them, such as `read_data`'s notes.
    times, horizon : optional
        As in `Comparison.summaries`.
    command : str, optional
        How to repeat the analysis, to be shown with the versions.
    progress : bool
        Show bars on standard error while a backtest runs.

    Examples
    --------
    >>> import survgen as sg
    >>> sg.write_report(sg.compare(sg.dataset("kevlar")["time"], models=["Weibull", "Gamma"]), "report.html")
    """
    if isinstance(comparison, StateFitter):
        return write_states_report(
            comparison, states.figures_of(comparison, times, horizon), path, title, notes, command
        )
    if isinstance(comparison, Appraised):
        return write_appraisal_report([comparison], path, title, notes, command)
    content: dict[str, object] = {}
    sections, source = [], None if isinstance(comparison, Lifetimes) else comparison
    if isinstance(comparison, Lifetimes):
        sections, results = lifetime.sections_of(comparison, bool(progress)), parts_of(comparison)[2]
        source = results and Comparison(results)
    if source is not None:
        results = results_of(source)
        sections += _comparison_sections(source, times, horizon, is_brief=source is not comparison)
        data = _data_table(results.arms, results.group_name)
        content = {"cautions": results.notes, "data": data, "settings": _settings(results)}
    return write_page(path, title, notes, sections, command, content)


def write_appraisal_report(
    results: Sequence[Appraised], path: PathLike, title: str, notes: Sequence[str], command: str | None
) -> None:
    own = structure_of(results[0])[0]
    source = parts_of(own.endpoints[1])[2] if isinstance(own, Partitioned) else None
    data = source and _data_table(source.arms, source.group_name)._replace(caption="For overall survival.")
    write_page(path, title, notes, appraisal.sections_of(results), command, {"data": data})


def write_states_report(
    model: StateFitter, found: states.Figures, path: PathLike, title: str, notes: Sequence[str], command: str | None
) -> None:
    write_page(path, title, notes, states.sections_of(model, found), command, {"data": states.data_table(model)})


def write_page(
    path: PathLike,
    title: str,
    notes: Sequence[str],
    sections: Sequence[Section],
    command: str | None,
    content: dict[str, object],
) -> None:
    machine = {"Python": platform.python_version(), "instructions": build_info()["simd"]}
    environment = Environment(
        loader=PackageLoader("survgen.report", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    page = environment.get_template("report.html").render(
        title=title,
        notes=[notes] if isinstance(notes, str) else notes,
        sections=sections,
        command=command,
        versions={name: version(name) for name in _PACKAGES} | machine,
        **{"cautions": [], "data": None, "settings": {}} | content,
    )
    write_atomically(path, page.encode("utf-8", "replace"))
