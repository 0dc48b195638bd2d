"""Maximises an objective less a sum of absolute values, which is smooth within each orthant."""

import numpy as np

from survgen._kernels import Array
from survgen.search.coordinates import Box
from survgen.search.landscape import EXACT, Landscape, Run
from survgen.search.penalty import Penalty

_MOST_ORTHANTS = 200  # each is higher than the last, and a few is usual
_ROUNDING = 1e-9


def with_lasso(landscape: Landscape, smooth: Penalty, costs: Array, start: Array) -> tuple[Run, Penalty]:
    """The maximum under `smooth` and costs @ |coefficients|; and a smooth penalty that has it for a maximum too.

    Each coefficient with a cost must have a coordinate of its own.
    """
    coordinates, is_costly, z = landscape.coordinates, costs > 0, start
    zero = coordinates.locate(np.zeros(len(z)))
    signs = np.where(z < zero, -1.0, 1.0)
    for _ in range(_MOST_ORTHANTS):
        lower, upper = (np.where(is_costly & (signs == sign), zero, landscape.box[sign < 0]) for sign in (1, -1))
        linear_term = costs * signs
        run = landscape.penalised(smooth._replace(linear_term=linear_term)).maximise(EXACT, z, Box(lower, upper))
        z, pull = run.z, run.gradient / coordinates.unit + linear_term
        is_zero = is_costly & (z == zero)
        crosses = is_zero & (pull * signs < -costs * (1 + _ROUNDING))
        if run.converged and not crosses.any():
            break
        signs = np.where(crosses, -signs, signs)
    penalty = smooth._replace(linear_term=np.where(is_zero, np.clip(pull, -costs, costs), linear_term))
    return landscape.penalised(penalty).evaluate(z), penalty
