"""Fits each model to each group, and holds what comes of that."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from survgen.analysis.comparison import adequacy
from survgen.analysis.comparison.arms import Arm
from survgen.analysis.comparison.groups import Pooled
from survgen.analysis.comparison.ranking import ranking_of
from survgen.data.follow_up import follow_ups_of
from survgen.data.observations import Observations
from survgen.data.population import Population
from survgen.families import catalogue
from survgen.families.family import Family
from survgen.inference.fit import Fit
from survgen.inference.fit_options import FitOptions
from survgen.inference.fitting import NoEstimateError
from survgen.inference.populations import population_of
from survgen.inference.prediction.drifting import Drift
from survgen.inference.prediction.reference_class import reference_class
from survgen.inference.regression_fit import RegressionFit
from survgen.inference.repeat import bar, run_fits
from survgen.inference.uncertainty.drift import DriftScore

Models = Sequence[Family | str] | Mapping[str, Family | str] | None


class Results(NamedTuple):
    """What a comparison holds, for the plots, the report and the commands."""

    arms: Sequence[Arm]
    options: FitOptions
    group_name: str | None
    families: Mapping[str, Family]
    pooled: Pooled
    notes: Sequence[str]  # on how the data were taken
    names_reference: bool  # whether the user chose the first arm
    names_models: bool  # and the models
    cure: str | None
    n_jobs: int | None
    joint: dict[tuple[str, str | None], RegressionFit | str]  # the fits to all groups so far, by model and effect


def families_of(models: Models, cure: str | None) -> dict[str, Family]:
    models = [*catalogue.STANDARD, *catalogue.PUBLISHED, *catalogue.SPLINES] if models is None else models
    return catalogue.by_name(models, cure)


def _attempt(options: FitOptions, family: Family, rows: Observations, frame: pd.DataFrame | None) -> Fit | str:
    try:
        return options.fit(family, rows, frame)
    except NoEstimateError as error:
        return str(error)


def _standard_populations(fits: Sequence[Fit | None], pooled: Pooled, notes: list[str]) -> list[Population | None]:
    """The same subjects for every group, each in the coding of one of its fits."""
    regressions = [fit for fit in fits if isinstance(fit, RegressionFit)]
    if not regressions:
        return [None] * len(fits)
    population, columns = population_of(pooled.subjects, regressions, [{}] * len(regressions), is_shared=True)
    if len(fits) > 1:
        notes.append("The models' summaries are standardised over one population, the subjects of all groups together.")
    is_shared = np.logical_and.reduce([fit.knows(pooled.covariates) for fit in regressions])
    if left_out := np.count_nonzero(~is_shared & (pooled.rows.counts > 0)):
        notes.append(f"That population leaves out {left_out} rows, which have a level that some group lacks.")
    assert population.covariates is not None
    coded = (population._replace(covariates=population.covariates[own]) for own in columns)
    return [next(coded) if fit else None for fit in fits]


def fitted_arms(
    pooled: Pooled,
    labels: Sequence[Hashable],
    options: FitOptions,
    families: Mapping[str, Family],
    given: float,
    notes: list[str],
    n_jobs: int | None,
    progress: bool,
    tests_adequacy: bool = True,
) -> list[Arm]:
    parts = pooled.parts(len(labels))
    tasks = [(options, family, *part) for part in parts for family in families.values()]
    tasks += [
        (options, adequacy.spline_for(rows, options.robust), rows, frame) for rows, frame in parts if tests_adequacy
    ]
    attempts = iter(run_fits(_attempt, tasks, len(pooled.rows), n_jobs, bar("fits", progress)))
    by_group = [{name: next(attempts) for name in families} for _ in parts]
    any_fits = [next((fit for fit in own.values() if isinstance(fit, Fit)), None) for own in by_group]
    populations, arms = _standard_populations(any_fits, pooled, notes), []
    follow_ups = follow_ups_of([rows for rows, _ in parts], options.robust)
    drifts = Drift.of_arms(
        follow_ups, reference_class(None).spread, [DriftScore(options.alpha) for _ in range(len(parts) + 1)]
    )
    for label, (rows, _), by_model, population, drift in zip(labels, parts, by_group, populations, drifts, strict=True):
        ranking = ranking_of(by_model, rows.size, rows.unit_weight(options.robust))
        fits = {name: fit for name in ranking.index if isinstance(fit := by_model[name], Fit)}
        ranking["spline_p"] = pd.Series(adequacy.p_values(fits, next(attempts, "")), dtype=float)
        if not fits:
            warnings.warn(f"No model could be fitted. {ranking['message'].iloc[0]}", StatisticalWarning, stacklevel=3)
        arms.append(Arm(label, rows, options, given, ranking, fits, population, drift))
    return arms
