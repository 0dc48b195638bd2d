"""The drop-in for lifelines' generalised gamma regression, with its signatures."""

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
        intercept only if one of its columns is all ones. By default each parameter has every other column. The rest is
        as in `WeibullAFTFitter.fit`.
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
        """As `fit`, but a row whose event is 0 failed at some time before its duration."""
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
        """As `fit`, but each row failed between its bounds. As in lifelines, `ancillary` is ignored."""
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
