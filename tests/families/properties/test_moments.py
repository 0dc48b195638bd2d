import math
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import survgen as sg
from tests.support import exact


def close(value):
    return pytest.approx(value, rel=1e-8, abs=0)


PAIRS = [
    (sg.family("Weibull")(2, 1.5), stats.weibull_min(1.5, scale=2)),
    (sg.family("Weibull")(1e-9, 0.08), stats.weibull_min(0.08, scale=1e-9)),
    (sg.family("LogNormal")(30, 3), stats.lognorm(3, scale=math.exp(30))),
    (sg.family("Gamma")(0.01, 5), stats.gamma(0.01, scale=5)),
    (sg.family("Gamma")(1e4, 1e-3), stats.gamma(1e4, scale=1e-3)),
    (sg.family("Lomax")(4.01, 2), stats.lomax(4.01, scale=2)),
    (sg.family("HalfLogistic")(3), stats.halflogistic(scale=3)),
]


@pytest.mark.parametrize(("own", "reference"), PAIRS)
def test_moments_match_closed_forms(own, reference):
    mean, variance, skewness, excess = reference.stats("mvsk")
    assert [own.mean(), own.var(), own.skewness(), own.kurtosis()] == close([mean, variance, skewness, excess + 3])
    assert own.entropy() == close(reference.entropy())
    assert own.central_moment(3) == close(skewness * variance**1.5)


def test_moments_that_do_not_exist():
    lomax = sg.family("Lomax")
    assert lomax(1.0, 1).mean() == lomax(0.5, 1).var() == lomax(2.0, 1).var() == lomax(3, 1).moment(3) == np.inf
    assert lomax(1.0001, 1).mean() == close(1e4)
    assert np.isnan(lomax(2, 1).skewness()) and lomax(2.5, 1).skewness() == np.inf
    assert np.isnan(lomax(1, 1).lorenz(0.5)) and lomax(1, 1).residual_life_moment(1, 3) == np.inf
    assert lomax(5, 1).mgf(1e-6) == sg.family("LogNormal")(0, 0.1).mgf(0.01) == np.inf
    assert sg.family("Weibull")(1, 2).moment(-2) == np.inf
    assert sg.family("Weibull")(1, 2).moment(-1.9) == close(special.gamma(0.05))
    # The tail of MO-WEHL-LLoG is exp(-(c log t)^beta): beta decides, however large c is.
    flexible = sg.family("MO-WEHL-LLoG")
    assert flexible(1, 1, 0.99, 50).mean() == np.inf and flexible(1, 1, 1.5, 0.5).moment(2) < np.inf
    assert flexible(1, 1, 1, 2).mean() < np.inf and flexible(1, 1, 1, 2).moment(2) == np.inf
    assert sg.family("GeneralizedGamma")(0, 0, -0.5).moment(2) == np.inf
    assert sg.family("GeneralizedGamma")(0, 0, -0.5).moment(1) == close(4 * special.gamma(2) / special.gamma(4) * 4)
    assert sg.family("Gompertz")(-0.1, 1).mean() == np.inf
    assert sg.family("Gompertz")(1, 1).mean() == close(math.e * special.exp1(1))


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("TLMOGom-W", (0.7, 0.7, 0.9, 0.9)),
        ("TL-EHL-Gom-BXII", (2, 0.5, 0.8, 1.5, 2.7)),
        ("MO-WEHL-W", (3, 0.6, 1.4, 1.1)),
    ],
)
def test_published_families_match_mpmath(name, params):
    own, formula = sg.family(name)(*params), exact.FORMULAS[name]
    knots = [0, *own.ppf([1e-6, 0.01, 0.2, 0.5, 0.9]), *own.isf([1e-3, 1e-9, 1e-30])]
    median = knots[4]
    with mp.workdps(33):

        @cache
        def density(t):
            return mp.exp(exact.log_curves(formula, t, params)[0])

        def expect(function, start=0, end=None):
            return float(mp.quad(lambda t: function(t) * density(t), knots[start:end], maxdegree=4))

        mean, partial = expect(lambda t: t), expect(lambda t: t, 0, 5)
        assert own.mean() == close(mean) and own.moment(3) == close(expect(lambda t: t**3))
        assert own.incomplete_moment(1, median) == close(partial)
        assert own.conditional_moment(2, median) == close(2 * expect(lambda t: t**2, 4))
        assert own.residual_life_moment(2, median) == close(2 * expect(lambda t: (t - median) ** 2, 4))
        assert own.reversed_residual_life_moment(1, median) == close(median - 2 * partial)
        assert [own.lorenz(0.5), own.bonferroni(0.5)] == close([partial / mean, 2 * partial / mean])
        assert own.ttt(0.5) == close((partial + median / 2) / mean)
        assert own.mgf(0.3) == close(expect(lambda t: mp.exp(0.3 * t)))
        assert own.entropy() == close(-expect(lambda t: mp.log(density(t))))
        assert own.renyi_entropy(0.8) == close(5 * math.log(expect(lambda t: density(t) ** -0.2)))


