"""Each publisher's layout of one population's life table must give its life expectancy."""

from itertools import pairwise

import numpy as np
import openpyxl
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import integrate

import survgen as sg

pytestmark = pytest.mark.filterwarnings("error")
FACTORS = {"female": 1.0, "male": 1.6}
SINGLE, ABRIDGED = np.arange(101), np.array([0, 1, *range(5, 90, 5)])


def alive(age, sex):
    """By Makeham's law."""
    return np.exp(-FACTORS[sex] * (4e-4 * age + 1.3e-4 * np.expm1(0.102 * age)))


def lived(start, end, sex):
    return integrate.quad(alive, start, end, (sex,))[0]


def columns(ages, sex="female"):
    ends, survivors = np.append(ages[1:], 130), alive(ages, sex)
    years, dying = np.array([lived(*span, sex) for span in zip(ages, ends, strict=True)]), survivors - alive(ends, sex)
    found = {"mx": dying / years, "qx": np.minimum(dying / survivors, 1).round(8), "lx": (1e5 * survivors).round()}
    return pd.DataFrame(found | {"Lx": 1e5 * years, "ex": (years[::-1].cumsum()[::-1] / survivors).round(2)})


def nchs(folder, ages=SINGLE):
    book, labels = openpyxl.Workbook(), [f"{a}\u2013{b}" for a, b in pairwise(ages)]
    book.active.append(["Table 3. Life table for females: United States, 2020"])
    book.active.append(["Age (years)", "Probability of dying between ages x and x + 1", "Number surviving to age x"])
    book.active.append([None, "qx", "lx", "Lx", "ex"])
    for label, row in zip([*labels, f"{ages[-1]} and over"], columns(ages).to_numpy()[:, 1:].tolist(), strict=True):
        book.active.append([label, *row])
    book.active.append(["SOURCE: National Center for Health Statistics."])
    book.save(folder / "Table03.xlsx")
    return folder / "Table03.xlsx"


WHO_AGES = [
    "&lt;1 year",
    *(f"{a}-{b - 1} years" for a, b in pairwise(ABRIDGED[1:])),
    "85+ years",
]
WHO_NAMES = {
    "mx": "nMx - age-specific death rate between ages x and x+n",
    "qx": "nqx - probability of dying between ages x and x+n",
    "lx": "lx - number of people left alive at age x",
    "Lx": "nLx - person-years lived between ages x and x+n",
    "ex": "ex - expectation of life at age x",
}


def who_long():
    tables = (columns(ABRIDGED, sex).assign(age=WHO_AGES, sex=sex, year=2019) for sex in FACTORS)
    return pd.concat(tables).rename(columns=WHO_NAMES).melt(["age", "sex", "year"], var_name="indicator")


def who_wide(folder):
    table = who_long().pivot(index=["indicator", "age"], columns="sex", values="value")
    rows = (
        f'"{name}","{age}","{male}","{female}","{male}","{female}"\n'
        for (name, age), (female, male) in table.iterrows()
    )
    top = '"","","2019","2019","2015","2015"\n"Indicator","Age Group","Male","Female","Male","Female"\n'
    (folder / "data.csv").write_text(top + "".join(rows))
    return folder / "data.csv"


def popmort(folder, **options):
    tables = (
        columns(SINGLE, sex)[:-1].assign(_age=SINGLE[:-1], sex=code) for code, sex in ((1, "male"), (2, "female"))
    )
    table = pd.concat(tables).assign(_year=2000, prob=lambda own: 1 - own["qx"], rate=lambda own: -np.log(own["prob"]))
    table[["_year", "sex", "_age", "prob", "rate"]].to_stata(folder / "popmort.dta", write_index=False, **options)
    return folder / "popmort.dta"


def untitled(folder):
    for sex in FACTORS:
        table = columns(SINGLE, sex).set_axis([*map(str, SINGLE[:-1]), "100+"]).rename_axis("Age").reset_index()
        (folder / f"{sex[0]}ltper_1x1.txt").write_text(table.assign(Year=2000).to_string(index=False))
    return [folder / "fltper_1x1.txt", folder / "mltper_1x1.txt"]


