"""The one view that analysis, plots and reports have of a fitted model, whichever kind it is."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.data.checks import whole_number
from survgen.data.observations import EVERYONE, Observations, Population
from survgen.families.distribution import Distribution
from survgen.families.family import by_parameter
from survgen.fitters.base import Fitter, required
from survgen.fitters.state import Facts
from survgen.inference import intervals, predictions
from survgen.inference.estimate import Estimate
from survgen.inference.intervals import Interval
from survgen.inference.profile import Profile


@dataclass(frozen=True, eq=False)
class Fit:
    """A regression's survival and restricted means are averaged over its own subjects."""

    fitter: Fitter  # for what users see: its tables, and itself
    estimate: Estimate
    facts: Facts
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
    def distribution(self) -> Distribution:
        return self.estimate.distribution

    @property
    def _population(self) -> Population:
        return EVERYONE if self.covariates is None else self.rows.population

    def band(self, curve: str, t: Array, most_subjects: float = np.inf) -> Interval:
        """One of lifelines' five curves. A regression has survival alone, over at most so many subjects."""
        if self.covariates is None:
            return intervals.band(self.estimate, curve, t, None, self.alpha)
        assert curve == "survival_function"
        found = predictions.mean_survival(self.estimate, self._population.thinned(most_subjects), t)
        return intervals.of_means(self.estimate, found, np.ones(len(t)), self.alpha)

    def quantiles(self, survival: Array) -> Interval:
        """The times at which the survival of `distribution` falls to each level."""
        return intervals.quantiles(self.estimate, survival, None, self.alpha)

    def restricted_means(self, horizons: Array) -> Interval:
        found = predictions.restricted_means(self.estimate, self._population, horizons)
        return intervals.of_means(self.estimate, found, horizons, self.alpha)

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
            values = fit.model.cumulative_hazard(fit.coefficients, t, rows.covariates)
            return np.where((t > 0) & (t < np.inf), np.clip(values, 1e-300, 1e300), t)

        upper, entry = (None if t is None else hazard(t) for t in (rows.upper, rows.entry))
        return replace(rows, time=hazard(rows.time), upper=upper, entry=entry)
