"""Checks what `extrapolate` was given, and turns it into a model set and its terms."""

import hashlib
import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from lifelines.exceptions import StatisticalWarning
from numpy.typing import ArrayLike

from survgen.analysis.comparison.arms import best_shared_model
from survgen.analysis.comparison.effects import joint_fits, with_groups
from survgen.analysis.comparison.groups import reference_first
from survgen.analysis.comparison.ranking import ranking_of
from survgen.analysis.comparison.results import Results
from survgen.analysis.extrapolation.course import Comparator, Course
from survgen.analysis.extrapolation.model_set import ModelSet
from survgen.analysis.extrapolation.terms import Terms
from survgen.analysis.extrapolation.weights import Weights
from survgen.data import checks, frames, order
from survgen.data.background import Lives
from survgen.data.clusters import Keys
from survgen.data.life_tables import Cohort, background_of, size_of
from survgen.data.observations import Observations
from survgen.data.population import Population
from survgen.data.subjects import Subjects
from survgen.data.units import Time, are_alike, checked_per_year, unit_with
from survgen.families.catalogue import name_key
from survgen.inference.fit import Fit
from survgen.inference.messages import listed
from survgen.inference.prediction.reference_class import ReferenceClass
from survgen.inference.prediction.waning import Waning
from survgen.inference.regression_fit import RegressionFit


def _warn(message: str) -> None:
    warnings.warn(message, StatisticalWarning, stacklevel=5)


def _subjects(fit: Fit, fitted: Subjects, covariates: object, cohort: object) -> Subjects:
    """The `fitted` subjects, less whatever the user has replaced."""
    if cohort is not None and not (fit.data.background and isinstance(cohort, Cohort)):
        raise ValueError(
            "background here is another cohort for fits that have a background already. A fit without one has the "
            "population's deaths in it, which would count twice: give the cohort to compare or to fit instead."
        )
    if covariates is not None and not isinstance(fit, RegressionFit):
        raise ValueError("These fits have no formula, so they take no covariates.")
    if isinstance(fit, RegressionFit) and covariates is None and fitted.frame is None:
        raise ValueError("A saved regression holds no subjects to average over. Give them as covariates=.")
    subjects = fitted
    if covariates is not None:
        if not len(frame := frames.as_frame(covariates, "covariates")):
            raise ValueError("covariates has no rows to average over.")
        order.checked(covariates=frame, background=cohort)
        subjects = fitted.like(frame)
        if fitted.background is not None and subjects.background is None and cohort is None:
            raise ValueError("Other subjects have their own ages. Give their cohort too, as background=.")
        if len(frame) > 1 and not subjects.are_fitted:
            if fit.data.is_weighted and fitted.weights_col not in frame.columns:
                _warn("The fitted subjects had weights, but the rows of covariates have none, so they count equally.")
            if fit.data.expected and cohort is None:
                _warn(
                    "A saved model holds nobody's age, so every row of covariates has the cohort's mean curve. Give "
                    "their cohort as background=, for each to age on its own."
                )
    if not isinstance(cohort, Cohort):
        return subjects
    weights = subjects.weights
    if subjects.frame is None and not fitted.is_aged_as(background_of(cohort, size_of(cohort))):
        weights = np.ones(size_of(cohort))
    return subjects._replace(weights=weights, background=background_of(cohort, len(weights)))


def models_of_comparison(
    results: Results,
    reference: Hashable,
    covariates: object,
    cohort: object,
    reference_class: ReferenceClass,
    weighting: Weights,
    joint: bool,
) -> ModelSet:
    by_label = {arm.label: arm for arm in results.arms}
    if reference is not None and results.group_name is None:
        raise ValueError("reference names one of the groups, and there are none. Pass groups= to compare.")
    arms = [by_label[label] for label in reference_first(list(by_label), reference)]
    if (shared := best_shared_model(arms)) is None:
        worst = min(arms, key=lambda arm: len(arm.fits))
        name = next(name for name in worst.ranking.index if name not in worst.fits)
        where = "" if worst.label is None else f" in the group {worst.label!r}, which has {len(worst.rows)} of the rows"
        raise ValueError(
            f"No model has a fit in every group, so there is nothing to extrapolate. {name} failed{where}. "
            f"{worst.ranking.loc[name, 'message']}"
        )
    subjects = _subjects(arms[0].fits[shared], results.pooled.subjects, covariates, cohort)
    if not joint:
        return ModelSet.of_arms(arms, subjects, reference_class, weighting)
    if len(arms) < 2:
        raise ValueError("joint=True fits the arms together, and there is only one. Pass groups= to compare.")
    attempts, rows = joint_fits(results), results.pooled.rows
    if not (fits := {name: fit for name, fit in attempts.items() if isinstance(fit, Fit)}):
        raise ValueError(f"No model has a fit to all groups together. {next(iter(attempts.values()))}")
    ranking = ranking_of(fits, rows.size, rows.unit_weight(results.options.robust))
    models = replace(ModelSet.of_arms(arms, subjects, reference_class), weighting=weighting)
    return models.with_joint(fits, ranking, with_groups(results.pooled, list(by_label))[2])


