"""The steps that families are written in, and the algebra that shortens a list of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from survgen._kernels import Op


class Scale(StrEnum):
    """What the running value stands for."""

    TIME = "time"
    HAZARD = "hazard"  # H = -log S
    ODDS = "odds"  # O = F / S
    REVERSED = "reversed"  # R = -log F
    PROBIT = "probit"  # exp(z), where F = Phi(z)


@dataclass(frozen=True, slots=True)
class Monomial:
    """A product of powers of parameters, such as 1 / delta, held as a linear form in their links."""

    powers: tuple[tuple[str, float], ...] = ()
    log_constant: float = 0.0

    def __mul__(self, other: Monomial | float) -> Monomial:
        factor = monomial(other)
        powers = dict(self.powers)
        for name, exponent in factor.powers:
            powers[name] = powers.get(name, 0.0) + exponent
        kept = tuple(item for item in powers.items() if item[1])
        return Monomial(kept, self.log_constant + factor.log_constant)

    def __pow__(self, exponent: float) -> Monomial:
        return Monomial(tuple((name, p * exponent) for name, p in self.powers), self.log_constant * exponent)

    def __truediv__(self, other: Monomial | float) -> Monomial:
        return self * monomial(other) ** -1

    def __rtruediv__(self, other: float) -> Monomial:
        return self**-1 * other

    def renamed(self, names: Mapping[str, str]) -> Monomial:
        return Monomial(tuple((names.get(name, name), p) for name, p in self.powers), self.log_constant)

    def substituted(self, links: Mapping[str, float]) -> Monomial:
        if not links:
            return self
        constant = self.log_constant + sum(p * links[name] for name, p in self.powers if name in links)
        return Monomial(tuple(item for item in self.powers if item[0] not in links), constant)


ONE = Monomial()


def symbol(name: str) -> Monomial:
    return Monomial(((name, 1.0),))


def symbols(names: str) -> list[Monomial]:
    return [symbol(name) for name in names.split()]


def monomial(value: Monomial | float) -> Monomial:
    return value if isinstance(value, Monomial) else Monomial((), math.log(value))


class Step(NamedTuple):
    op: Op
    argument: Monomial = ONE
    others: tuple[Monomial, ...] = ()  # for a step that reads several slots

    @property
    def arguments(self) -> tuple[Monomial, ...]:
        return (self.argument, *self.others)

    @property
    def slots(self) -> tuple[Monomial, ...]:
        """The arguments that the kernel reads from slots. A lone constant is part of the step."""
        return self.arguments if self.others or self.argument.powers else ()

    def mapped(self, change: Callable[[Monomial], Monomial]) -> Step:
        return Step(self.op, change(self.argument), tuple(map(change, self.others)))


class Move(NamedTuple):
    """Steps that read the running value on one scale and leave it on another."""

    reads: Scale
    writes: Scale
    steps: tuple[Step, ...] = ()


def apply(op: Op, scale: Scale, argument: Monomial | float = ONE, giving: Scale | None = None) -> Move:
    return Move(scale, giving or scale, (Step(op, monomial(argument)),))


def jointly(op: Op, scale: Scale, arguments: Iterable[Monomial], giving: Scale | None = None) -> Move:
    first, *others = arguments
    return Move(scale, giving or scale, (Step(op, first, tuple(others)),))


def multiply(scale: Scale, factor: Monomial | float, giving: Scale | None = None) -> Move:
    return apply(Op.SHIFT, scale, factor, giving)


def power(scale: Scale, exponent: Monomial | float, giving: Scale | None = None) -> Move:
    return apply(Op.POWER, scale, exponent, giving)


_EXPM1, _LOG1P, _RECIPROCAL = Step(Op.EXPM1), Step(Op.LOG1P), Step(Op.RECIPROCAL)
_TO_ODDS = {Scale.HAZARD: [_EXPM1], Scale.ODDS: [], Scale.REVERSED: [_EXPM1, _RECIPROCAL]}
_FROM_ODDS = {Scale.HAZARD: [_LOG1P], Scale.ODDS: [], Scale.REVERSED: [_RECIPROCAL, _LOG1P]}
_TO_ODDS[Scale.PROBIT], _FROM_ODDS[Scale.PROBIT] = [Step(Op.NORMAL)], [Step(Op.PROBIT)]
_INVERSE = {Op.EXPM1: Op.LOG1P, Op.LOG1P: Op.EXPM1, Op.RECIPROCAL: Op.RECIPROCAL}
_INVERSE |= {Op.NORMAL: Op.PROBIT, Op.PROBIT: Op.NORMAL}
_DOUBLE = Step(Op.SHIFT, monomial(2.0))


def conversion(source: Scale, target: Scale) -> list[Step]:
    return [] if source == target else _TO_ODDS[source] + _FROM_ODDS[target]


def shortened(steps: Iterable[Step]) -> list[Step]:
    """The same map in fewer steps: inverses cancel, and neighbours of one kind merge."""
    result: list[Step] = []
    for step in steps:
        _append(result, step)
    return result


def _append(steps: list[Step], step: Step) -> None:
    last = steps[-1].op if steps else None
    merges = step.op in (Op.SHIFT, Op.POWER)
    if merges and step.argument == ONE:
        return
    if merges and last == step.op:
        _append(steps, Step(step.op, steps.pop().argument * step.argument))
    elif merges and last == Op.RECIPROCAL:
        steps.pop()
        _append(steps, Step(Op.SHIFT, 1 / step.argument) if step.op == Op.SHIFT else step)
        _append(steps, _RECIPROCAL)
    elif last is not None and last == _INVERSE.get(step.op):
        steps.pop()
    elif step.op == Op.EXPM1 and steps[-2:] == [_LOG1P, _DOUBLE]:
        steps[-2:] = [Step(Op.SQUARE)]
    else:
        steps.append(step)
