"""Sorts the fits given to a plot by the data that they were fitted to, and gives each its look."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.empirical import StepCurve, empirical_curve
from survgen.data.observations import Observations
from survgen.fitters.hooks import check_fitted
from survgen.fitters.regression import FamilyRegressionFitter
from survgen.fitters.univariate import FamilyFitter
from survgen.io.escaping import plot_text
from survgen.plotting import style

Fits = Any


class Fit(NamedTuple):
    label: str
    fitter: Any
    look: dict[str, Any]


@dataclass
class Panel:
    """One data set, and the fits to it. `rows` is None for a model loaded from a file."""

    rows: Observations | None
    name: str
    colour: str = style.DATA_COLOUR
    fits: list[Fit] = field(default_factory=list)

    @property
    def data(self) -> Observations:
        rows: Observations = self.fits[0].fitter._data
        return rows

    @cached_property
    def curve(self) -> StepCurve:
        return empirical_curve(self.data)

    @property
    def entry_survival(self) -> float:
        """With late entry the data describe only those who reach the first entry."""
        if self.rows is None or self.rows.entry is None or not isinstance(self.fits[0].fitter, FamilyFitter):
            return 1.0
        return float(self.fits[0].fitter.predict(self.rows.entry.min()))


class Scene:
    """A key such as (group, model), as in a comparison's fitters, names the data set too."""

    def __init__(self, fits: Fits, takes_regression: bool = False) -> None:
        listed = fits if isinstance(fits, Sequence) else [fits]
        labelled = list(fits.items() if isinstance(fits, Mapping) else ((None, fitter) for fitter in listed))
        if not labelled:
            raise ValueError("There are no fits to plot.")
        self.panels: list[Panel] = []
        for key, fitter in labelled:
            if not isinstance(fitter, (FamilyFitter, FamilyRegressionFitter) if takes_regression else FamilyFitter):
                raise TypeError(f"This plot takes survgen's fitted univariate models, not {type(fitter).__name__}.")
            check_fitted(fitter)
            default = str(fitter.label or fitter.family.name).removesuffix("_estimate")
            parts = [plot_text(part) for part in (key if isinstance(key, tuple) else [default if key is None else key])]
            self._panel_for(fitter._rows, parts[0]).fits.append(Fit(": ".join(parts), fitter, {}))
        for k, panel in enumerate(self.panels):
            panel.colour = style.colour(k) if len(self.panels) > 1 else panel.colour
            for j, fit in enumerate(panel.fits):
                fit.look.update(style.line(j) | ({"color": panel.colour} if len(self.panels) > 1 else {}))
        facts = [fit.fitter._facts for fit in self]
        self.unit: str | None = facts[0].unit
        self.follow_up: float = max(fact.last for fact in facts)

    def _panel_for(self, rows: Observations | None, name: str) -> Panel:
        for panel in self.panels:
            if panel.rows is rows or (
                panel.rows is not None and rows is not None and panel.rows.sample.same_as(rows.sample)
            ):
                return panel
        self.panels.append(Panel(rows, name))
        return self.panels[-1]

    def __iter__(self) -> Iterator[Fit]:
        return (fit for panel in self.panels for fit in panel.fits)

    @property
    def with_data(self) -> list[Panel]:
        return [panel for panel in self.panels if panel.rows is not None]

    def data_label(self, panel: Panel, what: str) -> str:
        return f"{panel.name}: {what}" if len(self.panels) > 1 else what

    def grid(self, until: float | None) -> Array:
        if until is not None and not 0 < until < np.inf:
            raise ValueError(f"until must be a positive time, not {until!r}.")
        return (until or self.follow_up) * np.linspace(0.001, 1, 300) ** 1.3
