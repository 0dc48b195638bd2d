import json
import time
from decimal import Decimal
from fractions import Fraction

import formulaic
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from lifelines.datasets import load_gbsg2

import survgen as sg
from survgen.data.design import Design
from survgen.data.frames import Covariates
from survgen.io.documents import write_document

TRIAL = load_gbsg2()[::3].reset_index(drop=True)


def matrix(formula, frame):
    design, learnt = Design.learn(formula, Covariates(frame))
    reloaded = Design.from_record(json.loads(json.dumps(design.record())))
    np.testing.assert_array_equal(reloaded.matrix(frame[:5]), learnt[:, :5])
    return learnt


def fit(frame, formula=None):
    return sg.FamilyRegressionFitter("Weibull").fit(frame, "time", "cens", formula)


@pytest.mark.parametrize(
    "formula",
    [
        "horTh * tgrade + age:menostat",
        "horTh:tgrade",
        "(age + tsize + horTh)**2 - age:tsize",
        "horTh / age + tsize %in% menostat",
        "C(tgrade, contr.treatment(base='II')) + C(pnodes // 20) + C(age > 50, Sum)",
        "bs(age, df=4):horTh + cr(tsize, df=3, constraints='center') + poly(pnodes, 2) + scale(np.log(age))",
        "np.where(horTh == 'yes', age, 0) + I((age > 50) & (tsize < 20)) + {age / tsize}",
    ],
)
def test_the_design_is_formulaics_own(formula):
    expected = formulaic.model_matrix(formula, TRIAL, context={})
    assert Design.learn(formula, Covariates(TRIAL))[0].columns == tuple(expected.columns[1:])
    np.testing.assert_allclose(matrix(formula, TRIAL), expected.to_numpy(float)[:, 1:].T, rtol=1e-14)


@pytest.mark.parametrize(
    "kind", ["int8", "uint8", "int64", "float16", "float32", "Int8", "int8[pyarrow]", Decimal, Fraction]
)
def test_arithmetic_is_in_float64(kind):
    numbers = TRIAL[["age", "pnodes"]]
    typed = numbers.astype(kind) if isinstance(kind, str) else numbers.map(kind)
    formula = (
        "age * pnodes + I(age**12) + I(pnodes - age) + I(age**-1) + np.exp(age) + log(age) + poly(age, 3) + center(age)"
    )
    np.testing.assert_array_equal(matrix(formula, typed), matrix(formula, numbers.astype(float)))


def test_flags_count():
    frame = pd.DataFrame({"a": [True, True, False, False, True], "b": [True, False, False, True, True]})
    assert matrix("I(a + b) + I(a - b) + I(-a)", frame)[:, 0].tolist() == [2, 0, -1]
    assert Design.learn("C(a + b)", Covariates(frame))[0].columns == ("C(a + b)[T.1]", "C(a + b)[T.2]")


def test_a_model_of_format_1_predicts_as_it_was_fitted():
    frame = pd.DataFrame({"a": [True, True, False], "b": [True, False, False], "1": [5.0, 6, 7]})
    record = {
        "formula": "`1` + I(a + b)",
        "columns": ["I(a + b)"],
        "levels": {"pairs": []},
        "transform_state": {"pairs": []},
    }
    assert Design.from_record(record).matrix(frame).tolist() == [[1, 1, 0]]


NAMES = [
    "1",
    "0",
    1,
    "",
    " ",
    ".",
    "CD4+",
    "CD4_",
    "Intercept",
    "lambda",
    "np",
    "C",
    "scale",
    "log(tsize)",
    "horTh[T.yes]",
]
NAMES += ["tsize:horTh[T.yes]", "a\\", "it's", 'a "b"', "~", "\xb5g", "x\xb2", "__a", "a", "q0_", None, ("a", 1)]


@pytest.mark.parametrize("name", NAMES, ids=repr)
def test_no_name_changes_a_model(name):
    plain = TRIAL[["time", "cens", "age", "tsize", "horTh", "pnodes"]].rename(columns={"pnodes": "CD4-"})
    named = plain.set_axis(pd.Index(["time", "cens", name, *plain.columns[3:]], object, tupleize_cols=False), axis=1)
    for template in (None, "{0} + log(tsize) + tsize * horTh + scale(`CD4-`):scale({0}) + np.minimum(tsize, {0})"):
        own, expected = (
            fit(named, template and template.format(f"`{name}`")),
            fit(plain, template and template.format("age")),
        )
        assert own.params_.index.is_unique
        np.testing.assert_allclose(own.params_, expected.params_, rtol=1e-9)
        np.testing.assert_allclose(own.predict_median(named[:3]), expected.predict_median(plain[:3]), rtol=1e-9)


def test_names_with_dots_or_marks_need_no_backticks():
    frame = TRIAL.assign(**{"meal.cal": TRIAL["age"], "\xb5g": TRIAL["tsize"]})
    np.testing.assert_array_equal(matrix("log(meal.cal) + log(\xb5g)", frame), np.log(TRIAL[["age", "tsize"]]).T)


