"""Generators: each makes a new family from any other.

G is the inner family's cdf and S = 1 - G. A generator's parameters come before the inner family's. If
a name is taken, the new parameter gets the suffix _2, then _3; `Family.rename` and `Family.fix` do the rest.
"""

from survgen.families.generators import (
    exponentiated,
    exponentiated_half_logistic,
    gompertz,
    half_logistic,
    kumaraswamy,
    marshall_olkin,
    mixture_cure,
    nonmixture_cure,
    odd_burr_iii,
    odd_log_logistic,
    odd_weibull,
    poisson,
    proportional_hazards,
    topp_leone,
    transmuted,
    weibull,
)

__all__ = [
    "exponentiated",
    "exponentiated_half_logistic",
    "gompertz",
    "half_logistic",
    "kumaraswamy",
    "marshall_olkin",
    "mixture_cure",
    "nonmixture_cure",
    "odd_burr_iii",
    "odd_log_logistic",
    "odd_weibull",
    "poisson",
    "proportional_hazards",
    "topp_leone",
    "transmuted",
    "weibull",
]
