"""Baselines: the families that generators start from.

Each has a scale as its last parameter, unless it is called with ``scale=False``. The log-normal,
Gompertz, generalised gamma and generalised F carry theirs in their usual parameters, and the spline and the piecewise
exponential in their knots.
"""

from survgen.families.baselines import *  # noqa: F403
from survgen.families.baselines import __all__ as __all__
