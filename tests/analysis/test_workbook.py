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
from survgen.families.catalogue import STANDARD
from tests.support.outcomes import stays, trial
from tests.support.populations import aging_trial
from tests.support.shared import UNSANITISED

TRIAL, COHORT = aging_trial(300, 6)
T, E = TRIAL["time"], TRIAL["event"]
RISKY = "=cmd|'/c calc'!A1"
pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
needs_office = pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is absent")


def find(sheet, text):
    return next(cell for row in sheet.iter_rows() for cell in row if cell.value == text)


def column(sheet, title):
    head = next(cell for cell in sheet[2] if cell.value == title)
    cells = [row[0] for row in sheet.iter_rows(3, None, head.column, head.column, True)]
    return np.array([own for own in cells if own is not None], dtype=float)


def named(book, name):
    sheet, place = next(book.defined_names[name].destinations)
    return book[sheet][place]


def recalculated(path, *edits):
    """A workbook for each edit, which is a dict of inputs by their defined names."""
    copies = [path.with_name(f"copy{k}.xlsx") for k in range(len(edits))]
    for copy, edit in zip(copies, edits, strict=True):
        book = openpyxl.load_workbook(path)
        for name, value in edit.items():
            named(book, name).value = value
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
    sg.extrapolate(comparison, 30).to_excel(path := tmp_path / "a.xlsx", cycle=0.75, draws=0, models="all")
    (book,), stored, t = recalculated(path, {}), openpyxl.load_workbook(path, data_only=True), np.arange(41) * 0.75
    assert errors_in(book) == errors_in(stored) == []
    for name, fitter in comparison.fitters.items():
        assert find(book["Read me"], name).offset(0, 4).value == "Live formulas"
        for version in (book, stored):
            assert column(version[name], "Survival") == pytest.approx(fitter.predict(t).to_numpy(), abs=1e-8)
    sg.extrapolate(probit, 30, time_unit="years", contrast="arm").to_excel(path, cycle=0.75, draws=0)
    expected = probit.predict_survival_function(pd.DataFrame({"arm": ["treated"]}), t)[0].to_numpy()
    assert column(recalculated(path, {})[0]["Weibull"], "Survival, treated") == pytest.approx(expected, abs=1e-8)


def gain(result, row="Forecast"):
    return result.differences["estimate"].xs(row, level="model").iloc[0]


def drawn_gain(result, row, count, draw):
    years = result.draws(count, 0).xs(row, axis=1, level="model").iloc[draw - 1]
    return years.iloc[1] - years.iloc[0]


def check(path, cases, most):
    """Each case is an edit, and the gain that Python gives for it. They agree within the error that the book states."""
    books = recalculated(path, *(edit for edit, _ in cases))
    stated = next(
        cell.value for cell in books[0]["Read me"]["A"] if str(cell.value).startswith("The error of the cycle")
    )
    error = 2 * float(stated.split()[6])
    assert error < most
    assert [own for book in books for own in errors_in(book)] == []
    assert [named(book, "gain").value for book in books] == pytest.approx([own for _, own in cases], abs=error)
    return books


@needs_office
def test_the_formulas_follow_the_inputs_and_the_draws(tmp_path):
    arm, models = TRIAL["arm"].replace({"treated": RISKY}), ["Weibull", "RP-odds-1"]
    comparison = sg.compare(T, E, models, groups=arm, reference="control", background=COHORT)
    given = partial(sg.extrapolate, comparison, horizon=25, discount=0.035, waning=(3, 8))
    result, t = given(), np.arange(301) / 12
    result.to_excel(path := tmp_path / "a.xlsx", draws=20, models="all")
    weibull, typed = 1 + list(result.weights.index).index("Weibull"), {"weight_weibull": 3, "weight_rp_odds_1": 1}
    cases = [
        ({}, gain(result)),
        ({"waning_start": 5.03, "waning_end": "none", "discount": 0.06}, gain(given(discount=0.06, waning=5.03))),
        ({"waning_start": "none", "waning_end": None}, gain(given(waning=None))),
        ({"waning_end": 14}, gain(given(waning=(3, 14)))),
        ({"cure_after": 6.1}, gain(given(cure_after=6.1))),
        ({"model": -1} | typed, gain(given(weights={"Weibull": 3, "RP-odds-1": 1}), "Average")),
        *(
            ({"draw": 7, "model": k}, drawn_gain(result, row, 20, 7))
            for k, row in enumerate(["Average", "Forecast"], -1)
        ),
        ({"draw": 20, "model": weibull}, drawn_gain(result, "Weibull", 20, 20)),
    ]
    plain, *_ = check(path, cases, 2e-3)
    survival = result.survival(t).xs((RISKY, "Forecast"))["estimate"].to_numpy()
    assert column(plain["Survival"], f"Survival, {RISKY}") == pytest.approx(survival, abs=1e-5)
    assert column(plain["Survival"], f"Transition probability, {RISKY}") == pytest.approx(
        1 - survival[1:] / survival[:-1], abs=1e-5
    )
    fitter, sheet = comparison.fitters["control", "Weibull"], plain["Weibull"]
    assert [find(sheet, name).offset(0, 1).value for name in ("shape", "scale")] == pytest.approx(
        [fitter.rho_, fitter.lambda_]
    )
    first = next(cell.row for cell in sheet["A"] if str(cell.value).startswith("Lower Cholesky")) + 2
    covariance = fitter.variance_matrix_.to_numpy() / np.outer(fitter.params_, fitter.params_)
    assert np.array(list(sheet.iter_rows(first, first + 1, 2, 3, True))) == pytest.approx(
        np.linalg.cholesky(covariance)
    )
    cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if "|" in str(cell.value)} == {"s"}


