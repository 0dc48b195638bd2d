"""A tiny hazard ratio or a large shift brings a far tail among the data, where the derivatives must still hold."""

import functools

import numpy as np
import pytest

import survgen as sg
from survgen.families.model import with_effect
from tests.support import exact

TIMES = [0.7, 1.0, 1.6]

# A model, and its parameters after mu.
BASELINES = {
    "log-normal, near": ("LogNormal", [0.04]),
    "log-normal, at the change of method": ("LogNormal", [0.028]),
    "log-normal, far": ("LogNormal", [2e-4]),
    "generalised gamma, near the normal": ("GeneralizedGamma", [-6.0, 0.002]),
    "generalised gamma, on its other side": ("GeneralizedGamma", [-6.0, -0.002]),
    "generalised gamma, near the Weibull": ("GeneralizedGamma", [-2.0, 0.9]),
    "generalised F": ("GeneralizedF", [0.002, 0.003, 1e-7]),
    "generalised F, mirrored": ("GeneralizedF", [0.002, -0.003, 1e-7]),
}


def exact_derivatives(formula, params):
    """In units of each parameter, which span many orders of magnitude."""

    def log_likelihood(multiples):
        point = [x * p for x, p in zip(multiples, params, strict=True)]
        return exact.log_likelihood(formula, point, TIMES, [TIMES[0], np.inf, TIMES[2]], [0] * 3, [1] * 3)

    return exact.derivatives(log_likelihood, np.ones(len(params)))


def assert_derivatives(family, params, truth):
    value, gradient, hessian = family.likelihood(TIMES, [1, 0, 1]).derivatives(params)
    for own, expected in zip((value, gradient * params, hessian * np.outer(params, params)), truth, strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-8, atol=1e-8)


@functools.cache
def posed(case, generator):
    """The family, parameters at which its curve is ordinary among the times, and the exact derivatives there."""
    model, shapes = BASELINES[case]
    is_upper = generator == "proportional_hazards"
    inner = [-2.0 if is_upper else 2.0, *shapes]
    distribution = sg.family(model)(*inner)
    params = [-1 / (distribution.logsf if is_upper else distribution.logcdf)(1.0), *inner]

    def formula(t, power, *rest):
        return getattr(exact, generator)(exact.FORMULAS[model](t, *rest), power)

    return getattr(sg.generators, generator)(sg.family(model)), np.array(params), exact_derivatives(formula, params)


@pytest.mark.parametrize("generator", ["proportional_hazards", "exponentiated"])
@pytest.mark.parametrize("case", BASELINES)
def test_derivatives_far_out(case, generator, simd):
    assert_derivatives(*posed(case, generator))


@pytest.mark.parametrize("shift", [-600.0, -80.0, -30.0, 30.0, 80.0, 600.0])
def test_derivatives_under_a_large_probit_shift(shift, simd):
    """The log-logistic's log odds at time 1 are those of a normal deviate that the shift undoes."""

    def formula(t, shift, *rest):
        return exact.probit_shift(exact.FORMULAS["LogLogistic"](t, *rest), shift)

    family, params = with_effect(sg.family("LogLogistic"), "probit")[0], [shift, np.exp(shift / 2), abs(shift)]
    assert_derivatives(family, np.array(params), exact_derivatives(formula, params))
