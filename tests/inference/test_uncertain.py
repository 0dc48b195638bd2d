"""Arithmetic on uncertain arrays, and the limits of a mixture."""

import numpy as np
import pytest
from scipy import optimize, stats

import survgen as sg
from survgen.inference.uncertainty.combinations import Mixture, difference_of
from survgen.inference.uncertainty.limits import Interval, identity_link, log_link
from survgen.inference.uncertainty.normal import Normal
from survgen.inference.uncertainty.uncertain import Uncertain, concatenate, log_difference, log_sum

FIRST, SECOND = (Normal(sg.ExponentialFitter().fit([1.0, k])._estimate) for k in (2, 3))
A, B = np.array([[0.3, 1.2, 2.5], [0.9, 0.1, 1.4]]), np.array([[-0.4, 0.05, 1.0]])
Z = stats.norm.ppf(0.975)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: (a * b - 2.0).exp() + (B - a),
        lambda a, b: log_sum(a, b) * log_difference(a, b),
        lambda a, b: concatenate([a.log().clip(-1, 0.5)[1:], (a + b)[:1]], -1),
        lambda a, b: concatenate([a, b], -2).reduce(lambda x: np.sum(x**2, -2, keepdims=True), lambda x: 2 * x),
    ],
)
def test_gradients_and_moves_are_those_of_the_function(function):
    a, b = Uncertain(A, {FIRST: A[None]}, {FIRST: 1.1 * A[None]}), Uncertain(B, {SECOND: np.ones((1, 1, 3))})
    result = function(a, b)

    def plain(a, b):
        return function(Uncertain(a), Uncertain(b)).value

    for source, (da, db) in {FIRST: (1e-6 * A, 0), SECOND: (0, 1e-6)}.items():
        slope = (plain(A + da, B + db) - plain(A - da, B - db)) / 2e-6
        np.testing.assert_allclose(result.gradients[source][0], slope, rtol=1e-7, atol=1e-8)
    np.testing.assert_array_equal(result.moved[FIRST][0], plain(1.1 * A, B))


def interval(estimate, lower, upper):
    return Interval(*np.array([[[estimate]], [[np.nan]], [[lower]], [[upper]]], dtype=float))


def test_a_mixtures_tail_areas_average_to_half_of_alpha():
    centres, errors, weights = np.array([0.0, 3.0]), np.array([1.0, 0.5]), np.array([0.7, 0.3])
    normal = [interval(c, c - Z * s, c + Z * s) for c, s in zip(centres, errors, strict=True)]
    ends = [
        optimize.brentq(lambda x, p=p: weights @ stats.norm.cdf(x, centres, errors) - p, -9, 9) for p in (0.025, 0.975)
    ]
    assert np.ravel(Mixture.of(normal, weights, identity_link(), 0.05).interval(np.ones((1, 1)))[2:]) == pytest.approx(
        ends
    )
    log_normal = [Interval(*np.exp(own)) for own in normal]
    found = Mixture.of(log_normal, weights, log_link(), 0.05).interval(np.ones((1, 1)))
    assert np.ravel(found[2:]) == pytest.approx(np.exp(ends))


def test_an_independent_difference_keeps_each_sides_skew():
    found = difference_of(interval(10, 7, 22), interval(4, 3.5, 8), 100, np.zeros(1))
    assert np.ravel([found.estimate, found.lower, found.upper]) == pytest.approx([6, 1, 6 + np.hypot(12, 0.5)])
