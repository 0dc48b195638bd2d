"""The analyst's assumptions against direct integration, outside evidence, and two endpoints joined."""

import json
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.exceptions import StatisticalWarning
from scipy import integrate, optimize

import survgen as sg
from survgen.analysis.comparison.proportionality import proportional_hazards
from survgen.cli import main
from survgen.data.censoring import right_censored
from tests.support.outcomes import outcomes, stays, trial
from tests.support.shared import needs_shared

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
DATA, UTILITIES = trial(0), {"progression-free": 0.8, "progressed": 0.6}
RATES = pd.DataFrame({"age": np.arange(111), "rate": np.minimum(5e-5 * np.exp(0.095 * np.arange(111)), 0.9)})
COHORT = sg.life_table(RATES).cohort(72, time_unit="years", smr=1.5)
OUTSIDE = pd.DataFrame({"start": [10, 15], "stop": [15, 25], "at_risk": [400, 200], "survivors": [220, 50]})


def compared(time="os", event="died", models=("LogNormal", "Weibull"), data=DATA, **options):
    return sg.compare(
        data[time], data[event], list(models), groups=data["arm"], reference="a", time_unit="years", **options
    )


def general(t):
    return 1.5 * RATES["rate"].to_numpy()[min(int(72 + t), 110)]


def life_years(hazard, start=0.0):
    """Discounted at 3% to 30 years, of those alive at `start`. It is solved a year at a time, as the table steps."""
    state, edges = [0.0, 0.0], np.unique([start, *np.arange(np.ceil(start), 31)])
    for low, high in pairwise(edges):
        state = integrate.solve_ivp(
            lambda t, y: [hazard(t), np.exp(-y[0]) * 1.03**-t],
            (low + 1e-12, high - 1e-12),
            state,
            "DOP853",
            rtol=1e-10,
            atol=1e-11,
        ).y[:, -1]
    return state[1]


@pytest.mark.parametrize("kind", ["floor", "background"])
@pytest.mark.parametrize(
    "terms",
    [{}, {"cure_after": 9}, {"tail_after": 2.5}, {"cure_after": 9, "tail_after": 2.5, "waning": (3, 7)}],
    ids=str,
)
def test_the_assumptions_agree_with_direct_integration(kind, terms):
    comparison, base_case = (
        compared(background=COHORT if kind == "background" else None),
        {"a": "LogNormal", "b": "weibull"},
    )
    result = sg.extrapolate(
        comparison,
        30,
        0.03,
        floor=COHORT if kind == "floor" else None,
        base_case=base_case,
        comparators={"C": (0.7, 0.5, 0.98)},
        **terms,
    )
    a, b = (comparison.fitters[key].distribution_.hazard for key in (("a", "LogNormal"), ("b", "Weibull")))
    for label, arm, own, ratio in (("a", "a", a, 1), ("b", "b", b, 1), ("C", "a", lambda t: 0.7 * a(t), 0.7)):

        def hazard(t, own=own):
            left = np.clip((7 - t) / 4, 0, 1) if "waning" in terms else 1
            fitted = own(t) ** left * a(t) ** (1 - left) * (t < terms.get("cure_after", 99))
            return max(fitted, general(t)) if kind == "floor" else fitted + general(t)

        expected = life_years(hazard, start := terms.get("tail_after", 0.0))
        if start:
            rows = DATA[DATA["arm"] == arm]
            edges = np.unique([0, start, *rows["os"][rows["os"] < start]])
            heights = KaplanMeierFitter().fit(rows["os"], rows["died"]).predict(edges).to_numpy() ** ratio
            expected = heights[-1] * expected - heights[:-1] @ np.diff(1.03**-edges) / np.log(1.03)
        assert result.life_years.loc[(label, "Base case"), "estimate"] == pytest.approx(expected, abs=1e-6)
    scenarios = result.scenarios.loc["C - a"]
    assert {"mortality ratio", "hazard ratio of C", *(name.replace("_", " ") for name in terms)} <= set(
        scenarios.index.unique(0)
    )
    assert scenarios.loc[[("mortality ratio", "1.5")]].to_numpy() == pytest.approx(
        result.differences.loc[[("C - a", "Base case")]].to_numpy()
    )
    assert "standardised mortality ratio of 1.5" in " ".join(result.assumptions)


def test_a_scenario_of_the_mortality_ratio_is_a_new_fit():
    plain = sg.life_table(RATES).cohort(72, time_unit="years")
    one, other = (sg.extrapolate(compared(background=own), 30) for own in (COHORT, plain))
    assert one.scenarios.loc[[("b - a", "mortality ratio", "1")]].to_numpy() == pytest.approx(
        other.differences.loc[[("b - a", "Forecast")]].to_numpy(), abs=1e-4
    )


