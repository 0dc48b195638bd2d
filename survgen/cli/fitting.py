"""The commands that list, fit and compare models."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from survgen.cli import destinations, options, population
from survgen.cli.output import note, records, say, show, show_json

if TYPE_CHECKING:
    from survgen.analysis.comparison.compare import Comparison
    from survgen.data.observations import Observations
    from survgen.io.reading import SurvivalData

_ALPHA, _COLUMNS = 0.05, ("coef", "se(coef)", "coef lower 95%", "coef upper 95%")
_clusters = click.option(
    "--cluster-col", "--cluster", "--clusters", metavar="COL", help="Rows with one value here are not independent."
)


@click.command()
@options.as_json
def models(as_json: bool) -> None:
    """List the models in the catalogue."""
    import pandas as pd

    from survgen.families.catalogue import described

    if as_json:
        show_json(described())
    else:
        table = pd.DataFrame(described())[["name", "parameters", "composition"]]
        show("Models", table.assign(parameters=table["parameters"].str.join(", ")))
        say("Splines are named by their link and interior knots: RP-hazard-2, RP-odds-1, RP-normal-3 and so on.")


def _by_name(values: Any) -> dict[str, Any]:
    """Coefficients nest under their parameter."""
    if values.index.nlevels == 1:
        return dict(values.items())
    return {name: dict(block.droplevel(0).items()) for name, block in values.groupby(level=0, sort=False)}


def _hazard_ratios(fitter: Any, rows: "Observations", formula: str) -> Any:
    """Of each covariate in `formula`, at times that part the events."""
    import numpy as np
    import pandas as pd

    events = np.quantile(rows.last_seen[rows.has_failed], [0.1, 0.25, 0.5, 0.75, 0.9])
    times = np.unique([float(f"{t:.2g}") for t in events])
    tables = {
        name: fitter.hazard_ratio(name, times)[["estimate", "lower", "upper"]] for name in options.columns_of(formula)
    }
    return pd.concat(tables, names=["covariate"]) if tables else None


@click.command()
@options.data_file
@click.option("--model", required=True, help="A name from `survgen models`.")
@click.option("--free-scale", is_flag=True, help="Add a scale, so that the fit does not depend on the unit of time.")
@click.option("--fix", multiple=True, metavar="NAME=VALUE", help="Hold a parameter at a value.")
@click.option(
    "--method",
    type=click.Choice(["mle", "penalized", "ls", "wls", "cvm", "ad", "mps"]),
    default="mle",
    help="The estimator.",
)
@options.model_shape
@click.option(
    "--ancillary", multiple=True, metavar="NAME=FORMULA", help="Covariates on another parameter, as in cure=arm."
)
@click.option("--time-varying", metavar="FORMULA", help="Covariates whose effect on a spline changes with time.")
@_clusters
@population.flags
@click.option("--save", type=destinations.FILE, help="Save the model as JSON, for survgen.load.")
@click.option("--table", type=destinations.TABLE, help="Write the estimates as .csv or .tex.")
@options.as_json
def fit(
    file: Path,
    model: str,
    free_scale: bool,
    fix: tuple[str, ...],
    method: str,
    robust: bool,
    resolution: float | str | None,
    rounding: str,
    formula: str | None,
    effect: str,
    cure: str | None,
    search: str,
    ancillary: tuple[str, ...],
    time_varying: str | None,
    cluster_col: str | None,
    unit: str | None,
    save: Path | None,
    table: Path | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Fit one model to the data in FILE."""
    import pandas as pd

    from survgen.data.cautions import cautions
    from survgen.data.censoring import checked_rows
    from survgen.data.rounding import Resolution
    from survgen.data.summary import DataSummary
    from survgen.families import catalogue
    from survgen.inference import parameters
    from survgen.inference.estimate import Settings
    from survgen.inference.fitting import estimate_family
    from survgen.inference.messages import intercepts_note, joined
    from survgen.inference.statistics import criteria
    from survgen.report.tables import export_table

    family = catalogue.family(model).with_scale() if free_scale else catalogue.family(model)
    name, others = family.name, options.assignments("--ancillary", ancillary)
    family = catalogue.with_cure(family, cure).fix(**options.named_numbers("--fix", fix))
    formula = formula or ("1" if others or time_varying or cluster_col else None)
    formulas = [text for text in (formula, time_varying, *others.values()) if text]
    reading |= {"resolution": resolution}
    data, background = population.read(file, formulas, reading, unit, [cluster_col] if cluster_col else [])
    recorded_to = Resolution.checked(resolution, rounding, data.time_unit or unit)
    rows = checked_rows(data.durations, data.event_observed, data.upper_bounds, data.entry, data.weights, recorded_to)
    rows, fitter = rows.in_unit(data.time_unit).in_unit(unit).with_background(background), None
    if formula or save or table:
        from survgen.fitters.adapters import fitter_of
        from survgen.fitters.base import as_convergence_error
        from survgen.inference.fit_options import FitOptions

        covariates = pd.DataFrame(index=range(len(rows))) if data.covariates is None else data.covariates
        chosen = FitOptions(search, _ALPHA, formula, effect, others, method, robust, time_varying, cluster_col)
        with as_convergence_error():
            fitted = chosen.fit(family, rows, covariates)
        estimate, rows, fitter = fitted.estimate, fitted.rows, fitter_of(fitted, _ALPHA, name)
    else:  # importing lifelines would take most of the command's time
        estimate = estimate_family(family, rows, Settings.checked(method, search, robust))
    if message := joined(estimate.message, *cautions(rows, estimate.settings.robust)):
        note(f"Warning: {message}")
    names = pd.Index(estimate.family.parameters, name="parameter")
    if fitter and formula:
        summary = fitter.summary.drop(columns=["cmp to", "z", "-log2(p)"])
    else:
        summary = pd.DataFrame(dict(zip(_COLUMNS, parameters.with_limits(estimate, _ALPHA), strict=True)), names)
    if fitter and save:
        fitter.save(save)
    if fitter and table:
        export_table(fitter.summary if formula else fitter.summary.set_axis(names), table)
    ratios = _hazard_ratios(fitter, rows, time_varying) if fitter and time_varying else None
    scores, population_text = (
        criteria(estimate.log_likelihood, estimate.effective_df, rows.size),
        DataSummary.of(rows, "", robust).background,
    )
    if as_json:
        size, events = (int(count) if count % 1 == 0 else count for count in (rows.size, rows.n_events))
        result: dict[str, object] = {
            "model": name,
            "n": size,
            "events": events,
            "log_likelihood": estimate.log_likelihood,
        }
        result |= {"parameters": _by_name(summary["coef"]), "status": estimate.status, "message": message}
        result |= {"standard_errors": _by_name(summary["se(coef)"]), "aic": scores["aic"], "bic": scores["bic"]}
        result |= {"fixed": family.fixed, "cure": cure, "method": method, "notes": data.notes}
        result |= {
            "is_penalized": estimate.is_penalized,
            "effective_parameters": estimate.effective_df,
            "resolution": recorded_to and recorded_to.step,
        }
        result |= {"rounding": rounding} if resolution else {}
        result |= {"knots": estimate.family.knots} if estimate.family.knots else {}
        result |= {} if ratios is None else {"hazard_ratios": records(ratios)}
        result |= {"intercepts_at": means} if (means := estimate.model.held_at_means) else {}
        result |= {"background": population_text} if background is not None else {}
        show_json(result | ({"formula": formula, "effect": effect} if formula else {}))
        return
    say(f"{name}{f' with a {cure} cure' if cure else ''}: {rows.size:.10g} subjects, {rows.n_events:.10g} events")
    say(f"log-likelihood {estimate.log_likelihood:.4f}, AIC {scores['aic']:.2f}, BIC {scores['bic']:.2f}")
    say(
        f"status: {estimate.status}"
        + f"; penalised, with {estimate.effective_df:.1f} effective parameters" * estimate.is_penalized
    )
    if background is not None:
        say(f"The model is of the hazard in excess of {population_text}.")
    if estimate.family.knots:
        say("knots: " + ", ".join(f"{t:.6g}" for t in estimate.family.knots))
    if intercepts := intercepts_note(estimate.model):
        say(f"Intercepts are {intercepts}.")
    show("", summary)
    if ratios is not None:
        show("Hazard ratios over time, for a typical subject", ratios)


