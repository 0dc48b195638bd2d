"""A fit with covariates: how it codes a frame, its typical subject, and its predictions for other subjects."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survgen._caching import cached_property
from survgen._kernels import Array, Mask, Quantity, Term
from survgen.data import checks, frames
from survgen.data.design import Design
from survgen.data.frames import Snapshot
from survgen.data.observations import Observations
from survgen.data.population import Population
from survgen.data.subjects import Subjects
from survgen.data.summary import DataSummary
from survgen.families.family import Family
from survgen.families.model import Model
from survgen.inference import messages, tests
from survgen.inference.estimate import Estimate, Settings
from survgen.inference.fit import Fit
from survgen.inference.fitting import estimate
from survgen.inference.prediction.concordance import concordance
from survgen.inference.prediction.curves import Prediction
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.prediction.individuals import batches
from survgen.inference.specification import Listing, OutcomeColumns, Specified
from survgen.inference.uncertainty.limits import Interval

MOST_LEVELS = 20
_GRID_CELLS = 200  # about as many further times as the limits of one subject's band or quantile take


class Remembered(NamedTuple):
    """What a model without its rows could not work out again."""

    typical_subject: pd.DataFrame
    null_log_likelihood: float | None = None
    concordance: float | None = None


@dataclass(frozen=True, eq=False)
class RegressionFit(Fit):
    effect: str
    designs: dict[str, Design]  # by parameter, the effect's first
    snapshot: Snapshot  # its own copy of the columns that those read
    listing: Listing
    columns: OutcomeColumns
    remembered: Remembered | None = None

    @staticmethod
    def of_specified(
        family: Family,
        effect: str,
        specified: Specified,
        columns: OutcomeColumns,
        censoring: str,
        settings: Settings,
        starts: Sequence[Array] = (),
    ) -> RegressionFit:
        model, rows, designs, snapshot, listing, note = specified
        settings = replace(settings, robust=settings.robust or rows.clusters is not None)
        fitted = estimate(model, rows, settings, starts)
        fitted = replace(fitted, message=messages.joined(note, fitted.message)) if note else fitted
        data = DataSummary.of(rows, censoring, settings.robust)
        return RegressionFit(family, fitted, data, rows, effect, designs, snapshot, listing, columns)

    def refitted(self, refit: Estimate) -> RegressionFit:
        """Like a saved model, it predicts but holds no rows."""
        return replace(self, estimate=refit, kept_rows=None, remembered=Remembered(self.typical_subject))

    @cached_property
    def frame(self) -> pd.DataFrame:
        return self.snapshot.frame()

    @property
    def subjects(self) -> Subjects:
        frame = None if self.kept_rows is None else self.frame
        return super().subjects._replace(frame=frame, weights_col=self.columns.weights_col)

    @property
    def population(self) -> Population:
        return self.rows.population

    def coded(self, frame: pd.DataFrame) -> Array:
        """The covariates from their centres, with a column for each of these subjects."""
        model, known = self.estimate.model, dict[tuple[str, tuple[str, ...]], Array]()
        keys = [(design.formula, design.columns) for design in self.designs.values()]
        for key, design in zip(keys, self.designs.values(), strict=True):
            if key not in known:
                known[key] = design.matrix(frame) if design.columns else np.empty((0, len(frame)))
        centred: Array = np.concatenate([known[key] for key in keys]) - model.centres[:, None]
        if model.structure.spline_orders and any(columns for _, columns in keys[1:]):
            remedy = "Its covariates lie beyond those that were fitted. Predict within their range."
            is_violated = model.violates_monotonicity(self.estimate.coefficients, centred)
            checks.refuse_rows(
                "The spline", is_violated, frame.index.to_numpy(), "would have a negative hazard", remedy
            )
        return centred

    def knows(self, frame: pd.DataFrame) -> Mask:
        """Which of these subjects have only levels that it has seen."""
        known: Mask = np.logical_and.reduce([design.knows(frame) for design in self.designs.values()])
        return known

    def for_each(
        self, frame: pd.DataFrame, summary: Callable[[Prediction, slice], Estimand], width: int, alpha: float
    ) -> Interval:
        """With a row for each subject and so many columns. `summary` is given a batch of them, and its positions."""
        covariates, depth = self.coded(frame), 1 + len(self.estimate.at_end_points(alpha) or self.estimate.coefficients)

        def of_batch(chosen: slice) -> Interval:
            batch = covariates[:, chosen]
            prediction = replace(self.predict(Population(batch, np.ones(batch.shape[1])), alpha), each=True)
            return summary(prediction, chosen).interval()

        parts = [of_batch(chosen) for chosen in batches(len(frame), depth * (width + _GRID_CELLS) // 8)]
        return Interval(*np.concatenate(parts, axis=1))

    @cached_property
    def typical_subject(self) -> pd.DataFrame:
        """The subjects' median of each numeric covariate, and their commonest level of any other."""
        if self.remembered:
            return self.remembered.typical_subject
        weights, designs = self.rows.counts, self.designs.values()
        categorical = {name for d in designs for own in d.factors if own.label in d.levels for name in own.columns}

        def central(values: pd.Series) -> Any:
            totals = pd.Series(weights).groupby(values.reset_index(drop=True), observed=True).sum()
            if values.dtype.kind not in "fiu" or values.name in categorical:
                return totals.index.tolist()[totals.argmax()]
            totals = totals[totals > 0].cumsum() / weights.sum()
            return float(np.mean(totals.index[np.searchsorted(totals, 0.5 + np.array([-1e-12, 1e-12]))]))

        return pd.DataFrame({name: [central(values)] for name, values in self.frame.items()}, index=["baseline"])

    @property
    def covariate_names(self) -> list[str]:
        return list(self.typical_subject)

    def check_covariate(self, argument: str, name: object) -> None:
        if not isinstance(name, str) or name not in self.covariate_names:
            raise ValueError(f"{argument}={name!r} is not a covariate of this model: {self.covariate_names}.")

    def values_of(self, contrast: str, frame: pd.DataFrame | None = None) -> list[Any]:
        """The formula's levels, with its reference first; or the numbers in `frame`, or else in the fitted data."""
        self.check_covariate("contrast", contrast)
        if known := next(filter(None, (design.levels_of(contrast) for design in self.designs.values())), None):
            return known
        sources = (frames.column(own, contrast) for own in (frame, self.frame) if own is not None and contrast in own)
        return next((own for values in sources if len(own := sorted(values.dropna().unique().tolist())) > 1), [])

    def levels(self, contrast: str, frame: pd.DataFrame | None = None) -> list[Any]:
        """`values_of`, if they are few enough to be arms."""
        levels = self.values_of(contrast, frame)
        if not 2 <= len(levels) <= MOST_LEVELS:
            count = len(levels) or "too few"
            raise ValueError(f"contrast={contrast!r} has {count} levels in these data; it needs from 2 to 20.")
        return levels

    def read(self, frame: pd.DataFrame) -> Observations:
        """Other rows with the fit's own columns. They need no weights."""
        columns = self.columns._replace(cluster_col=None)
        if columns == OutcomeColumns():
            raise ValueError("This model was fitted to arrays, so it knows no column of times to score. Use fit.")
        columns = columns if columns.weights_col in frame.columns else columns._replace(weights_col=None)
        rows = columns.read(frame, self.data.censoring, self.data.resolution)
        if self.data.background and rows.background is None:
            if not (np.array_equal(rows.time, self.rows.time) and np.array_equal(rows.event, self.rows.event)):
                raise ValueError(
                    "This model's background belongs to the rows that it was fitted to. Give those, in their order; "
                    "or fit with background_col, which other rows can have too."
                )
            rows = replace(rows, background=self.rows.background)
        return replace(rows, covariates=self.coded(frame))

    @cached_property
    def null_log_likelihood(self) -> float:
        """Without covariates. If a fit is penalised, it is what gives the likelihood ratio test the right statistic."""
        if self.remembered and self.remembered.null_log_likelihood is not None:
            return self.remembered.null_log_likelihood
        full, rows = self.estimate, self.rows
        null = estimate(Model.without_covariates(full.model.baseline), replace(rows, covariates=None), full.settings)
        if full.model.shrinkage:
            return null.log_likelihood
        is_slope = np.arange(len(full.coefficients)) >= full.model.n_intercepts
        return full.log_likelihood - tests.gain(full, null, rows, is_slope)

    @cached_property
    def concordance(self) -> float:
        if self.remembered and self.remembered.concordance is not None:
            return self.remembered.concordance
        return self.concordance_of(self.rows)

    def concordance_of(self, rows: Observations) -> float:
        model, coefficients, count = self.estimate.model, self.estimate.coefficients, len(rows)
        scores = model.time_at_hazard(coefficients, np.full(count, np.log(2)), rows.covariates, to_log=True)
        if not np.all(np.abs(scores) < 700):
            # With a plateau many medians are infinite, and would all tie.
            at_end = Term(Quantity.LOG_CUMULATIVE_HAZARD, np.full(count, np.log(self.data.last)))
            scores = -model.values(coefficients, at_end._replace(covariates=rows.covariates))
        return concordance(rows, scores)


