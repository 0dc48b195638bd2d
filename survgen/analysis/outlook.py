"""The arms of several models on one population, and any outcome of theirs: for each model, and for their average."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.analysis.arms import Arm, checked_given
from survgen.analysis.averaging import mixed, widened
from survgen.analysis.effects import Pooled
from survgen.analysis.panel import weights_of
from survgen.data.background import Hazards
from survgen.data.observations import Population
from survgen.fitters.interface import Fit
from survgen.inference.limits import Interval
from survgen.inference.projection import Course, Outcome, Projection
from survgen.inference.timeline import Timeline, Waning

AVERAGE = "Average"


def _standardised(
    fits: Sequence[Fit], frames: Sequence[pd.DataFrame], pooled: Pooled
) -> tuple[Population, list[Array]]:
    """One population, and its subjects as each arm's fits code them."""
    is_known = np.logical_and.reduce([pooled.rows.counts > 0, *map(Fit.knows, fits, frames)])
    rows, coded = pooled.rows.take(is_known), [fit.coded(own[is_known]) for fit, own in zip(fits, frames, strict=True)]
    population = Population.merged(np.vstack(coded), rows.counts, rows.background)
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
    def of_arms(arms: Sequence[Arm], pooled: Pooled, alpha: float) -> Outlook:
        if AVERAGE in (weights := weights_of(arms)):
            raise ValueError(f"A model is called {AVERAGE!r}, as the models' average is. Give it another name.")
        fits = {name: [arm.fits[name] for arm in arms] for name in weights.index}
        population, covariates = pooled.rows.population, list[Array | None]([None] * len(arms))
        if pooled.covariates is not None:
            population, coded = _standardised(fits[weights.index[0]], [pooled.covariates] * len(arms), pooled)
            covariates = [*coded]
        labels, follow_ups = [arm.label for arm in arms], np.array([arm.rows.follow_up for arm in arms])
        return Outlook(labels, fits, covariates, follow_ups, population, weights, arms[0].given, alpha)

    @staticmethod
    def of_fit(fit: Fit, contrast: str | None, levels: Sequence[Hashable]) -> Outlook:
        """A regression's arms are its own subjects, with `contrast` set to each of `levels`."""
        rows, name = fit.kept_rows, fit.fitter.family.name
        given = 0.0 if rows is None else checked_given([rows], None, fit.estimate.settings.robust)
        population, covariates, follow_ups = fit.population(), list[Array | None]([None]), [fit.facts.last]
        if (frame := fit.covariates) is not None:
            frames = [frame if contrast is None else frame.assign(**{contrast: level}) for level in levels]
            pooled = Pooled(fit.rows, frame, np.zeros(len(frame), np.intp))
            population, coded = _standardised([fit] * len(frames), frames, pooled)
            covariates, follow_ups = [*coded], follow_ups * len(frames)
        weights = pd.Series(1.0, pd.Index([name], name="model"), name="weight")
        fits = {name: [fit] * len(levels)}
        return Outlook(levels, fits, covariates, np.array(follow_ups), population, weights, given, fit.alpha)

    def expected(self, t: Array) -> Hazards:
        """The population's hazard since `given`, which is 0 without a life table."""
        if self.population.expected is None:
            return Hazards(0 * t, 0 * t)
        cumulative, rate = self.population.expected.mean(np.append(self.given, t))
        return Hazards(cumulative[1:] - cumulative[0], rate[1:])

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
