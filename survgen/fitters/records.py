"""A fit's record in a saved file. See docs/saving.md."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from survgen._kernels import Array
from survgen.data import checks
from survgen.data.background import Tabulated
from survgen.data.outside import Outside
from survgen.data.rounding import Resolution
from survgen.data.summary import DataSummary
from survgen.families.compiler.records import number_record
from survgen.families.family import Family, family_from_record, family_record
from survgen.families.model import Block, Model
from survgen.inference.basis import basis_of
from survgen.inference.estimate import EndPoints, Estimate, Region, Settings
from survgen.inference.fit import Fit
from survgen.inference.regression_fit import RegressionFit, SavedTests
from survgen.inference.slopes.tests import ChiSquare, Tested
from survgen.io.documents import finite_array


def data_record(data: DataSummary) -> dict[str, Any]:
    rounded = dict(zip(("resolution", "rounding"), data.resolution or (), strict=False))
    curves = {"expected": data.expected and data.expected.record(), "outside": data.outside and data.outside.record()}
    return data._asdict() | rounded | curves


def expected_from_record(curve: dict[str, Any] | None) -> Tabulated | None:
    if not curve:
        return None
    return Tabulated(str(curve["text"]), curve["per_year"], curve["end"], finite_array(curve["cumulative_hazard"], -1))


def data_from_record(record: dict[str, Any]) -> DataSummary:
    """Version 1 has no resolution or background, and version 2 no origin or rounding."""
    origin = None if record.get("origin") is None else float(record["origin"])
    size, n_events, first, last = (float(record[key]) for key in ("size", "n_events", "first", "last"))
    if origin is not None and not 0 <= origin <= last:
        raise ValueError("its origin lies outside its follow-up")
    return DataSummary(
        n_rows=int(record["n_rows"]),
        size=size,
        n_events=n_events,
        first=first,
        last=last,
        censoring=str(record["censoring"]),
        unit=record["unit"] and str(record["unit"]),
        resolution=Resolution.checked(record.get("resolution"), record.get("rounding", "nearest")),
        background=record.get("background") and str(record["background"]),
        expected=expected_from_record(record.get("expected")),
        origin=origin,
        outside=Outside.from_record(record["outside"]) if record.get("outside") else None,
    )


def timeline_record(timeline: Array, fit: Fit) -> list[float] | None:
    """None stands for the default. A timeline made of the subjects' own times is not stored."""
    data, rows = fit.data, fit.kept_rows
    if np.array_equal(timeline, data.default_timeline()):
        return None
    is_even = len(timeline) < 3 or np.allclose(np.diff(timeline, 2), 0, atol=1e-9 * data.last)
    if rows is not None and not is_even and np.isin(np.unique(rows.last_seen), timeline).mean() > 0.5:
        return None
    return [float(t) for t in timeline[np.isfinite(timeline)]]


def _outcome_record(fit: Estimate, alpha: float) -> dict[str, Any]:
    peaks = fit.region and [
        {k: v.tolist() for k, v in peak._asdict().items() if isinstance(v, np.ndarray)}
        for peak in fit.region.peaks(alpha)
    ]
    return {
        "is_penalized": fit.is_penalized,
        "freedom_lost": fit.df_lost,
        "region": peaks and {"alpha": float(alpha), "patches": peaks},
        "family": family_record(fit.family),
        "covariance_root": fit.factor.tolist(),
        "has_no_error": fit.se_undefined.tolist(),
        "status": fit.status,
        "message": fit.message,
        "log_likelihood": number_record(fit.log_likelihood),
    } | ({} if fit.naive_factor is None else {"naive_root": fit.naive_factor.tolist(), "clusters": fit.n_clusters})


def univariate_record(fit: Estimate, alpha: float) -> dict[str, Any]:
    return _outcome_record(fit, alpha) | {
        "settings": asdict(fit.settings),
        "parameters": {name: number_record(value) for name, value in fit.distribution.params.items()},
        "links": fit.coefficients.tolist(),
        "curve_covariance_root": fit.curve_factor.tolist(),
    }


def regression_record(fit: Estimate, alpha: float) -> dict[str, Any]:
    return _outcome_record(fit, alpha) | {
        "baseline": family_record(fit.model.baseline),
        "intercepts": fit.model.owners[: fit.model.n_intercepts].tolist(),
        "blocks": [[block.parameter, list(block.columns)] for block in fit.model.blocks],
        "centres": fit.model.centres.tolist(),
        "coefficients": fit.coefficients.tolist(),
    }


