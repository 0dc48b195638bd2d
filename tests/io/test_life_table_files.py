"""The layouts follow the publishers' own files. The figures in them are made up."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import survgen as sg
from tests.support.populations import long_table, rate

LONG, YEARS = long_table(), range(2000, 2004)


def curve(table):
    return table.cohort([60.5, 88.2], ["female", "male"], 2000.4, "years").survival([1, 3, 10, 30])


EXPECTED = curve(sg.life_table(LONG))


def q(age, is_male, year):
    return -np.expm1(-rate(age, is_male, year))


@pytest.mark.parametrize(
    "frame",
    [
        LONG.sample(frac=1, random_state=0).rename(columns=str.upper),
        LONG.assign(qx=-np.expm1(-LONG["rate"])).drop(columns="rate"),
        LONG.assign(prob=np.exp(-LONG["rate"])).drop(columns="rate").rename(columns={"age": "_age", "year": "_year"}),
        LONG.assign(sex=LONG["sex"].str[0].str.upper(), note="x").rename(columns={"rate": "mx", "sex": "Gender"}),
        LONG.pivot(index=["year", "age"], columns="sex", values="rate").reset_index(),
        LONG.assign(rate=-np.expm1(-LONG["rate"]))
        .pivot(index=["year", "age"], columns="sex", values="rate")
        .add_prefix("qx_")
        .reset_index(),
    ],
)
def test_long_and_wide_tables(frame, tmp_path):
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_csv(tmp_path / "b.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    frame.to_excel(tmp_path / "c.xlsx", index=False)
    for source in (frame, *tmp_path.iterdir()):
        assert curve(sg.life_table(source)) == pytest.approx(EXPECTED, rel=1e-9)


def test_the_human_mortality_database_death_rates(tmp_path):
    lines = ["Utopia, Death rates (period 1x1), \tLast modified: 03 Jun 2022;  Methods Protocol: v6 (2017)", ""]
    lines.append("  Year          Age             Female            Male           Total")
    for year in YEARS:
        for age in range(111):
            cells = [
                f"{rate(age, male, year):.9f}" if age <= 100 else "0.000000" if age < 105 else "."
                for male in (0, 1, 0.5)
            ]
            lines.append(f"  {year}{age:12}{'+' if age == 110 else ' '}" + "".join(f"{cell:>16}" for cell in cells))
    (path := tmp_path / "Mx_1x1.txt").write_text("\n".join(lines) + "\n")
    table = sg.life_table(path)
    assert curve(table) == pytest.approx(EXPECTED, rel=1e-6)
    assert table.notes == ["From age 101, where the table gives no usable rate, that of the age before holds."]


def test_the_human_mortality_database_life_tables(tmp_path):
    for is_male, word in enumerate(["Females", "Males"]):
        lines = [
            f"Utopia, Life tables (period 1x1), {word}\tLast modified: 03 Jun 2022;  Methods Protocol: v6 (2017)",
            "",
        ]
        lines.append("  Year          Age         mx       qx    ax      lx      dx      Lx       Tx     ex")
        for year in YEARS:
            for age in range(102):
                chance = q(age, is_male, year) if age <= 100 else 1
                lines.append(
                    f"  {year}{age:12}{'+' if age > 100 else ' '}  0.01000  {chance:.9f}  0.50  100000  1  9  99  9.00"
                )
        (tmp_path / f"{word[0]}ltper_1x1.txt").write_text("\n".join(lines))
    assert curve(sg.life_table(sorted(tmp_path.iterdir()))) == pytest.approx(EXPECTED, rel=1e-6)
    with pytest.raises(ValueError, match="Recode it as 'female'"):
        curve(sg.life_table(tmp_path / "Fltper_1x1.txt"))


@pytest.mark.parametrize("is_recent", [True, False])
def test_the_office_for_national_statistics(is_recent, tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Notation"
    book.active.append(["qx", "is the mortality rate between age x and (x + 1)"])
    for year in reversed(YEARS):
        sheet = book.create_sheet(f"{year - 1}-{year + 1}")
        for row in (["National Life Tables, Utopia, period expectation of life"], ["Two tables, side by side"], [], []):
            sheet.append(row)
        names = ["mx", "qx", "lx", "dx", "ex"]
        sheet.append(["Males", *[None] * 6, "Females"] if is_recent else ["Age", "Males", *[None] * 5, "Females"])
        sheet.append(["age", *names, None, "age", *names] if is_recent else ["x", *names, None, *names])
        for age in range(101):
            male, female = ([0.5, q(age, is_male, year), 1e5, 1.0, 9.0] for is_male in (1, 0))
            sheet.append([age, *male, None, *[age] * is_recent, *female])
        sheet.append(["Source: made up"])
    book.save(path := tmp_path / "tables.xlsx")
    assert curve(sg.life_table(path)) == pytest.approx(EXPECTED, rel=1e-9)
    one = sg.life_table(path, sheet="2000-2002").cohort(60, "male", time_unit="years")
    assert one.survival(2) == pytest.approx((1 - q(60, 1, 2001)) * (1 - q(61, 1, 2001)))


def test_groups_of_ages():
    frame = pd.DataFrame({"age": ["0", "1-4", "5-9", "10+"], "qx": [0.01, 0.02, 0.05, 1]})
    survival = sg.life_table(frame).cohort(0, time_unit="years").survival([1, 5, 10, 15])
    assert survival == pytest.approx(np.cumprod([0.99, 0.98, 0.95, 0.95]))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (LONG.drop(index=40), "no rate for age 40, female, in 2000"),
        (LONG.assign(rate=LONG["rate"].mask(LONG.index == 40)), "no rate for age 40"),
        (LONG.drop(columns="sex"), "several rates for age 0, in 2000"),
        (LONG.assign(rate=LONG["rate"] * 1e5), "not deaths in 1,000"),
        (LONG.assign(qx=LONG["rate"] * 1e3), "is above 1"),
        (LONG.assign(rate=-LONG["rate"]), "is negative"),
        (LONG.assign(age=LONG["age"] + 0.5), "not a whole number"),
        (LONG.rename(columns={"rate": "qx"}).query("age % 5 == 0"), "may be for one year or for several"),
        (LONG.drop(columns="rate"), "needs the columns age, and rate or qx"),
        (LONG.iloc[:0], "no rows"),
    ],
)
def test_a_bad_table_is_refused(frame, message):
    with pytest.raises(ValueError, match=message):
        sg.life_table(frame)


def test_daily_rates_get_a_warning_and_a_missing_file_the_remedy():
    with pytest.warns(UserWarning, match="multiply them by 365.25"):
        sg.life_table(LONG.assign(rate=LONG["rate"] / 365.25))
    with pytest.raises(FileNotFoundError, match="'US'"):
        sg.life_table("UK")
