"""The speed of models of several outcomes."""

import contextlib
import signal
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import survgen as sg
from tests.support.outcomes import stays_of
from tests.support.shared import needs_shared

pytestmark = pytest.mark.filterwarnings("ignore")
PATIENCE = 30  # seconds; SurPyval's intervals take minutes where a hazard is infinite at 0


class Stopped(BaseException):
    pass


def stop(*_):
    raise Stopped


@needs_shared
@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_the_myeloid_model(clock, race, record):
    from surpyval.multistate import ParametricMultiState, TransitionMatrix

    stays, times = stays_of("myeloid_stays"), [0.5, 1, 2, 3, 5]
    pairs = stays.query("to != 'censored'")[["from", "to"]].drop_duplicates().itertuples(index=False, name=None)
    graph, targets = TransitionMatrix(list(pairs)), [None if own == "censored" else own for own in stays["to"]]

    def own():
        return sg.MultiStateFitter("Weibull", clock=clock).fit(stays).occupancy(times)

    def rival():
        signal.alarm(PATIENCE)
        with contextlib.suppress(Stopped):
            model = ParametricMultiState.fit(
                stays["stop"], targets, stays["from"], tl=stays["start"], i=stays["id"], transitions=graph, clock=clock
            )
            for state in graph.states:
                np.testing.assert_allclose(model.occupancy(times, state), shares[state], atol=2e-4)
                model.cb(times, state)
        signal.alarm(0)

    signal.signal(signal.SIGALRM, stop)
    shares = own()["estimate"]
    mine, theirs = race(own, rival, rounds=1, repeats=20)
    work = f"myeloid's fit and occupancies, against SurPyval stopped at {PATIENCE} s: forward, reset"
    record(work, clock, theirs / mine, at_least=30)


def test_standardised_incidence(race, record):
    rng, names = np.random.default_rng(0), list("abcdefghij")
    frame = pd.DataFrame(rng.normal(size=(100_000, 10)), columns=names)
    slopes = np.column_stack([np.linspace(-0.3, 0.3, 10), rng.normal(0, 0.2, (10, 1)), np.zeros(10)])
    latent = rng.weibull([1, 1.4, 0.8], (len(frame), 3)) * np.exp(frame.to_numpy() @ slopes[:, ::-1])
    frame = frame.assign(time=latent.min(axis=1), cause=latent.argmin(axis=1))

    def fit():
        return sg.CompetingRisksFitter("Weibull").fit(frame, "time", "cause", "+".join(names))

    model, times = fit(), np.linspace(0.1, 2, 10)
    tracemalloc.start()
    model.cumulative_incidence(times)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    mine, fitting = race(lambda: model.cumulative_incidence(times), fit, rounds=3)
    record("standardised incidence of 100,000 subjects, over its fit", "Weibull", mine / fitting, at_most=10)
    record("its peak memory, over the frame's", "Weibull", peak / frame.memory_usage().sum())
