"""Fits a model of either kind to rows that are already checked, as comparisons and the commands do."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from survgen.data.observations import Observations
from survgen.families.family import Family
from survgen.fitters.interface import Fit
from survgen.fitters.regression import FamilyRegressionFitter
from survgen.fitters.univariate import FamilyFitter
from survgen.inference.specification import OutcomeColumns, clustered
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

    def fit(self, family: Family, rows: Observations, covariates: pd.DataFrame | None, label: str) -> Fit:
        """Without a warning: the caller reports the fit's message in its own way. Its curves are of all causes."""
        censoring = "right" if rows.upper is None else "interval"
        if self.formula is None or covariates is None:
            fitter = FamilyFitter(family, self.alpha, label, method=self.method, search=self.search, robust=self.robust)
            return Fit.of(fitter._fit_rows(rows, censoring, quietly=True)).with_population()
        if self.method not in LIKELIHOOD_METHODS:
            raise ValueError("A model with a formula is fitted by maximum likelihood only, penalised or not.")
        regression = FamilyRegressionFitter(
            family, self.alpha, effect=self.effect, search=self.search, method=self.method
        )
        rows = rows if self.cluster_col is None else clustered(rows, covariates[self.cluster_col])
        options = (
            self.formula,
            self.ancillary,
            self.time_varying,
            self.robust,
            OutcomeColumns(cluster_col=self.cluster_col),
        )
        return Fit.of(regression._fit_rows(rows, censoring, covariates, *options)).with_population()
