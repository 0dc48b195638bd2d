"""An arm's summaries by Kaplan-Meier's curve, or Turnbull's. What the curve does not reach is NaN."""

import numpy as np

from survgen._kernels import Array
from survgen.analysis.comparison.arms import Arm
from survgen.data.clusters import widened
from survgen.data.empirical import number_at_risk
from survgen.inference.uncertainty.combinations import difference_of
from survgen.inference.uncertainty.limits import Interval, Link, critical_value, identity_link, share_link
from survgen.inference.uncertainty.normal import wald_limits


def _known_until(arm: Arm) -> float:
    return np.inf if arm.curve.at(np.array([np.inf]))[0] <= 1e-12 else arm.rows.follow_up


def _wald_interval(arm: Arm, link: Link, centre: Array, se: Array) -> Interval:
    return link.interval(
        centre, se, wald_limits(centre, se, widened(critical_value(arm.options.alpha), arm.rows.n_clusters))
    )


def _greenwood(arm: Arm, t: Array) -> Interval:
    heights = np.where(t <= _known_until(arm), arm.curve.at(t), np.nan)
    with np.errstate(all="ignore"):
        log_se, cumulative = np.sqrt(arm.curve.log_variance(t)), -np.log(np.minimum(heights, 1.0))
        se = np.where((cumulative == 0) | (cumulative == np.inf), 0 * log_se, log_se / cumulative)
        interval = _wald_interval(arm, share_link(1.0), np.log(cumulative), se)
    return Interval(heights, heights * log_se, np.minimum(interval.lower, heights), np.maximum(interval.upper, heights))


def survival(arm: Arm, t: Array) -> Interval:
    curve, interval = arm.curve, _greenwood(arm, t)
    if arm.rows.upper is not None:
        return interval
    # Greenwood's variance is 0 before the first event and after the last, where a binomial's exact limit serves.
    at = np.minimum(t, curve.times[-1] if len(curve.times) else arm.rows.follow_up)
    unseen = (arm.options.alpha / 2) ** (arm.unit_weight / np.maximum(number_at_risk(arm.rows, at), 1e-300))
    before = _greenwood(arm, np.append(0.0, curve.times[curve.survival > 0])[-1:]).upper
    lower = np.where(interval.estimate == 1, unseen, interval.lower)
    return interval._replace(lower=lower, upper=np.where(interval.estimate == 0, before * (1 - unseen), interval.upper))


def quantiles(arm: Arm, shares: Array) -> Interval:
    """The times by which these shares have failed."""

    def crossing(levels: Array) -> Array:
        return np.array([arm.curve.times[levels <= 1 - share + 1e-12].min(initial=np.inf) for share in shares])

    band, missing = survival(arm, arm.curve.times), np.full(len(shares), np.nan)
    ends = (crossing(band.lower), crossing(band.upper)) if arm.rows.upper is None else (missing, missing)
    return Interval(np.nan_to_num(crossing(arm.curve.survival), posinf=np.nan), missing, *ends)


def restricted_means(arm: Arm, horizons: Array) -> Interval:
    curve, follow_up = arm.curve, arm.rows.follow_up
    areas = [curve.area(min(end, follow_up)) if end <= _known_until(arm) else (np.nan, np.nan) for end in horizons]
    area, se = np.transpose(areas)
    *_, lower, upper = _wald_interval(arm, identity_link(), area, se)
    # Before any event the area has no variance either, but is bounded by the survival.
    unharmed = survival(arm, np.minimum(horizons, curve.times.min(initial=follow_up)) * (1 - 1e-12)).lower
    lower = np.where(se == 0, arm.given + (area - arm.given) * unharmed, np.maximum(lower, arm.given))
    return Interval(area, se, lower, np.minimum(upper, horizons))


def difference(later: Arm, first: Arm, t: Array, of_area: bool) -> Interval:
    """Of survival at each time, or of the restricted mean up to it."""

    def symmetric(arm: Arm) -> Interval:
        own = restricted_means(arm, t) if of_area else survival(arm, t)
        return Interval(*np.where(own.se == 0, own, _wald_interval(arm, identity_link(), own.estimate, own.se)))

    most, correlation = t - first.given if of_area else 1.0, later.curve.correlation(first.curve, t, of_area)
    return difference_of(symmetric(later), symmetric(first), most, correlation)
