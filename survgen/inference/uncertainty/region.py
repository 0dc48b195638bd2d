"""The region of coefficients that the likelihood allows, for when it is far from quadratic.

The region is explored along a sequence of axes. The first coefficient is profiled with all others free; it is then
held at its estimate while the second is profiled; and so on. For a quadratic likelihood the ends of these walks are
the columns of a Cholesky factor of the covariance, so the limits are then the delta method's. Unlike those
columns, the walks follow a curved ridge, differ on its two sides, and find their way off a bound.

A draw takes the same walks in turn, each from where the last one ended, and as far as a normal score says: until the
log-likelihood has fallen by half its square. So the scores are signed roots of likelihood ratio statistics.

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
from survgen.search.coordinates import Box
from survgen.search.diagnosis import Diagnosis
from survgen.search.landscape import Landscape, Run
from survgen.search.optimum import Problem
from survgen.search.profile import Care, Walk

_CARE = Care(tolerance=1e-4, narrowest=1e-2, searches=False)
_VAGUE = 1.0  # a standard error of a log shape, at which its interval spans a factor of 50
# A count's likelihood is most nearly quadratic in the cube root of its rate. Small moves add as on any scale, but on
# this one two moves that each span many orders of magnitude do not add up to many more.
_ROOT = 3.0


def is_quadratic(diagnosis: Diagnosis, model: Model, n_redundant: int, weight: float) -> bool:
    """Whether the information describes the likelihood well: no limit, no ridge, and no vague shape."""
    is_held = diagnosis.at_bound.any() or diagnosis.binding_piece is not None
    if is_held or diagnosis.is_unfinished or len(diagnosis.null_directions) > n_redundant:
        return False
    variances = np.square(diagnosis.factor).sum(axis=1)
    return bool(np.all(variances[model.is_shape] * weight <= _VAGUE**2))


class _Peak:
    """A maximum, and the order in which its axes are walked. `factor` means nothing where coefficients are lost."""

    def __init__(self, landscape: Landscape, model: Model, centre: Array, factor: Array, is_lost: Mask) -> None:
        self._landscape, self._centre, coordinates = landscape, centre, landscape.coordinates
        z = np.clip(coordinates.locate(centre), *landscape.box)
        self._top = landscape.evaluate(z, landscape.ranking_level)
        self._se = np.where(is_lost, np.nan, np.linalg.norm(np.linalg.solve(coordinates.jacobian, factor), axis=1))
        # The least certain go first, and of those an effect or a cured fraction, whose own limits are then exact.
        keys = -np.where(is_lost, np.abs(z), self._se), ~(model.is_of_interest & is_lost), ~is_lost
        self._order: list[int] = np.lexsort(keys).tolist()

    def _walk(self, top: Run, box: Box, axis: int) -> Walk:
        return Walk(self._landscape, self._landscape.ranking_level, top, box, axis, _CARE)

    def end_points(self, drop: float) -> EndPoints:
        box, count = self._landscape.box, len(self._order)
        points, is_open = np.empty((count, 2, count)), np.empty((count, 2), bool)
        for axis in self._order:
            walk = self._walk(self._top, box, axis)
            ends = [walk.end(side, drop, 2 * self._se[axis]) for side in (-1, 1)]
            points[axis] = [self._landscape.coordinates.coefficients(end.run.z) for end in ends]
            is_open[axis] = [end.is_open for end in ends]
            box = box.holding(axis, self._top.z[axis])
        return EndPoints(self._centre, points, is_open)

    def at(self, scores: Array) -> Array:
        """The coefficients that have these signed roots of the likelihood ratio statistic."""
        run, box = self._top, self._landscape.box
        for axis, score in zip(self._order, scores.tolist(), strict=True):
            run = self._walk(run, box, axis).end(1 if score > 0 else -1, score**2 / 2, abs(score) * self._se[axis]).run
            box = box.holding(axis, run.z[axis])
        return self._landscape.coordinates.coefficients(run.z)


class LikelihoodRegion(Region):
    """Explored when it is first needed. `fit` has the plain inverse information for its covariance."""

    def __init__(self, fit: Estimate, rows: Observations, weight: float) -> None:
        super().__init__({})
        self._fit, self._rows, self._weight = fit, rows, weight

    def _design_effect(self) -> float:
        return design_effect(self._fit, self._rows.unrounded) if self._fit.settings.robust else 1.0

    def _maxima(self) -> list[_Peak]:
        fit, model = self._fit, self._fit.model
        landscape = landscape_of(model, self._rows)
        peaks = [_Peak(landscape.penalised(fit.penalty), model, fit.coefficients, fit.factor, fit.se_undefined)]
        is_flexible = not (fit.is_penalized or structure_of(model.baseline).is_plain)
        if is_flexible and (calm := Problem(landscape, model, "default", self._weight).penalised):
            spread = landscape.coordinates.moves(calm.diagnosis.factor), calm.diagnosis.se_undefined
            peaks.append(_Peak(landscape.penalised(calm.penalty), model, calm.coefficients, *spread))
        return peaks

    def _explored(self, alpha: float) -> list[EndPoints]:
        drop = critical_value(alpha) ** 2 / 2 * self._design_effect()
        return [peak.end_points(drop) for peak in self._maxima()]

    def draws(self, scores: Array) -> Array:
        """Coefficients for each row of standard normal scores. The peaks take turns."""
        peaks, scale = self._maxima(), np.sqrt(self._design_effect())
        return np.array([peaks[k % len(peaks)].at(scale * row) for k, row in enumerate(scores)])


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
