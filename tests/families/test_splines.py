"""Splines as distributions: against mpmath, and where their knots go."""

import functools

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import survgen as sg
from survgen import baselines, generators
from survgen._kernels import Objective
from survgen.data.censoring import interval_censored, right_censored
from survgen.families.family import with_knots
from survgen.families.likelihood import likelihood_terms
from survgen.families.model import with_effect
from tests.support import exact

KNOTS, GAMMAS = (0.2, 0.7, 1.5, 6.0), (-0.4, 1.6, 0.35, -0.3)
every_link = pytest.mark.parametrize("link", ["hazard", "odds", "normal"])
ROWS = (
    [0.1, 0.5, 1.2, 9.0, 0.0, 0.3, 0.4, 1.0, 7.0],
    [0.1, 0.5, 1.2, 9.0, 0.4, np.inf, 2.0, 1 + 1e-9, np.inf],
    [0, 0.1, 0, 0.8, 0, 0.25, 0.3, 0, 0],
    [1, 2, 0.5, 1, 3, 1, 1, 1, 2],
)


def spline(link):
    return baselines.spline(KNOTS[1:-1], link, boundary_knots=KNOTS[::3])


@every_link
def test_curves_and_quantiles_match_mpmath(link, simd):
    distribution, tails = spline(link)(*GAMMAS), np.array([1e-100, 1e-8, 0.01, 0.2, 0.45])
    t = np.concatenate([distribution.ppf(tails), distribution.isf(tails), KNOTS])
    truth = np.array([exact.log_curves(exact.spline(link, KNOTS), x, GAMMAS) for x in t], float).T
    np.testing.assert_allclose([distribution.logpdf(t), distribution.logcdf(t), distribution.logsf(t)], truth, 1e-10)
    np.testing.assert_allclose([truth[1, :5], truth[2, 5:10]], np.log([tails, tails]), rtol=1e-10)


@functools.cache
def derivative_case(link, change):
    """A family on the spline, its parameters, and the exact derivatives in their links."""
    family, inner = spline(link), exact.spline(link, KNOTS)
    if change == "aft":
        family, params = with_effect(family, "aft")[0], [*GAMMAS, 1.3]

        def formula(t, *p):
            return inner(t / p[-1], *p[:-1])
    else:
        outer = with_effect(family, "probit")[0] if change == "probit_shift" else getattr(generators, change)(family)
        family, count = outer, len(outer.parameters) - len(GAMMAS)
        params = [*[0.3, 1.4][:count], *GAMMAS]

        def formula(t, *p):
            return getattr(exact, change)(inner(t, *p[count:]), *p[:count])

    return family, params, exact.derivatives(lambda p: exact.log_likelihood(formula, p, *ROWS), params)


@pytest.mark.parametrize(
    ("link", "change"),
    [(link, change) for link in ("hazard", "odds", "normal") for change in ("aft", "probit_shift", "mixture_cure")]
    + [("hazard", name) for name in generators.__all__],
)
def test_derivatives_match_mpmath_under_every_generator_and_censoring(link, change, simd):
    family, params, truth = derivative_case(link, change)
    likelihood, program = family.likelihood([1.0]), family._structure.program
    terms = likelihood_terms(interval_censored(*ROWS[:2], None, *ROWS[2:]).sample)
    likelihood._objective = Objective(program.chain, program.matrix, program.base, terms)
    for own, expected in zip(likelihood.derivatives(params), truth, strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-8, atol=1e-8)


def test_without_interior_knots_they_are_the_classical_models():
    t = np.array([1e-4, 0.3, 2.0, 30.0])
    peers = {
        "hazard": stats.weibull_min(1.5, 0, 2),
        "odds": stats.fisk(1.5, 0, 2),
        "normal": stats.lognorm(1 / 1.5, 0, 2),
    }
    for link, peer in peers.items():
        own = sg.family(f"rp-{link}-0")(-1.5 * np.log(2), 1.5)
        np.testing.assert_allclose([*own.logpdf(t), own.mean()], [*peer.logpdf(t), peer.mean()], rtol=1e-9)


