"""Collects the benchmarks' ratios into one table, fails on a missed target, and compares with a saved run if asked."""

import json
import os
import platform
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from benchmarks import targets

ALL_CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
if ALL_CORES:
    # Before any library sizes its thread pool, so that every side has the same single core.
    os.sched_setaffinity(0, {min(ALL_CORES)})
os.environ["JAX_ENABLE_X64"] = "1"

ROWS, KNOWN, MISSES = {}, {}, pytest.StashKey[list]()
LEGEND = "Three figures are for TLMOGom-W, TL-EHL-Gom-W and MO-WEHL-LLoG; eight, for the published models in order."
NOISE = 1.25  # a ratio that worsens by more than this against a saved run is flagged


def pytest_addoption(parser):
    parser.addoption("--save-ratios", type=Path, help="write this run's ratios as JSON")
    parser.addoption("--against", type=Path, help="fail if a ratio is much worse than in this saved run")


@contextmanager
def _two_cores():
    if not ALL_CORES or len(ALL_CORES) < 2:
        pytest.skip("this needs two cores, and control over which are used")
    os.sched_setaffinity(0, sorted(ALL_CORES)[:2])
    try:
        yield
    finally:
        os.sched_setaffinity(0, {min(ALL_CORES)})


@pytest.fixture
def two_cores():
    return _two_cores


@pytest.fixture
def over_seeds():
    """An array of `function(*arguments, seed)` for so many seeds, worked out on two cores."""
    import numpy as np

    from survgen.inference.repeat import run_all

    def run(function, *arguments, count):
        with _two_cores():
            tasks = ((*arguments, seed) for seed in range(count))
            return np.array(list(run_all(function, tasks, count, 2, None)), dtype=float)

    return run


@pytest.fixture
def record(request):
    """Adds a figure to the table, with the bounds that it must meet."""
    misses = request.node.stash[MISSES] = []

    def add(work, model, value, at_least=None, at_most=None):
        row = ROWS.setdefault(work, {"at_least": at_least, "at_most": at_most, "values": {}})
        row["values"][model] = float(value)
        if targets.is_met(value, at_least, at_most):
            return
        if reason := targets.reason_for_miss(work, model, value, at_least):
            KNOWN[work] = reason
        else:
            misses.append(f"{work}, {model}: {value:.3g}")

    return add


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """It fails at its end, so that all its figures reach the table."""
    yield
    if misses := item.stash.get(MISSES, None):
        pytest.fail("These miss their targets, and benchmarks/targets.py has no reason:\n" + "\n".join(misses), False)


@pytest.fixture
def race(benchmark):
    """Best times of survgen and of each rival. They take turns, so that a noisy spell falls on all alike."""

    def run(own, *rivals, rounds=7, repeats=1):
        best = [float("inf")] * len(rivals)

        def time_rivals():
            for k, rival in enumerate(rivals):
                start = time.perf_counter()
                rival()
                best[k] = min(best[k], time.perf_counter() - start)

        def own_repeated():
            for _ in range(repeats):
                own()

        benchmark.pedantic(own_repeated, setup=time_rivals, rounds=rounds)
        return benchmark.stats["min"] / repeats, *best

    return run


def _regressions(config):
    saved = json.loads(config.getoption("against").read_text()) if config.getoption("against") else {}
    for work, row in ROWS.items():
        for model, value in row["values"].items():
            before = saved.get(work, {}).get("values", {}).get(model)
            if before and (value / before if row["at_most"] else before / value) > NOISE:
                yield f"REGRESSION: {work}, {model}: {before:.3g} then, {value:.3g} now"


def pytest_sessionfinish(session):
    if any(_regressions(session.config)):
        session.exitstatus = 1


def pytest_terminal_summary(terminalreporter, config):
    import survgen

    lines = [
        "",
        f"{platform.machine()}, {survgen.build_info()['simd']}",
        "",
        "| work | target | measured | met |",
        "| --- | --- | --- | --- |",
    ]
    for work, row in ROWS.items():
        low, high, values = row["at_least"], row["at_most"], row["values"].values()
        target = (
            f"{low:g} to {high:g}"
            if low and high
            else f"at least {low:g}"
            if low
            else ""
            if high is None
            else f"at most {high:g}"
        )
        is_met = all(targets.is_met(value, low, high) for value in values)
        figures = ", ".join(f"{value:.0f}" if value >= 100 else f"{value:.3g}" for value in values)
        lines.append(f"| {work} | {target} | {figures} | {('yes' if is_met else 'NO') if target else ''} |")
    known = [f"Known miss: {work}. {reason}" for work, reason in KNOWN.items()]
    for line in [*lines, "", LEGEND, *known, *_regressions(config)]:
        terminalreporter.write_line(line)
    if config.getoption("save_ratios"):
        config.getoption("save_ratios").write_text(json.dumps(ROWS, indent=1))
