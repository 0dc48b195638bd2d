"""Monte Carlo studies of the estimators."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.analysis.studies.checkpoints import Checkpoint
from survgen.analysis.studies.replications import BATCH, STATUSES, Plan, censoring_rate, run_batch
from survgen.data import checks
from survgen.families.distribution import Distribution
from survgen.families.family import family_record
from survgen.inference.estimate import Settings
from survgen.inference.repeat import Seed, bar, entropy_of, run_all
from survgen.io.writing import PathLike


def _errors(values: Array) -> dict[str, float]:
    """Bias and RMSE with their Monte Carlo standard errors, and their robust counterparts."""
    errors = pd.Series(values).dropna()
    unit = errors.abs().max() or 1.0  # a scale can be too large to square
    squares = (errors / unit) ** 2
    rmse = np.sqrt(squares.mean())
    return {
        "bias": errors.mean(),
        "bias_mcse": (errors / unit).sem() * unit,
        "rmse": rmse * unit,
        "rmse_mcse": squares.sem() / (2 * rmse) * unit if rmse else 0.0,
        "median_bias": errors.median(),
        "median_absolute_error": errors.abs().median(),
    }


def _rank_table(scores: pd.DataFrame) -> pd.DataFrame:
    """From a score for each row and method, lowest best: each row's ranks, their sum, and the overall rank."""
    partial = scores.rank(axis=1)
    return pd.concat([partial, pd.DataFrame({"sum": partial.sum(), "overall": partial.sum().rank()}).T])


class Study:
    """The result of `simulation_study`.

    Attributes
    ----------
    table : DataFrame
        A row for each size, method and parameter: true, bias and rmse with their Monte Carlo standard errors,
        median_bias and median_absolute_error, then the columns of `curves`.
    curves : DataFrame
        A row for each size and method: curve_rmse, the error of the fitted survival function over the true
        quantiles, with its Monte Carlo standard error; the share censored; and the share of each status. Failed
        replications have no estimates, so every error is over the others.
    ranks : DataFrame
        The papers' table. For each size, methods are ranked on absolute bias and RMSE for every parameter, and then
        on the sum of those ranks. The last two rows sum these partial ranks, and rank the sums.
    estimates : DataFrame
        Every replication.
    random_state : int
        The seed that repeats the study.

    Examples
    --------
    >>> import survgen as sg
    >>> study = sg.simulation_study(sg.family("Weibull")(10, 1.5), sizes=[25, 100], replications=50, random_state=0)
    >>> study.curves["curve_rmse"].round(2).tolist()
    [0.07, 0.03]
    """

    def __init__(self, plan: Plan, sizes: Sequence[int], results: Array) -> None:
        self._plan, self._sizes, self._results, self.random_state = plan, list(sizes), results, plan.entropy
        curves, table = [], []
        for size, by_method in zip(sizes, results.transpose(0, 2, 3, 1), strict=True):
            for method, (*estimates, curve, censored, status) in zip(plan.methods, by_method, strict=True):
                error, key = _errors(curve), {"size": size, "method": method}
                overall = {"curve_rmse": error["rmse"], "curve_rmse_mcse": error["rmse_mcse"]}
                overall["censored"] = censored.mean()
                overall |= {name: np.mean(status == code) for code, name in enumerate(STATUSES)}
                curves.append(key | overall)
                for (name, true), values in zip(plan.truth.params.items(), estimates, strict=True):
                    table.append(key | {"parameter": name, "true": true} | _errors(values - true) | overall)
        self.table, self.curves = pd.DataFrame(table), pd.DataFrame(curves)

    @cached_property
    def ranks(self) -> pd.DataFrame:
        scores = self.table.assign(bias=self.table["bias"].abs()).set_index(["size", "parameter", "method"])
        totals = scores[["bias", "rmse"]].groupby(["size", "parameter"]).rank(na_option="bottom").sum(axis=1)
        by_size = totals.groupby(["size", "method"]).sum().unstack()
        return _rank_table(by_size.loc[self._sizes, list(self._plan.methods)]).rename_axis(index="size")

    @cached_property
    def estimates(self) -> pd.DataFrame:
        levels = [self._sizes, range(self._results.shape[1]), self._plan.methods]
        index = pd.MultiIndex.from_product(levels, names=["size", "replication", "method"])
        columns = [*self._plan.truth.params, "curve_error", "censored", "status"]
        frame = pd.DataFrame(self._results.reshape(len(index), -1), index, columns)
        return frame.assign(status=pd.Categorical.from_codes(frame["status"].astype(int), STATUSES))

    def __repr__(self) -> str:
        return str(self.table.iloc[:, :10].to_string(index=False, float_format="{:.4g}".format))


