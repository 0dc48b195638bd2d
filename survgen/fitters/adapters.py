"""Puts a fitter around a `Fit` that an analysis has made."""

from dataclasses import asdict

from survgen._kernels import Array
from survgen.fitters.base import Fitter
from survgen.fitters.regression import FamilyRegressionFitter
from survgen.fitters.univariate import FamilyFitter
from survgen.inference.fit import Fit
from survgen.inference.regression_fit import RegressionFit


def fitter_of(fit: Fit, alpha: float, label: str, timeline: Array | None = None) -> Fitter:
    """The label is for a fit without covariates."""
    settings = fit.estimate.settings
    if not isinstance(fit, RegressionFit):
        univariate = FamilyFitter(fit.family, alpha, label, **asdict(settings))
        return univariate._adopt(fit, timeline, univariate._state(fit, None, None, None))
    fitter = FamilyRegressionFitter(
        fit.family, alpha, effect=fit.effect, search=settings.search, method=settings.method
    )
    return fitter._adopt(fit, timeline, fitter._state(fit))
