"""Survival summaries of several fits beside Kaplan-Meier's, and the differences between groups."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.analysis.averaging import LEAST_WEIGHT, averaged, drift, widened
from survgen.analysis.comparison import observed
from survgen.analysis.comparison.arms import Arm, best_shared_model
from survgen.data.checks import flat_floats
from survgen.fitters.interface import Fit
from survgen.inference.uncertainty import limits
from survgen.inference.uncertainty.limits import Interval

AVERAGE = "Akaike average"
_DRIFT_STEPS = 100
_TESTED_STRETCH = 4.0  # of follow-up. A drift that grew for ever would leave no mean an upper limit
_ABSURD = 1000  # a time this many times the follow-up estimates nothing: any other fit as good gives another


def _joined(parts: Sequence[Interval]) -> Array:
    return np.concatenate([np.array(part, dtype=np.float64) for part in parts], axis=1)


def _from_model(arm: Arm, fit: Fit, times: Array, shares: Array, horizons: Array) -> Array:
    survival = fit.band("survival_function", times, arm.population, arm.given)
    quantiles = [] if arm.is_adjusted else [fit.quantiles(1 - shares, arm.given)]
    return _joined([survival, *quantiles, fit.restricted_means(horizons, arm.population, arm.given)])


def _drift(arm: Arm, weights: pd.Series, t: Array, alpha: float, most_stretch: float = np.inf) -> Array:
    end = arm.rows.follow_up
    if t.max() <= end:
        return np.zeros((2, len(t)))
    curves = [arm.fits[name].rough_survival(np.append(end, t), arm.population, arm.given) for name in weights.index]
    at_end, *survival = np.average(curves, axis=0, weights=weights)
    return drift(at_end, np.array(survival), np.log(np.minimum(t / end, most_stretch)), alpha)


def _average(arm: Arm, models: dict[str, Array], times: Array, n_shares: int, horizon: float, alpha: float) -> Array:
    """The columns are survival at `times`, quantiles, the restricted mean, and any mean."""
    weights, end = arm.ranking["aic_weight"][list(models)], arm.rows.follow_up
    weights, landmarks, area = weights[weights >= LEAST_WEIGHT], np.arange(len(times)), len(times) + n_shares
    found = np.array([models[name] for name in weights.index])
    is_bounded = np.isin(np.arange(found.shape[2]), [*landmarks, area])
    average = np.array(averaged(found, weights.to_numpy(), is_bounded, alpha))

    def widen_area(column: int, t: Array, least: float, most: float, most_stretch: float) -> None:
        reaches = np.reshape(np.trapezoid(_drift(arm, weights, t, alpha, most_stretch), t), (2, 1))
        average[:, [column]] = widened(Interval(*average[:, [column]]), reaches, least, most, alpha)

    survival = widened(Interval(*average[:, landmarks]), _drift(arm, weights, times, alpha), 0.0, 1.0, alpha)
    average[:, landmarks] = limits.never_rising(times, survival)
    widen_area(area, np.linspace(min(end, horizon), horizon, _DRIFT_STEPS), arm.given, horizon, np.inf)
    if not is_bounded[-1] and average[0, -1] < np.inf:
        least = min(average[2, -1], average[2, area])  # the mean is at least a restricted one
        widen_area(-1, end * np.geomspace(1, _ABSURD, _DRIFT_STEPS), least, np.inf, _TESTED_STRETCH)
    return average


def table(arm: Arm, times: Array, horizon: float, quantiles: ArrayLike | None, alpha: float) -> pd.DataFrame:
    """Without `quantiles`, only survival and the restricted mean are promised."""
    key = times.tobytes(), horizon
    full_key = (*key, None if quantiles is None else flat_floats(quantiles).tobytes())
    if full_key not in arm.tables:
        # The limits at the end of follow-up bound every later one, whether or not they are asked for.
        found = _table(arm, np.union1d(times, times.clip(max=arm.rows.follow_up or np.inf)), horizon, quantiles, alpha)
        is_asked = ~found.index.isin(["survival"], level="quantity") | found.index.isin(times, level="at")
        found = found[is_asked].set_axis(found.index[is_asked].remove_unused_levels())
        arm.tables[full_key] = arm.tables[(*key, None)] = found
    return arm.tables[full_key].copy()


def _table(arm: Arm, times: Array, horizon: float, quantiles: ArrayLike | None, alpha: float) -> pd.DataFrame:
    shares = flat_floats(() if arm.is_adjusted or quantiles is None else quantiles)
    if not np.all((shares > 0) & (shares < 1)):
        raise ValueError(f"quantiles are shares between 0 and 1, not {quantiles!r}.")
    has_mean = not arm.is_adjusted and quantiles is not None
    keys = [*(("survival", t) for t in times), *(("quantile", share) for share in shares), ("restricted_mean", horizon)]
    keys += [("mean", np.inf)] * has_mean
    # Nothing is known of the time before `given`, so such rows are worked out elsewhere and then emptied.
    horizons = np.array([horizon if horizon > arm.given else 2 * arm.given] + [np.inf] * has_mean)
    found = {arm.curve.name: _joined(observed.summarised(arm, times, shares, horizons, alpha))}
    models = {name: _from_model(arm, fit, times, shares, horizons) for name, fit in arm.fits.items()}
    if models:
        found[AVERAGE] = _average(arm, models, times, len(shares), horizons[0], alpha)
    found |= models
    labels = [(*key, name) for key in keys for name in found]
    index = pd.MultiIndex.from_tuples(labels, names=["quantity", "at", "model"])
    result = pd.DataFrame(np.array(list(found.values())).transpose(2, 0, 1).reshape(-1, 4), index, Interval._fields)
    at, is_time = index.get_level_values("at"), index.isin(["quantile", "mean"], level="quantity")
    is_beyond = ~(np.where(index.isin(["quantile"], level="quantity"), result["estimate"], at) <= arm.rows.follow_up)
    is_absurd = result.gt(_ABSURD * arm.rows.follow_up) & is_time[:, None]
    result.loc[is_absurd["estimate"] & (result["estimate"] < np.inf), ["estimate", "se"]] = np.nan
    result.loc[is_absurd["upper"], ["se", "upper"]] = np.nan, np.inf
    result.loc[~is_time & (at <= arm.given)] = np.nan
    return result.assign(beyond_follow_up=is_beyond)


def _reaches(arm: Arm, own: pd.DataFrame, alpha: float) -> tuple[Array, Array]:
    """How far each interval goes below its estimate and above. A delta method's counts as symmetric."""
    skewed = [name for name, fit in arm.fits.items() if fit.estimate.region is not None]
    is_skewed = own.index.isin([AVERAGE, *skewed], level="model") | (own["se"] == 0)
    estimate, se, lower, upper = own[list(Interval._fields)].to_numpy().T
    below, above = np.where(is_skewed, [estimate - lower, upper - estimate], limits.critical_value(alpha) * se)
    return below, above


