"""Clusters, residuals, concordance, contrasts and nested tests of a regression."""

import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import StatisticalWarning
from scipy import integrate, optimize, stats

import survgen as sg

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TRIAL = load_gbsg2().rename(columns={"cens": "event"})


def regress(model="Weibull", formula="horTh + age", data=TRIAL, effect="aft", **options):
    return sg.FamilyRegressionFitter(model, effect=effect).fit(data, "time", "event", formula, **options)


def test_copies_within_a_cluster_add_no_information():
    data = TRIAL[["time", "event", "horTh", "age"]].assign(patient=[f"p{k}" for k in TRIAL.index])
    copied = regress(formula=None, data=pd.concat([data] * 3).sample(frac=1, random_state=0), cluster_col="patient")
    once = regress(robust=True)
    pd.testing.assert_frame_equal(copied.summary, once.summary, rtol=1e-5)
    pd.testing.assert_frame_equal(copied.term_tests(), once.term_tests(), rtol=1e-5)
    slopes, covariance = once.params_.iloc[:2], once.variance_matrix_.iloc[:2, :2]
    test, wald = copied.log_likelihood_ratio_test(), slopes @ np.linalg.solve(covariance, slopes)
    assert test.test_statistic == pytest.approx(wald, rel=0.1)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.test_statistic, 2))
    errors = copied.bootstrap(150, random_state=0).table["se"]
    np.testing.assert_allclose(errors, once.standard_errors_, rtol=0.2)
    with pytest.raises(ValueError, match="cluster's rows"):
        copied.bootstrap(5, "parametric")


def test_too_few_or_missing_clusters():
    with pytest.warns(StatisticalWarning, match="only 3 clusters"):
        regress(cluster_col="tgrade")
    with pytest.raises(ValueError, match="one cluster"):
        regress(data=TRIAL.assign(site="a"), cluster_col="site")
    with pytest.raises(ValueError, match="'site' is missing in row 5"):
        regress(data=TRIAL.assign(site=TRIAL["age"].mask(TRIAL.index == 5)), cluster_col="site")


def test_residuals_with_entry():
    data = TRIAL.assign(entry=TRIAL["time"] / 3 * (TRIAL.index % 2)).set_axis(TRIAL.index[::-1])
    fit = regress(data=data, entry_col="entry")
    scale = np.exp(fit.params_["lambda_"].to_numpy() @ [data["horTh"] == "yes", data["age"], np.ones(len(data))])
    rho = np.exp(fit.params_["rho_"].item())
    gathered = (data["time"] / scale) ** rho - (data["entry"] / scale) ** rho
    martingale = data["event"] - gathered
    deviance = np.sign(martingale) * np.sqrt(-2 * (martingale + data["event"] * np.log(gathered)))
    for kind, expected in {"cox_snell": gathered, "martingale": martingale, "deviance": deviance}.items():
        found = fit.compute_residuals(data, kind)
        assert list(found) == ["time", "event", kind]
        pd.testing.assert_series_equal(found[kind], expected, check_names=False)
    assert martingale.sum() == pytest.approx(0, abs=1e-3)
    with pytest.raises(ValueError, match="'deviance', 'cox_snell'"):
        fit.compute_residuals(data, "schoenfeld")


