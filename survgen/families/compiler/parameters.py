"""A parameter's domain, its link to the real line, and its part in the model."""

import keyword
import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

# Far enough that a bound which the domain includes is met to rounding.
_LINK_AT_BOUND = 700.0


class Role(StrEnum):
    """How a parameter changes with the unit of time, which decides where a search looks for it."""

    SHAPE = "shape"  # not at all
    SCALE = "scale"  # as a time, or as the log of one if it is unbounded
    RATE = "rate"  # as 1 / time
    COEFFICIENT = "coefficient"  # in some other way, or unknown
    SKEW = "skew"  # not at all, and it is not a logarithm
    SPLINE = "spline"  # together with the spline's other coefficients
    PIECE = "piece"  # as a time, but it acts between two knots alone


SHAPES = (Role.SHAPE, Role.SKEW)  # the parameters that no unit of time changes


@dataclass(frozen=True, slots=True)
class Parameter:
    name: str
    role: Role = Role.SHAPE
    lower: float = 0.0
    upper: float = math.inf
    includes_bounds: bool = False
    # What the model becomes as the parameter runs to either end of its domain, if that is simpler.
    at_lower: str = ""
    at_upper: str = ""

    @property
    def is_positive(self) -> bool:
        return self.lower == 0 and self.upper == math.inf

    @property
    def is_real(self) -> bool:
        return self.lower == -math.inf and self.upper == math.inf

    def checked(self, value: Any) -> float:
        """`value` as a float, or a ValueError that names this parameter."""
        try:
            is_number = not isinstance(value, str | bytes) and np.ndim(value) == 0 and np.isrealobj(value)
            number = float(value) if is_number else math.nan
        except (TypeError, ValueError):
            number = math.nan
        is_on_bound = self.includes_bounds and number in (self.lower, self.upper) and math.isfinite(number)
        if self.lower < number < self.upper or is_on_bound:
            return number
        if self.is_positive or self.is_real:
            domain = "a positive, finite number" if self.is_positive else "a finite number"
        else:
            left, right = "[]" if self.includes_bounds else "()"
            domain = f"a number in {left}{self.lower:g}, {self.upper:g}{right}"
        raise ValueError(f"The parameter {self.name} must be {domain}, not {value!r}.")

    def link(self, value: float) -> float:
        """The unconstrained value: a log, a logit or the value itself."""
        if value in (self.lower, self.upper):
            return _LINK_AT_BOUND if value == self.upper else -_LINK_AT_BOUND
        above = math.log(value - self.lower) if self.lower > -math.inf else None
        below = math.log(self.upper - value) if self.upper < math.inf else None
        if above is None and below is None:
            return value
        return (above or 0.0) - (below or 0.0)

    def unlink(self, u: float) -> float:
        if self.is_real:
            return float(u)
        if self.upper == math.inf:
            return self.lower + _exp(u)
        if self.lower == -math.inf:
            return self.upper - _exp(-u)
        return self.lower + (self.upper - self.lower) / (1 + _exp(-u))

    def link_derivatives(self, value: float) -> tuple[float, float]:
        """The first and second derivatives of `link`."""
        if self.is_real:
            return 1.0, 0.0
        if value in (self.lower, self.upper):
            return math.nan, math.nan
        above, below = 1 / (value - self.lower), 1 / (self.upper - value)
        return above + below, below * below - above * above


def _exp(u: float) -> float:
    return math.inf if u > 709.78 else math.exp(u)


def real(name: str, role: Role) -> Parameter:
    return Parameter(name, role, -math.inf)


def check_names(names: Sequence[str]) -> None:
    for name in names:
        if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
            raise ValueError(f"{name!r} cannot name a parameter. Use letters, digits and inner underscores.")
        if keyword.iskeyword(name):
            raise ValueError(f"{name!r} is a Python keyword. Name the parameter {name + '_'!r}.")
    if len({name.rstrip("_") for name in names}) < len(names):
        raise ValueError(f"The parameter names {tuple(names)} repeat. Give each its own.")
