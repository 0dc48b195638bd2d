"""How fits behave on real trials. `make studies` runs these."""

import warnings
from collections import Counter
from itertools import chain

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

import survgen as sg
from benchmarks.trials import STANDARD, arms, small_trials, trial
from survgen.analysis.comparison.summaries import AVERAGE
from survgen.families.catalogue import PUBLISHED
from tests.support.shared import needs_shared

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore")]
PERMUTATIONS = 50


def permuted(name, seed):
    data = trial(name)
    return data.assign(arm=np.random.default_rng([len(data), seed]).permutation(np.arange(len(data)) % 2))


def shared_shape_p_values(name, seed):
    warnings.simplefilter("ignore")
    data, models = permuted(name, seed), ["Weibull", "TLMOGom-W", "TL-EHL-Gom-W", "MO-WEHL-LLoG"]
    effects = sg.compare(
        data["time"], data["event"], models, groups=data["arm"], method="penalized"
    ).treatment_effects()
    return effects["shared_shape_p"].droplevel("groups")[models[1:]].to_numpy()


def test_the_shared_shape_of_permuted_arms(over_seeds, record):
    p_values = np.concatenate([over_seeds(shared_shape_p_values, name, count=PERMUTATIONS) for name in small_trials()])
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
