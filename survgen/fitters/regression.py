"""FamilyRegressionFitter: covariates on any family."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from copy import copy
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import CensoringType, concordance_index
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data import checks, observations
from survgen.data.design import Design, all_columns, column
from survgen.data.observations import Observations
from survgen.families import catalogue
from survgen.families.family import Family, family_from_record, family_record
from survgen.fitters.hooks import describe_fit, fitted_rows, flat_floats
from survgen.fitters.printing import print_model
from survgen.fitters.regression_surface import RegressionSurface
from survgen.fitters.state import Facts, regression_from_record, regression_record, timeline_record
from survgen.fitters.univariate import as_convergence_error, attribute_name
from survgen.inference import intervals, predictions
from survgen.inference.covariance import row_terms
from survgen.inference.estimate import Settings, estimate
from survgen.inference.regression import EFFECTS, RegressionEstimate, estimate_regression, with_effect
from survgen.io.documents import finite_array, write_document
from survgen.io.writing import PathLike

_EFFECT_NAMES = {"aft": "accelerated failure time", "ph": "proportional hazards", "po": "proportional odds"}
_COLUMN_ROLES = ("duration_col", "lower_bound_col", "upper_bound_col", "event_col", "entry_col", "weights_col")
Ancillary = Mapping[str, str] | str | bool | None


def _effect_code(effect: str) -> str:
    spelt_out = {name: code for code, name in _EFFECT_NAMES.items()}
    return checks.one_of("effect", spelt_out.get(str(effect).lower().replace("_", " "), effect), EFFECTS)


def _read_rows(df: pd.DataFrame, censoring: str, roles: Mapping[str, Any]) -> Observations:
    if not isinstance(df, pd.DataFrame):
        raise TypeError(f"df must be a pandas DataFrame, not {type(df).__name__}.")
    time, lower, upper, *rest = (None if roles[role] is None else column(df, roles[role]) for role in _COLUMN_ROLES)
    if censoring == "interval":
        return observations.interval_censored(lower, upper, *rest)
    return (observations.right_censored if censoring == "right" else observations.left_censored)(time, *rest)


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

    Attributes
    ----------
    status_ : {"interior", "boundary", "flat"}
        As in `FamilyFitter`, with `status_message_`.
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
    ) -> None:
        super().__init__(alpha=checks.significance(alpha))
        family = catalogue.family(family)
        self.effect, self.ancillary, self.search = (
            _effect_code(effect),
            ancillary,
            Settings.checked("mle", search).search,
        )
        family = family.with_scale() if free_scale or self.effect == "aft" else family
        self.family = family.fix(**fixed) if fixed else family

    def __repr__(self) -> str:
        return describe_fit(self._class_name, self.family.name, None if self._result is None else self._facts)

    def fit(
        self,
        df: pd.DataFrame,
        duration_col: str,
        event_col: str | None = None,
        formula: str | None = None,
        **options: Any,
    ) -> Self:
        """Fit to right-censored data.

        Parameters
        ----------
        df : DataFrame
        duration_col, event_col : str
            The columns of durations, and of 1 for an event or 0 for censoring. By default all are events.
        formula : str, optional
            The covariates, as in ``"age + arm"``. By default, every other column.
        ancillary : dict, optional
            As in the constructor, for this fit only.
        entry_col, weights_col : str, optional
        robust : bool
            Use sandwich errors, and treat weights as sampling weights in them.
        timeline : array_like, optional
            The default times of predictions.
        initial_point : array_like, optional
            A start, in the order of `params_`.
        show_progress, fit_options
            As in `FamilyFitter.fit`.

        Returns
        -------
        self
        """
        return self._fit_frame(df, "right", {"duration_col": duration_col, "event_col": event_col}, formula, **options)

    def fit_right_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """Another name for `fit`."""
        return self.fit(*args, **kwargs)

    def fit_left_censoring(
        self,
        df: pd.DataFrame,
        duration_col: str,
        event_col: str | None = None,
        formula: str | None = None,
        **options: Any,
    ) -> Self:
        """As `fit`, but a row whose event is 0 failed at some time before its duration."""
        return self._fit_frame(df, "left", {"duration_col": duration_col, "event_col": event_col}, formula, **options)

    def fit_interval_censoring(
        self,
        df: pd.DataFrame,
        lower_bound_col: str,
        upper_bound_col: str,
        event_col: str | None = None,
        formula: str | None = None,
        **options: Any,
    ) -> Self:
        """As `fit`, but each row failed between its bounds; see `FamilyFitter.fit_interval_censoring`."""
        roles = {"lower_bound_col": lower_bound_col, "upper_bound_col": upper_bound_col, "event_col": event_col}
        return self._fit_frame(df, "interval", roles, formula, **options)

    def _formulas(self, family: Family, primary: str, formula: str, ancillary: Ancillary) -> dict[str, str]:
        if ancillary is True or isinstance(ancillary, str):
            ancillary = {
                name: formula if ancillary is True else ancillary for name in family.parameters if name != primary
            }
        elif not isinstance(ancillary, Mapping | bool | None):
            raise TypeError("ancillary must be a formula, or a dict of formulas by parameter, such as {'rho_': 'age'}.")
        others = family._resolved(ancillary if isinstance(ancillary, Mapping) else {})
        if primary in others:
            raise ValueError(f"ancillary names {primary}, which the main formula acts on. Put those terms there.")
        return {primary: formula} | {name: others[name] for name in family.parameters if name in others}

    def _fit_frame(
        self,
        df: pd.DataFrame,
        censoring: str,
        roles: dict[str, Any],
        formula: str | None,
        *,
        entry_col: str | None = None,
        weights_col: str | None = None,
        show_progress: bool = False,
        fit_options: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Self:
        roles = dict.fromkeys(_COLUMN_ROLES) | roles | {"entry_col": entry_col, "weights_col": weights_col}
        rows = _read_rows(df, censoring, roles)
        formula = all_columns(name for name in df.columns if name not in roles.values()) if formula is None else formula
        # Fitted on a copy, so that even a warning raised as an error leaves this object as it was.
        fitted = copy(self)._fit_quietly(rows, df, censoring, formula, **options)
        if fitted.status_message_:
            warnings.warn(fitted.status_message_, StatisticalWarning, stacklevel=3)
        if show_progress:
            print(f"{self.family.name}: log-likelihood {fitted.log_likelihood_:.6f}, {fitted.status_}")
        self.__dict__ = vars(fitted) | roles
        return self

    def _fit_quietly(
        self,
        rows: Observations,
        df: pd.DataFrame,
        censoring: str,
        formula: str,
        ancillary: Ancillary = None,
        robust: bool = False,
        timeline: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
    ) -> Self:
        times = None if timeline is None else np.sort(checks.times("timeline", flat_floats(timeline))[0])
        family, primary, baseline = with_effect(self.family, self.effect)
        formulas = self._formulas(family, primary, formula, self.ancillary if ancillary is None else ancillary)
        learnt = {name: Design.learn(text, df) for name, text in formulas.items()}
        matrices = {name: (design.columns, matrix) for name, (design, matrix) in learnt.items()}
        start = None if initial_point is None else flat_floats(initial_point)
        empty = {text for design, matrix in learnt.values() for text in design.levels_without_events(df, matrix, rows)}
        with as_convergence_error():
            fit = estimate_regression(family, baseline, matrices, rows, Settings("mle", self.search, robust), start)
        if empty:
            note = f"There are no events with {' or with '.join(sorted(empty))}, so that effect has no finite estimate"
            fit = replace(fit, message=f"{note}; merge or drop it. {fit.message}".strip())
        designs = {name: design for name, (design, _) in learnt.items()}
        used = dict.fromkeys(name for design in designs.values() for names in design.factors.values() for name in names)
        data = {"_rows": rows, "_frame": df.rename(columns=str, copy=False)[list(used)], "_baseline": baseline}
        return self._adopt(
            fit, designs, Facts.of(rows, censoring), times, dict.fromkeys(_COLUMN_ROLES) | data | {"robust": robust}
        )

    def _adopt(
        self,
        fit: RegressionEstimate,
        designs: dict[str, Design],
        facts: Facts,
        timeline: Array | None,
        extra: dict[str, Any],
    ) -> Self:
        state = {
            "_result": fit,
            "_designs": designs,
            "_facts": facts,
            "_censoring_type": CensoringType(facts.censoring),
            "_fitted_parameter_names": [attribute_name(name) for name in fit.predictors.family.parameters],
            "timeline": facts.default_timeline() if timeline is None else timeline,
            "log_likelihood_": fit.log_likelihood,
            "status_": fit.status,
            "status_message_": fit.message,
        }
        kept = {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
        self.__dict__ = kept | state | extra
        return self

    @property
    def _data(self) -> Observations:
        return fitted_rows(self)

    @property
    def durations(self) -> Array:
        return self._data.last_seen

    @property
    def event_observed(self) -> Any:
        return self._data.event

    @property
    def weights(self) -> Array:
        return np.ones(len(self._data)) if self._data.weights is None else self._data.weights

    @cached_property
    def _population(self) -> tuple[Array, Array]:
        """The distinct covariates of the fit's own subjects, and the weight of each."""
        weights = self.weights
        distinct, inverse = np.unique(self._covariates(self._frame), axis=1, return_inverse=True)
        return distinct, np.bincount(inverse.reshape(-1), weights).astype(np.float64)

    def _over_own_subjects(self, times: Array, horizon: float) -> list[intervals.Interval]:
        """Standardised survival at `times`, and the restricted mean."""
        fit = self._estimate
        survival = predictions.mean_survival(fit, *self._population, intervals.log_times(times))
        area = predictions.mean_area(fit, *self._population, horizon)[:, None]
        return [self._bounded(survival, np.ones(len(times))), self._bounded(area, np.array([horizon]))]

    @cached_property
    def _central_values(self) -> pd.DataFrame:
        """The median of each numeric covariate, and the commonest level of any other."""
        categorical = {
            name for d in self._designs.values() for f, names in d.factors.items() if f in d.levels for name in names
        }

        def central(values: pd.Series) -> Any:
            is_numeric = values.dtype.kind in "fiu" and values.name not in categorical
            return float(values.median()) if is_numeric else values.mode().tolist()[0]

        return pd.DataFrame({name: [central(values)] for name, values in self._frame.items()}, index=[0])

    @cached_property
    def _ll_null(self) -> float:
        with as_convergence_error():
            return estimate(self._baseline, self._data, Settings(search=self.search)).log_likelihood

    @property
    def _ll_null_dof(self) -> int:
        return len(self._estimate.predictors.intercepts)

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
        fit, roles = self._estimate, {role: getattr(self, role) for role in _COLUMN_ROLES}
        if not any(roles.values()):
            raise ValueError("This model was fitted to arrays, so it knows no column of times to score. Use fit.")
        rows = _read_rows(
            df, self._facts.censoring, roles | ({} if self.weights_col in df.columns else {"weights_col": None})
        )
        if checks.one_of("scoring_method", scoring_method, ["log_likelihood", "concordance_index"]) != "log_likelihood":
            return self._concordance(df, rows)
        covariates, total = self._covariates(df), 0.0
        for covered, term, sign in row_terms(rows):
            weighted = term if rows.weights is None else term._replace(weights=rows.weights[covered])
            total += sign * float(fit.predictors.values(fit.coefficients, covariates[:, covered], weighted).sum())
        return total / rows.size

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: list[str] | None = None, **kwargs: Any
    ) -> None:
        """Print the coefficients and the fit's status, as "ascii", "html" or "latex"."""
        fit, facts, test = self._estimate, self._facts, self.log_likelihood_ratio_test()
        ratio = (
            f"exp(coef) of {attribute_name(next(iter(self._designs)))} is a {EFFECTS[self.effect].replace('_', ' ')}"
        )
        headers = {
            "survgen family": self.family.name,
            "effect": f"{_EFFECT_NAMES[self.effect]}; {ratio.replace('a odds', 'an odds')}",
            "number of observations": f"{facts.size:.10g}",
            "number of events observed": f"{facts.n_events:.10g}",
            "time unit": facts.unit or "",
            "errors": "robust" if self.robust else "",
            "status": fit.status,
            "log-likelihood": f"{fit.log_likelihood:.{decimals}f}",
        }
        footers = {
            "Concordance": f"{self.concordance_index_:.{decimals}f}",
            "AIC": f"{self.AIC_:.{decimals}f}",
            "log-likelihood ratio test": f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df",
        }
        print_model(self, headers | kwargs, footers, decimals, style, columns)

    def save(self, path: PathLike) -> None:
        """Write the fitted model as JSON, without the data. `survgen.load` reads it back."""
        record = {
            "kind": "regression",
            "estimate": regression_record(self._estimate),
            "family": family_record(self.family),
            "settings": asdict(Settings("mle", self.search, bool(self.robust))) | {"effect": self.effect},
            "designs": [[name, design.record()] for name, design in self._designs.items()],
            "columns": {role: getattr(self, role) for role in _COLUMN_ROLES},
            "central_values": list(self._central_values.to_dict("list").items()),
            "null_log_likelihood": str(self._ll_null),
            "concordance": str(self.concordance_index_),
            "data": self._facts._asdict(),
            "alpha": float(self.alpha),
            "timeline": timeline_record(self.timeline, self._facts, self._rows),
        }
        write_document(path, record)

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> Self:
        settings, fit = record["settings"], regression_from_record(record["estimate"])
        fitter = cls(
            family_from_record(record["family"]), record["alpha"], effect=settings["effect"], search=settings["search"]
        )
        designs = {name: Design.from_record(design) for name, design in record["designs"]}
        if [design.columns for design in designs.values() if design.columns] != [
            b.columns for b in fit.predictors.blocks
        ]:
            raise ValueError("its formulas do not match its coefficients")
        extra = {role: record["columns"][role] for role in _COLUMN_ROLES} | {
            "_rows": None,
            "robust": bool(settings["robust"]),
            "_central_values": pd.DataFrame(dict(record["central_values"]), index=[0]),
            "_ll_null": float(record["null_log_likelihood"]),
            "concordance_index_": float(record["concordance"]),
        }
        timeline = None if record["timeline"] is None else finite_array(record["timeline"], -1)
        return fitter._adopt(fit, designs, Facts.from_record(record["data"]), timeline, extra)