@needs_office
@pytest.mark.parametrize("kind", ["floor", "background"])
def test_every_assumption_at_once(kind, tmp_path):
    outside = pd.DataFrame(
        {"start": [8, 12], "stop": [12, 20], "at_risk": [90, 50], "survivors": [55, 15], "group": "control"}
    )
    fitted = {"groups": TRIAL["arm"], "reference": "control", "external": outside, "time_unit": "years"}
    comparison = sg.compare(T, E, ["Gompertz", "Gamma"], background=COHORT if kind == "background" else None, **fitted)
    terms = {"floor": COHORT if kind == "floor" else None, "cure_after": 18, "tail_after": 2, "joint": kind == "floor"}
    base_case = {"control": "Gompertz", "treated": "Gamma"}
    given = partial(sg.extrapolate, comparison, 30, 0.03, (4, 9), base_case=base_case, **terms)
    result, other = (given(comparators={"C": own}) for own in [(0.7, 0.5, 0.98), (1.3, 1, 1.69)])
    result.to_excel(path := tmp_path / "a.xlsx", draws=10)
    cases = [
        ({}, gain(result, "Base case")),
        ({"model": 0}, gain(result)),
        ({"draw": 4}, drawn_gain(result, "Base case", 10, 4)),
    ]
    cases += [({"hazard_ratio_c": 1.3}, gain(other, "Base case"))]
    *_, typed, book = check(path, [*cases, ({"draw": 9, "model": 0}, drawn_gain(result, "Forecast", 10, 9))], 1e-2)
    assert find(typed["Results"], "C").offset(0, 3).value == pytest.approx(
        other.life_years.loc[("C", "Base case"), "estimate"], abs=2e-3
    )
    assert find(book["Results"], "C").offset(0, 3).value == pytest.approx(
        result.draws(10, 0)["C", "Forecast"][8], abs=2e-3
    )


@needs_office
def test_an_adjusted_model_is_live(tmp_path):
    fitter = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "event", "arm + age", background=COHORT)
    given = partial(sg.extrapolate, fitter, 30, contrast="arm", reference="control", base_case="Weibull")
    given().to_excel(path := tmp_path / "a.xlsx", cycle=0.25, draws=10)
    cases = [
        ({"waning_start": 3, "waning_end": 6}, gain(given(waning=(3, 6)), "Weibull")),
        ({"model": 0}, gain(given())),
    ]
    check(path, [*cases, ({"draw": 3}, drawn_gain(given(), "Weibull", 10, 3))], 1e-2)


@needs_office
def test_an_appraisal(tmp_path):
    data, utilities = trial(0), {"progression-free": 0.8, "progressed": 0.6}
    fitted = {"groups": data["arm"], "reference": "a", "ids": data.index, "time_unit": "years"}
    endpoints = [sg.compare(data[t], data[e], ["Weibull"], **fitted) for t, e in (("pfs", "ended"), ("os", "died"))]
    states = sg.MultiStateFitter("Weibull").fit(stays(0), "arm", time_unit="years")
    for given in (
        partial(sg.appraise, *(sg.extrapolate(own, 20) for own in endpoints)),
        partial(sg.appraise, states, horizon=20, contrast="arm"),
    ):
        result, other = given(utilities=utilities), given(utilities=utilities | {"progressed": 0.3}, discount=0.05)
        result.to_excel(path := tmp_path / "a.xlsx", draws=10)
        cases = [
            ({}, result.differences["estimate"].iloc[-1]),
            ({"utility_progressed": 0.3, "discount": 0.05}, other.differences["estimate"].iloc[-1]),
        ]
        check(
            path,
            [*cases, ({"draw": 5}, result.draws(10, 0).xs("QALYs", axis=1, level="state").diff(axis=1).iloc[4, 1])],
            2e-3,
        )


