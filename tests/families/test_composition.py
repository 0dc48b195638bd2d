import math
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import survgen as sg
from survgen import baselines, generators
from tests.support import exact

T = np.array([0.01, 0.4, 1.0, 2.5, 7.0])
CHEN = baselines.from_cumulative_hazard(lambda p, t: p[0] * np.expm1(t ** p[1]), ["rate", "power"])
BASELINES = [
    (baselines.exponential(), exact.FORMULAS["Exponential"]),
    (baselines.weibull(), lambda t, lam, scale: exact.w(t / scale, lam)),
    (baselines.log_logistic(scale=False), exact.llog),
    (baselines.lomax(), exact.FORMULAS["Lomax"]),
    (baselines.burr_xii(), exact.FORMULAS["BurrXII"]),
    (baselines.half_logistic(), exact.FORMULAS["HalfLogistic"]),
    (baselines.frechet(), exact.FORMULAS["Frechet"]),
    (baselines.gompertz(), exact.FORMULAS["Gompertz"]),
    (baselines.log_normal(), exact.FORMULAS["LogNormal"]),
    (baselines.gamma(), exact.FORMULAS["Gamma"]),
    (baselines.generalized_gamma(), exact.generalized_gamma),
    (baselines.generalized_f(), exact.generalized_f),
    (baselines.piecewise_exponential([0.3, 1.1]), exact.piecewise([0.3, 1.1])),
    (CHEN.with_scale(), lambda t, a, b, scale: exact.from_hazard(a * mp.expm1((t / scale) ** b))),
]


def wrapped(formula, name, count):
    formula = cache(formula)  # most differences move an outer parameter alone
    return lambda t, *p: getattr(exact, name)(formula(t, *p[count:]), *p[:count])


@pytest.mark.parametrize("seed", range(70))
def test_random_compositions(seed):
    rng = np.random.default_rng(seed)
    family, formula = BASELINES[seed % len(BASELINES)]
    for name in rng.choice(generators.__all__, seed % 5 + 1):
        outer = getattr(generators, name)(family)
        family, formula = outer, wrapped(formula, name, len(outer.parameters) - len(family.parameters))
    params = [rng.uniform(0.6, 1.7) if p.upper > 1 else rng.uniform(p.lower, 0.4) for p in family._structure.free]
    distribution, failing = family(*params), 1 - family(*params).sf(np.inf)
    levels = failing * np.array([1e-9, 0.05, 0.3, 0.6, 0.9, 1 - 1e-9])
    t = distribution.ppf(levels)
    if t[-1] < 1e300:
        np.testing.assert_allclose(distribution.cdf(t), levels, rtol=1e-9)
        pieces = [
            integrate.quad(lambda x: distribution.pdf(math.exp(x)) * math.exp(x), *np.log(t[k : k + 2]))[0]
            for k in range(5)
        ]
        assert sum(pieces) == pytest.approx(failing, rel=1e-7)
    assert distribution.incomplete_moment(0, np.inf) == pytest.approx(failing, rel=1e-8)
    rows = (t[1:4], [t[1], np.inf, t[3]], [0, 0, 0], [1, 1, 1])
    truth = exact.derivatives(lambda p: exact.log_likelihood(formula, p, *rows), params)
    for own, expected in zip(family.likelihood(t[1:4], [1, 0, 1]).derivatives(params), truth, strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-8, atol=1e-8)


def test_a_composed_family_is_the_catalogues():
    composed = generators.topp_leone(generators.marshall_olkin(generators.gompertz(baselines.weibull())))
    assert composed.parameters == ("b", "delta", "gamma", "lam", "scale")
    assert "topp_leone(marshall_olkin(gompertz(weibull)))" in repr(composed)
    named = sg.family("TLMOGom-W").with_scale()
    np.testing.assert_array_equal(composed(0.5, 2, 0.9, 1.1, 3).logpdf(T), named(2, 0.5, 0.9, 1.1, 3).logpdf(T))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("exponentiated", [1]), ("proportional_hazards", [1]), ("marshall_olkin", [1]), ("kumaraswamy", [1, 1]),
        ("gompertz", [1e-14]), ("weibull", [1]), ("odd_log_logistic", [1]), ("odd_burr_iii", [1, 1]),
        ("poisson", [1e-14]), ("transmuted", [0]), ("mixture_cure", [1e-30]), ("beta", [1, 1]), ("gamma", [1]),
    ],
)  # fmt: skip
def test_generators_reduce_to_their_baseline(name, values):
    reduced = getattr(generators, name)(baselines.weibull())(*values, 1.5, 2.0)
    np.testing.assert_allclose(reduced.logpdf(T), stats.weibull_min(1.5, scale=2).logpdf(T), rtol=1e-11)


def test_special_cases():
    weibull, transmuted = stats.weibull_min(1.5, scale=2), generators.transmuted(baselines.weibull())
    np.testing.assert_allclose(transmuted(1, 1.5, 2).logsf(T * 9), 2 * weibull.logsf(T * 9), rtol=1e-12, atol=1e-15)
    np.testing.assert_allclose(transmuted(-1, 1.5, 2).cdf(T), weibull.cdf(T) ** 2, rtol=1e-11)
    np.testing.assert_allclose(sg.family("GeneralizedGamma")(np.log(2), -np.log(1.5), 1).pdf(T), weibull.pdf(T))
    burr = sg.family("TL-EHL-Gom-BXII")
    np.testing.assert_allclose(burr(2, 3, 4, 5, 1).cdf(T), sg.family("TL-EHL-Gom-LLoG")(2, 3, 4, 5).cdf(T))
    np.testing.assert_allclose(burr(2, 3, 4, 1, 5).cdf(T), sg.family("TL-EHL-Gom-Lomax")(2, 3, 4, 5).cdf(T))


def test_repeated_names_are_numbered_renamed_and_fixed():
    family = generators.topp_leone(generators.topp_leone(generators.kumaraswamy(baselines.exponential())))
    assert family.parameters == ("b_3", "b_2", "a", "b", "scale")
    smaller = family.rename(b_3="outer").fix(b_2=2.0)
    assert smaller.parameters == ("outer", "a", "b", "scale") and smaller.fixed == {"b_2": 2.0}
    assert smaller(3, 4, 5, 6).pdf(1) == pytest.approx(family(3, 2, 4, 5, 6).pdf(1), rel=1e-13)
    with pytest.raises(ValueError, match="repeat"):
        family.rename(b_3="a")


def test_redundant_parameters_are_reported():
    twice = generators.marshall_olkin(generators.marshall_olkin(baselines.weibull()))
    assert twice.redundant == ("delta_2", "delta") and "redundant" in repr(twice)
    assert generators.proportional_hazards(baselines.weibull()).redundant == ("a", "scale")
    assert twice.fix(delta=1).redundant == ()
    assert [name for name in sg.family_names() if sg.family(name).with_scale().redundant] == ["TLOBIIILLoG", "ELOLLW"]


def test_cure_models_level_off():
    for generator in (generators.mixture_cure, generators.nonmixture_cure):
        distribution = generator(baselines.weibull())(0.3, 1.5, 2.0)
        assert distribution.sf([1e6, np.inf]) == pytest.approx(0.3, rel=1e-12)
        assert distribution.ppf(0.71) == distribution.mean() == np.inf and distribution.ppf(0.69) < np.inf
        assert np.mean(distribution.rvs(20_000, 0) == np.inf) == pytest.approx(0.3, abs=0.01)
