"""Assembles the workbook: what to read first, the inputs, the results, survival by cycle, the draws and the models."""

from __future__ import annotations

import io
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_range_abs

from survgen._kernels import Array
from survgen.analysis.assumptions import Terms
from survgen.analysis.outlook import Outlook
from survgen.analysis.workbook import cells as xl
from survgen.analysis.workbook import guide
from survgen.analysis.workbook.cells import Cell, choose
from survgen.analysis.workbook.models import (
    Cycles,
    Drawn,
    Written,
    rows_above_table,
    scale_name,
    transition,
    write_model,
)
from survgen.analysis.workbook.pages import Book, Columns, Page, above, span
from survgen.data import checks
from survgen.inference import outcomes
from survgen.inference.draws import Draws, draws, is_normal
from survgen.inference.estimate import Estimate
from survgen.inference.repeat import Seed, entropy_of, stream
from survgen.io.writing import PathLike, write_atomically

if TYPE_CHECKING:
    from survgen.analysis.extrapolation import Extrapolation

_DRAWS, _LEAST_REFITS, _MOST_DRAWS, _MOST_CYCLES = 1000, 50, 100_000, 40_000
_DRAWS_FROM, _CHART_ROWS = 7, 23  # the row; and those that the chart needs
_MOST_MODELS = 60  # the average is one formula, whose length is limited


class _Inputs(NamedTuple):
    draw: Cell
    discount: Cell
    waning: tuple[Cell, Cell] | None
    weights: list[Cell]


def _cycle_times(outlook: Outlook, terms: Terms, cycle: float | None) -> Array:
    """The last cycle is cut short at the horizon."""
    length = terms.per_year / 12 if cycle is None else float(checks.flat_floats(cycle)[0])
    if not 0 < (count := (terms.horizon - outlook.given) / length if length else math.inf) <= _MOST_CYCLES:
        raise ValueError(
            f"cycle must be a positive time in {terms.unit} that gives at most {_MOST_CYCLES:,} cycles, not {length:g}."
        )
    return np.append(outlook.given + length * np.arange(math.ceil(count * (1 - 1e-12))), terms.horizon)


def _all_draws(
    outlook: Outlook, count: int | None, entropy: int, n_jobs: int | None, progress: bool
) -> dict[Estimate, Draws]:
    """Each fit has a stream of its own. One that needs its data, and was saved without them, has none."""
    found = {}
    fits = {fit.estimate: (fit, outlook.weights[name]) for name, own in outlook.fits.items() for fit in own}
    for k, (fit, weight) in enumerate(fits.values() if count != 0 else ()):
        size = count or (_DRAWS if is_normal(fit.estimate) else max(math.ceil(_DRAWS * weight), _LEAST_REFITS))
        try:
            found[fit.estimate] = draws(fit.estimate, fit.kept_rows, size, stream(entropy, k), n_jobs, progress)
        except ValueError:
            if fit.kept_rows is not None:
                raise
    return found


def _title(name: str, label: object) -> str:
    return name if label is None else f"{name}, {label}"


def _write_draws(
    page: Page, outlook: Outlook, found: Mapping[Estimate, Draws], entropy: int
) -> tuple[dict[Estimate, list[str]], str, int]:
    """It gives the ranges of each fit's coefficients; and that of the models drawn by weight, with its length."""
    count, ranges, column = (
        max((len(own.coefficients) for own in found.values()), default=0),
        dict[Estimate, list[str]](),
        2,
    )
    page.add(["Draws of the coefficients, on the scales of the models' sheets"], "title")
    for row, text in enumerate(["Model", "Method", "Parameter", "Covariate", "Scale"], start=_DRAWS_FROM - 6):
        page.write(row, 1, text, "section")
    page.row = _DRAWS_FROM - 1
    page.add(["Draw", "Model drawn by weight"], "header")
    for k, model in enumerate(stream(entropy).choice(len(outlook.weights), count, p=outlook.weights.to_numpy())):
        page.add([k + 1, model + 1])

    def cells(column: int, length: int) -> str:
        return f"'{page.name}'!{xl_range_abs(_DRAWS_FROM, column, _DRAWS_FROM + length - 1, column)}"

    for name, fits in outlook.fits.items():
        for label, fit in zip(outlook.labels, (own.estimate for own in fits), strict=True):
            if fit not in found or fit in ranges:
                continue
            is_joint, model, ranges[fit] = len(fits) > 1 and fits[0] is fits[1], fit.model, []
            for labels, owner, values in zip(model.labels, model.owners, found[fit].coefficients.T, strict=True):
                heading = (
                    _title(name, None if is_joint else label),
                    found[fit].method,
                    *labels,
                    scale_name(model.parameters[owner]),
                )
                for row, text in enumerate(heading, start=_DRAWS_FROM - 6):
                    page.write(row, column, text, "prose")
                page.sheet.write_column(_DRAWS_FROM, column, values.tolist())
                ranges[fit].append(cells(column, len(values)))
                column += 1
    for row in (_DRAWS_FROM - 6, _DRAWS_FROM - 1):
        page.sheet.set_row(row, 32)
    page.sheet.freeze_panes(_DRAWS_FROM, 2)
    return ranges, cells(1, max(count, 1)), count