def regression_fit_record(fit: RegressionFit, alpha: float) -> dict[str, Any]:
    return {
        "estimate": regression_record(fit.estimate, alpha),
        "family": family_record(fit.family),
        "settings": asdict(fit.estimate.settings) | {"effect": fit.effect},
        "designs": [[name, design.record()] for name, design in fit.designs.items()],
    }


def tests_record(fit: RegressionFit, alpha: float) -> dict[str, Any] | None:
    """The calibrated tests, since they cannot be made without the data. Numbers are text, as any may be infinite."""
    if fit.kept_rows is None and not (fit.remembered and fit.remembered.tests):
        return None
    table = (
        None if fit.has_wald_table else {k: list(map(str, v.tolist())) for k, v in fit.table(alpha)._asdict().items()}
    )
    terms = [[term, str(test.statistic), test.df] for term, test in fit.term_tests.items()]
    all_slopes = fit.all_slopes_test and [str(fit.all_slopes_test.statistic), fit.all_slopes_test.df]
    return {"table": table, "terms": terms, "all_slopes": all_slopes}


def tests_from_record(record: dict[str, Any] | None, alpha: float, n: int) -> SavedTests | None:
    if record is None:
        return None
    table, whole = record["table"], record["all_slopes"]
    table = table and Tested(*(np.array(table[name], float).reshape(n) for name in Tested._fields))
    terms = {str(term): ChiSquare(float(statistic), int(df)) for term, statistic, df in record["terms"]}
    return SavedTests(alpha, table, terms, whole and ChiSquare(float(whole[0]), int(whole[1])))


def basis_record(fit: Fit, alpha: float) -> dict[str, Any] | None:
    """The forecast's curve, since that cannot be fitted again without the data. A model may be its own."""
    if fit.kept_rows is None and fit.saved_basis is None:
        return None
    own, follow_up = basis_of(fit, fit.data.origin or 0.0)
    record = {"follow_up": follow_up._asdict()}
    if own.estimate is fit.estimate:
        return record
    if isinstance(own, RegressionFit):
        return record | regression_fit_record(own, alpha)
    return record | {"estimate": univariate_record(own.estimate, alpha)}


def regression_model(record: dict[str, Any], own_family: Family) -> Model:
    """`own_family` is the fitter's, without any parameter that the effect added. Version 1 has no other baseline."""
    family, intercepts = family_from_record(record["family"]), record["intercepts"]
    blocks = tuple(Block(int(parameter), tuple(map(str, columns))) for parameter, columns in record["blocks"])
    centres = finite_array(record["centres"], sum(len(block.columns) for block in blocks))
    baseline = family if len(intercepts) == len(family.parameters) else own_family
    model = Model(family, family_from_record(record["baseline"]) if "baseline" in record else baseline, blocks, centres)
    owners = model.owners.tolist()
    if owners[: model.n_intercepts] != intercepts or not set(owners) <= set(range(len(family.parameters))):
        raise ValueError("a coefficient belongs to no parameter")
    return model


def _end_points(record: dict[str, Any], n: int) -> EndPoints:
    is_open = finite_array(record["is_open"], n, 2).astype(bool)
    spread = finite_array(record["spread"], n, n) if "spread" in record else None
    return EndPoints(finite_array(record["centre"], n), finite_array(record["points"], n, 2, n), is_open, spread)


def estimate_from_record(record: dict[str, Any], model: Model, settings: Settings) -> Estimate:
    _ = model.program  # compiling the family checks it
    n, factor = len(model.owners), record["covariance_root"]
    coefficients = finite_array(record["links"] if "links" in record else record["coefficients"], n)
    factor, curve_factor = (finite_array(part, n, -1) for part in (factor, record.get("curve_covariance_root", factor)))
    outcome = str(record["status"]), str(record["message"]), float(record["log_likelihood"])
    se_undefined = finite_array(record["has_no_error"], n).astype(bool)
    # Version 1 had neither a penalty nor a region.
    region, penalty = record.get("region"), (bool(record.get("is_penalized")), float(record.get("freedom_lost", 0.0)))
    if region is not None:
        region = Region({float(region["alpha"]): [_end_points(peak, n) for peak in region["patches"]]})
    fit = Estimate(model, settings, coefficients, factor, curve_factor, se_undefined, *outcome, *penalty, None, region)
    if "naive_root" not in record:
        return fit
    n_clusters = record["clusters"] and checks.whole_number("its count of clusters", record["clusters"], 2)
    return replace(fit, naive_factor=finite_array(record["naive_root"], n, -1), n_clusters=n_clusters)
