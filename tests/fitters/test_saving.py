import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import datasets

import survgen as sg
from survgen import baselines, generators
from survgen.io.documents import write_document

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
TRIAL = datasets.load_gbsg2()
T, E = TRIAL["time"] + TRIAL.index / 1000, TRIAL["cens"]
CHEN = baselines.from_cumulative_hazard(lambda p, t: p[0] * np.expm1(t ** p[1]), ["rate", "power"])


@pytest.mark.parametrize(
    "fitter",
    [
        sg.ExponentialFitter(alpha=0.1, label="<b>"),
        sg.TLEHLGomWeibullFitter(free_scale=True),
        sg.TLMOGomWeibullFitter(fixed={"delta": 1}, method="ad"),
        sg.FamilyFitter(generators.transmuted(CHEN).with_scale(), robust=True),
        sg.FamilyFitter(generators.mixture_cure(baselines.generalized_gamma())),
        sg.FamilyFitter("GeneralizedF"),
        sg.FamilyFitter(generators.mixture_cure(baselines.spline([600], "normal", boundary_knots=(70, 2500)))),
    ],
)
def test_a_loaded_model_is_the_same_model(fitter, tmp_path, capsys):
    fitter.fit(T, E).save(tmp_path / "model.json")
    loaded = sg.load(tmp_path / "model.json")
    assert type(loaded) is type(fitter) and loaded.family == fitter.family and repr(loaded) == repr(fitter)
    for name in ("summary", "survival_function_", "confidence_interval_hazard_", "variance_matrix_"):
        assert getattr(loaded, name).equals(getattr(fitter, name)), name
    assert loaded.restricted_mean_survival_time(900).equals(fitter.restricted_mean_survival_time(900))
    assert (loaded.BIC_, loaded.status_message_) == (fitter.BIC_, fitter.status_message_)
    loaded.print_summary()
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "model.json").read_text()
    with pytest.raises(AttributeError, match="saved model holds none"):
        loaded.profile_intervals()


def test_no_patient_rows_are_saved(tmp_path):
    sg.WeibullFitter().fit(T, E, timeline=T).save(tmp_path / "model.json")
    text = (tmp_path / "model.json").read_text()
    assert {t for t in T if t % 1 and repr(t) in text} <= {T.min(), T.max()}
    sg.WeibullFitter().fit(T, E, timeline=[1, 10, 365]).save(tmp_path / "model.json")
    assert sg.load(tmp_path / "model.json").timeline.tolist() == [1, 10, 365]


def test_regression_round_trip(tmp_path, capsys):
    data = TRIAL.rename(columns={"age": "age in years"})
    formula = (
        "horTh * center(`age in years`) + C(tgrade, contr.sum) + bs(tsize, df=4) + poly(pnodes, 2) + np.log1p(progrec)"
    )
    fit = sg.FamilyRegressionFitter("Gompertz", effect="ph").fit(
        data, "time", "cens", formula, ancillary={"shape": "horTh"}
    )
    fit.save(tmp_path / "model.json")
    loaded = sg.load(tmp_path / "model.json")
    assert loaded.summary.equals(fit.summary) and loaded.score(data) == pytest.approx(fit.log_likelihood_ / len(data))
    pd.testing.assert_frame_equal(
        loaded.predict_survival_interval(data[3:5], 900), fit.predict_survival_interval(data, 900)[3:5]
    )
    fit.print_summary()
    printed = capsys.readouterr().out
    loaded.print_summary()
    assert capsys.readouterr().out == printed and loaded.median_survival_time_ == fit.median_survival_time_


@pytest.mark.parametrize(
    "term",
    [
        "open('{path}', 'w')",
        "I(__import__('pathlib').Path('{path}').touch())",
        "np.save('{path}', age)",
        "I(age.to_csv('{path}'))",
        "I([open('{path}', 'w') for _ in age])",
        """C(age, levels=['" + open("{path}", "w").name + "'])""",
    ],
)
def test_a_saved_formula_never_runs_code(term, tmp_path):
    sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", "age").save(tmp_path / "model.json")
    model = json.loads((tmp_path / "model.json").read_text())["model"]
    model["designs"][0][1]["formula"] = term.format(path=tmp_path / "ran")
    write_document(tmp_path / "model.json", model)
    with pytest.raises(ValueError, match=r"model\.json is damaged.*(not allowed|cannot be read)"):
        sg.load(tmp_path / "model.json")
    assert os.listdir(tmp_path) == ["model.json"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:300], "not JSON"),
        (lambda text: "[1, 2]", "not a saved survgen model"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "version 4, which is newer"),
        (lambda text: text.replace('"n_events": 2', '"n_events": 3'), "checksum"),
        (lambda text: text.replace('"sha256"', '"sha"'), "sha256' is missing"),
    ],
)
def test_damaged_and_newer_files_are_refused_by_name(damage, message, tmp_path):
    path = tmp_path / "arm_a.json"
    sg.WeibullFitter().fit(T, E).save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=f"arm_a.json.*{message}"):
        sg.load(path)


