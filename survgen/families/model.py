"""What is fitted: a family whose parameters' links are linear in covariates, of which there may be none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survgen._caching import cached_property
from survgen._kernels import Array, Curve, Level, Mask, Quantity, Term
from survgen.data.checks import is_offset
from survgen.families.compiler.parameters import SHAPES, Parameter, Role, real
from survgen.families.compiler.redundancy import adds_freedom
from survgen.families.compiler.steps import Scale, multiply, symbol
from survgen.families.compiler.structure import Program, Structure
from survgen.families.distribution import Distribution
from survgen.families.family import Family, structure_of

EFFECTS = {"aft": "time_ratio", "ph": "hazard_ratio", "po": "odds_ratio", "probit": "probit"}
_SCALES = {"ph": Scale.HAZARD, "po": Scale.ODDS, "probit": Scale.PROBIT}
_TYPICAL_HAZARDS = np.array([0.01, 0.1, 0.7, 3.0])


def own_effect(family: Family) -> str | None:
    """The effect that adds to a knotted baseline's level, if no generator stands in its way."""
    structure = structure_of(family)
    is_bare = structure.knotted_step is not None and structure.steps == (structure.knotted_step,)
    return next((effect for effect, scale in _SCALES.items() if is_bare and scale == structure.ends_on), None)


def with_effect(family: Family, effect: str) -> tuple[Family, str, Family]:
    """The family with a parameter for covariates to act on, that parameter, and the family without covariates.

    The new parameter has an intercept of its own unless the family could absorb one. Either way, the fit
    does not depend on where each covariate has its zero.
    """
    structure = structure_of(family)
    if effect == "aft" and (scales := [p.name for p in structure.free if p.role == Role.SCALE]):
        return family, scales[0], family
    name = structure.unused_name(EFFECTS[effect])
    if effect == "aft" and structure.knotted_step and not structure.spline_orders:
        raise ValueError(
            f"A time ratio would move the breakpoints of {family.name} past the events, so that its likelihood jumps. "
            "Use effect='ph'."
        )
    if effect == "aft":
        larger = structure.stretched(Parameter(name, Role.SCALE), 1 / symbol(name))
    else:
        parameter = real(name, Role.SHAPE) if effect == "probit" else Parameter(name)
        larger = structure.then([parameter], [multiply(_SCALES[effect], symbol(name))])
    extended = replace(family, _structure=larger)
    return extended, name, extended if effect != "aft" and adds_freedom(larger, structure) else family


class Block(NamedTuple):
    """The covariates of one parameter."""

    parameter: int
    columns: tuple[str, ...]
    is_ancillary: bool = False  # as opposed to the main formula's, which is the effect


class Shrinkage(NamedTuple):
    """The elastic net. Each subject pays strength (l1_ratio |s| + (1 - l1_ratio) s^2 / 2) for s = scale coefficient."""

    strengths: Array
    scales: Array
    l1_ratio: float


