"""Users' tables, of whatever library, as pandas columns of a few plain types."""

import datetime
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from survgen.data import checks


def _converted(values: nw.Series[Any]) -> pd.Series:
    """narwhals' own conversion would need pyarrow, even for polars."""
    dtype = values.dtype
    if isinstance(dtype, nw.Enum):
        return pd.Series(pd.Categorical(values.to_list(), list(dtype.categories)), name=values.name)
    if values.implementation.is_pyarrow():
        return values.to_native().to_pandas().rename(values.name)
    is_plain = dtype.is_float() or dtype.is_integer() or dtype in (nw.Date, nw.Datetime, nw.Duration)
    return pd.Series(values.to_numpy() if is_plain else values.to_list(), name=values.name)


def as_series(values: object) -> pd.Series:
    column = values if isinstance(values, pd.Series) else nw.from_native(values, series_only=True, pass_through=True)
    if isinstance(column, nw.Series):
        return _converted(column).rename(column.name or None)
    return pd.Series(values.to_pandas() if hasattr(values, "to_pandas") else values)  # a bare Arrow array


def as_frame(table: object, name: str = "df") -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    found = nw.from_native(table, pass_through=True)
    found = found.collect() if isinstance(found, nw.LazyFrame) else found
    if not isinstance(found, nw.DataFrame):
        raise TypeError(
            f"{name} must be a pandas DataFrame, or a polars or Arrow table, with a row for each subject; "
            f"not {type(table).__name__}."
        )
    return pd.DataFrame({own: _converted(found[own]) for own in found.columns}, index=pd.RangeIndex(len(found)))


def column(frame: pd.DataFrame, name: object) -> pd.Series:
    if name not in frame.columns:
        raise ValueError(f"There is no column {name!r}. The data have: {', '.join(map(str, frame.columns))}.")
    if isinstance(values := frame[name], pd.DataFrame):
        raise ValueError(f"Two columns are called {name!r}. Rename one.")
    return values


def _plain(name: str, values: pd.Series) -> pd.Series:
    if values.hasnans:
        remedy = "Fill in or drop those rows, or leave the column out."
        checks.refuse_rows(f"The column {name!r}", values.isna().to_numpy(), values.to_numpy(), "is missing", remedy)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    values = values.infer_objects() if isinstance(values.dtype, np.dtype) else pd.Series(values.tolist())
    kinds = set(map(type, values)) if values.dtype == object else set()
    if values.dtype.kind in "mM" or any(issubclass(kind, datetime.date | datetime.timedelta) for kind in kinds):
        raise ValueError(f"The column {name!r} holds dates or timedeltas. Convert it to a number first.")
    if values.dtype.kind == "c":
        raise ValueError(f"The column {name!r} holds complex numbers. Give real ones.")
    is_numbers = bool(kinds) and all(issubclass(kind, Real | Decimal) for kind in kinds)
    return values.astype(np.float64) if is_numbers else values


class Column(NamedTuple):
    """NumPy numbers, text or a categorical, with nothing missing. Text and categoricals also come as codes."""

    values: Any
    codes: NDArray[np.intp] | None = None
    levels: list[Any] | None = None


def _checked(name: str, series: pd.Series) -> Column:
    values = series.values
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub" and not np.isnan(values).any():
        return Column(values)
    if isinstance(values, np.ndarray) and values.dtype == object and len(values) and isinstance(values[0], str):
        codes, levels = pd.factorize(values)
        if codes.min() >= 0 and all(isinstance(level, str) for level in levels):
            order = np.argsort(levels)
            return Column(values, np.argsort(order)[codes], levels[order].tolist())
    values = _plain(name, series).values
    if isinstance(values, pd.Categorical):
        return Column(values, values.codes.astype(np.intp), list(values.categories))
    return Column(values)


def with_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """As `assign`, which would copy all the others."""
    frame = frame.copy(deep=False)
    for name, values in columns.items():
        frame[name] = values
    return frame


class _OwnFrame(pd.DataFrame):  # type: ignore[misc]
    """No user can change its columns, so they need no further copy."""


class Snapshot(NamedTuple):
    """Columns that can become a frame later, since making one takes a tenth of a small fit's time."""

    columns: dict[str, Any]
    rows: pd.Index | None = None

    def frame(self) -> pd.DataFrame:
        return _OwnFrame(self.columns, self.rows, copy=False)


class Covariates:
    """A frame's columns under their names as text. Each is checked once, when it is first asked for."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        if any(type(name) is not str for name in frame.columns):
            self._frame = frame.copy(deep=False)
            self._frame.columns = [str(name) for name in frame.columns]
        self._columns: dict[str, Column] = {}
        self.index = frame.index

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = _checked(name, column(self._frame, name))
        return self._columns[name]

    def copied(self, names: Iterable[str]) -> Snapshot:
        is_own = isinstance(self._frame, _OwnFrame)
        return Snapshot({name: self[name].values if is_own else self[name].values.copy() for name in names}, self.index)

    def frame(self, names: Iterable[str]) -> pd.DataFrame:
        """Those columns, with their rows numbered from 0."""
        return self.copied(names)._replace(rows=pd.RangeIndex(len(self.index))).frame()
