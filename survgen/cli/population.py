"""The options that give a command the population's mortality."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import survgen
from survgen.cli import options
from survgen.cli.output import note

if TYPE_CHECKING:
    import pandas as pd

    from survgen.data.life_tables import LifeTable
    from survgen.io.reading import SurvivalData

_SUBJECTS, _SUMMARY = ("age", "sex", "year"), ("mean_age", "age_sd", "share_of_women")

flags = options.several(
    click.option(
        "--background",
        "--life-table",
        "background",
        multiple=True,
        metavar="TABLE",
        help="A life table: US, or a file.",
    ),
    click.option("--background-sheet", help="The sheet of the life table's workbook."),
    click.option("--age", metavar="COL", help="For the life table: age in years at time 0, as a column or one number."),
    click.option("--sex", metavar="COL", help="Likewise: a column, or female or male."),
    click.option("--year", metavar="COL", help="Likewise: the calendar year or the date at time 0."),
    click.option("--mean-age", type=float, help="In place of --age and --sex, with --age-sd and --share-of-women."),
    click.option("--age-sd", type=float, help="The standard deviation of age."),
    click.option("--share-of-women", type=float, help="From 0 to 1."),
    click.option("--smr", type=float, help="A standardised mortality ratio, which multiplies the life table's rates."),
    click.option(
        "--strata", multiple=True, metavar="COL", help="A further column that the life table and the data share."
    ),
    click.option(
        "--calendar",
        type=click.Choice(["attained", "birthday", "fixed"]),
        default="attained",
        help="Which year's rates apply.",
    ),
    click.option(
        "--background-col", metavar="COL", help="In place of a life table: the population's hazard at each exit."
    ),
)


def _check(tables: Sequence[str], rates: str | None, subjects: dict[str, Any], summary: list[float | None]) -> None:
    is_summarised = summary != [None] * len(summary)
    if tables and rates:
        raise click.UsageError("Give --background or --background-col, but not both.")
    if not tables and (subjects or is_summarised):
        raise click.UsageError("Ages, sexes and years are for a life table. Give --background US, or its file.")
    if is_summarised and (None in summary or {"age", "sex"} & set(subjects)):
        raise click.UsageError("Give --mean-age, --age-sd and --share-of-women together, and without --age or --sex.")
    if tables and not is_summarised and "age" not in subjects:
        raise click.UsageError(
            "A life table needs --age, --sex and --year; or --mean-age, --age-sd and --share-of-women."
        )


def _is_number(text: str) -> bool:
    return text.replace(".", "", 1).replace("-", "", 2).isdecimal()


def _table(paths: Sequence[str], sheet: str | None, strata: list[str], given: dict[str, Any]) -> LifeTable:
    """--decimal and --encoding are for the trial's file, and reach the table only if it leaves them open."""
    from survgen.io.sheets import Refusal

    source = paths[0] if len(paths) == 1 else paths
    with options.renaming("--sheet", "--background-sheet"):
        try:
            table: LifeTable = survgen.life_table(source, sheet=sheet, strata=strata)
        except Refusal as error:
            if not (
                settled := {
                    name: given[name] for name in ("decimal", "encoding") if given[name] and f"--{name}" in str(error)
                }
            ):
                raise
            table = survgen.life_table(source, sheet=sheet, strata=strata, **settled)
    return table


def read(
    file: Path, formulas: Sequence[str], given: dict[str, Any], unit: str | None, extra: Sequence[str] = ()
) -> tuple[SurvivalData, Any]:
    """The data, and their background. `given` has the options for reading and those above."""
    from survgen.data.mortality import sex_of_word
    from survgen.io.sheets import NoSuchColumns

    given = dict(given)
    tables, rates, calendar = (given.pop(name) for name in ("background", "background_col", "calendar"))
    subjects = {name: value for name in _SUBJECTS if (value := given.pop(name)) is not None}
    _check(tables, rates, subjects, summary := [given.pop(name) for name in _SUMMARY])
    sheet = given.pop("background_sheet")
    smr, strata = given.pop("smr"), options.words(given.pop("strata"))
    if not tables and (strata or smr is not None):
        raise click.UsageError("--smr and --strata are for a life table. Give --background US, or its file.")
    table = _table(tables, sheet, strata, given) if tables else None
    columns = [value for value in (*subjects.values(), rates, *strata) if value and not _is_number(value)]
    given["year"] = subjects.get("year") if subjects.get("year") in columns else None
    try:
        data = options.read(file, formulas, given, [*extra, *columns])
    except NoSuchColumns:  # a word for a sex is a column's name only if the file has that column
        if not sex_of_word(word := subjects.get("sex", "").lower()):
            raise
        columns = [name for name in columns if name.lower() != word]
        data = options.read(file, formulas, given, [*extra, *columns])
    frame = data.covariates
    background: Any = None
    values = {
        name: frame[value] if frame is not None and value in columns else value for name, value in subjects.items()
    }
    if table is not None:
        shared: dict[str, Any] = {"time_unit": data.time_unit or unit, "calendar": calendar}
        shared |= {
            "smr": 1.0 if smr is None else smr,
            "strata": frame[strata] if strata and frame is not None else None,
        }
        if "age" in values:
            background = table.cohort(**values, **shared)
        else:
            background = table.cohort_from_summary(**dict(zip(_SUMMARY, summary, strict=True)), **values, **shared)
        for text in table.notes:
            note(text)
        data.notes.extend(table.notes)
    elif rates:
        background = float(rates) if frame is None or rates not in columns else frame[rates]
    kept = options.covariates_of(formulas, extra)
    return replace(data, covariates=frame[kept] if frame is not None and kept else None), background


def outside(path: Path | None) -> pd.DataFrame | None:
    """A file of outside evidence, with every column that it has."""
    from survgen.data.outside import COUNTS
    from survgen.io.files import open_sheet
    from survgen.io.reading import read_data
    from survgen.io.sheets import Request, advising_only, folded

    if path is None:
        return None
    with advising_only(path.name):
        header = [own.strip() for own in open_sheet(path, Request(COUNTS, None)).whole.header if own.strip()]
        frame = read_data(path, time="stop", complete=True, covariates=header).covariates
    assert frame is not None
    return frame.rename(
        columns={own: folded(own) for own in header if folded(own) in (*COUNTS, "group", "source", "expected")}
    )
