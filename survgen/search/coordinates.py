"""The coordinates z that a search moves in, and the box that it stays in.

They are the model's coefficients, measured from a typical time of the data. So a family with a scale
presents the search with the same problem in every unit of time.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Mask
from survgen.families.compiler.parameters import Parameter, Role
from survgen.families.compiler.structure import Structure

SHAPE_BOUND = math.log(1e8)  # by then a family differs from its limiting model in the eighth digit
_SCALE_BOUND = 300.0  # a scale must make up for any shape, yet its variance must still be a float
_REAL_BOUND = 1e8  # for a user's unbounded parameter, which is not a logarithm
_SKEW_BOUND = 100.0  # the generalised gamma's shape is 1 / lambda^2, so this is already a cliff


class Box(NamedTuple):
    lower: Array
    upper: Array

    def holding(self, index: int, value: float) -> Box:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index] = upper[index] = value
        return Box(lower, upper)

    def touches(self, z: Array) -> Mask:
        return (z <= self.lower) | (z >= self.upper)

    def meets(self, z: Array) -> Mask:
        """As `touches`, but for the coordinates that are held."""
        return self.touches(z) & (self.lower < self.upper)


def _layout(parameter: Parameter) -> tuple[float, float, float]:
    """Multiples of the log reference time in the coordinate's centre and log unit, and its bound."""
    match parameter.role:
        case Role.SPLINE:
            return 0, 0, _SCALE_BOUND
        case Role.SCALE | Role.PIECE:
            return 1, 0, _SCALE_BOUND
        case Role.RATE:
            return (0, -1, 2 * _SCALE_BOUND) if parameter.is_real else (-1, 0, _SCALE_BOUND)
        case Role.COEFFICIENT:
            return 0, 0, _REAL_BOUND if parameter.is_real else _SCALE_BOUND
        case Role.SKEW:
            return 0, 0, _SKEW_BOUND
    return 0, 0, SHAPE_BOUND


@lru_cache(maxsize=256)
def _layouts(structure: Structure) -> tuple[Array, Array, Box]:
    centre, unit, bound = np.array([_layout(p) for p in structure.free], dtype=float).reshape(-1, 3).T
    return centre, unit, Box(-bound, bound.copy())


class Coordinates(NamedTuple):
    """coefficients = centre + unit * (basis @ z). The basis is None, for the identity, but in splines and profiles."""

    centre: Array
    unit: Array
    box: Box
    basis: Array | None = None

    @staticmethod
    def around(structure: Structure, log_time: float) -> Coordinates:
        centre, unit, box = _layouts(structure)
        return Coordinates(centre * log_time, np.exp(unit * log_time), box)

    def coefficients(self, z: Array) -> Array:
        return self.centre + self.unit * (z if self.basis is None else self.basis @ z)

    def locate(self, coefficients: Array) -> Array:
        z = (coefficients - self.centre) / self.unit
        return z if self.basis is None else np.linalg.solve(self.basis, z).astype(np.float64)

    @property
    def jacobian(self) -> Array:
        return np.diag(self.unit) if self.basis is None else self.unit[:, None] * self.basis

    def slopes_of(self, contrasts: Array) -> Array:
        """Of `contrasts @ coefficients`, in z."""
        return contrasts * self.unit if self.basis is None else contrasts * self.unit @ self.basis

    def moves(self, steps: Array) -> Array:
        """The change in the coefficients for each column of `steps` in z."""
        return (steps if self.basis is None else self.basis @ steps) * self.unit[:, None]

    def moved_by(self, chosen: Mask) -> Mask:
        """The coefficients that depend on any chosen coordinate."""
        return chosen.copy() if self.basis is None else (self.basis != 0) @ chosen

    def axis_of(self, contrast: Array) -> int:
        """The coordinate that moves `contrast @ coefficients` most."""
        return int(np.argmax(np.abs(self.slopes_of(contrast))))

    def isolating(self, contrast: Array) -> Coordinates:
        """Sheared so that `contrast @ coefficients` rises with one coordinate, and depends on no other."""
        axis, slopes, shear = self.axis_of(contrast), self.slopes_of(contrast), np.eye(len(contrast))
        shear[axis] = -slopes / slopes[axis]
        shear[axis, axis] = np.sign(slopes[axis])
        return self._replace(basis=shear if self.basis is None else self.basis @ shear)
