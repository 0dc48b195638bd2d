"""The tables of an appraisal. Their limits are percentiles of its draws, since a cap has no closed form."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.analysis.appraisal.structures import MultiState, Partitioned, Sample, Structure
from survgen.analysis.extrapolation import assumptions
from survgen.analysis.extrapolation.lifetimes import parts_of
from survgen.inference.messages import listed
from survgen.inference.repeat import Seed
from survgen.inference.specification import EFFECT_NAMES

QALYS, ENDPOINTS = "QALYs", ("Progression-free survival", "Overall survival")
_FOR_LIMITS = 4000


class Appraised:
    def __init__(self, structure: Structure, utilities: Array) -> None:
        self._structure, self._utilities = structure, utilities

    def __repr__(self) -> str:
        tables = {"Years in each state": self.time_in_state, QALYS: self.qalys}
        tables |= {"Differences": self.differences} if len(self._structure.labels) > 1 else {}
        shown = (f"{name}\n{table.to_string(float_format='{:.2f}'.format)}\n" for name, table in tables.items())
        return "\n".join([*shown, *self.assumptions])

    @cached_property
    def _sample(self) -> Sample:
        return self._structure.sample(_FOR_LIMITS, 0)

    def _with_qalys(self, years: Array) -> Array:
        return np.concatenate([years, years @ self._utilities[:, None]], axis=-1)

    def _index(self, labels: Sequence[Hashable], name: str = "group") -> pd.Index:
        levels = [list(labels), [*self._structure.states, QALYS]]
        codes = np.indices([len(own) for own in levels]).reshape(2, -1)  # sorted, so that pandas finds rows quietly
        return (
            pd.Index(levels[1], name="state")
            if labels[0] is None
            else pd.MultiIndex(levels, codes, names=[name, "state"])
        )

    def _table(self, estimate: Array, draws: Array, index: pd.Index) -> pd.DataFrame:
        estimate, tail = self._with_qalys(estimate).reshape(-1), self._structure.alpha / 2
        lower, upper = np.quantile(self._with_qalys(draws), [tail, 1 - tail], axis=0).reshape(2, -1)
        return pd.DataFrame(
            {"estimate": estimate, "lower": np.minimum(lower, estimate), "upper": np.maximum(upper, estimate)}, index
        )

    @property
    def _by_arm(self) -> pd.DataFrame:
        return self._table(self._structure.estimate, self._sample.years, self._index(self._structure.labels))

    @property
    def time_in_state(self) -> pd.DataFrame:
        """The years in each living state up to the horizon, with any discounting, by group and state."""
        table = self._by_arm
        return table[table.index.get_level_values("state") != QALYS]

    @property
    def qalys(self) -> pd.DataFrame:
        """Each group's quality-adjusted life-years."""
        table = self._by_arm
        return table.xs(QALYS, level="state") if table.index.nlevels > 1 else table.loc[[QALYS]]

    @property
    def differences(self) -> pd.DataFrame:
        """Each arm's years in each state and "QALYs", less the reference's, under a label such as "B - A"."""
        (first, *later), estimate, draws = self._structure.labels, self._structure.estimate, self._sample.years
        if not later:
            raise ValueError("This compares arms, and there is only one. Give compare groups=, or appraise contrast=.")
        index = self._index([f"{label} - {first}" for label in later], "groups")
        return self._table(estimate[1:] - estimate[0], draws[:, 1:] - draws[:, :1], index)

    @property
    def capped(self) -> pd.DataFrame:
        """Where progression-free survival had to be held down to overall survival, by group.

        `years` is what that took from the estimate, and `from_time` is when it starts. `share_of_draws` is how often a
        draw was capped at any time, and `years_in_draws` is the mean that it took from them.
        """
        own, count = self._structure, len(self._structure.labels)
        years, start = own.cap if isinstance(own, Partitioned) else (np.zeros(count), np.full(count, np.nan))
        columns = {"years": years, "from_time": start, "share_of_draws": np.mean(self._sample.capped > 0, axis=0)}
        index = pd.Index(["All" if label is None else label for label in own.labels], name="group")
        return pd.DataFrame(columns | {"years_in_draws": self._sample.capped.mean(axis=0)}, index)

    @property
    def assumptions(self) -> list[str]:
        """Those of the appraisal itself, in words. Each extrapolation has its own too."""
        own, terms = self._structure, self._structure.terms
        rate = f"discounted continuously at {100 * terms.discount:g}% a year" if terms.discount else "not discounted"
        utilities = listed(f"{value:g} for {state}" for state, value in zip(own.states, self._utilities, strict=True))
        return [
            *(_of_states(own) if isinstance(own, MultiState) else _of_endpoints(own, self.capped)),
            f"Years are counted to {terms.years(terms.horizon)}, and are {rate}. The utilities are {utilities}, and "
            f"are taken as known. Intervals hold the middle {100 * (1 - own.alpha):g}% of {_FOR_LIMITS:,} draws.",
        ]

    def draws(self, count: int = 1000, random_state: Seed = None) -> pd.DataFrame:
        """Years in each state and QALYs, for a probabilistic sensitivity analysis.

        Parameters
        ----------
        count : int
        random_state : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame
            A row for each draw, whose columns belong together. They are by group, and then by state or "QALYs".

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> trial = pd.DataFrame({"pfs": [2, 3, 5, 8], "ended": 1, "os": [6, 3, 7, 15], "died": [1, 1, 1, 0]})
        >>> stays = sg.illness_death(trial, "pfs", "ended", "os", "died")
        >>> states = sg.MultiStateFitter("Exponential").fit(stays, time_unit="years")
        >>> appraisal = sg.appraise(states, utilities={"progression-free": 0.8, "progressed": 0.6}, horizon=20)
        >>> appraisal.draws(100, random_state=0).shape
        (100, 3)
        """
        values = self._with_qalys(self._structure.sample(count, random_state).years).reshape(count, -1)
        return pd.DataFrame(values, pd.RangeIndex(count, name="draw"), self._index(self._structure.labels))


