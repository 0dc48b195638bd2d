"""Each model's share of an extrapolation's average."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from survgen.data import checks
from survgen.inference.messages import listed

Weights: TypeAlias = "str | Mapping[str, float] | pd.Series | None"
RULES = ("aic", "bic", "equal")
BIC_WINDOW = 10.0  # beyond this, the evidence against a model is "very strong" (Kass and Raftery 1995)


def _given(wanted: "Mapping[str, float] | pd.Series", models: pd.Index) -> pd.Series:
    given = {name: checks.one_number(f"The weight of {name}", value, "one number") for name, value in wanted.items()}
    if unknown := [repr(name) for name in given if name not in models]:
        raise ValueError(
            f"weights names {listed(unknown)}, but the models that have a fit in every group are {listed(models)}."
        )
    weights = pd.Series(given, dtype=float).reindex(models, fill_value=0.0)
    if not (weights.between(0, np.inf, "left").all() and weights.max() > 0):
        raise ValueError(f"weights must be finite and 0 or more, and not all 0. They are {given}.")
    return weights / weights.max()


def checked_weighting(wanted: object) -> Weights:
    if wanted is None or isinstance(wanted, Mapping | pd.Series):
        return wanted if wanted is None else dict(wanted.items())
    if not isinstance(wanted, str) or wanted.lower() not in RULES:
        raise ValueError(
            f"weights must be {', '.join(map(repr, RULES))} or a dict with a weight for each model, not "
            f"{reprlib.repr(wanted)}. Subjects' weights go to compare or to fit."
        )
    return wanted.lower()


def weights_of(rankings: Sequence[pd.DataFrame], weighting: Weights) -> pd.Series:
    """Of the models that have a fit in every arm, heaviest first and then by BIC.

    A model has one weight for all arms, so the average difference is the difference of the averages.
    """
    criteria = pd.concat([ranking[["aic", "bic"]] for ranking in rankings]).groupby(level=0, sort=False)
    totals = criteria.sum(min_count=len(rankings)).dropna().sort_values("bic", kind="stable")
    gaps = totals - totals.min()
    if weighting is None:
        weights = 1.0 * (gaps["bic"] / len(rankings) <= BIC_WINDOW)
    elif isinstance(weighting, str):
        weights = pd.Series(1.0, gaps.index) if weighting == "equal" else np.exp(-gaps[weighting] / 2)
    else:
        weights = _given(weighting, gaps.index)
    return (weights / weights.sum()).sort_values(ascending=False, kind="stable").rename("weight").rename_axis("model")
