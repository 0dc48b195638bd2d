"""The sheets that every model reads: the inputs, and the draws that they choose among."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from xlsxwriter.utility import xl_range_abs

from survgen._kernels import Array
from survgen.analysis.extrapolation.assumptions import Terms
from survgen.analysis.extrapolation.model_set import FORECAST, ModelSet
from survgen.inference.estimate import Estimate
from survgen.inference.fit import Fit
from survgen.inference.repeat import stream
from survgen.inference.uncertainty.draws import Draws, draws, is_normal
from survgen.report.workbook import cells as xl
from survgen.report.workbook.cells import Cell, choose
from survgen.report.workbook.models import (
    scale_name,
)
from survgen.report.workbook.pages import Page

_DRAWS, _LEAST_DRAWS = 1000, 50
_DRAWS_FROM = 7  # the row


class Inputs(NamedTuple):
    draw: Cell
    discount: Cell
    waning: tuple[Cell, Cell] | None
    weights: dict[str, Cell]  # in use, of the forecast and of each model
    drifts: list[Cell]  # standard normal scores: the trial's, and then each arm's; none without draws


class DrawRanges(NamedTuple):
    """Where the draws stand on their sheet."""

    coefficients: dict[Estimate, list[str]]
    models: str  # drawn by weight
    drifts: dict[str, str]  # by what drifts
    length: int


def fits_by_row(models: ModelSet) -> dict[str, Sequence[Fit]]:
    """Those of the forecast, and then each model's."""
    return {FORECAST: [basis.fit for basis in models.bases], **models.fits}


def all_draws(
    models: ModelSet, count: int | None, entropy: int, n_jobs: int | None, progress: bool
) -> dict[Estimate, Draws]:
    """Each fit has a stream of its own. One that needs its data, and was saved without them, has none."""
    by_fit = {}
    fits = {
        fit.estimate: (fit, models.weights.get(name, 1.0)) for name, own in fits_by_row(models).items() for fit in own
    }
    for k, (fit, weight) in enumerate(fits.values() if count != 0 else ()):
        size = count or (_DRAWS if is_normal(fit.estimate) else max(math.ceil(_DRAWS * weight), _LEAST_DRAWS))
        try:
            by_fit[fit.estimate] = draws(fit.estimate, fit.kept_rows, size, stream(entropy, k), n_jobs, progress)
        except ValueError:
            if fit.kept_rows is not None:
                raise
    return by_fit


def title_of(name: str, label: object) -> str:
    return name if label is None else f"{name}, {label}"


def write_draws(page: Page, models: ModelSet, by_fit: Mapping[Estimate, Draws], entropy: int) -> DrawRanges:
    count, columns = max((len(own.coefficients) for own in by_fit.values()), default=0), itertools.count(2)
    generator, ranges = stream(entropy, *models.fingerprints), dict[Estimate, list[str]]()
    page.add(["Draws of the coefficients, on the scales of the models' sheets"], "title")
    for row, text in enumerate(["Model", "Method", "Parameter", "Covariate", "Scale"], start=_DRAWS_FROM - 6):
        page.write(row, 1, text, "section")
    page.row = _DRAWS_FROM - 1
    page.add(["Draw", "Model drawn by weight"], "header")
    for k, model in enumerate(generator.choice(len(models.weights), count, p=models.weights.to_numpy())):
        page.add([k + 1, model + 1])

    def cells(column: int, length: int) -> str:
        return f"'{page.name}'!{xl_range_abs(_DRAWS_FROM, column, _DRAWS_FROM + length - 1, column)}"

    def write(heading: Sequence[str | None], values: Array) -> str:
        column = next(columns)
        for row, text in enumerate(heading, start=_DRAWS_FROM - 6):
            page.write(row, column, text, "prose")
        page.sheet.write_column(_DRAWS_FROM, column, values.tolist())
        return cells(column, len(values))

    for name, fits in fits_by_row(models).items():
        for label, fit in zip(models.labels, (own.estimate for own in fits), strict=True):
            if fit in by_fit and fit not in ranges:
                is_joint, model, (values, method) = len(fits) > 1 and fits[0] is fits[1], fit.model, by_fit[fit]
                title = title_of(name, None if is_joint else label)
                ranges[fit] = [
                    write((title, method, *labels, scale_name(model.parameters[owner])), own)
                    for labels, owner, own in zip(model.labels, model.owners, values.T, strict=True)
                ]
    titles = ["Drift of the trial", *(title_of("Drift of the arm", label) for label in models.labels)]
    heading = "normal", None, None, "standard score"
    drifts = {title: write((title, *heading), generator.normal(size=count)) for title in titles if count}
    for row in (_DRAWS_FROM - 6, _DRAWS_FROM - 1):
        page.sheet.set_row(row, 32)
    page.sheet.freeze_panes(_DRAWS_FROM, 2)
    return DrawRanges(ranges, cells(1, max(count, 1)), drifts, count)


def write_inputs(page: Page, models: ModelSet, terms: Terms, ranges: DrawRanges) -> Inputs:
    def picked(cells: str) -> Cell:
        return Cell(f"INDEX({cells},MOD({draw.text}-1,{n_draws})+1)", np.nan)

    def entry(name: str, value: float, meaning: str) -> Cell:
        page.add([name])
        page.write(page.row - 1, 2, meaning, "aside")
        placed = page.put(1, value, "input")
        if math.isnan(value):
            page.write(page.row - 1, 1, "none", "input")
        return placed

    n_draws = ranges.length
    page.add(["Inputs"], "title")
    page.add()
    draw = entry("Draw", 0, f"0 is the estimates; 1 to {n_draws} is that draw." if n_draws else "There are no draws.")
    meaning = "0 is the forecast, and a model's number is that model. -1 is the average, or a model drawn by weight."
    model, discount, waning = entry("Model", 0, meaning), entry("Discount rate", terms.discount, "A year."), None
    if terms.may_wane:
        first, last = terms.waning or (math.nan, math.nan)
        start = entry("Waning starts", first, f"In {terms.unit}. A time here replaces the forecast's own fading.")
        waning = page.outside(start), page.outside(entry("Waning ends", last, f"In {terms.unit}."))
    page.add(["Model in use"])
    used = page.put(1, choose(model < 0, choose(draw < 1, -1, picked(ranges.models) if n_draws else -1), model))
    is_drifting, drifts = model < 1 if models.weighting is None else xl.absolute(model) < 1, []
    for title, cells in ranges.drifts.items():
        page.add([title])
        page.write(page.row - 1, 2, "A standard normal score. It is 0 for the estimates and for one model.", "aside")
        drifts.append(page.outside(page.put(1, choose(is_drifting, choose(draw < 1, 0, picked(cells)), 0))))
    page.section("Models", ["Model", "Number", "Weight", "Weight in use"])
    whole, weights = Cell(f"SUM({xl_range_abs(page.row + 1, 2, page.row + len(models.weights), 2)})", 1.0), {}
    for k, name in enumerate(fits_by_row(models)):
        page.add([name])
        is_chosen = Cell(f"IF({used.text}={page.put(1, k).text},1,0)", float(k == 0))
        share = choose(used < 0, page.put(2, models.weights[name], "input") / whole, is_chosen) if k else is_chosen
        weights[name] = page.outside(page.put(3, share))
    return Inputs(page.outside(draw), page.outside(discount), waning, weights, drifts)
