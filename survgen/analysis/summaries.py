"""Survival summaries of several fits beside Kaplan-Meier's, and the differences between groups."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data.checks import flat_floats
from survgen.data.empirical import StepCurve, empirical_curve
from survgen.data.observations import Observations
from survgen.fitters.interface import Fit
from survgen.inference import intervals
from survgen.inference.intervals import Interval

AVERAGE = "Akaike average"
# A model with less weight is left out of the average, so that its infinite mean cannot decide it.
_LEAST_WEIGHT = 1e-3
_PER_YEAR = {"day": 365.25, "week": 365.25 / 7, "month": 12.0, "year": 1.0}


@dataclass(frozen=True, eq=False)
class Arm:
    """One group's data and fits, best first."""

    label: Hashable
    rows: Observations
    is_adjusted: bool  # for covariates
    ranking: pd.DataFrame
    fits: dict[str, Fit]

    @cached_property
    def curve(self) -> StepCurve:
        return empirical_curve(self.rows)


def _round_down(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    step = max(step for step in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8) if step * decade <= value * (1 + 1e-12))
    return float(f"{step * decade:.3g}")


def default_times(arms: Sequence[Arm], times: ArrayLike | None, horizon: float | None) -> tuple[Array, float]:
    reach = min((arm.rows.follow_up for arm in arms if arm.rows.follow_up > 0), default=1.0)
    longest, year = max(arm.rows.follow_up for arm in arms), _PER_YEAR.get((arms[0].rows.unit or "").rstrip("s"))
    if year and 5 * year <= reach and longest < 10 * year:
        usual = [year, 3 * year, 5 * year, 10 * year]
    else:
        usual = [_round_down(t) for t in (reach / 4, reach / 2, 0.9 * reach, 2 * max(longest, reach))]
    landmarks = np.unique(flat_floats(usual if times is None else times))
    end = usual[2] if horizon is None else float(flat_floats(horizon)[0])
    if not (np.all((landmarks > 0) & (landmarks < np.inf)) and 0 < end < np.inf):
        raise ValueError("Landmark times and the horizon must be positive and finite.")
    return landmarks, end


def _joined(parts: Sequence[Interval]) -> Array:
    return np.concatenate([np.array(part, dtype=np.float64) for part in parts], axis=1)


def _from_model(fit: Fit, times: Array, shares: Array, horizons: Array) -> Array:
    return _joined([fit.band("survival_function", times), fit.quantiles(1 - shares), fit.restricted_means(horizons)])


def _from_data(arm: Arm, times: Array, shares: Array, horizons: Array, alpha: float) -> Array:
    curve, follow_up = arm.curve, arm.rows.follow_up
    known_until = np.inf if curve.at(np.array([np.inf]))[0] <= 1e-12 else follow_up

    def band(t: Array) -> Interval:
        survival = np.where(t <= known_until, curve.at(t), np.nan)
        return intervals.share_of(np.ones(len(t)), survival, survival * np.sqrt(curve.log_variance(t)), alpha)

    def crossing(levels: Array) -> Array:
        return np.array([curve.times[levels <= 1 - share + 1e-12].min(initial=np.inf) for share in shares])

    steps, missing = band(curve.times), np.full(len(shares), np.nan)
    ends = (crossing(steps.lower), crossing(steps.upper)) if arm.rows.upper is None else (missing, missing)
    quantiles = Interval(np.nan_to_num(crossing(curve.survival), posinf=np.nan), missing, *ends)
    areas = [curve.area(min(end, follow_up)) if end <= known_until else (np.nan, np.nan) for end in horizons]
    area, se, lower, upper = intervals.symmetric(np.array(areas)[:, 0], np.array(areas)[:, 1], alpha)
    return _joined([band(times), quantiles, Interval(area, se, np.maximum(lower, 0), np.minimum(upper, horizons))])


def _averaged(found: Array, weights: Array, most: Array, alpha: float) -> Array:
    """The error adds the spread between models to that within them (Burnham and Anderson 2004)."""
    kept = weights >= _LEAST_WEIGHT
    weights, estimates, errors = weights[kept] / weights[kept].sum(), found[kept, 0], found[kept, 1]
    with np.errstate(all="ignore"):
        estimate = weights @ estimates
        se = np.sqrt(weights @ (errors**2 + (estimates - estimate) ** 2))
        return np.array(intervals.positive(most, estimate, se / estimate, alpha))


