"""What the workbook shows: life-years from its formulas beside the exact ones, and a chart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from survgen.analysis.extrapolation.lifetimes import Lifetimes, forecast_first
from survgen.report.workbook.cells import Cell
from survgen.report.workbook.pages import Book, Page, span

CHART_ROWS = 23


def life_years(page: Page, first_row: int, years: Cell, *factors: Cell) -> Cell:
    """By the trapezium rule, which is the half-cycle correction."""
    last = len(years.value) - 1
    starts, ends = (
        [
            "*".join(span(page.outside(own), first_row, k, last - 1 + k) for own in columns)
            for columns in ([years], factors)
        ]
        for k in (0, 1)
    )
    value = np.trapezoid(np.prod([own.value for own in factors], axis=0), years.value)
    return Cell(f"SUMPRODUCT(({ends[0]}-{starts[0]})*({starts[1]}+{ends[1]}))/2", value)


def write_results(page: Page, result: Lifetimes, labels: Sequence[object], areas: Sequence[Sequence[Cell]]) -> None:
    page.add(["Results"], "title")
    header = ["Group", "", "Undiscounted", "Discounted"]
    page.section("Life-years from the formulas, by cycle with the half-cycle correction", header)
    placed = []
    for label, own in zip(labels, areas, strict=True):
        page.add(["All" if label is None else str(label)])
        placed.append([page.put(2 + k, area, "result") for k, area in enumerate(own)])
    for label, own in zip(labels[1:], placed[1:], strict=True):
        page.add(
            [f"{label} - {labels[0]}", None, *(area - first for area, first in zip(own, placed[0], strict=True))],
            "result",
        )
    versions = (
        {"discounted": result, "undiscounted": result.undiscounted} if result.discount else {"undiscounted": result}
    )
    for kind, version in versions.items():
        page.frame(f"Life-years, {kind} (values)", forecast_first(version.life_years))
        if len(labels) > 1:
            page.frame(f"Differences in life-years, {kind} (values)", forecast_first(version.differences))
    page.frame(
        "Share of the life-years that lies beyond follow-up (values)", forecast_first(result.share_beyond_follow_up)
    )


def add_chart(book: Book, page: Page, first_row: int, count: int, columns: Sequence[int]) -> None:
    chart, rows = (
        book.workbook.add_chart({"type": "scatter", "subtype": "straight"}),
        (first_row, first_row + count - 1),
    )
    for column in columns:
        x, y = ([page.name, rows[0], k, rows[1], k] for k in (2, column))
        chart.add_series(
            {"name": [page.name, first_row - 1, column], "categories": x, "values": y, "line": {"width": 1.75}}
        )
    chart.set_x_axis({"name": "Years", "num_format": "0"})
    chart.set_y_axis({"name": "Survival", "min": 0, "max": 1})
    chart.set_legend({"position": "bottom"})
    page.sheet.insert_chart(2, 0, chart, {"x_scale": 1.6, "y_scale": 1.35})
    for row in range(CHART_ROWS, first_row - 1):
        page.sheet.set_row(row, options={"hidden": True})
