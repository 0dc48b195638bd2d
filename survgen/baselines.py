"""Baselines: the families that generators start from.

Each has a scale as its last parameter, unless it is called with ``scale=False``. The log-normal,
Gompertz and generalised gamma carry theirs in their usual parameters.
"""

from survgen.families.baselines import (
    burr_xii,
    exponential,
    frechet,
    from_cumulative_hazard,
    gamma,
    generalized_gamma,
    gompertz,
    half_logistic,
    log_logistic,
    log_normal,
    lomax,
    weibull,
)

__all__ = [
    "burr_xii",
    "exponential",
    "frechet",
    "from_cumulative_hazard",
    "gamma",
    "generalized_gamma",
    "gompertz",
    "half_logistic",
    "log_logistic",
    "log_normal",
    "lomax",
    "weibull",
]
