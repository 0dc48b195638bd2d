"""An arm's summaries by Kaplan-Meier's curve, or Turnbull's."""

import numpy as np

from survgen._kernels import Array
from survgen.analysis.comparison.arms import Arm
from survgen.data.empirical import StepCurve, number_at_risk
from survgen.inference.uncertainty import limits
from survgen.inference.uncertainty.limits import Interval


def _last_positive(curve: StepCurve) -> tuple[Array, Array]:
    """The curve's last height above 0, and its standard error."""
    t = np.append(0.0, curve.times[curve.survival > 0])[-1:]
    return curve.at(t), curve.at(t) * np.sqrt(curve.log_variance(t))


def summarised(arm: Arm, times: Array, shares: Array, horizons: Array, alpha: float) -> list[Interval]:
    """Survival, quantiles and restricted means. What the curve does not reach is NaN."""
    curve, follow_up = arm.curve, arm.rows.follow_up
    known_until = np.inf if curve.at(np.array([np.inf]))[0] <= 1e-12 else follow_up

    def band(t: Array) -> Interval:
        survival = np.where(t <= known_until, curve.at(t), np.nan)
        found = limits.share_of(np.ones(len(t)), survival, survival * np.sqrt(curve.log_variance(t)), alpha)
        if arm.rows.upper is not None:
            return found
        # Greenwood's variance is 0 before the first event and after the last, where a binomial's exact limit serves.
        at = np.minimum(t, curve.times[-1] if len(curve.times) else follow_up)
        unseen = (alpha / 2) ** (arm.unit_weight / np.maximum(number_at_risk(arm.rows, at), 1e-300))
        before = limits.share_of(np.ones(1), *_last_positive(curve), alpha).upper
        lower = np.where(survival == 1, unseen, found.lower)
        return found._replace(lower=lower, upper=np.where(survival == 0, before * (1 - unseen), found.upper))

    def crossing(levels: Array) -> Array:
        return np.array([curve.times[levels <= 1 - share + 1e-12].min(initial=np.inf) for share in shares])

    steps, missing = band(curve.times), np.full(len(shares), np.nan)
    ends = (crossing(steps.lower), crossing(steps.upper)) if arm.rows.upper is None else (missing, missing)
    quantiles = Interval(np.nan_to_num(crossing(curve.survival), posinf=np.nan), missing, *ends)
    areas = [curve.area(min(end, follow_up)) if end <= known_until else (np.nan, np.nan) for end in horizons]
    area, se, lower, upper = limits.symmetric(np.array(areas)[:, 0], np.array(areas)[:, 1], alpha)
    # Before any event the area has no variance either, but is bounded by the survival.
    unharmed = band(np.minimum(horizons, curve.times.min(initial=follow_up)) * (1 - 1e-12)).lower
    lower = np.where(se == 0, arm.given + (area - arm.given) * unharmed, np.maximum(lower, arm.given))
    return [band(times), quantiles, Interval(area, se, lower, np.minimum(upper, horizons))]
