"""What was learnt of how hazards go on in one kind of trial, and the file that holds it for every setting."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data import checks
from survgen.data.reference_trials import SETTINGS
from survgen.inference.prediction.drifting import Spread

TERMS = ("constant", "log cumulative hazard", "trend", "late log hazard ratio", "overall log hazard ratio")
RARE = 0.005  # the share of the reference arms that lie beyond each end of a term's range
_NO_SETTING, _DIGITS = "none", 3


class ReferenceClass(NamedTuple):
    """The arrays have a row for each of `TERMS`."""

    setting: str | None
    coefficients: Array  # as they stand, and times the log stretch
    ranges: Array  # of the terms in the reference trials, within which they are held
    spread: Spread
    curves: int
    publications: int
    source: str

    def record(self) -> dict[str, Any]:
        rows = np.hstack([self.coefficients, self.ranges]).round(_DIGITS).tolist()
        columns = ("coefficient", "times_log_stretch", "least", "most")
        return {
            "curves": self.curves,
            "publications": self.publications,
            "spread": {name: round(value, _DIGITS) for name, value in self.spread._asdict().items()},
            "terms": {term: dict(zip(columns, row, strict=True)) for term, row in zip(TERMS, rows, strict=True)},
        }

    @staticmethod
    def from_record(setting: str | None, record: dict[str, Any], source: str) -> ReferenceClass:
        table = np.array([list(record["terms"][term].values()) for term in TERMS])
        counts = record["curves"], record["publications"]
        return ReferenceClass(setting, table[:, :2], table[:, 2:], Spread(**record["spread"]), *counts, source)


def file_text(classes: Mapping[str | None, ReferenceClass]) -> str:
    settings = {setting or _NO_SETTING: own.record() for setting, own in classes.items()}
    return json.dumps({"source": classes[None].source, "settings": settings}, indent=1) + "\n"


@cache
def _bundled() -> dict[str, Any]:
    content: dict[str, Any] = json.loads((files("survgen.data") / "bundled" / "forecast.json").read_text("utf-8"))
    return content


def reference_class(setting: str | None) -> ReferenceClass:
    words = " ".join(re.split(r"[\s_-]+", setting.strip())) if isinstance(setting, str) else setting
    setting = None if setting is None else checks.one_of("setting", words, SETTINGS)
    content = _bundled()
    return ReferenceClass.from_record(setting, content["settings"][setting or _NO_SETTING], content["source"])
