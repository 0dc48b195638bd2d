"""What a fit leaves on a fitter, and its record in a saved file."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.observations import Observations
from survgen.families.compiler.records import number_record
from survgen.families.family import family_from_record, family_record
from survgen.families.model import Block, Predictors
from survgen.inference.estimate import Estimate, Settings
from survgen.inference.regression import RegressionEstimate
from survgen.io.documents import finite_array

_TIMELINE_POINTS = 500


class Facts(NamedTuple):
    """All that is remembered of the data when the rows are not."""

    n_rows: int
    size: float
    n_events: float
    first: float
    last: float
    censoring: str
    unit: str | None

    @staticmethod
    def of(rows: Observations, censoring: str) -> Facts:
        seen = rows.last_seen
        first = seen.min() if rows.upper is None else min(seen.min(), rows.time[rows.time > 0].min(initial=np.inf))
        return Facts(len(rows), rows.size, rows.n_events, float(first), float(seen.max()), censoring, rows.unit)

    @staticmethod
    def from_record(record: dict[str, Any]) -> Facts:
        size, n_events, first, last = (float(record[name]) for name in ("size", "n_events", "first", "last"))
        unit = record["unit"] and str(record["unit"])
        return Facts(int(record["n_rows"]), size, n_events, first, last, str(record["censoring"]), unit)

    def default_timeline(self) -> Array:
        count = min(self.n_rows, _TIMELINE_POINTS)
        return np.unique(np.linspace(self.first, self.last, count))


def timeline_record(timeline: Array, facts: Facts, rows: Observations | None) -> list[float] | None:
    """None stands for the default. A timeline made of the subjects' own times is not stored."""
    if np.array_equal(timeline, facts.default_timeline()):
        return None
    is_even = len(timeline) < 3 or np.allclose(np.diff(timeline, 2), 0, atol=1e-9 * facts.last)
    if rows is not None and not is_even and np.isin(np.unique(rows.last_seen), timeline).mean() > 0.5:
        return None
    return [float(t) for t in timeline[np.isfinite(timeline)]]


def _outcome_record(fit: Estimate | RegressionEstimate) -> dict[str, Any]:
    return {
        "covariance_root": fit.root.tolist(),
        "has_no_error": fit.has_no_error.tolist(),
        "status": fit.status,
        "message": fit.message,
        "log_likelihood": number_record(fit.log_likelihood),
    }


def _outcome(record: dict[str, Any], n: int) -> dict[str, Any]:
    return {
        "root": finite_array(record["covariance_root"], n, -1),
        "has_no_error": finite_array(record["has_no_error"], n).astype(bool),
        "status": str(record["status"]),
        "message": str(record["message"]),
        "log_likelihood": float(record["log_likelihood"]),
    }


def estimate_record(fit: Estimate) -> dict[str, Any]:
    return {
        "family": family_record(fit.family),
        "settings": asdict(fit.settings),
        "parameters": dict(zip(fit.family.parameters, map(number_record, fit.values), strict=True)),
        "links": fit.links.tolist(),
        "curve_covariance_root": fit.curve_root.tolist(),
        **_outcome_record(fit),
    }


def estimate_from_record(record: dict[str, Any]) -> Estimate:
    family = family_from_record(record["family"])
    n = family._structure.program.matrix.shape[1]
    links, curve_root = finite_array(record["links"], n), finite_array(record["curve_covariance_root"], n, -1)
    return Estimate(family, Settings.checked(**record["settings"]), links, curve_root=curve_root, **_outcome(record, n))


def regression_record(fit: RegressionEstimate) -> dict[str, Any]:
    return {
        "family": family_record(fit.predictors.family),
        "intercepts": list(fit.predictors.intercepts),
        "blocks": [[block.parameter, list(block.columns)] for block in fit.predictors.blocks],
        "centres": fit.centres.tolist(),
        "coefficients": fit.coefficients.tolist(),
        **_outcome_record(fit),
    }


def regression_from_record(record: dict[str, Any]) -> RegressionEstimate:
    blocks = tuple(Block(int(parameter), tuple(map(str, columns))) for parameter, columns in record["blocks"])
    predictors = Predictors(family_from_record(record["family"]), tuple(map(int, record["intercepts"])), blocks)
    n = len(predictors.owners)
    if not set(predictors.owners.tolist()) <= set(range(predictors.program.matrix.shape[1])):
        raise ValueError("a coefficient belongs to no parameter")
    centres = finite_array(record["centres"], n - len(predictors.intercepts))
    return RegressionEstimate(predictors, centres, finite_array(record["coefficients"], n), **_outcome(record, n))
