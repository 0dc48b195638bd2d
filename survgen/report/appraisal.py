"""The sections of an appraisal's report."""

from collections.abc import Sequence

from survgen.analysis.appraisal.structures import Partitioned
from survgen.analysis.appraisal.tables import ENDPOINTS, QALYS, Appraised, structure_of
from survgen.analysis.extrapolation import assumptions
from survgen.analysis.extrapolation.lifetimes import parts_of
from survgen.plotting.appraisals import appraisal_plot
from survgen.report import lifetime
from survgen.report.figures import picture
from survgen.report.parts import Section, Table
from survgen.report.wording import aligned, interval_text


def _cells(result: Appraised) -> dict[tuple[str, str], str]:
    """By group or pair of groups, and by state."""
    own = structure_of(result)[0]
    labels = ["All" if label is None else str(label) for label in own.labels]
    rows = [row for _, row in result.time_in_state.iterrows()]
    found = dict[tuple[str, str], str]()
    for k, (label, (_, qalys)) in enumerate(zip(labels, result.qalys.iterrows(), strict=True)):
        by_state = zip(
            [*map(str, own.states), QALYS], [*rows[k * len(own.states) : (k + 1) * len(own.states)], qalys], strict=True
        )
        found |= {(label, state): aligned(row) for state, row in by_state}
    differences = result.differences.iterrows() if len(labels) > 1 else ()
    return found | {(pair, str(state)): aligned(row) for (pair, state), row in differences}


def headline(results: Sequence[Appraised]) -> list[str]:
    sentences = []
    for result in results:
        own = structure_of(result)[0]
        kind, span = "discounted " * bool(own.terms.discount) + QALYS, f"Up to {own.terms.years(own.terms.horizon)}"
        if len(own.labels) == 1:
            sentences.append(
                f"{span}, the {own.name.lower()} model gives {interval_text(result.qalys.iloc[0], finest=0.01)} {kind}."
            )
            continue
        for pair, row in result.differences.xs(QALYS, level="state").iterrows():
            sentences.append(
                f"{span}, the {own.name.lower()} model puts the difference {pair} at {interval_text(row, finest=0.01)} "
                f"{kind}."
            )
    first = structure_of(results[0])[0]
    if isinstance(first, Partitioned):
        if (capped := results[0].capped)["years"].max() >= 0.005:
            sentences.append(
                "Progression-free survival had to be capped at overall survival, which took up to "
                f"{capped['years'].max():.2f} years from it."
            )
        sentences += ["The two endpoints are taken as independent."] * (not first.shares_patients)
        for name, (models, terms, _) in zip(ENDPOINTS, map(parts_of, first.endpoints), strict=True):
            sentences += [
                f"{name}: {text}"
                for text in (*assumptions.waning_caution(models, terms), *assumptions.cautions(models, terms))
            ]
    return sentences


def sections_of(results: Sequence[Appraised]) -> list[Section]:
    """The first result is the headline, and any other stands beside it."""
    structures, cells = [structure_of(own)[0] for own in results], list(map(_cells, results))
    rows = [[*key, *(own.get(key, "") for own in cells)] for key in cells[0]]
    caption = f"{'Discounted years' if structures[0].terms.discount else 'Years'} in each state, and QALYs."
    table = Table(caption, ["Group", "", *(own.name for own in structures)], rows, 2)
    first, *others = (picture(appraisal_plot, own, f"The {own.name.lower()} model.", True) for own in structures)
    points = list(dict.fromkeys(text for own in results for text in own.assumptions))
    sections = [
        Section("The answer", headline(results), [table], [first], [], is_lead=True),
        Section("Assumptions", [], [], others, [], points),
    ]
    for name, endpoint in zip(
        ENDPOINTS, structures[0].endpoints if isinstance(structures[0], Partitioned) else (), strict=False
    ):
        sections += [
            own._replace(title=f"{name}: {own.title[0].lower()}{own.title[1:]}", is_lead=False)
            for own in lifetime.sections_of(endpoint, None)
        ]
    return sections
