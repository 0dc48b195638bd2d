"""Covariates that change, strata and offsets."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2, load_stanford_heart_transplants

import survgen as sg

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
HEART, TRIAL = load_stanford_heart_transplants(), load_gbsg2()


def regress(data, formula, model="RP-hazard-1", **options):
    fitter = sg.FamilyRegressionFitter(model, effect="ph")
    return fitter.fit(data, "stop", "event", formula, entry_col="start", id_col="id", **options)


@pytest.mark.parametrize("robust", [False, True])
def test_splitting_a_row_changes_nothing(robust):
    middle, old = HEART["start"] + (HEART["stop"] - HEART["start"]) / 3, HEART["age"] > 0
    split = pd.concat([HEART[old].assign(stop=middle, event=0), HEART.assign(start=middle.where(old, HEART["start"]))])
    split = split.sort_values(["id", "start"], ignore_index=True)
    results = []
    for data in (HEART, split):
        fit = regress(data, "transplant + bs(age, df=3)", robust=robust)
        tables = [fit.summary, fit.standardized_survival(data, [200]), fit.bootstrap(10, random_state=0).table]
        scores = [fit.BIC_, fit.concordance_index_, fit.score(data), fit.median_survival_time_, *fit.knots_]
        results.append(np.concatenate([scores, *(table.to_numpy().ravel() for table in tables)]))
    np.testing.assert_allclose(*results, rtol=1e-7)
    assert pytest.approx(7 * np.log(103) - 2 * fit.log_likelihood_) == fit.BIC_
    baseline = fit.predict_survival_function(HEART.drop_duplicates("id"), [200]).mean(axis=1)
    assert tables[1]["estimate"].item() == pytest.approx(baseline.item())


def test_overlapping_and_empty_pieces_are_refused_by_subject():
    with pytest.raises(ValueError, match=r"overlap for the subjects 3 \(row 3\)"):
        regress(HEART.assign(start=HEART["start"] / 2), "transplant")
    with pytest.raises(ValueError, match=r"no length for the subject 1 \(row 0\)"):
        regress(HEART.assign(start=HEART["start"].mask(HEART.index == 0, 50)), "transplant")


def test_along_a_path():
    fit, path = (
        regress(HEART, "transplant + age", "LogNormal"),
        pd.DataFrame({"start": [50, 0], "transplant": [1, 0], "age": 0}),
    )
    after, before = fit.predict_cumulative_hazard(path, [20, 50, 365]).to_numpy().T
    found = fit.predict_along(path, [20, 365])
    np.testing.assert_allclose(-np.log(found["estimate"]), [before[0], before[1] + after[2] - after[1]])
    steady = fit.predict_along(path.assign(transplant=0), [365]), fit.predict_survival_interval(path[1:], [365])
    np.testing.assert_allclose(*steady, rtol=1e-8)


def by_effect(model, effect, formula, data=TRIAL, **options):
    return sg.FamilyRegressionFitter(model, effect=effect).fit(data, "time", "cens", formula, **options)


@pytest.mark.parametrize(("model", "effect"), [("Weibull", "ph"), ("LogNormal", "aft"), ("LogLogistic", "po")])
def test_strata_without_slopes_are_separate_fits(model, effect):
    apart = [by_effect(model, effect, "offset(0 * age)", rows).log_likelihood_ for _, rows in TRIAL.groupby("horTh")]
    assert by_effect(model, effect, "offset(0 * age)", strata="horTh").log_likelihood_ == pytest.approx(
        sum(apart), abs=1e-5
    )


@pytest.mark.parametrize(("model", "effect"), [("Weibull", "aft"), ("RP-odds-1", "po"), ("TLMOGom-W", "aft")])
def test_an_offset_is_a_slope_held_at_1(model, effect, tmp_path):
    free = by_effect(model, effect, "horTh + pnodes")
    slope = free.params_.xs("pnodes", level=1).item()
    held = by_effect(model, effect, f"horTh + offset({slope!r} * pnodes)")
    assert held.log_likelihood_ == pytest.approx(free.log_likelihood_, abs=1e-5) and held.status_ == free.status_
    assert pytest.approx(free.AIC_ - 2, abs=1e-4) == held.AIC_ and list(held.term_tests().index) == ["horTh"]
    assert len(held.summary) == len(free.summary) - 1 and held.log_likelihood_ratio_test().degrees_freedom == 1
    assert held.log_likelihood_ratio_test().test_statistic == pytest.approx(
        held.term_tests()["statistic"].item(), rel=0.2
    )
    held.save(tmp_path / "model.json")
    np.testing.assert_allclose(
        sg.load(tmp_path / "model.json").predict_median(TRIAL[:5]), free.predict_median(TRIAL[:5]), rtol=1e-3
    )
    shifted = by_effect(model, effect, "horTh + pnodes + offset(pnodes / 50)")
    assert shifted.params_.xs("pnodes", level=1).item() == pytest.approx(slope - 0.02, abs=1e-4)


@pytest.mark.parametrize("formula", ["offset(age):horTh", "I(2 * offset(age))", "offset(horTh)"])
def test_an_offset_stands_alone_and_is_a_number(formula):
    with pytest.raises(ValueError, match="offset"):
        by_effect("Weibull", "aft", formula)