def simulation_study(
    distribution: Distribution,
    sizes: Sequence[int] = (25, 50, 100, 200, 400, 800),
    methods: Sequence[str] = ("mle",),
    replications: int = 1000,
    random_state: Seed = None,
    *,
    censoring: float = 0.0,
    search: str = "default",
    checkpoint: PathLike | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Study:
    """Draw many samples from a distribution, fit its family to each, and measure the estimators.

    Parameters
    ----------
    distribution : Distribution
        The truth. The search is not told its parameters.
    sizes : sequence of int
    methods : sequence of str
        Any of `FamilyFitter`'s. Every method sees the same samples.
    replications : int
    random_state : int or numpy.random.Generator, optional
        Each replication's seed is spawned from this, its size and its number, so results do not depend on the
        workers, the backend or the order.
    censoring : float
        The share of subjects to censor on average, by independent exponential times.
    search : {"default", "thorough", "local"}
    checkpoint : str or path, optional
        A folder for finished batches. The same call resumes from it; one with other settings is refused.
    n_jobs : int, optional
        Workers, as in joblib; -1 is one for each core. Within ``joblib.parallel_config(backend="dask")`` the
        study runs on the cluster.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    Study

    Examples
    --------
    >>> import survgen as sg
    >>> study = sg.simulation_study(sg.family("Weibull")(10, 1.5), sizes=[25, 100], replications=50, random_state=0)
    >>> study.curves["curve_rmse"].round(2).tolist()
    [0.07, 0.03]
    """
    if not isinstance(distribution, Distribution) or not distribution.params:
        raise TypeError("The truth must be a distribution with free parameters, such as family('Weibull')(1, 2).")
    sizes = list(dict.fromkeys(checks.whole_number("Each size", size, 2) for size in np.atleast_1d(sizes).tolist()))
    chosen = [Settings.checked(method, search) for method in np.atleast_1d(methods).tolist()]
    if not sizes or not chosen:
        raise ValueError("A study needs at least one size and one method.")
    replications, store = checks.whole_number("replications", replications), checkpoint and Checkpoint(checkpoint)
    if random_state is None and store and store.saved_settings:
        random_state = store.saved_settings.get("random_state")
    names, rate = (
        tuple(dict.fromkeys(settings.method for settings in chosen)),
        censoring_rate(distribution, checks.one_number("censoring", censoring)),
    )
    plan = Plan(distribution, names, chosen[0].search, rate, entropy_of(random_state))
    if store:
        record = family_record(distribution.family)
        model = {name: record[name] for name in ("fixed", "steps", "ends_on", "formula")}
        truth = {"family": model, "parameters": distribution.params}
        design = {"sizes": sizes, "methods": names, "replications": replications, "censoring": float(censoring)}
        store.claim(truth | design | {"search": plan.search, "random_state": plan.entropy})
    results = np.empty((len(sizes), replications, len(names), plan.width))
    pending = []
    for size, by_size in zip(sizes, results, strict=True):
        for first in range(0, replications, BATCH):
            place = by_size[first : first + BATCH]
            if store and (saved := store.read(size, first, place.shape)) is not None:
                place[:] = saved
            else:
                pending.append((size, first, place))
    tasks = ((plan, size, first, len(place)) for size, first, place in pending)
    for k, batch in enumerate(run_all(run_batch, tasks, len(pending), n_jobs, bar("batches", progress), max(sizes))):
        size, first, place = pending[k]
        place[:] = batch
        if store:
            store.write(size, first, batch)
    return Study(plan, sizes, results)
