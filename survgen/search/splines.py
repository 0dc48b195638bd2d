"""What a search needs for a spline: well-scaled coordinates, and the constraint that keeps it monotone."""

import math

import numpy as np

from survgen._kernels import Array, Monotonicity
from survgen.data.sample import Sample
from survgen.families.compiler import splines
from survgen.families.compiler.parameters import Role
from survgen.families.compiler.structure import Structure
from survgen.families.model import Model
from survgen.search.coordinates import Coordinates
from survgen.search.degeneracy import LEAST_SPREAD, spread_of

# The least slope allowed, where a typical one is 10. A run ends a little below it, and so still above 0.
FLOOR = 1e-6
_SOFTEST = 30.0  # for each subject; at its stiffest, the constraint is then violated by far less than FLOOR


class SplineFrame:
    """The usual basis is nearly collinear, so the search moves in one that is orthonormal across the knots."""

    def __init__(self, structure: Structure, sample: Sample, log_time: float) -> None:
        events, self._orders, self._log_time = sample.imputed().exact, structure.spline_orders, log_time
        self._structure, self._spread = structure, max(spread_of(np.log(events.times), events.counts), LEAST_SPREAD)
        self._level, knots = math.log(events.total / sample.total * math.log(2)), structure.log_knots
        grid = splines.with_midpoints(knots) if structure.knots else log_time + self._spread * np.array([-1.0, 1.0])
        self._design = splines.basis(grid, knots) / math.sqrt(len(grid))
        self._whitenings: dict[tuple[int, ...], Array] = {}

    def basis(self, labels: list[tuple[str, str]]) -> Array:
        """For coefficients of these parameters and covariates."""
        basis, groups = np.eye(len(labels)), dict[str, list[tuple[int, int]]]()
        for k, (name, covariate) in enumerate(labels):
            if name in self._orders:
                groups.setdefault(covariate, []).append((self._orders[name], k))
        for members in groups.values():
            orders, places = zip(*sorted(members), strict=True)
            if orders not in self._whitenings:
                triangle = np.linalg.qr(self._design[:, orders], mode="r")
                self._whitenings[orders] = np.linalg.inv(triangle) * np.sign(np.diag(triangle))
            basis[np.array(places)[:, None], places] = self._whitenings[orders]
        return basis

    def coordinates(self, plain: Coordinates) -> Coordinates:
        """Centred on a line through the events."""
        names, centre = [p.name for p in self._structure.free], plain.centre.copy()
        fixed = {self._orders[name]: value for name, value in self._structure.fixed if name in self._orders}
        slope = fixed.get(1, 1 / self._spread)
        line = {0: self._level - slope * self._log_time, 1: slope}
        for k, name in enumerate(names):
            centre[k] = line.get(self._orders[name], 0.0) if name in self._orders else centre[k]
        return plain._replace(centre=centre, basis=self.basis([(name, "Intercept") for name in names]))


def start_axes(structure: Structure) -> Array:
    """The directions over which starts are spread. Knotted coefficients have one maximum, so only their level is."""
    roles, axes = [p.role for p in structure.free], np.eye(len(structure.free))
    is_knotted = np.array([role in (Role.SPLINE, Role.PIECE) for role in roles], dtype=bool)
    if not is_knotted.any():
        return axes
    level = axes[roles.index(Role.SPLINE)] if Role.SPLINE in roles else is_knotted
    return np.vstack([axes[~is_knotted], level])


def monotonicity_of(model: Model, covariates: Array | None, coordinates: Coordinates, size: float) -> Monotonicity:
    """For every subject, and so for any whose covariates lie between theirs."""
    program, count = model.program, model.n_intercepts
    by_coefficient = program.slope_controls @ program.matrix[:, model.owners]
    by_z = np.column_stack([coordinates.jacobian, coordinates.centre])
    rows, patterns = [by_coefficient[:, :count] @ by_z[:count]], np.ones((1, 1))
    rows[0][:, -1] += program.slope_controls @ program.base - FLOOR
    if covariates is not None and len(moving := np.flatnonzero(by_coefficient[:, count:].any(axis=0))):
        # A covariate comes once for each coefficient that it acts on.
        alike = dict[bytes, list[int]]()
        for k in moving.tolist():
            alike.setdefault(covariates[k].tobytes(), []).append(k)
        rows += [by_coefficient[:, count:][:, own] @ by_z[count:][own] for own in alike.values()]
        values = covariates[[own[0] for own in alike.values()]].T
        values = np.array([values.min(axis=0), values.max(axis=0)]) if len(alike) == 1 else np.unique(values, axis=0)
        patterns = np.ascontiguousarray(np.column_stack([np.ones(len(values)), values]))
    return Monotonicity(patterns, np.array(rows), _SOFTEST * size)


def weakest_piece(monotonicity: Monotonicity, z: Array) -> int:
    """The piece on which some subject's slope is least."""
    controls = (monotonicity.patterns @ (monotonicity.rows @ np.append(z, 1.0))).T
    return int(np.argmin(splines.least_slopes(controls).min(axis=1)))
