"""A structure as JSON-ready data, and back. Reading a record runs no code from it."""

import math
from itertools import pairwise
from typing import Any

from survgen._kernels import Instruction, Op
from survgen.families.compiler.formula import Formula, Line
from survgen.families.compiler.parameters import Parameter, Role, check_names
from survgen.families.compiler.steps import Monomial, Scale, Step
from survgen.families.compiler.structure import Structure

_MAX_PARTS, _MAX_LINES, _MAX_DERIVATIVES = 200, 5_000, 500_000


def number_record(value: float) -> float | str:
    """JSON has no infinity or NaN, so those are written as the text that `float` reads."""
    return float(value) if math.isfinite(value) else str(value)


def _monomial_record(value: Monomial) -> dict[str, Any]:
    return {"powers": [list(pair) for pair in value.powers], "log_constant": value.log_constant}


def _monomial(record: dict[str, Any], names: set[str]) -> Monomial:
    powers = tuple((name, float(power)) for name, power in record["powers"])
    if not names.issuperset(dict(powers)):
        raise ValueError("a step uses a parameter that the family does not have")
    return Monomial(powers, float(record["log_constant"]))


def _step_record(step: Step) -> dict[str, Any]:
    others = {"others": [_monomial_record(argument) for argument in step.others]} if step.others else {}
    return {"op": step.op.name.lower(), **_monomial_record(step.argument), **others}


def _step(record: dict[str, Any], names: set[str]) -> Step:
    others = tuple(_monomial(argument, names) for argument in record.get("others", ())[:_MAX_PARTS])
    return Step(Op[record["op"].upper()], _monomial(record, names), others)


def _knots(record: dict[str, Any]) -> tuple[float | None, ...]:
    knots = tuple(None if t is None else float(t) for t in record.get("knots", ()))
    known = [0.0, *(t for t in knots if t is not None), math.inf]
    if len(knots) > _MAX_PARTS or not all(before < after for before, after in pairwise(known)):
        raise ValueError("its knots are too many, or are not rising times")
    return knots


def structure_record(structure: Structure) -> dict[str, Any]:
    formula = structure.formula
    return {
        "parameters": [
            {
                "name": p.name,
                "role": p.role.value,
                "bounds": [number_record(p.lower), number_record(p.upper)],
                "includes_bounds": p.includes_bounds,
                "limits": [p.at_lower, p.at_upper],
            }
            for p in structure.parameters
        ],
        "fixed": [list(pair) for pair in structure.fixed],
        "steps": [_step_record(step) for step in structure.steps],
        **({"knots": list(structure.knots)} if structure.knots else {}),
        "ends_on": structure.ends_on.value,
        "formula": formula
        and {
            "lines": [[op.name.lower(), list(operands), number_record(n)] for op, operands, n in formula.lines],
            "names": list(formula.names),
            "time_factor": _monomial_record(formula.time_factor),
        },
    }


def _check_size(record: dict[str, Any]) -> None:
    """Compiling takes each line's second derivatives in each pair of parameters."""
    source = record["formula"] or {"lines": [], "names": []}
    sizes = {"parameters": record["parameters"], "steps": record["steps"], "formula lines": source["lines"]}
    for what, limit in zip(sizes, (_MAX_PARTS, _MAX_PARTS, _MAX_LINES), strict=True):
        if len(sizes[what]) > limit:
            raise ValueError(f"its family has more than {limit:,} {what}, which is the limit")
    if len(source["lines"]) * len(source["names"]) ** 2 > _MAX_DERIVATIVES:
        raise ValueError("its family's formula has more lines than the limit for so many parameters")


def structure_from_record(record: dict[str, Any]) -> Structure:
    _check_size(record)
    parameters = []
    for p in record["parameters"]:
        (lower, upper), (at_lower, at_upper) = map(float, p["bounds"]), map(str, p["limits"])
        parameters.append(
            Parameter(p["name"], Role(p["role"]), lower, upper, bool(p["includes_bounds"]), at_lower, at_upper)
        )
    check_names([p.name for p in parameters])
    by_name = {p.name: p for p in parameters}
    formula = None
    if source := record["formula"]:
        lines = tuple(Line(Instruction[op.upper()], tuple(map(int, at)), float(n)) for op, at, n in source["lines"])
        names = tuple(by_name[name].name for name in source["names"])
        formula = Formula(lines, names, _monomial(source["time_factor"], set(by_name)))
    structure = Structure(
        tuple(parameters),
        tuple(_step(step, set(by_name)) for step in record["steps"]),
        Scale(record["ends_on"]),
        formula,
        tuple((name, by_name[name].checked(value)) for name, value in record["fixed"]),
        _knots(record),
    )
    for op, argument, _ in structure.steps:
        if argument.powers and op in (Op.EXPM1, Op.LOG1P, Op.RECIPROCAL, Op.SQUARE, Op.PROBIT):
            raise ValueError("a step that takes no parameter is given one")
    return structure
