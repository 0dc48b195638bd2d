"""Tests of a regression's slopes that hold when its shapes are in doubt, or penalised."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from survgen._kernels import Array, Mask
from survgen.data.observations import Observations
from survgen.data.summary import DataSummary
from survgen.families.family import structure_of
from survgen.inference.estimate import Estimate
from survgen.inference.fitting import estimate
from survgen.inference.setup import landscape_of
from survgen.search.coordinates import Box
from survgen.search.landscape import EXACT
from survgen.search.multistart import search

_USUAL_TAIL = 0.025


def p_values(fit: Estimate, data: DataSummary) -> Array:
    """Wald's, for `fit.uncentred`; but less extreme where shapes in doubt leave that statistic with heavy tails.

    Its tail is then Student's, with a degree of freedom for each event a parameter, scaled to agree with the normal's
    at 5%. With the arms of small trials permuted, that brings the type I error at 0.001 from over 1% to 0.3% or less.
    """
    z = np.abs(fit.uncentred) / fit.uncentred_standard_errors
    tail: Array = ndtr(-z)
    if fit.region is not None and not structure_of(fit.model.baseline).is_plain:
        n_events = data.n_events * (data.n_rows / data.size if fit.settings.robust else 1.0)
        df = max(n_events / len(z), 1.0)
        tail = np.maximum(tail, stdtr(df, -z * stdtrit(df, _USUAL_TAIL) / ndtri(_USUAL_TAIL)))
    return 2 * tail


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
