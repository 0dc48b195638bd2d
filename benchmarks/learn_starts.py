"""Learns the default search's starts for the published families: `python -m benchmarks.learn_starts FOLDER FILE`.

Each of a few hundred candidates is run on each training sample. Starts are then chosen one at a time, each to reach the
most optima that the earlier ones reach seldom or never, for the evaluations that it costs.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import survgen as sg
from survgen.data.censoring import right_censored
from survgen.families.catalogue import PUBLISHED
from survgen.families.model import Model
from survgen.inference.repeat import run_all
from survgen.inference.setup import landscape_of
from survgen.io.reference_trials import reference_curves
from survgen.search.diagnosis import diagnose
from survgen.search.landscape import COARSEST, VALUE
from survgen.search.learnt import variants
from survgen.search.multistart import search
from survgen.search.starts import EFFORTS, spread_points

N_EVEN, N_OPTIMA, N_SIMULATED = 100, 150, 500
FEWEST, MOST, MISSED = 8, 48, 0.005  # starts; between those, they are added until only this share of optima is missed
GAPS = (0.05, 1.0)  # in log-likelihood. A start is credited once for each that it comes within
AGAIN = 0.2  # the worth of reaching an optimum once more, since a run may be abandoned


class Training(NamedTuple):
    rows: object
    publication: str = ""  # none if it is simulated


def simulated(seed):
    """Lifetimes as reliability data have them: complete as often as not, of any spread, and in any unit."""
    rng = np.random.default_rng(seed)
    n, kind = int(np.exp(rng.uniform(np.log(25), np.log(250)))), rng.integers(3)
    if kind == 0:
        family = sg.family(str(rng.choice(PUBLISHED)))
        t = family(*np.exp(rng.normal(0, 0.6, len(family.parameters)))).rvs(n, rng)
    else:
        t = sg.family("GeneralizedGamma")(0, rng.uniform(-2.2, 0.6), rng.uniform(-1, 1.8)).rvs(n, rng)
        t *= np.exp(rng.normal(0, np.log(t).std()) * (rng.random(n) < 0.25) * (kind == 2))
        t *= np.exp(rng.uniform(-2, 10)) / np.median(t)
    limits = rng.permutation(t) * np.exp(np.log(t).std() * rng.uniform(-1.5, 2)) if rng.random() < 0.5 else np.inf
    limits = np.maximum(limits, np.sort(t)[7])  # some events are always seen
    return right_censored(np.minimum(t, limits).clip(1e-12, 1e12), t <= limits)


def training_samples(folder):
    arms = [Training(arm, curve.publication) for curve in reference_curves(folder) for arm in curve.arms]
    return arms + [Training(simulated(seed)) for seed in range(N_SIMULATED)]


def _finished(landscape, z):
    run = search(landscape, landscape.box, "local", [z]).run
    diagnosis = run and diagnose(landscape, run, 0)
    return diagnosis.run.value if diagnosis else -np.inf


def _runs(landscape, points):
    """Where each start ends, the value of the fit that this leads to, and the evaluations of its screening."""
    level, box, n = landscape.levels[COARSEST], landscape.box, points.shape[1]
    screened = level.maximise(landscape.matched_to_data(points, box), *box, EFFORTS["default"].evaluations, 1e-3)
    ends = level.maximise(screened[:, :n].copy(), *box, 150, 1e-6)[:, :n].copy()
    rough, values, known = np.fmax(landscape.levels[landscape.ranking_level].values(ends), -1e300), [], {}
    for k in (order := np.argsort(-rough)):
        if rough[k] > max(known.values(), default=-np.inf) - 2 * GAPS[-1] and (key := round(rough[k], 2)) not in known:
            known[key] = _finished(landscape, ends[k])
        values.append(known.get(round(rough[k], 2), -np.inf))
    return ends, np.array(values)[np.argsort(order)], screened[:, VALUE + 1]


class Trials(NamedTuple):
    """Of each candidate on each sample."""

    candidates: np.ndarray
    sources: np.ndarray  # the publication whose optimum a candidate is, if any
    publications: np.ndarray  # of the samples
    shortfalls: np.ndarray
    costs: np.ndarray

    def chosen(self, left_out=()):
        is_reached = self.shortfalls[~np.isin(self.publications, left_out)] < np.reshape(GAPS, (-1, 1, 1))
        is_open, worth, places = ~np.isin(self.sources, left_out), np.ones(is_reached.shape[:2]), []
        while len(places) < FEWEST or (
            len(places) < MOST and np.mean(worth[0, is_reached[0].any(axis=1)] == 1) > MISSED
        ):
            places.append(np.argmax(is_open * np.einsum("gs,gsc->c", worth, is_reached) / self.costs))
            worth *= np.where(is_reached[..., places[-1]], AGAIN, 1.0)
            is_open[places[-1]] = False
        return self.candidates[places]


def tried(family, samples):
    landscapes = [landscape_of(Model.without_covariates(family), own.rows) for own in samples]
    even = spread_points(N_EVEN, len(family.parameters))
    first = [_runs(own, even) for own in landscapes]
    # The optima that the fewest even starts reach, and as many that are typical.
    rarest = np.argsort([np.sum(values > values.max() - GAPS[0]) or N_EVEN for _, values, _ in first], kind="stable")
    picked = np.append(rarest[: N_OPTIMA // 2], np.random.default_rng(0).choice(rarest, N_OPTIMA // 2, replace=False))
    optima = np.array([first[k][0][np.argmax(first[k][1])] for k in picked]).round(2)
    second = [_runs(own, optima) for own in landscapes]
    values, costs = (np.hstack([[own[k] for own in runs] for runs in (first, second)]) for k in (1, 2))
    publications = np.array([own.publication for own in samples])
    with np.errstate(invalid="ignore"):
        shortfalls = values.max(axis=1, keepdims=True) - values
    candidates, sources = np.vstack([even.round(2), optima]), np.append([""] * N_EVEN, publications[picked])
    return Trials(candidates, sources, publications, shortfalls, costs.mean(axis=0) + 10)


def families():
    return {(name, kind): family for name in PUBLISHED for kind, family in variants(name).items()}


def write(trials, path):
    starts = {}
    for (name, kind), own in trials.items():
        starts.setdefault(name, {})[kind] = own.chosen().tolist()
    path.write_text(json.dumps(starts).replace("]], ", "]],\n ").replace("}, ", "},\n") + "\n")


if __name__ == "__main__":
    samples, wanted = training_samples(Path(sys.argv[1])), families()
    found = run_all(tried, ((own, samples) for own in wanted.values()), len(wanted), -1, "families")
    write(dict(zip(wanted, found, strict=True)), Path(sys.argv[2]))
