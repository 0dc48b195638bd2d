"""Reads a cumulative hazard written in NumPy or autograd.numpy, by calling it once on symbols."""

from __future__ import annotations

import math
import types
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from survgen._kernels import Instruction as Do
from survgen.families.compiler import expressions as ex
from survgen.families.compiler.expressions import Expression
from survgen.families.compiler.formula import Formula, as_lines
from survgen.families.compiler.parameters import Parameter

CumulativeHazard = Callable[[Any, Any], Any]


def _log_ndtr(a: Expression) -> Expression:
    return ex.node(Do.LOG_NDTR, a)


def _erfc(a: Expression) -> Expression:
    return ex.multiply(ex.constant(2), ex.exp(_log_ndtr(ex.multiply(ex.constant(-math.sqrt(2)), a))))


def _maximum(a: Expression, b: Expression) -> Expression:
    return a if b.op == Do.CONSTANT and b.number == -math.inf else ex.select(ex.less(a, b), b, a)


def _minimum(a: Expression, b: Expression) -> Expression:
    return ex.select(ex.less(b, a), b, a)


def _not(a: Expression) -> Expression:
    return ex.select(a, ex.ZERO, ex.ONE)


def _sinh(a: Expression) -> Expression:
    return ex.divide(ex.subtract(ex.expm1(a), ex.expm1(ex.negative(a))), ex.constant(2))


def _tanh(a: Expression) -> Expression:
    fall = ex.expm1(ex.multiply(ex.constant(-2), a))
    return ex.divide(ex.negative(fall), ex.add(ex.constant(2), fall))


