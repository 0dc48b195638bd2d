"""The forecast in formulas: what is read from each arm's spline, the regression on that, and the drift of a draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.analysis.extrapolation.assumptions import provenance
from survgen.analysis.extrapolation.model_set import ModelSet
from survgen.data.follow_up import FollowUp
from survgen.inference.prediction.drifting import POWER
from survgen.inference.prediction.forecast import arm_weights
from survgen.inference.prediction.reference_class import TERMS
from survgen.inference.prediction.tail import NODES, TESTED_STRETCH
from survgen.report.workbook import cells as xl
from survgen.report.workbook.cells import Cell, choose
from survgen.report.workbook.models import Cycles, ModelSheet
from survgen.report.workbook.pages import Columns, Page, above

_STEP = 1e-4  # of the follow-up, on each side of the anchor, over which the hazard there is taken


class Continuation(NamedTuple):
    """One arm's cells on the forecast's sheet."""

    follow_up: FollowUp
    log_hazards: Sequence[Cell]  # at `NODES`
    log_ratio: Cell  # overall, to the arms' mean


class Spreads(NamedTuple):
    between_trials: Cell
    between_arms: Cell


def _times(own: FollowUp, common: FollowUp) -> Array:
    around = own.anchor + own.length * np.array([-_STEP, 0, _STEP])
    return np.array([own.start, own.middle, *around, common.middle, common.anchor])


def _coefficients(page: Page, models: ModelSet) -> tuple[list[list[Cell]], Spreads]:
    learnt, table = models.reference_class, []
    page.section("Learnt from the reference trials", ["Term", "Coefficient", "Times log stretch", "Least", "Most"])
    for term, row in zip(TERMS, np.hstack([learnt.coefficients, learnt.ranges]).tolist(), strict=True):
        page.add([term.capitalize()])
        table.append([page.put(1 + k, value, "input") for k, value in enumerate(row)])
    page.section("Standard deviation of the drift, for each root of the log stretch")
    spreads = []
    for title, value in zip(("Between trials", "Between arms"), learnt.spread, strict=True):
        page.add([title])
        spreads.append(page.outside(page.put(1, value, "input")))
    return table, Spreads(*spreads)


def write_forecast(page: Page, models: ModelSet, sheets: Sequence[ModelSheet]) -> tuple[list[Continuation], Spreads]:
    """`sheets` are those of the arms' splines."""

    def row(title: str, cells: Sequence[Cell | float]) -> list[Cell]:
        page.add([title])
        return [page.put(1 + k, cell, "figure") for k, cell in enumerate(cells)]

    def from_mean(logs: Sequence[Cell]) -> list[Cell]:
        mean = xl.total([weight * own for weight, own in zip(weights, logs, strict=True)])
        return [own - mean for own in logs]

    page.add(["How the forecast continues each arm's hazard"], "title")
    page.paragraph(provenance(models), 5)
    (learnt, spreads), follow_ups = _coefficients(page, models), [basis.follow_up for basis in models.bases]
    common = min(follow_ups, key=lambda own: own.anchor)
    read = [sheet.cumulative_hazard_at(_times(own, common)) for sheet, own in zip(sheets, follow_ups, strict=True)]
    page.section("Read from each arm's spline", ["", *("All" if own is None else str(own) for own in models.labels)])
    row("Anchor (values)", [own.anchor for own in follow_ups])
    weights = row("Share in the arms' mean (values)", arm_weights(follow_ups).tolist())
    levels = row("Level", [xl.ln(2 * (end - middle)) for _, middle, _, end, *_ in read])
    terms = [
        [xl.cell(1)] * len(read),
        [xl.ln(end - start) for start, _, _, end, *_ in read],
        [xl.ln((end - middle) / (middle - start)) for start, middle, _, end, *_ in read],
        from_mean([xl.ln(end - middle) for *_, middle, end in read]),
        from_mean([xl.ln(end - start) for start, *_, end in read]),
    ]
    terms = [row(name.capitalize(), own) for name, own in zip(TERMS, terms, strict=True)]
    page.section("The log hazard, for a time as long as the follow-up")
    nodes = [row("At the anchor", [xl.ln((after - before) / (2 * _STEP)) for _, _, before, _, after, *_ in read])]
    for u in NODES[1:].tolist():
        effects = [
            [(plain + u * sloped) * xl.least(xl.most(value, least), most) for value in own]
            for own, (plain, sloped, least, most) in zip(terms, learnt, strict=True)
        ]
        by_arm = [xl.total(list(own)) for own in zip(levels, *effects, strict=True)]
        nodes.append(row(f"At {np.exp(u):.3g} times the follow-up", by_arm))
    arms = zip(follow_ups, zip(*nodes, strict=True), terms[-1], strict=True)
    return [Continuation(own, list(map(page.outside, logs)), page.outside(ratio)) for own, logs, ratio in arms], spreads


