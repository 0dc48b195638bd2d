"""The workbook's first sheet, which says all that someone who moves a model elsewhere must know."""

from collections.abc import Sequence
from typing import NamedTuple

from survgen._kernels import Array
from survgen.analysis.appraisal.tables import Appraised
from survgen.analysis.extrapolation.lifetimes import Lifetimes
from survgen.analysis.extrapolation.terms import Terms
from survgen.report.workbook.endpoints import Endpoint
from survgen.report.workbook.models import Curve
from survgen.report.workbook.pages import Page

_WIDTH, _LINE_CHARACTERS = 5, 135


class Entry(NamedTuple):
    sheet: str
    title: str
    curve: Curve


class Facts(NamedTuple):
    terms: Terms
    t: Array
    error: float  # of the cycle, in years
    n_draws: int
    seed: int


def _conventions(facts: Facts, endpoints: Sequence[Endpoint]) -> list[str]:
    terms, t, error, count, seed = facts
    conversion = f", with {terms.per_year:g} to a year" * (terms.per_year != 1)
    found = [
        "The inputs are the blue cells on the sheet Inputs, and each has a defined name. The name gain is the first "
        "discounted difference on the sheet Results. A column or table marked (values) does not change with the "
        "inputs.",
        f"Times and parameters are in {terms.unit}{conversion}. A cycle is {t[1] - t[0]:.6g} {terms.unit}, and the "
        "last one ends at the horizon. A row's hazard is that of the cycle that ends there, and its transition "
        "probability is that of dying before the next row.",
        f"The error of the cycle is {error:.2g} years: as written and at any usual discount rate, that is the largest "
        "gap between a total from the formulas and the exact one. A difference can have twice that.",
    ]
    python = (
        f"Draws 1 to {count} are the rows of draws({count}, random_state={seed}) in Python, so running Draw through "
        "them gives nearly the printed intervals."
    )
    if not endpoints:
        return found + [f"{python} A draw multiplies each state's years by a factor."] * bool(count)
    found += [
        "Each model's sheet has its coefficients and covariance on the left, and survival by cycle on the right. A "
        "standard model's cumulative hazard is its textbook formula, in flexsurv's parameters. Any other goes step by "
        "step from y, the log of time, to the log of the cumulative hazard. The sheet Forecast reads a few terms from "
        "each arm's spline, and turns them into the hazard after the anchor."
    ]
    found += [
        f"{python} A draw sets the coefficients, and for the forecast or the average any drift. It also multiplies "
        "each arm's excess hazard by a calibration, which makes its life-years those of Python's draw under the "
        "inputs as written. After another input is changed, that holds only nearly."
    ] * bool(count)
    found += [
        "The weights are those of the models that have a sheet, so their average is not the row Average of the tables. "
        "For that one, write the workbook with all the models."
    ] * (not all(own.has_whole_average for own in endpoints))
    return found + [
        "The subjects are taken in a few groups of like covariates, each with live formulas. A column of values takes "
        "their mean hazard to that of all the subjects."
    ] * any(own.by_cycle.grouped.population.size > 1 for own in endpoints)


def _paragraphs(page: Page, title: str, texts: Sequence[str]) -> None:
    page.section(title)
    for text in texts:
        page.paragraph(text, _WIDTH, _LINE_CHARACTERS)


def write_guide(
    page: Page, result: Lifetimes | Appraised, endpoints: Sequence[Endpoint], facts: Facts, entries: Sequence[Entry]
) -> None:
    page.add(["Survival extrapolated by survgen"], "title")
    _paragraphs(page, "How to use it", _conventions(facts, endpoints))
    _paragraphs(page, "Assumptions", result.assumptions)
    for own in endpoints if isinstance(result, Appraised) else ():
        _paragraphs(page, own.title("Assumptions"), own.result.assumptions)
    if entries:
        page.section("The models' sheets", ["Sheet", "Model", "Status", "Draws", "Cumulative hazard"])
    for sheet, title, curve in entries:
        fit = curve.fit
        how = ("normal" if fit.region is None else "profile") if facts.n_draws else "none"
        page.add(
            [sheet, title, "penalised" if fit.is_penalized else fit.status, how, curve.remark or "Live formulas"],
            "prose",
        )
