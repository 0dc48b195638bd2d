"""Who the subjects of a fit are, so that they keep their weights and their ages when a frame of them comes back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from survgen._kernels import Array
from survgen.data import checks, frames
from survgen.data.background import Background


class Subjects(NamedTuple):
    """A subject's identity is its label in `frame`, together with its covariates there. A saved model has no frame."""

    frame: pd.DataFrame | None
    weights: Array
    background: Background | None = None
    weights_col: str | None = None
    are_fitted: bool = True

    def _positions(self, frame: pd.DataFrame) -> NDArray[np.intp] | None:
        """Of the frame's rows among these subjects, if every one of them is here."""
        if self.frame is None:
            return None
        index = frame.index
        if index.equals(self.frame.index):
            positions = np.arange(len(index))
        elif self.frame.index.is_unique and not index.equals(pd.RangeIndex(len(index))):  # that is no one's label
            positions = self.frame.index.get_indexer(index)
        else:
            return None
        shared = (name for name in frame.columns if str(name) in self.frame.columns)
        is_same = (
            np.array_equal(self.frame[str(name)].to_numpy()[positions], frame[name].to_numpy()) for name in shared
        )
        return positions if positions.min(initial=0) >= 0 and all(is_same) else None

    def is_aged_as(self, background: Background) -> bool:
        """Whether these are the very lives that the subjects were fitted with."""
        if self.background is None or len(keys := background.keys) != len(self.background.keys):
            return False
        return bool(keys) and all(map(np.array_equal, keys, self.background.keys))

    def like(self, frame: pd.DataFrame) -> Subjects:
        """The rows of another frame. Their weights are those of its own column, or else those they were fitted with."""
        positions = self._positions(frame)
        if self.weights_col is not None and self.weights_col in frame.columns:
            weights = checks.weights(frames.column(frame, self.weights_col), len(frame))
        else:
            weights = np.ones(len(frame)) if positions is None else checks.weights(self.weights[positions], len(frame))
        background = None if positions is None or self.background is None else self.background.take(positions)
        return Subjects(frame, weights, background, self.weights_col, positions is not None)
