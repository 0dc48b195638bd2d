"""The coverage of intervals for incidence and for time in a state. `make studies` runs this."""

import warnings

import numpy as np
import pytest
from scipy import integrate

import survgen as sg
from tests.support.outcomes import stays

pytestmark = pytest.mark.filterwarnings("ignore")
TIMES, HORIZON, REPLICATIONS = [2, 6], 10, 2000


def truth(clock, ratio):
    """Of `tests.support.outcomes.trial`: the two incidences at each time, and then the time in each living state."""

    def free(t):
        return np.exp(-ratio * (0.3 * t) ** 1.5 - 0.05 * t)

    def falling_ill(t):
        return free(t) * ratio * 0.45 * (0.3 * t) ** 0.5

    def ill(u, t):
        spent = (0.5 * (t - u)) ** 0.7 if clock == "reset" else (0.5 * t) ** 0.7 - (0.5 * u) ** 0.7
        return falling_ill(u) * np.exp(-spent)

    incidences = [integrate.quad(own, 0, t)[0] for own in (lambda t: 0.05 * free(t), falling_ill) for t in TIMES]
    years = integrate.quad(free, 0, HORIZON)[0], integrate.dblquad(ill, 0, HORIZON, 0, lambda t: t)[0]
    return np.array([*incidences, *years])


def covered(clock, n, true, seed):
    warnings.simplefilter("ignore")
    data = stays(seed, n, clock)
    first = data[data["from"] == "progression-free"]
    risks = sg.CompetingRisksFitter("Weibull", effect="ph").fit(first, "stop", "to", "arm")
    states = sg.MultiStateFitter("Weibull", clock=clock, effect="ph").fit(data, "arm")
    tables = risks.cumulative_incidence(TIMES, contrast="arm"), states.time_in_state(HORIZON, contrast="arm")
    found = []
    for level, own in zip(("a", "b", "b - a"), true, strict=True):
        limits = np.vstack([tables[0].loc[level][["lower", "upper"]], tables[1].loc[level][["lower", "upper"]][:2]])
        found.append((limits[:, 0] <= own) & (own <= limits[:, 1]))
    return found


@pytest.mark.parametrize("n", [200, 600])
@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_coverage(clock, n, over_seeds, record):
    a, b = truth(clock, 1), truth(clock, 0.6)
    shares = 100 * over_seeds(covered, clock, n, (a, b, b - a), count=REPLICATIONS).mean(axis=0)
    for work, own in (("incidence", shares[:, :4]), ("time in a state", shares[:, 4:])):
        for name, value in (("least", own.min()), ("most", own.max())):
            record(f"coverage of {work}, {clock} clock, n = {n}: least, most", name, value, 93, 97)
