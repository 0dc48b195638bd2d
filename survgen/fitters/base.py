"""What every fitter shares, with covariates or without: the `Fit` that it holds, and what it does with that."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from lifelines.utils import CensoringType
from numpy.typing import ArrayLike

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data import checks
from survgen.data.cautions import cautions
from survgen.data.observations import Observations
from survgen.data.population import EVERYONE
from survgen.families import catalogue
from survgen.families.family import Family
from survgen.families.model import Model
from survgen.fitters.records import basis_record, data_record, timeline_record
from survgen.inference import messages
from survgen.inference.estimate import Estimate
from survgen.inference.fit import Fit, NotFittedError
from survgen.inference.fitting import NoEstimateError
from survgen.inference.prediction import estimands
from survgen.inference.regression_fit import RegressionFit
from survgen.inference.repeat import Seed
from survgen.inference.statistics import criteria
from survgen.inference.uncertainty import resamples
from survgen.inference.uncertainty.draws import draws
from survgen.inference.uncertainty.profile import Profile
from survgen.io.documents import write_document
from survgen.io.escaping import plain_text
from survgen.io.writing import PathLike

Method = TypeVar("Method", bound=Callable[..., Any])
AnyFit = TypeVar("AnyFit", bound=Fit)
Summaries = Mapping[str, Callable[[Any], ArrayLike]]


@dataclass(frozen=True)
class Bootstrap:
    """The result of a fitter's `bootstrap`.

    Attributes
    ----------
    table : DataFrame
        For each of `params_` and each summary: estimate, se, and the percentile interval's lower and upper ends.
    replicates : DataFrame
        Every replication's values and status. One without an estimate is NaN, with status "failed".

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> fit.bootstrap(200, random_state=0).table["se"].round(2).to_dict()
    {'lambda_': 0.11, 'rho_': 0.08, 'median': 0.08}
    """

    table: pd.DataFrame
    replicates: pd.DataFrame


def as_asked(family: Family | str, free_scale: bool, fixed: Mapping[str, float] | None) -> Family:
    if not isinstance(fixed, Mapping | None):
        raise TypeError(f"fixed must be a dict of values by parameter, such as {{'rho_': 1}}, not {fixed!r}.")
    family = catalogue.family(family)
    family = family.with_scale() if checks.flag("free_scale", free_scale) else family
    return family.fix(**fixed) if fixed else family


def checked_timeline(timeline: ArrayLike | None, unit: str | None) -> Array | None:
    return (
        None
        if timeline is None
        else np.sort(checks.times("timeline", checks.flat_floats(timeline, "timeline", unit))[0])
    )


def checked_window(horizons: ArrayLike, start: float, unit: str | None) -> tuple[Array, float]:
    ends, start = checks.flat_floats(horizons, unit=unit), checks.one_time("start", start, unit)
    if not np.all(ends >= start):
        raise ValueError(f"A restricted mean needs a horizon of {start:g} or more, not {ends[~(ends >= start)][0]}.")
    return ends, start


@contextmanager
def as_convergence_error() -> Iterator[None]:
    try:
        yield
    except NoEstimateError as error:
        raise ConvergenceError(str(error)) from None


def announced(fit: AnyFit, show_progress: bool, stacklevel: int = 4) -> AnyFit:
    """With any caution about the data added to its message.

    It comes before the fit is adopted, so that a warning raised as an error leaves the fitter as it was.
    """
    estimate = fit.estimate
    show_progress = checks.flag("show_progress", show_progress)
    if about_data := cautions(fit.rows, estimate.settings.robust):
        estimate = replace(estimate, message=messages.joined(estimate.message, *about_data))
    if estimate.message:
        warnings.warn(estimate.message, StatisticalWarning, stacklevel=stacklevel)
    if show_progress:
        print(f"{estimate.family.name}: log-likelihood {estimate.log_likelihood:.6f}, {estimate.status}")
    return replace(fit, estimate=estimate) if about_data else fit


def right_censoring_alias(fit: Method) -> Method:
    """With the signature of `fit`. It calls `self.fit`, so that a subclass's own is used."""

    @wraps(fit, assigned=("__module__",))
    def fit_right_censoring(self: Any, *args: Any, **kwargs: Any) -> Any:
        """Another name for `fit`."""
        return self.fit(*args, **kwargs)

    return cast(Method, fit_right_censoring)


