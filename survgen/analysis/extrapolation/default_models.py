"""The models that an extrapolation averages by default."""

from dataclasses import replace

import pandas as pd

from survgen.analysis.comparison.ranking import reranked
from survgen.analysis.comparison.results import Results, families_of, fitted_arms
from survgen.families.family import Family


def further_families(cure: str | None) -> dict[str, Family]:
    """Beyond `compare`'s default: the other two-knot splines, and curves that level off."""
    plateaus = {} if cure else families_of(["Weibull-cure", "LogNormal-cure"], None)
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
