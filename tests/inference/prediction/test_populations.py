"""A fit knows its population, and averages over many subjects in bounded memory."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

import survgen as sg
from survgen.inference.prediction import curves
from tests.support.populations import aging_trial

TRIAL, COHORT = aging_trial(300, 2)
TRIAL = TRIAL.assign(w=np.where(TRIAL["age"] > 75, 9, 1), entry=np.minimum(TRIAL["time"] / 2, 0.01)).set_axis(
    np.arange(300) + 1000
)
T, E, FIXTURES = TRIAL["time"], TRIAL["event"], Path(__file__).parents[2] / "fixtures"


def registry(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "y", "z"]).assign(age=rng.uniform(40, 90, n))
    life = 5 * rng.weibull(1.3 * np.exp(0.2 * data["z"])) * np.exp(data["x"] + data["y"] - (data["age"] - 65) / 20)
    return data.assign(t=np.minimum(life, 8), e=life < 8)


def years(fits, **options):
    return sg.extrapolate(fits, 30, 0.035, time_unit="years", **options).life_years.to_numpy()


def test_the_origin_and_the_weights_survive_saving(tmp_path):
    late, path = TRIAL.assign(time=T + 60, entry=TRIAL["entry"] + 60), tmp_path / "a.json"
    plain = sg.WeibullFitter().fit(late["time"], E, entry=late["entry"])
    adjusted = sg.WeibullAFTFitter().fit(late, "time", "event", formula="age", entry_col="entry", weights_col="w")
    for fitter, given in ((plain, {}), (adjusted, {"covariates": late})):
        fitter.save(path)
        before, after = (sg.extrapolate(own, 99, time_unit="years", **given) for own in (fitter, sg.load(path)))
        pd.testing.assert_frame_equal(after.life_years, sg.extrapolate(fitter, 99, time_unit="years").life_years)
        assert after.assumptions == before.assumptions and "alive at 60" in after.assumptions[0]


def test_files_of_each_version_say_what_they_know_of_late_entry():
    result = sg.extrapolate(sg.load(FIXTURES / "version_3_late_entry.json"), 99, time_unit="years")
    assert "alive at 60" in result.assumptions[0]
    older = sg.load(FIXTURES / "release_5a71794" / "models" / "regression_sampled.json")
    with pytest.warns(StatisticalWarning, match="If the subjects entered late"):
        sg.extrapolate(older, 3000, time_unit="days", covariates=pd.DataFrame({"horTh": ["no"], "pnodes": [1]}))


def test_fitted_subjects_keep_their_weights_and_ages_as_covariates():
    options = {"groups": TRIAL["arm"], "covariates": TRIAL, "formula": "age", "background": COHORT}
    comparison = sg.compare(T, E, ["Weibull"], weights=TRIAL["w"].to_numpy(), **options)
    for frame in (TRIAL, TRIAL[["age"]].sample(frac=1, random_state=0)):
        np.testing.assert_allclose(years(comparison, covariates=frame), years(comparison), rtol=1e-9)
    old, fitter = TRIAL[TRIAL["age"] > 70], comparison.fitters["control", "Weibull"]
    cohorts = [sg.life_table("US").cohort(age, sex, 1995.3, "years") for age, sex in old[["age", "sex"]].to_numpy()]
    each = fitter.predict_survival_function(old, [9]).iloc[0] * [cohort.survival(9) for cohort in cohorts]
    found = sg.extrapolate(comparison, covariates=old).survival(9).loc[("control", "Weibull", 9), "estimate"]
    assert found == pytest.approx(np.average(each, weights=old["w"]))
    with pytest.raises(ValueError, match="Give their cohort too"):
        years(comparison, covariates=TRIAL.assign(age=TRIAL["age"] + 1))


def test_the_fitted_cohort_given_again_keeps_its_weights():
    fitter = sg.WeibullFitter().fit(T, E, weights=TRIAL["w"], background=COHORT)
    np.testing.assert_allclose(years(fitter, background=COHORT), years(fitter), rtol=1e-12)


def test_what_other_subjects_cannot_inherit_is_said(tmp_path):
    weighted = sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "event", "age", weights_col="w")
    with pytest.warns(StatisticalWarning, match="count equally"):
        years(weighted, covariates=pd.DataFrame({"age": [60.0, 70.0]}))
    sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "event", "age", background=COHORT).save(tmp_path / "a.json")
    with pytest.warns(StatisticalWarning, match="nobody's age"):
        years(sg.load(tmp_path / "a.json"), covariates=TRIAL)


def test_after_late_entry_every_subject_counts_as_alive_at_the_origin():
    options = {"covariates": TRIAL, "formula": "age", "background": COHORT, "given": 3}
    comparison = sg.compare(T, E, ["Weibull"], **options)
    relative = comparison.fitters["Weibull"].predict_survival_function(TRIAL, [9], conditional_after=3).iloc[0]
    cumulative = COHORT._lives.each(np.array([3.0, 12.0])).cumulative
    expected = np.mean(relative * np.exp(cumulative[:, 0] - cumulative[:, 1]))
    assert sg.extrapolate(comparison).survival(12)["estimate"].drop("Forecast").tolist() == pytest.approx(
        [expected] * 2
    )


def test_nothing_that_the_caller_later_changes_reaches_a_result():
    frame = TRIAL.copy()
    comparison = sg.compare(frame["time"], E, ["Weibull", "LogNormal"], covariates=frame, formula="age")
    untouched = years(sg.compare(T, E, ["Weibull", "LogNormal"], covariates=TRIAL, formula="age"))
    frame.loc[:, ["age", "time"]] *= 2
    comparison.table["aic"] = [0, 50]
    comparison.fitters["Weibull"].fit(frame, "time", "event", "age")
    result = sg.extrapolate(comparison, 30, 0.035, time_unit="years")
    table = result.life_years
    table *= 2
    np.testing.assert_array_equal(result.life_years, untouched)
    for name in ("weights", "horizon", "discount", "waning"):
        with pytest.raises(AttributeError):
            setattr(result, name, 0)


@pytest.mark.parametrize("ancillary", [None, {"rho_": "z"}])
def test_condensed_subjects_give_the_full_average_in_any_order(ancillary, monkeypatch):
    data, found = registry(30_000), []
    for rows, formula in ((data, "x + y + age"), (data[::-1], "age + y + x")):
        cohort = sg.life_table("US").cohort(rows["age"], "male", 2000, "years")
        fitter = sg.FamilyRegressionFitter("Weibull").fit(
            rows, "t", "e", formula, ancillary=ancillary, background=cohort
        )
        found.append(fitter.all_cause_survival([0.5, 5, 25]))
    np.testing.assert_allclose(*found, rtol=1e-6)
    monkeypatch.setattr(curves, "_FOR_ESTIMATES", (np.inf, 0, 0))
    full = fitter.all_cause_survival([0.5, 5, 25])
    assert not full.equals(found[1]) and np.abs((found[1] - full).div(full["se"], axis=0)).max(axis=None) < 0.05


def test_a_regions_limits_from_condensed_subjects_are_those_from_all(monkeypatch):
    fitter = sg.FamilyRegressionFitter("TLMOGom-W", method="penalized").fit(registry(400), "t", "e", "x + y + age")
    assert fitter._estimate.region is not None
    condensed = fitter.standardized_restricted_mean(registry(400), [2, 20])
    monkeypatch.setattr(curves, "_FOR_LIMITS", (np.inf, 0, 0))
    full = fitter.standardized_restricted_mean(registry(400), [2, 20])
    assert not full.equals(condensed) and np.abs((condensed - full).div(full["se"], axis=0)).max(axis=None) < 0.05


def test_memory_does_not_grow_with_subjects_by_times():
    data = registry(2000).assign(arm=np.arange(2000) % 2)
    cohort = sg.life_table("US").cohort(data["age"], "male", 2000, "years")
    fitter = sg.FamilyRegressionFitter("Weibull").fit(data, "t", "e", "arm + x + age", background=cohort)
    result, t = sg.extrapolate(fitter, waning=(5, 9), contrast="arm", reference=0), np.linspace(0.1, 40, 2100)
    for call in (lambda: result.hazard(t), lambda: fitter.standardized_restricted_mean(data, t[::20])):
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 100e6  # one array of subjects by times by coefficients would take 170 MB