def _of_states(own: MultiState) -> list[str]:
    fit, states = own.fit, own.fit.graph.states
    models = (
        f"{name} from {states[a]} to {states[b]}" for name, (a, b) in zip(fit.names, fit.graph.transitions, strict=True)
    )
    deaths = (
        "Nobody dies of old age unless a curve says so."
        if fit.death is None
        else "Deaths are in excess of the population's."
    )
    effects = listed(dict.fromkeys(EFFECT_NAMES[own.effect] for own in fit.regressions)) if fit.regressions else ""
    deaths += f" Covariates act on each transition by {effects}." * bool(effects)
    return [
        f"The multi-state model has {listed(models)}, on the {'reset' if fit.resets else 'forward'} clock. {deaths} "
        "Its intervals hold only if those families are right for life."
    ]


def _of_endpoints(own: Partitioned, capped: pd.DataFrame) -> list[str]:
    sentences = []
    for name, (models, _, _) in zip(ENDPOINTS, map(parts_of, own.endpoints), strict=True):
        sentences.append(
            f"{name} follows "
            f"{'the forecast' if models.base_case is None else f'its base case, {assumptions.chosen(models)}'}."
        )
    sentences.append(
        "The endpoints are of the same patients, and their errors keep that correlation. Any drift after follow-up is "
        "taken to be as correlated."
        if own.shares_patients
        else "The endpoints are taken as independent, which misstates the intervals if they are of the same patients. "
        "To keep their correlation, give compare the patients' ids=."
    )
    for label, row in capped.iterrows():
        estimate = "never passes overall survival at the estimates"
        if row["years"]:
            start = own.terms.years(row["from_time"])
            estimate = f"passes overall survival at {start}, and the cap takes {row['years']:.2g} years from it"
        sentences.append(
            f"{'Progression' if own.labels[0] is None else f'For {label}, progression'}-free survival {estimate}. It "
            f"was capped at some time in {row['share_of_draws']:.0%} of the draws, by {row['years_in_draws']:.2f} "
            "years on average over all."
        )
    return sentences


def structure_of(result: Appraised) -> tuple[Structure, Array]:
    """The one door from an appraisal to the layers above. It also gives the utilities."""
    return result._structure, result._utilities  # noqa: SLF001