def test_the_limits_of_kaplan_meier_and_of_a_comparator():
    rows, result = DATA[DATA["arm"] == "a"], sg.extrapolate(compared(), 20, tail_after=3)
    curve = KaplanMeierFitter().fit(rows["os"], rows["died"])
    assert result.survival([2]).loc[("a", "Weibull")].to_numpy()[0] == pytest.approx(
        [curve.predict(2), *curve.confidence_interval_.loc[:2].iloc[-1]]
    )
    ratio = (
        sg.extrapolate(compared(), 20, comparators={"C": (0.7, 0.5, 0.98)}).hazard_ratio([4]).loc[("C / a", "Weibull")]
    )
    assert ratio.to_numpy()[0] == pytest.approx([0.7, 0.5, 0.98])


def test_joint_models_are_the_regressions():
    fitter = sg.FamilyRegressionFitter("Weibull").fit(DATA, "os", "died", "arm")
    found = sg.extrapolate(compared(), 20, joint=True).differences.loc["b - a"]
    assert found.loc["Weibull"].tolist() == pytest.approx(
        fitter.standardized_restricted_mean(DATA, 20, "arm").drop(columns="se").iloc[-1].tolist(), abs=1e-4
    )
    assert found.loc["Forecast"].tolist() == pytest.approx(
        sg.extrapolate(compared(), 20).differences.loc[("b - a", "Forecast")].tolist()
    )


def test_printed_names_are_models():
    for name in ("Weibull-cure", "mixture_cure(weibull)", "Weibull (rho_=1)"):
        assert sg.compare(DATA["os"], DATA["died"], [name]).table.index.tolist() == [name]


def test_strata_choose_each_subjects_table():
    both = pd.concat([RATES.assign(region="North"), RATES.assign(region="South", rate=RATES["rate"] / 2)])
    cohort = sg.life_table(both, strata="region").cohort([60, 70], time_unit="years", strata=["south", "North"])
    assert cohort.survival(5) == pytest.approx(
        np.mean(np.exp([-RATES["rate"][60:65].sum() / 2, -RATES["rate"][70:75].sum()]))
    )
    with pytest.raises(ValueError, match="not in the life table"):
        sg.life_table(both, strata="region").cohort(60, time_unit="years", strata="East")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base_case": "Gompertz"}, "give it to compare"),
        ({"base_case": {"a": "Weibull"}}, "no model for 'b'"),
        ({"cure_after": 5}, "would never die"),
        ({"tail_after": 50}, "no later than"),
        ({"comparators": {"C": (0.7, 0.8, 0.9)}}, "lower and upper"),
        ({"comparators": {"b": (0.7, 0.5, 0.9)}}, "name of an arm"),
    ],
)
def test_bad_assumptions(options, message):
    with pytest.raises(ValueError, match=message):
        sg.extrapolate(compared(), 20, **options)


@needs_shared
def test_the_published_figures_of_outside_evidence():
    rows, registry = outcomes("cetuximab").query("arm == 'Control'"), outcomes("cetuximab_registry")
    cohort = sg.life_table(outcomes("cetuximab_background").rename(columns={"start": "age"})).cohort(
        0, time_unit="years"
    )
    fits = [
        sg.WeibullFitter().fit(rows["years"], rows["event"], **own)
        for own in ({}, {"external": registry}, {"external": registry, "background": cohort})
    ]
    bracket = np.log(cohort.survival(rows["years"])).sum()
    assert [own.log_likelihood_ for own in fits] == pytest.approx(
        [-302.804507, -1027.975848, -1019.477818 + bracket], abs=1e-5
    )
    early, late = sg.extrapolate(fits[2], 40).survival([5, 26]).loc["Forecast", "estimate"]
    assert late / early == pytest.approx((registry["survivors"] / registry["at_risk"]).prod(), abs=0.015)


