"""The estimators, each as kernel terms to maximise. docs/estimators.md gives their forms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from survgen._kernels import Array, Quantity, Term
from survgen.data.observations import Observations
from survgen.data.sample import Sample, Tally
from survgen.families.likelihood import likelihood_terms, log_ratio

METHODS = ("mle", "penalized", "ls", "wls", "cvm", "ad", "mps")
LIKELIHOOD_METHODS = ("mle", "penalized")
DISTANCE_METHODS = ("ls", "wls", "cvm", "ad")
_MAX_RANKED = 50_000_000  # ranks take a row for each event, however few the weighted rows
_ENTRY_HAZARD_BOUND = 1e6  # for each subject, which leaves ten digits after cancelling against the exit
# Distances are scaled to vary about as a log-likelihood does, so that one set of tolerances serves. The weight
# 1 / (2 F (1 - F)) does that, and the constant one is that at the mean of F (1 - F), which is 1 / 6.
_UNWEIGHTED = 3.0


def entry_ceiling(size: float) -> float:
    """Cumulative hazards at entry that add up to more would cancel against those at exit, leaving noise."""
    return _ENTRY_HAZARD_BOUND * size


class Positions(NamedTuple):
    """One entry per event, ties taken one at a time."""

    times: Array
    at_risk: Array
    survival: Array  # Kaplan-Meier's, midway down the event's step

    @staticmethod
    def of(sample: Sample) -> Positions:
        counts = np.rint(sample.exact.counts).astype(np.intp)
        earlier_ties = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        at_risk = np.repeat(sample.at_risk(sample.exact.times), counts) - earlier_ties
        before = np.append(1.0, np.cumprod(1 - 1 / at_risk[:-1]))
        return Positions(np.repeat(sample.exact.times, counts), at_risk, before * (1 - 0.5 / at_risk))


def check_supported(method: str, rows: Observations) -> None:
    if method in LIKELIHOOD_METHODS:
        return
    sample = rows.sample
    counts = np.concatenate([sample.exact.counts, sample.right.counts])
    unsupported = {
        "left- or interval-censored rows": not sample.is_right_censored,
        "a resolution": rows.resolution is not None,
        "a background": rows.background is not None,
        "late entry": len(sample.entry) > 0,
        "weights that are not whole numbers": np.any(np.abs(counts - np.rint(counts)) > 1e-9 * counts),
        f"more than {_MAX_RANKED:,} events": sample.exact.total > _MAX_RANKED,
    }
    for feature, is_present in unsupported.items():
        if is_present:
            raise ValueError(f"method={method!r} ranks the rows, so it cannot take {feature}. Use method='mle'.")


def terms(method: str, sample: Sample) -> list[Term]:
    if method in LIKELIHOOD_METHODS:
        return likelihood_terms(sample, entry_ceiling(sample.total) if len(sample.entry) else np.inf)
    if method == "mps":
        return _spacings(sample)
    positions, n = Positions.of(sample), sample.total
    x, middle = np.log(positions.times), 1 - positions.survival
    if method == "ad":
        return [Term(Quantity.LOG_CDF, x, middle), Term(Quantity.LOG_SURVIVAL, x, positions.survival)]
    target = middle if method == "cvm" else (n * middle + 0.5) / (n + 1)
    weights = 0.5 / (target * (1 - target)) if method == "wls" else np.full(len(x), _UNWEIGHTED)
    return [Term(Quantity.CDF_DISTANCE, x, weights, target)]


def _spacings(sample: Sample) -> list[Term]:
    times, counts = sample.exact.times, sample.exact.counts
    x, is_tied = np.log(times), counts > 1.5
    # A spacing is S at its start times the chance of failing within it; the last is S alone.
    spacings = [
        Term(Quantity.LOG_CDF, x[:1]),
        Term(Quantity.LOG_SURVIVAL, x),
        Term(Quantity.LOG_INTERVAL, x[:-1], None, log_ratio(times[1:], times[:-1])),
        Term(Quantity.LOG_DENSITY, x[is_tied], counts[is_tied] - 1),
    ]
    return [term for term in spacings if len(term.x)] + likelihood_terms(Sample(Tally.EMPTY, sample.right))
