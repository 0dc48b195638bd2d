"""Spreadsheet formulas that also know their values, so that each can be checked before it is written.

A value is NaN wherever a spreadsheet would show an error. Only functions that Excel and LibreOffice share are used.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

ROW, ROW_ABOVE, ROW_BELOW = "#", "@", "~"  # stand for row numbers in the text of a column's formula
_COMPARISON, _SUM, _PRODUCT, _ATOM = range(4)
_LARGEST_SHAPE = 1e5  # beyond this, spreadsheets' incomplete gamma and beta functions lose their accuracy

Operand: TypeAlias = "Cell | float"


def _checked(function: Callable[..., Any], *values: Any) -> Any:
    with np.errstate(all="ignore"):
        result = np.asarray(function(*values), dtype=np.float64)
        return np.where(np.isfinite(result + 0 * sum(values)), result, np.nan)


@dataclass(frozen=True, eq=False)
class Cell:
    text: str
    value: Any
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    def _with(self, sign: str, other: Operand, function: Callable[..., Any], binding: int) -> Cell:
        right = cell(other)
        text = self.within(binding) + sign + right.within(binding + (sign not in "+*"))
        return Cell(text, _checked(function, self.value, right.value), binding)

    def __add__(self, other: Operand) -> Cell:
        return self._with("+", other, np.add, _SUM)

    def __sub__(self, other: Operand) -> Cell:
        return self._with("-", other, np.subtract, _SUM)

    def __mul__(self, other: Operand) -> Cell:
        return self._with("*", other, np.multiply, _PRODUCT)

    def __truediv__(self, other: Operand) -> Cell:
        return self._with("/", other, np.divide, _PRODUCT)

    def __pow__(self, other: Operand) -> Cell:
        return Cell(
            f"{self.within(_ATOM)}^{cell(other).within(_ATOM)}",
            _checked(np.power, self.value, cell(other).value),
            _PRODUCT,
        )

    def __lt__(self, other: Operand) -> Cell:
        return self._with("<", other, np.less, _COMPARISON)

    def __gt__(self, other: Operand) -> Cell:
        return self._with(">", other, np.greater, _COMPARISON)

    def __neg__(self) -> Cell:
        return Cell(f"-{self.within(_ATOM)}", -self.value, _SUM)

    def __radd__(self, other: float) -> Cell:
        return cell(other) + self

    def __rsub__(self, other: float) -> Cell:
        return cell(other) - self

    def __rmul__(self, other: float) -> Cell:
        return cell(other) * self

    def __rtruediv__(self, other: float) -> Cell:
        return cell(other) / self


def cell(operand: Operand) -> Cell:
    if isinstance(operand, Cell):
        return operand
    number = float(np.clip(operand, -1e300, 1e300))
    return Cell(repr(number).removesuffix(".0").upper(), np.float64(number), _SUM if number < 0 else _ATOM)


def total(terms: list[Cell]) -> Cell:
    return sum(terms[1:], terms[0]) if terms else cell(0)


def _function(name: str, function: Callable[..., Any], rest: str = "") -> Callable[..., Cell]:
    def call(*operands: Operand) -> Cell:
        cells = list(map(cell, operands))
        return Cell(
            f"{name}({','.join(own.text for own in cells)}{rest})", _checked(function, *(own.value for own in cells))
        )

    return call


def choose(condition: Cell, if_true: Operand, otherwise: Operand) -> Cell:
    """Only the branch that is taken can give an error."""
    first, second = cell(if_true), cell(otherwise)
    value = np.where(np.isnan(condition.value), np.nan, np.where(condition.value != 0, first.value, second.value))
    return Cell(f"IF({condition.text},{first.text},{second.text})", value)


exp, ln, sqrt, absolute = map(_function, ("EXP", "LN", "SQRT", "ABS"), (np.exp, np.log, np.sqrt, np.abs))
sin, cos, arctan = map(_function, ("SIN", "COS", "ATAN"), (np.sin, np.cos, np.arctan))
sign = _function("SIGN", np.sign)
least, most = _function("MIN", np.minimum), _function("MAX", np.maximum)
normal_cdf, normal_quantile = _function("NORMSDIST", special.ndtr), _function("NORMSINV", special.ndtri)
gamma_cdf = _function("GAMMADIST", lambda x, k: np.where(k < _LARGEST_SHAPE, special.gammainc(k, x), np.nan), ",1,TRUE")
beta_cdf = _function("BETADIST", lambda x, a, b: np.where(a + b < _LARGEST_SHAPE, special.betainc(a, b, x), np.nan))
