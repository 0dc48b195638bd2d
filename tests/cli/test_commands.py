import json
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from lifelines import datasets

import survgen as sg
from survgen.cli import main

TRIAL = datasets.load_gbsg2()
DATA = ("trial.csv", "--time", "time", "--event", "cens")
pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRIAL.replace({"horTh": {"yes": "[red]\x1b[2Jyes"}}).to_csv("trial.csv", index=False)
    return tmp_path


def run(*arguments, code=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def strict(*arguments):
    return json.loads(run(*arguments, "--json").stdout, parse_constant=pytest.fail)


def test_models():
    assert [model["name"] for model in strict("models")] == sg.family_names()
    done = subprocess.run([sys.executable, "-m", "survgen", "models"], capture_output=True, text=True, check=True)
    assert "delta, b, gamma, lam" in done.stdout


def test_a_plain_fit_needs_no_lifelines_and_prints_what_the_fitter_has():
    command = [sys.executable, "-X", "importtime", "-m", "survgen", "fit", *DATA, "--model", "LogNormal"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert " pandas" in done.stderr and " lifelines" not in done.stderr and " scipy" not in done.stderr
    assert done.stdout.split() == run("fit", *DATA, "--model", "LogNormal", "--table", "a.csv").stdout.split()
    header, *_ = Path("a.csv").read_text().splitlines()
    assert " ".join(header.split(",")[:5]) in " ".join(done.stdout.split())


def test_fit():
    found = strict("fit", *DATA, "--model", "tl-ehl-gom-w", "--free-scale", "--save", "model.json", "--table", "t.tex")
    fit = sg.TLEHLGomWeibullFitter(free_scale=True).fit(TRIAL["time"], TRIAL["cens"])
    assert [found[key] for key in ("model", "n", "events", "status")] == ["TL-EHL-Gom-W", 686, 299, "boundary"]
    assert found["log_likelihood"] == fit.log_likelihood_ and found["parameters"] == fit.distribution_.params
    assert found["standard_errors"]["gamma"] is None and sg.load("model.json").predict(900) == fit.predict(900)
    shown = run("fit", *DATA, "--model", "Weibull", "--fix", "rho=1", "--method", "ad")
    assert "lambda_" in shown.stdout and "rho_" not in shown.stdout and shown.stderr == ""


def test_fit_with_a_formula_and_a_cure():
    found = strict(
        "fit",
        *DATA,
        "--model",
        "Weibull",
        "--formula",
        "Age + tgrade",
        "--ancillary",
        "cure=pnodes",
        "--cure",
        "--save",
        "m.json",
    )
    family, data = sg.generators.mixture_cure(sg.family("Weibull")), TRIAL.rename(columns={"age": "Age"})
    fit = sg.FamilyRegressionFitter(family, ancillary={"cure": "pnodes"}).fit(data, "time", "cens", "Age + tgrade")
    assert found["parameters"]["cure_"]["pnodes"] == pytest.approx(fit.params_["cure_", "pnodes"], rel=1e-4)
    assert sg.load("m.json").predict_median(data[:2]).tolist() == pytest.approx(
        fit.predict_median(data[:2]).tolist(), rel=1e-4
    )


def test_the_flags_for_a_trial():
    flags = ("--method", "penalized", "--resolution", "7", "--robust")
    fit = sg.WeibullFitter(method="penalized", robust=True).fit(TRIAL["time"], TRIAL["cens"], resolution=7)
    found = strict("fit", *DATA, "--model", "Weibull", *flags)
    assert found["is_penalized"] and found["aic"] == fit.AIC_
    assert list(found["standard_errors"].values()) == fit.summary["se(coef)"].tolist()
    arms = ("--by", "tgrade", "--reference", "III", "--given", "100")
    found = strict("compare", *DATA, "--model", "Weibull", *flags, *arms)
    assert [row["groups"] for row in found["treatment_effects"]] == ["I / III", "II / III"] and found["given"] == 100
    assert all(row["is_penalized"] for row in found["models"]) and "alive at 100" in found["notes"][-1]
    assert "not a group" in run("compare", *DATA, "--by", "tgrade", "--reference", "IV", code=1).stderr


def test_compare(folder):
    arguments = ("compare", *DATA, "--by", "horTh", "--models", "Weibull,LogLogistic", "--at", "365,5000")
    found = strict(*arguments, "--report", "report.html", "--table", "table.csv")
    assert len(found["models"]) == 4 and found["differences"] and "--by horTh" in (folder / "report.html").read_text()
    shown = run(*arguments).stdout
    assert "[red] [2Jyes" in shown and "\x1b" not in shown and "fits best by AIC" in shown
    assert (
        strict("compare", *DATA, "--model", "Weibull", "--formula", "age", "--cure", "nonmixture")["models"][0][
            "parameters"
        ]
        == 4
    )


def test_sample_round_trip(folder):
    run("sample", "Weibull", "--params", "rho=2,lambda=5", "-n", "3000", "--seed", "1", "-o", "drawn.csv")
    assert (
        run("sample", "--model", "Weibull", "--params", "5,2", "-n", "3000", "--seed", "1").stdout
        == (folder / "drawn.csv").read_text()
    )
    assert strict("fit", "drawn.csv", "--model", "Weibull")["parameters"] == pytest.approx(
        {"lambda_": 5, "rho_": 2}, rel=0.05
    )


def test_simulate_alone_and_on_a_cluster(folder):
    arguments = (
        "simulate",
        "Weibull",
        "--params",
        "1,2",
        "--sizes",
        "20,40",
        "--methods",
        "mle,mps",
        "--replications",
        "30",
        "--seed",
        "3",
    )
    expected = sg.simulation_study(sg.family("Weibull")(1, 2), [20, 40], ["mle", "mps"], 30, 3).table.to_dict("records")
    assert strict(*arguments)["table"] == expected
    assert (
        "overall" in run(*arguments, "--plot", "rmse.png").stdout and (folder / "rmse.png").read_bytes()[1:4] == b"PNG"
    )
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert strict(*arguments, "--scheduler", cluster.scheduler_address)["table"] == expected
        assert cluster.scheduler.n_tasks > 0


def test_reproduce():
    found = strict("reproduce", "--replications", "1")
    assert [entry["data"] for entry in found["applications"]] == ["kevlar", "rainfall", "aluminium"] and len(
        found["missing_data"]
    ) == 5
    own = found["applications"][0]["table"][0]
    assert (
        own["printed"] == 200.89
        and own["deviance"] == pytest.approx(200.8907, abs=1e-4)
        and len(found["simulations"]) == 4
    )


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (("fit", "absent.csv", "--model", "Weibull"), 2, "does not exist"),
        (("fit", *DATA, "--model", "Weibul"), 1, "Did you mean"),
        (("fit", "trial.csv", "--time", "days", "--model", "Weibull", "--json"), 1, "no column 'days'"),
        (("fit", *DATA, "--model", "Weibull", "--where", "cens=0"), 1, "no events"),
        (("fit", *DATA, "--model", "Weibull", "--save", "./trial.csv"), 1, "input file"),
        (("fit", *DATA, "--model", "Weibull", "--formula", "exit()"), 1, "not allowed"),
        (("compare", *DATA, "--report", "link.html"), 1, "input file"),
        (("compare", *DATA, "--report", "nowhere/report.html"), 1, "does not exist"),
        (("compare", *DATA, "--where", "cens=0"), 1, "no events"),
        (("sample", "Weibull", "--params", "1,-2"), 1, "rho_"),
        (("simulate", "Weibull", "--params", "1,2", "--sizes", "ten"), 2, "whole numbers"),
    ],
)
def test_errors_are_messages(arguments, code, message, folder):
    (folder / "link.html").symlink_to("trial.csv")
    before = (folder / "trial.csv").read_bytes()
    result = run(*arguments, code=code)
    assert message in result.stderr and result.stdout == "" and (folder / "trial.csv").read_bytes() == before


def test_a_spline_with_a_time_varying_effect_and_clusters():
    options = ("--model", "RP-normal-1", "--effect", "probit", "--formula", "age", "--time-varying", "menostat")
    found = strict("fit", *DATA, *options, "--cluster-col", "tsize")
    fit = sg.FamilyRegressionFitter("RP-normal-1", effect="probit")
    fit.fit(TRIAL, "time", "cens", "age", time_varying="menostat", cluster_col="tsize")
    assert found["knots"] == fit.knots_.tolist()
    assert found["standard_errors"]["probit_"]["age"] == pytest.approx(fit.standard_errors_.iloc[0])
    first = found["hazard_ratios"][0]
    assert first["upper"] == pytest.approx(fit.hazard_ratio("menostat", first["time"])["upper"].item())
    assert "Pre / Post" in run("fit", *DATA, *options).stdout
