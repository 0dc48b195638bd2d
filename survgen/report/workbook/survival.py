"""From a curve's hazard in each cycle to survival, under the assumptions; and the columns that all curves share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from survgen._kernels import Array
from survgen.data.follow_up import FollowUp
from survgen.data.population import Population
from survgen.inference.prediction.drifting import POWER
from survgen.inference.prediction.tail import NODES
from survgen.report.workbook import cells as xl
from survgen.report.workbook.cells import Cell, choose
from survgen.report.workbook.endpoints import Endpoint
from survgen.report.workbook.inputs import InUse
from survgen.report.workbook.pages import Columns, above, below

_FIRST_BLANK = {0: None}


def log_stretch(follow_up: FollowUp, t: Cell) -> Cell:
    return xl.ln(1 + xl.most(t - follow_up.anchor, 0) / follow_up.length)


def transition(survival: Cell) -> Cell:
    """Of dying in the cycle that starts in this row."""
    return choose(survival > 0, 1 - below(survival) / survival, 1)


def _is_given(time: Cell) -> Cell:
    return Cell(f"ISNUMBER({time.text})", float(not np.isnan(time.value)))


def _carried(table: Columns, title: str, hazard: Cell, style: str = "figure") -> Cell:
    """Survival, from the hazard in each cycle."""
    kept = np.exp(-np.cumsum(np.append(0.0, np.broadcast_to(hazard.value, table.length)[1:])))
    return table.add(title, table.next_above(kept) * xl.exp(-hazard), style, {0: 1.0})


class Cycles:
    """It writes one endpoint's shared columns to the sheet Survival. Each is of the cycle that ends in its row."""

    def __init__(self, table: Columns, time: Cell, own: Endpoint, used: InUse) -> None:
        self._table, self._own, self._used, t = table, own, used, own.t
        course, typed, self.middle = own.terms.course, used.typed, (time + above(time)) / 2
        self.time = table.page.outside(time)
        general = own.models.general(course)
        self._general = (
            self._values("Population's hazard", np.diff(general.background(t).cumulative)) if general.expected else None
        )
        self.has_waning = self._left = self._after_tail = None
        self._parts: tuple[Cell, Cell, Cell] | None = None
        is_uncured: Cell | float = 1
        if typed.cure_after is not None:
            until = choose(_is_given(typed.cure_after), xl.least(time, typed.cure_after), time)
            self.time = self._shared("Time, up to any cure", until, ends=None)
            is_uncured = choose(_is_given(typed.cure_after), self.middle < typed.cure_after, 1)
        if typed.waning:
            self.has_waning, first, last = _is_given(typed.waning[0]), typed.waning[0], xl.most(*typed.waning)
            length = time - above(time)  # MAX leaves out text, so one time is a sudden loss
            kept, not_lost = (
                self._shared(title, choose(self.has_waning, xl.least(xl.most((end - above(time)) / length, 0), 1), 1))
                for title, end in (("Share before waning starts", first), ("Share before it ends", last))
            )
            middle = above(time) + length * (kept + not_lost) / 2
            fading = self._shared(
                "Effect left between those", choose(kept < not_lost, (last - middle) / (last - first), 0)
            )
            self._parts, self._left = (kept, not_lost, fading), kept + (not_lost - kept) * fading
        self._steps, self._added = list[Cell](), self._general
        if course.tail_after is not None:
            self._after_tail = self._values(
                "Share after Kaplan-Meier", ((t[1:] - course.tail_after) / np.diff(t)).clip(0, 1)
            )
            for arm, label in enumerate(own.models.labels):
                steps = own.models.steps(arm, course.tail_after)
                assert steps is not None
                self._steps.append(
                    self._values("Kaplan-Meier's hazard", np.diff(steps.cumulative_hazard(t).value[0]), label)
                )
            self._added = self._general and self._general * self._after_tail
        self._drifts = [self._drift(arm, is_uncured) for arm in range(len(own.models.labels))] if used.drifts else []
        self._group_weights: dict[int, list[Cell]] = {}

    def _shared(
        self, title: str, content: Cell | Array, label: object = None, ends: dict[int, None] | None = _FIRST_BLANK
    ) -> Cell:
        return self._table.page.outside(self._table.add(self._own.title(title, label), content, "working", ends))

    def _values(self, title: str, by_cycle: Array, label: object = None) -> Cell:
        return self._shared(f"{title} (values)", np.append(0.0, by_cycle), label)

    def _drift(self, arm: int, is_uncured: Cell | float) -> tuple[Cell, Cell | None]:
        """What multiplies the excess hazard, and what is added to it for the population's."""

        def deviation(own: Cell, first: Cell) -> Cell:
            sizes = (xl.sqrt(xl.least(log_stretch(bases[k].follow_up, self.middle), NODES[-1])) for k in (arm, 0))
            own, first = (score * size for score, size in zip((own, first), sizes, strict=True))
            return own if not arm or self._left is None else self._left * own + (1 - self._left) * first

        models, (trial, *arms) = self._own.models, self._used.drifts
        bases, label = models.bases, models.labels[arm]
        factor = self._shared(
            "Drift's factor", xl.most(1 + deviation(trial + arms[arm], trial + arms[0]) / POWER, 0) ** POWER, label
        )
        if self._general is None or not models.population.expected:
            return factor, None
        added = (xl.most(1 + deviation(trial, trial) / POWER, 0) ** POWER - 1) * self._general * is_uncured
        return factor, self._shared("Drift's addition", added, label)

    def _waned(self, own: Cell, reference: Cell) -> Cell:
        if self._parts is None:
            return own
        kept, not_lost, left = self._parts
        return kept * own + (not_lost - kept) * own**left * reference ** (1 - left) + (1 - not_lost) * reference

    def _weights_of(self, population: Population) -> list[Cell]:
        """Each group's share of those who would be alive without the disease."""
        shares = population.weights / population.weights.sum()
        if not (population.expected and population.expected.has_groups):
            return [xl.cell(share) for share in shares]
        if id(population) not in self._group_weights:
            cumulative = population.background_of(slice(None), self._own.t).cumulative
            alive = shares[:, None] * np.exp(cumulative.min(axis=0) - cumulative)
            self._group_weights[id(population)] = [
                self._shared(f"Share of group {k + 1} (values)", own, ends=None)
                for k, own in enumerate(alive / alive.sum(axis=0))
            ]
        return self._group_weights[id(population)]

    def hazards(
        self, table: Columns, label: object, own: Sequence[Cell], reference: Sequence[Cell] | None
    ) -> list[Cell]:
        """Each group's in the cycle, after any waning to the reference arm's."""
        found = []
        for k, hazard in enumerate(xl.most(hazard, 1e-300) for hazard in own):
            hazard = hazard if reference is None else self._waned(hazard, reference[k])
            title = self._own.title("Hazard in the cycle" + f" of group {k + 1}" * (len(own) > 1), label)
            found.append(table.add(title, hazard, "working", _FIRST_BLANK))
        return found

    def _mean(self, table: Columns, row: str, label: object, hazards: Sequence[Cell]) -> Cell:
        if len(hazards) == 1:
            return hazards[0]
        alive = [
            _carried(table, self._own.title(f"Group {k + 1}", label), own, "working") for k, own in enumerate(hazards)
        ]
        weights = self._weights_of(self._own.by_cycle.grouped.coded(row).population)
        mean = xl.most(xl.total([weight * own for weight, own in zip(weights, alive, strict=True)]), 1e-300)
        mean = table.add(self._own.title("Mean of the groups", label), mean, "working")
        return xl.ln(above(mean) / mean)

    def survivals(
        self, table: Columns, row: str, hazards: Sequence[Sequence[Cell]], update: Cell | None = None
    ) -> list[Cell]:
        """Of every arm and comparator, from the fitted arms' `hazards`. The steps are in the engine's order."""
        own, used, found = self._own, self._used, []
        means = [
            self._mean(table, row, label, groups) for label, groups in zip(own.models.labels, hazards, strict=True)
        ]
        corrections = own.by_cycle.corrections(row)
        for k, label in enumerate(own.labels):
            arm, ratio = (k, None) if k < len(means) else (0, used.ratios[k - len(means)])
            ratio, hazard = None if ratio is None else self._waned(ratio, xl.cell(1)), means[arm]
            if self._drifts:
                factor, added = self._drifts[arm]
                hazard = hazard * factor if added is None else xl.most(hazard * factor + added, 0)
            for factor in filter(None, (update, ratio)):
                hazard *= factor
            if own.terms.course.floor and self._general is not None:
                hazard = xl.most(hazard - self._general, 0)
            if self._after_tail is not None:
                hazard = hazard * self._after_tail + (self._steps[arm] if ratio is None else self._steps[arm] * ratio)
            if corrections is not None:
                hazard *= table.add(
                    own.title("From groups to subjects (values)", label), np.append(1.0, corrections[k]), "working"
                )
            hazard = hazard * used.calibrations[k] if used.calibrations else hazard
            survival = _carried(
                table, own.title("Survival", label), hazard if self._added is None else hazard + self._added
            )
            found.append(table.page.outside(survival))
        return found
