"""lifelines' univariate interface, served from a `Fit` in place of autograd."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import wraps
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.fitters import KnownModelParametricUnivariateFitter
from numpy.typing import ArrayLike

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.censoring import interval_censored, left_censored, right_censored
from survgen.data.checks import as_floats
from survgen.data.population import EVERYONE
from survgen.families import generators
from survgen.families.family import structure_of
from survgen.families.model import Model
from survgen.fitters.base import as_convergence_error
from survgen.fitters.lifelines import differentiable, printing
from survgen.fitters.lifelines.printing import Notes
from survgen.fitters.univariate_summaries import UnivariateSummaries
from survgen.inference import parameters
from survgen.inference.estimate import Settings
from survgen.inference.fitting import estimate
from survgen.inference.prediction import estimands
from survgen.inference.uncertainty.limits import Interval
from survgen.io.escaping import plot_text


def _tabulated(curve: str) -> cached_property[pd.DataFrame]:
    return cached_property(lambda self: getattr(self, f"{curve}_at_times")(self.timeline).to_frame())


def _plotted(name: str) -> Callable[..., Any]:
    """lifelines' plot, of a copy whose labels Matplotlib will not read as mathematics."""
    inherited = getattr(KnownModelParametricUnivariateFitter, name)

    @wraps(inherited)
    def plot(self: UnivariateHooks, **kwargs: Any) -> Any:
        return inherited(self._for_plots(), **kwargs)

    return plot


