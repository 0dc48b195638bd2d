"""FamilyRegressionFitter: covariates on any family."""

from collections.abc import Mapping
from copy import copy
from dataclasses import asdict, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult
from lifelines.utils import concordance_index
from numpy.typing import ArrayLike
from scipy.stats import chi2

from survgen._kernels import Array
from survgen.data import checks, frames, observations
from survgen.data.design import Design
from survgen.data.formulas import of_columns, parse
from survgen.data.observations import Observations
from survgen.families import catalogue
from survgen.families.family import Family, by_parameter, family_record
from survgen.families.model import EFFECTS, Block, Model, with_effect
from survgen.fitters.base import Notes, announced, as_convergence_error, attribute_name, checked_timeline
from survgen.fitters.regression_surface import RegressionSurface
from survgen.fitters.state import Facts, regression_record
from survgen.inference import predictions, ratios
from survgen.inference.estimate import Estimate, Settings
from survgen.inference.fitting import estimate
from survgen.search.methods import LIKELIHOOD_METHODS

_EFFECT_NAMES = {"aft": "accelerated failure time", "ph": "proportional hazards", "po": "proportional odds"}
Ancillary = Mapping[str, str] | str | bool | None


class Columns(NamedTuple):
    """The columns that hold a frame's outcomes. Each is also an attribute of the fitter."""

    duration_col: str | None = None
    lower_bound_col: str | None = None
    upper_bound_col: str | None = None
    event_col: str | None = None
    entry_col: str | None = None
    weights_col: str | None = None

    def read(self, df: pd.DataFrame, censoring: str, resolution: float | None) -> Observations:
        time, lower, upper, event, entry, weights = (None if name is None else frames.column(df, name) for name in self)
        if censoring == "interval":
            return observations.interval_censored(lower, upper, event, entry, weights, resolution)
        read = observations.right_censored if censoring == "right" else observations.left_censored
        return read(time, event, entry, weights, resolution)


def _formulas(family: Family, primary: str, formula: str, ancillary: Ancillary) -> dict[str, str]:
    """By parameter, the effect's first."""
    if ancillary is True or isinstance(ancillary, str):
        ancillary = {name: formula if ancillary is True else ancillary for name in family.parameters if name != primary}
    elif not isinstance(ancillary, Mapping | bool | None):
        raise TypeError("ancillary must be a formula, or a dict of formulas by parameter, such as {'rho_': 'age'}.")
    others = by_parameter(family, ancillary if isinstance(ancillary, Mapping) else {})
    if primary in others:
        raise ValueError(f"ancillary names {primary}, which the main formula acts on. Put those terms there.")
    return {primary: formula} | {name: others[name] for name in family.parameters if name in others}


def _modelled(
    family: Family, baseline: Family, learnt: Mapping[str, tuple[Design, Array]], rows: Observations
) -> tuple[Model, Observations]:
    """From each parameter's design and matrix, which may be overwritten: the model, and the rows with covariates."""
    designs = enumerate(learnt.items())
    blocks = [
        Block(family.parameters.index(name), own.columns, k > 0) for k, (name, (own, _)) in designs if own.columns
    ]
    first, *others = (matrix for _, matrix in learnt.values())
    covariates = np.concatenate([first, *others]) if others else first
    return Model.centred(family, baseline, blocks, covariates, rows.weights), replace(rows, covariates=covariates)


def _start(model: Model, initial_point: ArrayLike) -> Array:
    """From coefficients as `params_` has them."""
    given, count = checks.flat_floats(initial_point), model.n_intercepts
    if len(given) != len(model.owners) or not np.isfinite(given).all():
        raise ValueError(f"initial_point must be {len(model.owners)} finite numbers, in the order of params_.")
    start = given[np.argsort(model.display_order)]
    return np.append(model.links(start, model.centres)[model.owners[:count]], start[count:])


