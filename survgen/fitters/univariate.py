"""FamilyFitter: fits any family, and keeps or leaves alone its state as a whole."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data import checks, order
from survgen.data.censoring import interval_censored, left_censored, right_censored
from survgen.data.life_tables import Cohort
from survgen.data.observations import Observations
from survgen.data.rounding import Resolution
from survgen.families.family import Family, structure_of
from survgen.fitters.base import (
    announced,
    as_asked,
    as_convergence_error,
    checked_timeline,
    right_censoring_alias,
)
from survgen.fitters.lifelines.univariate_hooks import UnivariateHooks
from survgen.fitters.records import univariate_record
from survgen.inference.estimate import Settings
from survgen.inference.fit import Fit
from survgen.inference.specification import attribute_name


class FamilyFitter(UnivariateHooks):
    """Fit any family, with the interface of lifelines' parametric fitters.

    Parameters
    ----------
    family : Family or str
        A family, or a name from the catalogue.
    alpha : float
        Intervals cover 1 - alpha.
    label : str, optional
        The name of the fitted curves.
    method : {"mle", "penalized", "ls", "wls", "cvm", "ad", "mps"}
        Maximum likelihood; the same with a weak penalty on the shapes; least squares, plain or weighted; the
        Cramer-von Mises or Anderson-Darling distance; or maximum product of spacings.
    fixed : dict, optional
        Parameters to hold at given values. They are left out of `params_` and of the criteria.
    search : {"default", "thorough", "local"}
        "thorough" tries about ten times as many starts; "local" tries one.
    free_scale : bool
        Add a scale if the family has none, so that the fit does not depend on the unit of time.
    robust : bool
        Use sandwich standard errors, and treat weights as sampling weights in them. `fit` takes this too.

    Attributes
    ----------
    status_ : {"interior", "boundary", "flat"}
        A true maximum; the likelihood still rises as parameters run to a bound; or a ridge that the data
        do not resolve. The last two come with one StatisticalWarning, whose text is `status_message_`.
    is_penalized_ : bool
        Whether the shapes were penalised: on request, or because the likelihood has no proper maximum. In that
        case the status is "boundary".
    distribution_ : Distribution
    params_ : Series
        Each parameter is also an attribute, named with a trailing underscore.
    log_likelihood_ : float
        At the estimate, whatever the method.

    Examples
    --------
    >>> import survgen as sg
    >>> sg.FamilyFitter("Gamma").fit(sg.dataset("kevlar")["time"]).status_
    'interior'
    """

    _STALE = frozenset({"durations", "lower_bound", "upper_bound", "_event_table"})
    _null_values: ClassVar[dict[str, float]] = {}  # what `summary` tests against, where that is not the link's zero

    def __init__(
        self,
        family: Family | str,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        method: str = "mle",
        fixed: Mapping[str, float] | None = None,
        search: str = "default",
        free_scale: bool = False,
        robust: bool = False,
    ) -> None:
        self.family = as_asked(family, free_scale, fixed)
        self._settings = Settings.checked(method, search, robust)
        self._default_alpha, self._default_label = checks.significance(alpha), label
        free = structure_of(self.family).free
        self.__dict__ |= self._named(self.family)
        for name in map(attribute_name, (*self.family.parameters, *self.family.fixed)):
            if hasattr(type(self), name) or name in ("status_", "status_message_", "log_likelihood_", "is_penalized_"):
                raise ValueError(f"The parameter {name[:-1]} would hide the fitter's {name}. Use family.rename.")
        self._bounds = [(p.lower if p.lower > -np.inf else None, p.upper if p.upper < np.inf else None) for p in free]
        super().__init__(alpha=alpha, label=label)

    def _named(self, family: Family) -> dict[str, Any]:
        free = structure_of(family).free
        return {
            "_fitted_parameter_names": [attribute_name(p.name) for p in free],
            "_compare_to_values": np.array([self._null_values.get(p.name, p.unlink(0.0)) for p in free]),
        }

    def fit(
        self,
        durations: ArrayLike,
        event_observed: ArrayLike | None = None,
        timeline: ArrayLike | None = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        show_progress: bool = False,
        entry: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        fit_options: Mapping[str, Any] | None = None,
        robust: bool | None = None,
        resolution: float | None = None,
        background: Cohort | ArrayLike | None = None,
        rounding: str = "nearest",
        external: pd.DataFrame | None = None,
    ) -> Self:
        """Fit to right-censored data.

        Parameters
        ----------
        durations : array_like
            Time to the event or to censoring. Timedeltas are taken in days.
        event_observed : array_like, optional
            1 for an event and 0 for a censored row. By default every row is an event.
        timeline : array_like, optional
            The times at which the fitted curves are tabulated.
        label, alpha, robust : optional
            As in the constructor, for this fit only.
        ci_labels : pair of str, optional
            Column names for the bands.
        show_progress : bool
            Print the outcome of the search.
        entry : array_like, optional
            The time at which each row came under observation.
        weights : array_like, optional
            The number of subjects that each row stands for.
        initial_point : array_like, optional
            A start, in the order of `params_`. It joins the search's own; with search="local" it is the only one.
        fit_options : dict, optional
            Accepted for lifelines' sake and ignored: there is nothing to tune.
        resolution : float, optional
            The step that the times were rounded to. Each event is then fitted as the interval that rounds to its time.
        rounding : {"nearest", "up", "down"}
            How they were rounded. "up" suits events that were found at the next visit, and "down" completed months.
        background : Cohort, float or array_like, optional
            The population's mortality: a life table's cohort, or its hazard at each exit. The family is then fitted to
            the hazard in excess of that, and this fitter's curves are of relative survival. `all_cause_survival` and
            `survgen.extrapolate` put the population back.
        external : DataFrame, optional
            Outside evidence, which joins the likelihood: of `at_risk` people alive at `start`, `survivors` were alive
            at `stop`. An expert's Beta(a, b) is a survivors of a + b. A column `source` may name where rows come from.
            With a background, a column `expected` is their general population's survival, by default the cohort's.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            If the input is not valid survival data.
        lifelines.exceptions.ConvergenceError
            If the data have no estimate. The fitter is then left as it was.

        Examples
        --------
        >>> import survgen as sg
        >>> sg.FamilyFitter("Weibull").fit([2, 3, 5, 8], [1, 1, 0, 1]).params_.round(2).to_dict()
        {'lambda_': 5.82, 'rho_': 1.92}
        """
        order.checked(
            durations=durations, event_observed=event_observed, entry=entry, weights=weights, background=background
        )
        rows = right_censored(durations, event_observed, entry, weights, Resolution.checked(resolution, rounding))
        rows = rows.with_background(background).with_outside(external)
        return self._fit_rows(rows, "right", timeline, label, alpha, ci_labels, show_progress, initial_point, robust)

    fit_right_censoring = right_censoring_alias(fit)

    def fit_left_censoring(
        self,
        durations: ArrayLike,
        event_observed: ArrayLike | None = None,
        timeline: ArrayLike | None = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        show_progress: bool = False,
        entry: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        fit_options: Mapping[str, Any] | None = None,
        robust: bool | None = None,
        resolution: float | None = None,
        background: Cohort | ArrayLike | None = None,
        rounding: str = "nearest",
        external: pd.DataFrame | None = None,
    ) -> Self:
        """As `fit`, but a row whose `event_observed` is 0 failed at some time before its duration.

        Parameters
        ----------
        durations, event_observed, timeline, label, alpha, ci_labels, show_progress, entry, weights, initial_point, \
        fit_options, robust, resolution, background, rounding, external
            As in `fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> import survgen as sg
        >>> sg.WeibullFitter().fit_left_censoring([2, 3, 5, 8], [0, 1, 1, 1]).params_.round(2).to_dict()
        {'lambda_': 4.82, 'rho_': 1.71}
        """
        order.checked(
            durations=durations, event_observed=event_observed, entry=entry, weights=weights, background=background
        )
        rows = left_censored(durations, event_observed, entry, weights, Resolution.checked(resolution, rounding))
        rows = rows.with_background(background).with_outside(external)
        return self._fit_rows(rows, "left", timeline, label, alpha, ci_labels, show_progress, initial_point, robust)

    def fit_interval_censoring(
        self,
        lower_bound: ArrayLike,
        upper_bound: ArrayLike,
        event_observed: ArrayLike | None = None,
        timeline: ArrayLike | None = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        show_progress: bool = False,
        entry: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        initial_point: ArrayLike | None = None,
        fit_options: Mapping[str, Any] | None = None,
        robust: bool | None = None,
        resolution: float | None = None,
        background: Cohort | ArrayLike | None = None,
        rounding: str = "nearest",
        external: pd.DataFrame | None = None,
    ) -> Self:
        """As `fit`, but each row failed between its two bounds.

        Equal bounds are an exact time, a lower bound of 0 is left censoring, and an infinite upper bound is
        right censoring. They may be mixed. An interval starts no earlier than the row's entry.

        Parameters
        ----------
        lower_bound : array_like
            When each subject was last known to be free of the event.
        upper_bound : array_like
            When it was first known to have had it.
        event_observed, timeline, label, alpha, ci_labels, show_progress, entry, weights, initial_point, \
        fit_options, robust, resolution, background, rounding, external
            As in `fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> import survgen as sg
        >>> sg.WeibullFitter().fit_interval_censoring([0, 1, 2, 4], [2, 3, 4, 9]).params_.round(2).to_dict()
        {'lambda_': 3.2, 'rho_': 1.84}
        """
        order.checked(
            lower_bound=lower_bound,
            upper_bound=upper_bound,
            event_observed=event_observed,
            entry=entry,
            weights=weights,
            background=background,
        )
        rows = interval_censored(
            lower_bound, upper_bound, event_observed, entry, weights, Resolution.checked(resolution, rounding)
        )
        rows = rows.with_background(background).with_outside(external)
        self._fit_rows(rows, "interval", timeline, label, alpha, ci_labels, show_progress, initial_point, robust)
        self.lower_bound = checks.times("lower_bound", lower_bound)[0]
        return self

    @staticmethod
    def _start(family: Family, initial_point: Any) -> Array:
        values = initial_point if isinstance(initial_point, Mapping) else np.atleast_1d(initial_point).tolist()
        try:
            start = family(**values) if isinstance(values, Mapping) else family(*values)
        except ValueError as error:
            raise ValueError(f"initial_point is not usable. {error}") from None
        return structure_of(family).links(list(start.params.values()))

    def _fit_rows(
        self,
        rows: Observations,
        censoring: str,
        timeline: ArrayLike | None = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        show_progress: bool = False,
        initial_point: ArrayLike | None = None,
        robust: bool | None = None,
    ) -> Self:
        alpha = None if alpha is None else checks.significance(alpha)
        if ci_labels is not None and (isinstance(ci_labels, str) or len(ci_labels) != 2):
            raise ValueError(f"ci_labels must be two names, for the lower and upper band, not {ci_labels!r}.")
        times, settings = checked_timeline(timeline, rows.unit), self._settings
        if robust is not None:
            settings = Settings.checked(settings.method, settings.search, robust)
        start = None if initial_point is None else partial(self._start, initial_point=initial_point)
        with as_convergence_error():
            fit = Fit.of(self.family, rows, censoring, settings, start)
        fit = announced(fit, show_progress)
        return self._adopt(fit, times, self._state(fit, label, alpha, ci_labels))

    def _state(
        self, fit: Fit, label: str | None, alpha: float | None, ci_labels: Sequence[str] | None
    ) -> dict[str, Any]:
        """The attributes that lifelines expects of a fitted model."""
        family, rows = fit.estimate.family, fit.kept_rows
        stem = self.family.name if type(self) is FamilyFitter else self._class_name.replace("Fitter", "")
        label = self._default_label if label is None else label
        values = self._as_params(fit.estimate.model, fit.estimate.coefficients)
        state = {
            "_label": f"{stem}{'_relative' * bool(fit.data.background)}_estimate" if label is None else label,
            "alpha": alpha or self._default_alpha,
            "_ci_labels": None if ci_labels is None else list(ci_labels),
            "_values": values,
            **(self._named(family) if family is not self.family else {}),
            **dict.fromkeys(map(attribute_name, self.family.parameters), 0.0),  # a spline may have lost a knot
            **dict(zip(map(attribute_name, family.parameters), values.tolist(), strict=True)),
            **{attribute_name(name): value for name, value in self.family.fixed.items()},
        }
        if rows is None:
            return state
        if fit.data.censoring != "interval":
            return state | {"durations": rows.last_seen}
        upper = np.where(rows.event, rows.time, np.inf) if rows.upper is None else rows.upper
        return state | {"lower_bound": rows.time, "upper_bound": upper}

    def _record(self) -> dict[str, Any]:
        return {
            "kind": "univariate",
            "class": self._class_name,
            "estimate": univariate_record(self._estimate, self.alpha),
            "label": str(self.label),
            "ci_labels": self._ci_labels and [str(name) for name in self._ci_labels],
        }
