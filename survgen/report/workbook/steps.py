"""The kernel's steps as spreadsheet formulas. Each takes y, the log of the running value, to the next y.

A spreadsheet has neither expm1 nor log1p, so those switch to a series near 0.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from survgen._kernels import Instruction as Do
from survgen._kernels import Op
from survgen.report.workbook import cells as xl
from survgen.report.workbook.cells import Cell, choose, exp, least, ln, most

Column = Callable[[str, Cell], Cell]  # puts a formula in a column of its own, and gives the reference to that
_LOG_2, _LARGEST, _TINY = math.log(2), 700, 1e-300
_NEAR_NORMAL = 0.01  # a generalised gamma's shape below which Wilson and Hilferty's cube root is within 1e-6


def _bounded_exp(y: Cell) -> Cell:
    return exp(least(y, _LARGEST))


def _softplus(y: Cell) -> Cell:
    return choose(y < -18, exp(y), most(y, 0) + ln(1 + exp(-xl.absolute(y))))


def _sigmoid(y: Cell) -> Cell:
    return 1 / (1 + _bounded_exp(-y))


def _log_sum(a: Cell, b: Cell) -> Cell:
    return most(a, b) + ln(1 + exp(-xl.absolute(a - b)))


def _log_expm1(y: Cell) -> Cell:
    return choose(y < -12, y + exp(y) / 2, _bounded_exp(y) + ln(1 - exp(-_bounded_exp(y))))


def _log_log1p(y: Cell) -> Cell:
    return choose(y < -12, y - exp(y) / 2, ln(most(y, 0) + ln(1 + exp(-xl.absolute(y)))))


def _log_exprel(z: Cell) -> Cell:
    size = xl.absolute(z)
    return choose(size < 1e-5, z / 2, most(z, 0) + ln((1 - exp(-size)) / size))


def _log_odds(below: Cell, above: Cell) -> Cell:
    return ln(most(below, _TINY)) - ln(most(above, _TINY))


def _normal(z: Cell) -> Cell:
    return _log_odds(xl.normal_cdf(z), xl.normal_cdf(-z))


def _generalized_gamma(z: Cell, shape: Cell, column: Column) -> Cell:
    size, is_normal = 1 / shape**2, xl.absolute(shape) < _NEAR_NORMAL
    share = choose(is_normal, 0, xl.gamma_cdf(size * exp(least(shape * z, 600)), size))
    share = column("incomplete gamma", share)
    cube_root = z * (1 + shape * z / 6 + (shape * z) ** 2 / 54) + shape / 3
    return choose(is_normal, _normal(cube_root), choose(shape < 0, -1, 1) * _log_odds(share, 1 - share))


def _beta(y: Cell, a: Cell, b: Cell, column: Column) -> Cell:
    """Each tail comes from its own side, where that is the smaller."""
    lower, upper = xl.beta_cdf(_sigmoid(y), a, b), xl.beta_cdf(_sigmoid(-y), b, a)
    tail = column("incomplete beta", choose(y < ln(a / b), lower, upper))
    return choose(y < ln(a / b), 1, -1) * _log_odds(tail, 1 - tail)


def _generalized_f(z: Cell, q: Cell, log_p: Cell, column: Column) -> Cell:
    delta = column("delta", xl.sqrt(q**2 + 2 * exp(log_p)))
    a, b = column("s1", 2 / (delta * (delta + q))), column("s2", 2 / (delta * (delta - q)))
    return _beta(column("log odds of x", delta * z + ln(a / b)), a, b, column)


def _poisson(y: Cell, u: Cell, column: Column) -> Cell:
    early, late = column("theta G", exp(u) * _sigmoid(y)), column("theta S", exp(u) * _sigmoid(-y))
    return y + early + _log_exprel(-early) - _log_exprel(-late)


def _transmuted(y: Cell, u: Cell, column: Column) -> Cell:
    failed, alive = column("G", _sigmoid(y)), column("S", _sigmoid(-y))
    return y + ln(failed + 2 * _sigmoid(u) * alive) - ln(alive + 2 * _sigmoid(-u) * failed)


def _lindley(y: Cell, u: Cell, column: Column) -> Cell:
    a = column("c v", _sigmoid(u) * _bounded_exp(y))
    return y + ln(_sigmoid(-u) + _sigmoid(u) * choose(a < 1e-4, a / 2 - a**2 / 3, 1 - ln(1 + a) / a))


def _spline(y: Cell, slots: Sequence[Cell], knots: Sequence[Cell], column: Column) -> Cell:
    first, *inner, last = knots
    terms = [slots[0], slots[1] * y]
    for k, (slot, knot) in enumerate(zip(slots[2:], inner, strict=True), start=1):
        share = (last - knot) / (last - first)
        basis = most(y - knot, 0) ** 3 - share * most(y - first, 0) ** 3 - (1 - share) * most(y - last, 0) ** 3
        terms.append(slot * column(f"basis {k}", basis))
    return xl.total(terms)


def _piecewise(y: Cell, slots: Sequence[Cell], knots: Sequence[Cell]) -> Cell:
    reached = [*(exp(least(y, knot)) for knot in knots), exp(y)]
    widths = [reached[0], *(end - start for start, end in pairwise(reached))]
    return ln(xl.total([exp(slot) * width for slot, width in zip(slots, widths, strict=True)]))


def step(op: Op, y: Cell, slots: Sequence[Cell], knots: Sequence[Cell], column: Column) -> Cell:
    u = slots[0]
    formulas: dict[Op, Callable[[], Cell]] = {
        Op.SHIFT: lambda: y + u,
        Op.POWER: lambda: y * exp(u),
        Op.EXPM1: lambda: _log_expm1(y),
        Op.LOG1P: lambda: _log_log1p(y),
        Op.RECIPROCAL: lambda: -y,
        Op.SQUARE: lambda: y + _log_sum(y, xl.cell(_LOG_2)),
        Op.GOMPERTZ: lambda: _log_expm1(y + u) - u,
        Op.SIGNED_GOMPERTZ: lambda: y + _log_exprel(u * exp(y)),
        Op.POISSON: lambda: _poisson(y, u, column),
        Op.TRANSMUTED: lambda: _transmuted(y, u, column),
        Op.LINDLEY: lambda: _lindley(y, u, column),
        Op.MIXTURE_CURE: lambda: -_log_sum(_softplus(u) - y, u),
        Op.NONMIXTURE_CURE: lambda: _log_log1p(-u) - _softplus(-y),
        Op.NORMAL: lambda: _normal(y),
        Op.GAMMA: lambda: _generalized_gamma(y, exp(u), column),
        Op.GENERALIZED_GAMMA: lambda: _generalized_gamma(y, u, column),
        Op.PROBIT: lambda: choose(y < 0, 1, -1) * xl.normal_quantile(most(_sigmoid(-xl.absolute(y)), _TINY)),
        Op.BETA: lambda: _beta(y, exp(u), exp(slots[1]), column),
        Op.GENERALIZED_F: lambda: _generalized_f(y, u, slots[1], column),
        Op.SPLINE: lambda: _spline(y, slots, knots, column),
        Op.PIECEWISE: lambda: _piecewise(y, slots, knots),
    }
    return formulas[op]()


INSTRUCTIONS: dict[Do, Callable[..., Cell]] = {
    Do.ADD: lambda a, b: a + b,
    Do.MULTIPLY: lambda a, b: a * b,
    Do.DIVIDE: lambda a, b: a / b,
    Do.EXP: exp,
    Do.EXPM1: lambda a: choose(xl.absolute(a) < 1e-5, a + a**2 / 2, exp(a) - 1),
    Do.LOG: ln,
    Do.LOG1P: lambda a: choose(xl.absolute(a) < 1e-5, a - a**2 / 2, ln(1 + a)),
    Do.SOFTPLUS: _softplus,
    Do.LESS: lambda a, b: choose(a < b, 1, 0),
    Do.SELECT: choose,
    Do.LOG_NDTR: lambda a: choose(a < 5, ln(xl.normal_cdf(a)), -xl.normal_cdf(-a)),
    Do.SIN: xl.sin,
    Do.COS: xl.cos,
    Do.ARCTAN: xl.arctan,
}
