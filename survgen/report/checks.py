"""The sections of an extrapolation's report with which an assessor checks its models."""

from functools import partial

import numpy as np

from survgen.analysis.comparison.compare import Comparison
from survgen.analysis.comparison.proportionality import proportional_hazards
from survgen.analysis.extrapolation.lifetimes import Lifetimes, estimated_survival, parts_of
from survgen.analysis.extrapolation.model_set import FORECAST, ModelSet
from survgen.families import catalogue
from survgen.inference.prediction import estimands
from survgen.inference.prediction.curves import Prediction
from survgen.inference.prediction.hazards import Hazard
from survgen.plotting import appraisals
from survgen.report.contrasts import proportionality
from survgen.report.figures import picture
from survgen.report.parts import Section, Table

_FEW, _MOST_ARMS = 5, 6  # curves in one figure; and arms that get figures


def _few(models: ModelSet) -> list[str]:
    """The headline, the forecast, and the best of the standard models and of the others."""
    standard = [name for name in models.fits if name in catalogue.STANDARD]
    names = [models.resolved(models.headline), FORECAST, *list(models.fits)[:1], *standard]
    return list(dict.fromkeys(names))[:_FEW]


def _of(label: object) -> str:
    return "" if label is None else f" of {label}"


def models_section(result: Lifetimes, landmarks: np.ndarray) -> Section:
    (models, terms, _), tables, pictures = parts_of(result), [], []
    for arm, label in enumerate(models.labels):
        rows = [
            [name, *(f"{value:.1%}" for value in own)]
            for name, own in estimated_survival(result, arm, landmarks).items()
        ]
        tables.append(
            Table(
                f"Survival{_of(label)} at landmark years, under each model.",
                ["Model", *map(terms.years, landmarks)],
                rows,
            )
        )
        if arm < _MOST_ARMS:
            pictures.append(
                picture(
                    partial(appraisals.models_plot, arm=arm, names=_few(models)),
                    result,
                    f"Survival{_of(label)} under a few models.",
                )
            )
    return Section("Each model's long-term survival", [], tables, pictures, [])


def cure_section(result: Lifetimes) -> Section:
    models, rows = parts_of(result)[0], []
    population, columns = models.coded(next(iter(models.fits)))
    for name, fits in models.fits.items():
        if fits[0].estimate.model.structure.cure_parameters:
            cells = []
            for fit, own in zip(fits, columns, strict=True):
                net = Prediction(
                    [Hazard(fit.estimate, models.alpha, own)],
                    population._replace(expected=None, origin=0.0),
                    fit.data.last,
                    models.alpha,
                )
                estimate, _, lower, upper = np.ravel(estimands.survival(net, np.exp([estimands.ANY_TIME])).interval())
                cells.append(f"{estimate:.0%} ({lower:.0%} to {upper:.0%})")
            rows.append([name, *cells])
    caption = "The share that each cure model takes to be cured. A wide interval says that the data cannot tell."
    header = ["Model", *("All" if label is None else str(label) for label in models.labels)]
    return Section("Cured fractions", [], [Table(caption, header, rows)] * bool(rows), [], [])


def hazards_section(result: Lifetimes) -> Section:
    (models, terms, source), pictures = parts_of(result), []
    if len(models.labels) > 1 and models.observed and (found := proportional_hazards(models.observed, 1.0)):
        for pair, label in enumerate(models.labels[1:_MOST_ARMS]):
            caption = f"Scaled Schoenfeld residuals for {label} / {models.labels[0]}, unadjusted."
            draw = partial(appraisals.schoenfeld_plot, pair=pair, per_year=terms.per_year)
            pictures.append(picture(draw, found, caption))
    points = ["Under proportional hazards, the mean of the residuals is level."]
    points += [proportionality(Comparison(source))] if source and pictures else []
    return Section("Proportional hazards", [], [], pictures, [], points * bool(pictures))


def evidence_section(result: Lifetimes) -> Section:
    (models, terms, _), tables, pictures = parts_of(result), [], []
    if models.is_informed:
        table = result.outside_evidence
        for key, rows in table.groupby(level=list(table.index.names), sort=False):
            n, r = rows["at_risk"].to_numpy(), rows["survivors"].to_numpy()
            cells = []
            for name in models.rows:
                p = rows[name].to_numpy().clip(1e-12, 1 - 1e-12)
                chi_square = np.sum((r - n * p) ** 2 / (n * p * (1 - p)))
                cells.append([name, f"{n @ (1 - p):.1f}", f"{p.prod():.3f}", f"{chi_square:.1f}"])
            who, span = (
                ", ".join(map(str, key)),
                f"{terms.years(rows['start'].min())} to {terms.years(rows['stop'].max())}",
            )
            seen = ["Observed", f"{np.sum(n - r):.1f}", f"{np.prod(r / n):.3f}", ""]
            caption = f"The fit to {who}, from {span}. A chi-square far above {len(rows)} is a poor fit."
            tables.append(Table(caption, ["", "Deaths", "Survival through its rows", "Chi-square"], [seen, *cells]))
            pictures.append(
                picture(
                    partial(appraisals.evidence_plot, names=_few(models), per_year=terms.per_year),
                    rows,
                    f"The fit to {who}.",
                )
            )
    points = ["A rigid model is overruled by outside evidence, and then fits the trial worse. Look at both."] * bool(
        tables
    )
    return Section("Outside evidence", [], tables, pictures, [], points)
