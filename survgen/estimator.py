"""A regression as a scikit-learn estimator, with scikit-survival's conventions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from survgen._kernels import Array, Quantity
from survgen.data import checks
from survgen.data.censoring import right_censored
from survgen.data.formulas import of_columns
from survgen.families.family import Family
from survgen.fitters.base import fit_of
from survgen.fitters.regression import FamilyRegressionFitter
from survgen.inference.estimate import Estimate
from survgen.inference.prediction.concordance import concordance
from survgen.inference.prediction.individuals import from_start

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError("SurvivalRegressor needs scikit-learn 1.6.1 or later. Run: pip install scikit-learn") from error


def _outcomes(y: Any) -> tuple[Any, Any]:
    """The times and the events."""
    if y is None:
        raise ValueError("SurvivalRegressor requires y to be passed, but the target y is None.")
    if (y := np.asarray(y)).dtype.names is None:
        if (y.ndim == 2 and y.shape[1] > 1) or y.dtype == bool:
            raise ValueError("y must be a structured array of (event, time), as sksurv.util.Surv.from_arrays makes it.")
        return column_or_1d(y, dtype=np.float64, warn=True), np.ones(len(y), bool)
    if len(y.dtype.names) != 2 or y.dtype[0].kind != "b":
        raise ValueError(f"y must have two fields, a boolean for the event and then the time, but has {y.dtype}.")
    return y[y.dtype.names[1]], y[y.dtype.names[0]]


def _curves(fit: Estimate, covariates: Array, t: Array, is_survival: bool) -> Array:
    logs = from_start(fit, Quantity.LOG_SURVIVAL, np.zeros(covariates.shape[1]), t.clip(0), covariates)
    return np.exp(logs, out=logs) if is_survival else np.negative(logs, out=logs)


class Curve:
    """One subject's. It has the attributes of scikit-survival's step function, but is exact at any time."""

    domain = (0.0, np.inf)

    def __init__(self, fit: Estimate, covariates: Array, x: Array, is_survival: bool) -> None:
        self._fit, self._covariates, self.x, self._is_survival = fit, covariates, x, is_survival

    def __call__(self, x: ArrayLike) -> Any:
        values = _curves(self._fit, self._covariates, checks.flat_floats(x, "x"), self._is_survival)
        return values.reshape(np.shape(x))[()]

    @property
    def y(self) -> Array:
        values: Array = self(self.x)
        return values


class SurvivalRegressor(BaseEstimator):  # type: ignore[misc]
    """A parametric survival regression on every column of `X`, for scikit-learn's pipelines and searches.

    Parameters
    ----------
    family : str or Family
    effect : {"aft", "ph", "po", "probit"}
    fixed, search, method
        As in `FamilyRegressionFitter`. A family that has no scale is given one.

    Attributes
    ----------
    fitter_ : FamilyRegressionFitter
        With the summary, the intervals and the status. Its data had the columns "time" and "event".
    coef_ : ndarray
        The log of the ratio that `effect` names, for each column.
    unique_times_ : ndarray
        Those of the fitted data, at which the curves are given.

    Examples
    --------
    >>> import numpy as np, survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> X, y = trial[["pnodes", "progrec"]], np.rec.fromarrays([trial["cens"] == 1, trial["time"]])
    >>> round(sg.SurvivalRegressor("LogNormal").fit(X, y).score(X, y), 2)
    0.68
    """

    def __init__(
        self,
        family: Family | str = "Weibull",
        effect: str = "aft",
        *,
        fixed: Mapping[str, float] | None = None,
        search: str = "default",
        method: str = "mle",
    ) -> None:
        self.family, self.effect, self.fixed, self.search, self.method = family, effect, fixed, search, method

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.positive_only = True
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array_like
            Numbers, with a row for each subject.
        y : structured array
            The event as a boolean, and then the time. Plain times are all taken as events.
        sample_weight : array_like, optional
            Counts of subjects.

        Returns
        -------
        SurvivalRegressor

        Examples
        --------
        >>> import numpy as np
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> X, y = trial[["pnodes"]], np.rec.fromarrays([trial["cens"] == 1, trial["time"]])
        >>> model = sg.SurvivalRegressor().fit(X, y)
        >>> model.coef_.round(3)
        array([-0.047])
        """
        fitter = FamilyRegressionFitter(**self.get_params(), free_scale=True)
        values, (time, event) = validate_data(self, X, dtype=np.float64, ensure_min_samples=2), _outcomes(y)
        check_consistent_length(values, time, sample_weight)
        names = list(getattr(self, "feature_names_in_", ()))
        if not names or len({*names, "time", "event", "weight"}) < len(names) + 3:
            names = [f"x{k}" for k in range(values.shape[1])]
        weights = {} if sample_weight is None else {"weight": checks.weights(sample_weight, len(values))}
        frame = pd.DataFrame(values, columns=names).assign(time=time, event=event, **weights)
        self.fitter_ = fitter.fit(frame, "time", "event", of_columns(names), weights_col=next(iter(weights), None))
        fit = fit_of(fitter)
        self.coef_ = fit.estimate.coefficients[fit.estimate.model.n_intercepts :].copy()
        self.unique_times_ = np.unique(fit.rows.time)
        self._typical_time = float(np.median(fit.rows.sample.imputed().exact.times))
        return self

    def _coded(self, X: ArrayLike) -> tuple[Estimate, Array]:
        check_is_fitted(self, "fitter_")
        fit = fit_of(self.fitter_).estimate
        return fit, (validate_data(self, X, dtype=np.float64, reset=False) - fit.model.centres).T

    def predict(self, X: ArrayLike) -> Array:
        """A risk score, which is higher for a subject who is likely to fail sooner.

        Parameters
        ----------
        X : array_like

        Returns
        -------
        ndarray
            The log cumulative hazard at the median of the fitted event times.

        Examples
        --------
        >>> import numpy as np
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> X, y = trial[["pnodes"]], np.rec.fromarrays([trial["cens"] == 1, trial["time"]])
        >>> model = sg.SurvivalRegressor().fit(X, y)
        >>> model.predict(X[:2]).round(2)
        array([-1.68, -1.43])
        """
        (fit, covariates), t = self._coded(X), np.array([self._typical_time])
        return from_start(fit, Quantity.LOG_CUMULATIVE_HAZARD, np.zeros(covariates.shape[1]), t, covariates)[:, 0]

    def _functions(self, X: ArrayLike, return_array: bool, is_survival: bool) -> NDArray[Any]:
        (fit, covariates), t = self._coded(X), self.unique_times_
        if return_array:
            return _curves(fit, covariates, t, is_survival)
        return np.array([Curve(fit, own[:, None], t, is_survival) for own in covariates.T], dtype=object)

    def predict_survival_function(self, X: ArrayLike, return_array: bool = False) -> NDArray[Any]:
        """Each subject's survival.

        Parameters
        ----------
        X : array_like
        return_array : bool
            Give the values at `unique_times_`, with a row for each subject.

        Returns
        -------
        ndarray
            Of functions of time, one for each subject; or of those values.

        Examples
        --------
        >>> import numpy as np
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> X, y = trial[["pnodes"]], np.rec.fromarrays([trial["cens"] == 1, trial["time"]])
        >>> model = sg.SurvivalRegressor().fit(X, y)
        >>> model.predict_survival_function(X[:1])[0]([365, 1825]).round(2)
        array([0.92, 0.51])
        """
        return self._functions(X, return_array, True)

    def predict_cumulative_hazard_function(self, X: ArrayLike, return_array: bool = False) -> NDArray[Any]:
        """Each subject's cumulative hazard.

        Parameters
        ----------
        X, return_array
            As in `predict_survival_function`.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import numpy as np
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> X, y = trial[["pnodes"]], np.rec.fromarrays([trial["cens"] == 1, trial["time"]])
        >>> model = sg.SurvivalRegressor().fit(X, y)
        >>> model.predict_cumulative_hazard_function(X[:1])[0]([365, 1825]).round(2)
        array([0.08, 0.68])
        """
        return self._functions(X, return_array, False)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Harrell's concordance of `predict` with the outcomes.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
            It is 0.5 for a guess, and 1 if every pair of subjects is in the right order.

        Examples
        --------
        >>> import numpy as np
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> X, y = trial[["pnodes"]], np.rec.fromarrays([trial["cens"] == 1, trial["time"]])
        >>> model = sg.SurvivalRegressor().fit(X, y)
        >>> round(model.score(X, y), 2)
        0.65
        """
        risks, (time, event) = self.predict(X), _outcomes(y)
        check_consistent_length(risks, time, sample_weight)
        return concordance(right_censored(time, event, None, sample_weight), -risks)