def _write_inputs(page: Page, outlook: Outlook, terms: Terms, drawn_models: str, n_draws: int) -> _Inputs:
    def entry(name: str, value: float, meaning: str) -> Cell:
        page.add([name])
        page.write(page.row - 1, 2, meaning, "aside")
        return page.put(1, value, "input")

    page.add(["Inputs"], "title")
    page.add()
    draw = entry("Draw", 0, f"0 is the estimates; 1 to {n_draws} is that draw." if n_draws else "There are no draws.")
    model = entry("Model", 0, "A model's number. 0 is the average; or with a draw, a model drawn by weight.")
    discount, waning = entry("Discount rate", terms.discount, "A year."), None
    if terms.may_wane:
        first, last = terms.waning or (terms.horizon, terms.horizon)
        start = entry("Waning starts", first, f"In {terms.unit}. At the horizon, there is no waning.")
        waning = page.outside(start), page.outside(entry("Waning ends", last, f"In {terms.unit}."))
    picked = Cell(f"INDEX({drawn_models},MOD({draw.text}-1,{n_draws})+1)", np.nan) if n_draws else 0
    page.add(["Model in use"])
    used, weights = page.put(1, choose(model < 1, choose(draw < 1, 0, picked), model)), []
    page.section("Models", ["Model", "Number", "Weight", "Weight in use"])
    whole = Cell(f"SUM({xl_range_abs(page.row, 2, page.row + len(outlook.weights) - 1, 2)})", 1.0)
    for k, (name, weight) in enumerate(outlook.weights.items(), start=1):
        page.add([name])
        is_chosen = Cell(f"IF({used.text}={page.put(1, k).text},1,0)", 0.0)
        weights.append(page.outside(page.put(3, choose(used < 1, page.put(2, weight, "input") / whole, is_chosen))))
    return _Inputs(page.outside(draw), page.outside(discount), waning, weights)


def _shared_columns(
    table: Columns, page: Page, t: Array, population: Array | None, terms: Terms, inputs: _Inputs
) -> tuple[Cycles, Cell, Cell]:
    """Also the years, and the discount factor."""
    table.add("Cycle", np.arange(len(t)), "plain")
    time = table.add(f"Time ({terms.unit})", t, "result")
    years = table.add("Years", time / terms.per_year, "result")
    factor = table.add("Discount factor", (1 + inputs.discount) ** -(years - t[0] / terms.per_year if t[0] else years))
    expected = None if population is None else page.outside(table.add("Population's survival (values)", population))
    left = None
    if inputs.waning:
        (first, last), middle = inputs.waning, (time + above(time)) / 2
        share = choose(middle < first, 1, choose(middle < last, (last - middle) / (last - first), 0))
        left = page.outside(table.add("Effect left in the cycle ending here", share, ends={0: None}))
    return Cycles(page.outside(time), expected, left), years, factor


def _subject(outlook: Outlook, arm: int) -> Array | None:
    own = outlook.covariates[arm]
    return None if own is None else np.average(own, axis=1, weights=outlook.population.weights)


def _write_models(
    book: Book,
    outlook: Outlook,
    exact: Mapping[str, Array],
    cycles: Cycles,
    drawn: Mapping[Estimate, Drawn],
    table_row: int,
) -> dict[tuple[str, int], tuple[str, Written]]:
    written, is_standardised = {}, len(outlook.population.weights) > 1
    for name, fits in outlook.fits.items():
        reference: Cell | None = None
        for arm, (label, fit) in enumerate(zip(outlook.labels, fits, strict=True)):
            page = book.page(_title(name, label).replace(", ", " ", 1), [18])
            page.add([_title(name, label)], "title")
            page.add([guide.about(fit)])
            page.add([fit.estimate.message or None])
            parts = _subject(outlook, arm), is_standardised, cycles, exact[name][arm], reference, drawn[fit.estimate]
            own = write_model(page, fit.estimate, *parts, table_row)
            written[name, arm], reference = (page.name, own), reference or own.in_cycle
    return written


