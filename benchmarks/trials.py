"""The real trials of the studies, which are read from a folder beside the project."""

import pandas as pd

import survgen as sg
from tests.support.shared import SHARED

FOLDER = SHARED / "trials"

STANDARD = ("Exponential", "Weibull", "Gompertz", "LogNormal", "LogLogistic", "GeneralizedGamma")  # of usual practice


def trial(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def small_trials():
    """The six with the fewest subjects."""
    return sorted((path.stem for path in FOLDER.glob("*.csv")), key=lambda name: len(trial(name)))[:6]


def arms():
    return {
        (path.stem, arm): rows for path in sorted(FOLDER.glob("*.csv")) for arm, rows in trial(path.stem).groupby("arm")
    }


UNITS = {"mgus2": "months"}  # of the trials that have ages; the rest are in days
RECRUITED = {"colon_death": 1986, "gbsg": 1987, "pbc": 1980}  # for those without a column of years


def cohort(name, rows):
    """On the US table, whatever the country. It is None unless the trial has ages, sexes and a date."""
    year = rows.get("year", RECRUITED.get(name))
    if year is None or "sex" not in rows:
        return None
    return sg.life_table("US").cohort(rows["age"], rows["sex"], year + 0.5, UNITS.get(name, "days"))
