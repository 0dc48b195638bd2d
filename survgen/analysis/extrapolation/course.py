"""What the analyst assumes of the curves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survgen.data.background import Lives
from survgen.inference.prediction.waning import Waning
from survgen.inference.uncertainty.limits import critical_value


class Comparator(NamedTuple):
    """A hazard ratio to the reference arm, with its 95% limits."""

    label: str
    ratio: float
    lower: float
    upper: float

    @property
    def standard_error(self) -> float:
        """Of its log."""
        return float(np.log(self.upper / self.lower)) / (2 * critical_value(0.05))


@dataclass(frozen=True)
class Course:
    waning: Waning | None = None
    cure_after: float | None = None
    tail_after: float | None = None
    floor: Lives | None = None
    comparators: tuple[Comparator, ...] = ()


AS_FITTED = Course()
