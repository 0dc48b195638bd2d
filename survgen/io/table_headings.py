"""What the headings and the labels of a published life table mean."""

import html
import re
from typing import NamedTuple

import numpy as np

from survgen.data.mortality import sex_of_word
from survgen.io.sheets import folded

AGE = re.compile(r"(exact )?age( ?\(?(x|years?|in years)\)?| ?groups?| interval)?( \(display\))?|x|dim2")
SEX = re.compile(r"(sex|gender)( \(display\))?|dim1")
YEAR = re.compile(r"(calendar )?year( \(display\))?|period")
BIRTH = re.compile(r"(birth )?cohort|year of birth|birth year")
WIDTH = re.compile(r"n")
INDICATOR = re.compile(r"indicator|gho \(display\)|measure")
VALUE = re.compile(r"factvaluenumeric|numeric|value")
PERIOD = re.compile(r"\b(1[7-9]\d\d|2[01]\d\d)(?:\s*(?:[-\u2013]|to)\s*(\d{4}|\d\d))?\b")
# Within a measure, the first pattern that a table has is the one that counts.
_MEASURES = {
    "probability": (
        r"n?qx|q|q\(x(,n)?\)",
        r"(probability of (dying|death)|death probability).*",
        r"n?px|prob|probability",
    ),
    "rate": (r"rate", r"n?mx|m\(x(,n)?\)", r"hazard|haz|(central )?(death|mortality) rate"),
    "survivors": (r"lx|l\(x\)|number (surviving|of lives|of survivors).*|survivors",),
    "expectancy": (r"ex|e\(x\)|(life expectancy|expectation of life).*",),
}
_SPAN = re.compile(
    r"(?:(?:<|under|less than) ?(?P<below>\d+)|(?P<first>\d+)(?:\.0+)?\s*(?:(?:[-\u2013\u2014]|to)\s*(?P<last>\d+))?)"
    r"(?P<plus>\+)?(?: ?(?:years?|yrs?))?(?P<over> ?\+| (?:and|&|or) (?:over|older|above|more))?[ .]*"
)
_DATABASE_FILE = re.compile(r"(?:^|[^a-z])([fmb])lt(per|coh)_\d+x\d+")


def heading(name: object) -> str:
    return folded(name).replace("_", " ").strip(' "')


class Measure(NamedTuple):
    kind: str
    rank: int
    sex: str | None  # if the heading says


def measure_of(name: str) -> Measure | None:
    """As in "qx", "Female mx", or "nMx - age-specific death rate"."""
    words = heading(name).partition(" - ")[0].split()
    sexes, rest = list(filter(None, map(sex_of_word, words))), " ".join(word for word in words if not sex_of_word(word))
    if re.search(r"(?<![A-Za-z])n?L\(?x", name):  # the years lived, which only a capital tells from the survivors
        return None
    for kind, patterns in _MEASURES.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, rest):
                return Measure(kind, rank, sexes[0] if len(sexes) == 1 else None)
    return None


def span_of(label: str) -> tuple[float, float]:
    """The two ends as written, of 5, 5-9, <1 or 110+. The second is NaN for one number, and infinite if it is open."""
    if not (match := _SPAN.fullmatch(html.unescape(label))):
        return np.nan, np.nan
    if match["below"]:
        return 0.0, np.nan if match["below"] == "1" else float(match["below"])
    return float(match["first"]), np.inf if match["plus"] or match["over"] else float(match["last"] or "nan")


def sex_in(text: str) -> str | None:
    found = set(filter(None, map(sex_of_word, re.findall(r"[a-z]{3,}", folded(text))))) - {"both"}
    return found.pop() if len(found) == 1 else None


def says_both_sexes(text: str) -> bool:
    return bool(re.search(r"\b(total|both sexes|persons)\b", folded(text)))


def sex_of_file(name: str) -> str | None:
    """The Human Mortality Database names its files so."""
    match = _DATABASE_FILE.search(name.lower())
    return {"f": "female", "m": "male", "b": "both"}[match[1]] if match else None


def is_by_birth(title: str, file_name: str) -> bool:
    return bool(re.search(r"\bcohort\b", folded(title)) or re.search(r"ltcoh_|(?<![a-z])cmx_", file_name.lower()))


def middle_year(text: str) -> float:
    if not (match := PERIOD.search(text)):
        return np.nan
    first, last = match[1], match[2] or match[1]
    return (int(first) + int(first[: 4 - len(last)] + last)) // 2
