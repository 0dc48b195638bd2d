"""Assembles the workbook: what to read first, the inputs, the results, survival by cycle, the draws and the models."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.analysis.appraisal.structures import MultiState
from survgen.analysis.appraisal.tables import Appraised, structure_of
from survgen.analysis.extrapolation.lifetimes import Lifetimes, drawn, parts_of, sampler_for
from survgen.analysis.extrapolation.model_set import BASE_CASE, FORECAST
from survgen.analysis.extrapolation.terms import Terms
from survgen.data import checks
from survgen.data.units import Time
from survgen.inference.prediction.drawing import Drawing
from survgen.inference.repeat import Seed, entropy_of
from survgen.io.writing import PathLike, check_workbook_path, write_atomically
from survgen.report.workbook import cells as xl
from survgen.report.workbook import forecast, guide, results
from survgen.report.workbook.cells import Cell, choose
from survgen.report.workbook.endpoints import Endpoint, held_models
from survgen.report.workbook.inputs import DrawSheet, InputSheet, InUse, write_in_use, write_inputs
from survgen.report.workbook.models import Curve, write_curves
from survgen.report.workbook.pages import TABLE_ROW, Book, Columns, Page, above
from survgen.report.workbook.survival import Cycles, transition

_DRAWS, _MOST_DRAWS, _MOST_CYCLES = 1000, 100_000, 40_000
_SHEETS = {"Read me": [26, 30, 12, 14, 56], "Inputs": [40, 12, 30, 70], "Results": [30, 20], "Scenarios": [24, 24, 26]}


class Options(NamedTuple):
    cycle: Time | None
    draws: int | None
    random_state: Seed
    models: str | Sequence[str]


def _cycle_times(origin: float, terms: Terms, cycle: Time | None) -> Array:
    """The last cycle is cut short at the horizon."""
    length = (
        terms.per_year / 12 if cycle is None else checks.one_number("cycle", cycle, "one length of time", terms.unit)
    )
    if not 0 < (count := (terms.horizon - origin) / length if length else math.inf) <= _MOST_CYCLES:
        raise ValueError(
            f"cycle must be a positive time in {terms.unit} that gives at most {_MOST_CYCLES:,} cycles, not {length:g}."
        )
    return np.append(origin + length * np.arange(math.ceil(count * (1 - 1e-12))), terms.horizon)


def _extrapolations(result: Lifetimes | Appraised) -> dict[str, Lifetimes]:
    if isinstance(result, Lifetimes):
        return {"": result}
    structure = structure_of(result)[0]
    return {} if isinstance(structure, MultiState) else dict(zip(("PFS", "OS"), structure.endpoints, strict=True))


def check_workbook(result: Lifetimes | Appraised, options: Options) -> tuple[Terms, Array, int]:
    """So that a command can refuse before it writes anything else. It gives the times and the number of draws."""
    count = _DRAWS if options.draws is None else checks.whole_number("draws", options.draws, 0)
    if count > _MOST_DRAWS:
        raise ValueError(f"A workbook takes at most {_MOST_DRAWS:,} draws. Use draws() for more.")
    for own in _extrapolations(result).values():
        held_models(parts_of(own)[0], options.models)
    if isinstance(result, Lifetimes):
        origin, terms = parts_of(result)[0].origin, parts_of(result)[1]
    else:
        origin, terms = structure_of(result)[0].origin, structure_of(result)[0].terms
    return terms, _cycle_times(origin, terms, options.cycle), count


def _drawing(result: Lifetimes | Appraised, count: int, seed: int) -> Drawing | None:
    """Its sampler has been through the result's own draws, and so holds their scores."""
    if not count:
        return None
    if isinstance(result, Appraised):
        structure = structure_of(result)[0]
        return None if isinstance(structure, MultiState) else structure.sampled(count, seed)[0]
    models, terms, _ = parts_of(result)
    drawn(models, terms, sampler := sampler_for(count, seed, models.fingerprints))
    return Drawing(sampler, models.alpha)


def _cycle_table(page: Page, title: str, t: Array) -> Columns:
    """Every such table starts in the same row, so that a formula reads another sheet's row of its own number."""
    table = Columns(page, len(t), TABLE_ROW, page.width + bool(page.width))
    page.write(0, table.left, title, "title")
    page.freeze(TABLE_ROW + 1)
    return table


def _by_model(
    own: Endpoint, curves: Sequence[Curve], table: Columns, cycles: Cycles
) -> tuple[list[list[Cell]], list[list[Cell]]]:
    """Each arm's and group's own hazard in the cycle, and the same after waning."""
    plain, waned = list[list[Cell]](), list[list[Cell]]()
    for label, curve in zip(own.models.labels, curves, strict=True):
        cumulative = curve.cumulative_hazards(table, cycles.time, own.title("Cumulative hazard", label))
        plain.append([there - above(there) for there in map(table.page.outside, cumulative)])
        waned.append(
            cycles.hazards(table, label, [here - above(here) for here in cumulative], waned[0] if waned else None)
        )
    return plain, waned


