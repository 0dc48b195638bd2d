"""The arms of several models on one population, and any outcome of theirs: for each model, and for their average."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.analysis.averaging import mixed, widened
from survgen.analysis.comparison.arms import Arm, checked_given
from survgen.analysis.extrapolation.default_models import weights_of
from survgen.data.background import Background, Hazards
from survgen.data.observations import Population
from survgen.fitters.interface import Fit
from survgen.inference.prediction.timeline import Timeline, Waning
from survgen.inference.projection import Course, Outcome, Projection
from survgen.inference.uncertainty.limits import Interval

AVERAGE = "Average"


class Subjects(NamedTuple):
    """Whose lives are followed: the fitted subjects, or others that the user gave."""

    frame: pd.DataFrame | None  # their covariates
    weights: Array
    background: Background | None
    are_fitted: bool = True  # then any with a level that some arm lacks are left out, as the comparison has noted

    def population(self, fits: Sequence[Fit], settings: Sequence[dict[str, Hashable]]) -> tuple[Population, list[Any]]:
        """With its covariates as each arm's fits code them, once that arm's `settings` are made."""
        if self.frame is None:
            return Population.merged(None, self.weights, self.background), [None] * len(fits)
        frames = [self.frame.assign(**own) for own in settings]
        is_known = np.logical_and.reduce([self.weights > 0, *(map(Fit.knows, fits, frames) if self.are_fitted else ())])
        coded = [fit.coded(own[is_known]) for fit, own in zip(fits, frames, strict=True)]
        background = None if self.background is None else self.background.take(is_known)
        population = Population.merged(np.vstack(coded), self.weights[is_known], background)
        assert population.covariates is not None
        return population, np.split(population.covariates, np.cumsum([len(own) for own in coded])[:-1])


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each model has a fit for each arm. The first arm is the reference."""

    labels: Sequence[Hashable]  # [None] without groups
    fits: Mapping[str, Sequence[Fit]]
    covariates: Sequence[Array | None]  # of the population's subjects, in each arm
    follow_ups: Array
    population: Population
    weights: pd.Series
    given: float
    alpha: float

    @staticmethod
    def of_arms(arms: Sequence[Arm], subjects: Subjects, alpha: float) -> Outlook:
        if AVERAGE in (weights := weights_of(arms)):
            raise ValueError(f"A model is called {AVERAGE!r}, as the models' average is. Give it another name.")
        fits = {name: [arm.fits[name] for arm in arms] for name in weights.index}
        population, covariates = subjects.population(fits[weights.index[0]], [{}] * len(arms))
        labels, follow_ups = [arm.label for arm in arms], np.array([arm.rows.follow_up for arm in arms])
        return Outlook(labels, fits, covariates, follow_ups, population, weights, arms[0].given, alpha)

    @staticmethod
    def of_fit(fit: Fit, subjects: Subjects, contrast: str | None, levels: Sequence[Hashable]) -> Outlook:
        """A regression's arms are the subjects with `contrast` set to each of `levels`."""
        rows, name, fits = fit.kept_rows, fit.fitter.family.name, [fit] * len(levels)
        given = 0.0 if rows is None else checked_given([rows], None, fit.estimate.settings.robust)
        population, covariates = subjects.population(fits, [{contrast: own} if contrast else {} for own in levels])
        # A saved model has its cohort's mean curve, and none of the subjects.
        population = population._replace(expected=population.expected or fit.facts.expected)
        weights, follow_ups = (
            pd.Series(1.0, pd.Index([name], name="model"), name="weight"),
            [fit.facts.last] * len(fits),
        )
        return Outlook(levels, {name: fits}, covariates, np.array(follow_ups), population, weights, given, fit.alpha)

    def expected(self, t: Array) -> Hazards:
        """The general population's, since `given`."""
        return self.population.hazards_since(self.given, t)

    def followed(self, marks: ArrayLike, wanings: Sequence[Waning] = (None,), has_hazard: bool = False) -> Followed:
        knots = [t for fits in self.fits.values() for fit in fits for t in fit.estimate.family.knots]
        kinks, last = [*knots, *self.follow_ups], self.follow_ups.max()
        timeline, projections = Timeline.through(self.given, marks, last, self.population, kinks, wanings), {}
        for name, fits in self.fits.items():
            courses = list(map(Course, [fit.estimate for fit in fits], self.covariates, self.follow_ups.tolist()))
            projections[name] = Projection(courses, timeline, self.alpha, wanings, has_hazard)
        return Followed(timeline, projections, self.weights, self.alpha)


class Followed(NamedTuple):
    """Every model along one timeline."""

    timeline: Timeline
    projections: Mapping[str, Projection]
    weights: pd.Series
    alpha: float

    def _average(
        self, outcome: Outcome, found: Mapping[str, Interval], mass: Outcome | None, is_rate: bool
    ) -> Interval:
        names = self.weights.index[self.weights > 0]
        shares = np.array([self.weights[name] + 0 * found[name].estimate for name in names])
        if mass is not None:
            shares = shares * np.maximum([self.projections[name].estimate(mass) for name in names], 1e-300)
        shares /= shares.sum(axis=0)
        average = mixed(np.array([found[name] for name in names]), shares, self.alpha, is_rate)
        # Every model drifts the same way, and each part of the hazard on its own.
        moves = sum(share * self.projections[name].drifts(outcome) for name, share in zip(names, shares, strict=True))
        reaches = np.hypot.reduce(np.maximum([-np.min(moves, axis=1), np.max(moves, axis=1)], 0.0), axis=1)
        return widened(average, reaches, outcome.least, outcome.most, self.alpha)

    def intervals(self, outcome: Outcome, mass: Outcome | None = None, is_rate: bool = False) -> dict[str, Interval]:
        """The average's first. A mean over some `mass`, such as the survivors, is weighted by that too."""
        found = {name: projection.interval(outcome) for name, projection in self.projections.items()}
        return {AVERAGE: self._average(outcome, found, mass, is_rate)} | found
