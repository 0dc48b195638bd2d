"""Many fits in one call to the kernel, where they differ only in their weights and each has one maximum."""

import numpy as np

from survgen._kernels import DOUBTFUL, Array
from survgen.families.likelihood import row_terms
from survgen.search.landscape import VALUE, Landscape
from survgen.search.multistart import SINGLE_RUN


def reweighted_maxima(landscape: Landscape, start: Array, weights: Array) -> Array:
    """The coefficients for each row of weights of the landscape's rows; or NaN, where the maximum is not sharp."""
    covered, terms, _ = zip(*row_terms(landscape.rows), strict=True)  # a unimodal likelihood has no negative term
    objective, coordinates, n = landscape.objective(list(terms)), landscape.coordinates, len(start)
    box, tolerance = landscape.box, SINGLE_RUN.tolerance * landscape.value_unit
    by_term = weights.take(np.concatenate(covered), axis=1)
    table = objective.maximise(
        coordinates.locate(start)[None], box.lower, box.upper, SINGLE_RUN.evaluations, tolerance, weights=by_term
    )
    z, is_free = table[:, :n], box.lower < box.upper
    is_sharp = (table[:, -1] > 0) & ~box.meets(z).any(axis=1)
    information = -table[is_sharp, 2 * n : VALUE].reshape(is_sharp.sum(), n, n)[:, is_free][..., is_free]
    is_sharp[is_sharp] = np.linalg.eigvalsh(information).min(axis=1, initial=np.inf) > DOUBTFUL * landscape.value_unit
    if landscape.monotonicity is not None:
        is_sharp &= np.array([objective.slack(own) >= 0 for own in z])
    return np.where(is_sharp[:, None], coordinates.centre + coordinates.moves(z.T).T, np.nan)
