"""The command that goes from published curves to patient data."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from survgen.cli import destinations, options
from survgen.cli.output import note

if TYPE_CHECKING:
    import pandas as pd


class _Part(NamedTuple):
    """A curve or a table of numbers at risk."""

    source: str  # as it was given
    heading: str | None  # its arm, if its file says
    values: pd.Series

    @property
    def name(self) -> str:
        return self.heading or Path(self.source).stem


def _counts(given: str, reading: dict[str, Any], notes: list[str]) -> list[_Part]:
    import pandas as pd

    from survgen.io.curves import counts_in

    if Path(given).exists() or not {"=", ":"} & set(given):
        return [_Part(given, *own) for own in counts_in(given, reading, notes).items()]
    pairs = options.named_numbers("--at-risk", given.replace(":", "="))
    return [_Part("", None, pd.Series(list(pairs.values()), options.numbers("--at-risk", list(pairs))))]


def _by_name(curves: list[_Part], arms: list[str], columns: list[_Part]) -> list[_Part]:
    """From one table with several arms."""
    from survgen.io.arm_names import matches

    headings = [own.name for own in columns]
    by_file, found = (
        matches(names, headings) for names in ([own.name for own in curves], arms or [own.name for own in curves])
    )
    if None in found or len(set(found)) < len(found):
        raise ValueError(
            f"{columns[0].source} has several columns of numbers, and the curves' names do not say which is whose. "
            f"Give --arm for each curve, in order, from: {', '.join(headings)}."
        )
    for curve, named, own in zip(curves, by_file, found, strict=True):
        if named is not None and own is not None and named != own and named in found:
            raise ValueError(
                f"--arm pairs {curve.name} with {headings[own]}, but its name says {headings[named]}. Put them in one "
                "order."
            )
    return [columns[own] for own in found if own is not None]


def _by_order(curves: list[_Part], arms: list[str], tables: list[_Part]) -> list[_Part]:
    from survgen.io.arm_names import conflict

    names, files = [own.name for own in curves], [Path(own.source).stem for own in tables]
    for ours in filter(None, (names, arms)):
        headed = conflict(ours, [own.heading or "" for own in tables], False)
        if found := headed or conflict(ours, files, True):
            raise ValueError(
                f"The numbers at risk in {tables[found[1]].source} are named after {ours[found[0]]}, but stand in the "
                f"place of {ours[found[1]]}'s. Give the curves and --at-risk in the same order."
            )
    if arms and (found := conflict(names, arms, True)):
        raise ValueError(
            f"--arm calls {names[found[0]]} by the name {arms[found[0]]}. Give it in the order of the curves."
        )
    return tables


def _paired(curves: list[_Part], arms: list[str], tables: list[list[_Part]]) -> list[_Part]:
    """Each curve's numbers at risk."""
    if arms and len(arms) != len(curves):
        raise click.UsageError(
            f"Give --arm once for each curve, in the same order: {', '.join(own.name for own in curves)}."
        )
    if len(tables) == 1 and len(tables[0]) >= max(len(curves), 2):
        return _by_name(curves, arms, tables[0])
    if len(tables) != len(curves):
        found = ", ".join(own.name for own in curves)
        several = " If only one column is survival, name it with --survival." * (
            len({own.source for own in curves}) < len(curves)
        )
        raise click.UsageError(
            f"Each curve needs its own numbers at risk, and the curves are {found}. Give --at-risk once for each "
            f"curve, in the same order, or one file with every arm.{several}"
        )
    chosen = [
        own[0] if len(own) == 1 else _by_name(curves[k : k + 1], arms[k : k + 1], own)[0]
        for k, own in enumerate(tables)
    ]
    return _by_order(curves, arms, chosen)


def _save_plot(rebuilt: dict[str, pd.DataFrame], path: Path) -> None:
    import io

    from matplotlib.figure import Figure

    from survgen.io.writing import write_atomically
    from survgen.plotting import reconstruction_plot

    figure, content = Figure(figsize=(7, 4.6), layout="constrained"), io.BytesIO()
    reconstruction_plot(rebuilt, figure.add_subplot())
    figure.savefig(content, format=path.suffix[1:].lower() or "png", dpi=150)
    write_atomically(path, content.getvalue())


