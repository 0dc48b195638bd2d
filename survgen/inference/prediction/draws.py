"""Joint draws of several estimands, from the very distributions that give their confidence limits.

Each source of uncertainty gets standard normal scores, which all the estimands share. These settle how the draws of
different estimands go together. Each estimand's values then come from its own quantile function, one from each of as
many equally likely slices as there are draws. That is a Latin hypercube sample, so quantiles carry little noise.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from survgen._kernels import Array
from survgen.inference.prediction.average import AveragedEstimand
from survgen.inference.prediction.estimands import Estimand
from survgen.inference.prediction.individuals import batches
from survgen.inference.uncertainty.combinations import Mixture, correlations_of, in_squares
from survgen.inference.uncertainty.uncertain import Uncertain, Uncertainty


def _deviation(values: Uncertain, sources: Sequence[Uncertainty]) -> float:
    sizes = [np.array(np.linalg.norm(np.nan_to_num(source.loadings(values)))) for source in sources]
    return float(in_squares([*sizes, np.zeros(())], correlations_of(sources, values)).item())


def sampling_correlation(one: Estimand, other: Estimand) -> float:
    first, second, both = (
        _deviation(own, [source for source in own.sources if source.is_sampling])
        for own in (one.values, other.values, one.values + other.values)
    )
    return float(np.clip((both**2 - first**2 - second**2) / (2 * first * second), -1, 1)) if first * second else 0.0


class Sampler:
    """Its estimands are single numbers."""

    def __init__(self, count: int, generator: np.random.Generator) -> None:
        self._count, self._generator = count, generator
        self._slices = ndtri((np.arange(count) + generator.uniform(1e-9, 1 - 1e-9, count)) / count)
        self.model_choices = generator.random(count)  # one model serves every arm of a draw
        self._scores: dict[Uncertainty, Array] = {}
        self._linked: list[Uncertainty] = []  # the sources that have clusters
        self._among_linked = np.empty((0, 0))  # the correlations of their axes

    def _new_scores(self, source: Uncertainty, n_axes: int) -> Array:
        """Given those of any earlier source that has clusters in common with it."""
        scores = self._generator.normal(size=(n_axes, self._count))
        if source.influences is None:
            return scores
        shared = np.hstack(
            [np.empty((n_axes, 0)), *(own for other in self._linked if (own := source.correlations(other)) is not None)]
        )
        earlier = np.vstack([scores[:0], *(self._scores[other] for other in self._linked)])
        slopes = shared @ np.linalg.pinv(self._among_linked, 1e-9, hermitian=True)
        variances, axes = np.linalg.eigh(np.eye(n_axes) - slopes @ shared.T)
        self._linked.append(source)
        self._among_linked = np.block([[self._among_linked, shared.T], [shared, np.eye(n_axes)]])
        found: Array = slopes @ earlier + axes * np.sqrt(variances.clip(0)) @ scores
        return found

    def scores(self, source: Uncertainty, n_axes: int) -> Array:
        """With a row for each axis."""
        if source not in self._scores:
            self._scores[source] = self._new_scores(source, n_axes)
        return self._scores[source]

    def tie(self, first: Uncertainty, second: Uncertainty, correlation: float) -> None:
        """Two sources of one axis, of which the second has no scores yet."""
        own = self._generator.normal(size=(1, self._count)) * np.sqrt(max(1 - correlation**2, 0.0))
        self._scores[second] = correlation * self.scores(first, 1) + own

    def _normal_scores(self, estimand: Estimand) -> Array:
        values, total = estimand.values, np.zeros(self._count)
        sources = estimand.confidence.sources(values)
        for source in sources:
            loadings = np.nan_to_num(source.loadings(values).reshape(-1))
            total += loadings @ self.scores(source, len(loadings))
        deviation = _deviation(values, sources)
        return total / deviation if deviation else self._generator.normal(size=self._count)

    def _in_order_of(self, mixture: Mixture, order: Array) -> Array:
        parts = batches(self._count, len(mixture.weights))
        quantiles = np.concatenate([mixture.quantiles(self._slices[None, part])[0] for part in parts])
        return quantiles[np.argsort(np.argsort(order))]

    def _of_one(self, estimand: Estimand | AveragedEstimand) -> Array:
        if isinstance(estimand, Estimand):
            alone = Mixture.of([estimand.interval()], np.ones(1), estimand.link, estimand.alpha)
            return self._in_order_of(alone, self._normal_scores(estimand))
        mixture = estimand.mixture
        by_model = mixture.of_each(np.array([self._normal_scores(own.with_drift())[None] for own in estimand.members]))
        chosen = np.searchsorted(np.cumsum(mixture.weights)[:-1], self.model_choices)
        return self._in_order_of(mixture, by_model[chosen, 0, np.arange(self._count)])

    def draws(self, estimands: Sequence[Estimand | AveragedEstimand]) -> Array:
        """With a row for each draw."""
        return np.column_stack([self._of_one(estimand) for estimand in estimands])
