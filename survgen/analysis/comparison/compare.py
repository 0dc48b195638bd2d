"""Fits many models to one data set, and ranks them."""

from __future__ import annotations

import html
import warnings
from collections.abc import Hashable, Sequence

import pandas as pd
from lifelines.exceptions import StatisticalWarning
from numpy.typing import ArrayLike

from survgen._caching import cached_property
from survgen.analysis.comparison import effects, summaries
from survgen.analysis.comparison.arms import Arm, checked_given, default_times
from survgen.analysis.comparison.groups import split_groups
from survgen.analysis.comparison.ranking import brief
from survgen.analysis.comparison.results import Models, Results, families_of, fitted_arms
from survgen.data import checks, frames, order
from survgen.data.cautions import cautions
from survgen.data.censoring import checked_rows
from survgen.data.formulas import parse
from survgen.data.life_tables import Cohort
from survgen.data.observations import Observations
from survgen.data.rounding import Resolution
from survgen.data.units import Time
from survgen.fitters.base import Fitter
from survgen.inference.estimate import Settings
from survgen.inference.fit_options import FitOptions
from survgen.inference.specification import checked_effect
from survgen.search.methods import LIKELIHOOD_METHODS


def _background_note(rows: Observations) -> str:
    if (expected := rows.population.expected) is None:
        return (
            "The models are of the hazard in excess of the population's. Their summaries are of relative survival, and "
            "Kaplan-Meier's are of all causes."
        )
    return (
        f"The models are of the hazard in excess of {expected.text}. Summaries are of all causes, and the ratios of a "
        "joint model are of the excess."
    )


