"""Profile likelihoods: the best fit with one coefficient held at each of a range of values."""

import math

import numpy as np

from survgen._kernels import MATTERS, Array
from survgen.data.observations import Observations
from survgen.inference.estimate import Estimate
from survgen.inference.setup import landscape_of
from survgen.inference.uncertainty.limits import critical_value
from survgen.search.landscape import EXACT
from survgen.search.methods import LIKELIHOOD_METHODS
from survgen.search.profile import Care, End, Walk

_CARE = Care(tolerance=1e-7, narrowest=0.0, searches=True)
_CARE_IF_FLEXIBLE = _CARE._replace(narrowest=1e-4)  # an end may be where fits turn degenerate, and each step a search
_OVERHANG, _LONGEST_SIDE = 1.3, 25  # a drawn curve goes a little past each end, or this far towards an open one


class Profile:
    """Of one of `fit.uncentred`, with any penalty that the fit had. Positions are along the search's axis for it."""

    def __init__(self, fit: Estimate, rows: Observations, index: int, alpha: float) -> None:
        if fit.settings.method not in LIKELIHOOD_METHODS:
            raise ValueError(f"Profiles are for method='mle', not {fit.settings.method!r}. Use bootstrap() instead.")
        contrast = fit.model.uncentring[index]
        self._landscape = landscape = landscape_of(fit.model, rows, contrast=contrast).penalised(fit.penalty)
        coordinates = landscape.coordinates
        self._axis = axis = coordinates.axis_of(contrast)
        self._origin, self._unit = contrast @ coordinates.centre, abs(coordinates.slopes_of(contrast)[axis])
        self._top = landscape.evaluate(coordinates.locate(fit.coefficients))
        self._offset = fit.log_likelihood - self._top.value if fit.penalty else 0.0
        care = _CARE if landscape.is_unimodal else _CARE_IF_FLEXIBLE
        self._walk = Walk(landscape, EXACT, self._top, landscape.box, axis, care)
        se = math.nan if fit.se_undefined[contrast != 0].any() else np.linalg.norm(contrast @ fit.factor) / self._unit
        ends = {side: self._walk.end(side, critical_value(alpha) ** 2 / 2, float(se)) for side in (-1, 1)}
        self._ends = np.array(
            [side * math.inf if self._is_open(end) else end.run.z[axis] for side, end in ends.items()]
        )

    def _is_open(self, end: End) -> bool:
        """Also if another slope presses on its bound, so that the box and not the data made the profile fall."""
        landscape, run = self._landscape, end.run
        is_pressing = landscape.box.meets(run.z) & (np.abs(run.gradient) > MATTERS) & landscape.is_slope
        return end.is_open or bool(np.delete(is_pressing, self._axis).any())

    @property
    def interval(self) -> Array:
        """An end is infinite if the profile never falls far enough."""
        ends: Array = self._origin + self._unit * self._ends
        return ends

    def curve(self, n_points: int) -> tuple[Array, Array]:
        """Values of the coefficient across its interval, and the log-likelihood at each; NaN where it is improper."""
        centre, bounds = self._top.z[self._axis], (side[self._axis] for side in self._landscape.box)
        low, high = np.clip(centre + np.clip(_OVERHANG * (self._ends - centre), -_LONGEST_SIDE, _LONGEST_SIDE), *bounds)
        grid = np.unique(np.append(np.linspace(low, high, n_points - 1), centre))
        found = {u: self._walk.at(u).value for u in sorted(grid.tolist(), key=lambda u: abs(u - centre))}
        heights = np.array([found[u] for u in grid]) + self._offset
        return self._origin + self._unit * grid, np.where(heights > -np.inf, heights, np.nan)
