"""The rows of all groups together, and each group's share of them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from survgen._kernels import Mask
from survgen.data import checks, frames
from survgen.data.observations import Observations
from survgen.data.subjects import Subjects

_MAX_GROUPS = 50
GROUP = "position of the group"  # a column of the outside rows


class Pooled(NamedTuple):
    """All the groups' rows, with any covariates, and the position of each one's group."""

    rows: Observations
    covariates: pd.DataFrame | None
    groups: NDArray[np.intp]

    @property
    def subjects(self) -> Subjects:
        return Subjects(self.covariates, self.rows.counts, self.rows.background)

    def take(self, chosen: Mask) -> "Pooled":
        covariates = None if self.covariates is None else self.covariates[chosen]
        return Pooled(self.rows.take(chosen), covariates, self.groups[chosen])

    def cut_at(self, end: float) -> "Pooled":
        """As if follow-up had ended then."""
        entered = self if self.rows.entry is None else self.take(self.rows.entry < end)
        return entered._replace(rows=entered.rows.cut_at(end))

    def only(self, groups: Sequence[int]) -> "Pooled":
        """These groups, in this order."""
        places, outside = pd.Index(groups).get_indexer(self.groups), self.rows.outside
        if outside is not None:
            own = pd.Index(groups).get_indexer(outside.frame[GROUP])
            outside = replace(outside, frame=outside.frame.assign(**{GROUP: own})).take(own >= 0)
        return Pooled(replace(self.rows, outside=outside), self.covariates, places).take(places >= 0)

    def parts(self, count: int) -> list[tuple[Observations, pd.DataFrame | None]]:
        """Each of so many groups' own."""
        if count == 1:
            return [(self.rows, self.covariates)]
        return [(own.rows, own.covariates) for own in (self.only([k]) for k in range(count))]


def reference_first(labels: Sequence[Hashable], reference: Hashable, name: str = "reference") -> list[Hashable]:
    """A command gives every name as text, and a file may hold the group 1 as 1.0."""
    if reference is None:
        return list(labels)
    for label in labels if np.ndim(reference) == 0 or isinstance(reference, tuple) else ():  # type: ignore[arg-type]
        if label == reference or str(reference) in (str(label), str(label).removesuffix(".0")):
            return list(dict.fromkeys([label, *labels]))
    raise ValueError(f"{name}={reference!r} is not a group. Choose one of {', '.join(map(repr, labels))}.")


def _with_outside_in(pooled: Pooled, labels: Sequence[Hashable] | None) -> Pooled:
    if (outside := pooled.rows.outside) is None:
        return pooled
    frame = outside.frame.assign(**{GROUP: 0 if labels is None else outside.places_among("group", labels)})
    return pooled._replace(rows=replace(pooled.rows, outside=replace(outside, frame=frame)))


def split_groups(
    rows: Observations, covariates: pd.DataFrame | None, groups: ArrayLike | None, reference: Hashable
) -> tuple[list[Hashable], Pooled]:
    """The groups' labels, the reference group's first; and the rows, with the position of each one's label."""
    pooled, n = Pooled(rows, covariates, np.zeros(len(rows), np.intp)), len(rows)
    if groups is None:
        if reference is not None:
            raise ValueError("reference names one of the groups, and there are none. Pass groups= as well.")
        return [None], _with_outside_in(pooled, None)
    labels = frames.as_series(groups).reset_index(drop=True)
    if len(labels) != n:
        raise ValueError(f"groups has {len(labels)} values but there are {n} durations. Give one value per row.")
    checks.refuse_rows("groups", labels.isna().to_numpy(), labels.to_numpy(), "is missing", "Give every row a group.")
    if labels.nunique() > _MAX_GROUPS:
        raise ValueError(f"groups has {labels.nunique()} values, more than {_MAX_GROUPS}. Use it in a formula instead.")
    positions = {label: members.index.to_numpy() for label, members in labels.groupby(labels, observed=True)}
    ordered = reference_first(list(positions), reference)
    for k, label in enumerate(ordered):
        pooled.groups[positions[label]] = k
        if not rows.counts[positions[label]].any():
            raise ValueError(f"The group {label!r} has weights that are all 0. Give it some, or leave its rows out.")
        if rows.clusters is not None and rows.take(positions[label]).n_clusters == 1:
            raise ValueError(
                f"The group {label!r} is all one cluster, which leaves nothing to estimate its variances from. Each "
                "group needs several clusters."
            )
    return ordered, _with_outside_in(pooled, ordered)
