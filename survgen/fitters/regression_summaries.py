"""What a regression offers beyond lifelines: intervals for one subject, averages over many, and contrasts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data import checks, frames, order
from survgen.data.checks import flat_floats
from survgen.data.population import Population
from survgen.data.subjects import Subjects
from survgen.fitters.base import Fitter, checked_window
from survgen.inference.estimate import Estimate
from survgen.inference.populations import population_of
from survgen.inference.prediction import estimands, individuals, quantiles
from survgen.inference.prediction.curves import Prediction
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.regression_fit import MOST_LEVELS, RegressionFit
from survgen.inference.repeat import Seed, entropy_of, stream

Summary = Callable[[Prediction, Array], Estimand]


def as_subjects(df: pd.DataFrame | pd.Series) -> pd.DataFrame:
    return df.to_frame().T.infer_objects() if isinstance(df, pd.Series) else frames.as_frame(df)


def per_subject(name: str, values: ArrayLike, frame: pd.DataFrame, unit: str | None = None) -> Array:
    order.checked(**{"df": frame, name: values})
    numbers, n = flat_floats(values, name, unit), len(frame)
    if len(numbers) not in (1, n):
        raise ValueError(f"{name} must be one number, or one for each of the {n} rows, but has {len(numbers)}.")
    return np.broadcast_to(numbers, n)


def _inner_levels(levels: Array, p: ArrayLike) -> Array:
    if not np.all((levels > 0) & (levels < 1)):
        raise ValueError(f"p is a survival probability between 0 and 1, not {p!r}.")
    return levels


def _from_0(t: Array) -> Array:
    checks.refuse_rows("times", ~(t >= 0), t, "is negative or missing", "Give times from 0 on.")
    return t


class RegressionSummaries(Fitter):
    @property
    def _fit(self) -> RegressionFit:
        fit = super()._fit
        assert isinstance(fit, RegressionFit)
        return fit

    def _summarised(self, refit: Estimate) -> Self:
        return copy(self)._adopt(self._fit.refitted(refit), self._given_timeline, {})  # noqa: SLF001

    def _times(self, times: ArrayLike | None) -> Array:
        t = self.timeline if times is None else self._in_unit(times)
        if np.isnan(t).any():
            raise ValueError("times must not be missing (NaN).")
        return t

    def _by_subject_and_time(self, summary: Summary, df: Any, t: Array) -> pd.DataFrame:
        frame = as_subjects(df)
        interval = self._fit.for_each(frame, lambda batch, _: summary(batch, t), len(t), self.alpha)
        index = pd.MultiIndex.from_product([frame.index.to_flat_index(), t], names=["subject", "time"])
        return pd.DataFrame({name: part.ravel() for name, part in interval._asdict().items()}, index)

    def predict_survival_interval(self, df: pd.DataFrame, times: ArrayLike | None = None) -> pd.DataFrame:
        """Each subject's survival with its interval. At an infinite time, that is the cured fraction.

        Parameters
        ----------
        df : DataFrame
            A row for each subject, with the columns that the formula reads.
        times : array_like, optional
            By default, the timeline.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by subject and time.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> fit.predict_survival_interval(trial[:1], [1000]).round(2).to_numpy()
        array([[0.7 , 0.02, 0.67, 0.74]])
        """
        return self._by_subject_and_time(estimands.survival, df, self._times(times))

    def predict_hazard_interval(self, df: pd.DataFrame, times: ArrayLike | None = None) -> pd.DataFrame:
        """Each subject's hazard with its interval.

        Parameters
        ----------
        df : DataFrame
            A row for each subject.
        times : array_like, optional
            By default, `timeline`.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by subject and time.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2().eval("years = time / 365.25")
        >>> fit = sg.FamilyRegressionFitter("LogNormal").fit(trial, "years", "cens", "horTh + pnodes")
        >>> fit.predict_hazard_interval(trial.head(1), [1, 5]).round(2)
                      estimate    se  lower  upper
        subject time
        0       1.0       0.14  0.01   0.12   0.17
                5.0       0.17  0.01   0.14   0.19
        """
        return self._by_subject_and_time(estimands.hazard, df, _from_0(self._times(times)))

    def predict_percentile_interval(self, df: pd.DataFrame, p: ArrayLike = 0.5) -> pd.DataFrame:
        """`predict_percentile` with its interval: estimate, se, lower and upper for each subject.

        Parameters
        ----------
        df : DataFrame
            A row for each subject, with the columns that the formula reads.
        p : float or array_like
            A survival probability.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> fit.predict_percentile_interval(trial[:1]).round(-1).to_numpy()
        array([[1660.,   90., 1490., 1850.]])
        """
        frame = as_subjects(df)
        levels = _inner_levels(per_subject("p", p, frame), p)[:, None]
        interval = self._fit.for_each(frame, lambda batch, rows: quantiles.quantile(batch, levels[rows]), 1, self.alpha)
        return pd.DataFrame({name: part[:, 0] for name, part in interval._asdict().items()}, frame.index)

    def predict_along(self, path: pd.DataFrame, times: ArrayLike | None = None) -> pd.DataFrame:
        """The survival of one subject whose covariates change.

        At each change the hazard becomes that of someone who always had the new values. The result is a probability
        only if the path does not itself depend on being alive.

        Parameters
        ----------
        path : DataFrame
            A column "start", and the covariates that hold from then on. The subject is alive at the first start.
        times : array_like, optional
            By default, `timeline`.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by time. They are NaN before the first start.

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> from lifelines.datasets import load_stanford_heart_transplants
        >>> heart = load_stanford_heart_transplants()
        >>> fit = sg.FamilyRegressionFitter("Weibull", effect="ph")
        >>> fit = fit.fit(heart, "stop", "event", "transplant + age", entry_col="start", id_col="id")
        >>> path = pd.DataFrame({"start": [0, 50], "transplant": [0, 1], "age": 0})
        >>> fit.predict_along(path, [365])["estimate"].round(2).tolist()
        [0.34]
        """
        frame, fit, t = as_subjects(path), self._fit, self._times(times)
        name = (
            fit.columns.entry_col
            if "start" not in frame.columns and fit.columns.entry_col in frame.columns
            else "start"
        )
        starts = self._in_unit(frames.column(frame, name), "start")
        ranks = np.argsort(starts)
        if not (len(starts) and starts.min() >= 0 and starts.max() < np.inf and np.all(np.diff(starts[ranks]) > 0)):
            raise ValueError("path must have one subject's rows, each with its own start of 0 or more.")
        interval = estimands.survival(fit.along(frame.iloc[ranks], starts[ranks], self.alpha), t).interval().row()
        return pd.DataFrame(np.where(t >= starts.min(), interval, np.nan).T, pd.Index(t, name="time"), interval._fields)

    def _standardised(self, summary: Summary, df: Any, at: Array, contrast: str | None, name: str) -> pd.DataFrame:
        frame, fit = self._fit.first_rows(as_subjects(df)), self._fit
        if not len(frame):
            raise ValueError("df has no rows to average over.")
        lacks_weights = fit.columns.weights_col not in (None, *frame.columns)
        weights = np.ones(len(frame)) if lacks_weights else fit.subjects.like(frame).weights

        def over(setting: Mapping[str, Any]) -> Estimand:
            population, _ = population_of(Subjects(frame, weights, are_fitted=False), [fit], [setting])
            return summary(fit.predict(population, self.alpha), at)

        def table(estimand: Estimand) -> pd.DataFrame:
            return pd.DataFrame(estimand.interval().row()._asdict(), pd.Index(at, name=name))

        if contrast is None:
            return table(over({}))
        first, *later = levels = fit.levels(contrast, frame)
        rows = {level: over({contrast: level}) for level in levels}
        rows |= {f"{level} - {first}": estimands.difference(rows[level], rows[first]) for level in later}
        return pd.concat({label: table(estimand) for label, estimand in rows.items()}, names=[contrast])

    def standardized_survival(self, df: pd.DataFrame, times: ArrayLike, contrast: str | None = None) -> pd.DataFrame:
        """Survival averaged over the subjects of `df`, with the fit's weights column if `df` has it.

        Parameters
        ----------
        df : DataFrame
            The population. It is taken as given, so intervals carry the coefficients' uncertainty alone.
        times : array_like
        contrast : str, optional
            A column such as the treatment arm. Everyone is given each of its levels in turn, and each later
            level is also compared with the first, which is the formula's reference, in rows such as "B - A".

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by time, or with `contrast` by level and time.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> fit.standardized_survival(trial, [1825], contrast="horTh")["estimate"].round(2).tolist()
        [0.41, 0.54, 0.13]
        """
        return self._standardised(estimands.survival, df, self._in_unit(times), contrast, "time")

    def standardized_hazard(self, df: pd.DataFrame, times: ArrayLike, contrast: str | None = None) -> pd.DataFrame:
        """The hazard of `standardized_survival`, which is the mean hazard of those who are still alive.

        Parameters
        ----------
        df, times, contrast
            As in `standardized_survival`.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by time, or with `contrast` by level and time.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2().eval("years = time / 365.25")
        >>> fit = sg.FamilyRegressionFitter("LogNormal").fit(trial, "years", "cens", "horTh + pnodes")
        >>> fit.standardized_hazard(trial, [2], contrast="horTh")["estimate"].round(2).tolist()
        [0.2, 0.14, -0.06]
        """
        return self._standardised(estimands.hazard, df, _from_0(self._in_unit(times)), contrast, "time")

    def standardized_percentile(
        self, df: pd.DataFrame, p: ArrayLike = 0.5, contrast: str | None = None
    ) -> pd.DataFrame:
        """The time at which `standardized_survival` falls to `p`. It is infinite if that never happens.

        Parameters
        ----------
        df, contrast
            As in `standardized_survival`.
        p : float or array_like
            A probability of survival, as in `predict_percentile`. The default gives the median.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by p, or with `contrast` by level and p.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2().eval("years = time / 365.25")
        >>> fit = sg.FamilyRegressionFitter("LogNormal").fit(trial, "years", "cens", "horTh + pnodes")
        >>> fit.standardized_percentile(trial, 0.5, contrast="horTh")["estimate"].round(1).tolist()
        [4.1, 5.7, 1.6]
        """
        return self._standardised(quantiles.quantile, df, _inner_levels(flat_floats(p, "p"), p), contrast, "p")

    def standardized_restricted_mean(
        self, df: pd.DataFrame, times: ArrayLike, contrast: str | None = None, start: float = 0.0
    ) -> pd.DataFrame:
        """The area under `standardized_survival`: the expected time alive up to each of `times`.

        Parameters
        ----------
        df, times, contrast
            As in `standardized_survival`.
        start : float
            Count only the time after this. It is the mean over all subjects, those who fail before `start` included.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by time, or with `contrast` by level and time.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2().eval("years = time / 365.25")
        >>> fit = sg.FamilyRegressionFitter("LogNormal").fit(trial, "years", "cens", "horTh + pnodes")
        >>> fit.standardized_restricted_mean(trial, 5, contrast="horTh", start=2)["estimate"].round(1).tolist()
        [1.7, 2.0, 0.3]
        """
        horizons, start = checked_window(times, start, self._fit.data.unit)
        if np.isinf(horizons).any():
            raise ValueError("A standardised restricted mean needs a finite horizon of 0 or more, not inf.")
        return self._standardised(
            lambda prediction, t: estimands.restricted_mean(prediction, t, start), df, horizons, contrast, "time"
        )

    def simulate(self, df: pd.DataFrame, random_state: Seed = None) -> pd.Series:
        """Draw one lifetime for each subject from the fitted model, without censoring.

        The coefficients are held at their estimates. Like every prediction, it leaves out any background's deaths.

        Parameters
        ----------
        df : DataFrame
            A row for each subject.
        random_state : int or numpy.random.Generator, optional
            As for `draws`.

        Returns
        -------
        Series
            With the index of `df`. A subject who is cured has an infinite lifetime.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2().eval("years = time / 365.25")
        >>> fit = sg.FamilyRegressionFitter("LogNormal").fit(trial, "years", "cens", "horTh + pnodes")
        >>> lifetimes = fit.simulate(trial, random_state=0)
        >>> len(lifetimes), bool(3.5 < lifetimes.median() < 5.5)
        (686, True)
        """
        frame, fit = as_subjects(df), self._fit
        hazards = stream(entropy_of(random_state), fit.estimate.fingerprint).exponential(size=(len(frame), 1))
        with np.errstate(over="ignore"):
            return pd.Series(
                np.exp(individuals.log_time_at(fit.estimate, hazards, fit.coded(frame))[:, 0]), frame.index
            )

    def _subject(self, given: Mapping[str, Any] | pd.Series | None, contrast: str) -> pd.DataFrame:
        """The typical subject with these values. A row of the data has other columns too, but lacks no covariate."""
        fit = self._fit
        if not isinstance(given, Mapping | pd.Series | None):
            raise TypeError(f"subject must be a dict or a Series of one subject's values, not {type(given).__name__}.")
        values = {str(name): value for name, value in dict({} if given is None else given).items()}
        is_whole_row = len(values) > 1 and set(fit.covariate_names) - {contrast} <= set(values)
        for name, value in values.items():
            if not is_whole_row:
                fit.check_covariate("subject", name)
            if np.size(value) != 1:
                raise ValueError(f"subject must have one value for {name}, not {np.size(value)}. Call once for each.")
        return fit.typical_subject.assign(**{name: np.ravel(value)[0] for name, value in values.items()})

    def hazard_ratio(
        self,
        contrast: str,
        times: ArrayLike | None = None,
        levels: Sequence[Any] | None = None,
        subject: Mapping[str, Any] | pd.Series | None = None,
    ) -> pd.DataFrame:
        """One subject's hazard at each later level of a covariate over that at the first, as it changes with time.

        Parameters
        ----------
        contrast : str
            A column such as the treatment arm.
        times : array_like, optional
            By default, a grid from the first events to the last.
        levels : sequence, optional
            The values to compare, with the reference first. By default they are the formula's levels. A number with
            many values is compared one unit above its median with its median.
        subject : dict or Series, optional
            Values of the other covariates. By default each is at its median or commonest level.

        Returns
        -------
        DataFrame
            estimate, se, lower, upper and beyond_follow_up, indexed by a label such as "B / A" and time. Before time 0
            there is no hazard, and the ratio is NaN.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> fit.hazard_ratio("horTh", [1000])["estimate"].round(2).tolist()
        [0.68]
        """
        fit = self._fit
        known, row = fit.values_of(contrast), self._subject(subject, contrast)
        if levels is None:
            is_few = 2 <= len(known) <= MOST_LEVELS or isinstance(row[contrast].item(), str)
            levels = known if is_few else [row[contrast].item(), row[contrast].item() + 1]
        if np.ndim(levels) != 1 or len(levels) < 2:
            raise ValueError(f"levels must be the reference and at least one other value, not {levels!r}.")
        t, (reference, *others) = self._event_grid() if times is None else self._times(times), levels
        covariates = fit.coded(row.iloc[[0] * len(levels)].assign(**{contrast: list(levels)}))
        first, *later = (fit.predict(Population(own[:, None], np.ones(1)), self.alpha) for own in covariates.T)
        tables = {}
        for level, arm, own in zip(others, later, covariates.T[1:], strict=True):
            constant = fit.constant_hazard_ratio(own - covariates[:, 0], self.alpha)
            found = constant or estimands.hazard_ratio(arm, first, t).interval().row()
            columns = {name: np.where(t >= 0, values, np.nan) for name, values in found._asdict().items()}
            tables[f"{level} / {reference}"] = pd.DataFrame(columns, t)
        result = pd.concat(tables, names=["groups", "time"])
        return result.assign(beyond_follow_up=result.index.get_level_values("time") > fit.data.last)

    def _event_grid(self) -> Array:
        if (rows := self._fit.kept_rows) is None:
            return self.timeline[self.timeline > 0]
        first, last = np.quantile(rows.sample.imputed().exact.times, [0.03, 1])
        return np.linspace(first, last, 100)