def test_transforms():
    gamma = sg.family("Gamma")(2.5, 3.0)
    s = np.array([-50, -0.1, 0, 0.2, 0.333])
    assert gamma.mgf(s) == close((1 - 3 * s) ** -2.5) and gamma.mgf(1 / 3) == np.inf
    s = np.array([-2, 0, 0.01, 1, 40])
    np.testing.assert_allclose(gamma.characteristic_function(s), (1 - 3j * s) ** -2.5, rtol=1e-8, atol=1e-13)
    heavy = complex(0.5 * mp.exp(-2j) * mp.expint(1.5, -2j))
    assert sg.family("Lomax")(0.5, 1).characteristic_function(2.0) == close(heavy)


def test_exponential_closed_forms():
    own = sg.family("Exponential")(2.0)
    assert own.residual_life_moment(1, [0, 3, 1e3, 1e9]) == close([2] * 4)
    assert own.ttt([0, 0.3, 1]) == close([0, 0.3, 1])
    assert own.renyi_entropy(2) == close(math.log(4)) and own.renyi_entropy(1) == own.entropy()
    assert own.reversed_hazard(1.0) == close(0.5 / math.expm1(0.5))
    assert own.galton_skewness() == close(math.log(4 / 3) / math.log(3))
    assert own.moors_kurtosis() == close(math.log(21 / 5) / math.log(3))
    assert sg.family("Weibull")(1, 0.5).renyi_entropy(2) == -np.inf


def test_order_statistics():
    parent = sg.family("Exponential")(1.0)
    third, t = parent.order_statistic(3, 7), np.array([1e-120, 0.1, 0.5, 3, 400])
    assert third.mean() == close(1 / 7 + 1 / 6 + 1 / 5) and third.var() == close(1 / 49 + 1 / 36 + 1 / 25)
    assert third.cdf(t[1:4]) == close(stats.binom.sf(2, 7, parent.cdf(t[1:4])))
    assert third.logcdf(t[0]) == close(math.log(35) + 3 * math.log(t[0])) and third.hazard(400) == close(5)
    assert third.ppf(third.cdf(t[1:3])) == close(t[1:3]) and third.isf(third.sf(30.0)) == close(30)
    assert parent.order_statistic(1, 4).logsf(t) == close(-4 * t)
    heavy = sg.family("Lomax")(0.6, 1)
    assert heavy.order_statistic(1, 2).mean() == close(5) and heavy.order_statistic(2, 2).mean() == np.inf


@pytest.mark.parametrize(
    ("name", "params", "words"),
    [
        ("Exponential", [2], "constant"),
        ("Weibull", [1, 1.01], "increasing"),
        ("Gamma", [0.5, 1], "decreasing"),
        ("Gompertz", [-1, 1], "decreasing"),
        ("LogNormal", [0, 0.5], "upside-down bathtub"),
        ("TLW", [0.2, 2], "bathtub"),
    ],
)
def test_hazard_shapes(name, params, words):
    assert sg.family(name)(*params).hazard_shape() == words


@pytest.mark.parametrize("name", ["TLMOGom-W", "TL-EHL-Gom-W"])
def test_the_papers_ordering_in_b(name):
    family = sg.family(name)
    shared = dict.fromkeys(set(family.parameters) - {"b"}, 0.8)
    shorter, longer = family(b=0.6, **shared), family(b=1.7, **shared)
    for order in ("likelihood_ratio", "hazard_rate", "stochastic"):
        assert shorter.is_smaller_than(longer, order) and not longer.is_smaller_than(shorter, order)


def test_crossing_curves_are_not_ordered():
    first, second = sg.family("Weibull")(1, 1), sg.family("Weibull")(1.5, 2)
    assert not first.is_smaller_than(second) and not second.is_smaller_than(first)


def test_scipy_takes_a_converted_distribution():
    own = sg.family("TLMOGom-W")(0.7, 0.7, 0.9, 0.9)
    frozen = own.to_scipy()
    draws = frozen.rvs(500, random_state=0)
    assert isinstance(frozen.dist, stats.rv_continuous) and stats.kstest(draws, frozen.cdf).pvalue > 0.01
    assert frozen.expect(lambda t: t**2) == pytest.approx(own.moment(2), rel=1e-7)
    assert frozen.stats("mk") == close((own.mean(), own.kurtosis() - 3))
    assert stats.probplot(draws, dist=frozen)[1][2] > 0.99