@pytest.mark.parametrize(
    "formula",
    [
        "np.minimum(a, b, c)",
        "np.log(a, c)",
        "log(a, c)",
        "np.clip(a, 0, 1, c)",
        "np.exp(a, out=c)",
        "np.exp(a, where=b > 1)",
    ],
)
def test_a_formula_cannot_write_to_the_frame(formula):
    frame = pd.DataFrame(np.arange(1.0, 10).reshape(3, 3), columns=list("abc"))
    with pytest.raises(ValueError, match="an extra argument"):
        Design.learn(formula, Covariates(frame))


def test_a_fit_shares_nothing_with_the_frame():
    frame = TRIAL[["time", "cens", "age"]].astype(float)
    before, fitted = frame.copy(), fit(frame)
    assert frame.equals(before)
    frame.iloc[:, 2] = 0.0
    assert fitted.concordance_index_ == fit(before).concordance_index_


@pytest.mark.parametrize("library", ["polars", "lazy", "arrow"])
def test_other_libraries_tables(library, tmp_path):
    grades = ["III", "I", "II"]
    frame = TRIAL[["time", "cens", "age", "horTh"]].assign(grade=pd.Categorical(TRIAL["tgrade"], grades))
    table = polars.DataFrame(frame.to_dict("list")).cast({"grade": polars.Enum(grades), "age": polars.Decimal(9, 2)})
    table = {"polars": table, "lazy": table.lazy(), "arrow": pa.table(frame)}[library]
    own, expected = fit(table), fit(frame)
    pd.testing.assert_series_equal(own.params_, expected.params_)
    pd.testing.assert_frame_equal(
        own.predict_survival_function(table, [500]), expected.predict_survival_function(frame, [500])
    )
    assert own.score(table) == expected.score(frame)
    own.save(tmp_path / "model.json")
    if library != "lazy":
        compared = [
            sg.compare(d["time"], d["cens"], ["Weibull"], groups=d["horTh"], covariates=d, formula="age").table
            for d in (table, frame)
        ]
        np.testing.assert_array_equal(compared[0]["aic"], compared[1]["aic"])
        assert compared[0].index.tolist() == compared[1].index.tolist()


def test_a_null_or_a_date_in_another_librarys_table():
    table = polars.DataFrame(TRIAL[["time", "cens", "age", "horTh"]].to_dict("list"))
    for name in ("age", "horTh"):
        with pytest.raises(ValueError, match="missing in row 0"):
            fit(table.with_columns(polars.col(name).shift()))
    with pytest.raises(ValueError, match="holds dates"):
        fit(table.cast({"age": polars.Date}))


@pytest.mark.parametrize(
    "formula",
    [
        "(a+b+c+d+e+f+g+h)**12",
        "age**999999999",
        "*".join(f"x{k}" for k in range(30)),
        "a:b:c:d:e:f:g",
        "+".join(f"x{k}" for k in range(1001)),
        "age+" * 20_000 + "age",
        "(" * 5000 + "age" + ")" * 5000,
        "I(" + "-" * 20_000 + "age)",
        "I(" + "age+" * 200 + "age)",
        "bs(age, df=10**9)",
        "bs(age, 4, None, 5000)",
        "poly(age, 100000)",
        f"cr(age, knots={list(range(101))})",
        "C(time):C(age):C(tsize)",
    ],
    ids=lambda formula: formula[:24],
)
def test_a_formula_beyond_a_limit_is_refused_at_once(formula):
    start = time.process_time()
    with pytest.raises(ValueError, match="limit"):
        fit(TRIAL, formula)
    assert time.process_time() - start < 2


@pytest.mark.parametrize(
    "formula", ["I([0] * 999999999)", "I(horTh * 999999999)", "I(age + 9**9**9)", "bs(bs(age, 99), 99)"]
)
def test_no_term_can_fill_the_memory(formula):
    with pytest.raises(ValueError, match=r"does not suit|not finite|not allowed"):
        fit(TRIAL, formula)


def test_a_thousand_columns_are_within_the_limits():
    frame = pd.DataFrame(np.eye(1000)).add_prefix("a column with a name of ordinary length ")
    assert Design.learn(" + ".join(f"`{name}`" for name in frame), Covariates(frame))[1].shape == (1000, 1000)


def test_knots_from_a_file_are_limited(tmp_path):
    fit(TRIAL, "bs(age, df=3)").save(path := tmp_path / "model.json")
    model = json.loads(path.read_text())["model"]
    model["designs"][0][1]["transform_state"]["pairs"][0][1]["pairs"][2][1] *= 1000
    write_document(path, model)
    with pytest.raises(ValueError, match="limit"):
        sg.load(path)


def test_a_list_of_columns_is_coded_as_formulaic_codes_it():
    frame = pd.DataFrame(
        {"text": list("bBaé10b"), "flag": [True, False] * 3 + [True], "count": np.arange(7, dtype="u1")}
    )
    frame["ordered"] = pd.Categorical(list("zyzxxyz"), list("zwyx"), ordered=True)
    frame["numbers"], frame["string"] = pd.Categorical([3, 1, 3, 2, 2, 1, 3]), frame["text"].astype("string")
    formula = " + ".join(frame.columns[::-1])
    design, matrix = Design.learn(formula, Covariates(frame))
    expected = Design(formula)._built(Covariates(frame).frame(frame.columns), True)
    assert (
        design == expected[0] and np.array_equal(matrix, expected[1]) and np.array_equal(design.matrix(frame), matrix)
    )
