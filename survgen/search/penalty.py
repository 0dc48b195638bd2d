"""The penalty that keeps a family's shapes moderate: a normal prior on their links, in effect."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import Role
from survgen.families.model import Model
from survgen.search.degeneracy import spread_of

WIDTH = 1.5  # of a log shape: a factor of 4.5 costs half a unit of log-likelihood, and one of 20 costs two
_BEND_WEIGHT = 2.0  # a typical slope is 1, so a change of 1 is as drastic as a factor of e^2 in a shape


def _on_bends(model: Model, rows: Observations) -> list[Array]:
    """A spline's changes of slope from piece to piece, over one standard deviation of the log event times."""
    events, program, count = rows.sample.imputed().exact, model.program, model.n_intercepts
    unit = spread_of(np.log(events.times), events.counts) / np.ptp(model.structure.log_knots) * _BEND_WEIGHT
    changes = unit * np.diff(program.slope_controls[1::2], axis=0) @ program.matrix[:, model.owners]
    parts = [changes * (np.arange(len(model.owners)) < count)]
    if rows.covariates is not None and changes[:, count:].any():
        root = np.linalg.qr((rows.covariates * np.sqrt(rows.counts / rows.size)).T)[1]
        parts += [np.pad(root * own[count:], ((0, 0), (count, 0))) for own in changes]
    return parts


class Penalty(NamedTuple):
    """Half the squared length of matrix @ (coefficients - centre), plus any linear_term @ coefficients."""

    matrix: Array
    centre: Array
    linear_term: Array | None = None

    @staticmethod
    def on(model: Model, rows: Observations, roles: Collection[Role], centre: Array, strength: float) -> Penalty:
        """The subjects' mean of (link / WIDTH)^2 / 2, for each parameter with one of `roles`.

        Being a mean over subjects, it does not depend on how covariates are coded. An effect's slopes and a cured
        fraction are parameters of interest, and are left free. A spline's shapes are its changes of slope.
        """
        is_held = [p.role in roles and p.name not in model.structure.cure_parameters for p in model.parameters]
        axes = np.eye(len(model.owners))
        parts = [axes[[k for k in range(model.n_intercepts) if is_held[model.owners[k]]]]]
        for block, (parameter, span) in zip(model.blocks, model.spans, strict=True):
            if block.is_ancillary and is_held[parameter]:
                assert rows.covariates is not None
                weighted = rows.covariates[span] * np.sqrt(rows.counts / rows.size)
                parts.append(np.linalg.qr(weighted.T)[1] @ axes[model.n_intercepts :][span])
        if len(model.structure.spline_orders) > 2:
            parts += _on_bends(model, rows)
        return Penalty(np.vstack(parts) * np.sqrt(strength) / WIDTH, centre)

    def value(self, coefficients: Array) -> float:
        linear = 0.0 if self.linear_term is None else self.linear_term @ coefficients
        return float(np.sum((self.matrix @ (coefficients - self.centre)) ** 2) / 2 + linear)

    def df_lost(self, factor: Array) -> float:
        """The parameters' count less their effective number, for a penalised covariance of factor @ factor.T."""
        shares = np.linalg.svd(self.matrix @ factor, compute_uv=False) ** 2
        return float(np.minimum(shares, 1.0).sum())
