"""lifelines' regression interface, served from a `Fit`: its tables, predictions for each subject, scores and plots."""

from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricRegressionFitter
from lifelines.statistics import StatisticalResult
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from survgen._caching import cached_property
from survgen._kernels import Array, Quantity
from survgen.data import checks, frames
from survgen.data.checks import flat_floats
from survgen.families.compiler.parameters import Role
from survgen.families.model import EFFECTS, Model
from survgen.fitters.base import announced, as_convergence_error, checked_timeline
from survgen.fitters.lifelines import printing
from survgen.fitters.lifelines.printing import Notes
from survgen.fitters.records import regression_fit_record
from survgen.fitters.regression_summaries import RegressionSummaries, as_subjects, per_subject
from survgen.inference import messages, tests
from survgen.inference.estimate import Settings
from survgen.inference.parameters import coefficient_limits
from survgen.inference.prediction import individuals, residuals
from survgen.inference.regression_fit import RegressionFit
from survgen.inference.specification import EFFECT_NAMES, OutcomeColumns, Specified, attribute_name
from survgen.io.escaping import plot_text


@lru_cache(maxsize=8)
def _headings(*names: str) -> pd.Index:
    return pd.Index(names)


def _start_times(conditional_after: ArrayLike | None, n: int) -> Array:
    start = np.zeros(1) if conditional_after is None else flat_floats(conditional_after, "conditional_after")
    if len(start) not in (1, n) or not np.all((start >= 0) & (start < np.inf)):
        raise ValueError(f"conditional_after must be one time of 0 or more, or one for each of the {n} rows.")
    return np.broadcast_to(start, n)


