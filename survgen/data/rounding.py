"""How times were rounded when they were recorded, and so the interval that each event stands for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data import checks

# The share of a step that lies after the recorded time.
_LATER = {"nearest": 0.5, "up": 0.0, "down": 1.0}


class Resolution(NamedTuple):
    step: float
    rounding: str = "nearest"

    @staticmethod
    def checked(resolution: object, rounding: str, unit: str | None = None) -> Resolution | None:
        rounding = checks.one_of("rounding", rounding, list(_LATER))
        if resolution is None:
            if rounding != "nearest":
                raise ValueError(f"rounding={rounding!r} needs the step that times were rounded to. Give resolution.")
            return None
        try:
            steps = checks.flat_floats(resolution, "resolution", unit)
        except (TypeError, ValueError):
            steps = np.empty(0)
        if isinstance(resolution, bool) or len(steps) != 1 or not 0 < steps[0] < np.inf:
            raise ValueError(
                f"resolution must be one positive number, the step that times were rounded to, not {resolution!r}."
            )
        return Resolution(float(steps[0]), rounding)

    def __str__(self) -> str:
        return f"{self.step:g}" + ("" if self.rounding == "nearest" else f", rounded {self.rounding}")

    @property
    def for_zero(self) -> float:
        """The time that is kept for an event recorded at 0, since logs are taken of it."""
        return self.step / 4

    def latest(self, recorded: Array, entry: Array | float = 0.0) -> Array:
        """The end of the interval that rounds to each time. Half a step or less stands for 0, unless entry is later."""
        later = _LATER[self.rounding] * self.step
        return np.where((recorded <= self.step / 2) & (later > entry), 0.0, recorded) + later

    def recorded(self, t: Array) -> Array:
        rounded: Array = {"nearest": np.rint, "up": np.ceil, "down": np.floor}[self.rounding](t / self.step) * self.step
        return rounded
