"""Finds where a smaller model's fit lies within a larger family, if it lies there at all."""

from dataclasses import replace

import numpy as np

from survgen._kernels import Array, Level, Quantity, Term
from survgen.data.sample import Sample
from survgen.families.compiler.parameters import Role
from survgen.families.family import Family
from survgen.inference.estimate import Estimate
from survgen.search.coordinates import SHAPE_LIMIT
from survgen.search.landscape import VALUE
from survgen.search.multistart import spread_points
from survgen.search.sample_landscape import UnivariateLandscape


def embedding(small: Estimate, large: Family, sample: Sample) -> tuple[Array, list[str]] | None:
    """The links of `large` that give the same curve, and the parameters that must be at an edge to do so."""
    structure, own = large._structure, small.family._structure
    if replace(own, fixed=()) == replace(structure, fixed=()) and large.fixed.items() <= small.family.fixed.items():
        known, held = dict(zip(small.family.parameters, small.links.tolist(), strict=True)), small.family.fixed
        links = np.array([known[p.name] if p.name in known else p.link(held[p.name]) for p in structure.free])
        return links, [
            p.name
            for p, u in zip(structure.free, links, strict=True)
            if p.name in held and p.role == Role.SHAPE and abs(u) >= SHAPE_LIMIT - 1e-6
        ]
    # Otherwise the relation is in the mathematics, as the exponential's to the Weibull, so match the curves.
    x = small.distribution._quantile(Level.LOG_ODDS, np.linspace(-9, 7, 33), True)[0]
    x = x[np.abs(x) < 1e6]
    landscape = UnivariateLandscape(structure, sample)
    mismatch = landscape.objective(
        [Term(Quantity.HAZARD_DISTANCE, x, None, small.distribution._log_cumulative_hazard(x))]
    )
    starts = landscape.calibrated(spread_points(40, len(structure.free)) / 4, landscape.box)
    runs = mismatch.climb(starts, *landscape.box, 500, 1e-18)
    matches = runs[runs[:, VALUE] > -1e-9, : len(structure.free)]
    if not len(matches):
        return None
    z = matches[np.argmin(np.abs(matches).max(axis=1))]
    edges = [
        p.name for p, position in zip(structure.free, z, strict=True) if p.role == Role.SHAPE and abs(position) > 12
    ]
    return landscape.coordinates.links(z), edges
