"""What a fitted regression offers: lifelines' tables and predictions, intervals and standardised summaries."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricRegressionFitter
from numpy.typing import ArrayLike

from survgen._kernels import Array, Quantity
from survgen.data.design import Design, column
from survgen.fitters.hooks import check_fitted, flat_floats
from survgen.fitters.state import Facts
from survgen.fitters.univariate import attribute_name
from survgen.inference import intervals, predictions
from survgen.inference.regression import RegressionEstimate
from survgen.inference.statistics import criteria


def _as_frame(df: pd.DataFrame | pd.Series) -> pd.DataFrame:
    if isinstance(df, pd.Series):
        return df.to_frame().T.infer_objects()
    if not isinstance(df, pd.DataFrame):
        raise TypeError(f"df must be a pandas DataFrame with a row for each subject, not {type(df).__name__}.")
    return df


class RegressionSurface(ParametricRegressionFitter):
    _result: RegressionEstimate | None = None
    _designs: dict[str, Design]
    _facts: Facts
    _KNOWN_MODEL = True

    @property
    def _estimate(self) -> RegressionEstimate:
        check_fitted(self)
        assert self._result is not None
        return self._result

    @cached_property
    def _layout(self) -> tuple[pd.MultiIndex, list[int]]:
        """The labels of the coefficients, and where each is in the estimate."""
        predictors = self._estimate.predictors
        names = ["Intercept"] * len(predictors.intercepts) + [c for block in predictors.blocks for c in block.columns]
        owners, order = predictors.owners.tolist(), predictors.display_order
        labels = [(attribute_name(predictors.family.parameters[owners[k]]), names[k]) for k in order]
        return pd.MultiIndex.from_tuples(labels, names=["param", "covariate"]), order

    @cached_property
    def params_(self) -> pd.Series:
        index, order = self._layout
        return pd.Series(self._estimate.reported()[0][order], index=index)

    @cached_property
    def variance_matrix_(self) -> pd.DataFrame:
        (index, order), root = self._layout, self._estimate.reported()[1]
        undefined = np.where(self._estimate.has_no_error, np.nan, 0.0)[order]
        return pd.DataFrame(root[order] @ root[order].T + undefined + undefined[:, None], index=index, columns=index)

    @cached_property
    def standard_errors_(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.variance_matrix_)), index=self._layout[0], name="se")

    @cached_property
    def confidence_intervals_(self) -> pd.DataFrame:
        return self._compute_confidence_intervals()

    @property
    def _compare_to_values(self) -> Array:
        return np.zeros(len(self.params_))

    @property
    def BIC_(self) -> float:
        return criteria(self._estimate.log_likelihood, len(self.params_), self._facts.size)["bic"]

    def _covariates(self, df: pd.DataFrame) -> Array:
        centres = self._estimate.centres
        matrices = [design.matrix(df) for design in self._designs.values() if design.columns]
        centred: Array = np.concatenate([np.empty((0, len(df))), *matrices]) - centres[:, None]
        return centred

    def _start_times(self, conditional_after: ArrayLike | None, n: int) -> Array:
        start = np.zeros(1) if conditional_after is None else flat_floats(conditional_after)
        if len(start) not in (1, n) or not np.all((start >= 0) & (start < np.inf)):
            raise ValueError(f"conditional_after must be one time of 0 or more, or one for each of the {n} rows.")
        return np.broadcast_to(start, n)

    def _curve(self, quantity: Quantity, df: Any, times: ArrayLike | None, after: ArrayLike | None) -> pd.DataFrame:
        frame, fit = _as_frame(df), self._estimate
        covariates, start = self._covariates(frame), self._start_times(after, len(frame))
        index = self.timeline if times is None else flat_floats(times)
        values = predictions.log_curve(fit, quantity, covariates, start + np.maximum(index, 0)[:, None])
        if quantity == Quantity.LOG_SURVIVAL:
            values = np.maximum(predictions.log_curve(fit, quantity, covariates, start[None]) - values, 0.0)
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
            hazard = -predictions.log_curve(fit, Quantity.LOG_SURVIVAL, covariates, start[None])[0] - np.log(p)
            remaining = np.exp(predictions.log_quantiles(fit, covariates, hazard)) - start
        return pd.Series(np.maximum(remaining, 0.0), index=frame.index)

    def predict_expectation(self, df: pd.DataFrame, conditional_after: ArrayLike | None = None) -> pd.Series:
        """Each subject's expected remaining life, which may be infinite."""
        frame, fit = _as_frame(df), self._estimate
        covariates, start = self._covariates(frame), self._start_times(conditional_after, len(frame))
        if self.effect == "aft" and not start.any() and not any(d.columns for d in list(self._designs.values())[1:]):
            stretch = np.exp(fit.coefficients[len(fit.predictors.intercepts) :] @ covariates)
            return pd.Series(
                predictions.subject_distribution(fit, np.zeros(len(covariates))).mean() * stretch, frame.index
            )
        distinct, inverse = np.unique(np.vstack([start, covariates]).T, axis=0, return_inverse=True)
        means = [predictions.subject_distribution(fit, row[1:]).residual_life_moment(1, row[0]) for row in distinct]
        return pd.Series(np.array(means)[inverse.reshape(-1)], index=frame.index)

    def predict_survival_interval(self, df: pd.DataFrame, times: ArrayLike | None = None) -> pd.DataFrame:
        """Each subject's survival with its interval. At an infinite time, that is the cured fraction.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by subject and time.
        """
        frame, t = _as_frame(df), self.timeline if times is None else flat_floats(times)
        grid = np.repeat(t[:, None], len(frame), axis=1)
        found = predictions.survival_intervals(self._estimate, self._covariates(frame), grid, self.alpha)
        columns = {name: part.reshape(grid.shape).T.reshape(-1) for name, part in found._asdict().items()}
        return pd.DataFrame(
            columns, pd.MultiIndex.from_product([frame.index.to_flat_index(), t], names=["subject", "time"])
        )

    def predict_percentile_interval(self, df: pd.DataFrame, p: float = 0.5) -> pd.DataFrame:
        """`predict_percentile` with its interval: estimate, se, lower and upper for each subject."""
        if not 0 < p < 1:
            raise ValueError(f"p is a survival probability between 0 and 1, not {p!r}.")
        frame = _as_frame(df)
        found = predictions.quantile_intervals(self._estimate, self._covariates(frame), p, self.alpha)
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
        x = intervals.log_times(t)
        return self._standardised(
            df, t, np.ones(len(t)), contrast, partial(predictions.mean_survival, self._estimate, x=x)
        )

    def standardized_restricted_mean(
        self, df: pd.DataFrame, times: ArrayLike, contrast: str | None = None
    ) -> pd.DataFrame:
        """As `standardized_survival`, for the expected time alive up to each of `times`."""
        t = flat_floats(times)

        def areas(covariates: Array, weights: Array) -> Array:
            return np.column_stack(
                [predictions.mean_area(self._estimate, covariates, weights, horizon) for horizon in t]
            )

        return self._standardised(df, t, t, contrast, areas)

    def _bounded(self, found: Array, most: Array) -> intervals.Interval:
        """From estimates between 0 and `most` in the first row, and their gradients below."""
        return intervals.share_of(most, found[0], intervals.spread(found[1:].T, self._estimate.root), self.alpha)

    def _standardised(
        self, df: Any, t: Array, most: Array, contrast: str | None, summarise: Callable[[Array, Array], Array]
    ) -> pd.DataFrame:
        frame = _as_frame(df)
        if not len(frame):
            raise ValueError("df has no rows to average over.")
        has_weights = self.weights_col in frame.columns
        weights = frame[self.weights_col].to_numpy(float) if has_weights else np.ones(len(frame))

        def table(found: Array, is_difference: bool = False) -> pd.DataFrame:
            interval = self._bounded(found, most)
            interval = intervals.symmetric(*interval[:2], self.alpha) if is_difference else interval
            return pd.DataFrame(interval._asdict(), index=pd.Index(t, name="time"))

        if contrast is None:
            return table(summarise(self._covariates(frame), weights))
        levels = self._contrast_levels(frame, contrast)
        first, *others = results = [
            summarise(self._covariates(frame.assign(**{contrast: level})), weights) for level in levels
        ]
        tables = {level: table(found) for level, found in zip(levels, results, strict=True)}
        tables |= {
            f"{level} - {levels[0]}": table(found - first, True)
            for level, found in zip(levels[1:], others, strict=True)
        }
        return pd.concat(tables, names=[contrast])

    def _contrast_levels(self, frame: pd.DataFrame, contrast: str) -> list[Any]:
        if contrast not in self._central_values.columns:
            raise ValueError(f"contrast={contrast!r} is not a covariate of this model: {list(self._central_values)}.")
        known = [design.levels[contrast] for design in self._designs.values() if contrast in design.levels]
        levels = known[0] if known else sorted(column(frame, contrast).dropna().unique().tolist())
        if not 2 <= len(levels) <= 20:
            raise ValueError(f"contrast={contrast!r} has {len(levels)} levels in these data; it needs from 2 to 20.")
        return levels

    def plot(self, columns: Any = None, parameter: Any = None, ax: Any = None, **errorbar_kwargs: Any) -> Any:
        """The coefficients with their intervals, as lifelines draws them."""
        if ax is not None:
            from matplotlib import pyplot

            pyplot.sca(ax)  # lifelines labels the current axes, whichever it is given
        return super().plot(columns, parameter, ax, **errorbar_kwargs)
