"""The real trials of the studies, which are read from a folder beside the project."""

import pandas as pd

from tests.support.shared import SHARED

FOLDER = SHARED / "trials"


def trial(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def small_trials():
    """The six with the fewest subjects."""
    return sorted((path.stem for path in FOLDER.glob("*.csv")), key=lambda name: len(trial(name)))[:6]


def arms():
    return {
        (path.stem, arm): rows for path in sorted(FOLDER.glob("*.csv")) for arm, rows in trial(path.stem).groupby("arm")
    }
