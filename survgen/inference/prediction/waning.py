"""The fading of a treatment's effect between two times."""

from typing import NamedTuple

import numpy as np

from survgen._kernels import Array


class Waning(NamedTuple):
    """When the effect starts to fade, and when it is gone."""

    start: float
    end: float

    def effect_left(self, t: Array) -> Array:
        if self.start == self.end:
            return (t < self.start).astype(np.float64)
        return np.clip((self.end - t) / (self.end - self.start), 0.0, 1.0)
