"""Fits the smooth curve that a forecast follows while there are data. It is the same whichever model was asked for."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from survgen.data.follow_up import FollowUp, coarsened
from survgen.data.observations import Observations
from survgen.families import catalogue
from survgen.families.baselines import spline
from survgen.families.family import Family, with_knots
from survgen.inference.fit import Basis, Fit
from survgen.inference.fit_options import FitOptions
from survgen.inference.regression_fit import RegressionFit

# Each has one parameter more than the last, and takes ten more events.
_CURVES, _EVENTS_EACH = ("Exponential", "Weibull", "RP-hazard-1", "RP-hazard-2", "RP-hazard-3"), 10


def _formulas(fit: Fit) -> tuple[str | None, str | None]:
    """The main one; and as one formula, whatever the fit lets act on a shape."""
    if not isinstance(fit, RegressionFit):
        return None, None
    main, *others = fit.designs.values()
    varying = dict.fromkeys(design.formula for design in others if design.columns)
    return main.formula, " + ".join(f"({formula})" for formula in varying) or None


def _on_coarse_knots(family: Family, rows: Observations) -> Family:
    if not (knots := np.array(with_knots(family, rows).knots, float).tolist()):
        return family
    coarse = partial(coarsened, start=rows.first_entry * (knots[0] > rows.first_entry), end=rows.follow_up)
    ends = coarse(knots[0], rounding=math.floor), coarse(knots[-1], rounding=math.ceil)
    return spline(sorted(set(map(coarse, knots[1:-1])) - set(ends)), boundary_knots=ends)


def basis_of(fit: Fit, start: float) -> Basis:
    """A spline of its rows. Covariates have proportional hazards, but for those that the fit has on a shape.

    It leaves out any outside evidence, which informs the forecast's tail instead. Where there are no rows,
    or they allow no such fit, the fit's own curve serves.
    """
    if fit.kept_rows is None:
        # An earlier release saved no basis, and nothing of when the events came.
        return fit.saved_basis or Basis(fit, FollowUp(start, fit.data.last, fit.data.n_events / 2))
    rows, is_robust = replace(fit.rows, covariates=None, outside=None), fit.estimate.settings.robust
    follow_up, (formula, varying) = FollowUp.of(rows, start, is_robust), _formulas(fit)
    affordable = _CURVES[: 1 + int(rows.n_events / rows.unit_weight(is_robust) / _EVENTS_EACH + 1e-9)]
    options = FitOptions(formula=formula, effect="ph", robust=is_robust, time_varying=varying)
    for name in reversed(affordable):
        with suppress(ValueError):
            frame = fit.frame if isinstance(fit, RegressionFit) else None
            return Basis(options.fit(_on_coarse_knots(catalogue.family(name), rows), rows, frame), follow_up)
    return Basis(fit, follow_up)
