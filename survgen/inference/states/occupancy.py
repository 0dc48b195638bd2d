"""The share of a population in each state, and its time there, as estimands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array
from survgen.data.population import Population
from survgen.data.stays import Graph
from survgen.inference.prediction.curves import condensed
from survgen.inference.prediction.estimands import Estimand, log_log_share
from survgen.inference.prediction.hazards import CERTAIN, Hazard, Wanted
from survgen.inference.prediction.individuals import batches
from survgen.inference.prediction.timeline import table_edges
from survgen.inference.states import flows
from survgen.inference.states.flows import Rule
from survgen.inference.uncertainty.limits import lost_link, share_link
from survgen.inference.uncertainty.uncertain import Uncertain, concatenate, through

# As for one outcome. The grid is coarser, since it has an axis for each transition.
_FOR_ESTIMATES, _FOR_LIMITS, _PILOTS = (2000, 0.02, 2000), (60, 0.125, 60), (6, 0.5, 6)
_LEAST_SHARE = 1e-9  # under the reset clock


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Of subjects who are in the states by the shares `start` at the population's origin.

    With a life table there is one more state, for deaths of the population's causes, unless they join `death`.
    """

    graph: Graph
    hazards: Sequence[Hazard]
    resets: bool
    population: Population
    start: Array
    alpha: float
    death: int | None = None
    each: bool = False

    @property
    def _origins(self) -> list[float]:
        """Of each transition's clock. Under the reset clock, a state that nothing leads to was entered at time 0."""
        return [
            self.population.origin * (not self.resets or self.graph.is_initial(source))
            for source, _ in self.graph.transitions
        ]

    def _condensed(self, exact_up_to: int, step: float, most: float) -> Population:
        return condensed(self.population, self.hazards, exact_up_to, step, most)

    def _cumulative(self, population: Population, chosen: slice, since: Array, wanted: Wanted) -> list[Uncertain]:
        covariates = None if population.covariates is None else population.covariates[:, chosen]
        logs = (
            hazard.log_cumulative(origin, origin + since, covariates, wanted)
            for hazard, origin in zip(self.hazards, self._origins, strict=True)
        )
        return [own.clip(-np.inf, CERTAIN).exp() for own in logs]

    @cached_property
    def _pilots(self) -> Population:
        return self._condensed(*_PILOTS)

    def _edges(self, marks: Array) -> Array:
        def solve(since: Array) -> tuple[Array, Array]:
            cumulative = np.array(
                [own.value for own in self._cumulative(self._pilots, slice(None), since, Wanted.VALUE)]
            )
            if self.resets:
                return flows.ways_out(self.graph, cumulative)
            fine, coarse = (flows.shares(self.graph.transitions, self.start, cumulative[..., ::k]) for k in (1, 2))
            return fine, coarse

        origin, end = self.population.origin, marks.max()
        bends = [hazard.kinks - own for hazard, own in zip(self.hazards, self._origins, strict=True)]
        bends += [] if self.resets else [table_edges(self.population, origin + end) - origin]
        marks = np.concatenate([marks, *(own[own < end] for own in bends)])
        return flows.edges_through(marks[marks > 0], max(1e-300, 1e-12 * max(self._origins)), solve)

    def _summed(self, edges: Array, rules: list[Rule], survivals: list[Array] | None, cumulative: Array) -> Array:
        """With a row for each subject, and a column for each state and time. More axes may come before the subjects."""
        shape, graph = cumulative.shape[1:-1], self.graph
        cumulative = cumulative.reshape(len(cumulative), -1, cumulative.shape[-1])
        if self.resets:
            by_rule = flows.semi_markov(graph, self.start, edges, cumulative, rules)
        else:
            by_rule = [flows.shares(graph.transitions, self.start, cumulative[..., ::k]) for k in (1, 2)]
        for k, survival in enumerate(survivals or ()):
            each = np.broadcast_to(survival, (*shape, survival.shape[-1])).reshape(-1, survival.shape[-1])
            by_rule[k] = flows.with_other_deaths(graph, by_rule[k], each)
        total = np.sum([own @ rule.weights for own, rule in zip(by_rule, rules, strict=True)], axis=0)
        if survivals and self.death is not None:
            total[self.death] += total[-1]
            total = total[:-1]
        # What lies within the solver's error of 0 is 0, and the rest still add up.
        whole = total.sum(axis=0)
        total = np.where(total > _LEAST_SHARE * self.resets * whole, total, 0.0)
        found: Array = np.moveaxis(total * np.nan_to_num(whole / total.sum(axis=0)), 0, -2).reshape(*shape, -1)
        return found

    def _pass(self, population: Population, edges: Array, rules: list[Rule], wanted: Wanted) -> Uncertain:
        since, parts = flows.halved(edges), []
        depth = 1 + sum(hazard.count(wanted) for hazard in self.hazards)
        width = max(len(since), *(len(rule.t) for rule in rules)) * len(self.hazards)
        for chosen in batches(population.size, depth * width // 2):
            backgrounds = (population.background_of(chosen, population.origin + rule.t) for rule in rules)
            survivals = [np.exp(-own.cumulative) for own in backgrounds] if population.expected else None
            found = through(
                partial(self._summed, edges, rules, survivals), self._cumulative(population, chosen, since, wanted)
            )
            shares = population.weights[None, chosen] / population.weights.sum()
            parts.append(found if self.each else found.linear(partial(np.matmul, shares)))
        return concatenate(parts, -2) if self.each else sum(parts[1:], parts[0])

    def values(self, t: Array, discount_rate: float | None = None) -> Uncertain:
        """A column for each state and then each time. A rate asks for the discounted time in the state."""
        wanted = np.append(t - self.population.origin, [] if t.max(initial=0) > self.population.origin else [1.0])
        with np.errstate(all="ignore"):
            if self.resets:
                rules = flows.lattice_rules(wanted, discount_rate)
                edges = self._edges(np.array([rules[0].t[-1] + rules[0].t[1]]))
            else:
                rules = flows.markov_rules(edges := self._edges(wanted), wanted, discount_rate)
            rules = [rule._replace(weights=rule.weights[:, : len(t)]) for rule in rules]
            exact, rough = (
                self.population if self.each else self._condensed(*own) for own in (_FOR_ESTIMATES, _FOR_LIMITS)
            )
            found = self._pass(exact, edges, rules, Wanted.GRADIENT if rough is exact else Wanted.VALUE)
            for kind in (Wanted.END_POINTS,) if rough is exact else (Wanted.GRADIENT, Wanted.END_POINTS):
                if any(hazard.count(kind) for hazard in self.hazards):
                    found = found.varying_as(self._pass(rough, edges, rules, kind))
        return found

    def most(self, t: Array, discount_rate: float | None) -> Array:
        """What the states add up to."""
        since = t - self.population.origin
        return (
            np.ones(len(t))
            if discount_rate is None
            else -np.expm1(-discount_rate * since) / discount_rate
            if discount_rate
            else since
        )

    def estimands(self, t: Array, discount_rate: float | None = None) -> list[Estimand]:
        """One for each state, on the scale of survival's limits or else of its complement's."""
        values, most, found = self.values(t, discount_rate), self.most(t, discount_rate), []
        for state in range(values.value.shape[-1] // max(len(t), 1)):
            own = values[state * len(t) : (state + 1) * len(t)]
            rest = (most - own).clip(0.0, np.inf)
            if state in self.graph.transient:
                found.append(Estimand(log_log_share(own, rest), share_link(most), self.alpha))
            else:
                found.append(Estimand(log_log_share(rest, own), lost_link(most), self.alpha))
        return found
