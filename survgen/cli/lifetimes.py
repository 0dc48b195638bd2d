"""The commands that go from data to a lifetime, and that learn the forecast."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from survgen.cli import destinations, fitting, options
from survgen.cli.output import note, records, say, show, show_json

if TYPE_CHECKING:
    from survgen.report.workbook.book import Options


class TakesPairs(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """--waning 3 8 is the same as --waning 3,8."""
        k = args.index("--waning") if "--waning" in args else len(args)
        is_pair = (
            len(args) > k + 2 and re.fullmatch(r"\d+\.?\d*[a-z]{0,6}", args[k + 2]) and not Path(args[k + 2]).exists()
        )
        return super().parse_args(
            ctx, [*args[: k + 1], ",".join(args[k + 1 : k + 3]), *args[k + 3 :]] if is_pair else args
        )


assumptions = options.several(
    click.option(
        "--horizon",
        type=options.TIME,
        help="In the data's unit of time, or as 40y. With a life table the default is a lifetime.",
    ),
    click.option("--discount", type=float, default=0.0, help="A yearly rate, such as 0.035."),
    click.option("--waning", metavar="START,END", help="When the effect starts to fade, and when it is gone."),
    click.option(
        "--base-case",
        multiple=True,
        metavar="MODEL",
        help="The headline's model; or one for each arm, as A=Weibull,B=Gamma.",
    ),
    click.option("--joint", is_flag=True, help="Follow each model as fitted to all arms together."),
    click.option(
        "--floor",
        is_flag=False,
        flag_value="",
        metavar="[TABLE]",
        help="Fit all deaths, and keep the hazard above this life table's; or alone, that of --background.",
    ),
    click.option("--cure-after", type=options.TIME, help="From this time, survivors have the population's hazard."),
    click.option("--tail-after", type=options.TIME, help="Follow Kaplan-Meier's curve up to this time."),
)
workbook = options.several(
    click.option("--excel", type=destinations.WORKBOOK, help="Write a workbook with live formulas."),
    click.option(
        "--excel-models", multiple=True, metavar="MODELS", help="Those that get a sheet: standard, all, or their names."
    ),
    click.option("--cycle", type=options.TIME, help="The length of the workbook's cycles; by default a month."),
    click.option("--draws", type=click.IntRange(min=0), help="The workbook's number of draws."),
    options.seed,
)


def base_case_of(typed: Sequence[str]) -> str | dict[str, str] | None:
    words = options.words(typed)
    if len(words) == 1 and "=" not in words[0].partition("(")[0]:
        return words[0]
    return options.assignments("--base-case", words) or None


def comparators_of(typed: Sequence[str]) -> dict[str, list[float]]:
    return {
        name: options.numbers("--comparators", own) for name, own in options.assignments("--comparators", typed).items()
    }


def assumed(given: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Takes the options of `assumptions` out, as keywords of `extrapolate`; and says if the life table is a floor."""
    from survgen.data import checks

    found = {name: given.pop(name) for name in ("horizon", "joint", "cure_after", "tail_after")}
    found |= {"discount": checks.discount(given.pop("discount")), "base_case": base_case_of(given.pop("base_case"))}
    if (floor := given.pop("floor")) is not None:
        if bool(floor) == bool(given["background"]):
            raise click.UsageError("A floor needs one life table. Give --floor US or its file, and no --background.")
        given["background"] = given["background"] or (floor,)
    return found | {"waning": options.times("--waning", given.pop("waning") or "")}, floor is not None


def workbook_options(given: dict[str, Any]) -> tuple[Path | None, "Options"]:
    """Takes the options of `workbook` out."""
    from survgen.report.workbook.book import Options

    names = options.words(given.pop("excel_models")) or ["standard"]
    chosen = Options(
        given.pop("cycle"), given.pop("draws"), given.pop("seed") or 0, names[0] if len(names) == 1 else names
    )
    return given.pop("excel"), chosen


@click.command(cls=TakesPairs)
@fitting.comparing
@assumptions
@click.option(
    "--comparators",
    multiple=True,
    metavar="NAME=HR,LOW,HIGH",
    help="A further arm, by its hazard ratio and 95% limits.",
)
@click.option(
    "--setting", metavar="TEXT", help="The reference trials: metastatic OS, metastatic PFS, early OS or early DFS."
)
@click.option("--model-weights", metavar="RULE", help="For the average: aic, bic, equal, or as Weibull=2,LogNormal=1.")
@click.option("--report", type=destinations.FILE, help="Write a self-contained HTML report, with a backtest.")
@workbook
@options.as_json
def extrapolate(
    comparators: tuple[str, ...],
    setting: str | None,
    model_weights: str | None,
    report: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Follow the trial in FILE to a lifetime: life-years, their differences, a report and a workbook."""
    from survgen import extrapolation
    from survgen.analysis.comparison.compare import results_of
    from survgen.analysis.extrapolation.lifetimes import forecast_first
    from survgen.analysis.extrapolation.weights import checked_weighting
    from survgen.inference.prediction.reference_class import reference_class
    from survgen.report.lifetime import headline
    from survgen.report.workbook.book import check_workbook, write_workbook

    setting, (chosen, is_floor), (excel, book) = (
        reference_class(setting).setting,
        assumed(given),
        workbook_options(given),
    )
    is_listed, chosen["comparators"] = model_weights and "=" in model_weights, comparators_of(comparators)
    weights = checked_weighting(
        options.named_numbers("--model-weights", model_weights or "") if is_listed else model_weights
    )
    comparison, data, floor = fitting.compared(is_floor=is_floor, **given)
    result = extrapolation.extrapolate(comparison, setting=setting, weights=weights, floor=floor, **chosen)
    if excel:
        check_workbook(result, book)
    is_paired, sentences = len(results_of(comparison).arms) > 1 or bool(comparators), headline(result)
    tables = {"life_years": result.life_years} | ({"differences": result.differences} if is_paired else {})
    if report:
        from survgen.report.page import write_report

        title, command = f"Survival over a lifetime for {given['file'].name}", options.as_typed()
        write_report(result, report, title, data.notes, command=command, progress=True)
        note(f"Wrote {report}.")
    if excel:
        write_workbook(result, excel, book)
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
@click.option(
    "--output", "-o", type=destinations.FILE, help="Write the coefficients to this file, and not to the screen."
)
@click.option("--source", metavar="TEXT", help="Where the trials come from, and what they lack. Reports quote it.")
@options.jobs
def learn(folder: Path, output: Path | None, source: str | None, jobs: int | None) -> None:
    """Learn the forecast's coefficients from the trials in FOLDER, which has curves.csv and rows.csv."""
    from survgen.analysis.extrapolation import learning
    from survgen.inference.prediction.reference_class import file_text
    from survgen.io.reference_trials import reference_curves
    from survgen.io.writing import write_atomically

    cuts = learning.cuts_of(reference_curves(folder), jobs, "curves")
    text = file_text(learning.learnt(cuts, source or f"They were read from the folder {folder.resolve().name}."))
    if output:
        write_atomically(output, text)
        note(f"Wrote {output}.")
    else:
        click.echo(text, nl=False)
