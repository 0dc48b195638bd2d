"""Places the knots that a spline leaves to the data."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from survgen._kernels import Array, Op
from survgen.data.sample import Sample
from survgen.families.compiler.steps import Step
from survgen.families.compiler.structure import Structure

APART = 1e-6  # knots that are closer in log time are one


def _quantiles(x: Array, weights: Array, levels: Array) -> Array:
    """NumPy's default rule, with whole weights as repeats. Other weights are taken to have a mean of 1."""
    edges = np.cumsum(weights if np.all(weights == np.rint(weights)) else weights / weights.mean())
    # The rule is the mean of the step quantile function over one unit of weight.
    found = []
    for start in (levels * (edges[-1] - 1)).tolist():
        first, last = np.searchsorted(edges, [start, start + 1]).tolist()
        shares = np.minimum(edges[first : last + 1] - start, 1.0)
        found.append(shares[0] * x[first] + (shares[1:] - shares[:-1]) @ x[first + 1 : last + 1])
    return np.array(found)


def _interior(x: Array, weights: Array, count: int) -> Array:
    """At even quantiles of the events. Where ties would merge them, of the distinct times, if there are enough."""
    is_distinct = x[1:] - x[:-1] > APART
    count = max(min(count, int(np.count_nonzero(is_distinct)) - 1), 0)
    levels = np.arange(1, count + 1) / (count + 1)
    usual = _quantiles(x, weights, levels).tolist()
    if all(later - earlier > APART for earlier, later in pairwise([x[0], *usual, x[-1]])):
        return np.array(usual)
    return np.array(np.quantile(x[np.append(True, is_distinct)], levels))


def _times(wanted: tuple[float | None, ...], sample: Sample) -> tuple[float, ...]:
    events, (first, *given, last) = sample.imputed().exact, wanted
    kept = slice(np.searchsorted(events.times, first or 0.0), np.searchsorted(events.times, last or np.inf, "right"))
    times, known = events.times[kept], [t for t in wanted if t is not None]
    if None in given and len(times):
        known += np.exp(_interior(np.log(times), events.counts[kept], len(given))).tolist()
    ends = [min([*times[:1].tolist(), *known], default=1.0), max([*times[-1:].tolist(), *known], default=1.0)]
    ordered = sorted([*ends, *known])
    found = [ordered[0], *(later for earlier, later in pairwise(ordered) if math.log(later / earlier) > APART)]
    return tuple(found) if len(found) > 2 else ()


def placed(structure: Structure, sample: Sample) -> Structure:
    """With every knot known. It loses a coefficient for each knot that the events leave no room for."""
    if not structure.needs_knots:
        return structure
    knots, spline = _times(structure.knots, sample), structure.knotted_step
    assert spline is not None
    count = max(len(knots), 2)
    lost = {name for argument in spline.arguments[count:] for name, _ in argument.powers}
    shorter = Step(Op.SPLINE, spline.argument, spline.arguments[1:count])
    return replace(
        structure,
        parameters=tuple(p for p in structure.parameters if p.name not in lost),
        steps=tuple(shorter if step is spline else step for step in structure.steps),
        fixed=tuple(item for item in structure.fixed if item[0] not in lost),
        knots=knots,
    )
