import numpy as np
import pytest

import survgen as sg
from benchmarks import peers
from survgen import baselines, generators
from survgen._kernels import Instruction, _core, single_threaded
from tests.support.shared import TRUTHS, censored_sample

ROWS = 2**20
each_model = pytest.mark.parametrize("model", TRUTHS)
# Most rows then have an intermediate probability far below 1e-300.
FULL_RANGE = {
    "TLMOGom-W": (0.7, 7e-5, 0.9, 9000),
    "TL-EHL-Gom-W": (7e-5, 0.8, 1.5, 9000),
    "MO-WEHL-LLoG": (0.9, 4e-5, 1.7, 12000),
}
# The calls of exp, expm1, log and log1p that an event needs, and that a censored row needs.
CALLS = {
    "TLMOGom-W": [(1, 2, 1, 1), (1, 3, 1, 1)],
    "TL-EHL-Gom-W": [(1, 3, 1, 2), (1, 4, 1, 2)],
    "MO-WEHL-LLoG": [(2, 2, 2, 3), (2, 2, 1, 3)],
}


def prepared(model, params, n=ROWS):
    t, events = censored_sample(sg.family(model)(*params), n, 0)
    return sg.family(model).likelihood(t, events), (np.log(t[events]), np.log(t[~events]))


@each_model
def test_derivatives(model, race, record):
    import jax

    params, function = np.array(TRUTHS[model]), peers.array_likelihood(jax.numpy, model)
    likelihood, logs = prepared(model, params)
    arguments = jax.device_put((params, *logs))

    def with_gradient(*arguments):
        value, gradient = jax.value_and_grad(function)(*arguments)
        return gradient, (value, gradient)

    def forward(*arguments):
        gradient = jax.jacfwd(function)(*arguments)
        return gradient, (function(*arguments), gradient)

    # Which nesting of JAX's two modes is faster depends on the model, so the better one counts.
    rivals = [jax.jit(jax.jacfwd(inner, has_aux=True)) for inner in (with_gradient, forward)]
    for rival in rivals:
        hessian, (value, gradient) = rival(*arguments)
        for own, theirs in zip(likelihood.derivatives(params), (value, gradient, hessian), strict=True):
            np.testing.assert_allclose(own, theirs, rtol=1e-7)
    own, *theirs = race(
        lambda: likelihood.derivatives(params), *(lambda r=r: jax.block_until_ready(r(*arguments)) for r in rivals)
    )
    record("value, gradient and Hessian, 2^20 rows, against JAX", model, min(theirs) / own, at_least=10)


@each_model
def test_value(model, race, record):
    import jax

    params = TRUTHS[model]
    likelihood, logs = prepared(model, params)
    jitted, on_device = jax.jit(peers.array_likelihood(jax.numpy, model)), jax.device_put((np.array(params), *logs))
    plain, compiled = peers.array_likelihood(np, model), peers.numba_likelihood(model)
    rivals = [lambda: float(jitted(*on_device)), lambda: plain(params, *logs), lambda: compiled(params, *logs)]
    assert [rival() for rival in rivals] == pytest.approx([likelihood.value(params)] * 3, rel=1e-10)
    own, *theirs = race(lambda: likelihood.value(params), *rivals, rounds=15)
    for name, seconds, target in zip(("JAX", "NumPy", "Numba"), theirs, (None, 4, 4), strict=True):
        record(f"value, 2^20 rows, against {name}", model, seconds / own, at_least=target)


@each_model
def test_full_range(model, race, record):
    (fast, _), (wide, logs) = prepared(model, TRUTHS[model]), prepared(model, FULL_RANGE[model])
    with np.errstate(all="ignore"):
        assert np.mean(np.isfinite(peers.FORMULAS[model](np, logs[0], FULL_RANGE[model], True))) < 0.2
    assert np.isfinite(wide.value(FULL_RANGE[model]))
    own, slow = race(lambda: fast.value(TRUTHS[model]), lambda: wide.value(FULL_RANGE[model]), rounds=15)
    record("value on the full-range path, over the fast path", model, slow / own, at_most=2.5)


@each_model
def test_full_range_in_every_block(model, race, record):
    """Rows in no order, so that each block holds both ordinary and extreme ones and can take no short cut."""
    fast, wide = (sg.family(model)(*params) for params in (TRUTHS[model], FULL_RANGE[model]))
    ordinary, extreme = fast.rvs(ROWS, 0), wide.rvs(ROWS, 0)
    own, slow = race(lambda: fast.logpdf(ordinary), lambda: wide.logpdf(extreme), rounds=15)
    record("the same for logpdf, with mixed rows in every block", model, slow / own, at_most=2.5)


@each_model
def test_floor(model, race, record):
    likelihood, logs = prepared(model, TRUTHS[model])
    x, out = np.random.default_rng(0).uniform(0.1, 3, 2**14), np.empty(2**14)
    counts = np.array([len(part) for part in logs]) @ CALLS[model] / len(x)
    functions = (Instruction.EXP, Instruction.EXPM1, Instruction.LOG, Instruction.LOG1P)

    def bare_calls():
        for function, count in zip(functions, counts, strict=True):
            for _ in range(round(count)):
                _core.vector_math(function, x, out)

    own, floor = race(lambda: likelihood.value(TRUTHS[model]), bare_calls, rounds=15)
    record("floor: a row's bare exp and log calls, in ns", model, floor / ROWS * 1e9)
    record("value, over that floor", model, own / floor, at_most=1.3)


@each_model
def test_quantiles(model, race, record):
    params, levels = TRUTHS[model], np.random.default_rng(0).random(10**6)
    distribution, closed_form = sg.family(model)(*params), peers.QUANTILES[model]
    np.testing.assert_allclose(distribution.ppf(levels), closed_form(levels, params), rtol=1e-9)
    own, theirs = race(lambda: distribution.ppf(levels), lambda: closed_form(levels, params), rounds=15)
    record("a million quantiles, against NumPy", model, theirs / own, at_least=2.5)


@each_model
def test_draws(model, race, record):
    params = TRUTHS[model]
    distribution = sg.family(model)(*params)

    def rival():
        return peers.QUANTILES[model](np.random.default_rng(0).random(10**6), params)

    np.testing.assert_allclose(distribution.rvs(10**6, 0), rival(), rtol=1e-9)
    own, theirs = race(lambda: distribution.rvs(10**6, 0), rival, rounds=15)
    record("a million draws, against NumPy", model, theirs / own, at_least=2.5)


@each_model
def test_two_cores(model, race, record, two_cores):
    params = TRUTHS[model]
    likelihood, _ = prepared(model, params, 2**22)

    def alone():
        with single_threaded():
            return likelihood.derivatives(params)

    with two_cores():
        np.testing.assert_array_equal(alone()[2], likelihood.derivatives(params)[2])
        both, one = race(lambda: likelihood.derivatives(params), alone, rounds=15)
    record("two cores, 2^22 rows, against one", model, one / both, at_least=1.7)


def test_composed(race, record):
    composed = generators.topp_leone(generators.marshall_olkin(generators.gompertz(baselines.weibull(scale=False))))
    t, events = censored_sample(composed(0.7, 0.7, 0.9, 0.9), ROWS, 0)
    built, named = (family.likelihood(t, events) for family in (composed, sg.family("TLMOGom-W")))
    params = TRUTHS["TLMOGom-W"]
    assert built.value(params) == named.value(params)
    own, theirs = race(lambda: built.derivatives(params), lambda: named.derivatives(params), rounds=25)
    record("a composed TLMOGom-W, over the catalogue's", "TLMOGom-W", own / theirs, at_most=1.1)
