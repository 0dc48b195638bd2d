"""A benchmark that misses its target fails, unless the miss is known."""

import subprocess
import sys

from tests.support.shared import ROOT

BENCHMARKS = """
import pytest

@pytest.mark.parametrize(
    "work, value, bounds",
    [
        ("anything", 2, {"at_least": 1}),
        ("anything", 2, {"at_most": 1}),
        ("anything", float("nan"), {"at_least": 1}),
        ("default compare on two cores, 686 rows", 1, {"at_least": 1.5}),
        ("default compare on two cores, 686 rows", 0.1, {"at_least": 1.5}),
    ],
    ids=["met", "missed", "nan", "known", "worse"],
)
def test_row(work, value, bounds, record):
    record(work, str(value), value, **bounds)
"""


def test_only_a_known_miss_passes(tmp_path):
    (tmp_path / "test_rows.py").write_text(BENCHMARKS)
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-rf",
        "-p",
        "benchmarks.conftest",
        "-p",
        "no:cacheprovider",
        tmp_path,
    ]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    failed = {line.split("[")[1].split("]")[0] for line in done.stdout.splitlines() if line.startswith("FAILED")}
    assert done.returncode == 1 and failed == {"missed", "nan", "worse"} and "Known miss" in done.stdout
