"""The sheets that every model reads: the inputs, and the draws that they choose among."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from xlsxwriter.utility import xl_range_abs

from survgen._kernels import Array
from survgen.analysis.extrapolation.model_set import AVERAGE
from survgen.inference.prediction.drawing import Drawing, rounded
from survgen.report.workbook import cells as xl
from survgen.report.workbook.cells import Cell, choose
from survgen.report.workbook.endpoints import Endpoint
from survgen.report.workbook.pages import Book, Page

_HEADINGS = ("Model", "Parameter", "Covariate", "Scale")
_FIRST_DRAW = 1 + len(_HEADINGS)  # its row
_PRINTED_DRAWS, _PRINTED_COLUMNS = 20, 12  # all of them would fill fifty pages
DRAW = Cell("draw", 0.0)


def between(least: float, most: float, is_whole: bool = False) -> dict[str, Any]:
    return {"validate": "integer" if is_whole else "decimal", "criteria": "between", "minimum": least, "maximum": most}


class DrawSheet:
    def __init__(self, page: Page, count: int) -> None:
        self._page, self.count, self._column = page, count, 1
        page.add(["The draws, one in each row"], "title")
        for text in _HEADINGS:
            page.add([text], "section")
        page.fill(_FIRST_DRAW, 0, Cell("", np.arange(1, count + 1)))
        page.sheet.set_row(1, 48)
        page.freeze(_FIRST_DRAW, 1)
        page.sheet.print_area(0, 0, _FIRST_DRAW + _PRINTED_DRAWS - 1, _PRINTED_COLUMNS - 1)

    def picked(self, headings: Sequence[Sequence[str | None]], columns: Array, which: Cell | None = None) -> Cell:
        """Writes the columns, and gives the row of the draw in the one that `which` numbers."""
        first, page = self._column, self._page
        for heading, values in zip(headings, columns, strict=True):
            for row, text in enumerate(heading, start=1):
                page.write(row, self._column, text, "prose")
            page.fill(_FIRST_DRAW, self._column, Cell("", values))
            self._column += 1
        cells = xl_range_abs(_FIRST_DRAW, first, _FIRST_DRAW + self.count - 1, self._column - 1)
        return Cell(f"INDEX('{page.name}'!{cells},draw{'' if which is None else ',' + which.text})", np.nan)

    def in_use(self, estimate: Cell | float, heading: Sequence[str | None], values: Array | None) -> Cell:
        return xl.cell(estimate) if values is None else choose(DRAW < 1, estimate, self.picked([heading], values[None]))


class InputSheet:
    """An input is written once, unless two endpoints differ in it."""

    def __init__(self, book: Book, page: Page, count: int, discount: float) -> None:
        self._book, self.page, self._known = book, page, dict[str, Cell]()
        page.add(["Inputs"], "title")
        page.add(["Input", "Value", "Defined name", "Meaning"], "header")
        page.freeze(2)
        meaning = f"0 is the estimates, and 1 to {count} is that draw." if count else "There are no draws."
        self.entry("Draw", "draw", 0, meaning, between(0, count, True))
        self.discount = self.entry("Discount rate", "discount", discount, "A year.", between(0, 0.99))

    def entry(
        self, title: str, name: str, value: float, meaning: str, rule: dict[str, Any] | None, suffix: str = ""
    ) -> Cell:
        """Without a rule it is a time, which may be "none"."""
        name, page = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_"), self.page
        if name in self._known:
            if suffix and np.array_equal(self._known[name].value, value, equal_nan=True):
                return self._known[name]
            title, name = f"{title}, {suffix}" if suffix else title, f"{name}_{suffix.lower() or len(self._known)}"
        page.add([title])
        page.write(page.row - 1, 2, name, "aside")
        page.write(page.row - 1, 3, meaning, "prose")
        page.make_room(page.row - 1, meaning, 60)
        placed = page.put(1, value, "input")
        if math.isnan(value):
            page.write(page.row - 1, 1, "none", "input")
        rule = rule or {
            "validate": "custom",
            "value": f'=IF(ISNUMBER({placed.text}),{placed.text}>=0,{placed.text}="none")',
        }
        page.sheet.data_validation(page.row - 1, 1, page.row - 1, 1, rule | {"error_message": meaning[:255]})
        self._book.define(name, page.outside(placed))
        self._known[name] = Cell(name, placed.value)
        return self._known[name]

    def worked_out(self, title: str, formula: Cell) -> Cell:
        self.page.add([title])
        return self.page.outside(self.page.put(1, formula, "working"))


class Typed(NamedTuple):
    """One endpoint's inputs."""

    model: Cell
    waning: tuple[Cell, Cell] | None
    cure_after: Cell | None
    ratios: list[Cell]
    weights: list[Cell]


class InUse(NamedTuple):
    """What follows from them and from the draw."""

    typed: Typed
    weights: dict[str, Cell]  # of each row
    ratios: list[Cell]
    drifts: list[Cell]  # the trial's, and then each arm's, times their spread; none without draws
    calibrations: list[Cell]