def _keys(rows: Observations) -> Keys:
    """No other data set has them."""
    salt = np.uint64(int.from_bytes(hashlib.sha256(rows.time.tobytes() + rows.event.tobytes()).digest()[:8]))
    return np.arange(len(rows), dtype=np.uint64) ^ salt


def fit_by_patient(fit: Fit, keys: Keys | None = None) -> Fit:
    """With ids, by which Kaplan-Meier's curve and a fitted tail share their errors."""
    if fit.kept_rows is None or fit.rows.ids is not None:
        return fit
    return replace(fit, kept_rows=replace(fit.rows, ids=_keys(fit.rows) if keys is None else keys))


def results_by_patient(results: Results) -> Results:
    if (pooled := results.pooled).rows.ids is not None:
        return results
    keys, arms = _keys(pooled.rows), []
    for k, arm in enumerate(results.arms):
        own = keys[pooled.groups == k]
        fits = {name: fit_by_patient(fit, own) for name, fit in arm.fits.items()}
        arms.append(replace(arm, rows=replace(arm.rows, ids=own), fits=fits))
    return results._replace(arms=arms, pooled=pooled._replace(rows=replace(pooled.rows, ids=keys)))


def _model_named(name: object, models: ModelSet, rows: Sequence[str]) -> str:
    if not (
        found := [own for own in rows if own == name] or [own for own in rows if name_key(own) == name_key(str(name))]
    ):
        raise ValueError(
            f"base_case names {name!r}, but the models that have a fit in every group are {listed(models.fits)}. To "
            "add one, give it to compare among its models."
        )
    return found[0]


def with_base_case(models: ModelSet, given: object) -> ModelSet:
    if given is None:
        return models
    if not isinstance(given, Mapping):
        return replace(models, base_case=[_model_named(given, models, models.rows)] * len(models.labels))
    by_label = {reference_first(models.labels, label, "base_case's key")[0]: name for label, name in given.items()}
    if lacking := [repr(label) for label in models.labels if label not in by_label]:
        raise ValueError(f"base_case has no model for {listed(lacking)}. Name one for each arm, or one for all.")
    names = [_model_named(by_label[label], models, models.rows) for label in models.labels]
    if len(set(names)) > 1 and not set(names) <= set(models.fits):
        raise ValueError("The forecast and the average are of all arms together. Name them for every arm or for none.")
    return replace(models, base_case=names)


def models_of_fit(
    fit: Fit,
    alpha: float,
    contrast: str | None,
    reference: Hashable,
    covariates: object,
    cohort: object,
    reference_class: ReferenceClass,
    weighting: Weights,
) -> ModelSet:
    arms: dict[Hashable, dict[str, Hashable]] = {None: {}}
    if contrast is not None or reference is not None:
        if not isinstance(fit, RegressionFit):
            raise ValueError(
                "This model has no covariates, and so no arms. Extrapolate a comparison with groups instead."
            )
        if contrast is None and len(fit.covariate_names) != 1:
            raise ValueError("reference is a level of the arm's column. Name that column with contrast=.")
        contrast = fit.covariate_names[0] if contrast is None else contrast
        arms = {level: {contrast: level} for level in reference_first(fit.levels(contrast), reference)}
    # Late entry shows in such a file only as a regression's column, or as a first time that is far from 0.
    is_late = (
        fit.columns.entry_col is not None if isinstance(fit, RegressionFit) else fit.data.first > fit.data.last / 4
    )
    if fit.data.origin is None and is_late:
        warnings.warn(
            "This model was saved by an earlier survgen, which did not record from when the subjects were observed. "
            "Life-years are counted from time 0. If the subjects entered late, fit the model again.",
            StatisticalWarning,
            stacklevel=3,
        )
    return ModelSet.of_fit(
        fit, _subjects(fit, fit.subjects, covariates, cohort), arms, alpha, reference_class, weighting
    )


def _checked_waning(waning: ArrayLike | None, unit: str) -> Waning | None:
    if waning is None:
        return None
    times = (
        []
        if any(isinstance(own, bool | np.bool_) for own in np.ravel(np.asarray(waning, object)))
        else checks.flat_floats(waning, "waning", unit).tolist()
    )
    if len(times) not in (1, 2) or not 0 <= times[0] <= times[-1] < math.inf:
        raise ValueError(
            f"waning must be the times at which the effect starts to fade and is gone, in that order, not {waning!r}."
        )
    return Waning(times[0], times[-1])


class Given(NamedTuple):
    """The analyst's assumptions, unchecked."""

    waning: Any
    floor: object
    cure_after: Time | None
    tail_after: Time | None
    comparators: object