@dataclass(frozen=True, eq=False)
class Model:
    """The coefficients are an intercept for each parameter of `baseline`, then each block's slopes.

    Covariates come as one matrix, with a row for each slope and a column for each subject. They are measured
    from `centres`, where `family` reduces to `baseline`.
    """

    family: Family
    baseline: Family
    blocks: tuple[Block, ...]
    centres: Array
    shrinkage: Shrinkage | None = None

    @staticmethod
    def without_covariates(family: Family) -> Model:
        return Model(family, family, (), np.empty(0))

    @staticmethod
    def centred(
        family: Family, baseline: Family, blocks: Sequence[Block], covariates: Array, weights: Array | None
    ) -> Model:
        """With its centres at the means of `covariates`, from which it subtracts them in place.

        A parameter that `baseline` fixes has no intercept, so its covariates keep their own zero.
        """
        if weights is None:
            centres = covariates.mean(axis=1)
        else:
            centres = covariates[:, weights > 0] @ weights[weights > 0] / weights[weights > 0].sum()
        model = Model(family, baseline, tuple(blocks), centres)
        for parameter, span in model.spans:
            centres[span] *= family.parameters[parameter] not in baseline.fixed
        covariates -= centres[:, None]
        return model

    @property
    def structure(self) -> Structure:
        return structure_of(self.family)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.structure.free

    @property
    def program(self) -> Program:
        return self.structure.program

    @property
    def n_intercepts(self) -> int:
        return len(self.baseline.parameters)

    @property
    def moves_knots(self) -> bool:
        """Whether a time ratio slides a spline's bends past the events, on which they can then catch."""
        return bool(self.structure.knots) and any(p.role == Role.SCALE for p in self.parameters)

    @cached_property
    def owners(self) -> NDArray[np.intp]:
        """The parameter that each coefficient belongs to."""
        intercepts = map(self.family.parameters.index, self.baseline.parameters)
        return np.array([*intercepts, *(block.parameter for block in self.blocks for _ in block.columns)], np.intp)

    @property
    def is_shape(self) -> Mask:
        """Which coefficients are a shape's own, or its slopes in an ancillary formula."""
        is_own = [True] * self.n_intercepts + [block.is_ancillary for block in self.blocks for _ in block.columns]
        pairs = zip(is_own, self.owners.tolist(), strict=True)
        return np.array([own and self.parameters[owner].role in SHAPES for own, owner in pairs], dtype=bool)

    @property
    def is_cure(self) -> Mask:
        """Which coefficients are a cured fraction's own."""
        is_cure = [name in self.structure.cure_parameters for name in self.baseline.parameters]
        return np.array(is_cure + [False] * (len(self.owners) - self.n_intercepts), dtype=bool)

    @cached_property
    def is_offset(self) -> Mask:
        """Which coefficients are held at 1."""
        return np.array([is_offset(column) for _, column in self.labels], dtype=bool)

    @property
    def n_free(self) -> int:
        return len(self.owners) - int(self.is_offset.sum())

    @property
    def slopes(self) -> list[int]:
        """The positions of those that are estimated."""
        return [k for k in range(self.n_intercepts, len(self.owners)) if not self.is_offset[k]]

    def without_slopes(self, covariates: Array | None) -> tuple[Model, Array | None]:
        """It keeps any offsets, and their rows of the covariates."""
        if covariates is None or not (kept := self.is_offset[self.n_intercepts :]).any():
            return Model.without_covariates(self.baseline), None
        blocks = (own._replace(columns=tuple(filter(is_offset, own.columns))) for own in self.blocks)
        return Model(
            self.family, self.baseline, tuple(own for own in blocks if own.columns), self.centres[kept]
        ), covariates[kept]

    @property
    def is_of_interest(self) -> Mask:
        """Which coefficients mean something on their own: slopes, and a cured fraction."""
        return self.is_cure | (np.arange(len(self.owners)) >= self.n_intercepts)

    @property
    def labels(self) -> list[tuple[str, str]]:
        """Each coefficient's parameter and covariate."""
        columns = ["Intercept"] * self.n_intercepts + [column for block in self.blocks for column in block.columns]
        return [(self.family.parameters[owner], column) for owner, column in zip(self.owners, columns, strict=True)]

    @property
    def display_order(self) -> list[int]:
        """The coefficients as lifelines lists them: by parameter, with each intercept last. Offsets are left out."""
        owners, count = self.owners.tolist(), self.n_intercepts
        return sorted([*range(count), *self.slopes], key=lambda k: (owners[k], k < count))

    @cached_property
    def _absorbers(self) -> NDArray[np.intp]:
        """For each slope, the parameter whose intercept does the same as a shift of its covariate."""
        owners, names, orders = self.owners[self.n_intercepts :], self.family.parameters, self.structure.spline_orders
        if orders and (effect := own_effect(self.baseline)) and EFFECTS[effect] in names:
            return np.where(owners == names.index(EFFECTS[effect]), names.index(next(iter(orders))), owners)
        return owners

    @cached_property
    def uncentring(self) -> Array:
        """The matrix that moves the intercepts from the centres to covariates of 0, where they are reported."""
        count, matrix = self.n_intercepts, np.eye(len(self.owners))
        matrix[:count, count:] = -self.centres * (self.owners[:count, None] == self._absorbers)
        return matrix

    @property
    def held_at_means(self) -> dict[str, float]:
        """The covariates that no intercept takes up, so that the intercepts are reported at these means of them."""
        is_held = ~np.isin(self._absorbers, self.owners[: self.n_intercepts]) & (self.centres != 0)
        slopes = zip(self.labels[self.n_intercepts :], self.centres.tolist(), is_held, strict=True)
        return {column: centre for (_, column), centre, held in slopes if held}

    @cached_property
    def spans(self) -> list[tuple[int, slice]]:
        """Each block's parameter, and its rows of the covariate matrix."""
        ends = [0, *accumulate(len(block.columns) for block in self.blocks)]
        return [(block.parameter, slice(*ends[k : k + 2])) for k, block in enumerate(self.blocks)]

    def links(self, coefficients: Array, subject: Array | None = None) -> Array:
        """For one subject's covariates, or by default at the centres."""
        terms = coefficients.copy()
        terms[self.n_intercepts :] *= 0.0 if subject is None else subject
        return np.bincount(self.owners, terms, len(self.family.parameters)).astype(np.float64)

    def distribution(self, coefficients: Array, subject: Array | None = None) -> Distribution:
        links = self.links(coefficients, subject)
        params = {p.name: p.unlink(u) for p, u in zip(self.parameters, links.tolist(), strict=True)}
        return Distribution(self.family, params, links)

    def _slots(self, coefficients: Array, covariates: Array | None) -> tuple[Array, list[Array | None] | None]:
        """The kernel's slots at the centres, and each subject's offset from them."""
        program, slopes = self.program, coefficients[self.n_intercepts :]
        if covariates is None:
            return program.slots(self.links(coefficients)), None
        offsets: dict[int, Array] = {}
        for parameter, span in self.spans:
            shift = slopes[span] @ covariates[span]
            for slot in np.flatnonzero(program.matrix[:, parameter]).tolist():
                offsets[slot] = offsets.get(slot, 0.0) + program.matrix[slot, parameter] * shift
        return program.slots(self.links(coefficients)), [offsets.get(slot) for slot in range(len(program.base))]

    def violates_monotonicity(self, coefficients: Array, covariates: Array) -> Mask:
        """The subjects for whom a spline has a negative hazard somewhere."""
        slots, offsets = self._slots(coefficients, covariates)
        shifts = [np.zeros(covariates.shape[1]) if own is None else own for own in offsets or ()]
        return self.program.violates_monotonicity(slots[:, None] + shifts)

    def values(self, coefficients: Array, term: Term) -> Array:
        slots, offsets = self._slots(coefficients, term.covariates)
        values: Array = self.program.chain.rows(slots, term, 0, offsets)[0]
        return values

    def by_parameter(self, coefficients: Array, term: Term) -> tuple[Array, Array]:
        """Each row's value, and its gradient in the parameters' links as one column of a matrix."""
        slots, offsets = self._slots(coefficients, term.covariates)
        packed = self.program.chain.rows(slots, term, 1, offsets)
        with np.errstate(invalid="ignore", over="ignore"):
            return packed[0], self.program.matrix.T @ packed[1:]

    def with_gradient(self, coefficients: Array, term: Term) -> tuple[Array, Array]:
        """Each row's value, and its gradient in the coefficients as one row of a matrix."""
        values, gradient = self.by_parameter(coefficients, term)
        gradient = gradient[self.owners]
        with np.errstate(invalid="ignore", over="ignore"):
            gradient[self.n_intercepts :] *= 1.0 if term.covariates is None else term.covariates
        return values, gradient.T

    def on_grid(
        self, coefficients: Array, quantity: Quantity, x: Array, covariates: Array | None, with_gradient: bool = False
    ) -> tuple[Array, Array]:
        """At log times with a row for each subject. Any gradient has a first axis for the coefficients."""
        slots, offsets = self._slots(coefficients, covariates)
        offsets = offsets and [None if own is None else np.repeat(own, x.shape[1]) for own in offsets]
        packed = self.program.chain.rows(slots, Term(quantity, x.ravel()), int(with_gradient), offsets)
        if not with_gradient:
            return packed[0].reshape(x.shape), np.empty((0, *x.shape))
        with np.errstate(invalid="ignore", over="ignore"):
            gradient = (self.program.matrix.T[self.owners] @ packed[1:]).reshape(len(self.owners), *x.shape)
            gradient[self.n_intercepts :] *= 1.0 if covariates is None else covariates[..., None]
        return packed[0].reshape(x.shape), gradient

    def at_points(self, points: Array, quantity: Quantity, x: Array, covariates: Array | None) -> Array:
        """As `on_grid`, with a first axis for the rows of coefficients in `points`."""
        ones, program = np.ones((self.n_intercepts, len(x))), self.program
        design = ones if covariates is None else np.vstack([ones, covariates])
        slots = np.einsum("sk,pk,ki->spi", program.matrix[:, self.owners], points, design)
        offsets: list[Array | None] = [np.repeat(own, x.shape[1]) if own.any() else None for own in slots]
        packed = program.chain.rows(program.base, Term(quantity, np.tile(x.ravel(), len(points))), 0, offsets)
        values: Array = packed[0].reshape(len(points), *x.shape)
        return values

    def medians(self, points: Array) -> Array:
        """For each row of coefficients, at the centres."""
        program, count = self.program, self.n_intercepts
        offsets = list(program.matrix[:, self.owners[:count]] @ points[:, :count].T)
        return program.chain.quantiles(program.base, np.zeros(len(points)), Level.LOG_ODDS, False, offsets)[0]

    def scaled_predictors(self, coefficients: Array, covariates: Array) -> Array:
        """Each block's linear predictor, in a unit that moves the log cumulative hazard by about 1 at most."""
        slots, slopes = self._slots(coefficients, None)[0], coefficients[self.n_intercepts :]
        x = self.time_at_hazard(coefficients, _TYPICAL_HAZARDS, None, True)
        packed = self.program.chain.rows(slots, Term(Quantity.LOG_CUMULATIVE_HAZARD, x[np.abs(x) < 700]), 1)
        steepness = np.abs(np.nan_to_num(self.program.matrix.T @ np.nan_to_num(packed[1:]))).max(axis=1, initial=1.0)
        predictors = [steepness[parameter] * (slopes[span] @ covariates[span]) for parameter, span in self.spans]
        return np.reshape(predictors, (len(predictors), covariates.shape[1]))

    def cumulative_hazard(self, coefficients: Array, t: Array, covariates: Array | None) -> Array:
        """Each subject's, at a finite time of its own."""
        slots, offsets = self._slots(coefficients, covariates)
        return np.where(t > 0, -self.program.chain.curves(slots, t, (Curve.SF,), False, True, offsets)[0][0], 0.0)

    def time_at_hazard(self, coefficients: Array, hazard: Array, covariates: Array | None, to_log: bool) -> Array:
        """The time, or its log, at which each subject's cumulative hazard reaches `hazard`."""
        slots, offsets = self._slots(coefficients, covariates)
        with np.errstate(divide="ignore", over="ignore"):
            log_odds = hazard + np.log(-np.expm1(-hazard))
            found = self.program.chain.quantiles(slots, log_odds, Level.LOG_ODDS, to_log, offsets)[0]
            return np.where(np.isfinite(log_odds), found, log_odds if to_log else hazard)
