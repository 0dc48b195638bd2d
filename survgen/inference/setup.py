"""Turns a model and its rows into a landscape for the search."""

from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array
from survgen.data.checks import is_offset
from survgen.data.observations import Observations
from survgen.families.family import structure_of
from survgen.families.likelihood import background_constant
from survgen.families.model import Block, Model
from survgen.inference import messages
from survgen.search.landscape import Landscape
from survgen.search.regression_landscape import RegressionLandscape
from survgen.search.sample_landscape import SampleLandscape

# A spread this small beside a column's mean is rounding, and so is this eigenvalue of the columns' correlations.
_CONSTANT, _COLLINEAR = 1e-13, 1e-11


class CollinearityError(ValueError):
    """The covariates' effects cannot be told apart."""


def _check_rank(model: Model, block: Block, covariates: Array, centres: Array) -> None:
    """The covariates are measured from `centres`, which in a resample are not their means."""
    name, kept = model.family.parameters[block.parameter], [not is_offset(own) for own in block.columns]
    columns, covariates, centres = (
        list(compress(block.columns, kept)),
        covariates if all(kept) else covariates[kept],
        centres[kept],
    )
    if not columns:
        return
    means = covariates.sum(axis=1) * ((name not in model.baseline.fixed) / covariates.shape[1])
    moments = covariates @ covariates.T / covariates.shape[1] - np.outer(means, means)
    is_constant = moments.diagonal() <= (_CONSTANT * centres) ** 2 + _COLLINEAR * means**2
    if is_constant.any():
        column = columns[int(np.argmax(is_constant))]
        problem = f"The column {column!r} is constant, so its effect on {name} cannot be estimated."
        raise CollinearityError(f"{problem} Leave it out.")
    spread = np.sqrt(moments.diagonal())
    correlations = moments / spread / spread[:, None]
    if len(columns) > 1 and model.shrinkage is None and np.linalg.eigvalsh(correlations)[0] < _COLLINEAR:
        vectors = np.linalg.eigh(correlations)[1]
        names = messages.listed(repr(c) for c, part in zip(columns, vectors[:, 0], strict=True) if abs(part) > 1e-4)
        problem = f"The columns {names} are collinear, so their effects cannot be told apart."
        raise CollinearityError(f"{problem} Leave one out.")


def landscape_of(model: Model, rows: Observations, method: str = "mle", contrast: Array | None = None) -> Landscape:
    """With a `contrast` of the coefficients, one coordinate moves it and the others leave it alone."""
    rows, constant = rows.in_likelihood, background_constant(rows.unrounded)
    if model.blocks and rows.weights is not None:
        rows = rows.take(rows.weights > 0)
    marginal = SampleLandscape(model.baseline, rows, method, None if model.blocks else contrast, constant)
    if not model.blocks:
        return marginal
    assert rows.covariates is not None
    for block, (_, span) in zip(model.blocks, model.spans, strict=True):
        _check_rank(model, block, rows.covariates[span], model.centres[span])
    return RegressionLandscape(model, rows, marginal, contrast)


def in_own_order(model: Model, rows: Observations) -> tuple[Model, Observations, NDArray[np.intp]]:
    """With each block's columns in an order that the data decide, since a search can magnify rounding.

    Also gives the position in `model` of each coefficient of the new one.
    """
    count, covariates = model.n_intercepts, rows.covariates
    if covariates is None or structure_of(model.baseline).is_plain or not model.blocks or model.shrinkage:
        return model, rows, np.arange(len(model.owners))
    ranks = np.unique(rows.last_seen, return_inverse=True)[1]
    with np.errstate(invalid="ignore"):
        keys = np.round(np.abs(covariates @ ranks) / np.linalg.norm(covariates, axis=1) / len(rows), 8)
    orders = [np.argsort(keys[span], kind="stable") for _, span in model.spans]
    pairs = zip(model.blocks, orders, strict=True)
    blocks = tuple(block._replace(columns=tuple(block.columns[k] for k in order)) for block, order in pairs)
    order = np.concatenate([span.start + own for (_, span), own in zip(model.spans, orders, strict=True)])
    reordered = replace(model, blocks=blocks, centres=model.centres[order])
    outside = rows.outside
    if outside is not None and outside.covariates is not None:
        outside = replace(outside, covariates=outside.covariates[order])
    return (
        reordered,
        replace(rows, covariates=covariates[order], outside=outside),
        np.append(np.arange(count), count + order),
    )