def write_inputs(sheet: InputSheet, own: Endpoint) -> Typed:
    models, course, unit, suffix = own.models, own.terms.course, own.terms.unit, own.name
    numbers = {name: k for k, name in enumerate(own.rows)} | {AVERAGE: -1}
    meaning = "; ".join(f"{k} {name}" for name, k in numbers.items()) + "."
    headline, rule = numbers[models.resolved(models.headline)], between(-1, len(own.rows) - 1, True)
    model, waning, cure = sheet.entry(own.title("Model"), own.title("model"), headline, meaning, rule), None, None
    if own.terms.may_wane:
        first, last = course.waning or (math.nan, math.nan)
        meaning = f"In {unit}, or none. A time here replaces the forecast's own fading."
        start = sheet.entry("Waning starts", "waning_start", first, meaning, None, suffix)
        waning = (
            start,
            sheet.entry("Waning ends", "waning_end", last, f"In {unit}, or none for a sudden loss.", None, suffix),
        )
    if models.general(course).expected:
        meaning = f"In {unit}, or none. Survivors then have the population's hazard."
        cure = sheet.entry("Cure after", "cure_after", course.cure_after or math.nan, meaning, None, suffix)
    ratios = [
        sheet.entry(
            own.title("Hazard ratio", label),
            own.title("hazard ratio", label),
            ratio,
            f"To {own.labels[0]}.",
            between(1e-6, 1e6),
        )
        for label, ratio, *_ in course.comparators
    ]
    weights = [
        sheet.entry(
            own.title("Weight", name),
            own.title("weight", name),
            weight,
            "In the average; only the ratios count.",
            between(0, 1e6),
        )
        for name, weight in models.weights.items()
    ]
    return Typed(model, waning, cure, ratios, weights)


def _of_draws(
    sheet: InputSheet, draws: DrawSheet, own: Endpoint, typed: Typed, totals: Sequence[Cell], drawing: Drawing
) -> tuple[Cell, list[Cell], list[Cell]]:
    """The number of the model in use, the drifts and the calibrations."""
    models, model = own.models, typed.model
    choice = draws.in_use(0, [own.title("Choice of model"), None, None, "uniform"], drawing.sampler.model_choices)
    choice = sheet.worked_out(own.title("Choice of model"), choice)
    by_weight = 1 + xl.total([total < choice * totals[-1] for total in totals[:-1]])
    used = sheet.worked_out(own.title("Model in use"), choose(model < 0, choose(DRAW < 1, -1, by_weight), model))
    is_drifting, drifts, spread = (
        model < 1 if models.weighting is None else xl.absolute(model) < 1,
        [],
        models.reference_class.spread,
    )
    for k, score in enumerate(models.drift_scores):
        title = own.title("Drift of the arm", models.labels[k - 1]) if k else own.title("Drift of the trial")
        drift = draws.in_use(0, [title, None, None, "standard score"], drawing.of_score(score).scores) * spread[k > 0]
        drifts.append(
            sheet.worked_out(
                title, choose(is_drifting, choose(model < 0, drift, 0) if models.is_informed and not k else drift, 0)
            )
        )
    rows, calibrations = [*own.rows, AVERAGE], []
    written = draws.picked(
        [[own.title("Model of the average, as written")]], (1 + own.by_cycle.members(drawing)[None]).astype(np.float64)
    )
    for label, values in zip(own.labels, own.calibrations(drawing), strict=True):
        headings = [[own.title(row, label), "calibration"] for row in rows]
        factor = draws.picked(headings, values, choose(model < 0, len(rows), model + 1))
        factor = choose((model < 0) * xl.absolute(used - written) < 1, factor, 1)
        calibrations.append(sheet.worked_out(own.title("Calibration", label), choose(DRAW < 1, 1, factor)))
    return used, drifts, calibrations


def write_in_use(sheet: InputSheet, draws: DrawSheet, own: Endpoint, typed: Typed) -> InUse:
    sheet.page.section(own.title("What follows from the inputs"))
    totals = list[Cell]()
    for name, weight in zip(own.models.fits, typed.weights, strict=True):
        totals.append(sheet.worked_out(own.title("Weights up to", name), xl.total([*totals[-1:], weight])))
    used, drifts, calibrations = (
        _of_draws(sheet, draws, own, typed, totals, own.drawing) if own.drawing else (typed.model, [], [])
    )
    weights, ratios = {}, []
    for k, row in enumerate(own.rows):
        share = typed.weights[k - 1] / totals[-1] if row in own.models.fits else xl.cell(0)
        weights[row] = sheet.worked_out(
            own.title("Weight in use", row), choose(used < 0, share, 1 * (xl.absolute(used - k) < 0.5))
        )
    for comparator, ratio in zip(own.terms.course.comparators, typed.ratios, strict=True):
        logs, title = own.models.log_ratio(comparator), own.title("Hazard ratio in use", comparator.label)
        errors = (
            None
            if own.drawing is None
            else rounded((own.drawing.of_values(logs) - logs.value).moved[own.drawing.points].ravel())
        )
        ratios.append(sheet.worked_out(title, ratio * xl.exp(draws.in_use(0, [title, "error", None, "log"], errors))))
    return InUse(typed, weights, ratios, drifts, calibrations)
