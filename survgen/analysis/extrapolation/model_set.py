"""The arms of a trial on one population, and any estimand of theirs: by the forecast, each model and their average."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from survgen._caching import cached_property
from survgen.analysis.comparison.arms import Arm
from survgen.analysis.extrapolation.course import AS_FITTED, Comparator, Course
from survgen.analysis.extrapolation.weights import Weights, weights_of
from survgen.data.background import Expected
from survgen.data.observations import Observations, origin_of
from survgen.data.outside import Outside
from survgen.data.population import Population
from survgen.data.subjects import Subjects
from survgen.inference.basis import basis_of
from survgen.inference.fit import Basis, Fit
from survgen.inference.populations import are_too_many, population_of
from survgen.inference.prediction.assumed import Assumed, Ratio
from survgen.inference.prediction.average import AveragedEstimand, ModelAverage
from survgen.inference.prediction.curves import Predicted, Prediction, condensed
from survgen.inference.prediction.drawing import Drawing
from survgen.inference.prediction.drifting import Drift
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.prediction.forecast import Forecast
from survgen.inference.prediction.hazards import Hazard
from survgen.inference.prediction.observed import Steps
from survgen.inference.prediction.reference_class import ReferenceClass
from survgen.inference.prediction.update import Update
from survgen.inference.regression_fit import RegressionFit
from survgen.inference.uncertainty.drift import DriftScore
from survgen.inference.uncertainty.normal import Gaussian
from survgen.inference.uncertainty.uncertain import Uncertain

AVERAGE, FORECAST, BASE_CASE = "Average", "Forecast", "Base case"
_ONLY_ARM = "Trial"  # its label beside comparators
_MOST_GROUPS = 8  # of subjects, where each needs its own formulas

Summary = Callable[[Sequence[Predicted]], list[Estimand]]  # of one model's arms
ByModel = dict[str, Sequence[Estimand | AveragedEstimand]]
Kept = TypeVar("Kept")


def of_each_arm(summary: Callable[[Predicted], Estimand]) -> Summary:
    return lambda arms: [summary(arm) for arm in arms]


def _linked(fit: Fit) -> Fit:
    """Fits to the same patients depend on each other."""
    if fit.kept_rows is None or fit.rows.ids is None or fit.estimate.patients is not None:
        return fit
    return replace(fit, estimate=replace(fit.estimate, patients=fit.rows))


def _basis(fit: Fit, start: float) -> Basis:
    basis = basis_of(fit, start)
    return basis._replace(fit=_linked(basis.fit))


class Coded(NamedTuple):
    """The population as some fits code it, and each arm's rows of its covariates."""

    population: Population
    columns: Sequence[slice]


