"""Tests each model against a spline that is more flexible, since a band holds only if its family does."""

import math

import numpy as np
from scipy.special import chdtrc

from survgen.data.observations import Observations
from survgen.families import catalogue
from survgen.families.family import Family
from survgen.inference.covariance import design_effect
from survgen.inference.fit import Fit

_MOST_KNOTS, _EVENTS_EACH = 5, 10


def spline_for(rows: Observations, is_robust: bool) -> Family:
    knots = int(rows.n_events / rows.unit_weight(is_robust) / _EVENTS_EACH + 1e-9)
    return catalogue.family(f"RP-hazard-{np.clip(knots, 1, _MOST_KNOTS)}")


def unit_weight(fit: Fit) -> float:
    """What a likelihood ratio is divided by, to allow for clusters or sampling weights (Rao and Scott 1981)."""
    if fit.rows.clusters is None:
        return fit.rows.unit_weight(fit.estimate.settings.robust)
    return max(design_effect(fit.estimate, fit.rows.unrounded), fit.rows.typical_weight)


def p_values(fits: dict[str, Fit], spline: Fit | str) -> dict[str, float]:
    """Of the likelihood ratio, as if each model were nested in the spline. That errs towards keeping a model."""
    if isinstance(spline, str):
        return dict.fromkeys(fits, math.nan)
    larger, weight = spline.estimate, unit_weight(spline)

    def p_value(fit: Fit) -> float:
        df, gain = larger.effective_df - fit.estimate.effective_df, larger.log_likelihood - fit.estimate.log_likelihood
        return float(chdtrc(df, max(2 * gain / weight, 0.0))) if df >= 1 else math.nan

    return {name: p_value(fit) for name, fit in fits.items()}
