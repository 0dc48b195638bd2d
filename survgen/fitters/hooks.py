"""lifelines' univariate surface, served from an Estimate in place of autograd."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import KnownModelParametricUnivariateFitter
from numpy.typing import ArrayLike

from survgen._kernels import Array, Level
from survgen.data.observations import Observations
from survgen.families.distribution import Distribution
from survgen.families.family import Family
from survgen.families.properties.curves import as_floats
from survgen.fitters.printing import print_model
from survgen.fitters.state import Facts
from survgen.inference import intervals
from survgen.inference.estimate import Estimate
from survgen.inference.statistics import criteria


class NotFittedError(AttributeError):
    pass


def check_fitted(fitter: Any) -> None:
    if fitter._result is None:
        raise NotFittedError(f"This {type(fitter).__name__} is not fitted yet. Call fit first.")


def fitted_rows(fitter: Any) -> Observations:
    check_fitted(fitter)
    if fitter._rows is None:
        raise NotFittedError("This needs the data, and a saved model holds none. Fit the model again.")
    rows: Observations = fitter._rows
    return rows


def flat_floats(values: ArrayLike) -> Array:
    return as_floats(values).reshape(-1)


def describe_fit(class_name: str, label: object, facts: Facts | None) -> str:
    """In the very words of lifelines' base class, which its users' tests compare against."""
    if facts is None:
        return f"<lifelines.{class_name}>"
    return (
        f'<lifelines.{class_name}:"{label}", fitted with {facts.size:.10g} total observations, '
        f"{facts.size - facts.n_events:.10g} right-censored observations>"
    )


class LifelinesSurface(KnownModelParametricUnivariateFitter):
    """Frames are built when first asked for, which keeps many small fits cheap."""

    family: Family
    _result: Estimate | None = None
    _rows: Observations | None = None
    _facts: Facts
    _given_timeline: Array | None = None
    _tests_as_lifelines = False

    @property
    def _estimate(self) -> Estimate:
        check_fitted(self)
        assert self._result is not None
        return self._result

    @property
    def _data(self) -> Observations:
        return fitted_rows(self)

    def __repr__(self) -> str:
        return describe_fit(self._class_name, self.label, None if self._result is None else self._facts)

    @cached_property
    def timeline(self) -> Array:
        check_fitted(self)
        if self._given_timeline is not None:
            return self._given_timeline
        return self._facts.default_timeline()

    @cached_property
    def event_observed(self) -> Any:
        return self._data.event.astype(int)

    @cached_property
    def entry(self) -> Array:
        return np.zeros(len(self._data)) if self._data.entry is None else self._data.entry

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self._data)) if self._data.weights is None else self._data.weights

    def _frame(self, curve: str) -> pd.DataFrame:
        return getattr(self, f"{curve}_at_times")(self.timeline).to_frame()

    @cached_property
    def survival_function_(self) -> pd.DataFrame:
        return self._frame("survival_function")

    @cached_property
    def cumulative_density_(self) -> pd.DataFrame:
        return self._frame("cumulative_density")

    @cached_property
    def cumulative_hazard_(self) -> pd.DataFrame:
        return self._frame("cumulative_hazard")

    @cached_property
    def hazard_(self) -> pd.DataFrame:
        return self._frame("hazard")

    @cached_property
    def density_(self) -> pd.DataFrame:
        return self._frame("density")

    @cached_property
    def variance_matrix_(self) -> pd.DataFrame:
        names = self._fitted_parameter_names
        return pd.DataFrame(intervals.covariance(self._estimate), index=names, columns=names)

    @property
    def params_(self) -> pd.Series:
        return pd.Series(self._estimate.values, index=self._fitted_parameter_names, name="coef")

    @property
    def BIC_(self) -> float:
        return criteria(self._estimate.log_likelihood, len(self.family.parameters), self._facts.size)["bic"]

    @property
    def conditional_time_to_event_(self) -> pd.DataFrame:
        distribution, age = self._estimate.distribution, self.timeline
        hazard = distribution.cumulative_hazard(age) + np.log(2)
        halved = distribution._quantile(Level.LOG_ODDS, hazard + np.log(-np.expm1(-hazard)), False)[0]
        with np.errstate(all="ignore"):
            # Far out, the difference of two times has no digits left, but the hazard is all but constant.
            remaining = np.where(hazard < 1e8, halved - age, np.log(2) / distribution.hazard(age))
        name = f"{self.label} - Conditional median duration remaining to event"
        return pd.DataFrame({name: remaining}, index=age)

    def _at(self, params: Sequence[float]) -> Distribution:
        is_fitted = self._result is not None and params is self._fitted_parameters_
        return self._estimate.distribution if is_fitted else self.family(*params)

    def _survival_function(self, params: Sequence[float], times: ArrayLike) -> Any:
        return self._at(params).sf(times)

    def _cumulative_density(self, params: Sequence[float], times: ArrayLike) -> Any:
        return self._at(params).cdf(times)

    def _cumulative_hazard(self, params: Sequence[float], times: ArrayLike) -> Any:
        return self._at(params).cumulative_hazard(times)

    def _hazard(self, params: Sequence[float], times: ArrayLike) -> Any:
        return self._at(params).hazard(times)

    def _density(self, params: Sequence[float], times: ArrayLike) -> Any:
        return self._at(params).pdf(times)

    def _band(self, transform: Callable[..., Any], times: Array, alpha: float) -> intervals.Interval:
        return intervals.band(self._estimate, transform.__name__.lstrip("_"), times, alpha)

    def _compute_variance_of_transform(
        self, transform: Callable[..., Any], timeline: ArrayLike | None = None
    ) -> pd.Series:
        times = self.timeline if timeline is None else flat_floats(timeline)
        return pd.Series(self._band(transform, times, self.alpha).se ** 2, index=times)

    def _compute_confidence_bounds_of_transform(
        self, transform: Callable[..., Any], alpha: float, ci_labels: Sequence[str] | None, timeline: Array
    ) -> pd.DataFrame:
        band = self._band(transform, flat_floats(timeline), alpha)
        labels = ci_labels or [f"{self.label}_{side}_{1 - alpha:g}" for side in ("lower", "upper")]
        return pd.DataFrame(np.column_stack([band.lower, band.upper]), index=timeline, columns=labels)

    def _compute_standard_errors(self) -> pd.DataFrame:
        se = intervals.parameters(self._estimate, self.alpha).se
        return pd.DataFrame([se], index=["se"], columns=self._fitted_parameter_names)

    def _compute_confidence_bounds_of_parameters(self) -> pd.DataFrame:
        interval = intervals.parameters(self._estimate, self.alpha)
        bounds = {"lower-bound": interval.lower, "upper-bound": interval.upper}
        return pd.DataFrame(bounds, index=self._fitted_parameter_names)

    def _compute_z_values(self) -> pd.Series:
        if self._tests_as_lifelines:
            return super()._compute_z_values()
        # On the scale of the intervals, so that the two agree. On a ridge the plain ratio can be wildly off.
        fit = self._estimate
        distance = fit.links - fit.family._structure.links(self._compare_to_values)
        return pd.Series(distance / fit.link_errors, index=self._fitted_parameter_names)

    def predict(self, times: ArrayLike, interpolate: bool = False) -> Any:
        """The survival function: a float for one time, and a Series for several. It is always exact."""
        survival = self._estimate.distribution.sf(times)
        if survival.size == 1:
            return survival.item()
        return pd.Series(survival.reshape(-1), index=np.asarray(times).reshape(-1), name=self.label)

    def percentile(self, p: ArrayLike) -> Any:
        """The time at which the survival function falls to `p`; infinite if it never does."""
        levels = as_floats(p)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError(f"p is a survival probability between 0 and 1, not {p!r}.")
        times = self._estimate.distribution.isf(levels)
        return float(times) if levels.ndim == 0 else times

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: list[str] | None = None, **kwargs: Any
    ) -> None:
        """Print the estimates and the fit's status, as "ascii", "html" or "latex"."""
        fit, facts = self._estimate, self._facts
        tests = zip(self._fitted_parameter_names, self._compare_to_values, strict=True)
        headers = {
            "survgen family": fit.family.name,
            "number of observations": f"{facts.size:.10g}",
            "number of events observed": f"{facts.n_events:.10g}",
            "time unit": facts.unit or "",
            "fixed": ", ".join(f"{name} = {value:g}" for name, value in fit.family.fixed.items()),
            "method": fit.settings.method + (", with robust errors" if fit.settings.robust else ""),
            "status": fit.status,
            "log-likelihood": f"{fit.log_likelihood:.{decimals}f}",
            "hypothesis": ", ".join(f"{name} != {value:g}" for name, value in tests),
        }
        print_model(self, headers | kwargs, {"AIC": f"{self.AIC_:.{decimals}f}"}, decimals, style, columns)
