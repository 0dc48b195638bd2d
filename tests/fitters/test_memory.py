import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import survgen as sg
from survgen.inference import populations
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


@pytest.fixture(scope="module")
def many():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(20_000, 6))).add_prefix("x").assign(arm=rng.choice(["a", "b"], 20_000))
    frame = frame.assign(
        time=4 * rng.weibull(1.4, len(frame)) * np.exp(0.3 * frame["x0"] + 0.2 * (frame["arm"] == "b"))
    )
    cohort = sg.life_table("US").cohort(rng.uniform(40, 60, len(frame)), "male", 2000, "years")
    return frame, sg.FamilyRegressionFitter("Weibull").fit(frame, "time", background=cohort)


def test_subjects_that_are_coded_in_parts_give_the_same_answers(many, monkeypatch):
    frame, fitter = many

    def answers():
        return fitter.standardized_survival(frame, [1, 5], "arm"), sg.extrapolate(fitter, 30, contrast="arm").life_years

    whole = answers()
    monkeypatch.setattr(populations, "_MOST_HELD", 20_000)
    for own, expected in zip(parted := answers(), whole, strict=True):
        pd.testing.assert_frame_equal(own, expected, rtol=1e-5)
    exact = fitter.predict_survival_function(frame.assign(arm="b"), [1, 5]).mean(axis=1)
    assert parted[0].loc["b", "estimate"].tolist() == pytest.approx(exact.tolist(), abs=1e-5)


def test_a_result_too_large_for_the_machine_is_refused(many):
    frame, fitter = many
    for call, remedy in [
        (lambda: fitter.predict_survival_function(frame, np.ones(10**7)), "fewer times"),
        (lambda: fitter.predict_hazard_interval(frame, np.ones(10**7)), "fewer times"),
        (lambda: fitter.draws(10**12), "Ask for fewer"),
        (lambda: fitter.bootstrap(10**12), "Ask for fewer"),
    ]:
        with pytest.raises(MemoryError, match=f"GB of memory.*{remedy}"):
            call()
