"""A fit for each transition of a graph, and the subjects that they were fitted to."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.data import pieces
from survgen.data.background import Background, Expected, Lives
from survgen.data.formulas import parse
from survgen.data.population import Population
from survgen.data.stays import Graph, Stays
from survgen.data.subjects import Subjects
from survgen.families.family import Family
from survgen.inference.fit import Fit
from survgen.inference.fit_options import FitOptions
from survgen.inference.fitting import NoEstimateError
from survgen.inference.populations import population_of
from survgen.inference.prediction.hazards import Hazard
from survgen.inference.regression_fit import RegressionFit
from survgen.inference.repeat import run_fits
from survgen.inference.states.occupancy import Occupancy
from survgen.inference.statistics import criteria

Columns = tuple[str | None, str | None, str | None]  # of the subjects, of the starts and of the weights


class Plan(NamedTuple):
    """What is fitted to one transition."""

    label: str
    families: Mapping[str, Family]
    options: FitOptions


def _attempt(
    plan: Plan,
    family: Family,
    stays: Stays,
    df: pd.DataFrame,
    transition: tuple[int, int],
    resets: bool,
    background: Background | None,
) -> Fit | str:
    rows, chosen = stays.of_transition(*transition, resets, background)
    frame = df if len(chosen) == len(df) else df.iloc[chosen]
    if rows.ids is not None and len(rows.firsts) < len(rows):
        rows, frame = pieces.joined(rows, frame, pd.Series(rows.ids), parse(plan.options.formula or "1").columns)
    try:
        return plan.options.fit(family, rows, frame)
    except NoEstimateError as error:
        return str(error)
    except ValueError as error:
        raise ValueError(f"For {plan.label}: {error}") from None


def _aic(fit: Fit | str) -> float:
    return (
        np.inf if isinstance(fit, str) else criteria(fit.estimate.log_likelihood, fit.estimate.effective_df, 2)["aic"]
    )


@dataclass(frozen=True, eq=False)
class StateFit:
    graph: Graph
    fits: Sequence[Fit]
    names: Sequence[str]  # of their families
    aics: Sequence[Mapping[str, float]]  # of every family that was tried
    resets: bool
    start: Array  # the share in each state at first
    death: int | None  # the state that any background leads to
    unit: str | None
    columns: Columns
    subjects: Subjects
    stays: Stays | None = None  # a saved model has none, and no frame
    frame: pd.DataFrame | None = None
    expected: Expected | None = None  # the mean curve of a saved model's cohort

    @staticmethod
    def of(
        stays: Stays, df: pd.DataFrame, plans: Sequence[Plan], resets: bool, death: int | None, columns: Columns
    ) -> StateFit:
        graph, background, df = stays.graph, stays.rows.background, df.copy()
        tasks = [
            (plan, family, stays, df, transition, resets, background if transition[1] == death else None)
            for plan, transition in zip(plans, graph.transitions, strict=True)
            for family in plan.families.values()
        ]
        attempts = iter(
            run_fits(_attempt, tasks, len(df), None) if len(tasks) > len(plans) else (_attempt(*own) for own in tasks)
        )
        tried = [{name: next(attempts) for name in plan.families} for plan in plans]
        names, fits = [min(own, key=lambda name: _aic(own[name])) for own in tried], []
        for plan, own, name in zip(plans, tried, names, strict=True):
            if isinstance(fit := own[name], str):
                raise NoEstimateError(f"For {plan.label}: {fit}")
            fits.append(fit)
        first = stays.firsts
        subjects = Subjects(df.iloc[first], stays.rows.counts[first], background and background.take(first), columns[2])
        aics = [{name: _aic(fit) for name, fit in own.items()} for own in tried]
        return StateFit(
            graph,
            fits,
            names,
            aics,
            resets,
            stays.initial_shares(np.ones(len(df), bool)),
            death,
            stays.rows.unit,
            columns,
            subjects,
            stays,
            df,
        )

    @property
    def regressions(self) -> list[RegressionFit]:
        return [fit for fit in self.fits if isinstance(fit, RegressionFit)]

    def levels(self, contrast: str, frame: pd.DataFrame | None) -> list[Hashable]:
        having = [fit for fit in self.regressions if contrast in fit.covariate_names]
        if not having:
            raise ValueError(f"contrast={contrast!r} is not a covariate of any transition. Put it in the formula.")
        return max((fit.levels(contrast, frame) for fit in having), key=len)

    def occupancy(
        self, subjects: Subjects, start: Array, origin: float, alpha: float, each: bool, keeps_apart: bool
    ) -> Occupancy:
        """`keeps_apart` gives deaths of the population's causes a state of their own."""
        regressions = self.regressions
        for fit, places in zip(self.fits, self.graph.transitions, strict=True):
            if isinstance(fit, RegressionFit) and subjects.frame is not None and not fit.knows(subjects.frame).all():
                source, target = (self.graph.states[k] for k in places)
                unknown = subjects.frame[~fit.knows(subjects.frame)][fit.covariate_names].iloc[0]
                raise ValueError(
                    f"Nobody with the levels of {unknown.to_dict()} was seen in the state {source}, so their hazard of "
                    f"going on to {target} is unknown. Check the spelling, or merge rare levels."
                )
        if each:
            assert subjects.frame is not None
            coded = [fit.coded(subjects.frame) for fit in regressions]
            ends, count = np.cumsum([0, *map(len, coded)]).tolist(), len(subjects.frame)
            lives = subjects.background
            expected = lives.expected(np.ones(count), np.arange(count)) if isinstance(lives, Lives) else None
            population = Population(np.vstack([np.empty((0, count)), *coded]), np.ones(count), expected)
            spans = list(map(slice, ends, ends[1:]))
        else:
            population, spans = population_of(subjects._replace(are_fitted=False), regressions, [{}] * len(regressions))
        population = population._replace(expected=population.expected or self.expected)
        if self.death is not None and population.expected is None:
            raise ValueError(
                "The hazards of death are in excess of the population's, which must be known at all times. Give "
                "the subjects' cohort as background=."
            )
        columns = iter(spans)
        hazards = [
            Hazard(fit.estimate, alpha, next(columns) if isinstance(fit, RegressionFit) else slice(0))
            for fit in self.fits
        ]
        return Occupancy(
            self.graph,
            hazards,
            self.resets,
            population.since(origin),
            start,
            alpha,
            None if keeps_apart else self.death,
            each,
        )
