"""One suite over the whole catalogue, and over the steps that no model in it uses."""

import functools
import pickle
import zlib

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survgen as sg
from survgen.families.catalogue import PUBLISHED
from tests.support import exact

TAILS = np.array([1e-100, 1e-30, 1e-8, 1e-2, 0.4])
UNNAMED = {
    "beta-Weibull": (
        sg.generators.beta(sg.baselines.weibull()),
        lambda t, a, b, lam, scale: exact.beta(exact.w(t / scale, lam), a, b),
    ),
    "gamma-log-logistic": (
        sg.generators.gamma(sg.baselines.log_logistic()),
        lambda t, a, c, scale: exact.gamma(exact.llog(t / scale, c), a),
    ),
    "piecewise": (sg.baselines.piecewise_exponential([0.11, 0.7, 3]), exact.piecewise([0.11, 0.7, 3])),
}
FAMILIES = {name: sg.family(name) for name in sg.family_names()} | {name: own for name, (own, _) in UNNAMED.items()}
FORMULAS = exact.FORMULAS | {name: formula for name, (_, formula) in UNNAMED.items()}
every_family = pytest.mark.parametrize("name", FAMILIES)


def draw(family, rng, low, high):
    """Log-uniform; a parameter that may be negative is uniform on a moderate range instead."""
    return [
        rng.uniform(-1.5, 2.5) if p.is_real else float(np.exp(rng.uniform(np.log(low), np.log(high))))
        for p in family._structure.free
    ]


