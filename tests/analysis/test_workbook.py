"""The formulas are recalculated by LibreOffice, from a copy that has no stored values."""

import shutil
import subprocess
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest

import survgen as sg
from survgen import baselines, generators
from survgen._kernels import Op
from survgen.inference.prediction.reference_class import reference_class
from tests.support.populations import aging_trial, anchor
from tests.support.shared import UNSANITISED

TRIAL, COHORT = aging_trial(300, 6)
T, E = TRIAL["time"], TRIAL["event"]
RISKY = "=cmd|'/c calc'!A1"
pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
needs_office = pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is absent")


def find(sheet, text):
    return next(cell for row in sheet.iter_rows() for cell in row if cell.value == text)


def column(sheet, title):
    head = find(sheet, title)
    return np.array(
        [row[0] for row in sheet.iter_rows(head.row + 1, None, head.column, head.column, True)], dtype=float
    )


def block(sheet, opening, size, first=2):
    start = next(cell.row for cell in sheet["A"] if str(cell.value).startswith(opening)) + 2
    return np.array(list(sheet.iter_rows(start, start + size - 1, first, first + size - 1, True)), dtype=float)


def recalculated(path, *edits):
    """A workbook for each edit, which is a dict of inputs or a function of the workbook."""
    copies = [path.with_name(f"copy{k}.xlsx") for k in range(len(edits))]
    for copy, edit in zip(copies, edits, strict=True):
        book = openpyxl.load_workbook(path)
        for name, value in edit.items() if isinstance(edit, dict) else edit(book) or ():
            find(book["Inputs"], name).offset(0, 1).value = value
        book.save(copy)
    profile, out = f"-env:UserInstallation={(path.parent / 'profile').as_uri()}", path.parent / "out"
    subprocess.run(
        ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", out, *copies],
        check=True,
        capture_output=True,
        env=UNSANITISED,
    )
    return [openpyxl.load_workbook(out / copy.name, data_only=True) for copy in copies]


def errors_in(book):
    cells = (cell for sheet in book for row in sheet.iter_rows() for cell in row)
    return [(cell.parent.title, cell.coordinate) for cell in cells if cell.data_type == "e"][:5]


@needs_office
def test_every_step_recalculates_to_the_kernels_survival(tmp_path):
    weibull = sg.family("Weibull")
    own = baselines.from_cumulative_hazard(lambda p, t: p[0] * np.log1p(t) + np.expm1(p[1] * np.sqrt(t)), ["a", "b"])
    models = {name: name for name in ("Gompertz", "LogNormal", "Gamma", "GeneralizedGamma", "RP-normal-2", "RP-odds-1")}
    models |= {name: name for name in ("TLMOGom-W", "TL-EHL-Gom-W", "MO-WEHL-LLoG")}
    models |= {
        "F": sg.family("GeneralizedF").fix(P=0.5),
        "pieces": baselines.piecewise_exponential([1, 4]),
        "mixture": generators.mixture_cure(weibull).fix(cure=0.1),
        "nonmixture": generators.nonmixture_cure(generators.transmuted(weibull)),
        "beta": generators.beta(generators.poisson(weibull)),
        "lindley": next(
            name for name in sg.family_names() if Op.LINDLEY in [s.op for s in sg.family(name)._structure.steps]
        ),
        "own": own.with_scale(),
    }
    comparison = sg.compare(T, E, models, method="penalized", time_unit="years")
    probit = sg.FamilyRegressionFitter("Weibull", effect="probit").fit(TRIAL, "time", "event", "arm")
    fits = [*comparison.fitters.values(), probit]
    assert {op for fit in fits for op, *_ in fit._estimate.model.program.steps} == set(Op)
    sg.extrapolate(comparison, 30).to_excel(path := tmp_path / "a.xlsx", cycle=0.75, draws=0)
    (book,), stored, t = recalculated(path, {}), openpyxl.load_workbook(path, data_only=True), np.arange(41) * 0.75
    assert errors_in(book) == errors_in(stored) == []
    for name, fitter in comparison.fitters.items():
        assert find(book["Read me"], name).offset(0, 4).value == "Live formulas"
        for version in (book, stored):
            assert column(version[name], "Survival") == pytest.approx(fitter.predict(t).to_numpy(), abs=1e-8)
    sg.extrapolate(probit, 30, time_unit="years", contrast="arm").to_excel(path, cycle=0.75, draws=0)
    expected = probit.predict_survival_function(pd.DataFrame({"arm": ["treated"]}), t)[0].to_numpy()
    assert column(recalculated(path, {})[0]["Weibull treated"], "Survival") == pytest.approx(expected, abs=1e-8)


