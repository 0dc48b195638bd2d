"""Ten times the rows should cost no more than twelve times the time or the memory, in every format."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import survgen as sg
from tests.support import writers

TEXTS = {
    "CSV": lambda path, frame: frame.to_csv(path, index=False),
    "semicolons in cp1252": lambda path, frame: frame.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
    "aligned": lambda path, frame: path.write_text(frame.to_string(index=False, na_rep="")),
    "list": lambda path, frame: path.write_text(", ".join(map(str, frame["time"]))),
}
FORMATS = TEXTS | writers.TYPED
ROWS = dict.fromkeys(["aligned", "por", *writers.WORKBOOKS], 5_000)  # slow to write, and xls ends at 65,536 rows
# In a new process, since much of the memory is taken where Python cannot see it. Linux can reset the peak.
PEAK = """
import re, sys, survgen
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
tiny, path, by = sys.argv[1:]
survgen.read_data(tiny, by=by or None)
open("/proc/self/clear_refs", "w").write("5")
before = peak()
survgen.read_data(path, by=by or None)
print(peak() - before)
"""


def table(n, kind):
    rng = np.random.default_rng(0)
    arms = rng.choice(["Control", "Traite" if kind == "por" else "Traité"], n)
    columns = {"id": [f"P{k}" for k in range(n)], "age": np.where(rng.random(n) < 0.1, np.nan, rng.integers(20, 90, n))}
    return pd.DataFrame(
        columns
        | {"time": np.round(1 + 900 * rng.weibull(1.3, n), 2), "event": rng.integers(2, size=n) * 1.0, "arm": arms}
    )


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
@pytest.mark.parametrize("kind", writers.formats(FORMATS))
def test_ten_times_the_rows(kind, race, record, tmp_path):
    n, by = ROWS.get(kind, 20_000), None if kind == "list" else "arm"
    tiny, small, large = (tmp_path / name for name in ("tiny", "small", "large"))
    for path, size in ((tiny, 20), (small, n), (large, 10 * n)):
        FORMATS[kind](path, table(size, kind))
    np.testing.assert_allclose(sg.read_data(large, by=by).durations, table(10 * n, kind)["time"], rtol=1e-12)
    # Ten small reads against one large, so that both are as exposed to a noisy spell.
    slow, quick = race(
        lambda: sg.read_data(large, by=by), lambda: [sg.read_data(small, by=by) for _ in range(10)], rounds=3
    )
    peaks = [
        int(subprocess.check_output([sys.executable, "-c", PEAK, tiny, path, by or ""])) for path in (small, large)
    ]
    record(f"reading ten times the rows, time and memory: {kind}", "time", 10 * slow / quick, at_most=12)
    record(f"reading ten times the rows, time and memory: {kind}", "memory", peaks[1] / peaks[0], at_most=12)
