"""FamilyRegressionFitter: covariates on any family."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from survgen.data import checks, frames
from survgen.data.formulas import of_columns
from survgen.data.life_tables import Cohort
from survgen.data.observations import Observations
from survgen.data.rounding import Resolution
from survgen.families.family import Family
from survgen.fitters.base import as_asked, right_censoring_alias
from survgen.fitters.lifelines.regression_hooks import RegressionHooks
from survgen.inference.estimate import Settings
from survgen.inference.specification import Ancillary, OutcomeColumns, by_effect, checked_effect
from survgen.search.methods import LIKELIHOOD_METHODS


class FamilyRegressionFitter(RegressionHooks):
    """Fit any family with covariates, with the interface of lifelines' parametric regression fitters.

    Parameters
    ----------
    family : Family or str
        A family, or a name from the catalogue.
    alpha : float
        Intervals cover 1 - alpha.
    effect : {"aft", "ph", "po", "probit"}
        The formula multiplies time, the hazard, or the odds of having failed. exp(coef) is that ratio.
        "aft" adds a scale if the family has none. With "probit" the formula adds to the normal quantile of the cdf.
        Royston and Parmar's regression has "ph", "po" or "probit", to match the spline's link.
    ancillary : dict, optional
        A formula for any other parameter, as in ``{"cure": "arm"}``. It acts on the parameter's log, or its
        logit if it is a probability. One formula, or True for the main one, serves every other parameter.
        `fit` takes this too.
    fixed, search, free_scale
        As in `FamilyFitter`.
    method : {"mle", "penalized"}
        As in `FamilyFitter`. The penalty leaves the main formula's slopes free.

    Attributes
    ----------
    status_ : {"interior", "boundary", "flat"}
        As in `FamilyFitter`, with `status_message_` and `is_penalized_`.
    params_ : Series
        Indexed by parameter and covariate.

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
    >>> fit.summary.loc["lambda_", "exp(coef)"].drop("Intercept").round(2).to_dict()
    {'horTh[T.yes]': 1.33, 'pnodes': 0.96}
    """

    def __init__(
        self,
        family: Family | str,
        alpha: float = 0.05,
        *,
        effect: str = "aft",
        ancillary: Ancillary = None,
        fixed: Mapping[str, float] | None = None,
        search: str = "default",
        free_scale: bool = False,
        method: str = "mle",
    ) -> None:
        super().__init__(alpha=checks.significance(alpha))
        self.effect = checked_effect(effect)
        self.ancillary, self.search = ancillary, Settings.checked("mle", search).search
        self._method = checks.one_of("method", method, LIKELIHOOD_METHODS)
        self.family = as_asked(family, checks.flag("free_scale", free_scale) or self.effect == "aft", fixed)

    def fit(
        self,
        df: pd.DataFrame,
        duration_col: str,
        event_col: str | None = None,
        formula: str | None = None,
        *,
        ancillary: Ancillary = None,
        entry_col: str | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        resolution: float | None = None,
        timeline: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        show_progress: bool = False,
        fit_options: Mapping[str, Any] | None = None,
        cluster_col: str | None = None,
        time_varying: str | bool | None = None,
        background: Cohort | ArrayLike | None = None,
        background_col: str | None = None,
        rounding: str = "nearest",
        id_col: str | None = None,
        strata: str | Sequence[str] | None = None,
        external: pd.DataFrame | None = None,
    ) -> Self:
        """Fit to right-censored data.

        Parameters
        ----------
        df : DataFrame
            Of pandas, or a polars or Arrow table.
        duration_col, event_col : str
            The columns of durations, and of 1 for an event or 0 for censoring. By default all are events.
        formula : str, optional
            The covariates, as in ``"age + arm"``. By default, every other column. ``offset(z)`` is a term whose
            coefficient is 1.
        ancillary : dict, optional
            As in the constructor, for this fit only.
        entry_col, weights_col : str, optional
            The columns of entry times, and of the number of subjects that each row stands for.
        robust : bool
            Use sandwich standard errors, and treat weights as sampling weights in them.
        timeline : array_like, optional
            The default times of predictions.
        initial_point : array_like, optional
            A start, in the order of `params_`.
        resolution, rounding, show_progress, fit_options
            As in `FamilyFitter.fit`.
        cluster_col : str, optional
            The column that says which rows belong together, as those of one patient or one centre do. Errors are
            then robust to that, and a bootstrap resamples whole clusters.
        time_varying : str or True, optional
            For a spline or a piecewise model: covariates whose effect changes with time, or True for all. They act on
            each of its coefficients, in place of a constant effect. `hazard_ratio` shows the result.
        background, background_col : optional
            As in `FamilyFitter.fit`; or the column of the population's hazard at each exit. The covariates then act on
            the excess hazard, and predictions are of relative survival.
        id_col : str, optional
            The column that says which rows are pieces of one subject's follow-up, each from its entry to its duration.
            Covariates may then change from piece to piece. A cohort has each row's age at time 0.
        strata : str or list of str, optional
            Columns whose levels each get their own baseline, with the slopes in common.
        external : DataFrame, optional
            As in `FamilyFitter.fit`, with a column for each covariate.

        Returns
        -------
        self

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit(trial, "time", "cens", "horTh + pnodes")
        >>> fit.status_
        'interior'
        """
        df, columns = (
            frames.as_frame(df),
            OutcomeColumns(
                duration_col, None, None, event_col, entry_col, weights_col, cluster_col, background_col, id_col
            ),
        )
        options = formula, ancillary, time_varying, strata, robust, columns, timeline, initial_point, show_progress
        return self._fit_rows(
            columns.read(df, "right", Resolution.checked(resolution, rounding), background).with_outside(external),
            "right",
            df,
            *options,
        )

    fit_right_censoring = right_censoring_alias(fit)

    def fit_left_censoring(
        self,
        df: pd.DataFrame,
        duration_col: str,
        event_col: str | None = None,
        formula: str | None = None,
        *,
        ancillary: Ancillary = None,
        entry_col: str | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        resolution: float | None = None,
        timeline: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        show_progress: bool = False,
        fit_options: Mapping[str, Any] | None = None,
        cluster_col: str | None = None,
        time_varying: str | bool | None = None,
        background: Cohort | ArrayLike | None = None,
        background_col: str | None = None,
        rounding: str = "nearest",
        id_col: str | None = None,
        strata: str | Sequence[str] | None = None,
        external: pd.DataFrame | None = None,
    ) -> Self:
        """As `fit`, but a row whose event is 0 failed at some time before its duration.

        Parameters
        ----------
        df, duration_col, event_col, formula, ancillary, entry_col, weights_col, robust, resolution, timeline, \
        initial_point, show_progress, fit_options, cluster_col, time_varying, background, background_col, rounding, \
        id_col, strata, external
            As in `fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> rows = pd.DataFrame({"time": [2, 3, 4, 2, 6, 9], "exact": [0, 1, 1] * 2, "dose": [0, 0, 0, 1, 1, 1]})
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit_left_censoring(rows, "time", "exact")
        >>> print(round(fit.log_likelihood_, 2))
        -11.61
        """
        df, columns = (
            frames.as_frame(df),
            OutcomeColumns(
                duration_col, None, None, event_col, entry_col, weights_col, cluster_col, background_col, id_col
            ),
        )
        options = formula, ancillary, time_varying, strata, robust, columns, timeline, initial_point, show_progress
        return self._fit_rows(
            columns.read(df, "left", Resolution.checked(resolution, rounding), background).with_outside(external),
            "left",
            df,
            *options,
        )

    def fit_interval_censoring(
        self,
        df: pd.DataFrame,
        lower_bound_col: str,
        upper_bound_col: str,
        event_col: str | None = None,
        formula: str | None = None,
        *,
        ancillary: Ancillary = None,
        entry_col: str | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        resolution: float | None = None,
        timeline: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        show_progress: bool = False,
        fit_options: Mapping[str, Any] | None = None,
        cluster_col: str | None = None,
        time_varying: str | bool | None = None,
        background: Cohort | ArrayLike | None = None,
        background_col: str | None = None,
        rounding: str = "nearest",
        id_col: str | None = None,
        strata: str | Sequence[str] | None = None,
        external: pd.DataFrame | None = None,
    ) -> Self:
        """As `fit`, but each row failed between its bounds; see `FamilyFitter.fit_interval_censoring`.

        Parameters
        ----------
        lower_bound_col : str
            When each subject was last known to be free of the event.
        upper_bound_col : str
            When it was first known to have had it.
        df, event_col, formula, ancillary, entry_col, weights_col, robust, resolution, timeline, initial_point, \
        show_progress, fit_options, cluster_col, time_varying, background, background_col, rounding, id_col, strata, \
        external
            As in `fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> rows = pd.DataFrame({"after": [0, 1, 2, 1, 3, 4], "by": [2, 3, 4, 2, 6, 9], "dose": [0, 0, 0, 1, 1, 1]})
        >>> fit = sg.FamilyRegressionFitter("Weibull").fit_interval_censoring(rows, "after", "by")
        >>> print(round(fit.log_likelihood_, 2))
        -5.28
        """
        df, columns = (
            frames.as_frame(df),
            OutcomeColumns(
                None,
                lower_bound_col,
                upper_bound_col,
                event_col,
                entry_col,
                weights_col,
                cluster_col,
                background_col,
                id_col,
            ),
        )
        options = formula, ancillary, time_varying, strata, robust, columns, timeline, initial_point, show_progress
        return self._fit_rows(
            columns.read(df, "interval", Resolution.checked(resolution, rounding), background).with_outside(external),
            "interval",
            df,
            *options,
        )

    def _fit_rows(
        self,
        rows: Observations,
        censoring: str,
        df: pd.DataFrame,
        formula: str | None,
        ancillary: Ancillary,
        time_varying: str | bool | None,
        strata: str | Sequence[str] | None,
        robust: bool,
        columns: OutcomeColumns,
        timeline: ArrayLike | None,
        initial_point: ArrayLike | None,
        show_progress: bool,
    ) -> Self:
        stratified = [] if strata is None else list(strata) if isinstance(strata, list | tuple) else [strata]
        formula = (
            of_columns(name for name in columns.others(df) if name not in stratified) if formula is None else formula
        )
        ancillary = self.ancillary if ancillary is None else ancillary
        specified = by_effect(
            self.family, self.effect, df, rows, formula, ancillary, time_varying, stratified, columns.id_col
        )
        starts = [] if initial_point is None else [specified.start(checks.flat_floats(initial_point, "initial_point"))]
        settings = Settings.checked(self._method, self.search, robust)
        return self._fit_specified(specified, censoring, columns, settings, starts, timeline, show_progress)