@click.command()
@click.argument("curves", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--at-risk",
    multiple=True,
    metavar="TABLE",
    help="A file, or as 0=213,10=122; one for each curve, or one file for all.",
)
@click.option(
    "--arm", multiple=True, metavar="NAME", help="Each curve's name, and its column in the file of numbers at risk."
)
@click.option(
    "--events", multiple=True, type=click.IntRange(min=0), help="Each curve's total of events, if the paper gives it."
)
@click.option("--time", metavar="COL", help="The curves' column of times; by default the first.")
@click.option("--survival", metavar="COL", help="Their column of survival, if they have several.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if a file leaves it open.")
@click.option("--encoding", help="The text encoding, such as cp1250.")
@click.option("--sheet", help="The sheet of the curves' workbooks.")
@click.option("--at-risk-sheet", help="The sheet of a workbook of numbers at risk.")
@click.option(
    "--output",
    "--out",
    "-o",
    "output",
    type=destinations.TABLE,
    help="Write the rows to this .csv file, and not to the screen.",
)
@click.option("--plot", type=destinations.PLOT, help="Draw the rebuilt curves over the points, as .png, .svg or .pdf.")
def reconstruct(
    curves: tuple[Path, ...],
    at_risk: tuple[str, ...],
    arm: tuple[str, ...],
    events: tuple[int, ...],
    time: str | None,
    survival: str | None,
    at_risk_sheet: str | None,
    output: Path | None,
    plot: Path | None,
    **reading: Any,
) -> None:
    """Rebuild patient data from the points of published Kaplan-Meier CURVES, in one file or several."""
    import warnings

    import pandas as pd

    from survgen.analysis import reconstruction
    from survgen.io.curves import counts_in, curves_in
    from survgen.report.tables import csv_text, export_table

    notes, rebuilt, parts = list[str](), dict[str, pd.DataFrame](), list[_Part]()
    for path in curves:
        found = curves_in(path, time, survival, reading, notes)
        parts += [_Part(str(path), name if len(found) > 1 else None, own) for name, own in found.items()]
    with options.renaming("--sheet", "--at-risk-sheet"):
        tables = [_counts(own, reading | {"sheet": at_risk_sheet}, notes) for own in at_risk]
    if not at_risk:
        tables = [[_Part(str(path), *own) for own in counts_in(path, reading, notes, False).items()] for path in curves]
    counts = _paired(parts, list(arm), tables)
    if len(events) not in (0, len(parts)):
        raise click.UsageError("Give --events once for each curve, in the same order.")
    is_shared = len(tables) == 1 and len(tables[0]) > 1
    headed = (
        own.heading if is_shared or (own.heading and own.heading.casefold() in part.name.casefold()) else None
        for part, own in zip(parts, counts, strict=True)
    )
    names = list(arm) or [heading or part.name for heading, part in zip(headed, parts, strict=True)]
    if len(set(names)) < len(names):
        raise click.UsageError(f"Two curves are both called {max(names, key=names.count)}. Name each with --arm.")
    for k, (name, part, table) in enumerate(zip(names, parts, counts, strict=True)):
        with warnings.catch_warnings(action="ignore"):
            own = reconstruction.reconstruct(
                part.values.index, part.values, table.values, events[k] if events else None
            )
        match = "The points are missed by {rms_gap:.4f} typically, and by {max_gap:.4f} at most.".format(**own.attrs)
        notes += [
            f"{name}: {text}"
            for text in (*own.attrs["notes"], f"{len(own)} subjects and {own['event'].sum()} events. {match}")
        ]
        rebuilt[name] = own
    for text in dict.fromkeys(notes):
        note(text)
    rows = pd.concat(
        [own.assign(arm=name) if len(parts) > 1 or arm else own for name, own in rebuilt.items()], ignore_index=True
    )
    if plot:
        _save_plot(rebuilt, plot)
    if output:
        export_table(rows, output)
    else:
        click.echo(csv_text(rows), nl=False)
