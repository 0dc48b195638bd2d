"""Decides whether a search ended at a true maximum, at a bound, or on a level ridge."""

from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Mask
from survgen.search.landscape import EXACT, Landscape, Run, StoppingRule
from survgen.search.ridges import DOUBTFUL, ROUNDING, count_unconfirmed, follow_to_bounds, is_uninformed, spectrum
from survgen.search.splines import weakest_piece

# Each evaluation is now a pass over all rows, and it starts beside the maximum. A flexible fit stops a pass sooner.
_ON_ALL_ROWS = StoppingRule(evaluations=200, tolerance=1e-7, radius=0.5)
_ON_ALL_ROWS_UNIMODAL = _ON_ALL_ROWS._replace(tolerance=1e-9)
_UNFINISHED = 1e-3  # a Newton step that promises this much would move an estimate by 0.04 standard errors
# A standard error is undefined if its coordinate follows a bound at this rate, or has this share in a level direction.
# A slope keeps its meaning, and its variance, while the shapes are in doubt, so it needs more of either.
_INTERCEPT_FOLLOWS, _SLOPE_FOLLOWS = 0.02, 0.3
_INTERCEPT_ON_RIDGE, _SLOPE_ON_RIDGE = 1e-3, 0.05


class Diagnosis(NamedTuple):
    run: Run
    at_bound: Mask
    follows_bound: Mask
    se_undefined: Mask
    null_directions: Array  # one row for each combination that is not identified
    factor: Array  # the covariance of z, within what is identified, is factor @ factor.T
    is_unfinished: bool = False  # the gradient is not zero, as at a corner of a piecewise model
    binding_piece: int | None = None  # the piece of a spline on which the hazard is held at 0

    @property
    def status(self) -> str:
        if self.at_bound.any() or self.binding_piece is not None:
            return "boundary"
        return "flat" if len(self.null_directions) or self.is_unfinished else "interior"

    def is_sharp(self, value_unit: float) -> bool:
        """Whether this is an interior maximum with no doubtful direction."""
        return self.status == "interior" and float(np.sum(self.factor**2)) * value_unit < 1 / DOUBTFUL


def _classified(landscape: Landscape, run: Run, n_level: int, eigenvalues: Array, directions: Array) -> Diagnosis:
    """From the spectrum of the information in the coordinates that are not at a bound."""
    at_bound, unit = landscape.box.meets(run.z), landscape.value_unit
    is_null = is_uninformed(eigenvalues, unit)
    if n_level and not at_bound.any():
        is_null[:n_level] = True
    factor, null_directions = directions[~is_null].T / np.sqrt(eigenvalues[~is_null]), directions[is_null]
    follows = on_ridge = at_bound
    if at_bound.any():
        rates = np.abs(factor @ (factor.T @ run.hessian[:, at_bound])).max(axis=1)
        follows = rates > np.where(landscape.is_slope, _SLOPE_FOLLOWS, _INTERCEPT_FOLLOWS)
    if len(null_directions):
        shares = np.abs(null_directions).max(axis=0)
        on_ridge = shares > np.where(landscape.is_slope, _SLOPE_ON_RIDGE, _INTERCEPT_ON_RIDGE)
    still_to_gain = float(np.sum((run.gradient @ factor) ** 2)) / 2
    is_unfinished = still_to_gain > _UNFINISHED * unit + 100 * ROUNDING * abs(run.value)
    se_undefined = at_bound | follows | on_ridge | is_unfinished
    return Diagnosis(run, at_bound, follows, se_undefined, null_directions, factor, is_unfinished=is_unfinished)


def classify(landscape: Landscape, run: Run, n_level: int) -> Diagnosis:
    """Where the run stands. A monotonicity constraint is no information, so standard errors leave it out."""
    free = ~landscape.box.touches(run.z)
    found = _classified(landscape, run, n_level, *spectrum(run, free, landscape.size))
    if landscape.monotonicity is None or landscape.slack(run.z) >= 0:
        return found
    hessian = landscape.levels[EXACT].unconstrained().derivatives(run.z)[2]
    released = run._replace(gradient=run.gradient * found.is_unfinished, hessian=hessian)
    found = _classified(landscape, released, n_level, *spectrum(released, free, landscape.size))
    return found._replace(run=run, binding_piece=weakest_piece(landscape.monotonicity, run.z))


def diagnose(landscape: Landscape, run: Run, n_redundant: int) -> Diagnosis | None:
    """None if the run turns out to be on its way to a degenerate fit.

    `n_redundant` is the number of directions known to be level whatever the data.
    """
    box, n_level, is_settled = landscape.box, n_redundant, False
    if landscape.ranking_level != EXACT:
        # Ridges are followed where that is cheap, and again on all rows only if those move the fit.
        rough, n_level = follow_to_bounds(landscape, landscape.ranking_level, run, n_redundant)
        run = landscape.maximise(EXACT, rough.z, box, _ON_ALL_ROWS_UNIMODAL if landscape.is_unimodal else _ON_ALL_ROWS)
        if run.value == -np.inf or landscape.is_degenerate(run.z):  # the former is a spike on a rounded time
            return None
        is_settled = run.converged and np.abs(run.z - rough.z).max(initial=0.0) < _ON_ALL_ROWS.radius
    eigenvalues, directions = spectrum(run, ~box.touches(run.z), landscape.size)
    is_sharp = not len(eigenvalues) or (run.converged and eigenvalues[0] > DOUBTFUL * landscape.value_unit)
    if not (is_settled or (is_sharp and not count_unconfirmed(landscape, EXACT, run, eigenvalues, directions))):
        run, n_level = follow_to_bounds(landscape, EXACT, run, n_redundant)
    elif run.converged and landscape.slack(run.z) >= 0:
        return _classified(landscape, run, n_level, eigenvalues, directions)
    if not run.converged and landscape.is_degenerate(landscape.maximise(EXACT, run.z, box).z):
        return None
    return classify(landscape, run, n_level)
