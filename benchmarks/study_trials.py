"""How fits behave on real trials. `make studies` runs these."""

import warnings
from collections import Counter
from itertools import chain

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.exceptions import ConvergenceError
from lifelines.statistics import multivariate_logrank_test

import survgen as sg
from benchmarks.trials import arms, small_trials, trial
from survgen.analysis.comparison.summaries import AVERAGE
from survgen.families.catalogue import PUBLISHED, SPLINES, STANDARD
from tests.support.shared import needs_shared

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore")]
PERMUTATIONS = 200


def permuted(name, ratio, seed):
    """The trial with its arms permuted, and the second arm's times multiplied by `ratio`."""
    data = trial(name)
    arm = np.random.default_rng([len(data), seed]).permutation(np.arange(len(data)) % 2)
    return data.assign(arm=arm, time=data["time"] * float(ratio) ** arm)


def printed_p_values(name, effect, ratio, seed):
    warnings.simplefilter("ignore")
    data, found = permuted(name, ratio, seed), []
    for model in ("Weibull", *PUBLISHED):
        try:
            fit = sg.FamilyRegressionFitter(model, effect=effect).fit(data, "time", "event", "arm")
            found.append((fit.summary.xs("arm", level=1)["p"].item(), fit.is_penalized_))
        except ConvergenceError:
            found.append((np.nan, False))
    return found


def over_permutations(over_seeds, effect, ratio, count):
    """The p-values and whether each fit was penalised, with a column for the Weibull and each published model."""
    found = [over_seeds(printed_p_values, name, effect, ratio, count=count) for name in small_trials()]
    return np.concatenate(found).transpose(2, 0, 1)


