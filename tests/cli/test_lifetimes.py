import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from lifelines.datasets import load_gbsg2

import survgen as sg
from survgen.cli import destinations, main
from tests.support.populations import aging_trial, long_table

TRIAL, COHORT = aging_trial(200, 8)
SUBJECTS = "--background US --age age --sex sex --year 1995.3 --unit years"
ARMS = "trial.csv --by arm --reference control --models Weibull,LogNormal"
T, SURVIVAL = np.arange(11.0), np.round(np.exp(-0.1 * np.arange(11)), 3)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRIAL.assign(rate=0.02, male=TRIAL["sex"].eq("male") * 1).to_csv("trial.csv", index=False)


def run(command, code=0):
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def test_extrapolate_gives_the_librarys_answer_a_report_and_a_workbook():
    terms = "--horizon 30 --discount 0.035 --waning 3 8"
    found = json.loads(
        run(f"extrapolate {ARMS} {SUBJECTS} {terms} --json --report a.html --excel a.xlsx --cycle 1").stdout
    )
    comparison = sg.compare(
        TRIAL["time"],
        TRIAL["event"],
        ["Weibull", "LogNormal"],
        groups=TRIAL["arm"],
        reference="control",
        background=COHORT,
    )
    expected = sg.extrapolate(comparison, 30, 0.035, (3, 8)).differences
    assert pd.DataFrame(found["differences"])[expected.columns].to_numpy() == pytest.approx(expected.to_numpy())
    assert "--waning 3,8" in Path("a.html").read_text() and "Scenarios" in pd.ExcelFile("a.xlsx").sheet_names
    assert "The forecast difference treated - control is" in run(f"extrapolate {ARMS} {SUBJECTS}").stdout


def test_every_way_to_give_a_background():
    long_table().to_csv("table.csv", index=False)
    table, summary = sg.life_table("table.csv"), "--mean-age 65 --age-sd 8 --share-of-women 0.4"
    for flags, background in {
        SUBJECTS: COHORT,
        "--background-col rate": 0.02,
        "--life-table table.csv --age 60 --sex F --year 2001-07-01 --time-unit years": table.cohort(
            60, "f", "2001-07-01", "years"
        ),
        f"--background table.csv {summary} --year 2001 --unit years": table.cohort_from_summary(
            65, 8, 0.4, 2001, "years"
        ),
    }.items():
        found = json.loads(run(f"fit trial.csv --model Weibull {flags} --json").stdout)
        expected = sg.WeibullFitter().fit(TRIAL["time"], TRIAL["event"], background=background)
        assert found["log_likelihood"] == pytest.approx(expected.log_likelihood_) and found["background"]


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("--horizon 30", 1, "--unit"),
        ("--unit years --horizon 30 --age age", 2, "--background US"),
        ("--unit years --background US", 2, "--age"),
        (SUBJECTS.replace("sex sex", "sex male"), 1, "Recode it"),  # the file has a column of that name, in 0 and 1
        (f"{SUBJECTS} --excel trial.csv", 1, "input file"),
    ],
)
def test_extrapolate_names_the_remedy(flags, code, message):
    assert message in run(f"extrapolate {ARMS} {flags}", code).stderr


@pytest.mark.parametrize(
    "text",
    [
        "time,survival\n" + "".join(f"{t},{s}\n" for t, s in zip(T, SURVIVAL, strict=True)),
        "".join(f"{t}, {s}\n" for t, s in zip(T, SURVIVAL, strict=True)),
        "".join(f"{t}; {100 * s:.1f}\n" for t, s in zip(T, SURVIVAL, strict=True)).replace(".", ","),
        "Follow-up\tAlive\tArm\n" + "".join(f"{t}\t{100 * s:.1f}%\tA\n" for t, s in zip(T, SURVIVAL, strict=True)),
    ],
)
def test_reconstruct_reads_what_digitisers_write(text):
    Path("curve.csv").write_text(text)
    result = run("reconstruct curve.csv --at-risk 0=200,5=110 --events 105")
    expected = sg.reconstruct(T, SURVIVAL, {0: 200, 5: 110}, 105)
    assert pd.read_csv(io.StringIO(result.stdout)).to_numpy() == pytest.approx(expected.to_numpy())
    assert "200 subjects and 105 events" in result.stderr


def test_two_arms_go_from_curves_to_a_lifetime():
    for name, power in (("old", 1), ("new", 0.6)):
        pd.DataFrame({"years": T, "s": SURVIVAL**power}).to_csv(f"curve_{name}.csv", index=False)
    Path("risk.csv").write_text("years,new,old\n0,150,200\n5,100,110\n10,20,\n")
    run("reconstruct curve_old.csv curve_new.csv --at-risk risk.csv --output rows.csv --plot match.png")
    assert pd.read_csv("rows.csv")["arm"].value_counts().to_dict() == {"old": 200, "new": 150}
    assert Path("match.png").read_bytes().startswith(b"\x89PNG")
    assert (
        "new - old"
        in run("extrapolate rows.csv --by arm --reference old --model Weibull --unit years --horizon 40").stdout
    )
    Path("curve_old.csv").rename("first.csv")
    assert "in order, from: new, old" in run("reconstruct first.csv --at-risk risk.csv", 1).stderr


@pytest.mark.parametrize("command", main.commands)
def test_no_output_replaces_an_input(command, tmp_path, monkeypatch):
    """Through a link too, and whichever argument names the input."""
    monkeypatch.chdir(tmp_path)
    starts = {
        "fit": "fit trial.csv --model Weibull --background {}",
        "compare": "compare trial.csv --background {}",
        "extrapolate": "extrapolate trial.csv --background US --background {}",
        "states": "states trial.csv --background {}",
        "reconstruct": "reconstruct trial.csv --at-risk {}",
    }
    outputs = [own for own in main.commands[command].params if own.type in destinations._SUFFIXES]
    written = {"--save", "--table", "--report", "--excel", "--output", "--plot"}
    assert outputs == [own for own in main.commands[command].params if own.opts[0] in written]
    for output in outputs if command in starts else ():
        suffix = [*destinations._SUFFIXES[output.type], ".html"][0]
        for name in ("trial.csv", source := f"n=1{suffix}"):
            Path(name).write_text("kept")
        (link := Path(f"{output.name}{suffix}")).symlink_to(source)
        done = CliRunner().invoke(main, [*starts[command].format(source).split(), output.opts[0], str(link)])
        assert "would be overwritten" in done.stderr and Path(source).read_text() == "kept"


def test_times_with_units_and_a_bad_cycle(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load_gbsg2().assign(dx="14/03/1987").to_csv("trial.csv")
    line = "extrapolate trial.csv --event cens --by horTh --reference no --unit days --model Weibull --horizon 40y"
    line += " --waning 5y 120m --background US --age age --sex female --year dx"
    found = json.loads(CliRunner().invoke(main, [*line.split(), "--json"]).stdout)
    assert [found["horizon"], *found["waning"]] == pytest.approx([14610, 1826.25, 3652.5])
    done = CliRunner().invoke(main, [*line.split(), "--cycle", "0.1", "--excel", "a.xlsx", "--report", "a.html"])
    assert "cycle must be" in done.stderr and not Path("a.html").exists()
