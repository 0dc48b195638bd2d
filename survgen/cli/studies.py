"""The commands that draw samples, run simulation studies and reproduce the papers."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from survgen.cli import destinations, options
from survgen.cli.output import note, records, say, show, show_json

if TYPE_CHECKING:
    from survgen.analysis.studies.simulation import Study

_checkpoint = click.option(
    "--checkpoint", type=destinations.FOLDER, help="Keep finished work in this folder, and resume from it."
)


@click.command()
@options.truth
@click.option(
    "--size", "-n", type=click.IntRange(1, 50_000_000), default=100, show_default=True, help="The number of lifetimes."
)
@options.seed
@click.option("--output", "-o", type=destinations.FILE, help="Write the CSV here, and not to standard output.")
@options.as_json
def sample(size: int, seed: int | None, output: Path | None, as_json: bool, **truth: Any) -> None:
    """Draw lifetimes from MODEL, as CSV that `survgen fit` reads."""
    from survgen.io.writing import write_atomically

    distribution = options.distribution(**truth)
    times = distribution.rvs(size, seed).tolist()
    text = "time,event\n" + "".join(f"{t!r},{int(t < float('inf'))}\n" for t in times)
    if output:
        write_atomically(output, text)
    if as_json:
        show_json({"model": distribution.family.name, "parameters": distribution.params, "time": times})
    elif not output:
        click.echo(text, nl=False)


def _write_rmse_plots(study: Study, path: Path) -> None:
    from matplotlib.figure import Figure

    from survgen.io.writing import write_atomically
    from survgen.plotting import rmse_plot

    subjects, buffer = [None, *study.table["parameter"].unique()], io.BytesIO()
    rows = (len(subjects) + 2) // 3
    figure = Figure(figsize=(13, 3.8 * rows), layout="constrained")
    for k, parameter in enumerate(subjects, start=1):
        rmse_plot(study, parameter, figure.add_subplot(rows, 3, k))
    figure.savefig(buffer, format=path.suffix[1:].lower() or "png", dpi=130)
    write_atomically(path, buffer.getvalue())


@click.command()
@options.truth
@click.option("--sizes", default="25,50,100,200,400,800", show_default=True, help="Sample sizes.")
@click.option("--methods", default="mle", show_default=True, help="Any of mle, penalized, ls, wls, cvm, ad and mps.")
@click.option("--replications", type=click.IntRange(min=1), default=1000, show_default=True)
@click.option("--censoring", type=float, default=0.0, help="The share of subjects to censor, on average.")
@options.search
@options.seed
@options.workers
@_checkpoint
@click.option("--table", type=destinations.TABLE, help="Write the main table as .csv or .tex.")
@click.option("--plot", type=destinations.PLOT, help="Draw the RMSEs as .png, .svg or .pdf.")
@options.as_json
def simulate(
    sizes: str,
    methods: str,
    replications: int,
    censoring: float,
    search: str,
    seed: int | None,
    jobs: int | None,
    scheduler: str | None,
    checkpoint: Path | None,
    table: Path | None,
    plot: Path | None,
    as_json: bool,
    **truth: Any,
) -> None:
    """Measure estimators of MODEL by simulation."""
    from survgen.analysis.studies.simulation import simulation_study
    from survgen.report.tables import export_table

    design = options.distribution(**truth), options.numbers("--sizes", sizes, int), options.words(methods), replications
    with options.cluster(scheduler):
        study = simulation_study(
            *design, seed, censoring=censoring, search=search, checkpoint=checkpoint, n_jobs=jobs, progress=True
        )
    if table:
        export_table(study.table, table)
    if plot:
        _write_rmse_plots(study, plot)
    if as_json:
        tables = {"table": study.table, "curves": study.curves, "ranks": study.ranks}
        show_json({"seed": study.random_state, **{name: records(frame) for name, frame in tables.items()}})
        return
    show("Errors of the parameters", study.table.drop(columns=study.curves.columns[2:]))
    show("Error of the survival curve, and the share of each status", study.curves)
    show("Ranks by bias and RMSE", study.ranks)
    say(f"Seed: {study.random_state}")


@click.command()
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with the other data sets, as NAME.csv.",
)
@click.option("--replications", type=click.IntRange(min=0), help="Fewer than the papers' own; 0 skips the simulations.")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@options.workers
@_checkpoint
@options.as_json
def reproduce(
    data: Path | None,
    replications: int | None,
    seed: int,
    jobs: int | None,
    scheduler: str | None,
    checkpoint: Path | None,
    as_json: bool,
) -> None:
    """Refit the three papers' tables, and show printed and refitted figures side by side.

    At the papers' numbers of replications, the simulations take hours of one core.
    """
    with options.cluster(scheduler):
        applications, missing = _applications(data, jobs, as_json)
        simulations = [] if replications == 0 else _simulations(replications, seed, jobs, checkpoint, as_json)
    if as_json:
        show_json({"applications": applications, "simulations": simulations, "missing_data": missing})


def _applications(folder: Path | None, jobs: int | None, is_quiet: bool) -> tuple[list[object], list[str]]:
    """Each application's results, and the data sets that were not found."""
    import pandas as pd

    from survgen.analysis.studies import reproduction

    results, missing, outcomes = list[object](), [], {}
    for entry in reproduction.printed("application"):
        name = entry["data"]
        if (found := reproduction.find_data(name, folder)) is None:
            missing.append(name)
            note(f"Skipped {name}: give --data a folder that holds {name}.csv.")
            continue
        table = reproduction.application(entry, *found, jobs)
        outcomes[name], title = reproduction.outcome(table), {key: entry[key] for key in ("paper", "data", "model")}
        results.append(title | {"table": records(table), "outcome": outcomes[name]})
        if not is_quiet:
            show(f"{entry['paper']} on {name}: -2 log L as printed, and refitted (deviance)", table)
    if not is_quiet:
        show("Does the paper's model still lead?", pd.DataFrame.from_dict(outcomes, orient="index").rename_axis("data"))
    return results, missing


def _simulations(count: int | None, seed: int, jobs: int | None, folder: Path | None, is_quiet: bool) -> list[object]:
    from survgen.analysis.studies import reproduction

    results = list[object]()
    for entry in reproduction.printed("simulation"):
        note(f"Simulating {entry['model']} at {entry['truths']}.")
        done = list(reproduction.studies(entry, count, folder, random_state=seed, n_jobs=jobs, progress=True))
        ranks, title = reproduction.method_ranks(entry, done), {key: entry[key] for key in ("paper", "model", "truths")}
        results.append(title | {"ranks": records(ranks), "tables": [records(study.table) for study in done]})
        if not is_quiet:
            show(f"{entry['model']} at {entry['truths']}: ranks of the methods", ranks)
    return results
