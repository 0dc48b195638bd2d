"""What a workbook holds of one extrapolation: some of its models, and their draws."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.analysis.extrapolation.cycles import ByCycle
from survgen.analysis.extrapolation.lifetimes import Lifetimes, drawn, parts_of
from survgen.analysis.extrapolation.model_set import AVERAGE, BASE_CASE, FORECAST, ModelSet
from survgen.analysis.extrapolation.terms import Terms
from survgen.families import catalogue
from survgen.inference.messages import listed
from survgen.inference.prediction.drawing import Drawing

_MOST_MODELS = 60  # the average is one formula, whose length is limited


def held_models(models: ModelSet, wanted: str | Sequence[str]) -> ModelSet:
    """Always with the base case, and with any model that the user gave a weight."""
    names = {
        "all": list(models.fits),
        "standard": [own for own, fits in models.fits.items() if fits[0].family.name in catalogue.STANDARD],
    }
    chosen = names.get(wanted, [wanted]) if isinstance(wanted, str) else list(wanted)
    if unknown := [name for name in chosen if name not in models.fits]:
        raise ValueError(f"models names {unknown[0]!r}. Give 'standard', 'all', or some of {listed(models.fits)}.")
    chosen += [
        *models.models_of(models.headline),
        *(models.models_of(AVERAGE) if isinstance(models.weighting, dict) else ()),
    ]
    weights = models.weights[models.weights.index.isin(chosen or models.weights.index[:1])]
    if len(weights) > _MOST_MODELS:
        raise ValueError(f"A workbook takes at most {_MOST_MODELS} models. Compare fewer.")
    weights = weights if weights.any() else weights + 1
    return replace(models, fits={name: models.fits[name] for name in weights.index}, weights=weights / weights.sum())


@dataclass(frozen=True, eq=False)
class Endpoint:
    name: str  # empty for the only one
    result: Lifetimes
    models: ModelSet  # those that the workbook holds
    t: Array
    drawing: Drawing | None

    @property
    def terms(self) -> Terms:
        return parts_of(self.result)[1]

    @property
    def labels(self) -> list[Hashable]:
        return self.models.labels_under(self.terms.course)

    @cached_property
    def by_cycle(self) -> ByCycle:
        return ByCycle(self.models, self.terms, self.t)

    @property
    def rows(self) -> list[str]:
        """In the order of their numbers. A base case of one model needs no row of its own."""
        return [FORECAST, *self.models.fits, *[BASE_CASE] * (self.models.resolved(self.models.headline) == BASE_CASE)]

    @property
    def has_whole_average(self) -> bool:
        return set(parts_of(self.result)[0].models_of(AVERAGE)) <= set(self.models.fits)

    def title(self, text: str, label: Hashable = None) -> str:
        return ", ".join(str(part) for part in (text, self.name or None, label) if part is not None)

    def calibrations(self, drawing: Drawing) -> Array:
        """By arm, by row with the average last, and by draw."""
        alive = drawn(self.models, self.terms, drawing.sampler, [*self.rows, AVERAGE])
        return np.stack([self.by_cycle.calibrations(row, drawing, list(own)) for row, own in alive.items()], 1)
