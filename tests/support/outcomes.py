"""Data with several outcomes: real ones from beside the project, and simulated ones."""

import warnings

import numpy as np
import pandas as pd

import survgen as sg
from tests.support.shared import SHARED

YEAR = 365.25


def outcomes(name):
    return pd.read_csv(SHARED / "outcomes" / f"{name}.csv")


def stays_of(name):
    """In years."""
    frame = outcomes(name)
    if "pfs_days" in frame:
        frame = frame if "arm" not in frame else frame.query("arm != 'Lev'")
        with warnings.catch_warnings(action="ignore"):
            frame = sg.illness_death(frame, "pfs_days", "pfs_event", "os_days", "os_event")
    return frame if name == "bosms3" else frame.assign(start=frame["start"] / YEAR, stop=frame["stop"] / YEAR)


def trial(seed, n=400, clock="reset"):
    """Of H12 = (0.3 t)^1.5 in the first arm and 0.6 of it in the second, H13 = 0.05 t and H23 = (0.5 t)^0.7."""
    rng, arm = np.random.default_rng(seed), np.arange(n) % 2
    ill, dead, later = rng.exponential(size=(3, n))
    ill, dead = (ill / 0.6**arm) ** (1 / 1.5) / 0.3, dead / 0.05
    after = ill + later ** (1 / 0.7) / 0.5 if clock == "reset" else ((0.5 * ill) ** 0.7 + later) ** (1 / 0.7) / 0.5
    pfs, os, limit = np.minimum(ill, dead), np.where(ill < dead, after, dead), rng.uniform(4, 12, n)
    columns = {"pfs": np.minimum(pfs, limit), "ended": pfs < limit, "os": np.minimum(os, limit), "died": os < limit}
    return pd.DataFrame(columns | {"arm": np.array(["a", "b"])[arm], "age": rng.uniform(40, 80, n)})


def stays(seed, n=400, clock="reset"):
    return sg.illness_death(trial(seed, n, clock), "pfs", "ended", "os", "died")
