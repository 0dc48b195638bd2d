"""The three main models as one would write them carefully without survgen.

Each formula takes x = log t, works on the linear scales with expm1 and log1p, and is written once for any
array module `xp`. Callers split events from censored rows beforehand, so no row pays for both.
"""

import math

import autograd.numpy as anp
import numpy as np
from lifelines.fitters import ParametricUnivariateFitter


def tlmogom(xp, x, p, wants_density):
    delta, b, gamma, lam = p
    base = xp.exp(lam * x)
    hazard = xp.expm1(gamma * base) / gamma
    odds = xp.expm1(hazard) / delta
    squared = odds * (2 + odds)
    log_cdf = -b * xp.log1p(1 / squared)
    if not wants_density:
        return xp.log(-xp.expm1(log_cdf))
    return xp.log(2 * b * lam / delta) + log_cdf + hazard + gamma * base + (lam - 1) * x - xp.log(squared * (1 + odds))


def tlehlgom(xp, x, p, wants_density):
    b, gamma, alpha, lam = p
    base = xp.exp(lam * x)
    hazard = xp.expm1(gamma * base) / gamma
    halved = xp.expm1(hazard) / 2
    odds = 1 / xp.expm1(alpha * xp.log1p(1 / halved))
    log_cdf = -b * xp.log1p(1 / (odds * (2 + odds)))
    if not wants_density:
        return xp.log(-xp.expm1(log_cdf))
    return (
        xp.log(b * alpha * lam)
        + log_cdf
        + hazard
        + gamma * base
        + (lam - 1) * x
        - xp.log((2 + odds) * halved * (1 + halved))
    )


def mowehl(xp, x, p, wants_density):
    delta, alpha, beta, c = p
    inverse = 2 * xp.exp(-c * x)
    odds = 1 / xp.expm1(alpha * xp.log1p(inverse))
    log_inner = xp.log(xp.log1p(odds))
    hazard = xp.exp(beta * log_inner)
    log_sf = -xp.log1p(xp.expm1(hazard) / delta)
    if not wants_density:
        return log_sf
    return (
        xp.log(alpha * beta * c / delta)
        + 2 * log_sf
        + hazard
        + (beta - 1) * log_inner
        - x
        + xp.log(odds * inverse / (1 + inverse))
    )


def _undo_topp_leone(u, b):
    odds = 1 / np.expm1(-np.log(u) / b)
    return odds / (1 + np.sqrt(1 + odds))


def tlmogom_quantile(u, p):
    delta, b, gamma, lam = p
    return (np.log1p(gamma * np.log1p(delta * _undo_topp_leone(u, b))) / gamma) ** (1 / lam)


def tlehlgom_quantile(u, p):
    b, gamma, alpha, lam = p
    odds = 2 / np.expm1(np.log1p(1 / _undo_topp_leone(u, b)) / alpha)
    return (np.log1p(gamma * np.log1p(odds)) / gamma) ** (1 / lam)


def mowehl_quantile(u, p):
    delta, alpha, beta, c = p
    inner = np.log1p(delta * u / (1 - u)) ** (1 / beta)
    return (2 / np.expm1(np.log1p(1 / np.expm1(inner)) / alpha)) ** (1 / c)


FORMULAS = {"TLMOGom-W": tlmogom, "TL-EHL-Gom-W": tlehlgom, "MO-WEHL-LLoG": mowehl}
QUANTILES = {"TLMOGom-W": tlmogom_quantile, "TL-EHL-Gom-W": tlehlgom_quantile, "MO-WEHL-LLoG": mowehl_quantile}


def array_likelihood(xp, model):
    formula = FORMULAS[model]
    return lambda p, events, censored: formula(xp, events, p, True).sum() + formula(xp, censored, p, False).sum()


def numba_likelihood(model):
    import numba

    row = numba.njit(FORMULAS[model], inline="always", error_model="numpy")

    @numba.njit(error_model="numpy")
    def total(p, events, censored):
        result = 0.0
        for x in events:
            result += row(math, x, p, True)
        for x in censored:
            result += row(math, x, p, False)
        return result

    return total


def lifelines_fitter(model):
    """An ordinary subclass: names and a cumulative hazard, with autograd doing the rest."""

    class Fitter(ParametricUnivariateFitter):
        _fitted_parameter_names = ["first_", "second_", "third_", "fourth_"]

        def _cumulative_hazard(self, params, times):
            return -FORMULAS[model](anp, anp.log(times), params, False)

    return Fitter()
