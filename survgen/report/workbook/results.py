"""What the workbook shows: years from its formulas beside the exact ones, the data, and a chart."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.analysis.appraisal.structures import MultiState
from survgen.analysis.appraisal.tables import QALYS, Appraised, structure_of
from survgen.analysis.comparison.ranking import ranking_of, with_penalty_shown
from survgen.analysis.extrapolation.cycles import trapezium_weights
from survgen.analysis.extrapolation.lifetimes import forecast_first, parts_of
from survgen.data.empirical import empirical_curve
from survgen.inference.prediction.drawing import rounded
from survgen.report.workbook import cells as xl
from survgen.report.workbook.cells import Cell
from survgen.report.workbook.endpoints import Endpoint
from survgen.report.workbook.inputs import DrawSheet, InputSheet, between
from survgen.report.workbook.pages import Book, Columns, Page, span

_CRITERIA = ["parameters", "log_likelihood", "aic", "delta_aic", "bic", "delta_bic", "status"]
_OTHER_RATES = (0.0, 0.1)
_MOST_STEPS = 2000  # of a curve; a larger one is read at so many of its times


class Areas(NamedTuple):
    table: Columns
    years: Cell
    discount_factor: Cell

    def _trapezium(self, *factors: Cell) -> Cell:
        last, (page, first) = self.table.length - 1, (self.table.page, self.table.top + 1)
        starts, ends = (
            [
                "*".join(span(page.outside(own), first, k, last - 1 + k) for own in columns)
                for columns in ([self.years], factors)
            ]
            for k in (0, 1)
        )
        value = np.trapezoid(np.prod([own.value for own in factors], axis=0), self.years.value)
        return Cell(f"SUMPRODUCT(({ends[0]}-{starts[0]})*({starts[1]}+{ends[1]}))/2", value)

    def under(self, share: Cell) -> list[Cell]:
        """Without and with discounting, by the trapezium rule, which is the half-cycle correction."""
        return [self._trapezium(share), self._trapezium(share, self.discount_factor)]


def _name(label: Hashable) -> str:
    return "All" if label is None else str(label)


def _write_totals(
    book: Book, page: Page, labels: Sequence[Hashable], totals: Sequence[Mapping[str, list[Cell]]]
) -> None:
    """Each arm's, and then their differences. The gain is the last quantity of the first difference, discounted."""
    for k, (label, own) in enumerate(zip(labels[1:], totals[1:], strict=True)):
        for name, cells in own.items():
            page.add([f"{label} - {labels[0]}", name])
            placed = [page.put(2 + j, cell - totals[0][name][j], "result") for j, cell in enumerate(cells)]
        if not k:
            book.define("gain", page.outside(placed[-1]))


def _placed(page: Page, label: Hashable, name: str, cells: Sequence[Cell]) -> list[Cell]:
    page.add([_name(label), name])
    return [page.put(2 + k, cell, "result") for k, cell in enumerate(cells)]


def _open(page: Page) -> None:
    page.add(["Results"], "title")
    page.section("Years from the formulas, with the half-cycle correction", ["Group", "", "Undiscounted", "Discounted"])


def write_life_years(book: Book, page: Page, areas: Areas, own: Endpoint, alive: Sequence[Cell]) -> list[Cell]:
    _open(page)
    totals = [
        {"Life-years": _placed(page, label, "Life-years", areas.under(cell))}
        for label, cell in zip(own.labels, alive, strict=True)
    ]
    _write_totals(book, page, own.labels, totals)
    result = own.result
    versions = (
        {"discounted": result, "undiscounted": result.undiscounted} if result.discount else {"undiscounted": result}
    )
    for kind, version in versions.items():
        page.frame(f"Life-years, {kind} (values)", forecast_first(version.life_years))
        if len(own.labels) > 1:
            page.frame(f"Differences in life-years, {kind} (values)", forecast_first(version.differences))
    page.frame(
        "Share of the life-years that lies beyond follow-up (values)", forecast_first(result.share_beyond_follow_up)
    )
    return list(alive)


def write_utilities(sheet: InputSheet, result: Appraised) -> list[Cell]:
    structure, utilities = structure_of(result)
    return [
        sheet.entry(f"Utility, {state}", f"utility {state}", value, "1 is full health.", between(-10, 1))
        for state, value in zip(structure.states, utilities.tolist(), strict=True)
    ]


def write_appraisal(
    book: Book,
    page: Page,
    areas: Areas,
    result: Appraised,
    alive: Sequence[Sequence[Cell]],
    utilities: Sequence[Cell],
    draws: DrawSheet,
    seed: int,
) -> list[Cell]:
    """`alive` has each endpoint's survival by arm. A multi-state model has none, and its draws move the totals."""
    structure, table, totals, plotted = structure_of(result)[0], areas.table, [], list[Cell]()
    _open(page)
    is_solved = isinstance(structure, MultiState)
    solved = (
        structure.shares(np.minimum(areas.years.value * structure.terms.per_year, structure.terms.horizon))
        if is_solved
        else np.empty(0)
    )
    factors = (
        structure.sample(draws.count, seed).years / structure.estimate.clip(1e-300)
        if is_solved and draws.count
        else None
    )
    for arm, label in enumerate(structure.labels):
        shares: list[Any] = (
            list(solved[:, arm].T)
            if is_solved
            else [xl.least(alive[0][arm], alive[1][arm]), xl.most(alive[1][arm] - alive[0][arm], 0)]
        )
        own = {}
        for k, (state, share) in enumerate(zip(map(str, structure.states), shares, strict=True)):
            title = ", ".join([state.capitalize() + " (values)" * is_solved, *([] if label is None else [str(label)])])
            plotted.append(table.add(title, share))
            years = areas.under(plotted[-1])
            if factors is not None:
                factor = draws.in_use(1, [title, "years over the estimate"], rounded(factors[:, arm, k]))
                years = [area * factor for area in years]
            own[state] = _placed(page, label, state, years)
        weighted = [xl.total([u * years[j] for u, years in zip(utilities, own.values(), strict=True)]) for j in (0, 1)]
        totals.append(own | {QALYS: _placed(page, label, QALYS, weighted)})
    _write_totals(book, page, structure.labels, totals)
    page.frame("Years in each state, as discounted (values)", result.time_in_state)
    page.frame("QALYs, as discounted (values)", result.qalys)
    if len(structure.labels) > 1:
        page.frame("Differences, as discounted (values)", result.differences)
    return [cell for own in alive for cell in own] or plotted


