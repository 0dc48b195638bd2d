"""Fits a model of either kind to rows that are already checked, as comparisons and the commands do."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from survgen.data.observations import Observations
from survgen.families.family import Family
from survgen.inference.estimate import Settings
from survgen.inference.fit import Fit
from survgen.inference.regression_fit import RegressionFit
from survgen.inference.specification import OutcomeColumns, by_effect, checked_effect
from survgen.search.methods import LIKELIHOOD_METHODS


@dataclass(frozen=True)
class FitOptions:
    """How each model is fitted."""

    search: str = "default"
    alpha: float = 0.05
    formula: str | None = None
    effect: str = "aft"
    ancillary: Mapping[str, str] | None = None
    method: str = "mle"
    robust: bool = False
    time_varying: str | None = None
    cluster_col: str | None = None  # among the covariates

    def fit(self, family: Family, rows: Observations, covariates: pd.DataFrame | None) -> Fit:
        """Without a warning: the caller reports the fit's message in its own way."""
        censoring = "right" if rows.upper is None else "interval"
        if self.formula is None or covariates is None:
            return Fit.of(family, rows, censoring, Settings.checked(self.method, self.search, self.robust))
        if self.method not in LIKELIHOOD_METHODS:
            raise ValueError("A model with a formula is fitted by maximum likelihood only, penalised or not.")
        settings, effect = Settings.checked(self.method, self.search, self.robust), checked_effect(self.effect)
        family = family.with_scale() if effect == "aft" else family
        if self.cluster_col is not None:
            rows = rows.with_clusters(f"The column {self.cluster_col!r}", covariates[self.cluster_col])
        specified = by_effect(family, effect, covariates, rows, self.formula, self.ancillary, self.time_varying)
        columns = OutcomeColumns(cluster_col=self.cluster_col)
        return RegressionFit.of_specified(family, effect, specified, columns, censoring, settings)
