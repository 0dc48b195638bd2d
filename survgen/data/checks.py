"""Turns what users pass into float and boolean arrays, or says what is wrong with it."""

import datetime
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array, Mask
from survgen.data import units

ROWS_SHOWN = 5


class NotANumberError(ValueError, TypeError):
    """Also a TypeError, which is what programs written for lifelines catch for a missing or infinite value."""


def refuse_rows(
    name: str, bad: Mask, values: NDArray[Any], problem: str, remedy: str, error: type[ValueError] = ValueError
) -> None:
    """Raise a ValueError that names the first bad rows, if there are any."""
    if not bad.any():
        return
    rows = np.flatnonzero(bad)
    shown = ", ".join(f"{row} ({values[row]})" for row in rows[:ROWS_SHOWN])
    more = f" and {len(rows) - ROWS_SHOWN} more" if len(rows) > ROWS_SHOWN else ""
    label = "row" if len(rows) == 1 else "rows"
    raise error(f"{name} {problem} in {label} {shown}{more}, counting from 0. {remedy}")


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    """The choice that `value` names, in any letter case."""
    options = {choice.lower(): choice for choice in choices}
    if not isinstance(value, str) or value.lower() not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options.values()))}, not {value!r}.")
    return options[value.lower()]


def flag(name: str, value: object) -> bool:
    """Text is refused, since "no" and "False" would count as true."""
    if isinstance(value, str) or np.ndim(value) != 0:  # type: ignore[arg-type]
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def text(name: str, value: object, wanted: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be {wanted}, not {reprlib.repr(value)}.")
    return value


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def one_number(name: str, value: object, wanted: str = "one number", unit: str | None = None) -> float:
    plain = units.converted(value, name, unit)
    try:
        (number,) = flat_floats(plain, name, unit).tolist()
    except ValueError:
        number = np.nan
    if np.isnan(number):
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    return float(number)


def one_time(name: str, value: object, unit: str | None) -> float:
    if not 0 <= (time := one_number(name, value, "one time", unit)) < np.inf:
        raise ValueError(f"{name} must be a time of 0 or more, not {value!r}.")
    return time


def discount(value: float) -> float:
    if isinstance(value, bool) or not 0 <= (rate := one_number("discount", value, "one yearly rate")) < 1:
        raise ValueError(f"discount must be a yearly rate from 0 to below 1, not {value!r}: 3.5% is 0.035.")
    return rate


def is_offset(label: str) -> bool:
    """Whether this is the label of a formula's term whose coefficient is 1."""
    return label.startswith("offset(")


def significance(alpha: float) -> float:
    if not 0 < one_number("alpha", alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}; 0.05 gives 95% intervals.")
    return alpha


def _column(name: str, values: object, length: int | None) -> NDArray[Any]:
    if isinstance(values, np.ma.MaskedArray):
        refuse_rows(name, np.ma.getmaskarray(values), values.data, "is masked", "Drop or fill those rows.")
    is_plain = isinstance(getattr(values, "dtype", None), np.dtype)
    array = np.asarray(getattr(values, "values", values) if is_plain else values)  # NumPy is slow to probe a Series
    if array.ndim != 1:
        if sum(size > 1 for size in array.shape) > 1:
            raise ValueError(f"{name} must be one column of values, but has shape {array.shape}.")
        array = array.reshape(-1)
    if length is not None and len(array) != length:
        raise ValueError(f"{name} has {len(array)} values but there are {length} durations. Give one value per row.")
    return array


def _as_float(value: object) -> float:
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan


def _floats(name: str, array: NDArray[Any], remedy: str) -> Array:
    if array.dtype.kind in "fiub":
        return array.astype(np.float64)
    if array.dtype.kind not in "OUST":
        raise ValueError(f"{name} must be real numbers, not {array.dtype}. {remedy}")
    converted = np.array([_as_float(value) for value in array.tolist()], dtype=np.float64)
    refuse_rows(name, np.isnan(converted), array, "is missing or not a number", remedy, NotANumberError)
    return converted


def numbers(name: str, values: object, length: int | None) -> Array:
    return _floats(name, _column(name, values, length), "Give a number for every row.")


def in_days(values: object) -> tuple[NDArray[Any], bool]:
    """Timedeltas as days and anything else unchanged, with whether they were timedeltas."""
    array = np.asarray(values)
    if array.dtype == object and any(isinstance(v, datetime.timedelta) for v in array.flat[:100]):
        import pandas as pd

        array = pd.to_timedelta(array.ravel()).to_numpy().reshape(array.shape)
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "D"), True
    return array, False


def as_floats(values: object, name: str = "times", unit: str | None = None) -> Array:
    """Times that carry a unit of their own are converted to `unit`."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(values, object)
    if array.dtype.kind == "m" and isinstance(values, list | tuple) and array.ndim == 1:
        array = np.fromiter(values, object)  # NumPy would give a plain number the unit of a timedelta beside it
    if array.dtype.kind == "m":
        return np.asarray(
            array / np.timedelta64(1, "D") * units.converted(datetime.timedelta(1), name, unit), np.float64
        )
    if array.dtype.kind in "cM":
        raise ValueError(f"{name} must be real numbers, not {array.dtype}.")
    if array.dtype.kind in "OU":
        array = np.frompyfunc(lambda value: units.converted(value, name, unit), 1, 1)(array.astype(object))
    try:
        return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers, not {reprlib.repr(values)}.") from None


def flat_floats(values: object, name: str = "times", unit: str | None = None) -> Array:
    return as_floats(values, name, unit).reshape(-1)


def times(name: str, values: object, length: int | None = None) -> tuple[Array, bool]:
    """A new array of times without NaN, and whether they came as timedeltas."""
    array, is_days = in_days(_column(name, values, length))
    if array.dtype.kind == "M":
        raise ValueError(f"{name} holds dates. Subtract each subject's start date to get a duration.")
    result = _floats(name, array, "Give a number for every row, or drop those rows.")
    refuse_rows(name, np.isnan(result), result, "is missing (NaN)", "Fill in or drop those rows.", NotANumberError)
    return result, is_days


def events(name: str, values: object, length: int) -> Mask:
    return _column(name, _event_flags(name, _column(name, values, None)), length)


def _event_flags(name: str, array: NDArray[Any]) -> Mask:
    if array.dtype.kind == "b":
        return array.copy()
    remedy = "Use 1 or True for an observed event, and 0 or False for a censored row."
    codes = _floats(name, array, remedy)
    refuse_rows(name, np.isnan(codes), array, "is missing", remedy, NotANumberError)
    observed: Mask = codes == 1
    bad = (codes != 0) & ~observed
    if bad.any() and np.all(observed | (codes == 2)):
        remedy += f" These look coded 1 and 2, as in R: if 2 means an event, pass {name} == 2."
    refuse_rows(name, bad, array, "is not 0 or 1", remedy)
    return observed


def weights(values: object, length: int) -> Array:
    remedy = "Give each row a finite weight of 0 or more."
    result = _floats("weights", _column("weights", values, length), remedy)
    bad = ~((result >= 0) & (result < np.inf))
    refuse_rows("weights", bad, result, "is negative, missing or infinite", remedy)
    if not result.any():
        raise ValueError("weights are all 0. At least one row needs a positive weight.")
    return result
