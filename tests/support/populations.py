"""Small life tables whose answers are known, and trials that have the population's deaths in them."""

import numpy as np
import pandas as pd

import survgen as sg
from tests.support.shared import SHARED


def rate(age, is_male, year):
    """Gompertz's law, which improves by 2% a year."""
    return 5e-5 * np.exp(0.09 * age) * (1 + 0.5 * is_male) * 0.98 ** (year - 2000)


def long_table(years=range(2000, 2004), ages=range(101)):
    rows = [
        (year, sex, age, rate(age, sex == "male", year)) for year in years for sex in ("female", "male") for age in ages
    ]
    return pd.DataFrame(rows, columns=["year", "sex", "age", "rate"])


def constant_cohort(hazard, unit="years"):
    return sg.life_table(pd.DataFrame({"age": range(120), "rate": hazard})).cohort(50, time_unit=unit)


def aging_trial(n, seed, excess=None, follow_up=8.0):
    """In years, with the arms "control" and "treated". Also gives its cohort."""
    rng, table = np.random.default_rng(seed), sg.life_table("US")
    frame = pd.DataFrame({"age": rng.uniform(55, 85, n), "sex": rng.choice(["female", "male"], n)})
    frame["arm"] = np.where(np.arange(n) % 2, "treated", "control")
    cohort = table.cohort(frame["age"], frame["sex"], 1995.3, "years")
    grid = np.linspace(0, 60, 1441)
    other = [
        np.interp(e, own, grid) for e, own in zip(rng.exponential(size=n), cohort._lives.each(grid)[0], strict=True)
    ]
    disease = (excess or sg.family("Weibull")(6.0, 1.2)).rvs(n, rng) * np.where(frame["arm"] == "treated", 1.5, 1.0)
    death, limit = np.minimum(other, disease), rng.uniform(follow_up / 2, follow_up, n)
    return frame.assign(time=np.minimum(death, limit), event=(death <= limit).astype(int)), cohort


def in_steps(t, end, rounding):
    """Of 1%, down from the end."""
    return end * np.exp(rounding(100 * np.log(t / end)) / 100)


def anchor(times):
    """The last time with 1.5 root n at risk."""
    return in_steps(np.sort(times)[-int(np.ceil(1.5 * np.sqrt(len(times))))], max(times), np.floor)


def flexsurv(name):
    return pd.read_csv(SHARED / "flexsurv" / f"{name}.csv")
