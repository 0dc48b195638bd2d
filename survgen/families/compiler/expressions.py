"""Symbolic expressions in x = log t and some slots: simplified as they are built, and differentiable.

Expressions are interned, so that equal ones are one object and shared parts are computed once.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from weakref import WeakValueDictionary

import numpy as np

from survgen._kernels import Instruction as Do

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Expression:
    """`is_positive` is whether that is certain from the form alone. It and the logarithm are kept once known, since a
    part can be shared along exponentially many paths."""

    __slots__ = ("__weakref__", "is_positive", "logarithm", "number", "op", "operands")

    def __init__(self, op: Do, operands: tuple[Expression, ...], number: float) -> None:
        self.op, self.operands, self.number = op, operands, number
        self.logarithm: Expression | None = None
        self.is_positive: bool = op in (Do.EXP, Do.SOFTPLUS) or (op == Do.CONSTANT and number > 0)
        if op in (Do.ADD, Do.MULTIPLY, Do.DIVIDE, Do.EXPM1):
            self.is_positive = all(operand.is_positive for operand in operands)


_interned: WeakValueDictionary[tuple[object, ...], Expression] = WeakValueDictionary()
_lock = threading.Lock()


def node(op: Do, *operands: Expression, number: float = 0.0) -> Expression:
    with _lock:
        return _interned.setdefault((op, number, *map(id, operands)), Expression(op, operands, number))


def constant(value: float) -> Expression:
    return node(Do.CONSTANT, number=float(value))


def slot(index: int) -> Expression:
    return node(Do.SLOT, number=float(index))


X, ZERO, ONE, MINUS_ONE = node(Do.X), constant(0), constant(1), constant(-1)


def add(a: Expression, b: Expression) -> Expression:
    if a.op == b.op == Do.CONSTANT:
        return constant(a.number + b.number)
    return b if a is ZERO else a if b is ZERO else node(Do.ADD, a, b)


def multiply(a: Expression, b: Expression) -> Expression:
    if b.op == Do.CONSTANT:
        if a.op == Do.CONSTANT:
            return constant(a.number * b.number)
        a, b = b, a
    if a.op == Do.CONSTANT and b.op == Do.MULTIPLY and b.operands[0].op == Do.CONSTANT:
        return multiply(constant(a.number * b.operands[0].number), b.operands[1])
    return ZERO if a is ZERO else b if a is ONE else node(Do.MULTIPLY, a, b)


def negative(a: Expression) -> Expression:
    return multiply(MINUS_ONE, a)


def subtract(a: Expression, b: Expression) -> Expression:
    return add(a, negative(b))


def divide(a: Expression, b: Expression) -> Expression:
    if b.op == Do.CONSTANT and b.number:
        return multiply(constant(1 / b.number), a)
    return ZERO if a is ZERO else node(Do.DIVIDE, a, b)


def less(a: Expression, b: Expression) -> Expression:
    return node(Do.LESS, a, b)


def select(condition: Expression, chosen: Expression, otherwise: Expression) -> Expression:
    if condition.op == Do.CONSTANT:
        return chosen if condition.number else otherwise
    return chosen if chosen is otherwise else node(Do.SELECT, condition, chosen, otherwise)


def _function(op: Do, a: Expression, on_number: Callable[[float], float]) -> Expression:
    if a.op != Do.CONSTANT:
        return node(op, a)
    with np.errstate(all="ignore"):
        return constant(on_number(a.number))


def exp(a: Expression) -> Expression:
    return _function(Do.EXP, a, np.exp)


def expm1(a: Expression) -> Expression:
    return _function(Do.EXPM1, a, np.expm1)


def softplus(a: Expression) -> Expression:
    return node(Do.SOFTPLUS, a)


def sigmoid(a: Expression) -> Expression:
    return exp(negative(softplus(negative(a))))


def logaddexp(a: Expression, b: Expression) -> Expression:
    return select(less(a, b), add(b, softplus(subtract(a, b))), add(a, softplus(subtract(b, a))))


def log1p(a: Expression) -> Expression:
    return softplus(log(a)) if a.is_positive and a.op != Do.CONSTANT else _function(Do.LOG1P, a, np.log1p)


def log(a: Expression) -> Expression:
    if a.logarithm is None:
        a.logarithm = _logarithm(a)
    return a.logarithm


def _logarithm(a: Expression) -> Expression:
    """Taken inside products, sums and exponentials, so that they cannot overflow first."""
    if a.op == Do.EXP:
        return a.operands[0]
    if a.op in (Do.MULTIPLY, Do.DIVIDE) and any(operand.is_positive for operand in a.operands):
        return (add if a.op == Do.MULTIPLY else subtract)(log(a.operands[0]), log(a.operands[1]))
    if a.op == Do.ADD and ONE in a.operands:
        return log1p(a.operands[a.operands[0] is ONE])
    if a.op == Do.ADD and a.is_positive:
        return logaddexp(log(a.operands[0]), log(a.operands[1]))
    if a.op == Do.SOFTPLUS:
        return select(less(a.operands[0], constant(-37)), a.operands[0], node(Do.LOG, a))
    if a.op == Do.EXPM1 and a.is_positive:
        inner = a.operands[0]
        far = select(less(inner, constant(37)), node(Do.LOG, a), inner)
        return select(less(inner, constant(1e-17)), log(inner), far)
    return _function(Do.LOG, a, np.log)


def power(a: Expression, b: Expression) -> Expression:
    if b.op == Do.CONSTANT and b.number.is_integer() and abs(b.number) <= 16 and not a.is_positive:
        result = ONE
        for _ in range(int(abs(b.number))):
            result = multiply(result, a)
        return result if b.number >= 0 else divide(ONE, result)
    result = exp(multiply(b, log(a)))
    if a.is_positive:
        return result
    # A base that is exactly 0, as below a threshold, has no logarithm to differentiate.
    return select(less(ZERO, a), result, select(less(a, ZERO), result, ZERO))


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Every distinct part of `roots`, each after its operands."""
    done: dict[Expression, None] = {}
    pending = list(roots)[::-1]
    while pending:
        missing = [operand for operand in pending[-1].operands if operand not in done]
        if missing:
            pending.extend(missing)
        else:
            done[pending.pop()] = None
    return list(done)


