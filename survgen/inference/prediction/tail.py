"""A hazard after the data end, whose log is piecewise linear in log time and is then constant."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from survgen._kernels import Array
from survgen.data.follow_up import FollowUp
from survgen.inference.uncertainty.uncertain import Uncertain

TESTED_STRETCH = 4.0  # the reference trials were followed to this multiple of each cut
JOIN = 0.1  # the log stretch over which a forecast's hazard goes from the fitted one to the learnt line
NODES = np.array([0.0, JOIN, np.log(TESTED_STRETCH)])


def _exprel_slope(x: Array) -> Array:
    return np.where(np.abs(x) < 1e-5, 0.5 + x / 3, (np.exp(x) - exprel(x)) / x)


class Tail(NamedTuple):
    """`logs` are of the hazard at the log stretches `NODES`, for a time as long as the follow-up."""

    follow_up: FollowUp
    logs: Uncertain

    @property
    def kinks(self) -> Array:
        return self.follow_up.time_at(NODES)

    def log_hazard(self, t: Array) -> Uncertain:
        u = self.follow_up.log_stretch(t)
        shares = np.array([np.interp(u, NODES, node) for node in np.eye(len(NODES))])
        return self.logs.linear(lambda nodes: nodes @ shares) - math.log(self.follow_up.length)

    def cumulative_hazard(self, t: Array) -> Uncertain:
        """Since the anchor. Each piece is a Weibull's."""
        u, logs = self.follow_up.log_stretch(t), self.logs
        total = logs[-1:].exp() * np.maximum(np.exp(u) - TESTED_STRETCH, 0.0)
        for k, width in enumerate(np.diff(NODES).tolist()):
            within, shape = np.clip(u - NODES[k], 0.0, width), (logs[[k + 1]] - logs[[k]]) * (1 / width) + 1.0
            total += (logs[[k]] + NODES[k]).exp() * within * (shape * within).apply(exprel, _exprel_slope)
        return total


class HeldRatio(NamedTuple):
    """In place of a tail: after the anchor, an arm's hazard is the reference arm's times a constant."""

    follow_up: FollowUp
    logs: Uncertain  # of that constant

    @property
    def kinks(self) -> Array:
        return np.array([self.follow_up.anchor])
