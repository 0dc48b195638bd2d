"""One group of a comparison, and the times at which groups are summarised."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.background import Rates
from survgen.data.checks import flat_floats
from survgen.data.empirical import StepCurve, empirical_curve, number_at_risk
from survgen.data.observations import Observations, Population
from survgen.data.units import per_year
from survgen.fitters.interface import Fit

ENOUGH_AT_RISK = 10  # with fewer, one event moves a curve by more than a tenth


@dataclass(frozen=True, eq=False)
class Arm:
    """One group's data and fits, best first. Its summaries are for those alive at `given`."""

    label: Hashable
    rows: Observations
    ranking: pd.DataFrame
    fits: dict[str, Fit]
    population: Population | None  # with a formula, the subjects of all groups, over whom summaries are standardised
    given: float
    is_robust: bool
    tables: dict[Hashable, pd.DataFrame] = field(default_factory=dict)  # of summaries, since limits take a while

    @property
    def is_adjusted(self) -> bool:
        return self.population is not None

    @property
    def is_relative(self) -> bool:
        """Whether the models' curves leave out the population's deaths, which the data's curve has."""
        return isinstance(self.rows.background, Rates)

    @property
    def unit_weight(self) -> float:
        return self.rows.unit_weight(self.is_robust)

    @cached_property
    def curve(self) -> StepCurve:
        return empirical_curve(self.rows, self.given, self.is_robust)


def _observed_from(rows: Observations, is_robust: bool) -> float:
    """The first time at which enough are at risk, or half of the most that ever are."""
    if rows.entry is None:
        return 0.0
    times = np.unique(rows.entry)
    at_risk = number_at_risk(rows, np.nextafter(times, np.inf))
    enough = min(ENOUGH_AT_RISK * rows.unit_weight(is_robust), at_risk.max() / 2)
    return float(times[np.argmax(at_risk >= enough)])


def checked_given(groups: Sequence[Observations], given: float | None, is_robust: bool) -> float:
    """By default an early time by which every group has enough at risk, which is 0 without late entry."""
    reach = min(rows.follow_up for rows in groups)
    if given is None:
        start = max(_observed_from(rows, is_robust) for rows in groups)
        digit = 10.0 ** (math.floor(math.log10(start)) - 2) if start else 1.0
        return next((t for t in (float(f"{math.ceil(start / digit - 1e-9) * digit:.3g}"), start) if t < reach), 0.0)
    times = flat_floats(given)
    if len(times) != 1 or not (times[0] == 0 or 0 < times[0] < reach):
        raise ValueError(f"given must be one time from 0 to {reach:g}, where a group's follow-up ends, not {given!r}.")
    return float(times[0])


def _round_down(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    step = max(step for step in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8) if step * decade <= value * (1 + 1e-12))
    return float(f"{step * decade:.3g}")


def _round_after(given: float, spans: Sequence[float]) -> list[float]:
    """Round times that are nearly so long after `given`."""
    if not given:
        return [_round_down(span) for span in spans]
    step = 10.0 ** math.floor(math.log10(min(spans) / 2))
    return [float(f"{math.floor((given + span) / step) * step:.12g}") for span in spans]


def default_times(arms: Sequence[Arm], times: ArrayLike | None, horizon: float | None) -> tuple[Array, float]:
    given, reach = arms[0].given, min((arm.rows.follow_up for arm in arms if arm.rows.follow_up > 0), default=1.0)
    longest, year = max(arm.rows.follow_up for arm in arms), per_year(arms[0].rows.unit)
    if year and 5 * year <= reach and longest < 10 * year and given < year:
        usual = [year, 3 * year, 5 * year, 10 * year]
    else:
        span, beyond = reach - given, (1.25 if given > reach / 2 else 2) * (max(longest, reach) - given)
        usual = _round_after(given, (span / 4, span / 2, 0.9 * span, beyond))
    landmarks = np.unique(flat_floats(usual if times is None else times))
    end = usual[2] if horizon is None else float(flat_floats(horizon)[0])
    if not (np.all((landmarks > 0) & (landmarks < np.inf)) and 0 < end < np.inf):
        raise ValueError("Landmark times and the horizon must be positive and finite.")
    return landmarks, end


def best_shared_model(arms: Sequence[Arm]) -> str | None:
    total = pd.concat([arm.ranking["aic"] for arm in arms], axis=1).sum(axis=1, skipna=False).dropna()
    return str(total.idxmin()) if len(total) else None