def _log_stretch(follow_up: FollowUp, t: Cell) -> Cell:
    return xl.ln(1 + xl.most(t - follow_up.anchor, 0) / follow_up.length)


def _cumulative_hazard_after(u: Cell, logs: Sequence[Cell]) -> Cell:
    pieces = [xl.exp(logs[-1]) * xl.most(xl.exp(u) - TESTED_STRETCH, 0)]
    for k, (first, width) in enumerate(zip(NODES.tolist(), np.diff(NODES).tolist(), strict=False)):
        within, shape = xl.least(xl.most(u - first, 0), width), (logs[k + 1] - logs[k]) / width + 1
        area = choose(xl.absolute(shape) < 1e-7, within, (xl.exp(shape * within) - 1) / shape)
        pieces.append(xl.exp(logs[k] + first) * area)
    return xl.total(pieces)


def continued(
    sheet: ModelSheet, own: Continuation, reference: tuple[Continuation, Cell] | None, cycles: Cycles
) -> Cell:
    """Adds the columns of an arm's forecast, and gives its hazard in each cycle. `reference` has that arm's."""
    table, t, anchor = sheet.table, sheet.time, own.follow_up.anchor
    fitted = sheet.cumulative_hazard(table.add("Time, up to the anchor", xl.least(t, anchor), "result"))
    u = table.add("Log stretch", _log_stretch(own.follow_up, t), "working")
    after = table.add("Cumulative hazard after the anchor", _cumulative_hazard_after(u, own.log_hazards))
    later = after - above(after)
    if reference is not None and cycles.has_waning is not None:
        share = xl.least(xl.most((t - anchor) / (t - above(t)), 0), 1)
        later = choose(cycles.has_waning, share * reference[1] * xl.exp(own.log_ratio - reference[0].log_ratio), later)
    return fitted - above(fitted) + later


def drifted(
    table: Columns,
    survival: Cell,
    arm: int,
    follow_ups: Sequence[FollowUp],
    spreads: Spreads,
    scores: Sequence[Cell],
    cycles: Cycles,
) -> Cell:
    """For the next column: each cycle's hazard times the drift in the middle of it. The trial's score comes first."""

    def deviation(spread: Cell, own_scores: Sequence[Cell]) -> Cell:
        sizes = (_log_stretch(follow_ups[k], (cycles.time + above(cycles.time)) / 2) for k in (arm, 0))
        own, first = (score * xl.sqrt(xl.least(u, NODES[-1])) for score, u in zip(own_scores, sizes, strict=True))
        left = cycles.effect_left
        return spread * (own if not arm or left is None else left * own + (1 - left) * first)

    shared = deviation(spreads.between_trials, [scores[0], scores[0]])
    own = deviation(spreads.between_arms, [scores[1 + arm], scores[1]])
    trial, both = (xl.most(1 + total / POWER, 0) ** POWER for total in (shared, shared + own))
    kept = (ratio := survival / above(survival)) ** both
    if cycles.population is not None:
        expected = cycles.population / above(cycles.population)
        kept = xl.least((ratio / expected) ** both * expected**trial, xl.most(ratio, expected))
    return choose(xl.cell(0) < survival, table.next_above(survival.value) * kept, 0)
