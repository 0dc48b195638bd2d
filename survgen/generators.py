"""Generators: each makes a new family from any other.

G is the inner family's cdf and S = 1 - G. A generator's parameters come before the inner family's. If
a name is taken, the new parameter gets the suffix _2, then _3; `Family.rename` and `Family.fix` do the rest.
"""

from survgen.families.generators import *  # noqa: F403
from survgen.families.generators import __all__ as __all__