class UnivariateHooks(UnivariateSummaries, KnownModelParametricUnivariateFitter):
    _tests_as_lifelines = False
    _values: Array
    _ci_labels: list[str] | None = None

    survival_function_ = _tabulated("survival_function")
    cumulative_density_ = _tabulated("cumulative_density")
    cumulative_hazard_ = _tabulated("cumulative_hazard")
    hazard_ = _tabulated("hazard")
    density_ = _tabulated("density")

    plot = _plotted("plot")
    plot_survival_function = _plotted("plot_survival_function")
    plot_cumulative_density = _plotted("plot_cumulative_density")
    plot_cumulative_hazard = _plotted("plot_cumulative_hazard")
    plot_hazard = _plotted("plot_hazard")
    plot_density = _plotted("plot_density")

    print_summary = printing.print_summary

    def _for_plots(self) -> Self:
        self._check_fitted()
        twin, labels = copy(self), self._ci_labels and [plot_text(label) for label in self._ci_labels]
        twin.__dict__ |= {"_label": plot_text(self.label), "_ci_labels": labels}
        return twin

    @property
    def _fitted_parameters_(self) -> Array:
        self._check_fitted()
        return self._values

    @property
    def event_table(self) -> pd.DataFrame | None:
        """As in lifelines. None unless the data are right-censored."""
        _ = self._data
        return super().event_table

    def _as_params(self, model: Model, uncentred: Array) -> Array:
        return parameters.unlinked(model, uncentred)

    @cached_property
    def event_observed(self) -> Any:
        return self._data.event.astype(int)

    @cached_property
    def entry(self) -> Array:
        return np.zeros(len(self._data)) if self._data.entry is None else self._data.entry

    @cached_property
    def variance_matrix_(self) -> pd.DataFrame:
        names = self._fitted_parameter_names
        return pd.DataFrame(self._estimate.covariance(parameters.slopes(self._estimate)), index=names, columns=names)

    @property
    def params_(self) -> pd.Series:
        values = self._as_params(self._estimate.model, self._estimate.coefficients)
        return pd.Series(values, index=self._fitted_parameter_names, name="coef")

    @property
    def conditional_time_to_event_(self) -> pd.DataFrame:
        fit, age = self._estimate, self.timeline
        hazard = fit.distribution.cumulative_hazard(age) + np.log(2)
        halved = fit.model.time_at_hazard(fit.coefficients, hazard, None, to_log=False)
        with np.errstate(all="ignore"):
            # Far out, the difference of two times has no digits left, but the hazard is all but constant.
            remaining = np.where(hazard < 1e8, halved - age, np.log(2) / fit.distribution.hazard(age))
        name = f"{self.label} - Conditional median duration remaining to event"
        return pd.DataFrame({name: remaining}, index=age)

    def _curve(self, name: str, params: Any, times: ArrayLike) -> Any:
        if differentiable.is_traced(params, times):
            return differentiable.curve(name, structure_of(self.family), params, times)
        is_fitted = self._kept_fit is not None and params is self._fitted_parameters_
        unit = self._kept_fit.data.unit if self._kept_fit else None
        return getattr(self._estimate.distribution if is_fitted else self.family(*params), name)(
            as_floats(times, unit=unit)
        )

    def _survival_function(self, params: Sequence[float], times: ArrayLike) -> Any:
        return self._curve("sf", params, times)

    def _cumulative_density(self, params: Sequence[float], times: ArrayLike) -> Any:
        return self._curve("cdf", params, times)

    def _cumulative_hazard(self, params: Sequence[float], times: ArrayLike) -> Any:
        return self._curve("cumulative_hazard", params, times)

    def _hazard(self, params: Sequence[float], times: ArrayLike) -> Any:
        return self._curve("hazard", params, times)

    def _log_hazard(self, params: Sequence[float], times: ArrayLike) -> Any:
        return differentiable.curve("log_hazard", structure_of(self.family), params, times)

    def _density(self, params: Sequence[float], times: ArrayLike) -> Any:
        return self._curve("pdf", params, times)

    def _create_initial_point(self, bounds: tuple[Any, Any], event: Any, entry: Any, weights: Any) -> Array:
        """For lifelines' MixtureCureFitter, whose local search then starts at the best cure model of this family."""
        lower, upper = bounds
        if lower is None or upper is None:
            read = right_censored if upper is None else left_censored
            rows = read(lower if upper is None else upper, event, entry, weights)
        else:  # lifelines has clipped 0 and infinity to these
            lower, upper = np.where(lower > 1e-20, lower, 0.0), np.where(upper < 1e25, upper, np.inf)
            rows = interval_censored(lower, upper, None, entry, weights)
        if structure_of(self.family).needs_knots:
            raise ValueError("MixtureCureFitter needs a spline whose knots are given. Use generators.mixture_cure.")
        with as_convergence_error():
            fit = estimate(Model.without_covariates(generators.mixture_cure(self.family)), rows, Settings())
        return self._as_params(fit.model, fit.coefficients)[1:]

    def _band(self, transform: Callable[..., Any], times: Array, alpha: float) -> Interval:
        summary = estimands.CURVES[transform.__name__.lstrip("_")]
        return summary(self._fit.predict(EVERYONE, alpha), times).interval().row()

    def _compute_variance_of_transform(
        self, transform: Callable[..., Any], timeline: ArrayLike | None = None
    ) -> pd.Series:
        times = self.timeline if timeline is None else self._in_unit(timeline, "timeline")
        return pd.Series(self._band(transform, times, self.alpha).se ** 2, index=times)

    def _compute_confidence_bounds_of_transform(
        self, transform: Callable[..., Any], alpha: float, ci_labels: Sequence[str] | None, timeline: Array
    ) -> pd.DataFrame:
        band = self._band(transform, self._in_unit(timeline, "timeline"), alpha)
        labels = ci_labels or [f"{self.label}_{side}_{1 - alpha:g}" for side in ("lower", "upper")]
        return pd.DataFrame(np.column_stack([band.lower, band.upper]), index=timeline, columns=labels)

    def _compute_standard_errors(self) -> pd.DataFrame:
        return pd.DataFrame(
            [self._estimate.standard_errors * parameters.slopes(self._estimate)],
            index=["se"],
            columns=self._fitted_parameter_names,
        )

    def _compute_confidence_bounds_of_parameters(self) -> pd.DataFrame:
        *_, lower, upper = parameters.with_limits(self._estimate, self.alpha)
        return pd.DataFrame({"lower-bound": lower, "upper-bound": upper}, index=self._fitted_parameter_names)

    def _compute_z_values(self) -> pd.Series:
        if self._tests_as_lifelines:
            return super()._compute_z_values()
        # On the scale of the intervals, so that the two agree. On a ridge the plain ratio can be wildly off.
        fit = self._estimate
        distance = fit.coefficients - fit.model.structure.links(self._compare_to_values)
        return pd.Series(distance / fit.standard_errors, index=self._fitted_parameter_names)

    def predict(self, times: ArrayLike, interpolate: bool = False) -> Any:
        """The survival function: a float for one time, and a Series for several. It is always exact.

        Parameters
        ----------
        times : array_like
            In the unit of the data.
        interpolate : bool
            It is ignored, and is here because lifelines has it.

        Returns
        -------
        float or Series

        Examples
        --------
        >>> import survgen as sg
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
        >>> fit.predict([1, 2]).round(2).tolist()
        [0.36, 0.15]
        """
        survival = self._estimate.distribution.sf(as_floats(times, unit=self._fit.data.unit))
        if survival.size == 1:
            return survival.item()
        return pd.Series(survival.reshape(-1), index=np.asarray(times).reshape(-1), name=self.label)

    def percentile(self, p: ArrayLike) -> Any:
        """The time at which the survival function falls to `p`; infinite if it never does.

        Parameters
        ----------
        p : float
            A survival probability.

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
        >>> print(round(fit.percentile(0.5), 2))
        0.67
        """
        levels = as_floats(p, "p")
        if not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError(f"p is a survival probability between 0 and 1, not {p!r}.")
        values: list[Any] = [vars(self).get(name) for name in self._fitted_parameter_names]
        is_own = None in values or (self._kept_fit is not None and values == self._fitted_parameters_.tolist())
        # MixtureCureFitter sets the parameters' attributes, and then asks for this.
        times = (self._estimate.distribution if is_own else self.family(*values)).isf(levels)
        return float(times) if levels.ndim == 0 else times

    def _notes(self, counts: Notes, outcome: Notes, decimals: int) -> tuple[Notes, Notes]:
        settings = self._estimate.settings
        tests = zip(self._fitted_parameter_names, self._compare_to_values, strict=True)
        above = counts | {
            "fixed": ", ".join(f"{name} = {value:g}" for name, value in self.family.fixed.items()),
            "method": settings.method + (", with robust standard errors" if settings.robust else ""),
            **outcome,
            "hypothesis": ", ".join(f"{name} != {value:g}" for name, value in tests),
        }
        return above, {"AIC": f"{self.AIC_:.{decimals}f}"}
