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
from survgen.data.checks import flat_floats, one_number
from survgen.data.empirical import StepCurve, empirical_curve
from survgen.data.observations import Observations, origin_of
from survgen.data.population import Population
from survgen.data.units import Time, per_year
from survgen.fitters.adapters import fitter_of
from survgen.fitters.base import Fitter
from survgen.inference.fit import Fit
from survgen.inference.fit_options import FitOptions
from survgen.inference.messages import listed
from survgen.inference.prediction.average import LEAST_WEIGHT, ModelAverage
from survgen.inference.prediction.curves import Prediction
from survgen.inference.prediction.drifting import Drift
from survgen.inference.prediction.hazards import Hazard


@dataclass(frozen=True, eq=False)
class Arm:
    """One group's data and fits, best first. Its summaries are for those alive at `given`."""

    label: Hashable
    rows: Observations
    options: FitOptions
    given: float
    ranking: pd.DataFrame = field(default_factory=pd.DataFrame)
    fits: dict[str, Fit] = field(default_factory=dict)
    standard_population: Population | None = None  # with a formula, the subjects of all groups
    drift: Drift | None = None  # of its average

    @property
    def is_adjusted(self) -> bool:
        return self.options.formula is not None

    @property
    def is_relative(self) -> bool:
        """Whether the models' curves leave out the population's deaths, which the data's curve has."""
        return isinstance(self.rows.background, Rates)

    @property
    def unit_weight(self) -> float:
        return self.rows.unit_weight(self.options.robust)

    @cached_property
    def curve(self) -> StepCurve:
        return empirical_curve(self.rows, self.given, self.options.robust)

    @property
    def rejected(self) -> list[str]:
        """The models that the data reject against a spline."""
        return list(self.ranking.index[self.ranking["spline_p"] < self.options.alpha])

    @property
    def rejection_note(self) -> str:
        if not (names := self.rejected):
            return ""
        whose = "its" if len(names) == 1 else "their"
        which = "every model" if len(names) == len(self.fits) > 1 else listed(names)
        return (
            f"The data reject {which} against a spline (p < {self.options.alpha:g}), so {whose} bands and "
            "intervals cover less often than they claim."
        )

    def fitter(self, name: str) -> Fitter:
        """A new one each time, since a fitter can be fitted again."""
        return fitter_of(self.fits[name], self.options.alpha, name)

    @cached_property
    def predictions(self) -> dict[str, Prediction]:
        """They are of all causes if there is a life table."""
        population = (self.standard_population or self.rows.population).since(self.given)
        alpha, follow_up = self.options.alpha, self.rows.follow_up
        return {
            name: Prediction(
                [Hazard(fit.estimate, alpha)],
                population,
                follow_up,
                alpha,
                self.drift if name in self.weights else None,
            )
            for name, fit in self.fits.items()
        }

    @cached_property
    def weights(self) -> pd.Series:
        """Akaike's, of the models that count in the average."""
        return self.ranking["aic_weight"][self.ranking["aic_weight"] >= LEAST_WEIGHT]

    @property
    def average(self) -> ModelAverage:
        return ModelAverage([self.predictions[name] for name in self.weights.index], self.weights.to_numpy())

    @cached_property
    def tables(self) -> dict[Hashable, pd.DataFrame]:
        """The summaries made so far, since their limits take a while."""
        return {}


def checked_given(groups: Sequence[Observations], given: Time | None, is_robust: bool) -> float:
    if given is None:
        return origin_of(groups, is_robust)
    reach, time = min(rows.follow_up for rows in groups), one_number("given", given, "one time", groups[0].unit)
    if not (time == 0 or 0 < time < reach):
        raise ValueError(f"given must be one time from 0 to {reach:g}, where a group's follow-up ends, not {given!r}.")
    return time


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


def round_times(given: float, reach: float, longest: float, unit: str | None) -> list[float]:
    """Three within the follow-up that every group reaches, and one beyond the longest."""
    year = per_year(unit)
    if year and 5 * year <= reach and longest < 10 * year and given < year:
        return [year, 3 * year, 5 * year, 10 * year]
    span, beyond = reach - given, (1.25 if given > reach / 2 else 2) * (max(longest, reach) - given)
    return _round_after(given, (span / 4, span / 2, 0.9 * span, beyond))


def default_times(arms: Sequence[Arm], times: ArrayLike | None, horizon: Time | None) -> tuple[Array, float]:
    reach = min((arm.rows.follow_up for arm in arms if arm.rows.follow_up > 0), default=1.0)
    usual = round_times(arms[0].given, reach, max(arm.rows.follow_up for arm in arms), arms[0].rows.unit)
    landmarks = np.unique(flat_floats(usual if times is None else times, unit=arms[0].rows.unit))
    end = usual[2] if horizon is None else one_number("horizon", horizon, "one time", arms[0].rows.unit)
    if not (np.all((landmarks > 0) & (landmarks < np.inf)) and 0 < end < np.inf):
        raise ValueError("Landmark times and the horizon must be positive and finite.")
    return landmarks, end


def best_shared_model(arms: Sequence[Arm]) -> str | None:
    total = pd.concat([arm.ranking["aic"] for arm in arms], axis=1).sum(axis=1, skipna=False).dropna()
    return str(total.idxmin()) if len(total) else None
