"""One fit from start to finish, and its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survgen._kernels import Array, Mask
from survgen.data import checks
from survgen.data.observations import Observations
from survgen.data.sample import Sample
from survgen.families.distribution import Distribution
from survgen.families.family import Family
from survgen.families.likelihood import likelihood_terms
from survgen.inference import covariance, messages
from survgen.search import methods
from survgen.search.degeneracy import single_time
from survgen.search.diagnosis import Diagnosis, diagnose
from survgen.search.landscape import Landscape
from survgen.search.multistart import EFFORTS, search
from survgen.search.sample_landscape import UnivariateLandscape


class NoEstimateError(ValueError):
    """The data admit no estimate. The fitters raise it as lifelines' ConvergenceError."""


@dataclass(frozen=True)
class Settings:
    method: str = "mle"
    search: str = "default"
    robust: bool = False

    @staticmethod
    def checked(method: str, search: str, robust: bool = False) -> Settings:
        method = checks.one_of("method", method, methods.METHODS)
        if robust and method != "mle":
            raise ValueError(f"robust=True is for method='mle'; method={method!r} has its own errors.")
        return Settings(method, checks.one_of("search", search, EFFORTS), bool(robust))


@dataclass(frozen=True, eq=False)
class Estimate:
    """The covariance of the links is root @ root.T; it leaves out what the data do not identify.

    `curve_root` is the same for an interior fit, and otherwise also lets the curve move off its limit.
    """

    family: Family
    settings: Settings
    links: Array
    root: Array
    curve_root: Array
    has_no_error: Mask
    status: str
    message: str
    log_likelihood: float

    @cached_property
    def values(self) -> list[float]:
        return [p.unlink(u) for p, u in zip(self.family._structure.free, self.links.tolist(), strict=True)]

    @property
    def link_errors(self) -> Array:
        return np.where(self.has_no_error, np.nan, np.linalg.norm(self.root, axis=1))

    @cached_property
    def distribution(self) -> Distribution:
        return Distribution(self.family, dict(zip(self.family.parameters, self.values, strict=True)), self.links)


def check_estimable(sample: Sample) -> None:
    if not (len(sample.exact) or len(sample.left) or len(sample.intervals)):
        raise NoEstimateError(
            "There are no events: every row is right-censored, so the data cannot say when failures happen. "
            "Check the event column, or wait for longer follow-up."
        )
    if len(sample) == len(sample.left):
        raise NoEstimateError(
            "Every row is left-censored, so the data cannot say how early failures happen. "
            "At least one row needs a known or later time."
        )


def best_fit(
    landscape: Landscape, sample: Sample, name: str, effort: str, given: Sequence[Array], n_redundant: int
) -> Diagnosis:
    found = search(landscape, effort, given)
    diagnosis = found and diagnose(landscape, found, n_redundant)
    point = single_time(sample)
    # A family that cannot narrow, such as the exponential, still has a well-defined optimum.
    if point is not None and not (diagnosis and diagnosis.is_sharp(landscape.unit)):
        raise NoEstimateError(
            f"No estimate of {name} exists: the data agree with every subject failing at the one time {point:g}, "
            "so the fit improves without end as the distribution narrows onto it. More distinct event times are "
            "needed; or fix the shape, or fit the exponential."
        )
    if diagnosis is None or not np.isfinite(diagnosis.run.value):
        raise NoEstimateError(
            f"No usable fit of {name} was found: wherever the search looked, the data were impossible or the curve "
            "was a spike or cliff on an observation. Try with_scale(), search='thorough', or a simpler model."
        )
    return diagnosis


def estimate(family: Family, rows: Observations, settings: Settings, starts: Sequence[Array] = ()) -> Estimate:
    """Fit `family`. Any `starts`, given as links, join the search's own."""
    structure, sample, method = family._structure, rows.sample, settings.method
    check_estimable(sample)
    methods.check_supported(method, sample)
    landscape = UnivariateLandscape(structure, sample, method)
    coordinates = landscape.coordinates
    given = [coordinates.of_links(links) for links in starts]
    diagnosis = best_fit(landscape, sample, family.name, settings.search, given, family._n_redundant)
    z, log_likelihood = diagnosis.run.z, diagnosis.run.value
    links, root = coordinates.links(z), diagnosis.root * coordinates.unit[:, None]
    if method != "mle":
        log_likelihood = float(landscape.objective(likelihood_terms(sample)).values(z[None].copy())[0])
    extra = (
        None
        if diagnosis.status == "interior"
        else covariance.unexplored_directions(structure.program, links, root, sample)
    )
    if method in methods.DISTANCE_METHODS:
        root = covariance.sandwich_root(root, covariance.distance_influences(landscape, links))
    elif settings.robust:
        scores = covariance.scores(structure.program, links, rows)
        root, extra = (
            covariance.sandwich_root(root, scores),
            extra if extra is None else covariance.sandwich_root(extra, scores),
        )
    curve_root = root if extra is None else np.hstack([root, extra])
    objective = "likelihood" if method == "mle" else f"{method} criterion"
    message = messages.describe(diagnosis, structure.free, family.name, objective)
    status, undefined = diagnosis.status, diagnosis.has_no_error
    if family.redundant:
        undefined |= np.isin(family.parameters, family.redundant)
    fit = Estimate(family, settings, links, root, curve_root, undefined, status, message, log_likelihood)
    if structure.has_cure:
        return replace(
            fit, message=messages.with_follow_up_note(message, *fit.distribution.sf([rows.follow_up, np.inf]))
        )
    return fit