def _checked_floor(given: object, models: ModelSet) -> Lives | None:
    if given is None:
        return None
    if not isinstance(given, Cohort):
        raise TypeError("floor must be a life table's cohort, as from life_table().cohort(age, sex, year, time_unit).")
    if models.any_fits[0].data.background:
        raise ValueError(
            "These fits have a background, and so never fall below the population's hazard. Leave floor out."
        )
    lives = background_of(given, size_of(given))
    assert isinstance(lives, Lives)
    return lives


def _checked_comparators(given: object, models: ModelSet) -> tuple[Comparator, ...]:
    form = "a hazard ratio and its lower and upper 95% limits, as in {'C': (0.7, 0.5, 0.98)}"
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"comparators must be a dict with {form}.")
    found = []
    for label, own in (given or {}).items():
        values = checks.flat_floats(own, f"The comparator {label}").tolist()
        if len(values) != 3 or not 0 < values[1] <= values[0] <= values[2] < math.inf:
            raise ValueError(f"The comparator {label} needs {form}, not {own!r}.")
        found.append(Comparator(str(label), *values))
    labels = list(map(str, models.labels_under(Course(comparators=tuple(found)))))
    if twice := [own.label for own in found if labels.count(own.label) > 1]:
        raise ValueError(f"The comparator {twice[0]} has the name of an arm. Give it another.")
    return tuple(found)


def _checked_time(name: str, given: Time | None, models: ModelSet, unit: str) -> float | None:
    if given is None:
        return None
    if (
        isinstance(given, bool)
        or not models.origin < (time := checks.one_number(name, given, "one time", unit)) < math.inf
    ):
        raise ValueError(f"{name} must be a time after {models.origin:g}, not {given!r}.")
    return time


def _checked_course(given: Given, floor: Lives | None, models: ModelSet, unit: str) -> Course:
    cure, tail = (_checked_time(name, getattr(given, name), models, unit) for name in ("cure_after", "tail_after"))
    if cure is not None and not (floor or models.population.expected):
        raise ValueError(
            "cure_after gives the cured the population's hazard, and without one they would never die. Give a life "
            "table's cohort as floor=, or as the fits' background."
        )
    if tail is not None:
        if models.observed is None or any(rows.upper is not None for rows in models.observed):
            raise ValueError("tail_after needs Kaplan-Meier's curve, and so right-censored data and not a saved model.")
        if tail > (reach := min(rows.follow_up for rows in models.observed)):
            raise ValueError(f"tail_after must be no later than {reach:g} {unit}, where an arm's follow-up ends.")
        if cure is not None and cure < tail:
            raise ValueError("cure_after comes before tail_after, up to which the data decide. Make it later.")
        for arm in range(len(models.labels)):
            models.steps(arm, tail)
    waning = None if given.waning is False or given.waning is np.False_ else given.waning
    return Course(_checked_waning(waning, unit), cure, tail, floor, _checked_comparators(given.comparators, models))


def checked_horizon(horizon: Time | None, population: Population, unit: str) -> float:
    end = math.inf if horizon is None else checks.one_number("horizon", horizon, "one time", unit)
    if end == math.inf and (expected := population.expected):
        end = min(expected.lifetime, expected.longest)
    if end == math.inf:
        raise ValueError(
            "Give a finite horizon, in the data's unit of time; or fit with a life table as the background, so that "
            "the horizon can be the population's lifetime."
        )
    if not end > population.origin:
        raise ValueError(f"horizon must be a time after {population.origin:g}, not {horizon!r}.")
    return end


def checked_terms(
    models: ModelSet,
    horizon: Time | None,
    discount: float,
    given: Given,
    time_unit: str | None,
    names_reference: bool,
) -> Terms:
    floor = _checked_floor(given.floor, models)
    data, expected = models.any_fits[0].data, models.general(Course(floor=floor)).expected
    if data.background and expected is None:
        raise ValueError(
            "These fits have the population's hazard at each exit, which says nothing of it after follow-up. Give a "
            "life table's cohort as background=."
        )
    if time_unit and data.unit and not are_alike(time_unit, data.unit):
        raise ValueError(f"time_unit is {time_unit!r}, but the fits' times are in {data.unit}. Leave it out.")
    unit = data.unit or time_unit or (expected and unit_with(expected.per_year))
    per_year = checked_per_year(unit, "Life-years and the discount rate are yearly")
    if expected and expected.per_year != per_year:
        raise ValueError(f"The cohort's time_unit is not {unit}, which the fits' times are in. Make them alike.")
    rate, course = checks.discount(discount), _checked_course(given, floor, models, str(unit))
    has_reference = names_reference or len(models.labels) == 1
    may_wane = has_reference and len(models.labels_under(course)) > 1
    if (course.waning or course.comparators) and not may_wane:
        need = (
            "A comparator needs a reference arm, which its ratio is to"
            if course.comparators
            else "waning needs a reference arm, whose hazard the others' fade to"
        )
        raise ValueError(
            f"{need}. Give compare groups= and reference=; or for a regression, give extrapolate contrast= and "
            "reference=."
        )
    return Terms(
        checked_horizon(horizon, models.general(course), str(unit)), rate, course, str(unit), per_year, may_wane
    )
