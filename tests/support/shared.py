"""Reference data that may not ship with the project, read from a folder beside it."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data in ../shared are absent")
# For other programs, which may hang or fail with the sanitiser loaded.
UNSANITISED = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}

TRUTHS = {
    "TLMOGom-W": (0.7, 0.7, 0.9, 0.9),
    "TL-EHL-Gom-W": (1.2, 0.8, 1.5, 0.9),
    "MO-WEHL-LLoG": (0.9, 0.4, 1.7, 1.2),
}
BASE_T = np.array([2.0, 3, 5, 7, 11, 13, 17, 19])
BASE_E = np.array([1, 1, 0, 1, 1, 0, 1, 0])


def shared_data(name):
    table = pd.read_csv(SHARED / "data" / f"{name}.csv")
    return table["time"].to_numpy(float), table["event"].to_numpy()


def reference_rows(name):
    return list(pd.read_csv(SHARED / "reference" / f"{name}.csv").itertuples())


def numbers(text):
    return [float(word) for word in text.split()]


def censored_sample(distribution, n, seed, share=0.3):
    """Censored by an independent, slower copy of the lifetime, so that about `share` are."""
    rng = np.random.default_rng(seed)
    lifetimes = distribution.rvs(n, rng)
    limits = distribution.isf(rng.random(n) ** ((1 - share) / share))
    return np.minimum(lifetimes, limits), lifetimes <= limits
