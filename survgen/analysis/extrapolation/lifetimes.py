"""From fits to a lifetime: survival to any horizon, life-years, and how the assumptions move them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.analysis.comparison.compare import Comparison, Results, matching_label, results_of
from survgen.analysis.extrapolation import assumptions, scenarios
from survgen.analysis.extrapolation.assumptions import Terms
from survgen.analysis.extrapolation.default_models import completed, weights_of
from survgen.analysis.extrapolation.model_set import Followed, Outlook, Subjects
from survgen.data import checks, frames
from survgen.data.life_tables import Cohort, background_of, size_of
from survgen.data.observations import Observations
from survgen.data.units import are_alike, checked_per_year, unit_with
from survgen.fitters.base import Fitter
from survgen.fitters.interface import Fit
from survgen.inference import outcomes
from survgen.inference.prediction.timeline import Waning
from survgen.inference.repeat import Seed
from survgen.inference.uncertainty import limits
from survgen.inference.uncertainty.limits import Interval
from survgen.io.writing import PathLike

_ENDS = ["estimate", "lower", "upper"]


class Extrapolation:
    """The result of `extrapolate`.

    Its tables have the columns estimate, lower and upper. They are indexed by model, with the models' average in the
    row
    "Average"; and before that by group, if there are groups.

    Attributes
    ----------
    horizon, discount, waning
        As they were given. The default horizon is the time by which the population has died out.
    weights : Series
        Each model's share of the average.
    """

    def __init__(self, outlook: Outlook, terms: Terms, source: Results | None) -> None:
        self._outlook, self._terms, self._source = outlook, terms, source
        self.horizon, self.discount, self.waning = terms.horizon, terms.discount, terms.waning
        self.weights = outlook.weights.copy()

    def __repr__(self) -> str:
        tables = {"Life-years": self.life_years} | ({"Differences": self.differences} if self._is_paired else {})
        shown = (f"{name}\n{table.to_string(float_format='{:.2f}'.format)}\n" for name, table in tables.items())
        return "\n".join([*shown, *self.assumptions])

    @property
    def _is_paired(self) -> bool:
        return len(self._outlook.labels) > 1

    def _table(
        self, found: Mapping[str, Interval], between: str | None = None, times: Array | None = None
    ) -> pd.DataFrame:
        """From intervals by waning, arm and time, of which there is one waning."""
        labels, name = list(self._outlook.labels), "group"
        if between:
            labels, name = [f"{label} {between} {labels[0]}" for label in labels[1:]], "groups"
        levels = {name: labels, "model": list(found)} | ({} if times is None else {"time": times})
        values = np.array([[own.estimate[0], own.lower[0], own.upper[0]] for own in found.values()])
        index = pd.MultiIndex.from_product(levels.values(), names=list(levels))
        table = pd.DataFrame(values.transpose(2, 0, 3, 1).reshape(-1, 3), index, _ENDS)
        return table.droplevel(0) if labels == [None] else table

    def _check_paired(self) -> None:
        if not self._is_paired:
            raise ValueError(
                "This compares arms, and there is only one. Pass groups= to compare, or for a regression name the "
                "arm's column with contrast=."
            )

    @cached_property
    def _to_horizon(self) -> Followed:
        return self._outlook.followed([self.horizon], [self.waning])

    @property
    def _area(self) -> tuple[Array, float, float]:
        return np.array([self.horizon]), self._terms.decay, self._terms.per_year

    @cached_property
    def life_years(self) -> pd.DataFrame:
        """The years lived up to the horizon, discounted if `discount` was given."""
        followed = self._to_horizon
        return self._table(followed.intervals(outcomes.time_alive(followed.timeline, *self._area)))

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each arm's `life_years` less the reference's, under a label such as "B - A"."""
        self._check_paired()
        followed = self._to_horizon
        return self._table(followed.intervals(outcomes.time_gained(followed.timeline, *self._area)), "-")

    @cached_property
    def share_beyond_follow_up(self) -> pd.DataFrame:
        """The share of `life_years` that lies beyond the arm's follow-up, and so rests on no data."""
        followed, ends = self._to_horizon, self._outlook.follow_ups
        share = outcomes.share_beyond(followed.timeline, self.horizon, self._terms.decay, ends)
        return self._table(followed.intervals(share, outcomes.time_alive(followed.timeline, *self._area)))

    @cached_property
    def undiscounted(self) -> Extrapolation:
        """The same without discounting."""
        plain = Extrapolation(self._outlook, replace(self._terms, discount=0.0), self._source)
        vars(plain)["_to_horizon"] = self._to_horizon
        return plain

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """`life_years` and `differences` as the model, the waning, the horizon or the discount alone is changed.

        It is indexed by any group or pair of groups, by what is varied, and by the scenario.
        """
        return scenarios.table(self._outlook, self._terms)

    @cached_property
    def assumptions(self) -> list[str]:
        """Every assumption, in words."""
        return assumptions.in_words(self._outlook, self._terms)

    def _at(self, times: ArrayLike, has_hazard: bool) -> tuple[Array, Followed]:
        t = checks.times("times", checks.flat_floats(times))[0]
        checks.refuse_rows("times", (t < 0) | (t == np.inf), t, "is negative or infinite", "Give times from 0 on.")
        return t, self._outlook.followed(t, [self.waning], has_hazard)

    def _by_time(self, found: Mapping[str, Interval], t: Array, between: str | None = None) -> pd.DataFrame:
        """Nothing is known of the time before late entry."""
        table = self._table(found, between, t)
        table.loc[table.index.get_level_values("time") < self._outlook.given] = np.nan
        return table

    def survival(self, times: ArrayLike, relative: bool = False) -> pd.DataFrame:
        """Survival from all causes, with an innermost level of time. `relative` divides it by the population's."""
        t, followed = self._at(times, False)
        found = followed.intervals(outcomes.survival(followed.timeline, t, relative))
        return self._by_time({name: own if relative else limits.never_rising(t, own) for name, own in found.items()}, t)

    def hazard(self, times: ArrayLike, excess: bool = False) -> pd.DataFrame:
        """The hazard of all causes, for each unit of the data's time. `excess` leaves out the population's."""
        t, followed = self._at(times, True)
        rate, alive = outcomes.hazard(followed.timeline, t, excess), outcomes.survival(followed.timeline, t, True)
        return self._by_time(followed.intervals(rate, alive, is_rate=True), t)

    def hazard_ratio(self, times: ArrayLike) -> pd.DataFrame:
        """Each arm's `hazard` over the reference's, under a label such as "B / A". The average is geometric."""
        self._check_paired()
        t, followed = self._at(times, True)
        return np.exp(self._by_time(followed.intervals(outcomes.log_hazard_ratio(followed.timeline, t)), t, "/"))

    def to_excel(
        self,
        path: PathLike,
        cycle: float | None = None,
        draws: int | None = None,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        """Write a workbook in which survival by cycle is in live formulas that read each model's parameters.

        Parameters
        ----------
        path : str or path
            It ends in .xlsx.
        cycle : float, optional
            The length of a cycle, in the data's unit of time. By default it is a month.
        draws : int, optional
            The number of `draws` of each fit, which may be 0. By default there are 1,000 of a fit that has normal
            ones. One that must be refitted for each gets its weight's share of 1,000, and at least 50.
        random_state, n_jobs, progress
            As for a fitter's `draws`.
        """
        from survgen.report.workbook.book import write_workbook

        write_workbook(self, self._outlook, self._terms, path, cycle, draws, random_state, n_jobs, progress)


def parts_of(result: Extrapolation) -> tuple[Outlook, Terms, Results | None]:
    return result._outlook, result._terms, result._source  # noqa: SLF001


def _one_number(name: str, value: object, wanted: str) -> float:
    try:
        (number,) = checks.flat_floats(value).tolist()
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be {wanted}, not {value!r}.") from None
    return float(number)


def _checked_waning(waning: ArrayLike | None) -> Waning:
    if waning is None:
        return None
    times = checks.flat_floats(waning).tolist()
    if len(times) not in (1, 2) or not 0 <= times[0] <= times[-1] < math.inf:
        raise ValueError(
            f"waning must be the times at which the effect starts to fade and is gone, in that order, not {waning!r}."
        )
    return times[0], times[-1]


def _checked_horizon(horizon: float | None, outlook: Outlook) -> float:
    end = math.inf if horizon is None else _one_number("horizon", horizon, "one time")
    if end == math.inf and (expected := outlook.population.expected):
        end = expected.lifetime
    if end == math.inf:
        raise ValueError(
            "Give a finite horizon, in the data's unit of time; or fit with a life table as the background, so that "
            "the horizon can be the population's lifetime."
        )
    if not end > outlook.given:
        raise ValueError(f"horizon must be a time after {outlook.given:g}, not {horizon!r}.")
    return end


def _reference_first(labels: Sequence[Hashable], reference: Hashable) -> list[Hashable]:
    return list(dict.fromkeys([labels[0] if reference is None else matching_label(labels, reference), *labels]))


def _subjects(
    fit: Fit, rows: Observations | None, frame: pd.DataFrame | None, covariates: object, cohort: object
) -> Subjects:
    """The fitted `rows` and their `frame`, less whatever the user has replaced."""
    if cohort is not None and not (fit.facts.background and isinstance(cohort, Cohort)):
        raise ValueError(
            "background here is another cohort for fits that have a background already. A fit without one has the "
            "population's deaths in it, which would count twice: give the cohort to compare or to fit instead."
        )
    if covariates is not None and fit.covariates is None:
        raise ValueError("These fits have no formula, so they take no covariates.")
    if fit.covariates is not None and covariates is None and rows is None:
        raise ValueError("A saved regression holds no subjects to average over. Give them as covariates=.")
    weights, background = (np.ones(1), None) if rows is None else (rows.counts, rows.background)
    if covariates is not None:
        if not len(frame := frames.as_frame(covariates, "covariates")):
            raise ValueError("covariates has no rows to average over.")
        if rows is not None and background is not None and cohort is None:
            raise ValueError("Other subjects have their own ages. Give their cohort too, as background=.")
        weights, background = np.ones(len(frame)), None
    if isinstance(cohort, Cohort):
        weights = np.ones(size_of(cohort)) if frame is None else weights
        background = background_of(cohort, len(weights))
    return Subjects(frame, weights, background, covariates is None)


def _of_comparison(results: Results, reference: Hashable, covariates: object, cohort: object) -> Outlook:
    arms, pooled = {arm.label: arm for arm in results.arms}, results.pooled
    if reference is not None and results.group_name is None:
        raise ValueError("reference names one of the groups, and there are none. Pass groups= to compare.")
    ordered = [arms[label] for label in _reference_first(list(arms), reference)]
    any_fit = ordered[0].fits[weights_of(ordered).index[0]]
    subjects = _subjects(any_fit, pooled.rows, pooled.covariates, covariates, cohort)
    return Outlook.of_arms(ordered, subjects, results.options.alpha)


def _of_fit(fit: Fit, contrast: str | None, reference: Hashable, covariates: object, cohort: object) -> Outlook:
    if fit.covariates is None and (contrast is not None or reference is not None):
        raise ValueError("This model has no covariates, and so no arms. Extrapolate a comparison with groups instead.")
    if contrast is None and reference is not None:
        if len(names := fit.covariate_names) != 1:
            raise ValueError("reference is a level of the arm's column. Name that column with contrast=.")
        contrast = names[0]
    levels = [None] if contrast is None else _reference_first(fit.levels(contrast), reference)
    return Outlook.of_fit(fit, _subjects(fit, fit.kept_rows, fit.covariates, covariates, cohort), contrast, levels)


def extrapolate(
    fits: Comparison | Fitter,
    horizon: float | None = None,
    discount: float = 0.0,
    waning: ArrayLike | None = None,
    *,
    time_unit: str | None = None,
    reference: Hashable = None,
    contrast: str | None = None,
    covariates: pd.DataFrame | None = None,
    background: Cohort | None = None,
) -> Extrapolation:
    """Follow fitted models beyond the data, to life-years and their differences.

    Parameters
    ----------
    fits : Comparison or fitted model
        Fitted with a life table's cohort as the `background`, if people are to die of old age. A comparison of the
        default models gets two more splines and two cure models, which make its average predict better.
    horizon : float, optional
        In the data's unit of time. With a life table the default is a lifetime.
    discount : float
        A yearly rate, such as 0.035.
    waning : pair of float, optional
        The times between which each arm's hazard ratio to the reference fades to 1. One time is a sudden loss.
    time_unit : {"days", "weeks", "months", "years"}, optional
        Needed unless the comparison, the cohort or the durations have given it.
    reference : label, optional
        The control arm, which waning needs, unless `compare` was given it.
    contrast : str, optional
        For a regression, the column of arms. Every subject is put in each arm in turn.
    covariates, background : optional
        Other subjects to follow than those who were fitted: their covariates if there is a formula, and their cohort if
        the fits have a background.

    Returns
    -------
    Extrapolation
    """
    source = completed(results_of(fits)) if isinstance(fits, Comparison) else None
    if source is not None and contrast is not None:
        raise ValueError("contrast is for a regression. A comparison's arms are its groups.")
    others = covariates, background
    if source is None:
        outlook = _of_fit(Fit.of(fits), contrast, reference, *others)
    else:
        outlook = _of_comparison(source, reference, *others)
    facts, expected = next(iter(outlook.fits.values()))[0].facts, outlook.population.expected
    if facts.background and expected is None:
        raise ValueError(
            "These fits have the population's hazard at each exit, which says nothing of it after follow-up. Give a "
            "life table's cohort as background=."
        )
    if time_unit and facts.unit and not are_alike(time_unit, facts.unit):
        raise ValueError(f"time_unit is {time_unit!r}, but the fits' times are in {facts.unit}. Leave it out.")
    unit = facts.unit or time_unit or (expected and unit_with(expected.per_year))
    per_year = checked_per_year(unit, "Life-years and the discount rate are yearly")
    if expected and expected.per_year != per_year:
        raise ValueError(f"The cohort's time_unit is not {unit}, which the fits' times are in. Make them alike.")
    rate = _one_number("discount", discount, "one yearly rate")
    if not 0 <= rate < 1:
        raise ValueError(f"discount must be a yearly rate from 0 to below 1, not {discount!r}: 3.5% is 0.035.")
    is_named = reference is not None or (source is not None and source.names_reference)
    may_wane = is_named and len(outlook.labels) > 1
    if waning is not None and not may_wane:
        raise ValueError(
            "waning needs a reference arm, whose hazard the others' fade to. Give compare groups= and reference=; or "
            "for a regression, give extrapolate contrast= and reference=."
        )
    terms = Terms(_checked_horizon(horizon, outlook), rate, _checked_waning(waning), str(unit), per_year, may_wane)
    return Extrapolation(outlook, terms, source)
