"""What the drop-ins for lifelines' regression classes share: its attributes and tables on survgen's engine."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data import checks
from survgen.families import catalogue
from survgen.families.family import Family
from survgen.fitters.base import as_convergence_error
from survgen.fitters.lifelines import regressors as specifying
from survgen.fitters.lifelines.printing import Notes
from survgen.fitters.lifelines.regression_hooks import RegressionHooks
from survgen.fitters.lifelines.regressors import Regressors, Seed
from survgen.inference.estimate import Settings
from survgen.inference.regression_fit import RegressionFit
from survgen.inference.specification import OutcomeColumns, Specified

Start = ArrayLike | Mapping[str, ArrayLike] | None


class Options(NamedTuple):
    censoring: str
    columns: OutcomeColumns
    robust: bool
    timeline: ArrayLike | None
    initial_point: Start
    show_progress: bool
    background: object


def _start(specified: Specified, point: ArrayLike | Mapping[str, ArrayLike]) -> Array:
    if isinstance(point, Mapping):
        names = dict.fromkeys(name for name, _ in specified.listing.labels)
        point = np.concatenate([checks.flat_floats(point.get(name, ())) for name in names])
    given, scales = (
        checks.flat_floats(point, "initial_point"),
        specifying.deviations(specified)[specified.listing.order],
    )
    return specified.start(given / scales if len(given) == len(scales) else given)


class DropIn(RegressionHooks):
    _model: ClassVar[str]
    _names: ClassVar[dict[str, str]]  # the family's parameter for each of lifelines', the scale first
    effect, model_ancillary, _names_family, _is_drop_in = "aft", False, False, True

    def __init__(
        self, alpha: float = 0.05, penalizer: ArrayLike = 0.0, l1_ratio: float = 0.0, label: str | None = None
    ) -> None:
        super().__init__(checks.significance(alpha), penalizer, l1_ratio, label=label)
        self.family: Family = catalogue.family(self._model)
        self._fitted_parameter_names = list(self._names)

    def _fit_seeds(self, df: pd.DataFrame, seeds: Mapping[str, Seed], adds_intercept: bool, options: Options) -> Self:
        censoring, columns, robust, timeline, point, show_progress, background = options
        if columns[:3] == (None, None, None):
            raise ValueError("Name the column of durations.")
        rows = columns.read(df, censoring, None, background)
        specified = specifying.by_regressors(self.family, self._names, seeds, df, rows, adds_intercept)
        specified = specifying.with_elastic_net(specified, self.penalizer, self.l1_ratio)
        starts = [] if point is None else [_start(specified, point)]
        if specified.model.baseline.fixed:
            with as_convergence_error():
                starts.append(specifying.start_without_intercepts(specified))
        settings = Settings(robust=checks.flag("robust", robust))
        return self._fit_specified(specified, censoring, columns, settings, starts, timeline, show_progress)

    def _state(self, fit: RegressionFit) -> dict[str, Any]:
        return super()._state(fit) | {
            "regressors": Regressors(list(fit.designs.values()), fit.listing),
            "log_likelihood_": fit.estimate.objective,
            "_fitted_parameter_names": list(self._names),
        }

    def _series(self, values: Any, name: str | None) -> pd.Series:
        return pd.Series(values, self._fit.frame.index, name=name)

    @cached_property
    def timeline(self) -> Array:
        """The times at which curves are predicted by default: each that the data hold."""
        rows, data = self._fit.kept_rows, self._fit.data
        if rows is None or self._given_timeline is not None:
            return data.default_timeline() if self._given_timeline is None else self._given_timeline
        return np.unique(rows.time if data.censoring == "interval" else rows.last_seen)

    @property
    def durations(self) -> pd.Series:
        return self._series(self._data.last_seen, self.duration_col)

    @property
    def lower_bound(self) -> pd.Series:
        return self._series(self._data.time, self.lower_bound_col)

    @property
    def upper_bound(self) -> pd.Series:
        return self._series(np.where(self._data.has_failed, self._data.last_seen, np.inf), self.upper_bound_col)

    @property
    def event_observed(self) -> pd.Series:
        return self._series(self._data.event, self.event_col or "E")

    @property
    def entry(self) -> pd.Series:
        return self._series(0.0 if self._data.entry is None else self._data.entry, self.entry_col or "entry")

    @cached_property
    def weights(self) -> pd.Series:
        return self._series(self._data.counts, self.weights_col or "weights")

    @property
    def AIC_(self) -> float:
        """From `log_likelihood_`, which as in lifelines is less any penalty, and from the number of coefficients."""
        return 2 * len(self.params_) - 2 * self.log_likelihood_

    @property
    def BIC_(self) -> float:
        """As `AIC_`, with subjects counted by their weights."""
        return float(len(self.params_) * np.log(self._fit.data.size) - 2 * self.log_likelihood_)

    def _notes(self, counts: Notes, outcome: Notes, decimals: int) -> tuple[Notes, Notes]:
        above, below = super()._notes(counts, outcome, decimals)
        named = {
            role.replace("_", " "): repr(name) for role, name in self._fit.columns._asdict().items() if name is not None
        }
        net = {"penalizer": self.penalizer, "l1 ratio": self.l1_ratio} if np.any(self.penalizer) else {}
        with np.errstate(divide="ignore"):
            surprise = 0.0 - np.log2(self.log_likelihood_ratio_test().p_value)
        return {**named, **net, **above}, {**below, "-log2(p) of ll-ratio test": f"{surprise:.{decimals}f}"}

    def _record(self) -> dict[str, Any]:
        labels = [
            (name, column if isinstance(column, int) else str(column)) for name, column in self._fit.listing.labels
        ]
        own = {
            "class": next(kind.__name__ for kind in type(self).__mro__ if "_model" in vars(kind)),
            "penalizer": np.asarray(self.penalizer, float).tolist(),
            "l1_ratio": float(self.l1_ratio),
            "fit_intercept": bool(self.fit_intercept),
            "model_ancillary": bool(self.model_ancillary),
            "order": self._fit.listing.order,
            "labels": labels,
            "log_likelihood": self.log_likelihood_,
        }
        return super()._record() | {"drop_in": own}
