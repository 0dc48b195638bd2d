import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2

import survgen as sg
from survgen._caching import cached_property
from survgen.inference import repeat


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(repeat, "thread_limit", lambda: 4)


def is_in_this_thread(n_rows, n_jobs):
    return set(repeat.run_fits(threading.get_ident, [()] * 8, n_rows, n_jobs)) == {threading.get_ident()}


def test_small_fits_share_the_cores_unless_the_user_chose():
    assert not is_in_this_thread(500, None)
    assert is_in_this_thread(500, 1) and is_in_this_thread(10**6, None)
    for choice in ({"n_jobs": 1}, {"backend": "sequential"}):
        with joblib.parallel_config(**choice):
            assert is_in_this_thread(500, None)


def test_threads_do_not_change_a_comparison():
    trial, models = load_gbsg2(), ["Weibull", "GeneralizedGamma", "MO-WEHL-SHL", "RP-odds-1"]
    options = {"groups": trial["horTh"], "covariates": trial, "formula": "np.log(age) + C(menostat)"}
    shared, alone = (sg.compare(trial["time"], trial["cens"], models, n_jobs=n, **options) for n in (None, 1))
    pd.testing.assert_frame_equal(shared.table, alone.table, check_exact=True)
    pd.testing.assert_frame_equal(shared.treatment_effects(), alone.treatment_effects(), check_exact=True)
    assert np.isfinite(shared.table["aic"]).all()


def test_two_threads_can_be_within_one_cached_property():
    meeting = threading.Barrier(2, timeout=20)

    class Waiting:
        @cached_property
        def place(self):
            return meeting.wait()

    both = [Waiting(), Waiting()]
    found = repeat.run_fits(lambda own: own.place, [(own,) for own in both], 1, 2)
    assert sorted(found) == [0, 1] and found == [own.place for own in both]
