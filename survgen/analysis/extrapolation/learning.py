"""Learns the forecast's coefficients and its spread from reference trials, by cutting their follow-up short."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from survgen._kernels import Array, Mask
from survgen.data.empirical import empirical_curve
from survgen.data.observations import Observations
from survgen.data.population import EVERYONE
from survgen.data.reference_trials import SETTINGS, ReferenceCurve
from survgen.families import catalogue
from survgen.inference.basis import basis_of
from survgen.inference.fit_options import FitOptions
from survgen.inference.prediction.drifting import POWER, Spread, growth
from survgen.inference.prediction.forecast import readings
from survgen.inference.prediction.reference_class import RARE, TERMS, ReferenceClass
from survgen.inference.prediction.tail import JOIN, NODES
from survgen.inference.repeat import run_all
from survgen.inference.uncertainty.uncertain import concatenate

# In months. They are fixed, since a cut at a share of a curve's own length would give away where it ends.
_CUTS = 3 * np.sqrt(2) ** np.arange(11)
_LEAST_EVENTS, _LEAST_SURVIVAL, _LEAST_STRETCH = 15, 0.1, 1.3  # of each arm, for a cut to count
STAGGER = (0.5, 1.25)  # a subject's follow-up in an interim analysis, over the cut
_COPIES = (1.0, 0.5, 0.5)  # the weights of the sharp cut and of the staggered ones
_EDGES = np.linspace(0, NODES[-1], 13)  # of the steps in log stretch
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_ON_LINE = np.minimum(_MIDDLES / JOIN, 1.0)
_EVENTS_AT_HALF_WEIGHT = 100  # beyond so many, an arm's later events say little more of how trials differ
_AS_THEY_STAND = ("log cumulative hazard", "late log hazard ratio", "overall log hazard ratio")
_TIMES_STRETCH = ("log cumulative hazard", "trend")
_AXES, _FOLDS, _LEAST_PUBLICATIONS = 10, 10, 3


class Cuts(NamedTuple):
    """Curves that were cut short, and what then happened. The arrays are by cut, then arm, then step."""

    curve: Array
    publication: Array
    setting: Array
    weight: Array
    offset: Array  # the log hazard, if every coefficient were 0
    terms: Array  # by term in place of step
    loadings: Array  # of the level and the terms, on each axis of the sampling error
    events: Array
    exposure: Array  # in lengths of the follow-up

    def take(self, chosen: Mask) -> Cuts:
        return Cuts(*(part[chosen] for part in self))


def cut_short(rows: Observations, ends: Array | float) -> Observations:
    return replace(rows, time=np.minimum(rows.time, ends), event=rows.event & (rows.time <= ends))


def _is_informative(rows: Observations, cut: float) -> bool:
    is_alive = empirical_curve(rows).at(np.array([cut]))[0] >= _LEAST_SURVIVAL
    return is_alive and rows.cut_at(cut).n_events >= _LEAST_EVENTS and rows.follow_up > _LEAST_STRETCH * cut


def _read(curve: ReferenceCurve, short: Sequence[Observations]) -> Iterator[tuple[Array, ...]]:
    """The fields of `Cuts` that are by arm, as the forecast itself reads them."""
    bases = [basis_of(FitOptions().fit(catalogue.family("Exponential"), rows, None), 0.0) for rows in short]
    splines = [basis.fit.predict(EVERYONE, 0.05) for basis in bases]
    found = readings(splines, [basis.follow_up for basis in bases])
    for whole, (_, follow_up), (at_anchor, level, terms) in zip(curve.arms, bases, found, strict=True):
        edges, values = follow_up.time_at(_EDGES), concatenate([level, terms], -1)
        loadings = np.vstack([spline.hazards[0].sampling.loadings(values)[:, 0] for spline in splines])
        yield (
            _ON_LINE * level.value[0] + (1 - _ON_LINE) * at_anchor.value[0],
            terms.value[0],
            np.pad(loadings, ((0, _AXES - len(loadings)), (0, 0))),
            np.diff([whole.cut_at(edge).n_events for edge in edges]),
            np.diff([np.minimum(whole.time, edge).sum() for edge in edges]) / follow_up.length,
        )


def _cuts_of(curve: ReferenceCurve) -> list[tuple[object, ...]]:
    generator, found = np.random.default_rng(zlib.crc32(curve.name.encode())), []
    for cut in (cut for cut in _CUTS if all(_is_informative(rows, cut) for rows in curve.arms)):
        for k, weight in enumerate(_COPIES):
            ends = (cut * generator.uniform(*STAGGER, len(rows)) if k else cut for rows in curve.arms)
            by_arm = _read(curve, list(map(cut_short, curve.arms, ends)))
            found.append((curve.name, curve.publication, curve.setting, weight, *zip(*by_arm, strict=True)))
    return found


def cuts_of(curves: Sequence[ReferenceCurve], n_jobs: int | None = None, progress: str | None = None) -> Cuts:
    by_curve = run_all(_cuts_of, [(curve,) for curve in curves], len(curves), n_jobs, progress)
    found = [cut for own in by_curve for cut in own]
    for setting in SETTINGS:
        if len({publication for _, publication, own, *_ in found if own == setting}) < _LEAST_PUBLICATIONS:
            raise ValueError(
                f"Fewer than {_LEAST_PUBLICATIONS} publications of {setting} have a curve that can be cut short with "
                f"{_LEAST_EVENTS} events in each arm. Add trials, and check that the times are in months."
            )
    return Cuts(*map(np.array, zip(*found, strict=True)))


def _patterns(groups: NDArray[np.intp], count: int) -> Array:
    """Which of a class's coefficients each free one is. Every group has its own constant; the rest are shared."""
    shared = [(TERMS.index(term), k) for k, own in enumerate((_AS_THEY_STAND, _TIMES_STRETCH)) for term in own]
    patterns = np.zeros((count, len(TERMS), 2, 2 * count + len(shared)))
    for group in range(count):
        patterns[group, 0, [0, 1], [2 * group, 2 * group + 1]] = 1
    for free, (term, k) in enumerate(shared, start=2 * count):
        patterns[:, term, k, free] = 1
    chosen: Array = patterns[groups]
    return chosen


