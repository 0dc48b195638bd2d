"""The words that label a row of totals or statistics."""

import re
from collections.abc import Collection

from survgen.io.sheets import text_lines

# These are seldom anything else. A level can still be called Total or Average.
_SUMS = "total sum summe gesamt somme suma soma totaal итог всего 合計 合计 总计"
_CLEAR = f"{_SUMS} mean average avg median overall mittelwert durchschnitt moyenne promedio gemiddelde среднее 平均"
_LONGEST = 100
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


def kind_of(word: str) -> re.Pattern[str] | None:
    return next((kind for kind in (BARE, QUALIFIED, DOUBTFUL) if len(word) < _LONGEST and kind.fullmatch(word)), None)


def may_hold_summary(cells: Collection[object], is_first: bool = False) -> bool:
    """A quick look, which spares most columns a closer one. The first may also have a doubtful word, or a blank."""
    text = text_lines(cells).casefold()
    if is_first and re.search(r"\n\D{0,25}\n", f"\n{text}\n"):
        return True
    lines = set(text.split("\n")) if any(word in text for word in _CLEAR.split()) else ()
    return any(kind_of(line.strip()) in (BARE, QUALIFIED) for line in lines)
