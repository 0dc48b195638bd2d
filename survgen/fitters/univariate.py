"""FamilyFitter: fits any family, and keeps or leaves alone its state as a whole."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Self

import numpy as np
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from lifelines.utils import CensoringType
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data import checks, observations
from survgen.data.observations import Observations
from survgen.families import catalogue
from survgen.families.family import Family
from survgen.fitters.hooks import LifelinesSurface, flat_floats
from survgen.fitters.state import Facts, estimate_record, timeline_record
from survgen.fitters.summaries import FitSummaries
from survgen.inference.estimate import Estimate, NoEstimateError, Settings, estimate
from survgen.io.documents import write_document
from survgen.io.writing import PathLike

# What an earlier fit may have left that the next does not overwrite.
_STALE = frozenset({"durations", "lower_bound", "upper_bound", "_event_table"}) | {
    name for name, member in vars(LifelinesSurface).items() if isinstance(member, cached_property)
}


def attribute_name(parameter: str) -> str:
    return parameter.rstrip("_") + "_"


@contextmanager
def as_convergence_error() -> Iterator[None]:
    try:
        yield
    except NoEstimateError as error:
        raise ConvergenceError(str(error)) from None


class FamilyFitter(FitSummaries):
    """Fit any family, with the interface of lifelines' parametric fitters.

    Parameters
    ----------
    family : Family or str
        A family, or a name from the catalogue.
    alpha : float
        Intervals cover 1 - alpha.
    label : str, optional
        The name of the fitted curves.
    method : {"mle", "ls", "wls", "cvm", "ad", "mps"}
        Maximum likelihood; least squares, plain or weighted; the Cramer-von Mises or Anderson-Darling
        distance; or maximum product of spacings.
    fixed : dict, optional
        Parameters to hold at given values. They are left out of `params_` and of the criteria.
    search : {"default", "thorough", "local"}
        "thorough" tries about ten times as many starts; "local" climbs from one.
    free_scale : bool
        Add a scale if the family has none, so that the fit does not depend on the unit of time.
    robust : bool
        Use sandwich errors, and treat weights as sampling weights in them. `fit` takes this too.

    Attributes
    ----------
    status_ : {"interior", "boundary", "flat"}
        A true maximum; the likelihood still rises as parameters run to a limit; or a ridge that the data
        do not resolve. The last two come with one StatisticalWarning, whose text is `status_message_`.
    distribution_ : Distribution
    params_ : Series
        Each parameter is also an attribute, named with a trailing underscore.
    log_likelihood_ : float
        At the estimate, whatever the method.
    """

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
        family = catalogue.family(family)
        family = family.with_scale() if free_scale else family
        self.family = family.fix(**fixed) if fixed else family
        self._settings = Settings.checked(method, search, robust)
        self._default_alpha, self._default_label = checks.significance(alpha), label
        free = self.family._structure.free
        self._fitted_parameter_names = [attribute_name(p.name) for p in free]
        for name in map(attribute_name, (*self.family.parameters, *self.family.fixed)):
            if hasattr(type(self), name) or name in ("status_", "status_message_", "log_likelihood_"):
                raise ValueError(f"The parameter {name[:-1]} would hide the fitter's {name}. Use family.rename.")
        self._compare_to_values = np.array([p.unlink(0.0) for p in free])
        self._bounds = [(p.lower if p.lower > -np.inf else None, p.upper if p.upper < np.inf else None) for p in free]
        super().__init__(alpha=alpha, label=label)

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

        Returns
        -------
        self

        Raises
        ------
        ValueError
            If the input is not valid survival data.
        lifelines.exceptions.ConvergenceError
            If the data have no estimate. The fitter is then left as it was.
        """
        rows = observations.right_censored(durations, event_observed, entry, weights)
        return self._fit_rows(rows, "right", timeline, label, alpha, ci_labels, show_progress, initial_point, robust)

    def fit_right_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """Another name for `fit`."""
        return self.fit(*args, **kwargs)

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
    ) -> Self:
        """As `fit`, but a row whose `event_observed` is 0 failed at some time before its duration."""
        rows = observations.left_censored(durations, event_observed, entry, weights)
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
    ) -> Self:
        """As `fit`, but each row failed between its two bounds.

        Equal bounds are an exact time, a lower bound of 0 is left censoring, and an infinite upper bound is
        right censoring. They may be mixed. An interval starts no earlier than the row's entry.
        """
        rows = observations.interval_censored(lower_bound, upper_bound, event_observed, entry, weights)
        self._fit_rows(rows, "interval", timeline, label, alpha, ci_labels, show_progress, initial_point, robust)
        self.lower_bound = checks.times("lower_bound", lower_bound)[0]
        return self

    def _start(self, initial_point: Any) -> Array:
        values = initial_point if isinstance(initial_point, Mapping) else np.atleast_1d(initial_point).tolist()
        try:
            start = self.family(**values) if isinstance(values, Mapping) else self.family(*values)
        except ValueError as error:
            raise ValueError(f"initial_point is not usable. {error}") from None
        return start._links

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
        times = None if timeline is None else np.sort(checks.times("timeline", flat_floats(timeline))[0])
        settings = self._settings
        if robust is not None:
            settings = Settings.checked(settings.method, settings.search, robust)
        starts = [] if initial_point is None else [self._start(initial_point)]
        with as_convergence_error():
            fit = estimate(self.family, rows, settings, starts)
        if fit.message:
            warnings.warn(fit.message, StatisticalWarning, stacklevel=3)
        if show_progress:
            print(f"{fit.family.name}: log-likelihood {fit.log_likelihood:.6f}, {fit.status}")
        return self._adopt(fit, Facts.of(rows, censoring), rows, times, label, alpha, ci_labels)

    def _fit_quietly(self, rows: Observations, censoring: str) -> Self:
        with as_convergence_error():
            return self._adopt(estimate(self.family, rows, self._settings), Facts.of(rows, censoring), rows)

    def _adopt(
        self,
        fit: Estimate,
        facts: Facts,
        rows: Observations | None,
        timeline: Array | None = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
    ) -> Self:
        stem = self.family.name if type(self) is FamilyFitter else self._class_name.replace("Fitter", "")
        label = self._default_label if label is None else label
        state = {
            "_result": fit,
            "_rows": rows,
            "_facts": facts,
            "_given_timeline": timeline,
            "_label": f"{stem}_estimate" if label is None else label,
            "alpha": alpha or self._default_alpha,
            "_ci_labels": None if ci_labels is None else list(ci_labels),
            "_censoring_type": CensoringType(facts.censoring),
            "_fitted_parameters_": np.array(fit.values),
            "log_likelihood_": fit.log_likelihood,
            "status_": fit.status,
            "status_message_": fit.message,
        }
        state.update(zip(self._fitted_parameter_names, fit.values, strict=True))
        state.update((attribute_name(name), value) for name, value in self.family._structure.fixed)
        if rows is not None and facts.censoring == "interval":
            state["lower_bound"] = rows.time
            state["upper_bound"] = np.where(rows.event, rows.time, np.inf) if rows.upper is None else rows.upper
        elif rows is not None:
            state["durations"] = rows.last_seen
        kept = {name: value for name, value in vars(self).items() if name not in _STALE}
        # One assignment, so that an interruption leaves either the old fit or the new.
        self.__dict__ = kept | state
        return self

    def save(self, path: PathLike) -> None:
        """Write the fitted model as JSON, without the data. `survgen.load` reads it back."""
        write_document(
            path,
            {
                "kind": "univariate",
                "class": self._class_name,
                "estimate": estimate_record(self._estimate),
                "data": self._facts._asdict(),
                "alpha": float(self.alpha),
                "label": str(self.label),
                "ci_labels": self._ci_labels and [str(name) for name in self._ci_labels],
                "timeline": timeline_record(self.timeline, self._facts, self._rows),
            },
        )
