"""Stays in states, checked; and the graph of the transitions between them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np
import pandas as pd

from survgen._kernels import MAX_STATES, Array, Mask
from survgen.data import checks, frames, pieces
from survgen.data.background import Background, Lives, Rates
from survgen.data.censoring import right_censored
from survgen.data.clusters import keys_of
from survgen.data.observations import Observations
from survgen.data.pieces import Positions, refuse_subjects

CENSORED = -1
_DEATH = ("dead", "death", "died")


class Graph(NamedTuple):
    """Its transitions are pairs of positions among the states."""

    states: tuple[Hashable, ...]
    transitions: tuple[tuple[int, int], ...]

    @property
    def transient(self) -> list[int]:
        """The states that can be left, upstream ones first."""
        return sorted({source for source, _ in self.transitions})

    @property
    def absorbing(self) -> list[int]:
        return [k for k in range(len(self.states)) if k not in self.transient]

    @property
    def has_cycle(self) -> bool:
        return any(source > target for source, target in self.transitions)

    def is_initial(self, state: int) -> bool:
        return all(target != state for _, target in self.transitions)

    def place(self, name: str, state: object) -> int:
        if state not in self.states:
            raise ValueError(f"{name}={state!r} is not one of {', '.join(map(repr, self.states))}.")
        return self.states.index(state)


def _in_order(labels: Sequence[Hashable], pairs: set[tuple[int, int]]) -> list[int]:
    """Each state after those that lead to it, if there is no cycle; and absorbing states last."""
    sorter = TopologicalSorter(
        {k: sorted(source for source, target in pairs if target == k) for k in range(len(labels))}
    )
    try:
        order = list(sorter.static_order())
    except CycleError:
        order = list(range(len(labels)))
    sources = {source for source, _ in pairs}
    return [k for k in order if k in sources] + [k for k in range(len(labels)) if k not in sources]


def names_death(label: object) -> bool:
    return str(label).lower() in _DEATH


@dataclass(frozen=True, eq=False)
class Stays:
    """`rows` has their times, from the subjects' common origin. A stay may come in pieces, as covariates change."""

    graph: Graph
    rows: Observations
    sources: Positions
    targets: Positions  # or CENSORED
    entered: Array  # the time at which each row's state was entered
    firsts: Positions  # each subject's first row

    @staticmethod
    def _of(labels: Sequence[Hashable], rows: Observations, sources: Positions, targets: Positions) -> Stays:
        if len(labels) > MAX_STATES:
            raise ValueError(f"There are {len(labels)} states or causes, more than {MAX_STATES}. Check that column.")
        is_move = (targets != CENSORED) & (rows.counts > 0)
        pairs = {
            divmod(code, len(labels)) for code in np.unique(sources[is_move] * len(labels) + targets[is_move]).tolist()
        }
        if not pairs:
            raise ValueError("There are no events: every row is censored. Check the label for censoring.")
        order = _in_order(labels, pairs)
        places = np.append(np.argsort(order), CENSORED)
        graph = Graph(
            tuple(labels[k] for k in order), tuple(sorted((int(places[a]), int(places[b])) for a, b in pairs))
        )
        return Stays(graph, rows, places[sources], places[targets], np.zeros(len(rows)), np.arange(len(rows)))

    @staticmethod
    def of_causes(rows: Observations, causes: pd.Series, censored: object, start: str, ids: pd.Series | None) -> Stays:
        """Everyone starts in a state called `start`. The causes are in the order of their categories, or sorted."""
        name, kinds = f"The column {causes.name!r}", pd.Categorical(causes)
        checks.refuse_rows(
            name,
            kinds.codes < 0,
            causes.to_numpy(),
            "is missing",
            "Give every row its cause, or the label for censoring.",
        )
        labels, counts = kinds.categories.tolist(), np.bincount(kinds.codes, rows.counts, len(kinds.categories))
        if censored is None:
            censored = next(
                (own for own in labels if str(own).lower() in ("0", "0.0", "false", "censored", "censor")), None
            )
            if censored is None:
                raise ValueError(
                    f"{name} holds {labels[:20]}. Say which of these means censoring, with censored=; or give False if "
                    "no row is censored."
                )
        elif censored is not False and censored not in labels:
            raise ValueError(
                f"censored={censored!r} is not in the column {causes.name!r}, which holds {labels[:20]}. Give False if "
                "no row is censored."
            )
        is_cause = np.array([own != censored or (censored is False and own is not False) for own in labels])
        if empty := [own for own, count, is_one in zip(labels, counts, is_cause, strict=True) if is_one and not count]:
            raise ValueError(
                f"The cause {empty[0]!r} has no events, so its hazard cannot be fitted. Leave that category out, or "
                "merge it with another."
            )
        targets = np.where(is_cause, np.cumsum(is_cause), CENSORED)[kinds.codes]
        states = [start, *(own for own, is_one in zip(labels, is_cause, strict=True) if is_one)]
        stays = Stays._of(states, rows, np.zeros(len(rows), np.intp), targets)
        return stays if ids is None else stays.of_subjects(ids, may_have_gaps=True)

    @staticmethod
    def of_frame(df: pd.DataFrame, names: Sequence[str], censored: object, weights: pd.Series | None) -> Stays:
        """`names` are the columns of the subject, of the two states, and of the two times."""
        ids, sources, targets, start, stop = (frames.column(df, name) for name in names)
        for own in (sources, targets):
            remedy = f"Give every stay both its states, with {censored!r} as the second if it was censored."
            checks.refuse_rows(f"The column {own.name!r}", own.isna().to_numpy(), own.to_numpy(), "is missing", remedy)
        is_empty = checks.times(str(stop.name), stop)[0] <= checks.times(str(start.name), start)[0]
        remedy = "A stay must stop after it starts. If two moves fell on one day, record only the last, or part them."
        refuse_subjects(ids, np.flatnonzero(is_empty), "A stay has no length", remedy)
        rows = right_censored(stop, np.zeros(len(df), bool), start, weights)
        both = np.concatenate([own.to_numpy(object) for own in (sources, targets)])
        is_censored = (both[len(df) :] == censored) | (both[len(df) :] == both[: len(df)])
        by_time = np.tile(np.argsort(np.zeros(len(df)) if rows.entry is None else rows.entry, kind="stable"), 2)
        by_time[len(df) :] += len(df)
        labels = pd.unique(both[by_time][np.append(np.ones(len(df), bool), ~is_censored[by_time[: len(df)]])]).tolist()
        codes = pd.Index(labels, dtype=object).get_indexer(both)
        is_dead = np.array([names_death(own) or own == censored for own in labels])[codes[: len(df)]]
        refuse_subjects(
            ids, np.flatnonzero(is_dead), "A stay comes after death or censoring", "Check its states and its times."
        )
        if doubtful := [own for own in labels if str(own).lower() in ("censor", "censored", "cens")]:
            raise ValueError(
                f"{doubtful[0]!r} would count as a state. If it means censoring, give censored={doubtful[0]!r}."
            )
        stays = Stays._of(labels, rows, codes[: len(df)], np.where(is_censored, CENSORED, codes[len(df) :]))
        return stays.of_subjects(ids, may_have_gaps=False)

    @property
    def starts(self) -> Array:
        return np.zeros(len(self.rows)) if self.rows.entry is None else self.rows.entry

    def of_subjects(self, ids: pd.Series, may_have_gaps: bool) -> Stays:
        start, stop, sources, targets = self.starts, self.rows.time, self.sources, self.targets
        earlier, later = pieces.successions(ids, start)
        goes_on, remedy = (
            targets[earlier] == CENSORED,
            "Each stay must start when the last one stopped, in the state that it led to.",
        )
        is_apart = ~pieces.are_equal(stop[earlier], start[later]) & (
            (stop[earlier] > start[later]) | (not may_have_gaps)
        )
        is_astray = np.where(goes_on, sources[earlier], targets[earlier]) != sources[later]
        refuse_subjects(ids, later[is_apart | is_astray], "A row does not start where the last one ended", remedy)
        first = pieces.firsts_of(len(start), earlier[goes_on], later[goes_on])
        is_initial = np.array([self.graph.is_initial(k) for k in range(len(self.graph.states))])[sources]
        rows = replace(self.rows, ids=keys_of(f"The column {ids.name!r}", ids))
        firsts = np.setdiff1d(np.arange(len(start)), later)
        return replace(self, rows=rows, entered=np.where(is_initial, 0.0, start[first]), firsts=firsts)

    def initial_shares(self, chosen: Mask) -> Array:
        """Of the states that the chosen rows are in at their earliest start."""
        first = np.flatnonzero(chosen & (self.rows.counts > 0))
        first = first[self.starts[first] == self.starts[first].min()]
        counts = np.bincount(self.sources[first], self.rows.counts[first], len(self.graph.states))
        return np.asarray(counts / counts.sum(), np.float64)

    def of_transition(
        self, source: int, target: int, resets: bool, background: Background | None
    ) -> tuple[Observations, Positions]:
        """Its rows, with every other way out as censoring; and their positions."""
        chosen = np.flatnonzero(self.sources == source)
        rows = replace(self.rows, event=self.targets == target, background=background).take(chosen)
        if resets and (entered := self.entered[chosen]).any():
            entry, aged = self.starts[chosen] - entered, rows.background
            if isinstance(aged, Lives):  # the population's hazard goes by age, whichever clock the excess has
                aged = aged.later_by(entered) if aged.shares is None else Rates(aged.of_rows(rows.time).rate)
            rows = replace(rows, time=rows.time - entered, entry=entry, background=aged)
        return replace(rows, entry=rows.entry if rows.entry is not None and rows.entry.any() else None), chosen
