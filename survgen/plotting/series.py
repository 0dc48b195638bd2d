"""Sorts the fits given to a plot by the data that they were fitted to, and gives each its look."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.checks import one_number
from survgen.data.empirical import StepCurve, empirical_curve
from survgen.data.observations import Observations
from survgen.fitters.base import Fitter, fit_of
from survgen.inference.fit import Fit
from survgen.inference.regression_fit import RegressionFit
from survgen.io.escaping import plot_text
from survgen.plotting import style

Fits = Fitter | Sequence[Fitter] | Mapping[Any, Fitter]


class Series(NamedTuple):
    label: str
    fit: Fit
    alpha: float
    look: dict[str, Any]


@dataclass
class Panel:
    """One data set, and the fits to it. A model loaded from a file has no data."""

    first: Fit
    name: str
    given: float
    colour: str = style.DATA_COLOUR
    series: list[Series] = field(default_factory=list)

    @property
    def data(self) -> Observations:
        return self.first.rows

    @cached_property
    def curve(self) -> StepCurve:
        return empirical_curve(self.data, self.given)

    @property
    def start(self) -> float:
        return max(self.data.first_entry, self.given)

    @property
    def entry_survival(self) -> float:
        """With late entry the data describe only those who reach the first entry."""
        if isinstance(self.first, RegressionFit):
            return 1.0
        return float(np.exp(np.diff(self.first.lifetime.logsf([self.given, self.start]))[0]))


class Scene:
    """A key such as (group, model), as in a comparison's fitters, names the data set too."""

    def __init__(self, fits: Fits, takes_regression: bool = False, given: float = 0.0) -> None:
        listed = fits if isinstance(fits, Sequence) else [fits]
        labelled: list[tuple[Any, Any]] = list(
            fits.items() if isinstance(fits, Mapping) else ((None, fitter) for fitter in listed)
        )
        if not labelled:
            raise ValueError("There are no fits to plot.")
        self.panels: list[Panel] = []
        self._unit = fit_of(labelled[0][1], takes_regression).data.unit
        self.given = given = one_number("given", given, "one time", self._unit)
        for key, fitter in labelled:
            fit = fit_of(fitter, takes_regression)
            default = str(fitter.label or fitter.family.name).removesuffix("_estimate")
            default = (
                default.removesuffix("_relative") + ", relative" * fit.is_relative if fit.data.background else default
            )
            parts = [plot_text(part) for part in (key if isinstance(key, tuple) else [default if key is None else key])]
            self._panel_for(fit, parts[0]).series.append(Series(": ".join(parts), fit, fitter.alpha, {}))
        for k, panel in enumerate(self.panels):
            panel.colour = style.colour(k) if len(self.panels) > 1 else panel.colour
            for j, series in enumerate(panel.series):
                series.look.update(style.line(j) | ({"color": panel.colour} if len(self.panels) > 1 else {}))
        data = [series.fit.data for panel in self.panels for series in panel.series]
        self.unit, self.follow_up = data[0].unit, max(own.last for own in data)
        if not (given == 0 or 0 < given < self.follow_up):
            raise ValueError(f"given must be a time from 0 to {self.follow_up:g}, where follow-up ends, not {given!r}.")

    def _panel_for(self, fit: Fit, name: str) -> Panel:
        for panel in self.panels:
            own, rows = panel.first.kept_rows, fit.kept_rows
            if own is rows or (own is not None and rows is not None and own.sample.same_as(rows.sample)):
                return panel
        self.panels.append(Panel(fit, name, self.given))
        return self.panels[-1]

    def check_all_cause(self) -> Self:
        if any(series.fit.is_relative for panel in self.panels for series in panel.series):
            raise ValueError(
                "This plot sets a fit against deaths of all causes, and rates at exit give no such curve. Fit with a "
                "life table's cohort as the background."
            )
        return self

    @property
    def with_data(self) -> list[Panel]:
        return [panel for panel in self.panels if panel.first.kept_rows is not None]

    def data_label(self, panel: Panel, what: str) -> str:
        what += ", all causes" * any(series.fit.is_relative for series in panel.series)
        return f"{panel.name}: {what}" if len(self.panels) > 1 else what

    def grid(self, until: float | None) -> Array:
        if (
            until is not None
            and not self.given < (until := one_number("until", until, "one time", self._unit)) < np.inf
        ):
            raise ValueError(f"until must be a positive time, and later than given, not {until!r}.")
        return self.given + ((until or self.follow_up) - self.given) * np.linspace(0.001, 1, 300) ** 1.3
