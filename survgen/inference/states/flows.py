"""From the transitions' cumulative hazards to the share in each state. docs/states.md has the method.

Arrays have a first axis for the transitions or the states, then one for the subjects, and then one for time.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import CubicHermiteSpline

from survgen._kernels import Array, product_integral
from survgen.data.stays import Graph
from survgen.inference.prediction.hazards import CERTAIN

Transitions = Sequence[tuple[int, int]]

# Cells start ever wider below the end, in log time, since a hazard may be infinite at the origin.
_BELOW = np.concatenate([np.arange(0, 6, 0.5), np.geomspace(6, 680, 14)])
# A cell is split if halving it moves a share by so much, or leaves one so far off a straight line.
_LOCAL_ERROR, _BEND = 4e-6, 4e-4
_MOST_PARTS, _MOST_ROUNDS, _MOST_CELLS = 8, 16, 4000
_LATTICE, _REACH = 1024, 4  # its cells; and the ratio of the longest time that one lattice serves to the shortest


def _increments(cumulative: Array) -> Array:
    later, earlier = cumulative[..., 1:], cumulative[..., :-1]
    return np.where(later < np.exp(CERTAIN - 1), np.fmax(later - earlier, 0.0), later)


def shares(transitions: Transitions, start: Array, cumulative: Array) -> Array:
    """Of a Markov process, at the edges of the cells. Its error is of the order of their squared width."""
    turns = sorted(range(len(transitions)), key=lambda k: -transitions[k][0])
    ways = cumulative if turns == sorted(turns) else cumulative[turns]
    return product_integral([transitions[k] for k in turns], start, _increments(ways))


def halved(edges: Array) -> Array:
    """With the middle of each cell, in log time for the wide ones. They are times since an origin, and start at 0."""
    low, high = edges[:-1], edges[1:]
    middles = np.where((low > 0) & (high > 2 * low), np.sqrt(low) * np.sqrt(high), (low + high) / 2)
    return np.insert(edges, np.arange(1, len(edges)), middles)


def edges_through(marks: Array, least: float, solve: Callable[[Array], tuple[Array, Array]]) -> Array:
    """Cells from 0 through the marks, split until they resolve the shares.

    `solve` is given the halved cells, and finds the shares on those and on the whole ones.
    """
    below = marks.max() * np.exp(-_BELOW)
    edges = np.unique([0.0, *below[below > least], *marks])
    for _ in range(_MOST_ROUNDS):
        fine, coarse = solve(t := halved(edges))
        error = np.abs(np.diff(fine[..., ::2] - coarse)).max(axis=(0, 1))
        way = (t[1::2] - edges[:-1]) / np.diff(edges)
        bend = np.abs(fine[..., 1::2] - fine[..., :-1:2] - way * np.diff(fine[..., ::2])).max(axis=(0, 1))
        parts = np.ceil(np.fmax(np.cbrt(error / _LOCAL_ERROR), np.sqrt(bend / _BEND))).clip(1, _MOST_PARTS).astype(int)
        parts[0] = 1
        if parts.max() == 1 or len(edges) > _MOST_CELLS:
            break
        places = np.repeat(np.arange(len(parts)), parts) + np.concatenate([np.arange(n) / n for n in parts.tolist()])
        inner = np.exp(np.interp(places[places % 1 > 0], np.arange(1, len(edges)), np.log(edges[1:])))
        edges = np.union1d(edges, inner)
    return edges


class Rule(NamedTuple):
    """Shares at the times `t`, times these weights, add to what was asked for."""

    t: Array
    weights: Array  # a row for each of `t`


def _interpolation(t: Array, wanted: Array) -> Array:
    """Linear."""
    after = np.searchsorted(t, wanted).clip(1, len(t) - 1)
    way, weights = (wanted - t[after - 1]) / (t[after] - t[after - 1]), np.zeros((len(t), len(wanted)))
    weights[after, np.arange(len(wanted))], weights[after - 1, np.arange(len(wanted))] = way, 1 - way
    return weights


def markov_rules(edges: Array, wanted: Array, discount_rate: float | None) -> list[Rule]:
    """For the halved cells and the whole ones, which Richardson's extrapolation joins. A rate asks for areas."""
    rules = []
    for t, factor in ((halved(edges), 4 / 3), (edges, -1 / 3)):
        if discount_rate is None:
            rules.append(Rule(t, factor * _interpolation(t, wanted)))
        else:
            halves = np.pad(np.diff(t)[:, None] / 2 * (t[1:, None] <= wanted), ((1, 1), (0, 0)))
            rules.append(Rule(t, factor * (halves[1:] + halves[:-1]) * np.exp(-discount_rate * t[:, None])))
    return rules