def _poisson_regression(design: Array, cuts: Cuts) -> Array:
    weights = cuts.weight[:, None, None] / (cuts.events.sum(axis=-1, keepdims=True) + _EVENTS_AT_HALF_WEIGHT)
    columns, coefficients = design.reshape(-1, design.shape[-1]), np.zeros(design.shape[-1])
    for _ in range(50):
        expected = cuts.exposure * np.exp(cuts.offset + design @ coefficients)
        information = columns.T @ ((weights * expected).reshape(-1, 1) * columns)
        step = np.linalg.lstsq(information, columns.T @ (weights * (cuts.events - expected)).ravel())[0]
        coefficients += step
        if np.abs(step).max() < 1e-9:
            break
    return coefficients


def _residuals(cuts: Cuts, by_step: Array) -> tuple[Array, Array, Array]:
    """Events over their forecast as a deviation, to twice and four times the anchor; its covariance; and its growth.

    `by_step` is each term's coefficient in each step. The covariance is what chance and the fits' errors explain.
    """
    is_within = np.log([[2.0], [4.0]]) > _MIDDLES
    expected = (cuts.exposure * np.exp(cuts.offset + cuts.terms @ by_step))[:, None] * is_within[:, None]
    total = expected.sum(axis=-1) + 0.5
    shares = expected / total[..., None]
    slopes = np.concatenate([shares @ _ON_LINE[:, None], np.einsum("cwas,cts->cwat", shares, by_step)], axis=-1)
    loadings = np.einsum("cwat,caxt->cwax", slopes, cuts.loadings)
    covariance = loadings @ np.swapaxes(loadings, -1, -2) + np.eye(2) / total[..., None]
    observed = (cuts.events[:, None] * is_within[:, None]).sum(axis=-1) + 0.5
    return POWER * ((observed / total) ** (1 / POWER) - 1), covariance, shares @ growth(_MIDDLES)


def _spreads(cuts: Cuts, by_step: Array, groups: NDArray[np.intp], count: int) -> list[Spread]:
    """By maximum likelihood. Each group has its own between trials, and all have the same between arms."""
    residuals, known, sizes = _residuals(cuts, by_step)

    def deviance(logs: Array) -> float:
        variances = np.exp(2 * logs)
        drift = variances[groups, None, None, None] + variances[-1] * np.eye(2)
        covariance = known + sizes[..., None] * drift * sizes[..., None, :]
        distances = np.sum(residuals * np.linalg.solve(covariance, residuals[..., None])[..., 0], axis=-1)
        return float(np.average((distances + np.linalg.slogdet(covariance)[1]).sum(axis=1), weights=cuts.weight))

    *between_trials, between_arms = np.exp(minimize(deviance, np.full(count + 1, -1.0), tol=1e-7).x).tolist()
    return [Spread(own, between_arms) for own in between_trials]


def _classes(cuts: Cuts, settings: Sequence[str | None], source: str) -> Iterator[ReferenceClass]:
    count, ranges = len(settings), np.quantile(cuts.terms, [RARE, 1 - RARE], axis=(0, 1)).T
    cuts = cuts._replace(terms=cuts.terms.clip(*ranges.T))
    groups = np.array([settings.index(own) if own in settings else 0 for own in cuts.setting])
    stretches = np.array([_ON_LINE, _ON_LINE * np.maximum(_MIDDLES, JOIN)])
    by_free = np.einsum("ctkf,ks->ctsf", _patterns(groups, count), stretches)
    design = np.einsum("cat,ctsf->casf", cuts.terms, by_free)
    # The spread is that of forecasts for what was left out: a new publication, or without a setting a new disease.
    # Each of those counts alike, however many cuts it has.
    unseen = np.unique(cuts.publication if count > 1 else cuts.setting, return_inverse=True)[1]
    folds, by_step = unseen % _FOLDS, np.empty(by_free.shape[:-1])
    alike = cuts._replace(weight=cuts.weight / np.bincount(unseen, cuts.weight)[unseen])
    for out in (folds == fold for fold in np.unique(folds)):
        by_step[out] = by_free[out] @ _poisson_regression(design[~out], cuts.take(~out))
    coefficients = _patterns(np.arange(count), count) @ _poisson_regression(design, cuts)
    for k, spread in enumerate(_spreads(alike, by_step, groups, count)):
        curves, publications = (len(set(labels[groups == k])) for labels in (cuts.curve, cuts.publication))
        yield ReferenceClass(settings[k], coefficients[k], ranges, spread, curves, publications, source)


def learnt(cuts: Cuts, source: str) -> dict[str | None, ReferenceClass]:
    """A reference class for each setting, and one for none."""
    return {own.setting: own for settings in ([None], SETTINGS) for own in _classes(cuts, settings, source)}
