"""The result of a fit, with or without covariates, and the settings that it was made with."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array, Mask, Quantity, Term
from survgen.data import checks
from survgen.data.clusters import FEW_CLUSTERS, ByCluster, widened
from survgen.data.observations import Observations
from survgen.families.distribution import Distribution, curves_of
from survgen.families.family import Family
from survgen.families.likelihood import background_constant, row_terms
from survgen.families.model import Model
from survgen.families.properties.curves import Curves
from survgen.search.methods import LIKELIHOOD_METHODS, METHODS
from survgen.search.penalty import Penalty
from survgen.search.starts import SEARCHES


@dataclass(frozen=True)
class Settings:
    method: str = "mle"
    search: str = "default"
    robust: bool = False

    @staticmethod
    def checked(method: str, search: str, robust: bool = False) -> Settings:
        method, robust = checks.one_of("method", method, METHODS), checks.flag("robust", robust)
        if robust and method not in LIKELIHOOD_METHODS:
            raise ValueError(
                f"robust=True is for method='mle' or 'penalized'; method={method!r} has its own standard errors."
            )
        return Settings(method, checks.one_of("search", search, SEARCHES), robust)


class EndPoints(NamedTuple):
    """A peak of the likelihood, and for each coefficient's axis a lower and an upper profile end point."""

    centre: Array
    points: Array
    is_open: Mask  # the axis met the search's bound first
    spread: Array | None = None  # with clusters, the root of the axes' covariance, as a multiple of the usual
    influences: ByCluster | None = None  # of those clusters on the axes; they are not saved


class Region:
    """The coefficients that the likelihood allows at each alpha, about one peak or two. The first is the estimate."""

    def __init__(self, known: dict[float, list[EndPoints]]) -> None:
        self._known = known

    def peaks(self, alpha: float) -> list[EndPoints]:
        if alpha not in self._known:
            self._known[alpha] = self._explored(alpha)
        return self._known[alpha]

    def _explored(self, alpha: float) -> list[EndPoints]:
        raise ValueError(
            f"This saved model's intervals come from its likelihood, and were found for alpha={min(self._known):g}. "
            f"Fit it again for alpha={alpha:g}."
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """The covariance of the coefficients is factor @ factor.T; it leaves out what the data do not identify.

    Predictions take their limits from `region` if there is one, and otherwise from `curve_factor`. That may have more
    columns than `factor`, which let a curve move off its bound.
    """

    model: Model
    settings: Settings
    coefficients: Array
    factor: Array
    curve_factor: Array
    se_undefined: Mask
    status: str
    message: str
    log_likelihood: float
    is_penalized: bool = False
    df_lost: float = 0.0  # to the penalty
    penalty: Penalty | None = None  # a loaded model has none
    region: Region | None = None
    naive_factor: Array | None = None  # of the inverse information, where `factor` is a sandwich's
    n_clusters: int | None = None
    scores: ByCluster | None = None  # by which other fits to the same clusters depend on this one; they are not saved
    patients: Observations | None = None  # its rows, where other fits are to depend on it by their ids

    @property
    def information_factor(self) -> Array:
        return self.factor if self.naive_factor is None else self.naive_factor

    @property
    def has_few_clusters(self) -> bool:
        return self.n_clusters is not None and self.n_clusters < FEW_CLUSTERS

    @property
    def has_too_few_clusters(self) -> bool:
        """For any test of its slopes."""
        return self.n_clusters is not None and self.n_clusters < len(self.model.slopes) + 2

    def widened(self, z: float) -> float:
        """The normal's critical value, or a larger one for few clusters."""
        return widened(z, self.n_clusters)

    @property
    def effective_df(self) -> float:
        """The effective number of parameters."""
        return self.model.n_free - self.df_lost

    @property
    def family(self) -> Family:
        return self.model.family

    @cached_property
    def distribution(self) -> Distribution:
        """With any covariates at their centres."""
        return self.model.distribution(self.coefficients)

    @property
    def curves(self) -> Curves:
        """Those of `distribution`."""
        return curves_of(self.distribution)

    @property
    def objective(self) -> float:
        """The log-likelihood, less any penalty."""
        return self.log_likelihood - (self.penalty.value(self.coefficients) if self.penalty else 0.0)

    @property
    def fingerprint(self) -> int:
        """It tells fits apart, so that one seed gives each its own draws. Saving and rounding leave it alone."""
        identity = self.family.name, self.model.labels, self.settings.method, f"{self.log_likelihood:.7g}"
        return int.from_bytes(hashlib.sha256(repr(identity).encode()).digest()[:8])

    def log_likelihoods(self, rows: Observations) -> Array:
        """Of one subject of each row, without the background's own."""
        rows, found = rows.unrounded, np.zeros(len(rows))
        for covered, term, sign in row_terms(rows):
            found[covered] += sign * self.model.values(self.coefficients, term)
        return found

    def log_likelihood_of(self, rows: Observations) -> float:
        counts = rows.in_likelihood.counts
        counted = np.where(counts > 0, self.log_likelihoods(rows.in_likelihood), 0.0)
        return float(counts @ counted) + background_constant(rows.unrounded)

    def at(self, coefficients: Array) -> Estimate:
        """The same model elsewhere, for its predictions."""
        return replace(self, coefficients=coefficients)

    @cached_property
    def _at_end_points(self) -> dict[float, list[Estimate]]:
        return {}

    @cached_property
    def influences(self) -> dict[float | None, ByCluster]:
        """Of its `patients`, as far as they have been needed: on the normal's axes, or on a region's at an alpha."""
        return {}

    def at_end_points(self, alpha: float) -> list[Estimate]:
        """For each peak of any region, the model at its centre and then at its profile end points."""
        if alpha not in self._at_end_points:
            peaks = self.region.peaks(alpha) if self.region else []
            self._at_end_points[alpha] = [self.at(x) for peak in peaks for x in np.vstack([peak.centre, *peak.points])]
        return self._at_end_points[alpha]

    @property
    def has_standard_errors(self) -> bool:
        """Whether its predictions have those of the delta method. Any other fit's are implied by their limits."""
        return self.region is None or self.status == "interior"

    @property
    def uncentred(self) -> Array:
        """The coefficients as they are reported, with intercepts at covariates of 0."""
        return self.model.uncentring @ self.coefficients

    @property
    def standard_errors(self) -> Array:
        return np.where(self.se_undefined, np.nan, np.linalg.norm(self.factor, axis=1))

    @cached_property
    def uncentred_standard_errors(self) -> Array:
        return np.sqrt(self.covariance().diagonal())

    def covariance(self, slopes: Array | float = 1.0) -> Array:
        """Of functions of `uncentred` that have these slopes, with NaN where a standard error is undefined."""
        undefined = np.where((self.model.uncentring != 0) @ self.se_undefined, np.nan, 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            factor = (self.model.uncentring @ self.factor).T * slopes
            return factor.T @ factor + undefined + undefined[:, None]

    def with_gradient(self, quantity: Quantity, x: Array, covariates: Array | None) -> tuple[Array, Array]:
        """A quantity at each x = log t, which has its own column of any covariates; and a gradient in each row."""
        return self.model.with_gradient(self.coefficients, Term(quantity, x, covariates=covariates))
