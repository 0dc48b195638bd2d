"""Published curves and numbers at risk, in the layouts that people bring."""

import io
import shlex
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import survgen as sg
from survgen.cli import main

TIMES = [0, 2, 5, 9, 14, 20, 27, 30]
CURVES = {"control": [1, 0.95, 0.86, 0.74, 0.61, 0.5, 0.41, 0.41], "drug 2": [1, 0.97, 0.9, 0.8, 0.7, 0.6, 0.55, 0.55]}
COUNTS = {"control": {0: 1200, 10: 820, 20: 510}, "drug 2": {0: 110, 10: 80, 20: 45}}
FILES = "control.csv 'drug 2.csv'"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arm, heights in CURVES.items():
        pd.DataFrame({"time": TIMES, "survival": heights}).to_csv(f"{arm}.csv", index=False)
    pd.DataFrame(COUNTS).rename_axis("time").to_csv("risk.csv")


def run(line):
    return CliRunner().invoke(main, ["reconstruct", *shlex.split(line)], catch_exceptions=False)


def check(line, arms=tuple(CURVES)):
    done = run(line)
    assert done.exit_code == 0, done.stderr
    rows = pd.read_csv(io.StringIO(done.stdout))
    for arm in arms:
        own = rows[rows["arm"] == arm] if len(arms) > 1 else rows
        pd.testing.assert_frame_equal(
            own[["time", "event"]].reset_index(drop=True), sg.reconstruct(TIMES, CURVES[arm], COUNTS[arm])
        )


RISK_TABLES = {
    "rows": "arm,0,10,20\ndrug 2,110,80,45\ncontrol,1200,820,510\n",
    "brackets": "No. at risk\nMonths;0;10;20\ncontrol;1200 (0);820 (60);510 (90)\ndrug 2;110 (0);80 (5);45 (12)\n",
    "no corner": "\t0\t10\t20\t30\ncontrol\t1200\t820\t510\t\ndrug 2\t110\t80\t45\t\n",
    "printed": "0 10 20\nNumber at risk\ncontrol 1,200 (0) 820 (60) 510 (90)\ndrug 2 110 (0) 80 (5) 45 (12)\n",
    "times below": "control 1200 820 510\ndrug 2 110 80 45\nMonths 0 10 20\n",
    "columns": "months,drug 2,control\n0,110 (0),1200 (0)\n10,80 (5),820 (60)\n20,45 (12),510 (90)\n",
    "long": "arm,time,n\n" + "".join(f"{arm},{t},{n}\n" for arm, own in COUNTS.items() for t, n in own.items()),
}


@pytest.mark.parametrize("layout", RISK_TABLES)
def test_numbers_at_risk(layout):
    Path("risk.csv").write_text(RISK_TABLES[layout])
    check(f"{FILES} --at-risk risk.csv")


def test_a_workbook_with_a_row_for_each_arm():
    pd.DataFrame(COUNTS).T.to_excel("risk.xlsx")
    check(f"{FILES} --at-risk risk.xlsx")


POINTS = list(zip(range(1, 9), TIMES, *CURVES.values(), strict=True))
CURVE_FILES = {
    "WebPlotDigitizer": "control,,drug 2,\nX,Y,X,Y\n"
    + "".join(f"{t},{a},{t},{b}\n" for _, t, a, b in POINTS)
    + ",,30,0.55\n",
    "wide": "month,control,drug 2\n" + "".join(f"{t},{a},{b}\n" for _, t, a, b in POINTS),
    "long": "time,surv,arm\n" + "".join(f"{t},{a},control\n{t},{b},drug 2\n" for _, t, a, b in POINTS),
}


@pytest.mark.parametrize("layout", CURVE_FILES)
def test_several_curves_in_one_file(layout):
    Path("figure.csv").write_text(CURVE_FILES[layout])
    check("figure.csv --at-risk risk.csv")


@pytest.mark.parametrize(
    "headers",
    [
        ("ID Time Survival\n", "Interval Time Lower Upper nrisk\n"),
        ("k Tk Sk\n", "i t.risk lower upper n.risk\n"),
        ("", ""),
    ],
)
def test_guyots_files(headers):
    Path("km.txt").write_text(headers[0] + "".join(f"{k} {t} {a}\n" for k, t, a, _ in POINTS))
    Path("n.txt").write_text(headers[1] + "1 0 1 4 1200\n2 10 5 5 820\n3 20 6 8 510\n")
    check("km.txt --at-risk n.txt", ["control"])


@pytest.mark.parametrize("flags", ["", "--at-risk arm.txt"])
def test_ipdfcs_one_file(flags):
    counts = [*COUNTS["control"].items(), *[("", "")] * 5]
    rows = (f"{t}\t{100 * a:g}\t{when}\t{n}\n" for (_, t, a, _), (when, n) in zip(POINTS, counts, strict=True))
    Path("arm.txt").write_text("ts\ts\ttrisk\tnrisk\n" + "".join(rows))
    check(f"arm.txt {flags}", ["control"])


def test_names_and_order_must_agree():
    for k, (arm, counts) in enumerate(COUNTS.items()):
        pd.Series(counts, name=arm).rename_axis("time").to_csv(f"{'ab'[k]}.csv")
        pd.Series(counts, name="n").rename_axis("time").to_csv(f"risk {arm}.csv")
    check(f"{FILES} --at-risk a.csv --at-risk b.csv")
    for flags in (
        "--at-risk b.csv --at-risk a.csv",
        "--at-risk 'risk drug 2.csv' --at-risk 'risk control.csv'",
        "--at-risk risk.csv --arm 'drug 2' --arm control",
    ):
        done = run(f"{FILES} {flags}")
        assert done.exit_code == 1 and "order" in done.stderr


@pytest.mark.parametrize("names", [("drug", "drug plus chemo"), ("HER2+", "HER2-")])
def test_names_that_are_nearly_alike(names):
    for arm, name in zip(CURVES, names, strict=True):
        Path(f"{arm}.csv").rename(f"km_{name}.csv")
    pd.DataFrame(COUNTS).set_axis(names, axis=1).iloc[:, ::-1].rename_axis("time").to_csv("risk.csv")
    done = run(f"'km_{names[0]}.csv' 'km_{names[1]}.csv' --at-risk risk.csv")
    assert f"{names[0]}: 1200 subjects" in done.stderr and f"{names[1]}: 110 subjects" in done.stderr


def test_labels_that_were_escaped_are_read_back():
    labels = ["-chemo", "'=x"]
    assert (
        run(
            f"{FILES} --at-risk 0=120,10=82 --at-risk 0=110,10=80 -o rows.csv "
            + shlex.join(f"--arm={own}" for own in labels)
        ).exit_code
        == 0
    )
    assert list(sg.read_data("rows.csv", by="arm").groups.unique()) == labels


def test_no_refusal_advises_a_flag_that_the_command_lacks():
    Path("risk.csv").write_text("time,n\n0,120\n10,many\n")
    done = run("control.csv --at-risk risk.csv")
    assert "risk.csv: The column 'n' is not a number" in done.stderr and "--" not in done.stderr
