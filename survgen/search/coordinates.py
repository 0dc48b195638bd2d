"""The coordinates z that a search moves in, and the box that it stays in.

They are the parameters' links, measured from a typical time of the data. So a family with a scale
presents the search with the same problem in every unit of time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from survgen._kernels import Array
from survgen.families.compiler.parameters import Parameter, Role

SHAPE_LIMIT = math.log(1e8)
# A scale must make up for any shape, yet its variance must still be a float.
WIDE_LIMIT = 300.0


def _layout(parameter: Parameter) -> tuple[float, float, float]:
    """Multiples of the log reference time in the link's centre and log unit, and the limit."""
    match parameter.role:
        case Role.SCALE:
            return 1, 0, WIDE_LIMIT
        case Role.RATE:
            return (0, -1, 2 * WIDE_LIMIT) if parameter.is_real else (-1, 0, WIDE_LIMIT)
        case Role.COEFFICIENT:
            return 0, 0, 1e8 if parameter.is_real else WIDE_LIMIT
        case Role.SKEW:
            return 0, 0, 100
    return 0, 0, SHAPE_LIMIT


@lru_cache(maxsize=256)
def _layouts(parameters: tuple[Parameter, ...]) -> tuple[Array, Array, Array, Array]:
    centre, unit, limit = np.array([_layout(p) for p in parameters], dtype=float).reshape(-1, 3).T
    return centre, unit, -limit, limit.copy()


@dataclass(frozen=True, eq=False, slots=True)
class Coordinates:
    """links = centre + unit * z, for lower <= z <= upper."""

    centre: Array
    unit: Array
    lower: Array
    upper: Array

    @staticmethod
    def around(parameters: tuple[Parameter, ...], log_time: float) -> Coordinates:
        centre, unit, lower, upper = _layouts(parameters)
        return Coordinates(centre * log_time, np.exp(unit * log_time), lower, upper)

    def links(self, z: Array) -> Array:
        return self.centre + self.unit * z

    def of_links(self, links: Array) -> Array:
        return (links - self.centre) / self.unit
