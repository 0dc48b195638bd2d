"""Survival data from a file as people really save it. docs/files.md has the rules."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from survgen._kernels import Array, Mask
from survgen.data import checks
from survgen.io import cells, dates
from survgen.io.files import open_sheet
from survgen.io.sheets import Sheet, folded
from survgen.io.writing import PathLike

_CENSORING_NAMES = {"cnsr", "censor", "censored", "censoring", "is_censored"}
_EVENT_NAMES = _CENSORING_NAMES | {
    "status",
    "cens",
    "dead",
    "death",
    "died",
    "observed",
    "e",
    "delta",
    "failed",
    "events",
}
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?")


@dataclass(frozen=True)
class SurvivalData:
    """What `read_data` found. Whatever was not asked for is None.

    Attributes
    ----------
    durations, event_observed, entry, weights : array
        As `FamilyFitter.fit` takes them.
    upper_bounds : array
        For interval censoring, which makes `durations` the lower bounds.
    groups, covariates, time_unit
        As `compare` takes them.
    notes : list of str
        What was skipped, left out or assumed.
    """

    durations: Array
    event_observed: Mask
    upper_bounds: Array | None = None
    entry: Array | None = None
    weights: Array | None = None
    groups: pd.Series | None = None
    covariates: pd.DataFrame | None = None
    time_unit: str | None = None
    notes: list[str] = field(default_factory=list)


def _select_rows(sheet: Sheet, where: Mapping[str, object]) -> None:
    for name, value in where.items():
        words = cells.codes(sheet.column(name))
        if not (words == cells.code(value)).any():
            raise ValueError(
                f"No row has {name} = {value}. That column holds: {', '.join(sorted(words.unique())[:20])}."
            )
        sheet.keep(words == cells.code(value), f"where {name} is not {value}")
    if not len(sheet.cells):
        raise ValueError("The file has a header but no rows of data.")
    last = sheet.cells.iloc[-1]
    if any(
        isinstance(cell, str) and _TOTALS.fullmatch(folded(cell)) and (sheet.cells[k] == cell).sum() == 1
        for k, cell in last.items()
    ):
        raise ValueError(
            f"Row {last.name} looks like a total and not a subject. Delete it, or select rows with --where."
        )


def _check_one_endpoint(sheet: Sheet, group: str | None) -> None:
    if (
        sheet.has("PARAMCD")
        and folded(group) != "paramcd"
        and len(found := cells.labels(sheet.column("PARAMCD")).unique()) > 1
    ):
        raise ValueError(
            f"PARAMCD holds several endpoints ({', '.join(found[:10])}), which must not be pooled. "
            f"Choose one, as in --where PARAMCD={found[0]}."
        )


def _default_event(sheet: Sheet, used: Sequence[str]) -> str | None:
    """Taking every row as an event would be silently wrong if the file says otherwise."""
    unused = [name for name in sheet.header if folded(name) not in map(folded, used)]
    for name in unused:
        if folded(name) == "event":
            sheet.notes.append(f"Events were read from the column {name.strip()}.")
            return name.strip()
    for name in unused:
        if folded(name) in _EVENT_NAMES and sheet.column(name.strip()).nunique() > 1:
            raise ValueError(
                f"The column {name.strip()!r} looks like it says who was censored. Name it with --event or --censor; "
                "or pass --complete if every row is an event."
            )
    return None


def _times(sheet: Sheet, name: str, decimal: str | None) -> tuple[Array, Mask, str | None]:
    """The times, which of them are marked with a + as censored, and their unit if the file has one."""
    column = sheet.column(name)
    is_marked = np.zeros(len(column), dtype=bool)
    if column.dtype.kind == "m":
        return checks.times(name, column)[0], is_marked, "days"
    if column.dtype == object and "+" in "".join(map(str, column)):
        is_marked = np.array([isinstance(cell, str) and cell.rstrip().endswith("+") for cell in column])
        column = column.mask(is_marked, column[is_marked].map(lambda cell: cell.rstrip()[:-1]))
    values = cells.numbers(column, decimal, sheet.dot_may_group)
    cells.refuse(column, ~((values >= 0) & (values < np.inf)), "is negative or infinite", "Mend or delete those rows.")
    units = cells.labels(sheet.column("AVALU")).unique() if folded(name) == "aval" and sheet.has("AVALU") else [None]
    if len(units) > 1:
        raise ValueError(f"AVALU holds several units ({', '.join(map(str, units))}). Convert AVAL to one of them.")
    return values, is_marked, units[0] and units[0].lower()


def _events(sheet: Sheet, event: str | None, censor: str | None, event_values: Sequence[object]) -> Mask | None:
    if censor is not None:
        return cells.events_from_censoring(sheet.column(censor))
    if event is None:
        return None
    inverts = folded(event) in _CENSORING_NAMES and not event_values
    if inverts or (folded(event) == "cnsr" and {cells.code(value) for value in event_values} != {"0"}):
        other = "" if folded(event) == "cnsr" else " If 1 does mean an event here, add --event-value 1."
        raise ValueError(
            f"In {event}, 1 means censored, so --event {event} would invert the result. Use --censor {event}.{other}"
        )
    return cells.events(sheet.column(event), event_values, sheet.notes)


def _check_options(options: Mapping[str, object]) -> None:
    given = {name for name, value in options.items() if value not in (None, False, [])}
    for pair in (
        "time start",
        "event censor",
        "event complete",
        "censor complete",
        "censor event-value",
        "upper event",
        "upper censor",
    ):
        if given >= set(pair.split()):
            raise ValueError("Give --{} or --{}, but not both.".format(*pair.split()))
    for option, needed in (("start", "end"), ("end", "start"), ("event-value", "event")):
        if option in given and needed not in given:
            raise ValueError(f"--{option} needs --{needed} too.")


def read_data(
    path: PathLike,
    time: str | None = None,
    event: str | None = None,
    *,
    event_value: object = None,
    censor: str | None = None,
    complete: bool = False,
    start: str | None = None,
    end: str | None = None,
    upper: str | None = None,
    entry: str | None = None,
    weights: str | None = None,
    by: str | None = None,
    covariates: Sequence[str] = (),
    where: Mapping[str, object] | None = None,
    drop_missing: bool = False,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> SurvivalData:
    """Read survival data from CSV, TSV, xlsx, Parquet, SAS or Stata, or from a bare list of numbers.

    Each argument is the command line's flag of the same name, which is how errors refer to it. Column names
    match in any letter case and padding.

    Parameters
    ----------
    path : str or path
    time, event : str, optional
        The columns of durations and events, by default "time" and "event". A time such as 12.5+ is censored.
    event_value : object or list, optional
        What means an event, for codings other than 0/1, true/false, yes/no and dead/alive.
    censor : str, optional
        In place of `event`, a column in which 0 is an event, as CDISC's CNSR.
    complete : bool
        Take every row as an event, whatever other columns there are.
    start, end : str, optional
        In place of `time`, two columns of dates. Durations are end minus start, in days.
    upper : str, optional
        Upper bounds for interval censoring, which makes `time` the lower bound. Empty means no bound.
    entry, weights, by : str, optional
        The columns of entry times, weights and groups.
    covariates : sequence of str
        Further columns to read.
    where : dict, optional
        Keep only the rows with these values, as in ``{"PARAMCD": "OS"}``.
    drop_missing : bool
        Leave out rows with a missing value, and note them, rather than refuse the file.
    decimal : {".", ","}, optional
    date_order : {"dmy", "mdy", "ymd"}, optional
    encoding, sheet : str, optional
        These four settle what the file leaves ambiguous.

    Returns
    -------
    SurvivalData
    """
    values = (
        [] if event_value is None else list(event_value) if isinstance(event_value, list | tuple) else [event_value]
    )
    options = {"time": time, "start": start, "end": end, "event": event, "censor": censor, "upper": upper}
    _check_options(options | {"complete": complete, "event-value": values})
    decimal = decimal and checks.one_of("--decimal", decimal, ".,")
    date_order = date_order and checks.one_of("--date-order", date_order, dates.ORDERS)
    clock = [start, end] if start and end else [time or "time"]
    needed = [*clock, *(name for name in (event, censor, entry, weights, by, *covariates) if name is not None)]
    table = open_sheet(path, time, [*needed, *filter(None, [upper]), *(where or {})], encoding, decimal, sheet)
    _select_rows(table, where or {})
    _check_one_endpoint(table, by)
    if not (event or censor or upper or complete) and (event := _default_event(table, needed)):
        needed.append(event)
    for name in needed:
        missing = cells.is_missing(table.column(name))
        if not drop_missing or missing.all():
            cells.refuse(
                table.column(name), missing, "is missing", "Fill those in, or pass --drop-missing to leave them out."
            )
        table.keep(pd.Series(~missing, table.cells.index), f"with no value for {name}")

    def numbers(name: str | None) -> Array | None:
        return None if name is None else cells.numbers(table.column(name), decimal, table.dot_may_group)

    if start and end:
        durations, unit = dates.durations(table.column(start), table.column(end), date_order, decimal)
        is_marked = np.zeros(len(durations), dtype=bool)
    else:
        durations, is_marked, unit = _times(table, clock[0], decimal)
    observed, first, upper_bounds = _events(table, event, censor, values), table.column(clock[-1]), None
    if upper is not None:
        bounds = table.column(upper).astype(object)
        upper_bounds = cells.numbers(bounds.mask(cells.is_missing(bounds), np.inf), decimal, table.dot_may_group)
        cells.refuse(bounds, upper_bounds < durations, f"is below {clock[0]}", "Check that the two are not swapped.")
        observed = upper_bounds == durations
    if observed is None:
        observed = ~is_marked
        if not is_marked.any() and not complete:
            table.notes.append("There is no event column, so every row was taken as an event.")
    cells.refuse(first, observed & is_marked, "is marked censored with a +, but is an event,", "Make the two agree.")
    remedy = "These models give time 0 no probability: use a small positive time, such as half the unit of recording."
    cells.refuse(first, observed & (durations == 0), "gives an event at time 0", remedy)
    columns = {name: cells.covariate(table.column(name), decimal, table.dot_may_group) for name in covariates}
    groups = None if by is None else cells.labels(table.column(by))
    frame = pd.DataFrame(columns) if columns else None
    return SurvivalData(
        durations, observed, upper_bounds, numbers(entry), numbers(weights), groups, frame, unit, table.notes
    )
