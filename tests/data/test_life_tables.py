import numpy as np
import pandas as pd
import pytest

import survgen as sg
from tests.support.populations import flexsurv, long_table, rate
from tests.support.shared import needs_shared

TABLE, US = sg.life_table(long_table()), sg.life_table("US")


def by_small_steps(age, is_male, year, t, calendar):
    s = (np.arange(200_000) + 0.5) / 200_000 * t
    years = {"attained": year + s, "birthday": np.floor(year - age) + np.floor(age + s), "fixed": year + 0 * s}[
        calendar
    ]
    return np.exp(-t * rate(np.floor(age + s).clip(max=100), is_male, np.floor(years).clip(2000, 2003)).mean())


@pytest.mark.parametrize("calendar", ["attained", "birthday", "fixed"])
@pytest.mark.parametrize(("age", "year"), [(70.3, 2000.9), (70.9, 2001.2), (0, 1990), (98.5, 2002.25), (60, 2050)])
def test_a_subject_ages_through_the_table_and_past_its_edges(age, year, calendar):
    cohort = TABLE.cohort(age, "M", year, "months", calendar=calendar)
    for t in (0.05, 0.6, 2.7, 12.0):
        assert cohort.survival(12 * t) == pytest.approx(by_small_steps(age, True, year, t, calendar), rel=1e-5)


def test_a_cohort_is_the_mean_of_its_subjects():
    ages, sexes, t = [45.2, 85.7, 45.2], ["Female", "man", "F"], np.array([0, 100, 3000, 12000.0])
    each = [US.cohort(age, sex, "1999-03-01", "days") for age, sex in zip(ages, sexes, strict=True)]
    cohort = US.cohort(ages, sexes, pd.to_datetime(["1999-03-01"] * 3), "day")
    assert cohort.survival(t) == pytest.approx(np.mean([own.survival(t) for own in each], axis=0), rel=1e-12)
    slope = (np.log(cohort.survival(t + 1e-3)) - np.log(cohort.survival(t))) / 1e-3
    assert cohort.hazard(t) == pytest.approx(-slope, rel=1e-5)
    assert cohort.survival(0) == 1 and cohort.survival(np.inf) == 0 and np.isnan(cohort.survival(np.nan))


@pytest.mark.parametrize("calendar", ["attained", "birthday", "fixed"])
def test_a_large_cohort_is_merged_with_little_loss(calendar):
    rng, t = np.random.default_rng(0), np.array([0.1, 0.5, 1, 4.3, 10, 25])
    cohort = US.cohort(
        rng.uniform(70, 100, 12_000), "male", rng.uniform(1980, 1984, 12_000), "years", calendar=calendar
    )
    assert cohort.survival(t) == pytest.approx(np.exp(-cohort._lives.each(t).cumulative).mean(axis=0), abs=1e-4)


def test_the_mean_age_is_not_the_cohort():
    spread, single = (US.cohort(age, "female", 2010, "years", calendar="fixed") for age in (np.arange(45, 86), 65))
    assert (spread.survival(30), single.survival(30)) == pytest.approx((0.260, 0.136), abs=5e-4)


@needs_shared
def test_against_survexp_and_flexsurv():
    bc, expected = flexsurv("bc"), [0.9846, 0.9128, 0.7964, 0.4705, 0.1585]
    subjects, t = (bc["agedays"] / 365.25, bc["sex"], bc["diag"], "years"), [1, 5, 10, 20, 30]
    assert US.cohort(*subjects, calendar="birthday").survival(t) == pytest.approx(expected, abs=5e-5)
    at_exit = US.cohort(*subjects)._lives.of_rows(bc["rectime"].to_numpy() / 365.25).rate
    assert np.isclose(at_exit, bc["exprate"], rtol=1e-4).mean() > 0.99  # the rest end within a day of a step


@pytest.mark.parametrize(("mean", "sd", "limits"), [(65, 10, None), (8, 6, None), (70, 9, (50, 85)), (60, 0, None)])
def test_a_cohort_from_a_summary_has_its_moments(mean, sd, limits):
    lives = US.cohort_from_summary(mean, sd, 0.3, 2000, "years", age_range=limits)._lives
    assert lives.shares @ lives.age == pytest.approx(mean, abs=1e-3)
    assert np.sqrt(lives.shares @ (lives.age - mean) ** 2) == pytest.approx(sd, abs=1e-3)
    assert lives.shares @ (lives.sex == 0) == pytest.approx(0.3) and lives.age.min() >= (limits or [0])[0]


def test_a_cohort_from_a_summary_is_that_of_such_subjects():
    rng, t = np.random.default_rng(0), [5, 15, 30]
    ages, sexes = rng.normal(62, 8, 20_000), np.where(np.arange(20_000) % 4, "male", "female")
    expected = US.cohort(ages, sexes, 2005, "years").survival(t)
    assert US.cohort_from_summary(62, 8, 0.25, 2005, "years").survival(t) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((60, "female", 2000), "Give time_unit"),
        ((60, "female", 2000, "fortnights"), "Give time_unit"),
        (([60, 23000], "female", 2000, "days"), r"outside the life table in row 1 .*divide days"),
        (([60, np.nan], "female", 2000, "days"), "age is missing"),
        ((60, ["female", "unknown"], 2000, "days"), "Recode it as 'female' or 'male'"),
        ((60, [1, 2], 2000, "days"), "Recode it"),
        ((60, None, 2000, "days"), "Recode it"),
        ((60, "female", None, "days"), "year is missing"),
        ((60, "female", 87, "days"), "Give the calendar year"),
        (([60, 61], "female", [2000] * 3, "days"), "one for each subject"),
    ],
)
def test_a_bad_cohort_is_refused_with_the_remedy(arguments, message):
    with pytest.raises(ValueError, match=message):
        US.cohort(*arguments)


def test_a_bad_summary_is_refused():
    with pytest.raises(ValueError, match="percentage"):
        US.cohort_from_summary(60, 10, 45, 2000, "days")
    with pytest.raises(ValueError, match="not the range or the variance"):
        US.cohort_from_summary(60, 100, 0.5, 2000, "days")
