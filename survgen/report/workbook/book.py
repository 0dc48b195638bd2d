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
from survgen.analysis.extrapolation.model_set import ModelSet
from survgen.data import checks
from survgen.inference.estimate import Estimate
from survgen.inference.prediction.all_cause import AllCauseLifetime
from survgen.inference.repeat import Seed, check_workers, entropy_of
from survgen.inference.uncertainty.drift import DRIFT, TESTED_STRETCH, Drift
from survgen.io.writing import PathLike, check_workbook_path, write_atomically
from survgen.report.workbook import cells as xl
from survgen.report.workbook import guide
from survgen.report.workbook.cells import Cell, choose
from survgen.report.workbook.inputs import Inputs, all_draws, title_of, write_draws, write_inputs
from survgen.report.workbook.models import (
    Cycles,
    Drawn,
    Written,
    rows_above_table,
    transition,
    write_model,
)
from survgen.report.workbook.pages import Book, Columns, Page, above
from survgen.report.workbook.results import add_chart, life_years, write_results

_MOST_DRAWS, _MOST_CYCLES = 100_000, 40_000
_MOST_MODELS = 60  # the average is one formula, whose length is limited


def _cycle_times(models: ModelSet, terms: Terms, cycle: float | None) -> Array:
    """The last cycle is cut short at the horizon."""
    length = terms.per_year / 12 if cycle is None else checks.one_number("cycle", cycle, "one length of time")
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
    left = None
    if inputs.waning:
        (first, last), middle = inputs.waning, (time + above(time)) / 2
        share = choose(middle < first, 1, choose(middle < last, (last - middle) / (last - first), 0))
        left = page.outside(table.add("Effect left in the cycle ending here", share, ends={0: None}))
    return Cycles(page.outside(time), expected, left), years, factor


def _drifted(table: Columns, survival: Cell, arm: int, models: ModelSet, cycles: Cycles, inputs: Inputs) -> Cell:
    """For the next column: each cycle's hazard times the drift that a draw has in the middle of that cycle."""

    def log_multiplier(drift: Drift, score: Cell) -> Cell:
        stretch = (cycles.time + above(cycles.time)) / (2 * drift.follow_up)
        return score * DRIFT * xl.ln(xl.least(xl.most(stretch, 1), TESTED_STRETCH))

    own = log_multiplier(models.drifts[arm], inputs.drifts[arm])
    if arm and (left := cycles.effect_left) is not None:
        own = left * own + (1 - left) * log_multiplier(models.drifts[0], inputs.drifts[0])
    kept = (survival / above(survival)) ** xl.exp(own)
    if cycles.population is not None and models.background_drift:
        power = xl.exp(xl.most(log_multiplier(models.background_drift, inputs.drifts[-1]), 0)) - xl.exp(own)
        kept = kept * (cycles.population / above(cycles.population)) ** power
    return choose(xl.cell(0) < survival, table.next_above(survival.value) * kept, 0)


def _subject(models: ModelSet, arm: int) -> Array | None:
    covariates, weights, *_ = models.population
    return None if covariates is None else np.average(covariates[models.columns[arm]], axis=1, weights=weights)


def _write_models(
    book: Book,
    models: ModelSet,
    exact: Mapping[str, Array],
    cycles: Cycles,
    drawn: Mapping[Estimate, Drawn],
    table_row: int,
) -> dict[tuple[str, int], tuple[str, Written]]:
    written, is_standardised = {}, len(models.population.weights) > 1
    for name, fits in models.fits.items():
        reference: Cell | None = None
        for arm, (label, fit) in enumerate(zip(models.labels, fits, strict=True)):
            page = book.page(title_of(name, label).replace(", ", " ", 1), [18])
            page.add([title_of(name, label)], "title")
            page.add([guide.about(fit)])
            page.add([fit.estimate.message or None])
            parts = _subject(models, arm), is_standardised, cycles, exact[name][arm], reference, drawn[fit.estimate]
            own = write_model(page, fit.estimate, *parts, table_row)
            written[name, arm], reference = (page.name, own), reference or own.in_cycle
    return written


def write_workbook(
    result: Lifetimes,
    path: PathLike,
    cycle: float | None,
    n_draws: int | None,
    random_state: Seed,
    n_jobs: int | None,
    progress: bool,
) -> None:
    check_workbook_path(path)
    check_workers(n_jobs)
    progress = checks.flag("progress", progress)
    models, terms, _ = parts_of(result)
    if n_draws is not None and checks.whole_number("draws", n_draws, 0) > _MOST_DRAWS:
        raise ValueError(f"A workbook takes at most {_MOST_DRAWS:,} draws. Use a fitter's draws() for more.")
    if len(models.fits) > _MOST_MODELS:
        raise ValueError(f"A workbook takes at most {_MOST_MODELS} models. Compare fewer.")
    t, entropy, content = _cycle_times(models, terms, cycle), entropy_of(random_state), io.BytesIO()
    by_fit = all_draws(models, n_draws, entropy, n_jobs, progress)
    predictions = models.predictions(terms.waning)
    exact = {name: np.array([AllCauseLifetime(arm).sf(t) for arm in arms]) for name, arms in predictions.items()}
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
    # Every table of cycles starts in the same row, so that a formula reads another sheet's row of its own number.
    table_row = max(rows_above_table(fit.estimate) for own in models.fits.values() for fit in own)
    table, population = (
        Columns(survival, len(t)),
        np.exp(-models.population.background(t).cumulative) if models.population.expected else None,
    )
    cycles, years, factor = _shared_columns(table, survival, t, population, terms, inputs)
    written, areas = _write_models(book, models, exact, cycles, drawn, table_row), []
    plotted = [] if population is None else [4]
    for arm, label in enumerate(models.labels):
        # A model without weight must not pass on an error of its own.
        pairs = zip((written[name, arm][1].survival for name in models.fits), inputs.weights, strict=True)
        parts = [choose(xl.cell(0) < weight, weight * own, 0) for own, weight in pairs]
        average, ends = xl.total(parts), dict[int, float]()
        if inputs.drifts:
            before = table.add(title_of("Before drift", label), average, "working")
            average, ends = _drifted(table, before, arm, models, cycles, inputs), {0: 1.0}
        plotted.append(len(table))
        average = table.add(title_of("Survival", label), average, ends=ends)
        table.add(title_of("Transition probability", label), transition(average), ends={-1: None})
        areas.append([life_years(survival, table_row, years, average, *own) for own in ([], [factor])])
    survival.add(["Survival by cycle, for the model or the average that the inputs choose"], "title")
    survival.row = table_row - 1
    table.write()
    add_chart(book, survival, table_row, len(t), plotted)
    write_results(results, result, models.labels, areas)
    scenarios.add(["Scenarios"], "title")
    scenarios.frame("Life-years and their differences, as one assumption is changed (values)", result.scenarios)
    sheets = [
        guide.Entry(sheet, models.fits[name][arm], title_of(name, models.labels[arm]), own)
        for (name, arm), (sheet, own) in written.items()
    ]
    guide.write_guide(first, result.assumptions, terms, t, sheets, by_fit)
    book.workbook.close()
    write_atomically(path, content.getvalue())
