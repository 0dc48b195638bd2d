"""MultiStateFitter, and CompetingRisksFitter, which is its case of one state and several ways out."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen.data import checks, frames
from survgen.data.censoring import right_censored
from survgen.data.life_tables import Cohort
from survgen.data.stays import Graph, Stays
from survgen.data.units import Time
from survgen.fitters.states import Families, Formulas, StateFitter


def _optional(df: pd.DataFrame, name: str | None) -> pd.Series | None:
    return None if name is None else frames.column(df, name)


class MultiStateFitter(StateFitter):
    """Fit a hazard to each transition between states, and follow subjects through them.

    Parameters
    ----------
    family : Family, str, list or dict
        One for all transitions; or several, of which each transition takes the one with the lowest AIC; or a dict of
        either by (from, to).
    alpha : float
        Intervals cover 1 - alpha.
    clock : {"forward", "reset"}
        Hazards run on the time since the origin, as in a Markov model, or on the time since entering the state.
    effect : {"aft", "ph", "po", "probit"} or dict
        As in `FamilyRegressionFitter`.
    search : str
        As in `FamilyFitter`.

    Attributes
    ----------
    fitters_ : dict
        Each transition's fitted model, by (from, to).
    transitions_, summary : DataFrame
        The families that were tried, and the coefficients of those chosen.
    log_likelihood_, AIC_ : float

    Examples
    --------
    >>> import pandas as pd
    >>> import survgen as sg
    >>> trial = pd.DataFrame({"pfs": [2, 3, 5, 8, 9], "ended": 1, "os": [6, 3, 7, 8, 15], "died": [1, 1, 1, 1, 0]})
    >>> states = sg.MultiStateFitter("Exponential").fit(sg.illness_death(trial, "pfs", "ended", "os", "died"))
    >>> states.occupancy([5])["estimate"].round(2).tolist()
    [0.4, 0.23, 0.37]
    """

    _LEVEL = "state"

    def __init__(
        self,
        family: Families,
        alpha: float = 0.05,
        *,
        clock: str = "forward",
        effect: str | Mapping[Any, str] = "aft",
        search: str = "default",
    ) -> None:
        super().__init__(family, alpha, effect, search)
        self.clock = checks.one_of("clock", clock, ["forward", "reset"])

    def _key(self, graph: Graph, transition: tuple[int, int]) -> Hashable:
        return graph.states[transition[0]], graph.states[transition[1]]

    def _shown(self, count: int) -> range:
        return range(count)

    def fit(
        self,
        stays: pd.DataFrame,
        formula: Formulas = None,
        *,
        id_col: str = "id",
        from_col: str = "from",
        to_col: str = "to",
        start_col: str = "start",
        stop_col: str = "stop",
        censored: Hashable = "censored",
        weights_col: str | None = None,
        background: Cohort | ArrayLike | None = None,
        death: Hashable = None,
        time_unit: str | None = None,
    ) -> Self:
        """Fit every transition that the stays have.

        Parameters
        ----------
        stays : DataFrame
            A row for each stay in a state, as `illness_death` gives. A stay may come in pieces, as covariates change;
            all but the last are then censored.
        formula : str or dict, optional
            The covariates of every transition, or a formula by (from, to). Each transition has its own coefficients.
        id_col, from_col, to_col, start_col, stop_col : str
            The columns of the subject, the state, the next state, and the two times from the subject's origin.
        censored : label
            What `to_col` holds where a stay is censored.
        weights_col : str, optional
            The column of the number of subjects that each row stands for.
        background : Cohort or array_like, optional
            A cohort with each row's age at time 0. The transitions into death are then in excess of its hazard.
        death : label, optional
            The state of death, if several states cannot be left and none is called so.
        time_unit : str, optional
            It is needed for discounting, and for times such as "5y".

        Returns
        -------
        self

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> trial = pd.DataFrame({"pfs": [2, 3, 5, 8], "ended": 1, "os": [6, 3, 7, 15], "died": [1, 1, 1, 0]})
        >>> stays = sg.illness_death(trial, "pfs", "ended", "os", "died")
        >>> states = sg.MultiStateFitter("Exponential").fit(stays, time_unit="years")
        >>> len(states.fitters_)
        3
        """
        df, names = frames.as_frame(stays, "stays"), (id_col, from_col, to_col, start_col, stop_col)
        found = Stays.of_frame(df, names, censored, _optional(df, weights_col))
        if self.clock == "reset" and found.graph.has_cycle:
            raise ValueError("These stays return to a state that was left, which needs clock='forward'.")
        return self._fit_stays(
            found, df, formula, self.clock == "reset", background, death, time_unit, (id_col, start_col, weights_col)
        )

    def occupancy(
        self,
        times: ArrayLike,
        subjects: pd.DataFrame | None = None,
        contrast: str | None = None,
        *,
        each: bool = False,
        start: Hashable = None,
        given: Time = 0.0,
        background: Cohort | None = None,
    ) -> pd.DataFrame:
        """The probability of being in each state.

        Parameters
        ----------
        times : array_like
        subjects : DataFrame, optional
            Their covariates, to average over. By default they are the fitted subjects, and one row is one person.
        contrast : str, optional
            A column such as the arm. Everyone is given each of its levels in turn, and the differences follow.
        each : bool
            Give every subject's figures, and not their mean.
        start : label, optional
            The state to start in. By default it is that in which the data start.
        given : float
            The time to start at. Under the reset clock, a state that others lead to has then just been entered.
        background : Cohort, optional
            That of `subjects`, if the model has a background and they are not the fitted ones.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by any level or subject, by state and by time.

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> trial = pd.DataFrame({"pfs": [2, 3, 5, 8], "ended": 1, "os": [6, 3, 7, 15], "died": [1, 1, 1, 0]})
        >>> stays = sg.illness_death(trial, "pfs", "ended", "os", "died")
        >>> states = sg.MultiStateFitter("Exponential").fit(stays, time_unit="years")
        >>> states.occupancy([5])["estimate"].round(2).tolist()
        [0.33, 0.33, 0.34]
        """
        return self._table(times, None, subjects, contrast, each, start, given, background)

    def time_in_state(
        self,
        horizon: Time | ArrayLike,
        subjects: pd.DataFrame | None = None,
        contrast: str | None = None,
        *,
        discount: float = 0.0,
        each: bool = False,
        start: Hashable = None,
        given: Time = 0.0,
        background: Cohort | None = None,
    ) -> pd.DataFrame:
        """The expected time in each state up to a horizon, in the data's unit.

        Parameters
        ----------
        horizon : float or array_like
        discount : float
            A yearly rate, such as 0.035.
        subjects, contrast, each, start, given, background
            As in `occupancy`.

        Returns
        -------
        DataFrame
            As `occupancy`. It has a level of time only for several horizons.

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> trial = pd.DataFrame({"pfs": [2, 3, 5, 8], "ended": 1, "os": [6, 3, 7, 15], "died": [1, 1, 1, 0]})
        >>> stays = sg.illness_death(trial, "pfs", "ended", "os", "died")
        >>> states = sg.MultiStateFitter("Exponential").fit(stays, time_unit="years")
        >>> states.time_in_state(10)["estimate"].round(2).to_dict()
        {'progression-free': 4.01, 'progressed': 2.66, 'dead': 3.33}
        """
        return self._table(horizon, self._rate(discount), subjects, contrast, each, start, given, background)


class CompetingRisksFitter(StateFitter):
    """Fit a hazard to each cause of an event, and give the cumulative incidence of each.

    Parameters
    ----------
    family : Family, str, list or dict
        One for all causes; or several, of which each cause takes the one with the lowest AIC; or a dict by cause.
    alpha, effect, search
        As in `MultiStateFitter`.

    Attributes
    ----------
    fitters_ : dict
        Each cause's fitted model. A ratio in it acts on that cause's hazard, and not on its incidence.
    transitions_, summary, log_likelihood_, AIC_
        As in `MultiStateFitter`.

    Examples
    --------
    >>> import pandas as pd
    >>> import survgen as sg
    >>> rows = pd.DataFrame({"time": range(1, 7), "cause": ["relapse", "death", "none", "relapse", "none", "relapse"]})
    >>> risks = sg.CompetingRisksFitter("Exponential").fit(rows, "time", "cause", censored="none")
    >>> risks.cumulative_incidence([5])["estimate"].round(2).to_dict()
    {('death', 5.0): 0.15, ('relapse', 5.0): 0.46}
    """

    _LEVEL = "cause"

    def __init__(
        self, family: Families, alpha: float = 0.05, *, effect: str | Mapping[Any, str] = "aft", search: str = "default"
    ) -> None:
        super().__init__(family, alpha, effect, search)

    def _key(self, graph: Graph, transition: tuple[int, int]) -> Hashable:
        return graph.states[transition[1]]

    def _shown(self, count: int) -> range:
        return range(1, count)

    def fit(
        self,
        df: pd.DataFrame,
        duration_col: str,
        cause_col: str,
        formula: Formulas = None,
        *,
        censored: Hashable = None,
        entry_col: str | None = None,
        id_col: str | None = None,
        weights_col: str | None = None,
        background: Cohort | ArrayLike | None = None,
        background_col: str | None = None,
        death: Hashable = None,
        time_unit: str | None = None,
    ) -> Self:
        """Fit each cause, with the others as censoring.

        Parameters
        ----------
        df : DataFrame
        duration_col, cause_col : str
            The columns of times, and of what happened then. The causes may have any labels.
        formula : str or dict, optional
            The covariates of every cause, or a formula by cause.
        censored : label, optional
            The label that means censoring, unless it is 0 or "censored". False says that no row is censored.
        entry_col, id_col, weights_col : str, optional
            As in `FamilyRegressionFitter.fit`.
        background, background_col : optional
            As there. Death is then in excess of the population's hazard, and the tables part it into the disease's,
            under its own label, and "other causes". These are the crude probabilities of death.
        death, time_unit : optional
            As in `MultiStateFitter.fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> rows = pd.DataFrame({"time": range(1, 7), "cause": ["relapse", "death", "none"] * 2})
        >>> risks = sg.CompetingRisksFitter("Exponential").fit(rows, "time", "cause", censored="none")
        >>> print(round(risks.log_likelihood_, 2))
        -13.41
        """
        df = frames.as_frame(df)
        if background is not None and background_col is not None:
            raise ValueError("Give background or background_col, but not both.")
        times, causes = frames.column(df, duration_col), frames.column(df, cause_col)
        entry, weights = _optional(df, entry_col), _optional(df, weights_col)
        stays = Stays.of_causes(
            right_censored(times, np.zeros(len(df), bool), entry, weights),
            causes,
            censored,
            "event-free",
            _optional(df, id_col),
        )
        right_censored(times, stays.targets >= 0)  # which refuses an event at time 0
        background = _optional(df, background_col) if background is None else background
        return self._fit_stays(
            stays, df, formula, False, background, death, time_unit, (id_col, entry_col, weights_col)
        )

    def cumulative_incidence(
        self,
        times: ArrayLike,
        subjects: pd.DataFrame | None = None,
        contrast: str | None = None,
        *,
        each: bool = False,
        given: Time = 0.0,
        background: Cohort | None = None,
    ) -> pd.DataFrame:
        """The probability of having had an event of each cause.

        Parameters
        ----------
        times : array_like
        subjects, contrast, each, background
            As in `MultiStateFitter.occupancy`.
        given : float
            A landmark. The figures are for those who are free of every event then.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper, indexed by any level or subject, by cause and by time.

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> rows = pd.DataFrame({"time": range(1, 7), "cause": ["relapse", "death", "none"] * 2})
        >>> risks = sg.CompetingRisksFitter("Exponential").fit(rows, "time", "cause", censored="none")
        >>> risks.cumulative_incidence([5])["estimate"].round(2).tolist()
        [0.31, 0.31]
        """
        return self._table(times, None, subjects, contrast, each, None, given, background)

    def time_lost(
        self,
        horizon: Time | ArrayLike,
        subjects: pd.DataFrame | None = None,
        contrast: str | None = None,
        *,
        discount: float = 0.0,
        each: bool = False,
        given: Time = 0.0,
        background: Cohort | None = None,
    ) -> pd.DataFrame:
        """The expected time lost to each cause up to a horizon, which is the area under its incidence.

        Parameters
        ----------
        horizon, discount
            As in `MultiStateFitter.time_in_state`.
        subjects, contrast, each, given, background
            As in `cumulative_incidence`.

        Returns
        -------
        DataFrame
            As `cumulative_incidence`. It has a level of time only for several horizons.

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> rows = pd.DataFrame({"time": range(1, 7), "cause": ["relapse", "death", "none"] * 2})
        >>> risks = sg.CompetingRisksFitter("Exponential").fit(rows, "time", "cause", censored="none")
        >>> risks.time_lost(5)["estimate"].round(2).to_dict()
        {'death': 0.89, 'relapse': 0.89}
        """
        return self._table(horizon, self._rate(discount), subjects, contrast, each, None, given, background)
