"""Assembles the workbook: what to read first, the inputs, the results, survival by cycle, the draws and the models."""

from __future__ import annotations

import io
import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from xlsxwriter import Workbook

from survgen._kernels import Array
from survgen.analysis.extrapolation.assumptions import Terms
from survgen.analysis.extrapolation.lifetimes import Lifetimes, parts_of
from survgen.analysis.extrapolation.model_set import FORECAST, ModelSet
from survgen.data import checks
from survgen.data.units import Time
from survgen.inference.estimate import Estimate
from survgen.inference.fit import Fit
from survgen.inference.prediction.all_cause import AllCauseLifetime
from survgen.inference.prediction.curves import Prediction
from survgen.inference.repeat import Seed, check_workers, entropy_of
from survgen.io.writing import PathLike, check_workbook_path, write_atomically
from survgen.report.workbook import cells as xl
from survgen.report.workbook import forecast, guide
from survgen.report.workbook.cells import Cell, choose
from survgen.report.workbook.inputs import Inputs, all_draws, fits_by_row, title_of, write_draws, write_inputs
from survgen.report.workbook.models import (
    Cycles,
    Drawn,
    ModelSheet,
    transition,
)
from survgen.report.workbook.pages import Book, Columns, Page, above
from survgen.report.workbook.results import CHART_ROWS, add_chart, life_years, write_results

_MOST_DRAWS, _MOST_CYCLES = 100_000, 40_000
_MOST_MODELS = 60  # the average is one formula, whose length is limited


def _cycle_times(models: ModelSet, terms: Terms, cycle: Time | None) -> Array:
    """The last cycle is cut short at the horizon."""
    length = (
        terms.per_year / 12 if cycle is None else checks.one_number("cycle", cycle, "one length of time", terms.unit)
    )
    if not 0 < (count := (terms.horizon - models.origin) / length if length else math.inf) <= _MOST_CYCLES:
        raise ValueError(
            f"cycle must be a positive time in {terms.unit} that gives at most {_MOST_CYCLES:,} cycles, not {length:g}."
        )
    return np.append(models.origin + length * np.arange(math.ceil(count * (1 - 1e-12))), terms.horizon)


def _shared_columns(
    table: Columns, page: Page, t: Array, population: Array | None, terms: Terms, inputs: Inputs
) -> tuple[Cycles, Cell, Cell]:
    """Also the years, and the discount factor."""
    table.add("Cycle", np.arange(len(t)), "plain")
    time = table.add(f"Time ({terms.unit})", t, "result")
    years = table.add("Years", time / terms.per_year, "result")
    factor = table.add("Discount factor", (1 + inputs.discount) ** -(years - t[0] / terms.per_year if t[0] else years))
    expected = None if population is None else page.outside(table.add("Population's survival (values)", population))
    has_waning = left = None
    if inputs.waning:
        (first, last), middle = inputs.waning, (time + above(time)) / 2
        has_waning = Cell(f"ISNUMBER({first.text})", float(terms.waning is not None))
        last = xl.most(first, last)  # which leaves out text, so that one time is a sudden loss
        share = choose(middle < first, 1, choose(middle < last, (last - middle) / (last - first), 0))
        left = table.add("Effect left in the cycle ending here", choose(has_waning, share, 1), ends={0: None})
    return Cycles(page.outside(time), expected, has_waning, left and page.outside(left)), years, factor


def _opened(book: Book, title: str, fit: Fit, arm: Prediction, drawn: Drawn, cycles: Cycles) -> ModelSheet:
    page, covariates = (
        book.page(title.replace(", ", " ", 1), [18]),
        arm.hazards[0].covariates(arm.population.covariates),
    )
    page.add([title], "title")
    page.add([guide.about(fit)])
    page.add([fit.estimate.message or None])
    subject = None if covariates is None else np.average(covariates, axis=1, weights=arm.population.weights)
    return ModelSheet(page, fit.estimate, subject, drawn, cycles)


