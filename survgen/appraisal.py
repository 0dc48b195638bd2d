"""`appraise`, and its result. That can write a workbook, so it stands above both the analysis and the report."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from lifelines.exceptions import StatisticalWarning

from survgen.analysis.appraisal import arguments
from survgen.analysis.appraisal.structures import Structure
from survgen.analysis.appraisal.tables import Appraised
from survgen.analysis.extrapolation.lifetimes import Lifetimes
from survgen.data.units import Time
from survgen.fitters.multi_state import MultiStateFitter
from survgen.fitters.states import state_fit_of
from survgen.inference.repeat import Seed
from survgen.io.writing import PathLike


class Appraisal(Appraised):
    """The result of `appraise`. Its tables are in years, and have the columns estimate, lower and upper.

    Examples
    --------
    >>> import pandas as pd
    >>> import survgen as sg
    >>> trial = pd.DataFrame({"pfs": [2, 3, 5, 8], "ended": 1, "os": [6, 3, 7, 15], "died": [1, 1, 1, 0]})
    >>> stays = sg.illness_death(trial, "pfs", "ended", "os", "died")
    >>> states = sg.MultiStateFitter("Exponential").fit(stays, time_unit="years")
    >>> appraisal = sg.appraise(states, utilities={"progression-free": 0.8, "progressed": 0.6}, horizon=20)
    >>> appraisal.qalys["estimate"].round(1).tolist()
    [6.1]
    """

    def to_excel(
        self,
        path: PathLike,
        cycle: Time | None = None,
        draws: int | None = None,
        random_state: Seed = 0,
        *,
        models: str | Sequence[str] = "standard",
    ) -> None:
        """Write a workbook with the share in each state by cycle, and the QALYs in live formulas.

        Parameters
        ----------
        path, cycle, draws, random_state, models
            As in `Extrapolation.to_excel`. A multi-state model's shares are values, since they come of quadrature.

        Examples
        --------
        >>> import pandas as pd
        >>> import survgen as sg
        >>> trial = pd.DataFrame({"pfs": [2, 3, 5, 8], "ended": 1, "os": [6, 3, 7, 15], "died": [1, 1, 1, 0]})
        >>> stays = sg.illness_death(trial, "pfs", "ended", "os", "died")
        >>> states = sg.MultiStateFitter("Exponential").fit(stays, time_unit="years")
        >>> appraisal = sg.appraise(states, utilities={"progression-free": 0.8, "progressed": 0.6}, horizon=20)
        >>> appraisal.to_excel("qalys.xlsx", cycle=1, draws=100)
        """
        from survgen.report.workbook.book import Options, write_workbook

        write_workbook(self, path, Options(cycle, draws, random_state, models))


def appraise(
    first: Lifetimes | MultiStateFitter,
    overall: Lifetimes | None = None,
    utilities: Mapping[Any, float] | None = None,
    *,
    horizon: Time | None = None,
    discount: float | None = None,
    contrast: str | None = None,
    reference: Hashable = None,
) -> Appraisal:
    """Give the years in each state and the quality-adjusted life-years of each arm.

    Parameters
    ----------
    first, overall : Extrapolation
        Of progression-free and of overall survival, which make a partitioned survival model. Each is followed by its
        base case, or else by its forecast. Or `first` is a fitted `MultiStateFitter`, and there is no `overall`.
    utilities : dict, optional
        One for each living state; in a partitioned model, "progression-free" and "progressed". By default all are 1.
    horizon, discount : optional
        As in `extrapolate`. By default they are the extrapolations' own.
    contrast, reference : optional
        For a multi-state model: the column of arms, and the control arm.

    Returns
    -------
    Appraisal
        With `time_in_state`, `qalys`, `differences`, `capped`, `assumptions`, `draws` and `to_excel`.

    Warns
    -----
    StatisticalWarning
        If the endpoints are taken as independent, because they were not compared with the same patients' `ids`.

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_lymph_node
    >>> trial = load_lymph_node()
    >>> pfs, os = (
    ...     sg.compare(trial[time], trial[event], ["LogNormal"], ids=trial.index, time_unit="days")
    ...     for time, event in [("rectime", "censrec"), ("survtime", "censdead")]
    ... )
    >>> pfs, os = (sg.extrapolate(own, "10y", base_case="LogNormal") for own in (pfs, os))
    >>> sg.appraise(pfs, os, {"progression-free": 0.8, "progressed": 0.6}).qalys.round(1).to_numpy()
    array([[5.3, 5. , 5.5]])
    """
    structure: Structure
    if isinstance(first, MultiStateFitter) and overall is None:
        structure = arguments.multi_state(state_fit_of(first), first.alpha, horizon, discount, contrast, reference)
    elif isinstance(first, Lifetimes) and isinstance(overall, Lifetimes):
        if contrast is not None or reference is not None:
            raise ValueError("contrast and reference are for a multi-state model. Extrapolations have their own arms.")
        structure = arguments.partitioned(first, overall, horizon, discount)
        if not structure.shares_patients:
            message = (
                "The endpoints are taken as independent. If they are of the same patients, give compare their ids=."
            )
            warnings.warn(message, StatisticalWarning, stacklevel=2)
    else:
        raise TypeError(
            "appraise takes two results of extrapolate, for progression-free and for overall survival; or one fitted "
            "MultiStateFitter, with utilities= by name."
        )
    return Appraisal(structure, arguments.checked_utilities(utilities, structure))
