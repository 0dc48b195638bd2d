"""One regression fit from start to finish, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from survgen._kernels import Array, Mask, Quantity, Term
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import Parameter, Role, real
from survgen.families.compiler.redundancy import adds_freedom
from survgen.families.compiler.steps import Scale, multiply, symbol
from survgen.families.family import Family
from survgen.families.model import Block, Predictors
from survgen.inference import covariance, messages
from survgen.inference.estimate import Settings, best_fit, check_estimable
from survgen.search.regression_landscape import RegressionLandscape
from survgen.search.sample_landscape import UnivariateLandscape

EFFECTS = {"aft": "time_ratio", "ph": "hazard_ratio", "po": "odds_ratio"}


def with_effect(family: Family, effect: str) -> tuple[Family, str, Family]:
    """The family with a parameter for covariates to act on, that parameter, and the family without covariates.

    The new parameter has an intercept of its own unless the family could absorb one. Either way, the fit
    does not depend on where each covariate has its zero.
    """
    if effect == "aft":
        for parameter in family._structure.free:
            if parameter.role == Role.SCALE:
                return family, parameter.name, family
    structure = family._structure
    name = structure.unused_name(EFFECTS[effect])
    if effect == "aft":
        larger = structure.stretched(Parameter(name, Role.SCALE), 1 / symbol(name))
    else:
        move = multiply(Scale.HAZARD if effect == "ph" else Scale.ODDS, symbol(name))
        larger = structure.then([Parameter(name)], [move])
    extended = replace(family, _structure=larger)
    return extended, name, extended if effect != "aft" and adds_freedom(larger, structure) else family


@dataclass(frozen=True, eq=False)
class RegressionEstimate:
    """The coefficients go with covariates measured from `centres`; their covariance is root @ root.T."""

    predictors: Predictors
    centres: Array
    coefficients: Array
    root: Array
    has_no_error: Mask
    status: str
    message: str
    log_likelihood: float

    def reported(self) -> tuple[Array, Array]:
        """The coefficients with intercepts at covariates of 0, and a root of their covariance with NaN rows."""
        owners, count = self.predictors.owners, len(self.predictors.intercepts)
        shift = np.eye(len(owners))
        shift[:count, count:] = -self.centres * (owners[:count, None] == owners[count:])
        undefined = (shift != 0) @ self.has_no_error
        return shift @ self.coefficients, shift @ self.root * np.where(undefined, np.nan, 1.0)[:, None]


def check_rank(name: str, columns: Sequence[str], centred: Array, sizes: Array) -> None:
    """`sizes` are the columns' means, against which a spread may be mere rounding."""
    gram = centred @ centred.T
    spread = np.sqrt(gram.diagonal())
    for column, is_constant in zip(columns, spread <= 1e-13 * np.abs(sizes) * centred.shape[1] ** 0.5, strict=True):
        if is_constant:
            raise ValueError(
                f"The column {column!r} is constant, so its effect on {name} cannot be estimated. Leave it out."
            )
    eigenvalues, vectors = np.linalg.eigh(gram / spread / spread[:, None])
    if eigenvalues[0] < 1e-11:
        involved = messages.listed(repr(c) for c, part in zip(columns, vectors[:, 0], strict=True) if abs(part) > 1e-4)
        raise ValueError(f"The columns {involved} are collinear, so their effects cannot be told apart. Leave one out.")


def _coefficient_labels(predictors: Predictors) -> list[Parameter]:
    free = predictors.family._structure.free
    slopes = [f"the effect of {c} on {free[b.parameter].name}" for b in predictors.blocks for c in b.columns]
    return [*(free[j] for j in predictors.intercepts), *(real(label, Role.COEFFICIENT) for label in slopes)]


