"""Finds where a smaller model's fit lies within a larger model, if it lies there at all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from survgen._kernels import Array, Quantity, Term
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import Role
from survgen.families.compiler.structure import Structure
from survgen.families.family import Family, structure_of
from survgen.inference.estimate import Estimate
from survgen.inference.setup import landscape_of
from survgen.search.coordinates import SHAPE_BOUND
from survgen.search.landscape import VALUE, StoppingRule
from survgen.search.starts import spread_points

_LOG_ODDS = np.linspace(-9, 7, 33)  # where curves are compared: all but a thousandth of either tail
_STARTS, _NARROWER = 40, 4  # a special case lies at moderate shapes, or is reached from them
_MATCH, _SAME_CURVE = StoppingRule(evaluations=500, tolerance=1e-18), 1e-9  # in the squared error of log H
_MORE_SUBJECTS = 20
_AT_EDGE = 12  # a match that needs a log shape beyond this is a limit, not a special case


class Embedding(NamedTuple):
    coefficients: Array  # of the larger model
    edges: list[str]  # its parameters that must be at an edge of their domain


def _shapes_beyond(structure: Structure, positions: Array, edge: float) -> list[str]:
    return [p.name for p, u in zip(structure.free, positions, strict=True) if p.role == Role.SHAPE and abs(u) > edge]


def _by_fixing(small: Estimate, large: Family) -> Embedding | None:
    structure, held = structure_of(large), small.family.fixed
    if replace(small.model.structure, fixed=()) != replace(structure, fixed=()) or large.fixed.items() - held.items():
        return None
    known = dict(zip(small.family.parameters, small.coefficients.tolist(), strict=True))
    point = np.array([known[p.name] if p.name in known else p.link(held[p.name]) for p in structure.free])
    return Embedding(point, [name for name in _shapes_beyond(structure, point, SHAPE_BOUND - 1e-6) if name in held])


def _telling_subjects(*matrices: Array | None) -> NDArray[np.intp]:
    """A few rows that span every covariate, however rare, and some more."""
    if not (parts := [matrix for matrix in matrices if matrix is not None and len(matrix)]):
        return np.zeros(1, np.intp)
    stacked = np.vstack(parts)
    stacked = np.vstack([np.ones(stacked.shape[1]), stacked / np.linalg.norm(stacked, axis=1, keepdims=True)])
    pivots = qr(stacked, mode="r", pivoting=True)[1][: len(stacked)]
    chosen = np.append(pivots, np.linspace(0, stacked.shape[1] - 1, _MORE_SUBJECTS).astype(np.intp))
    return chosen[np.unique(stacked[:, chosen], axis=1, return_index=True)[1]]


def _distance(small: Estimate, own: Array | None, others: Array | None) -> Term:
    """From the curves of `small`, whose subjects have the covariates `own` there and `others` in another model."""
    subjects = _telling_subjects(own, others)
    places, hazards = np.repeat(subjects, len(_LOG_ODDS)), np.tile(np.logaddexp(0, _LOG_ODDS), len(subjects))
    x = small.model.time_at_hazard(small.coefficients, hazards, None if own is None else own[:, places], to_log=True)
    kept = np.abs(x) < 1e6
    covariates = None if others is None else np.ascontiguousarray(others[:, places[kept]])
    weights = np.full(np.count_nonzero(kept), 1 / len(subjects))
    return Term(Quantity.HAZARD_DISTANCE, x[kept], weights, np.log(hazards[kept]), covariates=covariates)


def embedding(small: Estimate, own: Array | None, large: Estimate, rows: Observations) -> Embedding | None:
    """The point of the model of `large` that gives each of its `rows` the curve that `small` does, from `own`."""
    model, structure = large.model, structure_of(large.model.baseline)
    if own is None and rows.covariates is None and (found := _by_fixing(small, model.family)):
        return found
    # Otherwise the relation is in the mathematics, as the exponential's to the Weibull, so match the curves.
    landscape, count = landscape_of(model, rows), model.n_intercepts
    mismatch = landscape.objective([_distance(small, own, rows.covariates if model.blocks else None)]).unconstrained()
    axes = landscape.start_axes @ np.eye(count, len(model.owners))
    spread = spread_points(_STARTS // _NARROWER if model.blocks else _STARTS, len(axes)) @ axes / _NARROWER
    starts = np.vstack(
        [landscape.matched_to_data(spread, landscape.box), landscape.coordinates.locate(large.coefficients)]
    )
    runs = mismatch.maximise(starts, landscape.box.lower, landscape.box.upper, *_MATCH)
    matches = runs[runs[:, VALUE] > -_SAME_CURVE, : len(model.owners)]
    if not len(matches):
        return None
    z = matches[np.argmin(np.abs(matches).max(axis=1))]
    edges = _shapes_beyond(structure, z[:count], _AT_EDGE)
    edges += [f"the effect of {column} on {name}" for name, column in model.labels[count:] if name in edges]
    return Embedding(landscape.coordinates.coefficients(z), edges)
