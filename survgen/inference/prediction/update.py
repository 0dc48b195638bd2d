"""What outside evidence says of a forecast's drift. docs/appraisal.md has the method.

The log of a factor on every arm's hazard is a random walk in the log stretch, as the drift is. Its posterior, given the
outside rows' binomial likelihood, takes the place of the trial's drift.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from survgen._kernels import Array
from survgen.data.follow_up import FollowUp
from survgen.data.outside import Outside
from survgen.inference.prediction.curves import Prediction
from survgen.inference.prediction.drifting import Spread
from survgen.inference.prediction.hazards import CERTAIN, midpoints
from survgen.inference.prediction.tail import NODES
from survgen.inference.uncertainty.normal import Gaussian
from survgen.inference.uncertainty.uncertain import Uncertain, concatenate

_PIECES, _STEPS_EACH = 8, 50

Evidence = Sequence[Outside | None]  # of each arm


@dataclass(frozen=True, eq=False)
class Update:
    """`logs` are those of the factor at the log stretches `nodes`, after the first, where it is 1."""

    follow_up: FollowUp
    nodes: Array
    logs: Uncertain
    gain: Array  # how they answer to the log of each outside row's cumulative hazard

    @property
    def kinks(self) -> Array:
        return self.follow_up.time_at(self.nodes)

    @property
    def grid(self) -> Array:
        return self.follow_up.time_at(np.linspace(0, self.nodes[-1], _PIECES * _STEPS_EACH + 1))

    def _shares(self, t: Array) -> Array:
        u = self.follow_up.log_stretch(t)
        return np.array([np.interp(u, self.nodes, node) for node in np.eye(len(self.nodes))[1:]])

    def log_at(self, t: Array) -> Uncertain:
        shares = self._shares(t)
        return self.logs.linear(lambda logs: logs @ shares)

    def _by_step(self, arms: Sequence[Prediction], evidence: Evidence) -> tuple[Uncertain, Array, Array]:
        """The arms' increments in turn, which of them lie in each outside row, and the nodes' shares in each."""
        known = [(arm, own) for arm, own in zip(arms, evidence, strict=True) if own is not None]
        times = np.unique(np.concatenate([self.grid, *(np.append(own.start, own.stop) for _, own in known)]))
        middles, increments, members = midpoints(times), [], []
        for k, (arm, own) in enumerate(known):
            cumulative = arm.at(times).log_cumulative.clip(-np.inf, CERTAIN).exp()
            increments.append(cumulative[1:] - cumulative[:-1])
            members.append(
                np.kron(np.eye(len(known))[k], (own.start[:, None] < middles) & (middles < own.stop[:, None]))
            )
        return concatenate(increments, -1), np.vstack(members), np.tile(self._shares(middles), len(known))

    def moving_with(self, arms: Sequence[Prediction], evidence: Evidence) -> Update:
        """The evidence would take back part of any error in these forecasts, so its factor moves against them."""
        increments, members, shares = self._by_step(arms, evidence)
        logs = (
            (increments * np.exp(self.logs.value @ shares)).linear(lambda own: own @ members.T).clip(1e-12, 1e12).log()
        )
        return replace(self, logs=self.logs - (logs - logs.value).linear(lambda own: own @ np.transpose(self.gain)))

    @staticmethod
    def of(arms: Sequence[Prediction], evidence: Evidence, follow_up: FollowUp, spread: Spread) -> Update:
        known = [own for own in evidence if own is not None]
        stop, n, r, other = np.hstack([[own.stop, own.at_risk, own.survivors, own.other_causes] for own in known])
        nodes = np.linspace(0, max(follow_up.log_stretch(stop).max(), NODES[-1]), _PIECES + 1)
        plain = Update(follow_up, nodes, Uncertain(np.zeros((1, _PIECES))), np.zeros((_PIECES, len(n))))
        increments, members, shares = plain._by_step(arms, evidence)
        by_row, walk = members * increments.value.clip(0, 1e3), np.diff(np.eye(_PIECES + 1), axis=0)[:, 1:]
        prior = walk.T @ walk / (np.sum(np.square(spread)) * nodes[1])

        def hazards(logs: Array) -> tuple[Array, Array]:
            parts = by_row * np.exp(np.minimum(logs @ shares, 50))
            return parts.sum(axis=1) + 1e-300, parts @ shares.T

        def loss(logs: Array) -> tuple[float, Array]:
            own, slopes = hazards(logs)
            dead = -np.expm1(-own - other)
            value = r @ own - (n - r) @ np.log(dead) + logs @ prior @ logs / 2
            return value, (r - (n - r) * (1 - dead) / dead) @ slopes + prior @ logs

        logs = minimize(loss, np.zeros(_PIECES), jac=True, method="BFGS", options={"gtol": 1e-8}).x
        own, slopes = hazards(logs)
        weighted = slopes.T * n / np.expm1(np.minimum(own + other, 700))
        covariance = np.linalg.inv(weighted @ slopes + prior)
        source = Gaussian(np.transpose(np.linalg.cholesky(covariance)))
        return Update(follow_up, nodes, source.about(logs), covariance @ weighted * own)
