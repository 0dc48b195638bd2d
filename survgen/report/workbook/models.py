"""One model's curves in formulas, and the parameters that they read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Op
from survgen._kernels import Instruction as Do
from survgen.families.compiler.parameters import Parameter
from survgen.inference.estimate import Estimate
from survgen.inference.fit import Fit
from survgen.inference.uncertainty.draws import is_normal
from survgen.report.workbook import cells as xl
from survgen.report.workbook import steps
from survgen.report.workbook.cells import Cell
from survgen.report.workbook.endpoints import Endpoint
from survgen.report.workbook.inputs import DrawSheet
from survgen.report.workbook.pages import Columns, Page
from survgen.report.workbook.textbook import Textbook, textbook_of

_AGREEMENT = 1e-8  # in survival, between the formulas and the kernel
_MOST_COLUMNS = 200
_OTHER_TAIL = [(int(op), 0, 0.0) for op in (Op.EXPM1, Op.RECIPROCAL, Op.LOG1P)]


def scale_name(parameter: Parameter) -> str:
    if parameter.is_real or parameter.is_positive:
        return "as it is" if parameter.is_real else "log"
    if parameter.lower > -math.inf and parameter.upper < math.inf:
        return "logit" + f" from {parameter.lower:g} to {parameter.upper:g}" * (
            (parameter.lower, parameter.upper) != (0, 1)
        )
    return (
        f"log of its excess over {parameter.lower:g}"
        if parameter.upper == math.inf
        else f"-log of its gap to {parameter.upper:g}"
    )


def _natural(parameter: Parameter, link: Cell) -> Cell:
    if parameter.is_real or parameter.is_positive:
        return link if parameter.is_real else xl.exp(xl.least(link, 700))
    if parameter.upper == math.inf or parameter.lower == -math.inf:
        return parameter.lower + xl.exp(link) if parameter.upper == math.inf else parameter.upper - xl.exp(-link)
    return parameter.lower + (parameter.upper - parameter.lower) / (1 + xl.exp(xl.least(-link, 700)))


def _matrices(page: Page, fit: Estimate) -> None:
    names = [name if covariate == "Intercept" else f"{name}: {covariate}" for name, covariate in fit.model.labels]
    unknown = np.where(fit.se_undefined, np.nan, 0.0)
    page.section("Covariance of the coefficients, in the order and on the scales above", ["", *names])
    for name, row in zip(names, fit.factor @ fit.factor.T + unknown + unknown[:, None], strict=True):
        page.add([name, *row])
    if not is_normal(fit):
        page.section(
            "There is no Cholesky factor: normal draws would misstate this fit's uncertainty. Use the sheet Draws."
        )
        return
    upper = np.linalg.qr(np.pad(fit.factor, ((0, 0), (0, len(names)))).T, mode="r")
    page.section("Lower Cholesky factor L, where L L' is the covariance. A draw is estimate + L z", ["", *names])
    for name, row in zip(names, np.transpose(upper) * np.where(np.diagonal(upper) < 0, -1.0, 1.0) + 0.0, strict=True):
        page.add([name, *row])


def _coefficients(
    page: Page, draws: DrawSheet, title: str, fit: Fit, drawn: Array | None
) -> tuple[list[Cell], list[Cell]]:
    """Writes them and their covariance. It gives those in use, and the logs of any knots."""
    own, model, used, knots = fit.estimate, fit.estimate.model, [], []
    page.row += 2
    page.add([title], "title")
    kind = ", of the hazard in excess of the population's" * bool(fit.data.background)
    status = "penalised" if own.is_penalized else own.status
    page.add([f"{own.family.composition}{kind}."])
    page.add([f"Log-likelihood {own.log_likelihood:.2f}; status {status}."])
    page.add(["Parameter", "Covariate", "Scale", "Estimate", "Standard error", "In use"], "header")
    for k, ((name, covariate), owner) in enumerate(zip(model.labels, model.owners.tolist(), strict=True)):
        heading = [name, covariate if model.blocks else None, scale_name(model.parameters[owner])]
        page.add([*heading, None, own.standard_errors[k]])
        estimate = page.put(3, float(own.coefficients[k]))
        used.append(page.put(5, draws.in_use(estimate, [title, *heading], None if drawn is None else drawn[:, k])))
    for name, value in model.family.fixed.items():
        page.add([name, None, "fixed", value])
    _matrices(page, own)
    if own.family.knots:
        page.section("Knots", ["Knot", "Time", "Its log"])
    for k, t in enumerate(np.array(own.family.knots, float).tolist(), start=1):
        page.add([k])
        knots.append(page.put(2, xl.ln(page.put(1, t))))
    return used, knots or [xl.cell(x) for x in model.structure.log_knots]


class _Group(NamedTuple):
    """The parameters of subjects who have the same covariates."""

    subject: Array | None
    slots: list[Cell]  # what the steps read: sums of the parameters' links
    textbook: tuple[Textbook, list[Cell]] | None


def _group(page: Page, title: str, fit: Estimate, used: Sequence[Cell], subject: Array | None) -> _Group:
    model, terms = fit.model, list(used)
    page.section(title, ["Parameter", "On its scale", "Value"])
    for k, value in enumerate([] if subject is None else subject.tolist()):
        page.add([model.labels[model.n_intercepts + k][1], "less its centre"])
        terms[model.n_intercepts + k] *= page.put(2, value)
    links, values, first_row, slots = [], {}, page.row, []
    for k, parameter in enumerate(model.parameters):
        page.add([parameter.name])
        links.append(
            page.put(1, xl.total([term for term, owner in zip(terms, model.owners, strict=True) if owner == k]))
        )
        values[parameter.name] = page.put(2, _natural(parameter, links[-1]))
    for weights, base in zip(model.program.matrix.tolist(), model.program.base.tolist(), strict=True):
        parts = [
            link if w == 1 else -link if w == -1 else w * link for w, link in zip(weights, links, strict=True) if w
        ]
        slots.append(xl.total(parts + [xl.cell(base)] * bool(base)))
    if (found := textbook_of(fit.family.name, values)) is None:
        return _Group(subject, slots, None)
    (book, theirs), cells, last_row = found, [], page.row
    for column, text in ((4, "In flexsurv"), (5, "Value")):
        page.write(first_row - 1, column, text, "header")
    for k, (name, formula) in enumerate(theirs.items(), start=1):
        page.row = first_row + k
        page.write(page.row - 1, 4, name)
        cells.append(page.put(5, formula))
    page.row = last_row
    page.add([f"S(t) = {book.in_words}"], "aside")
    return _Group(subject, slots, (book, cells))


def _log_cumulative_hazard(
    table: Columns, fit: Estimate, t: Cell, slots: Sequence[Cell], knots: Sequence[Cell]
) -> Cell:
    blank = {0: None} if t.value[0] == 0 else {}
    is_short = {op for op, *_ in fit.model.program.steps} <= {Op.SPLINE, Op.SHIFT, Op.POWER}  # enough for one cell

    def column(title: str, formula: Cell) -> Cell:
        return formula if is_short else table.add(title, formula, "working", blank)

    y, program, formula, used = column("y = log of time", xl.ln(t)), fit.model.program, fit.model.structure.formula, 0
    if formula is not None:
        used, lines = len(slots) - sum(count for _, count, _ in program.steps), list[Cell]()
        x = y + slots[used - 1] if used > len(formula.names) else y
        for op, operands, number in formula.lines:
            if op in steps.INSTRUCTIONS:
                lines.append(
                    column(f"Formula: {op.name.lower()}", steps.INSTRUCTIONS[op](*(lines[k] for k in operands)))
                )
            else:
                lines.append(x if op == Do.X else slots[int(number)] if op == Do.SLOT else xl.cell(number))
        y = lines[-1]
    for code, count, constant in program.steps + _OTHER_TAIL * (not program.ends_on_hazard):
        own, used = slots[used : used + count] or [xl.cell(constant)], used + count
        y = column(f"y after {Op(code).name.lower().replace('_', ' ')}", steps.step(Op(code), y, own, knots, column))
    return y


class Curve:
    """Of one model in one arm."""

    def __init__(self, page: Page, fit: Estimate, groups: Sequence[_Group], knots: Sequence[Cell]) -> None:
        self.page, self.fit, self._groups, self._knots, self.remark = page, fit, groups, knots, ""

    def _of_group(self, table: Columns, t: Cell, title: str, group: _Group) -> Cell:
        """By the first formulas that agree with the kernel, and otherwise in values with the reason."""
        fit, start, at_zero = self.fit, len(table), {0: 0.0} if t.value[0] == 0 else {}
        covariates = None if group.subject is None else np.repeat(group.subject[:, None], table.length, axis=1)
        exact = fit.model.cumulative_hazard(fit.coefficients, t.value, covariates).clip(max=1e300)
        for book in [*filter(None, [group.textbook]), None]:
            if book is None:
                formula = xl.exp(xl.least(_log_cumulative_hazard(table, fit, t, group.slots, self._knots), 690))
            else:
                formula = book[0].cumulative_hazard(t, *book[1])
            found, is_short = table.add(title, formula, "working", at_zero), len(table) - start <= _MOST_COLUMNS
            with np.errstate(all="ignore"):
                if is_short and np.all(
                    np.abs(np.exp(found.value[0] - found.value) - np.exp(exact[0] - exact)) <= _AGREEMENT
                ):
                    return found
            table.keep(start)
        why = "overflow, or lose accuracy, at these parameters" if is_short else "be too long"
        self.remark = (
            f"Values, not formulas: in a spreadsheet its steps would {why}. It follows neither a draw nor a cure."
        )
        return table.add(f"{title} (values)", exact)

    def cumulative_hazards(self, table: Columns, t: Cell, title: str) -> list[Cell]:
        """A column for each group."""
        count = len(self._groups)
        return [
            self._of_group(table, t, title + f", group {k + 1}" * (count > 1), own)
            for k, own in enumerate(self._groups)
        ]


def write_curves(page: Page, draws: DrawSheet, own: Endpoint, row: str) -> list[Curve]:
    """Writes each fit's parameters. A fit to all arms has its coefficients once."""
    models, written, curves = own.by_cycle.grouped, {}, []
    (population, columns), fits = models.coded(row), models.fits_of(row)
    for label, fit, own_columns in zip(models.labels, fits, columns, strict=True):
        if fit not in written:
            drawn = None if own.drawing is None else own.drawing.of_fit(fit.estimate).coefficients
            written[fit] = _coefficients(
                page, draws, own.title(row, None if fits.count(fit) > 1 else label), fit, drawn
            )
        subjects = [None] if population.covariates is None else list(population.covariates[own_columns].T)
        titles = (
            own.title("Parameters in use", label) + f", group {k + 1}" * (len(subjects) > 1)
            for k in range(len(subjects))
        )
        groups = [
            _group(page, title, fit.estimate, written[fit][0], subject)
            for title, subject in zip(titles, subjects, strict=True)
        ]
        curves.append(Curve(page, fit.estimate, groups, written[fit][1]))
    return curves