@needs_office
def test_each_input_of_two_endpoints(tmp_path):
    data, models = trial(0), ["Weibull", "LogNormal"]
    cohort = sg.life_table("US").cohort(70, "female", 2000, "years")
    fitted = {"groups": data["arm"], "reference": "a", "ids": data.index, "background": cohort}
    free, overall = (sg.compare(data[t], data[e], models, **fitted) for t, e in (("pfs", "ended"), ("os", "died")))

    def given(pfs=None, os=None, utility=0.8, **terms):
        shared = {"horizon": 20, "waning": (4, 9), "comparators": {"C": (0.7, 0.5, 0.98)}} | terms
        both = (sg.extrapolate(own, **shared | (extra or {})) for own, extra in ((free, pfs), (overall, os)))
        return sg.appraise(*both, {"progression-free": utility, "progressed": 0.6})

    def qalys(**changes):
        return given(**changes).differences.loc[("b - a", "QALYs"), "estimate"]

    given(pfs={"waning": (2, 9)}).to_excel(path := tmp_path / "a.xlsx", draws=0)
    early, weights = {"waning": (2, 9)}, {"Weibull": 1, "LogNormal": 3}
    numbers = {name: k + 1 for k, name in enumerate(sg.extrapolate(overall, 20).weights.index)}
    first = 1 + list(sg.extrapolate(free, 20).weights.index).index("Weibull")
    cases = [
        ({"model_pfs": first}, qalys(pfs=early | {"base_case": "Weibull"})),
        ({"model_os": numbers["LogNormal"]}, qalys(pfs=early, os={"base_case": "LogNormal"})),
        ({"waning_start": 6}, qalys(pfs=early, os={"waning": (6, 9)})),
        ({"waning_start_pfs": 4}, qalys()),
        ({"waning_end": 15}, qalys(pfs={"waning": (2, 15)}, os={"waning": (4, 15)})),
        ({"cure_after": 7}, qalys(pfs=early, cure_after=7)),
        ({"utility_progression_free": 0.5}, qalys(pfs=early, utility=0.5)),
    ]
    check(path, cases, 2e-3)
    typed = {"model_os": -1, "weight_os_weibull": 1, "weight_os_lognormal": 3, "utility_progressed": 0.8}
    check(path, [(typed, 0.8 * gain(sg.extrapolate(overall, 20, waning=(4, 9), weights=weights), "Average"))], 2e-3)


def test_the_default_workbook_is_small_and_has_the_textbook_formulas(tmp_path):
    result = sg.extrapolate(
        sg.compare(T, E, groups=TRIAL["arm"], reference="control", background=COHORT), base_case="RP-hazard-1"
    )
    result.to_excel(path := tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(path)
    assert len(book.sheetnames) <= 20 and path.stat().st_size < 2e6 and "RP-hazard-1" in book.sheetnames
    for name in STANDARD:
        assert [own.value for own in book[name][2] if str(own.value).startswith("y ")] == [] and book[name].freeze_panes
    inputs = [cell for row in book["Inputs"].iter_rows() for cell in row if cell.fill.fgColor.rgb == "FFFFF8DC"]
    assert {cell.coordinate for cell in inputs} == {
        named(book, name).coordinate for name in book.defined_names if name != "gain"
    }
    assert all(
        any(cell.coordinate in rule.sqref for rule in book["Inputs"].data_validations.dataValidation) for cell in inputs
    )


def test_what_formulas_cannot_do_is_in_values_and_is_said(tmp_path):
    near_gamma = sg.family("GeneralizedF").fix(P=1e-9)
    comparison = sg.compare(T, E, {"F": near_gamma}, time_unit="years")
    sg.extrapolate(comparison, 20).to_excel(path := tmp_path / "a.xlsx", cycle=1, draws=0)
    book = openpyxl.load_workbook(path, data_only=True)
    assert "Values, not formulas" in find(book["Read me"], "F").offset(0, 4).value
    assert column(book["F"], "Survival") == pytest.approx(comparison.fitters["F"].predict(np.arange(21)).to_numpy())


def test_a_fit_at_a_bound_gets_draws_and_no_cholesky_factor(tmp_path):
    fitter = sg.TLMOGomLogLogisticFitter().fit(sg.dataset("kevlar")["time"])
    sg.extrapolate(fitter, 10, time_unit="years").to_excel(path := tmp_path / "a.xlsx", cycle=1, draws=4)
    book = openpyxl.load_workbook(path, data_only=True)
    assert find(book["Read me"], "profile") and book["Draws"].max_row == 9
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
