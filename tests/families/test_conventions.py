import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survgen as sg
from tests.support.shared import needs_shared, numbers, reference_rows, shared_data

FAMILY = sg.family("TLMOGom-W")
DISTRIBUTION = FAMILY(0.7, 0.7, 0.9, 0.9)
CURVES = ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf"]


@pytest.mark.parametrize("shape", [0.5, 1.0, 2.0])
def test_edges_follow_scipy(shape):
    own, reference = sg.family("Weibull")(3.0, shape), stats.weibull_min(shape, scale=3.0)
    t, p = [-np.inf, -1, 0, 1e-310, 2, np.nan], [-0.1, 0, 1e-100, 0.3, 1, 1.1, np.nan, np.inf]
    with np.errstate(all="ignore"):
        for method in CURVES:
            expected = getattr(reference, method)(t)
            usable = np.isfinite(expected) | (np.array(t) != 1e-310)
            np.testing.assert_allclose(getattr(own, method)(t)[usable], expected[usable], rtol=1e-10, atol=1e-305)
        for method in ("ppf", "isf"):
            np.testing.assert_allclose(getattr(own, method)(p), getattr(reference, method)(p), rtol=1e-12)
    assert [getattr(own, method)(np.inf) for method in CURVES] == [0, -np.inf, 1, 0, 0, -np.inf]
    assert own.hazard(np.inf) == pytest.approx({0.5: 0, 1.0: 1 / 3, 2.0: np.inf}[shape])


def test_any_kind_of_array():
    grid = np.arange(1, 25).reshape(2, 3, 4)
    expected = np.vectorize(lambda t: DISTRIBUTION.logsf(float(t)))(grid)
    frozen = grid.astype(float)
    frozen.flags.writeable = False
    for t in (grid, grid.astype(np.float32), grid.tolist(), frozen, np.asfortranarray(grid), grid.astype(">f8")):
        np.testing.assert_allclose(DISTRIBUTION.logsf(t), expected, rtol=1e-13)
    np.testing.assert_allclose(DISTRIBUTION.logsf(frozen[::-1, :, ::2]), expected[::-1, :, ::2], rtol=1e-13)
    np.testing.assert_allclose(DISTRIBUTION.logsf(pd.Series([1, 2], index=[7, 3])), expected[0, 0, :2], rtol=1e-13)
    assert isinstance(DISTRIBUTION.pdf(1), float) and DISTRIBUTION.ppf(np.empty((0, 3))).shape == (0, 3)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, "2", None, [1, 2], 1j])
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(ValueError, match="gamma"):
        FAMILY(1, 1, bad, 1)


def test_parameters_by_keyword():
    assert FAMILY(0.7, b=0.7, lam=0.9, gamma=0.9).pdf(1) == DISTRIBUTION.pdf(1)
    for arguments, named, word in [((1, 1, 1), {}, "lam"), ((1,) * 4, {"b": 1}, "twice"), ((), {"k": 1}, "'k'")]:
        with pytest.raises(ValueError, match=word):
            FAMILY(*arguments, **named)
    with pytest.raises(ValueError, match="lam"):
        FAMILY.likelihood([1, 2]).value([1, 1, 1, -1])


def test_names():
    assert sg.family("tlmogom-w") is FAMILY and FAMILY.parameters == ("delta", "b", "gamma", "lam")
    with pytest.raises(ValueError, match="Did you mean 'Weibull'"):
        sg.family("Wiebull")


def test_sampling():
    draws = DISTRIBUTION.rvs(size=20_000, random_state=0)
    np.testing.assert_array_equal(draws, DISTRIBUTION.rvs(20_000, np.random.default_rng(0)))
    assert stats.kstest(draws, DISTRIBUTION.cdf).pvalue > 0.01
    assert DISTRIBUTION.rvs((2, 3), 1).shape == (2, 3) and isinstance(DISTRIBUTION.rvs(random_state=1), float)


@needs_shared
@pytest.mark.parametrize(("table", "tolerance"), [("published_points", 0.002), ("best_fits", 0.001)])
def test_reference_likelihoods(table, tolerance, simd):
    for row in reference_rows(table):
        value = sg.family(row.model).likelihood(*shared_data(row.data)).value(numbers(row.parameters))
        assert -2 * value == pytest.approx(row.deviance, abs=tolerance), row
