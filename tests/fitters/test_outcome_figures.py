"""Figures that flexsurv, mstate and R's survival give for real data with several outcomes."""

import numpy as np
import pandas as pd
import pytest

import survgen as sg
from tests.support.outcomes import outcomes, stays_of
from tests.support.shared import SHARED, needs_shared

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")]


def near(values, expected, tolerance):
    np.testing.assert_allclose(values["estimate"] if hasattr(values, "columns") else values, expected, 0, tolerance)


def log_likelihoods(model):
    return [own.log_likelihood_ for own in model.fitters_.values()]


def mgus(family):
    rows = outcomes("mgus2_causes").eval("years = months / 12")
    return sg.CompetingRisksFitter(family, effect="ph").fit(rows, "years", "cause", "male + age", censored="censored")


MAN = pd.DataFrame({"male": [1], "age": [70]})


def test_competing_risks():
    risks = mgus("Weibull")
    seen = risks.observed([10, 20])
    near(seen, [0.531818, 0.724028, 0.063722, 0.099814], 1e-6)
    near(seen["se"], [0.014060, 0.015606, 0.006797, 0.009785], 1e-6)
    near(risks.observed([10], area=True), [3.113918, 0.340762], 1e-6)
    near(log_likelihoods(risks), [-2848.838641, -633.997353], 1e-3)
    found = risks.cumulative_incidence([10, 20], MAN)
    near(found, [0.573856, 0.775791, 0.062941, 0.094190], 2e-6)
    near(found["se"].xs(10, level="time"), [0.016884, 0.008385], 2e-6)
    near(risks.time_lost(20, MAN), [10.28909, 1.14171], 2e-5)
    near(risks.cumulative_incidence([10], contrast="male")[:4], [0.481143, 0.070929, 0.591332, 0.058450], 2e-6)
    risks = mgus("RP-hazard-2")
    near(log_likelihoods(risks), [-2817.929537, -632.774954], 1e-3)
    near(risks.cumulative_incidence([10, 20], MAN), [0.547588, 0.826030, 0.062869, 0.096046], 2e-6)


def test_crude_probabilities():
    rows = pd.read_csv(SHARED / "flexsurv" / "bc.csv").eval("recyrs = rectime / 365.25")
    risks = sg.CompetingRisksFitter("Weibull").fit(rows, "recyrs", "censrec", background_col="exprate")
    woman = sg.life_table("US").cohort(65, "female", 1987, "years", calendar="fixed")
    near(risks.log_likelihood_, -834.047186, 1e-3)
    near(risks.cumulative_incidence([5, 20], background=woman), [0.468705, 0.872730, 0.058640, 0.118531], 5e-6)
    near(risks.time_lost([5, 20], background=woman), [1.160802, 12.644690, 0.155592, 1.648319], 5e-5)


FIGURES = [  # the data, the family, the clock, the log-likelihood, the shares and when, the stays and until when
    ("bosms3", "Exponential", "forward", -546.645964, [0.296229, 0.267219], 5, [2.892316, 1.068225], 5),
    ("bosms3", "Weibull", "forward", -541.306934, [0.304217, 0.252169], 5, [3.767108, 2.057035], 10),
    ("bosms3", "Weibull", "reset", -539.558222, [0.304217, 0.255790], 5, [3.767108, 2.067142], 10),
    ("colon_pfs_os", "Weibull", "forward", -1412.324830, [0.434187, 0.133942], 5, [6.445590, 1.876388], 20),
    ("colon_pfs_os", "Weibull", "reset", -1423.353879, [0.434187, 0.116279], 5, [6.445590, 1.407031], 20),
    ("colon_pfs_os", "RP-hazard-1", "reset", -1358.685209, [0.426564, 0.091689], 5, [7.667967, 1.178013], 20),
    ("rotterdam_pfs_os", "Weibull", "forward", -8500.109946, [0.608734, 0.165240], 5, [7.888602, 2.320169], 15),
    (
        "myeloid_stays",
        "Weibull",
        "forward",
        -1399.109173,
        [0.071924, 0.460550, 0.101452],
        2,
        [0.591481, 2.089946, 0.477898],
        5,
    ),
    (
        "myeloid_stays",
        "Weibull",
        "reset",
        -1438.139889,
        [0.071924, 0.464325, 0.126579],
        2,
        [0.591481, 2.064764, 0.537612],
        5,
    ),
]


