"""Reads a saved model of either kind."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from survgen._kernels import Array
from survgen.data.design import Design
from survgen.data.frames import Snapshot
from survgen.families.family import family_from_record
from survgen.families.model import Model
from survgen.fitters.lifelines.drop_in import DropIn
from survgen.fitters.lifelines.drop_in_aft import LogLogisticAFTFitter, LogNormalAFTFitter, WeibullAFTFitter
from survgen.fitters.lifelines.drop_in_gamma import GeneralizedGammaRegressionFitter
from survgen.fitters.named import BY_CLASS_NAME
from survgen.fitters.records import DataSummary, estimate_from_record, regression_model
from survgen.fitters.regression import FamilyRegressionFitter
from survgen.fitters.regression_fitted import FittedRegression
from survgen.fitters.univariate import FamilyFitter
from survgen.inference.estimate import Settings
from survgen.inference.specification import Listing, OutcomeColumns
from survgen.io.documents import finite_array, reading
from survgen.io.writing import PathLike

_DROP_INS: dict[str, type[DropIn]] = {
    fitter.__name__: fitter
    for fitter in (WeibullAFTFitter, LogNormalAFTFitter, LogLogisticAFTFitter, GeneralizedGammaRegressionFitter)
}


def _univariate(record: dict[str, Any], facts: DataSummary, timeline: Array | None) -> FamilyFitter:
    saved, kind = record["estimate"], BY_CLASS_NAME.get(record["class"], FamilyFitter)
    model = Model.without_covariates(family_from_record(saved["family"]))
    fit, fitter = estimate_from_record(saved, model, Settings.checked(**saved["settings"])), kind.__new__(kind)
    # The file's own family wins over the catalogue's, so a later release cannot change a saved curve.
    FamilyFitter.__init__(fitter, fit.family, record["alpha"], **asdict(fit.settings))
    state = fitter._state(fit, str(record["label"]), None, record["ci_labels"], facts.background is not None)
    return fitter._adopt(fit, facts, None, timeline, state)


def _regression(record: dict[str, Any], facts: DataSummary, timeline: Array | None) -> FittedRegression:
    family, saved, effect = family_from_record(record["family"]), record["estimate"], record["settings"]["effect"]
    settings = Settings.checked(*(record["settings"][name] for name in ("method", "search", "robust")))
    fit = estimate_from_record(saved, regression_model(saved, family), settings)
    designs = {name: Design.from_record(design) for name, design in record["designs"]}
    if [design.columns for design in designs.values() if design.columns] != [b.columns for b in fit.model.blocks]:
        raise ValueError("its formulas do not match its coefficients")
    fitter: FittedRegression
    listing, extras = Listing.of(fit.model), dict[str, Any]()
    if own := record.get("drop_in"):
        fitter = _DROP_INS[own["class"]](record["alpha"], own["penalizer"], own["l1_ratio"])
        listing = Listing([int(k) for k in own["order"]], [(str(name), column) for name, column in own["labels"]])
        if sorted(listing.order) != list(range(len(fit.coefficients))) or len(listing.labels) != len(listing.order):
            raise ValueError("its table does not match its coefficients")
        extras = {name: bool(own[name]) for name in ("fit_intercept", "model_ancillary")}
        extras |= {"log_likelihood_": float(own["log_likelihood"])}
    else:
        options = {"effect": effect, "search": settings.search, "method": settings.method}
        fitter = FamilyRegressionFitter(family, record["alpha"], **options)
    state = fitter._state(fit, designs, OutcomeColumns(**record["columns"]), Snapshot({}), listing) | {
        **extras,
        "_central_values": pd.DataFrame(dict(record["central_values"]), index=["baseline"]),
        "_ll_null": float(record["null_log_likelihood"]),
        "concordance_index_": float(record["concordance"]),
    }
    return fitter._adopt(fit, facts, None, timeline, state)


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
    """
    with reading(path) as record:
        timeline = None if record["timeline"] is None else finite_array(record["timeline"], -1)
        read = _regression if record["kind"] == "regression" else _univariate
        return read(record, DataSummary.from_record(record["data"]), timeline)
