"""The enumerations and records of csrc/survgen.h, in the same order."""

import math
from enum import IntEnum
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]


class Op(IntEnum):
    SHIFT = 0
    POWER = 1
    EXPM1 = 2
    LOG1P = 3
    RECIPROCAL = 4
    SQUARE = 5
    GOMPERTZ = 6
    SIGNED_GOMPERTZ = 7
    POISSON = 8
    TRANSMUTED = 9
    LINDLEY = 10
    MIXTURE_CURE = 11
    NONMIXTURE_CURE = 12
    NORMAL = 13
    GAMMA = 14
    GENERALIZED_GAMMA = 15
    PROBIT = 16
    BETA = 17
    GENERALIZED_F = 18
    SPLINE = 19
    PIECEWISE = 20


class Instruction(IntEnum):
    CONSTANT = 0
    X = 1
    SLOT = 2
    ADD = 3
    MULTIPLY = 4
    DIVIDE = 5
    EXP = 6
    EXPM1 = 7
    LOG = 8
    LOG1P = 9
    SOFTPLUS = 10
    LESS = 11
    SELECT = 12
    LOG_NDTR = 13
    SIN = 14
    COS = 15
    ARCTAN = 16


class Quantity(IntEnum):
    LOG_DENSITY = 0
    LOG_SURVIVAL = 1
    LOG_CDF = 2
    LOG_HAZARD = 3
    LOG_CUMULATIVE_HAZARD = 4
    LOG_INTERVAL = 5
    CDF_DISTANCE = 6
    HAZARD_DISTANCE = 7


class Curve(IntEnum):
    PDF = 0
    SF = 1
    CDF = 2
    HAZARD = 3


class Level(IntEnum):
    CDF = 0
    SF = 1
    LOG_ODDS = 2


class Term(NamedTuple):
    """A weighted sum of one quantity over rows at x = log t."""

    quantity: Quantity
    x: Array
    weights: Array | None = None
    other: Array | None = None
    ceiling: float = math.inf
    covariates: Array | None = None
    background: Array | None = None  # the log of a known hazard that is added: in a unit of x, or over an interval


class Monotonicity(NamedTuple):
    """Quadratic pieces that must not be negative. Their Bernstein coefficients are `pattern @ (rows @ [*z, 1])`."""

    patterns: Array
    rows: Array  # by the patterns' dimension, and by coefficient; neighbouring pieces share an end
    weight: float  # of their penalty, at its softest


BACKGROUND_QUANTITIES = frozenset({Quantity.LOG_HAZARD, Quantity.LOG_CDF, Quantity.LOG_INTERVAL})
JOINT_STEPS = frozenset({Op.BETA, Op.GENERALIZED_F, Op.SPLINE, Op.PIECEWISE})  # they read several slots
SPECIAL_STEPS = frozenset({Op.GAMMA, Op.GENERALIZED_GAMMA, Op.PROBIT, Op.BETA, Op.GENERALIZED_F})