def test_residuals_of_intervals():
    data = pd.DataFrame({"lower": [0, 1, 2, 3, 0.5], "upper": [1, 4, 2, np.inf, 0.7]})
    fit = sg.FamilyRegressionFitter("Exponential").fit_interval_censoring(data, "lower", "upper", formula="1")
    martingale, deviance = (fit.compute_residuals(data, kind)[kind] for kind in ("martingale", "deviance"))
    assert martingale.sum() == pytest.approx(0, abs=1e-5)
    start, end = data.iloc[1] / np.exp(fit.params_.item())

    def chance(multiple):
        return np.log(np.exp(-multiple * start) - np.exp(-multiple * end))

    expected = integrate.quad(lambda h: h * np.exp(-h), start, end)[0] / np.exp(chance(1))
    best = -optimize.minimize_scalar(lambda multiple: -chance(multiple), bounds=(0.1, 10)).fun
    assert (martingale[1], deviance[1] ** 2) == pytest.approx((1 - expected, 2 * (best - chance(1))), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_concordance_is_over_pairs_at_risk_together(seed):
    rng = np.random.default_rng(seed)
    x, t = rng.integers(0, 9, 150), rng.integers(1, 12, 150)
    entry, events, weights = rng.integers(0, t + 1) * (seed % 2), rng.random(150) < 0.6, rng.integers(0, 4, 150)
    data = pd.DataFrame({"x": x, "time": t, "event": events, "entry": entry, "count": weights})
    fit = regress("Exponential", "x", data, entry_col="entry", weights_col="count")
    is_pair = events[:, None] & (entry < t[:, None]) & ((t > t[:, None]) | ((t == t[:, None]) & ~events))
    right = (1 + np.sign((x - x[:, None]) * fit.params_.iloc[0])) / 2
    expected = np.average(right, weights=is_pair * np.outer(weights, weights))
    assert fit.concordance_index_ == fit.score(data, "concordance_index") == pytest.approx(expected, rel=1e-12)


def test_every_summary_takes_weights_as_repeats():
    counts = np.where((TRIAL["age"] > 60) & (TRIAL["horTh"] == "yes"), 9, TRIAL.index % 2)
    weighted = regress("RP-hazard-1", data=TRIAL.assign(count=counts), effect="ph", weights_col="count")
    repeated = regress("RP-hazard-1", data=TRIAL.loc[TRIAL.index.repeat(counts)], effect="ph")
    pd.testing.assert_frame_equal(weighted._central_values, repeated._central_values)
    for name in ("concordance_index_", "median_survival_time_", "mean_survival_time_", "BIC_", "knots_"):
        assert getattr(weighted, name) == pytest.approx(getattr(repeated, name), rel=1e-6), name


@pytest.mark.parametrize(
    "formula",
    [
        "C(tgrade, levels=['II', 'I', 'III'])",
        "C(tgrade, Treatment('II')) * age",
        "C(tgrade, contr.treatment(base='II'))",
    ],
)
def test_contrasts_keep_the_formulas_reference(formula):
    fit = regress(formula=formula)
    table = fit.standardized_restricted_mean(TRIAL[TRIAL["tgrade"] == "III"], [0, 900], contrast="tgrade")
    assert table.index.unique("tgrade").tolist() == ["II", "I", "III", "I - II", "III - II"]
    assert np.all(table.xs(0, level="time") == 0) and table.loc[("I - II", 900), "estimate"] > 0
    assert fit.hazard_ratio("tgrade").index.unique("groups").tolist() == ["I / II", "III / II"]


def test_a_numeric_contrast_in_a_population_that_has_one_level():
    data = TRIAL.assign(arm=(TRIAL["horTh"] == "yes").astype(int))
    table = regress(formula="arm", data=data).standardized_survival(data[data["arm"] == 1], 900, "arm")
    assert table.index.unique("arm").tolist() == [0, 1, "1 - 0"]


@pytest.mark.parametrize("term", ["cr(age, df=4)", "cc(age, df=4)"])
def test_a_spline_of_a_covariate_fits_as_written(term, tmp_path):
    fit, centred = (regress(formula=f"horTh * {own}") for own in (term, term.replace("4", "3, constraints='center'")))
    assert fit.log_likelihood_ == pytest.approx(centred.log_likelihood_, abs=1e-6)
    fit.save(tmp_path / "model.json")
    np.testing.assert_allclose(
        sg.load(tmp_path / "model.json").predict_median(TRIAL[:5]), centred.predict_median(TRIAL[:5]), 1e-4
    )


def test_a_percentile_for_each_subject_and_a_mean_up_to_zero():
    fit, levels = regress(), [0.9, 0.5, 0.2]
    expected = [fit.predict_percentile(TRIAL[k : k + 1], p).item() for k, p in enumerate(levels)]
    np.testing.assert_allclose(fit.predict_percentile(TRIAL[:3], levels), expected)
    np.testing.assert_allclose(fit.predict_percentile_interval(TRIAL[:3], levels)["estimate"], expected)
    with pytest.raises(ValueError, match="each of the 3 rows"):
        fit.predict_percentile(TRIAL[:3], levels[:2])
    for model in ("Weibull", "TLMOGom-W"):
        table = (
            sg.FamilyFitter(model, free_scale=True)
            .fit(TRIAL["time"], TRIAL["event"])
            .restricted_mean_survival_time([0, 9])
        )
        assert table.loc[0].tolist() == [0, 0, 0, 0] and table.loc[9, "estimate"] == pytest.approx(9, rel=1e-3)


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        (lambda: regress("Exponential"), lambda: regress("Weibull"), 1),
        (lambda: regress("Weibull", "horTh", effect="ph"), lambda: regress("GeneralizedGamma"), 2),
        (lambda: regress("LogNormal"), lambda: regress("RP-normal-2", effect="probit"), 2),
        (lambda: regress("RP-hazard-1", effect="ph"), lambda: regress("RP-hazard-3", effect="ph"), 2),
        (lambda: regress(formula="age"), lambda: regress(formula="cr(age, df=4)"), 2),
        (lambda: regress(formula="I(tgrade == 'I')"), lambda: regress(formula="tgrade"), 1),
        (lambda: sg.WeibullFitter().fit(TRIAL["time"], TRIAL["event"]), regress, 2),
        (regress, lambda: sg.WeibullAFTFitter().fit(TRIAL, "time", "event", True, formula="horTh + age"), 2),
    ],
)
def test_nested_families_and_formulas(small, large, df):
    small, large = small(), large()
    test, statistic = sg.likelihood_ratio_test(small, large), 2 * (large.log_likelihood_ - small.log_likelihood_)
    assert (test["df"], test["p_value"]) == (df, pytest.approx(stats.chi2.sf(statistic, df)))


