"""What a survgen fitter offers beyond lifelines: summaries with intervals, profiles, fit statistics."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data import checks
from survgen.data.observations import Observations
from survgen.families.distribution import Distribution
from survgen.fitters.hooks import LifelinesSurface, flat_floats
from survgen.inference import intervals, resampling, statistics
from survgen.inference.estimate import Estimate
from survgen.inference.profile import profile
from survgen.inference.repeat import Seed

Summaries = Mapping[str, Callable[[Distribution], float]]
_TESTED = ("w_star", "a_star", "ks", "km_max", "km_rms")


def as_table(interval: intervals.Interval, at: ArrayLike) -> Any:
    """A Series for one point, and a DataFrame with a row for each of several."""
    table = pd.DataFrame(interval._asdict(), index=flat_floats(at))
    return table.iloc[0] if np.ndim(at) == 0 else table


@dataclass(frozen=True)
class Bootstrap:
    """The result of `FamilyFitter.bootstrap`.

    Attributes
    ----------
    table : DataFrame
        For each parameter and summary: estimate, se, and the percentile interval's lower and upper ends.
    replicates : DataFrame
        Every replication's values and status. One without an estimate is NaN, with status "failed".
    """

    table: pd.DataFrame
    replicates: pd.DataFrame


def _values_and_summaries(summaries: Summaries, fit: Estimate, rows: Observations) -> Array:
    return np.array([*fit.values, *(summary(fit.distribution) for summary in summaries.values())], dtype=float)


def _distances(fit: Estimate, rows: Observations) -> Array:
    found = statistics.distances(fit.distribution, rows)
    return np.array([found[name] for name in _TESTED])


class FitSummaries(LifelinesSurface):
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
        return as_table(intervals.restricted_means(self._estimate, flat_floats(t), self.alpha), t)

    def percentile_interval(self, p: ArrayLike) -> Any:
        """The time at which survival falls to `p`, as `percentile` gives it, with its interval.

        Returns
        -------
        Series or DataFrame
            estimate, se, lower and upper; with a row for each level if there are several.
        """
        self.percentile(p)
        return as_table(intervals.quantiles(self._estimate, flat_floats(p), self.alpha), p)

    def conditional_survival(self, t: ArrayLike, given: float = 0.0) -> Any:
        """The probability of surviving past `t` for a subject alive at `given`, with its interval.

        Both times count from the origin.

        Returns
        -------
        Series or DataFrame
            estimate, se, lower and upper; with a row for each time if there are several.
        """
        start = float(flat_floats(given)[0])
        return as_table(intervals.conditional_survival(self._estimate, flat_floats(t), start, self.alpha), t)

    def profile_intervals(self) -> pd.DataFrame:
        """Likelihood-ratio intervals for the parameters, which hold on ridges where Wald's do not.

        Returns
        -------
        DataFrame
            estimate, lower and upper for each parameter. Where the profile never falls far enough, the end
            is open: it is the edge of the parameter's domain, such as 0 or infinity.
        """
        fit, sample = self._estimate, self._data.sample
        rows = [(value, *profile(fit, sample, j, self.alpha)[:2]) for j, value in enumerate(fit.values)]
        return pd.DataFrame(rows, index=self._fitted_parameter_names, columns=["estimate", "lower", "upper"])

    def profile_likelihood(self, parameter: str, points: int = 41) -> pd.Series:
        """The highest log-likelihood with `parameter` held at each of `points` values across its interval."""
        (name,) = self.family._resolved({parameter: None})
        index, count = self.family.parameters.index(name), checks.whole_number("points", points, 3)
        curve = profile(self._estimate, self._data.sample, index, self.alpha, count)
        return pd.Series(curve.log_likelihoods, index=pd.Index(curve.values, name=name), name="log_likelihood")

    def goodness_of_fit(
        self, bootstrap: int = 0, random_state: Seed = None, n_jobs: int | None = None, progress: bool = False
    ) -> pd.Series:
        """Information criteria, and distances between the fit and the data.

        Parameters
        ----------
        bootstrap : int
            If given, also get p-values from this many refits to data simulated from the fit, with the same
            entry times and censoring.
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
        result = statistics.criteria(fit.log_likelihood, len(fit.links), rows.size)
        result |= statistics.distances(fit.distribution, rows)
        if bootstrap:
            refits = self._replicate("parametric", _distances, bootstrap, random_state, n_jobs, progress)
            for name, values in zip(_TESTED, refits.values.T, strict=True):
                p_value = (1 + np.sum(values >= result[name])) / (1 + np.sum(~np.isnan(values)))
                result[f"{name}_p_bootstrap"] = np.nan if np.isnan(result[name]) else float(p_value)
        return pd.Series(result, name=self.label)

    def bootstrap(
        self,
        replications: int = 1000,
        kind: str = "nonparametric",
        summaries: Summaries | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> Bootstrap:
        """Refit to resampled data, for errors and intervals that rest on no approximation.

        Parameters
        ----------
        replications : int
        kind : {"nonparametric", "parametric"}
            Resample the subjects, or simulate from the fit with the same entry times and censoring.
        summaries : dict, optional
            Functions of a distribution by name, such as ``{"five years": lambda d: d.sf(5)}``.
            By default, the median.
        random_state : int or numpy.random.Generator, optional
            Results depend on this alone, not on `n_jobs`.
        n_jobs : int, optional
            Workers, as in joblib; -1 is one for each core.
        progress : bool
            Show a bar on standard error.

        Returns
        -------
        Bootstrap
        """
        summaries = {"median": Distribution.median} if summaries is None else summaries
        statistic = partial(_values_and_summaries, summaries)
        refits = self._replicate(kind, statistic, replications, random_state, n_jobs, progress)
        replicates = pd.DataFrame(refits.values, columns=[*self._fitted_parameter_names, *summaries])
        with np.errstate(invalid="ignore", over="ignore"):
            table = pd.DataFrame({"estimate": statistic(self._estimate, self._data), "se": replicates.std()})
        # Order statistics rather than interpolation, since a summary may be infinite.
        table["lower"] = replicates.quantile(self.alpha / 2, interpolation="lower")
        table["upper"] = replicates.quantile(1 - self.alpha / 2, interpolation="higher")
        return Bootstrap(table, replicates.assign(status=refits.statuses))

    def _replicate(
        self, kind: str, statistic: resampling.Statistic, count: int, seed: Seed, n_jobs: int | None, progress: bool
    ) -> resampling.Replicates:
        refits = resampling.replicate(self._estimate, self._data, kind, statistic, count, seed, n_jobs, progress)
        if failed := refits.statuses.count("failed"):
            message = f"{failed} of {count} resampled data sets have no estimate; the results rest on the others."
            warnings.warn(message, StatisticalWarning, stacklevel=3)
        return refits
