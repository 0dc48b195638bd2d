"""The natural cubic spline of Royston and Parmar, for what must be known of it outside the kernel.

Knots are in log time here. The coefficients multiply 1, x, and one function for each interior knot.
"""

import numpy as np

from survgen._kernels import Array


def _truncated_powers(x: Array, knots: Array, degree: int) -> Array:
    powers, shares = np.maximum(x[:, None] - knots, 0.0) ** degree, (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
    columns: Array = powers[:, 1:-1] - shares * powers[:, :1] - (1 - shares) * powers[:, -1:]
    return columns


def with_midpoints(knots: Array) -> Array:
    return np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)


def basis(x: Array, knots: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x, _truncated_powers(x, knots, 3)])


def slope_controls(knots: Array) -> Array:
    """From the coefficients to the Bernstein coefficients of the slope, in units of the knots' whole span.

    The slope is a quadratic between neighbouring knots, which share a row, and is constant beyond the outer ones.
    """
    x = with_midpoints(knots)
    controls = np.column_stack([np.zeros(len(x)), np.ones(len(x)), 3 * _truncated_powers(x, knots, 2)])
    controls[1::2] = 2 * controls[1::2] - (controls[:-1:2] + controls[2::2]) / 2
    controls *= knots[-1] - knots[0]
    return controls


def least_slopes(controls: Array) -> Array:
    """The exact minimum of each piece, from Bernstein coefficients along the first axis."""
    start, middle, end = controls[:-1:2], controls[1::2], controls[2::2]
    ends = np.minimum(start, end)
    with np.errstate(all="ignore"):
        return np.where(middle < ends, (start * end - middle**2) / (start - 2 * middle + end), ends)
