"""The penalty that keeps a family's shapes moderate: a normal prior on their links, in effect."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from survgen._kernels import Array
from survgen.data.observations import Observations
from survgen.families.compiler.parameters import Role
from survgen.families.model import Model

WIDTH = 1.5  # of a log shape: a factor of 4.5 costs half a unit of log-likelihood, and one of 20 costs two


class Penalty(NamedTuple):
    """Half the squared length of restraints @ (coefficients - centre)."""

    restraints: Array
    centre: Array

    @staticmethod
    def on(model: Model, rows: Observations, roles: Collection[Role], centre: Array, strength: float) -> Penalty:
        """The subjects' mean of (link / WIDTH)^2 / 2, for each parameter with one of `roles`.

        Being a mean over subjects, it does not depend on how covariates are coded. An effect's slopes and a cured
        fraction are findings in their own right, and are left free.
        """
        is_held = [p.role in roles and p.name not in model.structure.cure_parameters for p in model.parameters]
        axes = np.eye(len(model.owners))
        parts = [axes[[k for k in range(model.n_intercepts) if is_held[model.owners[k]]]]]
        for block, (parameter, span) in zip(model.blocks, model.spans, strict=True):
            if block.is_ancillary and is_held[parameter]:
                assert rows.covariates is not None
                weighted = rows.covariates[span] * np.sqrt(rows.counts / rows.size)
                parts.append(np.linalg.qr(weighted.T)[1] @ axes[model.n_intercepts :][span])
        return Penalty(np.vstack(parts) * np.sqrt(strength) / WIDTH, centre)

    def value(self, coefficients: Array) -> float:
        return float(np.sum((self.restraints @ (coefficients - self.centre)) ** 2) / 2)

    def freedom_lost(self, factor: Array) -> float:
        """The parameters' count less their effective number, for a penalised covariance of factor @ factor.T."""
        shares = np.linalg.svd(self.restraints @ factor, compute_uv=False) ** 2
        return float(np.minimum(shares, 1.0).sum())