@pytest.mark.parametrize("effect", ["aft", "ph", "po"])
def test_a_real_effect_is_found(effect, over_seeds, record):
    """A time ratio is the right model for this effect, so it gets the most permutations."""
    power = 100 * np.mean(
        over_permutations(over_seeds, effect, 2, PERMUTATIONS if effect == "aft" else PERMUTATIONS // 4)[0] < 0.05,
        axis=0,
    )
    record(f"time ratio of 2, {effect}: the Weibull's power, %", "Weibull", power[0])
    for model, own in zip(PUBLISHED, power[1:], strict=True):
        record(f"time ratio of 2, {effect}: power, % of the Weibull's", model, 100 * own / power[0], at_least=90)


CLASSICAL = ("Weibull", "LogLogistic", "LogNormal")


def classical_p_values(name, ratio, seed):
    warnings.simplefilter("ignore")
    data = permuted(name, ratio, seed)
    fits = [sg.FamilyRegressionFitter(model).fit(data, "time", "event", "arm") for model in CLASSICAL]
    log_rank = multivariate_logrank_test(data["time"], data["arm"], data["event"]).p_value
    return [*(fit.summary.xs("arm", level=1)["p"].item() for fit in fits), log_rank]


def test_classical_yardsticks(over_seeds, record):
    """What tests that nobody doubts make of the same permutations."""
    for ratio, case in ((1, "arms permuted"), (2, "time ratio of 2")):
        found = np.concatenate(
            [over_seeds(classical_p_values, name, ratio, count=PERMUTATIONS) for name in small_trials()]
        )
        for name, own in zip((*CLASSICAL, "log-rank"), found.T, strict=True):
            record(f"{case}: p < 0.05 for {', '.join(CLASSICAL)} and log-rank, %", name, 100 * np.mean(own < 0.05))


@pytest.mark.parametrize("effect", ["aft", "ph", "po"])
def test_permuted_arms(effect, over_seeds, record):
    (p_values, is_penalized), case = over_permutations(over_seeds, effect, 1, PERMUTATIONS), f"arms permuted, {effect}"
    rejected, extreme, missing = 100 * np.mean([p_values < 0.05, p_values < 0.001, np.isnan(p_values)], axis=1)
    record(f"{case}: the Weibull's p < 0.05, %", "Weibull", rejected[0])
    for k, model in enumerate(PUBLISHED, start=1):
        record(f"{case}: p < 0.05, points above the Weibull", model, rejected[k] - rejected[0], at_most=3)
        record(f"{case}: p < 0.001, %", model, extreme[k], at_most=1)
        record(f"{case}: p is NaN, %", model, missing[k], at_most=2)
        record(f"{case}: penalised, %", model, 100 * is_penalized[:, k].mean())


def shared_shape_p_values(name, seed):
    warnings.simplefilter("ignore")
    data, models = permuted(name, 1, seed), ["Weibull", "TLMOGom-W", "TL-EHL-Gom-W", "MO-WEHL-LLoG"]
    effects = sg.compare(
        data["time"], data["event"], models, groups=data["arm"], method="penalized"
    ).treatment_effects()
    return effects["shared_shape_p"].droplevel("groups")[models[1:]].to_numpy()


def test_the_shared_shape_of_permuted_arms(over_seeds, record):
    p_values = np.concatenate(
        [over_seeds(shared_shape_p_values, name, count=PERMUTATIONS // 4) for name in small_trials()]
    )
    for model, own in zip(("TLMOGom-W", "TL-EHL-Gom-W", "MO-WEHL-LLoG"), p_values.T, strict=True):
        record("arms permuted: shared shape's p < 0.05, %", model, 100 * np.mean(own < 0.05), at_most=10)


def extrapolated(shares, position):
    """For each cut of one arm: the truth, usual practice's estimate, and the average's with its limits."""
    warnings.simplefilter("ignore")
    rows, found = list(arms().values())[position], np.full((len(shares), 5), np.nan)
    if len(rows) < 100 or "entry" in rows:
        return found
    t, events = rows["time"].to_numpy(float), rows["event"].to_numpy()
    end = np.sort(t)[-int(np.ceil(max(20, 0.05 * len(t))))]
    for k, share in enumerate(shares):
        if (seen := events * (t <= share * end)).sum() >= 25:
            comparison = sg.compare(np.minimum(t, share * end), seen)
            survival = comparison.summaries([end]).loc[("survival", end)]
            usual = survival.loc[comparison.table.loc[list(STANDARD), "aic"].idxmin(), "estimate"]
            truth = KaplanMeierFitter().fit(t, events).predict(end)
            found[k] = truth, usual, *survival.loc[AVERAGE, ["estimate", "lower", "upper"]]
    return found


@pytest.mark.parametrize(
    ("cuts", "shares"), [("a quarter or a half", (1 / 4, 1 / 2)), ("a third or two thirds", (1 / 3, 2 / 3))]
)
def test_extrapolation(cuts, shares, over_seeds, record):
    """Survival at the last time with 20 subjects and 5% at risk."""
    found, case = over_seeds(extrapolated, shares, count=len(arms())).reshape(-1, 5), f"follow-up cut to {cuts}"
    truth, usual, estimate, lower, upper = found[~np.isnan(found[:, 0])].T
    record(f"{case}: cuts", AVERAGE, len(truth))
    for name, values in (("usual practice", usual), (AVERAGE, estimate)):
        record(f"{case}: mean error of usual practice and of the average", name, np.abs(values - truth).mean())
    record(f"{case}: coverage, %", AVERAGE, 100 * np.mean((lower <= truth) & (truth <= upper)), at_least=90)
    record(f"{case}: mean width", AVERAGE, np.mean(upper - lower), at_most=0.455)


def test_kinds_of_fit(record):
    kinds, wins = Counter(), 0
    for rows in arms().values():
        table = sg.compare(rows["time"], rows["event"], entry=rows.get("entry")).table
        kinds.update(table["status"].mask(table["is_penalized"], "penalised")[list(PUBLISHED)])
        wins += table.index[0] in PUBLISHED
    for kind in ("interior", "boundary", "flat", "penalised", "failed"):
        record(
            "published models' fits: interior, boundary, flat, penalised, failed, %",
            kind,
            100 * kinds[kind] / kinds.total(),
        )
    for name, count in (("wins", wins), ("arms", len(arms()))):
        record("arms on which a published model has the best AIC, and all arms", name, count)


EVERY_SPLINE = [f"RP-{link}-{knots}" for link in ("hazard", "odds", "normal") for knots in (1, 2, 3)]


def scores_of_arm(position):
    """The best AIC and BIC of the standard, the published and the spline models; and the splines' kinds of fit."""
    warnings.simplefilter("ignore")
    rows, sets = list(arms().values())[position], (STANDARD, PUBLISHED, EVERY_SPLINE)
    table = sg.compare(rows["time"], rows["event"], [*chain(*sets)], entry=rows.get("entry")).table
    status = table.loc[EVERY_SPLINE, "status"]
    kinds = [(status == kind).mean() for kind in ("interior", "boundary", "flat", "failed")]
    return [
        rows["event"].sum(),
        *(table.loc[list(own), score].min() for score in ("aic", "bic") for own in sets),
        *kinds,
    ]


def test_the_published_families_against_splines(over_seeds, record):
    found = over_seeds(scores_of_arm, count=len(arms()))
    for kind, share in zip(("interior", "boundary", "flat", "failed"), found[:, 7:].mean(axis=0), strict=True):
        record("splines' fits: interior, boundary, flat, failed, %", kind, 100 * share)
    for case, own in (("all arms", found), ("100 or more events", found[found[:, 0] >= 100])):
        record(f"{case}: arms", "all", len(own))
        for score, (standard, published, spline) in (("AIC", own[:, 1:4].T), ("BIC", own[:, 4:7].T)):
            wins = np.bincount(np.argmin([standard, published, spline], axis=0), minlength=3)
            for kind, count in zip(("standard", "published", "spline"), wins, strict=True):
                record(f"{case}: best {score} is a standard model's, a published one's, a spline's", kind, count)
            lead = spline - published
            for kind, count in enumerate((np.sum(lead > 2), np.sum(np.abs(lead) <= 2), np.sum(lead < -2))):
                record(f"{case}: by {score}, published ahead of splines by over 2, within 2, behind", kind, count)
            for level in (0, 50, 100):
                record(
                    f"{case}: least, median and greatest {score} lead of published", level, np.percentile(lead, level)
                )


SPLINE_EFFECTS = [("RP-hazard-1", "ph"), ("RP-hazard-2", "ph"), ("RP-odds-1", "po"), ("RP-normal-1", "probit")]
SPLINE_EFFECTS += [(name, "aft") for name in SPLINES]


def spline_p_values(name, ratio, seed):
    warnings.simplefilter("ignore")
    data = permuted(name, ratio, seed)
    fitters = (sg.FamilyRegressionFitter(model, effect=effect) for model, effect in SPLINE_EFFECTS)
    return [fitter.fit(data, "time", "event", "arm").summary.xs("arm", level=1)["p"].item() for fitter in fitters]


def test_splines_with_permuted_arms(over_seeds, record):
    """The four default splines with the effect of their link, and then with a time ratio."""
    null, real = (
        np.concatenate([over_seeds(spline_p_values, name, ratio, count=PERMUTATIONS) for name in small_trials()])
        for ratio in (1, 2)
    )
    for k, case in enumerate(map(" ".join, SPLINE_EFFECTS)):
        record("splines, arms permuted: p < 0.05, %", case, 100 * np.mean(null[:, k] < 0.05), at_most=11.1)
        record("splines, arms permuted: p < 0.001, %", case, 100 * np.mean(null[:, k] < 0.001), at_most=1)
        record("splines, arms permuted: p is NaN, %", case, 100 * np.mean(np.isnan(null[:, k])), at_most=2)
        record("splines, time ratio of 2: power, %", case, 100 * np.mean(real[:, k] < 0.05))
