"""The command that goes from a trial's two endpoints to QALYs."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from survgen.cli import destinations, lifetimes, options, population, states
from survgen.cli.output import note, records, say, show, show_json

_ENDPOINTS = ("pfs", "os")
_OF_EACH = ("base_case", "setting", "comparators")


def _for_each(flag: str, text: str, **settings: Any) -> Callable[[options.Command], options.Command]:
    return options.several(
        *(click.option(f"--{own}-{flag}", help=f"For {own.upper()}: {text}", **settings) for own in _ENDPOINTS)
    )


@click.command(cls=lifetimes.TakesPairs)
@options.file_argument
@states.endpoints
@options.file_settings
@options.column("--by", "The arms.")
@click.option("--reference", metavar="GROUP", help="The control arm.")
@click.option(
    "--model", "--models", "model", multiple=True, help="The models of each endpoint; by default as for extrapolate."
)
@population.flags
@lifetimes.assumptions
@_for_each("base-case", "as --base-case, which is for both.", multiple=True, metavar="MODEL")
@_for_each("setting", "the reference trials, as for extrapolate.", metavar="TEXT")
@_for_each("comparators", "a further arm, as C=0.7,0.5,0.98.", multiple=True, metavar="NAME=HR,LOW,HIGH")
@click.option(
    "--external",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Outside evidence on overall survival.",
)
@click.option(
    "--utilities",
    multiple=True,
    metavar="STATE=VALUE",
    help="As progression-free=0.8,progressed=0.6; by default both are 1.",
)
@click.option("--clock", type=click.Choice(["forward", "reset"]), default="reset", help="Of the multi-state model.")
@click.option("--report", type=destinations.FILE, help="Write a self-contained HTML report.")
@lifetimes.workbook
@options.jobs
@options.as_json
def appraise(
    file: Path,
    unit: str | None,
    by: str | None,
    reference: str | None,
    model: tuple[str, ...],
    external: Path | None,
    utilities: tuple[str, ...],
    clock: str,
    report: Path | None,
    jobs: int | None,
    as_json: bool,
    **given: Any,
) -> None:
    """From both endpoints in FILE to QALYs, by partitioned survival and beside it by a multi-state model."""
    import warnings

    import survgen as sg
    from survgen.analysis.appraisal.tables import structure_of
    from survgen.data.formulas import of_columns
    from survgen.data.life_tables import for_rows
    from survgen.report.appraisal import headline
    from survgen.report.page import write_appraisal_report
    from survgen.report.states import figures_of, misfit
    from survgen.report.workbook.book import check_workbook, write_workbook

    if not all(columns := [given.pop(name) for name in ("pfs", "pfs_event", "os", "os_event")]):
        raise click.UsageError("Name the columns with --pfs, --pfs-event, --os and --os-event.")
    (excel, book), (shared, is_floor) = lifetimes.workbook_options(given), lifetimes.assumed(given)
    own = [{name: given.pop(f"{endpoint}_{name}") for name in _OF_EACH} for endpoint in _ENDPOINTS]
    values = options.named_numbers("--utilities", utilities) or None
    frame, cohort, unit, notes = states.two_endpoints(file, columns, [by] if by else [], [], unit, given)
    if by:
        states.whole_label(frame, by, None)
    with warnings.catch_warnings(action="ignore"):
        stays = sg.illness_death(frame.drop(columns="id", errors="ignore").reset_index(drop=True), *columns)
    results = []
    for k, chosen in enumerate(own):
        comparison = sg.compare(
            frame[columns[2 * k]],
            frame[columns[2 * k + 1]],
            options.words(model) or None,
            groups=frame[by] if by else None,
            reference=reference,
            time_unit=unit,
            background=None if is_floor else cohort,
            ids=range(len(frame)),
            external=population.outside(external) if k else None,
            n_jobs=jobs,
        )
        chosen |= {
            "base_case": lifetimes.base_case_of(chosen["base_case"]) or shared["base_case"],
            "comparators": lifetimes.comparators_of(chosen["comparators"]),
        }
        results.append(sg.extrapolate(comparison, floor=cohort if is_floor else None, **shared | chosen))
    found = {"partitioned": sg.appraise(results[0], results[1], values)}
    if excel:
        check_workbook(found["partitioned"], book)
    terms, (first, *_) = structure_of(found["partitioned"])[0].terms, structure_of(found["partitioned"])[0].labels
    try:
        fitted = sg.MultiStateFitter(states.DEFAULT_MODELS, clock=clock, effect="ph").fit(
            stays,
            of_columns([by]) if by else None,
            background=cohort and for_rows(cohort, stays["id"].to_numpy()),
            time_unit=unit,
        )
        found["multi_state"] = sg.appraise(
            fitted,
            None,
            values,
            horizon=terms.horizon,
            discount=terms.discount,
            contrast=by,
            reference=first if by else None,
        )
        said = [*stays.attrs["notes"], misfit(figures_of(fitted, None, None, by))]
        notes = [*notes, *(f"In the multi-state model: {text}" for text in said if text)]
        if terms.waning or terms.course.cure_after or terms.course.tail_after or terms.course.comparators or external:
            notes.append(
                "Waning, cure, a Kaplan-Meier part, comparators and outside evidence apply to the partitioned model "
                "alone."
            )
    except ValueError as error:
        notes = [*notes, f"There is no multi-state model. {error}"]
    sentences = headline(list(found.values()))
    if report:
        write_appraisal_report(list(found.values()), report, f"An appraisal of {file.name}", notes, options.as_typed())
        note(f"Wrote {report}.")
    if excel:
        write_workbook(found["partitioned"], excel, book)
        note(f"Wrote {excel}.")
    names = ["time_in_state", "qalys", *["differences"] * (len(structure_of(found["partitioned"])[0].labels) > 1)]
    if as_json:
        by_structure = {
            key: {
                name: records(getattr(result, name))
                for name in names
                if by or name != "differences" or key == "partitioned"
            }
            | {"assumptions": result.assumptions}
            for key, result in found.items()
        }
        show_json(by_structure | {"capped": records(found["partitioned"].capped), "verdict": sentences, "notes": notes})
        return
    for result in found.values():
        structure = structure_of(result)[0]
        for name in names[: 2 + (len(structure.labels) > 1)]:
            show(f"{structure.name}: {name.replace('_', ' ').replace('qalys', 'QALYs')}", getattr(result, name))
    for sentence in dict.fromkeys(
        [*(text for result in found.values() for text in result.assumptions), *notes, *sentences]
    ):
        say(sentence)