_FUNCTIONS: dict[str, Callable[..., Expression]] = {
    "add": ex.add,
    "subtract": ex.subtract,
    "multiply": ex.multiply,
    "divide": ex.divide,
    "negative": ex.negative,
    "power": ex.power,
    "float_power": ex.power,
    "reciprocal": lambda a: ex.divide(ex.ONE, a),
    "square": lambda a: ex.power(a, ex.constant(2)),
    "sqrt": lambda a: ex.power(a, ex.constant(0.5)),
    "absolute": lambda a: _maximum(a, ex.negative(a)),
    "exp": ex.exp,
    "expm1": ex.expm1,
    "log": ex.log,
    "log10": lambda a: ex.divide(ex.log(a), ex.constant(math.log(10))),
    "log2": lambda a: ex.divide(ex.log(a), ex.constant(math.log(2))),
    "log1p": ex.log1p,
    "logaddexp": ex.logaddexp,
    "sin": lambda a: ex.node(Do.SIN, a),
    "cos": lambda a: ex.node(Do.COS, a),
    "tan": lambda a: ex.divide(ex.node(Do.SIN, a), ex.node(Do.COS, a)),
    "arctan": lambda a: ex.node(Do.ARCTAN, a),
    "sinh": _sinh,
    "cosh": lambda a: ex.divide(ex.add(ex.exp(a), ex.exp(ex.negative(a))), ex.constant(2)),
    "tanh": _tanh,
    "expit": ex.sigmoid,
    "log_ndtr": _log_ndtr,
    "ndtr": lambda a: ex.exp(_log_ndtr(a)),
    "erfc": _erfc,
    "erf": lambda a: ex.subtract(ex.ONE, _erfc(a)),
    "maximum": _maximum,
    "minimum": _minimum,
    "clip": lambda a, low, high: _minimum(_maximum(a, low), high),
    "where": ex.select,
    "less": ex.less,
    "greater": lambda a, b: ex.less(b, a),
    "less_equal": lambda a, b: _not(ex.less(b, a)),
    "greater_equal": lambda a, b: _not(ex.less(a, b)),
    "logical_and": lambda a, b: ex.select(a, b, ex.ZERO),
    "logical_or": lambda a, b: ex.select(a, ex.ONE, b),
    "logical_not": _not,
    "ones_like": lambda a: ex.ONE,
    "zeros_like": lambda a: ex.ZERO,
}
_ALIASES = {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not"}


def _unsupported(what: str) -> NoReturn:
    raise ValueError(
        f"The cumulative hazard uses {what}, which survgen cannot differentiate. Write it as one elementwise "
        f"expression in params and times, from arithmetic, comparisons and: {', '.join(sorted(_FUNCTIONS))}."
    )


def _expression(value: object) -> Expression:
    if isinstance(value, Traced):
        return value.expression
    if np.size(value) != 1:  # type: ignore[arg-type]
        _unsupported("an array of constants")
    return ex.constant(np.asarray(value, dtype=float).item())


def _call(name: str, *operands: object) -> Traced:
    function = _FUNCTIONS.get(_ALIASES.get(name, name))
    if function is None:
        _unsupported(name)
    return Traced(function(*map(_expression, operands)))


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for an array, and records what NumPy is asked to do with it."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> Traced:
        return _call(ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}", *inputs)

    def __array_function__(
        self, function: Callable[..., object], kinds: object, args: Sequence[object], options: dict[str, object]
    ) -> Traced:
        if function.__name__ == "clip":
            bounds = [*args[1:], *options.values(), None][:2]
            low, high = (b if b is not None else end for b, end in zip(bounds, (-math.inf, math.inf), strict=True))
            return _call("clip", args[0], low, high)
        return _call(function.__name__, *args)

    def __bool__(self) -> NoReturn:
        _unsupported("a Python `if`, `min` or `max` on a value (np.where does the same)")

    def __float__(self) -> NoReturn:
        _unsupported("a function that needs a plain number, such as one from the math module")

    def __iter__(self) -> Iterator[Traced]:
        _unsupported("a loop over the times")


def _normal_method(name: str, sign: float) -> Callable[..., Traced]:
    return lambda x, loc=0.0, scale=1.0: _call(name, sign * (x - loc) / scale)


# scipy.stats turns its input into an array at once, so it cannot be traced as it is.
_NORMAL = types.SimpleNamespace(
    cdf=_normal_method("ndtr", 1),
    sf=_normal_method("ndtr", -1),
    logcdf=_normal_method("log_ndtr", 1),
    logsf=_normal_method("log_ndtr", -1),
)


def _with_traceable_normal(function: CumulativeHazard) -> CumulativeHazard:
    plain = getattr(function, "__func__", function)
    if not isinstance(plain, types.FunctionType) or not hasattr(plain.__globals__.get("norm"), "logcdf"):
        return function
    names = plain.__globals__ | {"norm": _NORMAL}
    copy = types.FunctionType(plain.__code__, names, None, plain.__defaults__, plain.__closure__)
    return types.MethodType(copy, function.__self__) if isinstance(function, types.MethodType) else copy


def _from_link(parameter: Parameter, u: Expression) -> Expression:
    lower, upper = ex.constant(parameter.lower), ex.constant(parameter.upper)
    if parameter.is_real:
        return u
    if parameter.upper == math.inf:
        return ex.add(lower, ex.exp(u))
    if parameter.lower == -math.inf:
        return ex.subtract(upper, ex.exp(ex.negative(u)))
    return reduce(ex.add, [lower, ex.multiply(ex.subtract(upper, lower), ex.sigmoid(u))])


def trace(function: CumulativeHazard, parameters: Sequence[Parameter]) -> Formula:
    symbols = tuple(Traced(_from_link(p, ex.slot(index))) for index, p in enumerate(parameters))
    try:
        result = _with_traceable_normal(function)(symbols, Traced(ex.exp(ex.X)))
    except (TypeError, AttributeError, IndexError) as error:
        raise ValueError(
            f"The cumulative hazard could not be called as function(params, times) with {len(parameters)} "
            f"parameters: {error}. It must be one elementwise NumPy expression."
        ) from error
    level = ex.log(_expression(result))
    if ex.derivative(level, ex.X) is ex.ZERO:
        raise ValueError("The cumulative hazard does not depend on times. Its arguments are (params, times).")
    return Formula(tuple(as_lines([level])[0]), tuple(p.name for p in parameters))
