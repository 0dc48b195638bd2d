"""A fitter class for each published model, and drop-ins for lifelines' classical ones."""

from collections.abc import Mapping
from typing import ClassVar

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


BY_CLASS_NAME: dict[str, type[FamilyFitter]] = {fitter.__name__: fitter for fitter in NamedFitter.__subclasses__()}
