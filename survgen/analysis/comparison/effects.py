"""Fits all groups together, for one ratio between them, and tests whether one ratio is enough."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np
import pandas as pd
from scipy.stats import chi2

from survgen.analysis.comparison.adequacy import unit_weight
from survgen.analysis.comparison.arms import Arm
from survgen.analysis.comparison.groups import GROUP, Pooled
from survgen.analysis.comparison.results import Results
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import Role
from survgen.families.family import Family, structure_of
from survgen.families.model import EFFECTS, Model, own_effect
from survgen.inference.estimate import Estimate
from survgen.inference.fit import Fit
from survgen.inference.fit_options import FitOptions
from survgen.inference.fitting import NoEstimateError, estimate
from survgen.inference.regression_fit import RegressionFit
from survgen.inference.repeat import run_fits
from survgen.inference.setup import CollinearityError
from survgen.inference.statistics import criteria

_RATIO = ["estimate", "lower", "upper", "p_value"]
_SCORES = ["aic", "separate_aic", "bic", "separate_bic", "shared_shape_statistic", "shared_shape_df", "shared_shape_p"]


class Detail(Enum):
    """What is worked out beside a model's estimate. A test takes one more fit, and its interval a dozen."""

    P_VALUE = auto()
    ALL = auto()


def _effect(family: Family, options: FitOptions) -> str:
    """By custom a family of rates, as the Gompertz is, takes a hazard ratio, and a spline the ratio of its link."""
    structure = structure_of(family)
    if options.effect != "aft" or options.formula is not None:
        return options.effect
    if structure.knotted_step:
        return own if (own := own_effect(family)) in ("ph", "po") else "aft" if structure.spline_orders else "ph"
    roles = {parameter.role for parameter in structure.free}
    return "ph" if Role.RATE in roles and Role.SCALE not in roles else "aft"


def _on_knots_of(joint: Model, fit: Fit) -> Estimate:
    """Each group has placed its own knots, but only on the joint fit's does its spline hold the joint one."""
    own = fit.estimate
    is_alike = joint.baseline.parameters == own.model.baseline.parameters
    if joint.baseline.knots == own.family.knots or joint.moves_knots or not is_alike:
        return own
    family = joint.family if own.family.parameters == joint.family.parameters else joint.baseline
    if family.parameters != own.family.parameters:
        return own
    return estimate(replace(own.model, family=family, baseline=joint.baseline), fit.rows, own.settings)


def _shared_shape(joint: Fit, apart: Sequence[Fit], weight: float) -> list[float]:
    """The statistic, its degrees of freedom and its p-value.

    A flexible family's maxima gain on ridges and steep ends by more than a chi-square allows. So its penalised
    likelihoods are compared, by their effective parameters, with the joint fit bearing every group's penalty.
    """
    together = joint.estimate
    try:
        fits = [_on_knots_of(together.model, fit) for fit in apart]
    except NoEstimateError:
        return [math.nan] * 3
    n_apart = sum(fit.model.n_free for fit in fits)
    same_effect = not fits[0].model.blocks or together.family == fits[0].family
    if not same_effect or together.model.baseline != fits[0].model.baseline or together.model.n_free >= n_apart:
        return [math.nan] * 3
    is_interior = all(fit.status == "interior" and not fit.is_penalized for fit in (together, *fits))
    if not (is_interior and structure_of(together.model.baseline).is_classical):
        settings = replace(together.settings, method="penalized")
        try:
            together = estimate(together.model, joint.rows, settings, strength=len(apart))
            fits = [estimate(own.model, fit.rows, settings) for own, fit in zip(fits, apart, strict=True)]
        except NoEstimateError:
            return [math.nan] * 3
    statistic = max(2 * (sum(fit.objective for fit in fits) - together.objective) / weight, 0.0)
    df = sum(fit.effective_df for fit in fits) - together.effective_df
    return [statistic, df, float(chi2.sf(statistic, df))]


def with_groups(pooled: Pooled, labels: Sequence[Hashable]) -> tuple[Observations, pd.DataFrame, str]:
    """The rows, their covariates with a column for the group, and that column's name."""
    rows, names = pooled.rows, list(map(str, labels))
    frame = pd.DataFrame(index=range(len(rows))) if pooled.covariates is None else pooled.covariates
    column = next(own for k in range(frame.shape[1] + 1) if (own := "group" + "_" * k) not in frame.columns)
    if (outside := rows.outside) is not None:
        others = outside.frame.assign(**{column: pd.Categorical.from_codes(outside.frame[GROUP], names)})
        rows = replace(rows, outside=replace(outside, frame=others))
    return rows, frame.assign(**{column: pd.Categorical.from_codes(pooled.groups, names)}), column


