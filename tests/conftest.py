import os

import pytest
from hypothesis import HealthCheck, settings

import survgen as sg
from survgen._kernels import _core

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(params=sg.build_info()["simd_available"])
def simd(request):
    """Runs a test on every instruction set that this CPU has."""
    before = _core.current_target()
    _core.select_target(request.param)
    yield request.param
    _core.select_target(before)
