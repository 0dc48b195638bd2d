"""What a univariate fitter offers beyond lifelines: summaries with intervals, profiles, fit statistics."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data.checks import flat_floats
from survgen.data.observations import Observations
from survgen.families.distribution import Distribution
from survgen.fitters.interface import Fit
from survgen.fitters.lifelines.univariate_hooks import LifelinesSurface
from survgen.inference import intervals, statistics
from survgen.inference.estimate import Estimate
from survgen.inference.repeat import Seed
from survgen.inference.uncertainty.limits import Interval

_TESTED = ("w_star", "a_star", "ks", "km_max", "km_rms")


def as_table(interval: Interval, at: ArrayLike) -> Any:
    """A Series for one point, and a DataFrame with a row for each of several."""
    table = pd.DataFrame(interval._asdict(), index=flat_floats(at))
    return table.iloc[0] if np.ndim(at) == 0 else table


def _distances(fit: Estimate, rows: Observations) -> Array:
    found = statistics.distances(fit.distribution, rows)
    return np.array([found[name] for name in _TESTED])


class FitSummaries(LifelinesSurface):
    _DEFAULT_SUMMARIES = {"median": Distribution.median}

    @staticmethod
    def _summarised(fit: Estimate) -> Distribution:
        return fit.distribution

    @property
    def distribution_(self) -> Distribution:
        """The fitted distribution."""
        return self._estimate.distribution

    def restricted_mean_survival_time(self, t: ArrayLike = np.inf) -> Any:
        """The expected time alive up to `t`: the area under the survival curve.

        Parameters
        ----------
        t : float or array_like
            The horizon. Infinity gives the mean, which may itself be infinite.

        Returns
        -------
        Series or DataFrame
            estimate, se, lower and upper; with a row for each horizon if there are several.
        """
        return as_table(Fit.of(self).restricted_means(flat_floats(t)), t)

    def percentile_interval(self, p: ArrayLike) -> Any:
        """The time at which survival falls to `p`, as `percentile` gives it, with its interval.

        Returns
        -------
        Series or DataFrame
            estimate, se, lower and upper; with a row for each level if there are several.
        """
        exact = flat_floats(self.percentile(p))
        return as_table(Fit.of(self).quantiles(flat_floats(p))._replace(estimate=exact), p)

    def conditional_survival(self, t: ArrayLike, given: float = 0.0) -> Any:
        """The probability of surviving past `t` for a subject alive at `given`, with its interval.

        Both times count from the origin.

        Returns
        -------
        Series or DataFrame
            estimate, se, lower and upper; with a row for each time if there are several.
        """
        start = float(flat_floats(given)[0])
        if not 0 <= start < np.inf:
            raise ValueError(f"given must be a time of 0 or more, not {given!r}.")
        return as_table(intervals.band(self._estimate, "survival_function", flat_floats(t), None, self.alpha, start), t)

    def profile_likelihood(self, parameter: str, points: int = 41) -> pd.Series:
        """The highest log-likelihood with `parameter` held at each of `points` values across its interval."""
        return Fit.of(self).profile(parameter, points)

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
        """
        fit, rows = self._estimate, self._data
        result = statistics.criteria(fit.log_likelihood, fit.effective_df, rows.size)
        result |= statistics.distances(fit.distribution, rows)
        if bootstrap:
            refits = self._replicate("parametric", _distances, len(_TESTED), bootstrap, random_state, n_jobs, progress)
            for name, values in zip(_TESTED, refits.values.T, strict=True):
                p_value = (1 + np.sum(values >= result[name])) / (1 + np.sum(~np.isnan(values)))
                result[f"{name}_p_bootstrap"] = np.nan if np.isnan(result[name]) else float(p_value)
        return pd.Series(result, name=self.label)
