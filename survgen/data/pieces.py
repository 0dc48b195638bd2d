"""Rows that are pieces of one subject's follow-up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from survgen._kernels import Array, Mask
from survgen.data import checks, frames
from survgen.data.background import Lives
from survgen.data.clusters import keys_of
from survgen.data.observations import Observations

Positions = NDArray[np.intp]


def refuse_subjects(labels: pd.Series, bad: Positions, problem: str, remedy: str) -> None:
    """Name the first of these rows, with their subjects."""
    if len(bad := np.sort(bad)):
        shown = ", ".join(f"{labels.iloc[row]} (row {row})" for row in bad[: checks.ROWS_SHOWN])
        more = f" and {len(bad) - checks.ROWS_SHOWN} more" * (len(bad) > checks.ROWS_SHOWN)
        raise ValueError(f"{problem} for the subject{'s' * (len(bad) > 1)} {shown}{more}, counting from 0. {remedy}")


def successions(labels: pd.Series, start: Array) -> tuple[Positions, Positions]:
    """Each row that a later one of its subject follows, and that next row."""
    codes = pd.factorize(labels)[0]
    checks.refuse_rows(
        f"The column {labels.name!r}", codes < 0, labels.to_numpy(), "is missing", "Give every row its subject."
    )
    order = np.lexsort((start, codes))
    is_same = np.diff(codes[order]) == 0
    return order[:-1][is_same], order[1:][is_same]


def first_rows(frame: pd.DataFrame, id_col: str | None, start_col: str | None) -> pd.DataFrame:
    """Of each subject, if the frame has the pieces of their follow-up."""
    if id_col is None or id_col not in frame.columns or start_col is None or start_col not in frame.columns:
        return frame
    start = checks.times(start_col, frames.column(frame, start_col))[0]
    return frame[
        start == pd.Series(start).groupby(pd.factorize(frames.column(frame, id_col))[0]).transform("min").to_numpy()
    ]


def are_equal(one: Array, other: Array) -> Mask:
    """But for rounding, as after a change of unit."""
    return np.isclose(one, other, rtol=1e-12, atol=0.0)


def firsts_of(count: int, earlier: Positions, later: Positions) -> Positions:
    """For each row, the first of the run that these links put it in."""
    first = np.arange(count)
    first[later] = earlier
    while not np.array_equal(first, jumped := first[first]):
        first = jumped
    return first


def joined(
    rows: Observations, df: pd.DataFrame, labels: pd.Series, columns: Sequence[str]
) -> tuple[Observations, pd.DataFrame]:
    """A run of a subject's pieces that are alike in `columns` becomes one row, so splitting changes nothing."""
    start = np.zeros(len(rows)) if rows.entry is None else rows.entry
    earlier, later = successions(labels, start)
    end, remedy = rows.last_seen, "Each piece runs from entry_col to the duration, and must end before the next starts."
    is_joined = are_equal(end[earlier], start[later])
    refuse_subjects(labels, np.flatnonzero(end <= start), "A piece of follow-up has no length", "Leave such rows out.")
    refuse_subjects(labels, later[(end[earlier] > start[later]) & ~is_joined], "Pieces of follow-up overlap", remedy)
    is_joined &= ~rows.has_failed[earlier]
    source = frames.Covariates(df)
    lives = rows.background.keys if isinstance(rows.background, Lives) else []
    for values in (*(np.asarray(source[name].values) for name in columns), rows.weights, rows.clusters, *lives):
        is_joined &= True if values is None else values[earlier] == values[later]
    first = firsts_of(len(rows), earlier[is_joined], later[is_joined])
    kept = np.setdiff1d(np.arange(len(rows)), earlier[is_joined])
    kept = kept[np.argsort(first[kept])]
    ids = keys_of(f"The column {labels.name!r}", labels) if rows.ids is None else rows.ids
    rows = replace(rows, time=rows.lower, ids=ids).take(kept)
    return replace(rows, entry=entry if (entry := start[first[kept]]).any() else None), df.iloc[kept]
