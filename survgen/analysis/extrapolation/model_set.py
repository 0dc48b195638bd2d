"""The arms of a trial on one population, and any estimand of theirs: by the forecast, each model and their average."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from survgen._caching import cached_property
from survgen.analysis.comparison.arms import Arm
from survgen.analysis.extrapolation.weights import Weights, weights_of
from survgen.data.observations import origin_of
from survgen.data.population import Population
from survgen.data.subjects import Subjects
from survgen.inference.basis import basis_of
from survgen.inference.fit import Basis, Fit
from survgen.inference.prediction.average import AveragedEstimand, ModelAverage
from survgen.inference.prediction.curves import Predicted, Prediction
from survgen.inference.prediction.drifting import Drift
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.prediction.forecast import Forecast
from survgen.inference.prediction.hazards import Hazard
from survgen.inference.prediction.reference_class import ReferenceClass
from survgen.inference.prediction.waning import Waning
from survgen.inference.regression_fit import population_of

AVERAGE, FORECAST = "Average", "Forecast"

Summary = Callable[[Sequence[Predicted]], list[Estimand]]  # of one model's arms
ByModel = dict[str, Sequence[Estimand | AveragedEstimand]]


def of_each_arm(summary: Callable[[Predicted], Estimand]) -> Summary:
    return lambda arms: [summary(arm) for arm in arms]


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

    def __post_init__(self) -> None:
        for name in {AVERAGE, FORECAST} & set(self.fits):
            raise ValueError(f"A model is called {name!r}, as a row of every table is. Give it another name.")

    @staticmethod
    def of_arms(
        arms: Sequence[Arm], subjects: Subjects, reference_class: ReferenceClass, weighting: Weights = None
    ) -> ModelSet:
        weights, options = weights_of([arm.ranking for arm in arms], weighting), arms[0].options
        fits = {name: [arm.fits[name] for arm in arms] for name in weights.index}
        start = origin_of([arm.rows for arm in arms], options.robust)
        return ModelSet(
            labels=[arm.label for arm in arms],
            fits=fits,
            bases=[basis_of(fit, start) for fit in fits[weights.index[0]]],
            subjects=subjects,
            settings=[{}] * len(arms),
            origin=arms[0].given,
            alpha=options.alpha,
            reference_class=reference_class,
            weights=weights,
            weighting=weighting,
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
        name, origin = fit.family.name, fit.data.origin or 0.0
        return ModelSet(
            labels=list(arms),
            fits={name: [fit] * len(arms)},
            bases=[basis_of(fit, origin)] * len(arms),
            subjects=subjects,
            settings=list(arms.values()),
            origin=origin,
            alpha=alpha,
            reference_class=reference_class,
            weights=weights_of([pd.DataFrame(0.0, [name], ["aic", "bic"])], weighting),
            weighting=weighting,
        )

    @property
    def any_fits(self) -> Sequence[Fit]:
        """One for each arm, for what all models have alike."""
        return next(iter(self.fits.values()))

    @cached_property
    def follow_ups(self) -> list[float]:
        return [fit.data.last if fit.kept_rows is None else fit.rows.follow_up for fit in self.any_fits]

    @property
    def fingerprints(self) -> list[int]:
        return [fit.estimate.fingerprint for fits in self.fits.values() for fit in fits]

    def _coded(self, fits: Sequence[Fit]) -> Coded:
        population, columns = population_of(self.subjects, fits, self.settings)
        # A saved model has its cohort's mean curve, and none of the subjects.
        expected = population.expected or self.any_fits[0].data.expected
        return Coded(population._replace(expected=expected).since(self.origin), columns)

    @cached_property
    def _for_models(self) -> Coded:
        return self._coded(self.any_fits)

    @property
    def population(self) -> Population:
        return self._for_models.population

    @cached_property
    def drifts(self) -> list[Drift]:
        return Drift.of_arms([basis.follow_up for basis in self.bases], self.reference_class.spread, self.alpha)

    def _arms(self, fits: Sequence[Fit], coded: Coded, has_drift: bool) -> list[Prediction]:
        return [
            Prediction([Hazard(fit.estimate, self.alpha, columns)], coded.population, end, self.alpha, drift)
            for fit, columns, end, drift in zip(
                fits, coded.columns, self.follow_ups, self.drifts if has_drift else [None] * len(fits), strict=True
            )
        ]

    @cached_property
    def forecast(self) -> Forecast:
        fits = [basis.fit for basis in self.bases]
        coded = self._for_models if self.subjects.frame is None else self._coded(fits)
        return Forecast(self._arms(fits, coded, True), [own.follow_up for own in self.bases], self.reference_class)

    @cached_property
    def _predictions(self) -> dict[Waning | None, dict[str, list[Prediction]]]:
        has_drift = self.weighting is None
        by_model = {name: self._arms(fits, self._for_models, has_drift) for name, fits in self.fits.items()}
        return {None: {FORECAST: self.forecast.predictions(None), **by_model}}

    def predictions(self, waning: Waning | None) -> dict[str, list[Prediction]]:
        """The forecast's, and then each model's."""
        if waning not in self._predictions:
            self._predictions[waning] = {FORECAST: self.forecast.predictions(waning)} | {
                name: [reference, *(arm.waning_to(reference, waning) for arm in others)]
                for name, (reference, *others) in self._predictions[None].items()
                if name != FORECAST
            }
        return self._predictions[waning]

    def estimands(self, summary: Summary, waning: Waning | None, rows: Collection[str] | None = None) -> ByModel:
        """For these rows of a table. By default they are the average, the forecast and then every model."""
        predictions, weights = self.predictions(waning), self.weights[self.weights > 0]
        rows = [AVERAGE, *predictions] if rows is None else rows
        needed = {*rows, *(weights.index if AVERAGE in rows else ())}
        by_model = {name: summary(arms) for name, arms in predictions.items() if name in needed}
        found: ByModel = {**by_model, FORECAST: [estimand.with_drift() for estimand in by_model.get(FORECAST, ())]}
        if AVERAGE in rows:
            by_arm = zip(*(predictions[name] for name in weights.index), strict=True)
            of_average = summary([ModelAverage(members, weights.to_numpy()) for members in by_arm])
            found[AVERAGE] = [
                AveragedEstimand(estimand, [by_model[name][k] for name in weights.index], weights.to_numpy())
                for k, estimand in enumerate(of_average)
            ]
        return {name: found[name] for name in rows}
