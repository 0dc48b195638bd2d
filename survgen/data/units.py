"""The units of time that can be turned into years, and times that carry their own."""

import datetime
import re
from typing import TypeAlias

import numpy as np

Time: TypeAlias = float | str | datetime.timedelta | np.timedelta64
_WITH_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)?\s*([a-z]+)\s*")
_SHORT = {"d": "day", "w": "week", "wk": "week", "m": "month", "mo": "month", "mth": "month", "y": "year", "yr": "year"}
_PER_YEAR = {"day": 365.25, "week": 365.25 / 7, "month": 12.0, "year": 1.0}


def per_year(unit: object) -> float | None:
    """How many of `unit` make a year, if it is known."""
    return _PER_YEAR.get(unit.strip().lower().removesuffix("s")) if isinstance(unit, str) else None


def checked_per_year(unit: object, need: str) -> float:
    if (count := per_year(unit)) is None:
        problem = "is missing" if unit is None else f"is {unit!r}"
        raise ValueError(
            f"{need}, so the data's unit of time is needed, and it {problem}. Give time_unit as 'days', 'weeks', "
            "'months' or 'years'; in a command it is --unit."
        )
    return count


def unit_with(count: float) -> str | None:
    """The unit of which so many make a year."""
    return next((f"{name}s" for name, own in _PER_YEAR.items() if own == count), None)


def are_alike(unit: str, other: str) -> bool:
    return unit == other or per_year(unit) == (per_year(other) or 0.0)


def stated(text: str) -> tuple[float, float] | None:
    """The number in text such as "40y" or "6 months", and how many of its unit make a year. "month" is one month."""
    if not (match := _WITH_UNIT.fullmatch(text.lower())) or match[2] == "ms":
        return None
    count = per_year(_SHORT.get(match[2].removesuffix("s"), match[2]) if match[1] else match[2])
    return None if count is None else (float(match[1] or 1), count)


def converted(value: object, name: str, unit: str | None) -> object:
    """In `unit`, if it is a timedelta or text with a unit. Where the data's unit is unknown, timedeltas are in days."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        days = value / (np.timedelta64(1, "D") if isinstance(value, np.timedelta64) else datetime.timedelta(1))
        return days * (checked_per_year(unit, f"{name} is a timedelta") / 365.25) if unit else days
    if isinstance(value, str) and (found := stated(value)):
        return found[0] * (checked_per_year(unit, f"{name} is given as {value!r}") / found[1])
    return value
