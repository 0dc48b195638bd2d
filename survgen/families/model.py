"""A family whose parameters' links are linear in covariates, with derivatives in the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array, Objective, Term
from survgen.families.compiler.structure import Program
from survgen.families.family import Family
from survgen.search.coordinates import Coordinates


class Block(NamedTuple):
    """The covariates of one parameter."""

    parameter: int
    columns: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Predictors:
    """The coefficients are an intercept for each parameter in `intercepts`, then each block's slopes.

    Covariates come as one matrix, with a row for each slope and a column for each subject.
    """

    family: Family
    intercepts: tuple[int, ...]
    blocks: tuple[Block, ...]

    @property
    def program(self) -> Program:
        return self.family._structure.program

    @cached_property
    def owners(self) -> NDArray[np.intp]:
        """The parameter that each coefficient belongs to."""
        return np.array([*self.intercepts, *(block.parameter for block in self.blocks for _ in block.columns)], np.intp)

    @property
    def display_order(self) -> list[int]:
        """The coefficients as lifelines lists them: by parameter, with each intercept last."""
        return sorted(range(len(self.owners)), key=lambda k: (self.owners[k], k < len(self.intercepts)))

    @cached_property
    def spans(self) -> list[tuple[int, slice]]:
        """Each block's parameter, and its rows of the covariate matrix."""
        ends = np.cumsum([0, *(len(block.columns) for block in self.blocks)]).tolist()
        return [(block.parameter, slice(*ends[k : k + 2])) for k, block in enumerate(self.blocks)]

    def links(self, coefficients: Array, subject: Array | None = None) -> Array:
        """For one subject's covariates, or by default for covariates of 0."""
        count = len(self.intercepts)
        terms = coefficients * np.append(
            np.ones(count), np.zeros(len(coefficients) - count) if subject is None else subject
        )
        return np.bincount(self.owners, terms, len(self.family.parameters)).astype(np.float64)

    def slots(self, coefficients: Array, covariates: Array) -> tuple[Array, list[Array | None]]:
        """The slots at covariates of 0, and each subject's offset from them."""
        program, slopes = self.program, coefficients[len(self.intercepts) :]
        offsets: list[Any] = [None] * len(program.base)
        for parameter, span in self.spans:
            shift = slopes[span] @ covariates[span]
            for slot in np.flatnonzero(program.matrix[:, parameter]).tolist():
                part = program.matrix[slot, parameter] * shift
                offsets[slot] = part if offsets[slot] is None else offsets[slot] + part
        return program.slots(self.links(coefficients)), offsets

    def _packed(self, coefficients: Array, covariates: Array, term: Term, order: int) -> Array:
        slots, offsets = self.slots(coefficients, covariates)
        return self.program.chain.rows(slots, term, order, offsets)

    def values(self, coefficients: Array, covariates: Array, term: Term) -> Array:
        values: Array = self._packed(coefficients, covariates, term, 0)[0]
        return values

    def with_gradient(self, coefficients: Array, covariates: Array, term: Term) -> tuple[Array, Array]:
        """Each row's value, and its gradient as one column of a matrix."""
        packed = self._packed(coefficients, covariates, term, 1)
        with np.errstate(invalid="ignore", over="ignore"):
            gradient = self.program.matrix.T[self.owners] @ packed[1:]
            gradient[len(self.intercepts) :] *= covariates
        return packed[0], gradient

    def objective(self, coordinates: Coordinates, terms: Sequence[Term]) -> Objective:
        """The sum of `terms`, which carry their covariates, as a function of the search's coordinates."""
        program, count = self.program, len(self.intercepts)
        by_coefficient = program.matrix[:, self.owners]
        slopes = np.eye(len(self.owners))[count:]
        matrix = np.vstack([by_coefficient * (np.arange(len(self.owners)) < count), slopes])
        base = np.append(program.base, np.zeros(len(slopes))) + matrix @ coordinates.centre
        loadings = np.ascontiguousarray(by_coefficient.T[count:])
        return Objective(program.chain, np.ascontiguousarray(matrix * coordinates.unit), base, terms, loadings)
