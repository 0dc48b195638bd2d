"""What every regression does once its model is specified: fit it, judge the fit, describe it and record it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from survgen._caching import cached_property
from survgen._kernels import Array, Quantity, Term
from survgen.data import checks, frames
from survgen.data.design import Design
from survgen.data.frames import Snapshot
from survgen.data.observations import Observations
from survgen.families.family import family_record
from survgen.families.model import EFFECTS, Model
from survgen.fitters.base import Notes, announced, as_convergence_error, checked_timeline
from survgen.fitters.records import DataSummary, regression_record
from survgen.fitters.regression_contrasts import RegressionContrasts
from survgen.inference import messages, predictions, tests
from survgen.inference.estimate import Estimate, Settings
from survgen.inference.fitting import estimate
from survgen.inference.prediction import residuals
from survgen.inference.prediction.concordance import concordance
from survgen.inference.specification import Listing, OutcomeColumns, Specified, attribute_name

EFFECT_NAMES = {
    "aft": "accelerated failure time",
    "ph": "proportional hazards",
    "po": "proportional odds",
    "probit": "probit",
}


class FittedRegression(RegressionContrasts):
    effect: str

    def _fit_specified(
        self,
        specified: Specified,
        censoring: str,
        columns: OutcomeColumns,
        settings: Settings,
        starts: Sequence[Array],
        timeline: ArrayLike | None,
        show_progress: bool | None,
    ) -> Self:
        """With `show_progress` None there is no warning either."""
        (model, rows, designs, frame, listing, note), times = specified, checked_timeline(timeline)
        with as_convergence_error():
            fit = estimate(model, rows, replace(settings, robust=settings.robust or rows.clusters is not None), starts)
        fit = replace(fit, message=messages.joined(note, fit.message)) if note else fit
        if show_progress is not None:
            fit = announced(fit, rows, show_progress, stacklevel=5)
        state = self._state(fit, designs, columns, frame, listing)
        return self._adopt(fit, DataSummary.of(rows, censoring), rows, times, state)

    def _state(
        self, fit: Estimate, designs: dict[str, Design], columns: OutcomeColumns, frame: Snapshot, listing: Listing
    ) -> dict[str, Any]:
        names = [attribute_name(name) for name in fit.family.parameters]
        state = {
            "_designs": designs,
            "_snapshot": frame,
            "_fitted_parameter_names": names,
            "robust": fit.settings.robust,
        }
        return state | {"_listing": listing} | columns._asdict()

    def _summarised(self, fit: Estimate) -> Self:
        """Like a loaded model, it predicts but holds no data."""
        state = {"_central_values": self._central_values}
        return copy(self)._adopt(fit, self._facts, None, self._given_timeline, state)  # noqa: SLF001

    @property
    def _columns(self) -> OutcomeColumns:
        return OutcomeColumns(*(getattr(self, role) for role in OutcomeColumns._fields))

    @property
    def durations(self) -> Array:
        return self._data.last_seen

    @property
    def event_observed(self) -> Any:
        return self._data.event

    @cached_property
    def _ll_null(self) -> float:
        """As lifelines' ratio test needs it. If a fit is penalised, it is what gives that test the right statistic."""
        fit, rows = self._estimate, self._data
        with as_convergence_error():
            null = estimate(Model.without_covariates(fit.model.baseline), replace(rows, covariates=None), fit.settings)
            if fit.model.shrinkage:
                return null.log_likelihood
            is_slope = np.arange(len(fit.coefficients)) >= fit.model.n_intercepts
            return fit.log_likelihood - tests.gain(fit, null, rows, is_slope)

    def log_likelihood_ratio_test(self) -> StatisticalResult:
        """Test all the slopes together, against the same model without covariates.

        If either fit is penalised, the statistic is that of the penalised likelihoods. Sampling weights and
        clusters leave the statistic without a chi-square distribution, so with those the p-value is Wald's.
        """
        fit, result = self._estimate, super().log_likelihood_ratio_test()
        if not (self.robust and (self.weights_col or self._has_clusters or self._facts.size != self._facts.n_rows)):
            return result
        slopes = slice(fit.model.n_intercepts, None)
        scores = np.linalg.lstsq(fit.factor[slopes], fit.coefficients[slopes])[0]
        p_value = np.nan if fit.se_undefined[slopes].any() else chdtrc(result.degrees_freedom, scores @ scores)
        details = {"degrees_freedom": result.degrees_freedom, "null_distribution": "chi squared, of Wald's statistic"}
        return StatisticalResult(p_value, result.test_statistic, test_name=result.test_name, **details)

    @property
    def _ll_null_dof(self) -> int:
        return self._estimate.model.n_intercepts

    @property
    def _has_clusters(self) -> bool:
        return self.cluster_col is not None

    @cached_property
    def concordance_index_(self) -> float:
        """The share of pairs at risk together that the model puts in the right order. NaN unless right-censored."""
        return self._concordance(self._data)

    def _concordance(self, rows: Observations) -> float:
        fit, count = self._estimate, len(rows)
        scores = fit.model.time_at_hazard(fit.coefficients, np.full(count, np.log(2)), rows.covariates, to_log=True)
        if not np.all(np.abs(scores) < 700):
            # With a plateau many medians are infinite, and would all tie.
            at_end = Term(Quantity.LOG_CUMULATIVE_HAZARD, np.full(count, np.log(self._facts.last)))
            scores = -fit.model.values(fit.coefficients, at_end._replace(covariates=rows.covariates))
        return concordance(rows, scores)

    def _read(self, df: pd.DataFrame) -> Observations:
        """Other rows with the fit's own columns. They need no weights."""
        self._check_fitted()
        columns = self._columns._replace(cluster_col=None)
        if columns == OutcomeColumns():
            raise ValueError("This model was fitted to arrays, so it knows no column of times to score. Use fit.")
        columns = columns if self.weights_col in df.columns else columns._replace(weights_col=None)
        rows = columns.read(df, self._facts.censoring, self._facts.resolution)
        if self._facts.background and rows.background is None:
            own = self._data
            if not (np.array_equal(rows.time, own.time) and np.array_equal(rows.event, own.event)):
                raise ValueError(
                    "This model's background belongs to the rows that it was fitted to. Give those, in their order; "
                    "or fit with background_col, which other rows can have too."
                )
            rows = replace(rows, background=own.background)
        return replace(rows, covariates=self._covariates(df))

    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """The mean "log_likelihood" per subject of `df`, or its "concordance_index"."""
        rows = self._read(frames.as_frame(df))
        if checks.one_of("scoring_method", scoring_method, ["log_likelihood", "concordance_index"]) != "log_likelihood":
            return self._concordance(rows)
        return predictions.log_likelihood(self._estimate, rows) / rows.size

    def compute_residuals(self, training_dataframe: pd.DataFrame, kind: str) -> pd.DataFrame:
        """Each row's residual, for one subject whatever its weight.

        Parameters
        ----------
        training_dataframe : DataFrame
            The fitted rows, or others with the same columns.
        kind : {"martingale", "deviance", "cox_snell"}
            Cox and Snell's is the hazard gathered from entry to exit, and the martingale residual is the event less
            that. The deviance residual is more nearly symmetric.

        Returns
        -------
        DataFrame
            The columns of times and events, then the residuals under the name `kind`, with the index of the rows.
        """
        spelt = kind.replace("-", "_").replace(" ", "_") if isinstance(kind, str) else kind
        name, frame = checks.one_of("kind", spelt, residuals.KINDS), frames.as_frame(training_dataframe)
        found = residuals.residuals(self._estimate, self._read(frame), name)
        return frame[[column for column in self._columns[:4] if column is not None]].assign(**{kind: found})

    def _notes(self, counts: Notes, outcome: Notes, decimals: int) -> tuple[Notes, Notes]:
        model, test = self._estimate.model, self.log_likelihood_ratio_test()
        primary, ratio = attribute_name(next(iter(self._designs))), EFFECTS[self.effect].replace("_", " ")
        meaning = f"exp(coef) of {primary} is {'an' if self.effect == 'po' else 'a'} {ratio}"
        meaning = f"coef of {primary} adds to the normal quantile of the cdf" if self.effect == "probit" else meaning
        effect = f"{EFFECT_NAMES[self.effect]}; {meaning}"
        if (main := next(iter(self._designs.values()))).left_out:
            varying = f"time-varying for {messages.listed(main.left_out)}, as hazard_ratio() shows"
            effect = f"{effect}; {varying}" if main.columns else varying
        errors = f"robust, with clusters by {self.cluster_col}" if self._has_clusters else "robust" * self.robust
        above = {"effect": effect, **counts, "errors": errors}
        above["intercepts"] = messages.intercepts_note(model)
        if self.family.with_scale() != self.family:
            above["scale"] = "none, so the fit depends on the unit of time; free_scale=True adds one"
        return above | outcome, {
            "Concordance": f"{self.concordance_index_:.{decimals}f}",
            "AIC": f"{self.AIC_:.{decimals}f}",
            "log-likelihood ratio test": f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df",
        }

    def _record(self) -> dict[str, Any]:
        return {
            "kind": "regression",
            "estimate": regression_record(self._estimate, self.alpha),
            "family": family_record(self.family),
            "settings": asdict(self._estimate.settings) | {"effect": self.effect},
            "designs": [[name, design.record()] for name, design in self._designs.items()],
            "columns": self._columns._asdict(),
            "central_values": list(self._central_values.to_dict("list").items()),
            "null_log_likelihood": str(self._ll_null),
            "concordance": str(self.concordance_index_),
        }
