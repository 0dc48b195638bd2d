"""Notices columns that are paired by position, though their labels say that they are in different orders."""

import warnings
from typing import Any


def _index(values: object) -> Any:
    """A pandas object's, or that of the Series which a cohort was made from."""
    index = getattr(values, "index", None)
    index = getattr(values, "_index", None) if index is None else index
    return index if hasattr(index, "get_indexer") else None


def checked(**columns: object) -> Any:
    """The first index among them. Rows stay paired by position, since a fresh index may only look like a label."""
    indexes = [(name, index) for name, values in columns.items() if (index := _index(values)) is not None]
    for name, index in indexes[1:]:
        first_name, first = indexes[0]
        if len(index) == len(first) and not index.equals(first) and index.isin(first).all() and first.isin(index).all():
            warnings.warn(
                f"The indexes of {first_name} and {name} hold the same labels in different orders, and their rows were "
                "paired by position. If the labels name the subjects, put both in one order, as with .loc. If the "
                "positions are right, pass arrays.",
                stacklevel=3,
            )
            break
    return indexes[0][1] if indexes else None
