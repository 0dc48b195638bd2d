"""The drop-in for lifelines' generalised gamma regression, with its signatures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from survgen.data import frames
from survgen.data.life_tables import Cohort
from survgen.fitters.base import right_censoring_alias
from survgen.fitters.lifelines.drop_in import DropIn, Options, Start
from survgen.inference.specification import OutcomeColumns


class GeneralizedGammaRegressionFitter(DropIn):
    """The generalised gamma with covariates on `mu_`, the log of `sigma_` and `lambda_`, as in lifelines.

    Parameters
    ----------
    alpha, penalizer, l1_ratio
        As in `WeibullAFTFitter`.
    label : str, optional

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> regressors = {"mu_": "pnodes", "sigma_": "1", "lambda_": "1"}
    >>> fitter = sg.GeneralizedGammaRegressionFitter()
    >>> print(round(fitter.fit(trial, "time", "cens", regressors).AIC_))
    5181
    """

    _model, _names = "GeneralizedGamma", {"mu_": "mu_", "sigma_": "ln_sigma_", "lambda_": "lambda_"}

    def fit(
        self,
        df: pd.DataFrame,
        duration_col: str,
        event_col: str | None = None,
        regressors: Mapping[str, Any] | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        initial_point: Start = None,
        entry_col: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        cluster_col: str | None = None,
        background: Cohort | ArrayLike | None = None,
        background_col: str | None = None,
    ) -> Self:
        """Fit to right-censored data.

        `regressors` gives a formula or a list of columns for each of `mu_`, `sigma_` and `lambda_`. A list has an
        intercept only if one of its columns is all ones. By default each parameter has every other column.

        Parameters
        ----------
        regressors : dict, optional
            A formula or a list of columns for each parameter.
        df, duration_col, event_col, show_progress, timeline, weights_col, robust, initial_point, entry_col, \
        fit_options, cluster_col, background, background_col
            As in `WeibullAFTFitter.fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> regressors = {"mu_": "pnodes", "sigma_": "1", "lambda_": "1"}
        >>> fitter = sg.GeneralizedGammaRegressionFitter()
        >>> print(round(fitter.fit(trial, "time", "cens", regressors).AIC_))
        5181
        """
        columns = OutcomeColumns(
            duration_col, None, None, event_col, entry_col, weights_col, cluster_col, background_col
        )
        options = Options("right", columns, robust, timeline, initial_point, show_progress, background)
        return self._fit_regressors(df, regressors, options)

    fit_right_censoring = right_censoring_alias(fit)

    def fit_left_censoring(
        self,
        df: pd.DataFrame,
        duration_col: str | None = None,
        event_col: str | None = None,
        regressors: Mapping[str, Any] | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        initial_point: Start = None,
        entry_col: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        cluster_col: str | None = None,
        background: Cohort | ArrayLike | None = None,
        background_col: str | None = None,
    ) -> Self:
        """As `fit`, but a row whose event is 0 failed at some time before its duration.

        Parameters
        ----------
        df, duration_col, event_col, regressors, show_progress, timeline, weights_col, robust, initial_point, \
        entry_col, fit_options, cluster_col, background, background_col
            As in `fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> regressors = {"mu_": "pnodes", "sigma_": "1", "lambda_": "1"}
        >>> fitter = sg.GeneralizedGammaRegressionFitter()
        >>> fitter.fit_left_censoring(trial.assign(exact=trial["time"] > 200), "time", "exact", regressors).params_.size
        4
        """
        columns = OutcomeColumns(
            duration_col, None, None, event_col, entry_col, weights_col, cluster_col, background_col
        )
        options = Options("left", columns, robust, timeline, initial_point, show_progress, background)
        return self._fit_regressors(df, regressors, options)

    def fit_interval_censoring(
        self,
        df: pd.DataFrame,
        lower_bound_col: str,
        upper_bound_col: str,
        event_col: str | None = None,
        ancillary: None = None,
        regressors: Mapping[str, Any] | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        initial_point: Start = None,
        entry_col: str | None = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        cluster_col: str | None = None,
        background: Cohort | ArrayLike | None = None,
        background_col: str | None = None,
    ) -> Self:
        """As `fit`, but each row failed between its bounds. As in lifelines, `ancillary` is ignored.

        Parameters
        ----------
        lower_bound_col : str
            When each subject was last known to be free of the event.
        upper_bound_col : str
            When it was first known to have had it.
        df, event_col, ancillary, regressors, show_progress, timeline, weights_col, robust, initial_point, \
        entry_col, fit_options, cluster_col, background, background_col
            As in `fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> regressors = {"mu_": "pnodes", "sigma_": "1", "lambda_": "1"}
        >>> fitter = sg.GeneralizedGammaRegressionFitter()
        >>> trial["by"] = (trial["time"] + 30).where(trial["cens"] == 1, float("inf"))
        >>> fitter.fit_interval_censoring(trial, "time", "by", regressors=regressors).params_.size
        4
        """
        columns = OutcomeColumns(
            None, lower_bound_col, upper_bound_col, event_col, entry_col, weights_col, cluster_col, background_col
        )
        options = Options("interval", columns, robust, timeline, initial_point, show_progress, background)
        return self._fit_regressors(df, regressors, options)

    def _fit_regressors(self, df: Any, regressors: Mapping[str, Any] | None, options: Options) -> Self:
        frame = frames.as_frame(df)
        given = dict.fromkeys(["sigma_", "mu_", "lambda_"]) if regressors is None else regressors
        if not isinstance(given, Mapping) or set(given) != set(self._names):
            raise ValueError("regressors must be a dict with a formula or a list for each of mu_, sigma_ and lambda_.")
        everything = options.columns.others(frame)
        seeds = {
            name: own if isinstance(own, str) else list(everything if own is None else own)
            for name, own in given.items()
        }
        return self._fit_seeds(frame, seeds, self.fit_intercept, options)
