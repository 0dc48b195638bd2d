"""`extrapolate`, and its result. That can write a workbook, so it stands above both the analysis and the report."""

from collections.abc import Hashable

import pandas as pd
from numpy.typing import ArrayLike

from survgen.analysis.comparison.compare import Comparison, results_of
from survgen.analysis.extrapolation import arguments
from survgen.analysis.extrapolation.default_models import completed
from survgen.analysis.extrapolation.lifetimes import Lifetimes
from survgen.data.life_tables import Cohort
from survgen.fitters.base import Fitter, fit_of
from survgen.inference.repeat import Seed
from survgen.io.writing import PathLike


class Extrapolation(Lifetimes):
    """The result of `extrapolate`.

    Its tables have the columns estimate, lower and upper. They are indexed by model, with the models' average in the
    row "Average"; and before that by group, if there are groups. To change an assumption, call `extrapolate` again.
    """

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
            ones. Any other's take longer, so it gets its weight's share of 1,000, and at least 50.
        random_state, n_jobs, progress
            As for a fitter's `draws`.
        """
        from survgen.report.workbook.book import write_workbook

        write_workbook(self, path, cycle, draws, random_state, n_jobs, progress)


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
    results = completed(results_of(fits)) if isinstance(fits, Comparison) else None
    if isinstance(fits, Comparison) and contrast is not None:
        raise ValueError("contrast is for a regression. A comparison's arms are its groups.")
    if results is None:
        fit = fit_of(fits)
        assert isinstance(fits, Fitter)
        models = arguments.models_of_fit(fit, fits.alpha, contrast, reference, covariates, background)
    else:
        models = arguments.models_of_comparison(results, reference, covariates, background)
    names_reference = reference is not None or (results is not None and results.names_reference)
    terms = arguments.checked_terms(models, horizon, discount, waning, time_unit, names_reference)
    return Extrapolation(models, terms, results)
