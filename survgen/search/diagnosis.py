"""Decides whether a search ended at a true maximum, at a bound, or on a level ridge."""

from typing import NamedTuple

import numpy as np

from survgen._kernels import DOUBTFUL, ROUNDING, Array, Mask
from survgen.search.landscape import EXACT, Landscape, Run
from survgen.search.splines import weakest_piece

Spectrum = tuple[Array, Array, int]  # rising eigenvalues, their directions, and how many have no information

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


def _classified(landscape: Landscape, run: Run, n_level: int, spectrum: Spectrum) -> Diagnosis:
    """From the spectrum of the information in the coordinates that are not at a bound."""
    at_bound, unit = landscape.box.meets(run.z), landscape.value_unit
    (eigenvalues, directions, n_null), is_bounded = spectrum, at_bound.any()
    n_null = n_null if is_bounded else max(n_null, n_level)
    factor, null_directions = directions[n_null:].T / np.sqrt(eigenvalues[n_null:]), directions[:n_null]
    follows = on_ridge = at_bound
    if is_bounded:
        rates = np.abs(factor @ (factor.T @ run.hessian[:, at_bound])).max(axis=1)
        follows = rates > np.where(landscape.is_slope, _SLOPE_FOLLOWS, _INTERCEPT_FOLLOWS)
    if len(null_directions):
        shares = np.abs(null_directions).max(axis=0)
        on_ridge = shares > np.where(landscape.is_slope, _SLOPE_ON_RIDGE, _INTERCEPT_ON_RIDGE)
    still_to_gain = float((slopes := run.gradient @ factor) @ slopes) / 2
    is_unfinished = still_to_gain > _UNFINISHED * unit + 100 * ROUNDING * abs(run.value)
    se_undefined = at_bound | follows | on_ridge | is_unfinished
    return Diagnosis(run, at_bound, follows, se_undefined, null_directions, factor, is_unfinished=is_unfinished)


def classify(landscape: Landscape, run: Run, n_level: int, spectrum: Spectrum | None = None) -> Diagnosis:
    """Where the run stands. A monotonicity constraint is no information, so standard errors leave it out."""
    found = _classified(landscape, run, n_level, spectrum or landscape.compiled.spectrum(run))
    if landscape.monotonicity is None or landscape.slack(run.z) >= 0:
        return found
    hessian = landscape.levels[EXACT].unconstrained().derivatives(run.z)[2]
    released = run._replace(gradient=run.gradient * found.is_unfinished, hessian=hessian)
    found = _classified(landscape, released, n_level, landscape.compiled.spectrum(released))
    return found._replace(run=run, binding_piece=weakest_piece(landscape.monotonicity, run.z))


def diagnose(landscape: Landscape, run: Run, n_redundant: int) -> Diagnosis | None:
    """None if the run turns out to be on its way to a degenerate fit. csrc/ridges.c follows any ridge to its end.

    `n_redundant` is the number of directions known to be level whatever the data.
    """
    if (settled := landscape.compiled.settle(run, n_redundant)) is None:
        return None
    row, n_level, spectrum = settled
    return classify(landscape, Run.of(row, len(run.z)), n_level, spectrum)
