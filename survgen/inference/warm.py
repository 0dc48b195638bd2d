"""Fits to many data sets that are much alike. A search from warm starts serves where it has proved itself."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from survgen._kernels import Array
from survgen.data.observations import Observations
from survgen.inference.estimate import Estimate, Settings
from survgen.inference.fitting import NoEstimateError, Point, estimate, point_estimate
from survgen.inference.setup import CollinearityError

PILOTS = 24  # data sets that get both searches
_SHORT, _MOST_SHORT = 0.05, 1  # in log-likelihood; and of the pilots


class Refitter(NamedTuple):
    """With `hints` it searches from those alone. Without any it adds the fit to the starts of a full search."""

    fit: Estimate
    hints: tuple[Array, ...] = ()

    def _arguments(self) -> tuple[Settings, list[Array]]:
        settings = replace(self.fit.settings, robust=False)
        return (replace(settings, search="warm"), []) if self.hints else (settings, [self.fit.coefficients])

    def point(self, rows: Observations) -> Point | None:
        try:
            return point_estimate(self.fit.model, rows, *self._arguments(), hints=self.hints)
        except (NoEstimateError, CollinearityError):
            return Refitter(self.fit).point(rows) if self.hints else None

    def estimate(self, rows: Observations) -> Estimate | None:
        try:
            return estimate(self.fit.model, rows, *self._arguments(), hints=self.hints)
        except (NoEstimateError, CollinearityError):
            return Refitter(self.fit).estimate(rows) if self.hints else None


def warmed(fit: Estimate, pilots: Iterable[Observations]) -> tuple[Refitter, list[Point | None]]:
    """The way to fit further data sets, and the full fits to the pilots.

    Where the warm search falls short of the full one, it is given that optimum as a further start. If that happens
    again, the likelihood is too rugged for it.
    """
    full, warm, points = Refitter(fit), Refitter(fit, (fit.coefficients,)), []
    for rows in pilots:
        points.append(best := full.point(rows))
        found = warm.point(rows)
        if best and (found is None or found.value < best.value - _SHORT * rows.unit_weight(fit.settings.robust)):
            if len(warm.hints) > _MOST_SHORT:
                return full, points
            warm = warm._replace(hints=(*warm.hints, best.coefficients))
    return warm, points
