"""The table that ranks one group's fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survgen.inference.fit import Fit
from survgen.inference.statistics import criteria


def _scores(result: Fit | str, size: float, weight: float) -> dict[str, object]:
    """`weight` counts as one subject, so that the size of sampling weights cannot favour a larger model."""
    if isinstance(result, str):
        unknown = dict.fromkeys(["parameters", "log_likelihood", *criteria(np.nan, 0, 2)], np.nan)
        return {**unknown, "status": "failed", "message": result, "is_penalized": False, "effective_parameters": np.nan}
    fit = result.estimate
    scores = criteria(fit.log_likelihood / weight, fit.effective_df, size / weight)
    outcome = {"status": fit.status, "message": fit.message, "is_penalized": fit.is_penalized}
    counted = {"parameters": fit.model.n_free, "log_likelihood": fit.log_likelihood}
    return {**counted, **scores, **outcome, "effective_parameters": fit.effective_df}


def ranking_of(results: Mapping[str, Fit | str], size: float, weight: float) -> pd.DataFrame:
    scores = [_scores(result, size, weight) for result in results.values()]
    return reranked(pd.DataFrame(scores, pd.Index(list(results), name="model")))


def reranked(scores: pd.DataFrame) -> pd.DataFrame:
    """With the gaps and the weights that these models have among themselves, best first."""
    relative: dict[str, Any] = {}
    for criterion in ("aic", "bic"):
        difference = (own := scores[criterion].to_numpy(float)) - np.fmin.reduce(own, initial=np.inf)
        evidence = np.exp(-difference / 2)
        relative |= {f"delta_{criterion}": difference, f"{criterion}_weight": evidence / np.nansum(evidence)}
    given = [(name, values.to_numpy()) for name, values in scores.items() if name not in relative]
    place = [name for name, _ in given].index("status")
    columns = dict(given[:place]) | relative | dict(given[place:])
    columns["parameters"] = pd.array(scores["parameters"], "Int64")
    return pd.DataFrame(columns, scores.index).sort_values("aic", kind="stable")


def with_penalty_shown(table: pd.DataFrame) -> pd.DataFrame:
    """For people to read."""
    return table.assign(status=table["status"].mask(table["is_penalized"], "penalised"))


def brief(ranking: pd.DataFrame) -> pd.DataFrame:
    columns = ["parameters", "deviance", "aic", "delta_aic", "aic_weight", "bic", "delta_bic", "spline_p", "status"]
    return with_penalty_shown(ranking)[columns]
