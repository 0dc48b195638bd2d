"""What a fit that is not an interior maximum has to say for itself."""

from collections.abc import Iterable, Sequence

import numpy as np

from survgen._kernels import Array
from survgen.families.compiler.parameters import Parameter, Role, real
from survgen.families.model import Model
from survgen.search.diagnosis import Diagnosis

_STILL_VALID = "The fitted curve, its summaries and their bands can be used; errors shown as NaN have no meaning."


def listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _end(parameter: Parameter, is_upper: bool) -> str:
    bound = parameter.upper if is_upper else parameter.lower
    return f"{parameter.name} runs to {f'{bound:g}'.replace('inf', 'infinity')}"


def _combination(parameters: Sequence[Parameter], direction: Array) -> str:
    direction = direction / direction[np.argmax(np.abs(direction))]
    involved = [(p.name, slope) for p, slope in zip(parameters, direction, strict=True) if abs(slope) > 0.01]
    if len(involved) == 1:
        return f"{involved[0][0]} can change"
    return listed(f"{name} can {'rise' if slope > 0 else 'fall'}" for name, slope in involved) + " together"


def _as_parameters(model: Model) -> list[Parameter]:
    """Each coefficient, as something with a name and a domain."""
    by_name, count = {p.name: p for p in model.parameters}, model.n_intercepts
    slopes = [real(f"the effect of {column} on {name}", Role.COEFFICIENT) for name, column in model.labels[count:]]
    return [by_name[name] for name in model.baseline.parameters] + slopes


def _at_limit(diagnosis: Diagnosis, parameters: list[Parameter]) -> str:
    limited = [(parameters[j], diagnosis.run.z[j] > 0) for j in np.flatnonzero(diagnosis.at_limit)]
    following = [parameters[j].name for j in np.flatnonzero(diagnosis.follows_limit & ~diagnosis.at_limit)]
    text = listed(_end(*limit) for limit in limited) + (f", with {listed(following)} following" if following else "")
    text += ". The estimates are those at the search limit."
    for parameter, is_upper in limited:
        simpler = parameter.at_upper if is_upper else parameter.at_lower
        # A parameter that vanishes removes its step only if no other grows to make up for it.
        if simpler and (is_upper or not following):
            text += f" The limit in {parameter.name} is {simpler}."
    return text


def describe(diagnosis: Diagnosis, model: Model, method: str) -> str:
    if diagnosis.status == "interior":
        return ""
    name, parameters = model.family.name, _as_parameters(model)
    objective = "likelihood" if method == "mle" else f"{method} criterion"
    if diagnosis.is_unfinished and not diagnosis.at_limit.any():
        return (
            f"The search for {name} could go no further, yet the {objective} is not level there: it has a corner, or "
            "a ridge too narrow to follow. The fit may be short of the optimum, and its errors have no meaning. Try "
            "search='thorough', or fix a parameter such as a breakpoint."
        )
    ridges = "; ".join(_combination(parameters, direction) for direction in diagnosis.null_directions)
    if diagnosis.status == "flat":
        return (
            f"{name} is not identified by these data: {ridges} without changing the {objective}. The estimates "
            f"are one point of that ridge; fix one of those parameters to choose it. {_STILL_VALID}"
        )
    if diagnosis.is_held_back:
        restrained = listed(parameters[j].name for j in np.flatnonzero(diagnosis.follows_limit))
        return (
            f"{name} has no proper optimum on these data: the {objective} keeps improving towards a spike, kink or "
            f"cliff on an observation, so the search held {restrained} short of that. A model with fewer "
            f"parameters may serve better. {_STILL_VALID}"
        )
    opening = f"{name} has no interior optimum on these data: the {objective} still improves as "
    also = f" Also, {ridges} without effect." if ridges else ""
    return f"{opening}{_at_limit(diagnosis, parameters)}{also} {_STILL_VALID}"


def with_follow_up_note(message: str, last_survival: float, cured: float) -> str:
    """A cured fraction is seen in the data only if nearly all who will fail have done so."""
    still_to_fail = (last_survival - cured) / max(1 - cured, 1e-300)
    if still_to_fail <= 0.1:
        return message
    return (
        f"{message} Follow-up is too short to identify the cured fraction: by this fit, {still_to_fail:.0%} of "
        "those who are not cured have yet to fail when it ends, so the fraction rests on the model's tail."
    ).strip()