def _difference(arms: Sequence[Arm], later: pd.DataFrame, first: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """The groups are fitted apart, so their errors add in squares, on each side (Zou and Donner 2008)."""
    later = later[later.index.isin(first.index) & later.index.isin(["survival", "restricted_mean"], level="quantity")]
    first = first.reindex(later.index)
    (below, above), (first_below, first_above) = (
        _reaches(*pair, alpha) for pair in zip(arms, (later, first), strict=True)
    )
    is_survival = later.index.isin(["survival"], level="quantity")
    most = np.where(is_survival, 1.0, later.index.get_level_values("at") - arms[0].given)
    estimate = later["estimate"] - first["estimate"]
    lower = np.maximum(estimate - np.hypot(below, first_above), -most)
    upper = np.minimum(estimate + np.hypot(above, first_below), most)
    interval = Interval(estimate, np.hypot(later["se"], first["se"]), lower, upper)
    return pd.DataFrame(interval._asdict()).assign(
        beyond_follow_up=later["beyond_follow_up"] | first["beyond_follow_up"]
    )


def differences(arms: Sequence[Arm], tables: Sequence[pd.DataFrame], alpha: float) -> pd.DataFrame:
    pairs = zip(arms[1:], tables[1:], strict=True)
    found = [_difference((arm, arms[0]), own, tables[0], alpha) for arm, own in pairs]
    return pd.concat(found, keys=[f"{arm.label} - {arms[0].label}" for arm in arms[1:]], names=["groups"])


def hazard_ratios(arms: Sequence[Arm], times: ArrayLike | None, model: str | None) -> pd.DataFrame:
    if arms[0].is_adjusted:
        raise ValueError("With a formula, each subject has a hazard of their own. Use a fitter's predict_hazard.")
    model = model or best_shared_model(arms)
    if model is None or not all(model in arm.fits for arm in arms):
        raise ValueError(f"The model {model} has no fit in every group. Choose one that has, from the table.")
    if times is None:
        spans = np.array([np.quantile(arm.rows.sample.imputed().exact.times, [0.03, 1]) for arm in arms])
        times = np.linspace(*sorted([max(spans[:, 0].max(), arms[0].given), spans[:, 1].min()]), 100)  # type: ignore[call-overload]
    t, tables = flat_floats(times), {}
    first, *others = (arm.fits[model].band("hazard", t) for arm in arms)
    for arm, other in zip(arms[1:], others, strict=True):
        with np.errstate(all="ignore"):
            ratio = other.estimate / first.estimate
            se = ratio * np.hypot(other.se / other.estimate, first.se / first.estimate)
            lower = ratio / np.exp(np.hypot(np.log(other.estimate / other.lower), np.log(first.upper / first.estimate)))
            upper = ratio * np.exp(np.hypot(np.log(other.upper / other.estimate), np.log(first.estimate / first.lower)))
        found = pd.DataFrame(Interval(ratio, se, lower, upper)._asdict(), t)
        beyond = t > min(arm.rows.follow_up, arms[0].rows.follow_up)
        tables[f"{arm.label} / {arms[0].label}"] = found.assign(beyond_follow_up=beyond)
    result = pd.concat(tables, names=["groups", "time"])
    result.attrs["model"] = model
    return result