class FamilyRegressionFitter(RegressionSurface):
    """Fit any family with covariates, with the interface of lifelines' parametric regression fitters.

    Parameters
    ----------
    family : Family or str
        A family, or a name from the catalogue.
    alpha : float
        Intervals cover 1 - alpha.
    effect : {"aft", "ph", "po"}
        The formula multiplies time, the hazard, or the odds of having failed. exp(coef) is that ratio.
        "aft" adds a scale if the family has none.
    ancillary : dict, optional
        A formula for any other parameter, as in ``{"cure": "arm"}``. It acts on the parameter's log, or its
        logit if it is a probability. One formula, or True for the main one, serves every other parameter.
        `fit` takes this too.
    fixed, search, free_scale
        As in `FamilyFitter`.
    method : {"mle", "penalized"}
        As in `FamilyFitter`. The penalty leaves the main formula's slopes free.

    Attributes
    ----------
    status_ : {"interior", "boundary", "flat"}
        As in `FamilyFitter`, with `status_message_` and `is_penalized_`.
    params_ : Series
        Indexed by parameter and covariate.
    """

    def __init__(
        self,
        family: Family | str,
        alpha: float = 0.05,
        *,
        effect: str = "aft",
        ancillary: Ancillary = None,
        fixed: Mapping[str, float] | None = None,
        search: str = "default",
        free_scale: bool = False,
        method: str = "mle",
    ) -> None:
        super().__init__(alpha=checks.significance(alpha))
        family = catalogue.family(family)
        spelt_out = {name: code for code, name in _EFFECT_NAMES.items()}
        self.effect = checks.one_of("effect", spelt_out.get(str(effect).lower().replace("_", " "), effect), EFFECTS)
        self.ancillary, self.search = ancillary, Settings.checked("mle", search).search
        self._method = checks.one_of("method", method, LIKELIHOOD_METHODS)
        family = family.with_scale() if free_scale or self.effect == "aft" else family
        self.family = family.fix(**fixed) if fixed else family

    def fit(
        self,
        df: pd.DataFrame,
        duration_col: str,
        event_col: str | None = None,
        formula: str | None = None,
        *,
        ancillary: Ancillary = None,
        entry_col: str | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        resolution: float | None = None,
        timeline: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        show_progress: bool = False,
        fit_options: Mapping[str, Any] | None = None,
    ) -> Self:
        """Fit to right-censored data.

        Parameters
        ----------
        df : DataFrame
            Of pandas, or a polars or Arrow table.
        duration_col, event_col : str
            The columns of durations, and of 1 for an event or 0 for censoring. By default all are events.
        formula : str, optional
            The covariates, as in ``"age + arm"``. By default, every other column.
        ancillary : dict, optional
            As in the constructor, for this fit only.
        entry_col, weights_col : str, optional
            The columns of entry times, and of the number of subjects that each row stands for.
        robust : bool
            Use sandwich errors, and treat weights as sampling weights in them.
        timeline : array_like, optional
            The default times of predictions.
        initial_point : array_like, optional
            A start, in the order of `params_`.
        resolution, show_progress, fit_options
            As in `FamilyFitter.fit`.

        Returns
        -------
        self
        """
        df, columns = frames.as_frame(df), Columns(duration_col, None, None, event_col, entry_col, weights_col)
        options = formula, ancillary, robust, columns, timeline, initial_point, show_progress
        return self._fit_rows(columns.read(df, "right", resolution), "right", df, *options)

    @wraps(fit, assigned=())
    def fit_right_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """Another name for `fit`."""
        return self.fit(*args, **kwargs)

    def fit_left_censoring(
        self,
        df: pd.DataFrame,
        duration_col: str,
        event_col: str | None = None,
        formula: str | None = None,
        *,
        ancillary: Ancillary = None,
        entry_col: str | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        resolution: float | None = None,
        timeline: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        show_progress: bool = False,
        fit_options: Mapping[str, Any] | None = None,
    ) -> Self:
        """As `fit`, but a row whose event is 0 failed at some time before its duration."""
        df, columns = frames.as_frame(df), Columns(duration_col, None, None, event_col, entry_col, weights_col)
        options = formula, ancillary, robust, columns, timeline, initial_point, show_progress
        return self._fit_rows(columns.read(df, "left", resolution), "left", df, *options)

    def fit_interval_censoring(
        self,
        df: pd.DataFrame,
        lower_bound_col: str,
        upper_bound_col: str,
        event_col: str | None = None,
        formula: str | None = None,
        *,
        ancillary: Ancillary = None,
        entry_col: str | None = None,
        weights_col: str | None = None,
        robust: bool = False,
        resolution: float | None = None,
        timeline: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        show_progress: bool = False,
        fit_options: Mapping[str, Any] | None = None,
    ) -> Self:
        """As `fit`, but each row failed between its bounds; see `FamilyFitter.fit_interval_censoring`."""
        df, columns = (
            frames.as_frame(df),
            Columns(None, lower_bound_col, upper_bound_col, event_col, entry_col, weights_col),
        )
        options = formula, ancillary, robust, columns, timeline, initial_point, show_progress
        return self._fit_rows(columns.read(df, "interval", resolution), "interval", df, *options)

    def _fit_rows(
        self,
        rows: Observations,
        censoring: str,
        df: pd.DataFrame,
        formula: str | None,
        ancillary: Ancillary,
        robust: bool,
        columns: Columns = Columns(),  # noqa: B008
        timeline: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        show_progress: bool = False,
        quietly: bool = False,
    ) -> Self:
        if formula is None:
            formula = of_columns(name for name in df.columns if name is None or name not in columns)
        times, (family, primary, baseline) = checked_timeline(timeline), with_effect(self.family, self.effect)
        formulas = _formulas(family, primary, formula, self.ancillary if ancillary is None else ancillary)
        learnt = {name: Design.learn(text, df) for name, text in formulas.items()}
        empty = {text for design, matrix in learnt.values() for text in design.levels_without_events(df, matrix, rows)}
        model, rows = _modelled(family, baseline, learnt, rows)
        starts = [] if initial_point is None else [_start(model, initial_point)]
        with as_convergence_error():
            fit = estimate(model, rows, Settings(self._method, self.search, bool(robust)), starts)
        if empty:
            note = f"There are no events with {' or with '.join(sorted(empty))}, so that effect has no finite estimate"
            fit = replace(fit, message=f"{note}; merge or drop it. {fit.message}".strip())
        if not quietly:
            fit = announced(fit, rows, show_progress)
        designs = {name: design for name, (design, _) in learnt.items()}
        used = dict.fromkeys(name for text in formulas.values() for name in parse(text).columns)
        state = self._state(fit, designs, columns, frames.covariates(df, used).set_axis(df.index).copy())
        return self._adopt(fit, Facts.of(rows, censoring), rows, times, state)

    @staticmethod
    def _state(fit: Estimate, designs: dict[str, Design], columns: Columns, frame: pd.DataFrame) -> dict[str, Any]:
        names = [attribute_name(name) for name in fit.family.parameters]
        state = {"_designs": designs, "_frame": frame, "_fitted_parameter_names": names, "robust": fit.settings.robust}
        return state | columns._asdict()

    def _summarised(self, fit: Estimate) -> Self:
        """Like a loaded model, it predicts but holds no data."""
        state = {"_central_values": self._central_values}
        return copy(self)._adopt(fit, self._facts, None, self._given_timeline, state)  # noqa: SLF001

    @property
    def _columns(self) -> Columns:
        return Columns(*(getattr(self, role) for role in Columns._fields))

    @property
    def durations(self) -> Array:
        return self._data.last_seen

    @property
    def event_observed(self) -> Any:
        return self._data.event

    @cached_property
    def _central_values(self) -> pd.DataFrame:
        """The median of each numeric covariate, and the commonest level of any other."""
        designs = self._designs.values()
        categorical = {name for d in designs for own in d.factors if own.label in d.levels for name in own.columns}

        def central(values: pd.Series) -> Any:
            is_numeric = values.dtype.kind in "fiu" and values.name not in categorical
            return float(values.median()) if is_numeric else values.mode().tolist()[0]

        return pd.DataFrame({name: [central(values)] for name, values in self._frame.items()}, index=[0])

    @cached_property
    def _ll_null(self) -> float:
        """As lifelines' ratio test needs it. If a fit is penalised, it is what gives that test the right statistic."""
        fit, rows = self._estimate, self._data
        with as_convergence_error():
            null = estimate(Model.without_covariates(fit.model.baseline), replace(rows, covariates=None), fit.settings)
            is_slope = np.arange(len(fit.coefficients)) >= fit.model.n_intercepts
            return fit.log_likelihood - ratios.gain(fit, null, rows, is_slope)

    def log_likelihood_ratio_test(self) -> StatisticalResult:
        """Test all the slopes together, against the same model without covariates.

        If either fit is penalised, the statistic is that of the penalised likelihoods. Sampling weights leave the
        statistic without a chi-square distribution, so with `robust` and weights the p-value is Wald's.
        """
        fit, result = self._estimate, super().log_likelihood_ratio_test()
        if not (self.robust and (self.weights_col or self._facts.size != self._facts.n_rows)):
            return result
        slopes = slice(fit.model.n_intercepts, None)
        scores = np.linalg.lstsq(fit.factor[slopes], fit.coefficients[slopes])[0]
        p_value = np.nan if fit.has_no_error[slopes].any() else chi2.sf(scores @ scores, result.degrees_freedom)
        details = {"degrees_freedom": result.degrees_freedom, "null_distribution": "chi squared, of Wald's statistic"}
        return StatisticalResult(p_value, result.test_statistic, test_name=result.test_name, **details)

    @property
    def _ll_null_dof(self) -> int:
        return self._estimate.model.n_intercepts

    @cached_property
    def concordance_index_(self) -> float:
        """The share of comparable pairs that the model puts in the right order. NaN unless right-censored."""
        return self._concordance(self._frame, self._data)

    def _concordance(self, df: pd.DataFrame, rows: Observations) -> float:
        if rows.upper is not None:
            return float("nan")
        score = self.predict_median(df)
        if not np.isfinite(score).all():
            # With a plateau many medians are infinite, and would all tie.
            score = -self.predict_cumulative_hazard(df, self._facts.last).iloc[0]
        try:
            return float(concordance_index(rows.time, score, rows.event))
        except ZeroDivisionError:
            return float("nan")

    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """The mean "log_likelihood" per subject of `df`, or its "concordance_index"."""
        fit, columns, df = self._estimate, self._columns, frames.as_frame(df)
        if columns == Columns():
            raise ValueError("This model was fitted to arrays, so it knows no column of times to score. Use fit.")
        columns = columns if self.weights_col in df.columns else columns._replace(weights_col=None)
        rows = columns.read(df, self._facts.censoring, self._facts.resolution)
        if checks.one_of("scoring_method", scoring_method, ["log_likelihood", "concordance_index"]) != "log_likelihood":
            return self._concordance(df, rows)
        return predictions.log_likelihood(fit, replace(rows, covariates=self._covariates(df))) / rows.size

    def _notes(self, counts: Notes, outcome: Notes, decimals: int) -> tuple[Notes, Notes]:
        ratio, test = f"a {EFFECTS[self.effect]}".replace("a odds", "an odds"), self.log_likelihood_ratio_test()
        effect = f"exp(coef) of {attribute_name(next(iter(self._designs)))} is {ratio.replace('_', ' ')}"
        above = {"effect": f"{_EFFECT_NAMES[self.effect]}; {effect}", **counts, "errors": "robust" * self.robust}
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
