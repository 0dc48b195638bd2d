"""The kernel's curves as functions that autograd can differentiate, which lifelines' MixtureCureFitter asks for."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import Box, defvjp, primitive

from survgen._kernels import Array, Quantity, Term
from survgen.families.compiler.parameters import Parameter
from survgen.families.compiler.structure import Program, Structure
from survgen.inference.prediction.individuals import log_times

_IMPOSSIBLE = -115.0  # for the log of a falling spline's hazard, since lifelines' optimisers cannot step back from NaN


def is_traced(*values: object) -> bool:
    return any(isinstance(value, Box) for value in values)


def _derivative(links: Array, t: Array, program: Program, quantity: Quantity, order: int) -> Any:
    """Of a quantity in the links, with one axis for the times and one more for each order."""
    x, n = np.clip(log_times(np.asarray(t, float).reshape(-1)), -700, 700), len(program.base)
    packed = program.chain.rows(program.slots(np.asarray(links, float)), Term(quantity, x), order)
    if order == 0:
        return np.nan_to_num(packed[0], nan=_IMPOSSIBLE)
    packed = np.where(np.isnan(packed[0]), 0.0, packed)
    if order == 1:
        return packed[1:].T @ program.matrix
    later, earlier = np.maximum.outer(*[np.arange(n)] * 2), np.minimum.outer(*[np.arange(n)] * 2)
    return program.matrix.T @ packed[1 + n + later * (later + 1) // 2 + earlier].T @ program.matrix


_traced = primitive(_derivative)


def _in_links(_: Any, links: Any, t: Any, program: Program, quantity: Quantity, order: int) -> Any:
    return lambda weights: anp.tensordot(weights, _traced(links, t, program, quantity, order + 1), order + 1)


def _in_time(log_hazard: Any, links: Any, t: Any, program: Program, quantity: Quantity, order: int) -> Any:
    if (quantity, order) != (Quantity.LOG_CUMULATIVE_HAZARD, 0):
        raise NotImplementedError("Only the cumulative hazard can be differentiated in time.")
    rate = anp.exp(_traced(links, t, program, Quantity.LOG_HAZARD, 0) - log_hazard)
    return lambda weights: anp.reshape(weights * rate, anp.shape(t))


defvjp(_traced, _in_links, _in_time)


def _link(parameter: Parameter, value: Any) -> Any:
    above = anp.log(value - parameter.lower) if parameter.lower > -np.inf else 0.0
    below = anp.log(parameter.upper - value) if parameter.upper < np.inf else 0.0
    return value if parameter.is_real else above - below


def curve(name: str, structure: Structure, params: Any, t: Any) -> Any:
    """The "cumulative_hazard", "log_hazard", "hazard", "sf", "cdf" or "pdf"."""
    links = anp.array([_link(parameter, params[k]) for k, parameter in enumerate(structure.free)])

    def logarithm(quantity: Quantity) -> Any:
        return anp.reshape(anp.minimum(_traced(links, t, structure.program, quantity, 0), 300.0), anp.shape(t))

    if name in ("log_hazard", "hazard", "pdf"):
        found = logarithm(Quantity.LOG_DENSITY if name == "pdf" else Quantity.LOG_HAZARD)
        return found if name == "log_hazard" else anp.exp(found)
    cumulative = anp.exp(logarithm(Quantity.LOG_CUMULATIVE_HAZARD))
    return (
        cumulative if name == "cumulative_hazard" else anp.exp(-cumulative) if name == "sf" else -anp.expm1(-cumulative)
    )
