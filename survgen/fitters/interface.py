"""The one view that analysis, plots and reports have of a fitted model, whichever kind it is."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array, Mask
from survgen.data.checks import whole_number
from survgen.data.observations import EVERYONE, Observations, Population
from survgen.families.distribution import Distribution
from survgen.families.family import by_parameter
from survgen.fitters.base import Fitter, required
from survgen.fitters.lifelines.regression_hooks import RegressionSurface
from survgen.fitters.records import DataSummary
from survgen.fitters.regression_contrasts import RegressionContrasts
from survgen.inference import intervals, predictions, times
from survgen.inference.all_cause import AllCause, AllCauseLifetime
from survgen.inference.estimate import Estimate
from survgen.inference.prediction.residuals import all_cause_cumulative_hazard
from survgen.inference.uncertainty.limits import Interval
from survgen.inference.uncertainty.profile import Profile


@dataclass(frozen=True, eq=False)
class Fit:
    """A regression's survival and restricted means are averaged over a population, by default its own subjects."""

    fitter: Fitter  # for what users see: its tables, and itself
    estimate: Estimate
    facts: DataSummary
    kept_rows: Observations | None  # a loaded model has none
    covariates: pd.DataFrame | None  # the columns that a regression reads; None for any other fit
    alpha: float

    @staticmethod
    def of(fitter: object, takes_regression: bool = True) -> "Fit":
        if not isinstance(fitter, Fitter) or not (takes_regression or fitter._frame is None):
            kinds = "fitted models" if takes_regression else "fitted univariate models"
            raise TypeError(f"This takes survgen's {kinds}, not {type(fitter).__name__}.")
        return Fit(fitter, fitter._estimate, fitter._facts, fitter._rows, fitter._frame, fitter.alpha)

    @property
    def rows(self) -> Observations:
        return required(self.kept_rows)

    @property
    def distribution(self) -> Distribution | AllCauseLifetime:
        return self.estimate.distribution

    @property
    def is_relative(self) -> bool:
        """Whether its curves leave out the population's deaths, and so cannot be set against the data's."""
        return self.facts.background is not None

    def with_population(self) -> "Fit":
        """With curves of all causes, if it has a life table."""
        return self if self.facts.expected is None else _AllCauseFit(*(getattr(self, own.name) for own in fields(self)))

    def population(self, frame: pd.DataFrame | None = None, others: Observations | None = None) -> Population:
        """Its own subjects, or `others` that have these covariates."""
        if not isinstance(self.fitter, RegressionSurface):
            return EVERYONE._replace(expected=self.facts.expected)
        if frame is None or others is None:
            return self.rows.population
        return Population.merged(self.coded(frame), others.counts, others.background)

    def coded(self, frame: pd.DataFrame) -> Array:
        """A regression's covariates, with a column for each of these subjects."""
        assert isinstance(self.fitter, RegressionSurface)
        return self.fitter._covariates(frame)

    @property
    def covariate_names(self) -> list[str]:
        assert isinstance(self.fitter, RegressionSurface)
        return list(self.fitter._central_values)

    def levels(self, contrast: str) -> list[Any]:
        """Those of one of a regression's covariates, with the formula's reference first."""
        assert isinstance(self.fitter, RegressionContrasts)
        return self.fitter._contrast_levels(pd.DataFrame(), contrast)

    def knows(self, frame: pd.DataFrame) -> Mask:
        """Which of these subjects have only levels that a regression has seen."""
        assert isinstance(self.fitter, RegressionSurface)
        known: Mask = np.logical_and.reduce([design.knows(frame) for design in self.fitter._designs.values()])
        return known

    def band(self, curve: str, t: Array, population: Population | None = None, given: float = 0.0) -> Interval:
        """One of lifelines' five curves, for those alive at `given`. A regression has survival alone."""
        if self.covariates is None:
            return intervals.band(self.estimate, curve, t, None, self.alpha, given)
        assert curve == "survival_function"
        return intervals.mean_survival(self.estimate, population or self.population(), t, self.alpha, given)

    def rough_survival(self, t: Array, population: Population | None, given: float) -> Array:
        """Without limits, and over a share of a large population."""
        return predictions.mean_survival(self.estimate, population or self.population(), t, given, False).value

    def quantiles(self, survival: Array, given: float = 0.0) -> Interval:
        """The times at which the survival of `distribution` falls to each level."""
        return times.quantiles(self.estimate, survival, None, self.alpha, given)

    def restricted_means(self, horizons: Array, population: Population | None = None, given: float = 0.0) -> Interval:
        return times.restricted_means(self.estimate, population or self.population(), horizons, self.alpha, given)

    def hazard_ratio(self, contrast: str | None, t: ArrayLike | None) -> pd.DataFrame:
        """A regression's. `contrast` may be left out if it has one covariate."""
        if not isinstance(self.fitter, RegressionContrasts):
            raise TypeError("A hazard ratio needs a comparison of groups, or a regression.")
        names = self.covariate_names
        if contrast is None and len(names) != 1:
            raise ValueError(f"Give contrast, the covariate whose levels to compare: one of {names}.")
        return self.fitter.hazard_ratio(contrast or names[0], t)

    def profile(self, parameter: str, points: int) -> pd.Series:
        """The profile log-likelihood of one parameter of `distribution`, indexed by its values."""
        family, model = self.estimate.family, self.estimate.model
        (name,) = by_parameter(family, {parameter: None})
        index, count = family.parameters.index(name), whole_number("points", points, 3)
        grid, heights = Profile(self.estimate, self.rows, index, self.alpha).curve(count)
        values = [model.parameters[index].unlink(u) for u in grid]
        return pd.Series(heights, index=pd.Index(values, name=name), name="log_likelihood")

    def residuals(self) -> Observations:
        """Cox and Snell's: the data with every time replaced by the row's fitted cumulative hazard at it."""
        fit, rows = self.estimate, self.rows

        def hazard(t: Array) -> Array:
            values = all_cause_cumulative_hazard(fit, rows, t)
            return np.where((t > 0) & (t < np.inf), np.clip(values, 1e-300, 1e300), t)

        upper, entry = (None if t is None else hazard(t) for t in (rows.upper, rows.entry))
        return replace(rows, time=hazard(rows.time), upper=upper, entry=entry, resolution=None, background=None)


class _AllCauseFit(Fit):
    is_relative = False

    def _curves(self, population: Population | None, given: float) -> AllCause:
        return AllCause(self.estimate, population or self.population(), self.facts.last, self.alpha, given)

    @property
    def distribution(self) -> AllCauseLifetime:
        assert self.facts.expected is not None
        return AllCauseLifetime(self.estimate.distribution, self.facts.expected)

    def band(self, curve: str, t: Array, population: Population | None = None, given: float = 0.0) -> Interval:
        return self._curves(population, given).band(curve, t)

    def rough_survival(self, t: Array, population: Population | None, given: float) -> Array:
        return self._curves(population, given).survival(t)

    def quantiles(self, survival: Array, given: float = 0.0) -> Interval:
        return self._curves(None, given).quantiles(survival)

    def restricted_means(self, horizons: Array, population: Population | None = None, given: float = 0.0) -> Interval:
        return self._curves(population, given).restricted_means(horizons)
