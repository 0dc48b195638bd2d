"""Drop-ins for lifelines' accelerated failure time classes, with its signatures."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, NoReturn, Self, TypeAlias

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from numpy.typing import ArrayLike

from survgen._kernels import Quantity
from survgen.data import checks, frames
from survgen.data.life_tables import Cohort
from survgen.fitters.base import as_convergence_error, right_censoring_alias
from survgen.fitters.lifelines.drop_in import DropIn, Options, Start
from survgen.fitters.lifelines.regressors import Seed
from survgen.fitters.regression_summaries import as_subjects
from survgen.inference.fitting import estimate
from survgen.inference.specification import OutcomeColumns

Extra: TypeAlias = pd.DataFrame | None


def _joined(df: pd.DataFrame | pd.Series, ancillary: object) -> pd.DataFrame:
    """With the columns that only a frame of ancillary covariates has."""
    frame = as_subjects(df)
    if ancillary is None or isinstance(ancillary, str | bool):
        return frame
    other = as_subjects(ancillary)
    if len(other) != len(frame):
        raise ValueError(f"ancillary has {len(other)} rows, and df has {len(frame)}. Give one for each.")
    if not other.index.equals(frame.index) and other.index.is_unique and frame.index.isin(other.index).all():
        other = other.loc[frame.index]
    return pd.concat([frame, other[other.columns.difference(frame.columns)].set_axis(frame.index)], axis=1)


class AFTFitter(DropIn):
    """Covariates multiply time, with the arguments and tables of lifelines' class of this name.

    Parameters
    ----------
    alpha : float
        Intervals cover 1 - alpha.
    penalizer : float or array_like
        The elastic net's strength for each subject, on coefficients times their covariates' standard deviations.
    l1_ratio : float
        The share of it that is on absolute values, and so can put a coefficient at exactly 0.
    fit_intercept : bool
        Add an intercept to a list of columns. A formula has one unless it says otherwise.
    model_ancillary : bool
        Put the covariates on the shape too.

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> classes = sg.WeibullAFTFitter, sg.LogNormalAFTFitter, sg.LogLogisticAFTFitter
    >>> [round(own().fit(load_gbsg2(), "time", "cens", formula="horTh + pnodes").AIC_) for own in classes]
    [5216, 5176, 5190]
    """

    def __init__(
        self,
        alpha: float = 0.05,
        penalizer: ArrayLike = 0.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        model_ancillary: bool = False,
    ) -> None:
        super().__init__(alpha, penalizer, l1_ratio)
        self.fit_intercept, self.model_ancillary = fit_intercept, model_ancillary
        self._primary_parameter_name, self._ancillary_parameter_name = self._names

    def fit(
        self,
        df: pd.DataFrame,
        duration_col: str,
        event_col: str | None = None,
        ancillary: pd.DataFrame | str | bool | None = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        initial_point: Start = None,
        entry_col: str | None = None,
        formula: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        cluster_col: str | None = None,
        background: Cohort | ArrayLike | None = None,
        background_col: str | None = None,
    ) -> Self:
        """Fit to right-censored data.

        Parameters
        ----------
        ancillary : DataFrame, str or bool, optional
            Covariates of the shape: a frame's columns, a formula, or True for those of the scale.
        fit_intercept : bool, optional
            As in the constructor, for this fit only.
        initial_point : array_like or dict, optional
            A start, with each coefficient times its covariate's standard deviation.
        df, duration_col, event_col, formula, entry_col, weights_col, cluster_col, robust, timeline, show_progress
            As in `FamilyRegressionFitter.fit`.
        background, background_col
            As in `FamilyRegressionFitter.fit`.
        fit_options : dict, optional
            Ignored.

        Returns
        -------
        self

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.WeibullAFTFitter().fit(trial, "time", "cens", formula="horTh + pnodes")
        >>> fit.params_["lambda_"].round(2).to_dict()
        {'Intercept': 7.82, 'horTh[T.yes]': 0.29, 'pnodes': -0.05}
        """
        columns = OutcomeColumns(
            duration_col, None, None, event_col, entry_col, weights_col, cluster_col, background_col
        )
        options = Options("right", columns, robust, timeline, initial_point, show_progress, background)
        return self._fit_aft(df, formula, ancillary, fit_intercept, options)

    fit_right_censoring = right_censoring_alias(fit)

    def fit_left_censoring(
        self,
        df: pd.DataFrame,
        duration_col: str | None = None,
        event_col: str | None = None,
        ancillary: pd.DataFrame | str | bool | None = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        initial_point: Start = None,
        entry_col: str | None = None,
        formula: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        cluster_col: str | None = None,
        background: Cohort | ArrayLike | None = None,
        background_col: str | None = None,
    ) -> Self:
        """As `fit`, but a row whose event is 0 failed at some time before its duration.

        Parameters
        ----------
        df, duration_col, event_col, ancillary, fit_intercept, show_progress, timeline, weights_col, robust, \
        initial_point, entry_col, formula, fit_options, cluster_col, background, background_col
            As in `fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> rows = pd.DataFrame({"time": [2, 3, 4, 2, 6, 9], "exact": [0, 1, 1] * 2, "dose": [0, 0, 0, 1, 1, 1]})
        >>> print(round(sg.WeibullAFTFitter().fit_left_censoring(rows, "time", "exact").log_likelihood_, 2))
        -11.61
        """
        columns = OutcomeColumns(
            duration_col, None, None, event_col, entry_col, weights_col, cluster_col, background_col
        )
        options = Options("left", columns, robust, timeline, initial_point, show_progress, background)
        return self._fit_aft(df, formula, ancillary, fit_intercept, options)

    def fit_interval_censoring(
        self,
        df: pd.DataFrame,
        lower_bound_col: str,
        upper_bound_col: str,
        event_col: str | None = None,
        ancillary: pd.DataFrame | str | bool | None = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        initial_point: Start = None,
        entry_col: str | None = None,
        formula: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        cluster_col: str | None = None,
        background: Cohort | ArrayLike | None = None,
        background_col: str | None = None,
    ) -> Self:
        """As `fit`, but each row failed between its bounds.

        Parameters
        ----------
        lower_bound_col : str
            When each subject was last known to be free of the event.
        upper_bound_col : str
            When it was first known to have had it.
        df, event_col, ancillary, fit_intercept, show_progress, timeline, weights_col, robust, initial_point, \
        entry_col, formula, fit_options, cluster_col, background, background_col
            As in `fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> rows = pd.DataFrame({"after": [0, 1, 2, 1, 3, 4], "by": [2, 3, 4, 2, 6, 9], "dose": [0, 0, 0, 1, 1, 1]})
        >>> print(round(sg.WeibullAFTFitter().fit_interval_censoring(rows, "after", "by").log_likelihood_, 2))
        -5.28
        """
        columns = OutcomeColumns(
            None, lower_bound_col, upper_bound_col, event_col, entry_col, weights_col, cluster_col, background_col
        )
        options = Options("interval", columns, robust, timeline, initial_point, show_progress, background)
        return self._fit_aft(df, formula, ancillary, fit_intercept, options)

    def _fit_aft(
        self, df: Any, formula: str | None, ancillary: Any, fit_intercept: bool | None, options: Options
    ) -> Self:
        frame, columns = frames.as_frame(df), options.columns

        def listed(table: pd.DataFrame) -> list[Any]:
            return list(pd.Index(columns.others(table)).difference([None]))

        scale: Seed = formula or listed(frame)
        shape: Seed = scale if ancillary is True or self.model_ancillary else "1"
        if ancillary is not None and not isinstance(ancillary, bool):
            shape = ancillary if isinstance(ancillary, str) else listed(frames.as_frame(ancillary, "ancillary"))
        seeds = dict(zip(self._names, (scale, shape), strict=True))
        adds_intercept = checks.flag("fit_intercept", self.fit_intercept if fit_intercept is None else fit_intercept)
        return self._fit_seeds(_joined(frame, ancillary), seeds, adds_intercept, options)

    def predict_survival_function(
        self,
        df: pd.DataFrame,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        ancillary: Extra = None,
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
        ancillary : DataFrame, optional
            As in lifelines.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.WeibullAFTFitter().fit(trial, "time", "cens", formula="horTh + pnodes")
        >>> fit.predict_survival_function(trial[:2], times=[1000]).round(2).to_numpy()
        array([[0.7 , 0.74]])
        """
        return np.exp(-self._curve(Quantity.LOG_SURVIVAL, _joined(df, ancillary), times, conditional_after))

    def predict_cumulative_hazard(  # type: ignore[override]
        self,
        df: pd.DataFrame,
        *,
        ancillary: Extra = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """As `predict_survival_function`.

        Parameters
        ----------
        df : DataFrame
            A row for each subject, with the columns that the formula reads.
        ancillary : DataFrame, optional
            As in lifelines.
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
        >>> fit = sg.WeibullAFTFitter().fit(trial, "time", "cens", formula="horTh + pnodes")
        >>> fit.predict_cumulative_hazard(trial[:2], times=[1000]).round(2).to_numpy()
        array([[0.35, 0.31]])
        """
        return self._curve(Quantity.LOG_SURVIVAL, _joined(df, ancillary), times, conditional_after)

    def predict_hazard(  # type: ignore[override]
        self,
        df: pd.DataFrame,
        *,
        ancillary: Extra = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """As `predict_survival_function`.

        Parameters
        ----------
        df : DataFrame
            A row for each subject, with the columns that the formula reads.
        ancillary : DataFrame, optional
            As in lifelines.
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
        >>> fit = sg.WeibullAFTFitter().fit(trial, "time", "cens", formula="horTh + pnodes")
        >>> (365 * fit.predict_hazard(trial[:2], times=[1000])).round(2).to_numpy()
        array([[0.17, 0.15]])
        """
        return self._curve(Quantity.LOG_HAZARD, _joined(df, ancillary), times, conditional_after)

    def predict_percentile(  # type: ignore[override]
        self, df: pd.DataFrame, ancillary: Extra = None, p: ArrayLike = 0.5, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """The time, from `conditional_after`, at which each subject's survival falls to `p`, or to its own `p`.

        Parameters
        ----------
        df : DataFrame
            A row for each subject, with the columns that the formula reads.
        ancillary : DataFrame, optional
            As in lifelines.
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
        >>> fit = sg.WeibullAFTFitter().fit(trial, "time", "cens", formula="horTh + pnodes")
        >>> fit.predict_percentile(trial[:2], p=0.75).round(-1).tolist()
        [860.0, 960.0]
        """
        return super().predict_percentile(_joined(df, ancillary), p, conditional_after)

    def predict_median(
        self, df: pd.DataFrame, *, ancillary: Extra = None, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """`predict_percentile` at one half.

        Parameters
        ----------
        df : DataFrame
            A row for each subject, with the columns that the formula reads.
        ancillary : DataFrame, optional
            As in lifelines.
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
        >>> fit = sg.WeibullAFTFitter().fit(trial, "time", "cens", formula="horTh + pnodes")
        >>> fit.predict_median(trial[:2]).round(-1).tolist()
        [1660.0, 1840.0]
        """
        return self.predict_percentile(df, ancillary, 0.5, conditional_after)

    def predict_expectation(  # type: ignore[override]
        self, df: pd.DataFrame, ancillary: Extra = None, *, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """Each subject's expected remaining life, which may be infinite.

        Parameters
        ----------
        df : DataFrame
            A row for each subject, with the columns that the formula reads.
        ancillary : DataFrame, optional
            As in lifelines.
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
        >>> fit = sg.WeibullAFTFitter().fit(trial, "time", "cens", formula="horTh + pnodes")
        >>> fit.predict_expectation(trial[:2]).round(-1).tolist()
        [1990.0, 2210.0]
        """
        return super().predict_expectation(_joined(df, ancillary), conditional_after)

    def plot_partial_effects_on_outcome(  # type: ignore[override]
        self,
        covariates: Any,
        values: Any,
        plot_baseline: bool = True,
        times: ArrayLike | None = None,
        y: str = "survival_function",
        ax: Any = None,
        **kwargs: Any,
    ) -> Any:
        """A curve for each row of `values`, with the other covariates at their medians or commonest levels.

        Parameters
        ----------
        covariates : str or list of str
        values : array_like
            A row for each curve, and a column for each of `covariates`.
        plot_baseline : bool
            Add the curve of the typical subject.
        times : array_like, optional
            By default, the timeline.
        y : {"survival_function", "cumulative_hazard", "hazard"}
        ax : Axes, optional
            By default it makes a new figure.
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
        >>> fit = sg.WeibullAFTFitter().fit(trial, "time", "cens", formula="horTh + pnodes")
        >>> ax = fit.plot_partial_effects_on_outcome("pnodes", [1, 10])
        """
        return super().plot_partial_effects_on_outcome(covariates, values, plot_baseline, ax, times, y, **kwargs)


class WeibullAFTFitter(AFTFitter):
    __doc__ = AFTFitter.__doc__
    _model, _names = "Weibull", {"lambda_": "lambda_", "rho_": "rho_"}

    @property
    def hazard_ratios_(self) -> pd.Series:
        """exp(coef), under lifelines' name for it. Those of `lambda_` are time ratios, and not hazard ratios."""
        return np.exp(self.params_).rename("exp(coef)")

    def compute_followup_hazard_ratios(self, training_df: pd.DataFrame, followup_times: ArrayLike) -> pd.DataFrame:
        """`hazard_ratios_` of this model with follow-up cut at each time, as one row for each.

        Parameters
        ----------
        training_df : DataFrame
            The data that it was fitted to.
        followup_times : array_like

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.WeibullAFTFitter().fit(trial, "time", "cens", formula="horTh + pnodes")
        >>> fit.compute_followup_hazard_ratios(trial, [1000, 2000]).shape
        (2, 4)
        """
        fit, rows, found = self._estimate, self._fit.read(frames.as_frame(training_df)), {}
        for end in np.sort(checks.flat_floats(followup_times, "followup_times")).tolist():
            with as_convergence_error():
                refit = estimate(fit.model, rows.cut_at(end), fit.settings)
            if refit.message:
                warnings.warn(f"With follow-up to {end:g}: {refit.message}", StatisticalWarning, stacklevel=2)
            found[end] = np.exp(self._as_params(refit.model, refit.uncentred))
        return pd.DataFrame(found, self.params_.index).T

    def check_assumptions(self, *args: Any, **kwargs: Any) -> NoReturn:
        """It needs Cox's residuals, so it is refused, as it is in lifelines."""
        raise NotImplementedError(
            "check_assumptions is for Cox's model. To test proportional hazards, fit again with ancillary=True and "
            "give both fits to survgen.likelihood_ratio_test."
        )


class LogNormalAFTFitter(AFTFitter):
    __doc__ = AFTFitter.__doc__
    _model, _names = "LogNormal", {"mu_": "mu_", "sigma_": "sigma_"}


class LogLogisticAFTFitter(AFTFitter):
    __doc__ = AFTFitter.__doc__
    _model, _names = "LogLogistic", {"alpha_": "alpha_", "beta_": "beta_"}
