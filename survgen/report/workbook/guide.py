"""The workbook's first sheet, which says all that someone who moves a model elsewhere must know."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from survgen._kernels import Array
from survgen.analysis.extrapolation.assumptions import Terms
from survgen.inference.estimate import Estimate
from survgen.inference.fit import Fit
from survgen.inference.uncertainty.draws import Draws
from survgen.report.workbook.models import Written
from survgen.report.workbook.pages import Page

_WIDTH, _LINE_CHARACTERS = 5, 135


class Entry(NamedTuple):
    fit: Fit
    title: str
    written: Written


def about(fit: Fit) -> str:
    own = fit.estimate
    kind = ", of the hazard in excess of the population's" * bool(fit.data.background)
    status = "penalised" if own.is_penalized else own.status
    return f"{own.family.composition}{kind}. Log-likelihood {own.log_likelihood:.2f}; status {status}."


def _conventions(terms: Terms, t: Array, gap: float) -> list[str]:
    conversion = f", with {terms.per_year:g} to a year" * (terms.per_year != 1)
    found = [
        "Blue cells on yellow are inputs. A column or table marked (values) does not change with them.",
        f"Times and parameters are in {terms.unit}{conversion}. A cycle is {t[1] - t[0]:.6g} "
        f"{terms.unit}, and the last one ends at the horizon. A row's transition probability is that of dying before "
        "the next row: 1 - S(next) / S.",
        "Each model's sheet lists its coefficients in the order of its covariance, its Cholesky factor and its draws. "
        "All are on the scale named there, where log is the natural logarithm. The Cholesky factor is the lower one.",
        "The grey columns are the model's parameterisation. They take y, the log of time, step by step to the log of "
        "the cumulative hazard. The steps are shift (y + u), power (y e^u), and others whose formulas the cells show.",
        "For a probabilistic analysis, run Draw on the sheet Inputs through its numbers. One draw serves all times, "
        "and all arms of a joint model; a fit with fewer draws starts again from its first. Normal draws are estimate "
        "+ L z, less any in which a spline has a negative hazard. Profile draws follow the likelihood, and bootstrap "
        "draws are refits to resampled subjects. A draw of the forecast or of the average also has any drift after "
        "follow-up that their intervals allow for. The sheet Survival applies it.",
        "The forecast has a sheet for each arm, with a spline up to the anchor. The sheet Forecast reads a few terms "
        "from those splines, and turns them into the hazard after the anchor.",
    ]
    waning = (
        "In the formulas, waning acts on each cycle's hazard as a whole, by the effect left in its middle. As written, "
        f"survival is then within {gap:.1g} of the exact figure."
    )
    return found + [waning] * terms.may_wane


def _paragraphs(page: Page, title: str, texts: Sequence[str]) -> None:
    page.section(title)
    for text in texts:
        page.paragraph(text, _WIDTH, _LINE_CHARACTERS)


def write_guide(
    page: Page,
    assumptions: Sequence[str],
    terms: Terms,
    t: Array,
    entries: Sequence[Entry],
    draws: Mapping[Estimate, Draws],
) -> None:
    page.add(["Survival extrapolated by survgen"], "title")
    _paragraphs(page, "Assumptions", assumptions)
    _paragraphs(page, "How to use it", _conventions(terms, t, max(entry.written.gap for entry in entries)))
    page.section("The models' sheets", ["Sheet", "Model", "Status", "Draws", "Survival"])
    for fit, title, written in entries:
        own, drawn = fit.estimate, draws.get(fit.estimate)
        how = "none" if drawn is None else f"{len(drawn.coefficients)}, {drawn.method}"
        page.add(
            [
                written.sheet,
                title,
                "penalised" if own.is_penalized else own.status,
                how,
                written.remark or "Live formulas",
            ],
            "prose",
        )