def _write_models(
    book: Book, models: ModelSet, terms: Terms, cycles: Cycles, drawn: Mapping[Estimate, Drawn]
) -> tuple[dict[str, list[guide.Entry]], forecast.Spreads, int]:
    """A sheet for each arm of the forecast, and then of each model. Also gives the row in which the cycles start."""
    page, by_row, predictions = book.page(FORECAST, [34]), fits_by_row(models), models.predictions(terms.waning)
    sheets = {
        name: [
            _opened(book, title_of(name, label), fit, arm, drawn[fit.estimate], cycles)
            for label, fit, arm in zip(models.labels, fits, predictions[name], strict=True)
        ]
        for name, fits in by_row.items()
    }
    (tails, spreads), entries = forecast.write_forecast(page, models, sheets[FORECAST]), defaultdict(list)
    # Every table of cycles starts in the same row, so that a formula reads another sheet's row of its own number.
    table_row = 3 + max(CHART_ROWS, *(sheet.rows_used for own in sheets.values() for sheet in own))
    for name, own in sheets.items():
        reference: Cell | None = None
        for k, (sheet, arm) in enumerate(zip(own, predictions[name], strict=True)):
            if name == FORECAST:
                hazard = forecast.continued(
                    sheet, tails[k], None if reference is None else (tails[0], reference), cycles
                )
            else:
                hazard = sheet.own_hazard()
            exact = AllCauseLifetime(arm).sf(cycles.time.value)
            written = sheet.finish(hazard, reference, exact, arm.population.size > 1, table_row)
            entries[name].append(guide.Entry(by_row[name][k], title_of(name, models.labels[k]), written))
            reference = reference or written.in_cycle
    return entries, spreads, table_row


def check_workbook(result: Lifetimes, cycle: Time | None, n_draws: int | None) -> None:
    """So that a command can refuse before it writes anything else."""
    models, terms, _ = parts_of(result)
    if n_draws is not None and checks.whole_number("draws", n_draws, 0) > _MOST_DRAWS:
        raise ValueError(f"A workbook takes at most {_MOST_DRAWS:,} draws. Use a fitter's draws() for more.")
    if len(models.fits) > _MOST_MODELS:
        raise ValueError(f"A workbook takes at most {_MOST_MODELS} models. Compare fewer.")
    _cycle_times(models, terms, cycle)


def write_workbook(
    result: Lifetimes,
    path: PathLike,
    cycle: Time | None,
    n_draws: int | None,
    random_state: Seed,
    n_jobs: int | None,
    progress: bool,
) -> None:
    check_workbook_path(path)
    check_workers(n_jobs)
    progress = checks.flag("progress", progress)
    models, terms, _ = parts_of(result)
    check_workbook(result, cycle, n_draws)
    t, entropy, content = _cycle_times(models, terms, cycle), entropy_of(random_state), io.BytesIO()
    by_fit = all_draws(models, n_draws, entropy, n_jobs, progress)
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
    ranges = write_draws(draws_page, models, by_fit, entropy)
    inputs = write_inputs(settings, models, terms, ranges)
    drawn = defaultdict[Estimate, Drawn](lambda: Drawn([], 0, inputs.draw))
    drawn |= {fit: Drawn(own, len(by_fit[fit].coefficients), inputs.draw) for fit, own in ranges.coefficients.items()}
    table, population = (
        Columns(survival, len(t)),
        np.exp(-models.population.background(t).cumulative) if models.population.expected else None,
    )
    cycles, years, factor = _shared_columns(table, survival, t, population, terms, inputs)
    (entries, spreads, table_row), areas = _write_models(book, models, terms, cycles, drawn), []
    follow_ups = [basis.follow_up for basis in models.bases]
    plotted = [] if population is None else [4]
    for arm, label in enumerate(models.labels):
        # A model without weight must not pass on an error of its own.
        pairs = ((entries[name][arm].written.survival, weight) for name, weight in inputs.weights.items())
        parts = [choose(xl.cell(0) < weight, weight * own, 0) for own, weight in pairs]
        average, ends = xl.total(parts), dict[int, float]()
        if inputs.drifts:
            before = table.add(title_of("Before drift", label), average, "working")
            average, ends = forecast.drifted(table, before, arm, follow_ups, spreads, inputs.drifts, cycles), {0: 1.0}
        plotted.append(len(table))
        average = table.add(title_of("Survival", label), average, ends=ends)
        table.add(title_of("Transition probability", label), transition(average), ends={-1: None})
        areas.append([life_years(survival, table_row, years, average, *own) for own in ([], [factor])])
    survival.add(["Survival by cycle, for the forecast, the model or the average that the inputs choose"], "title")
    survival.row = table_row - 1
    table.write()
    add_chart(book, survival, table_row, len(t), plotted)
    write_results(results, result, models.labels, areas)
    scenarios.add(["Scenarios"], "title")
    scenarios.frame(
        "The forecast's life-years and their differences, as one assumption is changed (values)", result.scenarios
    )
    sheets = [entry for own in entries.values() for entry in own]
    guide.write_guide(first, result.assumptions, terms, t, sheets, by_fit)
    book.workbook.close()
    write_atomically(path, content.getvalue())