@pytest.mark.parametrize("robust", [False, True])
def test_outside_rows_at_their_own_covariates(robust, tmp_path):
    fitter = sg.FamilyRegressionFitter("Weibull").fit(
        DATA, "os", "died", "arm", external=OUTSIDE.assign(arm="b"), robust=robust
    )

    def loss(x):
        scale, shape, (start, stop, n, r) = (
            np.exp(x[0] + x[1] * (DATA["arm"] == "b")),
            np.exp(x[2]),
            OUTSIDE.to_numpy().T,
        )
        own, hazards = (
            (DATA["os"] / scale) ** shape,
            np.diff((np.array([start, stop]) / np.exp(x[0] + x[1])) ** shape, axis=0)[0],
        )
        return (
            own.sum()
            - DATA["died"] @ np.log(shape * own / DATA["os"])
            + r @ hazards
            - (n - r) @ np.log(-np.expm1(-hazards))
        )

    assert fitter.log_likelihood_ == pytest.approx(-optimize.minimize(loss, [2, 0, 0]).fun, abs=1e-5)
    assert fitter.term_tests()["p"].item() < 0.05 and len(fitter.bootstrap(5, random_state=0).table) == 3
    fitter.save(tmp_path / "a.json")
    one, other = (
        sg.extrapolate(own, 30, time_unit="years", contrast="arm", covariates=DATA)
        for own in (fitter, sg.load(tmp_path / "a.json"))
    )
    pd.testing.assert_frame_equal(one.life_years, other.life_years, rtol=1e-5)


def test_evidence_moves_the_forecast_as_far_as_it_is_sure():
    def survival(size):
        belief = (
            {"start": [0], "stop": [25], "at_risk": [size], "survivors": [size * 0.08], "group": "a"} if size else None
        )
        return sg.extrapolate(compared(external=belief), 30).survival([25]).loc[("a", "Forecast")].iloc[0]

    none, vague, sure = map(survival, (0, 10, 1e4))
    assert none["estimate"] < vague["estimate"] < sure["estimate"]
    assert sure.tolist() == pytest.approx(0.08 + np.array([0, -1.96, 1.96]) * np.sqrt(0.08 * 0.92 / 1e4), abs=2e-3)


def test_bad_evidence():
    for frame, message in [
        (OUTSIDE.assign(start=0), "count twice"),
        (OUTSIDE.assign(survivors=500), "positive at_risk"),
        (OUTSIDE, "column 'group'"),
    ]:
        with pytest.raises(ValueError, match=message):
            compared(external=frame)


def test_the_cap():
    free, overall = compared("pfs", "ended", ids=DATA.index), compared(ids=DATA.index)
    result = sg.appraise(
        sg.extrapolate(free, 30, 0.03, base_case="LogNormal"),
        sg.extrapolate(overall, 30, 0.03, base_case="Weibull"),
        UTILITIES,
    )
    one, other = free.fitters["a", "LogNormal"].distribution_.sf, overall.fitters["a", "Weibull"].distribution_.sf
    first, both = (
        integrate.quad(lambda t, f=f: f(t) * 1.03**-t, 0, 30, limit=300)[0]
        for f in (lambda t: min(one(t), other(t)), other)
    )
    assert result.time_in_state.loc["a", "estimate"].tolist() == pytest.approx([first, both - first], abs=1e-6)
    assert result.qalys.loc["a", "estimate"] == pytest.approx(0.2 * first + 0.6 * both)
    draws = result.draws(2000, 1)
    assert (
        draws.min().min() >= 0
        and result.capped.loc["a", "years"] > 0
        and result.capped.loc["a", "share_of_draws"] > 0.5
    )
    assert draws["b", "QALYs"].quantile([0.025, 0.975]).tolist() == pytest.approx(
        result.qalys.loc["b"].tolist()[1:], rel=0.01
    )
    with pytest.raises(ValueError, match="progression-free survival first"):
        sg.appraise(sg.extrapolate(overall, 30), sg.extrapolate(free, 30))
    with pytest.warns(StatisticalWarning, match="independent"):
        apart = sg.appraise(sg.extrapolate(compared("pfs", "ended"), 8), sg.extrapolate(compared(), 8)).draws(2000, 0)[
            "a"
        ]
    assert abs(apart["progression-free"].corr(apart["QALYs"])) < 0.1


@needs_shared
@pytest.mark.parametrize("base_case", ["Weibull", None])
def test_the_endpoints_are_as_correlated_as_a_bootstrap_says(base_case):
    data, rng = outcomes("colon_pfs_os").query("arm == 'Obs'"), np.random.default_rng(0)

    def endpoints(rows):
        seen = ((rows[f"{own}_days"].to_numpy(), rows[f"{own}_event"].to_numpy()) for own in ("pfs", "os"))
        fits = (
            sg.compare(t.clip(max=1461), e * (t <= 1461), ["Weibull"], ids=range(len(t)), time_unit="days")
            for t, e in seen
        )
        return [sg.extrapolate(own, "10y", base_case=base_case) for own in fits]

    with warnings.catch_warnings(action="ignore"):
        refits = [
            sg.appraise(*endpoints(data.sample(frac=1, replace=True, random_state=rng)))._structure.estimate[0]
            for _ in range(120)
        ]
    draws = sg.appraise(*endpoints(data)).draws(4000, 0).to_numpy()[:, :2]
    assert np.corrcoef(np.cumsum(draws, 1).T)[0, 1] == pytest.approx(np.corrcoef(np.cumsum(refits, 1).T)[0, 1], abs=0.1)


