"""The record of a model of several outcomes in a saved file. See docs/saving.md."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from survgen.data.background import Lives
from survgen.data.stays import Graph
from survgen.data.subjects import Subjects
from survgen.fitters.records import expected_from_record
from survgen.inference.fit import Fit
from survgen.inference.states.model import StateFit
from survgen.io.documents import finite_array


def _plain(label: Hashable) -> Hashable:
    label = label.item() if isinstance(label, np.generic) else label
    if not isinstance(label, str | int | float):
        raise ValueError(f"The label {label!r} cannot be saved. Convert its column to text before fitting.")
    return label


def state_record(fit: StateFit, records: Sequence[dict[str, Any]]) -> dict[str, Any]:
    lives = fit.subjects.background
    expected = lives.expected(fit.subjects.weights) if isinstance(lives, Lives) else fit.expected
    by_transition = zip(fit.graph.transitions, fit.names, fit.aics, records, strict=True)
    return {
        "kind": "states",
        "states": list(map(_plain, fit.graph.states)),
        "transitions": [
            {
                "states": list(pair),
                "name": name,
                "aics": [[own, str(aic)] for own, aic in aics.items()],
                "model": record,
            }
            for pair, name, aics, record in by_transition
        ],
        "resets": fit.resets,
        "start": fit.start.tolist(),
        "death": fit.death,
        "unit": fit.unit,
        "columns": list(fit.columns),
        "expected": expected and expected.record(),
    }


def state_fit_from_record(record: dict[str, Any], fits: Sequence[Fit]) -> StateFit:
    saved, (id_col, start_col, weights_col) = record["transitions"], record["columns"]
    graph = Graph(tuple(record["states"]), tuple((int(own["states"][0]), int(own["states"][1])) for own in saved))
    places = {place for pair in graph.transitions for place in pair} | {record["death"] or 0}
    if not (saved and places <= set(range(len(graph.states)))) or (record["resets"] and graph.has_cycle):
        raise ValueError("its transitions do not match its states")
    return StateFit(
        graph=graph,
        fits=fits,
        names=[str(own["name"]) for own in saved],
        aics=[{str(name): float(aic) for name, aic in own["aics"]} for own in saved],
        resets=bool(record["resets"]),
        start=finite_array(record["start"], len(graph.states)),
        death=record["death"],
        unit=record["unit"] and str(record["unit"]),
        columns=(id_col, start_col, weights_col),
        subjects=Subjects(None, np.ones(1), None, weights_col),
        expected=expected_from_record(record["expected"]),
    )
