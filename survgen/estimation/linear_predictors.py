"""A family whose parameters' links are linear in covariates, with derivatives in the coefficients.

The kernel gives each row's derivatives in the slots; BLAS contracts them with the design matrices.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array, Term
from survgen.families.family import Family
from survgen.families.structure import Program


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

    @cached_property
    def _pairs(self) -> Array:
        """Maps the kernel's packed Hessian in the slots to the Hessian in the links."""
        matrix = self.program.matrix
        k, j = np.tril_indices(len(matrix))
        one_way = np.einsum("sp,sq->pqs", matrix[j], matrix[k])
        pairs: Array = (one_way + one_way.transpose(1, 0, 2)) * np.where(j == k, 0.5, 1.0)
        return pairs

    def links(self, coefficients: Array, subject: Array | None = None) -> Array:
        """For one subject's covariates, or by default for covariates of 0."""
        count = len(self.intercepts)
        terms = coefficients * np.append(np.ones(count), np.zeros(len(coefficients) - count) if subject is None else subject)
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

    def derivatives(self, coefficients: Array, parts: Sequence[tuple[Array, Term]]) -> tuple[float, Array, Array]:
        """The sum over every row of every (covariates, term), with its gradient and Hessian."""
        size, count, matrix = len(coefficients), len(self.intercepts), self.program.matrix
        value, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
        own, hessian_start = list(self.intercepts), 1 + len(matrix)
        slope_gradient, mixed, slope_hessian = gradient[count:], hessian[count:, :count], hessian[count:, count:]
        for covariates, term in parts:
            packed = self._packed(coefficients, covariates, term, 2)
            totals = packed.sum(axis=1)
            value += np.nan if totals[0] > term.ceiling else totals[0]
            gradient[:count] += (totals[1:hessian_start] @ matrix)[own]
            hessian[:count, :count] += (self._pairs @ totals[hessian_start:])[own][:, own]
            for k, (parameter, span) in enumerate(self.spans):
                block, second = covariates[span], self._pairs[parameter] @ packed[hessian_start:]
                slope_gradient[span] += block @ (matrix[:, parameter] @ packed[1:hessian_start])
                mixed[span] += (block @ second.T)[:, own]
                for other, other_span in self.spans[: k + 1]:
                    slope_hessian[span, other_span] += (block * second[other]) @ covariates[other_span].T
        return float(value), gradient, np.tril(hessian) + np.tril(hessian, -1).T