@every_link
def test_properties_and_draws(link):
    distribution = spline(link)(*GAMMAS)
    area = integrate.quad(distribution.sf, 0, 20, points=KNOTS, epsabs=1e-12)[0]
    assert distribution.incomplete_moment(1, 20) + 20 * distribution.sf(20) == pytest.approx(area, rel=1e-9)
    assert stats.kstest(distribution.rvs(5000, 0), distribution.cdf).pvalue > 0.01
    with mp.workdps(40):
        far = [mp.log(exact.spline("odds", KNOTS)(mp.mpf(t), *GAMMAS)[1]) for t in (1e20, 1e21)]
    index = float((far[0] - far[1]) / mp.log(10))
    assert distribution.moment(0.99 * index) < np.inf and (distribution.moment(1.01 * index) == np.inf) == (
        link == "odds"
    )


def test_coefficients_are_refused_exactly_when_the_spline_falls():
    rng, family, outcomes = np.random.default_rng(0), spline("odds"), []
    u, knots = np.linspace(-2, 2, 40_001)[:, None], np.log(KNOTS)
    shares, squares = (knots[3] - knots[1:3]) / (knots[3] - knots[0]), np.maximum(u - knots, 0) ** 2
    slopes = 3 * (squares[:, 1:3] - shares * squares[:, :1] - (1 - shares) * squares[:, 3:])
    for bends in rng.normal(size=(300, 1)) * [1.5, -2] + rng.normal(0, 0.1, (300, 2)):
        outcomes.append(is_rising := (1 + slopes @ bends).min() > 0)
        if is_rising:
            assert family(0, 1, *bends).hazard(np.exp(u)).min() > 0
        else:
            with pytest.raises(ValueError, match="hazard would be negative"):
                family(0, 1, *bends)
    assert 50 < sum(outcomes) < 250


def knots_of(family, *data):
    return with_knots(sg.family(family), right_censored(*data)).knots


def test_knots_are_at_numpys_quantiles_with_weights_as_repeats():
    rng = np.random.default_rng(0)
    t, events, counts = rng.weibull(1.3, 41), rng.random(41) < 0.7, rng.integers(0, 4, 41)
    expected = np.exp(np.quantile(np.log(np.repeat(t, counts * events)), np.linspace(0, 1, 5)))
    np.testing.assert_allclose(knots_of("RP-odds-3", t, events, None, counts), expected, rtol=1e-12)
    shares = rng.random(41)
    np.testing.assert_allclose(*(knots_of("RP-odds-3", t, events, None, shares * size) for size in (1e-9, 77)), 1e-12)


def test_knots_where_events_are_tied_or_few_or_elsewhere():
    np.testing.assert_allclose(knots_of("RP-hazard-2", [1] * 50 + [2, 4, 8]), [1, 2, 4, 8])
    assert (
        knots_of("RP-hazard-3", [1, 1, 2, 4]) == pytest.approx((1, 2**0.5, 4)) and knots_of("RP-hazard-3", [1, 2]) == ()
    )
    assert knots_of(baselines.spline([3, 5]), [1, 2, 9]) == (1, 3, 5, 9)
    assert knots_of(baselines.spline([1, 3, 12]), [1, 2, 9]) == (1, 3, 12)
    assert knots_of(baselines.spline(1, boundary_knots=(0.5, 5)), [1, 2, 4, 9]) == pytest.approx((0.5, 2, 5))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: baselines.spline(1.5), "count"),
        (lambda: baselines.spline(-1), "count"),
        (lambda: baselines.spline([0, 2]), "positive"),
        (lambda: baselines.spline([2, 2]), "twice"),
        (lambda: baselines.spline([9], boundary_knots=(1, 5)), "between them"),
        (lambda: baselines.spline(1, "logit"), "'odds'"),
        (lambda: sg.family("RP-hazard-1")(0, 1, 0), "knots from the data"),
        (lambda: sg.family("spline"), "RP-hazard-1"),
        (lambda: baselines.piecewise_exponential([]), "empty"),
        (lambda: baselines.piecewise_exponential([1, np.inf]), "infinity"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_breakpoint_ends_its_piece(simd):
    breakpoints = np.random.default_rng(0).lognormal(0, 5, 60)
    distribution = baselines.piecewise_exponential(breakpoints)(*np.arange(1.0, 62))
    np.testing.assert_allclose(1 / distribution.hazard(np.sort(breakpoints)), np.arange(1, 61))
    np.testing.assert_allclose(1 / distribution.hazard(np.sort(breakpoints) * (1 + 1e-12)), np.arange(2, 62))
