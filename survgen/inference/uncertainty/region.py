"""The region of coefficients that the likelihood allows, for when it is far from quadratic.

The region is explored along a sequence of axes. The first coefficient is profiled with all others free; it is then
held at its estimate while the second is profiled; and so on. For a quadratic likelihood the ends of these walks are
the columns of a Cholesky factor of the covariance, so `limits` then gives the delta method's answer. Unlike those
columns, the walks follow a curved ridge, differ on its two sides, and find their way off a limit.

A maximum far out on a ridge can be cut off from the ordinary curves that fit as well, and its own patch then covers
the truth as little as 80% of the time. So the region has a second patch, about the penalised fit.
"""

import numpy as np

from survgen._kernels import Array, Mask
from survgen.data.observations import Observations
from survgen.families.family import structure_of
from survgen.families.model import Model
from survgen.inference.covariance import design_effect
from survgen.inference.estimate import Estimate, Patch, Region
from survgen.inference.setup import landscape_of
from survgen.inference.uncertainty.limits import critical_value
from survgen.search.diagnosis import Diagnosis
from survgen.search.landscape import Landscape
from survgen.search.optimum import Problem
from survgen.search.profile import Care, Walk

_CARE = Care(tolerance=1e-4, narrowest=1e-2, searches=False)
_VAGUE = 1.0  # a standard error of a log shape, at which its interval spans a factor of 50


def is_quadratic(diagnosis: Diagnosis, model: Model, n_redundant: int, weight: float) -> bool:
    """Whether the information describes the likelihood well: no limit, no ridge, and no vague shape."""
    is_held = diagnosis.at_limit.any() or diagnosis.binding_piece is not None
    if is_held or diagnosis.is_unfinished or len(diagnosis.null_directions) > n_redundant:
        return False
    variances = np.square(diagnosis.factor).sum(axis=1)
    return bool(np.all(variances[model.is_shape] * weight <= _VAGUE**2))


def _patch(landscape: Landscape, model: Model, centre: Array, factor: Array, is_lost: Mask, drop: float) -> Patch:
    """`factor` is that of the coefficients' covariance, which means nothing where they are lost."""
    coordinates, box, level = landscape.coordinates, landscape.box, landscape.ranking_level
    z = np.clip(coordinates.locate(centre), *box)
    errors = np.where(is_lost, np.nan, np.linalg.norm(np.linalg.solve(coordinates.jacobian, factor), axis=1))
    top, patch = landscape.evaluate(z, level), Patch(centre, np.empty((len(z), 2, len(z))), np.empty((len(z), 2), bool))
    # The least certain go first, and of those an effect or a cured fraction, whose own limits are then exact.
    for axis in np.lexsort(
        (-np.where(is_lost, np.abs(z), errors), ~(model.is_of_interest & is_lost), ~is_lost)
    ).tolist():
        walk = Walk(landscape, level, top, box, axis, _CARE)
        ends = [walk.end(side, drop, 2 * errors[axis]) for side in (-1, 1)]
        patch.points[axis] = [coordinates.coefficients(end.run.z) for end in ends]
        patch.is_open[axis] = [end.is_open for end in ends]
        box = box.holding(axis, z[axis])
    return patch


class LikelihoodRegion(Region):
    """Explored when it is first needed. `fit` has the plain inverse information for its covariance."""

    def __init__(self, fit: Estimate, rows: Observations, weight: float) -> None:
        super().__init__({})
        self._fit, self._rows, self._weight = fit, rows, weight

    def _explored(self, alpha: float) -> list[Patch]:
        fit, model, drop = self._fit, self._fit.model, critical_value(alpha) ** 2 / 2
        drop *= design_effect(fit, self._rows.unrounded) if fit.settings.robust else 1.0
        landscape = landscape_of(model, self._rows)
        patches = [
            _patch(landscape.penalised(fit.penalty), model, fit.coefficients, fit.factor, fit.se_undefined, drop)
        ]
        if fit.is_penalized or structure_of(model.baseline).is_plain:
            return patches
        if calm := Problem(landscape, model, "default", self._weight).penalised:
            spread = landscape.coordinates.moves(calm.diagnosis.factor), calm.diagnosis.se_undefined
            patches.append(_patch(landscape.penalised(calm.penalty), model, calm.coefficients, *spread, drop))
        return patches
