"""The words that label a row of totals or statistics."""

import re
from collections.abc import Iterable

# These are seldom anything else. A level can still be called Total or Average.
_CLEAR = (
    "total sum mean average avg median overall summe gesamt mittelwert durchschnitt moyenne somme promedio suma soma "
    "totaal gemiddelde итог всего среднее 合計 合计 总计 平均"
)
_STEM = rf"(?:grand |sub[- ]?|zwischen)?(?:{'|'.join(_CLEAR.split())})(?:s|e|\u043e|値|值)?"
BARE = re.compile(rf"{_STEM}[ .:]*(?:\(.*\))?")
QUALIFIED = re.compile(rf"{_STEM}\W.*|.*\W{_STEM}[ .:]*")
# These are also a response, a flag or a first name.
DOUBTFUL = re.compile(
    r"(?:s\.?d|s\.?e\.?m?|st(?:an)?d(?:ard)?\.? ?(?:dev|err)?\w*|min(?:imum)?|max(?:imum)?|n|count|range|iqr|"
    r"var(?:iance)?|mode|all|media)[ .:]*"
)


def may_hold_summary(columns: Iterable[Iterable[object]]) -> bool:
    """A quick look, which spares most files a closer one."""
    text = "\n".join([cell for column in columns for cell in set(column) if type(cell) is str]).casefold()
    words = [word for word in _CLEAR.split() if word in text]
    return any(QUALIFIED.fullmatch(line) or BARE.fullmatch(line) for line in map(str.strip, text.split("\n")) if words)