def _scores(landscape: RegressionLandscape, coefficients: Array) -> Array:
    rows = landscape.rows
    total = np.zeros((len(rows), len(coefficients)))
    for covered, term, sign in covariance.row_terms(rows):
        total[covered] += (
            sign * landscape.predictors.with_gradient(coefficients, landscape.covariates[:, covered], term)[1].T
        )
    return total if rows.weights is None else total * rows.weights[:, None]


def estimate_regression(
    family: Family,
    baseline: Family,
    designs: Mapping[str, tuple[tuple[str, ...], Array]],
    rows: Observations,
    settings: Settings,
    start: Array | None = None,
) -> RegressionEstimate:
    """`designs` gives the column names and the matrix of each parameter with covariates, the effect's first.

    The matrices may be overwritten. `start` has its intercepts at covariates of 0, and is in display order.
    """
    check_estimable(rows.sample)
    designs = {name: design for name, design in designs.items() if design[0]}
    blocks = tuple(Block(family.parameters.index(name), columns) for name, (columns, _) in designs.items())
    predictors = Predictors(family, tuple(map(family.parameters.index, baseline.parameters)), blocks)
    matrices = [matrix for _, matrix in designs.values()]
    covariates = matrices[0] if len(matrices) == 1 else np.concatenate([np.empty((0, len(rows))), *matrices])
    if rows.weights is not None:
        covariates, rows = covariates[:, rows.weights > 0], rows.take(rows.weights > 0)
    centres = covariates.mean(axis=1) if rows.weights is None else covariates @ rows.weights / rows.size
    covariates -= centres[:, None]
    for (name, (columns, _)), (_, span) in zip(designs.items(), predictors.spans, strict=True):
        check_rank(name, columns, covariates[span], centres[span])
    marginal = UnivariateLandscape(baseline._structure, rows.sample)
    landscape = RegressionLandscape(predictors, covariates, rows, marginal)
    coordinates, given = landscape.coordinates, []
    if start is not None:
        count = len(predictors.intercepts)
        if len(start) != len(predictors.owners) or not np.isfinite(start).all():
            raise ValueError(f"initial_point must be {len(predictors.owners)} finite numbers, in the order of params_.")
        start = start[np.argsort(predictors.display_order)]
        given = [
            coordinates.of_links(
                np.append(predictors.links(start, centres)[list(predictors.intercepts)], start[count:])
            )
        ]
    diagnosis = best_fit(landscape, rows.sample, family.name, settings.search, given, baseline._n_redundant)
    coefficients, root = coordinates.links(diagnosis.run.z), diagnosis.root * coordinates.unit[:, None]
    if settings.robust or diagnosis.is_held_back:
        scores = _scores(landscape, coefficients)
        if diagnosis.is_held_back:
            weights = landscape.rows.weights
            root = covariance.root_of_inverse(scores if weights is None else scores / np.sqrt(weights)[:, None])
        root = covariance.sandwich_root(root, scores) if settings.robust else root
    message = messages.describe(diagnosis, _coefficient_labels(predictors), family.name, "likelihood")
    if family._structure.has_cure:
        ends = [Term(Quantity.LOG_SURVIVAL, np.full(len(rows), x)) for x in (np.log(rows.follow_up), 1e40)]
        last, cured = (
            np.average(np.exp(predictors.values(coefficients, covariates, end)), weights=rows.weights) for end in ends
        )
        message = messages.with_follow_up_note(message, float(last), float(cured))
    undefined, status = diagnosis.has_no_error, diagnosis.status
    undefined[: landscape.n_searched] |= np.isin(baseline.parameters, baseline.redundant)
    # A slope keeps its error while the shapes are in doubt, unless it is itself in doubt.
    is_lost = diagnosis.at_limit | (np.abs(diagnosis.null_directions) > 0.05).any(axis=0)
    is_lost |= diagnosis.moves_with_limit & (not diagnosis.is_held_back)
    undefined[landscape.n_searched :] = is_lost[landscape.n_searched :] | diagnosis.is_unfinished
    return RegressionEstimate(predictors, centres, coefficients, root, undefined, status, message, diagnosis.run.value)
