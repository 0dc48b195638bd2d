"""`extrapolate`, and its result. That can write a workbook, so it stands above both the analysis and the report."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence

import pandas as pd
from lifelines.exceptions import StatisticalWarning
from numpy.typing import ArrayLike

from survgen.analysis.comparison.compare import Comparison, results_of
from survgen.analysis.extrapolation import arguments, assumptions
from survgen.analysis.extrapolation.default_models import completed
from survgen.analysis.extrapolation.lifetimes import Lifetimes
from survgen.analysis.extrapolation.weights import checked_weighting
from survgen.data import checks
from survgen.data.life_tables import Cohort
from survgen.data.units import Time
from survgen.fitters.base import Fitter, fit_of
from survgen.inference.prediction.reference_class import reference_class
from survgen.inference.repeat import Seed, check_workers
from survgen.io.writing import PathLike


class Extrapolation(Lifetimes):
    """The result of `extrapolate`.

    Its tables have the columns estimate, lower and upper. They are indexed by model, and before that by group if there
    are groups. The headline is the row "Base case" if one was chosen, and else "Forecast". "Average" is the models'
    average. To change an assumption, call `extrapolate` again.

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
    >>> lifetime = sg.extrapolate(result, horizon=30, time_unit="years")
    >>> lifetime.life_years.xs("Weibull", level="model")["estimate"].round(1).to_dict()
    {'no': 5.1, 'yes': 6.9}
    """

    def to_excel(
        self,
        path: PathLike,
        cycle: Time | None = None,
        draws: int | None = None,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        progress: bool = False,
        *,
        models: str | Sequence[str] = "standard",
    ) -> None:
        """Write a workbook in which survival by cycle is in live formulas that read each model's parameters.

        Parameters
        ----------
        path : str or path
            It ends in .xlsx.
        cycle : float, str or Timedelta, optional
            The length of a cycle, in the data's unit of time or as in "3 weeks". By default it is a month.
        draws, random_state : int, optional
            The workbook's draws are those of ``draws(draws, random_state)``. By default there are 1,000; 0 leaves them
            out.
        n_jobs, progress
            Accepted and ignored, since the draws are quick.
        models : {"standard", "all"} or list of str
            The models that get a sheet, beside the forecast, the base case and any that were given a weight.

        Examples
        --------
        >>> import survgen as sg
        >>> from lifelines.datasets import load_gbsg2
        >>> trial = load_gbsg2()
        >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
        >>> lifetime = sg.extrapolate(result, horizon=30, time_unit="years")
        >>> lifetime.to_excel("lifetime.xlsx", cycle=1, draws=100)
        """
        from survgen.report.workbook.book import Options, write_workbook

        check_workers(n_jobs)
        checks.flag("progress", progress)
        write_workbook(self, path, Options(cycle, draws, random_state, models))


def extrapolate(
    fits: Comparison | Fitter,
    horizon: Time | None = None,
    discount: float = 0.0,
    waning: ArrayLike | None = None,
    *,
    time_unit: str | None = None,
    reference: Hashable = None,
    contrast: str | None = None,
    covariates: pd.DataFrame | None = None,
    background: Cohort | None = None,
    setting: str | None = None,
    weights: str | Mapping[str, float] | pd.Series | None = None,
    base_case: str | Mapping[Hashable, str] | None = None,
    joint: bool = False,
    floor: Cohort | None = None,
    cure_after: Time | None = None,
    tail_after: Time | None = None,
    comparators: Mapping[str, ArrayLike] | None = None,
) -> Extrapolation:
    """Follow a trial beyond its data, to life-years and their differences.

    The forecast continues the data's hazard as hazards went on in reference trials, whichever models were fitted.
    Beside it are the fitted models, each followed on its own terms, and their average.

    Parameters
    ----------
    fits : Comparison or fitted model
        Fitted with a life table's cohort as the `background`, if people are to die of old age. A comparison of the
        default models gets two more splines and two cure models, which make its average predict better.
    horizon : float, str or Timedelta, optional
        In the data's unit of time, or with its own, as in "40y". So is every other time. With a life table the default
        is a lifetime.
    discount : float
        A yearly rate, such as 0.035.
    waning : pair of float, optional
        The times between which each arm's hazard ratio to the reference fades to 1. One time is a sudden loss.
        In the forecast, this replaces the fading that the reference trials showed.
    time_unit : {"days", "weeks", "months", "years"}, optional
        Needed unless the comparison, the cohort or the durations have given it.
    reference : label, optional
        The control arm, which waning needs, unless `compare` was given it.
    contrast : str, optional
        For a regression, the column of arms. Every subject is put in each arm in turn.
    covariates, background : optional
        Other subjects to follow than those who were fitted: their covariates if there is a formula, and their cohort if
        the fits have a background.
    setting : {"metastatic OS", "metastatic PFS", "early OS", "early DFS"}, optional
        The cancer's stage and the endpoint, which choose the reference trials. Leave it out for any other cohort, since
        a wrong setting does worse than none.
    weights : {"aic", "bic", "equal"} or dict, optional
        Makes the average the textbook mixture with these weights, and with no allowance for drift. A dict has a weight
        for each model that is to count.
    base_case : str or dict, optional
        The analyst's model, or one for each arm. It becomes the headline, in the row "Base case".
    joint : bool
        Follow each model as fitted to all arms together, with one ratio between them. The forecast does not change.
    floor : Cohort, optional
        For fits without a background: the population whose hazard no arm's may fall below.
    cure_after : float, optional
        The time from which survivors have the population's hazard. It needs a background or a floor.
    tail_after : float, optional
        Follow Kaplan-Meier's curve up to this time, and the fitted hazard after it.
    comparators : dict, optional
        Further arms, each known by its hazard ratio to the reference and the 95% limits of that, as in
        ``{"C": (0.7, 0.5, 0.98)}``.

    Returns
    -------
    Extrapolation

    Warns
    -----
    StatisticalWarning
        If an arm has too few events to forecast from, or a hazard that is unlike the reference trials'.

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> comparison = sg.compare(trial["time"], trial["cens"], ["Weibull"], groups=trial["horTh"], time_unit="days")
    >>> result = sg.extrapolate(comparison, 3652.5, setting="early DFS")
    >>> result.differences.loc[("yes - no", "Forecast")].round(1).tolist()
    [0.9, 0.3, 1.6]
    """
    choices = reference_class(setting), checked_weighting(weights)
    results = completed(results_of(fits)) if isinstance(fits, Comparison) else None
    if isinstance(fits, Comparison) and contrast is not None:
        raise ValueError("contrast is for a regression. A comparison's arms are its groups.")
    if results is None:
        fit = fit_of(fits) if tail_after is None else arguments.fit_by_patient(fit_of(fits))
        assert isinstance(fits, Fitter)
        if checks.flag("joint", joint) and contrast is None:
            raise ValueError(
                "joint=True fits a comparison's arms together. For a regression, name its arms with contrast=."
            )
        models = arguments.models_of_fit(fit, fits.alpha, contrast, reference, covariates, background, *choices)
    else:
        results = results if tail_after is None else arguments.results_by_patient(results)
        others = reference, covariates, background, *choices, checks.flag("joint", joint)
        models = arguments.models_of_comparison(results, *others)
    models = arguments.with_base_case(models, base_case)
    names_reference = reference is not None or (results is not None and results.names_reference)
    given = arguments.Given(waning, floor, cure_after, tail_after, comparators)
    terms = arguments.checked_terms(models, horizon, discount, given, time_unit, names_reference)
    if found := assumptions.cautions(models, terms):
        warnings.warn(" ".join(found), StatisticalWarning, stacklevel=2)
    return Extrapolation(models, terms, results)
