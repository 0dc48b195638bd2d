"""Fits many models to one data set, and ranks them."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from numpy.typing import ArrayLike, NDArray

from survgen.analysis import summaries
from survgen.analysis.summaries import Arm
from survgen.data import checks, observations
from survgen.data.observations import Observations
from survgen.families import catalogue, generators
from survgen.families.family import Family
from survgen.fitters.interface import Fit
from survgen.fitters.recipe import Recipe
from survgen.inference.repeat import run_all
from survgen.inference.statistics import criteria

CURES = {"mixture": generators.mixture_cure, "nonmixture": generators.nonmixture_cure}
Models = Sequence[Family | str] | Mapping[str, Family | str] | None
_MAX_GROUPS = 50


class Findings(NamedTuple):
    """What a comparison holds, for the plots, the report and the commands."""

    arms: Sequence[Arm]
    recipe: Recipe
    group_name: str | None


def checked_rows(times: object, events: object, upper_bounds: object, entry: object, weights: object) -> Observations:
    if upper_bounds is None:
        return observations.right_censored(times, events, entry, weights)
    return observations.interval_censored(times, upper_bounds, events, entry, weights)


def with_cure(family: Family, cure: str | None) -> Family:
    return family if cure is None else CURES[checks.one_of("cure", cure, CURES)](family)


def _families(models: Models, cure: str | None) -> dict[str, Family]:
    if models is None or isinstance(models, str | Family):
        models = [*catalogue.STANDARD, *catalogue.PUBLISHED] if models is None else [models]
    families: dict[str, Family] = {}
    for label, model in models.items() if isinstance(models, Mapping) else ((None, model) for model in models):
        family = catalogue.family(model).with_scale() if isinstance(model, str) else catalogue.family(model)
        held = ", ".join(f"{name}={value:g}" for name, value in family.fixed.items())
        name = label or family.name + (f" ({held})" if held else "")
        if families.setdefault(name, with_cure(family, cure)) != with_cure(family, cure):
            raise ValueError(f"Two different models are called {name}. Pass a dict to give each a name.")
    if not families:
        raise ValueError("models is empty. Name at least one, or leave it out for the default set.")
    return families


def _attempt(recipe: Recipe, family: Family, rows: Observations, frame: pd.DataFrame | None, name: str) -> Fit | str:
    try:
        return recipe.fit(family, rows, frame, name)
    except ConvergenceError as error:
        return str(error)


def _scores(result: Fit | str, size: float) -> dict[str, object]:
    if isinstance(result, str):
        unknown = dict.fromkeys(["parameters", "log_likelihood", *criteria(np.nan, 0, 2)], np.nan)
        return {**unknown, "status": "failed", "message": result}
    fit, count = result.estimate, len(result.estimate.coefficients)
    scores = {"parameters": count, "log_likelihood": fit.log_likelihood, **criteria(fit.log_likelihood, count, size)}
    return {**scores, "status": fit.status, "message": fit.message}


def _ranking(results: Mapping[str, Fit | str], size: float) -> pd.DataFrame:
    table = pd.DataFrame([_scores(result, size) for result in results.values()], pd.Index(list(results), name="model"))
    for criterion in ("aic", "bic"):
        difference = table[criterion] - table[criterion].min()
        evidence = np.exp(-difference / 2)
        table.insert(len(table.columns) - 2, f"delta_{criterion}", difference)
        table.insert(len(table.columns) - 2, f"{criterion}_weight", evidence / evidence.sum())
    return table.astype({"parameters": "Int64"}).sort_values("aic", kind="stable")


def brief(ranking: pd.DataFrame) -> pd.DataFrame:
    return ranking[["parameters", "deviance", "aic", "delta_aic", "aic_weight", "bic", "delta_bic", "status"]]


def _split(groups: ArrayLike | None, n: int) -> dict[Hashable, NDArray[np.intp] | None]:
    if groups is None:
        return {None: None}
    labels = pd.Series(groups).reset_index(drop=True)
    if len(labels) != n:
        raise ValueError(f"groups has {len(labels)} values but there are {n} durations. Give one value per row.")
    checks.refuse_rows("groups", labels.isna().to_numpy(), labels.to_numpy(), "is missing", "Give every row a group.")
    if labels.nunique() > _MAX_GROUPS:
        raise ValueError(f"groups has {labels.nunique()} values, more than {_MAX_GROUPS}. Use it in a formula instead.")
    return {label: members.index.to_numpy() for label, members in labels.groupby(labels, observed=True)}


class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    table : DataFrame
        A row for each model, best AIC first, with the criteria, their differences and weights, and the fit's
        status and message. With groups it is indexed by group and model.
    fitters : dict
        The fitted models, keyed as the table is. A model that failed has none.
    """

    def __init__(self, arms: Sequence[Arm], recipe: Recipe, group_name: str | None) -> None:
        self._arms, self._recipe, self._group_name = arms, recipe, group_name
        self.table = self._stacked([arm.ranking for arm in arms])
        fits = ((arm.label, name, fit.fitter) for arm in arms for name, fit in arm.fits.items())
        self.fitters = {name if group_name is None else (label, name): fitter for label, name, fitter in fits}

    def _stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        labels = [arm.label for arm in self._arms]
        return tables[0] if self._group_name is None else pd.concat(tables, keys=labels, names=["group"])

    def __repr__(self) -> str:
        return str(brief(self.table).to_string(float_format="{:.2f}".format))

    def _repr_html_(self) -> str:
        return str(brief(self.table).to_html(float_format="{:.2f}".format, escape=True))

    def summaries(
        self, times: ArrayLike | None = None, horizon: float | None = None, quantiles: ArrayLike = (0.5,)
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
            there are survival and the restricted mean alone, standardised over the subjects.
        """
        landmarks, end = summaries.default_times(self._arms, times, horizon)
        tables = [summaries.table(arm, landmarks, end, quantiles, self._recipe.alpha) for arm in self._arms]
        return self._stacked(tables)

    def differences(self, times: ArrayLike | None = None, horizon: float | None = None) -> pd.DataFrame:
        """Each later group's landmark survival and restricted mean, minus the first group's.

        Returns
        -------
        DataFrame
            As `summaries`, with an outer level such as "B - A".
        """
        landmarks, end = summaries.default_times(self._arms, times, horizon)
        tables = [summaries.table(arm, landmarks, end, (), self._recipe.alpha) for arm in self._paired()]
        return summaries.differences(self._arms, tables, self._recipe.alpha)

    def hazard_ratio(self, times: ArrayLike | None = None, model: str | None = None) -> pd.DataFrame:
        """Each later group's hazard over the first group's, as it changes with time.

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
        """
        return summaries.hazard_ratios(self._paired(), times, model, self._recipe.alpha)

    def _paired(self) -> Sequence[Arm]:
        if len(self._arms) < 2:
            raise ValueError("This compares groups, and there is only one. Pass groups= to compare.")
        return self._arms


def findings_of(comparison: Comparison) -> Findings:
    return Findings(comparison._arms, comparison._recipe, comparison._group_name)  # noqa: SLF001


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
) -> Comparison:
    """Fit several models to the same data, and rank them.

    Parameters
    ----------
    durations, event_observed, entry, weights : array_like
        As in `FamilyFitter.fit`.
    models : list or dict, optional
        By default the six standard models and the eight published ones. A model given by name gets a scale,
        so that the ranking does not depend on the unit of time; a `Family` is fitted as it is.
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
        Workers, as in joblib.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    Comparison
        A model without an estimate is a row with status "failed" and the reason. No fit warns: what it
        would have said is in the table.
    """
    rows = checked_rows(durations, event_observed, upper_bounds, entry, weights).in_unit(time_unit)
    if (covariates is None) != (formula is None) or (covariates is not None and len(covariates) != len(rows)):
        raise ValueError("covariates and formula go together, and covariates needs one row for each duration.")
    families, recipe = _families(models, cure), Recipe(search, checks.significance(alpha), formula, effect)
    parts = {
        label: (rows, covariates)
        if index is None
        else (rows.take(index), None if covariates is None else covariates.iloc[index])
        for label, index in _split(groups, len(rows)).items()
    }
    tasks = [(recipe, family, *part, name) for part in parts.values() for name, family in families.items()]
    results = iter(list(run_all(_attempt, tasks, len(tasks), n_jobs, "fits" if progress else None, prefer="threads")))
    arms = []
    for label, (own_rows, own_covariates) in parts.items():
        found = {name: next(results) for name in families}
        ranking = _ranking(found, own_rows.size)
        fits = {name: fit for name in ranking.index if isinstance(fit := found[name], Fit)}
        if not fits:
            warnings.warn(f"No model could be fitted. {ranking['message'].iloc[0]}", StatisticalWarning, stacklevel=2)
        arms.append(Arm(label, own_rows, own_covariates is not None, ranking, fits))
    return Comparison(arms, recipe, None if groups is None else str(getattr(groups, "name", None) or "group"))
