import lifelines
import numpy as np
import pytest
from lifelines import datasets
from lifelines.exceptions import StatisticalWarning
from scipy import stats

import survgen as sg
from survgen.families.catalogue import PUBLISHED, SPLINES, STANDARD

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TRIAL = datasets.load_gbsg2()
T, E = TRIAL["time"], TRIAL["cens"]


@pytest.fixture(scope="module")
def by_arm():
    return sg.compare(T, E, ["Weibull", "LogNormal", "TLMOGom-W"], groups=TRIAL["horTh"], time_unit="days")


def test_the_default_table_in_any_unit():
    days, years = sg.compare(T, E), sg.compare(T / 365.25, E, n_jobs=2)
    assert set(days.table.index) == {*STANDARD, *PUBLISHED, *SPLINES} and days.table["aic"].is_monotonic_increasing
    np.testing.assert_allclose(days.table["delta_aic"], years.table["delta_aic"][days.table.index], atol=0.04)
    assert days.table["aic_weight"].sum() == pytest.approx(1) and "<table" in days._repr_html_()
    for name, fitter in days.fitters.items():
        assert days.table.loc[name, ["aic", "bic", "status"]].tolist() == [fitter.AIC_, fitter.BIC_, fitter.status_]


def test_bic_prefers_the_weibull_on_weibull_samples():
    wins = []
    for seed in range(40):
        table = sg.compare(sg.family("Weibull")(10, 1.4).rvs(500, seed), models=["Weibull", *PUBLISHED]).table
        wins.append(table["bic"].idxmin() == "Weibull")
    assert np.mean(wins) >= 0.9


def test_a_model_that_fails_is_a_row_with_its_reason():
    result = sg.compare([4, 6, 9], [0, 0, 1], ["Weibull", "Exponential"])
    assert result.table["status"].tolist() == ["interior", "failed"] and list(result.fitters) == ["Exponential"]
    assert "one time" in result.table.loc["Weibull", "message"] and len(result.summaries()) > 0
    with pytest.warns(StatisticalWarning, match="no events"):
        assert (sg.compare([1, 2], [0, 0]).table["status"] == "failed").all()


def test_entry_weights_and_intervals_reach_the_fits():
    options = {"entry": T / 5, "weights": 1 + T % 3}
    result = sg.compare(T, models=["Weibull"], upper_bounds=np.where(E, T + 60, np.inf), **options)
    alone = sg.WeibullFitter().fit_interval_censoring(T, np.where(E, T + 60, np.inf), **options)
    assert result.table.loc["Weibull", "bic"] == alone.BIC_
    survival = result.summaries([1000]).xs("survival")["estimate"].droplevel(0)
    assert survival["Turnbull"] == pytest.approx(survival["Weibull"], abs=0.2)


def test_summaries(by_arm):
    table, treated = by_arm.summaries([1000, 4000], 1500, [0.25]).xs("yes"), TRIAL["horTh"] == "yes"
    stock = lifelines.KaplanMeierFitter().fit(T[treated], E[treated])
    band = stock.confidence_interval_.asof(1000.0).tolist()
    assert table.loc[("survival", 1000, "Kaplan-Meier"), ["estimate", "lower", "upper"]].tolist() == pytest.approx(
        [stock.predict(1000), *band]
    )
    assert table.loc[("quantile", 0.25, "Kaplan-Meier"), "estimate"] == stock.percentile(0.75)
    assert np.isnan(table.loc[("survival", 4000, "Kaplan-Meier"), "estimate"])
    beyond = table["beyond_follow_up"].groupby(["quantity", "at"]).all()
    assert beyond[beyond].index.tolist() == [("mean", np.inf), ("survival", 4000)]
    weights, areas = by_arm.table.xs("yes")["aic_weight"], table.xs("restricted_mean").droplevel(0)
    assert areas.loc["Akaike average", "estimate"] == pytest.approx((weights * areas["estimate"]).sum())
    assert areas.loc["Akaike average", "se"] > (weights * areas["se"]).sum()
    assert (
        areas.loc["Weibull"].tolist()[:4]
        == by_arm.fitters["yes", "Weibull"].restricted_mean_survival_time(1500).tolist()
    )


def test_differences_and_the_hazard_ratio(by_arm):
    fits = [by_arm.fitters[arm, "Weibull"] for arm in ("no", "yes")]
    first, second = (fit.restricted_mean_survival_time(1500) for fit in fits)
    found = by_arm.differences(horizon=1500).loc[("yes - no", "restricted_mean", 1500, "Weibull")]
    assert (found["estimate"], found["se"]) == pytest.approx(
        (second["estimate"] - first["estimate"], np.hypot(first["se"], second["se"]))
    )
    ratio = by_arm.hazard_ratio([700], "Weibull").iloc[0]
    assert ratio["estimate"] == pytest.approx(fits[1].distribution_.hazard(700) / fits[0].distribution_.hazard(700))
    constant = sg.compare(T, E, ["Exponential"], groups=TRIAL["horTh"]).hazard_ratio().iloc[0]
    assert constant["se"] / constant["estimate"] == pytest.approx(
        np.sqrt((1 / E.groupby(TRIAL["horTh"]).sum()).sum()), rel=1e-5
    )


def test_formula_and_cure():
    result = sg.compare(T, E, ["Weibull", "LogNormal"], covariates=TRIAL, formula="horTh + pnodes", cure="mixture")
    family = sg.generators.mixture_cure(sg.family("Weibull"))
    alone = sg.FamilyRegressionFitter(family).fit(TRIAL, "time", "cens", "horTh + pnodes")
    assert result.table.loc["Weibull", "aic"] == pytest.approx(alone.AIC_)
    found = result.summaries([900]).loc[("survival", 900, "Weibull")]
    assert found.tolist()[:4] == pytest.approx(alone.standardized_survival(TRIAL, 900).iloc[0].tolist())


def test_bad_arguments():
    for options, message in [
        ({"groups": [1, 2]}, "groups has 2"),
        ({"models": []}, "empty"),
        ({"formula": "age"}, "together"),
    ]:
        with pytest.raises(ValueError, match=message):
            sg.compare(T, E, **options)


def test_a_model_that_the_data_reject_against_a_spline_is_named(tmp_path):
    t = np.random.default_rng(0).lognormal(0, 1, 400)
    comparison = sg.compare(t, models=["Weibull", "LogNormal", "RP-hazard-5"])
    heights, p_values = comparison.table["log_likelihood"], comparison.table["spline_p"]
    assert p_values["Weibull"] == pytest.approx(stats.chi2.sf(2 * (heights["RP-hazard-5"] - heights["Weibull"]), 5))
    assert p_values["LogNormal"] > 0.05 and np.isnan(p_values["RP-hazard-5"])
    assert comparison.summaries().attrs["rejected"] == ["Weibull"] and "reject Weibull against" in repr(comparison)
    sg.write_report(sg.compare(t, models=["Weibull"]), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Weibull \u2021" in page and "so its band does not hold" in page