comparing = options.several(
    options.data_file,
    click.option("--by", metavar="COL", help="Fit each group apart, and compare the groups."),
    click.option(
        "--model",
        "--models",
        "model",
        multiple=True,
        help="Models to compare; by default seven standard, eight published and four splines.",
    ),
    click.option("--reference", metavar="GROUP", help="The control group, which the others are compared with."),
    click.option(
        "--given",
        type=options.TIME,
        help="Summarise those alive at this time; with late entry, by default an early one.",
    ),
    click.option("--method", type=click.Choice(["mle", "penalized"]), default="mle", help="The estimator."),
    options.model_shape,
    _clusters,
    click.option("--ids", metavar="COL", help="The patients, one in each row."),
    click.option(
        "--external",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="A file of outside evidence, with start, stop, at_risk and survivors; and group, with --by.",
    ),
    population.flags,
    options.jobs,
)
_PASSED_ON = ("reference", "given", "method", "robust", "resolution", "rounding", "effect", "cure", "search")


def compared(
    file: Path,
    model: tuple[str, ...],
    formula: str | None,
    unit: str | None,
    jobs: int | None,
    is_floor: bool = False,
    **others: Any,
) -> tuple["Comparison", "SurvivalData", Any]:
    """From the options of `comparing`. A life table that `is_floor` is given back, and is not fitted with."""
    from survgen.analysis.comparison import compare as comparison

    settings = {name: others.pop(name) for name in _PASSED_ON}
    cluster_col, others["resolution"] = others.pop("cluster_col"), settings["resolution"]
    ids, settings["external"] = others.pop("ids"), population.outside(others.pop("external"))
    data, background = population.read(
        file, [formula] if formula else [], others, unit, [name for name in (cluster_col, ids) if name]
    )
    result = comparison.compare(
        data.durations,
        data.event_observed,
        options.words(model) or None,
        groups=data.groups,
        entry=data.entry,
        weights=data.weights,
        upper_bounds=data.upper_bounds,
        covariates=data.covariates if formula else None,
        clusters=data.covariates[cluster_col] if cluster_col and data.covariates is not None else None,
        ids=data.covariates[ids] if ids and data.covariates is not None else None,
        formula=formula,
        time_unit=data.time_unit or unit,
        n_jobs=jobs,
        progress=True,
        background=None if is_floor else background,
        **settings,
    )
    if not result.fitters:
        raise ValueError(f"There is nothing to compare. {result.table['message'].iloc[0]}")
    return result, data, background if is_floor else None


