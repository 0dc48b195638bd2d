"""Other compilers and CPUs must give what this build gives, which the other tests hold to mpmath."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import survgen as sg
from survgen._kernels import Level, Objective, Quantity, Term
from survgen._kernels.codes import SPECIAL_STEPS
from tests.support.shared import ROOT, UNSANITISED

FLAGS = ["-std=c11", "-O3", "-fno-trapping-math", "-fno-math-errno", "-ffp-contract=fast", "-Wall", "-Werror"]
BUILDS = {
    "clang without threads": (["clang"], []),
    "arm64": (["aarch64-linux-gnu-gcc", "-static", "-pthread", "-DSG_THREADS"], ["qemu-aarch64"]),
}


def cases():
    """Without SciPy there are no special functions, so the families that need them are left out."""
    rng = np.random.default_rng(0)
    cured = sg.generators.transmuted(sg.generators.mixture_cure(sg.family("Weibull")))
    knotted = [sg.baselines.spline([1, 2], boundary_knots=(0.2, 5)), sg.baselines.piecewise_exponential([0.5, 2])]
    for family in [*map(sg.family, sg.family_names()), cured, *knotted]:
        program = family._structure.program
        if family._structure.formula or {op for op, _, _ in program.steps} & SPECIAL_STEPS:
            continue
        for spread in (0.5, 3):
            slots, chain = program.slots(rng.uniform(-spread, spread, len(family.parameters))), program.chain
            slots = np.array([slots[0], 1.5, 0.1, -0.1]) if family is knotted[0] else slots
            x = chain.quantiles(slots, np.linspace(-200, 3, 150), Level.LOG_ODDS, True)[0]
            x = x[np.abs(x) < 1e4]  # a quantile past a plateau is infinite
            levels = (np.arange(len(x)) + 0.5) / len(x)
            terms = [
                Term(Quantity.LOG_DENSITY, x),
                Term(Quantity.LOG_SURVIVAL, x),
                Term(Quantity.LOG_INTERVAL, x, None, 0 * x + 0.1),
            ]
            value, gradient, hessian = Objective(chain, np.eye(len(slots)), 0 * slots, terms).derivatives(slots)
            firsts = np.cumsum([0, *(count for _, count, _ in program.steps)])
            steps = [(op, firsts[k] if count else -1, value) for k, (op, count, value) in enumerate(program.steps)]
            knots = family._structure.log_knots
            sizes = [len(steps), program.ends_on_hazard, len(slots), len(knots), len(x)]
            given = [*sizes, *np.ravel(steps), *slots, *knots, *x]
            yield given, [value, *gradient, *hessian.ravel(), *chain.quantiles(slots, levels, Level.CDF, True)[0]]


@pytest.mark.parametrize("build", BUILDS)
def test_same_results(build, tmp_path):
    compiler, runner = BUILDS[build]
    if not (ROOT / "csrc").is_dir() or not all(map(shutil.which, [compiler[0], *runner])):
        pytest.skip(f"this needs the C source, and {' and '.join([compiler[0], *runner])}")
    sources = [Path(__file__).with_name("standalone.c"), *(ROOT / "csrc").glob("*.c")]
    subprocess.run(
        [*compiler, *FLAGS, f"-I{ROOT / 'csrc'}", *sources, "-lm", "-o", tmp_path / "kernel"],
        env=UNSANITISED,
        check=True,
    )
    inputs, expected = zip(*cases(), strict=True)
    text = "\n".join(" ".join(repr(float(number)) for number in case) for case in inputs)
    lines = subprocess.run(
        [*runner, tmp_path / "kernel"], input=text, env=UNSANITISED, capture_output=True, text=True, check=True
    ).stdout.splitlines()
    targets = len(lines) // len(inputs)
    assert len(inputs) > 60 and targets >= 1
    for k, line in enumerate(lines):
        np.testing.assert_allclose(np.array(line.split(), dtype=float), expected[k // targets], rtol=1e-9, atol=1e-8)
