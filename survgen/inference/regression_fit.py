"""A fit with covariates: how it codes a frame, its typical subject, and its predictions for other subjects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survgen._caching import cached_property
from survgen._kernels import Array, Mask, Quantity, Term
from survgen.data import checks, frames, memory, pieces
from survgen.data.design import Design
from survgen.data.frames import Snapshot
from survgen.data.observations import Observations
from survgen.data.population import Population
from survgen.data.sample import Tally
from survgen.data.subjects import Subjects
from survgen.data.summary import DataSummary
from survgen.families.family import Family, structure_of
from survgen.inference import likelihood_ratio, messages
from survgen.inference.estimate import Estimate, Settings
from survgen.inference.fit import Fit
from survgen.inference.fitting import estimate
from survgen.inference.prediction.concordance import concordance
from survgen.inference.prediction.curves import Prediction
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.prediction.hazards import Piece
from survgen.inference.prediction.individuals import batches
from survgen.inference.slopes.tests import (
    ChiSquare,
    SlopeTests,
    Tested,
    jointly_by_wald,
    wald_table,
    wald_test,
)
from survgen.inference.specification import Listing, OutcomeColumns, Specified
from survgen.inference.uncertainty.limits import Interval, log_link

MOST_LEVELS = 20
_GRID_CELLS = 200  # about as many further times as the limits of one subject's band or quantile take


class SavedTests(NamedTuple):
    alpha: float
    table: Tested | None  # unless that is Wald's
    terms: dict[str, ChiSquare]
    all_slopes: ChiSquare | None  # where it stands in for the likelihood ratio


class Remembered(NamedTuple):
    """What a model without its rows could not work out again."""

    typical_subject: pd.DataFrame
    null_log_likelihood: float | None = None
    concordance: float | None = None
    tests: SavedTests | None = None  # a file before version 3 has none


@dataclass(frozen=True, eq=False)
class RegressionFit(Fit):
    effect: str
    designs: dict[str, Design]  # by parameter, the effect's first
    snapshot: Snapshot  # its own copy of the columns that those read
    listing: Listing
    columns: OutcomeColumns
    remembered: Remembered | None = None
    is_drop_in: bool = False  # for one of lifelines' classes, whose Wald table it keeps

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
        if settings.robust and rows.clusters is None and len(rows.firsts) < len(rows):
            rows = replace(rows, clusters=rows.ids)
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
        frame = None if self.kept_rows is None else self._at_baseline
        return super().subjects._replace(frame=frame, weights_col=self.columns.weights_col)

    @property
    def _at_baseline(self) -> pd.DataFrame:
        return self.frame if self.rows.ids is None else self.frame.iloc[self.rows.firsts]

    def first_rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        return pieces.first_rows(frame, self.columns.id_col, self.columns.entry_col)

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
        parts = [known[key] for key in keys if key[1]]
        centred = parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, len(frame))), *parts])
        centred -= model.centres[:, None]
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

    def along(self, path: pd.DataFrame, starts: Array, alpha: float) -> Prediction:
        """For one subject, who has each row's covariates from its start to the next."""
        covariates, stops = self.coded(path), [*starts[1:], np.inf]
        spans = (slice(k * len(covariates), (k + 1) * len(covariates)) for k in range(len(path)))
        hazards = [
            Piece(self.estimate, alpha, span, start=start, stop=stop)
            for span, start, stop in zip(spans, starts, stops, strict=True)
        ]
        return Prediction(
            hazards, Population(covariates.T.reshape(-1, 1), np.ones(1), None, starts[0]), self.data.last, alpha
        )

    def for_each(
        self, frame: pd.DataFrame, summary: Callable[[Prediction, slice], Estimand], width: int, alpha: float
    ) -> Interval:
        """With a row for each subject and so many columns. `summary` is given a batch of them, and its positions."""
        memory.check_curves(len(frame), width, len(Interval._fields))
        covariates, depth = self.coded(frame), 1 + len(self.estimate.at_end_points(alpha) or self.estimate.coefficients)

        def of_batch(chosen: slice) -> Interval:
            batch = covariates[:, chosen]
            prediction = replace(self.predict(Population(batch, np.ones(batch.shape[1])), alpha), each=True)
            return summary(prediction, chosen).interval()

        found = np.empty((len(Interval._fields), len(frame), width))
        for chosen in batches(len(frame), depth * (width + _GRID_CELLS) // 8):
            found[:, chosen] = of_batch(chosen)
        return Interval(*found)

    @cached_property
    def typical_subject(self) -> pd.DataFrame:
        """The subjects' median of each numeric covariate, and their commonest level of any other."""
        if self.remembered:
            return self.remembered.typical_subject
        weights, designs = self.subjects.weights, self.designs.values()
        categorical = {name for d in designs for own in d.factors if own.label in d.levels for name in own.columns}

        def central(values: pd.Series) -> Any:
            if values.dtype.kind not in "fiu" or values.name in categorical:
                totals = pd.Series(weights).groupby(values.reset_index(drop=True), observed=True).sum()
                return totals.index.tolist()[totals.argmax()]
            tally = Tally.of(values.to_numpy(np.float64, copy=True), None if np.ptp(weights) == 0 else weights)
            shares = tally.counts.cumsum() / tally.total
            return float(np.mean(tally.times[np.searchsorted(shares, 0.5 + np.array([-1e-12, 1e-12]))]))

        return pd.DataFrame({name: [central(values)] for name, values in self._at_baseline.items()}, index=["baseline"])

    @property
    def covariate_names(self) -> list[str]:
        return list(self.remembered.typical_subject if self.remembered else self.snapshot.columns)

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
        columns = self.columns._replace(cluster_col=None, id_col=None)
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
        model, offsets = full.model.without_slopes(rows.covariates)
        null = estimate(model, replace(rows, covariates=offsets), full.settings)
        if full.model.shrinkage:
            return null.log_likelihood
        is_slope = np.arange(len(full.coefficients)) >= full.model.n_intercepts
        return full.log_likelihood - likelihood_ratio.gain(full, null, rows, is_slope)

    @property
    def _tests(self) -> SlopeTests:
        """Never kept, since it holds compiled objects that do not pickle."""
        return SlopeTests(self.estimate, self.rows)

    @property
    def _saved_tests(self) -> SavedTests | None:
        return self.remembered and self.remembered.tests

    @property
    def has_wald_table(self) -> bool:
        return (
            self.is_drop_in or structure_of(self.estimate.model.baseline).has_two_parameters
        ) and not self.estimate.has_few_clusters

    def combination(self, weights: Array, alpha: float) -> Tested:
        """Of `estimate.uncentred`, by the test that the table of coefficients has."""
        fit = self.estimate
        contrast = weights @ fit.model.uncentring
        if np.count_nonzero(weights) == 1 and (self.has_wald_table or self.kept_rows is None):
            z, se, *ends = np.array(self.table(alpha))[:, weights != 0].ravel()
            return Tested(
                z * np.sign(weights.sum()), se * abs(weights.sum()), *np.sort(np.multiply(ends, weights.sum()))
            )
        if self.has_wald_table or contrast[: fit.model.n_intercepts].any():
            return wald_test(fit, contrast, alpha)
        return self._tests.one(contrast, alpha)

    def p_value(self, place: int, alpha: float) -> float:
        """Of one slope, as in the table but without its interval."""
        return float(self.table(alpha).p[place]) if self.has_wald_table else self._tests.jointly([place]).p

    @cached_property
    def _tables(self) -> dict[float, Tested]:
        return {}

    def table(self, alpha: float) -> Tested:
        """Of `estimate.uncentred`."""
        fit, saved = self.estimate, self._saved_tests
        if saved and saved.table:
            if alpha != saved.alpha:
                raise ValueError(f"This saved model's tests are for alpha={saved.alpha:g}. Fit it again for another.")
            return saved.table
        if self.has_wald_table or self.kept_rows is None:
            return wald_table(fit, alpha)
        if alpha not in self._tables:
            found, axes, tests = np.array(wald_table(fit, alpha)), np.eye(len(fit.coefficients)), self._tests
            for k in fit.model.slopes:
                found[:, k] = tests.one(axes[k], alpha)
            self._tables[alpha] = Tested(*found)
        return self._tables[alpha]

    def constant_hazard_ratio(self, change: Array, alpha: float) -> Interval | None:
        """For a change of the covariates that acts by proportional hazards alone, with the table's test."""
        model, weights = self.estimate.model, np.append(np.zeros(self.estimate.model.n_intercepts), change)
        is_known = self.kept_rows is not None or self.has_wald_table or np.count_nonzero(change) == 1
        is_main = not change[len(next(iter(self.designs.values())).columns) :].any()
        if not (
            self.effect == "ph"
            and model.blocks
            and is_main
            and change.any()
            and is_known
            and not weights[model.is_offset].any()
        ):
            return None
        _, se, lower, upper = map(np.asarray, self.combination(weights, alpha))
        return log_link().interval(np.asarray(weights @ self.estimate.coefficients), se, (lower, upper))

    @property
    def _terms(self) -> list[str]:
        """Each slope's."""
        return [term for design in self.designs.values() for term in design.terms]

    def term_test(self, term: str, tests: SlopeTests | None = None) -> ChiSquare:
        """Wherever the term acts, in the main formula and on any other parameter."""
        places = [k for k, own in enumerate(self._terms, self.estimate.model.n_intercepts) if own == term]
        return (tests or self._tests).jointly(places)

    @cached_property
    def term_tests(self) -> dict[str, ChiSquare]:
        if saved := self._saved_tests:
            return saved.terms
        tests = self._tests
        return {term: self.term_test(term, tests) for term in dict.fromkeys(self._terms) if not checks.is_offset(term)}

    @cached_property
    def all_slopes_test(self) -> ChiSquare | None:
        """Where clusters or sampling weights leave the likelihood ratio without a chi-square distribution."""
        fit, slopes = self.estimate, self.estimate.model.slopes
        if saved := self._saved_tests:
            return saved.all_slopes
        is_sampled = fit.n_clusters or self.columns.cluster_col or self.columns.weights_col or self.data.is_weighted
        if not (fit.settings.robust and is_sampled and slopes):
            return None
        return jointly_by_wald(fit, slopes) if self.kept_rows is None else self._tests.jointly(slopes)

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