def table(arm: Arm, times: Array, horizon: float, quantiles: ArrayLike, alpha: float) -> pd.DataFrame:
    shares = flat_floats(() if arm.is_adjusted else quantiles)
    if not np.all((shares > 0) & (shares < 1)):
        raise ValueError(f"quantiles are shares between 0 and 1, not {quantiles!r}.")
    keys = [*(("survival", t) for t in times), *(("quantile", share) for share in shares), ("restricted_mean", horizon)]
    keys += [] if arm.is_adjusted else [("mean", np.inf)]
    horizons = np.array([horizon] if arm.is_adjusted else [horizon, np.inf])
    found = {arm.curve.name: _from_data(arm, times, shares, horizons, alpha)}
    models = {name: _from_model(fit, times, shares, horizons) for name, fit in arm.fits.items()}
    if models:
        most = np.array([{"survival": 1.0, "restricted_mean": at}.get(quantity, np.inf) for quantity, at in keys])
        weights = arm.ranking["aic_weight"][list(models)].to_numpy()
        found[AVERAGE] = _averaged(np.array(list(models.values())), weights, most, alpha)
    found |= models
    labels = [(*key, name) for key in keys for name in found]
    index = pd.MultiIndex.from_tuples(labels, names=["quantity", "at", "model"])
    result = pd.DataFrame(np.array(list(found.values())).transpose(2, 0, 1).reshape(-1, 4), index, Interval._fields)
    when = np.where(index.isin(["quantile"], level="quantity"), result["estimate"], index.get_level_values("at"))
    return result.assign(beyond_follow_up=~(when <= arm.rows.follow_up))


def _difference(later: pd.DataFrame, first: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """The groups are fitted apart, so their variances add."""
    later = later[later.index.isin(first.index) & later.index.isin(["survival", "restricted_mean"], level="quantity")]
    first = first.reindex(later.index)
    interval = intervals.symmetric(later["estimate"] - first["estimate"], np.hypot(later["se"], first["se"]), alpha)
    is_beyond = later["beyond_follow_up"] | first["beyond_follow_up"]
    return pd.DataFrame(interval._asdict()).assign(beyond_follow_up=is_beyond)


def differences(arms: Sequence[Arm], tables: Sequence[pd.DataFrame], alpha: float) -> pd.DataFrame:
    pairs = [f"{arm.label} - {arms[0].label}" for arm in arms[1:]]
    return pd.concat([_difference(later, tables[0], alpha) for later in tables[1:]], keys=pairs, names=["groups"])


def best_shared_model(arms: Sequence[Arm]) -> str | None:
    total = pd.concat([arm.ranking["aic"] for arm in arms], axis=1).sum(axis=1, skipna=False).dropna()
    return str(total.idxmin()) if len(total) else None


def hazard_ratios(arms: Sequence[Arm], times: ArrayLike | None, model: str | None, alpha: float) -> pd.DataFrame:
    if arms[0].is_adjusted:
        raise ValueError("With a formula, each subject has a hazard of their own. Use a fitter's predict_hazard.")
    model = model or best_shared_model(arms)
    if model is None or not all(model in arm.fits for arm in arms):
        raise ValueError(f"The model {model} has no fit in every group. Choose one that has, from the table.")
    if times is None:
        spans = np.array([np.quantile(arm.rows.sample.imputed().exact.times, [0.03, 1]) for arm in arms])
        times = np.linspace(*sorted([spans[:, 0].max(), spans[:, 1].min()]), 100)  # type: ignore[call-overload]
    t, tables = flat_floats(times), {}
    first, *others = (arm.fits[model].band("hazard", t) for arm in arms)
    for arm, other in zip(arms[1:], others, strict=True):
        with np.errstate(all="ignore"):
            se = np.hypot(other.se / other.estimate, first.se / first.estimate)
            ratio = intervals.on_log_scale(np.log(other.estimate / first.estimate), se, alpha)
        beyond = t > min(arm.rows.follow_up, arms[0].rows.follow_up)
        tables[f"{arm.label} / {arms[0].label}"] = pd.DataFrame(ratio._asdict(), t).assign(beyond_follow_up=beyond)
    result = pd.concat(tables, names=["groups", "time"])
    result.attrs["model"] = model
    return result
