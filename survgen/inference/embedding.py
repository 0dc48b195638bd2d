"""Finds where a smaller model's fit lies within a larger family, if it lies there at all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Level, Quantity, Term
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import Role
from survgen.families.compiler.structure import Structure
from survgen.families.family import Family, structure_of
from survgen.inference.estimate import Estimate
from survgen.search.coordinates import SHAPE_LIMIT
from survgen.search.landscape import VALUE, StoppingRule
from survgen.search.sample_landscape import SampleLandscape
from survgen.search.starts import spread_points

_LOG_ODDS = np.linspace(-9, 7, 33)  # where curves are compared: all but a thousandth of either tail
_STARTS, _NARROWER = 40, 4  # a special case lies at moderate shapes, or is reached from them
_MATCH, _SAME_CURVE = StoppingRule(evaluations=500, tolerance=1e-18), 1e-9  # in the squared error of log H
_AT_EDGE = 12  # a match that needs a log shape beyond this is a limit, not a special case


class Embedding(NamedTuple):
    coefficients: Array  # of the larger family
    edges: list[str]  # its parameters that must be at an edge of their domain


def _shapes_beyond(structure: Structure, positions: Array, edge: float) -> list[str]:
    return [p.name for p, u in zip(structure.free, positions, strict=True) if p.role == Role.SHAPE and abs(u) > edge]


def embedding(small: Estimate, large: Family, rows: Observations) -> Embedding | None:
    """The point of `large` that has the same curve as `small`."""
    structure, held = structure_of(large), small.family.fixed
    if replace(small.model.structure, fixed=()) == replace(structure, fixed=()) and large.fixed.items() <= held.items():
        known = dict(zip(small.family.parameters, small.coefficients.tolist(), strict=True))
        point = np.array([known[p.name] if p.name in known else p.link(held[p.name]) for p in structure.free])
        return Embedding(point, [name for name in _shapes_beyond(structure, point, SHAPE_LIMIT - 1e-6) if name in held])
    # Otherwise the relation is in the mathematics, as the exponential's to the Weibull, so match the curves.
    curves, landscape, n = small.curves, SampleLandscape(structure, rows), len(structure.free)
    x = curves.quantile(Level.LOG_ODDS, _LOG_ODDS, True)[0]
    x = x[np.abs(x) < 1e6]
    mismatch = landscape.objective([Term(Quantity.HAZARD_DISTANCE, x, None, curves.log_cumulative_hazard(x))])
    starts = landscape.matched_to_data(spread_points(_STARTS, n) / _NARROWER, landscape.box)
    runs = mismatch.maximise(starts, landscape.box.lower, landscape.box.upper, *_MATCH)
    matches = runs[runs[:, VALUE] > -_SAME_CURVE, :n]
    if not len(matches):
        return None
    z = matches[np.argmin(np.abs(matches).max(axis=1))]
    return Embedding(landscape.coordinates.coefficients(z), _shapes_beyond(structure, z, _AT_EDGE))
