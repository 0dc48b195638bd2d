"""What the report's template lays out."""

from collections.abc import Sequence
from typing import NamedTuple

from survgen.report.figures import Picture


class Table(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    n_labels: int = 1


class Section(NamedTuple):
    title: str
    verdict: list[str]  # for the top of the page
    tables: list[Table]
    pictures: list[Picture]
    warnings: list[tuple[str, str]]
    points: Sequence[str] = ()
    is_lead: bool = False  # the page opens with it, and other verdicts then stay in their own sections
