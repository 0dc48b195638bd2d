"""Covariates as a matrix, built by formulaic in the same way for fitting and for every later prediction."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor

from survgen._kernels import Array, Mask
from survgen.data import checks
from survgen.data.formulas import parse
from survgen.data.observations import Observations


def all_columns(columns: Iterable[object]) -> str:
    names = [str(column) for column in columns]
    if awkward := [name for name in names if "`" in name]:
        raise ValueError(f"The column {awkward[0]!r} has a backtick in its name. Rename it.")
    return " + ".join(f"`{name}`" for name in names) or "1"


def column(frame: pd.DataFrame, name: object) -> pd.Series:
    if name not in frame.columns:
        raise ValueError(f"There is no column {name!r}. The data have: {', '.join(map(str, frame.columns))}.")
    if isinstance(frame[name], pd.DataFrame):
        raise ValueError(f"Two columns are called {name!r}. Rename one.")
    return frame[name]


def _covariates(frame: pd.DataFrame, factors: dict[str, list[str]]) -> pd.DataFrame:
    frame, chosen = frame.rename(columns=str, copy=False), {}
    for name in dict.fromkeys(name for names in factors.values() for name in names):
        values = column(frame, name).set_axis(pd.RangeIndex(len(frame)), copy=False)
        if values.dtype == object:
            values = values.infer_objects()
        if values.hasnans:
            remedy = "Fill in or drop those rows, or leave the column out."
            checks.refuse_rows(
                f"The column {name!r}", values.isna().to_numpy(), values.to_numpy(), "is missing", remedy
            )
        if values.dtype.kind in "mM":
            raise ValueError(f"The column {name!r} holds dates or timedeltas. Convert it to a number first.")
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.cat.remove_unused_categories()
        elif not isinstance(values.dtype, np.dtype):
            values = pd.Series(values.tolist())
        chosen[name] = values
    return pd.DataFrame(chosen, index=pd.RangeIndex(len(frame)), copy=False)


def _plain(value: Any) -> Any:
    """formulaic's state as JSON data. Dictionaries become pairs, since some have integer keys."""
    if isinstance(value, dict):
        return {"pairs": [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(f"The level {value!r} cannot be saved. Convert its column to text before fitting.")


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return np.array(value["array"], float) if "array" in value else {k: _restored(v) for k, v in value["pairs"]}
    return [_restored(item) for item in value] if isinstance(value, list) else value


@dataclass(frozen=True)
class Design:
    """A formula with what it learnt from the data: levels, knots and centres. It has no intercept column."""

    formula: str
    columns: tuple[str, ...]
    levels: dict[str, list[Any]]
    transform_state: dict[str, Any]

    @staticmethod
    def learn(formula: str, frame: pd.DataFrame) -> tuple[Design, Array]:
        """The design, and its matrix with one row for each column."""
        parsed, factors = parse(formula)
        covariates = _covariates(frame, factors)
        if _is_plain(parsed, covariates):
            return Design(formula, tuple(covariates), {}, {}), _finite(covariates.columns, covariates)
        spec, matrix = _materialise(ModelSpec(parsed, output="numpy", na_action="ignore"), covariates)
        levels = {
            name: list(state["categories"]) for name, (_, state) in spec.encoder_state.items() if "categories" in state
        }
        for name, found in levels.items():
            if len(found) < 2:
                raise ValueError(f"The column {name!r} is constant, so its effect cannot be estimated. Leave it out.")
        return Design(formula, tuple(spec.column_names[1:]), levels, spec.transform_state), matrix

    @property
    def factors(self) -> dict[str, list[str]]:
        return parse(self.formula)[1]

    def matrix(self, frame: pd.DataFrame) -> Array:
        parsed, factors = parse(self.formula)
        covariates = _covariates(frame, factors)
        for factor, names in factors.items():
            if names == [factor] and factor not in self.levels and covariates[factor].dtype.kind not in "fiub":
                raise ValueError(f"The column {factor!r} held numbers in the fit, but does not here. Convert it.")
            if factor in self.levels and _is_direct(factor, names):
                values = covariates[names[0]]
                remedy = f"The model was fitted on the levels {self.levels[factor]}."
                unseen = ~values.isin(self.levels[factor]).to_numpy()
                checks.refuse_rows(f"The column {names[0]!r}", unseen, values.to_numpy(), "has an unseen level", remedy)
                covariates[names[0]] = values.astype(object) if names == [factor] else values
        encoders = {name: (Factor.Kind.CATEGORICAL, {"categories": found}) for name, found in self.levels.items()}
        spec = ModelSpec(
            parsed,
            output="numpy",
            na_action="ignore",
            transform_state=dict(self.transform_state),
            encoder_state=encoders,
        )
        spec, matrix = _materialise(spec, covariates)
        if tuple(spec.column_names[1:]) != self.columns:
            raise ValueError(f"These data give the columns {spec.column_names[1:]}, but the fit had {self.columns}.")
        return matrix

    def knows(self, frame: pd.DataFrame) -> Mask:
        """Which rows have no level that is new."""
        frame, is_known = frame.rename(columns=str, copy=False), np.ones(len(frame), dtype=bool)
        for factor, names in self.factors.items():
            if factor in self.levels and _is_direct(factor, names):
                is_known &= frame[names[0]].isin(self.levels[factor]).to_numpy()
        return is_known

    def record(self) -> dict[str, Any]:
        states = {"levels": _plain(self.levels), "transform_state": _plain(self.transform_state)}
        return {"formula": self.formula, "columns": list(self.columns), **states}

    @staticmethod
    def from_record(record: dict[str, Any]) -> Design:
        parse(record["formula"])
        columns = tuple(map(str, record["columns"]))
        return Design(record["formula"], columns, _restored(record["levels"]), _restored(record["transform_state"]))

    def levels_without_events(self, frame: pd.DataFrame, matrix: Array, rows: Observations) -> list[str]:
        """Descriptions of the groups whose effect runs to infinity."""
        failed = rows.has_failed if rows.weights is None else rows.has_failed & (rows.weights > 0)
        found, frame = [], frame.rename(columns=str, copy=False)
        for factor, names in self.factors.items():
            if factor in self.levels and _is_direct(factor, names):
                seen = set(frame[names[0]][failed])
                found += [f"{names[0]} = {level}" for level in self.levels[factor] if level not in seen]
        events = np.flatnonzero(failed)
        if not len(events):
            return []
        for name, values in zip(self.columns, matrix, strict=True):
            is_alike = not found and np.ptp(values[events[:50]]) == 0 and np.ptp(values[events]) == 0
            if is_alike and values[events[0]] in (values.min(), values.max()):
                found.append(f"{name} other than {values[events[0]]:g}")
        return found


def _is_direct(factor: str, names: list[str]) -> bool:
    """Whether the factor's levels are a column's own values."""
    inner = factor.removeprefix("C(").removesuffix(")").split(",")[0].strip("`")
    return names in ([factor], [inner])


def _materialise(spec: Any, covariates: pd.DataFrame) -> tuple[Any, Array]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            built = spec.get_model_matrix(covariates, context={})
    except (FormulaicError, DataMismatchWarning) as error:
        raise ValueError(f"The formula {spec.formula} does not suit the data: {error}") from None
    return built.model_spec, _finite(built.model_spec.column_names[1:], np.asarray(built)[:, 1:])


def _is_plain(parsed: Any, covariates: pd.DataFrame) -> bool:
    """Whether the formula only lists numeric columns, so that formulaic's copying can be spared."""
    names = [[factor.expr for factor in term.factors] for term in parsed][1:]
    return names == [[name] for name in covariates] and all(dtype.kind in "fiu" for dtype in covariates.dtypes)


def _finite(names: Iterable[str], table: Any) -> Array:
    columns = [values for _, values in table.items()] if isinstance(table, pd.DataFrame) else table.T
    matrix = np.array(columns, dtype=np.float64, order="C").reshape(table.shape[::-1])
    if not np.isfinite(matrix).all():
        for name, values in zip(names, matrix, strict=True):
            remedy = "Mend those rows, or change the formula."
            checks.refuse_rows(f"The column {name!r}", ~np.isfinite(values), values, "is not finite", remedy)
    return matrix