def generator_for(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


@functools.cache
def exact_points(name):
    family, rng, points = FAMILIES[name], generator_for(name), []
    corners = [[end if p.is_positive else 0.3 for p in family._structure.free] for end in (0.05, 20)]
    for params in corners + [draw(family, rng, 0.05, 20) for _ in range(40 if name in PUBLISHED else 8)]:
        distribution = family(*params)
        t = np.concatenate([distribution.ppf(TAILS), distribution.isf(TAILS)])
        usable = (t > 1e-300) & (t < 1e300)
        truth = [[float(v) for v in exact.log_curves(FORMULAS[name], x, params)] for x in t[usable]]
        points.append((params, t[usable], np.array(truth).reshape(-1, 3).T, np.flatnonzero(usable)))
    return points


@every_family
def test_curves_match_mpmath(name, simd):
    for params, t, (log_pdf, log_cdf, log_sf), _ in exact_points(name):
        distribution = FAMILIES[name](*params)
        # A row alone may take the fast path, while the block that holds both tails takes the full-range one.
        for evaluate in (lambda f, t=t: f(t), lambda f, t=t: np.array([f(x) for x in t])):
            assert np.all(np.abs(evaluate(distribution.logpdf) - log_pdf) <= 1e-10 * np.maximum(1, np.abs(log_pdf)))
            np.testing.assert_allclose(evaluate(distribution.logcdf), log_cdf, rtol=1e-10, err_msg=str(params))
            np.testing.assert_allclose(evaluate(distribution.logsf), log_sf, rtol=1e-10, err_msg=str(params))
        np.testing.assert_allclose(np.log(distribution.hazard(t)), log_pdf - log_sf, rtol=1e-10, atol=1e-10)


@every_family
def test_quantiles_invert_the_exact_curves(name):
    for params, _, (_, log_cdf, log_sf), kept in exact_points(name):
        reached = np.where(kept < len(TAILS), log_cdf, log_sf)
        np.testing.assert_allclose(reached, np.log(np.tile(TAILS, 2))[kept], rtol=1e-10, err_msg=str(params))


@every_family
def test_no_nan_at_extremes(name, simd):
    family, rng = FAMILIES[name].with_scale(), generator_for(name)
    t = np.concatenate([np.logspace(-300, 300, 121), np.logspace(-2, 2, 40), 1 + np.linspace(-1e-6, 1e-6, 11)])
    for trial in range(150):
        size = len(family.parameters)
        params = 10.0 ** (rng.choice([-8, 0, 8], size) if trial % 2 else rng.uniform(-8, 8, size))
        for j, parameter in enumerate(family._structure.free):
            params[j] = np.log(params[j]) if parameter.is_real else params[j]
        d = family(*params)
        values = [d.logpdf(t), d.logcdf(t), d.logsf(t), d.hazard(t), d.ppf(TAILS), d.isf(TAILS)]
        assert not any(np.isnan(v).any() for v in values), params
        assert np.all(values[0] < np.inf) and np.all(values[1] <= 0) and np.all(values[2] <= 0), params
        assert not np.isnan(family.likelihood(t[::9], np.arange(len(t[::9])) % 2).value(params)), params


@functools.cache
def exact_derivatives(name, spread):
    family, rng = FAMILIES[name], generator_for(name)
    params = draw(family, rng, 1 / spread, spread)
    distribution = family(*params)
    t = np.append(distribution.ppf([1e-6, 0.1, 0.3, 0.5]), distribution.isf([0.2, 1e-6]))
    t = t[(t > 1e-290) & (t < 1e290)]
    events, weights = np.arange(len(t)) % 3 != 2, rng.uniform(0.5, 2, len(t))
    entry = np.where(np.arange(len(t)) == 2, t / 2, 0)
    rows = (t, np.where(events, t, np.inf), entry, weights)
    truth = exact.derivatives(lambda p: exact.log_likelihood(FORMULAS[name], p, *rows), params)
    return params, (t, events, entry, weights), truth


@every_family
@pytest.mark.parametrize("spread", [2, 15])
def test_derivatives_match_mpmath(name, spread, simd):
    params, data, (value, gradient, hessian) = exact_derivatives(name, spread)
    likelihood = FAMILIES[name].likelihood(*data)
    got = likelihood.derivatives(params)
    assert got[0] == pytest.approx(value, rel=1e-11) and likelihood.value(params) == pytest.approx(value, rel=1e-11)
    np.testing.assert_allclose(got[1], gradient, rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(got[2], hessian, rtol=1e-8, atol=1e-8)


@every_family
@given(data=st.data())
def test_curves_agree_with_each_other(name, data):
    family = FAMILIES[name]
    params = [data.draw(st.floats(0.3, 3)) for _ in family.parameters]
    p = np.sort(data.draw(st.lists(st.floats(1e-6, 1 - 1e-6), min_size=1, max_size=70)))
    distribution = family(*params)
    t = distribution.ppf(p)
    representable = (t > 1e-300) & (t < 1e300)
    p, t = p[representable], t[representable]
    np.testing.assert_allclose(distribution.cdf(t), p, rtol=1e-9)
    np.testing.assert_allclose(distribution.cdf(t) + distribution.sf(t), 1, rtol=1e-13)
    np.testing.assert_allclose(distribution.hazard(t) * distribution.sf(t), distribution.pdf(t), rtol=1e-9, atol=1e-300)


@every_family
def test_scale_stretches_time(name):
    family = FAMILIES[name]
    scaled, params = family.with_scale(), [1.3] * len(family.parameters)
    assert scaled.with_scale() is scaled
    if scaled is not family:
        assert scaled.parameters == (*family.parameters, "scale")
        np.testing.assert_allclose(
            scaled(*params, 7.0).ppf([0.1, 0.8]), 7 * family(*params).ppf([0.1, 0.8]), rtol=1e-12
        )


@every_family
def test_weights_equal_repeats_and_pickles_keep_values(name):
    family = pickle.loads(pickle.dumps(FAMILIES[name]))
    params, t, events, counts = [0.8] * len(family.parameters), [0.3, 0.9, 1.4], [1, 0, 1], [2, 3, 1]
    weighted = pickle.loads(pickle.dumps(family.likelihood(t, events, weights=counts)))
    repeated = FAMILIES[name].likelihood(np.repeat(t, counts), np.repeat(events, counts))
    assert family == FAMILIES[name] and weighted.value(params) == repeated.value(params)


def printed_cdf(name, t, p):
    """The three families exactly as the papers write them."""
    if name == "MO-WEHL-LLoG":
        s = 1 / (1 + t ** p[3])
        w = mp.exp(-((-mp.log(1 - ((1 - s) / (1 + s)) ** p[1])) ** p[2]))
        return 1 - p[0] * w / (1 - (1 - p[0]) * w)
    gamma = p[2] if name == "TLMOGom-W" else p[1]
    e = mp.exp((1 - mp.exp(-(t ** p[3])) ** -gamma) / gamma)
    if name == "TLMOGom-W":
        return (1 - (p[0] * e / (1 - (1 - p[0]) * e)) ** 2) ** p[1]
    return (1 - (1 - ((1 - e) / (1 + e)) ** p[2]) ** 2) ** p[0]


@pytest.mark.parametrize("name", ["TLMOGom-W", "TL-EHL-Gom-W", "MO-WEHL-LLoG"])
def test_the_papers_own_form(name):
    params = draw(FAMILIES[name], generator_for(name), 0.4, 4)
    distribution = FAMILIES[name](*params)
    with mp.workdps(1000):
        for t in (distribution.ppf(1e-100), distribution.median(), distribution.isf(1e-100)):
            cdf = printed_cdf(name, mp.mpf(t), [mp.mpf(value) for value in params])
            assert distribution.logcdf(t) == pytest.approx(float(mp.log(cdf)), rel=1e-10, abs=0)
            assert distribution.logsf(t) == pytest.approx(float(mp.log(1 - cdf)), rel=1e-10, abs=0)


@pytest.mark.parametrize("lam", [0, 1e-9, -1e-5, 0.02, 0.031, -0.05, 0.139, 0.141, -0.3, 1, -3, 3.1, 12])
def test_generalised_gamma_is_smooth_through_zero(lam, simd):
    family, t = sg.family("GeneralizedGamma"), np.array([1e-3, 0.3, 1.0, 1.2, 4.0, 9.0])[: 4 if lam > 5 else 6]

    def log_survival(t, mu, ln_sigma, lam):
        """By integrating the density, which unlike the incomplete gamma function is quick near 0."""
        k = lam**-2
        constant = k * mp.log(k) - mp.loggamma(k) + mp.log(abs(lam))
        z = (mp.log(t) - mu) / mp.exp(ln_sigma)
        return mp.log(mp.quad(lambda s: mp.exp(constant + k * (lam * s - mp.exp(lam * s))), [z, z + 4, z + 9, 30]))

    def censored(p):
        if abs(lam) > 0.1:
            return sum(mp.log(exact.generalized_gamma(mp.mpf(x), *p)[1]) for x in t)
        return sum(log_survival(mp.mpf(x), *p) for x in t[[1, 4]])

    rows = t if abs(lam) > 0.1 else t[[1, 4]]
    got = family.likelihood(rows, np.zeros(len(rows))).derivatives([0.1, -0.1, lam])
    if (lam,) not in GAMMA_TRUTH:
        with mp.workdps(90 if abs(lam) < 1e-3 else 45):
            GAMMA_TRUTH[lam,] = exact.derivatives(censored, [0.1, -0.1, lam or 1e-15])
    for own, truth in zip(got, GAMMA_TRUTH[lam,], strict=True):
        np.testing.assert_allclose(own, truth, rtol=1e-9, atol=1e-10)


GAMMA_TRUTH = {}


@pytest.mark.parametrize(("a", "b"), [(1e-6, 2), (0.3, 1e7), (1e6, 0.02), (49, 51), (51, 52), (60, 4000), (3000, 2000)])
def test_the_incomplete_beta_at_small_and_large_shapes(a, b, simd):
    family, params = sg.generators.beta(sg.baselines.log_logistic(scale=False)), [a, b, 1 / min(a, b, 1)]
    distribution = family(*params)
    t = np.append(distribution.ppf([1e-30, 1e-3, 2e-3, 0.4]), distribution.isf([0.4, 2e-3, 1e-3, 1e-9]))
    if (a, b) not in GAMMA_TRUTH:

        def formula(t, a, b, c):
            return exact.beta(exact.llog(t, c), a, b)

        rows = (t[1:6:2], [t[1], np.inf, t[5]], [0] * 3, [1] * 3)
        slopes = exact.derivatives(lambda u: exact.log_likelihood(formula, map(mp.exp, u), *rows), np.log(params))
        GAMMA_TRUTH[a, b] = np.array([exact.log_curves(formula, x, params) for x in t], float).T, slopes
    curves, slopes = GAMMA_TRUTH[a, b]
    assert np.all(np.abs(distribution.logpdf(t) - curves[0]) <= 1e-10 * np.maximum(1, np.abs(curves[0])))
    np.testing.assert_allclose([distribution.logcdf(t), distribution.logsf(t)], curves[1:], rtol=1e-10)
    found = family.likelihood(t[1:6:2], [1, 0, 1])._objective.derivatives(np.log(params))
    for own, truth in zip(found, slopes, strict=True):
        np.testing.assert_allclose(own, truth, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("q", [0, 1e-4, -0.1, 0.15, 1, -4])
def test_the_generalised_f_ends_in_the_generalised_gamma(q):
    limit = sg.family("GeneralizedGamma")(0.3, np.log(0.7), q)
    t = np.append(limit.ppf([1e-9, 1e-3, 0.3]), limit.isf([0.3, 1e-3, 1e-9]))
    for p, tolerance in ((0, 1e-10), (1e-8, 1e-6)):
        np.testing.assert_allclose(sg.family("GeneralizedF")(0.3, 0.7, q, p).logsf(t), limit.logsf(t), rtol=tolerance)
