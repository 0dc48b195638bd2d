"""The forecast in formulas: what is read from each arm's spline, and the regression on that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.analysis.extrapolation.assumptions import provenance
from survgen.analysis.extrapolation.model_set import FORECAST, ModelSet
from survgen.data.follow_up import FollowUp
from survgen.inference.prediction.drawing import rounded
from survgen.inference.prediction.forecast import arm_weights
from survgen.inference.prediction.reference_class import TERMS
from survgen.inference.prediction.tail import NODES, TESTED_STRETCH
from survgen.report.workbook import cells as xl
from survgen.report.workbook.cells import Cell, choose
from survgen.report.workbook.endpoints import Endpoint
from survgen.report.workbook.inputs import DrawSheet
from survgen.report.workbook.models import Curve
from survgen.report.workbook.pages import Columns, Page, above, cells_of
from survgen.report.workbook.survival import Cycles, log_stretch

_STEP = 1e-4  # of the follow-up, on each side of the anchor, over which the hazard there is taken


class Continuation(NamedTuple):
    """One arm's cells on the forecast's sheet."""

    follow_up: FollowUp
    log_hazards: Sequence[Cell]  # at `NODES`
    log_ratio: Cell  # overall, to the arms' mean


class Tails(NamedTuple):
    arms: Sequence[Continuation]
    update: Sequence[Cell]  # the logs of any outside evidence's factor


def _times(own: FollowUp, common: FollowUp) -> Array:
    around = own.anchor + own.length * np.array([-_STEP, 0, _STEP])
    return np.array([own.start, own.middle, *around, common.middle, common.anchor])


def _coefficients(page: Page, models: ModelSet) -> list[list[Cell]]:
    learnt, table = models.reference_class, []
    page.section("Learnt from the reference trials", ["Term", "Coefficient", "Times log stretch", "Least", "Most"])
    for term, row in zip(TERMS, np.hstack([learnt.coefficients, learnt.ranges]).tolist(), strict=True):
        page.add([term.capitalize()])
        table.append([page.put(1 + k, value, "figure") for k, value in enumerate(row)])
    return table


def _read(curve: Curve, times: Array, shares: Array, title: str) -> list[Cell]:
    """The cumulative hazard of the groups' mean curve, from a small table beside its parameters."""
    page = curve.page
    page.section(title)
    table = Columns(page, len(times), page.row)
    first, *others = groups = curve.cumulative_hazards(table, table.add("Time", times, "figure"), "Cumulative hazard")
    if others:
        first = table.add(
            "Of their mean",
            -xl.ln(xl.total([share * xl.exp(-own) for share, own in zip(shares.tolist(), groups, strict=True)])),
        )
    table.write()
    page.row, page.width = page.row + len(times) + 1, max(page.width, len(table))
    return list(map(page.outside, cells_of(first, table.top + 1)))


def _update(page: Page, draws: DrawSheet, own: Endpoint) -> list[Cell]:
    if (update := own.models.update) is None:
        return []
    page.section("The log of the outside evidence's factor on the hazard", ["Time", "Estimate", "In use"])
    drawn, cells = own.drawing and replace(own.by_cycle.grouped, drawing=own.drawing).update, []
    for k, t in enumerate(update.kinks[1:].tolist()):
        page.add([t], "result")
        values = rounded(drawn.logs.moved[own.drawing.points][:, 0, k]) if drawn and own.drawing else None
        heading = [own.title("Outside evidence"), f"at {t:.4g}", None, "log"]
        cells.append(
            page.outside(
                page.put(2, draws.in_use(page.put(1, update.logs.value[0, k], "figure"), heading, values), "figure")
            )
        )
    return cells


def write_forecast(page: Page, draws: DrawSheet, endpoint: Endpoint, curves: Sequence[Curve]) -> Tails:
    """`curves` are the arms' splines."""

    def row(title: str, cells: Sequence[Cell | float]) -> list[Cell]:
        page.add([title])
        return [page.put(1 + k, cell, "figure") for k, cell in enumerate(cells)]

    def from_mean(logs: Sequence[Cell]) -> list[Cell]:
        mean = xl.total([weight * own for weight, own in zip(weights, logs, strict=True)])
        return [own - mean for own in logs]

    models, people = endpoint.models, endpoint.by_cycle.grouped.coded(FORECAST).population.weights
    page.row += bool(page.row)
    page.add([endpoint.title("How the forecast continues each arm's hazard")], "title")
    page.paragraph(provenance(models), 5)
    learnt, follow_ups = _coefficients(page, models), [basis.follow_up for basis in models.bases]
    common = min(follow_ups, key=lambda own: own.anchor)
    read = [
        _read(
            curve,
            _times(own, common),
            people / people.sum(),
            endpoint.title("Where the forecast reads the curve", label),
        )
        for curve, own, label in zip(curves, follow_ups, models.labels, strict=True)
    ]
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
    found = [Continuation(own, list(map(page.outside, logs)), page.outside(ratio)) for own, logs, ratio in arms]
    return Tails(found, _update(page, draws, endpoint))


def _cumulative_hazard_after(u: Cell, logs: Sequence[Cell]) -> Cell:
    pieces = [xl.exp(logs[-1]) * xl.most(xl.exp(u) - TESTED_STRETCH, 0)]
    for k, (first, width) in enumerate(zip(NODES.tolist(), np.diff(NODES).tolist(), strict=False)):
        within, shape = xl.least(xl.most(u - first, 0), width), (logs[k + 1] - logs[k]) / width + 1
        area = choose(xl.absolute(shape) < 1e-7, within, (xl.exp(shape * within) - 1) / shape)
        pieces.append(xl.exp(logs[k] + first) * area)
    return xl.total(pieces)


def continued(
    table: Columns, endpoint: Endpoint, curves: Sequence[Curve], tails: Tails, cycles: Cycles
) -> tuple[list[list[Cell]], Cell | None]:
    """Adds the arms' columns. It gives their hazards in each cycle, and any outside evidence's factor on those."""
    t, found, title = cycles.time, list[list[Cell]](), endpoint.title
    for label, curve, own in zip(endpoint.models.labels, curves, tails.arms, strict=True):
        within = table.add(title("Time, up to the anchor", label), xl.least(t, own.follow_up.anchor), "working")
        fitted = curve.cumulative_hazards(table, within, title("Cumulative hazard up to the anchor", label))
        u = table.add(title("Log stretch", label), log_stretch(own.follow_up, t), "working")
        after = table.add(
            title("Cumulative hazard after the anchor", label), _cumulative_hazard_after(u, own.log_hazards)
        )
        later = [after - above(after)] * len(fitted)
        if found and cycles.has_waning is not None:
            share, ratio = (
                1 - (within - above(within)) / xl.most(t - above(t), 1e-300),
                xl.exp(own.log_ratio - tails.arms[0].log_ratio),
            )
            later = [choose(cycles.has_waning, share * reference * ratio, later[0]) for reference in found[0]]
        hazards = [early - above(early) + late for early, late in zip(fitted, later, strict=True)]
        found.append(cycles.hazards(table, label, hazards, found[0] if found else None))
    if (update := endpoint.models.update) is None:
        return found, None
    u, logs = log_stretch(update.follow_up, (t + above(t)) / 2) / float(update.nodes[1]), [xl.cell(0), *tails.update]
    pieces = [(logs[k + 1] - logs[k]) * xl.least(xl.most(u - k, 0), 1) for k in range(len(tails.update))]
    return found, table.add(title("Outside evidence's factor"), xl.exp(xl.total(pieces)), "working", {0: None})