@dataclass(frozen=True, eq=False)
class ModelSet:
    """Each model has a fit for each arm, and the forecast a basis. The first arm is the reference."""

    labels: Sequence[Hashable]  # [None] without groups
    fits: Mapping[str, Sequence[Fit]]
    bases: Sequence[Basis]
    subjects: Subjects
    settings: Sequence[Mapping[str, Hashable]]  # the covariates that put a subject in each arm
    origin: float
    alpha: float
    reference_class: ReferenceClass
    weights: pd.Series
    weighting: Weights  # as it was asked for. Any but the default makes the average a plain mixture, without drift
    follow_ups: Sequence[float]
    observed: Sequence[Observations] | None  # each arm's rows; a saved model has none
    evidence: Sequence[Outside | None]
    base_case: Sequence[str] | None = None  # each arm's model
    is_grouped: bool = False  # whether the subjects are condensed to a few
    drawing: Drawing | None = None  # with one, curves are at its draws
    has_drift: bool = True
    _shared: dict[Hashable, Any] = field(default_factory=dict)  # the sources of uncertainty, which its copies have too

    def __post_init__(self) -> None:
        for name in {AVERAGE, FORECAST, BASE_CASE} & set(self.fits):
            raise ValueError(f"A model is called {name!r}, as a row of every table is. Give it another name.")

    @staticmethod
    def of_arms(
        arms: Sequence[Arm], subjects: Subjects, reference_class: ReferenceClass, weighting: Weights = None
    ) -> ModelSet:
        weights, options = weights_of([arm.ranking for arm in arms], weighting), arms[0].options
        fits = {name: [_linked(arm.fits[name]) for arm in arms] for name in weights.index}
        start = origin_of([arm.rows for arm in arms], options.robust)
        return ModelSet(
            labels=[arm.label for arm in arms],
            fits=fits,
            bases=[_basis(fit, start) for fit in fits[weights.index[0]]],
            subjects=subjects,
            settings=[{}] * len(arms),
            origin=arms[0].given,
            alpha=options.alpha,
            reference_class=reference_class,
            weights=weights,
            weighting=weighting,
            follow_ups=[arm.rows.follow_up for arm in arms],
            observed=[arm.rows for arm in arms],
            evidence=[arm.rows.outside for arm in arms],
        )

    @staticmethod
    def of_fit(
        fit: Fit,
        subjects: Subjects,
        arms: Mapping[Hashable, Mapping[str, Hashable]],
        alpha: float,
        reference_class: ReferenceClass,
        weighting: Weights,
    ) -> ModelSet:
        """A regression's arms are the same subjects, each arm with its own setting of a covariate."""
        fit, name, origin = _linked(fit), fit.family.name, fit.data.origin or 0.0
        observed, evidence = None if fit.kept_rows is None else [fit.rows], [outside := fit.data.outside]
        for column in next(iter(arms.values())):
            assert isinstance(fit, RegressionFit)
            observed = observed and [
                fit.rows.with_covariates(None).take((fit.frame[column] == level).to_numpy()) for level in arms
            ]
            places = np.empty(0) if outside is None else outside.places_among(column, list(arms))
            evidence = [None if outside is None else outside.take(places == k) for k in range(len(arms))]
        return ModelSet(
            labels=list(arms),
            fits={name: [fit] * len(arms)},
            bases=[_basis(fit, origin)] * len(arms),
            subjects=subjects,
            settings=list(arms.values()),
            origin=origin,
            alpha=alpha,
            reference_class=reference_class,
            weights=weights_of([pd.DataFrame(0.0, [name], ["aic", "bic"])], weighting),
            weighting=weighting,
            follow_ups=[fit.data.last if fit.kept_rows is None else fit.rows.follow_up] * len(arms),
            observed=observed,
            evidence=evidence,
        )

    def with_joint(self, fits: Mapping[str, Fit], ranking: pd.DataFrame, column: str) -> ModelSet:
        """With these fits to all arms in place of the models' own. The forecast stays as it is."""
        weights, (frame, *_) = weights_of([ranking], self.weighting), self.subjects
        frame = pd.DataFrame(index=range(len(self.subjects.weights))) if frame is None else frame
        return replace(
            self,
            fits={name: [_linked(fits[name])] * len(self.labels) for name in weights.index},
            weights=weights,
            subjects=self.subjects._replace(frame=frame),
            settings=[{column: str(label)} for label in self.labels],
        )

    def with_fits(self, changed: Callable[[Fit], Fit], **others: Any) -> ModelSet:
        """Of its headline alone, with each fit that this needs changed."""
        names = self.models_of(self.headline)
        needed = [basis.fit for basis in self.bases] if self.resolved(self.headline) == FORECAST else []
        needed += [fit for name in names for fit in self.fits[name]]
        new = {fit: changed(fit) for fit in dict.fromkeys(needed)}
        return replace(
            self,
            fits={name: [new[fit] for fit in self.fits[name]] for name in names} or self.fits,
            bases=[basis._replace(fit=new.get(basis.fit, basis.fit)) for basis in self.bases],
            _shared={},
            **others,
        )

    @property
    def any_fits(self) -> Sequence[Fit]:
        """One for each arm, for what all models have alike."""
        return next(iter(self.fits.values()))

    @property
    def fingerprints(self) -> list[int]:
        return [fit.estimate.fingerprint for fits in self.fits.values() for fit in fits]

    @property
    def headline(self) -> str:
        return FORECAST if self.base_case is None else BASE_CASE

    @property
    def rows(self) -> list[str]:
        """Of every table."""
        return [*[BASE_CASE] * (self.base_case is not None), AVERAGE, FORECAST, *self.fits]

    def resolved(self, row: str) -> str:
        """A base case that has one model for all arms is that model's row."""
        return self.base_case[0] if row == BASE_CASE and self.base_case and len(set(self.base_case)) == 1 else row

    def models_of(self, row: str) -> list[str]:
        if (row := self.resolved(row)) == AVERAGE:
            return list(self.weights.index[self.weights > 0])
        return list(dict.fromkeys(self.base_case or ())) if row == BASE_CASE else [row] * (row != FORECAST)

    def fits_of(self, row: str) -> Sequence[Fit]:
        """One for each arm, of any row but the average."""
        if (row := self.resolved(row)) == BASE_CASE:
            return [self.fits[name][k] for k, name in enumerate(self.base_case or ())]
        return [basis.fit for basis in self.bases] if row == FORECAST else self.fits[row]

    def labels_under(self, course: Course) -> list[Hashable]:
        """Of the fitted arms, and then of any comparators."""
        own = [_ONLY_ARM] if course.comparators and self.labels[0] is None else self.labels
        return [*own, *(comparator.label for comparator in course.comparators)]

    def _kept(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        if key not in self._shared:
            self._shared[key] = make()
        kept: Kept = self._shared[key]
        return kept

    def _code(self, fits: Sequence[Fit]) -> Coded:
        population, columns = population_of(self.subjects, fits, self.settings)
        # A saved model has its cohort's mean curve, and none of the subjects.
        expected = population.expected or self.any_fits[0].data.expected
        population = population._replace(expected=expected).since(self.origin)
        if self.is_grouped:
            hazards = [Hazard(fit.estimate, self.alpha, own) for fit, own in zip(fits, columns, strict=True)]
            population = condensed(population, hazards, _MOST_GROUPS, 0.125, _MOST_GROUPS, by_age=False)
        return Coded(population, columns)

    @cached_property
    def _coded(self) -> dict[tuple[Fit, ...], Coded]:
        return {}

    def coded(self, row: str) -> Coded:
        """The models share one population, unless it is so large that each must condense it for itself."""
        row, fits = self.resolved(row), self.any_fits
        if (
            self.subjects.frame is not None
            and row != AVERAGE
            and (row == FORECAST or are_too_many(self.subjects, fits))
        ):
            fits = self.fits_of(row)
        if tuple(fits) not in self._coded:
            self._coded[tuple(fits)] = self._code(fits)
        return self._coded[tuple(fits)]

    @property
    def population(self) -> Population:
        return self.coded(AVERAGE).population

    def _floor(self, course: Course) -> Expected | None:
        if (lives := course.floor) is None:
            return None
        is_theirs = len(lives.age) == len(self.subjects.weights)
        return self._kept(lives, lambda: lives.expected(self.subjects.weights if is_theirs else None))

    def general(self, course: Course) -> Population:
        """With the life table that the curves lie below, whether as a background or as a floor."""
        return self.population._replace(expected=self._floor(course) or self.population.expected)

    @property
    def drift_scores(self) -> list[DriftScore]:
        """The trial's, and then each arm's."""
        return self._kept("drift", lambda: [DriftScore(self.alpha) for _ in range(len(self.labels) + 1)])

    @property
    def is_informed(self) -> bool:
        return any(own is not None for own in self.evidence)

    def _arms(self, row: str) -> list[Prediction]:
        coded, drawing, spread = self.coded(row), self.drawing, self.reference_class.spread
        scores = list(map(drawing.of_score, self.drift_scores)) if drawing else self.drift_scores
        spread = spread._replace(between_trials=0.0) if row == FORECAST and self.is_informed else spread
        drifts = Drift.of_arms([basis.follow_up for basis in self.bases], spread, scores)
        has_drift = row == FORECAST or (self.has_drift and self.weighting is None and bool(self.weights.get(row)))
        return [
            Prediction(
                [Hazard(fit.estimate, self.alpha, columns, drawn=drawing.of_fit(fit.estimate) if drawing else None)],
                coded.population,
                end,
                self.alpha,
                drift if has_drift else None,
            )
            for fit, columns, end, drift in zip(self.fits_of(row), coded.columns, self.follow_ups, drifts, strict=True)
        ]

    @cached_property
    def forecast(self) -> Forecast:
        return Forecast(self._arms(FORECAST), [own.follow_up for own in self.bases], self.reference_class)

    def _realised(self, values: Uncertain) -> Uncertain:
        return self.drawing.of_values(values) if self.drawing else values

    @cached_property
    def update(self) -> Update | None:
        """Of the forecast, by any outside evidence."""
        if not self.is_informed:
            return None
        last, spread = (
            max((own.follow_up for own in self.bases), key=lambda own: own.anchor),
            self.reference_class.spread,
        )
        exact = replace(self, is_grouped=False, drawing=None) if self.is_grouped or self.drawing else self
        found = self._kept("update", lambda: Update.of(exact.forecast.predictions(None), self.evidence, last, spread))
        found = replace(found, logs=self._realised(found.logs))
        return found.moving_with(self.forecast.predictions(None), self.evidence)

    def log_ratio(self, comparator: Comparator) -> Uncertain:
        source = self._kept(comparator, lambda: Gaussian(np.full((1, 1), comparator.standard_error)))
        return self._realised(source.about(np.log([comparator.ratio])))

    def steps(self, arm: int, end: float | None) -> Steps | None:
        if end is None or self.observed is None:
            return None
        rows, is_robust = self.observed[arm], self.any_fits[0].estimate.settings.robust
        found = self._kept(("steps", arm, end), lambda: Steps.of(rows, self.origin, end, is_robust))
        return found._replace(cumulative=Uncertain(found.cumulative.value)) if self.drawing else found

    def _under(self, row: str, course: Course) -> Sequence[Predicted]:
        if row == FORECAST:
            arms = self.forecast.predictions(course.waning)
        else:
            reference, *others = self._arms(row)
            arms = [reference, *(arm.waning_to(reference, course.waning) for arm in others)]
        arms = [arm.cured_after(course.cure_after) for arm in arms]
        update, floor = self.update if row == FORECAST else None, self._floor(course)
        assumed = [Assumed(arm, update, None, floor, self.steps(k, course.tail_after)) for k, arm in enumerate(arms)]
        compared = (replace(assumed[0], ratio=Ratio(self.log_ratio(own), course.waning)) for own in course.comparators)
        return [*(assumed if update or floor or course.tail_after else arms), *compared]

    @cached_property
    def _predictions(self) -> dict[tuple[str, Course], Sequence[Predicted]]:
        return {}

    def predictions(self, row: str, course: Course = AS_FITTED) -> Sequence[Predicted]:
        """One for each of `labels_under`."""
        if (row := self.resolved(row)) == AVERAGE:
            names = self.models_of(AVERAGE)
            by_arm = zip(*(self.predictions(name, course) for name in names), strict=True)
            return [ModelAverage(members, self.weights[names].to_numpy()) for members in by_arm]
        if (row, course) not in self._predictions:
            self._predictions[row, course] = self._under(row, course)
        return self._predictions[row, course]

    def estimands(self, summary: Summary, course: Course = AS_FITTED, rows: Collection[str] | None = None) -> ByModel:
        """For these rows of a table, or by default for all."""
        rows, members = self.rows if rows is None else rows, self.models_of(AVERAGE)
        needed = dict.fromkeys(map(self.resolved, rows))
        needed |= dict.fromkeys(members if AVERAGE in needed else ())
        plain = {name: summary(self.predictions(name, course)) for name in needed}
        found: ByModel = {**plain, FORECAST: [estimand.with_drift() for estimand in plain.get(FORECAST, ())]}
        found[AVERAGE] = [
            AveragedEstimand(estimand, [plain[name][k] for name in members], self.weights[members].to_numpy())
            for k, estimand in enumerate(plain.get(AVERAGE, ()))
        ]
        return {name: found[self.resolved(name)] for name in rows}
