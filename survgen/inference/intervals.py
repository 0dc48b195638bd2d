"""Intervals of a fit's predictions: by the delta method, or from the likelihood's region if the fit has one.

`covariates` have a column for each subject, or are None for a fit that has none. Results then have one row.
"""

from collections.abc import Callable

import numpy as np

from survgen._kernels import Array, Quantity
from survgen.data.observations import Population
from survgen.inference import predictions
from survgen.inference.estimate import Estimate
from survgen.inference.predictions import FARTHEST, Linearised, Subjects, log_times
from survgen.inference.uncertainty import limits
from survgen.inference.uncertainty.limits import LARGEST_LOG, Ends, Interval

# Cumulative hazards at which a band is tightened: finely for one curve, and coarsely for each of many subjects'.
_FINE_GRID, _COARSE_GRID = (
    np.logaddexp(0, np.arange(-reach, reach + 0.1, step)) for reach, step in ((30, 0.25), (8, 1))
)
_LOOSE = 20  # an upper band this many times the hazard or the density is worth tightening

Average = Callable[[Estimate, bool], Linearised]  # of a fit: in full with its gradient, or else roughly


def finished(fit: Estimate, found: Interval, alpha: float) -> Interval:
    """Only an interior maximum has a delta-method error. Any other's is implied by its limits."""
    return found if fit.region is None or fit.status == "interior" else limits.with_implied_error(found, alpha)


def _from_region(
    fit: Estimate, alpha: float, values: Callable[[Estimate], Array], limits_of: Callable[[Array, Array], Ends]
) -> Ends:
    """The outermost limits over the region's patches, from the `values` at each one's centre and ends."""
    found = (np.array([values(at) for at in patch]) for patch in fit.outposts(alpha))
    lower, upper = zip(*(limits_of(own[0], own[1:]) for own in found), strict=True)
    return np.minimum.reduce(lower), np.maximum.reduce(upper)


def pointwise(fit: Estimate, subjects: Subjects, quantity: Quantity, x: Array, alpha: float) -> Interval:
    """At log times with a row for each subject."""
    log_value, gradient = subjects.log_curve(fit, quantity, x, with_gradient=True)
    se, at_edge = fit.standard_error(gradient), ~(np.abs(x) < FARTHEST)
    # Where the curve is 0 or infinite to machine precision, so is its band. One that gets tightened can go farther.
    se[~(np.abs(log_value) < 1e50) | (at_edge & ((x < 0) | (quantity != Quantity.LOG_CUMULATIVE_HAZARD)))] = 0.0
    found = limits.on_log_scale(log_value, se, alpha)
    if fit.region is None:
        return found
    lower, upper = _from_region(fit, alpha, lambda at: subjects.log_curve(at, quantity, x)[0], limits.positive_limits)
    return found._replace(lower=lower, upper=np.minimum(upper, np.maximum(found.estimate, np.exp(LARGEST_LOG))))


def _cumulative_hazard(fit: Estimate, subjects: Subjects, x: Array, alpha: float) -> Interval:
    """H never falls, so a bound at one time also bounds H on one side of it.

    That matters in a tail, where the error of log H can grow faster than log H changes.
    """
    levels = _FINE_GRID if subjects.covariates is None else _COARSE_GRID
    grid = subjects.log_time_at(fit, np.tile(levels, (len(x), 1)))
    both = np.hstack([x, np.where(np.abs(grid) < LARGEST_LOG, grid, -FARTHEST)])
    found, order = pointwise(fit, subjects, Quantity.LOG_CUMULATIVE_HAZARD, both, alpha), np.argsort(both, axis=1)
    lower, upper = (np.take_along_axis(side, order, axis=1) for side in found[2:])
    tightened = np.fmax.accumulate(lower, axis=1), np.fmin.accumulate(upper[:, ::-1], axis=1)[:, ::-1]
    place = np.argsort(order, axis=1)[:, : x.shape[1]]
    own = Interval(*(part[:, : x.shape[1]] for part in found))
    floor, ceiling = (np.take_along_axis(side, place, axis=1) for side in tightened)
    return own._replace(lower=np.maximum(own.lower, floor), upper=np.minimum(own.upper, ceiling))


def _from_cumulative_hazard(hazard: Interval, curve: str) -> Interval:
    """The survival function's or the cdf's interval, or the cumulative hazard's own."""
    if curve == "cumulative_hazard":
        return hazard
    survival = np.exp(-hazard.estimate)
    with np.errstate(invalid="ignore"):
        se = np.where(survival == 0, 0.0, survival * hazard.se)
    if curve == "survival_function":
        return Interval(survival, se, np.exp(-hazard.upper), np.exp(-hazard.lower))
    return Interval(-np.expm1(-hazard.estimate), se, -np.expm1(-hazard.lower), -np.expm1(-hazard.upper))


