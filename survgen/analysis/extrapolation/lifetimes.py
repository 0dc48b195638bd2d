"""The tables of an extrapolation: life-years, curves to any horizon, and draws."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.analysis.comparison.results import Results
from survgen.analysis.extrapolation import assumptions, evidence, scenarios
from survgen.analysis.extrapolation.model_set import FORECAST, ModelSet, Summary, of_each_arm
from survgen.analysis.extrapolation.terms import Terms
from survgen.data import checks, memory
from survgen.inference.prediction import estimands
from survgen.inference.prediction.curves import Predicted
from survgen.inference.prediction.draws import Sampler
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.repeat import Seed, entropy_of, stream


def _checked_times(times: ArrayLike, unit: str) -> Array:
    t = checks.times("times", checks.flat_floats(times, unit=unit))[0]
    checks.refuse_rows("times", (t < 0) | (t == np.inf), t, "is negative or infinite", "Give times from 0 on.")
    return t


def forecast_first(table: pd.DataFrame) -> pd.DataFrame:
    """For people to read. The tables themselves start with the average, on which programs may rely."""
    order, places = np.arange(len(table)), np.flatnonzero(table.index.get_level_values("model") == FORECAST)
    order[places - 1], order[places] = places, places - 1
    return table.iloc[order]


def time_alive(models: ModelSet, terms: Terms) -> Summary:
    return of_each_arm(partial(estimands.time_alive, windows=[terms.window(models.origin)]))


def _ratios(t: Array, arms: Sequence[Predicted]) -> list[Estimand]:
    return [estimands.hazard_ratio(arm, arms[0], t) for arm in arms[1:]]


def sampler_for(count: int, random_state: Seed, fingerprints: Sequence[int]) -> Sampler:
    return Sampler(checks.whole_number("count", count), stream(entropy_of(random_state), *fingerprints))


def drawn(models: ModelSet, terms: Terms, sampler: Sampler, rows: Sequence[str] | None = None) -> dict[str, Array]:
    """The time alive under each row, by arm and draw."""
    by_model = models.estimands(time_alive(models, terms), terms.course, rows)
    values = sampler.draws([estimand for arm in zip(*by_model.values(), strict=True) for estimand in arm])
    return {name: values.T[k :: len(by_model)] for k, name in enumerate(by_model)}


class Lifetimes:
    def __init__(self, models: ModelSet, terms: Terms, results: Results | None) -> None:
        self._models, self._terms, self._results = models, terms, results
        self._tables: dict[str, pd.DataFrame] = {}

    def __repr__(self) -> str:
        tables = {"Life-years": self.life_years} | ({"Differences": self.differences} if self._is_paired else {})
        shown = (
            f"{name}\n{forecast_first(table).to_string(float_format='{:.2f}'.format)}\n"
            for name, table in tables.items()
        )
        return "\n".join([*shown, *self.assumptions])

    @property
    def horizon(self) -> float:
        """As it was given. The default is the time by which the population has died out."""
        return self._terms.horizon

    @property
    def discount(self) -> float:
        """The yearly discount rate."""
        return self._terms.discount

    @property
    def waning(self) -> tuple[float, float] | None:
        """When the treatment effect starts to fade, and when it is gone."""
        return self._terms.waning and (self._terms.waning.start, self._terms.waning.end)

    @property
    def setting(self) -> str | None:
        """Of the reference trials."""
        return self._models.reference_class.setting

    @property
    def weights(self) -> pd.Series:
        """Each model's share of the average."""
        return self._models.weights.copy()

    @property
    def _labels(self) -> list[Hashable]:
        return self._models.labels_under(self._terms.course)

    @property
    def _is_paired(self) -> bool:
        return len(self._labels) > 1

    def _index(self, models: Sequence[str], between: str | None = None, times: Array | None = None) -> pd.Index:
        labels, name = self._labels, "group"
        if between:
            labels, name = [f"{label} {between} {labels[0]}" for label in labels[1:]], "groups"
        levels = {name: labels, "model": models} | ({} if times is None else {"time": times})
        index = pd.MultiIndex.from_product(levels.values(), names=list(levels))
        # With the models coded in their own order, pandas finds a row without a warning that the index is unsorted.
        index = index.set_levels(models, level=1).set_codes(
            pd.Index(models).get_indexer(index.get_level_values(1)), level=1
        )
        return index.droplevel(0) if labels == [None] else index

    def _table(
        self,
        summary: Summary,
        between: str | None = None,
        times: Array | None = None,
        rows: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """`between` is the sign of a contrast, which has the later arms alone."""
        if between and not self._is_paired:
            raise ValueError(
                "This compares arms, and there is only one. Pass groups= to compare, or for a regression name the "
                "arm's column with contrast=."
            )
        by_model = self._models.estimands(summary, self._terms.course, rows)
        values = np.array([[estimand.interval().row() for estimand in arms] for arms in by_model.values()])
        limits, index = values[:, :, [0, 2, 3]].transpose(1, 0, 3, 2), self._index(list(by_model), between, times)
        table = pd.DataFrame(limits.reshape(-1, 3), index, ["estimate", "lower", "upper"])
        if times is not None:  # nothing is known of the time before late entry
            table.loc[index.get_level_values("time") < self._models.origin] = np.nan
        return table

    def _remembered(self, name: str, table: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """A copy, so that nothing done to it reaches a report or a workbook."""
        if name not in self._tables:
            self._tables[name] = table()
        return self._tables[name].copy()

    @property
    def _time_alive(self) -> Summary:
        return time_alive(self._models, self._terms)

    @property
    def life_years(self) -> pd.DataFrame:
        """The years lived up to the horizon, discounted if `discount` was given."""
        return self._remembered("life_years", lambda: self._table(self._time_alive) / self._terms.per_year)

    @property
    def differences(self) -> pd.DataFrame:
        """Each arm's `life_years` less the reference's, under a label such as "B - A"."""

        def gains(arms: Sequence[Predicted]) -> list[Estimand]:
            first, *later = self._time_alive(arms)
            return [estimands.difference(arm, first) for arm in later]

        return self._remembered("differences", lambda: self._table(gains, "-") / self._terms.per_year)

    @property
    def share_beyond_follow_up(self) -> pd.DataFrame:
        """The share of `life_years` that lies beyond the arm's follow-up, and so rests on no data."""
        return self._remembered("shares", partial(shares_of, self, None))

    @cached_property
    def undiscounted(self) -> Self:
        """The same without discounting."""
        if not self.discount:
            return copy(self)
        return type(self)(self._models, replace(self._terms, discount=0.0), self._results)

    @property
    def scenarios(self) -> pd.DataFrame:
        """The headline's `life_years` and `differences`, as the model or one assumption alone is changed.

        It is indexed by any group or pair of groups, by what is varied, and by the scenario.
        """
        return self._remembered("scenarios", lambda: scenarios.table(self._models, self._terms))

    @property
    def assumptions(self) -> list[str]:
        """Every assumption, in words."""
        return assumptions.in_words(self._models, self._terms)

    def survival(self, times: ArrayLike, relative: bool = False) -> pd.DataFrame:
        """Survival from all causes, with an innermost level of time. `relative` divides it by the population's.

        Parameters
        ----------
        times : array_like
            In the unit of the data.
        relative : bool

        Returns
        -------
        DataFrame
            estimate, lower and upper, by any group, model and time.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
        >>> lifetime = sg.extrapolate(result, horizon=30, time_unit="years")
        >>> lifetime.survival([10]).xs("Weibull", level="model")["estimate"].round(2).tolist()
        [0.12, 0.23]
        """
        t, is_relative = _checked_times(times, self._terms.unit), checks.flag("relative", relative)
        table = self._table(
            of_each_arm(partial(estimands.relative_survival if is_relative else estimands.survival, t=t)), None, t
        )
        if is_relative and (end := self._terms.course.tail_after):  # Kaplan-Meier's curve is of all causes
            passed = table.index.get_level_values("time").to_numpy().clip(max=end)
            return table.mul(np.exp(self._models.general(self._terms.course).background(passed).cumulative), axis=0)
        return table

    def hazard(self, times: ArrayLike, excess: bool = False) -> pd.DataFrame:
        """The hazard of all causes, for each unit of the data's time. `excess` leaves out the population's.

        Parameters
        ----------
        times : array_like
            In the unit of the data.
        excess : bool

        Returns
        -------
        DataFrame
            estimate, lower and upper, by any group, model and time.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
        >>> lifetime = sg.extrapolate(result, horizon=30, time_unit="years")
        >>> lifetime.hazard([10]).xs("Weibull", level="model")["estimate"].round(2).tolist()
        [0.27, 0.19]
        """
        summary = estimands.excess_hazard if checks.flag("excess", excess) else estimands.hazard
        return self._table(of_each_arm(partial(summary, t=(t := _checked_times(times, self._terms.unit)))), None, t)

    def hazard_ratio(self, times: ArrayLike) -> pd.DataFrame:
        """Each arm's `hazard` over the reference's, under a label such as "B / A".

        Parameters
        ----------
        times : array_like
            In the unit of the data.

        Returns
        -------
        DataFrame
            estimate, lower and upper, by any group, model and time.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
        >>> lifetime = sg.extrapolate(result, horizon=30, time_unit="years")
        >>> lifetime.hazard_ratio([10]).xs("Weibull", level="model")["estimate"].round(2).tolist()
        [0.7]
        """
        t = _checked_times(times, self._terms.unit)
        return self._table(partial(_ratios, t), "/", t)

    @property
    def outside_evidence(self) -> pd.DataFrame:
        """Each outside row's share of survivors, as it was observed and under each model."""
        return self._remembered("outside", lambda: evidence.table(self._models))

    def draws(self, count: int = 1000, random_state: Seed = None) -> pd.DataFrame:
        """Life-years that vary as their confidence intervals say, for a probabilistic sensitivity analysis.

        The columns of one draw belong together, so the difference between two arms is a draw of the gain. A draw of the
        average takes one model for all arms, by its weight. Like the forecast's, it includes any drift after follow-up.

        Parameters
        ----------
        count : int
        random_state : int or numpy.random.Generator, optional
            The draws depend on this and on the fits, so one seed gives independent draws for different fits.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each row of `life_years`.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> comparison = sg.compare(trial["time"], trial["cens"], ["Weibull"], groups=trial["horTh"], time_unit="days")
        >>> years = sg.extrapolate(comparison, 3652.5).draws(4000, random_state=0)
        >>> (years["yes", "Weibull"] - years["no", "Weibull"]).quantile([0.1, 0.9]).round(1).tolist()
        [0.6, 1.5]
        """
        memory.check_draws(count, len(self._models.rows) * len(self._labels))
        by_model = drawn(self._models, self._terms, sampler_for(count, random_state, self._models.fingerprints))
        values = np.transpose(list(by_model.values())).reshape(count, -1) / self._terms.per_year
        return pd.DataFrame(values, pd.RangeIndex(count, name="draw"), self._index(list(by_model)))


def curves_of(result: Lifetimes, curve: str, t: Array, rows: Sequence[str]) -> pd.DataFrame:
    """As its method of that name, for a few rows."""
    is_ratio = curve == "hazard_ratio"
    summary = partial(_ratios, t) if is_ratio else of_each_arm(partial(getattr(estimands, curve), t=t))
    return result._table(summary, "/" if is_ratio else None, t, rows)  # noqa: SLF001


def shares_of(result: Lifetimes, rows: Sequence[str] | None) -> pd.DataFrame:
    models, terms, _ = parts_of(result)
    window = terms.window(models.origin)
    return result._table(of_each_arm(lambda arm: estimands.share_after(arm, window, arm.follow_up)), rows=rows)  # noqa: SLF001


def estimated_survival(result: Lifetimes, arm: int, t: Array) -> dict[str, Array]:
    """Of one arm under every row, without limits."""
    models, terms, _ = parts_of(result)
    return {row: estimands.estimated_survival(models.predictions(row, terms.course)[arm], t) for row in models.rows}


def parts_of(result: Lifetimes) -> tuple[ModelSet, Terms, Results | None]:
    """The one door from an extrapolation to the layers above."""
    if not isinstance(result, Lifetimes):
        raise TypeError(f"This takes the result of extrapolate, not {type(result).__name__}.")
    return result._models, result._terms, result._results  # noqa: SLF001