def _write_models(
    book: Book, draws: DrawSheet, endpoints: Sequence[Endpoint], cycles: Sequence[Cycles]
) -> tuple[list[dict[str, list[Cell]]], list[guide.Entry]]:
    """A sheet for the forecast's curves and for each model. It gives each endpoint's survival by row and arm."""
    learnt, found, entries = book.page(FORECAST, [40]), [dict[str, list[Cell]]() for _ in endpoints], []
    plain = defaultdict[Endpoint, dict[str, list[list[Cell]]]](dict)
    for row in sorted(dict.fromkeys(row for own in endpoints for row in own.rows), key=lambda row: row == BASE_CASE):
        page = book.page("Forecast curves" if row == FORECAST else row, [] if row == BASE_CASE else [22])
        having = [(k, own) for k, own in enumerate(endpoints) if row in own.rows]
        curves = {own: write_curves(page, draws, own, row) for _, own in having if row != BASE_CASE}
        tails = {own: forecast.write_forecast(learnt, draws, own, curves[own]) for _, own in having if row == FORECAST}
        table = _cycle_table(page, f"{row}: survival by cycle", endpoints[0].t)
        table.add("Time", endpoints[0].t, "result")
        for k, own in having:
            update, waned = None, list[list[Cell]]()
            if row == FORECAST:
                waned, update = forecast.continued(table, own, curves[own], tails[own], cycles[k])
            elif row == BASE_CASE:
                for arm, (label, name) in enumerate(zip(own.models.labels, own.models.base_case or (), strict=True)):
                    waned.append(cycles[k].hazards(table, label, plain[own][name][arm], waned[0] if waned else None))
            else:
                plain[own][row], waned = _by_model(own, curves[own], table, cycles[k])
            found[k][row] = cycles[k].survivals(table, row, waned, update)
            pairs = zip(own.models.labels, curves.get(own, ()), strict=False)
            entries += [guide.Entry(page.name, own.title(row, label), curve) for label, curve in pairs]
        table.write()
    return found, entries


def _chosen(table: Columns, own: Endpoint, used: InUse, by_row: dict[str, list[Cell]]) -> list[Cell]:
    found = []
    for arm, label in enumerate(own.labels):
        # A model without weight must not pass on an error of its own.
        parts = [choose(weight > 0, weight * by_row[row][arm], 0) for row, weight in used.weights.items()]
        found.append(table.add(own.title("Survival", label), xl.total(parts)))
        table.add(own.title("Transition probability", label), transition(found[-1]), ends={-1: None})
    return found


def write_workbook(result: Lifetimes | Appraised, path: PathLike, options: Options) -> None:
    check_workbook_path(path)
    terms, t, count = check_workbook(result, options)
    seed = options.random_state if isinstance(options.random_state, int) else entropy_of(options.random_state)
    drawing, book = _drawing(result, count, seed), Book()
    endpoints = [
        Endpoint(name, own, held_models(parts_of(own)[0], options.models), t, drawing)
        for name, own in _extrapolations(result).items()
    ]
    pages = {name: book.page(name, widths) for name, widths in _SHEETS.items() if endpoints or name != "Scenarios"}
    table = _cycle_table(book.page("Survival"), "Survival by cycle, under the inputs", t)
    draws, inputs = DrawSheet(book.page("Draws"), count), InputSheet(book, pages["Inputs"], count, terms.discount)
    utilities = results.write_utilities(inputs, result) if isinstance(result, Appraised) else []
    typed = {own: write_inputs(inputs, own) for own in reversed(endpoints)}  # overall survival has the plain names
    used = [write_in_use(inputs, draws, own, typed[own]) for own in endpoints]
    table.add("Cycle", np.arange(len(t)), "plain")
    years = table.add("Years", (time := table.add(f"Time ({terms.unit})", t, "result")) / terms.per_year, "result")
    factor = table.add("Discount factor", (1 + inputs.discount) ** -(years - t[0] / terms.per_year if t[0] else years))
    # What the models' sheets share stands to the right of each arm's survival, transition probability and states.
    shown = len(table) + sum(len(own.labels) * (2 + bool(utilities)) for own in endpoints)
    working = Columns(table.page, len(t), TABLE_ROW, shown + 1)
    cycles = [Cycles(working, time, *own) for own in zip(endpoints, used, strict=True)]
    observed = results.write_data(book, endpoints)
    by_row, entries = _write_models(book, draws, endpoints, cycles) if endpoints else ([], [])
    alive = [_chosen(table, *own) for own in zip(endpoints, used, by_row, strict=True)]
    areas = results.Areas(table, years, factor)
    if isinstance(result, Appraised):
        plotted = results.write_appraisal(book, pages["Results"], areas, result, alive, utilities, draws, seed)
    else:
        plotted = results.write_life_years(book, pages["Results"], areas, endpoints[0], alive[0])
    table.write()
    working.write()
    results.add_chart(book, pages["Results"], areas, plotted, observed)
    for own in endpoints:
        pages["Scenarios"].frame(
            own.title("Life-years and their differences, as one assumption is changed (values)"), own.result.scenarios
        )
    error = max((results.cycle_error(own, rows) for own, rows in zip(endpoints, by_row, strict=True)), default=None)
    error = results.appraisal_error(result, t) if error is None and isinstance(result, Appraised) else error
    guide.write_guide(pages["Read me"], result, endpoints, guide.Facts(terms, t, error or 0.0, count, seed), entries)
    write_atomically(path, book.closed())
