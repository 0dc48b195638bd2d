import json
import pickle

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy.integrate import quad
from scipy.optimize import minimize

import survgen as sg
from survgen._kernels import Objective
from survgen.data.censoring import interval_censored
from survgen.families.likelihood import excess_terms
from tests.support import exact
from tests.support.populations import aging_trial, constant_cohort, flexsurv
from tests.support.shared import ROOT, needs_shared

TRIAL, COHORT = aging_trial(400, 0)
T, E = TRIAL["time"].to_numpy(), TRIAL["event"].to_numpy()
CURE = sg.generators.mixture_cure(sg.family("Weibull"))
pytestmark = pytest.mark.filterwarnings("ignore:.*(no interior|no proper|not identified|Follow-up is too|negative haz)")
REFERENCES = {}  # mpmath is slow, and serves every instruction set
CASES = {
    "Weibull": (sg.family("Weibull"), exact.FORMULAS["Weibull"], [1.3, 0.8]),
    "TLMOGom-W": (sg.family("TLMOGom-W"), exact.FORMULAS["TLMOGom-W"], [0.7, 0.7, 0.9, 0.9]),
    "MO-WEHL-LLoG": (sg.family("MO-WEHL-LLoG"), exact.FORMULAS["MO-WEHL-LLoG"], [0.9, 0.4, 1.7, 1.2]),
    "GeneralizedGamma": (sg.family("GeneralizedGamma"), exact.FORMULAS["GeneralizedGamma"], [0.2, -0.1, 0.6]),
    "cure": (CURE, lambda t, p, *rest: exact.mixture_cure(exact.FORMULAS["Weibull"](t, *rest), p), [0.3, 0.5, 3.0]),
    "spline": (
        sg.baselines.spline([0.6], "odds", boundary_knots=[0.1, 2]),
        exact.spline("odds", [0.1, 0.6, 2]),
        [0.1, 1.2, 0.03],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_and_its_derivatives_match_mpmath(name, simd):
    """Exact, right-, left- and interval-censored rows, with entry and weights. The rates run from 0 to huge."""
    family, formula, params = CASES[name]
    lower, upper = np.array([0.3, 1.1, 2.5, 0.7, 0, 0.4, 1.0]), np.array([0.3, 1.1, 2.5, np.inf, 0.5, 0.9, 1.0 + 1e-7])
    entry, weights = np.array([0, 0.2, 0, 0.1, 0, 0.3, 0]), np.array([1, 2, 1, 0.5, 1, 3, 1])
    rates, structure = np.array([0.05, 40, 0.01, 0.2, 0.3, 0, 0.1]), family._structure
    rows = interval_censored(lower, upper, None, entry, weights).with_background(rates)

    def reference(links):
        values = [
            u if p.is_real else mp.exp(u) if p.is_positive else 1 / (1 + mp.exp(-u))
            for p, u in zip(structure.free, links, strict=True)
        ]

        def alive(t):
            return formula(mp.mpf(t), *values)[1] if t else mp.mpf(1)

        total = 0
        for low, high, start, weight, rate in zip(lower, upper, entry, weights, rates, strict=True):
            if low == high:
                own = rate * alive(low) - mp.diff(alive, mp.mpf(low))
            else:
                own = alive(low) - (alive(high) * mp.exp(-rate * (mp.mpf(high) - low)) if high < np.inf else 0)
            total += weight * mp.log(own / alive(start))
        return total

    program, links = structure.program, structure.links(params)
    found = Objective(program.chain, program.matrix, program.base, excess_terms(rows, np.inf)).derivatives(links)
    if name not in REFERENCES:
        REFERENCES[name] = exact.derivatives(reference, links)
    for own, expected in zip(found, REFERENCES[name], strict=True):
        assert own == pytest.approx(np.array(expected, dtype=float), rel=1e-7, abs=1e-8)


@needs_shared
def test_the_published_figures():
    bc = flexsurv("bc").assign(t=lambda own: own["rectime"] / 365, good=lambda own: own["group"] == "Good")
    weibull = (
        sg.FamilyRegressionFitter("Weibull", effect="ph").fit(bc, "t", "censrec", "group", background=0.01).params_
    )
    assert [*weibull["hazard_ratio_"], weibull["rho_"].item()] == pytest.approx([0.93438, 1.79920, 0.32683], abs=2e-5)
    cure = sg.FamilyFitter(CURE).fit(bc["t"], bc["censrec"], background=0.001)
    assert np.log([cure.cure_ / (1 - cure.cure_), cure.rho_]) == pytest.approx([-0.458973, 0.450133], abs=2e-6)
    both = sg.FamilyRegressionFitter(CURE, ancillary=True).fit(bc, "t", "censrec", "good", background_col="exprate")
    assert both.log_likelihood_ == pytest.approx(-784.3236, abs=1e-4)
    spline = sg.FamilyRegressionFitter("RP-hazard-4", effect="ph")
    spline.fit(flexsurv("colon_registry"), "tm", "event", "late", background_col="rate")
    failed = 1 - spline.predict_survival_function(pd.DataFrame({"late": [0, 1]}), [10])
    assert failed.iloc[0].tolist() == pytest.approx([0.606090, 0.551243], abs=2e-6)


def gathered(t):
    return COHORT._lives.of_rows(t).cumulative


@pytest.mark.parametrize("kind", ["right", "entry", "interval", "left", "rounded"])
def test_a_cohort_gives_the_likelihood_of_all_causes(kind):
    entry, is_left = np.where(np.arange(400) % 3 == 0, T / 2, 0.0) * (kind == "entry"), (T < 1) & (E == 1)
    lower, upper = T, np.where(E, T, np.inf)
    fitter = sg.WeibullFitter()
    if kind == "left":
        lower, upper = np.where(is_left, 0, T), np.where(is_left, 1.0, T)
        fitter.fit_left_censoring(upper, ~is_left, background=COHORT)
    elif kind in ("interval", "rounded"):
        lower, upper = np.where(E, (np.rint(T) - 0.5).clip(0), T), np.where(E, np.rint(T) + 0.5, np.inf)
        if kind == "interval":
            fitter.fit_interval_censoring(lower, upper, background=COHORT)
        else:
            fitter.fit(np.where(E, np.rint(T), T), E, resolution=1, background=COHORT)
    else:
        fitter.fit(T, E, entry=entry, background=COHORT)

    def log_likelihood(logs):
        scale, shape = np.exp(logs)
        at_lower, at_upper, at_entry = (np.exp(-((t / scale) ** shape) - gathered(t)) for t in (lower, upper, entry))
        hazard = COHORT._lives.of_rows(upper).rate + shape / scale * (upper.clip(max=99) / scale) ** (shape - 1)
        return np.log(np.where(lower == upper, at_lower * hazard, at_lower - at_upper) / at_entry).sum()

    best = minimize(
        lambda logs: -log_likelihood(logs), [2, 0], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}
    )
    assert fitter.log_likelihood_ == pytest.approx(-best.fun, abs=1e-6)
    assert np.log(fitter.params_.to_numpy()) == pytest.approx(best.x, abs=1e-5)


def test_rates_leave_out_the_bracket_and_say_so(capsys):
    frame = TRIAL.assign(rate=COHORT._lives.of_rows(T).rate)
    whole = sg.FamilyRegressionFitter("LogNormal").fit(frame, "time", "event", "arm", background=COHORT)
    part = sg.FamilyRegressionFitter("LogNormal").fit(
        frame[["time", "event", "arm", "rate"]], "time", "event", background_col="rate"
    )
    assert part.params_.to_numpy() == pytest.approx(whole.params_.to_numpy(), abs=1e-7)
    assert part.log_likelihood_ - whole.log_likelihood_ == pytest.approx(gathered(T).sum())
    assert whole.score(frame) * 400 == pytest.approx(whole.log_likelihood_)
    assert whole.log_likelihood_ratio_test().test_statistic == pytest.approx(
        part.log_likelihood_ratio_test().test_statistic
    )
    excess = np.diag(whole.predict_cumulative_hazard(frame, T))
    assert whole.compute_residuals(frame, "martingale")["martingale"].to_numpy() == pytest.approx(
        E - excess - gathered(T)
    )
    part.print_summary()
    printed = capsys.readouterr().out
    assert "relative survival" in printed and "without the population's own survival" in printed
    for refused in (
        lambda: part.all_cause_survival(1),
        lambda: part.compute_residuals(frame, "martingale"),
        lambda: part.bootstrap(2, "parametric"),
        lambda: sg.extrapolate(part, 30),
    ):
        with pytest.raises(ValueError, match="cohort"):
            refused()
    with pytest.raises(ValueError, match="belongs to the rows that it was fitted to"):
        whole.score(frame.iloc[::-1])


@pytest.mark.parametrize("name", ["Gompertz", "TLMOGom-W", "MO-WEHL-W", "RP-normal-2"])
def test_no_background_changes_nothing_and_neither_do_the_unit_and_the_order(name):
    def fitted(t, e, background):
        return sg.FamilyFitter(name, free_scale=True).fit(t, e, background=background)

    assert fitted(T, E, 0.0).log_likelihood_ == pytest.approx(fitted(T, E, None).log_likelihood_, abs=1e-4)
    days = sg.life_table("US").cohort(TRIAL["age"][::-1], TRIAL["sex"][::-1], 1995.3, "days")
    shifted = fitted(T[::-1] * 365.25, E[::-1], days).log_likelihood_ + E.sum() * np.log(365.25)
    assert shifted == pytest.approx(fitted(T, E, COHORT).log_likelihood_, abs=1e-4)


def test_a_large_sample_is_compressed_and_finds_the_truth():
    frame, cohort = aging_trial(30_000, 1, CURE(0.4, 2.0, 1.3), 15)
    cohort = sg.life_table("US").cohort(*(frame[name][::2] for name in ("age", "sex")), 1995.3, "years")
    fitter = sg.FamilyFitter(CURE).fit(frame["time"][::2], frame["event"][::2], background=cohort)
    assert np.all(np.abs(fitter.params_ - [0.4, 2.0, 1.3]) < 3 * fitter.summary["se(coef)"])


def test_a_summary_gives_every_row_the_mean_curve():
    cohort = sg.life_table("US").cohort_from_summary(70, 8.7, 0.5, 1995.3, "years")
    fitter = sg.ExponentialFitter().fit(T, E, background=cohort)
    expected = (
        E @ np.log(cohort.hazard(T) + 1 / fitter.lambda_) + np.log(cohort.survival(T)).sum() - T.sum() / fitter.lambda_
    )
    assert fitter.log_likelihood_ == pytest.approx(expected)


def test_more_expected_deaths_than_seen_get_a_warning_and_no_spike():
    with pytest.warns(StatisticalWarning, match="divide yearly rates by 365.25"):
        fitter = sg.WeibullFitter().fit(T * 365.25, E, background=0.03)
    assert fitter.predict(1000) > 0.99 and fitter.status_ != "interior"
    with pytest.warns(StatisticalWarning, match="life table expects"):
        sg.compare(T * 12, E, ["Weibull"], background=COHORT)


def test_all_cause_and_relative_survival_are_both_given_and_named():
    fitter, t = sg.WeibullFitter().fit(T, E, background=COHORT), np.array([0.5, 4, 25])
    both = fitter.all_cause_survival(t)
    assert fitter.survival_function_.columns.tolist() == ["Weibull_relative_estimate"]
    for name in ("estimate", "lower", "upper"):
        relative = fitter.conditional_survival(t)[name].to_numpy()
        assert both[name].to_numpy() == pytest.approx(relative * COHORT.survival(t), rel=1e-4)
    assert fitter.goodness_of_fit(bootstrap=20, random_state=0)["km_max_p_bootstrap"] > 0.05


def test_a_comparison_sets_all_causes_against_kaplan_meier(tmp_path):
    comparison = sg.compare(T, E, {"Weibull": "Weibull", "cure": CURE}, background=COHORT)
    table, relative = comparison.summaries([3, 30], horizon=4), comparison.fitters["Weibull"].predict
    own = table["estimate"].xs("Weibull", level="model")
    mean = quad(lambda t: relative(t) * COHORT.survival(t), 0, 70, limit=50, full_output=True)[0]
    assert own["mean"].item() == pytest.approx(mean, rel=1e-4) and np.isfinite(table.loc["mean"].iloc[1:, :4]).all(
        axis=None
    )
    assert relative(median := own["quantile"].item()) * COHORT.survival(median) == pytest.approx(0.5)
    assert np.ptp(table.loc[("survival", 3), "estimate"]) < 0.03 and table.attrs["survival"] == "all-cause"
    assert table.loc[("survival", 30), "upper"].max() <= COHORT.survival(30)
    for background in (COHORT, 0.03):
        grouped = sg.compare(T, E, ["Weibull"], groups=TRIAL["arm"], background=background)
        sg.write_report(grouped, tmp_path / "report.html")
        assert ("relative survival" in (tmp_path / "report.html").read_text()) == (background is not COHORT)


def test_a_saved_model_predicts_and_holds_no_subject(tmp_path):
    fitter, t = sg.WeibullFitter().fit(T, E, background=COHORT), [0.37, 5.01, 21.3]
    fitter.save(tmp_path / "a.json")
    loaded, record = sg.load(tmp_path / "a.json"), json.loads((tmp_path / "a.json").read_text())["model"]["data"]
    for other in (
        loaded,
        pickle.loads(pickle.dumps(fitter)),
        sg.load(ROOT / "tests" / "fixtures" / "version_2_background.json"),
    ):
        assert other.all_cause_survival(t).to_numpy() == pytest.approx(
            fitter.all_cause_survival(t).to_numpy(), rel=1e-4
        )
    years = [sg.extrapolate(own).life_years.to_numpy() for own in (loaded, fitter)]
    assert years[0] == pytest.approx(years[1], rel=1e-5)
    assert set(record["expected"]) == {"text", "per_year", "end", "cumulative_hazard"}
    loaded.save(tmp_path / "b.json")
    assert sg.load(tmp_path / "b.json").all_cause_survival(t).equals(loaded.all_cause_survival(t))


def test_bad_backgrounds_are_refused():
    fit = sg.WeibullFitter().fit
    for call, message in [
        (lambda: fit(T[:9], E[:9], background=COHORT), "400 subjects but there are 9"),
        (lambda: fit(T, E, background=-np.ones(400)), "is negative"),
        (lambda: fit(pd.to_timedelta(T, "D"), E, background=COHORT), "time_unit is 'years'"),
        (lambda: sg.WeibullFitter(method="ls").fit(T, E, background=0.01), "cannot take a background"),
        (
            lambda: sg.likelihood_ratio_test(
                sg.ExponentialFitter().fit(T, E), fit(T, E, background=constant_cohort(0.01))
            ),
            "different backgrounds",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match=r"table\.cohort"):
        fit(T, E, background=sg.life_table("US"))
