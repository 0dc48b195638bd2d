"""A tiny hazard ratio brings a far tail of the baseline among the data, where its derivatives must still hold."""

import functools

import numpy as np
import pytest

import survgen as sg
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

    def log_likelihood(point):
        return exact.log_likelihood(formula, point, TIMES, [TIMES[0], np.inf, TIMES[2]], [0] * 3, [1] * 3)

    # In units of each parameter, which span many orders of magnitude.
    truth = exact.derivatives(
        lambda u: log_likelihood([x * p for x, p in zip(u, params, strict=True)]), np.ones(len(params))
    )
    return getattr(sg.generators, generator)(sg.family(model)), np.array(params), truth


@pytest.mark.parametrize("generator", ["proportional_hazards", "exponentiated"])
@pytest.mark.parametrize("case", BASELINES)
def test_derivatives_far_out(case, generator, simd):
    family, params, truth = posed(case, generator)
    value, gradient, hessian = family.likelihood(TIMES, [1, 0, 1]).derivatives(params)
    for own, expected in zip((value, gradient * params, hessian * np.outer(params, params)), truth, strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-8, atol=1e-8)
