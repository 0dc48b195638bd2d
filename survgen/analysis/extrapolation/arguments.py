"""Checks what `extrapolate` was given, and turns it into a model set and its terms."""

import math
import warnings
from collections.abc import Hashable

import numpy as np
from lifelines.exceptions import StatisticalWarning
from numpy.typing import ArrayLike

from survgen.analysis.comparison.arms import best_shared_model
from survgen.analysis.comparison.groups import reference_first
from survgen.analysis.comparison.results import Results
from survgen.analysis.extrapolation.assumptions import Terms
from survgen.analysis.extrapolation.model_set import ModelSet
from survgen.analysis.extrapolation.weights import Weights
from survgen.data import checks, frames, order
from survgen.data.life_tables import Cohort, background_of, size_of
from survgen.data.subjects import Subjects
from survgen.data.units import Time, are_alike, checked_per_year, unit_with
from survgen.inference.fit import Fit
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
) -> ModelSet:
    by_label = {arm.label: arm for arm in results.arms}
    if reference is not None and results.group_name is None:
        raise ValueError("reference names one of the groups, and there are none. Pass groups= to compare.")
    arms = [by_label[label] for label in reference_first(list(by_label), reference)]
    if (shared := best_shared_model(arms)) is None:
        raise ValueError("No model has a fit in every group, so there is nothing to extrapolate. See the table.")
    subjects = _subjects(arms[0].fits[shared], results.pooled.subjects, covariates, cohort)
    return ModelSet.of_arms(arms, subjects, reference_class, weighting)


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


def _checked_horizon(horizon: Time | None, models: ModelSet, unit: str) -> float:
    end = math.inf if horizon is None else checks.one_number("horizon", horizon, "one time", unit)
    if end == math.inf and (expected := models.population.expected):
        end = min(expected.lifetime, expected.longest)
    if end == math.inf:
        raise ValueError(
            "Give a finite horizon, in the data's unit of time; or fit with a life table as the background, so that "
            "the horizon can be the population's lifetime."
        )
    if not end > models.origin:
        raise ValueError(f"horizon must be a time after {models.origin:g}, not {horizon!r}.")
    return end


def checked_terms(
    models: ModelSet,
    horizon: Time | None,
    discount: float,
    waning: ArrayLike | None,
    time_unit: str | None,
    names_reference: bool,
) -> Terms:
    data, expected = models.any_fits[0].data, models.population.expected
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
    rate, waning = checks.discount(discount), None if waning is False or waning is np.False_ else waning
    may_wane = names_reference and len(models.labels) > 1
    if waning is not None and not may_wane:
        raise ValueError(
            "waning needs a reference arm, whose hazard the others' fade to. Give compare groups= and reference=; or "
            "for a regression, give extrapolate contrast= and reference=."
        )
    return Terms(
        _checked_horizon(horizon, models, str(unit)),
        rate,
        _checked_waning(waning, str(unit)),
        str(unit),
        per_year,
        may_wane,
    )
