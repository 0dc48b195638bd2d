"""The terms of an extrapolation: how far it goes, how it is discounted, and what it assumes."""

import math
from dataclasses import dataclass, replace
from typing import Any

from survgen.analysis.extrapolation.course import Course
from survgen.inference.prediction.timeline import Window
from survgen.inference.prediction.waning import Waning


@dataclass(frozen=True)
class Terms:
    horizon: float
    discount: float
    course: Course
    unit: str
    per_year: float
    may_wane: bool  # there are arms, and the user has named the reference

    @property
    def waning(self) -> Waning | None:
        return self.course.waning

    def under(self, **changes: Any) -> "Terms":
        return replace(self, course=replace(self.course, **changes))

    def window(self, origin: float) -> Window:
        return Window(origin, self.horizon, math.log1p(self.discount) / self.per_year)

    def years(self, t: float) -> str:
        text = f"{t / self.per_year:.3g}" if t < 999 * self.per_year else f"{t / self.per_year:.0f}"
        return f"{text} year{'s' * (text != '1')}"

    def waning_text(self, waning: Waning | None) -> str:
        if waning is None:
            return "none"
        if waning.start >= self.horizon:
            return "effect kept for life"
        first, last = map(self.years, waning)
        return f"sudden, at {first}" if waning[0] == waning[1] else f"from {first.split()[0]} to {last}"
