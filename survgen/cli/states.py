"""The command for several outcomes: competing risks, or a multi-state model."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from survgen.cli import destinations, options, population
from survgen.cli.output import note, records, say, show, show_json
from survgen.families import catalogue

if TYPE_CHECKING:
    import pandas as pd

endpoints = options.several(
    options.column("--pfs", "Times of progression or death."),
    options.column("--pfs-event", "Whether that was seen."),
    options.column("--os", "Times of death."),
    options.column("--os-event", "Whether that was seen."),
)
DEFAULT_MODELS = [*catalogue.STANDARD, "RP-hazard-1", "RP-hazard-2"]
_OF_ENDPOINTS = ("pfs", "pfs_event", "os", "os_event")


class Loaded(NamedTuple):
    frame: pd.DataFrame
    background: Any
    unit: str | None
    notes: list[str]


def _loaded(
    file: Path, time: str, needed: list[str], formulas: list[str], unit: str | None, given: dict[str, Any], **own: Any
) -> tuple[Loaded, Any]:
    """An event at time 0 is left for the model to judge."""
    data, background = population.read(
        file, formulas, given | {"time": time, "resolution": 1} | own, unit, list(dict.fromkeys([*needed, time]))
    )
    assert data.covariates is not None
    return Loaded(
        data.covariates.assign(**{time: data.durations}), background, data.time_unit or unit, data.notes
    ), data


def two_endpoints(
    file: Path, names: list[str], needed: list[str], formulas: list[str], unit: str | None, given: dict[str, Any]
) -> Loaded:
    """With the columns of events as 0 and 1, whatever their coding in the file."""
    found = [
        _loaded(file, time, [*needed, *names], formulas, unit, given, event=event)
        for time, event in (names[:2], names[2:])
    ]
    columns = {
        name: own
        for k, (_, data) in enumerate(found)
        for name, own in zip(names[2 * k :], (data.durations, data.event_observed), strict=False)
    }
    return found[0][0]._replace(frame=found[0][0].frame.assign(**columns))


def whole_label(frame: pd.DataFrame, name: str, typed: str | None) -> Any:
    """A column of codes is read as numbers, and these stay whole."""
    if frame[name].dtype.kind == "f" and (frame[name] % 1 == 0).all():
        frame[name] = frame[name].astype(int)
    return next((own for own in frame[name].unique() if str(own).casefold() == str(typed).casefold()), typed)


@click.command()
@options.file_argument
@options.column("--time", "For competing risks: the durations.")
@options.column("--cause", "What happened then.")
@options.column("--entry", "Times of late entry.")
@endpoints
@click.option(
    "--id",
    "id_col",
    metavar="COL",
    help="The subjects. Stays have the columns id, from, to, start and stop by default.",
)
@click.option("--from", "from_col", metavar="COL", default="from", help="For stays: the state.")
@click.option("--to", "to_col", metavar="COL", default="to", help="The next state.")
@click.option("--start", "start_col", metavar="COL", default="start", help="When the stay starts.")
@click.option("--stop", "stop_col", metavar="COL", default="stop", help="When it stops.")
@click.option("--censored", metavar="LABEL", help="The cause or the next state that means censoring.")
@options.column("--weights", "The number of subjects that each row stands for.")
@options.file_settings
@options.column("--by", "The arms. It joins the formula, and each level is given to everyone in turn.")
@click.option("--formula", help="Covariates of every transition, as in 'age + sex'.")
@click.option(
    "--model",
    "--models",
    "model",
    multiple=True,
    help="Each transition takes the best of these by AIC; by default seven standard ones and two splines.",
)
@options.effect
@click.option(
    "--clock",
    type=click.Choice(["forward", "reset"]),
    default="forward",
    help="Hazards run on the time since the start, or since entering a state.",
)
@population.flags
@click.option("--death", metavar="LABEL", help="The state or cause that a life table applies to.")
@click.option("--at", multiple=True, metavar="TIMES", help="Times for the shares.")
@click.option("--horizon", type=options.TIME, help="For the time in each state.")
@click.option("--report", type=destinations.FILE, help="Write a self-contained HTML report.")
@click.option("--save", type=destinations.FILE, help="Save the model as JSON, for survgen.load.")
@options.as_json
def states(
    file: Path,
    time: str | None,
    cause: str | None,
    entry: str | None,
    id_col: str | None,
    censored: str | None,
    weights: str | None,
    unit: str | None,
    by: str | None,
    formula: str | None,
    model: tuple[str, ...],
    effect: str,
    clock: str,
    death: str | None,
    at: tuple[str, ...],
    horizon: float | str | None,
    report: Path | None,
    save: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Fit competing risks or a multi-state model to FILE: causes, stays, or two pairs of columns for PFS and OS."""
    import warnings

    from survgen.analysis.illness_death import illness_death
    from survgen.data.formulas import of_columns
    from survgen.data.life_tables import for_rows
    from survgen.fitters.multi_state import CompetingRisksFitter, MultiStateFitter
    from survgen.report import states as reporting
    from survgen.report.page import write_states_report

    pairs, columns = (
        [given.pop(name) for name in _OF_ENDPOINTS],
        {name: given.pop(name) for name in ("from_col", "to_col", "start_col", "stop_col")},
    )
    if (any(pairs) and (not all(pairs) or cause)) or ((time or entry) and not cause):
        raise click.UsageError(
            "Give --cause with --time; or --pfs, --pfs-event, --os and --os-event; or a file of stays."
        )
    times, families = (
        options.times("--at", at),
        options.words(model) or DEFAULT_MODELS,
    )
    formulas = [*([of_columns([by])] if by else []), *([f"({formula})"] if formula else [])]
    needed, fitter = (
        [name for name in (weights, entry, id_col) if name],
        MultiStateFitter(families, clock=clock, effect=effect),
    )
    if cause:
        (frame, background, unit, notes), _ = _loaded(
            file, time or "time", [*needed, cause], formulas, unit, given, complete=True
        )
    elif any(pairs):
        frame, background, unit, notes = two_endpoints(file, pairs, needed, formulas, unit, given)
        with warnings.catch_warnings(action="ignore"):
            frame = illness_death(frame.drop(columns="id", errors="ignore"), *pairs)
        for text in frame.attrs["notes"]:
            note(text)
        notes, background, id_col, columns = (
            [*notes, *frame.attrs["notes"]],
            for_rows(background, frame["id"].to_numpy()),
            "id",
            {},
        )
    else:
        needed += [id_col := id_col or "id", *columns.values()]
        (frame, background, unit, notes), _ = _loaded(
            file, columns["stop_col"], needed, formulas, unit, given, complete=True
        )
    if by:
        whole_label(frame, by, None)
    shared: dict[str, Any] = {
        "formula": " + ".join(formulas) or None,
        "weights_col": weights,
        "background": background,
        "time_unit": unit,
        "id_col": id_col,
    }
    if cause:
        labels = {"censored": whole_label(frame, cause, censored), "death": whole_label(frame, cause, death)}
        fitted: Any = CompetingRisksFitter(families, effect=effect).fit(
            frame, time or "time", cause, entry_col=entry, **labels, **shared
        )
    else:
        for name in (columns.get("from_col", "from"), columns.get("to_col", "to")):
            whole_label(frame, name, None)
            frame[name] = frame[name].astype(str)
        fitted = fitter.fit(frame, censored=censored or "censored", death=death, **columns, **shared)
    found = reporting.figures_of(fitted, times, horizon, by)
    if save:
        fitted.save(save)
    if report:
        write_states_report(fitted, found, report, f"Outcomes in {file.name}", notes, options.as_typed())
        note(f"Wrote {report}.")
    first, second = ("cumulative_incidence", "time_lost") if cause else ("occupancy", "time_in_state")
    tables = {"transitions": fitted.transitions_, first: found.shares, "observed": found.observed, second: found.areas}
    if as_json:
        words = {
            "verdict": reporting.verdict(fitted, found),
            "notes": notes,
            "horizon": found.horizon,
            "log_likelihood": fitted.log_likelihood_,
        }
        show_json({name: records(table) for name, table in (tables | {"estimates": fitted.summary}).items()} | words)
        return
    tables["transitions"] = fitted.transitions_.query("is_chosen").drop(columns="is_chosen")
    for name, table in tables.items():
        show(name.replace("_", " ").capitalize(), table)
    for sentence in reporting.verdict(fitted, found):
        say(sentence)
