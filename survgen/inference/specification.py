"""From a frame, its outcome columns and its formulas to a model and the rows that it is fitted to."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.data import checks, frames, order, pieces
from survgen.data.censoring import interval_censored, left_censored, right_censored
from survgen.data.design import Design
from survgen.data.formulas import of_columns, parse
from survgen.data.frames import Covariates, Snapshot
from survgen.data.observations import Observations
from survgen.data.rounding import Resolution
from survgen.families.family import Family, by_parameter, structure_of, with_knots
from survgen.families.model import EFFECTS, Block, Model, with_effect
from survgen.inference import messages

Ancillary = Mapping[str, str] | str | bool | None
Learnt = Mapping[str, tuple[Design, Array]]  # by parameter, the effect's first
EFFECT_NAMES = {
    "aft": "accelerated failure time",
    "ph": "proportional hazards",
    "po": "proportional odds",
    "probit": "probit",
}
_A_FORMULA = "text, such as 'age + arm'"
_SPANNED = 1e-8  # the share of a column that others leave unexplained


def checked_effect(effect: str) -> str:
    """Its short name, from that or from the words."""
    spelt_out = {name: code for code, name in EFFECT_NAMES.items()}
    return checks.one_of("effect", spelt_out.get(str(effect).lower().replace("_", " "), effect), EFFECTS)


def attribute_name(parameter: str) -> str:
    return parameter.rstrip("_") + "_"


class OutcomeColumns(NamedTuple):
    """The columns that hold a frame's outcomes. Each is also an attribute of the fitter."""

    duration_col: str | None = None
    lower_bound_col: str | None = None
    upper_bound_col: str | None = None
    event_col: str | None = None
    entry_col: str | None = None
    weights_col: str | None = None
    cluster_col: str | None = None
    background_col: str | None = None
    id_col: str | None = None

    def read(
        self, df: pd.DataFrame, censoring: str, resolution: Resolution | None, background: object = None
    ) -> Observations:
        if background is not None and self.background_col is not None:
            raise ValueError("Give background or background_col, but not both.")
        for role, name in self._asdict().items():
            if not isinstance(name, Hashable):
                raise TypeError(f"{role} must be the name of one column, not a {type(name).__name__}.")
        *times, event, entry, weights, clusters, rates, _ = (
            None if name is None else frames.column(df, name) for name in self
        )
        if censoring == "interval":
            rows = interval_censored(times[1], times[2], event, entry, weights, resolution)
        else:
            read = right_censored if censoring == "right" else left_censored
            rows = read(times[0], event, entry, weights, resolution)
        order.checked(df=df, background=background)
        rows = rows.with_background(background if rates is None else rates)
        return rows if clusters is None else rows.with_clusters(f"The column {self.cluster_col!r}", clusters)

    def others(self, df: pd.DataFrame) -> list[Any]:
        return [name for name in df.columns if name is None or name not in self]


@lru_cache(maxsize=64)
def _index_of(labels: tuple[tuple[str, Any], ...]) -> pd.MultiIndex:
    """pandas takes as long to make one as a small model takes to fit."""
    return pd.MultiIndex.from_tuples(labels, names=["param", "covariate"])


class Listing(NamedTuple):
    """A model's coefficients as its tables show them: the position of each in the model, and its two labels."""

    order: list[int]
    labels: list[tuple[str, Any]]

    def as_index(self) -> pd.MultiIndex:
        is_text = all(type(covariate) is str for _, covariate in self.labels)  # 1 and True would be one key
        return (_index_of if is_text else _index_of.__wrapped__)(tuple(self.labels)).copy()

    def _place(self, key: Hashable) -> int:
        places = [k for k, label in zip(self.order, self.labels, strict=True) if key in (label, label[1])]
        if len(places) != 1:
            matches = [label for label in self.labels if label[1] == key]
            problem = "names several coefficients" if matches else "is not a coefficient of this model"
            choices = matches or list(dict.fromkeys(name for _, name in self.labels))
            raise ValueError(f"{key!r} {problem}. Choose from {choices}.")
        return places[0]

    def weights(self, given: Mapping[Hashable, float], count: int) -> Array:
        """One for each of the model's coefficients, from those given by their labels."""
        if not isinstance(given, Mapping | pd.Series):
            raise TypeError("weights must be a dict of numbers by coefficient, such as {'arm': 1, 'arm:age': 60}.")
        weights = np.zeros(count)
        for key, value in given.items():
            weights[self._place(key)] += checks.one_number(f"The weight of {key!r}", value, "one number")
        if not (np.isfinite(weights).all() and weights.any()):
            raise ValueError("weights must be finite, and not all 0.")
        return weights

    @staticmethod
    def of(model: Model) -> "Listing":
        labels = [(attribute_name(parameter), covariate) for parameter, covariate in model.labels]
        return Listing(order := model.display_order, [labels[k] for k in order])


class Specified(NamedTuple):
    model: Model
    rows: Observations  # with their covariates
    designs: dict[str, Design]
    frame: Snapshot  # the columns that those read
    listing: Listing
    note: str

    def start(self, given: Array) -> Array:
        """From coefficients as the tables list them."""
        if len(given) != len(self.listing.order) or not np.isfinite(given).all():
            count = len(self.listing.order)
            raise ValueError(f"initial_point must be {count} finite numbers, in the order of params_.")
        uncentred = np.ones(len(self.model.owners))
        uncentred[self.listing.order] = given
        return np.linalg.solve(self.model.uncentring, uncentred).astype(np.float64)