def cycle_error(own: Endpoint, by_row: Mapping[str, Sequence[Cell]]) -> float:
    """The largest gap between the life-years from the formulas and the exact ones, over every row, arm and rate."""
    windows = [replace(own.terms, discount=rate).window(own.t[0]) for rate in (own.terms.discount, *_OTHER_RATES)]
    weights, gaps = np.array([trapezium_weights(own.t, window.discount_rate) for window in windows]), []
    for row, cells in by_row.items():
        for arm, cell in zip(own.models.predictions(row, own.terms.course), cells, strict=True):
            gaps.append(np.abs(weights @ cell.value - arm.areas(windows, False).alive.value[0]).max())
    return float(max(gaps)) / own.terms.per_year


def appraisal_error(result: Appraised, t: Array) -> float:
    structure = structure_of(result)[0]
    weights = trapezium_weights(t, structure.terms.window(t[0]).discount_rate) / structure.terms.per_year
    return float(np.abs(np.tensordot(weights, structure.shares(t), 1) - structure.estimate).max())


def _criteria(own: Endpoint) -> pd.DataFrame:
    """Of every model of the extrapolation, whether or not it has a sheet."""
    models, tables = parts_of(own.result)[0], {}
    is_joint = len(set(models.any_fits)) == 1
    for arm, label in enumerate([None] if is_joint else models.labels):
        fits = {name: fits[arm] for name, fits in models.fits.items()}
        first = next(iter(fits.values()))
        weight = 1.0 if first.kept_rows is None else first.rows.unit_weight(first.estimate.settings.robust)
        table = with_penalty_shown(ranking_of(fits, first.data.size, weight))[_CRITERIA]
        tables[_name(label)] = table.astype({"parameters": int}).assign(weight=models.weights)
    return pd.concat(tables, names=["group"])


def write_data(book: Book, endpoints: Sequence[Endpoint]) -> list[dict[str, Any]]:
    """The criteria and Kaplan-Meier's curves. It gives a chart's series for each curve."""
    if not endpoints:
        return []
    page, series, left = book.page("Criteria", [20, 22]), [], 0
    for own in endpoints:
        page.frame(own.title("How well each model fits (values)"), _criteria(own))
    if any(own.models.observed for own in endpoints):
        page = book.page("Kaplan-Meier")
        page.add(["The data's own curves (values)"], "title")
        page.freeze(2)
    for own in endpoints:
        for label, rows in zip(own.models.labels, own.models.observed or (), strict=False):
            curve = empirical_curve(rows, own.models.origin, own.models.any_fits[0].estimate.settings.robust)
            t = np.array([own.models.origin, *curve.times[:: 1 + len(curve.times) // _MOST_STEPS], rows.follow_up])
            table = Columns(page, len(t), 1, left)
            years, survival = (
                table.add("Years", t / own.terms.per_year, "result"),
                table.add(own.title(curve.name, label), curve.at(t)),
            )
            table.write()
            series.append(_series(table, years, survival) | {"line": {"width": 0.75, "color": "#404040"}})
            left += 3
    return series


def _series(table: Columns, x: Cell, y: Cell) -> dict[str, Any]:
    cells = (
        "=" + span(table.page.outside(own), table.top + 1, *rows)
        for own, rows in ((y, (-1, -1)), (x, (0, table.length - 1)), (y, (0, table.length - 1)))
    )
    name, categories, values = cells
    series = {"name": name.partition(":")[0], "categories": categories, "values": values, "line": {"width": 1.75}}
    return series | {"categories_data": [], "values_data": []}  # or the chart would hold a copy of every cell


def add_chart(book: Book, page: Page, areas: Areas, curves: Sequence[Cell], observed: Sequence[dict[str, Any]]) -> None:
    chart = book.workbook.add_chart({"type": "scatter", "subtype": "straight"})
    for series in [*(_series(areas.table, areas.years, own) for own in curves), *observed]:
        chart.add_series(series)
    is_alive = np.max([own.value for own in curves], axis=0) > 1e-3
    chart.set_x_axis(
        {"name": "Years", "num_format": "0", "max": float(np.ceil(areas.years.value[is_alive].max(initial=1)))}
    )
    chart.set_y_axis({"name": "Share", "min": 0, "max": 1, "num_format": "0.0"})
    chart.set_legend({"position": "bottom"})
    page.sheet.insert_chart(1, 6, chart, {"x_scale": 1.3, "y_scale": 1.4})
