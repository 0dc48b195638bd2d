"""Reads a saved model of either kind."""

from dataclasses import asdict
from typing import Any

from survgen.fitters.named import BY_CLASS_NAME
from survgen.fitters.state import Facts, estimate_from_record
from survgen.fitters.univariate import FamilyFitter
from survgen.io.documents import finite_array, reading
from survgen.io.writing import PathLike


def _univariate(record: dict[str, Any]) -> FamilyFitter:
    fit = estimate_from_record(record["estimate"])
    fitter = FamilyFitter(fit.family, record["alpha"], **asdict(fit.settings))
    if named := BY_CLASS_NAME.get(record["class"]):
        # The file's own family wins over the catalogue's, so a later release cannot change a saved curve.
        template = named()
        tested_against = dict(zip(template.family.parameters, template._compare_to_values, strict=True))
        for index, name in enumerate(fit.family.parameters):
            fitter._compare_to_values[index] = tested_against.get(name, fitter._compare_to_values[index])
        fitter.__class__, fitter._class_name = named, named.__name__
    timeline = None if record["timeline"] is None else finite_array(record["timeline"], -1)
    facts = Facts.from_record(record["data"])
    return fitter._adopt(fit, facts, None, timeline, str(record["label"]), None, record["ci_labels"])


def load(path: PathLike) -> Any:
    """Read a model that a fitter's `save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    FamilyFitter or FamilyRegressionFitter
        It predicts, with intervals. What needs the data, such as profiles, needs a new fit.

    Raises
    ------
    ValueError
        If the file is damaged, or comes from a newer survgen.
    """
    with reading(path) as record:
        if record["kind"] == "regression":
            from survgen.fitters.regression import FamilyRegressionFitter

            return FamilyRegressionFitter._from_record(record)
        return _univariate(record)
