"""The words that label a row of totals or statistics."""

import re
from collections.abc import Iterable

# These are seldom anything else. A level can still be called Total or Average.
_SUMS = "total sum summe gesamt somme suma soma totaal итог всего 合計 合计 总计"
_CLEAR = f"{_SUMS} mean average avg median overall mittelwert durchschnitt moyenne promedio gemiddelde среднее 平均"
_STEM = rf"(?:grand |sub[- ]?|zwischen)?(?:{'|'.join(_CLEAR.split())})(?:s|e|\u043e|値|值)?"
BARE = re.compile(rf"{_STEM}[ .:]*(?:\(.*\))?")
QUALIFIED = re.compile(rf"{_STEM}\W.*|.*\W{_STEM}[ .:]*")
# These are also a response, a flag or a first name.
DOUBTFUL = re.compile(
    r"(?:s\.?d|s\.?e\.?m?|st(?:an)?d(?:ard)?\.? ?(?:dev|err)?\w*|min(?:imum)?|max(?:imum)?|n|count|range|iqr|"
    r"var(?:iance)?|mode|all|media)[ .:]*"
)


def is_sum(word: str) -> bool:
    return any(stem in word for stem in _SUMS.split())


def may_hold_summary(columns: Iterable[Iterable[object]]) -> bool:
    """A quick look, which spares most files a closer one."""
    text = "\n".join([cell for column in columns for cell in set(column) if type(cell) is str]).casefold()
    lines = text.split("\n") if any(word in text for word in _CLEAR.split()) else []
    return any(QUALIFIED.fullmatch(line) or BARE.fullmatch(line) for line in map(str.strip, lines) if len(line) < 100)
