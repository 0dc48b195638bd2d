"""How heavy a distribution's upper tail is, which decides the moments that exist."""

import numpy as np

from survgen._kernels import Array
from survgen.families.properties.curves import FAR_RIGHT, Curves

ROUNDING = 1e-12  # an order this near to a tail's index counts as equal to it


def _limit_of_ratio(curves: Curves, pairs: list[Array], per_log_time: bool) -> float:
    """The limit of H / log t, or of H / t, read from the farthest pair of points where H is in range."""
    if curves.log_plateau > -np.inf:
        return 0.0
    for x in pairs:
        log_h = curves.log_cumulative_hazard(x)
        if not np.all(np.abs(log_h) < 1e100) or log_h[0] == log_h[1] > 230:  # overflowed, or clipped short of it
            continue
        log_clock = np.log(x) if per_log_time else x
        if per_log_time and x[0] < 1e10:
            # This near, a constant added to H still shows in the ratio, but not in a difference.
            rise = curves.log_cumulative_hazard(np.array([x[0], x.mean(), x[1]]))
            with np.errstate(over="ignore", invalid="ignore"):
                early, late = np.diff(np.exp(rise)) / (np.diff(x) / 2)
            return float(late) if abs(late - early) < 1e-6 * late else 0.0 if late < early else np.inf
        growth = float(np.diff(log_h)[0] / np.diff(log_clock)[0])
        if abs(growth - 1) > 1e-10:
            return np.inf if growth > 1 else 0.0
        return float(np.exp(log_h[1] - log_clock[1]))
    return np.inf


def power_index(curves: Curves) -> float:
    """The k for which S(t) falls as t^-k: moments of lower order exist, and no others."""
    pairs = [FAR_RIGHT, np.array([500.0, 700.0]), np.array([50.0, 70.0])]
    return _limit_of_ratio(curves, pairs, per_log_time=True)


def exponential_rate(curves: Curves) -> float:
    """The s for which S(t) falls as exp(-s t): the moment generating function ends there."""
    pairs = [np.array([2000.0, 3000.0]), np.array([500.0, 700.0])]
    return _limit_of_ratio(curves, pairs, per_log_time=False)


def diverges_above(curves: Curves, order: float) -> bool:
    """Whether the upper tail makes the moment of this order infinite."""
    return order > 0 and order >= power_index(curves) * (1 - ROUNDING)


def diverges_below(curves: Curves, order: float) -> bool:
    return order < 0 and -order >= curves.power_at_zero * (1 - ROUNDING)
