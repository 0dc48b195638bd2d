import gc
import os
import re
import subprocess
import sys
import threading

import numpy as np
import pytest

import survgen as sg
from survgen._kernels import Chain, Curve, Instruction, Level, Objective, Op, Quantity, Term, single_threaded
from tests.support.shared import ROOT

FAMILY, PARAMS = sg.family("TLMOGom-W"), (0.7, 0.7, 0.9, 0.9)


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done


def test_threads_do_not_change_a_bit():
    distribution = FAMILY(*PARAMS)
    times = distribution.rvs(300_001, 0)
    likelihood = FAMILY.likelihood(times, np.arange(len(times)) % 3 > 0)

    def results():
        return [*likelihood.derivatives(PARAMS), distribution.logpdf(times), distribution.rvs(300_001, 1)]

    with single_threaded():
        alone = results()
    for one, many in zip(alone, results(), strict=True):
        np.testing.assert_array_equal(one, many)


def misaligned(values):
    values = np.asarray(values, float)
    moved = np.frombuffer(b"\0" + values.tobytes(), offset=1).reshape(values.shape)
    assert not moved.flags.aligned
    return moved


def test_arrays_that_are_not_aligned(simd):
    """Unpickling can make them. Most CPUs forgive reading them, so it is `make sanitize` that would object."""
    chain = Chain([(Op.SHIFT, 1, 0.0), (Op.POWER, 1, 0.0)], True)
    t, slots, points = np.linspace(0.1, 0.9, 300), np.array([0.3, -0.2]), np.array([[0.1, 0.2], [-0.3, 0.1]])

    def results(placed):
        term = Term(Quantity.LOG_DENSITY, placed(np.log(t)), placed(t))
        objective = Objective(chain, placed(np.eye(2)), placed(np.zeros(2)), [term])
        gc.collect()
        return [
            chain.curves(placed(slots), placed(t), [Curve.SF], offsets=[placed(t), None])[0][0],
            chain.quantiles(placed(slots), placed(t), Level.CDF)[0],
            chain.rows(placed(slots), term, 2),
            objective.values(placed(points)),
            *objective.derivatives(placed(slots)),
            objective.maximise(placed(points), placed([-9.0, -9.0]), placed([9.0, 9.0]), 50, 1e-9),
        ]

    for expected, found in zip(results(np.array), results(misaligned), strict=True):
        assert np.isfinite(expected).all()
        np.testing.assert_array_equal(found, expected)


def test_sum_over_chunks_equals_sum_over_rows(simd):
    distribution = FAMILY(*PARAMS)
    times = distribution.rvs(20_011, 0)
    events = np.arange(len(times)) % 3 > 0
    expected = distribution.logpdf(times[events]).sum() + distribution.logsf(times[~events]).sum()
    assert FAMILY.likelihood(times, events).value(PARAMS) == pytest.approx(expected, rel=1e-13)


def test_environment_limits_threads_and_instructions():
    code = "import survgen; info = survgen.build_info(); print(info['simd'], info['threads'])"
    assert python(code, SURVGEN_SIMD="baseline", OMP_NUM_THREADS="1").stdout.split() == ["baseline", "1"]
    assert "SURVGEN_SIMD='mmx'" in python(code, SURVGEN_SIMD="mmx").stderr


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform does not fork")
def test_threads_survive_a_fork():
    python(
        "import os, survgen\n"
        "d = survgen.family('Weibull')(1, 2)\n"
        "before = d.rvs(500_000, 0).sum()\n"
        "if os.fork() == 0: os._exit(int(d.rvs(500_000, 0).sum() != before))\n"
        "assert os.wait()[1] == 0"
    )


def test_the_gil_is_released():
    distribution, levels = sg.family("Gamma")(0.5, 1), np.random.default_rng(0).random(100_000)
    distribution.ppf(0.5)
    state, seen = ["before"], set()

    def work():
        state[0] = "during"
        distribution._curves.quantile(Level.CDF, levels, False)
        state[0] = "after"

    # With no forced switch, this thread can see "during" only if the kernel lets go of the GIL.
    interval, worker = sys.getswitchinterval(), threading.Thread(target=work)
    sys.setswitchinterval(1000)
    try:
        worker.start()
        seen.add(state[0])
    finally:
        sys.setswitchinterval(interval)
        worker.join()
    assert seen == {"during"}


def test_import_and_help_load_nothing_heavy():
    python(
        "import sys, survgen, survgen.cli\n"
        "survgen.family('TLMOGom-W')(1, 1, 1, 1).mean()\n"
        "try: survgen.cli.main(['--help'])\n"
        "except SystemExit: pass\n"
        "assert not {'lifelines', 'matplotlib', 'pandas'} & set(sys.modules)"
    )


@pytest.mark.skipif(not (ROOT / "csrc").is_dir(), reason="the C source is absent")
@pytest.mark.parametrize(
    ("codes", "prefix"), [(Op, ""), (Instruction, "F_"), (Quantity, ""), (Curve, "CURVE_"), (Level, "FROM_")]
)
def test_codes_match_the_header(codes, prefix):
    header = re.sub(r"/\*.*?\*/", "", (ROOT / "csrc" / "survgen.h").read_text(), flags=re.S)
    enums = [re.findall(r"SG_(\w+)", body) for body in re.findall(r"enum \{(.*?)\}", header, flags=re.S)]
    assert [prefix + code.name for code in codes] in [names[: len(codes)] for names in enums]