@pytest.mark.parametrize(
    ("small", "large"),
    [
        (lambda: regress("LogLogistic"), lambda: regress("GeneralizedGamma")),
        (lambda: regress("RP-hazard-1", effect="ph"), lambda: regress("RP-hazard-2", effect="ph")),
        (lambda: regress("Weibull", effect="ph"), lambda: regress("RP-odds-2", effect="po")),
        (lambda: regress(formula="I(age == 80)"), lambda: regress(formula="horTh + age")),
        (lambda: regress("Exponential", "tsize"), regress),
    ],
)
def test_what_is_not_nested_is_refused(small, large):
    with pytest.raises(ValueError, match="not a special case"):
        sg.likelihood_ratio_test(small(), large())


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing", "sequential"])
def test_every_joblib_backend(backend):
    fit, summaries = regress("RP-hazard-1", effect="ph"), {"median": lambda refit: refit.predict_median(TRIAL[:1])}

    def results(n_jobs):
        table = sg.compare(TRIAL["time"], TRIAL["event"], ["Weibull", "RP-odds-1"], n_jobs=n_jobs).table
        return table, fit.bootstrap(30, summaries=summaries, random_state=0, n_jobs=n_jobs).table

    with joblib.parallel_config(backend=backend):
        found = results(2)
    assert all(own.equals(expected) for own, expected in zip(found, results(None), strict=True))


def test_expectations_of_many_subjects_match_the_closed_forms():
    for kind in (sg.WeibullAFTFitter, sg.LogLogisticAFTFitter):
        fit = kind().fit(TRIAL, "time", "event", "I(age / 10)", formula="tsize")
        subjects = pd.DataFrame({"tsize": np.linspace(5, 100, 40), "age": np.linspace(-150, 200, 40)})
        matrix = fit.regressors.transform_df(subjects)
        scale, shape = (np.exp(matrix[name] @ fit.params_[name]) for name in fit.regressors.keys())  # noqa: SIM118
        peer = stats.weibull_min if kind is sg.WeibullAFTFitter else stats.fisk
        expected = np.where((shape > 1) | (peer is stats.weibull_min), peer.mean(shape, 0, scale), np.inf)
        np.testing.assert_allclose(fit.predict_expectation(subjects), expected, rtol=1e-9)
