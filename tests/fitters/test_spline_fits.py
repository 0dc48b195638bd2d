"""Fits of splines, of the piecewise exponential and of the generalised F."""

import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import StatisticalWarning

import survgen as sg
from survgen import baselines, generators
from tests.support.shared import SHARED, needs_shared

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TRIAL = load_gbsg2().rename(columns={"cens": "event"})
OWN_EFFECT = {"hazard": "ph", "odds": "po", "normal": "probit"}


def regress(model, effect, data=TRIAL, formula="horTh + age", **options):
    return sg.FamilyRegressionFitter(model, effect=effect).fit(data, "time", "event", formula, **options)


def published(name, days):
    data = pd.read_csv(SHARED / "flexsurv" / f"{name}.csv")
    return data.assign(time=data["rectime"] / days, event=data["censrec"])


@needs_shared
def test_the_figures_of_flexsurv():
    data = published("bc", 365)
    models = [
        ("hazard", 0, -811.9419),
        ("hazard", 1, -792.863798),
        ("odds", 1, -788.981902),
        ("normal", 1, -785.623257),
    ]
    fits = [regress(f"RP-{link}-{knots}", OWN_EFFECT[link], data, "group") for link, knots, _ in models]
    np.testing.assert_allclose([fit.log_likelihood_ for fit in fits], [row[2] for row in models], atol=1e-4, rtol=0)
    np.testing.assert_allclose(fits[1].params_["hazard_ratio_"], [0.83450, 1.61209], rtol=1e-3)
    good = data[data["group"] == "Good"][:1]
    assert fits[1].standardized_restricted_mean(good, 5)["estimate"].item() == pytest.approx(4.34122, rel=1e-4)
    assert fits[2].predict_survival_function(good, 5).squeeze() == pytest.approx(0.729131, rel=1e-5)
    varying = regress("RP-hazard-1", "ph", data, "group", time_varying="group")
    assert (len(varying.params_), varying.AIC_) == pytest.approx((9, 1589.327), abs=1e-3)
    gammas = [regress("GeneralizedGamma", "aft", data, "group", ancillary=own) for own in (None, {"ln_sigma": "group"})]
    assert [fit.AIC_ for fit in gammas] == pytest.approx([1585.137, 1586.434], abs=1e-3)


@needs_shared
def test_the_figures_of_rstpm2():
    data = published("brcancer", 365.24)
    fit = regress("RP-hazard-3", "ph", data, "hormon")
    assert -2 * fit.log_likelihood_ == pytest.approx(1684.412, abs=1e-3)
    np.testing.assert_allclose(fit.summary.iloc[0][["coef", "se(coef)"]], [-0.36406, 0.12491], rtol=1e-4)
    late = data.assign(entry=data["time"] / 2 * (data["hormon"] == 0))
    fits = [regress(f"RP-{link}-2", OWN_EFFECT[link], data, "hormon") for link in ("hazard", "normal")]
    fits.append(regress("RP-hazard-2", "ph", late, "hormon", entry_col="entry"))
    np.testing.assert_allclose([fit.params_.iloc[0] for fit in fits], [-0.361403, -0.282318, -1.162380], rtol=1e-5)


@needs_shared
def test_the_figures_of_the_generalised_f_and_of_a_cure_model():
    days, years = published("bc", 1), published("bc", 365)
    fit = sg.FamilyFitter("GeneralizedF").fit(days["time"], days["event"])
    assert fit.log_likelihood_ == pytest.approx(-2613.9525, abs=1e-4) and fit.status_ == "interior"
    np.testing.assert_allclose(fit.params_, [6.9639, 1.1734, -1.0804, 0.331], atol=5e-4)
    full = regress("GeneralizedF", "aft", years, "group")
    assert full.log_likelihood_ == pytest.approx(-787.568342, abs=1e-5) and "P runs to 0" in full.status_message_
    test = sg.likelihood_ratio_test(regress("GeneralizedGamma", "aft", years, "group"), full)
    assert (test["df"], test["p_value"], test["null_on_boundary"]) == (1, 1, True)
    cure = regress(generators.mixture_cure(sg.family("Weibull")), "aft", days, "group", ancillary={"cure": "group"})
    assert cure.log_likelihood_ == pytest.approx(-2569.650066, abs=1e-5)