class Fitter:
    """It comes before one of lifelines' classes among a fitter's bases. Frames are built when first asked for."""

    family: Family
    alpha: float
    label: str | None
    summary: pd.DataFrame
    params_: pd.Series
    log_likelihood_: float
    _class_name: str
    _kept_fit: Fit | None = None
    _given_timeline: Array | None = None
    _STALE: ClassVar[frozenset[str]] = frozenset()  # what a fit may leave that the next does not overwrite
    _DEFAULT_SUMMARIES: ClassVar[Summaries] = {}
    _SUMMARISES_WHOLE_FITS: ClassVar[bool] = True  # or else a bootstrap's summaries read only the coefficients
    _names_family = True  # in its repr, if it has no label

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._STALE |= {name for name in dir(cls) if isinstance(getattr(cls, name, None), cached_property)}

    def _as_params(self, model: Model, uncentred: Array) -> Array:
        """Coefficients on the scale and in the order of `params_`. There may be a column for each of many sets."""
        raise NotImplementedError

    def _summarised(self, refit: Estimate) -> object:
        """What a bootstrap's summaries are functions of."""
        raise NotImplementedError

    def _record(self) -> dict[str, Any]:
        raise NotImplementedError

    def _adopt(self, fit: Fit, timeline: Array | None, state: dict[str, Any]) -> Self:
        estimate = fit.estimate
        kept = {name: value for name, value in vars(self).items() if name not in self._STALE}
        kept |= {"_kept_fit": fit, "_given_timeline": timeline, "_censoring_type": CensoringType(fit.data.censoring)}
        kept |= {"status_": estimate.status, "status_message_": estimate.message}
        kept |= {"log_likelihood_": estimate.log_likelihood, "is_penalized_": estimate.is_penalized}
        # One assignment, so that an interruption leaves either the old fit or the new.
        self.__dict__ = kept | state
        return self

    def _check_fitted(self) -> Fit:
        if self._kept_fit is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._kept_fit

    @property
    def _fit(self) -> Fit:
        return self._check_fitted()

    @property
    def _estimate(self) -> Estimate:
        return self._fit.estimate

    def _in_unit(self, times: object, name: str = "times") -> Array:
        return checks.flat_floats(times, name, self._fit.data.unit)

    @property
    def _data(self) -> Observations:
        return self._fit.rows

    def __repr__(self) -> str:
        """In the very words of lifelines' base class, which its users' tests compare against."""
        if self._kept_fit is None:
            return f"<lifelines.{self._class_name}>"
        size, label = self._fit.data.size, self.family.name if self.label is None and self._names_family else self.label
        title = "" if label is None else f'"{plain_text(label)}",'
        return (
            f"<lifelines.{self._class_name}:{title} fitted with {size:.10g} total observations, "
            f"{size - self._fit.data.n_events:.10g} right-censored observations>"
        )

    @cached_property
    def timeline(self) -> Array:
        """The times at which curves are tabulated by default."""
        data = self._fit.data
        return data.default_timeline() if self._given_timeline is None else self._given_timeline

    @cached_property
    def weights(self) -> Array:
        return self._data.counts

    @property
    def knots_(self) -> Array:
        """The times of a spline's knots, the outer two included, or a piecewise model's breakpoints."""
        return np.array(self._estimate.family.knots, dtype=np.float64)

    @property
    def AIC_(self) -> float:
        """Akaike's information criterion. A penalised fit is charged for its effective number of parameters."""
        return criteria(self._estimate.log_likelihood, self._estimate.effective_df, self._fit.data.size)["aic"]

    @property
    def BIC_(self) -> float:
        """As `AIC_`, the Bayesian information criterion, with subjects counted by their weights."""
        return criteria(self._estimate.log_likelihood, self._estimate.effective_df, self._fit.data.size)["bic"]

    def save(self, path: PathLike) -> None:
        """Write the fitted model as JSON, without the data. `survgen.load` reads it back.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import survgen as sg
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
        >>> fit.save("model.json")
        """
        write_document(path, self._saved(with_forecast=True))

    def _saved(self, with_forecast: bool) -> dict[str, Any]:
        timeline = timeline_record(self.timeline, self._fit)
        shared = {"data": data_record(self._fit.data), "alpha": float(self.alpha), "timeline": timeline}
        return self._record() | shared | {"forecast": basis_record(self._fit, self.alpha) if with_forecast else None}

    def all_cause_survival(self, times: ArrayLike) -> pd.DataFrame:
        """The fitted subjects' survival from all causes, for a model that has a life table as its `background`.

        The fitter's other curves are of relative survival, which is this over the population's.

        Parameters
        ----------
        times : array_like
            In the unit of the data.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by time. A regression's is averaged over its subjects.

        Examples
        --------
        >>> import survgen as sg
        >>> cohort = sg.life_table("US").cohort(age=60, sex="female", year=2000, time_unit="years")
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"], background=cohort)
        >>> fit.all_cause_survival([1])["estimate"].round(2).tolist()
        [0.36]
        """
        fit, t = self._fit, checks.times("times", self._in_unit(times))[0]
        if self._fit.data.expected is None:
            raise ValueError(
                "This model has no life table, so it knows no survival but its own. For one of all causes, fit with "
                "background=life_table(...).cohort(...)."
            )
        # A regression without covariates needs no subjects, so a saved one serves too.
        population = fit.population if fit.estimate.model.blocks else EVERYONE._replace(expected=fit.data.expected)
        interval = estimands.survival(fit.predict(population, self.alpha), t).interval()
        return pd.DataFrame(interval.row()._asdict(), pd.Index(t, name="time"))

    def draws(
        self, count: int = 1000, random_state: Seed = None, n_jobs: int | None = None, progress: bool = False
    ) -> pd.DataFrame:
        """Sets of parameters that vary as the estimate does, for a probabilistic sensitivity analysis.

        They come from the same uncertainty as the intervals. Where the likelihood is near enough to quadratic, they
        are normal on the scale of the logs and logits. At a bound, on a ridge, or with a vague shape, they follow the
        profile likelihood, which takes longer and needs the data. A fit that neither suits is refitted to resamples.

        Parameters
        ----------
        count : int
        random_state : int or numpy.random.Generator, optional
            The draws depend on this and on the fit, so one seed gives independent draws for two different fits.
        n_jobs, progress
            As for `bootstrap`.

        Returns
        -------
        DataFrame
            A row for each draw, and the columns of `params_`. ``attrs["method"]`` is "normal", "profile" or
            "bootstrap".

        Examples
        --------
        >>> import survgen as sg
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
        >>> fit.draws(1000, random_state=0).shape
        (1000, 2)
        """
        fit = self._estimate
        found, method = draws(fit, self._fit.kept_rows, count, random_state, n_jobs, progress)
        values = self._as_params(fit.model, fit.model.uncentring @ found.T).T
        table = pd.DataFrame(values, pd.RangeIndex(len(found), name="draw"), self.params_.index)
        table.attrs["method"] = method
        return table

    def profile_intervals(self) -> pd.DataFrame:
        """Likelihood-ratio intervals for the parameters, which hold on ridges where Wald's do not.

        Returns
        -------
        DataFrame
            estimate, lower and upper for each of `params_`. Where the profile never falls far enough, the end
            is open: it is the edge of the parameter's domain, such as 0 or infinity.

        Examples
        --------
        >>> import survgen as sg
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
        >>> fit.profile_intervals().loc["rho_"].round(2).to_dict()
        {'estimate': 0.93, 'lower': 0.79, 'upper': 1.07}
        """
        fit, rows = self._estimate, self._data
        ends = np.array(
            [
                (1, 1) if is_held else Profile(fit, rows, k, self.alpha).interval
                for k, is_held in enumerate(fit.model.is_offset)
            ]
        )
        if fit.settings.robust:
            message = "Profile intervals are not robust: they trust the model, and count weights. Use bootstrap()."
            warnings.warn(message, StatisticalWarning, stacklevel=2)
        lower, upper = (self._as_params(fit.model, side) for side in ends.reshape(-1, 2).T)
        return pd.DataFrame({"estimate": self.params_, "lower": lower, "upper": upper})

    def bootstrap(
        self,
        replications: int = 1000,
        kind: str = "nonparametric",
        summaries: Summaries | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> Bootstrap:
        """Refit to resampled data, for standard errors and intervals that rest on no approximation.

        Parameters
        ----------
        replications : int
        kind : {"nonparametric", "parametric"}
            Resample the subjects, or simulate from the fit with the same covariates, entry times and censoring.
        summaries : dict, optional
            Functions that each give one number, by name. They take a refit's distribution, as in
            ``{"five years": lambda d: d.sf(5)}``, and the default is the median. For a regression they take
            the refitted model, as in ``lambda fit: fit.predict_median(patient)``, and there is no default.
        random_state : int or numpy.random.Generator, optional
            Results depend on this alone, not on `n_jobs`.
        n_jobs : int, optional
            Workers, as in joblib; -1 is one for each core.
        progress : bool
            Show a bar on standard error.

        Returns
        -------
        Bootstrap

        Examples
        --------
        >>> import survgen as sg
        >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
        >>> fit.bootstrap(200, random_state=0).table["se"].round(2).to_dict()
        {'lambda_': 0.11, 'rho_': 0.08, 'median': 0.08}
        """
        summaries, index = self._DEFAULT_SUMMARIES if summaries is None else summaries, self.params_.index
        estimates = _params_and_summaries(self._as_params, self._summarised, summaries, self._estimate, self._data)
        options = replications, random_state, n_jobs, progress
        if summaries and self._SUMMARISES_WHOLE_FITS:
            statistic = partial(_params_and_summaries, self._as_params, self._summarised, summaries)
            refits = self._replicate(kind, statistic, len(estimates), *options)
        else:
            refits = self._replicate(kind, None, len(self._estimate.coefficients), *options)
            refits = refits._replace(values=self._at_points(refits.values, summaries))
        labels = pd.Index([*index, *(name if index.nlevels == 1 else (name, "") for name in summaries)])
        replicates = pd.DataFrame(refits.values, columns=labels.set_names(index.names))
        with np.errstate(invalid="ignore", over="ignore"):
            table = pd.DataFrame({"estimate": estimates, "se": replicates.std()})
        table["lower"], table["upper"] = resamples.percentile_limits(refits.values, self.alpha)
        return Bootstrap(table, replicates.assign(status=refits.statuses))

    def _at_points(self, points: Array, summaries: Summaries) -> Array:
        """The parameters and the summaries for each row of coefficients. A row of NaN stays one."""
        model, is_found = self._estimate.model, ~np.isnan(points).any(axis=1)
        table, points = np.full((len(points), len(self.params_) + len(summaries)), np.nan), points[is_found]
        if len(points):
            params = self._as_params(model, model.uncentring @ points.T).T
            table[is_found] = np.column_stack([params, *(self._summary_at(own, points) for own in summaries.values())])
        return table

    def _summary_at(self, summary: Callable[[Any], ArrayLike], points: Array) -> Array:
        return np.array([np.ravel(summary(self._summarised(self._estimate.at(own)))) for own in points], dtype=float)

    def _replicate(
        self,
        kind: str,
        statistic: resamples.Statistic | None,
        width: int,
        count: int,
        seed: Seed,
        n_jobs: int | None,
        progress: bool,
    ) -> resamples.Replicates:
        refits = resamples.replicate(self._estimate, self._data, kind, statistic, width, count, seed, n_jobs, progress)
        if failed := refits.statuses.count("failed"):
            message = f"{failed} of {count} resampled data sets have no estimate; the results rest on the others."
            warnings.warn(message, StatisticalWarning, stacklevel=3)
        return refits


def fit_of(fitter: object, takes_regression: bool = True) -> Fit:
    """The one door from a fitter to the layers above."""
    if not isinstance(fitter, Fitter) or (isinstance(fitter._fit, RegressionFit) and not takes_regression):
        kinds = "fitted models" if takes_regression else "fitted univariate models"
        raise TypeError(f"This takes survgen's {kinds}, not {type(fitter).__name__}.")
    return fitter._fit


def _params_and_summaries(
    as_params: Callable[[Model, Array], Array],
    summarised: Callable[[Estimate], object],
    summaries: Summaries,
    fit: Estimate,
    rows: Observations,
) -> Array:
    subject = summarised(fit) if summaries else None
    values = {name: np.asarray(summary(subject), dtype=float).reshape(-1) for name, summary in summaries.items()}
    for name, value in values.items():
        if len(value) != 1:
            raise ValueError(f"The summary {name!r} gives {len(value)} numbers. Give a function for each of them.")
    return np.concatenate([as_params(fit.model, fit.uncentred), *values.values()])