def population_of(
    subjects: Subjects, fits: Sequence[Fit], settings: Sequence[Mapping[str, Hashable]]
) -> tuple[Population, list[slice]]:
    """The subjects as every arm's fit codes them, once its `settings` are made; and each arm's rows of the covariates.

    Fitted subjects who have a level that some arm lacks are left out.
    """
    regressions = [fit for fit in fits if isinstance(fit, RegressionFit)]
    if subjects.frame is None or not regressions:
        return Population.merged(None, subjects.weights, subjects.background), [slice(None)] * len(fits)
    by_arm = [subjects.frame.assign(**own) for own in settings]
    are_known = map(RegressionFit.knows, regressions, by_arm) if subjects.are_fitted else ()
    if not (kept := np.logical_and.reduce([subjects.weights > 0, *are_known])).any():
        raise ValueError(
            "No subject's levels occur in every group, so no population suits them all. Merge rare levels."
        )
    coded = [fit.coded(frame[kept]) for fit, frame in zip(regressions, by_arm, strict=True)]
    background = None if subjects.background is None else subjects.background.take(kept)
    ends = np.cumsum([0, *map(len, coded)]).tolist()
    return Population.merged(np.vstack(coded), subjects.weights[kept], background), list(map(slice, ends, ends[1:]))
