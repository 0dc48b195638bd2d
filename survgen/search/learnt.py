"""The starts that were learnt for the published families. docs/search.md says how."""

import json
from functools import cache
from importlib.resources import files

import numpy as np

from survgen._kernels import Array
from survgen.families import catalogue
from survgen.families.family import Family


def variants(name: str) -> dict[str, Family]:
    family = catalogue.family(name)
    return {"as published": family, "with a scale": family.with_scale()}


@cache
def _starts_of(name: str) -> dict[Family, Array]:
    starts = json.loads((files("survgen.data") / "bundled" / "starts.json").read_text("utf-8"))[name]
    return {family: np.array(starts[kind]) for kind, family in variants(name).items()}


def learnt_starts(family: Family) -> Array | None:
    """In z, the most useful first."""
    return _starts_of(family.name).get(family) if family.name in catalogue.PUBLISHED else None
