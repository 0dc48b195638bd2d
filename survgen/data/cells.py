"""Labels for the distinct columns of a matrix. NumPy's `unique` along an axis takes twenty times as long."""

from collections.abc import Sequence

import numpy as np

from survgen._kernels import Array
from survgen.data.mortality import Codes


def _ranks(values: Array) -> Codes:
    """Among the distinct values. Whole numbers in a short range are counted, which is faster than sorting them."""
    least, most = values.min(initial=np.inf), values.max(initial=-np.inf)
    is_short = -1e15 < least <= most < min(least + 4 * len(values), 1e15)
    if is_short and np.array_equal(whole := values.astype(np.intp), values):
        whole -= int(least)
        ranks: Codes = (np.cumsum(np.bincount(whole) > 0) - 1).take(whole)
        return ranks
    return np.unique(values, return_inverse=True)[1]


def cells_of(places: Array | Sequence[Array]) -> Codes:
    """Each column's rank among the distinct ones."""
    labels = few_cells_of(places, np.inf)
    assert labels is not None
    return labels


def few_cells_of(places: Array | Sequence[Array], most: float) -> Codes | None:
    """The same; or None, as soon as they are more than `most`."""
    labels = np.zeros(np.shape(places[:1])[1], np.intp)
    for row in places:
        if len(row) > 2 * most and len(np.unique(row[: 2 * int(most)])) > most:
            return None
        ranks = _ranks(row)
        labels = _ranks(labels * (ranks.max(initial=0) + 1.0) + ranks) if labels.any() else ranks
        if labels.max(initial=0) >= most:
            return None
    return labels


def members_of(labels: Codes) -> Codes:
    """One position for each label."""
    members = np.empty(labels.max(initial=-1) + 1, np.intp)
    members[labels] = np.arange(len(labels))
    return members
