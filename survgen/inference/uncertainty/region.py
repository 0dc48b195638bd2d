"""The region of coefficients that the likelihood allows, for when it is far from quadratic.

The region is explored along a sequence of axes. The first coefficient is profiled with all others free; it is then
held at its estimate while the second is profiled; and so on. For a quadratic likelihood the ends of these walks are
the columns of a Cholesky factor of the covariance, so the limits are then the delta method's. Unlike those
columns, the walks follow a curved ridge, differ on its two sides, and find their way off a bound.

A draw takes the same walks in turn, each from where the last one ended, and as far as a normal score says: until the
log-likelihood has fallen by half its square. So the scores are signed roots of likelihood ratio statistics.

A maximum far out on a ridge can be cut off from the ordinary curves that fit as well, and its own end points then
cover the truth as little as 80% of the time. So the region has a second set, about the penalised fit.
Where a cured fraction may be 0 the other coefficients have more room, so it has a further set about that limit.

With clusters or sampling weights the fall is multiplied by the mean design effect. Clusters bear on some axes far more
than on others, so their covariance along the axes then stretches each estimand's limits by its own share of that.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array, Mask
from survgen.data.clusters import ByCluster, widened
from survgen.data.observations import Observations
from survgen.families.family import structure_of
from survgen.families.model import Model
from survgen.inference.covariance import by_patient, design_effect
from survgen.inference.estimate import EndPoints, Estimate, Region
from survgen.inference.setup import landscape_of
from survgen.inference.uncertainty.limits import LARGEST_LOG, Ends, critical_value
from survgen.inference.uncertainty.normal import Normal
from survgen.inference.uncertainty.uncertain import Uncertain, Uncertainty
from survgen.search.coordinates import Box
from survgen.search.diagnosis import Diagnosis
from survgen.search.landscape import EXACT, Landscape, Run
from survgen.search.optimum import Problem
from survgen.search.profile import Care, Walk

_CARE = Care(tolerance=1e-4, narrowest=1e-2, searches=False)
_VAGUE = 0.5  # a standard error of a log shape, at which its interval spans a factor of 7
_PROBED, _OFF_BY = 1.96, 2.0  # in standard errors; and the factor by which the fall may differ from a quadratic's
# A count's likelihood is most nearly quadratic in the cube root of its rate. Small moves add as on any scale, but on
# this one two moves that each span many orders of magnitude do not add up to many more.
_ROOT = 3.0


def is_quadratic(diagnosis: Diagnosis, landscape: Landscape, model: Model, n_redundant: int, weight: float) -> bool:
    """Whether the information describes the likelihood well. `weight` counts as one subject.

    The likelihood is probed where the information puts each coefficient's 95% limits. A plain family is trusted
    unless a shape is vague, since it has one smooth peak, and its users expect the intervals of lifelines and R.
    """
    is_held = diagnosis.at_bound.any() or diagnosis.binding_piece is not None
    if is_held or diagnosis.is_unfinished or len(diagnosis.null_directions) > n_redundant:
        return False
    covariance = diagnosis.factor @ diagnosis.factor.T * weight
    if structure_of(model.baseline).is_plain:
        return bool(covariance.diagonal()[model.is_shape].max(initial=0.0) <= _VAGUE**2)
    is_free = covariance.diagonal() > 0
    steps = _PROBED * covariance[is_free] / np.sqrt(covariance.diagonal()[is_free, None])
    top, *probes = landscape.levels[EXACT].values(diagnosis.run.z + np.vstack([np.zeros(len(is_free)), steps, -steps]))
    falls, quadratic = top - np.array(probes), weight * _PROBED**2 / 2
    return bool(np.all((falls > quadratic / _OFF_BY) & (falls < quadratic * _OFF_BY)))


class _Peak:
    """A maximum, and the order in which its axes are walked. `factor` means nothing where coefficients are lost."""

    def __init__(self, landscape: Landscape, model: Model, centre: Array, factor: Array, is_lost: Mask) -> None:
        self._landscape, self._is_cure, coordinates = landscape, model.is_cure, landscape.coordinates
        self._centre = centre
        z = np.clip(coordinates.locate(centre), *landscape.box)
        self._top = landscape.evaluate(z, landscape.ranking_level)
        self._se = np.where(is_lost, np.nan, np.linalg.norm(np.linalg.solve(coordinates.jacobian, factor), axis=1))
        # The least certain go first, led by a lost effect or a cured fraction, whose own limits are then exact.
        keys = -np.where(is_lost, np.abs(z), self._se), ~(model.is_of_interest & is_lost | model.is_cure), ~is_lost
        self.order: list[int] = np.lexsort(keys).tolist()

    def _walk(self, top: Run, box: Box, axis: int) -> Walk:
        return Walk(self._landscape, self._landscape.ranking_level, top, box, axis, _CARE)

    def _end_points(self, top: Run, centre: Array, box: Box, drop: float) -> tuple[EndPoints, list[Run]]:
        """Also the points at which a cured fraction met its bound."""
        count, limits = len(self.order), []
        points, is_open = np.empty((count, 2, count)), np.empty((count, 2), bool)
        for axis in self.order:
            walk = self._walk(top, box, axis)
            ends = [walk.end(side, drop, 2 * self._se[axis]) for side in (-1, 1)]
            points[axis] = [self._landscape.coordinates.coefficients(end.run.z) for end in ends]
            is_open[axis] = [end.is_open for end in ends]
            limits += [
                end.run for end in ends[:1] if self._is_cure[axis] and end.is_open and end.run.z[axis] != top.z[axis]
            ]
            box = box.holding(axis, top.z[axis])
        return EndPoints(centre, points, is_open), limits

    def end_points(self, drop: float, follows_cure: bool) -> list[EndPoints]:
        landscape = self._landscape
        own, limits = self._end_points(self._top, self._centre, landscape.box, drop)
        found = [own]
        for run in limits if follows_cure else ():
            box = Box(*(np.where(self._is_cure, run.z, side) for side in landscape.box))
            centre, left = landscape.coordinates.coefficients(run.z), drop - (self._top.value - run.value)
            found.append(self._end_points(run, centre, box, left)[0])
        return found

    def at(self, scores: Array) -> Array:
        """The coefficients that have these signed roots of the likelihood ratio statistic."""
        run, box = self._top, self._landscape.box
        for axis, score in zip(self.order, scores.tolist(), strict=True):
            run = self._walk(run, box, axis).end(1 if score > 0 else -1, score**2 / 2, abs(score) * self._se[axis]).run
            box = box.holding(axis, run.z[axis])
        return self._landscape.coordinates.coefficients(run.z)


def _row_scores(fit: Estimate, ends: EndPoints, rows: Observations) -> Array:
    """A row's score along an axis is what its log-likelihood gains from one end to the other."""
    heights = np.array([[fit.at(point).log_likelihoods(rows) for point in pair] for pair in ends.points])
    with np.errstate(invalid="ignore"):
        scores = np.nan_to_num(heights[:, 1] - heights[:, 0], posinf=0, neginf=0).T
    centred: Array = scores - rows.counts @ scores / rows.size
    return centred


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

    def _with_clusters(self, ends: EndPoints, mean_effect: float) -> EndPoints:
        rows = self._rows
        if rows.clusters is None:
            return ends
        rows = rows.in_likelihood
        scores = _row_scores(self._fit, ends, rows)
        usual = np.sqrt(np.maximum(rows.counts @ scores**2 * mean_effect, 1e-300))
        totals = ByCluster.summed(rows.clusters, rows.error_weights[:, None] * scores / usual)
        influences = totals.orthonormal()
        return ends._replace(spread=influences.values.T @ totals.values, influences=influences)

    def _explored(self, alpha: float) -> list[EndPoints]:
        effect = self._design_effect()
        drop = widened(critical_value(alpha), self._rows.n_clusters) ** 2 / 2 * effect
        found = (own for k, peak in enumerate(self._maxima()) for own in peak.end_points(drop, follows_cure=not k))
        return [self._with_clusters(own, effect) for own in found]

    def draws(self, scores: Array, by_axis: bool = False) -> Array:
        """Coefficients for each row of standard normal scores, which are in the order of the walk unless `by_axis`.

        The peaks take turns.
        """
        peaks, effect = self._maxima(), self._design_effect()
        scores = np.sqrt(effect) * scores
        for k, peak in enumerate(peaks):
            own = scores[k :: len(peaks)]
            if self._rows.clusters is not None:
                spread = self._with_clusters(peak.end_points(_PROBED**2 / 2 * effect, False)[0], effect).spread
                assert spread is not None
                own[:] = own @ spread[:, peak.order]
            elif by_axis:
                own[:] = own[:, peak.order]
        return np.array([peaks[k % len(peaks)].at(row) for k, row in enumerate(scores)])


