"""Which rows are events, from a column of events or of censoring."""

import re
from collections.abc import Sequence

import numpy as np

from survgen._kernels import Mask
from survgen.io import cells
from survgen.io.sheets import Refusal, Sheet, folded, refuse

_YES, _NO = {"1", "+1", "01", "true", "t", "yes", "y"}, {"0", "00", "false", "f", "no", "n"}
_FAILED, _SURVIVED = {"dead", "died", "death", "deceased", "event"}, {"alive", "living", "censored"}
_CENSORING_NAMES = {"cnsr", "censor", "censored", "censoring", "is_censored", "alive", "is_alive", "survived"}
STATUS_NAMES = _CENSORING_NAMES | {"status", "cens", "dead", "death", "died", "observed", "e", "delta", "failed"}
STATUS_NAMES |= {"event", "events"}


def _says_survived(label: str) -> bool:
    words = set(re.findall(r"\w+", folded(label)))
    return bool(words & _SURVIVED) and not words & {"not", "non", "no", *_FAILED}


def default_column(sheet: Sheet, used: Sequence[str]) -> str | None:
    """Taking every row as an event would be silently wrong if the file says otherwise."""
    unused = [name.strip() for name in sheet.header if folded(name) not in map(folded, used)]
    for name in unused:
        if folded(name) == "event":
            sheet.note(f"Events were read from the column {name}.")
            return name
    for name in unused:
        if folded(name) in STATUS_NAMES and sheet.column(name).nunique(dropna=False) > 1:
            raise Refusal(
                f"The column {name!r} looks like it says who was censored. Name it with --event or --censor; "
                "or pass --complete if every row is an event."
            )
    return None


def _check_sense(name: str, event_values: Sequence[object], is_spelt_out: bool) -> None:
    if folded(name) == "cnsr":
        inverts, other = {cells.code(value) for value in event_values} != {"0"}, ""
    else:
        inverts = folded(name) in _CENSORING_NAMES and not event_values and not is_spelt_out
        other = " If 1 does mean an event here, add --event-value 1."
    if inverts:
        raise Refusal(
            f"In {name}, 1 means censored, so --event {name} would invert the result. Use --censor {name}.{other}"
        )


def events(sheet: Sheet, name: str, event_values: Sequence[object]) -> Mask:
    column, labels = sheet.column(name), cells.labels_by_code(sheet, name)
    words, known = cells.codes(column), _YES | _NO | _FAILED | _SURVIVED
    present = sorted(words.unique())
    has_clear_labels = all(cells.code(labels.get(word, "")) in known for word in present)
    said = words.map({word: cells.code(label) for word, label in labels.items()}) if has_clear_labels else words
    _check_sense(name, event_values, set(said.unique()) <= _FAILED | _SURVIVED)
    holds = cells.listed(words, labels)
    if event_values:
        matches = [cells.matching(sheet, name, value) for value in event_values]
        if absent := [value for value, rows in zip(event_values, matches, strict=True) if not rows.any()]:
            raise Refusal(f"--event-value {absent[0]} is not in the column {name!r}, which holds: {holds}.")
        observed: Mask = np.logical_or.reduce(matches)
    else:
        remedy = (
            f"It holds: {holds}. Say which value means an event with --event-value, as in --event-value {present[-1]}."
        )
        refuse(column, ~said.isin(known), "is not 0/1, true/false, yes/no or dead/alive", remedy)
        if not has_clear_labels and (_says_survived(labels.get("1", "")) or folded(labels.get("0")) in _FAILED):
            raise Refusal(
                f"The labels of the column {name!r} say that 1 is no event. It holds: {holds}. Give --event-value."
            )
        observed = said.isin(_YES | _FAILED).to_numpy()
    if event_values or labels:
        failed, censored = (cells.listed(words[rows], labels) or "nothing" for rows in (observed, ~observed))
        sheet.note(f"In {name}, {failed} was read as an event, and {censored} as censored.")
    return observed


def events_from_censoring(sheet: Sheet, name: str) -> Mask:
    """As CDISC's CNSR: 0 is an event, and each positive number is a reason for censoring."""
    column, labels = sheet.column(name), cells.labels_by_code(sheet, name)
    words = cells.codes(column)
    said = {word: cells.code(labels.get(word, "")) for word in words.unique()}
    if set(said.values()) <= _YES | _NO:
        words = words.map(said)
    elif _says_survived(labels.get("0", "")) or any(said[word] in ("event", *_NO) for word in said if word != "0"):
        raise Refusal(
            f"--censor takes 0 for an event, but the column {name!r} holds: {cells.listed(words, labels)}. "
            "Use --event with --event-value."
        )
    known = [word for word in words.unique() if word in _YES | _NO or word.isdecimal()]
    remedy = "--censor takes 0 or no for an event, and a positive number or yes for censoring. Otherwise use --event."
    refuse(column, ~words.isin(known), "is not a censoring code", remedy)
    observed: Mask = words.isin(_NO).to_numpy()
    return observed
