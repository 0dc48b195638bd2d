"""A fitted model with all that is known of its population. The fitters are adapters over it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.data.checks import text, whole_number
from survgen.data.follow_up import FollowUp
from survgen.data.observations import Observations
from survgen.data.population import EVERYONE, Population
from survgen.data.subjects import Subjects
from survgen.data.summary import DataSummary
from survgen.families.distribution import Distribution
from survgen.families.family import Family, by_parameter
from survgen.inference import statistics
from survgen.inference.estimate import Estimate, Settings
from survgen.inference.fitting import estimate_family
from survgen.inference.prediction.all_cause import AllCauseLifetime
from survgen.inference.prediction.curves import Prediction
from survgen.inference.prediction.hazards import Hazard
from survgen.inference.prediction.residuals import all_cause_cumulative_hazard
from survgen.inference.uncertainty.profile import Profile


class NotFittedError(AttributeError):
    pass


class Basis(NamedTuple):
    """The curve that a forecast follows while there are data, and how far that is."""

    fit: Fit
    follow_up: FollowUp


@dataclass(frozen=True, eq=False)
class Fit:
    """As it stands it has no covariates. `RegressionFit` adds them."""

    family: Family  # as it was asked for, before any knots were placed or an effect was added
    estimate: Estimate
    data: DataSummary
    kept_rows: Observations | None  # a saved model has none
    saved_basis: Basis | None = field(default=None, kw_only=True)  # so it keeps what its forecast needs of them

    @staticmethod
    def of(
        family: Family,
        rows: Observations,
        censoring: str,
        settings: Settings,
        start: Callable[[Family], Array] | None = None,
    ) -> Fit:
        estimate = estimate_family(family, rows, settings, start)
        return Fit(family, estimate, DataSummary.of(rows, censoring, settings.robust), rows)

    @property
    def rows(self) -> Observations:
        if self.kept_rows is None:
            raise NotFittedError("This needs the data, and a saved model holds none. Fit the model again.")
        return self.kept_rows

    @property
    def subjects(self) -> Subjects:
        rows = self.kept_rows
        rows = rows if rows is None or rows.ids is None else rows.take(rows.firsts)
        return Subjects(None, np.ones(1)) if rows is None else Subjects(None, rows.counts, rows.background)

    @property
    def population(self) -> Population:
        """Its own subjects from time 0, with any life table."""
        return EVERYONE._replace(expected=self.data.expected)

    @property
    def is_relative(self) -> bool:
        """Whether its curves must leave out the population's deaths, as it has only their rates at exit."""
        return self.data.background is not None and self.data.expected is None

    def predict(self, population: Population, alpha: float) -> Prediction:
        return Prediction([Hazard(self.estimate, alpha)], population, self.data.last, alpha)

    @property
    def lifetime(self) -> Distribution | AllCauseLifetime:
        """To set against the data: it is of all causes if there is a life table."""
        if self.data.expected is None:
            return self.estimate.distribution
        return AllCauseLifetime(self.predict(self.population, 0.05))  # no limit is asked of it

    def distances(self) -> dict[str, float]:
        """Between its curve and the data's. Rates at exit give no curve of all causes, and so no distance."""
        if self.is_relative:
            return dict.fromkeys(statistics.DISTANCES, np.nan)
        return statistics.distances(self.lifetime, self.rows)

    def profile(self, parameter: str, points: int, alpha: float) -> pd.Series:
        """The profile log-likelihood of one parameter, indexed by its values."""
        family, model = self.estimate.family, self.estimate.model
        (name,) = by_parameter(family, {text("parameter", parameter, "the name of one parameter"): None})
        index, count = family.parameters.index(name), whole_number("points", points, 3)
        grid, heights = Profile(self.estimate, self.rows, index, alpha).curve(count)
        values = [model.parameters[index].unlink(u) for u in grid]
        return pd.Series(heights, index=pd.Index(values, name=name), name="log_likelihood")

    def residuals(self) -> Observations:
        """Cox and Snell's: the data with every time replaced by the row's fitted cumulative hazard at it."""
        rows = self.rows

        def hazard(t: Array) -> Array:
            values = all_cause_cumulative_hazard(self.estimate, rows, t)
            return np.where((t > 0) & (t < np.inf), np.clip(values, 1e-300, 1e300), t)

        upper, entry = (None if t is None else hazard(t) for t in (rows.upper, rows.entry))
        return replace(
            rows, time=hazard(rows.time), upper=upper, entry=entry, resolution=None, background=None, outside=None
        )