def test_a_multi_state_model():
    states = sg.MultiStateFitter("Weibull").fit(stays(0), "arm", time_unit="years")
    result = sg.appraise(states, utilities=UTILITIES, horizon=20, discount=0.03, contrast="arm")
    expected = states.time_in_state(20, contrast="arm", discount=0.03).drop(columns="se").loc["b"][:2]
    assert result.time_in_state.loc["b"].to_numpy() == pytest.approx(expected.to_numpy(), rel=3e-3)


def test_schoenfelds_residuals():
    rows = DATA[["os", "died"]].assign(b=1 * (DATA["arm"] == "b"))
    found = proportional_hazards([right_censored(own["os"], own["died"]) for _, own in rows.groupby("b")], 1.0)
    cox = CoxPHFitter().fit(rows, "os", "died")
    expected = cox.compute_residuals(rows, "scaled_schoenfeld")["b"] + cox.params_.item()
    assert found.residuals[:, 0] == pytest.approx(expected.to_numpy(), abs=1e-3)


def test_the_scenario_without_evidence_places_its_knots_again():
    given, none = (
        sg.extrapolate(compared(models=["RP-hazard-2"], external=own), 30, base_case="RP-hazard-2")
        for own in (OUTSIDE.assign(group="a"), None)
    )
    expected = none.life_years.loc[[("a", "Base case")]].to_numpy()
    assert given.scenarios.loc[[("a", "outside evidence", "none")]].to_numpy() == pytest.approx(expected)


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("trial.csv", index=False)
    OUTSIDE.assign(Group="a").to_csv("registry.csv", index=False)
    shared = "trial.csv --by arm --reference a --unit years --models LogNormal,Weibull --horizon 30 --floor US"
    shared += " --age age --sex female --year 1990 --smr 1.2 --cure-after 20y --tail-after 2 --joint"
    shared += " --base-case a=Weibull,b=LogNormal --external registry.csv --json --report a.html"
    cohort, base_case = (
        sg.life_table("US").cohort(DATA["age"], "female", 1990, "years", smr=1.2),
        {"a": "Weibull", "b": "LogNormal"},
    )
    terms = {"horizon": 30, "floor": cohort, "cure_after": 20, "tail_after": 2, "joint": True, "base_case": base_case}
    overall = sg.extrapolate(compared(external=OUTSIDE.assign(group="a"), ids=DATA.index), **terms)

    def run(line):
        done = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout)

    found = run(f"extrapolate {shared} --time os --event died --comparators C=0.7,0.5,0.98")
    assert found["differences"][0]["estimate"] == pytest.approx(overall.differences["estimate"].iloc[0])
    page = (tmp_path / "a.html").read_text()
    assert (
        page.index("<figure") < page.index("<table") < page.index("<h2>Data")
        and "Schoenfeld" in page
        and "Chi-square" in page
    )
    found = run(
        f"appraise {shared} --pfs pfs --pfs-event ended --os os --os-event died --utilities "
        "progression-free=0.8,progressed=0.6 --excel a.xlsx --cycle 1"
    )
    expected = sg.appraise(sg.extrapolate(compared("pfs", "ended", ids=DATA.index), **terms), overall, UTILITIES)
    assert [row["estimate"] for row in found["partitioned"]["qalys"]] == pytest.approx(
        expected.qalys["estimate"].tolist()
    )
    assert len(found["multi_state"]["differences"]) == 3 and "Multi-state" in (tmp_path / "a.html").read_text()


def test_one_arm_and_a_comparator(tmp_path):
    comparison = sg.compare(DATA["os"], DATA["died"], ["Exponential"], time_unit="years")
    result, rate = (
        sg.extrapolate(comparison, 30, comparators={"C": (0.5, 0.25, 1)}),
        DATA["died"].sum() / DATA["os"].sum(),
    )
    expected = -np.expm1(-15 * rate) / (rate / 2) + np.expm1(-30 * rate) / rate
    assert result.differences.loc[("C - Trial", "Exponential"), "estimate"] == pytest.approx(expected)
    sg.write_report(result, tmp_path / "a.html")
    assert "The forecast difference C - Trial" in (tmp_path / "a.html").read_text()


def test_the_report_warns_when_waning_raises_the_gain(tmp_path):
    result = sg.extrapolate(compared(), 30, waning=4, base_case={"a": "LogNormal", "b": "Weibull"})
    sg.write_report(result, tmp_path / "a.html")
    assert "Waning raises the gain of b over a" in (tmp_path / "a.html").read_text()