def lattice_rules(wanted: Array, discount_rate: float | None) -> list[Rule]:
    """Each has the time 0, and then the middles of even cells that reach a little beyond the times that it serves."""
    rules, is_left = [], np.ones(len(wanted), bool)
    while is_left.any():
        end = wanted[is_left].max()
        is_served = is_left & ((wanted >= end / _REACH) | (wanted == 0))
        step = end / (_LATTICE - 1)
        t = np.append(0.0, step * (np.arange(_LATTICE) + 0.5))
        if discount_rate is None:
            weights = _interpolation(t, wanted)
        else:
            covered = (wanted - t[:, None] + step / 2).clip(0, step) * (t[:, None] > 0)
            weights = covered * np.exp(-discount_rate * (t[:, None] + (covered - step) / 2))
        rules.append(Rule(t, weights * is_served))
        is_left &= ~is_served
    return rules


def ways_out(graph: Graph, cumulative: Array) -> tuple[Array, Array]:
    """The chance of having taken each transition since entering its state, on the halved cells and the whole ones."""
    found = np.empty(cumulative.shape), np.empty(cumulative[..., ::2].shape)
    for state in graph.transient:
        own = [k for k, (source, _) in enumerate(graph.transitions) if source == state]
        star, start = [(0, k + 1) for k in range(len(own))], np.eye(len(own) + 1)[0]
        for step, chances in enumerate(found, start=1):
            chances[own] = shares(star, start, cumulative[own][..., ::step])[1:]
    return found


def semi_markov(graph: Graph, start: Array, edges: Array, cumulative: Array, rules: Sequence[Rule]) -> list[Array]:
    """The mean share in each state over each cell of these lattices. `cumulative` is on the halved cells of `edges`.

    Each way out is spread over a lattice so as to keep its mass and its mean, and convolutions then become products.
    """
    fine, coarse = ways_out(graph, cumulative)
    t, chances = halved(edges), (4 * fine[..., ::2] - coarse) / 3
    areas = [
        np.cumsum(np.diff(own) * (f[..., 1:] + f[..., :-1]) / 2, axis=-1) for own, f in ((t, fine), (edges, coarse))
    ]
    area = np.insert((4 * areas[0][..., 1::2] - areas[1]) / 3, 0, 0.0, axis=-1)
    is_kept = edges >= edges[np.searchsorted(edges, rules[-1].t[1], "right") - 1]
    integral, found = CubicHermiteSpline(edges[is_kept], area[..., is_kept], chances[..., is_kept], axis=-1), []
    for rule in rules:
        step = 2 * rule.t[1]
        ways = np.diff(integral(step * np.arange(1, _LATTICE + 1)), prepend=0.0) / step
        reached = np.zeros((len(start), *ways.shape[1:]))
        within = reached + start[:, None, None]
        for state in graph.transient:
            entering = None if graph.is_initial(state) else fft.rfft(np.diff(reached[state], prepend=0.0), 2 * _LATTICE)
            for way, (source, target) in zip(ways, graph.transitions, strict=True):
                if source == state:
                    flow = start[state] * way
                    if entering is not None:
                        flow += fft.irfft(entering * fft.rfft(way, 2 * _LATTICE))[..., :_LATTICE]
                    reached[target] += flow
                    within[state] -= flow
        found.append(np.insert(within + reached, 0, start[:, None], axis=-1))
    return found


def with_other_deaths(graph: Graph, relative: Array, survival: Array) -> Array:
    """With the population's `survival` for the living, and one more state for those who die of its causes."""
    alive, mean = relative[graph.transient].sum(axis=0), (survival[..., 1:] + survival[..., :-1]) / 2
    found = np.concatenate([relative * survival, np.zeros((1, *alive.shape))])
    found[graph.absorbing, :, 1:] = relative[graph.absorbing, :, :1] + np.cumsum(
        mean * np.diff(relative[graph.absorbing]), axis=-1
    )
    found[-1, :, 1:] = np.cumsum(-(alive[..., 1:] + alive[..., :-1]) / 2 * np.diff(survival), axis=-1)
    return found