def _joint_fit(family: Family, options: FitOptions, pooled: Pooled, arms: Sequence[Arm]) -> RegressionFit:
    """The groups' slopes come first."""
    rows, frame, column = with_groups(pooled, [arm.label for arm in arms])
    formula = f"{column} + ({options.formula})" if options.formula else column
    joint = replace(options, formula=formula).fit(family, rows, frame)
    assert isinstance(joint, RegressionFit)
    return joint


def _attempt(family: Family, options: FitOptions, pooled: Pooled, arms: Sequence[Arm]) -> RegressionFit | str:
    try:
        return _joint_fit(family, options, pooled, arms)
    except (NoEstimateError, CollinearityError) as error:
        return str(error)


def joint_fits(results: Results, effect: str | None = None) -> dict[str, RegressionFit | str]:
    """Each model's fit to all groups together, or why there is none. They are made once."""
    options, pooled, known = results.options, results.pooled, results.joint
    new = {name: own for name, own in results.families.items() if (name, effect) not in known}
    tasks = [
        (own, replace(options, effect=effect or _effect(own, options)), pooled, results.arms) for own in new.values()
    ]
    for name, fit in zip(new, run_fits(_attempt, tasks, len(pooled.rows), results.n_jobs), strict=True):
        known[name, effect] = fit
    return {name: known[name, effect] for name in results.families}


def _scores(fits: Sequence[Fit], pooled: Pooled, prefix: str = "") -> dict[str, float]:
    weight = pooled.rows.unit_weight(fits[0].estimate.settings.robust)
    log_likelihood, df = np.sum([(own.estimate.log_likelihood, own.estimate.effective_df) for own in fits], axis=0)
    found = criteria(log_likelihood / weight, df, pooled.rows.size / weight)
    return {prefix + name: found[name] for name in ("aic", "bic")}


def _one_model(
    joint: RegressionFit | str, apart: Sequence[Fit], pooled: Pooled, count: int, alpha: float, detail: Detail | None
) -> list[dict[str, object]]:
    """A row for each of so many groups but the first."""
    if isinstance(joint, str):
        return [{"status": "failed", "is_penalized": False, "message": joint}] * (count - 1)
    fit, rows = joint.estimate, list[dict[str, object]]()
    shared: dict[str, object] = {"status": fit.status, "is_penalized": fit.is_penalized, "message": fit.message}
    shared |= _scores([joint], pooled)
    if len(apart) == count and detail is Detail.ALL:
        weight = max(map(unit_weight, apart if pooled.rows.n_clusters else [joint]))
        shared |= _scores(apart, pooled, "separate_")
        shared |= zip(_SCORES[-3:], _shared_shape(joint, apart, weight), strict=True)
    for place in range(fit.model.n_intercepts, fit.model.n_intercepts + count - 1):
        ends, p_value = np.array([fit.coefficients[place], np.nan, np.nan]), math.nan
        if detail is Detail.ALL:
            tested = joint.combination(np.eye(len(fit.coefficients))[place], alpha)
            ends[1:], p_value = tested[2:], float(tested.p)
        elif detail is Detail.P_VALUE:
            p_value = joint.p_value(place, alpha)
        with np.errstate(over="ignore"):
            ends = ends if joint.effect == "probit" else np.exp(ends)
        rows.append(shared | dict(zip(_RATIO, [*ends, p_value], strict=True)))
    return rows


def treatment_effects(
    results: Results, effect: str | None, details: Mapping[str, Detail] | None = None
) -> pd.DataFrame:
    """With `details`, only the models named there have more than their estimates."""
    arms, options, pooled, joint = results.arms, results.options, results.pooled, joint_fits(results, effect)
    details = dict.fromkeys(joint, Detail.ALL) if details is None else details
    apart = {name: [arm.fits[name] for arm in arms if name in arm.fits] for name in joint}
    tasks = [(joint[name], apart[name], pooled, len(arms), options.alpha, details.get(name)) for name in joint]
    found = dict(zip(joint, run_fits(_one_model, tasks, len(pooled.rows), results.n_jobs), strict=True))
    order = pd.Series({name: own[0].get("aic", np.nan) for name, own in found.items()}).sort_values(kind="stable").index
    rows = {
        (f"{arm.label} / {arms[0].label}", name): found[name][k]
        | {"effect": EFFECTS[effect or _effect(results.families[name], options)]}
        for k, arm in enumerate(arms[1:])
        for name in order
    }
    index = pd.MultiIndex.from_tuples(rows, names=["groups", "model"])
    return pd.DataFrame(list(rows.values()), index, ["effect", *_RATIO, *_SCORES, "status", "is_penalized", "message"])
