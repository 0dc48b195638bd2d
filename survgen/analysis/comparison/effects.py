"""Fits all groups together, for one ratio between them, and tests whether one ratio is enough."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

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


def _attempt(family: Family, options: FitOptions, pooled: Pooled, arms: Sequence[Arm]) -> Fit | str:
    try:
        return _joint_fit(family, replace(options, effect=_effect(family, options)), pooled, arms)
    except (NoEstimateError, CollinearityError) as error:
        return str(error)


def joint_fits(results: Results) -> dict[str, Fit | str]:
    """Those of `treatment_effects`, or why there is none."""
    tasks = [(family, results.options, results.pooled, results.arms) for family in results.families.values()]
    return dict(zip(results.families, run_fits(_attempt, tasks, len(results.pooled.rows), results.n_jobs), strict=True))


def _one_model(name: str, family: Family, options: FitOptions, pooled: Pooled, arms: Sequence[Arm]) -> pd.DataFrame:
    table = pd.DataFrame({"effect": EFFECTS[options.effect]}, [f"{arm.label} / {arms[0].label}" for arm in arms[1:]])
    table[[*_RATIO, *_SCORES]] = np.nan
    try:
        joint = _joint_fit(family, options, pooled, arms)
    except (NoEstimateError, CollinearityError) as error:
        return table.assign(status="failed", is_penalized=False, message=str(error))
    fit, apart = joint.estimate, [arm.fits[name] for arm in arms if name in arm.fits]
    places = fit.model.n_intercepts + np.arange(len(table))
    tested = [joint.combination(axis, options.alpha) for axis in np.eye(len(fit.coefficients))[places]]
    ends, p_values = np.array([fit.coefficients[places], *np.transpose(tested)[2:]]), [own.p for own in tested]
    with np.errstate(over="ignore"):
        table[_RATIO] = np.column_stack([*(ends if options.effect == "probit" else np.exp(ends)), p_values])
    weight = pooled.rows.unit_weight(options.robust)

    def scores(*fits: Estimate) -> list[float]:
        log_likelihood, df = np.sum([(own.log_likelihood, own.effective_df) for own in fits], axis=0)
        found = criteria(log_likelihood / weight, df, pooled.rows.size / weight)
        return [found["aic"], found["bic"]]

    table[["aic", "bic"]] = scores(fit)
    if len(apart) == len(arms):
        table[["separate_aic", "separate_bic"]] = scores(*(own.estimate for own in apart))
        table[_SCORES[-3:]] = _shared_shape(
            joint, apart, weight if pooled.rows.clusters is None else max(map(unit_weight, apart))
        )
    return table.assign(status=fit.status, is_penalized=fit.is_penalized, message=fit.message)


def treatment_effects(results: Results, effect: str | None) -> pd.DataFrame:
    arms, options, families, pooled = results.arms, results.options, results.families, results.pooled
    by_model = {name: replace(options, effect=effect or _effect(family, options)) for name, family in families.items()}
    tasks = [(name, family, by_model[name], pooled, arms) for name, family in families.items()]
    tables = dict(zip(families, run_fits(_one_model, tasks, len(pooled.rows), results.n_jobs), strict=True))
    order = pd.Series({name: table["aic"].iloc[0] for name, table in tables.items()}).sort_values(kind="stable").index
    stacked = pd.concat(tables, names=["model", "groups"]).swaplevel()
    return stacked.loc[[(pair, name) for pair in stacked.index.unique("groups") for name in order]]
