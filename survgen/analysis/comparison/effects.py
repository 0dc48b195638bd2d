"""Fits all groups together, for one ratio between them, and tests whether one ratio is enough."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError
from numpy.typing import NDArray
from scipy.stats import chi2

from survgen.analysis.comparison.arms import Arm
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import Role
from survgen.families.family import Family, structure_of
from survgen.families.model import EFFECTS, Model, own_effect
from survgen.fitters.interface import Fit
from survgen.fitters.recipe import FitOptions
from survgen.inference import intervals
from survgen.inference.estimate import Estimate
from survgen.inference.fitting import NoEstimateError, estimate
from survgen.inference.repeat import run_fits
from survgen.inference.setup import CollinearityError
from survgen.inference.statistics import criteria

_RATIO = ["estimate", "lower", "upper", "p_value"]
_SCORES = ["aic", "separate_aic", "bic", "separate_bic", "shared_shape_statistic", "shared_shape_df", "shared_shape_p"]


class Pooled(NamedTuple):
    """All the groups' rows, with any covariates, and the position of each one's group."""

    rows: Observations
    covariates: pd.DataFrame | None
    groups: NDArray[np.intp]

    def parts(self, count: int) -> list[tuple[Observations, pd.DataFrame | None]]:
        """Each of so many groups' own."""
        members = [self.groups == k for k in range(count)]
        frames = (None if self.covariates is None else self.covariates[own] for own in members)
        return list(zip([self.rows] if count == 1 else map(self.rows.take, members), frames, strict=True))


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
    n_apart = sum(len(fit.coefficients) for fit in fits)
    same_effect = not fits[0].model.blocks or together.family == fits[0].family
    if not same_effect or together.model.baseline != fits[0].model.baseline or len(together.coefficients) >= n_apart:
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
    freedom = sum(fit.effective_df for fit in fits) - together.effective_df
    return [statistic, freedom, float(chi2.sf(statistic, freedom))]


def _joint_fit(name: str, family: Family, options: FitOptions, pooled: Pooled, arms: Sequence[Arm]) -> Fit:
    """The groups' slopes come first."""
    frame = pd.DataFrame(index=range(len(pooled.rows))) if pooled.covariates is None else pooled.covariates
    column = next(own for k in range(frame.shape[1] + 1) if (own := "group" + "_" * k) not in frame.columns)
    frame = frame.assign(**{column: pd.Categorical.from_codes(pooled.groups, [str(arm.label) for arm in arms])})
    formula = f"{column} + ({options.formula})" if options.formula else column
    return replace(options, formula=formula).fit(family, pooled.rows, frame, name)


def _one_model(name: str, family: Family, options: FitOptions, pooled: Pooled, arms: Sequence[Arm]) -> pd.DataFrame:
    table = pd.DataFrame({"effect": EFFECTS[options.effect]}, [f"{arm.label} / {arms[0].label}" for arm in arms[1:]])
    table[[*_RATIO, *_SCORES]] = np.nan
    try:
        joint = _joint_fit(name, family, options, pooled, arms)
    except (ConvergenceError, CollinearityError) as error:
        return table.assign(status="failed", is_penalized=False, message=str(error))
    fit, apart = joint.estimate, [arm.fits[name] for arm in arms if name in arm.fits]
    places = fit.model.n_intercepts + np.arange(len(table))
    ends = np.array([fit.coefficients, *intervals.of_coefficients(fit, options.alpha)])[:, places]
    p_values = joint.fitter.summary["p"].iloc[np.argsort(fit.model.display_order)[places]]
    with np.errstate(over="ignore"):
        table[_RATIO] = np.column_stack([*(ends if options.effect == "probit" else np.exp(ends)), p_values])
    weight = pooled.rows.unit_weight(options.robust)

    def scores(*fits: Estimate) -> list[float]:
        log_likelihood, freedom = np.sum([(own.log_likelihood, own.effective_df) for own in fits], axis=0)
        found = criteria(log_likelihood / weight, freedom, pooled.rows.size / weight)
        return [found["aic"], found["bic"]]

    table[["aic", "bic"]] = scores(fit)
    if len(apart) == len(arms):
        table[["separate_aic", "separate_bic"]] = scores(*(own.estimate for own in apart))
        table[_SCORES[-3:]] = _shared_shape(joint, apart, weight)
    return table.assign(status=fit.status, is_penalized=fit.is_penalized, message=fit.message)


def treatment_effects(
    families: Mapping[str, Family],
    options: FitOptions,
    pooled: Pooled,
    arms: Sequence[Arm],
    effect: str | None,
    n_jobs: int | None,
) -> pd.DataFrame:
    by_model = {name: replace(options, effect=effect or _effect(family, options)) for name, family in families.items()}
    tasks = [(name, family, by_model[name], pooled, arms) for name, family in families.items()]
    tables = dict(zip(families, run_fits(_one_model, tasks, len(pooled.rows), n_jobs), strict=True))
    order = pd.Series({name: table["aic"].iloc[0] for name, table in tables.items()}).sort_values(kind="stable").index
    stacked = pd.concat(tables, names=["model", "groups"]).swaplevel()
    return stacked.loc[[(pair, name) for pair in stacked.index.unique("groups") for name in order]]
