"""A fitter class for each published model, and drop-ins for lifelines' classical ones."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data.checks import flat_floats
from survgen.families import baselines
from survgen.fitters.univariate import FamilyFitter


class NamedFitter(FamilyFitter):
    _model: ClassVar[str]

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        method: str = "mle",
        fixed: Mapping[str, float] | None = None,
        search: str = "default",
        free_scale: bool = False,
        robust: bool = False,
    ) -> None:
        super().__init__(
            self._model, alpha, label, method=method, fixed=fixed, search=search, free_scale=free_scale, robust=robust
        )


class TLMOGomWeibullFitter(NamedFitter):
    """TLMOGom-W, with `delta_`, `b_`, `gamma_` and `lam_`. Options are those of `FamilyFitter`."""

    _model = "TLMOGom-W"


class TLMOGomParetoFitter(NamedFitter):
    """TLMOGom-P, with `delta_`, `b_`, `gamma_` and `omega_`. Options are those of `FamilyFitter`."""

    _model = "TLMOGom-P"


class TLMOGomLogLogisticFitter(NamedFitter):
    """TLMOGom-LLoG, with `delta_`, `b_`, `gamma_` and `c_`. Options are those of `FamilyFitter`."""

    _model = "TLMOGom-LLoG"


class TLEHLGomWeibullFitter(NamedFitter):
    """TL-EHL-Gom-W, with `b_`, `gamma_`, `alpha_` and `lam_`. Options are those of `FamilyFitter`."""

    _model = "TL-EHL-Gom-W"


class TLEHLGomBurrFitter(NamedFitter):
    """TL-EHL-Gom-BXII, with `b_`, `gamma_`, `alpha_`, `c_` and `k_`. Options are those of `FamilyFitter`."""

    _model = "TL-EHL-Gom-BXII"


class MOWEHLLogLogisticFitter(NamedFitter):
    """MO-WEHL-LLoG, with `delta_`, `alpha_`, `beta_` and `c_`. Options are those of `FamilyFitter`."""

    _model = "MO-WEHL-LLoG"


class MOWEHLWeibullFitter(NamedFitter):
    """MO-WEHL-W, with `delta_`, `alpha_`, `beta_` and `lam_`. Options are those of `FamilyFitter`."""

    _model = "MO-WEHL-W"


class MOWEHLHalfLogisticFitter(NamedFitter):
    """MO-WEHL-SHL, with `delta_`, `alpha_` and `beta_`. Options are those of `FamilyFitter`."""

    _model = "MO-WEHL-SHL"


class ExponentialFitter(NamedFitter):
    """``S = exp(-t / lambda_)``, as in lifelines. Options are those of `FamilyFitter`."""

    _model = "Exponential"
    _tests_as_lifelines = True
    _null_values = {"lambda_": 0.0}  # as in lifelines


class WeibullFitter(NamedFitter):
    """``S = exp(-(t / lambda_)^rho_)``, as in lifelines. Options are those of `FamilyFitter`."""

    _model = "Weibull"
    _tests_as_lifelines = True


class LogLogisticFitter(NamedFitter):
    """``S = 1 / (1 + (t / alpha_)^beta_)``, as in lifelines. Options are those of `FamilyFitter`."""

    _model = "LogLogistic"
    _tests_as_lifelines = True


class LogNormalFitter(NamedFitter):
    """log T is normal with `mu_` and `sigma_`, as in lifelines. Options are those of `FamilyFitter`."""

    _model = "LogNormal"
    _tests_as_lifelines = True


class GeneralizedGammaFitter(NamedFitter):
    """With `mu_`, `ln_sigma_` and `lambda_`, as in lifelines. Options are those of `FamilyFitter`."""

    _model = "GeneralizedGamma"
    _tests_as_lifelines = True
    _null_values = {"lambda_": 1.0}  # the Weibull, as in lifelines


class GompertzFitter(NamedFitter):
    """The hazard is ``rate_ exp(shape_ t)``, for a shape of either sign. Options are those of `FamilyFitter`."""

    _model = "Gompertz"


class SplineFitter(FamilyFitter):
    """The log cumulative hazard is a spline in log t, with `phi_0_`, `phi_1_` and so on, as in lifelines.

    Parameters
    ----------
    knot_locations : array_like
        The times of all the knots in rising order, the two outer ones included.
    alpha, label, method, fixed, search, robust
        As in `FamilyFitter`.
    """

    _tests_as_lifelines = True
    _given_knots: ArrayLike | None = None

    def __init__(
        self,
        knot_locations: ArrayLike,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        method: str = "mle",
        fixed: Mapping[str, float] | None = None,
        search: str = "default",
        robust: bool = False,
    ) -> None:
        knots = flat_floats(knot_locations, "knot_locations")
        if len(knots) < 2 or not np.all(np.diff(knots) > 0):
            raise ValueError(f"knot_locations must be two or more rising times, not {knot_locations!r}.")
        family = baselines.spline(knots[1:-1], boundary_knots=knots[[0, -1]] if len(knots) > 2 else None)
        family = family.rename(**{name: f"phi_{k}" for k, name in enumerate(family.parameters)})
        super().__init__(family, alpha, label, method=method, fixed=fixed, search=search, robust=robust)
        self._given_knots = knot_locations

    @property
    def knot_locations(self) -> ArrayLike:
        return np.array(self.family.knots) if self._given_knots is None else self._given_knots

    @property
    def n_knots(self) -> int:
        return max(len(self.family.knots), 2)


class PiecewiseExponentialFitter(FamilyFitter):
    """The hazard is 1 / `lambda_0_` up to the first breakpoint, then 1 / `lambda_1_` and so on, as in lifelines.

    Parameters
    ----------
    breakpoints : array_like
        Positive, finite times.
    alpha, label, method, fixed, search, robust
        As in `FamilyFitter`.
    """

    _tests_as_lifelines = True

    def __init__(
        self,
        breakpoints: ArrayLike,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        method: str = "mle",
        fixed: Mapping[str, float] | None = None,
        search: str = "default",
        robust: bool = False,
    ) -> None:
        family = baselines.piecewise_exponential(breakpoints)
        super().__init__(family, alpha, label, method=method, fixed=fixed, search=search, robust=robust)

    @property
    def breakpoints(self) -> Array:
        return np.array(self.family.knots)


BY_CLASS_NAME: dict[str, type[FamilyFitter]] = {
    fitter.__name__: fitter for fitter in (*NamedFitter.__subclasses__(), SplineFitter, PiecewiseExponentialFitter)
}