def band(fit: Estimate, curve: str, t: Array, covariates: Array | None, alpha: float, given: float = 0.0) -> Interval:
    """A pointwise band for one of lifelines' five curves, named without the trailing underscore.

    The result runs through the times for each subject in turn. With `given`, it is for those alive at that time.
    """
    subjects = Subjects(covariates, given)
    x = np.tile(log_times(t), (subjects.n_rows, 1))
    if curve in ("hazard", "density"):
        found = pointwise(fit, subjects, Quantity.LOG_HAZARD if curve == "hazard" else Quantity.LOG_DENSITY, x, alpha)
        with np.errstate(all="ignore"):
            # A hazard that is monotone on either side of t cannot be higher than this.
            most = 2 * _cumulative_hazard(fit, subjects, x + np.log(2), alpha).upper / t
            ceiling = np.fmax(most, _LOOSE * found.estimate)
        found = found._replace(upper=np.where(found.upper > ceiling, ceiling, found.upper))
    else:
        found = _from_cumulative_hazard(_cumulative_hazard(fit, subjects, x, alpha), curve)
    return finished(fit, Interval(*(part.reshape(-1) for part in found)), alpha)


def of_shares(fit: Estimate, average: Average, most: Array, alpha: float) -> Interval:
    """Of quantities between 0 and `most`, which may be infinite."""
    found = average(fit, True)
    with np.errstate(all="ignore"):
        log_se = fit.standard_error(found.gradient) / (1.0 if found.is_relative else found.value)
        by_delta = limits.positive(most, found.value, log_se, alpha)
        if fit.region is None:
            return by_delta

        def on_link(value: Array) -> Array:
            return np.log(np.where(most < np.inf, -np.log(np.minimum(value / most, 1.0)), value))

        shift = np.nan_to_num(on_link(found.value) - on_link(average(fit, False).value), posinf=0, neginf=0)
        low, high = _from_region(
            fit, alpha, lambda at: on_link(average(at, False).value) + shift, limits.positive_limits
        )
        lower, upper = np.where(most < np.inf, most * np.exp([-high, -low]), [low, high])
        lower[most == 0] = upper[most == 0] = 0.0
    return finished(
        fit, by_delta._replace(lower=np.minimum(lower, found.value), upper=np.maximum(upper, found.value)), alpha
    )


def of_difference(fit: Estimate, later: Average, first: Average, most: Array, alpha: float) -> Interval:
    """Of two quantities between 0 and `most`."""
    one, other = later(fit, True), first(fit, True)
    found = limits.symmetric(one.value - other.value, fit.standard_error(one.gradient - other.gradient), alpha)
    lower, upper = found[2:]

    def roughly(at: Estimate) -> Array:
        return later(at, False).value - first(at, False).value

    if fit.region is not None:
        lower, upper = (
            end + found.estimate - roughly(fit) for end in _from_region(fit, alpha, roughly, limits.linear_limits)
        )
    return finished(fit, found._replace(lower=np.maximum(lower, -most), upper=np.minimum(upper, most)), alpha)


def hazard_ratio(fit: Estimate, pair: Array, t: Array, alpha: float) -> Interval:
    """Of the second subject over the first, whose covariates are the columns of `pair`."""
    subjects, x = Subjects(pair), np.tile(np.clip(log_times(t), -LARGEST_LOG, LARGEST_LOG), (2, 1))

    def log_ratio(at: Estimate) -> Array:
        found: Array = np.diff(subjects.log_curve(at, Quantity.LOG_HAZARD, x)[0], axis=0)[0]
        return found

    gradient = np.diff(subjects.log_curve(fit, Quantity.LOG_HAZARD, x, with_gradient=True)[1], axis=0)[0]
    found = limits.on_log_scale(log_ratio(fit), fit.standard_error(gradient), alpha)
    if fit.region is None:
        return found
    lower, upper = _from_region(fit, alpha, log_ratio, limits.positive_limits)
    return finished(fit, found._replace(lower=lower, upper=upper), alpha)


def mean_survival(fit: Estimate, population: Population, t: Array, alpha: float, given: float = 0.0) -> Interval:
    """Averaged over a population, each of whom is alive at `given`."""

    def average(fit: Estimate, with_gradient: bool) -> Linearised:
        return predictions.mean_survival(fit, population, t, given, with_gradient)

    return limits.never_rising(t, of_shares(fit, average, np.ones(len(t)), alpha))


def of_coefficients(fit: Estimate, alpha: float) -> Ends:
    """Limits of `fit.uncentred`. A slope or a cured fraction without a Wald error has them from the region."""
    value, model = fit.uncentred, fit.model
    lower, upper = limits.symmetric(value, fit.uncentred_errors, alpha)[2:]
    # An intercept that slopes move is reported at covariates of 0, which no axis of the region follows.
    wanted = model.is_of_interest & fit.se_undefined & (np.count_nonzero(model.uncentring, axis=1) == 1)
    if fit.region is not None and wanted.any():
        _, points, is_open = fit.region.patches(alpha)[0]
        found = limits.linear_limits(value, points.reshape(-1, len(value)))
        # A coefficient is unbounded too if another's open axis carries it along.
        moves = np.where(is_open[..., None], points - value, 0.0)
        own = np.abs(np.einsum("ksk->ks", moves))[..., None]
        for side, (limit, sign) in enumerate(((lower, -1), (upper, 1))):
            is_carried = (sign * moves > np.maximum(own, 1) / 2).any(axis=(0, 1))
            limit[wanted] = np.where(is_open[:, side] | is_carried, sign * np.inf, found[side])[wanted]
    return lower, upper
