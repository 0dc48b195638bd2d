"""The generators, each as its moves on the cumulative hazard H, the odds O, or R = -log F."""

from __future__ import annotations

from survgen._kernels import Op
from survgen.families.compiler.parameters import Parameter
from survgen.families.compiler.steps import Scale, apply, jointly, multiply, power, symbol, symbols
from survgen.families.family import Family, generated

__all__ = [
    "beta",
    "exponentiated",
    "exponentiated_half_logistic",
    "gamma",
    "gompertz",
    "half_logistic",
    "kumaraswamy",
    "marshall_olkin",
    "mixture_cure",
    "nonmixture_cure",
    "odd_burr_iii",
    "odd_log_logistic",
    "odd_weibull",
    "poisson",
    "proportional_hazards",
    "topp_leone",
    "transmuted",
    "weibull",
]

H, ODDS, R = Scale.HAZARD, Scale.ODDS, Scale.REVERSED
a, b, alpha, delta, theta, lam, cure = symbols("a b alpha delta theta lam cure")
_CURE = Parameter("cure", upper=1.0, at_lower="the model without a cured fraction")


def _shapes(*names: str) -> list[Parameter]:
    return [Parameter(name) for name in names]


def exponentiated(family: Family) -> Family:
    """F = G^a.

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.exponentiated(sg.baselines.weibull()).parameters
    ('a', 'lam', 'scale')
    """
    return generated("exponentiated", family, _shapes("a"), multiply(R, a))


def proportional_hazards(family: Family) -> Family:
    """F = 1 - S^a.

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.proportional_hazards(sg.baselines.weibull()).parameters
    ('a', 'lam', 'scale')
    """
    return generated("proportional_hazards", family, _shapes("a"), multiply(H, a))


def marshall_olkin(family: Family) -> Family:
    """F = G / (G + delta S).

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.marshall_olkin(sg.baselines.weibull()).parameters
    ('delta', 'lam', 'scale')
    """
    return generated("marshall_olkin", family, _shapes("delta"), multiply(ODDS, 1 / delta))


def half_logistic(family: Family) -> Family:
    """F = G / (1 + S).

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.half_logistic(sg.baselines.weibull()).parameters
    ('lam', 'scale')
    """
    return generated("half_logistic", family, [], multiply(ODDS, 1 / 2))


def exponentiated_half_logistic(family: Family) -> Family:
    """F = (G / (1 + S))^alpha.

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.exponentiated_half_logistic(sg.baselines.weibull()).parameters
    ('alpha', 'lam', 'scale')
    """
    moves = multiply(ODDS, 1 / 2), multiply(R, alpha)
    return generated("exponentiated_half_logistic", family, _shapes("alpha"), *moves)


def topp_leone(family: Family) -> Family:
    """F = (1 - S^2)^b.

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.topp_leone(sg.baselines.weibull()).parameters
    ('b', 'lam', 'scale')
    """
    return generated("topp_leone", family, _shapes("b"), multiply(H, 2), multiply(R, b))


def kumaraswamy(family: Family) -> Family:
    """F = 1 - (1 - G^a)^b.

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.kumaraswamy(sg.baselines.weibull()).parameters
    ('a', 'b', 'lam', 'scale')
    """
    return generated("kumaraswamy", family, _shapes("a", "b"), multiply(R, a), multiply(H, b))


def beta(family: Family) -> Family:
    """F = I_G(a, b), the regularised incomplete beta function.

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.beta(sg.baselines.weibull()).parameters
    ('a', 'b', 'lam', 'scale')
    """
    return generated("beta", family, _shapes("a", "b"), jointly(Op.BETA, ODDS, (a, b)))


def gamma(family: Family) -> Family:
    """F = P(a, -log S), the regularised incomplete gamma function.

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.gamma(sg.baselines.weibull()).parameters
    ('a', 'lam', 'scale')
    """
    moves = multiply(H, 1 / a), power(H, a**0.5), apply(Op.GAMMA, H, a**-0.5, giving=ODDS)
    return generated("gamma", family, _shapes("a"), *moves)


def gompertz(family: Family) -> Family:
    """F = 1 - exp((1 - S^-gamma) / gamma).

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.gompertz(sg.baselines.weibull()).parameters
    ('gamma', 'lam', 'scale')
    """
    parameter = Parameter("gamma", at_lower="the same model without its Gompertz generator")
    return generated("gompertz", family, [parameter], apply(Op.GOMPERTZ, H, symbol("gamma")))


def weibull(family: Family) -> Family:
    """F = 1 - exp(-(-log S)^beta).

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.weibull(sg.baselines.weibull()).parameters
    ('beta', 'lam', 'scale')
    """
    return generated("weibull", family, _shapes("beta"), power(H, symbol("beta")))


def odd_weibull(family: Family) -> Family:
    """F = 1 - exp(-a (G / S)^b).

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.odd_weibull(sg.baselines.weibull()).parameters
    ('a', 'b', 'lam', 'scale')
    """
    return generated("odd_weibull", family, _shapes("a", "b"), power(ODDS, b, giving=H), multiply(H, a))


def odd_log_logistic(family: Family) -> Family:
    """F = G^theta / (G^theta + S^theta).

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.odd_log_logistic(sg.baselines.weibull()).parameters
    ('theta', 'lam', 'scale')
    """
    return generated("odd_log_logistic", family, _shapes("theta"), power(ODDS, theta))


def odd_burr_iii(family: Family) -> Family:
    """F = (1 + (G / S)^-a)^-b.

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.odd_burr_iii(sg.baselines.weibull()).parameters
    ('a', 'b', 'lam', 'scale')
    """
    return generated("odd_burr_iii", family, _shapes("a", "b"), power(ODDS, a), multiply(R, b))


def poisson(family: Family) -> Family:
    """F = expm1(-theta G) / expm1(-theta).

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.poisson(sg.baselines.weibull()).parameters
    ('theta', 'lam', 'scale')
    """
    parameter = Parameter("theta", at_lower="the same model without its Poisson generator")
    return generated("poisson", family, [parameter], apply(Op.POISSON, ODDS, theta))


def transmuted(family: Family) -> Family:
    """F = G (1 + lam S), for lam in [-1, 1].

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.transmuted(sg.baselines.weibull()).parameters
    ('lam_2', 'lam', 'scale')
    """
    parameter = Parameter(
        "lam",
        lower=-1.0,
        upper=1.0,
        includes_bounds=True,
        at_lower="the longer of two lifetimes from the inner family",
        at_upper="the shorter of two lifetimes from the inner family",
    )
    return generated("transmuted", family, [parameter], apply(Op.TRANSMUTED, ODDS, lam))


def mixture_cure(family: Family) -> Family:
    """Survival is cure + (1 - cure) S: a share `cure` never fails.

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.mixture_cure(sg.baselines.weibull()).parameters
    ('cure', 'lam', 'scale')
    """
    return generated("mixture_cure", family, [_CURE], apply(Op.MIXTURE_CURE, ODDS, cure))


def nonmixture_cure(family: Family) -> Family:
    """Survival is cure^G: the cumulative hazard is bounded, and a share `cure` never fails.

    Parameters
    ----------
    family : Family
        With the cdf G and the survival S.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.nonmixture_cure(sg.baselines.weibull()).parameters
    ('cure', 'lam', 'scale')
    """
    parameter = Parameter("cure", upper=1.0)
    return generated("nonmixture_cure", family, [parameter], apply(Op.NONMIXTURE_CURE, ODDS, cure, giving=H))
