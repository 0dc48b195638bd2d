"""The gain in likelihood from a regression's slopes, which holds when a fit is penalised."""

import math
from dataclasses import replace

import numpy as np

from survgen._kernels import Mask
from survgen.data.observations import Observations
from survgen.inference.estimate import Estimate
from survgen.inference.fitting import estimate
from survgen.inference.setup import landscape_of
from survgen.search.coordinates import Box
from survgen.search.landscape import EXACT
from survgen.search.multistart import search


def gain(full: Estimate, restricted: Estimate, rows: Observations, dropped: Mask) -> float:
    """What the slopes that `restricted` has `dropped` add to the log-likelihood.

    A penalised fit and a maximum differ by more than their slopes. So if either is penalised, this is the gain in the
    penalised log-likelihood, under one penalty.
    """
    if not (full.is_penalized or restricted.is_penalized):
        return full.log_likelihood - restricted.log_likelihood
    if full.penalty is None:
        full = estimate(full.model, rows, replace(full.settings, method="penalized"))
    landscape = landscape_of(full.model, rows).penalised(full.penalty)
    box = Box(*(np.where(dropped, 0.0, side) for side in landscape.box))
    run = search(landscape, box, "penalised", [np.clip(landscape.coordinates.locate(full.coefficients), *box)]).run
    return math.nan if run is None else max(full.objective - landscape.maximise(EXACT, run.z, box).value, 0.0)
