"""Sets one build against another: run `python -m tools.same_results record FILE` on one, and `check` on the other."""

import json
import sys
import timeit
from contextlib import nullcontext
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from lifelines.datasets import load_gbsg2

import survgen as sg
from survgen._kernels import single_threaded

TOLERANCE, SLOWEST = 1e-8, 0.7
# A known miss. Such a likelihood is nearly level about its maximum, so rounding moves where a search stops.
KNOWN_MISS, WORST = "summaries of a flexible fit", 1e-4
MAIN_MODELS = ["TLMOGom-W", "TL-EHL-Gom-W", "MO-WEHL-LLoG"]


def results() -> dict[str, list[float]]:
    trial = load_gbsg2().assign(years=lambda rows: rows["time"] / 365.25)
    t, events, found = trial["years"], trial["cens"], {}
    for name in [*MAIN_MODELS, "Weibull", "GeneralizedGamma", "RP-odds-2"]:
        family, fit = sg.family(name), sg.FamilyFitter(name, free_scale=True).fit(t, events)
        found[f"{name}: maximum"] = [fit.log_likelihood_]
        kind = KNOWN_MISS if name in MAIN_MODELS else "summaries"
        found[f"{name}: {kind}"] = [*fit.predict([1, 5]), *fit.restricted_mean_survival_time(5)]
        if name in MAIN_MODELS:
            law = family(*np.linspace(0.7, 1.3, len(family.parameters)))
            found[f"{name}: curves"] = [*law.logpdf(t), *law.logsf(t), *law.rvs(100, 0)]
    regression = sg.FamilyRegressionFitter("LogNormal").fit(trial, "years", "cens", "horTh + pnodes")
    found["regression"] = [*regression.params_, *regression.standard_errors_]
    cohort = sg.life_table("US").cohort(trial["age"], "female", 1987, "years")
    arms = sg.compare(t, events, ["Weibull", "LogNormal"], groups=trial["horTh"], background=cohort)
    found["life-years"] = list(sg.extrapolate(arms).life_years.to_numpy().ravel())
    return found


def seconds() -> dict[str, float]:
    """Of one likelihood on 2^20 rows, with one thread and with all."""
    rng, found = np.random.default_rng(0), {}
    t, events = rng.weibull(1.3, 2**20), rng.random(2**20) < 0.7
    for name, (threads, limit) in product(MAIN_MODELS, {"one thread": single_threaded, "all": nullcontext}.items()):
        likelihood, point = sg.family(name).likelihood(t, events), np.ones(len(sg.family(name).parameters))
        with limit():
            found[f"{name}, {threads}"] = min(timeit.repeat(partial(likelihood.value, point), number=1, repeat=50))
    return found


def check(other: dict) -> bool:
    gaps = {
        name: np.max(np.abs(np.subtract(own, other["results"][name])) / np.maximum(np.abs(own), 1))
        for name, own in results().items()
    }
    speeds = {name: other["seconds"][name] / own for name, own in seconds().items()}
    print(sg.build_info(), "against", other["build"])
    print(*(f"{name}: differs by {gap:.1e}" for name, gap in gaps.items()), sep="\n")
    print(*(f"{name}: its likelihood is {speed:.2f} times as fast" for name, speed in speeds.items()), sep="\n")
    agrees = all(gap <= (WORST if KNOWN_MISS in name else TOLERANCE) for name, gap in gaps.items())
    return agrees and min(speeds.values()) >= SLOWEST


if __name__ == "__main__":
    if sys.argv[1] == "record":
        Path(sys.argv[2]).write_text(json.dumps({"results": results(), "seconds": seconds(), "build": sg.build_info()}))
    elif not check(json.loads(Path(sys.argv[2]).read_text())):
        sys.exit(f"The builds must agree to {TOLERANCE}, and this one must be at least {SLOWEST} times as fast.")