def abridged(*names, **others):
    return columns(ABRIDGED).assign(x=ABRIDGED, **others).rename(columns={"qx": "nqx"})[["x", *names, *others]]


LAYOUTS = {
    "NCHS": (nchs, 0.1),
    "NCHS, abridged": (lambda folder: nchs(folder, ABRIDGED), 0.3),
    "WHO, long": (lambda _: who_long(), 0.3),
    "WHO, wide": (who_wide, 0.3),
    "popmort": (lambda folder: popmort(folder, value_labels={"sex": {1: "Male", 2: "Female"}}), 0.1),
    "HMD without its title": (untitled, 0.1),
    "abridged": (lambda _: abridged("mx", "nqx", "lx", "ex"), 0.3),
    "survivors alone": (lambda _: abridged("lx", "ex"), 0.3),
    "widths": (lambda _: abridged("nqx", "ex", n=np.diff(ABRIDGED, append=np.nan)).rename(columns={"nqx": "q"}), 0.3),
}


def expectancy(table, sex="female"):
    t = np.linspace(0, 120, 24_001)
    return np.trapezoid(table.cohort(65, sex, 2019, "years").survival(t), t)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_life_expectancy_at_65(layout, tmp_path):
    make, tolerance = LAYOUTS[layout]
    expected = lived(65, 130, "female") / alive(65, "female")
    assert expectancy(sg.life_table(make(tmp_path))) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(("column", "factor"), [("mx", 2.5), ("ex", 1.2), ("lx", np.linspace(1, 0.2, 101))])
def test_columns_that_disagree_get_a_warning(column, factor):
    table = columns(SINGLE).assign(age=SINGLE)
    with pytest.warns(UserWarning, match=f"read from qx, but.* {column} "):
        sg.life_table(table.assign(**{column: table[column] * factor}))


def test_coded_sexes(tmp_path):
    table, women = sg.life_table(popmort(tmp_path)), expectancy(sg.life_table(nchs(tmp_path)))
    with pytest.warns(UserWarning, match="1 has the higher mortality"):
        assert expectancy(table) == expectancy(table, 2) == pytest.approx(women, abs=0.1)
    patients = pd.DataFrame({"time": [1, 2], "event": 1, "sex": [2, 2]})
    patients.to_stata(tmp_path / "trial.dta", value_labels={"sex": {1: "Male", 2: "Female"}})
    assert expectancy(table, sg.read_data(tmp_path / "trial.dta", covariates=["sex"]).covariates["sex"]) == expectancy(
        table, 2
    )
    labelled = sg.life_table(LAYOUTS["popmort"][0](tmp_path))
    assert expectancy(labelled, 1) == expectancy(labelled, "male") < women - 2


def test_a_table_of_one_sex_is_not_given_to_both_in_silence(tmp_path):
    women, arguments = untitled(tmp_path)[0], ([70, 70], ["male", "female"], 2000, "years")
    with pytest.raises(ValueError, match="unknown to the life table"):
        sg.life_table(women).cohort(*arguments)
    with pytest.warns(UserWarning, match="does not say which sex"):
        sg.life_table(women.rename(tmp_path / "table.txt")).cohort(*arguments)


def test_a_cohort_table_is_refused(tmp_path):
    with pytest.raises(ValueError, match="years of birth"):
        sg.life_table(untitled(tmp_path)[0].rename(tmp_path / "fltcoh_1x1.txt"))


def test_a_table_that_stops_young():
    table, t = (
        sg.life_table(columns(SINGLE)[["mx"]].assign(age=SINGLE)[:66]),
        np.random.default_rng(0).exponential(9, 200),
    )
    fit = sg.WeibullFitter().fit(np.minimum(t, 5), t < 5, background=table.cohort(50, time_unit="years"))
    with pytest.warns(StatisticalWarning, match="stops at age 65"):
        assert sg.extrapolate(fit).horizon == 100
    assert sg.extrapolate(fit, 12).horizon == 12