def test_a_formula_cannot_reach_outside_its_registers(tmp_path):
    sg.FamilyFitter(CHEN).fit(T, E).save(tmp_path / "model.json")
    model = json.loads((tmp_path / "model.json").read_text())["model"]
    model["estimate"]["family"]["formula"]["lines"][-1][1][0] = 10**6
    write_document(tmp_path / "model.json", model)
    with pytest.raises(ValueError, match="malformed"):
        sg.load(tmp_path / "model.json")


def test_an_interrupted_save_keeps_the_old_file(tmp_path, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    (tmp_path / "model.json").write_text("old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sg.WeibullFitter().fit(T, E).save(tmp_path / "model.json")
    assert os.listdir(tmp_path) == ["model.json"] and (tmp_path / "model.json").read_text() == "old"


def test_version_1_files_still_open():
    kevlar = sg.load(FIXTURES / "version_1_univariate.json")
    assert -2 * kevlar.log_likelihood_ == pytest.approx(200.8907, abs=1e-3)
    assert kevlar.distribution_.logpdf(sg.dataset("kevlar")["time"]).sum() == pytest.approx(kevlar.log_likelihood_)
    refit = sg.MOWEHLLogLogisticFitter().fit(sg.dataset("kevlar")["time"])
    np.testing.assert_allclose(kevlar.confidence_interval_, refit.confidence_interval_, rtol=1e-3)
    regression = sg.load(FIXTURES / "version_1_regression.json")
    assert regression.score(TRIAL) * len(TRIAL) == pytest.approx(regression.log_likelihood_)
    custom = sg.load(FIXTURES / "version_1_formula.json")
    assert custom.distribution_.logpdf(sg.dataset("kevlar")["time"]).sum() == pytest.approx(custom.log_likelihood_)


@pytest.mark.parametrize("name", ["spline", "drop_in"])
def test_version_2_splines_and_drop_ins_still_open(name):
    loaded = sg.load(FIXTURES / f"version_2_{name}.json")
    assert loaded.score(TRIAL) * len(TRIAL) == pytest.approx(loaded.log_likelihood_)
    assert loaded.hazard_ratio("horTh", [300, 900])["estimate"].between(0.3, 1).all()


@pytest.mark.parametrize("content", ["[" * 41 + "]" * 41, '{"a":' * 10**5, "[" + "[]," * 10**6 + "0]"], ids=len)
def test_a_file_beyond_the_limits_is_not_parsed(content, tmp_path):
    (tmp_path / "model.json").write_text(content)
    with pytest.raises(ValueError, match="which is the limit"):
        sg.load(tmp_path / "model.json")


def test_brackets_in_a_label_are_no_nesting(tmp_path):
    sg.WeibullFitter(label='\\"' + "[" * 99).fit(T, E).save(tmp_path / "model.json")
    assert sg.load(tmp_path / "model.json").label == '\\"' + "[" * 99


def test_a_formula_that_shares_its_parts_compiles_in_linear_time(tmp_path):
    sg.FamilyFitter(CHEN.with_scale()).fit(T / 1000, E).save(tmp_path / "model.json")
    model = json.loads((tmp_path / "model.json").read_text())["model"]
    lines = model["estimate"]["family"]["formula"]["lines"]
    lines.append(["exp", [len(lines) - 1], 0.0])
    lines += [["multiply", [k, k], 0.0] for k in range(len(lines) - 1, len(lines) + 80)]
    write_document(tmp_path / "model.json", model)
    assert sg.load(tmp_path / "model.json").family.parameters == CHEN.with_scale().parameters
    lines += [["exp", [k], 0.0] for k in range(len(lines) - 1, 6000)]
    write_document(tmp_path / "model.json", model)
    with pytest.raises(ValueError, match="which is the limit"):
        sg.load(tmp_path / "model.json")