@needs_office
def test_the_formulas_follow_the_inputs_the_parameters_and_the_draws(tmp_path):
    arm = TRIAL["arm"].replace({"treated": RISKY})
    comparison = sg.compare(T, E, ["Weibull", "RP-odds-1"], groups=arm, reference="control", background=COHORT)
    result, t = sg.extrapolate(comparison, 25, 0.035, (3, 8)), np.arange(301) / 12
    result.to_excel(path := tmp_path / "a.xlsx", draws=20)

    def halve_scale(book):
        find(book["Weibull control"], "Estimate").offset(1, 0).value -= np.log(2)

    changed = {"Waning starts": 5, "Waning ends": 5, "Discount rate": 0.06}
    edits = {}, changed, {"Waning starts": "none", "Waning ends": None}, changed | {"Model": -1}
    plain, other, faded, average, drawn, halved = recalculated(path, *edits, {"Draw": 7, "Model": -1}, halve_scale)
    assert errors_in(plain) == errors_in(drawn) == []
    sudden = sg.extrapolate(comparison, 25, 0.06, 5)
    for book, expected, row in [
        (plain, result, "Forecast"),
        (other, sudden, "Forecast"),
        (faded, sg.extrapolate(comparison, 25, 0.035), "Forecast"),
        (average, sudden, "Average"),
    ]:
        survival = expected.survival(t).xs((RISKY, row))["estimate"].to_numpy()
        assert column(book["Survival"], f"Survival, {RISKY}") == pytest.approx(survival, abs=1e-5)
        chances = column(book["Survival"], f"Transition probability, {RISKY}")[:-1]
        assert chances == pytest.approx(1 - survival[1:] / survival[:-1], abs=1e-5)
        gain = find(book["Results"], f"{RISKY} - control")
        exact = [own.differences["estimate"].xs(row, level="model").item() for own in (expected.undiscounted, expected)]
        assert [gain.offset(0, k).value for k in (2, 3)] == pytest.approx(exact, abs=1e-3)
    fitter, draws = comparison.fitters["control", "Weibull"], plain["Draws"]
    assert column(halved["Weibull control"], "Relative survival") == pytest.approx(fitter.predict(2 * t).to_numpy())
    first = find(draws, "Weibull, control").column
    seventh = fitter.family(*np.exp([draws.cell(14, first + k).value for k in (0, 1)]))
    assert column(drawn["Weibull control"], "Relative survival") == pytest.approx(seventh.sf(t))
    assert find(drawn["Inputs"], "Model in use").offset(0, 1).value == draws.cell(14, 2).value
    covariance, factor = (block(plain["Weibull control"], name, 2) for name in ("Covariance", "Lower Cholesky"))
    assert covariance == pytest.approx(fitter.variance_matrix_.to_numpy() / np.outer(fitter.params_, fitter.params_))
    assert factor == pytest.approx(np.linalg.cholesky(covariance))
    cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if "|" in str(cell.value)} == {"s"}


