"""Reads a saved model back into its fitter."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from survgen._kernels import Array
from survgen.data.design import Design
from survgen.data.follow_up import FollowUp
from survgen.data.frames import Snapshot
from survgen.data.summary import DataSummary
from survgen.families.family import family_from_record
from survgen.families.model import Model
from survgen.fitters.adapters import fitter_of
from survgen.fitters.base import Fitter, fit_of
from survgen.fitters.lifelines.drop_in import DropIn
from survgen.fitters.lifelines.drop_in_aft import LogLogisticAFTFitter, LogNormalAFTFitter, WeibullAFTFitter
from survgen.fitters.lifelines.drop_in_gamma import GeneralizedGammaRegressionFitter
from survgen.fitters.multi_state import CompetingRisksFitter, MultiStateFitter
from survgen.fitters.named import BY_CLASS_NAME
from survgen.fitters.records import data_from_record, estimate_from_record, regression_model, tests_from_record
from survgen.fitters.state_records import state_fit_from_record
from survgen.fitters.states import StateFitter
from survgen.fitters.univariate import FamilyFitter
from survgen.inference.estimate import Settings
from survgen.inference.fit import Basis, Fit
from survgen.inference.regression_fit import RegressionFit, Remembered
from survgen.inference.specification import Listing, OutcomeColumns
from survgen.io.documents import finite_array, reading
from survgen.io.writing import PathLike

AnyFit = TypeVar("AnyFit", bound=Fit)
_DROP_INS: dict[str, type[DropIn]] = {
    fitter.__name__: fitter
    for fitter in (WeibullAFTFitter, LogNormalAFTFitter, LogLogisticAFTFitter, GeneralizedGammaRegressionFitter)
}


def _with_basis(fit: AnyFit, record: dict[str, Any], read: Callable[[dict[str, Any]], Fit]) -> AnyFit:
    """Versions before 3 have none."""
    if not (saved := record.get("forecast")):
        return fit
    follow_up = FollowUp(*finite_array([saved["follow_up"][name] for name in FollowUp._fields], 3).tolist())
    if not 0 <= follow_up.start < follow_up.anchor <= fit.data.last:
        raise ValueError("its forecast's anchor lies outside its follow-up")
    return replace(fit, saved_basis=Basis(read(saved) if "estimate" in saved else fit, follow_up))


def _univariate_fit(record: dict[str, Any], data: DataSummary) -> Fit:
    # The file's own family wins over the catalogue's, so a later release cannot change a saved curve.
    saved = record["estimate"]
    family, settings = family_from_record(saved["family"]), Settings.checked(**saved["settings"])
    return Fit(family, estimate_from_record(saved, Model.without_covariates(family), settings), data, None)


def _univariate(record: dict[str, Any], data: DataSummary, timeline: Array | None) -> Fitter:
    fit = _with_basis(_univariate_fit(record, data), record, partial(_univariate_fit, data=data))
    kind = BY_CLASS_NAME.get(record["class"], FamilyFitter)
    fitter = kind.__new__(kind)
    FamilyFitter.__init__(fitter, fit.family, record["alpha"], **asdict(fit.estimate.settings))
    return fitter._adopt(fit, timeline, fitter._state(fit, str(record["label"]), None, record["ci_labels"]))


def _drop_in(record: dict[str, Any], fit: RegressionFit, alpha: float, timeline: Array | None) -> Fitter:
    listing = Listing([int(k) for k in record["order"]], [(str(name), column) for name, column in record["labels"]])
    if sorted(listing.order) != sorted(fit.listing.order) or len(listing.labels) != len(listing.order):
        raise ValueError("its table does not match its coefficients")
    fit, fitter = (
        replace(fit, listing=listing, is_drop_in=True),
        _DROP_INS[record["class"]](alpha, record["penalizer"], record["l1_ratio"]),
    )
    options = {name: bool(record[name]) for name in ("fit_intercept", "model_ancillary")}
    return fitter._adopt(
        fit, timeline, fitter._state(fit) | options | {"log_likelihood_": float(record["log_likelihood"])}
    )


def _regression_fit(record: dict[str, Any], data: DataSummary, columns: OutcomeColumns) -> RegressionFit:
    family, saved = family_from_record(record["family"]), record["estimate"]
    settings = Settings.checked(*(record["settings"][name] for name in ("method", "search", "robust")))
    estimate = estimate_from_record(saved, regression_model(saved, family), settings)
    designs = {name: Design.from_record(design) for name, design in record["designs"]}
    if [own.columns for own in designs.values() if own.columns] != [block.columns for block in estimate.model.blocks]:
        raise ValueError("its formulas do not match its coefficients")
    return RegressionFit(
        family=family,
        estimate=estimate,
        data=data,
        kept_rows=None,
        effect=record["settings"]["effect"],
        designs=designs,
        snapshot=Snapshot({}),
        listing=Listing.of(estimate.model),
        columns=columns,
    )


def _regression(record: dict[str, Any], data: DataSummary, timeline: Array | None) -> Fitter:
    read = partial(_regression_fit, data=data, columns=OutcomeColumns(**record["columns"]))
    typical_subject = pd.DataFrame(dict(record["central_values"]), index=["baseline"])
    fit = read(record)
    tests = tests_from_record(record.get("tests"), record["alpha"], len(fit.estimate.coefficients))
    remembered = Remembered(typical_subject, float(record["null_log_likelihood"]), float(record["concordance"]), tests)
    fit = _with_basis(replace(fit, remembered=remembered), record, read)
    if record.get("drop_in"):
        return _drop_in(record["drop_in"], fit, record["alpha"], timeline)
    return fitter_of(fit, record["alpha"], "", timeline)


def _one_outcome(record: dict[str, Any]) -> Fitter:
    timeline = None if record["timeline"] is None else finite_array(record["timeline"], -1)
    read = _regression if record["kind"] == "regression" else _univariate
    return read(record, data_from_record(record["data"]), timeline)


def _states(record: dict[str, Any]) -> StateFitter:
    fit = state_fit_from_record(record, [fit_of(_one_outcome(own["model"])) for own in record["transitions"]])
    fitter: StateFitter = MultiStateFitter("", record["alpha"], clock="reset" if fit.resets else "forward")
    fitter = CompetingRisksFitter("", record["alpha"]) if record["class"] == "CompetingRisksFitter" else fitter
    fitter._kept = fit
    fitter.family = {key: own.family for key, own in zip(fitter._keys, fit.fits, strict=True)}
    fitter.effect = {key: getattr(own, "effect", "aft") for key, own in zip(fitter._keys, fit.fits, strict=True)}
    return fitter


def load(path: PathLike) -> Any:
    """Read a model that a fitter's `save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    A fitter of the class that was saved
        It predicts, with intervals. What needs the data, such as profiles, needs a new fit.

    Raises
    ------
    ValueError
        If the file is damaged, or comes from a newer survgen.

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> fit.save("model.json")
    >>> sg.load("model.json").params_.round(2).to_dict()
    {'lambda_': 0.99, 'rho_': 0.93}
    """
    with reading(path) as record:
        return _states(record) if record["kind"] == "states" else _one_outcome(record)
