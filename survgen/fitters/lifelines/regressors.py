"""lifelines' way to specify a regression: for each parameter a formula or a list of columns, and an elastic net."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.data import checks
from survgen.data.design import Design
from survgen.data.formulas import of_columns, parse
from survgen.data.frames import Covariates
from survgen.data.observations import Observations
from survgen.families.family import Family, structure_of
from survgen.families.model import Model, Shrinkage
from survgen.inference.estimate import Settings
from survgen.inference.fitting import estimate
from survgen.inference.specification import Listing, Specified, assembled

Seed = str | list[Any]


class _ParameterDesign(NamedTuple):
    """One parameter's. Its table has `labels` for the design's columns, with any intercept put in at `place`."""

    design: Design
    matrix: Array
    labels: list[Any]
    intercept: Any = None
    place: int = 0


def _of_formula(formula: str, source: Covariates, adds_intercept: bool) -> _ParameterDesign:
    formula = formula if parse(formula).has_intercept or not adds_intercept else f"{formula} + 1"
    design, matrix = Design.learn(formula, source)
    return _ParameterDesign(design, matrix, list(design.columns), "Intercept" if parse(formula).has_intercept else None)


def _of_columns(names: list[Any], source: Covariates, adds_intercept: bool) -> _ParameterDesign:
    """A column of ones is an intercept, and categories that are numbers count as numbers."""
    ones = [] if adds_intercept else [name for name in names if np.all(source[str(name)].values == 1)][:1]
    terms, originals = ["1" if adds_intercept or ones else "0"], dict[str, Any]()
    for name in (name for name in names if name not in ones):
        term, dtype = of_columns([name]), source[str(name)].values.dtype
        is_coded = isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind in "fiub"
        terms.append(f"I({term} * 1)" if is_coded else term)
        originals[f"I({term} * 1)" if is_coded else str(name)] = name
    found = _of_formula(" + ".join(terms), source, False)
    found = found._replace(labels=[originals.get(column, column) for column in found.labels])
    return (
        found._replace(intercept=ones[0], place=names.index(ones[0]))
        if ones
        else found._replace(place=len(found.labels))
    )


def by_regressors(
    family: Family,
    names: Mapping[str, str],
    seeds: Mapping[str, Seed],
    df: pd.DataFrame,
    rows: Observations,
    adds_intercept: bool,
) -> Specified:
    """`names` has the family's parameter for each of lifelines', the scale first. `seeds` are in table order."""
    source = Covariates(df)
    terms = {
        public: _of_formula(seed, source, adds_intercept)
        if isinstance(seed, str)
        else _of_columns(seed, source, adds_intercept)
        for public, seed in seeds.items()
    }
    by_name = {p.name: p for p in structure_of(family).free}
    absent = {own: by_name[own].unlink(0.0) for public, own in names.items() if terms[public].intercept is None}
    learnt = {own: (terms[public].design, terms[public].matrix) for public, own in names.items()}
    found = assembled(family, family.fix(**absent), learnt, source, rows)
    count, order, labels = found.model.n_intercepts, list[int](), list[tuple[str, Any]]()
    for public, own in terms.items():
        places = np.flatnonzero(found.model.owners == family.parameters.index(names[public])).tolist()
        listed = list(zip([k for k in places if k >= count], own.labels, strict=True))
        listed[own.place : own.place] = [(k, own.intercept) for k in places if k < count]
        listed = [(k, label) for k, label in listed if not found.model.is_offset[k]]
        order += [k for k, _ in listed]
        labels += [(public, label) for _, label in listed]
    if not order:
        raise ValueError("There is neither a covariate nor an intercept to fit. Give regressors, or add a column.")
    return found._replace(listing=Listing(order, labels))


def deviations(specified: Specified) -> Array:
    """Of each coefficient's covariate, with 1 for a constant. lifelines' penalty and starts are on this scale."""
    assert specified.rows.covariates is not None
    spread = specified.rows.covariates.std(axis=1, ddof=int(len(specified.rows) > 1))
    return np.append(np.ones(specified.model.n_intercepts), np.where(spread > 0, spread, 1.0))


def with_elastic_net(specified: Specified, penalizer: ArrayLike, l1_ratio: float) -> Specified:
    """As in lifelines, an intercept is left free only if its parameter has covariates too."""
    given, model = checks.flat_floats(penalizer, "penalizer"), specified.model
    if not np.all((given >= 0) & (given < np.inf)) or not 0 <= l1_ratio <= 1:
        raise ValueError(f"penalizer must be 0 or more, and l1_ratio from 0 to 1, not {penalizer!r} and {l1_ratio!r}.")
    moved, strengths = model.owners[model.n_intercepts :], np.zeros(len(model.owners))
    held = [k for k in specified.listing.order if k >= model.n_intercepts or model.owners[k] not in moved]
    if len(given) not in (1, len(held)):
        raise ValueError(
            f"penalizer has {len(given)} values for {len(held)} penalised coefficients. Give one for each row of the "
            "table, except the intercept of a parameter that has covariates."
        )
    if not given.any():
        return specified
    strengths[held] = given
    shrinkage = Shrinkage(strengths, deviations(specified), float(l1_ratio))
    return specified._replace(model=replace(model, shrinkage=shrinkage))


def start_without_intercepts(specified: Specified) -> Array:
    """The coefficients that come nearest to giving every subject the curve of the family alone."""
    model, rows = specified.model, specified.rows
    assert rows.covariates is not None
    links = estimate(Model.without_covariates(model.family), replace(rows, covariates=None), Settings()).coefficients
    start = np.append(links[model.owners[: model.n_intercepts]], 0 * model.centres)
    for parameter, span in model.spans:
        if parameter not in model.owners[: model.n_intercepts]:
            wanted = np.full(len(rows), links[parameter])
            start[model.n_intercepts :][span] = np.linalg.lstsq(rows.covariates[span].T, wanted)[0]
    return start


@dataclass(frozen=True)
class Regressors:
    """A fitted drop-in's `regressors`."""

    _designs: list[Design]
    _listing: Listing

    def keys(self) -> Iterator[str]:
        """The parameters."""
        return iter(dict.fromkeys(name for name, _ in self._listing.labels))

    def transform_df(self, df: pd.DataFrame) -> pd.DataFrame:
        """The design matrix, whose columns are the index of `params_`."""
        slopes = np.concatenate([np.empty((0, len(df))), *(own.matrix(df) for own in self._designs if own.columns)])
        matrix = np.vstack([np.ones((len(self._listing.order) - len(slopes), len(df))), slopes])[self._listing.order]
        return pd.DataFrame(
            matrix.T, df.index, pd.MultiIndex.from_tuples(self._listing.labels, names=["param", "covariate"])
        )
