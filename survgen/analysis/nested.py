"""Likelihood ratio tests between nested fits."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from scipy.stats import chi2

from survgen._kernels import Mask
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import Role
from survgen.families.compiler.redundancy import redundancy
from survgen.families.family import structure_of
from survgen.families.model import Model
from survgen.fitters.base import Fitter, fit_of
from survgen.inference import likelihood_ratio
from survgen.inference.embedding import Embedding, embedding
from survgen.inference.estimate import Estimate
from survgen.inference.fit import Fit
from survgen.inference.fitting import NoEstimateError, estimate
from survgen.inference.regression_fit import RegressionFit
from survgen.inference.repeat import bar, run_fits
from survgen.inference.statistics import criteria
from survgen.search.methods import LIKELIHOOD_METHODS

_BEATEN = 1e-6  # a sub-model that is this much higher shows that the full fit missed its maximum


def _degrees_of_freedom(model: Model) -> int:
    return model.n_free - redundancy(structure_of(model.baseline)).surplus


def _tested(
    restricted: Estimate, full: Estimate, edges: Sequence[str], rows: Observations, gain: float | None = None
) -> dict[str, object]:
    """`gain` is given for nested formulas, where it allows for a penalty."""
    is_penalized, notes = restricted.is_penalized or full.is_penalized, []
    statistic = float(np.maximum(2 * (full.log_likelihood - restricted.log_likelihood if gain is None else gain), 0.0))
    df = _degrees_of_freedom(full.model) - _degrees_of_freedom(restricted.model)
    p_value = float(chi2.sf(statistic, df))
    if len(edges) == 1:
        p_value = 1.0 if statistic < 1e-6 else (p_value + (float(chi2.sf(statistic, df - 1)) if df > 1 else 0.0)) / 2
        notes.append(f"The null lies on the boundary of {edges[0]}, so p is from an even mixture of two chi-squares.")
    elif edges:
        notes.append(f"The null lies on the boundary of {', '.join(edges)}, so the chi-square p is only a guide.")
    if is_penalized and gain is None:
        p_value, notes = math.nan, ["A fit is penalised, so the statistic has no known distribution. Compare by AIC."]
    elif full.settings.robust and (rows.weights is not None or rows.clusters is not None):
        cause = "sampling weights" if rows.clusters is None else "clusters"
        p_value, notes = (
            math.nan,
            [f"With {cause} the statistic is not chi-square. A regression's term_tests() allows for them."],
        )
    elif is_penalized:
        notes.append("A fit is penalised, so this compares the two under one penalty.")
    elif not full.status == restricted.status == "interior":
        notes.append("A fit is not an interior maximum, so p is approximate.")
    result = {"statistic": statistic, "df": df, "p_value": p_value}
    return {**result, "null_on_boundary": bool(edges), "note": " ".join(notes)}


def _at_least(full: Estimate, restricted: Sequence[tuple[Estimate, Embedding]], rows: Observations) -> Estimate:
    """`full`, refitted from any sub-model that beats it."""
    better = [place.coefficients for fit, place in restricted if fit.log_likelihood > full.log_likelihood + _BEATEN]
    if not better or full.is_penalized:
        return full
    refit = estimate(full.model, rows, full.settings, [*better, full.coefficients])
    listed = refit.uncentred[refit.model.display_order].tolist()
    values = list(refit.distribution.params.values()) if rows.covariates is None else listed
    message = (
        f"A sub-model beat the fit of {full.family.name}, so that was refitted from it, to a log-likelihood of "
        f"{refit.log_likelihood:.4f}. Pass initial_point={values} to get the same fit."
    )
    warnings.warn(message, StatisticalWarning, stacklevel=3)
    return refit


def _by_likelihood(fit: Fit) -> Fit:
    if (method := fit.estimate.settings.method) not in LIKELIHOOD_METHODS:
        raise ValueError(f"A likelihood ratio test needs fits by method='mle', not {method!r}.")
    if fit.estimate.model.shrinkage:
        raise ValueError("A penalizer leaves the likelihood ratio without a known distribution. Fit without one.")
    return fit


def _dropped(restricted: Fit, full: Fit) -> Mask | None:
    """The slopes that `restricted` lacks, if it is otherwise the same regression."""
    if not (isinstance(restricted, RegressionFit) and isinstance(full, RegressionFit)):
        return None
    shared = restricted.frame.columns.intersection(full.frame.columns)
    if not all(np.array_equal(restricted.frame[name], full.frame[name]) for name in shared):
        raise ValueError("The two fits have different covariate values. Fit both to the same rows, in the same order.")
    small, large = restricted.estimate.model, full.estimate.model
    is_subset = (small.family, small.baseline) == (large.family, large.baseline) and set(small.labels) < set(
        large.labels
    )
    return np.array([label not in small.labels for label in large.labels]) if is_subset else None


def _tested_edges(restricted: Fit, full: Estimate, rows: Observations, place: Embedding) -> list[str]:
    """Those that the hypothesis puts on a boundary. An ordinary curve of the smaller model shows which they are."""
    small = restricted.estimate
    if not place.edges or small.status == "interior":
        return place.edges
    calm = estimate(small.model, restricted.rows, replace(small.settings, method="penalized"))
    ordinary = calm.at(np.where(small.model.is_cure, 0.0, calm.coefficients))
    found = embedding(ordinary, restricted.rows.covariates if small.model.blocks else None, full, rows)
    return found.edges if found else []


def likelihood_ratio_test(restricted: Fitter, full: Fitter) -> pd.Series:
    """Test whether a model's extra parameters improve on a special case of it.

    Parameters
    ----------
    restricted, full : fitted models
        Fitted to the same data by maximum likelihood. That the first is a special case or a limit of the
        second is checked, whether they differ in their family, their formulas or both.

    Returns
    -------
    Series
        statistic, df, p_value, null_on_boundary, and a note on how far to trust the p-value.

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> print(round(sg.likelihood_ratio_test(sg.ExponentialFitter().fit(fit.durations), fit).p_value, 2))
    0.32
    """
    first, second = (_by_likelihood(fit_of(fitter)) for fitter in (restricted, full))
    small, large, rows = first.estimate, second.estimate, second.rows
    if not first.rows.in_likelihood.sample.same_as(rows.in_likelihood.sample):
        raise ValueError("The two models were fitted to different data, so their likelihoods cannot be compared.")
    deaths = [0.0 if own.background is None else float(own.counts @ own.expected_deaths) for own in (first.rows, rows)]
    if first.data.background != second.data.background or not math.isclose(*deaths):
        raise ValueError("The two models have different backgrounds, so neither is a special case. Give both the same.")
    dropped, own = _dropped(first, second), first.rows.covariates
    if dropped is not None and (small.is_penalized or large.is_penalized):
        return pd.Series(_tested(small, large, [], rows, likelihood_ratio.gain(large, small, rows, dropped)))
    if small.model.blocks and not np.array_equal(first.rows.time, rows.time):
        raise ValueError("The two fits have their rows in different orders. Fit both to the same frame.")
    own, is_smaller = (
        own if small.model.blocks else None,
        _degrees_of_freedom(small.model) < _degrees_of_freedom(large.model),
    )
    if (place := embedding(small, own, large, rows) if is_smaller else None) is None:
        subset = ", with its covariates a subset of the other's," if own is not None else ""
        raise ValueError(
            f"{small.family.name} is not a special case of {large.family.name}{subset} with fewer parameters, so the "
            "test does not apply. Check that the restricted fit comes first; compare models that are not nested by AIC "
            "or BIC."
        )
    edges = [] if dropped is not None else _tested_edges(first, large, rows, place)
    return pd.Series(_tested(small, _at_least(large, [(small, place)], rows), edges, rows))


def _submodel(full: Estimate, rows: Observations, values: Mapping[str, float]) -> Estimate | str:
    try:
        return estimate(Model.without_covariates(full.family.fix(**values)), rows, replace(full.settings, robust=False))
    except NoEstimateError as error:
        return str(error)


def submodel_tests(
    fitter: Fitter,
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

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> len(sg.submodel_tests(fit, [{"rho_": 1}]))
    2
    """
    given = _by_likelihood(fit_of(fitter, takes_regression=False))
    full, rows, family = given.estimate, given.rows, given.estimate.family
    if restrictions is None:
        shapes = [p.name for p in structure_of(family).free if p.role == Role.SHAPE and p.is_positive]
        sizes = range(1, min(4, len(family.parameters)))
        restrictions = [dict.fromkeys(names, 1.0) for size in sizes for names in combinations(shapes, size)]
    tasks = [(full, rows, values) for values in restrictions]
    found = run_fits(_submodel, tasks, len(rows), n_jobs, bar("sub-models", progress))
    fits = [fit for fit in found if isinstance(fit, Estimate)]
    places = {fit: place for fit in fits if (place := embedding(fit, None, full, rows))}
    full = _at_least(full, list(places.items()), rows)

    def described(fit: Estimate) -> dict[str, object]:
        values, scores = (
            fit.distribution.params | fit.family.fixed,
            criteria(fit.log_likelihood, fit.effective_df, rows.size),
        )
        return {**{name: values[name] for name in family.parameters}, **scores, "status": fit.status}

    table = {"full": described(full)}
    for values, fit in zip(restrictions, found, strict=True):
        name = ", ".join(f"{parameter}={value:g}" for parameter, value in values.items())
        if isinstance(fit, str):
            table[name] = {"status": "failed", "note": fit}
        else:
            table[name] = described(fit) | _tested(fit, full, places[fit].edges, rows)
    return pd.DataFrame(list(table.values()), pd.Index(list(table), name="model"))
