"""A fitter class for each published model, and drop-ins for lifelines' classical ones."""

from __future__ import annotations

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
    """TLMOGom-W, with `delta_`, `b_`, `gamma_` and `lam_`.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> print(round(sg.TLMOGomWeibullFitter().fit(sg.dataset("kevlar")["time"]).AIC_))
    212
    """

    _model = "TLMOGom-W"


class TLMOGomParetoFitter(NamedFitter):
    """TLMOGom-P, with `delta_`, `b_`, `gamma_` and `omega_`.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> print(round(sg.TLMOGomParetoFitter().fit(sg.dataset("kevlar")["time"]).AIC_))
    210
    """

    _model = "TLMOGom-P"


class TLMOGomLogLogisticFitter(NamedFitter):
    """TLMOGom-LLoG, with `delta_`, `b_`, `gamma_` and `c_`.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> print(round(sg.TLMOGomLogLogisticFitter().fit(sg.dataset("kevlar")["time"]).AIC_))
    210
    """

    _model = "TLMOGom-LLoG"


class TLEHLGomWeibullFitter(NamedFitter):
    """TL-EHL-Gom-W, with `b_`, `gamma_`, `alpha_` and `lam_`.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> print(round(sg.TLEHLGomWeibullFitter().fit(sg.dataset("kevlar")["time"]).AIC_))
    213
    """

    _model = "TL-EHL-Gom-W"


class TLEHLGomBurrFitter(NamedFitter):
    """TL-EHL-Gom-BXII, with `b_`, `gamma_`, `alpha_`, `c_` and `k_`.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> print(round(sg.TLEHLGomBurrFitter().fit(sg.dataset("kevlar")["time"]).AIC_))
    213
    """

    _model = "TL-EHL-Gom-BXII"


class MOWEHLLogLogisticFitter(NamedFitter):
    """MO-WEHL-LLoG, with `delta_`, `alpha_`, `beta_` and `c_`.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> print(round(sg.MOWEHLLogLogisticFitter().fit(sg.dataset("kevlar")["time"]).AIC_))
    209
    """

    _model = "MO-WEHL-LLoG"


class MOWEHLWeibullFitter(NamedFitter):
    """MO-WEHL-W, with `delta_`, `alpha_`, `beta_` and `lam_`.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> print(round(sg.MOWEHLWeibullFitter().fit(sg.dataset("kevlar")["time"]).AIC_))
    209
    """

    _model = "MO-WEHL-W"


class MOWEHLHalfLogisticFitter(NamedFitter):
    """MO-WEHL-SHL, with `delta_`, `alpha_` and `beta_`.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> print(round(sg.MOWEHLHalfLogisticFitter().fit(sg.dataset("kevlar")["time"]).AIC_))
    211
    """

    _model = "MO-WEHL-SHL"


class ExponentialFitter(NamedFitter):
    """``S = exp(-t / lambda_)``, as in lifelines.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> sg.ExponentialFitter().fit(sg.dataset("kevlar")["time"]).params_.round(2).to_dict()
    {'lambda_': 1.02}
    """

    _model = "Exponential"
    _tests_as_lifelines = True
    _null_values = {"lambda_": 0.0}  # as in lifelines


class WeibullFitter(NamedFitter):
    """``S = exp(-(t / lambda_)^rho_)``, as in lifelines.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> sg.WeibullFitter().fit(sg.dataset("kevlar")["time"]).params_.round(2).to_dict()
    {'lambda_': 0.99, 'rho_': 0.93}
    """

    _model = "Weibull"
    _tests_as_lifelines = True


class LogLogisticFitter(NamedFitter):
    """``S = 1 / (1 + (t / alpha_)^beta_)``, as in lifelines.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> sg.LogLogisticFitter().fit(sg.dataset("kevlar")["time"]).params_.round(2).to_dict()
    {'alpha_': 0.62, 'beta_': 1.27}
    """

    _model = "LogLogistic"
    _tests_as_lifelines = True


class LogNormalFitter(NamedFitter):
    """log T is normal with `mu_` and `sigma_`, as in lifelines.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> sg.LogNormalFitter().fit(sg.dataset("kevlar")["time"]).params_.round(2).to_dict()
    {'mu_': -0.65, 'sigma_': 1.42}
    """

    _model = "LogNormal"
    _tests_as_lifelines = True


class GeneralizedGammaFitter(NamedFitter):
    """With `mu_`, `ln_sigma_` and `lambda_`, as in lifelines.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> sg.GeneralizedGammaFitter().fit(sg.dataset("kevlar")["time"]).params_.round(2).to_dict()
    {'mu_': 0.07, 'ln_sigma_': 0.04, 'lambda_': 1.16}
    """

    _model = "GeneralizedGamma"
    _tests_as_lifelines = True
    _null_values = {"lambda_": 1.0}  # the Weibull, as in lifelines


class GompertzFitter(NamedFitter):
    """The hazard is ``rate_ exp(shape_ t)``, for a shape of either sign.

    Parameters
    ----------
    alpha, label, method, fixed, search, free_scale, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> sg.GompertzFitter().fit(sg.dataset("kevlar")["time"]).params_.round(2).to_dict()
    {'shape_': -0.06, 'rate_': 1.04}
    """

    _model = "Gompertz"


class SplineFitter(FamilyFitter):
    """The log cumulative hazard is a spline in log t, with `phi_0_`, `phi_1_` and so on, as in lifelines.

    Parameters
    ----------
    knot_locations : array_like
        The times of all the knots in rising order, the two outer ones included.
    alpha, label, method, fixed, search, robust
        As in `FamilyFitter`.

    Examples
    --------
    >>> import survgen as sg
    >>> print(round(sg.SplineFitter([0.1, 1, 5]).fit(sg.dataset("kevlar")["time"]).AIC_))
    210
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

    Examples
    --------
    >>> import survgen as sg
    >>> sg.PiecewiseExponentialFitter([1]).fit(sg.dataset("kevlar")["time"]).params_.round(2).to_dict()
    {'lambda_0_': 1.11, 'lambda_1_': 0.9}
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
