"""A frame of subjects as a population for the arms of a trial, in each arm's coding."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from survgen._kernels import Array
from survgen.data import frames
from survgen.data.background import Lives
from survgen.data.population import FINE_STEP, Population
from survgen.data.subjects import Subjects
from survgen.inference.fit import Fit
from survgen.inference.regression_fit import RegressionFit

_MOST_HELD = 1 << 22  # values of covariates


def _widths(fits: Sequence[Fit]) -> list[int]:
    return [len(fit.estimate.model.centres) for fit in fits]


def are_too_many(subjects: Subjects, fits: Sequence[Fit]) -> bool:
    """To hold in every arm's coding at once."""
    return len(subjects.weights) * sum(_widths(fits)) > _MOST_HELD


def population_of(
    subjects: Subjects, fits: Sequence[Fit], settings: Sequence[Mapping[str, Hashable]], is_shared: bool = False
) -> tuple[Population, list[slice]]:
    """The subjects as every arm's fit codes them, once its `settings` are made; and each arm's rows of the covariates.

    Fitted subjects who have a level that some arm lacks are left out. Those who `are_too_many` are condensed on these
    fits' linear predictors as they are coded, unless the population `is_shared` with other models.
    """
    regressions = [fit for fit in fits if isinstance(fit, RegressionFit)]
    if subjects.frame is None or not regressions:
        return Population.merged(None, subjects.weights, subjects.background), [slice(None)] * len(fits)
    by_arm = [frames.with_columns(subjects.frame, own) for own in settings]
    are_known = map(RegressionFit.knows, regressions, by_arm) if subjects.are_fitted else ()
    if not (kept := np.logical_and.reduce([subjects.weights > 0, *are_known])).any():
        raise ValueError(
            "No subject's levels occur in every group, so no population suits them all. Merge rare levels."
        )
    weights, background = subjects.weights[kept], subjects.background and subjects.background.take(kept)
    ends = np.cumsum([0, *_widths(regressions)]).tolist()
    columns, arms = list(map(slice, ends, ends[1:])), list(zip(regressions, by_arm, strict=True))

    def parts(size: int) -> Iterator[Array]:
        for run in (slice(first, first + size) for first in range(0, len(kept), size)):
            chosen = run if kept[run].all() else run.start + np.flatnonzero(kept[run])
            coded = [fit.coded(frame.iloc[chosen]) for fit, frame in arms]
            yield coded[0] if len(coded) == 1 else np.vstack(coded)

    if is_shared or not are_too_many(subjects, fits):
        return Population.merged(next(parts(len(kept))), weights, background), columns

    def predictors(part: Array) -> Array:
        pairs = zip((fit.estimate for fit in regressions), columns, strict=True)
        return np.vstack([fit.model.scaled_predictors(fit.coefficients, part[own]) for fit, own in pairs])

    expected = background.expected(weights, np.arange(len(weights))) if isinstance(background, Lives) else None
    size = _MOST_HELD // ends[-1]
    places = np.hstack(list(map(predictors, parts(size))))
    return Population(None, weights, expected).condensed(places, FINE_STEP, np.inf, parts=parts(size)), columns
