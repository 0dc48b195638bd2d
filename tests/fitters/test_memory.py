import gc
import tracemalloc

import pytest

import survgen as sg
from tests.support.shared import TRUTHS, censored_sample

ROWS = 400_000


@pytest.mark.parametrize(("model", "truth"), [("Weibull", (10, 1.4)), ("TLMOGom-W", TRUTHS["TLMOGom-W"])])
def test_a_fit_needs_little_memory_and_gives_it_back_without_the_collector(model, truth):
    t, events = censored_sample(sg.family(model)(*truth), ROWS, 0)
    sg.FamilyFitter(model).fit(t[:2000], events[:2000])
    gc.disable()
    tracemalloc.start()
    try:
        sg.FamilyFitter(model).fit(t, events)
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert peak < 70 * ROWS and left < ROWS
