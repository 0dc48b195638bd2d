"""The models that an extrapolation averages by default, and the weight of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from survgen.analysis.comparison.arms import Arm
from survgen.analysis.comparison.ranking import reranked
from survgen.analysis.comparison.results import Results, families_of, fitted_arms
from survgen.families.family import Family, structure_of
from survgen.inference.fit import Fit
from survgen.inference.prediction.average import LEAST_WEIGHT

TEMPERING = 2.0  # AIC judges a model within follow-up alone, so beyond it a lead counts for half as much
DOUBT = 0.1  # at a bound, on a ridge or under a penalty, other parameters as good have quite different tails


def further_families(cure: str | None) -> dict[str, Family]:
    """Beyond `compare`'s default: the other two-knot splines, and curves that level off."""
    plateaus = {} if cure else families_of({f"{name}-cure": name for name in ("Weibull", "LogNormal")}, "mixture")
    return families_of(["RP-odds-2", "RP-normal-2"], cure) | plateaus


def completed(results: Results) -> Results:
    """With the further models fitted too, unless the user chose the models."""
    if results.names_models:
        return results
    further, labels = further_families(results.cure), [arm.label for arm in results.arms]
    added = fitted_arms(
        results.pooled, labels, results.options, further, results.arms[0].given, [], results.n_jobs, False
    )
    arms = []
    for arm, other in zip(results.arms, added, strict=True):
        ranking = reranked(pd.concat([arm.ranking, other.ranking]))
        fits = arm.fits | other.fits
        arms.append(replace(arm, ranking=ranking, fits={name: fits[name] for name in ranking.index if name in fits}))
    return results._replace(arms=arms, families={**results.families, **further}, names_models=True)


def _kind(fit: Fit) -> str:
    structure = structure_of(fit.estimate.model.baseline)
    if structure.cure_parameters:
        return "cure"
    return "spline" if structure.knotted_step else "standard" if structure.is_classical else "other"


def weights_of(arms: Sequence[Arm]) -> pd.Series:
    """Of the models that have a fit in every arm, heaviest first.

    A model has one weight for all arms, the geometric mean of those that each would give it. So the average difference
    is the difference of the averages. Each kind of model starts with the same share, so that many near twins do not
    outvote a lone rival.
    """
    aic = pd.concat([arm.ranking["aic"] for arm in arms], axis=1).mean(axis=1, skipna=False).dropna()
    if aic.empty:
        raise ValueError("No model has a fit in every group, so there is nothing to extrapolate. See the table.")
    kinds = pd.Series({name: _kind(arms[0].fits[name]) for name in aic.index})
    doubts = [DOUBT ** np.mean([arm.fits[name].estimate.status != "interior" for arm in arms]) for name in aic.index]
    weights = np.exp(-(aic - aic.min()) / (2 * TEMPERING)) * doubts / kinds.map(kinds.value_counts())
    weights = weights.sort_values(ascending=False, kind="stable").rename("weight").rename_axis("model")
    weights = weights.where(weights >= LEAST_WEIGHT * weights.sum(), 0.0)
    return weights / weights.sum()
