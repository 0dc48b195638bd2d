"""What a fit that is not an interior maximum has to say for itself."""

from collections.abc import Iterable, Sequence

import numpy as np

from survgen._kernels import Array
from survgen.families.compiler.parameters import Parameter, Role, real
from survgen.families.family import Family
from survgen.families.model import Model
from survgen.search.diagnosis import Diagnosis
from survgen.search.methods import LIKELIHOOD_METHODS

CAUTION = (
    "A standard error shown as NaN is undefined. Use the curve and its intervals within follow-up; beyond it, other "
    "fits as good as this one may differ widely."
)


def joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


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


def _at_bound(diagnosis: Diagnosis, parameters: list[Parameter]) -> str:
    bounded = [(parameters[j], diagnosis.run.z[j] > 0) for j in np.flatnonzero(diagnosis.at_bound)]
    following = [parameters[j].name for j in np.flatnonzero(diagnosis.follows_bound & ~diagnosis.at_bound)]
    text = listed(_end(*bound) for bound in bounded) + (f", with {listed(following)} following" if following else "")
    text += ". The estimates are those at the search's bound."
    for parameter, is_upper in bounded:
        simpler = parameter.at_upper if is_upper else parameter.at_lower
        # A parameter that vanishes removes its step only if no other grows to make up for it.
        if simpler and (is_upper or not following):
            text += f" The limiting model in {parameter.name} is {simpler}."
    return text


def _at_constraint(model: Model, piece: int, objective: str) -> str:
    knots = model.family.knots
    place = ""
    if knots and 0 < piece < len(knots) - 2:
        place = f" between {knots[piece]:.3g} and {knots[piece + 1]:.3g}"
    elif knots:
        place = f" after {knots[-2]:.3g}" if piece else f" before {knots[1]:.3g}"
    return (
        f"The {objective} of {model.family.name} is highest with a negative hazard{place}. This is the best spline "
        "whose hazard is nowhere negative, and there it touches 0. The curves' intervals allow for that, but the "
        "coefficients' standard errors do not. Fewer knots may suit these data better."
    )


def _describe(diagnosis: Diagnosis, model: Model, objective: str) -> str:
    if diagnosis.binding_piece is not None:
        besides = _describe(diagnosis._replace(binding_piece=None), model, objective)
        return joined(_at_constraint(model, diagnosis.binding_piece, objective), besides)
    if diagnosis.status == "interior":
        return ""
    name, parameters = model.family.name, _as_parameters(model)
    if diagnosis.is_unfinished and not diagnosis.at_bound.any():
        return (
            f"The search for {name} could go no further, yet the {objective} is not level there: it has a corner, or "
            "a ridge too narrow to follow. The fit may be short of the optimum, and it has no standard errors. Try "
            "search='thorough', or fix a parameter such as a breakpoint."
        )
    ridges = "; ".join(_combination(parameters, direction) for direction in diagnosis.null_directions)
    if diagnosis.status == "flat":
        return (
            f"{name} is not identified by these data: {ridges} without changing the {objective}. The estimates "
            f"are one point of that ridge; fix one of those parameters to choose it. {CAUTION}"
        )
    opening = f"{name} has no interior optimum on these data: the {objective} still improves as "
    also = f" Also, {ridges} without effect." if ridges else ""
    return f"{opening}{_at_bound(diagnosis, parameters)}{also} {CAUTION}"


def outcome(diagnosis: Diagnosis, model: Model, method: str, is_penalized: bool) -> tuple[str, str]:
    """The status and the message."""
    objective = "likelihood" if method in LIKELIHOOD_METHODS else f"{method} criterion"
    message = _describe(diagnosis, model, f"penalised {objective}" if is_penalized else objective)
    if method == "penalized" or not is_penalized:
        return diagnosis.status, message
    forced = (
        f"{model.family.name} has no proper optimum on these data: the {objective} improves towards a hazard that has "
        f"a jump, spike or cliff. This is the penalised fit, whose shapes are held to moderate values. They "
        "and their standard errors reflect the penalty as well as the data, and so does the curve beyond follow-up."
    )
    return "boundary", joined(forced, message)


def knots_note(wanted: Family, placed: Family) -> str:
    if len(placed.parameters) == len(wanted.parameters):
        return ""
    kept, asked = (max(len(family.knots) - 2, 0) for family in (placed, wanted))
    return (
        f"The event times leave room for {kept} of the {asked} interior knots of {wanted.name}, so it has "
        f"{len(placed.parameters)} parameters."
    )


def clusters_note(count: int | None, model: Model) -> str:
    slopes = len(model.slopes)
    return (
        f"{count} clusters are too few to test {slopes} slope{'s' * (slopes > 1)}, which takes {slopes + 2}, so "
        "their p-values and confidence limits are NaN. Use fewer covariates, or more clusters."
    )


def intercepts_note(model: Model) -> str:
    means = ", ".join(f"{column} = {mean:.4g}" for column, mean in model.held_at_means.items())
    return means and f"for a subject at the mean covariates ({means}), and not at 0"


def follow_up_note(last_survival: float, cured: float) -> str:
    """A cured fraction is seen in the data only if nearly all who will fail have done so."""
    still_to_fail = (last_survival - cured) / max(1 - cured, 1e-300)
    if still_to_fail <= 0.1:
        return ""
    return (
        f"Follow-up is too short to identify the cured fraction: by this fit, {still_to_fail:.0%} of "
        "those who are not cured have yet to fail when it ends, so the fraction rests on the model's tail."
    )


def plateau_note(stated: float, plateau: float) -> str:
    if abs(stated - plateau) < 0.001:
        return ""
    return (
        f"The parameter cure, {stated:.3f}, is not the share who never fail: the rest of the model moves the plateau "
        f"to {plateau:.3f}. Read that share from the survival at an infinite time."
    )
