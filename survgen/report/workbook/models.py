"""The sheet of one model in one arm: survival by cycle in formulas, and beside it the parameters that they read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Op
from survgen._kernels import Instruction as Do
from survgen.families.compiler.parameters import Parameter
from survgen.inference.estimate import Estimate
from survgen.inference.uncertainty.draws import is_normal
from survgen.report.workbook import cells as xl
from survgen.report.workbook import steps
from survgen.report.workbook.cells import Cell, choose
from survgen.report.workbook.pages import Columns, Page, above, below, cells_of

_AGREEMENT = 1e-8  # in survival, between the formulas and the kernel
_MOST_COLUMNS = 200
_OTHER_TAIL = [(int(op), 0, 0.0) for op in (Op.EXPM1, Op.RECIPROCAL, Op.LOG1P)]


class Cycles(NamedTuple):
    """What every model's sheet reads from the sheet of survival, row for row."""

    time: Cell
    population: Cell | None
    has_waning: Cell | None  # both are None unless the effect may wane
    effect_left: Cell | None


class Drawn(NamedTuple):
    """Where a fit's draws stand, with a range for each coefficient; and the cell that chooses one."""

    ranges: Sequence[str]
    size: int
    chosen: Cell


class Written(NamedTuple):
    sheet: str
    survival: Cell
    in_cycle: Cell  # the model's own cumulative hazard over each cycle
    gap: float  # the largest between its survival and the exact one
    remark: str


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


def _coefficients(page: Page, fit: Estimate, subject: Array | None, drawn: Drawn) -> list[Cell]:
    """Writes them, and gives each parameter's link for the subject."""
    model, has_slopes = fit.model, bool(fit.model.blocks)
    header = ["Parameter", "Covariate", "Scale", "Estimate", "Standard error", "In use"]
    page.section("Coefficients, each on its parameter's scale", header + ["Subject's value", "Centre"] * has_slopes)
    terms: list[list[Cell]] = [[] for _ in model.parameters]
    for k, ((name, covariate), owner) in enumerate(zip(model.labels, model.owners.tolist(), strict=True)):
        page.add(
            [name, covariate if has_slopes else None, scale_name(model.parameters[owner]), None, fit.standard_errors[k]]
        )
        picked = f"INDEX({drawn.ranges[k]},MOD({drawn.chosen.text}-1,{drawn.size})+1)" if drawn.size else "NA()"
        used = page.put(
            5, choose(drawn.chosen < 1, page.put(3, float(fit.coefficients[k]), "input"), Cell(picked, np.nan))
        )
        if subject is not None and (slope := k - model.n_intercepts) >= 0:
            centre = float(model.centres[slope])
            used = used * (page.put(6, centre + subject[slope], "input") - page.put(7, centre))
        terms[owner].append(used)
    page.section("Parameters in use", ["Parameter", "On its scale", "Value"])
    links = []
    for parameter, own in zip(model.parameters, terms, strict=True):
        page.add([parameter.name])
        links.append(page.put(1, xl.total(own)))
        page.put(2, _natural(parameter, links[-1]))
    for name, value in model.family.fixed.items():
        page.add([name, "fixed", value])
    return links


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


def _slots(page: Page, fit: Estimate, links: Sequence[Cell]) -> tuple[list[Cell], list[Cell]]:
    """What the steps read: sums of the parameters' links, and the logs of any knots."""
    program, slots, knots = fit.model.program, [], []
    for weights, base in zip(program.matrix.tolist(), program.base.tolist(), strict=True):
        terms = [
            link if w == 1 else -link if w == -1 else w * link for w, link in zip(weights, links, strict=True) if w
        ]
        slots.append(xl.total(terms + [xl.cell(base)] * bool(base)))
    if fit.family.knots:
        page.section("Knots", ["Knot", "Time", "Its log"])
    for k, t in enumerate(np.array(fit.family.knots, float).tolist(), start=1):
        page.add([k])
        knots.append(page.put(2, xl.ln(page.put(1, t))))
    return slots, knots or [xl.cell(x) for x in fit.model.structure.log_knots]


def _log_cumulative_hazard(
    table: Columns, fit: Estimate, t: Cell, slots: Sequence[Cell], knots: Sequence[Cell]
) -> Cell:
    blank = {0: None} if t.value[0] == 0 else {}

    def column(title: str, formula: Cell) -> Cell:
        return table.add(title, formula, "working", blank)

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


