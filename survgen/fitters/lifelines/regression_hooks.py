"""lifelines' regression interface, served from a `Fit`: its tables, predictions for each subject, scores and plots."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricRegressionFitter
from lifelines.statistics import StatisticalResult
from numpy.typing import ArrayLike

from survgen._caching import cached_property
from survgen._kernels import Array, Quantity
from survgen.data import checks, frames, order
from survgen.data.checks import flat_floats
from survgen.data.population import distinct_columns
from survgen.families.compiler.parameters import Role
from survgen.families.model import EFFECTS, Model
from survgen.fitters.base import announced, as_convergence_error, checked_timeline
from survgen.fitters.lifelines import printing
from survgen.fitters.lifelines.printing import Notes
from survgen.fitters.records import regression_fit_record, tests_record
from survgen.fitters.regression_summaries import RegressionSummaries, as_subjects, per_subject
from survgen.inference import messages
from survgen.inference.estimate import Settings
from survgen.inference.prediction import individuals, residuals
from survgen.inference.regression_fit import RegressionFit
from survgen.inference.slopes.tests import Tested, has_implied_errors
from survgen.inference.specification import EFFECT_NAMES, OutcomeColumns, Specified, attribute_name
from survgen.io.escaping import plot_text

_ERROR_BARS = {"fmt": "s", "markerfacecolor": "white", "markeredgewidth": 1.25, "elinewidth": 1.25, "capsize": 3}
_WEIGHT = "\0weight"  # no column of a user's has this name
_ROBUST_TEST = "robust score test"


@lru_cache(maxsize=8)
def _headings(*names: str) -> pd.Index:
    return pd.Index(names)


def _start_times(conditional_after: ArrayLike | None, frame: pd.DataFrame, unit: str | None) -> Array:
    order.checked(df=frame, conditional_after=conditional_after)
    start = np.zeros(1) if conditional_after is None else flat_floats(conditional_after, "conditional_after", unit)
    n = len(frame)
    if len(start) not in (1, n) or not np.all((start >= 0) & (start < np.inf)):
        raise ValueError(f"conditional_after must be one time of 0 or more, or one for each of the {n} rows.")
    return np.broadcast_to(start, n)


class RegressionHooks(RegressionSummaries, ParametricRegressionFitter):
    effect: str
    _KNOWN_MODEL, _is_drop_in = True, False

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
        times = checked_timeline(timeline, specified.rows.unit)
        with as_convergence_error():
            fit = RegressionFit.of_specified(self.family, self.effect, specified, columns, censoring, settings, starts)
        fit = announced(replace(fit, is_drop_in=self._is_drop_in), show_progress, stacklevel=5)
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
        """With the correlations of the inverse information, and the standard errors of `summary`."""
        fit, index, order = self._estimate, self.params_.index, self._fit.listing.order
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = self._fit.table(self.alpha).se / fit.uncentred_standard_errors if has_implied_errors(fit) else 1.0
        return pd.DataFrame(fit.covariance(ratios)[np.ix_(order, order)], index=index, columns=index)

    @cached_property
    def standard_errors_(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.variance_matrix_)), index=self.params_.index, name="se")

    @cached_property
    def confidence_intervals_(self) -> pd.DataFrame:
        columns = [f"{(1 - self.alpha) * 100:g}% {side}-bound" for side in ("lower", "upper")]
        ends = np.column_stack(self._fit.table(self.alpha)[2:])[self._fit.listing.order]
        return pd.DataFrame(ends, self.params_.index, columns)

    @property
    def summary(self) -> pd.DataFrame:
        """lifelines' table. A slope's z, p and limits are the calibrated test's, so z need not be coef over its se.

        The drop-in classes and the two-parameter models keep Wald's, unless there are few clusters.
        """
        fit, order, level = self._estimate, self._fit.listing.order, f"{(1 - self.alpha) * 100:g}%"
        coef = fit.uncentred[order]
        z, se, lower, upper = tested = Tested(*(own[order] for own in self._fit.table(self.alpha)))
        with np.errstate(all="ignore"):
            columns = {"coef": coef, "exp(coef)": np.exp(coef), "se(coef)": se}
            columns |= {f"coef lower {level}": lower, f"coef upper {level}": upper}
            columns |= {f"exp(coef) lower {level}": np.exp(lower), f"exp(coef) upper {level}": np.exp(upper)}
            columns |= {"cmp to": 0 * coef + 0.0, "z": z, "p": tested.p, "-log2(p)": -np.log2(tested.p)}
        # One block of numbers, since pandas takes longer to add a column than the search takes to fit.
        return pd.DataFrame(
            np.array([*columns.values()]).T, self._fit.listing.as_index(), _headings(*columns).copy(deep=True)
        )

    def _compute_p_values(self) -> Array:
        return self._fit.table(self.alpha).p[self._fit.listing.order]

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
        clusters leave it without a chi-square distribution, so with those the robust score statistic stands in.

        Returns
        -------
        StatisticalResult
            lifelines' own, with `test_statistic` and `p_value`.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> print(round(fit.log_likelihood_ratio_test().test_statistic, 1))
        66.3
        """
        if (test := self._fit.all_slopes_test) is None:
            return super().log_likelihood_ratio_test()
        details = {"degrees_freedom": test.df, "null_distribution": "chi squared"}
        return StatisticalResult(test.p, test.statistic, test_name=_ROBUST_TEST, **details)

    def term_tests(self) -> pd.DataFrame:
        """Test each term of the formula, with all the others in the model, by the calibrated test.

        A term's columns are tested together, on every parameter that it acts on.

        Returns
        -------
        DataFrame
            The chi-square statistic, its df and p, indexed by term.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(load_gbsg2(), "time", "cens", "horTh + tgrade")
        >>> fit.term_tests()["df"].to_dict()
        {'horTh': 1, 'tgrade': 2}
        """
        tests = self._fit.term_tests
        rows = [(*test, test.p) for test in tests.values()]
        return pd.DataFrame(rows, pd.Index(list(tests), name="term"), ["statistic", "df", "p"])

    def linear_combination(self, weights: Mapping[Hashable, float]) -> pd.Series:
        """Estimate and test a weighted sum of coefficients, as `summary` does one coefficient.

        Parameters
        ----------
        weights : dict
            By covariate, as `summary` names it; or by its (parameter, covariate) pair, where the name alone is in
            doubt.

        Returns
        -------
        Series
            estimate, se, lower, upper, z and p, on the scale of the coefficients. Take exp for a ratio.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(load_gbsg2(), "time", "cens", "horTh * age")
        >>> at_sixty = fit.linear_combination({"horTh[T.yes]": 1, "horTh[T.yes]:age": 60})
        >>> bool(at_sixty["lower"] > 0)
        True
        """
        fit, vector = self._estimate, self._fit.listing.weights(weights, len(self._estimate.coefficients))
        tested = self._fit.combination(vector, self.alpha)
        found = {"estimate": vector @ fit.uncentred, "se": tested.se, "lower": tested.lower, "upper": tested.upper}
        return pd.Series(found | {"z": tested.z, "p": tested.p}, dtype=float)

    @cached_property
    def concordance_index_(self) -> float:
        """The share of pairs at risk together that the model puts in the right order. NaN unless right-censored."""
        return self._fit.concordance

    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """The mean "log_likelihood" per subject of `df`, or its "concordance_index".

        Parameters
        ----------
        df : DataFrame
            With the outcomes and the covariates.
        scoring_method : {"log_likelihood", "concordance_index"}

        Returns
        -------
        float

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> round(fit.score(trial, "concordance_index"), 2)
        0.65
        """
        rows = self._fit.read(frame := frames.as_frame(df))
        if checks.one_of("scoring_method", scoring_method, ["log_likelihood", "concordance_index"]) != "log_likelihood":
            return self._fit.concordance_of(rows)
        first = self._fit.first_rows(frames.with_columns(frame, {_WEIGHT: rows.counts}))
        return self._estimate.log_likelihood_of(rows) / float(first[_WEIGHT].sum())

    def compute_residuals(self, training_dataframe: pd.DataFrame, kind: str) -> pd.DataFrame:
        """Each row's residual, for one subject whatever its weight.

        Parameters
        ----------
        training_dataframe : DataFrame
            The fitted rows, or others with the same columns.
        kind : {"martingale", "deviance", "cox_snell", "score", "dfbeta"}
            Cox and Snell's is the cumulative hazard from entry to exit, and the martingale residual is the event less
            that. The deviance residual is more nearly symmetric. The score is the gradient of the row's log-likelihood,
            and dfbeta is about how far the coefficients would fall without the row.

        Returns
        -------
        DataFrame
            The columns of times and events, then the residuals under the name `kind`, with the index of the rows.
            "score" and "dfbeta" have the columns of `params_` instead.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> fit.compute_residuals(trial, "deviance")["deviance"][:3].round(2).tolist()
        [0.24, 0.23, 1.22]
        """
        spelt = kind.replace("-", "_").replace(" ", "_") if isinstance(kind, str) else kind
        name = checks.one_of("kind", spelt, [*residuals.KINDS, *residuals.BY_COEFFICIENT])
        frame = frames.as_frame(training_dataframe)
        if name in residuals.BY_COEFFICIENT:
            by_coefficient = residuals.by_coefficient(self._estimate, self._fit.read(frame), name)
            return pd.DataFrame(by_coefficient[:, self._fit.listing.order], frame.index, self.params_.index)
        found = residuals.residuals(self._estimate, self._fit.read(frame), name)
        return frame[[column for column in self._fit.columns[:4] if column is not None]].assign(**{kind: found})

    def _curve(self, quantity: Quantity, df: Any, times: ArrayLike | None, after: ArrayLike | None) -> pd.DataFrame:
        frame, fit = as_subjects(df), self._estimate
        covariates, start = self._fit.coded(frame), _start_times(after, frame, self._fit.data.unit)
        index = self._times(times)
        values = individuals.from_start(fit, quantity, start, np.maximum(index, 0), covariates)
        if quantity == Quantity.LOG_SURVIVAL:
            np.subtract(individuals.from_start(fit, quantity, start, np.zeros(1), covariates), values, out=values)
            np.maximum(values, 0.0, out=values)
        else:
            with np.errstate(over="ignore"):
                np.exp(values, out=values)
        return pd.DataFrame(values.T, index=index, columns=frame.index, copy=False)

    def predict_cumulative_hazard(
        self, df: pd.DataFrame, times: ArrayLike | None = None, conditional_after: ArrayLike | None = None
    ) -> pd.DataFrame:
        """A row for each time and a column for each subject. Times count from `conditional_after`.

        Parameters
        ----------
        df : DataFrame
            A row for each subject, with the columns that the formula reads.
        times : array_like, optional
            By default, the timeline.
        conditional_after : array_like, optional
            The time that each subject has already survived.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> fit.predict_cumulative_hazard(trial[:2], times=[1000]).round(2).to_numpy()
        array([[0.35, 0.31]])
        """
        return self._curve(Quantity.LOG_SURVIVAL, df, times, conditional_after)

    def predict_hazard(
        self, df: pd.DataFrame, times: ArrayLike | None = None, conditional_after: ArrayLike | None = None
    ) -> pd.DataFrame:
        """A row for each time and a column for each subject. Times count from `conditional_after`.

        Parameters
        ----------
        df : DataFrame
            A row for each subject, with the columns that the formula reads.
        times : array_like, optional
            By default, the timeline.
        conditional_after : array_like, optional
            The time that each subject has already survived.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> (365 * fit.predict_hazard(trial[:2], times=[1000])).round(2).to_numpy()
        array([[0.17, 0.15]])
        """
        return self._curve(Quantity.LOG_HAZARD, df, times, conditional_after)

    def predict_percentile(
        self, df: pd.DataFrame, p: ArrayLike = 0.5, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """The time, from `conditional_after`, at which each subject's survival falls to `p`, or to its own `p`.

        Parameters
        ----------
        df : DataFrame
            A row for each subject, with the columns that the formula reads.
        p : float or array_like
            A survival probability.
        conditional_after : array_like, optional
            The time that each subject has already survived.

        Returns
        -------
        Series

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> fit.predict_percentile(trial[:2], p=0.75).round(-1).tolist()
        [860.0, 960.0]
        """
        frame, fit = as_subjects(df), self._estimate
        levels = per_subject("p", p, frame)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError(f"p is a survival probability between 0 and 1, not {p!r}.")
        covariates, start = self._fit.coded(frame), _start_times(conditional_after, frame, self._fit.data.unit)
        with np.errstate(divide="ignore", over="ignore"):
            gone = individuals.from_start(fit, Quantity.LOG_SURVIVAL, start, np.zeros(1), covariates)
            remaining = np.exp(individuals.log_time_at(fit, -gone - np.log(levels)[:, None], covariates)[:, 0]) - start
        return pd.Series(np.maximum(remaining, 0.0), index=frame.index)

    def predict_expectation(self, df: pd.DataFrame, conditional_after: ArrayLike | None = None) -> pd.Series:
        """Each subject's expected remaining life, which may be infinite.

        Parameters
        ----------
        df : DataFrame
            A row for each subject, with the columns that the formula reads.
        conditional_after : array_like, optional
            The time that each subject has already survived.

        Returns
        -------
        Series

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> fit.predict_expectation(trial[:2]).round(-1).tolist()
        [1990.0, 2210.0]
        """
        frame, fit = as_subjects(df), self._estimate
        covariates, start = self._fit.coded(frame), _start_times(conditional_after, frame, self._fit.data.unit)
        roles = [fit.model.parameters[block.parameter].role for block in fit.model.blocks]
        if self.effect == "aft" and not start.any() and roles in ([], [Role.SCALE]):
            stretch = np.exp(fit.coefficients[fit.model.n_intercepts :] @ covariates)
            return pd.Series(fit.distribution.mean() * stretch, frame.index)
        distinct, places = distinct_columns(np.vstack([start, covariates]))
        means = individuals.remaining_lives(fit, distinct[1:], distinct[0].copy())
        return pd.Series(means[places], index=frame.index)

    def plot(self, columns: Any = None, parameter: Any = None, ax: Any = None, **errorbar_kwargs: Any) -> Any:
        """The coefficients with the intervals of `summary`, in lifelines' layout. An open end runs off the axes.

        Parameters
        ----------
        columns : list of str, optional
            Those to show. By default all are.
        parameter : str, optional
            The one whose coefficients are shown.
        ax : Axes, optional
            By default it makes a new figure.
        **errorbar_kwargs
            For Matplotlib's `errorbar`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> ax = fit.plot()
        """
        table = pd.concat([self.params_, self.confidence_intervals_], axis=1).set_axis(["coef", "low", "high"], axis=1)
        if columns is None:
            table = table.iloc[np.lexsort([table["coef"], table.index.get_level_values(0)])]
        else:
            table = table.loc[(slice(None), columns if isinstance(columns, list) else [columns]), :]
        table = table if parameter is None else table.loc[parameter]
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.gca()
        finite, places = table.to_numpy()[np.isfinite(table)], np.arange(len(table))
        low, high = finite.min(initial=0.0), finite.max(initial=0.0)
        coef, *ends = table.to_numpy().clip(2 * low - high, 2 * high - low).T
        colour = {} if "color" in errorbar_kwargs else {"c": "k"}
        ax.errorbar(coef, places, xerr=np.abs(ends - coef), **(colour | _ERROR_BARS | errorbar_kwargs))
        ax.axvline(0, linestyle="dashed", linewidth=1, alpha=0.65, color="k")
        if np.isinf(table.to_numpy()).any():
            ax.set_xlim(low - (high - low) / 20, high + (high - low) / 20)
        labels = (f"{own[1]}: {own[0]}" if isinstance(own, tuple) else str(own) for own in table.index)
        ax.set_yticks(places, [plot_text(label) for label in labels])
        ax.set_xlabel(f"coef ({(1 - self.alpha) * 100:g}% CI)")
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

        Parameters
        ----------
        covariates : str or list of str
        values : array_like
            A row for each curve, and a column for each of `covariates`.
        plot_baseline : bool
            Add the curve of the typical subject.
        ax : Axes, optional
            By default it makes a new figure.
        times : array_like, optional
            By default, the timeline.
        y : {"survival_function", "cumulative_hazard", "hazard"}
        **kwargs
            For pandas' `plot`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> ax = fit.plot_partial_effects_on_outcome("pnodes", [1, 10])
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
            test.test_name: f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df",
        }

    def _record(self) -> dict[str, Any]:
        return regression_fit_record(self._fit, self.alpha) | {
            "kind": "regression",
            "columns": self._fit.columns._asdict(),
            "central_values": list(self._central_values.to_dict("list").items()),
            "null_log_likelihood": str(self._ll_null),
            "concordance": str(self.concordance_index_),
            "tests": tests_record(self._fit, self.alpha),
        }
