"""What a family is, as plain data, and how that becomes a program for the kernel."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array, Chain, Mask, Op
from survgen.families.compiler import splines
from survgen.families.compiler.formula import Formula
from survgen.families.compiler.parameters import Parameter, Role
from survgen.families.compiler.steps import Monomial, Move, Scale, Step, conversion, monomial, shortened


@dataclass(frozen=True, eq=False)
class Program:
    """A kernel chain whose slots are `base + matrix @ links`, for the links of the free parameters."""

    chain: Chain
    steps: list[tuple[int, int, float]]  # as the kernel has them: the op, its number of slots, its constant
    ends_on_hazard: bool
    matrix: Array
    base: Array
    may_level_off: bool
    slope_controls: Array  # from the slots to the pieces of a spline's slope; without a spline it has no rows

    def slots(self, links: Array) -> Array:
        return self.base + self.matrix @ links

    def violates_monotonicity(self, slots: Array) -> Mask:
        """Whether a spline has a negative hazard somewhere, at these slots or at each column of them."""
        is_violated: Mask = np.any(splines.least_slopes(self.slope_controls @ slots) <= 0, axis=0)
        return is_violated


@dataclass(frozen=True)
class Structure:
    """`formula`, if any, then `steps`, lead from log t to a value on the scale `ends_on`."""

    parameters: tuple[Parameter, ...] = ()
    steps: tuple[Step, ...] = ()
    ends_on: Scale = Scale.TIME
    formula: Formula | None = None
    fixed: tuple[tuple[str, float], ...] = ()
    knots: tuple[float | None, ...] = ()  # rising times, with None for one that the data will place

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Every fit looks its structure up several times."""
        return hash(tuple(self.__getstate__().values()))

    @cached_property
    def free(self) -> tuple[Parameter, ...]:
        fixed = dict(self.fixed)
        return tuple(p for p in self.parameters if p.name not in fixed)

    @cached_property
    def knotted_step(self) -> Step | None:
        return next((step for step in self.steps if step.op in (Op.SPLINE, Op.PIECEWISE)), None)

    @cached_property
    def spline_orders(self) -> dict[str, int]:
        """The position of each of a spline's coefficients in its basis."""
        arguments = (argument for step in self.steps if step.op == Op.SPLINE for argument in step.arguments)
        return {name: k for k, argument in enumerate(arguments) for name, _ in argument.powers}

    @property
    def needs_knots(self) -> bool:
        return None in self.knots

    @cached_property
    def log_knots(self) -> Array:
        """A spline without interior knots is a line, for which any two will do."""
        if self.needs_knots:
            raise ValueError(
                "This spline takes its knots from the data. Fit it first, or give baselines.spline the times of its "
                "knots and its boundary_knots."
            )
        return np.log(np.array(self.knots, float)) if self.knots else np.arange(2.0 * bool(self.spline_orders))

    @cached_property
    def is_plain(self) -> bool:
        """Whether this is a location-scale family in log t, a gamma, a Gompertz, or a knotted baseline alone.

        Their likelihoods have one maximum, and they have no shape to spare for a degenerate one.
        """
        if self.knotted_step:
            return len(self.parameters) == len(self.knotted_step.arguments)
        has_scale = any(p.role in (Role.SCALE, Role.RATE) for p in self.parameters)
        is_parametric = [bool(step.argument.powers) for step in shortened(self.steps)]
        parameters_lead = is_parametric == sorted(is_parametric, reverse=True)
        return has_scale and parameters_lead and len(self.parameters) <= 2 and not self.formula

    @property
    def has_two_parameters(self) -> bool:
        """Whether this is one of the standard models of up to two parameters, which lifelines and R have too."""
        return self.is_plain and not self.knotted_step

    @property
    def is_classical(self) -> bool:
        """Whether this is plain, or the generalised gamma."""
        return self.is_plain or (len(self.steps) == 3 and self.steps[-1].op == Op.GENERALIZED_GAMMA)

    @cached_property
    def cure_parameters(self) -> tuple[str, ...]:
        cures = (step for step in self.steps if step.op in (Op.MIXTURE_CURE, Op.NONMIXTURE_CURE))
        return tuple(name for step in cures for name, _ in step.argument.powers)

    def without_cure(self, fractions: Mapping[str, float]) -> Structure:
        """With each of these cure steps replaced by the lifetime of those whom it leaves to fail."""
        steps: list[Step] = []
        for step in self.steps:
            fraction = next((fractions[name] for name, _ in step.argument.powers if name in fractions), None)
            if fraction is None:
                steps.append(step)
            elif step.op == Op.NONMIXTURE_CURE:
                steps += [Step(Op.POISSON, monomial(-math.log(max(fraction, 1e-300)))), Step(Op.LOG1P)]
        return replace(self, steps=tuple(steps))

    def unused_name(self, name: str, also_taken: Sequence[str] = ()) -> str:
        """`name`, or else the first of name_2, name_3, ... that is free."""
        taken = {used.rstrip("_") for used in (*(p.name for p in self.parameters), *also_taken)}
        candidates = (name if k == 1 else f"{name}_{k}" for k in range(1, len(taken) + 2))
        return next(candidate for candidate in candidates if candidate.rstrip("_") not in taken)

    def then(self, parameters: Sequence[Parameter], moves: Sequence[Move]) -> Structure:
        """With `moves` after these steps, and their parameters before these."""
        names: dict[str, str] = {}
        for parameter in parameters:
            names[parameter.name] = self.unused_name(parameter.name, list(names.values()))
        steps, scale = list(self.steps), self.ends_on
        for move in moves:
            steps += conversion(scale, move.reads)
            steps += [step.mapped(lambda argument: argument.renamed(names)) for step in move.steps]
            scale = move.writes
        added = tuple(replace(p, name=names[p.name]) for p in parameters)
        return replace(self, parameters=added + self.parameters, steps=tuple(steps), ends_on=scale)

    def stretched(self, parameter: Parameter, factor: Monomial) -> Structure:
        """With t multiplied by `factor` before anything else, and its parameter last."""
        extended = replace(self, parameters=(*self.parameters, parameter))
        if self.formula is None:
            return replace(extended, steps=(Step(Op.SHIFT, factor), *self.steps))
        return replace(extended, formula=replace(self.formula, time_factor=self.formula.time_factor * factor))

    def renamed(self, names: Mapping[str, str]) -> Structure:
        return Structure(
            tuple(replace(p, name=names.get(p.name, p.name)) for p in self.parameters),
            tuple(step.mapped(lambda argument: argument.renamed(names)) for step in self.steps),
            self.ends_on,
            self.formula and self.formula.renamed(names),
            tuple((names.get(name, name), value) for name, value in self.fixed),
            self.knots,
        )

    def links(self, values: Sequence[float]) -> Array:
        return np.array([p.link(value) for p, value in zip(self.free, values, strict=True)])

    def checked_links(self, values: Sequence[float]) -> Array:
        links = self.links(values)
        if self.spline_orders and self.program.violates_monotonicity(self.program.slots(links)):
            raise ValueError(
                f"With the parameters {', '.join(f'{value:g}' for value in values)} the spline falls somewhere, so the "
                "hazard would be negative. Choose coefficients with which it rises at every time."
            )
        return links

    @cached_property
    def program(self) -> Program:
        by_name = {p.name: p for p in self.parameters}
        known = {name: by_name[name].link(value) for name, value in self.fixed}
        final = Scale.REVERSED if self.ends_on == Scale.REVERSED else Scale.HAZARD
        steps = [step.mapped(lambda argument: argument.substituted(known)) for step in self.steps]
        steps = shortened(steps + conversion(self.ends_on, final))
        head, code, outputs, n_value_code = self.formula.compiled() if self.formula else ([], [], [], 0)
        arguments = [a.substituted(known) for a in head] + [a for step in steps for a in step.slots]
        kernel_steps = [(int(step.op), len(step.slots), step.argument.log_constant) for step in steps]
        knots, controls = self.log_knots, np.zeros((0, len(arguments)))
        chain = Chain(kernel_steps, final == Scale.HAZARD, code, outputs, n_value_code, len(head), knots.tolist())
        if self.spline_orders:
            slot_ops = [-1] * len(head) + [step.op for step in steps for _ in step.slots]
            controls = splines.slope_controls(knots) @ np.eye(len(arguments))[np.equal(slot_ops, Op.SPLINE)]
        matrix = np.array([[dict(a.powers).get(p.name, 0.0) for p in self.free] for a in arguments])
        return Program(
            chain,
            kernel_steps,
            final == Scale.HAZARD,
            matrix.reshape(len(arguments), len(self.free)),
            np.array([a.log_constant for a in arguments], dtype=np.float64),
            bool(self.formula or self.cure_parameters) or any(step.op == Op.SIGNED_GOMPERTZ for step in steps),
            controls,
        )
