"""The result of a fit, with or without covariates, and the settings that it was made with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array, Mask, Quantity, Term
from survgen.data import checks
from survgen.families.distribution import Distribution, curves_of
from survgen.families.family import Family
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
        method = checks.one_of("method", method, METHODS)
        if robust and method not in LIKELIHOOD_METHODS:
            raise ValueError(f"robust=True is for method='mle' or 'penalized'; method={method!r} has its own errors.")
        return Settings(method, checks.one_of("search", search, SEARCHES), bool(robust))


class Patch(NamedTuple):
    """A peak of the likelihood, and for each coefficient's axis a lower and an upper end."""

    centre: Array
    points: Array
    is_open: Mask  # the axis met the search's limit first

    @property
    def landmarks(self) -> Array:
        """A row for the centre, and then one for each end."""
        return np.vstack([self.centre, *self.points])


class Region:
    """The coefficients that the likelihood allows at each alpha, as patches. The first is about the estimate."""

    def __init__(self, known: dict[float, list[Patch]]) -> None:
        self._known = known

    def patches(self, alpha: float) -> list[Patch]:
        if alpha not in self._known:
            self._known[alpha] = self._explored(alpha)
        return self._known[alpha]

    def _explored(self, alpha: float) -> list[Patch]:
        raise ValueError(
            f"This saved model's intervals come from its likelihood, and were found for alpha={min(self._known):g}. "
            f"Fit it again for alpha={alpha:g}."
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """The covariance of the coefficients is factor @ factor.T; it leaves out what the data do not identify.

    Predictions take their limits from `region` if there is one, and otherwise from `curve_factor`. That may have more
    columns than `factor`, which let a curve move off its limit.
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

    @property
    def effective_df(self) -> float:
        """The effective number of parameters."""
        return len(self.coefficients) - self.df_lost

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

    def at(self, coefficients: Array) -> Estimate:
        """The same model elsewhere, for its predictions."""
        return replace(self, coefficients=coefficients)

    @cached_property
    def _outposts(self) -> dict[float, list[list[Estimate]]]:
        return {}

    def outposts(self, alpha: float) -> list[list[Estimate]]:
        """For each patch of the region, the model at its centre and then at its ends."""
        assert self.region is not None
        if alpha not in self._outposts:
            self._outposts[alpha] = [list(map(self.at, patch.landmarks)) for patch in self.region.patches(alpha)]
        return self._outposts[alpha]

    @property
    def uncentred(self) -> Array:
        """The coefficients as they are reported, with intercepts at covariates of 0."""
        return self.model.uncentring @ self.coefficients

    @property
    def errors(self) -> Array:
        return np.where(self.se_undefined, np.nan, np.linalg.norm(self.factor, axis=1))

    @cached_property
    def uncentred_errors(self) -> Array:
        return np.sqrt(self.covariance().diagonal())

    def covariance(self, slopes: Array | float = 1.0) -> Array:
        """Of functions of `uncentred` that have these slopes, with NaN where an error has no meaning."""
        undefined = np.where((self.model.uncentring != 0) @ self.se_undefined, np.nan, 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            factor = (self.model.uncentring @ self.factor).T * slopes
            return factor.T @ factor + undefined + undefined[:, None]

    def with_gradient(self, quantity: Quantity, x: Array, covariates: Array | None) -> tuple[Array, Array]:
        """A quantity at each x = log t, which has its own column of any covariates; and a gradient in each row."""
        return self.model.with_gradient(self.coefficients, Term(quantity, x, covariates=covariates))

    def standard_error(self, gradient: Array) -> Array:
        """Of a prediction, by the delta method, for each row of `gradient`."""
        with np.errstate(over="ignore", invalid="ignore"):
            se: Array = np.linalg.norm(gradient @ np.ascontiguousarray(self.curve_factor), axis=-1)
        return se
