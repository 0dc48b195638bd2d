"""Whole curves for a set of draws: every source of uncertainty at the scores that a `Sampler` gave it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from survgen._kernels import Array, Mask
from survgen.inference.estimate import Estimate
from survgen.inference.prediction.draws import Sampler
from survgen.inference.prediction.hazards import Drawn, sampling_of
from survgen.inference.uncertainty.drift import DrawnScore, DriftScore
from survgen.inference.uncertainty.normal import Gaussian
from survgen.inference.uncertainty.region import LikelihoodRegion
from survgen.inference.uncertainty.uncertain import Points, Uncertain

_MOST_WALKS = 100  # along a profile region, since each takes a few fits. A draw takes the walk nearest to its scores


def rounded(values: Array, digits: int = 5) -> Array:
    """Which keeps a workbook small. The digits are of each column's standard deviation when the others are held."""
    columns = values.reshape(len(values), -1)
    spreads = np.maximum(columns.std(axis=0), 1e-12)
    correlations = (columns - columns.mean(axis=0)).T / spreads[:, None] @ (columns - columns.mean(axis=0)) / spreads
    held = spreads / np.sqrt(np.linalg.inv(correlations / len(values) + 1e-12 * np.eye(len(spreads))).diagonal())
    scale = 10.0 ** (digits - np.floor(np.log10(held))).clip(0, 15)
    found: Array = np.rint(columns * scale).reshape(values.shape) / scale
    return found


@dataclass(frozen=True, eq=False)
class Drawing:
    """Its arrays have a row for each draw. An `Uncertain` array has its values in the draws at the source `points`."""

    sampler: Sampler
    alpha: float
    points: Points = field(default_factory=Points)
    chosen: Mask | slice = field(default_factory=lambda: slice(None))  # among the sampler's draws
    _known: dict[Estimate, Array] = field(default_factory=dict)

    def only(self, chosen: Mask) -> Drawing:
        return replace(self, points=Points(), chosen=chosen)

    @property
    def count(self) -> int:
        return len(self.sampler.model_choices[self.chosen])

    def _coefficients(self, fit: Estimate) -> Array:
        source = sampling_of(fit, self.alpha)
        if fit.region is None:
            return fit.coefficients + self.sampler.scores(source, fit.curve_factor.shape[1]).T @ fit.curve_factor.T
        scores = self.sampler.scores(source, len(fit.coefficients)).T
        if not isinstance(fit.region, LikelihoodRegion):  # a saved model has no likelihood to walk on
            return np.tile(fit.coefficients, (len(scores), 1))
        walked = scores[:_MOST_WALKS]
        nearest = np.argmin(np.sum(walked**2, axis=1) - 2 * scores @ walked.T, axis=1)
        found: Array = fit.region.draws(walked, by_axis=True)[nearest]
        return found

    def of_fit(self, fit: Estimate) -> Drawn:
        if fit not in self._known:
            self._known[fit] = rounded(self._coefficients(fit), digits=2)
        return Drawn(self.points, self._known[fit][self.chosen])

    def of_score(self, score: DriftScore) -> DrawnScore:
        return DrawnScore(self.alpha, self.points, rounded(self.sampler.scores(score, 1)[0], digits=2)[self.chosen])

    def of_values(self, values: Uncertain) -> Uncertain:
        """Whose only source is a `Gaussian`."""
        (source,) = values.gradients
        assert isinstance(source, Gaussian)
        loadings = source.loadings(values)
        moves = np.tensordot(self.sampler.scores(source, len(loadings)).T[self.chosen], loadings, 1)
        return Uncertain(values.value, moved={self.points: values.value + moves})