def basis_and_slope(u, knots):
    reach, shares = np.maximum(u[:, None] - knots, 0), (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
    cubes, squares = (p[:, 1:-1] - shares * p[:, :1] - (1 - shares) * p[:, -1:] for p in (reach**3, 3 * reach**2))
    return np.column_stack([1 + 0 * u, u, cubes]), np.column_stack([0 * u, 1 + 0 * u, squares])


def best_rising_spline(t, events, knots):
    """The highest log-likelihood on the hazard link with a slope of 0 or more on a fine grid.

    The likelihood is concave, so damped Newton steps under a fading barrier reach it.
    """
    basis, slope = basis_and_slope(np.log(t), knots)
    whitening = np.linalg.inv(np.linalg.qr(basis)[1])
    basis, slope = basis @ whitening, slope[events] @ whitening
    grid = basis_and_slope(np.linspace(knots[0], knots[-1], 2000), knots)[1] @ whitening
    constraints = np.vstack([slope, grid])

    def value(z, weights):
        return (
            weights @ np.log(constraints @ z) + np.sum(basis[events] @ z - np.log(t[events])) - np.exp(basis @ z).sum()
        )

    z = np.linalg.solve(whitening, np.eye(len(knots))[1] / 5)
    for barrier in np.geomspace(1e-2, 1e-9, 15):
        weights = np.append(np.ones(len(slope)), np.full(len(grid), barrier))
        for _ in range(40):
            hazard, pulls = np.exp(basis @ z), constraints / (constraints @ z)[:, None]
            gradient = weights @ pulls + basis[events].sum(axis=0) - hazard @ basis
            step = np.linalg.solve((pulls.T * weights) @ pulls + (basis.T * hazard) @ basis, gradient)
            if gradient @ step < 1e-8:
                break
            while np.min(constraints @ (z + step)) <= 0 or value(z + step, weights) < value(z, weights):
                step /= 2
            z = z + step
    return value(z, weights == 1)


def two_waves(n, seed):
    rng = np.random.default_rng(seed)
    t = np.exp(np.where(rng.random(n) < 0.5, rng.normal(-2, 0.2, n), rng.normal(2, 0.2, n)))
    return np.minimum(t, 9.0), t < 9


EVERYWHERE = np.geomspace(1e-6, 1e6, 60_001)


@pytest.mark.parametrize(("n", "knots"), [(40, 2), (40, 4), (300, 3), (300, 6), (6000, 4)])
def test_the_best_spline_whose_hazard_is_nowhere_negative(n, knots):
    t, events = two_waves(n, knots)
    with pytest.warns(StatisticalWarning, match="nowhere negative"):
        fit = sg.FamilyFitter(f"RP-hazard-{knots}").fit(t, events)
    assert fit.status_ == "boundary" and fit.hazard_at_times(EVERYWHERE).min() > 0
    assert fit.log_likelihood_ == pytest.approx(best_rising_spline(t, events, np.log(fit.knots_)), abs=2e-3 + 1e-6 * n)
    survival, hazard = fit.confidence_interval_survival_function_, fit.confidence_interval_hazard_
    assert np.all(np.diff(survival, axis=0) <= 1e-12) and np.all(hazard >= 0)
    # Between the waves the curve is level, and its band is about as wide as a binomial's.
    level = fit.conditional_survival(1.0)
    assert 0.7 < (level["upper"] - level["lower"]) / (3.92 * np.sqrt(0.25 / n)) < 1.3
    ends = fit.profile_intervals()
    assert np.all((ends["lower"] < ends["estimate"]) & (ends["estimate"] < ends["upper"]))


@pytest.mark.parametrize("method", ["mle", "ad", "mps", "ls"])
@pytest.mark.parametrize("kind", ["nonparametric", "parametric"])
def test_no_refit_has_a_negative_hazard(method, kind):
    fit = sg.FamilyFitter("RP-odds-3", method=method).fit(*two_waves(60, 0))
    least = {"least": lambda distribution: distribution.hazard(EVERYWHERE[::20]).min()}
    assert (fit.bootstrap(12, kind, least, random_state=0).replicates["least"] > 0).all()


def test_a_tail_that_would_fall_is_held_level():
    t, events = np.append(np.linspace(0.1, 1, 30), np.linspace(2, 30, 40)), np.arange(70) < 30
    fit = sg.SplineFitter([0.1, 0.6, 1.2, 30]).fit(t, events)
    assert fit.hazard_at_times(EVERYWHERE).min() > 0 and fit.status_ == "boundary"
    assert fit.log_likelihood_ == pytest.approx(best_rising_spline(t, events, np.log(fit.knots_)), abs=2e-3)


def test_time_varying_effects_keep_every_subjects_hazard_positive():
    t, events = two_waves(200, 1)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"time": t, "event": events, "x": rng.normal(size=200) + np.log(t) / 4, "arm": np.arange(200) % 2}
    )
    fit = regress("RP-hazard-2", "ph", data, "arm + x", time_varying=True)
    assert fit.predict_hazard(data, EVERYWHERE[::30]).min().min() > 0
    assert fit.log_likelihood_ > regress("RP-hazard-2", "ph", data, "arm + x").log_likelihood_
    with pytest.raises(ValueError, match="negative hazard in rows 0"):
        fit.predict_survival_function(pd.DataFrame({"x": [40.0, -40.0], "arm": 0}))