@pytest.mark.parametrize("case", FIGURES, ids=lambda case: "-".join(case[:3]))
def test_multi_state_models(case):
    name, family, clock, log_likelihood, shares, t, stays, horizon = case
    formula, subject = ("arm", pd.DataFrame({"arm": ["Obs"]})) if "colon" in name else (None, None)
    model = sg.MultiStateFitter(family, clock=clock, effect="ph").fit(stays_of(name), formula)
    near(model.log_likelihood_, log_likelihood, 1e-3)
    near(model.occupancy([t], subject)[:-1], shares, 5e-6)
    near(model.time_in_state(horizon, subject)[:-1], stays, 5e-5)


def test_other_starts_discounting_and_the_observed():
    model = sg.MultiStateFitter("Weibull").fit(stays_of("bosms3"))
    near(model.occupancy([5], start="well", given=2), [0.499087, 0.227427, 0.273487], 5e-6)
    near(model.observed([5]), [0.272747, 0.294272, 0.432981], 1e-6)
    near(model.observed([5])["se"], [0.037798, 0.039312, 0.040786], 1e-6)
    colon = sg.MultiStateFitter("Weibull", clock="reset").fit(stays_of("colon_pfs_os"), "arm", time_unit="years")
    near(colon.observed([5]), [0.506460, 0.072985, 0.420555], 1e-6)
    near(colon.time_in_state(20, contrast="arm", discount=0.035).loc["Obs"][:2], [5.226252, 1.155383], 5e-5)
    tested = sg.MultiStateFitter("Weibull", effect="ph").fit(
        stays_of("colon_pfs_os"), {("progressed", "dead"): "arm + start"}
    )
    near(tested.summary.xs("start", level="covariate")[["coef", "se(coef)"]].iloc[0], [-0.150843, 0.076496], 1e-4)


@pytest.mark.parametrize("name", ["colon_pfs_os", "myeloid_stays"])
@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_every_family_keeps_everyone(name, clock):
    stays = stays_of(name)
    for family in sg.family_names():
        model = sg.MultiStateFitter(family, clock=clock).fit(stays)
        shares = model._fit.occupancy(model._fit.subjects, model._fit.start, 0.0, 0.05, False, False).values(
            np.array([0.01, 2, 40])
        )
        near(shares.value.reshape(-1, 3).sum(axis=0), 1, 1e-9)


@pytest.mark.parametrize(
    ("family", "effect", "formula", "strata", "log_likelihood", "survival"),
    [
        ("Weibull", "ph", "transplant + age + surgery", None, -490.952126, 0.281395),
        ("RP-hazard-1", "ph", "transplant + age + surgery", None, -486.207223, 0.261389),
        ("RP-hazard-2", "ph", "transplant + age + surgery", None, -486.145039, None),
        ("Weibull", "ph", "transplant + age", "surgery", -490.904420, None),
        ("Weibull", "ph", "transplant + offset(0.03 * (age - 48)) + surgery", None, -491.010323, None),
        ("LogNormal", "aft", "transplant + age + surgery", None, -488.020134, None),
    ],
)
def test_changing_covariates(family, effect, formula, strata, log_likelihood, survival):
    fitter = sg.FamilyRegressionFitter(family, effect=effect)
    fit = fitter.fit(outcomes("heart"), "stop", "event", formula, entry_col="start", id_col="id", strata=strata)
    near(fit.log_likelihood_, log_likelihood, 1e-3)
    if survival:
        path = pd.DataFrame({"start": [0, 50], "transplant": [0, 1], "age": 48, "surgery": 0})
        near(fit.predict_along(path, [365]), [survival], 5e-6)
