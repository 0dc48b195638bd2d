"""The result of a fit, with or without covariates, and the settings that it was made with."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survgen._kernels import Array, Mask, Quantity, Term
from survgen.data import checks
from survgen.families.distribution import Distribution
from survgen.families.family import Family
from survgen.families.model import Model
from survgen.families.properties.curves import Curves, KernelCurves
from survgen.search.methods import METHODS
from survgen.search.starts import EFFORTS


@dataclass(frozen=True)
class Settings:
    method: str = "mle"
    search: str = "default"
    robust: bool = False

    @staticmethod
    def checked(method: str, search: str, robust: bool = False) -> Settings:
        method = checks.one_of("method", method, METHODS)
        if robust and method != "mle":
            raise ValueError(f"robust=True is for method='mle'; method={method!r} has its own errors.")
        return Settings(method, checks.one_of("search", search, EFFORTS), bool(robust))


@dataclass(frozen=True, eq=False)
class Estimate:
    """The covariance of the coefficients is factor @ factor.T; it leaves out what the data do not identify.

    `curve_factor` serves for predictions. It may have more columns, which let a curve move off its limit.
    """

    model: Model
    settings: Settings
    coefficients: Array
    factor: Array
    curve_factor: Array
    has_no_error: Mask
    status: str
    message: str
    log_likelihood: float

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
        return KernelCurves(self.model.structure, self.model.links(self.coefficients))

    @property
    def uncentred(self) -> Array:
        """The coefficients as they are reported, with intercepts at covariates of 0."""
        return self.model.uncentring @ self.coefficients

    @property
    def errors(self) -> Array:
        return np.where(self.has_no_error, np.nan, np.linalg.norm(self.factor, axis=1))

    def covariance(self, slopes: Array | float = 1.0) -> Array:
        """Of functions of `uncentred` that have these slopes, with NaN where an error has no meaning."""
        undefined = np.where((self.model.uncentring != 0) @ self.has_no_error, np.nan, 0.0)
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