class RegressionHooks(RegressionSummaries, ParametricRegressionFitter):
    effect: str
    _KNOWN_MODEL = True

    print_summary = printing.print_summary

    def _fit_specified(
        self,
        specified: Specified,
        censoring: str,
        columns: OutcomeColumns,
        settings: Settings,
        starts: list[Array],
        timeline: ArrayLike | None,
        show_progress: bool,
    ) -> Self:
        times = checked_timeline(timeline)
        with as_convergence_error():
            fit = RegressionFit.of_specified(self.family, self.effect, specified, columns, censoring, settings, starts)
        fit = announced(fit, show_progress, stacklevel=5)
        return self._adopt(fit, times, self._state(fit))

    def _state(self, fit: RegressionFit) -> dict[str, Any]:
        """The attributes that lifelines expects of a fitted model."""
        names = [attribute_name(name) for name in fit.estimate.family.parameters]
        return {"_fitted_parameter_names": names, "robust": fit.estimate.settings.robust} | fit.columns._asdict()

    @property
    def durations(self) -> Array:
        return self._data.last_seen

    @property
    def event_observed(self) -> Any:
        return self._data.event

    def _as_params(self, model: Model, uncentred: Array) -> Array:
        return uncentred[self._fit.listing.order]

    @cached_property
    def params_(self) -> pd.Series:
        """The coefficients, indexed by parameter and covariate."""
        return pd.Series(self._estimate.uncentred[self._fit.listing.order], self._fit.listing.as_index())

    @cached_property
    def variance_matrix_(self) -> pd.DataFrame:
        index, order = self.params_.index, self._fit.listing.order
        return pd.DataFrame(self._estimate.covariance()[np.ix_(order, order)], index=index, columns=index)

    @cached_property
    def standard_errors_(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.variance_matrix_)), index=self.params_.index, name="se")

    @cached_property
    def confidence_intervals_(self) -> pd.DataFrame:
        fit, columns = self._estimate, [f"{(1 - self.alpha) * 100:g}% {side}-bound" for side in ("lower", "upper")]
        ends = np.column_stack(coefficient_limits(fit, self.alpha))[self._fit.listing.order]
        return pd.DataFrame(ends, self.params_.index, columns)

    @property
    def summary(self) -> pd.DataFrame:
        """lifelines' table. A slope that runs to a bound has no standard error, but has confidence limits
        from the likelihood."""
        fit, order, level = self._estimate, self._fit.listing.order, f"{(1 - self.alpha) * 100:g}%"
        coef, se = fit.uncentred[order], fit.uncentred_standard_errors[order]
        lower, upper = (end[order] for end in coefficient_limits(fit, self.alpha))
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
            np.array([*columns.values()]).T, self._fit.listing.as_index(), _headings(*columns).copy(deep=True)
        )

    def _compute_p_values(self) -> Array:
        return tests.p_values(self._estimate, self._fit.data)[self._fit.listing.order]

    @property
    def _compare_to_values(self) -> Array:
        return np.zeros(len(self.params_))

    @property
    def _central_values(self) -> pd.DataFrame:
        return self._fit.typical_subject

    @property
    def _ll_null(self) -> float:
        with as_convergence_error():
            return self._fit.null_log_likelihood

    @property
    def _ll_null_dof(self) -> int:
        return self._estimate.model.n_intercepts

    def log_likelihood_ratio_test(self) -> StatisticalResult:
        """Test all the slopes together, against the same model without covariates.

        If either fit is penalised, the statistic is that of the penalised likelihoods. Sampling weights and
        clusters leave the statistic without a chi-square distribution, so with those the p-value is Wald's.
        """
        fit, result = self._estimate, super().log_likelihood_ratio_test()
        if not (self.robust and (self.weights_col or self.cluster_col is not None or self._fit.data.is_weighted)):
            return result
        slopes = slice(fit.model.n_intercepts, None)
        scores = np.linalg.lstsq(fit.factor[slopes], fit.coefficients[slopes])[0]
        p_value = np.nan if fit.se_undefined[slopes].any() else chdtrc(result.degrees_freedom, scores @ scores)
        details = {"degrees_freedom": result.degrees_freedom, "null_distribution": "chi squared, of Wald's statistic"}
        return StatisticalResult(p_value, result.test_statistic, test_name=result.test_name, **details)

    @cached_property
    def concordance_index_(self) -> float:
        """The share of pairs at risk together that the model puts in the right order. NaN unless right-censored."""
        return self._fit.concordance

    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """The mean "log_likelihood" per subject of `df`, or its "concordance_index"."""
        rows = self._fit.read(frames.as_frame(df))
        if checks.one_of("scoring_method", scoring_method, ["log_likelihood", "concordance_index"]) != "log_likelihood":
            return self._fit.concordance_of(rows)
        return self._estimate.log_likelihood_of(rows) / rows.size

    def compute_residuals(self, training_dataframe: pd.DataFrame, kind: str) -> pd.DataFrame:
        """Each row's residual, for one subject whatever its weight.

        Parameters
        ----------
        training_dataframe : DataFrame
            The fitted rows, or others with the same columns.
        kind : {"martingale", "deviance", "cox_snell"}
            Cox and Snell's is the cumulative hazard from entry to exit, and the martingale residual is the event less
            that. The deviance residual is more nearly symmetric.

        Returns
        -------
        DataFrame
            The columns of times and events, then the residuals under the name `kind`, with the index of the rows.
        """
        spelt = kind.replace("-", "_").replace(" ", "_") if isinstance(kind, str) else kind
        name, frame = checks.one_of("kind", spelt, residuals.KINDS), frames.as_frame(training_dataframe)
        found = residuals.residuals(self._estimate, self._fit.read(frame), name)
        return frame[[column for column in self._fit.columns[:4] if column is not None]].assign(**{kind: found})

    def _curve(self, quantity: Quantity, df: Any, times: ArrayLike | None, after: ArrayLike | None) -> pd.DataFrame:
        frame, fit = as_subjects(df), self._estimate
        covariates, start = self._fit.coded(frame), _start_times(after, len(frame))
        index = self._times(times)
        values = individuals.from_start(fit, quantity, start, np.maximum(index, 0), covariates)
        if quantity == Quantity.LOG_SURVIVAL:
            values = np.maximum(individuals.from_start(fit, quantity, start, np.zeros(1), covariates) - values, 0.0)
        else:
            with np.errstate(over="ignore"):
                values = np.exp(values)
        return pd.DataFrame(values.T, index=index, columns=frame.index)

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
        levels = per_subject("p", p, len(frame))
        if not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError(f"p is a survival probability between 0 and 1, not {p!r}.")
        covariates, start = self._fit.coded(frame), _start_times(conditional_after, len(frame))
        with np.errstate(divide="ignore", over="ignore"):
            gone = individuals.from_start(fit, Quantity.LOG_SURVIVAL, start, np.zeros(1), covariates)
            remaining = np.exp(individuals.log_time_at(fit, -gone - np.log(levels)[:, None], covariates)[:, 0]) - start
        return pd.Series(np.maximum(remaining, 0.0), index=frame.index)

    def predict_expectation(self, df: pd.DataFrame, conditional_after: ArrayLike | None = None) -> pd.Series:
        """Each subject's expected remaining life, which may be infinite."""
        frame, fit = as_subjects(df), self._estimate
        covariates, start = self._fit.coded(frame), _start_times(conditional_after, len(frame))
        roles = [fit.model.parameters[block.parameter].role for block in fit.model.blocks]
        if self.effect == "aft" and not start.any() and roles in ([], [Role.SCALE]):
            stretch = np.exp(fit.coefficients[fit.model.n_intercepts :] @ covariates)
            return pd.Series(fit.distribution.mean() * stretch, frame.index)
        distinct, inverse = np.unique(np.vstack([start, covariates]).T, axis=0, return_inverse=True)
        means = individuals.remaining_lives(fit, distinct.T[1:], distinct[:, 0].copy())
        return pd.Series(means[inverse.reshape(-1)], index=frame.index)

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

    def _notes(self, counts: Notes, outcome: Notes, decimals: int) -> tuple[Notes, Notes]:
        model, test = self._estimate.model, self.log_likelihood_ratio_test()
        primary, ratio = attribute_name(next(iter(self._fit.designs))), EFFECTS[self.effect].replace("_", " ")
        meaning = f"exp(coef) of {primary} is {'an' if self.effect == 'po' else 'a'} {ratio}"
        meaning = f"coef of {primary} adds to the normal quantile of the cdf" if self.effect == "probit" else meaning
        effect = f"{EFFECT_NAMES[self.effect]}; {meaning}"
        if (main := next(iter(self._fit.designs.values()))).left_out:
            varying = f"time-varying for {messages.listed(main.left_out)}, as hazard_ratio() shows"
            effect = f"{effect}; {varying}" if main.columns else varying
        errors = (
            f"robust, with clusters by {self.cluster_col}" if self.cluster_col is not None else "robust" * self.robust
        )
        above = {"effect": effect, **counts, "errors": errors}
        above["intercepts"] = messages.intercepts_note(model)
        if self.family.with_scale() != self.family:
            above["scale"] = "none, so the fit depends on the unit of time; free_scale=True adds one"
        return above | outcome, {
            "Concordance": f"{self.concordance_index_:.{decimals}f}",
            "AIC": f"{self.AIC_:.{decimals}f}",
            "log-likelihood ratio test": f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df",
        }

    def _record(self) -> dict[str, Any]:
        return regression_fit_record(self._fit, self.alpha) | {
            "kind": "regression",
            "columns": self._fit.columns._asdict(),
            "central_values": list(self._central_values.to_dict("list").items()),
            "null_log_likelihood": str(self._ll_null),
            "concordance": str(self.concordance_index_),
        }
