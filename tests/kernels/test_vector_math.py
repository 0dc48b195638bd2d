import mpmath as mp
import numpy as np
import pytest

from survgen._kernels import Instruction, _core

rng = np.random.default_rng(0)
SMALL = 10.0 ** rng.uniform(-300, 0, 512) * rng.choice([-1, 1], 512)
EXPONENTS = np.concatenate([rng.uniform(-708, 709, 2048), rng.uniform(-1.5, 1.5, 4096), SMALL])
POSITIVE = np.concatenate([10.0 ** rng.uniform(-299, 299, 2048), rng.uniform(0.3, 3, 4096), 1 + SMALL / 2])
ABOVE_MINUS_ONE = np.concatenate([POSITIVE, rng.uniform(-0.99, 1, 4096), SMALL / 2])
CASES = {
    "exp": (Instruction.EXP, mp.exp, EXPONENTS, 1.5),
    "expm1": (Instruction.EXPM1, mp.expm1, EXPONENTS, 2.5),
    "log": (Instruction.LOG, mp.log, POSITIVE, 1.5),
    "log1p": (Instruction.LOG1P, mp.log1p, ABOVE_MINUS_ONE, 2.0),
    "softplus": (Instruction.SOFTPLUS, lambda x: mp.log1p(mp.exp(x)), EXPONENTS, 3.0),
}
EDGES = np.array(
    [0, 5e-324, 1e-310, 1e-300, 1, 1e300, 1.7e308, np.inf, np.nan, -1, -1 + 1e-16, -2, -np.inf, 709.7, 710, -720, -746]
)


def run(op, x):
    out = np.empty_like(x)
    _core.vector_math(op, x, out)
    return out


@pytest.mark.parametrize("full_range", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_error_in_ulp(name, full_range, simd):
    op, exact, x, bound = CASES[name]
    if full_range:  # one infinity sends its whole block down the full-range path
        x = x.copy()
        x[::64] = np.inf
    with mp.workdps(40):
        errors = [
            abs(mp.mpf(got) - exact(mp.mpf(value))) / np.spacing(abs(got))
            for value, got in zip(x.tolist(), run(op, x).tolist(), strict=True)
            if value < np.inf
        ]
    assert max(errors) <= bound


def test_mills_ratio_through_the_log_of_the_normal_cdf(simd):
    """Below 0 the ratio's error is all that there is. Above, the rounding of z squared adds its own."""
    z = np.concatenate([rng.uniform(-8, 8, 2048), -(10.0 ** rng.uniform(-10, 100, 512))])
    with mp.workdps(250):
        exact = [mp.log(mp.ncdf(x)) if x > -1e8 else -(mp.mpf(x) ** 2) / 2 - mp.log(-x * mp.sqrt(2 * mp.pi)) for x in z]
    errors = np.abs(run(Instruction.LOG_NDTR, z) / np.array(exact, dtype=float) - 1) / np.finfo(float).eps
    assert np.all(errors <= 6 + z.clip(0) ** 2)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_special_values_are_the_c_librarys(name, simd):
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(EDGES)
    np.testing.assert_allclose(run(CASES[name][0], EDGES), expected, rtol=1e-15, atol=1e-323)
    alone = [run(CASES[name][0], EDGES[k : k + 1])[0] for k in range(len(EDGES))]
    np.testing.assert_allclose(alone, expected, rtol=1e-15, atol=1e-323)