def test_a_time_varying_arm_is_two_splines_on_the_same_knots(tmp_path):
    fit, t = regress("RP-odds-2", "po", formula="horTh", time_varying="horTh"), [200, 700, 2000]
    family = baselines.spline(fit.knots_[1:-1], "odds", boundary_knots=fit.knots_[::3])
    apart = [sg.FamilyFitter(family).fit(arm["time"], arm["event"]) for _, arm in TRIAL.groupby("horTh")]
    assert fit.log_likelihood_ == pytest.approx(sum(own.log_likelihood_ for own in apart), abs=1e-6)
    hazards = [own.hazard_at_times(t).to_numpy() for own in apart]
    errors = np.hypot(
        *(np.sqrt(own._compute_variance_of_transform(own._hazard, t)) / own.hazard_at_times(t) for own in apart)
    )
    ratio = fit.hazard_ratio("horTh", t).loc["yes / no"]
    np.testing.assert_allclose(ratio["estimate"], hazards[1] / hazards[0], rtol=1e-5)
    np.testing.assert_allclose(np.log(ratio["upper"] / ratio["estimate"]), 1.959964 * errors, rtol=1e-4)
    fit.save(tmp_path / "model.json")
    pd.testing.assert_frame_equal(
        sg.load(tmp_path / "model.json").hazard_ratio("horTh", t), fit.hazard_ratio("horTh", t)
    )
    assert len(sg.plotting.hazard_ratio_plot(fit).lines) == 2


def test_a_constant_hazard_ratio_is_the_tables():
    fit = regress("RP-hazard-2", "ph")
    for name, row in zip(("horTh", "age"), fit.summary.loc["hazard_ratio_"].to_numpy(), strict=True):
        found = fit.hazard_ratio(name, [0, 100, 5000])[["estimate", "lower", "upper"]]
        np.testing.assert_allclose(found, [row[[1, 5, 6]]] * 3, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "effect", "options"),
    [
        ("RP-hazard-3", "ph", {}),
        ("RP-normal-2", "aft", {}),
        ("RP-odds-1", "aft", {"time_varying": "horTh"}),
        ("RP-hazard-1", "ph", {"time_varying": "age", "formula": "horTh + cr(age, df=3)"}),
        (generators.mixture_cure(baselines.spline(1)), "aft", {}),
    ],
)
def test_no_unit_or_origin_matters(model, effect, options):
    moved = TRIAL.assign(time=TRIAL["time"] * 1e5, age=TRIAL["age"] * 12 + 2e4)
    fit, other = (regress(model, effect, data, **options) for data in (TRIAL, moved))
    assert other.log_likelihood_ + 299 * np.log(1e5) == pytest.approx(fit.log_likelihood_, abs=1e-5)
    tables = fit.predict_survival_interval(TRIAL[:3], 900), other.predict_survival_interval(moved[:3], 9e7)
    np.testing.assert_allclose(*tables, rtol=2e-3)


