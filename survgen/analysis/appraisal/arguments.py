"""Checks what `appraise` was given, and turns it into a structure and its utilities."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from survgen._kernels import Array
from survgen.analysis.appraisal.structures import MultiState, Partitioned, Structure
from survgen.analysis.comparison.groups import reference_first
from survgen.analysis.extrapolation.arguments import checked_horizon
from survgen.analysis.extrapolation.course import AS_FITTED
from survgen.analysis.extrapolation.lifetimes import Lifetimes, parts_of
from survgen.analysis.extrapolation.terms import Terms
from survgen.data import checks
from survgen.data.units import Time, checked_per_year
from survgen.inference.messages import listed
from survgen.inference.states.model import StateFit

_SWAPPED = 0.05  # in survival, by which no progression-free curve exceeds the overall one within the data


def _on_terms(result: Lifetimes, horizon: Time | None, discount: float | None) -> Lifetimes:
    models, terms, source = parts_of(result)
    if horizon is not None:
        terms = replace(terms, horizon=checked_horizon(horizon, models.general(terms.course), terms.unit))
    terms = terms if discount is None else replace(terms, discount=checks.discount(discount))
    return result if horizon is None and discount is None else type(result)(models, terms, source)


def partitioned(free: Lifetimes, overall: Lifetimes, horizon: Time | None, discount: float | None) -> Partitioned:
    found = Partitioned((_on_terms(free, horizon, discount), _on_terms(overall, horizon, discount)))
    facts = [
        {
            "arms, the reference first": models.labels_under(terms.course),
            "unit of time": terms.per_year,
            "origin": models.origin,
            "alpha": models.alpha,
            "horizon": terms.horizon,
            "discount": terms.discount,
        }
        for models, terms, _ in map(parts_of, found.endpoints)
    ]
    for name, (one, other) in ((name, (own[name] for own in facts)) for name in facts[0]):
        if one != other:
            remedy = f"Give appraise one {name}=." if name in ("horizon", "discount") else "Make them alike."
            values = "" if name == "unit of time" else f": {one} and {other}"
            raise ValueError(f"The two endpoints differ in their {name}{values}. {remedy}")
    if parts_of(free)[0] is parts_of(overall)[0]:
        raise ValueError(
            "Both endpoints are one extrapolation. Give that of progression-free survival, and then overall."
        )
    early = np.array([found.origin + (min(parts_of(overall)[0].follow_ups) - found.origin) / 2])
    if np.diff(found.survival(early), axis=0).mean() < -_SWAPPED:
        raise ValueError(
            "Within follow-up the first endpoint lies well above the second. Give progression-free survival first, and "
            "then overall survival."
        )
    return found


def multi_state(
    fit: StateFit, alpha: float, horizon: Time | None, discount: float | None, contrast: str | None, reference: Hashable
) -> MultiState:
    per_year, subjects = checked_per_year(fit.unit, "Life-years and the discount rate are yearly"), fit.subjects
    if subjects.frame is None and fit.regressions:
        raise ValueError("A saved model holds no subjects to average over. Fit it again.")
    if contrast is None and reference is not None:
        raise ValueError("reference is a level of the arm's column. Name that column with contrast=.")
    labels, by_arm = list[Hashable]([None]), [subjects]
    if contrast is not None:
        labels = reference_first(
            fit.levels(checks.text("contrast", contrast, "the name of a column"), subjects.frame), reference
        )
        assert subjects.frame is not None
        by_arm = [subjects._replace(frame=subjects.frame.assign(**{contrast: label})) for label in labels]
    arms = [fit.occupancy(own, fit.start, 0.0, alpha, False, False) for own in by_arm]
    end = checked_horizon(horizon, arms[0].population, str(fit.unit))
    terms = Terms(
        end, checks.discount(0.0 if discount is None else discount), AS_FITTED, str(fit.unit), per_year, False
    )
    return MultiState(fit, labels, arms, terms, alpha)


def checked_utilities(given: object, structure: Structure) -> Array:
    states = list(map(str, structure.states))
    if given is None:
        return np.ones(len(states))
    if not isinstance(given, Mapping):
        raise TypeError(f"utilities must be a dict with a number for each of {listed(map(repr, states))}.")
    values = {
        str(name): checks.one_number(f"The utility of {name}", value, "one number") for name, value in given.items()
    }
    unknown = [name for name, value in values.items() if name not in states and value]
    if wrong := [*unknown, *(name for name in states if name not in values)]:
        problem = "names" if unknown else "lacks"
        raise ValueError(
            f"utilities {problem} {wrong[0]!r}. Give one for each living state: {listed(map(repr, states))}."
        )
    if not all(-math.inf < value <= 1 for value in values.values()):
        raise ValueError(
            f"A utility is at most 1, which is full health. Divide a percentage by 100. They are {values}."
        )
    return np.array([values[name] for name in states])