@click.command()
@comparing
@click.option("--at", multiple=True, metavar="TIMES", help="Landmark times for survival.")
@click.option("--horizon", type=options.TIME, help="For the restricted mean.")
@click.option("--report", type=destinations.FILE, help="Write a self-contained HTML report.")
@click.option("--table", type=destinations.TABLE, help="Write the ranking as .csv or .tex.")
@options.as_json
def compare(
    at: tuple[str, ...],
    horizon: float | str | None,
    report: Path | None,
    table: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Fit many models to the data in FILE, each with a scale, and rank them."""
    from survgen.analysis.comparison import compare as comparison
    from survgen.analysis.comparison import ranking
    from survgen.analysis.comparison.summaries import AVERAGE
    from survgen.report.contrasts import group_verdict
    from survgen.report.tables import export_table
    from survgen.report.verdict import verdict

    file = given["file"]
    times = options.times("--at", at)
    result, data, _ = compared(**given)
    results, summaries = comparison.results_of(result), result.summaries(times, horizon)
    arms, own_notes = results.arms, results.notes
    is_grouped = data.groups is not None
    verdicts = {arm.label: verdict(arm) for arm in arms}
    tables = {"models": result.table, "summaries": summaries}
    between: list[str] = []
    if len(verdicts) > 1:
        tables |= {"differences": result.differences(times, horizon), "treatment_effects": result.treatment_effects()}
        between = group_verdict(result, tables["differences"], result.treatment_effects())
    if table:
        export_table(result.table, table)
    if report:
        from survgen.report.page import write_report

        title, command = f"Survival models for {file.name}", options.as_typed()
        write_report(result, report, title, data.notes, times, horizon, command)
        note(f"Wrote {report}.")
    if as_json:
        words = {
            "verdict": verdicts if is_grouped else verdicts[None],
            "between_groups": between,
            "notes": [*data.notes, *own_notes],
        }
        show_json({name: records(frame) for name, frame in tables.items()} | words | {"given": result.given})
        return
    show("Models, best AIC first", ranking.brief(result.table))
    for name, frame in list(tables.items())[1:3]:
        is_shown = frame.index.isin([AVERAGE, "Kaplan-Meier", "Turnbull"], level="model")
        show(name.capitalize(), frame[is_shown].drop(columns="se"))
    if between:
        columns = ["effect", "estimate", "lower", "upper", "p_value", "aic", "separate_aic", "shared_shape_p", "status"]
        show("Treatment effects", ranking.with_penalty_shown(tables["treatment_effects"])[columns])
    for sentence in (*own_notes, *between):
        say(sentence)
    for label, sentences in verdicts.items():
        for sentence in sentences:
            say(f"{label}: {sentence}" if is_grouped else sentence)