def _cumulative_hazard(
    table: Columns, fit: Estimate, subject: Array | None, t: Cell, parts: tuple[list[Cell], list[Cell]]
) -> tuple[Cell, str]:
    """In formulas if they agree with the kernel, and otherwise in values with the reason."""
    start, times, at_zero = len(table), t.value, {0: 0.0} if t.value[0] == 0 else {}
    covariates = None if subject is None else np.repeat(subject[:, None], len(times), axis=1)
    exact = fit.model.cumulative_hazard(fit.coefficients, times, covariates).clip(max=1e300)
    formula = xl.exp(xl.least(_log_cumulative_hazard(table, fit, t, *parts), 690))
    found = table.add("Cumulative hazard of the model", formula, ends=at_zero)
    gaps = np.exp(found.value[0] - found.value) - np.exp(exact[0] - exact)
    if len(table) <= _MOST_COLUMNS and np.all(np.abs(gaps) <= _AGREEMENT):
        return found, ""
    why = "be too long" if len(table) > _MOST_COLUMNS else "overflow, or lose accuracy, at these parameters"
    table.keep(start)
    remark = f"Values, not formulas: in a spreadsheet its steps would {why}. It does not follow the parameter cells."
    return table.add("Cumulative hazard of the model (values)", exact), remark


class ModelSheet:
    """It writes the parameters at once. The table of cycles is written by `finish`."""

    def __init__(self, page: Page, fit: Estimate, subject: Array | None, drawn: Drawn, cycles: Cycles) -> None:
        self._page, self._fit, self._subject, self._cycles = page, fit, subject, cycles
        self._remark, self._remark_row = "", page.row
        page.add()
        self._parts = _slots(page, fit, _coefficients(page, fit, subject, drawn))
        _matrices(page, fit)
        self.table = Columns(page, len(cycles.time.value))
        self.time = self.table.add("Time", cycles.time, "result")

    @property
    def rows_used(self) -> int:
        return self._page.row

    def cumulative_hazard(self, t: Cell, table: Columns | None = None) -> Cell:
        found, remark = _cumulative_hazard(
            self.table if table is None else table, self._fit, self._subject, t, self._parts
        )
        self._remark = self._remark or remark
        return found

    def cumulative_hazard_at(self, times: Array) -> list[Cell]:
        """In a small table of its own, for another sheet to read."""
        self._page.section("Where the forecast reads this curve")
        table = Columns(self._page, len(times))
        found = self.cumulative_hazard(table.add("Time", times, "figure"), table)
        table.write()
        return list(map(self._page.outside, cells_of(found, self._page.row - len(times))))

    def own_hazard(self) -> Cell:
        """In each cycle."""
        cumulative = self.cumulative_hazard(self.time)
        return cumulative - above(cumulative)

    def finish(
        self, hazard: Cell, reference: Cell | None, exact: Array, is_standardised: bool, table_row: int
    ) -> Written:
        """`exact` is the engine's survival, and `reference` the hazard in each cycle that this arm's wanes to."""
        page, table, (_, population, _, left), remark = self._page, self.table, self._cycles, self._remark
        increments = in_cycle = table.add(
            "Its hazard in the cycle ending here", xl.most(hazard, 1e-300), ends={0: None}
        )
        if reference is not None and left is not None:
            increments = table.add("The same after waning", in_cycle**left * reference ** (1 - left), ends={0: None})
        kept = np.exp(-np.cumsum(np.append(0.0, increments.value[1:])))
        name = "Subject's " * is_standardised + ("survival" if population is None else "relative survival")
        survival = table.add(name.capitalize(), table.next_above(kept) * xl.exp(-increments), ends={0: 1.0})
        if is_standardised:
            survival = table.add("Survival of all subjects (values)", exact)
            remark += " The formulas are for the one subject above. The average over all subjects is in values."
        elif population is not None:
            survival = table.add("Survival from all causes", survival * population)
        table.add("Transition probability", transition(survival), ends={-1: None})
        table.add("Survival at the estimate (values)", exact, "working")
        page.row = table_row - 2
        page.add(["Survival by cycle"], "section")
        table.write()
        page.write(self._remark_row, 0, remark.strip() or None, "section")
        gap = float(np.abs(survival.value - exact).max())
        return Written(page.name, page.outside(survival), page.outside(in_cycle), gap, remark.strip())


def transition(survival: Cell) -> Cell:
    """Of dying in the cycle that starts in this row."""
    return choose(xl.cell(0) < survival, 1 - below(survival) / survival, 1)
