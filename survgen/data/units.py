"""The units of time that can be turned into years."""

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
