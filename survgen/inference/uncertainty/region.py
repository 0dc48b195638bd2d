"""The region of coefficients that the likelihood allows, for when it is far from quadratic.

The region is explored along a sequence of axes. The first coefficient is profiled with all others free; it is then
held at its estimate while the second is profiled; and so on. For a quadratic likelihood the ends of these walks are
the columns of a Cholesky factor of the covariance, so the limits are then the delta method's. Unlike those
columns, the walks follow a curved ridge, differ on its two sides, and find their way off a limit.

A maximum far out on a ridge can be cut off from the ordinary curves that fit as well, and its own end points then
cover the truth as little as 80% of the time. So the region has a second set, about the penalised fit.
"""

from dataclasses import dataclass

import numpy as np

from survgen._kernels import Array, Mask
from survgen.data.observations import Observations
from survgen.families.family import structure_of
from survgen.families.model import Model
from survgen.inference.covariance import design_effect
from survgen.inference.estimate import EndPoints, Estimate, Region
from survgen.inference.setup import landscape_of
from survgen.inference.uncertainty.limits import LARGEST_LOG, Ends, critical_value
from survgen.inference.uncertainty.normal import Normal
from survgen.inference.uncertainty.uncertain import Uncertain, Uncertainty
from survgen.search.diagnosis import Diagnosis
from survgen.search.landscape import Landscape
from survgen.search.optimum import Problem
from survgen.search.profile import Care, Walk

_CARE = Care(tolerance=1e-4, narrowest=1e-2, searches=False)
_VAGUE = 1.0  # a standard error of a log shape, at which its interval spans a factor of 50
# A count's likelihood is most nearly quadratic in the cube root of its rate. Small moves add as on any scale, but on
# this one two moves that each span many orders of magnitude do not add up to many more.
_ROOT = 3.0


def is_quadratic(diagnosis: Diagnosis, model: Model, n_redundant: int, weight: float) -> bool:
    """Whether the information describes the likelihood well: no limit, no ridge, and no vague shape."""
    is_held = diagnosis.at_limit.any() or diagnosis.binding_piece is not None
    if is_held or diagnosis.is_unfinished or len(diagnosis.null_directions) > n_redundant:
        return False
    variances = np.square(diagnosis.factor).sum(axis=1)
    return bool(np.all(variances[model.is_shape] * weight <= _VAGUE**2))


def _end_points(
    landscape: Landscape, model: Model, centre: Array, factor: Array, is_lost: Mask, drop: float
) -> EndPoints:
    """`factor` is that of the coefficients' covariance, which means nothing where they are lost."""
    coordinates, box, level = landscape.coordinates, landscape.box, landscape.ranking_level
    z = np.clip(coordinates.locate(centre), *box)
    errors = np.where(is_lost, np.nan, np.linalg.norm(np.linalg.solve(coordinates.jacobian, factor), axis=1))
    top = landscape.evaluate(z, level)
    points, is_open = np.empty((len(z), 2, len(z))), np.empty((len(z), 2), bool)
    # The least certain go first, and of those an effect or a cured fraction, whose own limits are then exact.
    order = np.lexsort((-np.where(is_lost, np.abs(z), errors), ~(model.is_of_interest & is_lost), ~is_lost))
    for axis in order.tolist():
        walk = Walk(landscape, level, top, box, axis, _CARE)
        ends = [walk.end(side, drop, 2 * errors[axis]) for side in (-1, 1)]
        points[axis] = [coordinates.coefficients(end.run.z) for end in ends]
        is_open[axis] = [end.is_open for end in ends]
        box = box.holding(axis, z[axis])
    return EndPoints(centre, points, is_open)


class LikelihoodRegion(Region):
    """Explored when it is first needed. `fit` has the plain inverse information for its covariance."""

    def __init__(self, fit: Estimate, rows: Observations, weight: float) -> None:
        super().__init__({})
        self._fit, self._rows, self._weight = fit, rows, weight

    def _explored(self, alpha: float) -> list[EndPoints]:
        fit, model, drop = self._fit, self._fit.model, critical_value(alpha) ** 2 / 2
        drop *= design_effect(fit, self._rows.unrounded) if fit.settings.robust else 1.0
        landscape = landscape_of(model, self._rows)
        peaks = [(fit.penalty, fit.coefficients, fit.factor, fit.se_undefined)]
        is_flexible = not (fit.is_penalized or structure_of(model.baseline).is_plain)
        if is_flexible and (calm := Problem(landscape, model, "default", self._weight).penalised):
            factor = landscape.coordinates.moves(calm.diagnosis.factor)
            peaks.append((calm.penalty, calm.coefficients, factor, calm.diagnosis.se_undefined))
        return [_end_points(landscape.penalised(peak[0]), model, *peak[1:], drop) for peak in peaks]


def limits_from_ends(centre: Array, ends: Array, is_log: bool) -> Ends:
    """From a quantity's values at the two ends of each axis. The moves to each side add in squares."""
    near, ends = (np.clip(own, -LARGEST_LOG, LARGEST_LOG) if is_log else own for own in (centre, ends))
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(ends - near, posinf=np.inf, neginf=-np.inf).reshape(-1, 2, *centre.shape)
        moves = np.maximum([-gaps.min(axis=1), gaps.max(axis=1)], 0.0)
        if not is_log:
            below, above = np.linalg.norm(moves, axis=1)
            return centre - below, centre + above
        below, above = _ROOT * np.log1p(np.hypot.reduce(np.expm1(moves / _ROOT), axis=1))
    upper = np.where(near + above < LARGEST_LOG - 1, np.where(above > 0, near + above, centre), np.inf)
    return np.where(below > 0, near - below, centre), upper


def loadings_from_ends(ends: Array, alpha: float) -> Array:
    return np.nan_to_num(ends[1::2] - ends[::2]) / (2 * critical_value(alpha))


@dataclass(frozen=True)
class ProfileRegion(Uncertainty):
    """It names each peak of the fit's region and the ends of that peak's axes. The outermost limits count."""

    fit: Estimate
    alpha: float

    def _by_peak(self, values: Uncertain) -> Array:
        return values.moved[self].reshape(-1, 1 + 2 * len(self.fit.coefficients), *values.value.shape)

    def limits(self, values: Uncertain, z: float, is_log: bool) -> Ends:
        lower, upper = zip(*(limits_from_ends(own[0], own[1:], is_log) for own in self._by_peak(values)), strict=True)
        return np.minimum.reduce(lower), np.maximum.reduce(upper)

    def loadings(self, values: Uncertain) -> Array:
        return loadings_from_ends(self._by_peak(values)[0, 1:], self.alpha)

    def standard_error(self, gradient: Array) -> Array:
        return Normal(self.fit).standard_error(gradient)
