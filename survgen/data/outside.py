"""Evidence from outside a trial: of so many alive at one time, so many were alive at a later one."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from survgen._kernels import Array, Mask
from survgen.data import checks, frames
from survgen.data.background import Background, Lives

COUNTS = ("start", "stop", "at_risk", "survivors")
_FORM = "It needs the columns start, stop, at_risk and survivors."


@dataclass(frozen=True, eq=False)
class Outside:
    """An expert's Beta(a, b) for a probability is a row with a survivors of a + b."""

    start: Array
    stop: Array
    at_risk: Array
    survivors: Array
    other_causes: Array  # the cumulative hazard of their general population over the row; 0 without a background
    frame: pd.DataFrame  # its other columns: any source, group and covariates
    covariates: Array | None = None  # as a model codes them

    def __len__(self) -> int:
        return len(self.start)

    @staticmethod
    def checked(given: object, unit: str | None, background: Background | None, weights: Array) -> Outside:
        frame = frames.as_frame(pd.DataFrame(given) if isinstance(given, dict) else given, "external")
        if missing := [name for name in COUNTS if name not in frame.columns]:
            raise ValueError(f"external has no column {missing[0]!r}. {_FORM}")
        if not len(frame):
            raise ValueError("external has no rows. Leave it out.")
        start, stop = (checks.flat_floats(frame[name], f"external's {name}", unit) for name in COUNTS[:2])
        at_risk, survivors = (checks.numbers(f"external's {name}", frame[name], None) for name in COUNTS[2:])
        is_span = (start >= 0) & (start < stop) & (stop < np.inf)
        remedy = "Each row runs from start to a later stop, in the unit of the trial's times and from the same origin."
        checks.refuse_rows("external's stop", ~is_span, stop, "does not follow a start of 0 or more", remedy)
        is_count = (survivors >= 0) & (survivors <= at_risk) & (at_risk > 0) & (at_risk < np.inf)
        remedy = "Give the number alive at start, and how many of those were alive at stop."
        checks.refuse_rows("external's survivors", ~is_count, survivors, "is not from 0 to a positive at_risk", remedy)
        others = frame.drop(columns=[*COUNTS, "expected"], errors="ignore").reset_index(drop=True)
        other_causes = _other_causes(frame, start, stop, background, weights)
        found = Outside(start, stop, at_risk, survivors, other_causes, others)
        found.refuse_overlaps()
        return found

    @property
    def sources(self) -> pd.Series:
        return self.frame.get("source", pd.Series("outside", self.frame.index)).astype(str)

    def refuse_overlaps(self) -> None:
        """A curve's survivors at 5 and at 10 years, each out of everyone, would count the first five years twice."""
        kinds = self.frame.astype(str).assign(**{"": 0}).groupby([*self.frame.columns, ""]).ngroup().to_numpy()
        order, overlaps = np.lexsort([self.start, kinds]), np.zeros(len(self), bool)
        is_early = self.start[order][1:] < self.stop[order][:-1] * (1 - 1e-9)
        overlaps[order[1:]] = is_early & (np.diff(kinds[order]) == 0)
        remedy = (
            "The same people would count twice. Start each row where the last one stops, with those alive then as "
            "at_risk. If they are different people, tell them apart in a column source."
        )
        checks.refuse_rows("external's start", overlaps, self.start, "lies within an earlier row", remedy)

    def take(self, chosen: Mask) -> Outside | None:
        if not chosen.any():
            return None
        start, stop, at_risk, survivors, other_causes = (own[chosen] for own in self._arrays)
        covariates = None if self.covariates is None else self.covariates[:, chosen]
        return Outside(start, stop, at_risk, survivors, other_causes, self.frame[chosen], covariates)

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.start, self.stop, self.at_risk, self.survivors, self.other_causes

    def places_among(self, column: str, labels: Sequence[Hashable]) -> Any:
        """Of each row's value in that column. A file may hold the group 1 as 1.0, or as text."""
        if column not in self.frame.columns:
            raise ValueError(f"external needs a column {column!r}, which says whom each of its rows stands for.")
        names = [str(label).removesuffix(".0") for label in labels]
        values = self.frame[column].astype(str).str.removesuffix(".0").to_numpy()
        places = np.array([names.index(own) if own in names else -1 for own in values])
        checks.refuse_rows(f"external's {column}", places < 0, values, "is unknown", f"Use one of {', '.join(names)}.")
        return places

    def resampled(self, generator: np.random.Generator) -> Outside:
        """By the Bayesian bootstrap, since an expert's counts need not be whole."""
        alive, dead = generator.gamma([self.survivors, self.at_risk - self.survivors]) + 1e-300
        return replace(self, survivors=self.at_risk * alive / (alive + dead))

    def record(self) -> dict[str, Any]:
        labels = {str(name): values.astype(str).tolist() for name, values in self.frame.items()}
        return {"counts": np.array(self._arrays).tolist(), "labels": labels}

    @staticmethod
    def from_record(record: dict[str, Any]) -> Outside:
        start, stop, at_risk, survivors, other_causes = np.array(record["counts"], np.float64)
        return Outside(start, stop, at_risk, survivors, other_causes, pd.DataFrame(record["labels"], range(len(start))))


def _other_causes(
    frame: pd.DataFrame, start: Array, stop: Array, background: Background | None, weights: Array
) -> Array:
    if background is None:
        return np.zeros(len(frame))
    if "expected" in frame.columns:
        expected = checks.numbers("external's expected", frame["expected"], None)
        remedy = "Give the share of their general population that lives from start to stop."
        is_share = (expected > 0) & (expected <= 1)
        checks.refuse_rows("external's expected", ~is_share, expected, "is not above 0 and at most 1", remedy)
        return -np.log(expected)
    if not isinstance(background, Lives):
        raise ValueError(
            "Rates at exit say nothing of the outside rows' general population. Give external a column expected, with "
            "the share of that population that lives from start to stop; or fit with a life table's cohort."
        )
    first, last = background.expected(weights).at([start, stop]).cumulative
    found: Array = last - first
    return found
