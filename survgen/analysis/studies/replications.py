"""The work of a simulation study, in batches. Workers import only this, which needs no pandas or lifelines."""

import math
from dataclasses import dataclass

import numpy as np

from survgen._kernels import Array
from survgen.data.censoring import right_censored
from survgen.families.distribution import Distribution
from survgen.families.model import Model
from survgen.inference.estimate import Settings
from survgen.inference.fitting import NoEstimateError, point_estimate
from survgen.inference.parameters import unlinked
from survgen.inference.repeat import stream

STATUSES = ("interior", "boundary", "flat", "failed")
BATCH = 25


@dataclass(frozen=True)
class Plan:
    truth: Distribution
    methods: tuple[str, ...]
    search: str
    censoring_rate: float
    entropy: int

    @property
    def width(self) -> int:
        """A result holds the estimates, then the curve's error, the share censored and the status."""
        return len(self.truth.params) + 3


def censoring_rate(truth: Distribution, share: float) -> float:
    """The rate of exponential censoring that censors `share` of the subjects on average."""
    from scipy.optimize import brentq

    cured = float(truth.sf(np.inf))
    if share == cured == 0:
        return 0.0
    if not cured < share < 1:
        least = f"above the {cured:.3g} who never fail" if cured else "from 0"
        raise ValueError(f"censoring is the share of subjects to censor, {least} and below 1, not {share!r}.")
    early, late = np.log(
        truth.ppf((1 - cured) * np.array([(1 - share) / 100, 1 - (share - cured) / 100])).clip(1e-280, 1e280)
    )
    root = brentq(lambda u: 1 - truth.mgf(-math.exp(u)) - share, -late - 30, -early + 30, xtol=1e-12)
    # Rounded, so that the last bits of a quadrature cannot make two machines disagree on a checkpoint.
    return float(f"{math.exp(root):.8g}")


def run_batch(plan: Plan, size: int, first: int, count: int) -> Array:
    """A result for each replication and method. Every method sees the same samples."""
    truth, results = plan.truth, np.full((count, len(plan.methods), plan.width), np.nan)
    grid = truth.ppf((1 - truth.sf(np.inf)) * (np.arange(50) + 0.5) / 50)
    model, true_survival = Model.without_covariates(truth.family), truth.sf(grid)
    results[:, :, -1] = STATUSES.index("failed")
    for number, row in enumerate(results, start=first):
        generator = stream(plan.entropy, size, number)
        lifetimes = truth.rvs(size, generator)
        limits = generator.exponential(1 / plan.censoring_rate, size) if plan.censoring_rate else np.inf
        times, events = np.minimum(lifetimes, limits), lifetimes <= limits
        row[:, -2] = 1 - events.mean()
        if not np.all((times > 0) & (times < np.inf)):
            continue  # a draw beyond the range of a float
        rows = right_censored(times, events)
        for method, result in zip(plan.methods, row, strict=True):
            try:
                coefficients, status, _ = point_estimate(model, rows, Settings(method, plan.search))
            except NoEstimateError:
                continue
            errors = np.exp(-model.cumulative_hazard(coefficients, grid, None)) - true_survival
            result[:-2] = *unlinked(model, coefficients), math.sqrt(errors @ errors / len(grid))
            result[-1] = STATUSES.index(status)
    return results
