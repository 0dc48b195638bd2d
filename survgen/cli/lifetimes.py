"""The commands that go from a published curve to data, and from data to a lifetime."""

from pathlib import Path
from typing import Any

import click

from survgen.cli import fitting, options
from survgen.cli.output import note, records, say, show, show_json


class _TakesPairs(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """--waning 3 8 is the same as --waning 3,8."""
        k = args.index("--waning") if "--waning" in args else len(args)
        is_pair = len(args) > k + 2 and args[k + 2].replace(".", "", 1).isdecimal()
        return super().parse_args(
            ctx, [*args[: k + 1], ",".join(args[k + 1 : k + 3]), *args[k + 3 :]] if is_pair else args
        )


@click.command(cls=_TakesPairs)
@fitting.comparing
@click.option("--horizon", type=float, help="In the data's unit of time. With a life table the default is a lifetime.")
@click.option("--discount", type=float, default=0.0, help="A yearly rate, such as 0.035.")
@click.option("--waning", metavar="START,END", help="When the effect starts to fade, and when it is gone.")
@click.option(
    "--setting", metavar="TEXT", help="The reference trials: metastatic OS, metastatic PFS, early OS or early DFS."
)
@click.option("--model-weights", metavar="RULE", help="For the average: aic, bic, equal, or as Weibull=2,LogNormal=1.")
@click.option("--report", type=options.OUTPUT, help="Write a self-contained HTML report, with a backtest.")
@click.option("--excel", type=options.OUTPUT, help="Write a workbook with live formulas.")
@click.option("--cycle", type=float, help="The length of the workbook's cycles; by default a month.")
@click.option("--draws", type=click.IntRange(min=0), help="The workbook's number of draws of each fit.")
@options.seed
@options.as_json
def extrapolate(
    horizon: float | None,
    discount: float,
    waning: str | None,
    setting: str | None,
    model_weights: str | None,
    report: Path | None,
    excel: Path | None,
    cycle: float | None,
    draws: int | None,
    seed: int | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Follow the trial in FILE to a lifetime: life-years, their differences, a report and a workbook."""
    from survgen import extrapolation
    from survgen.analysis.comparison.compare import results_of
    from survgen.analysis.extrapolation.lifetimes import forecast_first
    from survgen.analysis.extrapolation.weights import checked_weighting
    from survgen.inference.prediction.reference_class import reference_class
    from survgen.io.writing import check_workbook_path
    from survgen.report.lifetime import headline

    options.check_outputs(given["file"], report, excel)
    if excel:
        check_workbook_path(excel)
    setting, times = reference_class(setting).setting, options.numbers("--waning", waning or "") or None
    is_listed = model_weights and "=" in model_weights
    weights = checked_weighting(
        options.named_numbers("--model-weights", model_weights or "") if is_listed else model_weights
    )
    comparison, data = fitting.compared(**given)
    result = extrapolation.extrapolate(comparison, horizon, discount, times, setting=setting, weights=weights)
    is_paired, sentences = len(results_of(comparison).arms) > 1, headline(result)
    tables = {"life_years": result.life_years} | ({"differences": result.differences} if is_paired else {})
    if report:
        from survgen.report.page import write_report

        title, command = f"Survival over a lifetime for {given['file'].name}", options.as_typed()
        write_report(result, report, title, data.notes, command=command, progress=True)
        note(f"Wrote {report}.")
    if excel:
        result.to_excel(excel, cycle, draws, seed or 0, given["jobs"], progress=True)
        note(f"Wrote {excel}.")
    if as_json:
        tables |= {"undiscounted_life_years": result.undiscounted.life_years, "weights": result.weights}
        tables |= {"share_beyond_follow_up": result.share_beyond_follow_up, "scenarios": result.scenarios}
        words = {
            "verdict": sentences,
            "assumptions": result.assumptions,
            "notes": [*data.notes, *results_of(comparison).notes],
        }
        terms = {"horizon": result.horizon, "discount": result.discount, "waning": result.waning, "setting": setting}
        show_json({name: records(table) for name, table in tables.items()} | terms | words)
        return
    for name, table in tables.items():
        show(name.replace("_", "-").capitalize(), forecast_first(table))
    for sentence in dict.fromkeys([*result.assumptions, *sentences]):
        say(sentence)


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--output", "-o", type=options.OUTPUT, help="Write the coefficients to this file, and not to the screen.")
@click.option("--source", metavar="TEXT", help="Where the trials come from, and what they lack. Reports quote it.")
@options.jobs
def learn(folder: Path, output: Path | None, source: str | None, jobs: int | None) -> None:
    """Learn the forecast's coefficients from the trials in FOLDER, which has curves.csv and rows.csv."""
    from survgen.analysis.extrapolation import learning
    from survgen.inference.prediction.reference_class import file_text
    from survgen.io.reference_trials import files_in, reference_curves
    from survgen.io.writing import write_atomically

    for path in files_in(folder):
        options.check_outputs(path if path.exists() else None, output)
    cuts = learning.cuts_of(reference_curves(folder), jobs, "curves")
    text = file_text(learning.learnt(cuts, source or f"They were read from the folder {folder.resolve().name}."))
    if output:
        write_atomically(output, text)
        note(f"Wrote {output}.")
    else:
        click.echo(text, nl=False)


def _arms(curves: tuple[Path, ...], named: list[str], tables: list[Any]) -> list[str | None]:
    """Each curve's column in the table of numbers at risk: as it was named, or the one that its file's name holds."""
    import re

    def words(text: str) -> set[str]:
        return set(re.findall(r"[^\W_]+", text.casefold()))

    if named and len(named) != len(curves):
        raise click.UsageError("Give --arm once for each curve, in the same order.")
    matches = (
        [own for own in table.columns if words(own) <= words(path.stem)]
        for path, table in zip(curves, tables, strict=True)
    )
    return [*named] or [own[0] if len(own) == 1 else None for own in matches]


@click.command()
@click.argument("curves", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--at-risk",
    required=True,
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
@click.option(
    "--output",
    "--out",
    "-o",
    "output",
    type=options.OUTPUT,
    help="Write the rows to this .csv file, and not to the screen.",
)
@click.option("--plot", type=options.OUTPUT, help="Draw the rebuilt curves over the points, as .png, .svg or .pdf.")
def reconstruct(
    curves: tuple[Path, ...],
    at_risk: tuple[str, ...],
    arm: tuple[str, ...],
    events: tuple[int, ...],
    time: str | None,
    survival: str | None,
    output: Path | None,
    plot: Path | None,
    **reading: Any,
) -> None:
    """Rebuild patient data from the points of published Kaplan-Meier CURVES, with a file for each arm."""
    import warnings

    import pandas as pd
    from tqdm import tqdm

    from survgen.analysis import reconstruction
    from survgen.io.curves import chosen_column, numeric_table
    from survgen.report.tables import csv_text, export_table

    for source in (*curves, *(Path(own) for own in at_risk if "=" not in own)):
        options.check_outputs(source if source.exists() else None, plot, tables=[output])
    if len(at_risk) not in (1, len(curves)) or len(events) not in (0, len(curves)):
        raise click.UsageError("Give --at-risk and --events once for each curve, in the same order.")
    notes, rebuilt, is_shared = list[str](), dict[str, pd.DataFrame](), len(at_risk) < len(curves)
    tables = [_risk_table(own, reading, notes) for own in at_risk] * (len(curves) if is_shared else 1)
    names = _arms(curves, list(arm), tables)
    if is_shared and tables[0].shape[1] < len(curves):
        raise click.UsageError(
            "Each curve needs its own numbers at risk. Repeat --at-risk, or give a file with a column for each."
        )
    for k, path in enumerate(tqdm(curves, "curves", delay=1.0, leave=False)):
        points = chosen_column(numeric_table(path, time, reading, notes), survival, path, "--survival")
        counts = chosen_column(
            tables[k], names[k] if tables[k].shape[1] > 1 else None, at_risk[k * (not is_shared)], "--arm"
        )
        if (name := names[k] or path.stem) in rebuilt:
            raise click.UsageError(f"Two curves are both called {name}. Name each with --arm.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            own = rebuilt[name] = reconstruction.reconstruct(
                points.index, points, counts, events[k] if events else None
            )
        match = "The points are missed by {rms_gap:.4f} typically, and by {max_gap:.4f} at most.".format(**own.attrs)
        notes += [
            f"{name}: {text}"
            for text in (*own.attrs["notes"], f"{len(own)} subjects and {own['event'].sum()} events. {match}")
        ]
    for text in notes:
        note(text)
    rows = pd.concat(
        [own.assign(arm=name) if len(curves) > 1 or arm else own for name, own in rebuilt.items()], ignore_index=True
    )
    if plot:
        _save_plot(rebuilt, plot)
    if output:
        export_table(rows, output)
    else:
        click.echo(csv_text(rows), nl=False)


def _risk_table(given: str, reading: dict[str, Any], notes: list[str]) -> Any:
    import pandas as pd

    from survgen.io.curves import numeric_table

    if Path(given).exists() or not {"=", ":"} & set(given):
        return numeric_table(given, None, reading, notes)
    pairs = options.named_numbers("--at-risk", given.replace(":", "="))
    return pd.DataFrame({"at risk": list(pairs.values())}, options.numbers("--at-risk", list(pairs)))


def _save_plot(rebuilt: Any, path: Path) -> None:
    import io

    from matplotlib.figure import Figure

    from survgen.io.writing import write_atomically
    from survgen.plotting import reconstruction_plot

    figure, content = Figure(figsize=(7, 4.6), layout="constrained"), io.BytesIO()
    reconstruction_plot(rebuilt, figure.add_subplot())
    figure.savefig(content, format=path.suffix[1:].lower() or "png", dpi=150)
    write_atomically(path, content.getvalue())
