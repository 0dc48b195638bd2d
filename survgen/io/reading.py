"""Survival data from a file as people really save it. docs/files.md has the rules."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from survgen._kernels import Array, Mask
from survgen.data import checks
from survgen.io import cells, dates, missing, numbers, outcomes, subjects
from survgen.io.files import open_sheet
from survgen.io.sheets import Request, Sheet, folded, refuse, some_rows
from survgen.io.writing import PathLike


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

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> load_gbsg2().to_csv("trial.csv")
    >>> len(sg.read_data("trial.csv", time="time", event="cens").durations)
    686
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
        missing.refuse_errors(column := sheet.column(name))
        is_kept, words = cells.matching(sheet, name, value), cells.codes(column)
        if not is_kept.any():
            holds = cells.listed(words, cells.labels_by_code(sheet, name))
            raise ValueError(f"No row has {name} = {value}. That column holds: {holds}.")
        cells.note_near_repeats(sheet, words)
        is_blank = ~is_kept & (words == "").to_numpy()
        sheet.drop(~is_kept & ~is_blank, f"where {name} is not {value}")
        sheet.drop(is_blank[is_kept | is_blank], f"where {name} is empty")
    if not len(sheet.cells):
        raise ValueError("The file has a header but no rows of data.")


def _times(sheet: Sheet, column: pd.Series) -> tuple[Array, str | None]:
    """With their unit, if the cells are durations."""
    if column.dtype.kind == "m" or all(isinstance(cell, datetime.timedelta) for cell in column):
        return checks.times(str(column.name), column)[0], "days"
    values = numbers.read(sheet, column)
    whole = np.unique(values[:1000])
    if len(whole) > 1 and whole.min() > 1e6 and dates.are_compact_dates([cells.code(value) for value in whole], 7):
        raise ValueError(f"The column {column.name!r} holds dates, such as {column.iloc[0]}. Use --start and --end.")
    return values, None


def _durations(sheet: Sheet, name: str, lowest: Array | None) -> tuple[Array, Mask, str | None]:
    """The times, which of them are marked with a + as censored, and their unit if the file has one.

    They are lower bounds if `lowest` is given, which an empty one then stands for.
    """
    column = sheet.column(name)
    is_marked = np.zeros(len(column), dtype=bool)
    if "+" in numbers.lines_of(column):
        is_marked = np.array([isinstance(cell, str) and cell.rstrip().endswith("+") for cell in column])
        column = column.mask(is_marked, column[is_marked].map(lambda cell: cell.rstrip()[:-1]))
    if lowest is None:
        values, unit = _times(sheet, column)
    else:
        values, unit = _bounds(sheet, column, -np.inf, "left")
        values = np.where(values == -np.inf, lowest, values)
    refuse(column, ~((values >= 0) & (values < np.inf)), "is negative or infinite", "Mend or delete those rows.")
    if folded(name) == "aval" and sheet.has("AVALU"):
        stated = sheet.column("AVALU")
        units = cells.codes(stated[~missing.is_empty(stated)]).unique()
        if len({unit.removesuffix("s") for unit in units}) > 1:
            raise ValueError(f"AVALU holds several units ({', '.join(units)}). Convert AVAL to one of them.")
        unit = max(units, key=len, default=unit)
    return values, is_marked, unit


def _bounds(sheet: Sheet, column: pd.Series, open_end: float, side: str) -> tuple[Array, str | None]:
    """An empty one is censoring on that side."""
    is_open, values = missing.is_empty(column), np.full(len(column), open_end)
    if is_open.any():
        sheet.note(f"An empty {column.name} was read as {side} censoring ({some_rows(column.index[is_open])}).")
    if is_open.all():
        return values, None
    values[~is_open], unit = _times(sheet, column[~is_open])
    return values, unit


def _numbers_in(sheet: Sheet, name: str | None, unit: str | None = None) -> Array | None:
    if name is None:
        return None
    values, own = _times(sheet, sheet.column(name))
    if own and own != unit:
        raise ValueError(f"The column {name!r} holds durations, but the times are plain numbers. Make them alike.")
    return values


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
    year: str | None = None,
    resolution: object = None,
) -> SurvivalData:
    """Read survival data from text, a workbook, Parquet, SAS, Stata or SPSS, or from a bare list of numbers.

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
        Upper bounds for interval censoring, which makes `time` the lower bound. Either may be empty, for no bound.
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
    year : str, optional
        A column of calendar years or of dates, for a life table's cohort. It joins the covariates.
    resolution : optional
        If the times were rounded, an event may be recorded at time 0.

    Returns
    -------
    SurvivalData

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> load_gbsg2().to_csv("trial.csv")
    >>> len(sg.read_data("trial.csv", time="time", event="cens").durations)
    686
    """
    values = (
        [] if event_value is None else list(event_value) if isinstance(event_value, list | tuple) else [event_value]
    )
    options = {"time": time, "start": start, "end": end, "event": event, "censor": censor, "upper": upper}
    _check_options(options | {"complete": complete, "event-value": values})
    decimal = decimal and checks.one_of("--decimal", decimal, ".,")
    date_order = date_order and checks.one_of("--date-order", date_order, dates.ORDERS)
    covariates = list(dict.fromkeys([*covariates, *([] if year is None else [year])]))
    clock = [start, end] if start and end else [time or "time"]
    needed = [*clock, *(name for name in (event, censor, entry, weights, by, *covariates) if name is not None)]
    where, named = where or {}, [*needed, *([] if upper is None else [upper])]
    extras, typed = outcomes.STATUS_NAMES | subjects.ADTTE_NAMES, [str(own) for own in (*where.values(), *values)]
    may_be_list = time is None and [*named, *where] == ["time"]
    table = open_sheet(path, Request([*named, *where], extras, typed, encoding, decimal, sheet, may_be_list))
    _select_rows(table, where)
    subjects.refuse_summaries(table, None if start else clock[0])
    subjects.check_one_endpoint(table, by)
    if not (event or censor or upper or complete) and (event := outcomes.default_column(table, needed)):
        needed.append(event)
    subjects.refuse_repeats(table, [name for name in (by, entry) if name is not None])

    labels = {name for name in (by, *covariates) if name not in (*clock, event, censor, entry, weights)}
    kinds = [name for name in (event, censor, by) if name is not None]
    meanings = {end: "a subject with no end date has usually not failed", entry: "no entry usually means entry at 0"}
    for name in needed:
        among = None
        if upper is not None and name == (time or "time"):
            missing.refuse_errors(table.column(upper))
            missing.refuse_errors(table.column(name))
            among = missing.is_empty(table.column(upper))
        elif name == event and values:
            marks = {cells.code(value) for value in values} - {""}
            among = ~cells.codes(table.column(name)).isin(marks | ({"-"} if "+" in marks else set())).to_numpy()
        meaning, is_label = meanings.get(name, ""), name in labels
        missing.settle(table, name, drops=drop_missing, kinds=kinds, is_label=is_label, meaning=meaning, among=among)

    if start and end:
        durations, unit = dates.durations(table, table.column(start), table.column(end), date_order)
        is_marked = np.zeros(len(durations), dtype=bool)
    else:
        lowest = None if upper is None else np.zeros(1) if entry is None else _times(table, table.column(entry))[0]
        durations, is_marked, unit = _durations(table, clock[0], lowest)
    first, upper_bounds = table.column(clock[-1]), None
    if upper is not None:
        upper_bounds = _bounds(table, table.column(upper), np.inf, "right")[0]
        remedy = "Check that the two are not swapped."
        refuse(table.column(upper), upper_bounds < durations, f"is below {clock[0]}", remedy)
        observed = upper_bounds == durations
    elif censor is not None:
        observed = outcomes.events_from_censoring(table, censor)
    elif event is not None:
        observed = outcomes.events(table, event, values)
    else:
        observed = ~is_marked
        if not is_marked.any() and not complete:
            table.note("There is no event column, so every row was taken as an event.")
    refuse(first, observed & is_marked, "is marked censored with a +, but is an event,", "Make the two agree.")
    remedy = "These models give time 0 no probability: use a small positive time, or give any --resolution."
    refuse(first, observed & (durations == 0) & (resolution is None), "gives an event at time 0", remedy)
    columns = {name: cells.covariate(table, name) for name in covariates if name != year}
    if year is not None:
        others = [table.column(name) for name in (start, end) if name]
        columns[year] = dates.years_or_dates(table, table.column(year), others, date_order)
    frame = pd.DataFrame(columns) if columns else None
    if frame is not None and (codes := {name: own for name in columns if (own := cells.codes_by_level(table, name))}):
        frame.attrs["codes"] = codes  # a life table may know the sexes by these
    return SurvivalData(
        durations,
        observed,
        upper_bounds,
        _numbers_in(table, entry, unit),
        None if weights is None else numbers.read(table, table.column(weights)),
        None if by is None else cells.labels(table, by),
        frame,
        unit,
        table.notes,
    )
