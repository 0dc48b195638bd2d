"""Baselines: the families that generators start from.

Each has a scale as its last parameter, unless it is called with ``scale=False``. The log-normal,
Gompertz and generalised gamma carry theirs in their usual parameters.
"""

from survgen.families.baselines import *  # noqa: F403
from survgen.families.baselines import __all__ as __all__
