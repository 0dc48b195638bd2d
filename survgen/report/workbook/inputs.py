"""The sheets that every model reads: the inputs, and the draws that they choose among."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from xlsxwriter.utility import xl_range_abs

from survgen.analysis.extrapolation.assumptions import Terms
from survgen.analysis.extrapolation.model_set import ModelSet
from survgen.inference.estimate import Estimate
from survgen.inference.repeat import stream
from survgen.inference.uncertainty.draws import Draws, draws, is_normal
from survgen.report.workbook.cells import Cell, choose
from survgen.report.workbook.models import (
    scale_name,
)
from survgen.report.workbook.pages import Page

_DRAWS, _LEAST_REFITS = 1000, 50
_DRAWS_FROM = 7  # the row


class Inputs(NamedTuple):
    draw: Cell
    discount: Cell
    waning: tuple[Cell, Cell] | None
    weights: list[Cell]


def all_draws(
    models: ModelSet, count: int | None, entropy: int, n_jobs: int | None, progress: bool
) -> dict[Estimate, Draws]:
    """Each fit has a stream of its own. One that needs its data, and was saved without them, has none."""
    found = {}
    fits = {fit.estimate: (fit, models.weights[name]) for name, own in models.fits.items() for fit in own}
    for k, (fit, weight) in enumerate(fits.values() if count != 0 else ()):
        size = count or (_DRAWS if is_normal(fit.estimate) else max(math.ceil(_DRAWS * weight), _LEAST_REFITS))
        try:
            found[fit.estimate] = draws(fit.estimate, fit.kept_rows, size, stream(entropy, k), n_jobs, progress)
        except ValueError:
            if fit.kept_rows is not None:
                raise
    return found


def title_of(name: str, label: object) -> str:
    return name if label is None else f"{name}, {label}"


def write_draws(
    page: Page, models: ModelSet, found: Mapping[Estimate, Draws], entropy: int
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
    for k, model in enumerate(stream(entropy).choice(len(models.weights), count, p=models.weights.to_numpy())):
        page.add([k + 1, model + 1])

    def cells(column: int, length: int) -> str:
        return f"'{page.name}'!{xl_range_abs(_DRAWS_FROM, column, _DRAWS_FROM + length - 1, column)}"

    for name, fits in models.fits.items():
        for label, fit in zip(models.labels, (own.estimate for own in fits), strict=True):
            if fit not in found or fit in ranges:
                continue
            is_joint, model, ranges[fit] = len(fits) > 1 and fits[0] is fits[1], fit.model, []
            for labels, owner, values in zip(model.labels, model.owners, found[fit].coefficients.T, strict=True):
                heading = (
                    title_of(name, None if is_joint else label),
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


def write_inputs(page: Page, models: ModelSet, terms: Terms, drawn_models: str, n_draws: int) -> Inputs:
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
    whole = Cell(f"SUM({xl_range_abs(page.row, 2, page.row + len(models.weights) - 1, 2)})", 1.0)
    for k, (name, weight) in enumerate(models.weights.items(), start=1):
        page.add([name])
        is_chosen = Cell(f"IF({used.text}={page.put(1, k).text},1,0)", 0.0)
        weights.append(page.outside(page.put(3, choose(used < 1, page.put(2, weight, "input") / whole, is_chosen))))
    return Inputs(page.outside(draw), page.outside(discount), waning, weights)
