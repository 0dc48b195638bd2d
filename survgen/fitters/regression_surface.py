"""What a fitted regression offers: lifelines' tables and predictions, intervals and standardised summaries."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricRegressionFitter
from numpy.typing import ArrayLike

from survgen._kernels import Array, Quantity
from survgen.data import frames
from survgen.data.checks import flat_floats
from survgen.data.design import Design
from survgen.data.observations import Population
from survgen.families.model import Model
from survgen.fitters.base import Fitter, attribute_name
from survgen.inference import intervals, predictions, ratios
from survgen.inference.estimate import Estimate
from survgen.inference.limits import Interval, never_rising
from survgen.inference.predictions import Linearised
from survgen.inference.times import quantiles

Average = Callable[[Estimate, Population, Array, float, bool], Linearised]


def _as_frame(df: pd.DataFrame | pd.Series) -> pd.DataFrame:
    return df.to_frame().T.infer_objects() if isinstance(df, pd.Series) else frames.as_frame(df)


class RegressionSurface(Fitter, ParametricRegressionFitter):
    _designs: dict[str, Design]
    _frame: pd.DataFrame
    _KNOWN_MODEL = True

    @staticmethod
    def _as_params(model: Model, uncentred: Array) -> Array:
        return uncentred[model.display_order]

    @cached_property
    def params_(self) -> pd.Series:
        """The coefficients, indexed by parameter and covariate."""
        model = self._estimate.model
        labels = [(attribute_name(parameter), covariate) for parameter, covariate in model.labels]
        index = pd.MultiIndex.from_tuples(labels, names=["param", "covariate"])
        return pd.Series(self._estimate.uncentred, index).iloc[model.display_order]

    @cached_property
    def variance_matrix_(self) -> pd.DataFrame:
        order, index = self._estimate.model.display_order, self.params_.index
        return pd.DataFrame(self._estimate.covariance()[np.ix_(order, order)], index=index, columns=index)

    @cached_property
    def standard_errors_(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.variance_matrix_)), index=self.params_.index, name="se")

    @cached_property
    def confidence_intervals_(self) -> pd.DataFrame:
        fit, columns = self._estimate, [f"{(1 - self.alpha) * 100:g}% {side}-bound" for side in ("lower", "upper")]
        ends = np.column_stack(intervals.of_coefficients(fit, self.alpha))[fit.model.display_order]
        return pd.DataFrame(ends, self.params_.index, columns)

    @property
    def summary(self) -> pd.DataFrame:
        """lifelines' table. A slope that runs to a limit has no error, but has limits from the likelihood."""
        table = ParametricRegressionFitter.summary.fget(self)
        with np.errstate(over="ignore"):
            for name in table.columns[table.columns.str.startswith("coef ")]:
                table[name.replace("coef", "exp(coef)")] = np.exp(table[name])
        return table

    def _compute_p_values(self) -> Array:
        fit, facts = self._estimate, self._facts
        n_events = facts.n_events * (facts.n_rows / facts.size if fit.settings.robust else 1.0)
        return ratios.p_values(fit, n_events)[fit.model.display_order]

    @property
    def _compare_to_values(self) -> Array:
        return np.zeros(len(self.params_))

    def _covariates(self, df: pd.DataFrame) -> Array:
        centres = self._estimate.model.centres
        matrices = [design.matrix(df) for design in self._designs.values() if design.columns]
        centred: Array = np.concatenate([np.empty((0, len(df))), *matrices]) - centres[:, None]
        return centred

    def _times(self, times: ArrayLike | None) -> Array:
        t = self.timeline if times is None else flat_floats(times)
        if np.isnan(t).any():
            raise ValueError("times must not be missing (NaN).")
        return t

    def _start_times(self, conditional_after: ArrayLike | None, n: int) -> Array:
        start = np.zeros(1) if conditional_after is None else flat_floats(conditional_after)
        if len(start) not in (1, n) or not np.all((start >= 0) & (start < np.inf)):
            raise ValueError(f"conditional_after must be one time of 0 or more, or one for each of the {n} rows.")
        return np.broadcast_to(start, n)

    def _curve(self, quantity: Quantity, df: Any, times: ArrayLike | None, after: ArrayLike | None) -> pd.DataFrame:
        frame, fit = _as_frame(df), self._estimate
        covariates, start = self._covariates(frame), self._start_times(after, len(frame))
        index = self._times(times)
        values = predictions.log_curve(fit, quantity, start + np.maximum(index, 0)[:, None], covariates)
        if quantity == Quantity.LOG_SURVIVAL:
            values = np.maximum(predictions.log_curve(fit, quantity, start[None], covariates) - values, 0.0)
        else:
            with np.errstate(over="ignore"):
                values = np.exp(values)
        return pd.DataFrame(values, index=index, columns=frame.index)

    def predict_cumulative_hazard(
        self, df: pd.DataFrame, times: ArrayLike | None = None, conditional_after: ArrayLike | None = None
    ) -> pd.DataFrame:
        """A row for each time and a column for each subject. Times count from `conditional_after`."""
        return self._curve(Quantity.LOG_SURVIVAL, df, times, conditional_after)

    def predict_hazard(
        self, df: pd.DataFrame, times: ArrayLike | None = None, conditional_after: ArrayLike | None = None
    ) -> pd.DataFrame:
        """A row for each time and a column for each subject. Times count from `conditional_after`."""
        return self._curve(Quantity.LOG_HAZARD, df, times, conditional_after)

    def predict_percentile(
        self, df: pd.DataFrame, p: float = 0.5, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """The time, from `conditional_after`, at which each subject's survival falls to `p`. It is exact."""
        if not 0 <= p <= 1:
            raise ValueError(f"p is a survival probability between 0 and 1, not {p!r}.")
        frame, fit = _as_frame(df), self._estimate
        covariates, start = self._covariates(frame), self._start_times(conditional_after, len(frame))
        with np.errstate(divide="ignore", over="ignore"):
            hazard = -predictions.log_curve(fit, Quantity.LOG_SURVIVAL, start[None], covariates)[0] - np.log(p)
            remaining = np.exp(fit.model.time_at_hazard(fit.coefficients, hazard, covariates, to_log=True)) - start
        return pd.Series(np.maximum(remaining, 0.0), index=frame.index)

    def predict_expectation(self, df: pd.DataFrame, conditional_after: ArrayLike | None = None) -> pd.Series:
        """Each subject's expected remaining life, which may be infinite."""
        frame, fit = _as_frame(df), self._estimate
        covariates, start = self._covariates(frame), self._start_times(conditional_after, len(frame))
        if self.effect == "aft" and not start.any() and not any(d.columns for d in list(self._designs.values())[1:]):
            stretch = np.exp(fit.coefficients[fit.model.n_intercepts :] @ covariates)
            return pd.Series(fit.distribution.mean() * stretch, frame.index)
        distinct, inverse = np.unique(np.vstack([start, covariates]).T, axis=0, return_inverse=True)
        means = [fit.model.distribution(fit.coefficients, row[1:]).residual_life_moment(1, row[0]) for row in distinct]
        return pd.Series(np.array(means)[inverse.reshape(-1)], index=frame.index)

    def predict_survival_interval(self, df: pd.DataFrame, times: ArrayLike | None = None) -> pd.DataFrame:
        """Each subject's survival with its interval. At an infinite time, that is the cured fraction.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by subject and time.
        """
        frame, t = _as_frame(df), self._times(times)
        found = intervals.band(self._estimate, "survival_function", t, self._covariates(frame), self.alpha)
        index = pd.MultiIndex.from_product([frame.index.to_flat_index(), t], names=["subject", "time"])
        return pd.DataFrame(found._asdict(), index)

    def predict_percentile_interval(self, df: pd.DataFrame, p: float = 0.5) -> pd.DataFrame:
        """`predict_percentile` with its interval: estimate, se, lower and upper for each subject."""
        if not 0 < p < 1:
            raise ValueError(f"p is a survival probability between 0 and 1, not {p!r}.")
        frame = _as_frame(df)
        found = quantiles(self._estimate, np.full(len(frame), p), self._covariates(frame), self.alpha)
        return pd.DataFrame(found._asdict(), index=frame.index)

    def standardized_survival(self, df: pd.DataFrame, times: ArrayLike, contrast: str | None = None) -> pd.DataFrame:
        """Survival averaged over the subjects of `df`, with the fit's weights column if `df` has it.

        Parameters
        ----------
        df : DataFrame
            The population. It is taken as given, so intervals carry the coefficients' error alone.
        times : array_like
        contrast : str, optional
            A column such as the treatment arm. Everyone is given each of its levels in turn, and each later
            level is also compared with the first, in rows such as "B - A".

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by time, or with `contrast` by level and time.
        """
        t = flat_floats(times)
        return self._standardised(predictions.mean_survival, df, t, np.ones(len(t)), contrast)

    def standardized_restricted_mean(
        self, df: pd.DataFrame, times: ArrayLike, contrast: str | None = None
    ) -> pd.DataFrame:
        """As `standardized_survival`, for the expected time alive up to each of `times`."""
        t = flat_floats(times)
        return self._standardised(predictions.restricted_means, df, t, t, contrast)

    def _standardised(self, average: Average, df: Any, t: Array, most: Array, contrast: str | None) -> pd.DataFrame:
        frame, fit = _as_frame(df), self._estimate
        if not len(frame):
            raise ValueError("df has no rows to average over.")
        is_weighted = self.weights_col is not None and self.weights_col in frame.columns
        weights = frame[self.weights_col].to_numpy(float) if is_weighted else np.ones(len(frame))

        def over(subjects: pd.DataFrame) -> intervals.Average:
            population = Population.merged(self._covariates(subjects), weights)
            # A difference asks again for what each level has had. A fit is known by its coefficients.
            known: dict[tuple[bytes, bool], Linearised] = {}

            def remembered(fit: Estimate, with_gradient: bool) -> Linearised:
                if (key := (fit.coefficients.tobytes(), with_gradient)) not in known:
                    known[key] = average(fit, population, t, 0.0, with_gradient)
                return known[key]

            return remembered

        def alone(mean: intervals.Average) -> Interval:
            found = intervals.of_shares(fit, mean, most, self.alpha)
            return never_rising(t, found) if average is predictions.mean_survival else found

        def table(interval: Interval) -> pd.DataFrame:
            return pd.DataFrame(interval._asdict(), index=pd.Index(t, name="time"))

        if contrast is None:
            return table(alone(over(frame)))
        first, *later = levels = self._contrast_levels(frame, contrast)
        found = {level: over(frame.assign(**{contrast: level})) for level in levels}
        tables = {level: table(alone(found[level])) for level in levels}
        for level in later:
            difference = intervals.of_difference(fit, found[level], found[first], most, self.alpha)
            tables[f"{level} - {first}"] = table(difference)
        return pd.concat(tables, names=[contrast])

    def _contrast_levels(self, frame: pd.DataFrame, contrast: str) -> list[Any]:
        if contrast not in self._central_values.columns:
            raise ValueError(f"contrast={contrast!r} is not a covariate of this model: {list(self._central_values)}.")
        known = [design.levels[contrast] for design in self._designs.values() if contrast in design.levels]
        levels = known[0] if known else sorted(frames.column(frame, contrast).dropna().unique().tolist())
        if not 2 <= len(levels) <= 20:
            raise ValueError(f"contrast={contrast!r} has {len(levels)} levels in these data; it needs from 2 to 20.")
        return levels

    def plot(self, columns: Any = None, parameter: Any = None, ax: Any = None, **errorbar_kwargs: Any) -> Any:
        """The coefficients with their intervals, as lifelines draws them."""
        if ax is not None:
            from matplotlib import pyplot

            pyplot.sca(ax)  # lifelines labels the current axes, whichever it is given
        return super().plot(columns, parameter, ax, **errorbar_kwargs)
