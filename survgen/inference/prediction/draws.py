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
from survgen.inference.uncertainty.uncertain import Uncertainty


class Sampler:
    """Its estimands are single numbers."""

    def __init__(self, count: int, generator: np.random.Generator) -> None:
        self._count, self._generator = count, generator
        self._slices = ndtri((np.arange(count) + generator.uniform(1e-9, 1 - 1e-9, count)) / count)
        self._model_choices = generator.random(count)  # one model serves every arm of a draw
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

    def _normal_scores(self, estimand: Estimand) -> Array:
        values, total, sizes = estimand.values, np.zeros(self._count), [np.zeros(())]
        sources = estimand.confidence.sources(values)
        for source in sources:
            loadings = np.nan_to_num(source.loadings(values).reshape(-1))
            if source not in self._scores:
                self._scores[source] = self._new_scores(source, len(loadings))
            total += loadings @ self._scores[source]
            sizes.insert(-1, np.array(np.linalg.norm(loadings)))
        deviation = in_squares(sizes, correlations_of(sources, values)).item()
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
        chosen = np.searchsorted(np.cumsum(mixture.weights)[:-1], self._model_choices)
        return self._in_order_of(mixture, by_model[chosen, 0, np.arange(self._count)])

    def draws(self, estimands: Sequence[Estimand | AveragedEstimand]) -> Array:
        """With a row for each draw."""
        return np.column_stack([self._of_one(estimand) for estimand in estimands])