def replaced(root: Expression, replacements: dict[Expression, Expression]) -> Expression:
    new = dict(replacements)
    for part in in_order([root]):
        if part not in new:
            new[part] = node(part.op, *(new[operand] for operand in part.operands), number=part.number)
    return new[root]


def derivative(root: Expression, variable: Expression) -> Expression:
    slopes = {variable: ONE}
    for part in in_order([root]):
        if part not in slopes:
            inner = [slopes[operand] for operand in part.operands]
            is_constant = part.op == Do.LESS or all(slope is ZERO for slope in inner)
            slopes[part] = ZERO if is_constant else _chain_rule(part, inner)
    return slopes[root]


def _chain_rule(part: Expression, slopes: list[Expression]) -> Expression:
    a, da = part.operands[0], slopes[0]
    match part.op:
        case Do.ADD:
            return add(da, slopes[1])
        case Do.MULTIPLY:
            return add(multiply(da, part.operands[1]), multiply(a, slopes[1]))
        case Do.DIVIDE:
            return divide(subtract(da, multiply(part, slopes[1])), part.operands[1])
        case Do.SELECT:
            return select(a, slopes[1], slopes[2])
        case Do.EXP | Do.EXPM1:
            return multiply(exp(a), da)
        case Do.LOG:
            return divide(da, a)
        case Do.LOG1P:
            return divide(da, add(ONE, a))
        case Do.SOFTPLUS:
            return multiply(sigmoid(a), da)
        case Do.LOG_NDTR:
            log_density = subtract(multiply(constant(-0.5), multiply(a, a)), constant(_LOG_ROOT_TWO_PI))
            return multiply(exp(subtract(log_density, part)), da)
        case Do.SIN:
            return multiply(node(Do.COS, a), da)
        case Do.COS:
            return negative(multiply(node(Do.SIN, a), da))
        case _:
            return divide(da, add(ONE, multiply(a, a)))