@needs_office
def test_a_draw_drifts_after_follow_up_unless_it_is_of_one_model(tmp_path):
    comparison = sg.compare(T, E, ["Exponential"], groups=TRIAL["arm"], reference="control", background=COHORT)
    sg.extrapolate(comparison, 40, waning=10).to_excel(path := tmp_path / "a.xlsx", cycle=0.25, draws=3)
    scores = {"Drift of the trial": -0.5, "Drift of the arm, control": 1.5, "Drift of the arm, treated": -1}

    def second_draw(model, book):
        for title, score in scores.items():
            book["Draws"].cell(9, find(book["Draws"], title).column).value = score
        return {"Draw": 2, "Model": model}.items()

    *books, alone = recalculated(path, *(partial(second_draw, model) for model in (0, -1, 1)))
    t, (trial, arm) = np.arange(161) / 4, reference_class(None).spread
    middles, other = t[1:] - 0.125, -np.diff(np.log(COHORT.survival(t)))
    control, treated = (np.sqrt(np.log(np.clip(middles / anchor(own), 1, 4))) for _, own in T.groupby(TRIAL["arm"]))
    shared = -0.5 * trial * np.where(middles < 10, treated, control)
    own = arm * np.where(middles < 10, -treated, 1.5 * control)
    for book in books:
        excess = -np.diff(np.log(column(book["Survival"], "Before drift, treated"))) - other
        total = np.maximum(excess * (1 + (shared + own) / 3) ** 3 + other * (1 + shared / 3) ** 3, other)
        assert column(book["Survival"], "Survival, treated")[1:] == pytest.approx(np.exp(-np.cumsum(total)))
    assert column(alone["Survival"], "Survival, treated") == pytest.approx(
        column(alone["Survival"], "Before drift, treated")
    )


def test_what_formulas_cannot_do_is_in_values_and_is_said(tmp_path):
    near_gamma = sg.family("GeneralizedF").fix(P=1e-9)
    comparison = sg.compare(T, E, {"F": near_gamma}, time_unit="years")
    sg.extrapolate(comparison, 20).to_excel(path := tmp_path / "a.xlsx", cycle=1, draws=0)
    book = openpyxl.load_workbook(path, data_only=True)
    assert "Values, not formulas" in find(book["Read me"], "F").offset(0, 4).value
    assert column(book["F"], "Survival") == pytest.approx(comparison.fitters["F"].predict(np.arange(21)).to_numpy())
    adjusted = sg.extrapolate(sg.WeibullAFTFitter().fit(TRIAL, "time", "event", formula="age"), 20, time_unit="years")
    adjusted.to_excel(path, cycle=1, draws=0)
    book = openpyxl.load_workbook(path, data_only=True)
    assert "one subject" in book["Read me"].cell(book["Read me"].max_row, 5).value
    assert column(book["Survival"], "Survival") == pytest.approx(
        adjusted.survival(range(21)).loc["Forecast", "estimate"].to_numpy()
    )


def test_a_fit_at_a_bound_gets_draws_and_no_cholesky_factor(tmp_path):
    fitter = sg.TLMOGomLogLogisticFitter().fit(sg.dataset("kevlar")["time"])
    sg.extrapolate(fitter, 10, time_unit="years").to_excel(path := tmp_path / "a.xlsx", cycle=1, draws=4)
    book = openpyxl.load_workbook(path, data_only=True)
    assert find(book["Read me"], "4, profile") and book["Draws"].max_row == 11
    assert any("no Cholesky factor" in str(cell.value) for cell in book["TLMOGom-LLoG"]["A"])


def test_bad_arguments_leave_no_file(tmp_path):
    result = sg.extrapolate(sg.WeibullFitter().fit(T, E), 20, time_unit="years")
    for name, options, message in [
        ("a.csv", {}, "end in .xlsx"),
        ("a.xlsx", {"cycle": 1e-5}, "at most 40,000"),
        ("a.xlsx", {"cycle": -1}, "positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.to_excel(tmp_path / name, **options)
    assert list(tmp_path.iterdir()) == []
