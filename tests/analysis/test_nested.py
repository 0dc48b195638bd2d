import numpy as np
import pytest
from lifelines import datasets
from lifelines.exceptions import StatisticalWarning
from scipy import stats

import survgen as sg
from survgen import baselines, generators
from tests.support.shared import needs_shared, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TRIAL = datasets.load_gbsg2()


def fit(model, **options):
    return sg.FamilyFitter(model, **options).fit(TRIAL["time"], TRIAL["cens"])


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ("Exponential", "Weibull", 1),
        ("Exponential", "Gompertz", 1),
        ("LogNormal", "GeneralizedGamma", 1),
        ("Gamma", "GeneralizedGamma", 1),
        ("LogLogistic", "MOG-LL", 2),
    ],
)
def test_nested_by_mathematics(small, large, df):
    restricted, full = fit(small), fit(large)
    result, statistic = (
        sg.likelihood_ratio_test(restricted, full),
        2 * (full.log_likelihood_ - restricted.log_likelihood_),
    )
    assert result[["statistic", "df", "p_value"]].tolist() == pytest.approx(
        [statistic, df, stats.chi2.sf(statistic, df)]
    )
    assert not result["null_on_boundary"]


def test_a_null_on_the_boundary():
    result = sg.likelihood_ratio_test(fit("Weibull"), fit(generators.mixture_cure(baselines.weibull())))
    assert result["null_on_boundary"] and "boundary of cure" in result["note"]
    assert result["p_value"] == pytest.approx(stats.chi2.sf(result["statistic"], 1) / 2, rel=1e-9)
    family = generators.transmuted(baselines.weibull())
    assert sg.likelihood_ratio_test(fit(family, fixed={"lam_2": -1}), fit(family))["null_on_boundary"]


def test_what_is_refused():
    weibull = fit("Weibull")
    cases = [
        (sg.ExponentialFitter().fit(TRIAL["time"] + 1, TRIAL["cens"]), weibull, "different data"),
        (fit("LogLogistic"), fit("GeneralizedGamma"), "not a special case"),
        (weibull, fit("Exponential"), "restricted fit comes first"),
        (fit("Exponential", method="ad"), weibull, "method='mle'"),
    ]
    for restricted, full, message in cases:
        with pytest.raises(ValueError, match=message):
            sg.likelihood_ratio_test(restricted, full)


def test_a_full_model_never_scores_below_its_submodel():
    t = sg.dataset("kevlar")["time"]
    stuck = sg.TLMOGomWeibullFitter(search="local").fit(t, initial_point=[2.62, 1.05, 1e-6, 0.754])
    restricted = sg.TLMOGomWeibullFitter(fixed={"b": 0.54}).fit(t)
    assert restricted.log_likelihood_ > stuck.log_likelihood_
    with pytest.warns(StatisticalWarning, match="refitted"):
        assert sg.likelihood_ratio_test(restricted, stuck)["statistic"] > 0


@needs_shared
def test_the_papers_table_of_submodels():
    table = sg.submodel_tests(sg.TLMOGomWeibullFitter().fit(*shared_data("bladder")))
    assert len(table) == 15 and table["deviance"].idxmin() == "full"
    np.testing.assert_allclose(
        table.loc[["delta=1", "b=1, gamma=1", "delta=1, gamma=1"], "deviance"],
        [830.1083, 844.9552, 834.7284],
        atol=2e-3,
    )


def test_a_table_of_submodels_on_bundled_data():
    """The paper prints 200.89 for the model, and 205.57 with delta = 1."""
    t = sg.dataset("kevlar")["time"]
    table = sg.submodel_tests(sg.MOWEHLLogLogisticFitter().fit(t))
    assert len(table) == 15 and table["deviance"].idxmin() == "full"
    np.testing.assert_allclose(table.loc[["full", "delta=1"], "deviance"], [200.89, 205.57], atol=0.01)
    tests = table.iloc[1:]
    assert tests["df"].tolist() == [name.count("=") for name in tests.index]
    np.testing.assert_allclose(tests["statistic"], tests["deviance"] - table["deviance"]["full"])
    np.testing.assert_allclose(tests["p_value"], stats.chi2.sf(tests["statistic"], tests["df"]))


def test_nested_regressions():
    small, large, other = (
        sg.FamilyRegressionFitter("Weibull").fit(TRIAL, "time", "cens", f) for f in ("1", "age + tgrade", "pnodes")
    )
    result = sg.likelihood_ratio_test(small, large)
    assert result["df"] == 3 and result["statistic"] == pytest.approx(large.log_likelihood_ratio_test().test_statistic)
    with pytest.raises(ValueError, match="subset"):
        sg.likelihood_ratio_test(other, large)


@pytest.mark.parametrize("family", ["TLMOGom-W", generators.mixture_cure(baselines.log_normal())], ids=str)
def test_only_a_tested_parameter_counts_as_on_a_boundary(family):
    lung, family = datasets.load_lung(), sg.family(family).with_scale()
    alone = sg.FamilyFitter(family).fit(lung["time"], lung["status"])
    small, large = (sg.FamilyRegressionFitter(family).fit(lung, "time", "status", f) for f in ("sex", "sex + age"))
    assert small.status_ == alone.status_ == "boundary"
    for restricted, full in ((small, large), (alone, small)):
        result = sg.likelihood_ratio_test(restricted, full)
        assert result["p_value"] == stats.chi2.sf(result["statistic"], 1) and not result["null_on_boundary"]