class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    table : DataFrame
        A row for each model, best AIC first, with the criteria, their differences and weights, and the fit's
        status and message. spline_p tests the model against a more flexible spline: where it is small the model is
        wrong, and its intervals do not hold. With groups it is indexed by group and model.

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
    >>> result.table["aic"].round().tolist()
    [1149.0, 595.0]
    """

    def __init__(self, results: Results) -> None:
        self._results, self._arms = results, results.arms
        self._effects: dict[str | None, pd.DataFrame] = {}
        self.table = self._stacked([arm.ranking.copy() for arm in self._arms])

    @property
    def given(self) -> float:
        """Summaries and differences are for those alive at this time, which is 0 unless there is late entry."""
        return self._arms[0].given

    @cached_property
    def fitters(self) -> dict[Hashable, Fitter]:
        """The fitted models, keyed as the table is. A model that failed has none."""
        fitters = ((arm.label, name, arm.fitter(name)) for arm in self._arms for name in arm.fits)
        return {name if self._results.group_name is None else (label, name): fitter for label, name, fitter in fitters}

    def _stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        labels = [arm.label for arm in self._arms]
        return tables[0] if self._results.group_name is None else pd.concat(tables, keys=labels, names=["group"])

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs["given"] = self.given
        table.attrs["rejected"] = self.table.index[self.table["spline_p"] < self._results.options.alpha].tolist()
        if self._arms[0].rows.background is not None:
            table.attrs["survival"] = "relative" if self._arms[0].is_relative else "all-cause"
        return table

    @property
    def _notes(self) -> list[str]:
        named = ((arm.label, note) for arm in self._arms if (note := arm.rejection_note))
        return [*self._results.notes, *(note if label is None else f"{label}: {note}" for label, note in named)]

    def __repr__(self) -> str:
        return "\n".join([brief(self.table).to_string(float_format="{:.2f}".format), *self._notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes)
        return str(brief(self.table).to_html(float_format="{:.2f}".format, escape=True)) + notes

    def summaries(
        self, times: ArrayLike | None = None, horizon: Time | None = None, quantiles: ArrayLike = (0.5,)
    ) -> pd.DataFrame:
        """Survival summaries from Kaplan-Meier, from each model, and averaged by Akaike weights.

        Parameters
        ----------
        times : array_like, optional
            Landmarks for survival. By default, round times within follow-up and one beyond it.
        horizon : float, optional
            For the restricted mean. By default, a round time that every group reaches.
        quantiles : array_like
            Shares that have failed; 0.5 is the median.

        Returns
        -------
        DataFrame
            estimate, se, lower, upper and beyond_follow_up, indexed by quantity ("survival", "quantile",
            "restricted_mean" or "mean"), the time or share that it is taken at, and model. With a formula,
            there are survival and the restricted mean alone, standardised over the subjects of all groups;
            Kaplan-Meier's rows are not adjusted. All is conditional on being alive at ``attrs["given"]``, with times
            still counted from the origin. A finite mean or quantile of over 1,000 times the follow-up is NaN.
            ``attrs["rejected"]`` lists the models that the data reject against a spline, whose intervals do not hold.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
        >>> result.summaries([5]).xs(("yes", "Weibull"), level=["group", "model"])["estimate"].round(1).tolist()
        [0.6, 5.6, 4.4, 6.9]
        """
        landmarks, end = default_times(self._arms, times, horizon)
        tables = [summaries.table(arm, landmarks, end, quantiles) for arm in self._arms]
        return self._marked(self._stacked(tables))

    def differences(self, times: ArrayLike | None = None, horizon: Time | None = None) -> pd.DataFrame:
        """Each group's landmark survival and restricted mean, minus the reference group's.

        Parameters
        ----------
        times : array_like, optional
            The landmarks.
        horizon : float or str, optional
            Of the restricted mean.

        Returns
        -------
        DataFrame
            As `summaries`, with an outer level such as "B - A".

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
        >>> result.differences([5]).loc["yes - no"].loc["survival"].loc[5, "estimate"].round(2).to_dict()
        {'Kaplan-Meier': 0.14, 'Akaike average': 0.14, 'Weibull': 0.14}
        """
        landmarks, end = default_times(self._arms, times, horizon)
        return self._marked(summaries.differences(self._paired(), landmarks, end))

    def hazard_ratio(self, times: ArrayLike | None = None, model: str | None = None) -> pd.DataFrame:
        """Each group's hazard over the reference group's, as it changes with time.

        Parameters
        ----------
        times : array_like, optional
            By default, a grid over the time in which every group has events.
        model : str, optional
            By default, the model with the lowest AIC summed over the groups. It is in ``attrs["model"]``.

        Returns
        -------
        DataFrame
            estimate, se, lower, upper and beyond_follow_up, indexed by a label such as "B / A" and time.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
        >>> result.hazard_ratio([1, 5])["estimate"].round(2).tolist()
        [0.67, 0.69]
        """
        return summaries.hazard_ratios(self._paired(), times, model)

    def treatment_effects(self, effect: str | None = None) -> pd.DataFrame:
        """Fit each model to all groups together, with one ratio for each group against the reference.

        Parameters
        ----------
        effect : {"aft", "ph", "po", "probit"}, optional
            A time, hazard or odds ratio; or a shift of the cdf's normal quantile, which is 0 for no effect. By default
            it is the comparison's; without a formula, the Gompertz has a hazard ratio, and a spline on the hazard or
            the odds has that ratio.

        Returns
        -------
        DataFrame
            Indexed by a label such as "B / A" and by model, best AIC first. `effect` names the ratio, which has an
            estimate, lower, upper and p_value, adjusted for any formula. aic and bic are the joint fit's, beside
            separate_aic and separate_bic for a fit to each group. shared_shape_statistic, shared_shape_df and
            shared_shape_p test the one against the other: a small p-value says that one ratio does not describe the
            groups. They are NaN where the joint model is not a special case of the separate ones, or is the same.
            status, is_penalized and message are the joint fit's.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
        >>> result.treatment_effects("ph")[["estimate", "lower", "upper"]].round(2).to_numpy()
        array([[0.67, 0.53, 0.86]])
        """
        effect = None if effect is None else checked_effect(effect)
        if effect not in self._effects:
            self._paired()
            self._effects[effect] = effects.treatment_effects(self._results, effect)
        return self._effects[effect].copy()

    def _paired(self) -> Sequence[Arm]:
        if len(self._arms) < 2:
            raise ValueError("This compares groups, and there is only one. Pass groups= to compare.")
        return self._arms


def results_of(comparison: Comparison) -> Results:
    """The one door from a comparison to the layers above."""
    return comparison._results  # noqa: SLF001


def compare(
    durations: ArrayLike,
    event_observed: ArrayLike | None = None,
    models: Models = None,
    *,
    groups: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    upper_bounds: ArrayLike | None = None,
    covariates: pd.DataFrame | None = None,
    formula: str | None = None,
    effect: str = "aft",
    cure: str | None = None,
    time_unit: str | None = None,
    search: str = "default",
    alpha: float = 0.05,
    n_jobs: int | None = None,
    progress: bool = False,
    reference: Hashable = None,
    given: Time | None = None,
    robust: bool = False,
    method: str = "mle",
    resolution: float | None = None,
    background: Cohort | ArrayLike | None = None,
    rounding: str = "nearest",
    clusters: ArrayLike | None = None,
    ids: ArrayLike | None = None,
    external: pd.DataFrame | None = None,
) -> Comparison:
    """Fit several models to the same data, and rank them.

    Parameters
    ----------
    durations, event_observed, entry, weights : array_like
        As in `FamilyFitter.fit`.
    models : list or dict, optional
        By default seven standard models, the eight published ones and four splines. A model given by name gets a
        scale, so that the ranking does not depend on the unit of time; a `Family` is fitted as it is.
    groups : array_like, optional
        A label for each row. Each group gets its own fits and ranking.
    upper_bounds : array_like, optional
        For interval censoring, which makes `durations` the lower bounds.
    covariates, formula, effect : optional
        A DataFrame, and how it enters every model, as in `FamilyRegressionFitter`.
    cure : {"mixture", "nonmixture"}, optional
        Give every model a cured fraction.
    time_unit : str, optional
        For labels and default landmarks, such as "days".
    search, alpha
        As in `FamilyFitter`.
    n_jobs : int, optional
        Workers, as in joblib. By default the fits share up to four cores, with the same results.
    progress : bool
        Show a bar on standard error.
    reference : label, optional
        The control group, which the others are compared with. By default it is the first in sorted order.
    given : float, optional
        Summarise those who are alive at this time. With late entry, the default is the first time by which every
        group has ten at risk, since the data say nothing of who died before.
    robust : bool
        Take `weights` as matching or probability weights. Errors are then robust, Kaplan-Meier's too, and the criteria
        count the effective number of subjects.
    method : {"mle", "penalized"}
        As in `FamilyFitter`.
    resolution, rounding : optional
        As in `FamilyFitter.fit`.
    background : Cohort, float or array_like, optional
        As in `FamilyFitter.fit`. With a cohort, summaries and hazard ratios over time are of all causes; with rates
        alone they are of relative survival. Treatment effects are on the excess hazard either way.
    clusters : array_like, optional
        A label for each row, such as its centre, where rows with one label are not independent. Errors are then robust
        to that, as with `robust`. A cluster may span the groups, and their differences allow for it.
    ids : array_like, optional
        Each row's patient. It changes no fit, and lets `appraise` keep the correlation between two endpoints.
    external : DataFrame, optional
        As in `FamilyFitter.fit`, with a column `group` if there are groups, and one for each covariate.

    Returns
    -------
    Comparison
        A model without an estimate is a row with status "failed" and the reason. No fit warns: what it
        would have said is in the table. Heavy ties and fractional weights get one warning for all.

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> sg.compare(trial["time"], trial["cens"], ["Weibull", "LogNormal"]).table["aic"].round().to_dict()
    {'LogNormal': 5242.0, 'Weibull': 5279.0}
    """
    order.checked(
        durations=durations,
        event_observed=event_observed,
        groups=groups,
        entry=entry,
        weights=weights,
        upper_bounds=upper_bounds,
        background=background,
        covariates=covariates,
        clusters=clusters,
        ids=ids,
    )
    recorded_to = Resolution.checked(resolution, rounding, time_unit)
    rows = checked_rows(durations, event_observed, upper_bounds, entry, weights, recorded_to).in_unit(time_unit)
    rows = rows.with_background(background).with_outside(external)
    rows = rows if ids is None else rows.with_ids(frames.as_series(ids))
    if clusters is not None:
        rows, robust = rows.with_clusters("clusters", frames.as_series(clusters)), checks.flag("robust", robust) or True
    covariates = None if covariates is None else frames.as_frame(covariates, "covariates")
    if (covariates is None) != (formula is None) or (covariates is not None and len(covariates) != len(rows)):
        raise ValueError("covariates and formula go together, and covariates needs one row for each duration.")
    if covariates is not None and formula is not None:  # what the caller later does to the frame must change nothing
        covariates = (
            frames.Covariates(covariates)
            .copied(parse(checks.text("formula", formula, "text, such as 'age + sex'")).columns)
            .frame()
        )
    settings = Settings.checked(checks.one_of("method", method, LIKELIHOOD_METHODS), search, robust)
    options = FitOptions(
        search, checks.significance(alpha), formula, checked_effect(effect), method=method, robust=settings.robust
    )
    families, (labels, pooled) = families_of(models, cure), split_groups(rows, covariates, groups, reference)
    start = checked_given([own for own, _ in pooled.parts(len(labels))], given, options.robust)
    notes = cautions(rows, options.robust)
    if notes:
        warnings.warn(" ".join(notes), StatisticalWarning, stacklevel=2)
    if start:
        why = ", the first time with enough at risk after late entry" if given is None else ""
        notes.append(f"Summaries are conditional on being alive at {start:g} {rows.unit or ''}".rstrip() + f"{why}.")
    notes += [_background_note(rows)] if rows.background else []
    if rows.outside is not None:
        notes.append("The models and their criteria include the outside evidence. Kaplan-Meier's figures do not.")
    arms = fitted_arms(pooled, labels, options, families, start, notes, n_jobs, progress)
    group_name = None if groups is None else str(getattr(groups, "name", None) or "group")
    choices = reference is not None, models is not None, cure, n_jobs
    return Comparison(Results(arms, options, group_name, families, pooled, notes, *choices, {}))
