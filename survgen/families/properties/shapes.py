"""The shape of a hazard, and orderings between two distributions, read from a fine grid."""

import numpy as np

from survgen._kernels import Array, Curve, Level
from survgen.families.properties.curves import Curves

_NAMES = {
    (): "constant",
    (1,): "increasing",
    (-1,): "decreasing",
    (-1, 1): "bathtub",
    (1, -1): "upside-down bathtub",
}


def _grid(curves: Curves, log_odds_range: float, points: int) -> Array:
    x = curves.quantile(Level.LOG_ODDS, np.linspace(-log_odds_range, log_odds_range, points), True)[0]
    if curves.log_plateau > -np.inf:
        # Quantiles stop short of the plateau, so follow the share of those who do fail.
        shares = -np.expm1(curves.log_plateau) / (1 + np.exp(np.linspace(-1, 1, points) * log_odds_range))
        x = curves.quantile(Level.CDF, shares[::-1].copy(), True)[0]
    return x[np.abs(x) < 1e6]


def _trends(values: Array, tolerance: float) -> tuple[int, ...]:
    """The direction of each successive rise or fall that is larger than `tolerance`."""
    trends: list[int] = []
    low = high = values[0] if len(values) else 0.0
    for value in values.tolist():
        low, high = min(low, value), max(high, value)
        direction = 1 if value > low + tolerance else -1 if value < high - tolerance else 0
        if direction:
            if trends[-1:] != [direction]:
                trends.append(direction)
            low = high = value
    return tuple(trends)


def shape_of(log_hazard: Array, tolerance: float) -> str:
    trends = _trends(log_hazard, tolerance)
    return _NAMES.get(trends) or ", then ".join(_NAMES[(trend,)] for trend in trends)


def hazard_shape(curves: Curves, tail: float) -> str:
    if not 0 < tail < 0.5:
        raise ValueError(f"tail must lie between 0 and 0.5, not {tail!r}.")
    x = _grid(curves, np.log((1 - tail) / tail), 2001)
    return shape_of(curves.log_curve(Curve.HAZARD, x), 1e-9)


def is_smaller(first: Curves, second: Curves, order: str) -> bool:
    x = np.union1d(_grid(first, 30, 3001), _grid(second, 30, 3001))

    def never_below(a: Array, b: Array) -> bool:
        with np.errstate(invalid="ignore"):
            return not np.any(a < b - 1e-9 * (1 + np.abs(a)))

    if order == "stochastic":
        return never_below(first.log_cumulative_hazard(x), second.log_cumulative_hazard(x))
    if order == "hazard_rate":
        return never_below(first.log_curve(Curve.HAZARD, x), second.log_curve(Curve.HAZARD, x))
    a, b = first.log_curve(Curve.PDF, x), second.log_curve(Curve.PDF, x)
    usable = (np.maximum(a, b) > -1e100) & (np.minimum(a, b) > -1e100)
    ratio, noise = (b - a)[usable], 1e-9 * (1 + np.abs(a) + np.abs(b))[usable]
    return bool(np.all(ratio + noise >= np.maximum.accumulate(ratio - noise)))