def test_intercepts_are_at_covariates_of_zero_or_the_summary_says_otherwise(capsys):
    fit = regress("RP-hazard-1", "ph")
    own = baselines.spline(fit.knots_[1:2], boundary_knots=fit.knots_[::2])(*fit.params_.iloc[2:])
    nobody = pd.DataFrame({"horTh": ["no"], "age": [0]})
    assert fit.predict_survival_function(nobody, 900).squeeze() == pytest.approx(own.sf(900), rel=1e-9)
    fit.print_summary()
    assert "mean covariates" not in capsys.readouterr().out
    regress("Weibull", "ph").print_summary()
    assert "mean covariates (horTh[T.yes] = 0.3586, age = 53.05)" in capsys.readouterr().out


@pytest.mark.parametrize(("link", "name"), [("hazard", "Weibull"), ("odds", "LogLogistic"), ("normal", "LogNormal")])
def test_without_knots_every_kind_of_row_gives_the_classical_fit(link, name):
    data = TRIAL.assign(entry=TRIAL["time"] / 3 * (TRIAL.index % 3 == 0), count=TRIAL.index % 4)
    data = data.assign(
        lower=data["time"] * (data.index % 7 > 0), upper=np.where(data["event"], data["time"] + 90, np.inf)
    )
    options = {"formula": "horTh + age", "entry_col": "entry", "weights_col": "count"}
    fitters = [sg.FamilyRegressionFitter(model, effect=OWN_EFFECT[link]) for model in (f"RP-{link}-0", name)]
    own, classical = (fitter.fit_interval_censoring(data, "lower", "upper", **options) for fitter in fitters)
    assert own.log_likelihood_ == pytest.approx(classical.log_likelihood_, abs=1e-6)
    np.testing.assert_allclose(own.summary.iloc[:2, :3], classical.summary.iloc[:2, :3], rtol=1e-4)


def test_profiles_of_a_well_measured_spline_are_nearly_walds():
    for fit in (sg.FamilyFitter("RP-odds-1").fit(TRIAL["time"], TRIAL["event"]), regress("RP-hazard-1", "ph")):
        table = fit.summary
        gaps = fit.profile_intervals()[["lower", "upper"]].to_numpy() - table[["coef lower 95%", "coef upper 95%"]]
        assert np.all(np.abs(gaps.to_numpy().T) < 0.2 * table["se(coef)"].to_numpy())


def test_a_refit_places_its_own_knots_and_says_when_it_has_fewer(tmp_path):
    fit = sg.FamilyFitter("RP-hazard-3").fit(TRIAL["time"], TRIAL["event"])
    assert len(fit.knots_) == 5 and fit.gamma4_ != 0
    with pytest.warns(StatisticalWarning, match="room for 1 of the 3 interior knots"):
        fit.fit([1, 1, 2, 2, 4, 4, 9], [1] * 6 + [0])
    fit.save(tmp_path / "model.json")
    for own in (fit, sg.load(tmp_path / "model.json")):
        assert own.knots_.tolist() == pytest.approx([1, 2, 4]) and list(own.summary.index) == [
            "gamma0_",
            "gamma1_",
            "gamma2_",
        ]
    assert fit.gamma4_ == 0


