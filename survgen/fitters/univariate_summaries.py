"""What a univariate fitter offers beyond lifelines: summaries with intervals, profiles, fit statistics."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data import checks
from survgen.data.checks import flat_floats
from survgen.data.observations import Observations
from survgen.data.population import EVERYONE
from survgen.data.summary import DataSummary
from survgen.families.distribution import Distribution
from survgen.fitters.base import Fitter, checked_window
from survgen.inference import statistics
from survgen.inference.estimate import Estimate
from survgen.inference.fit import Fit
from survgen.inference.prediction import estimands, quantiles
from survgen.inference.prediction.curves import Prediction
from survgen.inference.repeat import Seed
from survgen.inference.uncertainty.limits import Interval

_TESTED = ("w_star", "a_star", "ks", "km_max", "km_rms")


def _as_table(interval: Interval, at: ArrayLike, unit: str | None = None) -> Any:
    """A Series for one point, and a DataFrame with a row for each of several."""
    table = pd.DataFrame(interval.row()._asdict(), index=flat_floats(at, unit=unit))
    return table.iloc[0] if np.ndim(at) == 0 else table


def _distances(fit: Fit, refit: Estimate, rows: Observations) -> Array:
    data = DataSummary.of(rows, fit.data.censoring, False) if rows.background else fit.data
    distances = replace(fit, estimate=refit, data=data, kept_rows=rows).distances()
    return np.array([distances[name] for name in _TESTED])


class UnivariateSummaries(Fitter):
    _DEFAULT_SUMMARIES = {"median": Distribution.median}
    _SUMMARISES_WHOLE_FITS = False

    @staticmethod
    def _summarised(refit: Estimate) -> Distribution:
        return refit.distribution

    def _summary_at(self, summary: Callable[[Any], ArrayLike], points: Array) -> Array:
        if summary is Distribution.median:
            return self._estimate.model.medians(points)
        return super()._summary_at(summary, points)

    def _prediction(self, origin: float = 0.0) -> Prediction:
        return self._fit.predict(EVERYONE.since(origin), self.alpha)

    @property
    def distribution_(self) -> Distribution:
        """The fitted distribution."""
        return self._estimate.distribution

    def restricted_mean_survival_time(self, t: ArrayLike = np.inf, start: float = 0.0) -> Any:
        """The expected time alive up to `t`: the area under the survival curve.

        Parameters
        ----------
        t : float or array_like
            The horizon. Infinity gives the mean, which may itself be infinite.
        start : float
            Count only the time after this, which gives the mean survival time over a window. It is the mean over all
            subjects, those who fail before `start` included.

        Returns
        -------
        Series or DataFrame
            estimate, se, lower and upper; with a row for each horizon if there are several.

        Examples
        --------
        >>> import survgen as sg
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
        >>> print(f"{fit.restricted_mean_survival_time(5, start=2)['estimate']:.3f}")
        0.157
        """
        horizons, start = checked_window(t, start, self._fit.data.unit)
        return _as_table(
            estimands.restricted_mean(self._prediction(), horizons, start).interval(), t, self._fit.data.unit
        )

    def percentile_interval(self, p: ArrayLike) -> Any:
        """The time at which survival falls to `p`, as `percentile` gives it, with its interval.

        Parameters
        ----------
        p : float or array_like
            A survival probability.

        Returns
        -------
        Series or DataFrame
            estimate, se, lower and upper; with a row for each level if there are several.

        Examples
        --------
        >>> import survgen as sg
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
        >>> fit.percentile_interval(0.5).round(2).to_dict()
        {'estimate': 0.67, 'se': 0.08, 'lower': 0.52, 'upper': 0.85}
        """
        exact = flat_floats(self.percentile(p))  # type: ignore[attr-defined]
        interval = quantiles.quantile(self._prediction(), flat_floats(p, "p")).interval()
        return _as_table(interval._replace(estimate=exact[None]), p)

    def conditional_survival(self, t: ArrayLike, given: float = 0.0) -> Any:
        """The probability of surviving past `t` for a subject alive at `given`, with its interval.

        Both times count from the origin.

        Parameters
        ----------
        t : float or array_like
            Times.
        given : float
            The time at which the subjects are known to be alive.

        Returns
        -------
        Series or DataFrame
            estimate, se, lower and upper; with a row for each time if there are several.

        Examples
        --------
        >>> import survgen as sg
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
        >>> fit.conditional_survival(2, given=1).round(2).to_dict()
        {'estimate': 0.4, 'se': 0.05, 'lower': 0.31, 'upper': 0.49}
        """
        prediction = self._prediction(checks.one_time("given", given, self._fit.data.unit))
        return _as_table(estimands.survival(prediction, self._in_unit(t, "t")).interval(), t, self._fit.data.unit)

    def profile_likelihood(self, parameter: str, points: int = 41) -> pd.Series:
        """The highest log-likelihood with `parameter` held at each of `points` values across its interval.

        Parameters
        ----------
        parameter : str
            The name of one parameter.
        points : int

        Returns
        -------
        Series
            Indexed by the parameter's values.

        Examples
        --------
        >>> import survgen as sg
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
        >>> print(round(fit.profile_likelihood("rho_").idxmax(), 2))
        0.93
        """
        return self._fit.profile(parameter, points, self.alpha)

    def goodness_of_fit(
        self, bootstrap: int = 0, random_state: Seed = None, n_jobs: int | None = None, progress: bool = False
    ) -> pd.Series:
        """Information criteria, and distances between the fit and the data.

        Parameters
        ----------
        bootstrap : int
            If given, also get p-values from this many refits to data simulated from the fit, with the same
            entry times and censoring, and rounded as the data are.
        random_state, n_jobs, progress
            As for `bootstrap`.

        Returns
        -------
        Series
            deviance (-2 log L), aic, aicc, bic and hqic. w_star, a_star, ks and ss, which are NaN unless the
            data are complete. ks_p_optimistic, the usual K-S p-value, which ignores that the parameters were
            estimated and so is far too large. km_max and km_rms, the largest and the typical gap to the
            Kaplan-Meier curve. With `bootstrap`, a ``_p_bootstrap`` entry for each distance.

        Examples
        --------
        >>> import survgen as sg
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
        >>> fit.goodness_of_fit()[["aic", "ks"]].round(2).to_dict()
        {'aic': 209.95, 'ks': 0.09}
        """
        fit, rows = self._estimate, self._data
        result = statistics.criteria(fit.log_likelihood, fit.effective_df, rows.size)
        result |= self._fit.distances()
        if checks.whole_number("bootstrap", bootstrap or 0, 0):
            statistic = partial(_distances, replace(self._fit, kept_rows=None))
            refits = self._replicate("parametric", statistic, len(_TESTED), bootstrap, random_state, n_jobs, progress)
            for name, values in zip(_TESTED, refits.values.T, strict=True):
                p_value = (1 + np.sum(values >= result[name])) / (1 + np.sum(~np.isnan(values)))
                result[f"{name}_p_bootstrap"] = np.nan if np.isnan(result[name]) else float(p_value)
        return pd.Series(result, name=self.label)
