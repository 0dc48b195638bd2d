"""Rows that are not independent: few clusters, and groups that share theirs."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from lifelines.exceptions import StatisticalWarning
from scipy import stats

import survgen as sg
from survgen.cli import main
from survgen.data.censoring import right_censored
from survgen.data.empirical import empirical_curve

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def trial(seed, clusters, size, spread=0.7, is_crossed=False):
    rng, centre = np.random.default_rng(seed), np.arange(clusters * size) // size
    life = np.exp(rng.normal(0, spread, clusters))[centre] * rng.weibull(1.5, len(centre))
    limit, arm = rng.uniform(1, 5, len(centre)), (np.arange(len(centre)) if is_crossed else centre) % 2
    return pd.DataFrame({"time": np.minimum(life, limit), "event": life <= limit, "arm": arm, "centre": centre})


def regress(data, formula="arm"):
    return sg.FamilyRegressionFitter("Weibull").fit(data, "time", "event", formula, cluster_col="centre")


def test_ten_clusters_keep_the_level():
    rows = [regress(trial(seed, 10, 12)).summary.xs("arm", level=1).iloc[0] for seed in range(250)]
    table = pd.DataFrame(rows)
    assert 0.015 < np.mean(table["p"] < 0.05) < 0.08 < np.mean(abs(table["coef"] / table["se(coef)"]) > 1.96)


def test_few_clusters_widen_bands_and_draws_alike():
    fit = regress(trial(0, 8, 20), "1")
    coef, se, lower, upper = fit.summary.iloc[0, [0, 2, 3, 4]]
    assert (upper - lower) / 2 == pytest.approx(se * stats.t.isf(0.025, 6) * np.sqrt(8 / 6))
    draws = fit.draws(20_000, random_state=0).iloc[:, 0]
    assert np.quantile(draws - coef, 0.975) == pytest.approx(upper - coef, rel=0.04)
    median = fit.predict_percentile_interval(pd.DataFrame(index=[0]), np.exp(-1)).iloc[0]
    assert np.log(median[["lower", "upper"]]).tolist() == pytest.approx([lower, upper])


def test_too_few_clusters_for_the_terms_get_no_p():
    data = trial(0, 4, 30).assign(a=np.arange(120) % 7, b=np.arange(120) % 5)
    with pytest.warns(StatisticalWarning, match="4 clusters are too few to test 3 slopes"):
        fit = regress(data, "arm + a + b")
    assert fit.summary["p"].drop("Intercept", level=1).isna().all() and fit.term_tests()["p"].isna().all()
    assert np.isnan(fit.log_likelihood_ratio_test().p_value) and regress(data).term_tests()["p"].item() > 0.04


def test_kaplan_meiers_errors_are_the_jackknifes_over_clusters():
    data = trial(1, 30, 4).assign(entry=lambda frame: frame["time"] * (frame.index % 3) / 5)
    t = np.array([0.4, 1.0, 2.0])

    def curve(weights=None):
        rows = right_censored(data["time"], data["event"], data["entry"], weights)
        return empirical_curve(rows.with_clusters("centre", data["centre"]), is_robust=True)

    def values(own):
        return np.append(np.log(own.at(t)), own.area(2.0)[0])

    slopes = [(values(curve(1 + 1e-6 * (data["centre"] == k))) - values(curve())) / 1e-6 for k in range(30)]
    found = np.append(np.sqrt(curve().log_variance(t)), curve().area(2.0)[1])
    np.testing.assert_allclose(found, np.linalg.norm(slopes, axis=0), rtol=1e-4)


def compared(data, models=("Weibull",), **options):
    return sg.compare(data["time"], data["event"], list(models), groups=data["arm"], **options)


def test_groups_that_share_clusters_differ_as_one_regression_says():
    data = trial(2, 80, 2, spread=1, is_crossed=True)
    paired, apart = (compared(data, **given).differences([1], 2) for given in ({"clusters": data["centre"]}, {}))
    joint = sg.FamilyRegressionFitter("Weibull", ancillary=True).fit(data, "time", "event", "arm", cluster_col="centre")
    expected = joint.standardized_restricted_mean(data, 2, contrast="arm").iloc[-1]
    found = paired.loc["1 - 0", "restricted_mean", 2.0]
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(found.loc["Weibull", columns].astype(float), expected[columns].astype(float), rtol=1e-4)
    assert (paired["se"] < 0.85 * apart["se"]).all()
    assert found.loc["Kaplan-Meier", "se"] == pytest.approx(expected["se"], rel=0.25)


@pytest.mark.parametrize("model", ["Weibull", "TLMOGom-W"])
def test_draws_of_groups_that_share_clusters_go_together(model):
    data = trial(3, 80, 2, spread=1.5, is_crossed=True)
    result = sg.extrapolate(compared(data, [model], clusters=data["centre"], time_unit="years"), 2)
    draws = result.draws(4000, random_state=0).xs(model, level="model", axis=1)
    gain = result.differences.xs(model, level="model").iloc[0]
    first, second = draws[0].squeeze(), draws[1].squeeze()
    assert first.corr(second) > 0.5
    assert np.ptp(np.quantile(second - first, [0.025, 0.975])) == pytest.approx(gain["upper"] - gain["lower"], rel=0.12)


def test_the_command_and_bad_clusters(tmp_path):
    (data := trial(4, 12, 8)).to_csv(path := tmp_path / "trial.csv", index=False)
    line = ["compare", str(path), "--by", "arm", "--model", "Weibull", "--clusters", "centre"]
    p = regress(data).summary.xs("arm", level=1)["p"].item()
    assert compared(data, clusters=data["centre"]).treatment_effects()["p_value"].item() == pytest.approx(p)
    assert "ignoring the clusters" in CliRunner().invoke(main, line, catch_exceptions=False).stdout
    for clusters, message in [(data["arm"], "group 0 is all one cluster"), (data["centre"][1:], "one value per row")]:
        with pytest.raises(ValueError, match=message):
            compared(data, clusters=clusters)


def test_a_profile_region_is_as_wide_as_kaplan_meiers_band():
    """The clusters differ in scale, so the mean design effect alone would leave it a quarter narrower."""
    data = trial(0, 60, 10)
    comparison = sg.compare(data["time"], data["event"], ["TLMOGom-W"], clusters=data["centre"])
    table, fit = comparison.summaries([1.0]).loc["survival", 1.0], comparison.fitters["TLMOGom-W"]
    widths = table["upper"] - table["lower"]
    assert fit.status_ != "interior" and widths["TLMOGom-W"] == pytest.approx(widths["Kaplan-Meier"], rel=0.12)
    draws = [fit.distribution_.family(*draw).sf(1.0) for draw in fit.draws(200, random_state=0).to_numpy()]
    assert np.std(draws) == pytest.approx(table.loc["Kaplan-Meier", "se"], rel=0.2)