def assembled(family: Family, baseline: Family, learnt: Learnt, source: Covariates, rows: Observations) -> Specified:
    """The matrices may be overwritten."""
    designs = {name: design for name, (design, _) in learnt.items()}
    used = dict.fromkeys(name for design in designs.values() for name in parse(design.formula).columns)
    empty = {text for design, matrix in learnt.values() for text in design.levels_without_events(source, matrix, rows)}
    note = f"There are no events with {' or with '.join(sorted(empty))}, so that effect has no finite estimate; "
    numbered = enumerate(designs.items())
    blocks = [Block(family.parameters.index(name), own.columns, k > 0) for k, (name, own) in numbered if own.columns]
    first, *others = (matrix for _, matrix in learnt.values())
    covariates = np.concatenate([first, *others]) if others else first
    model, frame = Model.centred(family, baseline, blocks, covariates, rows.weights), source.copied(used)
    note = f"{note}merge or drop it." if empty else ""
    if (outside := rows.outside) is not None:
        if missing := [name for name in used if name not in outside.frame.columns]:
            raise ValueError(f"external needs a column {missing[0]!r}, which says whom each of its rows stands for.")
        coded = [own.matrix(outside.frame) for own in designs.values() if own.columns]
        centred = np.vstack([np.empty((0, len(outside))), *coded]) - model.centres[:, None]
        rows = replace(rows, outside=replace(outside, covariates=centred))
    return Specified(model, rows.with_covariates(covariates), designs, frame, Listing.of(model), note)


def _knotted_names(family: Family) -> list[str]:
    step = structure_of(family).knotted_step
    names = [name for argument in (step.arguments if step else ()) for name, _ in argument.powers]
    return [name for name in names if name in family.parameters]


def _formulas(
    family: Family, primary: str, formula: str, ancillary: Ancillary, time_varying: str | bool | None
) -> dict[str, str]:
    """By parameter, the effect's first."""
    if ancillary is True or isinstance(ancillary, str):
        ancillary = {name: formula if ancillary is True else ancillary for name in family.parameters if name != primary}
    elif not isinstance(ancillary, Mapping | bool | None):
        raise TypeError("ancillary must be a formula, or a dict of formulas by parameter, such as {'rho_': 'age'}.")
    formula = checks.text("formula", formula, _A_FORMULA)
    others = by_parameter(family, ancillary if isinstance(ancillary, Mapping) else {})
    if primary in others:
        raise ValueError(f"ancillary names {primary}, which the main formula acts on. Put those terms there.")
    if time_varying is not None and time_varying is not False:
        if not (names := _knotted_names(family)):
            raise ValueError(
                f"time_varying needs a spline or a piecewise model, and {family.name} is neither. Use a model such as "
                "'RP-hazard-1', or put the covariates on a shape with ancillary."
            )
        if twice := [name for name in names if name in others]:
            raise ValueError(f"ancillary and time_varying both act on {messages.listed(twice)}. Use one of them.")
        others |= dict.fromkeys(
            names, formula if time_varying is True else checks.text("time_varying", time_varying, _A_FORMULA)
        )
    return {primary: formula} | {name: others[name] for name in family.parameters if name in others}


def _spanned(columns: Array, by: Array) -> list[int]:
    """The columns that add nothing to a constant, to `by` and to those before them."""
    basis, found = np.linalg.qr(np.column_stack([np.ones(columns.shape[1]), (by - by[:, :1]).T]))[0], []
    for k, column in enumerate(columns - columns[:, :1]):
        rest = column - basis @ (column @ basis)
        if (size := np.linalg.norm(rest)) > _SPANNED * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / size])
        else:
            found.append(k)
    return found


def _without_varying(main: tuple[Design, Array], varying: Array) -> tuple[Design, Array]:
    """An effect that varies with time has no constant part of its own. A collinear formula is left to be refused."""
    design, matrix = main
    if _spanned(matrix, varying[:0]):
        return main
    spanned = _spanned(matrix, varying)
    return design.without([design.columns[k] for k in spanned]), np.delete(matrix, spanned, axis=0)


def by_effect(
    wanted: Family,
    effect: str,
    df: pd.DataFrame,
    rows: Observations,
    formula: str,
    ancillary: Ancillary,
    time_varying: str | bool | None,
    strata: Sequence[Hashable] = (),
    id_col: str | None = None,
) -> Specified:
    """The main formula acts by `effect`. Each of the strata has its own baseline."""
    own = with_knots(wanted, rows)
    family, primary, baseline = with_effect(own, effect)
    formulas = _formulas(family, primary, formula, ancillary, time_varying)
    if strata:
        levels = " * ".join(f"C({of_columns([name])})" for name in strata)
        formulas |= {
            name: f"{formulas[name]} + {levels}" if name in formulas else levels for name in baseline.parameters
        }
        formulas = {primary: formulas[primary]} | {
            name: formulas[name] for name in family.parameters if name in formulas
        }
    if id_col is not None:
        used = dict.fromkeys(name for text in formulas.values() for name in parse(text).columns)
        rows, df = pieces.joined(rows, df, frames.column(df, id_col), list(used))
    for text in formulas.values():
        if not parse(text).has_intercept:
            raise ValueError(f"The formula {text!r} removes the intercept, which these models need. Leave it in.")
    source = Covariates(df)
    by_text = {text: Design.learn(text, source) for text in dict.fromkeys(formulas.values())}
    learnt, knotted = {name: by_text[text] for name, text in formulas.items()}, _knotted_names(family)
    orders = structure_of(family).spline_orders
    on_level = {formulas.get(name) for name in knotted if not orders.get(name)}
    if len(on_level) == 1 and (varying := on_level.pop()):
        learnt[primary] = _without_varying(learnt[primary], by_text[varying][1])
        if not learnt[primary][0].columns:
            family = baseline = own
    found = assembled(family, baseline, learnt, source, rows)
    return found._replace(note=messages.joined(messages.knots_note(wanted, own), found.note))
