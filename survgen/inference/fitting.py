"""The one road from rows to an estimate: check, search, diagnose, find the covariance, and say what was found."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from survgen._kernels import Array
from survgen.data.observations import Observations
from survgen.data.sample import Sample
from survgen.families.compiler.redundancy import redundancy
from survgen.families.family import structure_of
from survgen.families.model import Model
from survgen.inference import covariance, messages, predictions
from survgen.inference.estimate import Estimate, Settings
from survgen.search import methods
from survgen.search.degeneracy import single_time
from survgen.search.diagnosis import Diagnosis, diagnose
from survgen.search.landscape import Landscape
from survgen.search.multistart import search
from survgen.search.regression_landscape import RegressionLandscape
from survgen.search.sample_landscape import SampleLandscape

# A spread this small beside a column's mean is rounding, and so is this eigenvalue of the columns' correlations.
_CONSTANT, _COLLINEAR = 1e-13, 1e-11


class NoEstimateError(ValueError):
    """The data admit no estimate. The fitters raise it as lifelines' ConvergenceError."""


class CollinearityError(ValueError):
    """The covariates' effects cannot be told apart."""


def _check_estimable(sample: Sample) -> None:
    if not (len(sample.exact) or len(sample.left) or len(sample.intervals)):
        raise NoEstimateError(
            "There are no events: every row is right-censored, so the data cannot say when failures happen. "
            "Check the event column, or wait for longer follow-up."
        )
    if len(sample) == len(sample.left):
        raise NoEstimateError(
            "Every row is left-censored, so the data cannot say how early failures happen. "
            "At least one row needs a known or later time."
        )


def _check_rank(name: str, columns: Sequence[str], covariates: Array, centres: Array) -> None:
    """The covariates are measured from `centres`, which in a resample are not their means."""
    means = covariates.mean(axis=1)
    moments = covariates @ covariates.T / covariates.shape[1] - np.outer(means, means)
    is_constant = moments.diagonal() <= (_CONSTANT * centres) ** 2 + _COLLINEAR * means**2
    if is_constant.any():
        column = columns[int(np.argmax(is_constant))]
        problem = f"The column {column!r} is constant, so its effect on {name} cannot be estimated."
        raise CollinearityError(f"{problem} Leave it out.")
    spread = np.sqrt(moments.diagonal())
    eigenvalues, vectors = np.linalg.eigh(moments / spread / spread[:, None])
    if eigenvalues[0] < _COLLINEAR:
        names = messages.listed(repr(c) for c, part in zip(columns, vectors[:, 0], strict=True) if abs(part) > 1e-4)
        problem = f"The columns {names} are collinear, so their effects cannot be told apart."
        raise CollinearityError(f"{problem} Leave one out.")


def landscape_of(model: Model, rows: Observations, method: str = "mle", contrast: Array | None = None) -> Landscape:
    """With a `contrast` of the coefficients, one coordinate moves it and the others leave it alone."""
    if rows.covariates is not None and rows.weights is not None:
        rows = rows.take(rows.weights > 0)
    marginal = SampleLandscape(structure_of(model.baseline), rows, method)
    if rows.covariates is None:
        return marginal
    for block, (parameter, span) in zip(model.blocks, model.spans, strict=True):
        _check_rank(model.family.parameters[parameter], block.columns, rows.covariates[span], model.centres[span])
    return RegressionLandscape(model, rows, marginal, contrast)


def _check_found(diagnosis: Diagnosis | None, sample: Sample, value_unit: float, name: str) -> Diagnosis:
    point = single_time(sample)
    # A family that cannot narrow, such as the exponential, still has a well-defined optimum.
    if point is not None and not (diagnosis and diagnosis.is_sharp(value_unit)):
        raise NoEstimateError(
            f"No estimate of {name} exists: the data agree with every subject failing at the one time {point:g}, "
            "so the fit improves without end as the distribution narrows onto it. More distinct event times are "
            "needed; or fix the shape, or fit the exponential."
        )
    if diagnosis is None or not np.isfinite(diagnosis.run.value):
        raise NoEstimateError(
            f"No usable fit of {name} was found: wherever the search looked, the data were impossible or the curve "
            "was a spike or cliff on an observation. Try with_scale(), search='thorough', or a simpler model."
        )
    return diagnosis


def estimate(model: Model, rows: Observations, settings: Settings, starts: Sequence[Array] = ()) -> Estimate:
    """Fit `model`. Any `starts`, given as coefficients, join the search's own."""
    _check_estimable(rows.sample)
    methods.check_supported(settings.method, rows.sample)
    landscape = landscape_of(model, rows, settings.method)
    coordinates, (surplus, redundant) = landscape.coordinates, redundancy(structure_of(model.baseline))
    found = search(landscape, landscape.box, settings.search, [coordinates.locate(start) for start in starts])
    diagnosis = found and diagnose(landscape, found, surplus)
    diagnosis = _check_found(diagnosis, rows.sample, landscape.value_unit, model.family.name)
    coefficients, factor = coordinates.coefficients(diagnosis.run.z), diagnosis.factor * coordinates.unit[:, None]
    has_no_error = diagnosis.has_no_error.copy()
    for name in redundant:
        has_no_error[model.baseline.parameters.index(name)] = True
    outcome = diagnosis.status, messages.describe(diagnosis, model, settings.method), diagnosis.run.value
    fit = Estimate(model, settings, coefficients, factor, factor, has_no_error, *outcome)
    fit = covariance.corrected(fit, landscape.rows, diagnosis.is_held_back)
    if settings.method != "mle":
        fit = replace(fit, log_likelihood=predictions.log_likelihood(fit, rows))
    if model.structure.has_cure:
        fit = replace(fit, message=messages.with_follow_up_note(fit.message, *predictions.survival_at_end(fit, rows)))
    return fit
