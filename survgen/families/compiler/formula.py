"""A baseline given as an expression for log H, in a form that can be stored and run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from survgen._kernels import Instruction as Do
from survgen.families.compiler import expressions as ex
from survgen.families.compiler.steps import ONE, Monomial, symbol

_ARITY = {Do.CONSTANT: 0, Do.X: 0, Do.SLOT: 0, Do.ADD: 2, Do.MULTIPLY: 2, Do.DIVIDE: 2, Do.LESS: 2, Do.SELECT: 3}


class Line(NamedTuple):
    op: Do
    operands: tuple[int, ...]  # earlier lines
    number: float  # a constant's value, or a slot's index


def as_lines(roots: Iterable[ex.Expression]) -> tuple[list[Line], dict[ex.Expression, int]]:
    position = {part: index for index, part in enumerate(ex.in_order(roots))}
    lines = [Line(part.op, tuple(position[o] for o in part.operands), part.number) for part in position]
    return lines, position


@dataclass(frozen=True)
class Formula:
    """The last line is log H at t times `time_factor`. Slot k is the link of parameter `names[k]`."""

    lines: tuple[Line, ...]
    names: tuple[str, ...]
    time_factor: Monomial = ONE

    def __post_init__(self) -> None:
        # The C interpreter trusts these, and a formula may come from a file.
        for index, line in enumerate(self.lines):
            is_wired = len(line.operands) == _ARITY.get(line.op, 1) and all(0 <= o < index for o in line.operands)
            if not is_wired or (line.op == Do.SLOT and line.number not in range(len(self.names))):
                raise ValueError(f"line {index} of the formula is malformed")
        if not self.lines:
            raise ValueError("the formula is empty")

    def renamed(self, names: Mapping[str, str]) -> Formula:
        new_names = tuple(names.get(name, name) for name in self.names)
        return replace(self, names=new_names, time_factor=self.time_factor.renamed(names))

    def compiled(self) -> tuple[list[Monomial], list[tuple[int, int, int, int, float]], list[int], int]:
        """The slots' arguments, the kernel's code, its output registers and the length of the value part."""
        parts: list[ex.Expression] = []
        for line in self.lines:
            parts.append(ex.node(line.op, *(parts[o] for o in line.operands), number=line.number))
        level, arguments = parts[-1], [symbol(name) for name in self.names]
        if self.time_factor != ONE:
            level = ex.replaced(level, {ex.X: ex.add(ex.X, ex.slot(len(arguments)))})
            arguments.append(self.time_factor)
        slots = [ex.slot(index) for index in range(len(arguments))]
        values = (level, ex.log(ex.derivative(level, ex.X)))
        firsts = [[ex.derivative(value, slot) for value in values] for slot in slots]
        seconds = [
            ex.derivative(first, slot) for k, pair in enumerate(firsts) for slot in slots[: k + 1] for first in pair
        ]
        outputs = [*values, *(first for pair in firsts for first in pair), *seconds]
        lines, position = as_lines(outputs)
        code = []
        for op, operands, number in lines:
            a, b, c = (int(number), 0, 0) if op == Do.SLOT else (*operands, 0, 0, 0)[:3]
            code.append((int(op), a, b, c, number))
        n_value_code = 1 + max(position[value] for value in values)
        return arguments, code, [position[output] for output in outputs], n_value_code
