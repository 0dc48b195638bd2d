"""Pairs each published curve with its numbers at risk, by their names and by their order."""

import re
from collections.abc import Sequence

from survgen.io.sheets import folded


def _words(name: str) -> frozenset[str]:
    """A sign counts, as in HER2+, unless it joins two words."""
    return frozenset(re.findall(r"[^\W\d_]+|\d+|\+|-(?![^\W_])|^-", folded(name)))


def _telling(names: Sequence[str]) -> list[frozenset[str]]:
    """Without the words that they all have."""
    words = list(map(_words, names))
    return [own - frozenset.intersection(*words) for own in words] if len(words) > 1 else words


def matches(curves: Sequence[str], tables: Sequence[str]) -> list[int | None]:
    """For each curve, the table with the same name; or with the same telling words; or with most of its words."""
    found = []
    for curve, telling in zip(curves, _telling(curves), strict=True):
        scores = [
            (folded(table) == folded(curve), own == telling, len(_words(table)) * (_words(table) <= _words(curve)))
            for table, own in zip(tables, _telling(tables), strict=True)
        ]
        best = max(scores)
        found.append(scores.index(best) if any(best) and scores.count(best) == 1 else None)
    return found


def conflict(curves: Sequence[str], tables: Sequence[str], is_whole: bool) -> tuple[int, int] | None:
    """A curve, and the table in another place that has its name. `is_whole` asks that every curve have a match."""
    found = matches(curves, tables)
    if is_whole and None in found:
        return None
    return next(
        ((k, own) for k, own in enumerate(found) if own not in (None, k) and own is not None and found[own] != own),
        None,
    )
