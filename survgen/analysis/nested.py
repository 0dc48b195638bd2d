"""Likelihood ratio tests between nested fits."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from scipy.stats import chi2

from survgen._kernels import Array
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import Role
from survgen.families.family import Family
from survgen.fitters.regression import FamilyRegressionFitter
from survgen.fitters.univariate import FamilyFitter
from survgen.inference.embedding import embedding
from survgen.inference.estimate import Estimate, NoEstimateError, estimate
from survgen.inference.repeat import run_all
from survgen.inference.statistics import criteria


def _result(gain: float, df: int, edges: Sequence[str], is_regular: bool) -> dict[str, Any]:
    statistic, notes = max(2 * gain, 0.0), []
    p_value = float(chi2.sf(statistic, df))
    if len(edges) == 1:
        p_value = 1.0 if statistic < 1e-6 else (p_value + (float(chi2.sf(statistic, df - 1)) if df > 1 else 0.0)) / 2
        notes.append(f"The null lies on the boundary of {edges[0]}, so p is from an even mixture of two chi-squares.")
    elif edges:
        notes.append(f"The null lies on the boundary of {', '.join(edges)}, so the chi-square p is only a guide.")
    if not is_regular:
        notes.append("A fit is not an interior maximum, so p is approximate.")
    return {
        "statistic": statistic,
        "df": df,
        "p_value": p_value,
        "null_on_boundary": bool(edges),
        "note": " ".join(notes),
    }


def _freedom(family: Family) -> int:
    return len(family.parameters) - family._n_redundant


def _embedded(restricted: Estimate, full: Family, rows: Observations) -> tuple[Array, list[str]]:
    found = embedding(restricted, full, rows.sample) if _freedom(restricted.family) < _freedom(full) else None
    if found is None:
        raise ValueError(
            f"{restricted.family.name} is not a special case of {full.name} with fewer parameters, so the test does "
            "not apply. Check that the restricted fit comes first; compare models that are not nested by AIC or BIC."
        )
    return found


def _tested(restricted: Estimate, full: Estimate, edges: Sequence[str]) -> dict[str, Any]:
    df, is_regular = _freedom(full.family) - _freedom(restricted.family), full.status == restricted.status == "interior"
    return _result(full.log_likelihood - restricted.log_likelihood, df, edges, is_regular)


def _at_least(full: Estimate, restricted: Sequence[tuple[Estimate, Array]], rows: Observations) -> Estimate:
    """`full`, refitted from any sub-model that beats it."""
    better = [links for fit, links in restricted if fit.log_likelihood > full.log_likelihood + 1e-6]
    if not better:
        return full
    refit = estimate(full.family, rows, full.settings, [*better, full.links])
    message = (
        f"A sub-model beat the fit of {full.family.name}, so that was refitted from it, to a log-likelihood of "
        f"{refit.log_likelihood:.4f}. Pass initial_point={refit.values} to get the same fit."
    )
    warnings.warn(message, StatisticalWarning, stacklevel=3)
    return refit


def _check_likelihood(fitter: Any) -> None:
    if not isinstance(fitter, FamilyFitter | FamilyRegressionFitter):
        raise TypeError(f"This test takes survgen's fitted models, not {type(fitter).__name__}.")
    if isinstance(fitter, FamilyFitter) and fitter._estimate.settings.method != "mle":
        raise ValueError(
            f"A likelihood ratio test needs fits by method='mle', not {fitter._estimate.settings.method!r}."
        )


def _regression_test(restricted: Any, full: Any) -> dict[str, Any]:
    if not (isinstance(restricted, FamilyRegressionFitter) and isinstance(full, FamilyRegressionFitter)):
        raise ValueError("Only one of the fits has covariates. Fit the restricted one with formula='1'.")
    is_nested = restricted.family == full.family and set(restricted.params_.index) < set(full.params_.index)
    if not is_nested or restricted.effect != full.effect:
        raise ValueError(
            "The restricted regression must have the same family and effect, and a subset of the coefficients."
        )
    if not all(np.array_equal(values, full._frame[name]) for name, values in restricted._frame.items()):
        raise ValueError("The two fits have different covariate values. Fit both to the same rows, in the same order.")
    if restricted.log_likelihood_ > full.log_likelihood_ + 1e-6:
        raise ValueError(
            "The full fit is below the restricted one, so it missed its maximum. Refit it with search='thorough'."
        )
    df, is_regular = len(full.params_) - len(restricted.params_), full.status_ == restricted.status_ == "interior"
    return _result(full.log_likelihood_ - restricted.log_likelihood_, df, [], is_regular)


def likelihood_ratio_test(restricted: Any, full: Any) -> pd.Series:
    """Test whether a model's extra parameters improve on a special case of it.

    Parameters
    ----------
    restricted, full : fitted models
        Fitted to the same data by maximum likelihood. That the first is a special case or a limit of the
        second is checked.

    Returns
    -------
    Series
        statistic, df, p_value, null_on_boundary, and a note on how far to trust the p-value.
    """
    _check_likelihood(restricted)
    _check_likelihood(full)
    if not restricted._data.sample.same_as(full._data.sample):
        raise ValueError("The two models were fitted to different data, so their likelihoods cannot be compared.")
    if not (isinstance(restricted, FamilyFitter) and isinstance(full, FamilyFitter)):
        return pd.Series(_regression_test(restricted, full))
    links, edges = _embedded(restricted._estimate, full.family, full._data)
    best = _at_least(full._estimate, [(restricted._estimate, links)], full._data)
    return pd.Series(_tested(restricted._estimate, best, edges))


def _submodel(full: Estimate, rows: Observations, values: Mapping[str, float]) -> Estimate | str:
    try:
        return estimate(full.family.fix(**values), rows, replace(full.settings, robust=False))
    except NoEstimateError as error:
        return str(error)


def submodel_tests(
    fitter: FamilyFitter,
    restrictions: Sequence[Mapping[str, float]] | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Fit sub-models of a fitted model, and test each against it.

    Parameters
    ----------
    fitter : FamilyFitter
    restrictions : list of dict, optional
        The parameters that each sub-model fixes. By default, every combination of up to three shapes at 1.
    n_jobs, progress
        As in `compare`.

    Returns
    -------
    DataFrame
        The full model and each sub-model: estimates, criteria, status, and the columns of
        `likelihood_ratio_test`. The full model is refitted if a sub-model beats it.
    """
    _check_likelihood(fitter)
    full, rows, family = fitter._estimate, fitter._data, fitter.family
    if restrictions is None:
        shapes = [p.name for p in family._structure.free if p.role == Role.SHAPE and p.is_positive]
        sizes = range(1, min(4, len(family.parameters)))
        restrictions = [dict.fromkeys(names, 1.0) for size in sizes for names in combinations(shapes, size)]
    tasks = [(full, rows, values) for values in restrictions]
    found = list(run_all(_submodel, tasks, len(tasks), n_jobs, "sub-models" if progress else None, prefer="threads"))
    places = {
        k: place
        for k, fit in enumerate(found)
        if isinstance(fit, Estimate) and (place := embedding(fit, family, rows.sample))
    }
    full = _at_least(full, [(found[k], place[0]) for k, place in places.items()], rows)  # type: ignore[misc]

    def described(fit: Estimate) -> dict[str, Any]:
        values, scores = (
            fit.distribution.params | fit.family.fixed,
            criteria(fit.log_likelihood, len(fit.links), rows.size),
        )
        return {name: values[name] for name in family.parameters} | scores | {"status": fit.status}

    table = {"full": described(full)}
    for k, (values, fit) in enumerate(zip(restrictions, found, strict=True)):
        name = ", ".join(f"{parameter}={value:g}" for parameter, value in values.items())
        table[name] = (
            {"status": "failed", "note": fit}
            if isinstance(fit, str)
            else described(fit) | _tested(fit, full, places[k][1])
        )
    return pd.DataFrame(list(table.values()), pd.Index(list(table), name="model"))
