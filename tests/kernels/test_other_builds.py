"""Other compilers and CPUs must give what this build gives, which the other tests hold to mpmath."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import survgen as sg
from survgen._kernels import Level, Objective, Quantity, Term
from survgen._kernels.codes import SPECIAL_STEPS
from tests.support.shared import ROOT

FLAGS = ["-std=c11", "-O3", "-fno-trapping-math", "-fno-math-errno", "-ffp-contract=fast", "-Wall", "-Werror"]
BUILDS = {
    "clang without threads": (["clang"], []),
    "arm64": (["aarch64-linux-gnu-gcc", "-static", "-pthread", "-DSG_THREADS"], ["qemu-aarch64"]),
}


def cases():
    """Without SciPy there are no special functions, so the families that need them are left out."""
    rng = np.random.default_rng(0)
    cured = sg.generators.transmuted(sg.generators.mixture_cure(sg.family("Weibull")))
    for family in [*map(sg.family, sg.family_names()), cured]:
        program = family._structure.program
        if family._structure.formula or {op for op, _, _ in program.steps} & SPECIAL_STEPS:
            continue
        for spread in (0.5, 3):
            slots, chain = program.slots(rng.uniform(-spread, spread, len(family.parameters))), program.chain
            x = chain.quantiles(slots, np.linspace(-200, 3, 150), Level.LOG_ODDS, True)[0]
            x = x[np.abs(x) < 1e4]  # a quantile past a plateau is infinite
            levels = (np.arange(len(x)) + 0.5) / len(x)
            terms = [
                Term(Quantity.LOG_DENSITY, x),
                Term(Quantity.LOG_SURVIVAL, x),
                Term(Quantity.LOG_INTERVAL, x, None, 0 * x + 0.1),
            ]
            value, gradient, hessian = Objective(chain, np.eye(len(slots)), 0 * slots, terms).derivatives(slots)
            numbers = np.cumsum([has_slot for _, has_slot, _ in program.steps]) - 1
            steps = [
                (op, slot if has_slot else -1, constant)
                for (op, has_slot, constant), slot in zip(program.steps, numbers, strict=True)
            ]
            given = [len(steps), program.ends_on_hazard, len(slots), len(x), *np.ravel(steps), *slots, *x]
            yield given, [value, *gradient, *hessian.ravel(), *chain.quantiles(slots, levels, Level.CDF, True)[0]]


@pytest.mark.parametrize("build", BUILDS)
def test_same_results(build, tmp_path):
    compiler, runner = BUILDS[build]
    if not (ROOT / "csrc").is_dir() or not all(map(shutil.which, [compiler[0], *runner])):
        pytest.skip(f"this needs the C source, and {' and '.join([compiler[0], *runner])}")
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    sources = [Path(__file__).with_name("standalone.c"), *(ROOT / "csrc").glob("*.c")]
    subprocess.run(
        [*compiler, *FLAGS, f"-I{ROOT / 'csrc'}", *sources, "-lm", "-o", tmp_path / "kernel"],
        env=environment,
        check=True,
    )
    inputs, expected = zip(*cases(), strict=True)
    text = "\n".join(" ".join(repr(float(number)) for number in case) for case in inputs)
    lines = subprocess.run(
        [*runner, tmp_path / "kernel"], input=text, env=environment, capture_output=True, text=True, check=True
    ).stdout.splitlines()
    targets = len(lines) // len(inputs)
    assert len(inputs) > 60 and targets >= 1
    for k, line in enumerate(lines):
        np.testing.assert_allclose(np.array(line.split(), dtype=float), expected[k // targets], rtol=1e-9, atol=1e-8)
