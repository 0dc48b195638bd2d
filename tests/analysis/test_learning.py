"""`survgen learn` finds what was put into made-up trials, and gives the shipped coefficients from the real ones."""

import json
import re
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from survgen.cli import main
from tests.support.shared import SHARED, needs_shared

KINDS = [(1, "OS"), (1, "PFS"), (0, "OS"), (0, "RFS")]


def write_trials(folder, count, seed=0):
    """Early disease has a hazard that falls as t^-0.5, and metastatic a constant one. No trial departs from that."""
    rng, curves, rows = np.random.default_rng(seed), [], []
    for k in range(count):
        (metastatic, endpoint), scale = KINDS[k % 4], rng.uniform(15, 40)
        life = scale * rng.weibull(1.0 if metastatic else 0.5, 1000)
        curves.append({"curve": f"c{k}", "pubmed": k, "metastatic": metastatic, "endpoint": endpoint})
        rows.append(
            pd.DataFrame(
                {"curve": f"c{k}", "arm": ["a", "b"] * 500, "time": life.clip(1e-3, 13), "event": 1 * (life < 13)}
            )
        )
    pd.DataFrame(curves).to_csv(folder / "curves.csv", index=False)
    pd.concat(rows).to_csv(folder / "rows.csv", index=False)


def learn(*arguments):
    return CliRunner().invoke(main, ["learn", *map(str, arguments)])


def test_a_known_future_is_learnt(tmp_path):
    write_trials(tmp_path, 24)
    assert learn(tmp_path, "-o", tmp_path / "out.json", "--source", "Made up.").exit_code == 0
    found = json.loads((tmp_path / "out.json").read_text())
    assert found["source"] == "Made up." and found["settings"]["early DFS"]["publications"] == 6
    for setting, shape in [("metastatic OS", 1.0), ("early DFS", 0.5)]:
        # At three times a cut of 5 months, over the mean hazard in the second half of follow-up.
        terms, total = found["settings"][setting]["terms"].values(), (5 / 26) ** shape
        values = [1, np.log(total), np.log(2**shape - 1), 0, 0]
        line = np.dot(values, [term["coefficient"] + np.log(3) * term["times_log_stretch"] for term in terms])
        assert line == pytest.approx(np.log(shape * 3 ** (shape - 1) / (2 - 2 ** (1 - shape))), abs=0.1)
        assert found["settings"][setting]["spread"]["between_trials"] < 0.2  # which every real setting exceeds


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("curves.csv", lambda table: table.drop(columns="pubmed"), "no column 'pubmed'"),
        ("curves.csv", lambda table: table[1:], "The curve 'c0' needs one row"),
        ("curves.csv", lambda table: table.assign(metastatic=1), "Fewer than 3 publications"),
        ("rows.csv", lambda table: table.assign(arm="a"), "has 1 arms"),
        ("rows.csv", lambda table: table.assign(time="soon"), "rows.csv: .*number"),
        (
            "rows.csv",
            lambda table: table.assign(event=table["event"].where(table.index != 3)),
            "'event' has no value in row 5",
        ),
        ("curves.csv", lambda table: table.assign(endpoint="Overall survival"), "Give OS, PFS"),
    ],
)
def test_a_bad_folder_is_refused_with_the_cause(name, change, message, tmp_path):
    write_trials(tmp_path, 4)
    change(pd.read_csv(tmp_path / name)).to_csv(tmp_path / name, index=False)
    result = learn(tmp_path)
    assert result.exit_code == 1 and re.search(message, result.output)


def test_it_does_not_write_over_its_trials(tmp_path):
    write_trials(tmp_path, 4)
    assert "would be overwritten" in learn(tmp_path, "-o", tmp_path / "rows.csv").output


@needs_shared
def test_the_shipped_coefficients_are_those_of_the_reference_trials(tmp_path):
    assert learn(SHARED / "oncology", "-o", tmp_path / "out.json").exit_code == 0
    now, shipped = (
        pd.json_normalize(json.loads(path.read_text())["settings"]).iloc[0].to_dict()
        for path in (tmp_path / "out.json", files("survgen.data") / "bundled" / "forecast.json")
    )
    assert now == pytest.approx(shipped, abs=0.0025)
