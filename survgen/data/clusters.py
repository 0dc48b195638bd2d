"""Rows that belong together, as those of one patient or one centre do."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survgen._kernels import Array
from survgen.data import checks

if TYPE_CHECKING:
    import pandas as pd

Keys = NDArray[np.uint64]
FEW_CLUSTERS = 50  # with fewer, a sandwich variance is too small and too erratic for the normal's critical value


def keys_of(name: str, labels: pd.Series) -> Keys:
    """One label has one key in every data set, so that fits can tell which clusters they share."""
    import pandas as pd

    codes, distinct = pd.factorize(labels)
    checks.refuse_rows(name, codes < 0, labels.to_numpy(), "is missing", "Give every row its label.")
    keys: Keys = pd.util.hash_array(np.array([str(label) for label in distinct], object))[codes]
    return keys


def widened(z: float, n_clusters: int | None) -> float:
    """With G clusters that are few, the variance is times G / (G - 2), and the critical value is Student's on G - 2."""
    if n_clusters is None or n_clusters >= FEW_CLUSTERS:
        return z
    from scipy.special import ndtr, stdtrit  # slow to import, and a plain fit does without it

    df = max(n_clusters - 2, 1)
    return float(-stdtrit(df, ndtr(-z)) * np.sqrt(n_clusters / df))


class ByCluster(NamedTuple):
    """`values` has a row for each of `keys`."""

    keys: Keys
    values: Array

    @staticmethod
    def summed(keys: Keys | None, values: Array) -> ByCluster:
        """Without keys, each row is a cluster that nothing else shares."""
        if keys is None:
            return ByCluster(np.empty(0, np.uint64), values)
        import pandas as pd

        codes, distinct = pd.factorize(keys)
        totals = np.zeros((len(distinct), *values.shape[1:]))
        np.add.at(totals, codes, values)
        return ByCluster(distinct, totals)

    def products(self, other: ByCluster) -> Array:
        """Of each column with each of the other's, summed over the clusters that they share."""
        _, own, others = np.intersect1d(self.keys, other.keys, assume_unique=True, return_indices=True)
        return self.values[own].T @ other.values[others]

    def orthonormal(self) -> ByCluster:
        """With the orthonormal columns that are nearest to its own."""
        left, sizes, right = np.linalg.svd(np.nan_to_num(self.values, posinf=0, neginf=0), full_matrices=False)
        return ByCluster(self.keys, left * (sizes > 1e-7 * sizes.max(initial=0.0)) @ right)
