import numpy as np
import pytest
from scipy import optimize

import survgen as sg
from survgen._kernels import Objective
from survgen.data.censoring import right_censored
from survgen.search.methods import terms
from tests.support.shared import BASE_E, BASE_T, censored_sample

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
METHODS = ("mle", "ls", "wls", "cvm", "ad", "mps")
FAMILY = sg.family("TLMOGom-W")
TIED = np.sort(np.round(FAMILY(2, 1.5, 0.5, 1.2).rvs(60, 3), 2))


def textbook(method, d, t):
    """Each objective as it is usually written for complete data, to be minimised."""
    n, i, cdf = len(t), np.arange(1, len(t) + 1), d.cdf(t)
    if method == "mle":
        return -d.logpdf(t).sum()
    if method == "ad":
        return -n - np.sum((2 * i - 1) * (d.logcdf(t) + d.logsf(t)[::-1])) / n
    if method == "mps":
        spacings = np.diff(cdf, prepend=0, append=1)
        spacings[1:-1] = np.where(np.diff(t) == 0, d.pdf(t[1:]), spacings[1:-1])
        return -np.log(spacings).sum()
    if method == "cvm":
        return 1 / (12 * n) + np.sum((cdf - (2 * i - 1) / (2 * n)) ** 2)
    weights = (n + 1) ** 2 * (n + 2) / (i * (n - i + 1)) if method == "wls" else 1
    return np.sum(weights * (cdf - i / (n + 1)) ** 2)


@pytest.mark.parametrize("method", METHODS)
def test_objectives_are_the_textbook_ones(method, simd):
    n, program = len(TIED), FAMILY._structure.program
    objective = Objective(program.chain, program.matrix, program.base, terms(method, right_censored(TIED).sample))
    factors = {"ls": 1 / 3, "cvm": 1 / 3, "wls": 2 * (n + 2), "ad": 2}
    factor, offset = factors.get(method, 1), {"cvm": 1 / (12 * n), "ad": -n}.get(method, 0)
    links, steps = np.log([1.7, 1.2, 0.6, 1.1]), 1e-5 * np.eye(4)

    def plain(u):
        return (offset - textbook(method, FAMILY(*np.exp(u)), TIED)) / factor

    value, gradient, hessian = objective.derivatives(links)
    assert value == pytest.approx(plain(links), rel=1e-11)
    np.testing.assert_allclose(gradient, [(plain(links + h) - plain(links - h)) / 2e-5 for h in steps], rtol=1e-6)
    slopes = [(objective.derivatives(links + h)[1] - objective.derivatives(links - h)[1]) / 2e-5 for h in steps]
    np.testing.assert_allclose(hessian, slopes, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_optimum_is_at_least_as_good_as_scipys(method):
    def plain(u):
        with np.errstate(all="ignore"):
            return np.nan_to_num(textbook(method, FAMILY(*np.exp(u)), TIED), nan=1e10, posinf=1e10)

    starts = np.random.default_rng(0).uniform(-2, 2, (20, 4))
    best = min(optimize.minimize(plain, u, method="L-BFGS-B", bounds=[(-18, 18)] * 4).fun for u in starts)
    assert textbook(method, sg.FamilyFitter(FAMILY, method=method).fit(TIED).distribution_, TIED) <= best + 1e-7


def test_censored_forms_use_kaplan_meier_positions():
    survival = np.cumprod([1, 7 / 8, 6 / 7, 4 / 5, 3 / 4, 1 / 2])
    positions, events = 1 - (survival[1:] + survival[:-1]) / 2, BASE_T[BASE_E == 1]

    def cvm(u):
        return np.sum((sg.family("Weibull")(*np.exp(u)).cdf(events) - positions) ** 2)

    expected = optimize.minimize(cvm, [2.0, 0.0], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-15})
    np.testing.assert_allclose(
        sg.WeibullFitter(method="cvm").fit(BASE_T, BASE_E).params_, np.exp(expected.x), rtol=1e-4
    )


@pytest.mark.parametrize("share", [1e-12, 0.3])
@pytest.mark.parametrize("method", METHODS)
def test_curve_error_falls_as_root_n(method, share):
    truth = FAMILY(0.7, 0.7, 0.9, 0.9)
    grid, errors = truth.ppf(np.linspace(0.05, 0.95, 19)), []
    for n in (100, 1600):
        fits = (
            sg.FamilyFitter(FAMILY, method=method).fit(*censored_sample(truth, n, seed, share)) for seed in range(20)
        )
        errors.append(np.sqrt(np.mean([(fit.predict(grid) - truth.sf(grid)) ** 2 for fit in fits])))
    assert 2.7 < errors[0] / errors[1] < 6


@pytest.mark.parametrize("method", METHODS)
def test_standard_errors_match_the_sampling_spread(method):
    truth = sg.family("Weibull")(3.0, 1.4)
    fits = [sg.WeibullFitter(method=method).fit(*censored_sample(truth, 300, seed)) for seed in range(300)]
    reported = np.mean([np.sqrt(np.diag(fit.variance_matrix_)) for fit in fits], axis=0)
    np.testing.assert_allclose(reported, np.std([fit.params_ for fit in fits], axis=0), rtol=0.12)


def test_unsupported_combinations_are_refused_by_name():
    fitter = sg.WeibullFitter(method="ad")
    with pytest.raises(ValueError, match=r"'ad'.*late entry"):
        fitter.fit(BASE_T, entry=BASE_T / 2)
    with pytest.raises(ValueError, match=r"'ad'.*interval-censored"):
        fitter.fit_interval_censoring(BASE_T, BASE_T + 1)
    with pytest.raises(ValueError, match=r"'ad'.*whole numbers"):
        fitter.fit(BASE_T, weights=BASE_T / 3)
    with pytest.raises(ValueError, match="method must be one of"):
        sg.WeibullFitter(method="moments")
    with pytest.raises(ValueError, match="bootstrap"):
        fitter.fit(BASE_T).profile_intervals()