def test_the_piecewise_exponential_is_events_over_exposure():
    edges, (t, events) = np.array([0, 365, 730, 1500, np.inf]), TRIAL[["time", "event"]].to_numpy().T
    fit = sg.PiecewiseExponentialFitter(edges[1:-1]).fit(t, events)
    counts = np.bincount(np.searchsorted(edges[1:], t), events)
    means = np.diff(np.minimum(t[:, None], edges)).sum(axis=0) / counts
    np.testing.assert_allclose(fit.summary[["coef", "se(coef)"]].T, [means, means / np.sqrt(counts)], rtol=1e-6)
    family = baselines.piecewise_exponential(edges[1:-1])
    varying = regress(family, "ph", formula="horTh", time_varying=True)
    apart = [sg.FamilyFitter(family).fit(arm["time"], arm["event"]) for _, arm in TRIAL.groupby("horTh")]
    assert varying.log_likelihood_ == pytest.approx(sum(own.log_likelihood_ for own in apart), abs=1e-6)


def test_pieces_without_events_or_subjects_are_named():
    fit = sg.PiecewiseExponentialFitter([2, 3, 50]).fit([1, 1.5, 4, 7])
    assert "lambda_1 runs to infinity" in fit.status_message_ and "lambda_3 can change" in fit.status_message_
    assert fit.summary["se(coef)"].isna().tolist() == [False, True, False, True]


def test_what_makes_no_sense_is_refused():
    with pytest.raises(ValueError, match="effect='ph'"):
        regress(baselines.piecewise_exponential([365]), "aft")
    with pytest.raises(ValueError, match="needs a spline"):
        regress("Weibull", "ph", time_varying="age")
    with pytest.raises(ValueError, match="both act on gamma1"):
        regress("RP-hazard-1", "ph", time_varying="age", ancillary={"gamma1": "age"})


def test_a_comparison_tests_a_splines_shared_shape_on_the_joint_knots():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        comparison = sg.compare(TRIAL["time"], TRIAL["event"], ["RP-hazard-2", "RP-odds-1"], groups=TRIAL["horTh"])
    effects = comparison.treatment_effects().loc["yes / no"]
    assert effects["effect"].to_dict() == {"RP-hazard-2": "hazard_ratio", "RP-odds-1": "odds_ratio"}
    fits = [regress("RP-hazard-2", "ph", formula="horTh", time_varying=varies) for varies in (False, True)]
    assert effects.loc["RP-hazard-2", "shared_shape_p"] == pytest.approx(
        sg.likelihood_ratio_test(*fits)["p_value"], 1e-5
    )


def test_a_time_ratio_on_a_spline_is_not_pinned_by_its_bends():
    """Early events and a long plateau, with arms at random. The free maximum rejects in nearly a third of deals."""
    t = np.array([60, 110, 160, 270, 320, 350, 370, 430, 460, 480, 560, 640, *np.linspace(370, 1230, 14)])
    deals = (np.random.default_rng(seed).permutation(26) % 2 for seed in range(60))
    frames = (pd.DataFrame({"time": t, "event": np.arange(26) < 12, "arm": arm}) for arm in deals)
    p_values = [regress("RP-hazard-2", "aft", frame, "arm").summary["p"].iloc[-1] for frame in frames]
    assert np.mean(np.less(p_values, 0.05)) < 0.12 and min(p_values) > 1e-3


def test_a_penalised_spline_bends_less_in_any_unit():
    t, events = TRIAL["time"][:60], TRIAL["event"][:60]
    free = sg.FamilyFitter("RP-hazard-3").fit(t, events)
    fit, other = (sg.FamilyFitter("RP-hazard-3", method="penalized").fit(t * unit, events) for unit in (1, 1e-4))
    assert 2 < (fit.AIC_ + 2 * fit.log_likelihood_) / 2 < 4.5
    assert sg.WeibullFitter().fit(t, events).log_likelihood_ < fit.log_likelihood_ < free.log_likelihood_
    assert other.predict(0.09) == pytest.approx(fit.predict(900), rel=1e-6)
