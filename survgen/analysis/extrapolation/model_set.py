"""The arms of several models on one population, and any estimand of theirs: under each model, and their average."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from survgen._caching import cached_property
from survgen.analysis.comparison.arms import Arm
from survgen.analysis.extrapolation.default_models import weights_of
from survgen.data.population import Population
from survgen.data.subjects import Subjects
from survgen.inference.fit import Fit
from survgen.inference.prediction.average import AveragedEstimand, ModelAverage
from survgen.inference.prediction.curves import Predicted, Prediction
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.prediction.hazards import Hazard, Waning
from survgen.inference.regression_fit import population_of
from survgen.inference.uncertainty.drift import Drift

AVERAGE = "Average"

Summary = Callable[[Sequence[Predicted]], list[Estimand]]  # of one model's arms
ByModel = dict[str, Sequence[Estimand | AveragedEstimand]]


def of_each_arm(summary: Callable[[Predicted], Estimand]) -> Summary:
    return lambda arms: [summary(arm) for arm in arms]


@dataclass(frozen=True, eq=False)
class ModelSet:
    """Each model has a fit for each arm. The first arm is the reference."""

    labels: Sequence[Hashable]  # [None] without groups
    fits: Mapping[str, Sequence[Fit]]
    follow_ups: Sequence[float]
    weights: pd.Series
    alpha: float
    population: Population
    columns: Sequence[slice]  # each arm's rows of the population's covariates

    @staticmethod
    def of_arms(arms: Sequence[Arm], subjects: Subjects) -> ModelSet:
        if AVERAGE in (weights := weights_of(arms)):
            raise ValueError(f"A model is called {AVERAGE!r}, as the models' average is. Give it another name.")
        fits = {name: [arm.fits[name] for arm in arms] for name in weights.index}
        population, columns = population_of(subjects, fits[weights.index[0]], [{}] * len(arms))
        labels, follow_ups = [arm.label for arm in arms], [arm.rows.follow_up for arm in arms]
        return ModelSet(
            labels, fits, follow_ups, weights, arms[0].options.alpha, population.since(arms[0].given), columns
        )

    @staticmethod
    def of_fit(
        fit: Fit, subjects: Subjects, contrast: str | None, levels: Sequence[Hashable], alpha: float
    ) -> ModelSet:
        """A regression's arms are the subjects with `contrast` set to each of `levels`."""
        name, fits = fit.family.name, [fit] * len(levels)
        population, columns = population_of(subjects, fits, [{contrast: own} if contrast else {} for own in levels])
        # A saved model has its cohort's mean curve, and none of the subjects.
        population = population._replace(expected=population.expected or fit.data.expected).since(
            fit.data.origin or 0.0
        )
        weights = pd.Series(1.0, pd.Index([name], name="model"), name="weight")
        return ModelSet(levels, {name: fits}, [fit.data.last] * len(fits), weights, alpha, population, columns)

    @property
    def origin(self) -> float:
        return self.population.origin

    @property
    def fingerprints(self) -> list[int]:
        return [fit.estimate.fingerprint for fits in self.fits.values() for fit in fits]

    @cached_property
    def drifts(self) -> list[Drift]:
        """Each arm's hazard drifts on its own."""
        return [Drift(follow_up, self.alpha) for follow_up in self.follow_ups]

    @cached_property
    def background_drift(self) -> Drift | None:
        """The population's hazard drifts in all arms alike."""
        return Drift(max(self.follow_ups), self.alpha) if self.population.expected else None

    def _prediction(self, fit: Fit, arm: int) -> Prediction:
        hazard = Hazard(fit.estimate, self.alpha, self.columns[arm], self.drifts[arm])
        return Prediction([hazard], self.population, self.follow_ups[arm], self.alpha, self.background_drift)

    @cached_property
    def _predictions(self) -> dict[Waning | None, dict[str, list[Prediction]]]:
        return {None: {name: list(map(self._prediction, fits, range(len(fits)))) for name, fits in self.fits.items()}}

    def predictions(self, waning: Waning | None) -> dict[str, list[Prediction]]:
        if waning not in self._predictions:
            self._predictions[waning] = {
                name: [reference, *(arm.waning_to(reference, waning) for arm in others)]
                for name, (reference, *others) in self._predictions[None].items()
            }
        return self._predictions[waning]

    def estimands(self, summary: Summary, waning: Waning | None, models: bool = True) -> ByModel:
        """The average's come first. Without `models`, it has only the average's and those that have weight in it."""
        predictions, weights = self.predictions(waning), self.weights[self.weights > 0]
        by_model = {name: summary(predictions[name]) for name in (self.fits if models else weights.index)}
        by_arm = zip(*(predictions[name] for name in weights.index), strict=True)
        of_average = summary([ModelAverage(members, weights.to_numpy()) for members in by_arm])
        averaged = [
            AveragedEstimand(estimand, [by_model[name][k] for name in weights.index], weights.to_numpy())
            for k, estimand in enumerate(of_average)
        ]
        return {AVERAGE: averaged, **by_model}