def _area(page: Page, first_row: int, years: Cell, *factors: Cell) -> Cell:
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


def _write_results(
    page: Page, result: Extrapolation, labels: Sequence[object], areas: Sequence[Sequence[Cell]]
) -> None:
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
        page.frame(f"Life-years, {kind} (values)", version.life_years)
        if len(labels) > 1:
            page.frame(f"Differences in life-years, {kind} (values)", version.differences)
    page.frame("Share of the life-years that lies beyond follow-up (values)", result.share_beyond_follow_up)


def _add_chart(book: Book, page: Page, first_row: int, count: int, columns: Sequence[int]) -> None:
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
    for row in range(_CHART_ROWS, first_row - 1):
        page.sheet.set_row(row, options={"hidden": True})


def write_workbook(
    result: Extrapolation,
    outlook: Outlook,
    terms: Terms,
    path: PathLike,
    cycle: float | None,
    n_draws: int | None,
    random_state: Seed,
    n_jobs: int | None,
    progress: bool,
) -> None:
    if Path(path).suffix.lower() != ".xlsx":
        raise ValueError(f"A workbook's name must end in .xlsx, and {path} does not.")
    if not Path(path).parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {Path(path).parent} does not exist. Create it first.")
    if n_draws is not None and checks.whole_number("draws", n_draws, 0) > _MOST_DRAWS:
        raise ValueError(f"A workbook takes at most {_MOST_DRAWS:,} draws. Use a fitter's draws() for more.")
    if len(outlook.fits) > _MOST_MODELS:
        raise ValueError(f"A workbook takes at most {_MOST_MODELS} models. Compare fewer.")
    t, entropy, content = _cycle_times(outlook, terms, cycle), entropy_of(random_state), io.BytesIO()
    found, followed = _all_draws(outlook, n_draws, entropy, n_jobs, progress), outlook.followed(t, [terms.waning])
    alive = outcomes.survival(followed.timeline, t)
    exact = {name: own.estimate(alive)[0] for name, own in followed.projections.items()}
    book = Book(Workbook(content, {"in_memory": True}))
    first, settings, results, scenarios, survival, draws_page = (
        book.page(*own)
        for own in [
            ("Read me", [26, 26, 12, 18, 60]),
            ("Inputs", [24]),
            ("Results", [24, 20]),
            ("Scenarios", [24, 24, 26]),
            ("Survival", []),
            ("Draws", []),
        ]
    )
    ranges, drawn_models, count = _write_draws(draws_page, outlook, found, entropy)
    inputs = _write_inputs(settings, outlook, terms, drawn_models, count)
    drawn = defaultdict[Estimate, Drawn](lambda: Drawn([], 0, inputs.draw))
    drawn |= {fit: Drawn(own, len(found[fit].coefficients), inputs.draw) for fit, own in ranges.items()}
    # Every table of cycles starts in the same row, so that a formula reads another sheet's row of its own number.
    table_row = max(rows_above_table(fit.estimate) for own in outlook.fits.values() for fit in own)
    table, population = Columns(survival, len(t)), np.asarray(alive.most) if outlook.population.expected else None
    cycles, years, factor = _shared_columns(table, survival, t, population, terms, inputs)
    written, areas = _write_models(book, outlook, exact, cycles, drawn, table_row), []
    plotted = [] if population is None else [4]
    for arm, label in enumerate(outlook.labels):
        plotted.append(len(table))
        # A model without weight must not pass on an error of its own.
        pairs = zip((written[name, arm][1].survival for name in outlook.fits), inputs.weights, strict=True)
        parts = [choose(xl.cell(0) < weight, weight * own, 0) for own, weight in pairs]
        average = table.add(_title("Survival", label), xl.total(parts))
        table.add(_title("Transition probability", label), transition(average), ends={-1: None})
        areas.append([_area(survival, table_row, years, average, *own) for own in ([], [factor])])
    survival.add(["Survival by cycle, for the model or the average that the inputs choose"], "title")
    survival.row = table_row - 1
    table.write()
    _add_chart(book, survival, table_row, len(t), plotted)
    _write_results(results, result, outlook.labels, areas)
    scenarios.add(["Scenarios"], "title")
    scenarios.frame("Life-years and their differences, as one assumption is changed (values)", result.scenarios)
    sheets = [
        guide.Entry(sheet, outlook.fits[name][arm], _title(name, outlook.labels[arm]), own)
        for (name, arm), (sheet, own) in written.items()
    ]
    guide.write_guide(first, result.assumptions, terms, t, sheets, found)
    book.workbook.close()
    write_atomically(path, content.getvalue())
