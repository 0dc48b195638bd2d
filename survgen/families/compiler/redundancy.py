"""Finds parameters that no data could tell apart."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Level, Quantity, Term
from survgen.families.compiler.structure import Structure

_LOG_ODDS = np.linspace(-12, 12, 49)
_N_POINTS = 4
_KNOT_REACH = 2.0  # in log time
# Exact redundancy leaves rounding error alone; deep compositions that are merely hard reach 1e-9.
_SINGULAR = 1e-12


class Redundancy(NamedTuple):
    surplus: int  # how many free parameters too many there are
    names: tuple[str, ...]  # those that are involved


def _null_space(structure: Structure, links: Array) -> Array | None:
    program = structure.program
    slots = program.slots(links)
    x = program.chain.quantiles(slots, _LOG_ODDS, Level.LOG_ODDS, True)[0]
    x = np.append(x[np.abs(x) < 1e6], np.linspace(-_KNOT_REACH, _KNOT_REACH, 3 * len(structure.knots)))
    rows = program.chain.rows(slots, Term(Quantity.LOG_CUMULATIVE_HAZARD, x), 1)
    jacobian = rows[1:].T @ program.matrix
    jacobian = jacobian[np.isfinite(jacobian).all(axis=1)]
    if len(jacobian) < len(links):
        return None
    jacobian /= np.maximum(np.abs(jacobian).max(axis=1, keepdims=True), 1e-300)
    _, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
    null: Array = directions[sizes <= _SINGULAR * sizes[0]]
    return null


def redundancy(structure: Structure) -> Redundancy:
    """From the rank of the Jacobian of log H, taken at several arbitrary points and knots."""
    return _redundancy(replace(structure, knots=(None,) * len(structure.knots)) if structure.knots else structure)


@lru_cache(maxsize=256)
def _redundancy(structure: Structure) -> Redundancy:
    n, knots = len(structure.free), np.exp(np.linspace(-_KNOT_REACH, _KNOT_REACH, len(structure.knots)))
    structure, orders = replace(structure, knots=tuple(knots.tolist())), structure.spline_orders
    points = np.random.default_rng(0).uniform(-0.2, 0.7, (_N_POINTS, n))
    for k, order in enumerate(orders.get(p.name, 0) for p in structure.free):
        if order:  # a spline near to a rising line
            points[:, k] = points[:, k] + 1 if order == 1 else points[:, k] / (100 * len(orders))
    spaces = [space for links in points if n and (space := _null_space(structure, links)) is not None]
    if not spaces:
        return Redundancy(0, ())
    null = min(spaces, key=len)
    involved = np.linalg.norm(null, axis=0) > 1e-4
    return Redundancy(len(null), tuple(structure.free[k].name for k in np.flatnonzero(involved)))


def adds_freedom(larger: Structure, smaller: Structure) -> bool:
    """Whether `larger`, which has one more parameter, can make curves that `smaller` cannot."""
    return redundancy(larger).surplus <= redundancy(smaller).surplus