def _stretch(ends: Array, spread: Array | None) -> Array | float:
    """The root of an estimand's own design effect, over the mean one."""
    if spread is None:
        return 1.0
    with np.errstate(all="ignore"):
        moves = np.nan_to_num(ends[1::2] - ends[::2]).clip(-1e100, 1e100)
        ratio = np.linalg.norm(np.tensordot(spread, moves, 1), axis=0) / np.linalg.norm(moves, axis=0)
    return np.where(ratio > 0, ratio, 1.0)


def limits_from_ends(centre: Array, ends: Array, is_log: bool, spread: Array | None = None) -> Ends:
    """From a quantity's values at the two ends of each axis. The moves to each side add in squares."""
    near, ends = (np.clip(own, -LARGEST_LOG, LARGEST_LOG) if is_log else own for own in (centre, ends))
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(ends - near, posinf=np.inf, neginf=-np.inf).reshape(-1, 2, *centre.shape)
        moves = np.maximum([-gaps.min(axis=1), gaps.max(axis=1)], 0.0) * _stretch(ends, spread)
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

    @property
    def _peaks(self) -> list[EndPoints]:
        assert self.fit.region is not None
        return self.fit.region.peaks(self.alpha)

    def _by_peak(self, values: Uncertain) -> Array:
        return values.moved[self].reshape(-1, 1 + 2 * len(self.fit.coefficients), *values.value.shape)

    def limits(self, values: Uncertain, z: float, is_log: bool) -> Ends:
        pairs = zip(self._by_peak(values), self._peaks, strict=True)
        lower, upper = zip(
            *(limits_from_ends(own[0], own[1:], is_log, peak.spread) for own, peak in pairs), strict=True
        )
        return np.minimum.reduce(lower), np.maximum.reduce(upper)

    def loadings(self, values: Uncertain) -> Array:
        loadings, spread = loadings_from_ends(self._by_peak(values)[0, 1:], self.alpha), self._peaks[0].spread
        return loadings if spread is None else np.tensordot(spread, loadings, 1)

    def standard_error(self, gradient: Array) -> Array:
        return Normal(self.fit).standard_error(gradient)

    @cached_property
    def influences(self) -> ByCluster | None:
        fit, ends = self.fit, self._peaks[0]
        if ends.influences is not None or fit.patients is None:
            return ends.influences
        if self.alpha not in fit.influences:
            totals = by_patient(fit, partial(_row_scores, fit, ends))
            sizes = np.maximum(np.linalg.norm(totals.values, axis=0), 1e-300)
            fit.influences[self.alpha] = totals._replace(values=totals.values / sizes).orthonormal()
        return fit.influences[self.alpha]
