"""lifelines' regression surface: the tables, the predictions for each subject, and the plots."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricRegressionFitter
from numpy.typing import ArrayLike

from survgen._caching import cached_property
from survgen._kernels import Array, Quantity
from survgen.data import checks, frames
from survgen.data.checks import flat_floats
from survgen.data.design import Design
from survgen.families.compiler.parameters import Role
from survgen.families.model import Model
from survgen.fitters.base import Fitter
from survgen.inference import intervals, predictions, tests
from survgen.inference.specification import Listing
from survgen.inference.times import quantiles
from survgen.io.escaping import plot_text


def as_subjects(df: pd.DataFrame | pd.Series) -> pd.DataFrame:
    return df.to_frame().T.infer_objects() if isinstance(df, pd.Series) else frames.as_frame(df)


@lru_cache(maxsize=8)
def _headings(*names: str) -> pd.Index:
    return pd.Index(names)


class RegressionSurface(Fitter, ParametricRegressionFitter):
    _designs: dict[str, Design]
    _snapshot: frames.Snapshot
    _listing: Listing
    _KNOWN_MODEL = True

    @cached_property
    def _frame(self) -> pd.DataFrame:  # type: ignore[override]
        self._check_fitted()
        return self._snapshot.frame()

    def _as_params(self, model: Model, uncentred: Array) -> Array:
        return uncentred[self._listing.order]

    @cached_property
    def params_(self) -> pd.Series:
        """The coefficients, indexed by parameter and covariate."""
        return pd.Series(self._estimate.uncentred[self._listing.order], self._listing.as_index())

    @cached_property
    def variance_matrix_(self) -> pd.DataFrame:
        index, order = self.params_.index, self._listing.order
        return pd.DataFrame(self._estimate.covariance()[np.ix_(order, order)], index=index, columns=index)

    @cached_property
    def standard_errors_(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.variance_matrix_)), index=self.params_.index, name="se")

    @cached_property
    def confidence_intervals_(self) -> pd.DataFrame:
        fit, columns = self._estimate, [f"{(1 - self.alpha) * 100:g}% {side}-bound" for side in ("lower", "upper")]
        ends = np.column_stack(intervals.of_coefficients(fit, self.alpha))[self._listing.order]
        return pd.DataFrame(ends, self.params_.index, columns)

    @property
    def summary(self) -> pd.DataFrame:
        """lifelines' table. A slope that runs to a limit has no error, but has limits from the likelihood."""
        fit, order, level = self._estimate, self._listing.order, f"{(1 - self.alpha) * 100:g}%"
        coef, se = fit.uncentred[order], fit.uncentred_errors[order]
        lower, upper = (end[order] for end in intervals.of_coefficients(fit, self.alpha))
        with np.errstate(all="ignore"):
            columns = {"coef": coef, "exp(coef)": np.exp(coef), "se(coef)": se}
            columns |= {f"coef lower {level}": lower, f"coef upper {level}": upper}
            columns |= {f"exp(coef) lower {level}": np.exp(lower), f"exp(coef) upper {level}": np.exp(upper)}
            columns |= {
                "cmp to": 0 * coef + 0.0,
                "z": coef / se,
                "p": (p := self._compute_p_values()),
                "-log2(p)": -np.log2(p),
            }
        # One block of numbers, since pandas takes longer to add a column than the search takes to fit.
        return pd.DataFrame(
            np.array([*columns.values()]).T, self._listing.as_index(), _headings(*columns).copy(deep=True)
        )

    def _compute_p_values(self) -> Array:
        fit, facts = self._estimate, self._facts
        n_events = facts.n_events * (facts.n_rows / facts.size if fit.settings.robust else 1.0)
        return tests.p_values(fit, n_events)[self._listing.order]

    @property
    def _compare_to_values(self) -> Array:
        return np.zeros(len(self.params_))

    @cached_property
    def _central_values(self) -> pd.DataFrame:
        """The subjects' median of each numeric covariate, and their commonest level of any other."""
        weights, designs = self._data.counts, self._designs.values()
        categorical = {name for d in designs for own in d.factors if own.label in d.levels for name in own.columns}

        def central(values: pd.Series) -> Any:
            totals = pd.Series(weights).groupby(values.reset_index(drop=True), observed=True).sum()
            if values.dtype.kind not in "fiu" or values.name in categorical:
                return totals.index.tolist()[totals.argmax()]
            totals = totals[totals > 0].cumsum() / weights.sum()
            return float(np.mean(totals.index[np.searchsorted(totals, 0.5 + np.array([-1e-12, 1e-12]))]))

        return pd.DataFrame({name: [central(values)] for name, values in self._frame.items()}, index=["baseline"])

    def _covariates(self, df: pd.DataFrame) -> Array:
        fit, known = self._estimate, dict[tuple[str, tuple[str, ...]], Array]()
        keys = [(design.formula, design.columns) for design in self._designs.values()]
        for key, design in zip(keys, self._designs.values(), strict=True):
            if key not in known:
                known[key] = design.matrix(df) if design.columns else np.empty((0, len(df)))
        centred: Array = np.concatenate([known[key] for key in keys]) - fit.model.centres[:, None]
        if fit.model.structure.spline_orders and any(columns for _, columns in keys[1:]):
            remedy = "Its covariates lie beyond those that were fitted. Predict within their range."
            falls = fit.model.violates_monotonicity(fit.coefficients, centred)
            checks.refuse_rows("The spline", falls, df.index.to_numpy(), "would have a negative hazard", remedy)
        return centred

    def _per_subject(self, name: str, values: ArrayLike, n: int) -> Array:
        found = flat_floats(values)
        if len(found) not in (1, n):
            raise ValueError(f"{name} must be one number, or one for each of the {n} rows, but has {len(found)}.")
        return np.broadcast_to(found, n)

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
        frame, fit = as_subjects(df), self._estimate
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
        self, df: pd.DataFrame, p: ArrayLike = 0.5, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """The time, from `conditional_after`, at which each subject's survival falls to `p`, or to its own `p`."""
        frame, fit = as_subjects(df), self._estimate
        levels = self._per_subject("p", p, len(frame))
        if not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError(f"p is a survival probability between 0 and 1, not {p!r}.")
        covariates, start = self._covariates(frame), self._start_times(conditional_after, len(frame))
        with np.errstate(divide="ignore", over="ignore"):
            hazard = -predictions.log_curve(fit, Quantity.LOG_SURVIVAL, start[None], covariates)[0] - np.log(levels)
            remaining = np.exp(fit.model.time_at_hazard(fit.coefficients, hazard, covariates, to_log=True)) - start
        return pd.Series(np.maximum(remaining, 0.0), index=frame.index)

    def predict_expectation(self, df: pd.DataFrame, conditional_after: ArrayLike | None = None) -> pd.Series:
        """Each subject's expected remaining life, which may be infinite."""
        frame, fit = as_subjects(df), self._estimate
        covariates, start = self._covariates(frame), self._start_times(conditional_after, len(frame))
        roles = [fit.model.parameters[block.parameter].role for block in fit.model.blocks]
        if self.effect == "aft" and not start.any() and roles in ([], [Role.SCALE]):
            stretch = np.exp(fit.coefficients[fit.model.n_intercepts :] @ covariates)
            return pd.Series(fit.distribution.mean() * stretch, frame.index)
        distinct, inverse = np.unique(np.vstack([start, covariates]).T, axis=0, return_inverse=True)
        means = predictions.remaining_lives(fit, distinct.T[1:], distinct[:, 0].copy())
        return pd.Series(means[inverse.reshape(-1)], index=frame.index)

    def predict_survival_interval(self, df: pd.DataFrame, times: ArrayLike | None = None) -> pd.DataFrame:
        """Each subject's survival with its interval. At an infinite time, that is the cured fraction.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by subject and time.
        """
        frame, t = as_subjects(df), self._times(times)
        found = intervals.band(self._estimate, "survival_function", t, self._covariates(frame), self.alpha)
        index = pd.MultiIndex.from_product([frame.index.to_flat_index(), t], names=["subject", "time"])
        return pd.DataFrame(found._asdict(), index)

    def predict_percentile_interval(self, df: pd.DataFrame, p: ArrayLike = 0.5) -> pd.DataFrame:
        """`predict_percentile` with its interval: estimate, se, lower and upper for each subject."""
        frame = as_subjects(df)
        levels = self._per_subject("p", p, len(frame))
        if not np.all((levels > 0) & (levels < 1)):
            raise ValueError(f"p is a survival probability between 0 and 1, not {p!r}.")
        found = quantiles(self._estimate, levels, self._covariates(frame), self.alpha)
        return pd.DataFrame(found._asdict(), index=frame.index)

    def plot(self, columns: Any = None, parameter: Any = None, ax: Any = None, **errorbar_kwargs: Any) -> Any:
        """The coefficients with their intervals, as lifelines draws them."""
        self._check_fitted()
        if ax is not None:
            from matplotlib import pyplot

            pyplot.sca(ax)  # lifelines labels the current axes, whichever it is given
        ax = super().plot(columns, parameter, ax, **errorbar_kwargs)
        ax.set_yticks(ax.get_yticks(), [plot_text(label.get_text()) for label in ax.get_yticklabels()])
        return ax

    def plot_partial_effects_on_outcome(
        self,
        covariates: Any,
        values: Any,
        plot_baseline: bool = True,
        ax: Any = None,
        times: ArrayLike | None = None,
        y: str = "survival_function",
        **kwargs: Any,
    ) -> Any:
        """A curve for each row of `values`, with the other covariates at their medians or commonest levels.

        `y` is "survival_function", "cumulative_hazard" or "hazard".
        """
        names, central = covariates if isinstance(covariates, list) else [covariates], self._central_values
        rows = np.atleast_1d(np.asarray(values, dtype=object))
        rows = rows[:, None] if rows.ndim == 1 else rows
        if rows.shape[1] != len(names):
            raise ValueError(f"values has {rows.shape[1]} columns for {len(names)} covariates. Give one for each.")
        if unknown := [name for name in names if str(name) not in central]:
            raise KeyError(f"{unknown[0]!r} is not a covariate of this model: {list(central)}.")
        curve = checks.one_of("y", y, ["survival_function", "cumulative_hazard", "hazard"])
        subjects = central.iloc[[0] * len(rows)].assign(**dict(zip(map(str, names), rows.T, strict=True)))
        is_indicators = rows.tolist() == np.eye(len(names)).tolist()
        labels = (
            ", ".join(f"{n}={v}" for n, v in zip(names, row, strict=True) if v or not is_indicators) for row in rows
        )
        subjects.index, predict = [plot_text(label) for label in labels], getattr(self, f"predict_{curve}")
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.gca()
        predict(subjects.infer_objects(), times=times).plot(ax=ax, **kwargs)
        if plot_baseline:
            predict(central, times=times).plot(ax=ax, ls=":", color="k")
        return ax
